"""Agents for time-varying Poisson demand."""
