"""Batches of envs to score on: the native vector env, or copies of an env with the user's wrappers."""

import copy
from collections.abc import Iterator
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from inv_envs.core.env import InventoryEnv
from inv_envs.core.model import Model
from inv_envs.core.types import Array, Bools, Floats
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.errors import ParameterError

_ONLY_WATCHING = {
    ("gymnasium", "OrderEnforcing"),
    ("gymnasium", "PassiveEnvChecker"),
    ("gymnasium", "RecordEpisodeStatistics"),
    ("gymnasium", "RecordVideo"),
    ("gymnasium", "RenderCollection"),
    ("gymnasium", "HumanRendering"),
    ("gymnasium", "TimeLimit"),
    ("inv_envs", "CenteredRewards"),
    ("stable_baselines3", "Monitor"),
    ("stable_baselines3", "VecMonitor"),
    ("stable_baselines3", "VecCheckNan"),
}


def only_watches(wrapper: object) -> bool:
    """Whether a wrapper leaves all that an agent sees and does as it is."""
    return (type(wrapper).__module__.partition(".")[0], type(wrapper).__name__) in _ONLY_WATCHING


def layers(env: Any) -> Iterator[Any]:
    """The Gymnasium wrappers around an env or a vector env, outermost first."""
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield env
        env = env.env


class Arena(Protocol):
    """Envs that run in step, without truncation."""

    model: Model
    envs: int

    def reset(self, seed: int) -> Any:
        """The first observations, as the agent sees them."""

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        """The next observations, the `[env, decision]` that reached the model, and its `[row, env]` info."""

    def observed(self) -> Floats:
        """A copy of the observations in the model's units."""

    def action_masks(self) -> Bools: ...


class NativeArena:
    def __init__(self, model: Model, envs: int, normalize: bool) -> None:
        self.model, self.envs = model, envs
        self._vector = InventoryVectorEnv(model, envs, normalize=normalize)

    def reset(self, seed: int) -> Any:
        return self._vector.reset(seed=seed)[0]

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        seen, _, _, _, info = self._vector.step(actions)
        return (
            seen,
            self._vector.last_action,
            np.array([info[name] for name in self.model.dynamics.info_names]),
        )

    def observed(self) -> Floats:
        return self._vector.batch.observed.copy()

    def action_masks(self) -> Bools:
        return self._vector.action_masks()


class WrappedArena:
    """Copies of one env with its wrappers, stepped one by one. The user's own env is not touched."""

    def __init__(self, env: gym.Env[Any, Any], envs: int) -> None:
        self._copies = [_copy_for_scoring(env) for _ in range(envs)]
        self._cores: list[InventoryEnv] = [each.unwrapped for each in self._copies]
        self.model, self.envs = self._cores[0].model, envs
        self._observation_space = env.observation_space
        self._action_space = gym.vector.utils.batch_space(env.action_space, envs)

    def reset(self, seed: int) -> Any:
        seeds = np.random.SeedSequence(seed).generate_state(self.envs).tolist()
        seen = [env.reset(seed=own)[0] for env, own in zip(self._copies, seeds, strict=True)]
        if self.model.dynamics.horizon is not None:  # A warm-up forgets the start of a continuing model.
            bare = InventoryEnv(self.model)
            for core, own in zip(self._cores, seeds, strict=True):
                bare.reset(seed=own)
                if not np.array_equal(core.batch.state, bare.batch.state, equal_nan=True):
                    raise ParameterError(
                        f"A wrapper of {self._copies[0]} changes how episodes start, "
                        "so the optimum does not apply."
                    )
        return self._stack(seen)

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        seen, horizon = [], self.model.dynamics.horizon
        for env, core, action in zip(
            self._copies, self._cores, iterate(self._action_space, actions), strict=True
        ):
            expected = core.steps + 1
            observation, _, terminated, truncated, _ = env.step(action)
            if core.steps != expected or ((terminated or truncated) and expected != horizon):
                raise ParameterError(
                    f"A wrapper of {env} skips steps or ends episodes early, so the optimum does not apply."
                )
            seen.append(observation)
        taken = np.concatenate([core.last_action for core in self._cores])
        return self._stack(seen), taken, np.hstack([core.last_info for core in self._cores])

    def observed(self) -> Floats:
        return np.concatenate([core.batch.observed for core in self._cores])

    def action_masks(self) -> Bools:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._copies])

    def _stack(self, seen: list[Any]) -> Any:
        empty: Any = create_empty_array(self._observation_space, self.envs)
        return concatenate(self._observation_space, seen, empty)


def _copy_for_scoring(env: Any) -> Any:
    """A deep copy without the wrappers that only watch or truncate, and with running statistics frozen."""
    if not isinstance(env, gym.Wrapper):
        core = copy.deepcopy(env)
        core.render_mode = None
        return core
    inner = _copy_for_scoring(env.env)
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
