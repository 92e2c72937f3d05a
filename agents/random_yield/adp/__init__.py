"""Approximate dynamic programming for RandomYieldTracking."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
