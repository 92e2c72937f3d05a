"""One item under periodic review, with a fixed order cost, packs, a demand cycle and random lead times."""

import math
from collections.abc import Mapping
from dataclasses import astuple
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.counting import limits_counted_in
from inv_envs.core.cycle import (
    day_variable,
    demand_noise,
)
from inv_envs.core.model import Decision, Dynamics, InfoRows, Variable
from inv_envs.errors import ParameterError
from inv_envs.formulas import economic_order_quantity
from inv_envs.inputs.distribution import Distribution
from inv_envs.jit.compile import kernel
from inv_envs.models.single_item.limits import Limits, ample_limits, count_states, limits_of
from inv_envs.models.single_item.parameters import ItemParameters

__all__ = ["INFO", "SingleItem"]

_MAX_UNITS = 1_000_000
"""Observations in float32 tell whole numbers apart up to here."""

INFO = InfoRows(
    costs=("fixed_order_cost", "purchase_cost", "holding_cost", "shortage_cost"),
    facts=("demand", "sales", "clipped", "dropped"),
)
"""The rows of `info`, by name."""

_MEANING = {
    "stock": "On hand less backorders, with the order that is certain to arrive in this period.",
    "age": "The order that was placed that many periods ago, if it is still open, up to the longest lead "
    "time less 1.",
    "packs": "The packs to order. An order below `min_order` is masked, and is raised to it if it is placed. "
    'Packs beyond `inventory_limit` are cut, and `info["clipped"]` counts their units.',
}


@kernel
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    longest: int,
    days: int,
    sizes: tuple[float, float, float, float],
    costs: tuple[float, float, float, float],
) -> None:
    """`state[env]` is the net stock, the open orders of ages 1 to `longest - 1`, and any day of a cycle.

    `noise[env]` is the demand and, if lead times are random, whether the order of each age from 0 arrives.
    """
    pack, least_order, position_limit, backlog_limit = sizes
    fixed_order_cost, purchase_cost, holding_cost, shortage_cost = costs
    for env in range(state.shape[0]):
        position = stock = state[env, 0]
        for age in range(1, longest):
            position += state[env, age]
        wanted = max(action[env, 0] * pack, least_order) if action[env, 0] else 0.0
        order = min(wanted, math.floor((position_limit - position) / pack) * pack)
        order = order if order >= least_order else 0.0
        moving = order
        if longest == 0:
            stock, moving = stock + order, 0.0
        for age in range(longest):
            if noise.shape[1] > 1 and noise[env, 1 + age]:
                stock, moving = stock + moving, 0.0
            if age + 1 < longest:
                state[env, age + 1], moving = moving, state[env, age + 1]
        demand = noise[env, 0]
        left = stock - demand
        beyond = max(-left - backlog_limit, 0.0)
        state[env, 0] = left + beyond + moving  # What is still moving has its longest lead time behind it.
        if days:
            state[env, -1] = state[env, -1] + 1 if state[env, -1] + 1 < days else 0
        dropped = beyond if backlog_limit else 0.0
        info[INFO.fixed_order_cost, env] = fixed_order_cost if order else 0.0
        info[INFO.purchase_cost, env] = purchase_cost * (order + dropped)
        info[INFO.holding_cost, env] = holding_cost * max(left, 0.0)
        info[INFO.shortage_cost, env] = shortage_cost * max(-left, 0.0)
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = min(max(stock, 0.0), demand)
        info[INFO.clipped, env] = wanted - order
        info[INFO.dropped, env] = dropped


