"""The kernels of one Bellman backup. No transition matrix is built: expectations go axis by axis.

Inner loops run along the stock axis of flat arrays, whole vectors at a time. Rows are padded to allow
that; what the padding holds never reaches a state.

A block is the states that share all open orders but the arriving one. They lead to the same rows of
next period's values, one per action. Blocks are numbered `rest * codes + next`; see `Layout`.

Each kernel, `range` with a step, `min` and `max` adds to the first solve's compiling, so they are few.
"""

from typing import Any, NamedTuple

import numpy as np

from inv_envs.agents.random_yield.exact.simd import (
    SIMD_WIDTH,
    add,
    aligned_zeros,
    blend,
    if_less,
    load,
    maximum,
    minimum,
    multiply,
    repeat,
    store,
    subtract,
    whole_vectors,
)
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT, NO_WRAPPERS

MINIMISE, RECORD, FOLLOW = range(3)
"""A backup takes the best action; or also writes it to the table of choices; or reads it from there."""
ZERO: Any = np.int64(0)
"""A counter that starts at a plain 0 makes Numba compile what it calls twice: for 0, and for any integer."""
OUTER = {"error_model": "numpy", **NO_REFCOUNT}
INNER = {"forceinline": True, **OUTER, **NO_WRAPPERS}
"""For the parts that run once per block: no reference counting, and no entry from Python."""


class Problem(NamedTuple):
    """A model as the kernels read it; see `Layout`. Costs are positive."""

    demand: Floats  # Discounted probabilities, largest demand first.
    fees: Floats  # Divided by the discount, as they are added before the demand's weights.
    stock_costs: Floats  # Flat.
    shape: tuple[int, int, int, int]
    levels: int
    max_order: int
    last_rate: float
    mean_yield: float


class Scratch(NamedTuple):
    """One thread's working rows, all flat."""

    ahead: Floats  # For each action, its fee and next period's value by the opening stock.
    closing: Floats  # For each action, the same by this period's closing stock, before it is clipped.
    opening: Floats  # Its expectation, by the stock after this period's arrival and before its demand.
    row: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Scratch":
        width, actions = problem.shape[3], problem.fees.size
        stride = width + problem.max_order + problem.demand.size + 3 * SIMD_WIDTH
        ahead, closing, opening = aligned_zeros((3, actions * whole_vectors(stride)))
        return cls(ahead, closing, opening, np.zeros(2 * width))


@kernel(**INNER)
def _contested(ahead: Floats, row: Floats, untracked: int, actions: int, count: int) -> tuple[int, int]:
    """The first and last of next period's levels between which a partial order can be best.

    An order is partial unless it is empty or as large as can be. Above these levels, no order beats ordering
    nothing. Below them, none beats the largest order of its kind, tracked or not. An expectation over levels
    that all lie on one side keeps that ranking.
    """
    width, i = row.size >> 1, ZERO
    while i < width:
        least = partial = over_largest = repeat(np.inf)
        action = 1
        while action < actions:
            value = load(ahead, action * width + i)
            if (action == untracked) | (action == actions - 1):
                over_largest = minimum(over_largest, subtract(partial, value))
                least, partial = minimum(least, partial), repeat(np.inf)
            else:
                partial = minimum(partial, value)
            action += 1
        store(row, i, subtract(least, load(ahead, i)))
        store(row, width + i, over_largest)
        i += SIMD_WIDTH
    low, high = 0, count - 1
    while (low < count) & (row[width + low - (low == count)] >= 0):
        low += 1
    while (high >= 0) & (row[high] >= 0):
        high -= 1
    return low, high


@kernel(**INNER)
def _value_actions(problem: Problem, scratch: Scratch, units: int, low: int, high: int) -> None:
    """Fill `scratch.opening`; for partial orders, only the levels from `low` up to `high`.

    `units` is the size of the next order if it is tracked: it meets its last risk and joins the stock.
    """
    ahead, closing, opening, _ = scratch
    untracked, width, levels, demand = problem.shape[0] - 1, problem.shape[3], problem.levels, problem.demand
    actions, below, rate = problem.fees.size, demand.size - 1, problem.last_rate
    stride, weight = closing.size // actions, repeat(rate)
    # Two passes, since a load that straddles two recent stores has to wait for them.
    for action in range(actions):
        whole = (action == 0) | (action == untracked) | (action == actions - 1)
        start, stop = (0, levels + problem.max_order) if whole else (low, high)
        at, to = action * width, action * stride + below
        i = start - below
        while i < 0:  # The env clips the stock, so the edge values repeat.
            store(closing, to + i, repeat((1 - rate) * ahead[at] + rate * ahead[at + units]))
            i += SIMD_WIDTH
        i = ((start - below) & -SIMD_WIDTH) * (start > below)
        while (i < stop) & (i < levels):
            store(closing, to + i, blend(ahead, at + i, units, weight))
            i += SIMD_WIDTH
        i, at = levels, at + levels - 1
        while i < stop:
            store(closing, to + i, repeat((1 - rate) * ahead[at] + rate * ahead[at + units]))
            i += SIMD_WIDTH
    for action in range(actions):
        whole = (action == 0) | (action == untracked) | (action == actions - 1)
        start, stop = (0, levels + problem.max_order) if whole else (low, high)
        i = action * stride + start
        while i < action * stride + stop:
            near = far = repeat(0.0)
            for tap in range(demand.size):
                chance = repeat(demand[np.uint64(tap)])
                near = add(near, multiply(chance, load(closing, i + tap)))
                far = add(far, multiply(chance, load(closing, i + tap + SIMD_WIDTH)))
            store(opening, i, near)
            store(opening, i + SIMD_WIDTH, far)
            i += 2 * SIMD_WIDTH


