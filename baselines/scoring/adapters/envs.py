"""Batches of envs to score on: the native vector env, or copies of an env with the user's wrappers."""

from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from inv_envs.agents.core.simulation import Simulator
from inv_envs.arrays import Array, Bools, Floats
from inv_envs.baselines.scoring.adapters.clocks import Clocks
from inv_envs.baselines.scoring.adapters.layers import frozen_copy
from inv_envs.core.batch import Batch
from inv_envs.core.env import InventoryEnv
from inv_envs.core.model import Model
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.errors import ParameterError


class ScoringEnvs(Simulator, Protocol):
    """A `Simulator` that shows an agent what its own env would."""

    model: Model
    num_envs: int
    reward_scale: float

    def action_masks(self) -> Bools:
        """The legal actions, `[env, choice]`."""

    def state(self) -> Floats:
        """A copy of `[env, column]` with the hidden columns, which is for no agent's eyes."""

    def batches(self) -> list[Batch]:
        """The batches that hold the envs, in their order."""


class NativeEnvs(ScoringEnvs):
    """The native vector env, for an env without wrappers of the user's."""

    def __init__(self, model: Model, envs: int, normalize: bool) -> None:
        self.model, self.num_envs = model, envs
        self._vector = InventoryVectorEnv(model, envs, normalize=normalize)
        self.reward_scale = self._vector.reward_scale

    def reset(self, seed: int) -> Any:
        return self._vector.reset(seed=seed)[0]

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        observations, _, _, _, info = self._vector.step(actions)
        rows = np.array([info[name] for name in self.model.dynamics.info_names])
        return observations, self._vector.last_action, rows

    def observed(self) -> Floats:
        return self._vector.batch.observed.copy()

    def state(self) -> Floats:
        return self._vector.batch.state.copy()

    def batches(self) -> list[Batch]:
        return [self._vector.batch]

    def action_masks(self) -> Bools:
        return self._vector.action_masks()


class WrappedEnvs(ScoringEnvs):
    """Copies of one env with its wrappers, stepped one by one. The user's own env is not touched."""

    def __init__(self, env: gym.Env[Any, Any], envs: int, clocks: Clocks | None = None) -> None:
        self._copies = [frozen_copy(env) for _ in range(envs)]
        self._cores: list[InventoryEnv] = [each.unwrapped for each in self._copies]
        self.model, self.num_envs = self._cores[0].model, envs
        self.reward_scale, self._clocks, self._steps = self._cores[0].reward_scale, clocks, 0
        self._observation_space = env.observation_space
        self._action_space = gym.vector.utils.batch_space(env.action_space, envs)

    def reset(self, seed: int) -> Any:
        self._steps = 0
        seeds = np.random.SeedSequence(seed).generate_state(self.num_envs).tolist()
        observations = [env.reset(seed=own)[0] for env, own in zip(self._copies, seeds, strict=True)]
        if self.model.dynamics.horizon is not None:  # A warm-up forgets the start of a continuing model.
            bare = InventoryEnv(self.model)
            for core, own in zip(self._cores, seeds, strict=True):
                bare.batch.first_episode = core.batch.first_episode
                bare.reset(seed=own)
                if not np.array_equal(core.batch.state, bare.batch.state, equal_nan=True):
                    raise ParameterError(
                        f"A wrapper of {self._copies[0]} changes how episodes start, "
                        "so the optimum does not apply."
                    )
        return self._stack(observations)

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        observations, horizon = [], self.model.dynamics.horizon
        clocks, self._steps = self._clocks, self._steps + 1
        for env, core, action in zip(
            self._copies, self._cores, iterate(self._action_space, actions), strict=True
        ):
            expected = core.steps + 1
            if clocks is not None:
                clocks.before_step(env, self._steps)
            observation, _, terminated, truncated, _ = env.step(action)
            if core.steps != expected or ((terminated or truncated) and expected != horizon):
                raise ParameterError(
                    f"A wrapper of {env} skips steps or ends episodes early, so the optimum does not apply."
                )
            if clocks is not None and horizon is None and self._steps % clocks.limit == 0:
                core.steps = 0  # A wrapper may read the time from the env itself.
            observations.append(observation)
        taken = np.concatenate([core.last_action for core in self._cores])
        return self._stack(observations), taken, np.hstack([core.last_info for core in self._cores])

    def observed(self) -> Floats:
        return np.concatenate([core.batch.observed for core in self._cores])

    def state(self) -> Floats:
        return np.concatenate([core.batch.state for core in self._cores])

    def batches(self) -> list[Batch]:
        return [core.batch for core in self._cores]

    def action_masks(self) -> Bools:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._copies])

    def _stack(self, observations: list[Any]) -> Any:
        empty: Any = create_empty_array(self._observation_space, self.num_envs)
        return concatenate(self._observation_space, observations, empty)
