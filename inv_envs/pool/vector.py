"""The training instances of a pool as one vector env."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.core.batch import Batch
from inv_envs.core.model import Model
from inv_envs.core.presenting import present
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.pool.shared import Placement, SharedInterface


class _Member:
    """The envs of one instance. Its state and its info are views of the pool's one buffer.

    Attributes:
        observed_at: `[env, variable]`: where the buffer holds each entry of the shared observation.
        info_at: `[row, env]`: the same for `info`.
    """

    def __init__(self, shared: SharedInterface, model: Model, envs: int, first: int) -> None:
        self.batch, self.placement = Batch(model, envs, shared.normalize), Placement(shared, model)
        names, constants = model.dynamics.info_names, self.placement.constants.size
        sizes = [constants, self.batch.state.size, len(names) * envs]
        self.edges = np.cumsum([first, *sizes]).tolist()
        fixed, state, info = (np.arange(*self.edges[part : part + 2]) for part in range(3))
        self.observed_at = np.tile(fixed, (envs, 1))
        self.observed_at[:, self.placement.columns] = state.reshape(envs, -1)[
            :, : self.placement.columns.size
        ]
        rows = dict(zip(names, info.reshape(-1, envs), strict=True))
        self.info_at = np.array([rows.get(name, np.zeros(envs, int)) for name in shared.dynamics.info_names])

    def attach(self, buffer: Floats) -> None:
        """Keep the state and the info in `buffer`."""
        fixed, state, info = (buffer[slice(*self.edges[part : part + 2])] for part in range(3))
        fixed[:] = self.placement.constants
        self.batch.state, self.info = state.reshape(self.batch.envs, -1), info.reshape(-1, self.batch.envs)


class PoolBatch:
    """A `Batch` of several instances. Each has neighbouring envs, which one call of its transition steps.

    Two gathers from a common buffer then build the observations and the info of all instances at once. Its
    first entry stays 0, for the rows of `info` that an instance lacks.

    Attributes:
        instances: The instance that each env runs. With fewer envs than instances, it changes at restarts.
    """

    def __init__(self, shared: SharedInterface, models: Sequence[Model], envs: int) -> None:
        self.interface, self._horizon = shared.interface, shared.dynamics.horizon or 0
        self._rotates, slots = envs < len(models), min(envs, len(models))
        edges = [envs * slot // slots for slot in range(slots + 1)]
        self._slots = list(map(slice, edges, edges[1:]))
        self._members: list[_Member] = []
        for index, model in enumerate(models):
            size = 1 if self._rotates else edges[index + 1] - edges[index]
            self._members.append(_Member(shared, model, size, self._members[-1].edges[-1] if index else 1))
        self._buffer = np.zeros(self._members[-1].edges[-1])
        self._scaling = np.r_[self.interface.center, self.interface.gain, shared.dynamics.reward_signs()]
        self._observed_at = np.zeros((envs, len(self.interface.names)), np.intp)
        self._info_at = np.zeros((len(shared.dynamics.info_names), envs), np.intp)
        self._limits = np.zeros((envs, self.interface.largest.size), self.interface.largest.dtype)
        self._action = self._limits.copy()
        self.instances, self.shortfall = np.zeros(envs, np.int64), np.zeros(envs, np.int64)
        self.reward_scale = np.ones(envs)
        for slot, rows in enumerate(self._slots):
            self._assign(rows, slot)
        self._attach()

    def _assign(self, rows: slice, instance: int) -> None:
        member = self._members[instance]
        self.instances[rows], self._limits[rows] = instance, member.placement.own.largest
        self._observed_at[rows], self._info_at[:, rows] = member.observed_at, member.info_at
        self.reward_scale[rows] = member.placement.own.reward_scale
        self.shortfall[rows] = self._horizon - (member.batch.dynamics.horizon or 0)

    def _attach(self) -> None:
        for member in self._members:
            member.attach(self._buffer)
        self._list_running()

    def _list_running(self) -> None:
        self._running = [(self._members[self.instances[rows.start]], rows) for rows in self._slots]
        self._calls = [(each.batch.advance, self._action[rows], each.info) for each, rows in self._running]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_calls": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._attach()  # A copy of a view is no view of the copied buffer.

    @property
    def observed(self) -> Floats:
        """The shared observations, in the model's units."""
        return self._buffer.take(self._observed_at, mode="clip")  # That mode skips the slow check of indices.

    def restart(self, rng: np.random.Generator, given: Any = None, which: Bools | None = None) -> None:
        """As `Batch.restart`."""
        which = np.ones(self.instances.size, bool) if which is None else which
        if self._rotates:
            free = np.setdiff1d(np.arange(len(self._members)), self.instances[~which])
            for env, instance in zip(np.flatnonzero(which), rng.permutation(free), strict=False):
                self._assign(self._slots[env], instance)
            self._list_running()
        for member, rows in self._running:
            if which[rows].any():
                member.batch.restart(rng, given, which[rows])

    def elapsed(self) -> Ints:
        """As `Batch.elapsed`."""
        return np.concatenate([member.batch.elapsed() for member, _ in self._running])

    def discard_noise(self) -> None:
        """As `Batch.discard_noise`."""
        for member in self._members:
            member.batch.discard_noise()

    def advance(self, rng: np.random.Generator, action: Array, info: Floats) -> None:
        """As `Batch.advance`. An action beyond an instance's own limit counts as that limit."""
        np.minimum(action, self._limits, out=self._action)
        for advance, own_action, own_info in self._calls:
            advance(rng, own_action, own_info)
        self._buffer.take(self._info_at, out=info, mode="clip")

    def advance_others(self, idle: Bools, rng: np.random.Generator, action: Array, info: Floats) -> None:
        """`advance`, but the `idle` envs keep their states and have no costs."""
        kept = [member.batch.state[idle[rows]] for member, rows in self._running]
        self.advance(rng, action, info)
        for (member, rows), state in zip(self._running, kept, strict=True):
            member.batch.state[idle[rows]] = state
        info[:, idle] = 0

    def step(
        self, rng: np.random.Generator, action: Array, info: Floats, observation: Array, reward: Floats
    ) -> None:
        """As `Batch.step`."""
        self.advance(rng, action, info)
        self.show(info, observation, reward)

    def show(self, info: Floats, observation: Array, reward: Floats) -> None:
        """As `Batch.show`."""
        present(self.observed, info, self._scaling, observation, reward)
        reward /= self.reward_scale

    def action_masks(self) -> Bools:
        """The legal actions of each env."""
        return np.concatenate(
            [
                member.placement.masks(member.batch.model.action_masks(member.batch.observed))
                for member, _ in self._running
            ]
        )


