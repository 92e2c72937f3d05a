"""Learning curves as the mean over seeds, with a confidence band."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.baselines.reports.leaderboard import Leaderboard, Standing
from inv_envs.baselines.scoring.gaps import across_seeds
from inv_envs.baselines.spreadsheet import csv_text
from inv_envs.text import finite_or_none

__all__ = ["Curve", "MeanCurve", "curves_csv", "curves_of", "mean_curve"]

Curve = Sequence[Mapping[str, Any]]
"""One seed's points, as `Run.curve` has them."""
_COLUMNS = (
    *("env", "instance", "agent", "seeds", "steps", "seconds"),
    *("value", "value_low", "value_high", "gap", "gap_low", "gap_high"),
)


class MeanCurve(NamedTuple):
    """One figure's mean over the seeds at each of `steps`, and its 95% interval; NaN for a single seed."""

    steps: Floats
    mean: Floats
    low: Floats
    high: Floats


def mean_curve(seeds: Sequence[Curve], figure: str, least: float = -math.inf) -> MeanCurve:
    """The curve of "value", "gap" or "seconds". `least` is where the interval is cut.

    Under a budget in minutes, the seeds' points lie at different steps. Each seed is then interpolated
    linearly, within the steps that all of them cover. If they share none, their last points are averaged.
    """
    points = [np.array([(each["steps"], each[figure]) for each in curve], dtype=float).T for curve in seeds]
    first, last = max(steps[0] for steps, _ in points), min(steps[-1] for steps, _ in points)
    if first <= last:
        densest = max((steps for steps, _ in points), key=len)
        grid = np.unique(np.clip([first, *densest, last], first, last))
        samples = np.array([np.interp(grid, steps, figures) for steps, figures in points])
    else:
        grid = np.array([np.mean([steps[-1] for steps, _ in points])])
        samples = np.array([figures[-1:] for _, figures in points])
    intervals = [
        across_seeds(each, never_negative=False)
        if len(each) > 1 and np.isfinite(each).all()
        else (np.nan,) * 2
        for each in samples.T
    ]
    mean, (low, high) = samples.mean(axis=0), np.array(intervals).T
    return MeanCurve(grid, mean, np.maximum(low, np.minimum(least, mean)), high)


def curves_of(leaderboard: Leaderboard) -> dict[str, list[Curve]]:
    """The curves of each trained agent's seeds, by the agent's label."""
    found = {each.name: _seeds(each) for each in leaderboard.own}
    return {name: seeds for name, seeds in found.items() if seeds}


def _seeds(standing: Standing) -> list[Curve]:
    trained = [each["training"] for each in standing.results if each["training"]]
    return [each["curve"] for each in trained if each["curve"]]


def curves_csv(leaderboards: Sequence[Leaderboard]) -> str:
    """One row for each point of each mean curve, safe for a spreadsheet."""
    rows = []
    for board in leaderboards:
        least, reference = board.standings[0].least_gap, board.reference_value
        most = reference - least * abs(reference)  # NaN where nothing limits the value.
        for name, seeds in curves_of(board).items():
            value, gap = mean_curve(seeds, "value"), mean_curve(seeds, "gap", least)
            value = value._replace(high=np.where(value.high > most, np.maximum(most, value.mean), value.high))
            columns = value.steps.round().astype(int), mean_curve(seeds, "seconds").mean, *value[1:], *gap[1:]
            rows += [[board.env, board.title, name, len(seeds), *each] for each in zip(*columns, strict=True)]
    return csv_text(_COLUMNS, finite_or_none(rows))
