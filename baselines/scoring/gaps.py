"""When a loss can be a fraction of the reference, and how low it can be."""

import math
from collections.abc import Sequence

import numpy as np

from inv_envs.agents.core.simulation import Estimate
from inv_envs.arrays import Floats

Interval = tuple[float, float]

_SMALL = 1e-4


def near_zero(base: Estimate, loss: float, scale: float) -> bool:
    """Whether a reference's value is too near zero to divide by. `scale` is the money of a usual step."""
    size = abs(base.mean)
    if size <= base.error:
        return True
    # One huge cost inflates the scale, so being small beside it is not enough.
    return size <= _SMALL * scale and (size <= 10 * _SMALL or size <= _SMALL * abs(loss))


def fraction_of_zero(loss: float, scale: float) -> float:
    """The gap to a reference of zero: none for a loss that is only rounding, and otherwise infinite."""
    return math.copysign(math.inf, loss) if abs(loss) > _SMALL * min(scale, 1) else 0.0


def interval(estimate: Estimate, never_negative: bool = False) -> Interval:
    """An estimate's 95% interval. Cutting off what cannot be true leaves its coverage as it is."""
    least = 0.0 if never_negative else -math.inf
    return max(estimate.mean - estimate.error, least), max(estimate.mean + estimate.error, least)


def clearly_ahead(loss: Interval, base: float) -> bool:
    """Whether all of a loss's interval lies below zero, by more than rounding in the reference's value."""
    return loss[1] < -1e-6 * abs(base)


def across_seeds(values: Sequence[float] | Floats, never_negative: bool) -> Interval:
    """The 95% interval of the mean of two or more seeds' gaps or losses."""
    return interval(Estimate.of(np.asarray(values, dtype=float)), never_negative)
