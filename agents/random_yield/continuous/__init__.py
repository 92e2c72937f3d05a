"""Policies and bounds for RandomYieldContinuous."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
