"""The solver and the agents of SingleItem-v0."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from inv_envs.agents.core.family import Answer, Regret
from inv_envs.agents.core.iteration import TOLERANCE
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.single_item import heuristics
from inv_envs.agents.tabular import TabularFamily, survey
from inv_envs.agents.tabular.criteria import optimise
from inv_envs.agents.tabular.explore import explore
from inv_envs.agents.tabular.lookup import TablePolicy, TableRegret
from inv_envs.arrays import Floats, Ints
from inv_envs.errors import TooLargeError, UnsolvableError
from inv_envs.models.single_item.model import SingleItem

_SAME_VALUE = 1e-6
"""A rule counts as optimal if it comes this close to the optimum, relative to the value."""


class SingleItemFamily(TabularFamily[SingleItem]):
    """The general solver, and the classical rules."""

    trusted_candidates = (SingleItem,)

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {"s-S": heuristics.s_s, "s-nQ": heuristics.s_nq, "base-stock": heuristics.base_stock}

    def regret(self, answer: Answer) -> Regret | None:
        # The candidates leave out only orders that are cut, so no agent leaves the table.
        return TableRegret(self.model, answer, self.doubt) if "values" in answer.arrays else None

    def bound(self) -> float | None:
        """The optimum with free order sizes, where Zheng and Federgruen's search gives it."""
        model = self.model
        if not model.is_plain or model.backlog_limit:
            return None
        return -heuristics.plain_optimum(model).cost - model.purchase_cost * model.demand.mean

    def _solve(self, discount: float | None, resources: Resources, options: Any) -> Answer:
        answer = super()._solve(discount, resources, options)
        with contextlib.suppress(TooLargeError, UnsolvableError):
            if form := self._s_s_form(answer, discount, resources):
                return replace(answer, details={**answer.details, "(s, S)": form})
        return answer

    def _s_s_form(
        self, answer: Answer, discount: float | None, resources: Resources
    ) -> dict[str, Any] | None:
        """The s and S of the table's orders when none is open, if that rule attains the optimum."""
        model, limits = self.model, self.model.limits
        if model.pack_size > 1 or model.has_tight_limits:
            return None
        table, stocks = TablePolicy(model, answer.arrays), np.arange(-limits.backlog, limits.position + 1)
        states, pairs = np.zeros((stocks.size, len(model.dynamics.observed))), []
        for day in range(len(model.demands)):
            states[:, -1] = day
            states[:, 0] = stocks
            orders = table.act(states, np.empty(0))[:, 0]
            if not orders.any():  # No stock is at or below such a reorder point.
                pairs.append((int(stocks[0]) - 1, int(stocks[0]) - 1 + model.min_order))
                continue
            last = np.flatnonzero(orders)[-1]
            pairs.append((int(stocks[last]), int(stocks[last] + orders[last])))
        low, high = zip(*pairs, strict=True) if model.demand_cycle else pairs[0]
        rule = heuristics.s_s_rule(model, low, high)
        if self._value(rule, discount, resources) < answer.lower - _SAME_VALUE * abs(answer.lower):
            return None
        return {"s": np.array(low).tolist(), "S": np.array(high).tolist()}

    def _value(self, rule: Policy, discount: float | None, resources: Resources) -> float:
        """A rule's exact value, from the MDP that has its actions alone."""

        def choose(_: object, states: Floats) -> tuple[Ints, Ints]:
            return np.arange(len(states)), rule.act(states, np.empty(0)).astype(np.int64)

        states, chances, _ = self._starts
        table = explore(survey.numbered(self.model), states, resources, choose)
        return float(chances @ optimise(table, table.ranks(states), discount, resources, TOLERANCE).upper)
