"""One product from a regular and an expedited supplier, with backorders."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.model import Decision, Dynamics, InfoRows, Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import NonNegative, Positive, Probability
from inv_envs.jit.compile import kernel
from inv_envs.models.dual_sourcing.limits import MAX_EXPOSURE, RARE, Limits, longest_outage

__all__ = ["INFO", "DualSourcing"]

INFO = InfoRows(
    costs=("regular_cost", "expedited_cost", "holding_cost", "backorder_cost"),
    facts=("demand", "sales", "clipped", "overflow"),
)
"""The rows of `info`, by name."""

_Limit = Annotated[int, Field(ge=1, le=1_000_000)]
_LIMITS = ("max_regular_order", "max_expedited_order", "inventory_limit", "backlog_limit")
"""The parameters that override the fields of `Limits`, in their order."""

_MEANING = {
    "stock": "Net stock, with this period's arrivals of earlier orders. Below 0 it counts backorders.",
    "due_in": "What arrives in that many periods, from either supplier, up to `regular_lead_time - 1`.",
    "regular_up": "1 if the regular supplier takes an order now. Only if `failure_rate` is above 0.",
    "regular": "The order from the regular supplier. It is dropped while that supplier is down.",
    "expedited": "The order from the expedited supplier.",
}


@kernel
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    slow: int,
    fast: int,
    limits: tuple[float, float],
    costs: tuple[float, float, float, float],
) -> None:
    """`state[env]` is the net stock, what arrives in 1, ..., slow - 1 periods, then perhaps `regular_up`."""
    regular_cost, expedited_cost, holding_cost, backorder_cost = costs
    position_limit, backlog_limit = limits
    for env in range(state.shape[0]):
        room = position_limit
        for due in range(slow):
            room -= state[env, due]
        expedited = min(float(action[env, 1]), room)
        regular = min(float(action[env, 0]), room - expedited)
        if state.shape[1] > slow:
            regular *= state[env, slow]
            state[env, slow] = 1 - noise[env, 1] if state[env, slow] else noise[env, 2]
        state[env, fast] += expedited
        stock, demand, arriving = state[env, 0], noise[env, 0], regular
        for due in range(slow - 1, 0, -1):
            state[env, due], arriving = arriving, state[env, due]
        # Backorders beyond the limit cost what expediting them would, so the limit is never a way out.
        overflow = max(demand - stock - backlog_limit, 0.0)
        state[env, 0] = stock - demand + overflow + arriving
        info[INFO.regular_cost, env] = regular_cost * regular
        info[INFO.expedited_cost, env] = expedited_cost * (expedited + overflow)
        info[INFO.holding_cost, env] = holding_cost * max(stock - demand, 0.0)
        info[INFO.backorder_cost, env] = backorder_cost * (max(demand - stock, 0.0) + fast * overflow)
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = min(max(stock, 0.0), demand)
        info[INFO.clipped, env] = action[env, 0] + action[env, 1] - regular - expedited
        info[INFO.overflow, env] = overflow


def _first_columns(observation: Floats, count: int) -> Floats:
    """Their sum. NumPy's own is slow on short rows, and tuning a rule does little else."""
    return observation[:, :count] @ np.ones(count)


