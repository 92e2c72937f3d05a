"""Agents for the lost-sales test bed."""
