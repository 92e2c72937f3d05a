"""Value iteration with proven bounds, for the long-run average and the discounted criterion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inv_envs.agents.core.resources import Resources
from inv_envs.core.types import Floats

TOLERANCE = 1e-7
"""The width of the bounds, relative to the value, at which iteration stops."""
MAX_SWEEPS = 100_000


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
        weight = 1.0 if discount is None else discount / (1 - discount)
        return cls(float(weight * smallest_change), float(weight * largest_change))

    @property
    def middle(self) -> float:
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> float:
        return self.upper - self.lower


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
    width = np.inf
    for sweep in range(1, MAX_SWEEPS):
        updated = backup(values)
        change = updated - values
        bracket = Bracket.of(change.min(), change.max(), discount)
        level = bracket.middle + (0.0 if discount is None else updated.flat[0])
        resources.report(f"Value iteration, sweep {sweep}: bounds {bracket.width:.3g} apart")
        if bracket.width <= tolerance * max(abs(level), 1e-3):
            return updated, bracket
        # A periodic chain makes plain iteration cycle; a shorter step breaks that and moves no fixed point.
        stalled, width = bracket.width > 0.95 * width, bracket.width
        values = values + 0.7 * change if stalled and discount is None else updated
        values = values - values.flat[0]
    raise RuntimeError(f"Value iteration left its bounds {width:.3g} apart after {MAX_SWEEPS:,} sweeps.")
