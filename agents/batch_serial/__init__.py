"""Agents for serial systems with batch ordering."""
