"""The general solver: exact dynamic programming for any model with finite states and declared noise."""

from inv_envs.agents.tabular.family import TabularFamily

__all__ = ["TabularFamily"]
