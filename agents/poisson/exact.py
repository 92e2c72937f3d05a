"""The optimum of a small network whose warehouse lead time is one decision interval.

With whole lead times, observations follow from the sequence in which the retailers met demand, and tell
nothing else about its times. A backward recursion over the retailers' positions and the labels (see
`unit_costs`) of the warehouse's free units therefore bounds every policy. The same recursion gives the
cost of a policy that reads only how many units are on hand and due.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import pdtrc

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.poisson.schedules import step_of
from inv_envs.agents.poisson.stock_point import poisson_pmf
from inv_envs.agents.poisson.unit_costs import UnitCosts, label_count
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.rates import CELLS

LEFT_OUT = 1e-5
"""The chance of an episode in which some interval has more demands than the recursion follows."""
MOST_DEMANDS = 14
MOST_WORK = 3e9
ORDER = 128
"""Gauss-Legendre nodes per interval. Half as many give the estimate of the error."""
BOUND, POLICY = range(2)
"""The last axis of a table of costs: of the best policy that knows the labels, and of ours."""


@dataclass(frozen=True)
class Optimum:
    """No policy costs less than `bound`, and `table` costs `cost`, both to within `error`."""

    bound: float
    cost: float
    error: float
    table: Array


def _means(model: PoissonMultiEchelon) -> Floats:
    return model.rates.cells.reshape(model.retailers, model.steps, CELLS).sum(axis=2)


def _demands(model: PoissonMultiEchelon) -> Ints:
    """The most demands that are followed in each interval."""
    tails = pdtrc(np.arange(MOST_DEMANDS + 1), _means(model).sum(axis=0)[:, None])
    return np.maximum((tails > LEFT_OUT / model.steps).sum(axis=1), 1)


def _shape(model: PoissonMultiEchelon) -> tuple[int, ...]:
    return tuple(site.max_level + 1 for site in model.sites[1:])


def size(model: PoissonMultiEchelon) -> Size:
    """The memory of `optimise`, which is infinite where the recursion does not apply or is too slow."""
    warehouse, *retailers = model.sites
    if warehouse.lead != 1 or any(site.lead % 1 for site in retailers):
        return Size(
            np.inf,
            "the exact solver needs a warehouse lead time of one interval, and integer retailer lead times",
        )
    demands, stocks, positions = _demands(model), warehouse.max_level + 1, math.prod(_shape(model))
    if not model.steady_shares or demands.max() > MOST_DEMANDS or positions > 1000:
        return Size(
            np.inf,
            "the exact solver needs low demand, and retailers' demand shares that are constant per interval",
        )
    pairs = math.prod(width * (width + 1) / 2 for width in _shape(model))
    work = (pairs * stocks**2 / 2 * model.retailers ** (demands + 1.0)).sum()
    work += (positions**2 * stocks * 2 ** (demands + 1.0)).sum()
    states = positions * stocks * 2 ** int(demands.max() + 1)
    memory = 32 * states + 8 * positions**2 * stocks * (2 * stocks + label_count(demands.max()))
    return Size(memory if work <= MOST_WORK else np.inf, f"{count(states)} states")


def optimise(model: PoissonMultiEchelon, discount: float | None, resources: Resources) -> Optimum:
    """Solve a model whose `size` is finite."""
    demands, means, stocks = _demands(model), _means(model), model.sites[0].max_level + 1
    positions = np.array(list(np.ndindex(_shape(model))))
    fine, coarse = UnitCosts(model, discount, ORDER), UnitCosts(model, discount, ORDER // 2)
    table = np.zeros((model.steps, len(positions), stocks, stocks, 2), dtype=np.int16)
    later, slip = np.zeros((len(positions), stocks, 2 ** (demands[-1] + 1), 2)), np.zeros((2, model.steps))
    for step in reversed(range(model.steps)):
        resources.report(f"Backward recursion: {step + 1:,} intervals left")
        before = demands[step - 1] if step else 0
        old, new, storage = costs = fine.tables(step, before, demands[step])
        slip[:, step] = _slips(costs, coarse.tables(step, before, demands[step]))
        sequences, chances = _sequences(means[:, step], demands[step])
        by_rank, rest = _interval(positions, sequences, chances, old, new, storage, later)
        later = np.empty((len(positions), stocks, 2 ** (before + 1), 2))
        _choose(positions, old, storage[0], by_rank, rest, _due(before, stocks), later, table[step])

    units, demand = sum(site.max_level for site in model.sites), means.sum()
    # Quadrature enters where a unit is promised at a demand, or was ordered at one in the interval before.
    error = slip[0] @ means.sum(axis=0) + slip[1, 1:] @ means.sum(axis=0)[:-1]
    wait = model.supply_time + max(model.lead_time)
    worst = model.horizon * max(model.holding_cost) * units
    worst += wait * (max(model.backorder_cost) + model.warehouse_holding_cost) * (demand + demands.max() + 1)
    error += worst * pdtrc(demands, means.sum(axis=0)).sum()
    levels = np.concatenate([table[..., :1], positions.astype(np.int16)[table[..., 1]]], axis=-1)
    return Optimum(float(later[0, 0, 1, BOUND]), float(later[0, 0, 1, POLICY]), float(error), levels)


def _slips(fine: tuple[Floats, ...], coarse: tuple[Floats, ...]) -> tuple[float, float]:
    """How far two quadratures differ on a unit's cost: at a demand, and at an interval's start."""
    old, new, storage = (np.abs(one - other) for one, other in zip(fine, coarse, strict=True))
    return max(old.max(), new.max()) + storage.max(), old[:, :, 0].max()


def _sequences(means: Floats, most: int) -> tuple[Ints, Floats]:
    """`[sequence]`: the number of demands, then each one's retailer; and each sequence's chance."""
    sequences = np.array(
        [
            (demands, *each, *[len(means)] * (most - demands))
            for demands in range(most + 1)
            for each in product(range(len(means)), repeat=demands)
        ]
    )
    shares = np.append(means / max(means.sum(), 1e-300), 1)
    return sequences, poisson_pmf(means.sum(), most + 1)[sequences[:, 0]] * shares[sequences[:, 1:]].prod(1)


def _due(most: int, stocks: int) -> Ints:
    """`[code]`: the number of free units that are due, then their labels.

    After m demands a code has bit m set, and bit r - 1 if the r-th demand brought such a unit.
    """
    due = np.zeros((2 ** (most + 1), 1 + max(most, stocks)), dtype=np.int64)
    for demands in range(1, most + 1):
        bits = np.arange(2**demands)[:, None] >> np.arange(demands) & 1
        due[2**demands : 2 ** (demands + 1), 0] = bits.sum(axis=1)
        labels = np.argsort(-bits, axis=1, kind="stable") + label_count(demands - 1)
        due[2**demands : 2 ** (demands + 1), 1 : 1 + demands] = labels
    return due


@kernel
def _interval(
    positions: Ints,
    sequences: Ints,
    chances: Floats,
    old: Floats,
    new: Floats,
    storage: Floats,
    later: Floats,
) -> tuple[Floats, Floats]:
    """The expected costs once an interval's first orders are placed, by the retailers' `[levels, positions]`.

    Returns `[..., rank, label]`, that of each free unit, and `[..., level, units, kind]`, all the rest, by
    the warehouse's level and free units. `later[positions, on hand, code, kind]` is the cost to go.
    """
    states, retailers, stocks = len(positions), positions.shape[1], later.shape[1]
    by_rank = np.zeros((states, states, stocks, old.shape[3]))
    rest = np.zeros((states, states, stocks, stocks, 2))
    held, who = np.empty(retailers, np.int64), np.empty(sequences.shape[1], np.int64)
    when, bits = np.empty(who.size, np.int64), np.zeros(who.size + stocks, np.int64)
    stored = np.zeros(bits.size)
    for action in range(states):
        for state in range(action, states):
            level, lowest = positions[action], 0
            for retailer in range(retailers):
                lowest = min(lowest, positions[state, retailer] - level[retailer])
            for sequence in range(len(sequences) if lowest == 0 else 0):
                chance, demands, orders, after = chances[sequence], sequences[sequence, 0], 0, 0
                first = demands * (demands - 1) // 2
                for retailer in range(retailers):
                    held[retailer] = positions[state, retailer]
                for demand in range(1, demands + 1):
                    retailer = sequences[sequence, demand]
                    if held[retailer] > level[retailer]:
                        held[retailer] -= 1
                    else:
                        who[orders], when[orders] = retailer, demand
                        orders += 1
                for retailer in range(retailers):
                    after = after * (positions[-1, retailer] + 1) + held[retailer]
                for rank in range(min(orders, stocks)):
                    costs, sums = (
                        old[who[rank], level[who[rank]], first + when[rank]],
                        by_rank[action, state, rank],
                    )
                    for label in range(costs.size):
                        sums[label] += chance * costs[label]
                # The code and the storage of the units that replace the orders from each rank on.
                for rank in range(orders, orders + stocks):
                    bits[rank], stored[rank] = 1 << demands, 0.0
                for rank in range(orders - 1, -1, -1):
                    bits[rank] = bits[rank + 1] | 1 << (when[rank] - 1)
                    stored[rank] = stored[rank + 1] + storage[first + when[rank]]
                for floor in range(stocks):
                    promised = 0.0
                    for units in range(max(orders, stocks) - 1, floor - 1, -1):
                        if units < orders:
                            retailer = who[units]
                            promised += new[
                                retailer, level[retailer], first + when[units], when[units - floor]
                            ]
                        if units < stocks:
                            left, code = max(units - orders, 0), bits[max(units, orders) - floor]
                            for kind in range(2):
                                cost = promised + stored[units - floor] + later[after, left, code, kind]
                                rest[action, state, floor, units, kind] += chance * cost
    return by_rank, rest


@kernel
def _choose(
    positions: Ints,
    old: Floats,
    storage: float,
    by_rank: Floats,
    rest: Floats,
    due: Ints,
    values: Floats,
    table: Array,
) -> None:
    """Fill `values`, the `later` of the step before, and `table[positions, on hand, due]`.

    The table gets the warehouse's level and the retailers' row of `positions`. It takes the best action
    for the case that each demand of the last interval brought one of the units due.
    """
    states, retailers, stocks, fresh = len(positions), positions.shape[1], rest.shape[2], old.shape[3] - 1
    costs = np.zeros((states, positions.shape[1] * old.shape[1] + stocks, fresh + 1))
    others, floors = np.empty((states, stocks, 2)), np.zeros((states, stocks), np.int64)
    totals = np.empty(states)
    for state in range(states):
        # `costs[action, rank, label]` is for the free units; `others[action, free, kind]` for all else.
        for action in range(states):
            orders = after = 0
            for retailer in range(retailers):
                position, level = positions[state, retailer], positions[action, retailer]
                after = after * (positions[-1, retailer] + 1) + max(position, level)
                for unit in range(position + 1, level + 1):
                    for label in range(fresh + 1):
                        costs[action, orders, label] = old[retailer, unit, 0, label]
                    orders += 1
            for rank in range(stocks):
                for label in range(fresh + 1):
                    costs[action, orders + rank, label] = by_rank[action, after, rank, label]
            for free in range(stocks):
                others[action, free, BOUND] = others[action, free, POLICY] = np.inf
                for floor in range(stocks):
                    units, ordered = max(free - orders, floor), 0.0
                    for rank in range(free, orders + units):
                        ordered += storage + costs[action, rank, fresh]
                    for kind in range(2):
                        cost = ordered + rest[action, after, floor, units, kind]
                        if cost < others[action, free, kind]:
                            others[action, free, kind] = cost
                            if kind == POLICY:
                                floors[action, free] = floor
        for stock in range(stocks):
            # The codes with all bits set decide the table, and then every code is valued.
            for deciding in range(1, -1, -1):
                for code in range(1, len(due)):
                    coming = due[code, 0]
                    free = stock + coming
                    if free >= stocks or (deciding and code & (code + 1)):
                        continue
                    least, best = np.inf, 0
                    for action in range(states):
                        totals[action] = 0.0
                        for rank in range(free):
                            totals[action] += costs[
                                action, rank, 0 if rank < stock else due[code, 1 + rank - stock]
                            ]
                        if totals[action] + others[action, free, deciding] < least:
                            least, best = totals[action] + others[action, free, deciding], action
                    if deciding:
                        for more in range(coming, stocks):
                            table[state, stock, more, 0], table[state, stock, more, 1] = (
                                floors[best, free],
                                best,
                            )
                    else:
                        ours = table[state, stock, coming, 1]
                        values[state, stock, code, BOUND] = least
                        values[state, stock, code, POLICY] = totals[ours] + others[ours, free, POLICY]


class Table(Policy):
    """Looks the levels up by the step, the retailers' positions, and the warehouse's free units."""

    def __init__(self, model: PoissonMultiEchelon, table: Array) -> None:
        self.levels = table[:, 0, 0, 0].astype(np.int64)
        self._columns, self._shape, self._table = model.position_columns, _shape(model), table

    def act(self, observation: Floats, memory: Floats) -> Array:
        position, top = observation[:, self._columns].astype(np.int64), self._table.shape[2] - 1
        state = np.ravel_multi_index(tuple(position[:, 1:].T), self._shape, mode="clip")
        stock = np.clip(observation[:, self._columns[0] - 1].astype(np.int64), 0, top)
        due = np.clip(position[:, 0] - stock, 0, top)
        return self._table[step_of(observation, len(self._table)), state, stock, due].astype(np.int64)
