"""Value iteration that takes a period in stages, for tables on which the general solver is slow.

What customers do to a shelf does not depend on what is in transit. So each shelf has one row of values,
with a column for each pipeline, and a demand moves whole rows. The two kinds of customer are served one
after the other, which adds their work where listing joint outcomes multiplies it.

A *shelf* counts the units by age, oldest first. A *pipeline* is the open orders, this period's last.
Pipelines are sorted by their total, so those that fit beside a shelf are the first of them. A state is a
shelf of carried units, whose oldest count is 0, with a pipeline that begins with this period's arrival.
Those shelves come first, so the states' values are laid out like the beginning of all rows.

With a demand cycle, each day has such a table, and one sweep backs up the days from the last to the first.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from inv_envs.agents.core.family import Answer, Regret
from inv_envs.agents.core.iteration import Bracket, value_iteration
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.core.threads import in_parallel
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.counting import bounded_vectors
from inv_envs.inputs.distribution import Distribution
from inv_envs.jit.compile import kernel
from inv_envs.models.perishable.model import Perishable


@kernel(fastmath={"contract"})
def _serve(
    start: int,
    stop: int,
    first: Ints,
    one_sold: Ints,
    pmf: Floats,
    source_first: Ints,
    source: Floats,
    target: Floats,
) -> None:
    """Each shelf's row of `target` becomes the mean `source` row of what the demand leaves of it."""
    for shelf in range(start, stop):
        at, width = np.uint64(first[shelf]), np.uint64(first[shelf + 1] - first[shelf])
        for column in range(width):
            target[at + column] = 0.0
        left, beyond, demand = shelf, 1.0, 0
        while demand < pmf.size:
            # Demands that leave the same row are taken together, as are all that empty the shelf.
            row, chance = source_first[left], 0.0
            while demand < pmf.size and source_first[left] == row:
                chance += pmf[demand] if left else beyond
                beyond -= pmf[demand]
                demand, left = demand + 1 if left else pmf.size, one_sold[left]
            for column in range(width):
                target[at + column] += chance * source[np.uint64(row) + column]


@kernel
def _choose(
    start: int,
    stop: int,
    first: Ints,
    homes: tuple[Ints, Ints, Ints],
    order_of: Ints,
    rewards: tuple[Floats, float, float],
    future: Floats,
    improve: bool,
    orders: Array,
    updated: Floats,
) -> None:
    """Give each state the value of its best order or, without `improve`, of the given one.

    No two shelves lead to the same state, and a state meets its orders from 0 upwards.
    """
    (home_row, freshest, home_column), (reward, price, discount) = homes, rewards
    for shelf in range(start, stop):
        columns = home_column[freshest[shelf]]
        for column in range(first[shelf + 1] - first[shelf]):
            state, order = home_row[shelf] + columns[column], order_of[column]
            value = reward[shelf] - price * order + discount * future[first[shelf] + column]
            better = order == 0 or value - 1e-13 * abs(value) > updated[state]  # Not by rounding alone.
            if better if improve else order == orders[state]:
                updated[state], orders[state] = value, order


class _Vectors:
    """All vectors of `length` counts that a model's limits allow, in lexicographic order or by total."""

    def __init__(self, model: Perishable, length: int, by_total: bool = False) -> None:
        largest = min(model.order_limit, model.position_limit)
        self.all = np.zeros((1, 0), dtype=np.int32)
        for _ in range(length):
            choices = np.minimum(model.position_limit - self.all.sum(axis=1), largest) + 1
            last = np.arange(choices.sum()) - np.repeat(choices.cumsum() - choices, choices)
            self.all = np.column_stack([self.all.repeat(choices, axis=0), last.astype(np.int32)])
        self._weights = (largest + 1) ** np.arange(length)[::-1]
        self._keys = self.all @ self._weights
        self.totals, self._numbers = self.all.sum(axis=1), np.arange(len(self.all))
        if by_total:
            order = np.argsort(self.totals, kind="stable")
            self.all, self.totals, self._numbers = self.all[order], self.totals[order], np.argsort(order)

    def number(self, vectors: Array) -> Ints:
        """The place of each vector in `all`. Leading counts that are left out are 0."""
        keys = vectors @ self._weights[self._weights.size - vectors.shape[1] :]
        return self._numbers[np.minimum(np.searchsorted(self._keys, keys), self._keys.size - 1)]

    def after(self, change: Callable[[Array], Array]) -> Ints:
        """The place of what `change(vectors)` makes of each vector."""

        def work(first: int, last: int) -> Ints:
            return self.number(change(self.all[first:last]))

        return np.concatenate(in_parallel(work, len(self.all), operations=10 * self.all.size))


