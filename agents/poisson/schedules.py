"""Base-stock schedules: the policy that follows one, and the thesis's rules for a single stage."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.poisson.stock_point import StockPoint
from inv_envs.agents.poisson.unit_tracking import unit_tracking_levels
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.formulas import poisson_quantile


def step_of(observation: Floats, steps: int) -> Ints:
    """The row of a table with `steps` rows; a final observation takes the last."""
    return np.minimum(observation[:, 0].astype(np.int64), steps - 1)


class Schedule(Policy):
    """Levels that depend on the time alone: `levels[step]`, or `levels[step, site]`."""

    def __init__(self, levels: Ints) -> None:
        self.levels = levels

    def act(self, observation: Floats, memory: Floats) -> Array:
        return self.levels[step_of(observation, len(self.levels))]


def newsvendor_levels(stage: StockPoint, mean: ArrayLike) -> Ints:
    """The critical-ratio quantiles of Poisson demand with each `mean`, up to the highest level."""
    return np.minimum(poisson_quantile(mean, stage.critical_ratio), stage.max_level)


def myopic_levels(stage: StockPoint, times: Floats) -> Ints:
    """Active ordering alone (eqs. 2.4 and 2.13)."""
    return newsvendor_levels(stage, stage.lead_time_demand(times))


def time_decomposition_levels(stage: StockPoint, times: Floats) -> Ints:
    """The stationary optimum at the current rate."""
    return newsvendor_levels(stage, stage.rates.at(times)[0] * stage.lead_time)


def half_lead_time_levels(stage: StockPoint, times: Floats) -> Ints:
    """The stationary optimum at the rate half a lead time ahead (eq. 2.11)."""
    return time_decomposition_levels(stage, times + stage.lead_time / 2)


RULES: Mapping[str, Callable[[StockPoint, Floats], Ints]] = {
    "unit-tracking": unit_tracking_levels,
    "myopic": myopic_levels,
    "time-decomposition": time_decomposition_levels,
    "half-lead-time": half_lead_time_levels,
}