class PoolVectorEnv(InventoryVectorEnv):
    """The training instances of a pool side by side. It resets and steps like `InventoryVectorEnv`.

    Attributes:
        instance_index: `[env]`: the place of each env's instance in the pool's `train`.
        reward_scale: `[env]`: multiply the rewards by this to get money. It is each instance's own.
    """

    batch: Any

    def __init__(
        self, shared: SharedInterface, models: Sequence[Model], num_envs: int, **options: Any
    ) -> None:
        self.shared, self._models = shared, models
        super().__init__(models[0], num_envs, normalize=shared.normalize, **options)
        self.instance_index, self.reward_scale = self.batch.instances, self.batch.reward_scale

    def _build(self, model: Model, envs: int, normalize: bool) -> tuple[Any, Any]:
        # No `Model`, so that nothing solves or scores one instance in the place of all.
        return self.shared, PoolBatch(self.shared, self._models, envs)

    def _restart(self, which: Bools, given: Mapping[str, float] | None = None) -> None:
        super()._restart(which, given)
        if self.batch.shortfall.any():  # A shorter horizon ends as if its episode had begun late.
            self._skipped[which] += self.batch.shortfall[which]
            self._next_end = int((self._began + np.minimum(self._horizon - self._skipped, self._limit)).min())

    def _advance_others(self, idle: Bools, info: Array) -> None:
        self._restart(idle)
        if idle.all():
            info.fill(0)
        else:
            self.batch.advance_others(idle, self.np_random, self.last_action, info)

    def action_masks(self) -> Bools:
        """The legal actions of each env, in the form that MaskablePPO takes."""
        return self.batch.action_masks()
