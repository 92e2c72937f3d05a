"""The user's wrappers: finding those that change what an agent sees or does, and applying them frozen."""

import copy
import os
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.agents import EnvLike
from inv_envs.arrays import Array
from inv_envs.baselines.scoring.adapters.layers import (
    changing_layers,
    frozen_copy,
    layers,
    only_watches,
    time_limit,
)
from inv_envs.baselines.scoring.adapters.members import members
from inv_envs.baselines.scoring.adapters.running_statistics import (
    TRAINED,
    is_untrained,
    pooled,
    statistics_of,
)
from inv_envs.baselines.scoring.adapters.vec_normalize import load_vec_normalize
from inv_envs.core.interface import Interface
from inv_envs.errors import ParameterError


class Wrappers:
    """All that stands between a model and an agent, innermost first.

    Args:
        agent: An SB3 model brings the vector wrappers that it was trained with, unless `env` has its own,
            and its running statistics where those of `env` are untrained.
        vec_normalize: As for `evaluate`.

    Attributes:
        single: The Gymnasium wrappers of one env, with the statistics of all the members.
        env: That env, or None if it has no such wrapper, so that the native vector env can stand in.
        vector_env: The env with Gymnasium's vector wrappers, if it has any that matter.
        tensors: Whether the outermost of those turned observations into tensors.
        vector: SB3's vector wrappers.
        limit: The steps after which the env's episodes are cut off.
    """

    def __init__(self, env: EnvLike, agent: object = None, vec_normalize: Any = None) -> None:
        self.notes: list[str] = []
        training_env = agent.get_env() if hasattr(agent, "get_env") else None
        self.vector = _sb3_wrappers(env) or _sb3_wrappers(training_env)
        if vec_normalize is None and not self.vec_normalized and hasattr(agent, "get_vec_normalize_env"):
            vec_normalize = agent.get_vec_normalize_env() if training_env is None else None
        if vec_normalize is not None:
            self._add_normalization(vec_normalize)
        self.vector_env, self.tensors = _gymnasium_vector_wrappers(env)
        everyone = members(env)
        alike = [each for each in everyone if _kind(each) == _kind(everyone[0])]
        self.member_notes = (
            ["The vector env's sub-environments differ; the score is for the first."]
            if len(alike) < len(everyone)
            else []
        )
        self.limit = time_limit(alike[0] if alike else env)
        self.env = _with_pooled_statistics(alike) if alike and changing_layers(alike[0]) else None
        self.single = changing_layers(self.env)
        if training_env is not None and training_env is not env:
            self._borrow_statistics(training_env)
        stack = [*self.single, *changing_layers(self.vector_env), *self.vector]
        self.names = [type(each).__name__ for each in stack] + ["NumpyToTorch"] * self.tensors
        self.standardised = False
        for wrapper in stack:
            statistics = statistics_of(wrapper)
            self.standardised = statistics is not None and statistics.count >= TRAINED
            if statistics is not None and is_untrained(statistics):
                self.notes.append(
                    f"The running statistics of {type(wrapper).__name__} are untrained (they have seen "
                    f"{statistics.count:.0f} observations). If the agent trained under that wrapper, this "
                    "score is wrong: pass the env that it trained on, or restore its obs_rms."
                )

    @property
    def vec_normalized(self) -> bool:
        """Whether a `VecNormalize` is applied."""
        return any(map(_normalizes, self.vector))

    def vector_transform(self) -> Callable[[Any], Any]:
        """What the vector wrappers make of each step's observations, from the start of an episode."""
        frames: dict[int, Array] = {}

        def transform(observation: Any) -> Any:
            for index, wrapper in enumerate(self.vector):
                if _normalizes(wrapper):
                    observation = wrapper.normalize_obs(observation)
                else:
                    depth = wrapper.stacked_obs.n_stack
                    observation = frames[index] = stack_frames(frames.get(index), observation, depth)
            return observation

        return transform

    def spaces(self, interface: Interface) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """The observation and action spaces that the agent meets. Each wrapper must fit what it wraps."""
        outer = self.env or interface
        space, actions = outer.observation_space, outer.action_space
        if self.vector_env is not None:
            space, actions = self.vector_env.single_observation_space, self.vector_env.single_action_space
        for wrapper in self.vector:
            taken = (wrapper if _normalizes(wrapper) else wrapper.venv).observation_space
            check_space(f"{type(wrapper).__name__}'s input", taken, space)
            space = wrapper.observation_space
        return space, actions

    def _add_normalization(self, vec_normalize: Any) -> None:
        if isinstance(vec_normalize, str | os.PathLike):
            vec_normalize = load_vec_normalize(vec_normalize)
        if not hasattr(vec_normalize, "normalize_obs"):
            raise ParameterError(f"vec_normalize must be a VecNormalize or its file, not {vec_normalize!r}.")
        if any(_normalizes(each) and each is not vec_normalize for each in self.vector):
            raise ParameterError("The env or the agent has another VecNormalize already; give only one.")
        if vec_normalize not in self.vector:
            # A frame stack inside it is part of what its statistics were gathered on.
            self.vector = [*(self.vector or _sb3_wrappers(vec_normalize.venv)), vec_normalize]
        if (path := vars(vec_normalize).get("loaded_from")) is not None:
            self.notes.append(
                f"The normalization statistics are those of {path.parent.name}/{path.name}.".replace(
                    " /", " "
                )
            )

    def _borrow_statistics(self, training_env: Any) -> None:
        """Put the statistics that an SB3 model trained with in the place of untrained ones."""
        for stack, find in ((self.single, _member_wrappers), (self.vector, _sb3_wrappers)):
            fresh = [i for i, each in enumerate(stack) if (own := statistics_of(each)) and is_untrained(own)]
            theirs = find(training_env) if fresh else []
            if list(map(type, theirs)) != list(map(type, stack)):
                continue
            for index in fresh:
                trained = statistics_of(theirs[index])
                if (
                    trained
                    and trained.count >= TRAINED
                    and trained.mean.shape == stack[index].obs_rms.mean.shape
                ):
                    if stack is self.vector:
                        stack[index] = theirs[index]
                    else:
                        stack[index].obs_rms = copy.deepcopy(trained)
                    name = type(stack[index]).__name__
                    self.notes.append(f"This {name} is untrained, so the model's own statistics are used.")


