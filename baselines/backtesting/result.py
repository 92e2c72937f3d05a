"""What an agent earned on recorded demand."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from inv_envs.agents.core.simulation import Estimate
from inv_envs.arrays import Array, Floats
from inv_envs.errors import ParameterError
from inv_envs.text import finite_or_none, format_table

__all__ = ["Backtest", "batch_means"]

_BATCHES = 20


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """An agent's results on recorded demand. Money is signed like rewards, so costs are negative.

    Attributes:
        rewards: The money of each period, as `[series, period]`.
        info: Each entry of the env's `info`, such as "sales" or "holding_cost", as `[series, period]`.
        actions: The decisions in the model's units, as `[series, period, decision]`.
        keys: The key of each series.
        dates: The date of each period.
        notes: What to know before trusting the figures.

    Example:
        >>> import gymnasium as gym
        >>> import inv_envs
        >>> from inv_envs.agents import make_agent
        >>> from inv_envs.baselines import backtest
        >>> env = gym.make("LostSales-v0", lead_time=0, lost_sale_cost=4)
        >>> sales = inv_envs.Sales([5, 8], "2025-03-03")
        >>> result = backtest(make_agent("base-stock", env, level=6), env, sales)
        >>> result.rewards.tolist(), result.info["sales"].tolist()
        ([[-1.0, -8.0]], [[5.0, 6.0]])
    """

    rewards: Floats
    info: Mapping[str, Floats]
    actions: Array
    keys: tuple[tuple[str, ...], ...]
    dates: tuple[datetime.date, ...]
    notes: tuple[str, ...] = ()

    @property
    def total(self) -> float:
        """The money of all series and periods."""
        return float(self.rewards.sum())

    @property
    def per_period(self) -> float:
        """The mean money of a period, summed over the series."""
        return self.total / len(self.dates)

    @property
    def fill_rate(self) -> float:
        """The share of the demand that was served without delay; NaN if there was none."""
        demand = float(self.info["demand"].sum())
        return float(self.info["sales"].sum()) / demand if demand else np.nan

    def gain_over(self, other: "Backtest") -> Estimate:
        """How much more this earned in a period than `other` on the same demand: `.mean`, and its `.error`.

        The error is half the 95% interval of the paired difference, from the means of batches of periods.
        """
        if self.dates != other.dates or not np.array_equal(self.info["demand"], other.info["demand"]):
            raise ParameterError("The two backtests must replay the same series and periods.")
        return batch_means((self.rewards - other.rewards).sum(axis=0), self.dates)

    def to_dict(self) -> dict[str, Any]:
        """The totals as JSON values."""
        series = [{"key": key, "total": row.sum()} for key, row in zip(self.keys, self.rewards, strict=True)]
        figures = {"total": self.total, "per_period": self.per_period, "fill_rate": self.fill_rate}
        span = {"first": self.dates[0].isoformat(), "last": self.dates[-1].isoformat()}
        totals = {name: each.sum() for name, each in self.info.items()}
        return finite_or_none(figures | span | {"info": totals, "series": series, "notes": self.notes})

    def __repr__(self) -> str:
        return f"<Backtest of {len(self.keys):,} series over {len(self.dates):,} periods: {self.total:.7g}>"

    def __str__(self) -> str:
        span = (
            f"{len(self.keys):,} series over {len(self.dates):,} periods, {self.dates[0]} to {self.dates[-1]}"
        )
        rows = [("total", f"{self.total:.7g}"), ("per period", f"{self.per_period:.7g}"), ("replayed", span)]
        rows.append(("fill rate", "no demand" if np.isnan(self.fill_rate) else f"{self.fill_rate:.1%}"))
        return format_table(rows + [("note", note) for note in self.notes])


def batch_means(values: Floats, dates: tuple[datetime.date, ...]) -> Estimate:
    """The mean of `values[period]`, with an interval that allows for correlation between nearby periods.

    There are about 20 batches. Those of days are whole weeks, and those of weeks hold at least two. With
    fewer than four batches, the error is infinite.
    """
    mean, daily = float(values.mean()), len(dates) > 1 and (dates[1] - dates[0]).days == 1
    length = 7 * max(round(values.size / (7 * _BATCHES)), 1) if daily else max(values.size // _BATCHES, 2)
    if (batches := values.size // length) < 4:
        return Estimate(mean, np.inf)
    sums = np.add.reduceat(values - mean, length * np.arange(batches))  # The last takes the remainder.
    spread = np.sqrt(sums @ sums * batches / (batches - 1)) / values.size
    return Estimate(mean, float(stdtrit(batches - 1, 0.975) * spread))
