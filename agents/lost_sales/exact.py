"""The dynamic program of the lost-sales system, on the states up to a position and an order size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inv_envs.agents.core.family import Answer
from inv_envs.agents.core.iteration import Bracket, Sweep, converge, value_iteration
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.core.threads import in_parallel
from inv_envs.agents.lost_sales.sweep import System, action_values, backup_groups, backup_rows, group_count
from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.core.counting import bounded_vectors
from inv_envs.models.lost_sales.model import LostSales

MAX_OPERATIONS = 5e11
"""Per sweep."""
WIDE_ROWS = 100_000
"""Up to this many combinations of open orders, a table covers orders of every size."""
GROUPED_TERMS = 1e8
"""From this many terms in a sweep by rows, the grouped backup repays its compilation."""
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Table:
    """The states whose stock plus open orders is at most `position`, with no order above `order`."""

    model: LostSales
    position: int
    order: int

    @classmethod
    def whole(cls, model: LostSales) -> "Table":
        return cls(model, model.position_limit, min(model.order_limit, model.position_limit))

    @classmethod
    def sufficient(cls, model: LostSales) -> "Table":
        """A table that an optimal policy never leaves.

        An optimal order is at most the myopic one (Morton's bound). So it exceeds neither one period's
        newsvendor quantity, nor what lifts the position to the newsvendor level over the lead time.
        The bound is that of a system without limits. Where the env's own allow that much, its optimum
        is that system's, and so is the table's. Where they do not, nothing is left out.
        """
        order, position = model.demand.quantile(model.critical_ratio), model.newsvendor_position
        if order > model.order_limit or position > model.position_limit:
            return cls.whole(model)
        position = max(position, model.start_level * max(model.lead_time, 1))
        # Larger open orders cost little to cover at short lead times, and make the policy optimal there too.
        wide = cls(model, position, min(model.order_limit, position))
        return wide if wide.rows <= WIDE_ROWS else cls(model, position, max(order, model.start_level))

    @property
    def rows(self) -> int:
        return (self.order + 1) ** max(self.model.lead_time - 1, 0)

    @cached_property
    def states(self) -> int:
        """How many there are. The stock has no limit of its own, so it adds one count of any size."""
        return bounded_vectors(max(self.model.lead_time - 1, 0), self.order, self.position, free=1)

    @property
    def terms(self) -> int:
        """At most this many terms go into one state's backup by rows."""
        return (self.order + 1) * (min(self.position, self.model.demand.largest) + 1)

    @property
    def grouped(self) -> bool:
        """Whether the solver backs up rows in groups."""
        return self.model.lead_time >= 3 and self.states * self.terms >= GROUPED_TERMS

    def size(self, discount: float | None = None) -> Size:
        cause = f"{count(self.states)} states at lead_time={self.model.lead_time}"
        # A grouped sweep sums over the demands once for all orders.
        operations = self.states * self.terms // (self.order + 1 if self.grouped else 1)
        if operations > MAX_OPERATIONS:
            return Size(np.inf, f"{cause}, and {count(operations)} operations per sweep")
        # Two values and an order per state; `value_iteration` makes temporary copies besides.
        per_state = 17 if self.grouped and discount is None else 42
        return Size(per_state * self.states + 24 * self.rows, cause)

    @cached_property
    def first(self) -> Ints:
        on_order = np.zeros(1, dtype=np.int64)
        for _ in range(self.model.lead_time - 1):
            on_order = np.add.outer(on_order, np.arange(self.order + 1)).ravel()
        return np.append(0, np.cumsum(np.maximum(self.position + 1 - on_order, 0)))

    @cached_property
    def tables(self) -> Floats:
        model, levels = self.model, np.arange(self.position + 1)
        chance = np.append(model.demand.pmf, np.zeros(levels.size))[: levels.size]
        at_least = np.maximum(1 - np.cumsum(chance) + chance, 0)
        sales = np.cumsum(at_least) - 1
        cost = model.holding_cost * (levels - sales) + model.lost_sale_cost * (model.demand.mean - sales)
        return np.array([chance, at_least, -cost])

    def locate(self, observation: Floats) -> tuple[Ints, Ints, Bools]:
        """Each state's row and stock, and whether it is in the table; both are 0 where it is not."""
        whole = observation.astype(np.int64)
        inside = (whole.sum(axis=1) <= self.position) & (whole[:, 1:] <= self.order).all(axis=1)
        whole[~inside] = 0
        return whole[:, 1:] @ (self.order + 1) ** np.arange(whole.shape[1] - 1)[::-1], whole[:, 0], inside

    def action_values(self, values: Floats, row: Ints, stock: Ints, order: Array) -> Floats:
        pairs = np.column_stack([row, stock, order])
        return action_values(values, self.first, self._system(1.0), self.tables, pairs)

    def _system(self, discount: float) -> System:
        return self.model.lead_time, self.order + 1, self.model.demand.largest + 1, discount

    def _iterate_in_groups(self, discount: float | None, resources: Resources) -> tuple[Floats, Bracket]:
        """Value iteration in two arrays. Returns the values whose backup proved the bracket."""
        groups, system = group_count(self.rows, self.order + 1), self._system(discount or 1.0)
        values, previous = np.zeros(self.states), np.empty(self.states)
        # No value differs from the first by more than the costs of filling the pipeline or selling it off.
        periods = self.model.lead_time + 1 + self.position / max(self.model.demand.mean, 1e-9)
        spread = periods * np.abs(self.tables[2]).max()

        def precision() -> float:
            return _EPSILON * (abs(values[0]) + spread) / (1 - (discount or 0.0))

        def sweep(step: float) -> Sweep:
            nonlocal values, previous
            arguments = (values, self.first, system, self.tables, step, previous)
            found = in_parallel(backup_groups, groups, *arguments, operations=values.size * self.order)
            smallest, largest = zip(*found, strict=True)
            values, previous = previous, values
            return Sweep(min(smallest), max(largest), values[0], noise=64 * precision())

        bracket = converge(sweep, discount, resources)
        assert bracket is not None
        slack = 2 * _EPSILON * max(values.max(), -values.min()) / (1 - (discount or 0.0))
        return previous, Bracket(float(bracket.lower - slack), float(bracket.upper + slack))

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        resources.require(self.size(discount))
        orders = np.zeros(self.first[-1], dtype=np.min_scalar_type(self.order))

        def backup(values: Floats, weight: float = discount or 1.0, improve: bool = True) -> Floats:
            updated, system = np.empty_like(values), self._system(weight)
            arguments = (values, self.first, system, self.tables, improve, orders, updated)

            def work(start: int, stop: int) -> None:
                backup_rows(int(self.first.searchsorted(start, "right")) - 1, start, stop, *arguments)

            terms = self.terms if improve else self.terms / (self.order + 1)
            in_parallel(work, values.size, operations=values.size * terms / 4)
            return updated

        if self.grouped:
            previous, bracket = self._iterate_in_groups(discount, resources)
            resources.report("Choosing the orders")
            values = backup(previous)
            del previous
        else:
            values, bracket = value_iteration(backup, np.zeros(orders.size), discount, resources)
        at_start, stationary = 0.0, None
        if discount is not None:
            row, stock, _ = self.locate(self.model.start(np.random.default_rng(0), 1))
            at_start = float(values[self.first[row[0]] + stock[0]])
            # Weighted by its own steady state, a policy's discounted value is its average over 1 - discount.
            average = value_iteration(lambda old: backup(old, 1.0, False), values, None, resources)[1]
            stationary = average.middle / (1 - discount)
        return Answer(
            value=at_start + bracket.middle,
            lower=at_start + bracket.lower,
            upper=at_start + bracket.upper,
            stationary_value=stationary,
            arrays={"values": values, "orders": orders, "limits": np.array([self.position, self.order])},
            details={"states": orders.size},
        )
