"""Exact action values of a single product, in every state."""

from functools import cached_property

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.supplier_failure.plans import AllocationPolicy
from inv_envs.agents.supplier_failure.tables import added_costs, selection_penalties
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.models.supplier_failure.episode import REMAINING, STEP
from inv_envs.models.supplier_failure.model import SupplierFailure

MAX_STATES = 10_000_000
MAX_TERMS = 8_000_000_000


def has_action_values(model: SupplierFailure) -> bool:
    """Whether the table exists and takes no more than seconds to fill."""
    products, suppliers, quantities = model.market.legal.shape
    states = int(model.market.demand[0] + 1) << suppliers + 1
    return products == 1 and not model.randomize and states <= MAX_STATES and states * quantities <= MAX_TERMS


class ActionValues:
    """Backward induction over the suppliers. Of the earlier orders, only who got one still matters."""

    def __init__(self, model: SupplierFailure) -> None:
        self._model = model
        self._costs = added_costs(model.market, 0, np.zeros_like(model.market.capacity))

    @cached_property
    def _to_go(self) -> Floats:
        """`[2^step + selection, remaining]`: the least cost to come."""
        market = self._model.market
        demand, suppliers = int(market.demand[0]), market.risk.size
        table = np.full((2 << suppliers, demand + 1), np.inf)
        table[1 << suppliers :, 0] = selection_penalties(market)[:, 0]
        for step in reversed(range(suppliers)):
            size = 1 << step
            now, skipped, chosen = (table[size * k : size * (k + 1)] for k in (1, 2, 3))
            now[:] = skipped
            for quantity in np.flatnonzero(market.legal[0, step])[1:]:
                offer = chosen[:, : demand + 1 - quantity] + self._costs[step, quantity]
                np.minimum(now[:, quantity:], offer, out=now[:, quantity:])
        return table

    def costs(self, observation: Floats) -> Floats:
        """`[env, quantity]`: the expected cost to come after each order; infinite if it is illegal."""
        at, (suppliers, quantities) = self._model.columns, self._costs.shape
        step = np.minimum(observation[:, STEP].astype(np.int64), suppliers - 1)[:, None]
        ordered = (observation[:, at.ordered : at.volume] > 0) @ (1 << np.arange(suppliers))
        quantity = np.arange(quantities)
        rows = (2 << step) + ordered[:, None] % (1 << step) + (quantity > 0) * (1 << step)
        left = observation[:, REMAINING, None].astype(np.int64) - quantity
        return np.where(left >= 0, self._costs[step[:, 0]] + self._to_go[rows, np.maximum(left, 0)], np.inf)

    def regret(self, observation: Floats, action: Array) -> tuple[Floats, Ints]:
        costs = self.costs(observation)
        placed = self._model.nearest_legal(observation, np.reshape(action, -1))
        with np.errstate(invalid="ignore"):  # No episode leads to a state without a finite cost.
            lost = costs[np.arange(len(costs)), placed] - costs.min(axis=1)
        return lost, costs.argmin(axis=1)[:, None]


class RecoveringPlan(Policy):
    """Follows the optimal `allocation`, and after any other order does the best that is still possible."""

    def __init__(self, model: SupplierFailure, allocation: Ints) -> None:
        self.allocation = allocation
        self._model, self._plan, self._values = (
            model,
            AllocationPolicy(model, None, allocation),
            ActionValues(model),
        )

    def act(self, observation: Floats, memory: Floats) -> Ints:
        at, actions = self._model.columns, self._plan.act(observation, memory)
        planned = self.allocation * (np.arange(self.allocation.size) < observation[:, STEP, None])
        astray = (observation[:, at.ordered : at.volume] != planned).any(axis=1)
        if astray.any():
            best = self._values.costs(observation[astray]).argmin(axis=1)
            actions[astray] = self._model.nearest_legal(observation[astray], best)
        return actions
