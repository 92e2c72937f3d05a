"""A model under test, and the ways in which the checks drive its envs."""

from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from inv_envs.core.batch import Batch
from inv_envs.core.model import Model
from inv_envs.registry import EPISODE_STEPS

__all__ = ["Subject", "extreme_action", "play", "sample_actions", "wander"]


class Subject:
    """A model under test, and how its envs are made: by `env_id` if given, else with no registration."""

    def __init__(self, model: Model, env_id: str | None = None) -> None:
        self.model, self.dynamics = model, model.dynamics
        self._spec = env_id or EnvSpec(
            "Checked-v0",
            entry_point="inv_envs.core.env:InventoryEnv",
            vector_entry_point="inv_envs.core.vector:InventoryVectorEnv",
            max_episode_steps=None if self.dynamics.horizon else EPISODE_STEPS,
            kwargs={"model": model},
        )

    def make(self, **options: Any) -> Any:
        """An env."""
        return gym.make(self._spec, **options)

    def make_vec(self, envs: int, **options: Any) -> Any:
        """A vector env."""
        return gym.make_vec(self._spec, envs, **options)


def play(env: Any, actions: Iterable[Any]) -> list[Any]:
    """Step through the actions, with a reset after each episode."""
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            env.reset()
    return steps


def sample_actions(env: Any, count: int, seed: int = 0) -> list[Any]:
    """Seeded random actions."""
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


def extreme_action(space: Any, largest: bool) -> Any:
    """The largest or the smallest action of a space."""
    if isinstance(space, gym.spaces.Box):
        return space.high if largest else space.low
    return ((space.n if isinstance(space, gym.spaces.Discrete) else space.nvec) - 1) * largest


def wander(subject: Subject, steps: int = 300) -> Iterable[tuple[Batch, Any]]:
    """A batch before and after each step under extreme and random actions, with the step's info if any."""
    batch, rng, horizon = Batch(subject.model, 32), np.random.default_rng(0), subject.dynamics.horizon
    largest = batch.interface.largest
    for step in range(max(steps, horizon or 0)):
        if step % (horizon or steps) == 0:
            batch.restart(rng)
            yield batch, None
        action = rng.random((batch.envs, largest.size)) * (largest + (not batch.interface.continuous))
        action[0], action[1] = 0, largest
        info = np.full((len(subject.dynamics.info_names), batch.envs), np.nan)
        batch.advance(rng, action.astype(largest.dtype), info)
        yield batch, info
