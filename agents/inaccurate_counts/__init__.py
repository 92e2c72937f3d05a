"""Agents for noisy stock counts."""
