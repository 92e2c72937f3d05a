"""Local search over whole numbers, such as the levels of an ordering rule."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from inv_envs.agents.core import progress
from inv_envs.errors import ParameterError

__all__ = ["hill_climb", "leap_on"]


def hill_climb(
    value: Callable[[tuple[int, ...]], float],
    start: Sequence[int],
    bounds: Sequence[tuple[float, float]] | None = None,
    *,
    steepest: bool = True,
) -> tuple[int, ...]:
    """Climb from `start` to a point whose value no neighbour exceeds: a local maximum.

    Neighbours differ by at most one in every coordinate, so `n` free coordinates give `3**n - 1` of them.
    Diagonal moves follow the ridges that levels and caps form together.

    Args:
        value: What to maximise. It is asked once per point, so a simulation should use one seed for all.
        start: The first point.
        bounds: Each coordinate's lowest and highest value; equal ones fix it. By default there are none.
        steepest: Move to the best neighbour; otherwise to the first better one. Lower ones are tried first.
    """
    point = tuple(start)
    limits = [(-math.inf, math.inf)] * len(point) if bounds is None else list(bounds)
    if len(limits) != len(point) or not all(a <= x <= b for x, (a, b) in zip(point, limits, strict=True)):
        raise ParameterError(
            f"start {point} must lie within its bounds, one pair per parameter; got {limits}."
        )

    @functools.cache
    def height(at: tuple[int, ...]) -> float:
        progress.report(f"Tuning: trying {at}")
        if math.isnan(result := value(at)):
            raise ParameterError(f"The value at {at} is not a number.")
        return result

    while True:
        axes = [
            [y for y in (x, x - 1, x + 1) if a <= y <= b] for x, (a, b) in zip(point, limits, strict=True)
        ]
        neighbours = itertools.islice(itertools.product(*axes), 1, None)
        better = (near for near in neighbours if height(point) < height(near))
        chosen = max(better, key=height, default=None) if steepest else next(better, None)
        if chosen is None:
            return point
        point = chosen


def leap_on(
    value: Callable[[tuple[int, ...]], float],
    peak: Sequence[int],
    bounds: Sequence[tuple[float, float]],
    *,
    steepest: bool = True,
) -> tuple[int, ...]:
    """From a local maximum of `hill_climb`, leap to a higher point and climb on, for as long as one is found.

    Leaps go along each axis and along the diagonals of each pair of axes. Their lengths are 2, 3, 4, 6, 8,
    12, ..., up to the largest coordinate that they change. They cross valleys such as that of an (s, S) rule
    between ordering every second period and every third.
    """
    point, height = tuple(peak), functools.cache(value)
    while True:
        inside = (
            far for far in _leaps(point) if all(a <= x <= b for x, (a, b) in zip(far, bounds, strict=True))
        )
        best = max(inside, key=height, default=point)
        if height(best) <= height(point):
            return point
        point = hill_climb(height, best, bounds, steepest=steepest)


def _leaps(point: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    axes = range(len(point))
    for moved in [*itertools.combinations(axes, 1), *itertools.combinations(axes, 2)]:
        reach = max(4, *(abs(point[axis]) for axis in moved))
        lengths = [each << doubled for doubled in range(reach.bit_length()) for each in (2, 3)]
        for signs in itertools.product((-1, 1), repeat=len(moved)):
            direction = dict(zip(moved, signs, strict=True))
            for length in (each for each in lengths if each <= reach):
                progress.report(f"Tuning: looking beyond {point}")
                yield tuple(x + length * direction.get(axis, 0) for axis, x in enumerate(point))
