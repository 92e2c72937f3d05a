"""Benchmarks over envs, instances, agents and seeds, and their reports."""

from inv_envs.moved import forward

__getattr__ = forward(__name__)
