"""Adapters that give users' agents and wrappers one interface for scoring."""
