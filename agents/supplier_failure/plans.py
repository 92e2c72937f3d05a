"""The policy that carries out a planned allocation, one order at a time."""

from collections.abc import Callable

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.arrays import Floats, Ints
from inv_envs.models.supplier_failure.episode import STEP
from inv_envs.models.supplier_failure.market import Market
from inv_envs.models.supplier_failure.model import SupplierFailure
from inv_envs.moved import forward

Planner = Callable[[Market], Ints]
"""Chooses `allocation[product, supplier]` for a market."""

REMEMBERED_PLANS = 16_384


class AllocationPolicy(Policy):
    """Orders the planned quantity, or off its path the nearest legal one.

    Attributes:
        allocation: The plan, as `[product, supplier]`. None with `randomize`, where `planner` is asked once
            for each episode's observed market.
    """

    def __init__(
        self, model: SupplierFailure, planner: Planner | None, allocation: Ints | None = None
    ) -> None:
        if allocation is None and planner is not None and not model.randomize:
            allocation = planner(model.market)
        self.allocation = allocation
        self._model, self._planner = model, planner
        self._plans: dict[bytes, Ints] = {}

    def act(self, observation: Floats, memory: Floats) -> Ints:
        steps = np.minimum(observation[:, STEP].astype(np.int64), self._model.market.price.size - 1)
        if self.allocation is None:
            wishes = np.array([self._plan(row)[step] for row, step in zip(observation, steps, strict=True)])
        else:
            wishes = self.allocation.ravel()[steps]
        return self._model.nearest_legal(observation, wishes)

    def _plan(self, observation: Floats) -> Ints:
        assert self._planner is not None
        key = observation[self._model.columns.demand :].tobytes()
        if key not in self._plans:
            if len(self._plans) == REMEMBERED_PLANS:
                del self._plans[next(iter(self._plans))]
            self._plans[key] = self._planner(self._model.episode(observation)).ravel()
        return self._plans[key]


__getattr__ = forward(__name__)
