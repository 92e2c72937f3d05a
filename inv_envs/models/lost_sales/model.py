"""The lost-sales system with a lead time, on which the inventory RL literature reports."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from inv_envs.arrays import Floats, Ints
from inv_envs.core.counting import limits_counted_in
from inv_envs.core.model import Decision, Dynamics, InfoRows, Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import NonNegative, Positive, PositiveCount
from inv_envs.jit.compile import kernel

__all__ = ["INFO", "MAX_LEAD_TIME_DEMAND", "MAX_UNITS", "LostSales"]

MAX_UNITS = 1_000_000
"""Observations in float32 tell whole numbers apart up to here."""
MAX_LEAD_TIME_DEMAND = 200_000
"""The default limits need the distribution of this total, whose work grows with its square."""

INFO = InfoRows(costs=("holding_cost", "lost_sale_cost"), facts=("demand", "sales", "clipped"))
"""The rows of `info`, by name."""

_MEANING = {
    "stock": "On hand, with this period's arrival.",
    "due_in": "The order that arrives in that many periods, up to `lead_time - 1`.",
    "order": "The order quantity. It is clipped so that stock plus open orders stay within "
    '`inventory_limit`, and `info["clipped"]` counts the units removed.',
}


@kernel
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    lead_time: int,
    holding_cost: float,
    lost_sale_cost: float,
    limit: float,
) -> None:
    """`state[env]` is the stock, then the orders that arrive in 1, ..., lead_time - 1 periods."""
    for env in range(state.shape[0]):
        wanted, demand, stock = float(action[env, 0]), noise[env, 0], state[env, 0]
        position = stock
        for due in range(1, lead_time):
            position += state[env, due]
        order = min(wanted, limit - position)
        arriving = order
        if lead_time == 0:
            stock, arriving = stock + order, 0.0
        for due in range(lead_time - 1, 0, -1):
            state[env, due], arriving = arriving, state[env, due]
        sales = min(stock, demand)
        state[env, 0] = stock - sales + arriving
        info[INFO.holding_cost, env] = holding_cost * (stock - sales)
        info[INFO.lost_sale_cost, env] = lost_sale_cost * (demand - sales)
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = sales
        info[INFO.clipped, env] = wanted - order


class LostSales(Model):
    """Periodic review with a lead time, where unmet demand is lost (Zipkin's test bed).

    ## Description
    Each period the agent orders, demand is served from stock, and holding cost is charged on what is left. An
    order placed in period t is available to serve demand in period t + `lead_time`.

    ## Rewards
    Minus `holding_cost` per unit left after demand, and `lost_sale_cost` per unit of unmet demand.

    ## Start
    The stock and every open order equal the mean demand, rounded.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    lead_time: Annotated[int, Field(ge=0, le=1000)] = Field(
        default=4, description="The periods from an order to its arrival. With 0 it arrives at once."
    )
    holding_cost: Positive = Field(
        default=1.0, description="Cost per period for each unit left after demand."
    )
    lost_sale_cost: NonNegative = Field(default=4.0, description="Cost per unit of unmet demand.")
    demand: Distribution = Field(
        default=Distribution.poisson(5),
        description="One period's demand: the probabilities of 0, 1, 2, ..., a frozen `scipy.stats` "
        'distribution, or text such as `"poisson(5)"`.',
    )
    max_order: Annotated[PositiveCount, Field(le=MAX_UNITS)] | None = Field(
        default=None,
        description="The largest order. The default is derived from the demand, and constrains no optimal "
        "policy unless you set `inventory_limit`.",
    )
    inventory_limit: Annotated[PositiveCount, Field(le=MAX_UNITS)] | None = Field(
        default=None,
        description="The limit on stock plus open orders. The default is derived from the demand, and "
        "constrains no optimal policy unless you set `max_order`.",
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"lead_time": 2},
        "default": {},
        "large": {"lead_time": 6},
        "hard": {"lead_time": 7},
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.demand.largest * (self.lead_time + 1) > MAX_LEAD_TIME_DEMAND:
            raise ValueError(
                f"demand over lead_time + 1 periods can exceed {MAX_LEAD_TIME_DEMAND:,}; count in larger "
                "units."
            )
        return self

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's service level: the shortage cost over that plus the holding cost."""
        return self.lost_sale_cost / (self.lost_sale_cost + self.holding_cost)

    @cached_property
    def newsvendor_position(self) -> int:
        """The order-up-to level of the same system with backorders."""
        return self.demand.total_over(self.lead_time + 1).quantile(self.critical_ratio)

    @property
    def order_limit(self) -> int:
        """`max_order`, or what stands for it if it is left out."""
        return self.max_order or max(self.demand.quantile(max(self.critical_ratio, 0.9999)), 1)

    @property
    def position_limit(self) -> int:
        """`inventory_limit`, or what stands for it if it is left out."""
        typical = math.ceil(self.demand.mean * (self.lead_time + 1))
        return self.inventory_limit or 2 * max(self.newsvendor_position, typical, 1)

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        # Morton's bounds hold for an optimal policy wherever both limits allow that much.
        order = self.demand.quantile(self.critical_ratio)
        if order <= self.order_limit and self.newsvendor_position <= self.position_limit:
            return {}
        return {"max_order": self.order_limit, "inventory_limit": self.position_limit}

    @property
    def start_level(self) -> int:
        """The stock, and each open order, at the start."""
        return min(round(self.demand.mean), self.order_limit, self.position_limit // max(self.lead_time, 1))

    def build_dynamics(self) -> Dynamics:
        mean, spread = self.demand.mean, max(self.demand.sd, 1.0)
        stock = Variable(
            "stock", 0, self.position_limit, mean + spread, 2 * spread, description=_MEANING["stock"]
        )
        due = [
            Variable(f"due_in_{n}", 0, self.order_limit, mean, spread, description=_MEANING["due_in"])
            for n in range(1, self.lead_time)
        ]
        return Dynamics(
            transition=_transition,
            constants=(self.lead_time, self.holding_cost, self.lost_sale_cost, float(self.position_limit)),
            observed=(stock, *due),
            decisions=(Decision("order", self.order_limit, description=_MEANING["order"]),),
            info=INFO,
            noise=(self.demand,),
            reward_scale=(self.holding_cost + self.lost_sale_cost) * 2 * spread,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.full((envs, max(self.lead_time, 1)), float(self.start_level))

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        if state.sum(axis=1).max() > self.position_limit:
            raise ParameterError(
                f"Stock plus open orders exceed the inventory_limit of {self.position_limit}."
            )

    def counted_in(self, unit: int) -> tuple[dict[str, Any], int] | None:
        return limits_counted_in(unit, max_order=self.max_order, inventory_limit=self.inventory_limit)

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"stock": observation[:, 0], "pipeline": observation[:, 1:].sum(axis=1)}
