"""Orders that can spoil in transit, and that can be tracked for a fee."""

from collections.abc import Mapping
from functools import cached_property
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from inv_envs.arrays import Bools, Floats
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.formulas import economic_order_quantity
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import NonNegative, Positive, one_or_many, per_item
from inv_envs.inputs.sampling import side_by_side
from inv_envs.models.random_yield.tracking_transition import INFO, survivors, transition

__all__ = ["INFO", "LARGEST_BINOMIAL_ORDER", "RandomYieldTracking"]

LARGEST_BINOMIAL_ORDER = 1000
"""Beyond this, the first term of the binomial inversion underflows."""

_MEANING = {
    "stock": "On hand less backorders, before this period's arrival.",
    "open_order": "The order placed that many periods ago: its good units if tracked, else the units "
    "ordered.",
    "tracked": '1 if that order is tracked and not empty. Only with `tracking="dynamic"`.',
    "order": "The order quantity.",
    "track": '1 to track the order. Only with `tracking="dynamic"`.',
}


class RandomYieldTracking(Model):
    """Periodic review with backorders and random yield (Voelkel, Sachs and Thonemann, section 3).

    ## Description
    Each period the agent orders. Then what is left of the order placed `lead_time` periods ago arrives,
    demand is served or backordered, and costs are charged. In each period in transit an order survives
    with probability `yield_rate`: as a whole, or unit by unit if `yield_model="binomial"`. A tracked
    order shows its losses as they happen, an untracked one only when it arrives.

    ## Rewards
    Minus `holding_cost` and `backorder_cost` per unit after demand. A positive order also pays
    `fixed_order_cost`, and `tracking_cost` if it is tracked.

    ## Start
    Every open order is of the size that covers mean demand, and the stock is a safety stock.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    lead_time: Annotated[int, Field(ge=1, le=1000)] = Field(
        default=3, description="The periods in transit. At least 1, since yield losses occur only in transit."
    )
    yield_rate: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], BeforeValidator(one_or_many)] = (
        Field(
            default=(0.9,),
            description="The probability of surviving one period in transit: one number, or one per period "
            "in transit, first period first.",
        )
    )
    yield_model: Literal["all-or-nothing", "binomial"] = Field(
        default="all-or-nothing",
        description='An order survives as a whole (`"all-or-nothing"`) or unit by unit (`"binomial"`).',
    )
    holding_cost: Positive = Field(
        default=1.0, description="Cost per period for each unit left after demand."
    )
    backorder_cost: NonNegative = Field(
        default=19.0, description="Cost per period for each unit backordered after demand."
    )
    tracking_cost: NonNegative = Field(default=1.0, description="Cost per positive order that is tracked.")
    fixed_order_cost: NonNegative = Field(default=0.0, description="Per positive order.")
    tracking: Literal["dynamic", "always", "never"] = Field(
        default="dynamic",
        description='Whether orders are tracked: the agent decides for each (`"dynamic"`), or `"always"` '
        'or `"never"`.',
    )
    demand: Distribution = Field(
        default=Distribution.poisson(2, largest=6),
        description="One period's demand: the probabilities of 0, 1, 2, ..., a frozen `scipy.stats` "
        'distribution, or text such as `"poisson(5)"`.',
    )
    max_order: Annotated[int, Field(ge=1, le=100_000)] = Field(
        default=20, description="The largest order; at most 1,000 under binomial yield."
    )
    inventory_limit: Annotated[int, Field(ge=1, le=1_000_000)] = Field(
        default=50,
        description="After costs are charged, backorders beyond this are forgiven and stock beyond it is "
        'discarded. `info["clipped"]` counts the units.',
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"lead_time": 2, "max_order": 12, "inventory_limit": 30},
        "default": {},
        "large": {"lead_time": 4, "max_order": 16},
        "binomial": {"yield_model": "binomial", "tracking_cost": 0.25},
        "fixed-cost": {"fixed_order_cost": 10},
        "hard": {"backorder_cost": 99, "tracking_cost": 3, "fixed_order_cost": 10},
        "lead-time-5": {"lead_time": 5, "max_order": 16},
        "lead-time-6": {"lead_time": 6, "max_order": 16},
        "lead-time-10": {"lead_time": 10},
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        per_item("yield_rate", self.yield_rate, self.lead_time, "lead_time", "period")
        if self.demand.largest == 0:
            raise ValueError("demand is always 0; give some probability to a positive value.")
        smallest = int(np.flatnonzero(self.demand.pmf)[0])
        if self.max_order <= smallest:
            raise ValueError(
                f"max_order must exceed the smallest demand, {smallest}, or the stock can never rise; "
                f"got {self.max_order}."
            )
        if self.binomial and self.max_order > LARGEST_BINOMIAL_ORDER:
            raise ValueError(
                f"max_order must be at most {LARGEST_BINOMIAL_ORDER} under binomial yield, "
                f"not {self.max_order}."
            )
        return self

    @property
    def binomial(self) -> bool:
        """Whether units spoil one by one."""
        return self.yield_model == "binomial"

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's service level: the shortage cost over that plus the holding cost."""
        return self.backorder_cost / (self.backorder_cost + self.holding_cost)

    @cached_property
    def rates(self) -> Floats:
        """The yield of each period in transit (u_1 to u_lambda)."""
        return np.array(per_item("yield_rate", self.yield_rate, self.lead_time, "lead_time", "period"))

    @cached_property
    def survival(self) -> Floats:
        """The chance that a unit is still good after 0, 1, ..., `lead_time` periods."""
        return np.append(1.0, np.cumprod(self.rates))

    @cached_property
    def remaining_yield(self) -> Floats:
        """The chance that a unit arrives, if it is good after 1, ..., `lead_time` periods."""
        return np.append(np.cumprod(self.rates[:0:-1])[::-1], 1.0)

    @property
    def mean_yield(self) -> float:
        """The chance that an ordered unit arrives."""
        return float(self.survival[-1])

    @property
    def typical_order(self) -> float:
        """The order that covers one period's mean demand, or `max_order` if none does."""
        return self.demand.mean / max(self.mean_yield, self.demand.mean / self.max_order)

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        return {"max_order": self.max_order, "inventory_limit": self.inventory_limit}

    def caveat(self) -> str | None:
        if (supply := self.max_order * self.mean_yield) >= self.demand.mean:
            return None
        return (
            f"An order of max_order yields only {supply:.3g} units on average and mean demand is "
            f"{self.demand.mean:.3g}, so backorders pile up and inventory_limit determines the cost. Raise "
            "max_order."
        )

    def pipeline(self, observation: Floats) -> tuple[Floats, Bools]:
        """The open orders and whether each is tracked, both as `[env, age - 1]`."""
        orders = observation[:, 1 : self.lead_time + 1]
        if self.tracking == "dynamic":
            return orders, observation[:, self.lead_time + 1 : 2 * self.lead_time + 1] == 1
        return orders, np.full(orders.shape, self.tracking == "always")

    def expected_position(self, observation: Floats) -> Floats:
        """The stock plus the expected arrivals (E[IP]; section 4.3)."""
        orders, tracked = self.pipeline(observation)
        return observation[:, 0] + np.einsum(
            "ea,ea->e", orders, np.where(tracked, self.remaining_yield, self.mean_yield)
        )

    @property
    def _period_sd(self) -> float:
        """The standard deviation of one period's arrival less its demand."""
        exposure = self.typical_order ** (1 if self.binomial else 2)
        return float(np.sqrt(self.demand.sd**2 + exposure * self.mean_yield * (1 - self.mean_yield)))

    @property
    def _stock_sd(self) -> float:
        return max(self._period_sd * (self.lead_time + 1) ** 0.5, 1.0)

    @property
    def _lot(self) -> float:
        """The economic order quantity, as far as one order can hold it."""
        lot = economic_order_quantity(self.fixed_order_cost, self.demand.mean, self.holding_cost)
        return min(lot, self.max_order)

    @property
    def stock_spread(self) -> float:
        """How far the stock strays under a sensible policy: 1.5 standard deviations, or one lot."""
        return max(1.5 * self._stock_sd, self._lot)

    @property
    def _safety_stock(self) -> int:
        safety_factor = NormalDist().inv_cdf(min(max(self.critical_ratio, 0.01), 0.9999))
        stock = round(safety_factor * self._period_sd * (self.lead_time + 1) ** 0.5)
        return min(max(stock, -self.inventory_limit), self.inventory_limit)

    def build_dynamics(self) -> Dynamics:
        ages, limit = range(1, self.lead_time + 1), self.inventory_limit
        # Wide, so that the random orders of an untrained policy do not saturate its tanh layers.
        order_spread = max(5 * self._period_sd, self.typical_order, self._lot, 1.0)
        observed = [
            Variable(
                "stock", -limit, limit, self._safety_stock, self.stock_spread, description=_MEANING["stock"]
            )
        ]
        observed += [
            Variable(
                f"order_{age}",
                0,
                self.max_order,
                self.typical_order,
                order_spread,
                description=_MEANING["open_order"],
            )
            for age in ages
        ]
        decisions = [Decision("order", self.max_order, description=_MEANING["order"])]
        if self.tracking == "dynamic":
            observed += [
                Variable(f"tracked_{age}", 0, 1, 0.5, 1.0, description=_MEANING["tracked"]) for age in ages
            ]
            decisions.append(Decision("track", 1, description=_MEANING["track"]))
        prices = (self.holding_cost, self.backorder_cost, self.tracking_cost, self.fixed_order_cost)
        fees = self.fixed_order_cost + self.tracking_cost * (self.tracking != "never")
        chances, always = self.rates if self.binomial else self.survival[1:], self.tracking == "always"
        return Dynamics(
            transition=transition,
            constants=(chances, *prices, float(limit), always, self.binomial),
            observed=tuple(observed),
            decisions=tuple(decisions),
            info=INFO,
            hidden=self.lead_time,
            reward_scale=2 * (self.holding_cost + self.backorder_cost) * self._stock_sd + fees,
        )

    @cached_property
    def start_observation(self) -> Floats:
        """What the agent sees after `reset`, in the model's units."""
        exposed = self.survival[1:] if self.tracking == "always" else np.ones(self.lead_time)
        flags = np.zeros(self.lead_time if self.tracking == "dynamic" else 0)
        return np.concatenate([[self._safety_stock], np.rint(self.typical_order * exposed), flags])

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        state = np.tile(np.append(self.start_observation, np.zeros(self.lead_time)), (envs, 1))
        self._draw_fates(state, rng)
        return state

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        for age in range(1, self.lead_time + 1):
            if given.get(f"tracked_{age}") and not state[:, age].all():
                raise ParameterError(f"tracked_{age} must be 0 where order_{age} is 0.")
        self._draw_fates(state, rng)

    def redraw_hidden(self, state: Floats, rng: np.random.Generator) -> bool:
        self._draw_fates(state, rng)
        return True

    def _draw_fates(self, state: Floats, rng: np.random.Generator) -> None:
        """Fill the hidden columns, given that what a tracked order shows is good."""
        orders, tracked = self.pipeline(state)
        fates, uniforms = state[:, -self.lead_time :], rng.random(orders.shape)
        if self.binomial:
            # Inversion takes one number per order, so the draws that follow do not depend on the state.
            good = np.vectorize(survivors, otypes=[float])(orders, self.survival[1:], uniforms)
            fates[:] = np.where(tracked, orders, good)
        else:
            fates[:] = uniforms * np.where(tracked, self.survival[1:], 1.0)

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        demands = self.demand.sample(rng, (steps, envs, 1))
        return side_by_side(demands, rng.random((steps, envs, self.lead_time if self.binomial else 1)))

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"stock": observation[:, 0], "pipeline": self.pipeline(observation)[0].sum(axis=1)}
