"""Agents for noisy stock counts."""

from inv_envs.agents.inaccurate_counts.zero_memory import ZeroMemoryValue, zero_memory_value

__all__ = ["ZeroMemoryValue", "zero_memory_value"]
