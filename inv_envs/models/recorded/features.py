"""The observed variables that do not depend on the agent's actions, for every series and period."""

import math
import re
from typing import NamedTuple

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.core.model import Variable
from inv_envs.inputs.sales import Sales
from inv_envs.models.recorded.forecast import WINDOW, Seasonality, calendar, forecasts, ratio

__all__ = ["Features", "feature_variables", "features"]

_LIMIT = 60.0
"""Quantities are shown up to this many levels."""
_LAGS = {"day": 7, "week": 4}
_MEANS = {"day": (7, 28, 91, 364), "week": (4, 13, 26, 52)}


class Features(NamedTuple):
    """`shown[series, period, variable]`, and the `level[series, period]` that quantities are divided by."""

    shown: Floats
    level: Floats


def feature_variables(sales: Sales, lead_time: int) -> list[Variable]:
    """The variables of `features`, in its order. The forecasts come first."""

    def real(name: str, low: float, high: float, center: float, spread: float, meaning: str) -> Variable:
        return Variable(name, low, high, center, spread, integer=False, description=meaning)

    def quantities(prefix: str, numbers: range | tuple[int, ...], meaning: str) -> list[Variable]:
        return [real(f"{prefix}_{number}", 0, _LIMIT, 1, 0.5, meaning) for number in numbers]

    period, ahead = sales.period, range(lead_time + 2)
    year = "The time of year, as the {} of an angle."
    known = (
        "A column that is known in advance, that many periods ahead, standardised on the training periods."
    )
    names = [re.sub(r"\W+", "_", name) for name in sales.known]
    return [
        *quantities("forecast", ahead, "The forecast for that many periods ahead, up to `lead_time + 1`."),
        real("poisson_sd", 0, _LIMIT, 0.5, 0.3, "The square root of the forecast for the order's arrival."),
        real("spread", 0, _LIMIT, 0.5, 0.3, "The standard deviation of recent demand around its pattern."),
        real("log_level", 0, 50, 2, 1.5, "The natural logarithm of the level, in units."),
        *quantities("demand", range(1, _LAGS[period] + 1), "The recorded demand that many periods ago."),
        *quantities("mean", _MEANS[period], "The mean demand of that many periods, without stock-outs."),
        real(
            "in_stock", 0, 1, 1, 0.5, "The share of the recent periods that the data has without a stock-out."
        ),
        real("year_sin", -1, 1, 0, 1, year.format("sine")),
        real("year_cos", -1, 1, 0, 1, year.format("cosine")),
        *(
            real(f"weekday_{day}", 0, 1, 0, 1, "For daily data, 1 on that day of the week. Monday is 0.")
            for day in range(7 * (period == "day"))
        ),
        *(real(f"known_{name}_{step}", -5, 5, 0, 2, known) for name in names for step in ahead),
    ]


def features(
    sales: Sales, periods: range, lead_time: int, seasonality: Seasonality, trained: int
) -> Features:
    """What an agent is shown before each of `periods`. The first `trained` of the data are for training."""
    at, steps = np.array(periods), lead_time + 2
    recent, ahead, spread = (
        np.stack(each, axis=1) for each in zip(*forecasts(sales, periods, steps, seasonality), strict=True)
    )
    # The level rises before a seasonal peak, so that the largest order still covers it.
    level = np.maximum(np.maximum(recent, ahead.mean(axis=2)), 1.0)
    seen = ~sales.stockout
    sold, counted = (np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))) for each in (sales.values * seen, seen))

    def latest(running: Floats, count: int) -> Floats:
        return running[:, at] - running[:, np.maximum(at - count, 0)]

    lags = [sales.values[:, at - lag] for lag in range(1, _LAGS[sales.period] + 1)]
    means = [ratio(latest(sold, count), latest(counted, count)) for count in _MEANS[sales.period]]
    dates = calendar(sales, periods)
    angle = np.array([date.timetuple().tm_yday for date in dates]) * (2 * math.pi / 365.25)
    weekday = np.array([date.weekday() for date in dates])
    columns = [each / level for each in (*np.moveaxis(ahead, 2, 0), np.sqrt(ahead[..., lead_time]), spread)]
    columns += [np.log(level), *(each / level for each in (*lags, *means))]
    columns += [latest(counted, WINDOW[sales.period]) / WINDOW[sales.period], np.sin(angle), np.cos(angle)]
    columns += [weekday == day for day in range(7 * (sales.period == "day"))]
    for known in sales.known.values():
        standard = (known - known[:, :trained].mean()) / (known[:, :trained].std() or 1.0)
        columns += [standard[:, np.minimum(at + step, len(sales.dates) - 1)] for step in range(steps)]
    variables = feature_variables(sales, lead_time)
    shown = np.empty((*level.shape, len(variables)))
    for index, (column, variable) in enumerate(zip(columns, variables, strict=True)):
        shown[..., index] = np.clip(column, variable.low, variable.high)
    return Features(shown, np.ascontiguousarray(level))
