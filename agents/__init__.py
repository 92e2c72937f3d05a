"""The answers: exact solvers, approximate dynamic programming and heuristics, grouped by model."""

from inv_envs.agents.best.search import best_known
from inv_envs.agents.catalog import list_agents, make_agent, solve
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.core.protocols import AgentLike, EnvLike, Predictor
from inv_envs.agents.core.solution import Solution
from inv_envs.agents.core.tuning import tune_rule
from inv_envs.agents.tabular.mdp import MDP, to_mdp

__all__ = [
    "MDP",
    "Agent",
    "AgentLike",
    "EnvLike",
    "Predictor",
    "Solution",
    "best_known",
    "list_agents",
    "make_agent",
    "solve",
    "to_mdp",
    "tune_rule",
]
