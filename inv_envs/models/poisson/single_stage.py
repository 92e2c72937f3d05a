"""One stock point under Poisson demand whose rate varies over time (Bohner, section 2.4)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Decision, Dynamics, InfoRows
from inv_envs.formulas import poisson_quantile
from inv_envs.inputs.parameters import NonNegative, Positive
from inv_envs.jit.compile import kernel
from inv_envs.models.poisson.base import (
    Level,
    PoissonModel,
    Site,
    clock_of,
    largest_level,
    rate_variables,
)
from inv_envs.models.poisson.events import (
    LEAN,
    announce,
    backlog_time,
    locate,
    next_gap,
    order,
    promise,
    receive,
    shift,
)
from inv_envs.models.poisson.rates import CELLS, Curve, Rates, Seasonal, read_curve

__all__ = ["DUE", "INFO", "NET_STOCK", "POSITION", "STEP", "PoissonSingleStage"]

STEP, NET_STOCK, POSITION, DUE = range(4)
"""Columns of the state. The pipeline begins at `DUE`."""

INFO = InfoRows(costs=("holding_cost", "backorder_cost"), facts=("demand", "sales", "clipped"))
"""The rows of `info`, by name."""


@kernel(**LEAN)
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    mean_so_far: Floats,
    forecast: Floats,
    lead: float,
    backorder_limit: int,
    holding_cost: float,
    backorder_cost: float,
) -> None:
    """`state[env]` is the step, the site's columns, the coming rates, then the order book.

    Costs are per interval. Over time, the stock on hand sums to the net stock plus the backorders.
    """
    buckets = int(np.ceil(lead))
    book = DUE + buckets + forecast.shape[1]
    for env in range(state.shape[0]):
        row, level, seed = state[env], action[env, 0], noise[env, 0]
        step, now, end = int(row[STEP]), row[STEP], row[STEP] + 1
        shift(row, NET_STOCK, buckets)
        while row[POSITION] < level:
            order(row, NET_STOCK, book, 1, now + lead)
            announce(row, NET_STOCK, now + lead, end)
        net_time, waited = row[NET_STOCK], backlog_time(row, NET_STOCK, book, 1, end)
        demand = sales = clipped = 0
        mean, means = seed, mean_so_far[step]
        while mean < means[CELLS]:
            now = step + locate(means, mean)[1]
            mean += next_gap(seed, demand + clipped + 1)
            if row[NET_STOCK] <= -backorder_limit:
                clipped += 1
                continue
            row[POSITION] -= 1
            if row[POSITION] < level:
                order(row, NET_STOCK, book, 1, now + lead)
                announce(row, NET_STOCK, now + lead, end)
            served = promise(row, NET_STOCK, book, 1, now)
            net_time -= end - now
            waited += min(served, end) - now
            demand += 1
            sales += served == now
        net_time += receive(row, NET_STOCK, book, 1, end)
        row[STEP] = end
        for window in range(forecast.shape[1]):
            row[np.uint64(DUE + buckets + window)] = forecast[np.uint64(step + 1), window]
        info[INFO.holding_cost, env] = holding_cost * max(net_time + waited, 0.0)
        info[INFO.backorder_cost, env] = backorder_cost * waited
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = sales
        info[INFO.clipped, env] = clipped


class PoissonSingleStage(PoissonModel):
    """One stock point, Poisson demand with a known rate that varies over time, and backorders.

    ## Description
    The agent sets a base-stock level for each decision interval. Inside it everything runs in
    continuous time: whenever the inventory position is below the level, the difference is ordered, and
    it arrives `lead_time` later. Stock is never returned, so a position above the level falls only through
    demand.

    ## Rewards
    Minus `holding_cost` per unit on hand and `backorder_cost` per backorder, each per unit of time.

    ## Start
    Empty, at time 0.

    ## End
    The episode terminates at time `horizon`.
    """

    demand_rate: SerializeAsAny[Curve] = Field(
        default=Seasonal(),
        description="Units per unit of time, which may fall to zero: a number, a list with one rate per "
        "interval, a function of time, or a curve of `inv_envs.models.poisson.rates` (as an object, a "
        "dict or a name).",
    )
    lead_time: NonNegative = Field(
        default=1.0,
        description="The time from an order to its arrival. It need not be a multiple of the interval.",
    )
    holding_cost: Positive = Field(default=1.0, description="Cost per unit on hand, per unit of time.")
    backorder_cost: Positive = Field(default=15.0, description="Cost per backorder, per unit of time.")
    max_level: Level | None = Field(
        default=None,
        description="The largest base-stock level. By default two above the myopic level at the peak rate. "
        "A value below that level is refused.",
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"horizon": 6, "lead_time": 0.5},
        "default": {},
        "life-cycle": {"demand_rate": "life-cycle", "horizon": 40},
        "large": {"demand_rate": {"curve": "life-cycle", "scale": 10, "decay": 0.3}, "horizon": 100},
        "hard": {"demand_rate": {"curve": "seasonal", "period": 3}, "decision_interval": 2},
    }

    @field_validator("demand_rate", mode="before")
    @classmethod
    def _read_rate(cls, given: Any, info: ValidationInfo) -> Curve:
        return read_curve(given, *clock_of(info))

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        _ = self.site
        return self

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's service level: the shortage cost over that plus the holding cost."""
        return self.backorder_cost / (self.backorder_cost + self.holding_cost)

    @cached_property
    def rates(self) -> Rates:
        """`demand_rate` as the env has it."""
        return Rates([self.demand_rate], self.steps, self.decision_interval)

    @cached_property
    def site(self) -> Site:
        """The stock point, with its limits."""
        lead = self.in_intervals("lead_time", self.lead_time)
        limit = self.backorder_limit(self.rates, self.lead_time)
        needed = poisson_quantile(self.peak_demand(self.rates, self.lead_time)[0], self.critical_ratio)
        top = largest_level("max_level", self.max_level, int(needed))
        return Site("", lead, top, limit, float(self.rates.totals[0, -1]) / self.steps)

    @cached_property
    def _forecast(self) -> Floats:
        return self.forecast(self.rates, self.lead_time)

    def build_dynamics(self) -> Dynamics:
        site, interval = self.site, self.decision_interval
        costs = (self.holding_cost * interval, self.backorder_cost * interval)
        return Dynamics(
            transition=_transition,
            constants=(
                self.mean_so_far(self.rates),
                self._forecast,
                site.lead,
                site.backorder_limit,
                *costs,
            ),
            observed=(self.clock_variable(), *site.variables(), *rate_variables("", self._forecast)),
            decisions=(
                Decision("level", site.max_level, description="The base-stock level for the interval."),
            ),
            info=INFO,
            reward_scale=sum(costs) * max(site.flow * site.lead, 1.0) ** 0.5,
            hidden=1 + site.capacity,
            horizon=self.steps,
            clock="step",
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        book = len(self.dynamics.observed)
        state = np.zeros((envs, book + self.dynamics.hidden))
        state[:, book - self.forecast_windows : book] = self._forecast[0]
        return state

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        book, row = len(self.dynamics.observed), state[0]
        row[book - self.forecast_windows : book] = self._forecast[int(row[STEP])]
        self.site.complete(row, NET_STOCK, row[book:], given)
        state[1:] = row

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {
            "step": observation[:, STEP],
            "position": observation[:, POSITION],
            "net_stock": observation[:, NET_STOCK],
        }
