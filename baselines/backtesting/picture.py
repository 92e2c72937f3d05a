"""The picture of a backtest: the savings over time, and those of each series."""

import datetime
from collections.abc import Mapping

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import PercentFormatter

from inv_envs.arrays import Floats
from inv_envs.baselines.reports.plots import canvas, png

__all__ = ["savings_picture"]

_MOST_LABELS = 15


def savings_picture(
    dates: tuple[datetime.date, ...],
    gains: Mapping[str, Floats],
    savings: Mapping[str, tuple[float, float, float]],
) -> bytes:
    """A PNG file.

    Args:
        dates: The periods that were replayed.
        gains: By rule, what the chosen policies saved on it in each period.
        savings: By series, the table's saving on the best rule, half its interval, and the rule's cost.
    """
    shares = {
        label: (mean / abs(cost), error / abs(cost)) for label, (mean, error, cost) in savings.items() if cost
    }
    with canvas(8.4 if shares else 4.4, 3.2) as figure:
        panels = figure.subplots(1, 1 + bool(shares), squeeze=False)[0]
        for name, gain in gains.items():
            panels[0].plot(np.array(dates, "datetime64[D]"), gain.cumsum(), label=name)
        locator = AutoDateLocator(minticks=3, maxticks=7)
        panels[0].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        panels[0].axhline(0, color="black", linewidth=0.8)
        panels[0].set(title="Saving on each rule, all series", ylabel="money, cumulative")
        panels[0].legend(frameon=False)
        if shares:
            labels = sorted(shares, key=shares.__getitem__)
            means, errors = np.array([shares[label] for label in labels]).T
            few = len(labels) <= _MOST_LABELS
            style = {"markersize": 5, "elinewidth": 1.5} if few else {"markersize": 2, "elinewidth": 0.5}
            errors = np.where(np.isfinite(errors), errors, np.nan)
            panels[1].errorbar(means, range(len(labels)), xerr=errors, fmt="o", color="0.25", **style)
            panels[1].axvline(0, color="black", linewidth=0.8)
            names = [figure.legible(label[:24]) for label in labels] if few else []
            panels[1].set_yticks(range(len(names)), names)
            panels[1].set(title="The table's saving on the best rule", ylim=(-0.6, len(labels) - 0.4))
            panels[1].set(
                xlabel="share of the rule's cost, with 95% interval", ylabel="" if few else "series"
            )
            panels[1].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return png(figure)
