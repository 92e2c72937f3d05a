"""A product with a fixed shelf life, a lead time, and FIFO and LIFO customers."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.counting import bounded_vectors, limits_counted_in
from inv_envs.core.cycle import (
    DemandCycle,
    check_one_demand,
    day_variable,
    demand_noise,
    mixture,
    total_from,
    used_parameters,
)
from inv_envs.core.model import Decision, Dynamics, InfoRows, Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import NonNegative, PositiveCount
from inv_envs.jit.compile import kernel
from inv_envs.models.perishable.moments import read_moments

__all__ = ["INFO", "MAX_LIFETIME_DEMAND", "MAX_UNITS", "Perishable"]

MAX_UNITS = 1_000_000
"""Observations in float32 tell whole numbers apart up to here."""
MAX_LIFETIME_DEMAND = 200_000
"""The default limits need the distribution of this total, whose work grows with its square."""

INFO = InfoRows(
    costs=("purchase_cost", "holding_cost", "lost_sale_cost", "waste_cost"),
    facts=("demand", "sales", "waste", "clipped"),
)
"""The rows of `info`, by name."""

_MEANING = {
    "life": "On hand with that many selling periods left, this one included. The freshest are this period's "
    "arrival; with `lead_time=0` they are still to be ordered, and not observed.",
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
    shelf_life: int,
    lead_time: int,
    limit: float,
    costs: tuple[float, float, float, float],
) -> None:
    """`state[env]` counts units from the oldest on the shelf to the latest open order."""
    purchase_cost, holding_cost, lost_sale_cost, waste_cost = costs
    ages = shelf_life + lead_time - 1
    for env in range(state.shape[0]):
        position = shelf = 0.0
        for age in range(ages):
            position += state[env, age]
            if age < shelf_life:
                shelf = position
        wanted = float(action[env, 0])
        order = min(wanted, limit - position)
        if lead_time == 0:
            shelf += order
        # With the shelf's units in a line from the oldest, customers leave those from `first` to `last`.
        demand = noise[env, 0] + noise[env, 1]
        first, last = noise[env, 0], shelf - noise[env, 1]
        older = waste = 0.0
        for age in range(ages + 1):
            units = state[env, age] if age < ages else order
            if age < shelf_life:
                units, older = max(min(older + units, last) - max(older, first), 0.0), older + units
            if age == 0:
                waste = units
            else:
                state[env, age - 1] = units
        sales = min(shelf, demand)
        info[INFO.purchase_cost, env] = purchase_cost * order
        info[INFO.holding_cost, env] = holding_cost * (shelf - sales - waste)
        info[INFO.lost_sale_cost, env] = lost_sale_cost * (demand - sales)
        info[INFO.waste_cost, env] = waste_cost * waste
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = sales
        info[INFO.waste, env] = waste
        info[INFO.clipped, env] = wanted - order


@kernel
def _cyclic_transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    shelf_life: int,
    lead_time: int,
    limit: float,
    costs: tuple[float, float, float, float],
    days: int,
) -> None:
    """The same with one more column, for the day of the cycle."""
    _transition(state, action, noise, info, shelf_life, lead_time, limit, costs)
    for env in range(state.shape[0]):
        state[env, -1] = state[env, -1] + 1 if state[env, -1] + 1 < days else 0


class Perishable(Model):
    """Periodic review of a product that is scrapped after `shelf_life` selling periods.

    ## Description
    Each period the agent orders. FIFO customers take the oldest units and LIFO customers the freshest,
    and unmet demand is lost. Units that have had their last selling period are scrapped. An order placed in
    period t arrives fresh, before the demand of period t + `lead_time`.

    ## Rewards
    Minus `purchase_cost` per unit ordered, `lost_sale_cost` per unit of unmet demand, `waste_cost` per
    unit scrapped, and `holding_cost` per unit carried into the next period.

    ## Start
    The shelf is empty but for this period's arrival. That and every open order equal the mean demand,
    rounded. A `demand_cycle` starts on a random day.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    shelf_life: Annotated[int, Field(ge=1, le=1000)] = Field(
        default=3, description="The periods in which a unit can be sold. Nothing ages in transit."
    )
    lead_time: Annotated[int, Field(ge=0, le=1000)] = Field(
        default=1, description="The periods from an order to its arrival. With 0 it arrives at once."
    )
    demand: Distribution = Field(
        default=Distribution.poisson(4),
        description="One period's demand of the customers who take the oldest unit; `[1]` for none. "
        'Besides the usual forms it takes `"moments(MEAN, VARIANCE)"`, the two-moment fit that the '
        "published test beds use.",
    )
    demand_cycle: DemandCycle | None = Field(
        default=None,
        description="In place of `demand`, one distribution for each period of a cycle, such as the days of "
        "a week from Monday on.",
    )
    lifo_demand: Distribution = Field(
        default=Distribution((1.0,)),
        description="One period's demand of the customers who take the freshest unit, independent of "
        "`demand`.",
    )
    lost_sale_cost: NonNegative = Field(default=100.0, description="Cost per unit of unmet demand.")
    waste_cost: NonNegative = Field(default=100.0, description="Cost per unit scrapped.")
    holding_cost: NonNegative = Field(default=0.0, description="Cost per unit carried into the next period.")
    purchase_cost: NonNegative = Field(default=0.0, description="Cost per unit ordered.")
    max_order: Annotated[PositiveCount, Field(le=MAX_UNITS)] | None = Field(
        default=None,
        description="The largest order. The default is derived from the demand, and constrains an optimal "
        "policy only under a low discount factor.",
    )
    inventory_limit: Annotated[PositiveCount, Field(le=MAX_UNITS)] | None = Field(
        default=None, description="The limit on stock plus open orders. By default no order is ever clipped."
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"shelf_life": 2},
        "default": {},
        "large": {"shelf_life": 4, "lead_time": 2},
        "hard": {"shelf_life": 4, "demand": [1], "lifo_demand": "poisson(4)"},
    }
    every_variable: ClassVar[Mapping[str, Any]] = {
        "lead_time": 2,
        "demand": Distribution.poisson(4),
        "demand_cycle": ["poisson(3)", "poisson(5)"],
    }

    @field_validator("demand", "lifo_demand", mode="before")
    @classmethod
    def _read_demand(cls, given: Any) -> Any:
        return [1.0] if given is None else read_moments(given)

    @field_validator("demand_cycle", mode="before")
    @classmethod
    def _read_cycle(cls, given: Any) -> Any:
        return [read_moments(each) for each in given] if isinstance(given, list | tuple) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_one_demand(self)
        largest = max(each.largest for each in self.fifo_demands) + self.lifo_demand.largest
        if largest == 0:
            raise ValueError("demand and lifo_demand are both always 0; at least one needs a positive mean.")
        if largest * (self.shelf_life + self.lead_time) > MAX_LIFETIME_DEMAND:
            raise ValueError(
                f"demand over shelf_life + lead_time periods can exceed {MAX_LIFETIME_DEMAND:,}; count in "
                "larger units."
            )
        return self

    def parameters(self) -> dict[str, Any]:
        # Stored answers and results are known by their parameters, and release 0.1 had no cycle.
        return used_parameters(self)

    @property
    def fifo_demands(self) -> tuple[Distribution, ...]:
        """The FIFO demand of each day. Without a `demand_cycle` there is one day."""
        return self.demand_cycle or (self.demand,)

    @cached_property
    def total_demands(self) -> tuple[Distribution, ...]:
        """Each day's demand of both kinds of customer."""
        lifo = self.lifo_demand.pmf
        return tuple(Distribution(tuple(np.convolve(each.pmf, lifo).tolist())) for each in self.fifo_demands)

    @cached_property
    def total_demand(self) -> Distribution:
        """One period's demand of both kinds of customer, on a random day."""
        return mixture(self.total_demands)

    def units(self, observation: Floats) -> Floats:
        """The variables of `observation[env, variable]` that count stock and open orders."""
        return observation[:, :-1] if self.demand_cycle else observation

    @cached_property
    def useful_order(self) -> int:
        """No optimal order is larger.

        An order's last unit saves at most one lost sale, and is scrapped for certain unless the demand over
        its shelf life reaches the order. Counting its costs by half keeps the bound true under any discount
        that leaves half of a cost after `shelf_life - 1` periods.
        """
        gain = self.lost_sale_cost - self.purchase_cost
        loss = self.purchase_cost + (self.waste_cost + self.holding_cost * (self.shelf_life - 1)) / 2
        days = self.total_demands
        lifetimes = (total_from(days, arrival, self.shelf_life) for arrival in range(len(days)))
        return max(each.quantile(gain / (gain + loss)) for each in lifetimes) if gain > 0 else 0

    @property
    def order_limit(self) -> int:
        """`max_order`, or what stands for it if it is left out."""
        ample = max(self.useful_order, round(self.total_demand.mean), 1)
        return self.max_order or min(ample, self.inventory_limit or ample)

    @property
    def position_limit(self) -> int:
        """`inventory_limit`, or else the most that the largest orders can bring together."""
        return self.inventory_limit or self.order_limit * (self.shelf_life + self.lead_time)

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        is_proven = discount is None or discount ** (self.shelf_life - 1) >= 0.5  # See `useful_order`.
        return {} if is_proven else {"max_order": self.order_limit}

    def build_dynamics(self) -> Dynamics:
        mean, spread = self.total_demand.mean, max(self.total_demand.sd, 1.0)
        most = min(self.order_limit, self.position_limit)
        shelf = [
            Variable(f"life_{n}", 0, most, mean * n / self.shelf_life, spread, description=_MEANING["life"])
            for n in range(1, self.shelf_life + (self.lead_time > 0))
        ]
        due = [
            Variable(f"due_in_{n}", 0, most, mean, spread, description=_MEANING["due_in"])
            for n in range(1, self.lead_time)
        ]
        costs = (self.purchase_cost, self.holding_cost, self.lost_sale_cost, self.waste_cost)
        shortfall = (self.lost_sale_cost + self.waste_cost) * spread / 2
        constants = self.shelf_life, self.lead_time, float(self.position_limit), costs
        # The newsvendor carries nothing over, but an observation cannot be empty.
        units = (*shelf, *due) or (Variable("life_1", 0, 0, description=_MEANING["life"]),)
        days = len(self.demand_cycle or ())
        return Dynamics(
            transition=_cyclic_transition if days else _transition,
            constants=(*constants, days) if days else constants,
            observed=(*units, day_variable(days)) if days else units,
            decisions=(Decision("order", self.order_limit, description=_MEANING["order"]),),
            info=INFO,
            noise=(demand_noise(self.demand, self.demand_cycle), self.lifo_demand),
            reward_scale=shortfall + self.holding_cost * spread + self.purchase_cost * mean or 1.0,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        state = np.zeros((envs, len(self.dynamics.observed)))
        if self.lead_time:
            share = self.position_limit // self.lead_time
            state[:, self.shelf_life - 1 :] = min(round(self.total_demand.mean), self.order_limit, share)
        if self.demand_cycle:
            state[:, -1] = rng.integers(len(self.demand_cycle), size=envs)
        return state

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        if self.units(state).sum(axis=1).max() > self.position_limit:
            raise ParameterError(
                f"Stock plus open orders exceed the inventory_limit of {self.position_limit}."
            )

    def candidate_actions(self, observation: Floats) -> Bools:
        # An order that is cut does what a smaller one does.
        room = self.position_limit - self.units(observation).sum(axis=1, keepdims=True)
        return np.arange(self.order_limit + 1) <= room

    def state_count(self) -> float:
        ages = self.shelf_life + self.lead_time - 1
        each_day = bounded_vectors(ages, self.order_limit, self.position_limit)
        return float(min(each_day * len(self.fifo_demands), 10**300))

    def counted_in(self, unit: int) -> tuple[dict[str, Any], int] | None:
        return limits_counted_in(unit, max_order=self.max_order, inventory_limit=self.inventory_limit)

    def overview(self, observation: Floats) -> dict[str, Floats]:
        shelf, due = np.split(self.units(observation), [self.shelf_life], axis=1)
        lines = {"stock": shelf.sum(axis=1), "pipeline": due.sum(axis=1), "last day": shelf[:, 0]}
        return {name: line for name, line in lines.items() if name != "pipeline" or self.lead_time > 1}
