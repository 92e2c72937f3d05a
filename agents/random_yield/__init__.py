"""Agents for random yield, with or without order tracking."""
