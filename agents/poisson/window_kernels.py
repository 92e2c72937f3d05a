"""The compiled problem of one window of `windows`, for two retailers.

A window has *parts*, cut at the reviews. Tables have axes for both retailers' positions, then for the
units that the warehouse can still promise in time. With none left, each retailer stands alone.
"""

import math

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT, NO_WRAPPERS

NEVER = 1e30
MOST_DEMANDS = 64
_FAST = {"fastmath": {"nnan", "ninf", "nsz", "contract"}, "error_model": "numpy"}
_INNER = {**NO_WRAPPERS, **NO_REFCOUNT, **_FAST}


@kernel(**_INNER)
def _alone(means: Floats, tolerance: float, alone: Floats, lone: Floats, chances: Floats) -> int:
    """Take `alone[retailer, position + 1]` back over a part, and return the most demands that count.

    `chances[n]` becomes the chance of n demands, and `lone[n]` the table before so many.
    """
    mean, most = means[0] + means[1], 0
    chances[0] = math.exp(-mean)
    left = 1 - chances[0]
    while left > tolerance and most < MOST_DEMANDS - 1:
        most += 1
        chances[most] = chances[most - 1] * mean / most
        left -= chances[most]
    chances[most] += left
    for retailer in range(2):
        for place in range(alone.shape[1]):
            lone[0, retailer, place] = alone[retailer, place]
            alone[retailer, place] *= chances[0]
        for demands in range(1, most + 1):
            fewer, share = lone[demands - 1, retailer], means[retailer] / mean
            for place in range(fewer.size):
                step = fewer[place - 1] - fewer[place] if place else fewer[0] - fewer[1]
                lone[demands, retailer, place] = fewer[place] + share * step
                alone[retailer, place] += chances[demands] * lone[demands, retailer, place]
    return most


@kernel(**_INNER)
def _drift(
    later: Floats,
    level: int,
    other: int,
    share: float,
    chances: Floats,
    lone: Floats,
    term: Floats,
    values: Floats,
) -> None:
    """Fill `values` with the mean of `later` after a part's demands under two levels, by uniformisation."""
    width, units, spare = len(later), later.shape[2], term[-1, 0]
    for demands in range(chances.size):
        chance = chances[demands]
        for one in range(width - 1, level - 1, -1):
            for two in range(width - 1, other - 1, -1):
                row, total = term[one, two], values[one, two]
                if not demands:
                    for free in range(units):
                        row[free], total[free] = later[one, two, free], chance * later[one, two, free]
                    continue
                left = term[one - 1, two, 1:] if one > level else row[:-1]
                right = term[one, two - 1, 1:] if two > other else row[:-1]
                rest = spare[1:]
                for free in range(rest.size):
                    rest[free] = share * left[free] + (1 - share) * right[free]
                spare[0] = lone[demands, 0, one + 1] + lone[demands, 1, two + 1]
                for free in range(units):
                    row[free] = spare[free]
                    total[free] += chance * spare[free]


@kernel(**_FAST)
def solve_window(
    ending: Floats,
    means: Floats,
    prices: Floats,
    tolerance: float,
    least: Floats,
    starts: Ints,
    choices: Ints,
) -> None:
    """Fill `least[position]`, a window's least cost for each position of the system at its start.

    Args:
        ending: `[retailer, position + 1]`, the cost at the end by what has been shipped, from -1 up.
        means: `[part, retailer]`, the mean demand.
        prices: `[part, retailer, level]`.
        tolerance: The chance of the demands that a part leaves out.
        least: The result.
        starts: `[position]` gets both first levels, then both first positions.
        choices: `[part, one, two, free]` gets the later levels, as one number.
    """
    width, units = prices.shape[2], least.size
    later, earlier = np.empty((width, width, units)), np.empty((width, width, units))
    values, term = np.empty((width, width, units)), np.empty((width + 1, width, units))
    alone, lone, chances = (
        np.empty((2, width + 1)),
        np.empty((MOST_DEMANDS, 2, width + 1)),
        np.empty(MOST_DEMANDS),
    )
    for one in range(width + 1):
        alone[0, one], alone[1, one] = ending[0, one], ending[1, one]
    for one in range(width):
        for two in range(width):
            for free in range(units):
                later[one, two, free], least[free] = ending[0, one + 1] + ending[1, two + 1], NEVER
    for part in range(len(means) - 1, -1, -1):
        most = _alone(means[part], tolerance, alone, lone, chances)
        share = means[part, 0] / max(means[part, 0] + means[part, 1], 1e-300)
        for action in range(width * width):
            level, other = action // width, action % width
            _drift(later, level, other, share, chances[: most + 1], lone, term, values)
            price = prices[part, 0, level] + prices[part, 1, other]
            for one in range(width):
                for two in range(width):
                    first, second = max(level - one, 0), max(other - two, 0)
                    for free in range(units if part else 0):
                        if free >= first + second:
                            cost = values[one + first, two + second, free - first - second]
                        else:  # The first retailer orders first.
                            cost = (
                                alone[0, one + min(free, first) + 1]
                                + alone[1, two + max(free - first, 0) + 1]
                            )
                        if not action or price + cost < earlier[one, two, free]:
                            earlier[one, two, free], choices[part, one, two, free] = price + cost, action
                    for position in range(one + two, 0 if part or first or second else units):
                        cost = price + values[one, two, position - one - two]
                        if cost < least[position]:
                            least[position] = cost
                            starts[position, 0], starts[position, 1] = level, other
                            starts[position, 2], starts[position, 3] = one, two
        later, earlier = earlier, later
        for retailer in range(2):  # Without units, the cheapest level is the best.
            cheapest = NEVER
            for level in range(width):
                cheapest = min(cheapest, prices[part, retailer, level])
            for place in range(width + 1):
                alone[retailer, place] += cheapest


@kernel(**NO_REFCOUNT, **_FAST)
def count_choices(
    means: Floats, starts: Ints, choices: Ints, positions: Ints, noise: Floats, counts: Floats
) -> None:
    """Simulate a solved window from each of the `positions`, and add what it picks to `counts`.

    `counts` is shaped like the prices. `noise[path, part, demand]` is the mean demand that has passed by
    then, and a uniform number.
    """
    width = counts.shape[2]
    for path in range(positions.size):
        start = starts[positions[path]]
        level, other, one, two = start[0], start[1], start[2], start[3]
        free = positions[path] - one - two
        for part in range(len(means)):
            if part:
                level, other = choices[part, one, two, free] // width, choices[part, one, two, free] % width
                first = min(max(level - one, 0), free)
                second = min(max(other - two, 0), free - first)
                one, two, free = one + first, two + second, free - first - second
            counts[part, 0, level] += 1
            counts[part, 1, other] += 1
            mean = means[part, 0] + means[part, 1]
            for demand in range(noise.shape[2]):
                if noise[path, part, demand, 0] >= mean:
                    break
                own = noise[path, part, demand, 1] * mean < means[part, 0]
                if own and one > level:
                    one -= 1
                elif not own and two > other:
                    two -= 1
                else:
                    free = max(free - 1, 0)
