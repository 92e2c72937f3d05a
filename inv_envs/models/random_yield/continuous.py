"""Random yield with real-valued demand and orders, with or without yield information."""

import math
from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Decision, Dynamics, InfoRows, Model, Variable
from inv_envs.formulas import economic_order_quantity
from inv_envs.inputs.parameters import PositiveCount, one_or_many, per_item
from inv_envs.jit.compile import kernel
from inv_envs.models.random_yield.risk import Atoms, Risk

__all__ = [
    "INFO",
    "SMALLEST_MEAN_YIELD",
    "Amount",
    "Atoms",
    "OneOrMany",
    "RandomYieldContinuous",
    "Risk",
    "Variation",
    "YieldModel",
]

SMALLEST_MEAN_YIELD = 1e-3
"""The least share of an order that must arrive on average."""

Amount = Annotated[float, Field(ge=1e-6, le=1e12)]
"""A positive quantity or price."""
Variation = Annotated[float, Field(ge=0, le=10)]
"""A coefficient of variation."""
YieldModel = Literal["normal", "beta", "all-or-nothing"]
"""The distribution of one period's yield."""
OneOrMany = BeforeValidator(one_or_many)
"""Lets one value stand for a sequence of one."""

INFO = InfoRows(
    costs=("holding_cost", "backorder_cost", "fixed_order_cost"),
    facts=("demand", "sales", "received", "clipped"),
)
"""The rows of `info`, by name."""

_MEANING = {
    "stock": "On hand less backorders, before this period's arrival.",
    "open_order": "The order placed that many periods ago, up to `lead_time`: what is left of it with "
    "`yield_information`, and otherwise what was ordered.",
    "order": "The order quantity, given as a `Box(-1, 1, (1,))`: -1 orders nothing and 1 orders "
    "`max_order`. Only -1 avoids the fixed cost.",
}


@kernel
def _transition(
    state: Floats,
    action: Floats,
    noise: Floats,
    info: Floats,
    periods: Ints,
    prices: tuple[float, float, float],
    limit: float,
    informed: bool,
) -> None:
    """`state[env]` is the stock and the orders by age; `noise[env]` the demand and each risk's yield.

    Without information nobody can tell when a loss happened, so all of an order's risks strike on arrival.
    """
    holding, backorder, fixed = prices
    lead_time = state.shape[1] - 1
    for env in range(state.shape[0]):
        order, demand, received = action[env, 0], noise[env, 0], state[env, lead_time]
        for age in range(lead_time, 1, -1):
            state[env, age] = state[env, age - 1]
        state[env, 1] = order
        for risk in range(periods.size):
            if informed:
                state[env, periods[risk]] *= noise[env, 1 + risk]
            else:
                received *= noise[env, 1 + risk]
        available = state[env, 0] + received
        left = available - demand
        state[env, 0] = min(max(left, -limit), limit)
        surplus, shortage = max(left - limit, 0.0), max(-limit - left, 0.0)
        info[INFO.holding_cost, env] = holding * (max(left, 0.0) + lead_time * surplus)
        info[INFO.backorder_cost, env] = (
            backorder * max(-left, 0.0) + (lead_time + 1) * (holding + backorder) * shortage
        )
        info[INFO.fixed_order_cost, env] = fixed * (order > 0) + fixed * (abs(left) > limit)
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = min(demand, max(available, 0.0))
        info[INFO.received, env] = received
        info[INFO.clipped, env] = surplus + shortage


