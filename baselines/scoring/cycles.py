"""Finding the cycle of a run whose episodes all move in step.

An agent that orders every third period does so in the same periods of every episode, and so does a weekly
demand. A run that ends in the middle of such a cycle has the same error in every episode, which an interval
across episodes cannot show.
"""

import math

import numpy as np
from scipy import fft

from inv_envs.arrays import Floats

TRACED_STEPS = 2**15
"""Only so many of a run's first steps are searched, so the longest cycle that can be found is half of it."""
_SIGNAL = 4.0
"""Episodes move in step if the variance of their mean is this many times what independent ones would give."""


def trace_weights(envs: int) -> Floats:
    """`[env, 2]`: the weights of the mean, and of a contrast that has the mean's noise and no signal."""
    pairs = envs // 2
    signs = np.repeat([1.0, -1.0, 0.0], [pairs, pairs, envs % 2])
    return np.column_stack([np.full(envs, 1 / envs), signs / math.sqrt(2 * pairs * envs)])


def common_period(trace: Floats) -> int | None:
    """The period of `trace[step, quantity, 2]`, which holds each quantity under the `trace_weights`.

    It is 1 if the episodes do not move in step, and None if they do but no cycle fits twice into the trace.
    """
    means, (variances, noises) = trace[..., 0].T, trace.var(axis=0).T
    in_step = variances > _SIGNAL * noises + (1e-9 * np.abs(means).max(axis=1)) ** 2
    periods = [period for series in means[in_step] if (period := _period(series))]
    if not periods:
        return None if in_step.any() else 1
    whole = math.lcm(*periods)
    return whole if 2 * whole <= len(trace) else None


def _period(series: Floats) -> int | None:
    """The shortest period that leaves about as little variance within its phases as any does."""
    count, scaled = len(series), (series - series.mean()) / series.std()
    if count < 4:
        return None
    products = fft.irfft(np.abs(fft.rfft(scaled, 2 * count)) ** 2)[:count]
    squares = np.cumsum(scaled**2)[::-1] + np.cumsum(scaled[::-1] ** 2)[::-1]
    # At each lag: the sum of the squared differences, and how many there are.
    differences, pairs = np.maximum(squares - 2 * products, 0), np.arange(count, 0, -1)
    periods = np.arange(2, count // 2 + 1)
    left = np.array([differences[p::p].sum() / (2 * pairs[p::p].sum()) for p in periods])
    best = int(np.argmax(left <= 1.5 * left.min() + 1e-9))
    # Two or three stretches of a slow random path can be alike by chance.
    return int(periods[best]) if left[best] < (0.4 if 4 * periods[best] <= count else 0.02) else None
