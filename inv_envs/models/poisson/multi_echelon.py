"""One warehouse and its retailers, under Poisson demand that varies over time (Bohner, section 2.5)."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Decision, Dynamics, Variable
from inv_envs.errors import ParameterError
from inv_envs.formulas import poisson_quantile
from inv_envs.inputs.parameters import NonNegative, Positive, one_or_many, per_item
from inv_envs.models.poisson.base import (
    Level,
    PoissonModel,
    Site,
    clock_of,
    largest_level,
    rate_variables,
)
from inv_envs.models.poisson.network import BOOK, INFO, NET, QUEUED, demand_shares, transition
from inv_envs.models.poisson.rates import CELLS, Curve, Rates, Seasonal, read_curve

__all__ = ["MOST_RETAILER_STEPS", "PoissonMultiEchelon"]

MOST_RETAILER_STEPS = 400_000
"""The limit on retailers times intervals."""
_MANY = BeforeValidator(one_or_many)

_MEANING = {
    "queued": "The retailer's orders that wait at the warehouse. They count in the retailer's position, "
    "and are the warehouse's backorders.",
    "level": "The site's installation base-stock level for the interval.",
}


class PoissonMultiEchelon(PoissonModel):
    """A warehouse supplies retailers, whose Poisson demand has known rates that vary over time.

    ## Description
    The agent sets every site's installation base-stock level for each decision interval. Inside it
    everything runs in continuous time: a site orders whenever its position is below its level. The
    warehouse ships first come, first served; orders that it cannot fill stay queued, also when a level
    drops. Orders at the start of an interval are queued by retailer number. One retailer gives the
    serial system.

    ## Rewards
    Per unit and unit of time, minus `warehouse_holding_cost` on stock at the warehouse or on its way to
    a retailer, `holding_cost` on a retailer's stock, and `backorder_cost` on a retailer's backorders.

    ## Start
    Empty, at time 0.

    ## End
    The episode terminates at time `horizon`.
    """

    retailers: int = Field(
        default=2, ge=1, le=500, description="The number of retailers. One gives the serial system."
    )
    demand_rate: tuple[SerializeAsAny[Curve], ...] = Field(
        default=(Seasonal(),),
        description="A retailer's rate, in any form that `PoissonSingleStage` takes. One for all "
        "retailers, or a list with one for each.",
    )
    lead_time: Annotated[tuple[NonNegative, ...], _MANY] = Field(
        default=(0.5,),
        description="The time from the warehouse to a retailer. One for all retailers, or a list with one "
        "for each.",
    )
    holding_cost: Annotated[tuple[Positive, ...], _MANY] = Field(
        default=(1.0,),
        description="Cost per unit on hand at a retailer, per unit of time. One for all retailers, or a "
        "list with one for each.",
    )
    backorder_cost: Annotated[tuple[Positive, ...], _MANY] = Field(
        default=(15.0,),
        description="Cost per backorder at a retailer, per unit of time. One for all retailers, or a list "
        "with one for each.",
    )
    max_level: Annotated[tuple[Level | None, ...], _MANY] = Field(
        default=(None,),
        description="A retailer's largest base-stock level. By default two above the peak level that it "
        "needs if the warehouse holds no stock (eq. 2.14). One for all retailers, or a list with one for "
        "each.",
    )
    warehouse_lead_time: NonNegative = Field(
        default=1.0, description="The time from the supplier to the warehouse."
    )
    warehouse_holding_cost: Positive = Field(
        default=0.3,
        description="Cost per unit at the warehouse or on its way to a retailer, per unit of time. It must "
        "not exceed any retailer's `holding_cost`.",
    )
    warehouse_max_level: Level | None = Field(
        default=None,
        description="The warehouse's largest base-stock level. By default enough for the peak demand of "
        "both lead times.",
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "tiny": {"horizon": 2, "warehouse_lead_time": 0.25},
        "small": {"horizon": 4, "warehouse_lead_time": 0.5},
        "serial": {"retailers": 1},
        "default": {},
        "life-cycle": {"demand_rate": "life-cycle", "horizon": 30},
        "large": {"retailers": 20},
        "hard": {
            "demand_rate": {"curve": "life-cycle", "floor": 0},
            "horizon": 20,
            "decision_interval": 0.5,
            "backorder_cost": 5,
            "warehouse_lead_time": 0.5,
            "warehouse_holding_cost": 0.7,
        },
    }

    @field_validator("demand_rate", mode="before")
    @classmethod
    def _read_rates(cls, given: Any, info: ValidationInfo) -> list[Curve]:
        (steps, interval), retailers = clock_of(info), info.data.get("retailers", 1)
        if steps * retailers > MOST_RETAILER_STEPS:
            raise ValueError(
                f"is needed for {retailers} retailers times {steps:,} intervals; the limit is "
                f"{MOST_RETAILER_STEPS:,}."
            )
        rates = one_or_many(given)
        if len(rates) > 1 and all(isinstance(rate, Real) for rate in rates):
            if len(rates) == steps == retailers:
                raise ValueError("could be per interval or per retailer here; give a list of lists.")
            if len(rates) not in (steps, retailers):
                raise ValueError(
                    f"has {len(rates)} entries; give one per retailer ({retailers}) or interval ({steps})."
                )
            rates = [rates] if len(rates) == steps else rates
        return [read_curve(rate, steps, interval) for rate in rates]

    @model_validator(mode="after")
    def _check_sites(self) -> Self:
        if self.warehouse_holding_cost > min(self.each("holding_cost")):
            raise ValueError(
                f"warehouse_holding_cost is {self.warehouse_holding_cost:g}, above a retailer's "
                f"holding_cost of {min(self.holding_cost):g}; holding costs must not decrease downstream."
            )
        _ = self.sites
        return self

    def each(self, name: str) -> tuple[Any, ...]:
        """A parameter's value for each retailer."""
        return per_item(name, getattr(self, name), self.retailers, "retailers", "retailer")

    @cached_property
    def rates(self) -> Rates:
        """The rates of all retailers."""
        return Rates(self.each("demand_rate"), self.steps, self.decision_interval)

    @cached_property
    def retailer_rates(self) -> list[Rates]:
        """The rates of one retailer at a time."""
        return [Rates([curve], self.steps, self.decision_interval) for curve in self.each("demand_rate")]

    @property
    def supply_time(self) -> float:
        """`warehouse_lead_time` as the env runs it."""
        return self.in_effect(self.warehouse_lead_time)

    @cached_property
    def steady_shares(self) -> bool:
        """Whether each retailer's share of the demand is constant within every interval."""
        cells = self.rates.cells.reshape(self.retailers, self.steps, CELLS)
        demand = cells.sum(axis=0)
        return np.allclose(
            cells * demand.sum(axis=1)[:, None], cells.sum(axis=2)[..., None] * demand, 1e-9, 1e-14
        )

    @cached_property
    def sites(self) -> tuple[Site, ...]:
        """The warehouse, then the retailers."""
        supply, storage = self.warehouse_lead_time, self.warehouse_holding_cost
        supply_lead = self.in_intervals("warehouse_lead_time", supply)
        names = ("lead_time", "holding_cost", "backorder_cost", "max_level")
        retailers, ahead, near = [], 0.0, 0.0
        for index, (lead_time, holding, backorder, top) in enumerate(
            zip(*map(self.each, names), strict=True)
        ):
            rates, lead = self.retailer_rates[index], self.in_intervals("lead_time", lead_time)
            limit = self.backorder_limit(rates, supply + lead_time)
            # The level that serves a retailer without any warehouse stock (eq. 2.14).
            peak = self.peak_demand(rates, supply + lead_time)[0]
            needed = int(poisson_quantile(peak, backorder / (backorder + holding)))
            flow = float(rates.totals[0, -1]) / self.steps
            top = largest_level("max_level", top, needed)
            retailers.append(Site(f"retailer_{index + 1}_", lead, top, limit, flow))
            ahead += self.demand_ahead(rates, supply + lead_time)[0]
            near += self.demand_ahead(rates, lead_time)[0]

        # The warehouse covers both lead times, less what the retailers hold at the least.
        dearest = max(self.backorder_cost)
        needs = poisson_quantile(ahead, dearest / (dearest + storage)) - np.floor(near)
        top = largest_level("warehouse_max_level", self.warehouse_max_level, max(int(needs.max()), 0))
        limit, flow = sum(site.capacity for site in retailers), sum(site.flow for site in retailers)
        return Site("warehouse_", supply_lead, top, limit, flow), *retailers

    @cached_property
    def _forecasts(self) -> list[Floats]:
        pairs = zip(self.retailer_rates, self.each("lead_time"), strict=True)
        return [self.forecast(rates, self.warehouse_lead_time + lead_time) for rates, lead_time in pairs]

    @cached_property
    def _layout(self) -> Ints:
        sites = self.sites
        nets = np.cumsum([1] + [2 + site.buckets for site in sites])
        observed = nets[-1] + self.retailers * (1 + self.forecast_windows)
        depth = 1 + max(site.capacity for site in sites[1:])
        books = [observed + depth * self.retailers, *(observed + np.arange(self.retailers))]
        strides = [1] + [self.retailers] * self.retailers
        queued = [-1, *(nets[-1] + np.arange(self.retailers))]
        return np.array(
            [
                (nets[k], site.buckets, books[k], strides[k], site.backorder_limit, queued[k])
                for k, site in enumerate(sites)
            ],
            dtype=np.int64,
        )

    @property
    def position_columns(self) -> Ints:
        """Where an observation has the position of the warehouse, then those of the retailers."""
        return self._layout[:, NET] + 1

    def build_dynamics(self) -> Dynamics:
        (warehouse, *retailers), interval = self.sites, self.decision_interval
        terms = np.column_stack(
            [
                [site.lead for site in self.sites],
                np.multiply([self.warehouse_holding_cost, *self.each("holding_cost")], interval),
                np.multiply([0.0, *self.each("backorder_cost")], interval),
            ]
        )
        shares = demand_shares(self.rates.cells)
        observed = [self.clock_variable(), *(each for site in self.sites for each in site.variables())]
        observed += [
            Variable(
                f"{site.prefix}queued",
                0,
                site.capacity,
                0,
                max(site.max_level / 3, 1),
                description=_MEANING["queued"],
            )
            for site in retailers
        ]
        for site, forecast in zip(retailers, self._forecasts, strict=True):
            observed += rate_variables(site.prefix, forecast)
        spreads = [max(site.flow * (site.lead + warehouse.lead), 1.0) ** 0.5 for site in retailers]
        return Dynamics(
            transition=transition,
            constants=(self.mean_so_far(self.rates), shares, np.hstack(self._forecasts), self._layout, terms),
            observed=tuple(observed),
            decisions=tuple(
                Decision(f"{site.prefix}level", site.max_level, description=_MEANING["level"])
                for site in self.sites
            ),
            info=INFO,
            reward_scale=float(terms[1:, 1:].sum(axis=1) @ spreads) / 2,
            hidden=int(self._layout[0, BOOK]) + 1 + warehouse.capacity - len(observed),
            horizon=self.steps,
            clock="step",
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        state = np.zeros((1, len(self.dynamics.observed) + self.dynamics.hidden))
        self._show_rates(state, 0)
        return np.broadcast_to(state, (envs, state.size))

    def _show_rates(self, state: Floats, step: int) -> None:
        rates, end = np.concatenate([each[step] for each in self._forecasts]), len(self.dynamics.observed)
        state[:, end - rates.size : end] = rates

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        row, layout = state[0], self._layout
        queued = row[layout[1:, QUEUED]].astype(np.int64)
        if queued.any() and not {"warehouse_net_stock", "warehouse_position"} & given.keys():
            row[layout[0, NET]] = -queued.sum()
        warehouse, *retailers = self.sites
        supplies = warehouse.complete(row, layout[0, NET], row[layout[0, BOOK] :], given)
        if max(-row[layout[0, NET]], 0) != queued.sum():
            raise ParameterError(
                f"warehouse_net_stock is {row[layout[0, NET]]:g} but {queued.sum()} orders are queued; the "
                "queue must equal the warehouse's shortage."
            )
        # The queue is in the retailers' order. What the warehouse still lacks, any level makes it order now.
        shipments = np.split([*supplies, *[row[0] + warehouse.lead] * queued.sum()], np.cumsum(queued))
        for site, at, shipped in zip(retailers, layout[1:], shipments, strict=False):
            site.complete(
                row, at[NET], row[at[BOOK] :: self.retailers], given, (shipped + site.lead).tolist()
            )
        state[1:] = row
        self._show_rates(state, int(row[0]))

    def overview(self, observation: Floats) -> dict[str, Floats]:
        nets = self._layout[:, NET]
        return {
            "step": observation[:, 0],
            "warehouse_position": observation[:, nets[0] + 1],
            "warehouse_net_stock": observation[:, nets[0]],
            "retailers_net_stock": observation[:, nets[1:]].sum(axis=1),
        }