class DualSourcing(Model):
    """Periodic review with a slow, cheap supplier that may fail, and a fast, expensive one.

    ## Description
    Each period the agent orders from both suppliers, what is due arrives, and demand is served or
    backordered. Between two periods the regular supplier may go down or come back. While it is down it
    takes no order; what it has shipped still arrives.

    ## Actions
    Orders are clipped, the regular one first, if net stock plus open orders would exceed
    `inventory_limit`. `info["clipped"]` counts the units that were clipped or dropped.

    ## Rewards
    Minus the price of both orders, `holding_cost` per unit left after demand, and `backorder_cost` per unit
    backordered. Backorders beyond `backlog_limit` are filled at once, at the purchase and backorder cost
    of expediting them in the next period. `info["overflow"]` counts them.

    ## Start
    The stock and each period's arrival equal the mean demand, rounded. The regular supplier is up.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    regular_lead_time: Annotated[int, Field(ge=1, le=1000)] = Field(
        default=3, description="The periods from a regular order to its arrival."
    )
    expedited_lead_time: Annotated[int, Field(ge=0, le=999)] = Field(
        default=0,
        description="The periods from an expedited order to its arrival; less than `regular_lead_time`. "
        "With 0 it arrives at once.",
    )
    regular_cost: NonNegative = Field(
        default=0.0, description="Cost per unit ordered from the regular supplier."
    )
    expedited_cost: NonNegative = Field(default=20.0, description="Per unit expedited.")
    holding_cost: Positive = Field(default=5.0, description="Cost per unit in stock at the end of a period.")
    backorder_cost: Positive = Field(
        default=495.0, description="Cost per unit backordered at the end of a period."
    )
    demand: Distribution = Field(default=Distribution((0.2,) * 5), description="One period's demand.")
    failure_rate: Probability = Field(
        default=0.0, description="The probability that the regular supplier goes down between two periods."
    )
    recovery_rate: Annotated[float, Field(gt=0, le=1)] = Field(
        default=1.0, description="The probability that the regular supplier recovers between two periods."
    )
    max_regular_order: _Limit | None = Field(
        default=None, description="The largest regular order. The default is derived from the demand."
    )
    max_expedited_order: _Limit | None = Field(
        default=None, description="The largest expedited order. The default is derived from the demand."
    )
    inventory_limit: _Limit | None = Field(
        default=None,
        description="The limit on net stock plus open orders. The default is derived from the demand.",
    )
    backlog_limit: _Limit | None = Field(
        default=None,
        description="The most backorders that are carried. The default is derived from the demand.",
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"regular_lead_time": 2},
        "default": {},
        "large": {"regular_lead_time": 6},
        "hard": {"expedited_cost": 100, "backorder_cost": 95, "failure_rate": 0.1, "recovery_rate": 0.3},
    }
    every_variable: ClassVar[Mapping[str, Any]] = {"failure_rate": 0.1}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.expedited_lead_time >= self.regular_lead_time:
            raise ValueError(
                f"expedited_lead_time is {self.expedited_lead_time}, but must be shorter than "
                f"regular_lead_time, which is {self.regular_lead_time}."
            )
        if self.demand.largest == 0:
            raise ValueError("demand is always 0; give some probability to a positive value.")
        if self.demand.largest * (self.regular_lead_time + 1 + longest_outage(self)) > MAX_EXPOSURE:
            remedy = "raise recovery_rate, or " if self.failure_rate and self.recovery_rate < 1 else ""
            raise ValueError(
                f"demand over regular_lead_time + 1 periods and an outage can exceed {MAX_EXPOSURE:,}; "
                f"{remedy}count in larger units."
            )
        return self

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's service level: the backorder cost over that plus the holding cost."""
        return self.backorder_cost / (self.backorder_cost + self.holding_cost)

    @cached_property
    def limits(self) -> Limits:
        """The largest orders, position and backlog."""
        derived = zip(_LIMITS, dataclasses.astuple(Limits.of(self)), strict=True)
        return Limits(*(getattr(self, name) or default for name, default in derived))

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        # The defaults are made for the long-run average, and leave out events with the chance `RARE`. Those
        # matter where they cost far more than the least that a period's uncertain demand does.
        dearest = self.expedited_cost + self.backorder_cost * self.regular_lead_time
        deviation = self.demand.pmf @ np.abs(np.arange(self.demand.pmf.size) - self.demand.quantile(0.5))
        least = min(self.holding_cost, self.backorder_cost) * deviation
        negligible = RARE * dearest * max(self.demand.sd, 1.0) <= 1e-4 * least
        if discount is None and negligible and not any(map(self.is_set, _LIMITS)):
            return {}
        return dict(zip(_LIMITS, dataclasses.astuple(self.limits), strict=True))

    def build_dynamics(self) -> Dynamics:
        limits, fast, mean = self.limits, self.expedited_lead_time, self.demand.mean
        spread = max(self.demand.sd, 1.0)
        ranges = (-limits.backlog, limits.position, mean + spread, 2 * spread)
        observed = [Variable("stock", *ranges, description=_MEANING["stock"])]
        for n in range(1, self.regular_lead_time):
            most = limits.regular + limits.expedited * (n < fast)
            observed.append(Variable(f"due_in_{n}", 0, most, mean, spread, description=_MEANING["due_in"]))
        noise = [self.demand]
        if self.failure_rate:
            observed.append(Variable("regular_up", 0, 1, 0.5, 0.5, description=_MEANING["regular_up"]))
            noise += [Distribution.of([1 - rate, rate]) for rate in (self.failure_rate, self.recovery_rate)]
        costs = (self.regular_cost, self.expedited_cost, self.holding_cost, self.backorder_cost)
        mismatch = math.sqrt(self.holding_cost * self.backorder_cost) * 2 * spread
        return Dynamics(
            transition=_transition,
            constants=(self.regular_lead_time, fast, (float(limits.position), float(limits.backlog)), costs),
            observed=tuple(observed),
            decisions=(
                Decision("regular", limits.regular, description=_MEANING["regular"]),
                Decision("expedited", limits.expedited, description=_MEANING["expedited"]),
            ),
            info=INFO,
            noise=tuple(noise),
            reward_scale=mismatch + min(self.regular_cost, self.expedited_cost) * mean,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        state = np.ones((envs, len(self.dynamics.observed)))
        limits, slow = self.limits, self.regular_lead_time
        state[:, :slow] = min(round(self.demand.mean), limits.regular, limits.position // slow)
        return state

    def position(self, observation: Floats) -> Floats:
        """Net stock plus all open orders, for `observation[env, variable]`."""
        return _first_columns(observation, self.regular_lead_time)

    def expedited_position(self, observation: Floats) -> Floats:
        """Net stock plus what arrives no later than an order that is expedited now."""
        return _first_columns(observation, self.expedited_lead_time + 1)

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        if self.position(state).max() > self.limits.position:
            raise ParameterError(f"Net stock plus open orders exceed their limit of {self.limits.position}.")

    def candidate_actions(self, observation: Floats) -> Bools:
        # An order that is cut or dropped does what a smaller one does.
        limits = self.limits
        room = limits.position - self.position(observation)
        regular = room * observation[:, -1] if self.failure_rate else room
        return np.hstack(
            [
                np.arange(limits.regular + 1) <= regular[:, None],
                np.arange(limits.expedited + 1) <= room[:, None],
            ]
        )

    def overview(self, observation: Floats) -> dict[str, Floats]:
        lines = {"net stock": observation[:, 0]}
        if self.regular_lead_time > 1:
            lines["pipeline"] = self.position(observation) - observation[:, 0]
        return lines | ({"regular up": observation[:, -1]} if self.failure_rate else {})
