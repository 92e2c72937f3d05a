"""The Bellman backup of the lost-sales system, as kernels.

A *row* is one combination of open orders, numbered with the next arrival as its first digit. Its states,
one for each stock, begin at `first[row]`. `tables` holds, by quantity: the chance of that demand, of at
least that, and the period's reward with that stock.
"""

import numpy as np

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel

System = tuple[int, int, int, float]
"""The lead time, how many orders and demands there are, and the discount."""

LANES = 32
"""How many rows `backup_groups` works on at once."""


@kernel(inline="always")
def _action_value(
    values: Floats, first: Ints, system: System, tables: Floats, row: int, stock: int, order: int
) -> float:
    lead_time, base, demands, discount = system
    arriving, row = divmod(row * base + order, first.size - 1)
    if lead_time == 0:
        stock, arriving = stock + order, 0
    empty = first[row] + arriving
    future = tables[1, stock] * values[empty]
    # Unsigned indices spare Numba its test for negative ones.
    for demand in range(min(stock, demands)):
        future += tables[0, np.uint64(demand)] * values[np.uint64(empty + stock - demand)]
    return tables[2, stock] + discount * future


@kernel
def action_values(values: Floats, first: Ints, system: System, tables: Floats, pairs: Ints) -> Floats:
    """Q of each row, stock and order in `pairs`."""
    found = np.empty(len(pairs))
    for i in range(len(pairs)):
        found[i] = _action_value(values, first, system, tables, pairs[i, 0], pairs[i, 1], pairs[i, 2])
    return found


@kernel(fastmath={"reassoc", "contract"})
def backup_rows(
    row: int,
    start: int,
    stop: int,
    values: Floats,
    first: Ints,
    system: System,
    tables: Floats,
    improve: bool,
    orders: Array,
    updated: Floats,
) -> None:
    """Back up the states `start` to `stop`, under the best orders or, without `improve`, the given ones.

    `row` is that of the first of them.
    """
    for state in range(start, stop):
        while state >= first[row + 1]:
            row += 1
        stock, room = state - first[row], first[row + 1] - state
        least, most = (0, min(system[1], room) - 1) if improve else (orders[state], orders[state])
        best = -np.inf
        for order in range(least, most + 1):
            value = _action_value(values, first, system, tables, row, stock, order)
            if value - 1e-13 * abs(value) > best:  # Of orders that tie but for rounding, the smallest.
                orders[state] = order
            best = max(best, value)
        updated[state] = best


def group_count(rows: int, base: int) -> int:
    """How many groups `backup_groups` takes the rows in."""
    return -(-(rows // base) // LANES)


@kernel(fastmath={"contract"})
def backup_groups(
    start: int,
    stop: int,
    values: Floats,
    first: Ints,
    system: System,
    tables: Floats,
    step: float,
    updated: Floats,
) -> tuple[float, float]:
    """Move the values `step` of the way to their backup, and return its least and its greatest change.

    The same backup as `backup_rows`, from a lead time of 2, without the sum over demands. Let V be the
    next row's values, and F(a, s) the mean of V[a + max(s - demand, 0)] with `a` arriving and `s` in stock.
    Moving a unit from the arrival to the stock matters only if it sells, so

        F(a, s) = F(a + 1, s - 1) + P(demand >= s) (V[a] - V[a + 1]).

    `future` holds F by a + s as `a` falls. A lane is one combination of the orders after the next arrival.
    It is the last axis of each work array, so that all is vector work; NaN pads the shorter lanes.
    """
    _, base, demands, discount = system
    later, most = (first.size - 1) // base, first[1]
    future, best = np.empty(most * LANES), np.empty(base * most * LANES)
    drop, above = np.empty(LANES), np.empty(LANES)
    smallest, largest = np.inf, -np.inf
    for group in range(start, stop):
        head, lanes = group * LANES, np.uint64(min(LANES, later - group * LANES))
        length = np.diff(first[head : head + np.int64(lanes) + 1]).max()
        arrivals = min(base, length)
        best[: np.uint64(arrivals * length) * lanes] = -np.inf
        for order in range(arrivals):
            levels = length - order
            future[: np.uint64(levels) * lanes] = np.nan
            for lane in range(lanes):
                row = (head + np.int64(lane)) * base + order
                begin = np.uint64(first[row])
                for level in range(np.uint64(first[row + 1] - first[row])):
                    future[level * lanes + lane] = values[begin + level]
            for arriving in range(levels - 1, -1, -1):
                at = np.uint64(arriving) * lanes
                for lane in range(lanes):
                    drop[lane], above[lane] = future[at + lane] - above[lane], future[at + lane]
                for stock in range(1, min(levels - arriving, demands)):
                    sells, cell = tables[1, stock], at + np.uint64(stock) * lanes
                    for lane in range(lanes):
                        future[cell + lane] += sells * drop[lane]
                if arriving < arrivals:
                    into = np.uint64(arriving * length) * lanes
                    for place in range(np.uint64(levels - arriving) * lanes):
                        new, old = future[at + place], best[into + place]
                        # Adding 0 keeps the compiler from a masked store, which is slow on AMD.
                        best[into + place] = (new if new > old else old) + 0.0
        for arriving in range(arrivals):
            for lane in range(lanes):
                row = arriving * later + head + np.int64(lane)
                begin, into = np.uint64(first[row]), np.uint64(arriving * length) * lanes + lane
                for level in range(np.uint64(first[row + 1] - first[row])):
                    old = values[begin + level]
                    change = tables[2, level] + discount * best[into + level * lanes] - old
                    updated[begin + level] = old + step * change
                    smallest, largest = min(smallest, change), max(largest, change)
    return smallest, largest
