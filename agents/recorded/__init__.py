"""Forecast rules and hindsight for recorded demand."""
