"""Agents for the single-item system with a fixed order cost."""

__all__: list[str] = []
