"""Agents for censored demand, with one product or two."""
