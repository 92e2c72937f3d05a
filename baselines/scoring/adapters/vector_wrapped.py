"""Scoring envs under copies of the user's Gymnasium vector wrappers."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from inv_envs.arrays import Array, Bools, Floats
from inv_envs.baselines.scoring.adapters.clocks import Clocks
from inv_envs.baselines.scoring.adapters.envs import ScoringEnvs
from inv_envs.baselines.scoring.adapters.layers import changing_layers, frozen_copy
from inv_envs.core.batch import Batch
from inv_envs.errors import ParameterError


def group_size(wrapped: Any, envs: int) -> int:
    """How many envs one copy of the wrappers serves. Most are built for the user's own number."""
    plain = gym.wrappers.vector.NormalizeObservation
    return envs if all(type(layer) is plain for layer in changing_layers(wrapped)) else int(wrapped.num_envs)


class VectorWrappedEnvs(ScoringEnvs):
    """Groups of envs side by side, each under its own copy of the vector wrappers.

    Args:
        make: Builds so many envs without vector wrappers.
        wrapped: The user's vector env, which is not touched.
        bare: Leave the wrappers off, for a reference that is to meet the same randomness.
        clocks: Turns back the wrappers' counters.
    """

    def __init__(
        self,
        make: Callable[[int], ScoringEnvs],
        wrapped: Any,
        envs: int,
        bare: bool = False,
        clocks: Clocks | None = None,
    ) -> None:
        self._size = group_size(wrapped, envs)
        self._cores = [
            _Core(make(self._size), wrapped.unwrapped) for _ in range(math.ceil(envs / self._size))
        ]
        self.groups = [core if bare else frozen_copy(wrapped, core) for core in self._cores]
        self.model, self.num_envs, self._clocks = self._cores[0].inner.model, envs, clocks
        self.reward_scale = self._cores[0].reward_scale
        # The last group is filled up with envs that copy the last one's actions and are not counted.
        self._rows = np.minimum(np.arange(len(self._cores) * self._size), envs - 1).reshape(-1, self._size)

    def reset(self, seed: int) -> Any:
        count, self._steps = len(self.groups), 0
        seeds = [seed] if count == 1 else np.random.SeedSequence(seed).generate_state(count).tolist()
        return self._join([group.reset(seed=own)[0] for group, own in zip(self.groups, seeds, strict=True)])

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        self._steps += 1
        observations = []
        for group, core, rows in zip(self.groups, self._cores, self._rows, strict=True):
            if self._clocks is not None:
                self._clocks.before_step(group, self._steps)
            observation, _, terminated, truncated, _ = group.step(np.asarray(actions)[rows])
            ended = np.any(terminated) or np.any(truncated)
            if core.steps != self._steps or (ended and self._steps != self.model.dynamics.horizon):
                raise ParameterError(
                    "A vector wrapper skips steps or ends episodes early, so the optimum does not apply."
                )
            observations.append(observation)
        info = np.hstack([core.info for core in self._cores])[:, : self.num_envs]
        return self._join(observations), self._join([core.taken for core in self._cores]), info

    def observed(self) -> Floats:
        return self._join([core.inner.observed() for core in self._cores])

    def state(self) -> Floats:
        return self._join([core.inner.state() for core in self._cores])

    def batches(self) -> list[Batch]:
        return [batch for core in self._cores for batch in core.inner.batches()]

    def action_masks(self) -> Bools:
        owners = [
            next((each for each in changing_layers(group)[::-1] if hasattr(type(each), "action_masks")), core)
            for group, core in zip(self.groups, self._cores, strict=True)
        ]
        return self._join([owner.action_masks() for owner in owners])

    def _join(self, parts: Sequence[Any]) -> Any:
        if isinstance(parts[0], dict):
            return {name: self._join([part[name] for part in parts]) for name in parts[0]}
        if isinstance(parts[0], tuple):
            return tuple(self._join(each) for each in zip(*parts, strict=True))
        return np.concatenate(parts)[: self.num_envs]


class _Core(gym.vector.VectorEnv[Any, Any, Any]):
    """Scoring envs behind Gymnasium's interface, in the place of the user's own vector env."""

    def __init__(self, inner: ScoringEnvs, original: Any) -> None:
        self.inner, self.num_envs, self.model = inner, inner.num_envs, inner.model
        self.metadata, self.spec = original.metadata, original.spec
        self.single_observation_space = original.single_observation_space
        self.single_action_space = original.single_action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = self.model.dynamics.observation_names
        self.reward_scale = inner.reward_scale

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if options or seed is None:
            raise ParameterError(
                "A vector wrapper changes how episodes start, so the optimum does not apply."
            )
        super().reset(seed=seed)
        self.steps = 0
        return self.inner.reset(seed), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, self.taken, self.info = self.inner.step(actions)
        self.steps += 1
        dynamics = self.model.dynamics
        facts = dict(zip(dynamics.info_names, self.info.copy(), strict=True))
        money = dynamics.money(np.array([facts[name] for name in dynamics.costs + dynamics.revenues]))
        ended = np.full(self.num_envs, self.steps == dynamics.horizon)
        return observations, money / self.reward_scale, ended, np.zeros_like(ended), facts

    def action_masks(self) -> Bools:
        return self.inner.action_masks()
