"""What the public functions take as an env and as an agent."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import gymnasium as gym

from inv_envs.core.model import Model

__all__ = ["AgentLike", "EnvLike", "Predictor", "VecEnvLike"]


class VecEnvLike(Protocol):
    """A vector env of SB3, described here because SB3 is optional."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of each member env."""


class Predictor(Protocol):
    """An agent with SB3's `predict`: an SB3 model, a reference `Agent`, or a class of your own.

    Example:
        >>> import numpy as np
        >>> from inv_envs.agents import Predictor
        >>> class OrderFour:
        ...     def predict(self, observation, **keywords):
        ...         return np.full(len(observation), 4), None
        >>> agent: Predictor = OrderFour()
        >>> agent.predict(np.zeros((3, 2)))
        (array([4, 4, 4]), None)
    """

    def predict(self, observation: Any, /, *args: Any, **kwargs: Any) -> Any:
        """The actions for a batch of observations, and the `state` to pass to the next call.

        It may take any of the keywords `state`, `episode_start`, `deterministic` and `action_masks`.
        One without a state, as d3rlpy's, may return the actions alone.
        """


EnvLike: TypeAlias = str | Model | gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any] | VecEnvLike
"""An env id, a model, an env or a vector env (Gymnasium's or SB3's), with or without wrappers."""

AgentLike: TypeAlias = Predictor | Callable[[Any], Any]
"""A `Predictor`, or a function from one observation to its action."""
