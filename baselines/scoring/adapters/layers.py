"""The layers of a wrapped Gymnasium env, and frozen copies of them."""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from inv_envs.errors import ParameterError

_ONLY_WATCHING = {
    ("gymnasium", "OrderEnforcing"),
    ("gymnasium", "PassiveEnvChecker"),
    ("gymnasium", "RecordEpisodeStatistics"),
    ("gymnasium", "RecordVideo"),
    ("gymnasium", "RenderCollection"),
    ("gymnasium", "HumanRendering"),
    ("gymnasium", "TimeLimit"),
    ("gymnasium", "DictInfoToList"),
    ("inv_envs", "CenteredRewards"),
    ("inv_envs", "CountedEnv"),
    ("inv_envs", "CountedVectorEnv"),
    ("stable_baselines3", "Monitor"),
    ("stable_baselines3", "VecMonitor"),
    ("stable_baselines3", "VecCheckNan"),
}


def only_watches(wrapper: object) -> bool:
    """Whether a wrapper leaves all that an agent sees and does as it is."""
    return (type(wrapper).__module__.partition(".")[0], type(wrapper).__name__) in _ONLY_WATCHING


def layers(env: object) -> Iterator[Any]:
    """The Gymnasium wrappers around an env or a vector env, outermost first."""
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield env
        env = env.env


def changing_layers(env: object) -> list[Any]:
    """The wrappers that do more than watch, innermost first."""
    return [layer for layer in layers(env) if not only_watches(layer)][::-1]


def time_limit(env: object) -> int | None:
    """The steps after which the episodes of an env or a native vector env are cut off."""
    limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, gym.wrappers.TimeLimit)]
    spec = getattr(getattr(env, "unwrapped", None), "spec", None)
    if isinstance(env, gym.vector.VectorEnv) and spec is not None:
        limits.append(spec.kwargs.get("max_episode_steps", spec.max_episode_steps))
    return min((limit for limit in limits if limit and limit > 0), default=None)


def frozen_copy(env: Any, core: Any = None) -> Any:
    """A deep copy without the wrappers that only watch or truncate, and with running statistics frozen.

    `core`, if given, takes the place of the innermost env.
    """
    if not isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        if core is None:
            core = copy.deepcopy(env)
            core.render_mode = None
        return core
    inner = frozen_copy(env.env, core)
    if only_watches(env):
        return inner
    try:
        outer = copy.deepcopy(env, {id(env.env): inner, id(env.unwrapped): inner.unwrapped})
    except Exception as error:
        raise ParameterError(
            f"The wrapper {type(env).__name__} cannot be copied for scoring: {error}"
        ) from error
    if hasattr(outer, "update_running_mean"):
        outer.update_running_mean = False
    return outer
