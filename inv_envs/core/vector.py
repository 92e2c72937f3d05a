"""A model as a native `gymnasium.vector.VectorEnv`."""

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from inv_envs.arrays import Array, Bools
from inv_envs.core import render
from inv_envs.core.actions import TAKERS
from inv_envs.core.batch import Batch, BatchEnv, dict_maker, reset_options
from inv_envs.core.describe import with_model_help
from inv_envs.core.model import Model
from inv_envs.core.spec import build_model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.machine import memory_bytes

__all__ = ["InventoryVectorEnv"]

_NEVER = 2**62


def _check_memory(model: Model, envs: int, rendered: bool) -> None:
    """Refuse a batch that cannot fit, before the system ends the process without a word."""
    dynamics = model.dynamics
    # The states twice, as at a restart; the spaces' bounds; actions, info, clocks and some noise.
    each = 36 * len(dynamics.observed) + 16 * dynamics.hidden + 48 * len(dynamics.decisions)
    each += 8 * len(dynamics.info_names) + 64 + 1000 * rendered
    memory = int(memory_bytes()) if memory_bytes() < np.inf else 64 * 10**9  # Unknown on Windows.
    if envs * each > memory:
        raise ParameterError(
            f"num_envs is {envs:,}, but the limit is {memory // each:,}: each env takes about {each:,} bytes "
            f"of {memory / 1e9:.3g} GB of memory. A few thousand envs already step at full speed."
        )


