"""The kernels of one Bellman backup. No transition matrix is built: expectations go axis by axis.

Inner loops run along the stock axis of flat arrays. Their offsets are unsigned, since Numba's test for
a negative index would keep them from being vectorised.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from inv_envs.core.compile import kernel
from inv_envs.core.types import Array, Floats

MINIMISE, RECORD, FOLLOW = range(3)
"""A backup takes the best action; or also writes it to the table of choices; or reads it from there."""
TIE = 1e-12
"""Action values this close, relative to their size, tie. The lowest code wins."""
FAST = {"contract", "nnan", "nsz"}
"""Allows fused multiply-adds and vector minima, but no reordering of sums."""


class Problem(NamedTuple):
    """A model as the kernels read it. Costs are positive."""

    demand: Floats  # Discounted probabilities, largest demand first, padded to a multiple of four.
    fees: Floats  # Divided by the discount, as they are added before the demand's weights.
    stock_costs: Floats
    levels: int
    max_order: int
    last_rate: float
    mean_yield: float
    binomial: bool


@kernel(fastmath=FAST)
def thin(first: int, last: int, values: Floats, inner: int, untracked: int, survivors: Floats) -> None:
    """Replace `values[outer, code, inner]` by their expectation over one period's risk to tracked orders.

    Works in place, from the largest order down, on the flat pairs (outer, chunk of inner) in a range.
    """
    largest, chunks = survivors.shape[0] - 1, chunks_of(inner)
    for item in range(first, last):
        begin = item % chunks * inner // chunks
        count = uint64((item % chunks + 1) * inner // chunks - begin)
        empty = item // chunks * (1 + untracked + largest) * inner + begin
        for before in range(largest, 0, -1):
            to = uint64(empty + (untracked + before) * inner)
            kept, lost = survivors[before, before], survivors[before, 0]
            for i in range(count):
                values[to + i] = kept * values[to + i] + lost * values[uint64(empty) + i]
            for after in range(1, before):
                chance, at = survivors[before, after], uint64(empty + (untracked + after) * inner)
                if chance > 0:
                    for i in range(count):
                        values[to + i] += chance * values[at + i]


@kernel
def chunks_of(inner: int) -> int:
    """Into how many pieces `thin` cuts its inner axis, so that all codes of a piece stay in the cache."""
    return (inner + 1023) // 1024


@kernel(fastmath=FAST, inline="always")
def _add_unit(rows: Floats, rate: float) -> None:
    """Pascal's rule: the expectation over one more unit that arrives with probability `rate`."""
    for i in range(uint64(rows.size - 1)):
        rows[i] = (1 - rate) * rows[i] + rate * rows[i + uint64(1)]


@kernel(fastmath=FAST, inline="always")
def _average_over_demand(padded: Floats, demand: Floats, out: Floats) -> None:
    out[:] = 0.0
    for tap in range(0, demand.size, 4):
        a, b, c, d = demand[tap], demand[tap + 1], demand[tap + 2], demand[tap + 3]
        at = uint64(tap)
        for i in range(uint64(out.size)):
            j = at + i
            out[i] += (
                a * padded[j]
                + b * padded[j + uint64(1)]
                + c * padded[j + uint64(2)]
                + d * padded[j + uint64(3)]
            )


@kernel(fastmath=FAST)
def back_up(
    first: int,
    last: int,
    problem: Problem,
    future: Floats,
    values: Floats,
    choices: Array,
    mode: int,
    step: float,
) -> tuple[float, float]:
    """Move `values[arriving, next, rest, level]` a `step` towards their backup, for a range of `rest`.

    `future[next, rest, action, level]` holds next period's values, thinned. Returns the smallest and the
    largest difference between a backup and the old value.
    """
    demand, fees, stock_costs, levels, max_order, last_rate, mean_yield, binomial = problem
    untracked, actions, width = values.shape[0] - 1, future.shape[2], future.shape[3]
    below = demand.size - 1
    stride = below + levels + max_order
    source, table = future.reshape(-1), values.reshape(-1)
    arrived = np.zeros(actions * width)
    padded, after = np.zeros(actions * stride + below), np.zeros(actions * stride)
    best, lowest, highest = np.zeros(width), np.full(width, np.inf), np.full(width, -np.inf)
    for rest in range(first, last):
        for code in range(values.shape[1]):
            # The next order, if tracked, meets its last risk and joins the stock.
            units = max(code - untracked, 0)
            block = ((0 if units else code) * future.shape[1] + rest) * actions * width
            rows, shift = source, units
            if binomial and units:
                if units == 1:
                    for i in range(uint64(arrived.size)):
                        arrived[i] = source[uint64(block) + i]
                _add_unit(arrived, last_rate)
                rows, block, shift = arrived, 0, 0
            for action in range(actions):
                at, to, fee = uint64(block + action * width), uint64(action * stride + below), fees[action]
                far = at + uint64(shift)
                for i in range(uint64(levels)):
                    padded[to + i] = fee + rows[at + i] + last_rate * (rows[far + i] - rows[at + i])
                # The env clips the stock, so the edge values repeat.
                bottom, top = padded[to], padded[to + uint64(levels - 1)]
                for i in range(uint64(below)):
                    padded[uint64(action * stride) + i] = bottom
                for i in range(uint64(max_order)):
                    padded[to + uint64(levels) + i] = top
            _average_over_demand(padded, demand, after)

            # `after[action, level]` now values the stock after this period's arrival, before its demand.
            for arriving in range(untracked + 1):
                count, reach = uint64(levels if arriving else width), uint64(0 if binomial else arriving)
                if binomial and arriving:
                    _add_unit(after, mean_yield)
                if mode == FOLLOW:
                    for i in range(count):
                        j = uint64(choices[arriving, code, rest, i] * stride) + i
                        best[i] = after[j] + mean_yield * (after[j + reach] - after[j])
                else:
                    best[:] = np.inf
                    for action in range(actions):
                        at = uint64(action * stride)
                        for i in range(count):
                            j = at + i
                            best[i] = min(best[i], after[j] + mean_yield * (after[j + reach] - after[j]))
                if mode == RECORD:
                    for action in range(actions - 1, -1, -1):
                        for i in range(count):
                            j = uint64(action * stride) + i
                            if after[j] + mean_yield * (after[j + reach] - after[j]) <= best[i] + TIE * abs(
                                best[i]
                            ):
                                choices[arriving, code, rest, i] = action
                row = uint64(((arriving * values.shape[1] + code) * values.shape[2] + rest) * width)
                for i in range(count):
                    change = stock_costs[arriving, i] + best[i] - table[row + i]
                    table[row + i] += step * change
                    lowest[i], highest[i] = min(lowest[i], change), max(highest[i], change)
    smallest, largest = lowest[0], highest[0]
    for level in range(width):
        smallest, largest = min(smallest, lowest[level]), max(largest, highest[level])
    return smallest, largest