@kernel(**INNER)
def _add_unit(rows: Floats, start: int, stop: int, rate: float) -> None:
    """Pascal's rule: one more unit, which survives at `rate`, joins an expectation over a binomial order."""
    while start < stop:
        store(rows, start, blend(rows, start, 1, repeat(rate)))
        start += SIMD_WIDTH


@kernel(**INNER)
def _least(
    opening: Floats, i: int, reach: int, rate: float, stride: int, untracked: int, actions: int, partial: bool
) -> Any:
    """The best action's value at a vector of levels, where an order of `reach` units arrives or not."""
    weight, at, end = repeat(rate), i + stride, i + (actions - 1) * stride
    least = minimum(blend(opening, i, reach, weight), blend(opening, end, reach, weight))
    if not partial:
        return minimum(least, blend(opening, i + untracked * stride, reach, weight))
    other = least
    while at < end:
        least = minimum(least, blend(opening, at, reach, weight))
        other = minimum(other, blend(opening, at + stride, reach, weight))
        at += 2 * stride
    return minimum(least, other)


@kernel(**INNER)
def _record(
    opening: Floats,
    row: Floats,
    i: int,
    reach: int,
    rate: float,
    stride: int,
    untracked: int,
    actions: int,
    partial: bool,
) -> Any:
    """As `_least`, and put the lowest best codes into `row`."""
    least, best = blend(opening, i, reach, repeat(rate)), repeat(0.0)
    for action in range(1, actions):
        if partial | (action == untracked) | (action == actions - 1):
            value = blend(opening, action * stride + i, reach, repeat(rate))
            least, best = minimum(value, least), if_less(value, least, repeat(float(action)), best)
    store(row, 0, best)
    return least


@kernel(**OUTER)
def back_up(
    first: int,
    last: int,
    problem: Problem,
    scratch: Scratch,
    future: Array,
    out: Floats,
    origin: int,
    span: int,
    choices: Array | None,
    runs: Ints | None,
    binomial: bool | None,
) -> None:
    """Back up a range of blocks into `out[arriving, next, rest, level]`.

    `out` holds `span` values of `rest`, from `origin` on, and the blocks count from there.
    `future[next, rest, action, level]` holds next period's values, thinned. The best actions go into
    `choices`, if given. With `runs` too, the actions are read from there. `runs[row]` has the level at which
    a row's first run of one action ends and that at which its last begins, if those are not partial.
    `binomial` is True or None. The code for an argument that is None is not compiled.
    """
    arrivals, codes, rests, width = problem.shape
    levels, max_order, fees, rate = problem.levels, problem.max_order, problem.fees, problem.mean_yield
    ahead, _, opening, row = scratch
    actions, untracked, weight = fees.size, arrivals - 1, repeat(rate)
    tracked, stride, low, high = actions - arrivals, opening.size // actions, 0, 0
    for block in range(first, last):
        rest = block // codes
        code = block - rest * codes
        units = (code - untracked) * (code > untracked)
        if (units <= 1) | (block == first):  # All tracked codes lead to the same rows.
            source = (code * (units == 0) * rests + origin + rest) * actions * width
            for action in range(actions):
                fee, i = repeat(fees[action]), action * width
                while i < (action + 1) * width:
                    store(ahead, i, add(fee, load(future, source + i)))
                    i += SIMD_WIDTH
            if runs is None:
                reached = levels + tracked * ((code == 0) | (units > 0))
                low, high = _contested(ahead, row, untracked, actions, reached)
        # Partial orders matter only at this period's levels from `bottom`, less the arrival, to `top`.
        bottom, top = low - units, high + problem.demand.size - 1 if high < levels - 1 else width
        furthest = max_order * (untracked > 0)
        start = bottom - furthest
        if runs is not None:
            start, top = width, -1
            for arriving in range(arrivals):
                at = (arriving * codes + code) * rests + origin + rest
                start, top = min(start, runs[at, 0]), max(top, runs[at, 1] - 1)
        start = (start & -SIMD_WIDTH) * (start > 0)
        stop = ((top + SIMD_WIDTH) & -SIMD_WIDTH) + furthest
        stop = stop if stop < levels + max_order else levels + max_order
        if binomial is not None and units:
            _add_unit(ahead, ZERO, actions * width, problem.last_rate)
            units = ZERO
        _value_actions(problem, scratch, units, start, stop)

        for arriving in range(arrivals):
            reach = size = arriving if arriving < untracked else furthest
            if binomial is not None and arriving:
                reach = ZERO
                for action in range(actions):
                    whole = (action == 0) | (action == untracked) | (action == actions - 1)
                    begin, end = (0, levels + max_order) if whole else (start, stop)
                    _add_unit(opening, action * stride + begin, action * stride + end, rate)
            to = ((arriving * codes + code) * span + rest) * width
            at = (arriving * codes + code) * rests + origin + rest
            i, count = ZERO, levels + tracked * (arriving == 0)
            while i < count:
                contested = (bottom - size < i + SIMD_WIDTH) & (i <= top)
                if choices is None:
                    least = _least(opening, i, reach, rate, stride, untracked, actions, contested)
                elif runs is None:
                    least = _record(opening, row, i, reach, rate, stride, untracked, actions, contested)
                    for j in range(SIMD_WIDTH):
                        choices[at * width + i + j] = row[j]
                elif (i + SIMD_WIDTH <= runs[at, 0]) | (i >= runs[at, 1]):
                    least = blend(opening, choices[at * width + i] * stride + i, reach, weight)
                else:
                    for j in range(SIMD_WIDTH):
                        near = np.uint64(choices[np.uint64(at * width + i + j)] * stride + i + j)
                        row[j] = (1 - rate) * opening[near] + rate * opening[near + np.uint64(reach)]
                    least = load(row, ZERO)
                store(out, to + i, add(load(problem.stock_costs, arriving * width + i), least))
                i += SIMD_WIDTH


