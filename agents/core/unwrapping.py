"""Finding the model behind whatever a user passes as an env."""

from typing import Any

from inv_envs import registry
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.pool.shared import SharedInterface


def unwrap(env: EnvLike) -> tuple[Model, bool]:
    """The model behind an env, a vector env (Gymnasium's or SB3's) or an id, and its `normalize`."""
    if isinstance(env, str):
        env = registry.entry(env).model_class()
    if isinstance(env, Model):
        return env, True
    core: Any = getattr(env, "unwrapped", env)
    if isinstance(getattr(core, "shared", None) or getattr(core, "model", None), SharedInterface):
        raise ParameterError(
            "A pool's instances have no common optimum. Use evaluate_pool(agent, pool), or take one "
            "instance with pool.make(instance)."
        )
    try:
        if isinstance(getattr(core, "model", None), Model):
            return core.model, core.normalize
        model, normalize = (core.get_attr(name)[0] for name in ("model", "normalize"))
    except AttributeError:
        model = None
    if not isinstance(model, Model):
        raise ParameterError(
            f"{env!r} is not an env of inv_envs. Choose from: {', '.join(registry.env_ids())}."
        )
    return model, normalize
