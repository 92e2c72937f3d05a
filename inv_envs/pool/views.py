"""One instance at a time behind a pool's spaces."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.vector.utils import batch_space

from inv_envs.arrays import Array, Bools
from inv_envs.pool.shared import Placement, SharedInterface


class PoolView(gym.Wrapper[Array, Any, Array, Any]):
    """An instance's env, with the observations and actions of its pool. Rewards are the env's own."""

    def __init__(self, env: gym.Env[Array, Any], placement: Placement) -> None:
        super().__init__(env)
        self._placement = placement
        self.observation_space = placement.shared.observation_space
        self.action_space = placement.shared.action_space
        self.observation_names = placement.shared.names

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        info = self.env.reset(seed=seed, options=options)[1]
        return self._observation(), info

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, info = self.env.step(self._placement.actions(action, 1)[0])
        return self._observation(), reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """The legal actions, in the form that MaskablePPO takes."""
        return self._placement.masks(self.env.get_wrapper_attr("action_masks")()[None])[0]

    def _observation(self) -> Array:
        return self._placement.observations(self.env.get_wrapper_attr("batch").observed)[0]


class PoolVectorView(gym.vector.VectorWrapper):
    """The same for an instance's vector env, which is much quicker to score on."""

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any], placement: Placement) -> None:
        super().__init__(env)
        self._placement = placement
        self.single_observation_space = placement.shared.observation_space
        self.single_action_space = placement.shared.action_space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._observations(observation), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, *rest = self.env.step(self._placement.actions(actions, self.num_envs))
        return self._observations(observation), *rest  # type: ignore[return-value]

    def action_masks(self) -> Bools:
        """The legal actions of each env."""
        inner: Any = self.env
        return self._placement.masks(inner.action_masks())

    def _observations(self, observation: Array) -> Array:
        return self._placement.observations(self._placement.own.decode(observation))


class PoolEnv(gym.Env[Array, Any]):
    """One env that draws a training instance for each episode.

    Attributes:
        instance_index: The place of the current instance in the pool's `train`.
    """

    def __init__(self, shared: SharedInterface, make: Callable[[int], PoolView], instances: int) -> None:
        self.shared, self._make, self._instances = shared, make, instances
        self.observation_space = shared.interface.observation_space
        self.action_space = shared.interface.action_space
        self.observation_names, self.action_names = shared.interface.names, shared.interface.decisions
        self.instance_index = 0
        self._envs = {0: make(0)}
        self._no_info = dict.fromkeys(shared.dynamics.info_names, 0.0)

    @property
    def reward_scale(self) -> float:
        """Multiply a reward of the current episode by this to get money."""
        return self._envs[self.instance_index].get_wrapper_attr("reward_scale")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.instance_index = index = int(self.np_random.integers(self._instances))
        if index not in self._envs:
            self._envs[index] = self._make(index)
        observation, _ = self._envs[index].reset(seed=int(self.np_random.integers(2**63)), options=options)
        return observation, self._no_info.copy()

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._envs[self.instance_index].step(action)
        return observation, reward, terminated, truncated, self._no_info | info

    def action_masks(self) -> Bools:
        """The legal actions, in the form that MaskablePPO takes."""
        return self._envs[self.instance_index].action_masks()
