"""What a learner trains on, and where its envs come from."""

from typing import Any

import gymnasium as gym

from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.registry import entry_of

__all__ = ["EnvSource"]


class EnvSource:
    """Makes the envs of one instance."""

    def __init__(self, model: Model, normalize: bool = True) -> None:
        self.model, self.normalize, self.env_id = model, bool(normalize), entry_of(model).id
        self._interface = interface = Interface(model.dynamics, normalize)
        self.observation_space: gym.Space[Any] = interface.observation_space
        self.action_space: gym.Space[Any] = interface.action_space

    def make(self, **options: Any) -> gym.Env[Any, Any]:
        """One env, as `gym.make` gives it."""
        return gym.make(self.env_id, model=self.model, normalize=self.normalize, **options)

    def make_vec(self, num_envs: int, **options: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        """The native vector env."""
        return gym.make_vec(self.env_id, num_envs, model=self.model, normalize=self.normalize, **options)

    def action_masks(self, observations: Any) -> Any:
        """The legal actions for a batch of observations, as the envs give them."""
        return self.model.action_masks(self._interface.decode(observations))
