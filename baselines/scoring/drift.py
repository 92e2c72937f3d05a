"""Whether a run of a continuing model has forgotten its start."""

import math
from collections.abc import Iterable

import numpy as np

from inv_envs.agents.core.simulation import Estimate
from inv_envs.arrays import Floats

BLOCKS = 8
"""The scored steps are cut into this many stretches."""
MEMORIES = 5
"""A start is forgotten after this many relaxation times, when less than 1% of its effect is left."""
_MATTERS = 1e-3
_LEAST_MEMORY = 1.0
"""The relaxation time, in blocks, that a clear rise of the variogram shows by itself. Paths from a common
start may not have spread far enough to show more."""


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
    near, second, far = (_variogram(series, each) for each in ([1], [2], lags))
    # The variogram of a settled run levels off at twice the variance, and nears that exponentially.
    level, times = 2 * series.var(axis=1, ddof=1).mean(), [0.0]
    # One rare cost in the first or last block can make `far` 2.8 times `near` by itself.
    if _rises(near, far, size, clearly=2.0, significantly=0.5):
        lag = np.average(lags, weights=[BLOCKS - lag for lag in lags])
        times += [_LEAST_MEMORY, lag / -math.log1p(-far.mean() / level) if far.mean() < level else 0.0]
    if _rises(near, second, size, clearly=0.6, significantly=0.3):  # With few envs this one is the surer.
        level = max(level, 2 * series.var(ddof=1))
        left = level - second.mean()
        times.append(1 / math.log((level - near.mean()) / left) if left > 0 else _LEAST_MEMORY)
    return float(max(times))


def _variogram(series: Floats, lags: Iterable[int]) -> Floats:
    """Each env's mean squared difference between blocks that lie these lags apart."""
    return np.concatenate([(series[lag:] - series[:-lag]) ** 2 for lag in lags]).mean(axis=0)


def _rises(near: Floats, far: Floats, size: float, clearly: float, significantly: float) -> bool:
    """Whether `far` exceeds `near` by the share `clearly`, or by `significantly` and more than chance."""
    rise = Estimate.of(far - near)
    least = min(clearly * near.mean(), max(significantly * near.mean(), 2 * rise.error))
    return bool(rise.mean > max(least, (_MATTERS * size) ** 2))
