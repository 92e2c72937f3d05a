"""The solver and the agents of Perishable-v0."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Annotated

import numpy as np
from pydantic import Field

from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.iteration import TOLERANCE
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.perishable.bound import shorter_lead_time_bound
from inv_envs.agents.perishable.heuristics import base_stock, bsp_low_ew
from inv_envs.agents.perishable.staged import StagedSolver
from inv_envs.agents.tabular import TabularFamily
from inv_envs.agents.tabular.lookup import TableRegret
from inv_envs.agents.tabular.starts import find_starts
from inv_envs.core.counting import bounded_vectors
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import Parameters
from inv_envs.models.perishable.model import Perishable

GENERAL_TRANSITIONS = 3e7
"""Up to this many states x orders x demands, the general solver is done in about a second."""


class _Options(Parameters):
    tolerance: Annotated[float, Field(gt=0, lt=1)]


class _GeneralSolver(TabularFamily[Perishable]):
    trusted_candidates = (Perishable,)


class PerishableFamily(Family[Perishable]):
    """The general solver, or the staged one for a large table, and the base-stock rules."""

    version = 2

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {"bsp-low-ew": bsp_low_ew, "base-stock": base_stock}

    def size(self) -> Size:
        return (self._staged or self._general).size()

    def solve(self, discount: float | None, resources: Resources, *, tolerance: float = TOLERANCE) -> Answer:
        """`tolerance` is the width of the bounds, relative to the value, at which to stop."""
        solver = self._staged or self._general
        return solver.solve(discount, resources, tolerance=_Options(tolerance=tolerance).tolerance)

    def bound(self) -> float | None:
        return shorter_lead_time_bound(self.model)

    def policy(self, answer: Answer) -> Policy:
        return (self._staged or self._general).policy(answer)

    def regret(self, answer: Answer) -> Regret | None:
        if self._staged:
            return self._staged.regret(answer)
        # The candidates leave out only orders that are cut, so no agent leaves the table.
        return TableRegret(self._general.model, answer, self.doubt) if "values" in answer.arrays else None

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions | None:
        if self._staged:
            later = {**answer.arrays, "values": (discount or 1.0) * answer.arrays["values"]}
            regret = self._staged.regret(replace(answer, arrays=later))
            state_values = partial(self._staged.state_values, answer)
            return ValueFunctions(state_values, regret, find_starts(self.model)[:2])
        table = self.regret(answer)
        if not isinstance(table, TableRegret):
            return None
        return ValueFunctions(table.state_values, table, find_starts(self.model)[:2])

    @cached_property
    def _staged(self) -> StagedSolver | None:
        model = self._general.model
        counts, largest, total = model.shelf_life + model.lead_time, model.order_limit, model.position_limit
        outcomes = model.dynamics.declared_noise.most_outcomes
        slow = bounded_vectors(counts, largest, total) * outcomes > GENERAL_TRANSITIONS
        # A cycle makes the chain periodic, which slows the general solver but not a sweep day by day.
        return StagedSolver(self.model) if (slow or model.demand_cycle) and model.lead_time else None

    @cached_property
    def _general(self) -> TabularFamily[Perishable]:
        model = self.model
        shelf = min(model.position_limit, model.shelf_life * model.order_limit)
        fifo = [lump_tail(each, shelf) for each in model.fifo_demands]
        demand = {"demand_cycle": fifo} if model.demand_cycle else {"demand": fifo[0]}
        lifo = lump_tail(model.lifo_demand, shelf)
        lumped = model.replace(max_order=model.order_limit, lifo_demand=lifo, **demand)
        ours, theirs = (each.start(np.random.default_rng(0), 1) for each in (lumped, model))
        # A mean that ends in a half may now be rounded the other way.
        return _GeneralSolver(lumped if np.array_equal(ours, theirs) else model)


def lump_tail(demand: Distribution, shelf: int) -> Distribution:
    """`demand` with all values from `shelf` on replaced by the two around their mean.

    Any of them empties the fullest shelf, so the next state and the expected cost stay the same.
    """
    tail = demand.pmf[shelf:]
    if tail.size <= 2:
        return demand
    whole, share = divmod(tail @ np.arange(tail.size) / tail.sum(), 1)
    lumps = tail.sum() * np.array([1 - share, share])
    return Distribution.of(np.concatenate([demand.pmf[:shelf], np.zeros(int(whole)), lumps]))
