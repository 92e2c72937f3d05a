"""Exact value iteration for RandomYieldTracking, and a bound where its table does not fit."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
