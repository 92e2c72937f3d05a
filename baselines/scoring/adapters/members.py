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
            f"This {type(core).__name__} is closed, so its envs and any running statistics cannot be read. "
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
            f"The wrappers in this {type(core).__name__}'s workers, with any running statistics, cannot be "
            f"copied ({failure}). Score on a SyncVectorEnv or a DummyVecEnv instead."
        )
    return [fresh]


class _TeachSnapshot:
    """When unpickled in a worker process, adds the method `_inv_envs_snapshot` to `gym.Env` there.

    Scoring needs a copy of each worker's wrappers in their current state, such as the running mean of
    `NormalizeObservation`. Neither `AsyncVectorEnv` nor SB3's `SubprocVecEnv` has a supported way to get one:

    - `get_attr("obs_rms")` reads a known attribute of the outermost wrapper that has it. It misses inner
      wrappers and the state of users' own wrappers, so the score could be wrong with no warning.
    - `env_fns` builds new envs, whose statistics are untrained.
    - Asking for the wrappers themselves kills the worker if its pipe cannot pickle them, as with any wrapper
      that holds a lambda.
    - `call` and `env_method` run only what the env already has. A function stored with `set_attr` is not
      given the env when it is called.

    So the env needs a method that copies it with cloudpickle. The patch adds that one private name, replaces
    nothing, and lasts until the worker ends. This object itself unpickles to "render_mode", so the
    `get_wrapper_attr` call that carries it has no other effect.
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
