"""Agents for random yield, with or without order tracking."""

__all__: list[str] = []

from inv_envs.moved import forward

__getattr__ = forward(__name__)
