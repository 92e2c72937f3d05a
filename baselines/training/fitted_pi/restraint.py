"""Reduces exploration where it takes the envs far from the states that the greedy policy visits."""

import numpy as np

from inv_envs.arrays import Bools
from inv_envs.baselines.training.fitted_pi.paths import Visits
from inv_envs.core.model import Model

__all__ = ["Restraint"]

_TOLERATED_DRIFT = 0.35
"""The distance between the exploring and the greedy envs' mean observations, in standard deviations."""
_NARROWEST = 0.2
"""A variable's standard deviation counts as at least this fraction of the spread that the model declares."""
_RATE, _LEAST = 0.2, 0.02


class Restraint:
    """Feedback control of the scale of exploration.

    An exploratory action can have a lasting effect, as when an extra batch stays in stock for a hundred
    periods. Frequent ones then pile up, and the networks are fitted to states that the policy never visits.

    Attributes:
        factor: Multiplies the boldness. It falls while the drift is above the tolerance, and else rises to 1.
    """

    def __init__(self, model: Model, greedy: Bools) -> None:
        self.factor, self._greedy = 1.0, greedy
        self._floor = _NARROWEST * np.array([each.spread for each in model.dynamics.observed])

    def update(self, visits: Visits) -> None:
        """Measure one round's drift, as the root mean square over the observed variables."""
        if self._greedy.sum() < 2:
            return
        observed = visits.inputs[:, : self._floor.size].reshape(-1, self._greedy.size, self._floor.size)
        greedy, exploring = observed[:, self._greedy], observed[:, ~self._greedy]
        first, second = greedy.mean(axis=0), exploring.mean(axis=0)
        # Without the sampling variance, a few envs with slowly changing states would seem to drift.
        noise = first.var(axis=0, ddof=1) / len(first) + second.var(axis=0, ddof=1) / len(second)
        squares = (first.mean(axis=0) - second.mean(axis=0)) ** 2 - noise
        drift = max(np.mean(squares / np.maximum(greedy.std(axis=(0, 1)), self._floor) ** 2), 0) ** 0.5
        change = _RATE * max(1 - drift / _TOLERATED_DRIFT, -1)
        self.factor = float(np.clip(self.factor * np.exp(change), _LEAST, 1))