class SingleItem(ItemParameters):
    """Periodic review of one item with a fixed cost for each order, and backorders or lost sales.

    ## Description
    Each period the agent orders, the orders that are due arrive, demand is met from stock, and costs are
    paid. An order placed in period t serves demand from period t + `lead_time` on. If the lead time is a
    distribution, each order draws its own, so orders can cross.

    ## Rewards
    Minus `fixed_order_cost` per order, `purchase_cost` per unit ordered, `holding_cost` per unit on hand at
    the end of the period, and `shortage_cost` per unit that is then backordered, or that was lost.

    ## Start
    No order is open, and the stock is the mean demand over the lead time and one more period, rounded. A
    `demand_cycle` starts on a random day.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"demand": "poisson(3)", "fixed_order_cost": 10},
        "default": {},
        "large": {"lead_time": 3, "unmet_demand": "lost"},
        "hard": {
            "demand": "poisson(3)",
            "fixed_order_cost": 4,
            "lead_time": [0.5, 0, 0, 0.5],
            "unmet_demand": "lost",
        },
    }
    every_variable: ClassVar[Mapping[str, Any]] = {
        "lead_time": 2,
        "demand": Distribution.poisson(10),
        "demand_cycle": ["poisson(0.5)", "poisson(1)"],
    }

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if max(astuple(self.limits)) > _MAX_UNITS:
            raise ValueError(
                f"With these costs and order sizes, stock, backlog or orders can exceed {_MAX_UNITS:,} "
                "units; count in larger units."
            )
        return self

    @cached_property
    def limits(self) -> Limits:
        """The largest inventory position, backlog and order."""
        return limits_of(self)

    @property
    def is_plain(self) -> bool:
        """Whether it has backorders, a fixed lead time and no cycle, as Zheng and Federgruen assume."""
        return self.unmet_demand == "backorder" and isinstance(self.lead_time, int) and not self.demand_cycle

    @property
    def has_tight_limits(self) -> bool:
        """Whether a limit is set below its default, so that it may bind."""
        return bool(np.less(astuple(self.limits), astuple(ample_limits(self))).any())

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        if discount is None and self.is_plain and self.least_order == 1 and not self.has_tight_limits:
            return {}  # The defaults are bounds on the optimal (s, S).
        names = "inventory_limit", "backlog_limit", "max_order"
        return {name: limit for name, limit in zip(names, astuple(self.limits), strict=True) if limit}

    def position(self, observation: Floats) -> Floats:
        """The inventory position of `observation[env, variable]`: the net stock plus the open orders."""
        return observation[:, : max(self.lead_times.largest, 1)].sum(axis=1)

    def build_dynamics(self) -> Dynamics:
        limits, lead_times, mean = self.limits, self.lead_times, self.any_day.mean
        lot = max(economic_order_quantity(self.fixed_order_cost, mean, self.holding_cost), self.least_order)
        spread = max(self.any_day.sd * math.sqrt(lead_times.mean + 1), 1.0)
        typical = mean + lot / 2, spread + lot / 3
        observed = [
            Variable("stock", -limits.backlog, limits.position, *typical, description=_MEANING["stock"])
        ]
        observed += [
            Variable(f"order_age_{age}", 0, limits.order, mean, spread + lot / 2, description=_MEANING["age"])
            for age in range(1, lead_times.largest)
        ]
        if days := len(self.demand_cycle or ()):
            observed.append(day_variable(days))
        # An order that is still open at some age arrives then with the hazard rate of the lead time.
        hazards = (lead_times.pmf / lead_times.pmf[::-1].cumsum()[::-1])[:-1]
        arrivals = [] if isinstance(self.lead_time, int) else [Distribution.of([1 - p, p]) for p in hazards]
        sizes = self.pack_size, self.least_order, limits.position, limits.backlog
        costs = self.fixed_order_cost, self.purchase_cost, self.holding_cost, self.shortage_cost
        return Dynamics(
            transition=_transition,
            constants=(lead_times.largest, days, tuple(map(float, sizes)), costs),
            observed=tuple(observed),
            decisions=(Decision("packs", limits.order // self.pack_size, description=_MEANING["packs"]),),
            info=INFO,
            noise=(demand_noise(self.demand, self.demand_cycle), *arrivals),
            reward_scale=self.holding_cost * lot
            + (self.holding_cost + self.shortage_cost) * spread
            + self.purchase_cost * mean,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        state = np.zeros((envs, len(self.dynamics.observed)))
        state[:, 0] = min(round(self.any_day.mean * (self.lead_times.mean + 1)), self.limits.position)
        if self.demand_cycle:
            state[:, -1] = rng.integers(len(self.demand_cycle), size=envs)
        return state

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        if self.position(state).max() > self.limits.position:
            raise ParameterError(
                f"Stock plus open orders exceed the inventory_limit of {self.limits.position}."
            )

    def action_masks(self, observation: Floats) -> Bools:
        units = self._order_sizes
        return np.tile((units == 0) | (units >= self.least_order), (len(observation), 1))

    def candidate_actions(self, observation: Floats) -> Bools:
        # An order that is cut does what a smaller one does.
        room = self.limits.position - self.position(observation)[:, None]
        return self.action_masks(observation) & (self._order_sizes <= room)

    @cached_property
    def _order_sizes(self) -> Ints:
        return np.arange(0, self.limits.order + 1, self.pack_size)

    def state_count(self) -> float:
        return count_states(self, self.limits)

    def counted_in(self, unit: int) -> tuple[dict[str, Any], int] | None:
        limits = {name: getattr(self, name) for name in ("max_order", "inventory_limit", "backlog_limit")}
        counted, shared = limits_counted_in(unit, **limits), math.gcd(unit, self.pack_size)
        if counted is None or shared != min(unit, self.pack_size):  # A unit must be packs, or a pack units.
            return None
        sizes = {"pack_size": self.pack_size // shared, "min_order": -(-self.min_order // unit)}
        return counted[0] | sizes | {"fixed_order_cost": self.fixed_order_cost / unit}, unit // shared

    def overview(self, observation: Floats) -> dict[str, Floats]:
        lines = {"net stock": observation[:, 0]}
        if self.lead_times.largest > 1:
            lines["pipeline"] = self.position(observation) - observation[:, 0]
        return lines | ({"day": observation[:, -1]} if self.demand_cycle else {})
