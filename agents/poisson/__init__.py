"""Agents for Poisson demand whose rate varies over time (Bohner, chapter 2)."""

from inv_envs.agents.poisson.evaluation import schedule_cost

__all__ = ["schedule_cost"]
