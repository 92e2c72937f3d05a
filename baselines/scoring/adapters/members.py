"""The member envs of a vector env as they are now, whichever process they live in."""

import pickle
from typing import Any

import cloudpickle
import gymnasium as gym

from inv_envs.baselines.scoring.adapters.layers import changing_layers, frozen_copy, time_limit
from inv_envs.errors import ParameterError

_SNAPSHOT = "_inv_envs_snapshot"


def members(env: Any) -> list[Any]:
    """The single envs behind `env`, with their wrappers; none for an id, a model or a native vector env."""
    if isinstance(env, gym.Env):
        return [env]
    core = getattr(env, "unwrapped", env)
    if hasattr(core, "envs"):
        return list(core.envs)
    asynchronous = isinstance(core, gym.vector.AsyncVectorEnv)
    if not asynchronous and not hasattr(core, "remotes"):
        return []
    if core.closed:
        raise ParameterError(
            f"This {type(core).__name__} is closed, so its envs and any running statistics are out of reach. "
            "Score before closing it."
        )
    call = core.call if asynchronous else core.env_method
    call("get_wrapper_attr", _TeachSnapshot())
    snapshots = call(_SNAPSHOT)
    if not (failure := next((each for each in snapshots if isinstance(each, str)), None)):
        return [pickle.loads(each) for each in snapshots]
    # A fresh env will do where the wrappers are Gymnasium's own and have learned nothing.
    fresh = core.env_fns[0]() if asynchronous else None
    if fresh is None or any(
        hasattr(layer, "obs_rms") or not type(layer).__module__.startswith("gymnasium.")
        for layer in changing_layers(fresh)
    ):
        raise ParameterError(
            f"The wrappers in this {type(core).__name__}'s workers, with any running statistics, are out of "
            f"reach ({failure}). Score on envs of this process."
        )
    return [fresh]


class _TeachSnapshot:
    """Arrives in a worker as the name of a harmless attribute, having given envs there `_snapshot`.

    Workers call only an env's own methods, and die of a reply that plain pickle refuses, as it does any
    wrapper with a lambda. So the env must do its own pickling.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _teach_snapshot, ()


def _teach_snapshot() -> str:
    setattr(gym.Env, _SNAPSHOT, _snapshot)
    return "render_mode"


def _snapshot(env: Any) -> bytes | str:
    try:
        twin, limit = frozen_copy(env), time_limit(env)
        return cloudpickle.dumps(twin if limit is None else gym.wrappers.TimeLimit(twin, limit))
    except Exception as error:  # An exception would end the user's worker.
        return str(error)
