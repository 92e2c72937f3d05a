"""Textbook formulas that several models and solvers share."""

import math

import numpy as np
from numpy.typing import ArrayLike

from inv_envs.arrays import Ints

__all__ = ["economic_order_quantity", "poisson_cutoff", "poisson_quantile"]


def poisson_cutoff(mean: float) -> int:
    """Where to cut a Poisson distribution: this count or more has a chance below 1e-15."""
    return int(mean + 8 * mean**0.5) + 12


def poisson_quantile(mean: ArrayLike, ratio: float) -> Ints:
    """The smallest level that covers Poisson demand with a chance of at least `ratio`."""
    from scipy.special import pdtr

    means = np.asarray(mean, dtype=float)
    # At twice the cut-off the distribution function rounds to 1, so that even a ratio of 1 is met.
    low, high = np.full(means.shape, -1), np.full(means.shape, 2 * poisson_cutoff(means.max(initial=0)))
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        enough = pdtr(middle, means) >= ratio
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def economic_order_quantity(fixed_order_cost: float, demand_rate: float, holding_cost: float) -> float:
    """The lot that balances ordering and holding costs under steady demand (Harris)."""
    return math.sqrt(2 * fixed_order_cost * demand_rate / holding_cost)
