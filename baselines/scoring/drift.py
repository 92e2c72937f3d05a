"""Whether a run of a continuing model has forgotten its start."""

import math

import numpy as np

from inv_envs.agents.core.simulation import Estimate
from inv_envs.arrays import Floats

BLOCKS = 8
"""The scored steps are cut into this many stretches."""
MEMORIES = 5
"""A start is forgotten after this many relaxation times, when less than 1% of its effect is left."""
_MATTERS = 1e-3
_LEAST_MEMORY = 1.0
"""About the shortest relaxation time, in blocks, that makes the variogram rise clearly."""


def unsettled(values: Floats, parts: Floats, warmup: float) -> bool:
    """Whether `values[block, env]` still move, or they or one of their `parts` wander too slowly.

    `warmup` is the length of the warm-up, as a multiple of that of all the blocks.
    """
    slowest = max(memory(series, abs(values.mean())) for series in (values, *parts))
    return trends(values) or warmup * len(values) < MEMORIES * slowest


def trends(values: Floats) -> bool:
    """Whether `values[block, env]` move by more than chance, and far enough or steadily enough to matter."""
    middle = len(values) // 2
    change = Estimate.of(values[middle:].mean(axis=0) - values[:middle].mean(axis=0))
    steady = len(values) == BLOCKS and (np.diff(values.mean(axis=1)) * change.mean > 0).all()
    return bool(abs(change.mean) > max(2 * change.error, (1e-6 if steady else _MATTERS) * abs(values.mean())))


def memory(series: Floats, size: float) -> float:
    """The relaxation time, in blocks, of slow wandering in `series[block, env]`; 0 if there is none.

    A stock that wanders like a random walk moves its mean too slowly for `trends`, but each env's own path
    gives it away: distant blocks differ more than neighbours do (the variogram keeps rising). Envs that have
    settled at different levels show no such rise. Wandering that is small beside `size` does not count.
    """
    if len(series) < BLOCKS:
        return 0.0
    lags = range(BLOCKS // 2, BLOCKS)
    near = (np.diff(series, axis=0) ** 2).mean(axis=0)
    far = np.concatenate([(series[lag:] - series[:-lag]) ** 2 for lag in lags]).mean(axis=0)
    rise = Estimate.of(far - near)
    # One rare cost in the first or last block can give a ratio of 2.8 by itself.
    clear = rise.mean > 2 * near.mean() or rise.mean > max(0.5 * near.mean(), 2 * rise.error)
    if not clear or rise.mean <= (_MATTERS * size) ** 2:
        return 0.0
    # The spread between envs is the level to which the variogram must rise in the end. Paths from a common
    # start have not spread that far yet, and then the rise itself shows that one block is not enough.
    share = far.mean() / (2 * series.var(axis=1, ddof=1).mean() or 1.0)
    lag = np.average(lags, weights=[BLOCKS - lag for lag in lags])
    return max(float(lag / -math.log1p(-share)) if share < 1 else 0.0, _LEAST_MEMORY)
