"""SB3's vector wrappers: which stand between an env and a model, and what they make of observations."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from inv_envs.arrays import Array
from inv_envs.baselines.scoring.adapters.layers import only_watches
from inv_envs.baselines.scoring.adapters.vec_normalize import load_vec_normalize
from inv_envs.errors import ParameterError


@dataclass
class VecFrameStack:
    """All that scoring needs of SB3's wrapper of this name, which is not saved with a model."""

    depth: int
    input_space: Any
    observation_space: Any


def sb3_wrappers(env: Any) -> list[Any]:
    """The SB3 vector wrappers that change observations, innermost first."""
    found: list[Any] = []
    while "venv" in getattr(env, "__dict__", {}):
        if type(env).__name__ == "VecNormalize":
            found.insert(0, env)
        elif type(env).__name__ == "VecFrameStack":
            depth = env.stacked_obs.n_stack
            found.insert(0, VecFrameStack(depth, env.venv.observation_space, env.observation_space))
        elif not only_watches(env):
            raise ParameterError(
                f"evaluate cannot apply {type(env).__name__}; of SB3's vector wrappers it takes "
                "VecNormalize and VecFrameStack. Wrap the single env instead."
            )
        env = env.venv
    return found


def normalizes(wrapper: object) -> bool:
    """Whether this is a `VecNormalize`."""
    return hasattr(type(wrapper), "normalize_obs")  # On the instance, SB3 would ask the inner wrappers too.


def input_space(wrapper: Any) -> Any:
    """The space of the observations that a wrapper takes."""
    return wrapper.observation_space if normalizes(wrapper) else wrapper.input_space


def frame_stack_between(space: Any, wanted: Any) -> VecFrameStack | None:
    """The frame stack that turns `space` into exactly `wanted`, bounds included, if there is one."""
    if not all(isinstance(each, spaces.Box) and len(each.shape) == 1 for each in (space, wanted)):
        return None
    depth = wanted.shape[0] // space.shape[0]
    if depth < 2:
        return None
    # SB3 repeats each bound, though it lays whole frames side by side.
    stacked = spaces.Box(np.repeat(space.low, depth), np.repeat(space.high, depth), dtype=space.dtype)
    return VecFrameStack(depth, space, wanted) if stacked == wanted else None


def read_vec_normalize(given: Any) -> tuple[Any, list[Any]]:
    """The `VecNormalize` that `evaluate`'s argument stands for, and the wrappers that come with it."""
    if isinstance(given, str | os.PathLike):
        given = load_vec_normalize(given)
    if normalizes(given):
        return given, sb3_wrappers(given.venv)
    stack = sb3_wrappers(given)
    if not any(map(normalizes, stack)):
        raise ParameterError(f"vec_normalize must be a VecNormalize or its file, not {given!r}.")
    return next(filter(normalizes, stack)), [each for each in stack if not normalizes(each)]


def inserted(vec_normalize: Any, stacks: list[Any]) -> list[Any]:
    """Frame stacks with a `VecNormalize` inside or outside them, as the shape of its statistics says."""
    shapes = [input_space(each).shape for each in stacks]
    shape = vec_normalize.observation_space.shape
    place = shapes.index(shape) if shape in shapes else len(stacks)
    return [*stacks[:place], vec_normalize, *stacks[place:]]


def vector_transform(wrappers: list[Any]) -> Callable[[Any], Any]:
    """What the wrappers make of each step's observations, from the start of an episode."""
    frames: dict[int, Array] = {}

    def transform(observation: Any) -> Any:
        for index, wrapper in enumerate(wrappers):
            if normalizes(wrapper):
                observation = wrapper.normalize_obs(observation)
            else:
                observation = frames[index] = stack_frames(frames.get(index), observation, wrapper.depth)
        return observation

    return transform


def stack_frames(frames: Array | None, observation: Array, depth: int) -> Array:
    """The latest `depth` observations side by side, oldest first and zero at the start, as in SB3."""
    envs, width = len(observation), observation.shape[-1]
    older = np.zeros((envs, (depth - 1) * width), observation.dtype) if frames is None else frames[:, width:]
    return np.concatenate([older, observation], axis=-1)
