"""What a learner trains on, and where its envs come from."""

from typing import Any

import gymnasium as gym

from inv_envs.core.interface import Interface
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.pool.instances import InstancePool
from inv_envs.registry import entry_of

__all__ = ["EnvSource", "PoolSource"]


class EnvSource:
    """Makes the envs of one instance, the `problem`. They are of its `model`, which has no held-out data."""

    pool: InstancePool | None = None

    def __init__(self, model: Model, normalize: bool = True) -> None:
        self.problem, self.model = model, model.for_training()
        self.normalize, self.env_id = bool(normalize), entry_of(model).id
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


class PoolSource(EnvSource):
    """Makes the envs of a pool's training instances. Its `model` is the first, for choosing settings."""

    pool: InstancePool

    def __init__(self, pool: InstancePool) -> None:
        super().__init__(pool.train_models[0], pool.normalize)
        self.pool, self.env_id = pool, pool.env_id
        self.observation_space, self.action_space = pool.observation_space, pool.action_space

    def make(self, **options: Any) -> gym.Env[Any, Any]:
        return self.pool.make(**options)

    def make_vec(self, num_envs: int, **options: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        if options.pop("render_mode", None):
            raise ParameterError("A pool's vector env does not render; use pool.make(instance).")
        return self.pool.make_vec(num_envs, **options)

    def action_masks(self, observations: Any) -> Any:
        raise ParameterError(
            "A pool's observations do not tell which actions are legal. Pass the env's action_masks() to "
            "predict."
        )
