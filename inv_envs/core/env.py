"""A model as a `gymnasium.Env`."""

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from inv_envs.arrays import Array, Bools
from inv_envs.core import render
from inv_envs.core.actions import TAKERS
from inv_envs.core.batch import Batch, BatchEnv, dict_maker, reset_options
from inv_envs.core.describe import with_model_help
from inv_envs.core.model import Model
from inv_envs.core.spec import build_model

__all__ = ["InventoryEnv"]

_INTEGERS = frozenset({int, np.int64, np.int32})


@with_model_help
class InventoryEnv(BatchEnv, gym.Env[Array, Any]):
    """The Gymnasium env of a model. Keywords other than those named here are the model's parameters.

    Attributes:
        model: The model, whose attributes are its read-only parameters.
        observation_names: The name of each entry of an observation.
        action_names: The name of each entry of an action.
        reward_scale: Multiply a reward by this to get it in the units of the model's costs.
        last_action: The latest action as `[1, decision]`, in the model's units.
        last_info: The latest info as `[row, 1]`.
        steps: The steps taken in this episode; -1 before the first reset.
    """

    metadata = {"render_modes": list(render.MODES), "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        model: Model | type[Model] | str,
        *,
        normalize: bool = True,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        self.model = build_model(model, parameters)
        self.batch = Batch(self.model, 1, normalize)
        self.normalize = normalize
        self.render_mode = render.checked_mode(render_mode)
        self._interface = interface = self.batch.interface
        self.observation_space = interface.observation_space
        self.action_space = interface.action_space
        self.observation_names = interface.names
        self.action_names = interface.decisions
        self.reward_scale = interface.reward_scale
        self.steps = -1

        self._info_names = self.model.dynamics.info_names
        self._horizon = self.model.dynamics.horizon
        self._choices = 0 if interface.action_shape else int(interface.largest[0]) + 1
        self._history: deque[render.Moment] = deque(maxlen=render.WINDOW)
        self._allocate()

    def _allocate(self) -> None:
        """Make a step's buffers, with flat views that Python reads and writes faster than NumPy arrays."""
        interface = self._interface
        self.last_action = np.zeros((1, len(interface.decisions)), dtype=interface.largest.dtype)
        self.last_info = np.zeros((len(self._info_names), 1))
        self._observation = np.zeros((1, len(interface.names)), dtype=np.float32)
        self._reward = np.zeros(1)
        self._no_info = dict.fromkeys(self._info_names, 0.0)
        self._views: tuple[Any, ...] = (
            self.last_action[0].data,
            self.last_info.reshape(-1).tolist,
            dict_maker(self._info_names),
            self._reward.data,
            self._observation[0].copy,
        )
        take, dtypes = TAKERS[interface.continuous]
        self._taking: tuple[Any, ...] = (
            take,
            dtypes,
            interface.largest.shape,
            interface.largest,
            self.last_action[0],
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | dict.fromkeys(("_views", "_taking"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._allocate()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode. `options={"state": ...}` sets observed variables, in the model's units.

        `info` has the keys of a step's, all zero, since nothing has happened yet.
        """
        batch = self.batch
        if seed is not None:
            super().reset(seed=seed)
            batch.discard_noise()
        given = reset_options(options, "state").get("state") if options else None
        batch.restart(self.np_random, given)
        self.steps = 0 if given is None else int(batch.elapsed()[0])
        if self.render_mode is not None:
            self._history.clear()
            self._remember(None, {})
        batch.show(self.last_info, self._observation, self._reward)
        return self._observation[0].copy(), self._no_info.copy()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take one action. `info` holds each cost and revenue, unscaled, and quantities such as demand."""
        steps = self.steps
        if steps < 0 or steps == self._horizon:
            raise gym.error.ResetNeeded("No episode is running; call reset() first.")
        chosen, info, as_dict, reward, observation = self._views
        kind = type(action)
        if kind in _INTEGERS and 0 <= (value := int(action)) < self._choices:
            chosen[0] = value
        else:
            take, dtypes, shape, largest, units = self._taking
            usual = kind is np.ndarray and action.dtype in dtypes and action.shape == shape
            if not (usual and take(action, largest, units)):
                self._take(action, chosen)
        rng = self._np_random or self.np_random
        self.batch.step(rng, self.last_action, self.last_info, self._observation, self._reward)
        self.steps = steps = steps + 1
        facts = as_dict(info())
        if self.render_mode is not None:
            self._remember(self.last_action[0].copy(), facts)
        return observation(), reward[0], steps == self._horizon, False, facts

    def _take(self, action: Any, chosen: Any) -> None:
        """Check an action into `chosen`. Legal integers skip NumPy, which would double a step's time."""
        interface = self._interface
        values = action.tolist() if type(action) is np.ndarray else action
        values = [values] if type(values) is int else values
        if type(values) in (list, tuple) and len(values) == len(chosen) and not interface.continuous:
            for index, largest in enumerate(interface.largest.tolist()):
                if type(values[index]) is not int or not 0 <= values[index] <= largest:
                    break
                chosen[index] = values[index]
            else:
                return
        self.last_action[:] = interface.read_actions(action, 1)

    def _remember(self, action: Array | None, info: dict[str, float]) -> None:
        if self.render_mode is not None:
            self._history.append(render.Moment(self.steps, self.batch.observed[0].copy(), action, dict(info)))

    def action_masks(self) -> Bools:
        """The legal actions, in the form that MaskablePPO takes."""
        return self.model.action_masks(self.batch.observed)[0]

    def render(self) -> Any:
        """The latest steps, in the form that `render_mode` names."""
        return render.frame(self.render_mode, self.model, self._history)