@kernel(**OUTER)
def thin(
    first: int, last: int, values: Floats, rows: int, width: int, untracked: int, survivors: Floats
) -> None:
    """Replace `values[outer, code, row, level]` by the expectation over a period's risk to tracked orders.

    Covers a range of `outer * rows + row`. An order only shrinks, so the largest is replaced first.
    """
    sizes, stride = len(survivors), rows * width
    whole = survivors[sizes - 1, 0] == survivors[1, 0]  # An order is lost as a whole, whatever its size.
    while first < last:
        outer, size = first // rows, sizes - 1
        empty = (outer * (untracked + sizes - 1) * rows + first) * width
        while size > 0:
            own, i = empty + (untracked + size) * stride, ZERO
            lost, kept = repeat(survivors[size, 0]), repeat(survivors[size, size])
            while i < width:
                total = add(multiply(lost, load(values, empty + i)), multiply(kept, load(values, own + i)))
                left = size if whole else 1
                while left < size:
                    smaller = load(values, empty + (untracked + left) * stride + i)
                    total = add(total, multiply(repeat(survivors[size, left]), smaller))
                    left += 1
                store(values, own + i, total)
                i += SIMD_WIDTH
            size -= 1
        first += 1


@kernel(**OUTER)
def settle(
    first: int,
    last: int,
    out: Floats,
    future: Array,
    padding: Floats,
    extremes: Floats,
    plain: int,
    span: int,
    rests: int,
    origin: int,
    gain: float,
    kept: float,
    step: float,
) -> None:
    """Move a range of the rows of `out`, less `gain`, a `step` of the way into their places in `future`.

    Their oldest order in `rest` survives at the rate `kept`, and otherwise leaves the rows that begin at 0.
    `extremes` gets a vector each of the smallest changes, the largest changes and the largest squares.
    `padding` is 0 at a row's levels and NaN after them, which comparisons pass over. Its first half is for
    the first `plain` rows, in which nothing arrives.
    """
    width, share = padding.size >> 1, repeat(1 - step)
    own, lost = repeat(kept * step), repeat((1 - kept) * step)
    low, high, size, shift = repeat(np.inf), repeat(-np.inf), repeat(0.0), repeat(gain)
    while first < last:
        empty = (first // span * rests + first % span) * width
        to, mask, i = empty + origin * width, width * (first >= plain), ZERO
        while i < width:
            old, new = load(future, to + i), multiply(own, subtract(load(out, first * width + i), shift))
            if kept < 1:
                new = add(new, multiply(lost, load(future, empty + i)))
            store(future, to + i, add(new, multiply(share, old)))
            new = add(load(future, to + i), load(padding, mask + i))
            change = subtract(new, old)
            low, high, size = minimum(change, low), maximum(change, high), maximum(multiply(new, new), size)
            i += SIMD_WIDTH
        first += 1
    store(extremes, ZERO, low)
    store(extremes, SIMD_WIDTH, high)
    store(extremes, 2 * SIMD_WIDTH, size)
