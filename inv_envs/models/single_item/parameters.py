"""The parameters of SingleItem-v0, and what follows from them directly."""

from functools import cached_property
from numbers import Real
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from inv_envs.core.cycle import (
    DemandCycle,
    check_one_demand,
    mixture,
    used_parameters,
)
from inv_envs.core.model import Model
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.parameters import NonNegative, Positive, PositiveCount

__all__ = ["ItemParameters"]

_MAX_LEAD_TIME, _MAX_LEAD_TIME_DEMAND = 1000, 200_000


def _read_lead_time(given: Any) -> int | Distribution:
    if isinstance(given, Real):
        if isinstance(given, bool) or given not in range(_MAX_LEAD_TIME + 1):
            raise ValueError(f"should be a whole number from 0 to 1,000 or a distribution, not {given}.")
        return int(float(given))
    periods = Distribution.of(given)
    if periods.largest > _MAX_LEAD_TIME:
        raise ValueError(f"can reach {periods.largest:,} periods; the most is {_MAX_LEAD_TIME:,}.")
    return periods if np.count_nonzero(periods.pmf) > 1 else periods.largest


_LeadTime = Annotated[
    int | Distribution,
    PlainValidator(_read_lead_time),
    PlainSerializer(lambda given: given if isinstance(given, int) else list(given.probabilities)),
]


class ItemParameters(Model):
    """The demand, the lead time, the costs and the order sizes of `SingleItem`."""

    demand: Distribution = Field(
        default=Distribution.poisson(10),
        description="One period's demand: the probabilities of 0, 1, 2, ..., a frozen `scipy.stats` "
        'distribution, or text such as `"poisson(5)"`.',
    )
    demand_cycle: DemandCycle | None = Field(
        default=None,
        description="In place of `demand`, one distribution for each period of a cycle, such as the days of "
        "a week from Monday on.",
    )
    lead_time: _LeadTime = Field(
        default=0,
        description="The periods from an order to its arrival, up to 1,000; with 0 it arrives at once. Or a "
        "distribution, such as `{1: 0.7, 3: 0.3}`, from which each order draws its own.",
    )
    unmet_demand: Literal["backorder", "lost"] = Field(
        default="backorder", description='Whether unmet demand waits (`"backorder"`) or is `"lost"`.'
    )
    holding_cost: Positive = Field(default=1.0, description="Cost per unit on hand at the end of a period.")
    shortage_cost: Positive = Field(
        default=9.0, description="Cost per unit backordered at the end of a period, or per unit lost."
    )
    fixed_order_cost: NonNegative = Field(default=64.0, description="Cost per order, whatever its size.")
    purchase_cost: NonNegative = Field(default=0.0, description="Cost per unit ordered.")
    pack_size: PositiveCount = Field(default=1, description="The units in a pack. Orders are whole packs.")
    min_order: PositiveCount = Field(default=1, description="The smallest order other than none, in units.")
    max_order: PositiveCount | None = Field(
        default=None,
        description="The largest order, in units. The default is derived from the demand and the costs, and "
        "leaves room for an optimal policy.",
    )
    inventory_limit: PositiveCount | None = Field(
        default=None, description="The limit on net stock plus open orders. Its default is derived likewise."
    )
    backlog_limit: PositiveCount | None = Field(
        default=None,
        description="The most backorders that are carried. Further ones are bought at `purchase_cost`, and "
        '`info["dropped"]` counts them. Its default is derived likewise.',
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_one_demand(self)
        if not self.any_day.largest:
            raise ValueError("The demand is always 0; it needs a positive mean.")
        if self.any_day.largest * (self.lead_times.largest + 1) > _MAX_LEAD_TIME_DEMAND:
            raise ValueError(
                f"demand over lead_time + 1 periods can exceed {_MAX_LEAD_TIME_DEMAND:,}; count in larger "
                "units."
            )
        for name in ("max_order", "inventory_limit"):
            if (limit := getattr(self, name)) is not None and limit < self.least_order:
                raise ValueError(
                    f"{name} is {limit}, but min_order and pack_size allow no order below {self.least_order}."
                )
        if self.backlog_limit and self.unmet_demand == "lost":
            raise ValueError('backlog_limit has no meaning with unmet_demand="lost".')
        if self.max_order is not None:
            most = self.max_order // self.pack_size * self.pack_size
            if self.unmet_demand == "backorder" and most <= self.any_day.mean + 1e-9:
                raise ValueError(
                    f"max_order allows {most} units a period and the mean demand is {self.any_day.mean:.6g}, "
                    'so backorders would grow without end. Raise it, or set unmet_demand="lost".'
                )
        return self

    def parameters(self) -> dict[str, Any]:
        return used_parameters(self)

    @property
    def demands(self) -> tuple[Distribution, ...]:
        """The demand of each day. Without a `demand_cycle` there is one day."""
        return self.demand_cycle or (self.demand,)

    @cached_property
    def any_day(self) -> Distribution:
        """The demand of a random day."""
        return mixture(self.demands)

    @cached_property
    def lead_times(self) -> Distribution:
        """`lead_time` as a distribution."""
        given = self.lead_time
        return Distribution((0.0,) * given + (1.0,)) if isinstance(given, int) else given

    @property
    def least_order(self) -> int:
        """`min_order`, raised to whole packs."""
        return -(-self.min_order // self.pack_size) * self.pack_size
