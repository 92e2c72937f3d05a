"""Agents for supplier selection under failure risk."""