@with_model_help
class InventoryVectorEnv(BatchEnv, VectorEnv[Array, Array, Array]):
    """Many copies of a model, stepped by one compiled call. Attributes are those of `InventoryEnv`.

    `autoreset_mode` is any of Gymnasium's three. With "SameStep", `info["final_obs"]` is one array whose rows
    are valid where `info["_final_obs"]` is set. The whole batch has one seed.

    `max_episode_steps` counts from the reset, like `TimeLimit`. With None, `gym.make_vec` gives the
    registered limit; -1 is no limit.
    """

    def __init__(
        self,
        model: Model | type[Model] | str,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        normalize: bool = True,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        unlimited = max_episode_steps in (None, -1)
        for name, count in (
            ("num_envs", num_envs),
            ("max_episode_steps", 1 if unlimited else max_episode_steps),
        ):
            if not isinstance(count, int | np.integer) or count < 1:
                raise ParameterError(f"{name} should be a whole number of at least 1, not {count!r}.")
        modes = {mode.value.lower(): mode for mode in AutoresetMode}
        mode = modes.get(str(getattr(autoreset_mode, "value", autoreset_mode)).lower())
        if mode is None:
            known = [each.value for each in AutoresetMode]
            raise ParameterError(unknown_name("autoreset_mode", autoreset_mode, known))
        model, num_envs = build_model(model, parameters), int(num_envs)
        _check_memory(model, num_envs, render_mode is not None)
        self.model, self.batch = self._build(model, num_envs, normalize)
        self.num_envs = num_envs
        self.normalize = normalize
        self.render_mode = render.checked_mode(render_mode)
        self._mode = mode
        self.metadata = {"render_modes": list(render.MODES), "render_fps": 8, "autoreset_mode": self._mode}
        self._interface = interface = self.batch.interface
        self.single_observation_space = interface.observation_space
        self.single_action_space = interface.action_space
        self.observation_space = batch_space(interface.observation_space, num_envs)
        self.action_space = batch_space(interface.action_space, num_envs)
        self.observation_names = interface.names
        self.action_names = interface.decisions
        self.reward_scale = interface.reward_scale
        self.last_action = np.zeros((num_envs, len(interface.decisions)), dtype=interface.largest.dtype)

        self._action_shape = self.action_space.shape
        self._largest = np.tile(interface.largest, num_envs)
        self._info_names = self.model.dynamics.info_names
        # In most steps every env has every entry, and one read-only mask says so for all of them.
        self._everyone = np.broadcast_to(True, num_envs)
        self._horizon = self.model.dynamics.horizon or _NEVER
        self._limit = _NEVER if unlimited else int(max_episode_steps or 0)
        # Episodes have a fixed length, so one comparison a step tells whether any of them ends.
        self._clock = 0
        self._began = np.zeros(num_envs, dtype=np.int64)
        self._skipped = np.zeros(num_envs, dtype=np.int64)  # The steps before a given start.
        self._next_end = -1
        self._ended: Bools | None = None
        self._histories: list[deque[render.Moment]] = [
            deque(maxlen=render.WINDOW) for _ in range(num_envs if render_mode else 0)
        ]

    def _build(self, model: Model, envs: int, normalize: bool) -> tuple[Model, Batch]:
        return model, Batch(model, envs, normalize)

    def _adopt(self, spec: EnvSpec | None) -> None:
        # `make_vec` passes None on, where `make` would take the registered limit; only the spec tells it.
        if spec is not None and spec.max_episode_steps and spec.kwargs.get("max_episode_steps", -1) is None:
            self._limit = spec.max_episode_steps
        super()._adopt(spec)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin episodes. Options: "state" as in `InventoryEnv`, and "reset_mask" for some envs only.

        `info` has the keys of a step's, all zero and masked out, since nothing has happened yet.
        """
        chosen = reset_options(options, "state", "reset_mask")
        which = chosen.get("reset_mask")
        if which is not None:
            which = np.asarray(which)
            if which.dtype != bool or which.shape != (self.num_envs,) or self._next_end < 0:
                raise ParameterError(
                    f"reset_mask must hold {self.num_envs} booleans, and can be used only after a full reset."
                )
        if seed is not None and not isinstance(seed, int):
            raise ParameterError(f"seed should be one int for the whole batch, not {seed!r}.")
        super().reset(seed=seed)
        if seed is not None:
            self.batch.discard_noise()
        self._restart(self._everyone if which is None else which, chosen.get("state"))
        nothing, nobody = (
            np.zeros((len(self._info_names), self.num_envs)),
            np.zeros(self.num_envs, dtype=bool),
        )
        facts = dict_maker(self._info_names, True)(nothing, nobody)
        return self._interface.encode(self.batch.observed), facts

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Take one action in each env. `info` holds one array for each entry of `InventoryEnv`'s."""
        batch, envs, names = self.batch, self.num_envs, self._info_names
        idle = self._ended
        if self._next_end < 0 or (idle is not None and self._mode is AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("An env has no running episode; call reset() first.")
        self.last_action = action = self._checked(actions)
        info, reward = np.empty((len(names), envs)), np.empty(envs)
        observation = np.empty((envs, len(self.observation_names)), np.float32)
        self._clock += 1
        stepped: Bools = self._everyone
        if idle is None:
            batch.step(self._np_random or self.np_random, action, info, observation, reward)
        else:
            self._advance_others(idle, info)
            batch.show(info, observation, reward)
            stepped = ~idle
        facts = dict_maker(names, True)(info, stepped)
        if self._histories:
            self._remember(stepped, info)
        if self._clock < self._next_end:
            return observation, reward, np.zeros(envs, bool), np.zeros(envs, bool), facts

        age = self._clock - self._began
        terminated, truncated = age + self._skipped >= self._horizon, age >= self._limit
        self._ended = ended = terminated | truncated
        if self._mode is AutoresetMode.SAME_STEP:
            final = {name: row.copy() for name, row in facts.items()}
            facts.update(final_obs=observation, _final_obs=ended, final_info=final, _final_info=ended.copy())
            self._restart(ended)
            observation = np.empty_like(observation)
            batch.show(info, observation, np.empty(envs))
        return observation, reward, terminated, truncated, facts

    def _checked(self, actions: Any) -> Array:
        take, dtypes = TAKERS[self._interface.continuous]
        if type(actions) is np.ndarray and actions.dtype in dtypes and actions.shape == self._action_shape:
            units = np.empty(self._largest.size, self._largest.dtype)
            if take(actions.ravel(), self._largest, units):
                return units.reshape(self.num_envs, -1)
        return self._interface.read_actions(actions, self.num_envs)

    def _advance_others(self, idle: Bools, info: Array) -> None:
        """Spend this step on restarting the `idle` envs, whose actions count for nothing."""
        # They restart first, so that the kernel never runs past a horizon.
        self._restart(idle)
        if idle.all():
            info.fill(0)
            return
        fresh = self.batch.state[idle]
        self.batch.advance(self.np_random, self.last_action, info)
        self.batch.state[idle] = fresh
        info[:, idle] = 0

    def _restart(self, which: Bools, given: Any = None) -> None:
        count = np.count_nonzero(which)
        if (
            count == self.num_envs and given is None
        ):  # The usual case, in which masks would take most of the time.
            self.batch.restart(self.np_random)
            self._began.fill(self._clock)
            self._skipped.fill(0)
            self._next_end, self._ended = self._clock + min(self._horizon, self._limit), None
        elif count:
            self.batch.restart(self.np_random, given, which)
            self._began[which] = self._clock
            self._skipped[which] = 0 if given is None else self.batch.elapsed()[which]
            self._next_end = int((self._began + np.minimum(self._horizon - self._skipped, self._limit)).min())
            if self._ended is not None:
                waiting = self._ended & ~which
                self._ended = waiting if waiting.any() else None
        for env, history in enumerate(self._histories):
            if which[env]:
                history.clear()
                history.append(render.Moment(0, self.batch.observed[env].copy(), None, {}))

    def _remember(self, stepped: Bools, info: Array) -> None:
        for env in np.flatnonzero(stepped):
            facts = dict(zip(self._info_names, info[:, env].tolist(), strict=True))
            age = int(self._clock - self._began[env] + self._skipped[env])
            moment = render.Moment(age, self.batch.observed[env].copy(), self.last_action[env], facts)
            self._histories[env].append(moment)

    def action_masks(self) -> Bools:
        """The legal actions of each env, in the form that MaskablePPO takes."""
        return self.model.action_masks(self.batch.observed)

    def render(self) -> Any:
        """One frame for each env, as `InventoryEnv.render` gives it."""
        if self.render_mode is None:
            return render.frame(None, self.model, ())
        return tuple(render.frame(self.render_mode, self.model, history) for history in self._histories)