def changing_wrappers(env: EnvLike) -> list[str]:
    """The names of the wrappers around an env that change what an agent sees or does."""
    return Wrappers(env).names


def stack_frames(frames: Array | None, observation: Array, depth: int) -> Array:
    """The latest `depth` observations side by side, oldest first and zero at the start, as in SB3."""
    envs, width = len(observation), observation.shape[-1]
    older = np.zeros((envs, (depth - 1) * width), observation.dtype) if frames is None else frames[:, width:]
    return np.concatenate([older, observation], axis=-1)


def check_space(owner: str, expected: gym.Space[Any], space: gym.Space[Any]) -> None:
    """Refuse a space other than the one that its `owner` was made for."""
    if expected != space:
        wanted, given = (" ".join(str(each).split()) for each in (expected, space))
        raise ParameterError(
            f"{owner} is {wanted}, but the env's is {given}. Score the agent on an env with "
            "the parameters, the wrappers and the setting of normalize that it was made for."
        )


def _normalizes(wrapper: object) -> bool:
    return hasattr(type(wrapper), "normalize_obs")  # On the instance, SB3 would ask the inner wrappers too.


def _sb3_wrappers(env: Any) -> list[Any]:
    """The SB3 vector wrappers that change observations, innermost first."""
    found: list[Any] = []
    while "venv" in getattr(env, "__dict__", {}):
        if type(env).__name__ in ("VecNormalize", "VecFrameStack"):
            found.insert(0, env)
        elif not only_watches(env):
            raise ParameterError(
                f"evaluate cannot apply {type(env).__name__}; of SB3's vector wrappers it takes "
                "VecNormalize and VecFrameStack. Wrap the single env instead."
            )
        env = env.venv
    return found


def _gymnasium_vector_wrappers(env: Any) -> tuple[Any, bool]:
    """A vector env from its outermost wrapper that matters, or None; and whether it gives tensors."""
    tensors = False
    for layer in layers(env) if isinstance(env, gym.vector.VectorEnv) else ():
        kind = type(layer)
        ours = kind.__module__.startswith("gymnasium.")
        if ours and kind.__name__ == "NumpyToTorch":
            tensors = True
        elif not only_watches(layer) and not (ours and kind.__name__.endswith("Reward")):
            return layer, tensors
    return None, tensors


def _kind(member: Any) -> tuple[Any, ...]:
    return getattr(member.unwrapped, "model", None), [type(each).__name__ for each in changing_layers(member)]


def _with_pooled_statistics(alike: list[Any]) -> Any:
    """A frozen copy of the first env. Each member gathers statistics of its own, and the agent met all."""
    env = frozen_copy(alike[0])
    for own, *theirs in zip(changing_layers(env), *map(changing_layers, alike), strict=True):
        if statistics_of(own) is not None:
            own.obs_rms = pooled([each.obs_rms for each in theirs])
    return env


def _member_wrappers(env: Any) -> list[Any]:
    try:
        everyone = members(env)
    except ParameterError:  # Out of reach, and the note on untrained statistics says what to do.
        return []
    alike = [each for each in everyone if _kind(each) == _kind(everyone[0])]
    return changing_layers(_with_pooled_statistics(alike)) if alike else []
