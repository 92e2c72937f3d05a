"""What the two Poisson models share: the clock, the size of their spaces, and their stock points."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationInfo, field_validator
from scipy.special import pdtrc

from inv_envs.arrays import Floats
from inv_envs.core.model import Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.formulas import poisson_cutoff
from inv_envs.formulas import poisson_quantile as poisson_quantile
from inv_envs.inputs.parameters import Positive
from inv_envs.models.poisson.rates import CELLS, Rates

__all__ = [
    "CLIPPING_CHANCE",
    "LARGEST_LEVEL",
    "MOST_BUCKETS",
    "MOST_STEPS",
    "Level",
    "PoissonModel",
    "Site",
    "clock_of",
    "largest_level",
    "rate_variables",
]

MOST_STEPS = 20_000
"""The limit on the intervals of an episode."""
MOST_BUCKETS = 1_000
"""The limit on the intervals of a lead time."""
LARGEST_LEVEL = 1_000
"""The limit on any base-stock level."""
CLIPPING_CHANCE = 1e-15
"""The chance that an episode takes a retailer to the limit on its backorders is below this."""

Level = Annotated[int, Field(ge=1, le=LARGEST_LEVEL)]
"""The top of a site's action space."""

_MEANING = {
    "step": "The intervals that have passed.",
    "rate": "The demand forecast: the next interval plus the whole lead time from the supplier is split "
    "into `forecast_windows` equal windows, and this is the mean rate in one of them. The rate is 0 after "
    "the horizon.",
    "net_stock": "On hand less backorders.",
    "position": "The net stock plus all that is on order.",
    "due_in": "The units that arrive during that coming interval.",
}


class PoissonModel(Model):
    """Base-stock levels that are set once per interval, and that act in continuous time."""

    decision_interval: Positive = Field(
        default=0.25, description="The time between two decisions. It must divide `horizon`."
    )
    horizon: Positive = Field(default=24.0, description="The time at which the episode terminates.")
    forecast_windows: int = Field(
        default=4, ge=1, le=64, description="The number of future demand rates in the observation."
    )

    @field_validator("horizon")
    @classmethod
    def _check_horizon(cls, horizon: float, info: ValidationInfo) -> float:
        interval = info.data.get("decision_interval", horizon)
        steps = horizon / interval
        if steps > MOST_STEPS + 0.5:
            raise ValueError(f"has {steps:.3g} intervals of {interval:g}; the limit is {MOST_STEPS:,}.")
        if round(steps) < 1 or abs(steps - round(steps)) > 1e-9 * steps:
            raise ValueError(f"is {horizon:g}, which decision_interval {interval:g} does not divide.")
        return horizon

    @property
    def steps(self) -> int:
        """The decision intervals of an episode."""
        return round(self.horizon / self.decision_interval)

    @property
    def midpoints(self) -> Floats:
        """The middle of each decision interval."""
        return (np.arange(self.steps) + 0.5) * self.decision_interval

    def in_intervals(self, name: str, lead_time: float) -> float:
        """A lead time in decision intervals, freed of rounding error where that is a whole number."""
        lead = lead_time / self.decision_interval
        if lead > MOST_BUCKETS:
            raise ValueError(f"{name} spans {lead:.4g} decision intervals; the limit is {MOST_BUCKETS:,}.")
        return float(round(lead)) if abs(lead - round(lead)) < 1e-9 else lead

    def in_effect(self, lead_time: float) -> float:
        """A lead time as the env runs it, after `in_intervals`. Solvers must use this one."""
        lead = self.in_intervals("lead_time", lead_time)
        return lead_time if lead == lead_time / self.decision_interval else lead * self.decision_interval

    def demand_ahead(self, rates: Rates, span: float) -> Floats:
        """`[retailer, cell]`: the mean demand over `span` from each cell's start, within the horizon."""
        starts = np.arange(self.steps * CELLS) * rates.width
        return rates.between(starts, np.minimum(starts + span, self.horizon))

    def peak_demand(self, rates: Rates, span: float) -> Floats:
        """Per retailer, a bound on the mean demand in any stretch of length `span`."""
        if not rates.totals[:, -1].sum() < 1e15:
            raise ValueError("demand_rate is too high for the action space; count in larger units.")
        return self.demand_ahead(rates, span + rates.width).max(axis=1)

    def backorder_limit(self, rates: Rates, lead_time: float) -> int:
        """The backorders of one retailer never exceed the demand of the last `lead_time`: bound that."""
        mean = float(self.peak_demand(rates, lead_time + self.decision_interval)[0])
        if mean > 2 * LARGEST_LEVEL:
            raise ValueError(
                "demand_rate is too high for the action space: mean demand over a lead time and an "
                f"interval is {mean:.4g} units, and the largest base-stock level is {LARGEST_LEVEL:,}. "
                "Count in larger units."
            )
        counts = np.arange(2 * poisson_cutoff(mean))
        return int(np.argmax(pdtrc(counts, mean) < CLIPPING_CHANCE / self.steps)) + 1

    def forecast(self, rates: Rates, lead_time: float) -> Floats:
        """`[step, window]`: one retailer's mean rates in equal windows over an interval and a lead time."""
        width = (lead_time + self.decision_interval) / self.forecast_windows
        starts = np.arange(self.steps + 1)[:, None] * self.decision_interval
        edges = np.minimum(starts + width * np.arange(self.forecast_windows + 1), self.horizon)
        return rates.between(edges[:, :-1], edges[:, 1:])[0] / width

    def clock_variable(self) -> Variable:
        """The first observed column."""
        return Variable("step", 0, self.steps, self.steps / 2, self.steps / 3, description=_MEANING["step"])

    def mean_so_far(self, rates: Rates) -> Floats:
        """`[step, edge]`: the mean demand of all retailers from an interval's start to its cells' edges."""
        cells = rates.cells.sum(axis=0).reshape(self.steps, CELLS)
        return np.pad(np.cumsum(cells, axis=1), ((0, 0), (1, 0)))

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        # The mean demand that passes before an interval's first demand. Its bits seed the later ones.
        return rng.standard_exponential((steps, envs, 1))


