"""Learned policies and value functions, which run and load without torch."""

from inv_envs.agents.learned.continuous import ContinuousPolicy
from inv_envs.agents.learned.network import Network
from inv_envs.agents.learned.policy import LearnedPolicy, ValueFunction
from inv_envs.agents.learned.storage import load_policy, read_details, save_policy

__all__ = [
    "ContinuousPolicy",
    "LearnedPolicy",
    "Network",
    "ValueFunction",
    "load_policy",
    "read_details",
    "save_policy",
]
