"""Value iteration with proven bounds, for the long-run average and the discounted criterion."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inv_envs.agents.core.bounds import SCALE_ADVICE, PrecisionError, are_exact
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.threads import in_parallel
from inv_envs.arrays import Floats

__all__ = ["TOLERANCE", "Bracket", "NoConvergenceError", "Sweep", "converge", "value_iteration"]

TOLERANCE = 1e-7
"""The width of the bounds, relative to the value, at which iteration stops."""
MAX_SWEEPS = 100_000
STILL_SWEEPS = 200
"""Bounds that rounding may explain, and that have not narrowed in this many sweeps, are final."""
_EPSILON = float(np.finfo(float).eps)
DAMPED_STEP = 0.7
"""A periodic chain makes plain iteration cycle; this shorter step breaks that and moves no fixed point."""


class NoConvergenceError(PrecisionError, RuntimeError):
    """The bounds never closed. Programs that catch `RuntimeError` for this still do."""


@dataclass(frozen=True)
class Bracket:
    """Bounds from the smallest and the largest change that one Bellman backup made to any state.

    Undiscounted, they hold the optimal average (Odoni). Discounted, they hold the distance from each
    backed-up value to the optimal one (MacQueen). Both also hold for the greedy policy's own value.
    """

    lower: float
    upper: float

    @classmethod
    def of(cls, smallest_change: float, largest_change: float, discount: float | None) -> "Bracket":
        """The bounds that a backup's extreme changes prove."""
        weight = 1.0 if discount is None else discount / (1 - discount)
        return cls(float(weight * smallest_change), float(weight * largest_change))

    @property
    def middle(self) -> float:
        """The point with the least possible error."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> float:
        """The distance between the bounds."""
        return self.upper - self.lower


class Sweep(NamedTuple):
    """What one Bellman backup of all states did.

    Attributes:
        smallest_change: The least that a full step adds to any state's value.
        largest_change: The most.
        start_value: The start state's new value.
        rounding: How far apart floating-point error alone may keep the bounds.
        noise: The same at its worst, which ends the iteration only once the bounds stand still.
    """

    smallest_change: float
    largest_change: float
    start_value: float
    rounding: float = 0.0
    noise: float = 0.0


def converge(
    sweep: Callable[[float], Sweep],
    discount: float | None,
    resources: Resources,
    tolerance: float = TOLERANCE,
    *,
    least_value: float | None = None,
    stalled: Callable[[list[float], bool], bool] = lambda widths, damped: widths[-1] > 0.95 * widths[-2],
    patience: int | None = None,
    advice: str = "",
) -> Bracket | None:
    """Value iteration on a table that the caller keeps: sweep until the bounds close, and return them.

    Args:
        sweep: Moves every value the given share of the way to its backup.
        discount: None for the long-run average.
        resources: Shows the progress.
        tolerance: The width of the bounds, relative to the value, at which to stop.
        least_value: The tolerance is relative to this where the value is nearer to 0, but bounds that are
            not yet exact go on for as long as they narrow. By default a small share of the first backup's
            largest change, so that tiny costs are solved as precisely as usual ones.
        stalled: Whether to damp the next step, from the bounds' widths so far and whether the last was.
        patience: Return None if the bounds stand still for this many sweeps, as with several steady states.
        advice: What to tell the user if the bounds never close.
    """
    widths, damped, narrowest, narrowed_at = [np.inf], False, np.inf, 0
    for number in range(1, MAX_SWEEPS):
        smallest, largest, start_value, rounding, noise = sweep(DAMPED_STEP if damped else 1.0)
        bracket = Bracket.of(smallest, largest, discount)
        resources.report(f"Value iteration, sweep {number}: bounds {bracket.width:.3g} apart")
        if not np.isfinite(bracket.width):
            raise PrecisionError(f"Value iteration overflowed. {SCALE_ADVICE}")
        level = 0.0 if discount is None else start_value
        size = abs(level + bracket.middle)
        if least_value is None:  # The cap keeps one huge cost from loosening the tolerance.
            least_value = min(1e-5 * max(abs(smallest), abs(largest)), 1e-3)
        wanted = tolerance * max(size, least_value)
        if bracket.width <= tolerance * size:
            return bracket
        if bracket.width < narrowest:
            narrowest, narrowed_at = bracket.width, number
        still = number - narrowed_at >= STILL_SWEEPS
        if bracket.width <= wanted + rounding:
            # A huge cost inflates both allowances, so neither alone is a reason to stop.
            if still or are_exact(level + bracket.lower, level + bracket.upper, 1e3 * least_value):
                return bracket
        elif still and bracket.width <= noise:
            return bracket
        elif patience and number > 2 * patience and widths[-patience] - bracket.width < wanted:
            return None
        widths.append(bracket.width)
        damped = discount is None and stalled(widths, damped)
    cause = f"Value iteration left its bounds {widths[-1]:.3g} apart after {MAX_SWEEPS:,} sweeps."
    raise NoConvergenceError(f"{cause} {advice or SCALE_ADVICE}")


def value_iteration(
    backup: Callable[[Floats], Floats],
    values: Floats,
    discount: float | None,
    resources: Resources,
    tolerance: float = TOLERANCE,
) -> tuple[Floats, Bracket]:
    """Iterate `backup`, the Bellman operator with its discount, until the bounds close.

    Returns the last backup's values and its bracket. Undiscounted, the values are relative and the
    bracket holds the average. Discounted, a state's optimum is its value plus a point of the bracket.
    """
    updated, magnitude = np.empty(0), 0.0

    def sweep(step: float) -> Sweep:
        nonlocal values, updated, magnitude
        if updated.size:  # The last backup is applied only now, so its own bounds decide on its damping.
            values = _stepped(values, updated, step)
        updated = backup(values)
        flat = values.reshape(-1), updated.reshape(-1)
        found = np.array(in_parallel(_extremes, values.size, *flat, operations=3 * values.size)).max(axis=0)
        magnitude = found[2:].max() / (1 - (discount or 0.0))
        return Sweep(-found[0], found[1], updated.flat[0], noise=64 * _EPSILON * magnitude)

    bracket = converge(sweep, discount, resources, tolerance)
    assert bracket is not None
    # A change is a difference of values, and no more precise than the largest of them.
    slack = 2 * _EPSILON * magnitude
    return updated, Bracket(float(bracket.lower - slack), float(bracket.upper + slack))


def _extremes(first: int, last: int, values: Floats, updated: Floats) -> tuple[float, ...]:
    """The largest fall and rise of a range of values, and how far the new ones lie below and above 0."""
    new = updated[first:last]
    change = new - values[first:last]
    return -change.min(), change.max(), -new.min(), new.max()


def _stepped(values: Floats, updated: Floats, step: float) -> Floats:
    """The values moved a share `step` of the way to their backup, less the first of them."""
    old, new, result = values.reshape(-1), updated.reshape(-1), np.empty(values.size)

    def moved(part: slice) -> Floats:
        return new[part] if step == 1 else old[part] + step * (new[part] - old[part])

    def work(first: int, last: int) -> None:
        np.subtract(moved(slice(first, last)), level, out=result[first:last])

    level = moved(slice(1))[0]
    in_parallel(work, result.size, operations=2 * result.size)
    return result.reshape(values.shape)