def clock_of(info: ValidationInfo) -> tuple[int, float]:
    """The steps and the interval, for the validator of a later field."""
    if not {"horizon", "decision_interval"} <= info.data.keys():
        raise ValueError("needs a valid horizon and decision_interval.")
    return round(info.data["horizon"] / info.data["decision_interval"]), info.data["decision_interval"]


def largest_level(name: str, given: int | None, needed: int) -> int:
    """The top of a site's action space: the user's, or a little above what the peak rate calls for."""
    if needed > (given or LARGEST_LEVEL):
        limit, cure = f"{name} is {given}", f"Raise {name}, or leave it out."
        if needed > LARGEST_LEVEL:
            limit, cure = f"the largest base-stock level is {LARGEST_LEVEL:,}", "Count in larger units."
        raise ValueError(
            f"demand_rate is too high for the action space: its peak calls for a base-stock level of "
            f"{needed:,}, but {limit}. {cure}"
        )
    return given or min(needed + 2, LARGEST_LEVEL)


def rate_variables(prefix: str, forecast: Floats) -> list[Variable]:
    """The observed columns of one retailer's `forecast[step, window]`."""
    peak, mean = float(forecast.max()), float(forecast[:-1, 0].mean())
    spread = max(float(forecast[:-1, 0].std()), peak / 4) or 1.0
    return [
        Variable(
            f"{prefix}rate_{window + 1}", 0, peak, mean, spread, integer=False, description=_MEANING["rate"]
        )
        for window in range(forecast.shape[1])
    ]


@dataclass(frozen=True)
class Site:
    """A stock point, whose observed columns are its net stock, its position and its pipeline.

    Attributes:
        lead: The lead time, in decision intervals.
        backorder_limit: The net stock stays above minus this.
        flow: The mean demand per interval over the horizon.
    """

    prefix: str
    lead: float
    max_level: int
    backorder_limit: int
    flow: float

    @property
    def buckets(self) -> int:
        """The observed columns of the pipeline: one for each interval that the lead time touches."""
        return math.ceil(self.lead)

    @property
    def capacity(self) -> int:
        """The most units on order: the largest position less the smallest net stock."""
        return self.max_level + self.backorder_limit

    def variables(self) -> list[Variable]:
        """The site's observed columns."""
        top, low = self.max_level, -self.backorder_limit
        spread, due_spread = max(top / 3, 1.0), max(2 * self.flow**0.5, top / 5, 1.0)
        return [
            Variable(
                f"{self.prefix}net_stock",
                low,
                top,
                max(top / 2 - self.flow * self.lead, 0),
                spread,
                description=_MEANING["net_stock"],
            ),
            Variable(f"{self.prefix}position", low, top, top / 2, spread, description=_MEANING["position"]),
            *(
                Variable(
                    f"{self.prefix}due_in_{due + 1}",
                    0,
                    self.capacity,
                    self.flow,
                    due_spread,
                    description=_MEANING["due_in"],
                )
                for due in range(self.buckets)
            ),
        ]

    def complete(
        self, row: Floats, net: int, book: Floats, given: Mapping[str, float], queued: Sequence[float] = ()
    ) -> list[float]:
        """Fit the position, or else the net stock, to the rest of a given state, and fill `book`.

        Returns the arrival times, which are evenly spaced in each interval, then those of `queued` orders.
        """
        due = row[net + 2 : net + 2 + self.buckets].astype(np.int64)
        on_order, position = due.sum() + len(queued), f"{self.prefix}position"
        if position not in given:
            row[net + 1] = row[net] + on_order
        elif f"{self.prefix}net_stock" not in given:
            row[net] = row[net + 1] - on_order
        if row[net + 1] != row[net] + on_order:
            raise ParameterError(
                f"{position} must be the net stock plus what is on order: {row[net] + on_order:g}."
            )
        if row[net + 1] > self.max_level or row[net] < -self.backorder_limit:
            raise ParameterError(
                f"The state puts {position} at {row[net + 1]:g} and the net stock at {row[net]:g}; both must "
                f"lie from {-self.backorder_limit} to {self.max_level}."
            )
        arrivals = [
            row[0] + bucket + min(self.lead - bucket, 1) * (unit + 0.5) / units
            for bucket, units in enumerate(due)
            for unit in range(units)
        ] + list(queued)
        book[: 1 + len(arrivals)] = [len(arrivals), *arrivals]
        return arrivals
