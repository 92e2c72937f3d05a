"""Agents for the final order problem with returns."""