def _sell_one(shelves: Array, freshest: bool) -> Array:
    """The shelves after a customer has taken the oldest unit, or the freshest."""
    left = shelves.copy()
    ages = left[:, ::-1] if freshest else left
    taken = np.arange(len(left)), (ages > 0).argmax(axis=1)
    ages[taken] -= ages[taken] > 0
    return left


class StagedSolver:
    """The table of all states within a model's limits. The model has a lead time."""

    def __init__(self, model: Perishable) -> None:
        self.model = model

    def size(self) -> Size:
        """The peak memory of `solve`."""
        model, counts = self.model, self.model.shelf_life + self.model.lead_time
        states, largest = model.state_count(), min(model.order_limit, model.position_limit)
        if states > 1e15 or (largest + 1) ** max(model.shelf_life, model.lead_time) >= 2**62:
            return Size(np.inf, f"the state has {counts - 1} variables of up to {largest} units each")
        shelves, pipelines, pairs = (
            bounded_vectors(length, largest, model.position_limit)
            for length in (model.shelf_life, model.lead_time, counts)
        )
        lists = shelves * (100 + 24 * model.shelf_life) + pipelines * (24 * model.lead_time + 16 * largest)
        days = len(model.fifo_demands)
        more_days = (days - 1) * (8 * (pairs + shelves) + 20 * states / days)
        return Size(16 * pairs + 42 * states / days + more_days + lists, f"{count(states)} states")

    def solve(self, discount: float | None, resources: Resources, tolerance: float) -> Answer:
        """The optimum, with the value and the best order of every state."""
        resources.require(self.size())
        model, shelves, pipelines, first = self.model, self._shelves, self._pipelines, self._first
        days = len(model.fifo_demands)
        orders = np.zeros((days, self._states_a_day), dtype=np.min_scalar_type(model.order_limit))
        # A shelf and a pipeline, less its last order, are the state in which that order is placed.
        home_column = [
            pipelines.number(np.insert(pipelines.all[:, :-1], 0, arrival, axis=1))
            for arrival in range(shelves.all[:, -1].max() + 1)
        ]
        freshest, order_of = (each.all[:, -1].astype(np.int64) for each in (shelves, pipelines))
        homes = first[shelves.after(lambda each: each[:, :-1])], freshest, np.array(home_column)
        work, carried = (np.empty(first[-1]), np.empty(first[-1])), first[self._carried]
        by_day: dict[int, Floats] = {}

        def backup(values: Floats, weight: float = discount or 1.0, improve: bool = True) -> Floats:
            """The first day's values, from those of the first day of the next cycle."""
            for day in reversed(range(days)):
                future = self._after_demand(day, first, carried, values, work)
                values = np.empty(values.size)
                rewards = self._rewards[day], model.purchase_cost, weight
                arguments = first, homes, order_of, rewards, future, improve, orders[day], values
                in_parallel(_choose, first.size - 1, *arguments, operations=2 * future.size)
                if days > 1:
                    by_day[day] = values
            return values

        per_cycle = None if discount is None else max(discount**days, 1e-300)
        values, bracket = value_iteration(backup, np.zeros(orders.shape[1]), per_cycle, resources, tolerance)
        if discount is None:
            bracket = Bracket(bracket.lower / days, bracket.upper / days)
        table = values
        if days > 1:  # One more sweep gives the other days' values, on the level of the first day's.
            level, gain = (0.0, bracket.middle) if discount is None else (bracket.middle, 0.0)
            backup(values + level)
            table = np.concatenate([by_day[day] - level - (days - day) * gain for day in range(days)])
        at_start, stationary = 0.0, None
        if discount is not None:
            start = self._states(model.start(np.random.default_rng(0), 1))[0] % orders.shape[1]
            at_start = float(table.reshape(days, -1)[:, start].mean())
            # Weighted by its own steady state, a policy's discounted value is its average over 1 - discount.
            average = value_iteration(lambda old: backup(old, 1.0, False), values, None, resources)[1]
            stationary = average.middle / days / (1 - discount)
        return Answer(
            value=at_start + bracket.middle,
            lower=at_start + bracket.lower,
            upper=at_start + bracket.upper,
            stationary_value=stationary,
            arrays={"values": table, "orders": orders.ravel()},
            details={"states": orders.size},
        )

    def policy(self, answer: Answer) -> Policy:
        """The table's orders."""
        orders, limit = answer.arrays["orders"], self.model.position_limit

        def act(observation: Floats) -> Array:
            possible = self.model.units(observation).sum(axis=1) <= limit
            return orders[self._states(observation * possible[:, None])].astype(np.int64) * possible

        return Rule(act)

    def state_values(self, answer: Answer, observation: Floats) -> Floats:
        """V*, up to a constant; NaN beyond the limit on the position."""
        possible = self.model.units(observation).sum(axis=1) <= self.model.position_limit
        return np.where(
            possible, answer.arrays["values"][self._states(observation * possible[:, None])], np.nan
        )

    def regret(self, answer: Answer) -> Regret:
        """The loss of any order in any state."""
        model, first, orders = self.model, self._first, self.policy(answer)
        values, futures = answer.arrays["values"].reshape(-1, self._states_a_day), []
        for day in range(len(values)):
            work, tomorrow = (np.empty(first[-1]), np.empty(first[-1])), values[(day + 1) % len(values)]
            futures.append(self._after_demand(day, first, first[self._carried], tomorrow, work))
        future = futures[0] if len(futures) == 1 else np.concatenate(futures)

        def regret(observation: Floats, action: Array) -> tuple[Floats, Array]:
            units = model.units(observation).astype(np.int64)
            shelf, due = np.split(units, [model.shelf_life], axis=1)
            row = self._days(observation) * first[-1] + first[self._shelves.number(shelf)]
            best = orders.act(observation, np.empty(0))
            taken = np.minimum(action[:, 0], model.position_limit - units.sum(axis=1)).astype(np.int64)
            ideal, actual = (
                future[row + self._pipelines.number(np.column_stack([due, order]))]
                - model.purchase_cost * order
                for order in (best, taken)
            )
            return np.maximum(ideal - actual, 0), best[:, None]

        return regret

    @cached_property
    def _shelves(self) -> _Vectors:
        return _Vectors(self.model, self.model.shelf_life)

    @cached_property
    def _pipelines(self) -> _Vectors:
        return _Vectors(self.model, self.model.lead_time, by_total=True)

    @cached_property
    def _first(self) -> Ints:
        """Where each shelf's row begins, and where the last one ends."""
        room = self.model.position_limit - self._shelves.totals
        return np.append(0, np.searchsorted(self._pipelines.totals, room, side="right").cumsum())

    @cached_property
    def _carried(self) -> Ints:
        """Each shelf without its oldest units."""
        return self._shelves.after(lambda each: each[:, 1:])

    @cached_property
    def _one_sold(self) -> dict[bool, Ints]:
        """Each shelf after one customer, by whether that is a LIFO one, for the kinds that there are."""
        kinds = [False, True] if self.model.lifo_demand.largest else [False]
        return {lifo: self._shelves.after(partial(_sell_one, freshest=lifo)) for lifo in kinds}

    @cached_property
    def _rewards(self) -> list[Floats]:
        """For each day, the reward of a period with each shelf, less the purchase."""
        model, totals, oldest = self.model, self._shelves.totals, self._shelves.all[:, 0]
        at_end = model.waste_cost * oldest + model.holding_cost * (totals - oldest)
        each, work = np.arange(totals.size + 1), (np.empty(totals.size), np.empty(totals.size))
        rewards = []
        for day, demand in enumerate(model.total_demands):
            sales = np.append(0, np.cumsum(1 - demand.cdf))
            lost = sales[-1] - sales[np.minimum(totals, sales.size - 1)]
            rewards.append(-self._after_demand(day, each, each, at_end, work) - model.lost_sale_cost * lost)
        return rewards

    def _after_demand(
        self, day: int, first: Ints, rows: Ints, values: Floats, work: tuple[Floats, Floats]
    ) -> Floats:
        """For each shelf, the mean row of what a day's demands leave. Those begin at `rows` in `values`."""
        demands: tuple[Distribution, ...] = (self.model.fifo_demands[day], self.model.lifo_demand)
        for demand, lifo, target in zip(demands, (False, True), work, strict=True):
            # A day without customers still needs one pass, which moves the rows into place.
            if demand.largest or (not lifo and not self.model.total_demands[day].largest):
                arguments = first, self._one_sold[lifo], demand.pmf, rows, values, target
                in_parallel(_serve, first.size - 1, *arguments, operations=target.size * demand.pmf.size / 4)
                rows, values = first, target
        return values

    @cached_property
    def _states_a_day(self) -> int:
        return int(self.model.state_count()) // len(self.model.fifo_demands)

    def _days(self, observation: Floats) -> Ints | int:
        return observation[:, -1].astype(np.int64) if self.model.demand_cycle else 0

    def _states(self, observation: Floats) -> Ints:
        units = self.model.units(observation).astype(np.int64)
        carried, pipeline = np.split(units, [self.model.shelf_life - 1], axis=1)
        within_day = self._first[self._shelves.number(carried)] + self._pipelines.number(pipeline)
        return self._days(observation) * self._states_a_day + within_day
