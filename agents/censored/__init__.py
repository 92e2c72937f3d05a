"""Agents for censored demand, with one product or two."""

from inv_envs.agents.censored.alpha_recursion import FiniteHorizon, finite_horizon
from inv_envs.agents.censored.observability import ObservationValue, value_of_observation

__all__ = ["FiniteHorizon", "ObservationValue", "finite_horizon", "value_of_observation"]
