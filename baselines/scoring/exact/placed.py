"""Envs that stand in given states, to learn what the user's wrappers make of states and actions there."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from inv_envs.arrays import Array, Bools, Floats
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.envs import ScoringEnvs
from inv_envs.baselines.scoring.adapters.layers import changing_layers, frozen_copy
from inv_envs.baselines.scoring.adapters.vector_wrapped import VectorWrappedEnvs
from inv_envs.core.batch import Batch
from inv_envs.errors import ParameterError


def placed_envs(scored: AgentOnEnv, states: Floats) -> ScoringEnvs:
    """One env for each of `states[row, variable]`, under the Gymnasium wrappers. It can take one step."""
    single = None if scored.wrappers.env is None else frozen_copy(scored.wrappers.env)
    if scored.wrappers.vector_env is None:
        return _Placed(scored, single, states)
    used = 0

    def next_group(size: int) -> ScoringEnvs:
        nonlocal used
        used += size
        return _Placed(scored, single, states.take(range(used - size, used), axis=0, mode="clip"))

    return VectorWrappedEnvs(next_group, scored.wrappers.vector_env, len(states))


def model_actions(scored: AgentOnEnv, states: Floats, actions: Any) -> Array:
    """The `[row, decision]` that reach the model if the agent takes these actions in these states."""
    layers = [*scored.wrappers.single, *changing_layers(scored.wrappers.vector_env)]
    passive = gym.ObservationWrapper | gym.RewardWrapper | gym.vector.VectorObservationWrapper
    if all(isinstance(layer, passive) for layer in layers):
        return scored.interface.read_actions(actions, len(states))
    envs = placed_envs(scored, states)
    if scored.wrappers.vector_env is not None:
        envs.reset(0)
    return envs.step(actions)[1]


class _Placed(ScoringEnvs):
    """Without wrappers it only converts units. With them, one env is reset to each state in turn."""

    def __init__(self, scored: AgentOnEnv, env: Any, states: Floats) -> None:
        self.model, self.num_envs, self.reward_scale = (
            scored.model,
            len(states),
            scored.interface.reward_scale,
        )
        self._interface, self._env, self._states = scored.interface, env, states
        self._shown: Any = None

    def reset(self, seed: int) -> Any:
        if self._env is None:
            self._shown = self._interface.encode(self._states)
        else:
            space = self._env.observation_space
            empty: Any = create_empty_array(space, self.num_envs)
            self._shown = concatenate(space, [self._place(state) for state in self._states], empty)
        return self._shown

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        """Only the actions that it returns mean anything."""
        info = np.zeros((len(self.model.dynamics.info_names), self.num_envs))
        if self._env is None:
            return self._shown, self._interface.read_actions(actions, self.num_envs), info
        taken, space = [], batch_space(self._env.action_space, self.num_envs)
        for state, action in zip(self._states, iterate(space, actions), strict=True):
            self._place(state)
            self._env.step(action)
            taken.append(self._env.unwrapped.last_action[0].copy())
        return self._shown, np.array(taken), info

    def observed(self) -> Floats:
        return self._states.copy()

    def state(self) -> Floats:
        raise NotImplementedError("Placed envs have no hidden columns.")

    def batches(self) -> list[Batch]:
        raise NotImplementedError("Placed envs are in no batch.")

    def action_masks(self) -> Bools:
        if self._env is None:
            return self.model.action_masks(self._states)
        masks = []
        for state in self._states:
            self._place(state)
            masks.append(self._env.get_wrapper_attr("action_masks")())
        return np.array(masks)

    def _place(self, state: Floats) -> Any:
        observation = self._env.reset(options={"state": state.tolist()})[0]
        if not (self._env.unwrapped.batch.observed[0] == state).all():
            raise ParameterError(
                f"method='exact' sets states through the options of reset(), but a wrapper of {self._env} "
                "does not pass them on."
            )
        return observation