class RandomYieldContinuous(Model):
    """Periodic review with backorders and proportional yield (Dettenbach and Thonemann, sections 5.2.2 to 7).

    ## Description
    Each period the agent orders. Then what is left of the order placed `lead_time` periods ago arrives,
    demand is served or backordered, and costs are charged. In each of its `risk_periods` in transit an
    order shrinks by a random factor. With `yield_information` the agent sees that at once, and otherwise
    on arrival.

    ## Rewards
    Minus `holding_cost` and `backorder_cost` per unit after demand, and `fixed_order_cost` per order.

    ## Start
    Every open order is of the size that covers mean demand, and the stock is a safety stock.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    lead_time: Annotated[int, Field(ge=1, le=100)] = Field(default=5, description="The periods in transit.")
    yield_information: bool = Field(
        default=True, description="Whether yield losses are observed as they happen, or only on arrival."
    )
    risk_periods: Annotated[tuple[PositiveCount, ...], OneOrMany, Field(min_length=1)] = Field(
        default=(1,), description="The periods in transit that have a random yield. The others lose nothing."
    )
    yield_model: Annotated[tuple[YieldModel, ...], OneOrMany] = Field(
        default=("normal",),
        description='`"normal"` (clipped to [0, 1]), `"beta"` or `"all-or-nothing"`. One value, or one '
        "per risk period.",
    )
    yield_rate: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], OneOrMany] = Field(
        default=(0.5,), description="The yield's mean, before clipping. One value, or one per risk period."
    )
    yield_cv: Annotated[tuple[Variation, ...], OneOrMany] = Field(
        default=(0.2,),
        description='The yield\'s coefficient of variation, before clipping. `"all-or-nothing"` ignores '
        "it. One value, or one per risk period.",
    )
    demand_mean: Amount = Field(
        default=20.0, description="The mean of the normal demand, before it is truncated at 0."
    )
    demand_cv: Variation = Field(
        default=0.2, description="The demand's coefficient of variation, before it is truncated at 0."
    )
    holding_cost: Amount = Field(default=1.0, description="Cost per period for each unit left after demand.")
    backorder_cost: Amount = Field(
        default=9.0, description="Cost per period for each unit backordered after demand."
    )
    fixed_order_cost: Annotated[float, Field(ge=0, le=1e12)] = Field(
        default=0.0, description="Per positive order."
    )
    max_order: Amount | None = Field(
        default=None,
        description="The largest order. By default it covers mean demand, six standard deviations of a "
        "period's demand and yield, and the economic order quantity.",
    )
    inventory_limit: Amount | None = Field(
        default=None,
        description="The net stock is clipped to plus or minus this limit, with a penalty that makes "
        'clipping unprofitable, and `info["clipped"]` counts the units. By default about twelve standard '
        "deviations of the stock.",
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"lead_time": 1},
        "default": {},
        "large": {"lead_time": 30},
        "no-information": {"yield_information": False},
        "three-stage": {
            "lead_time": 6,
            "risk_periods": [1, 3, 6],
            "yield_model": "all-or-nothing",
            "yield_rate": [0.8, 0.9, 0.95],
        },
        "fixed-cost": {"lead_time": 1, "yield_cv": 0.3, "backorder_cost": 19, "fixed_order_cost": 100},
        "hard": {
            "lead_time": 1,
            "yield_information": False,
            "yield_model": "all-or-nothing",
            "yield_rate": 0.94,
            "demand_cv": 0.1,
            "backorder_cost": 99,
        },
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        periods = list(self.risk_periods)
        if periods != sorted(set(periods)) or periods[-1] > self.lead_time:
            raise ValueError(
                f"risk_periods must rise, from 1 to at most lead_time={self.lead_time}; got {periods}."
            )
        for risk in self.risks:
            if risk.model == "beta" and risk.cv > 0 and risk.cv**2 * risk.rate >= 1 - risk.rate:
                raise ValueError(
                    f"yield_cv must be below {math.sqrt(1 / risk.rate - 1):.4g} for a beta yield of mean "
                    f"{risk.rate:g}, not {risk.cv:g}."
                )
        if self.mean_yield < SMALLEST_MEAN_YIELD:
            raise ValueError(
                f"yield_rate gives a mean yield of {self.mean_yield:.3g} over the lead time; it must be "
                f"{SMALLEST_MEAN_YIELD:g} or more."
            )
        if self.order_limit <= self.typical_order * (1 + 1e-12):
            raise ValueError(
                f"max_order must exceed {self.typical_order:.6g}, which covers mean demand; "
                f"got {self.max_order:g}."
            )
        return self

    @cached_property
    def risks(self) -> tuple[Risk, ...]:
        """The yield of each risk period."""
        count = len(self.risk_periods)
        columns = [
            per_item(name, getattr(self, name), count, "the number of risk_periods", "risk period")
            for name in ("yield_model", "yield_rate", "yield_cv")
        ]
        return tuple(Risk(*values) for values in zip(self.risk_periods, *columns, strict=True))

    @cached_property
    def demand(self) -> Atoms:
        """One period's demand, after truncation."""
        return Atoms.normal(self.demand_mean, self.demand_mean * self.demand_cv, low=0.0)

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's service level: the shortage cost over that plus the holding cost."""
        return self.backorder_cost / (self.backorder_cost + self.holding_cost)

    @cached_property
    def survival(self) -> Floats:
        """The mean share of an order that is left after 0, 1, ..., `lead_time` periods."""
        rates = np.ones(self.lead_time + 1)
        rates[list(self.risk_periods)] = [risk.atoms.mean for risk in self.risks]
        return np.cumprod(rates, dtype=np.float64)

    @property
    def mean_yield(self) -> float:
        """The mean share of an order that arrives."""
        return float(self.survival[-1])

    @property
    def typical_order(self) -> float:
        """The order that covers one period's mean demand."""
        return self.demand.mean / self.mean_yield

    @cached_property
    def _shown_share(self) -> Floats:
        """The mean share of an order that the observation shows, by age."""
        return self.survival[1:] if self.yield_information else np.ones(self.lead_time)

    def expected_position(self, observation: Floats) -> Floats:
        """The stock plus the expected arrivals (E[IP]; eqs. 11 and 12)."""
        return observation @ np.append(1.0, self.mean_yield / self._shown_share)

    @cached_property
    def _period_sd(self) -> float:
        """The standard deviation of a typical order's arrival less one period's demand; never quite 0."""
        yield_moment = math.prod(1 + (risk.atoms.sd / risk.atoms.mean) ** 2 for risk in self.risks)
        variance = self.demand.sd**2 + self.demand.mean**2 * (yield_moment - 1)
        return max(math.sqrt(variance), 0.05 * self.demand.mean)

    @property
    def _stock_sd(self) -> float:
        return self._period_sd * math.sqrt(self.lead_time + 1)

    @property
    def _lot(self) -> float:
        return economic_order_quantity(self.fixed_order_cost, self.demand.mean, self.holding_cost)

    @property
    def order_cycle(self) -> float:
        """The periods that the economic order quantity lasts."""
        return self._lot / self.demand.mean

    @property
    def backlog_periods(self) -> float:
        """How long a backlog lingers under `max_order`: the relaxation time of a queue in heavy traffic."""
        return (self._period_sd / (self.order_limit * self.mean_yield - self.demand.mean)) ** 2

    @property
    def order_limit(self) -> float:
        """`max_order`, or what stands for it if it is left out."""
        return self.max_order or (self.demand.mean + 6 * self._period_sd + self._lot) / self.mean_yield

    @property
    def stock_limit(self) -> float:
        """`inventory_limit`, or what stands for it if it is left out."""
        return self.inventory_limit or 12 * self._stock_sd + 2 * self.demand.mean + 3 * self._lot

    @cached_property
    def start_observation(self) -> Floats:
        """What the agent sees after `reset`, in the model's units."""
        stock = NormalDist().inv_cdf(min(max(self.critical_ratio, 0.01), 0.9999)) * self._stock_sd
        return np.append(
            np.clip(stock, -self.stock_limit, self.stock_limit), self.typical_order * self._shown_share
        )

    def build_dynamics(self) -> Dynamics:
        limit, (stock, *orders) = self.stock_limit, self.start_observation.tolist()
        spread = max(2 * self._period_sd, self._lot) / self.demand.mean
        observed = [
            Variable(
                "stock",
                -limit,
                limit,
                stock,
                max(1.5 * self._stock_sd, self._lot),
                integer=False,
                description=_MEANING["stock"],
            )
        ]
        observed += [
            Variable(
                f"order_{age}",
                0,
                self.order_limit,
                order,
                spread * order,
                integer=False,
                description=_MEANING["open_order"],
            )
            for age, order in enumerate(orders, start=1)
        ]
        prices = (self.holding_cost, self.backorder_cost, self.fixed_order_cost)
        return Dynamics(
            transition=_transition,
            constants=(np.array(self.risk_periods), prices, limit, self.yield_information),
            observed=tuple(observed),
            decisions=(Decision("order", self.order_limit, continuous=True, description=_MEANING["order"]),),
            info=INFO,
            reward_scale=2 * (self.holding_cost + self.backorder_cost) * self._stock_sd
            + self.fixed_order_cost,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.tile(self.start_observation, (envs, 1))

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        sd = self.demand_mean * self.demand_cv
        demand = rng.normal(self.demand_mean, sd, (steps, envs))
        while (negative := demand < 0).any():
            demand[negative] = rng.normal(self.demand_mean, sd, negative.sum())
        return np.stack([demand, *(risk.sample(rng, (steps, envs)) for risk in self.risks)], axis=-1)

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"stock": observation[:, 0], "pipeline": observation[:, 1:].sum(axis=1)}
