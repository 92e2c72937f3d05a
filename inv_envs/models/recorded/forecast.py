"""A seasonal forecast for every series and period, each made from the earlier periods alone."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.inputs.sales import DAYS_IN, Sales

__all__ = ["WINDOW", "Forecast", "Seasonality", "calendar", "forecasts", "ratio"]

Seasonality = Literal["own", "pooled", "none"]
"""Whose sales give a series its seasonal factors."""
WINDOW = {"day": 28, "week": 13}
"""The latest periods, from which the level is estimated."""


class Forecast(NamedTuple):
    """What is known of each series before one period.

    Attributes:
        level: The recent demand per period, without its seasonal pattern.
        ahead: `[series, k]`, the expected demand k periods later.
        spread: The root mean square by which the recent periods differ from level times factor.
    """

    level: Floats
    ahead: Floats
    spread: Floats


def calendar(sales: Sales, periods: Sequence[int]) -> list[datetime.date]:
    """The dates of some periods, which may lie beyond the data."""
    return [sales.dates[0] + datetime.timedelta(DAYS_IN[sales.period] * period) for period in periods]


def ratio(above: Array, below: Array, otherwise: Array | float = 0.0) -> Floats:
    """The quotient, or `otherwise` where the denominator is zero."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)


def forecasts(sales: Sales, periods: range, steps: int, seasonality: Seasonality) -> Iterator[Forecast]:
    """The forecast for `steps` periods, before each of `periods`. Stock-outs count as missing.

    A seasonal factor is the mean sales of a weekday, or of an ISO week number, so far. "pooled" first
    averages each period over the series, and takes the level as the mean of sales / factor: the benchmark
    of the VN2 challenge. A series' own factors can be near zero, so there the level is a ratio of sums.
    """
    seen = ~sales.stockout
    sold = sales.values * seen.astype(float)
    seasons = _seasons(sales, periods.stop + steps, seasonality)
    sources, present = sold, seen
    if seasonality == "pooled":
        sources, present = ratio(sold.sum(axis=0), seen.sum(axis=0))[None], seen.sum(axis=0)[None] > 0
    totals, counts = np.zeros((2, len(sources), {"day": 7, "week": 52}[sales.period]))
    for period in range(periods.stop):
        if period >= periods.start:
            means = ratio(totals, counts)
            usual = ratio(means.sum(axis=1), (counts > 0).sum(axis=1))[:, None]
            factors = np.where(counts > 0, ratio(means, usual, 1.0), 1.0)
            recent = slice(max(period - WINDOW[sales.period], 0), period)
            amounts, weights = sold[:, recent], factors[:, seasons[recent]] * seen[:, recent]
            if seasonality == "pooled":
                level = ratio(ratio(amounts, weights).sum(axis=1), (weights > 0).sum(axis=1))
            else:
                level = ratio(amounts.sum(axis=1), weights.sum(axis=1))
            squares = ((amounts - level[:, None] * weights) ** 2).sum(axis=1)
            ahead = level[:, None] * factors[:, seasons[period : period + steps]]
            yield Forecast(level, ahead, np.sqrt(ratio(squares, seen[:, recent].sum(axis=1))))
        if period < len(sales.dates):
            totals[:, seasons[period]] += sources[:, period]
            counts[:, seasons[period]] += present[:, period]


def _seasons(sales: Sales, count: int, seasonality: Seasonality) -> Ints:
    dates = calendar(sales, range(count))
    if seasonality == "none":
        return np.zeros(count, dtype=np.int64)
    if sales.period == "day":
        return np.array([date.weekday() for date in dates])
    return np.array([min(date.isocalendar().week, 52) - 1 for date in dates])
