"""The running mean and variance of wrappers that normalise observations."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

TRAINED = 100
"""Statistics of fewer observations than this count as untrained."""


def statistics_of(wrapper: object) -> Any:
    """A wrapper's own `RunningMeanStd` of observations, in Gymnasium's or SB3's form, or None."""
    found = vars(wrapper).get("obs_rms")
    return found if all(hasattr(found, name) for name in ("mean", "var", "count")) else None


def is_untrained(statistics: Any) -> bool:
    """Whether they have seen too little to be a training's. Figures set by hand count as trained."""
    if statistics.count >= 1:
        return bool(statistics.count < TRAINED)
    return not np.any(statistics.mean) and bool(np.all(statistics.var == 1))


def pooled(parts: Sequence[Any]) -> Any:
    """The statistics of all that several envs have seen."""
    whole = copy.deepcopy(parts[0])
    counts, means = [each.count for each in parts], [each.mean for each in parts]
    if len(parts) > 1 and sum(counts):
        whole.mean = np.average(means, axis=0, weights=counts)
        squares = [each.var + (each.mean - whole.mean) ** 2 for each in parts]
        whole.var, whole.count = np.average(squares, axis=0, weights=counts), sum(counts)
    return whole
