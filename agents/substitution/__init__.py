"""Agents for two products with deterministic demand and substitution."""
