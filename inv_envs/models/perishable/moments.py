"""Demand from its mean and variance, as the perishable test beds define it."""

import math
import re
from typing import Any

import numpy as np

from inv_envs.errors import ParameterError
from inv_envs.inputs.distribution import LARGEST_VALUE, TAIL, Distribution

__all__ = ["from_moments", "read_moments"]

_CALL = re.compile(r"\s*moments\s*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)


def from_moments(mean: float, variance: float) -> Distribution:
    """Poisson demand, or a mix of two negative binomials where the variance is above the mean.

    The fit is from Adan, van Eenige and Resing, "Fitting Discrete Distributions on the First Two Moments".
    """
    from scipy import stats

    if not 0 < mean <= variance < math.inf:
        raise ParameterError(
            f"a fit needs a mean above 0 and a variance of at least the mean, not {mean:g} and {variance:g}."
        )
    excess = (variance / mean - 1) / mean
    if excess < 1e-9:
        parts = [(1.0, stats.poisson(mean))]
    elif excess < 1:
        k = math.floor(1 / excess)
        weight = ((k + 1) * excess - math.sqrt(max((k + 1) * (1 - excess * k), 0))) / (1 + excess)
        weight, success = min(weight, 1), 1 - mean / (k + 1 - weight + mean)
        parts = [(weight, stats.nbinom(k, success)), (1 - weight, stats.nbinom(k + 1, success))]
    else:
        root = 1 + excess + math.sqrt(excess - 1) * math.sqrt(excess + 1)
        roots = root, root / (root - 1)
        parts = [(1 / each, stats.nbinom(1, 2 / (2 + mean * each))) for each in roots]
    if not all(part.sf(LARGEST_VALUE) <= TAIL for _, part in parts):
        raise ParameterError(f"the fit reaches beyond {LARGEST_VALUE:,}; count in larger units.")
    values = np.arange(max(part.isf(TAIL) for _, part in parts))
    beyond = np.sum([weight * part.sf(values) for weight, part in parts], axis=0)
    return Distribution.of(-np.diff(beyond[beyond > TAIL], prepend=1, append=0))


def read_moments(given: Any) -> Any:
    """The fit that the text "moments(MEAN, VARIANCE)" names. Anything else is returned as it is."""
    call = _CALL.fullmatch(given) if isinstance(given, str) else None
    if call is None:
        return given
    try:
        mean, variance = map(float, call[1].split(","))
    except ValueError:
        raise ValueError(f'should give two numbers, as in "moments(4, 9)", not {given!r}.') from None
    return from_moments(mean, variance)
