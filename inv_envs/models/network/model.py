"""The two network models, which share one transition."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from inv_envs.arrays import Floats
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.core.peers import Peer
from inv_envs.inputs.distribution import Distribution
from inv_envs.models.network import instances, picture
from inv_envs.models.network.backward import backward
from inv_envs.models.network.demand import Correlation, Normal, read_correlation
from inv_envs.models.network.learning import LinkInputs, RealQuantities
from inv_envs.models.network.network import Network
from inv_envs.models.network.parts import Link, Name, Site
from inv_envs.models.network.transition import SITE_FACTS, TOTALS, transition

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["NetworkModel", "SupplyNetwork", "SupplyNetworkFinite"]

_MEANING = {
    "stock": "The site's net stock at the end of the last period. Below 0 it counts backorders.",
    "due_in": "What arrives on the link in that many periods; 0 is this period.",
    "period": "The periods that have passed.",
    "request": "The request on the link. Where quantities are whole, it is rounded to the nearest unit.",
}
_SITES = (
    "Each site by name, with any of `holding_cost`, `shortage_cost`, `price`, `demand`, `initial_stock` and "
    "`max_outflow`."
)
_STORE = {"holding_cost": 1, "shortage_cost": 9, "demand": Distribution.poisson(3)}
_DEFAULT = instances.one_warehouse({"holding_cost": 0.5}, 2, [_STORE] * 3, [1] * 3)
_STOCKED = instances.one_warehouse(
    {"holding_cost": 0.5, "initial_stock": 20}, 2, [_STORE | {"initial_stock": 6}] * 3, [1] * 3
)


class NetworkModel(Model):
    """What the two network models share."""

    sites: dict[Name, Site] = Field(default=_DEFAULT["sites"], description=_SITES)
    links: tuple[Link, ...] = Field(
        default=_DEFAULT["links"],
        description="The links in the order of the action, each with a `target` and any of `source`, "
        "`lead_time`, `unit_cost`, `transit_cost`, `refusal_cost` and `max_order`.",
    )
    unmet_demand: Literal["backorder", "lost"] = Field(
        default="backorder", description='Whether demand that finds no stock is a "backorder" or is "lost".'
    )
    rationing: Literal["proportional", "in-order"] = Field(
        default="proportional",
        description='How a site that cannot meet all requests shares what it has: "proportional" to the '
        'requests, or "in-order" of the links.',
    )
    ship_first: bool = Field(
        default=False, description="Whether a site can ship only the stock that it held before the arrivals."
    )
    demand_correlation: Correlation = Field(
        default=0.0,
        description="The correlation between the normal demands of one period: one number for all pairs, or "
        "a matrix over those sites, in the order of `sites` or labelled by name.",
    )
    negative_demand: bool = Field(
        default=False, description="Whether a normal demand below 0 is a return. Otherwise it is cut at 0."
    )

    @field_validator("sites", mode="before")
    @classmethod
    def _check_names_differ(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and len(set(map(str, given))) < len(given):
            name = Counter(map(str, given)).most_common(1)[0][0]
            raise ValueError(f"has the site {name!r} twice, as a number and as text.")
        return given

    @field_validator("demand_correlation", mode="before")
    @classmethod
    def _read_correlation(cls, given: Any, info: ValidationInfo) -> Correlation:
        if "sites" not in info.data:
            return 0.0  # The error in `sites` is reported.
        normal = [name for name, site in info.data["sites"].items() if isinstance(site.demand, Normal)]
        return read_correlation(given, normal)

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        dynamics = self.dynamics
        for names in (dynamics.observation_names, dynamics.info_names):
            name, times = Counter(names).most_common(1)[0]
            if times > 1:
                raise ValueError(f"The sites' names give two quantities the name {name!r}; rename a site.")
        return self

    @property
    def periods(self) -> int | None:
        """The length of an episode; None for an infinite horizon."""
        return None

    @property
    def period_discount(self) -> float:
        """The factor by which each period counts less than the one before."""
        return 1.0

    @property
    def lost_sales(self) -> bool:
        """Whether unmet demand is lost."""
        return self.unmet_demand == "lost"

    @cached_property
    def network(self) -> Network:
        """The sites and links as arrays."""
        return Network(
            self.sites,
            self.links,
            correlation=self.demand_correlation,
            negative_demand=self.negative_demand,
            lost=self.lost_sales,
            ship_first=self.ship_first,
            horizon=self.periods,
        )

    def constants(self, whole: bool) -> tuple[Any, ...]:
        """The transition's constants. With `whole` false it rounds nothing, even if demand is discrete."""
        rules = (self.lost_sales, self.rationing == "in-order", self.ship_first, whole)
        return self.network.sites, self.network.links, rules, self.period_discount if self.periods else 0.0

    def build_dynamics(self) -> Dynamics:
        network, sites, links = self.network, self.network.sites, self.network.links
        # A good policy's stock varies about as much as the demand that it must cover.
        sd = np.maximum(network.sd, network.mean / 8)
        sd = np.where(sd > 0, sd, 1.0)
        exposure = np.array([links["lead_time"][each].mean() + 1 for each in network.incoming])
        safety = sd * np.sqrt(exposure)
        scale = np.maximum(safety, network.initial_stock / 2)
        observed = [
            Variable(f"{name}_stock", site["low"], site["high"], size, size, network.whole, _MEANING["stock"])
            for name, site, size in zip(network.site_names, sites, scale, strict=True)
        ]
        for name, link, flow in zip(network.link_names, links, network.flow, strict=True):
            target = link["target"]
            spread = max(sd[target], network.mean[target] / (2 if self.periods else 4))
            ranges = (0, link["max_order"], flow, spread, network.whole, _MEANING["due_in"])
            observed += [Variable(f"{name}_due_in_{k}", *ranges) for k in range(link["lead_time"])]
        if periods := self.periods:
            observed.append(
                Variable("period", 0, periods, periods / 2, periods / 4, True, _MEANING["period"])
            )
        typical = safety @ (sites["holding_cost"] + (sites["shortage_cost"] + sites["price"]) / 2)
        typical += network.flow @ (links["unit_cost"] + links["transit_cost"] * links["lead_time"])
        return Dynamics(
            transition=transition,
            backward=backward,
            constants=self.constants(network.whole),
            observed=tuple(observed),
            decisions=tuple(
                Decision(name, float(largest), True, _MEANING["request"])
                for name, largest in zip(network.link_names, links["max_order"], strict=True)
            ),
            costs=TOTALS.costs,
            revenues=TOTALS.revenues,
            facts=(
                *TOTALS.facts,
                *(f"{name}_{fact}" for name in network.site_names for fact in SITE_FACTS),
                *(f"{name}_shipped" for name in network.link_names),
            ),
            reward_scale=float(typical) or 1.0,
            horizon=periods,
            clock="period" if periods else None,
            noise=network.demand.each if network.whole else None,  # type: ignore[arg-type]
        )

    @cached_property
    def _first_state(self) -> Floats:
        network = self.network
        flow = np.minimum(network.flow, network.links["max_order"]) * (self.periods is None)
        pipelines = np.repeat(np.rint(flow) if network.whole else flow, network.links["lead_time"])
        return np.concatenate([network.initial_stock, pipelines, [0.0] if self.periods else []])

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return self._first_state[None].repeat(envs, axis=0)

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return self.network.demand.sample(rng, steps, envs)

    def overview(self, observation: Floats) -> dict[str, Floats]:
        network = self.network
        stocks = observation[:, : len(network.sites)]
        at_stores = stocks[:, network.customers].sum(axis=1)
        return {
            "stock at stores": at_stores,
            "pipeline": observation[:, len(network.sites) : network.columns].sum(axis=1),
            "stock upstream": stocks.sum(axis=1) - at_stores,
        }

    def sketch(self, figure: "Figure", observation: Floats, info: Mapping[str, float]) -> bool:
        picture.draw_network(figure, self.network, observation, info)
        return True

    def unrounded(self) -> Model:
        return RealQuantities(whole=self) if self.network.whole else self

    def peers(self) -> Sequence[Sequence[Peer]]:
        return LinkInputs(self.network, self.dynamics).peers()

    def local_views(self) -> dict[str, tuple[list[int], list[int]]]:
        network, views = self.network, {}
        for site, (name, incoming) in enumerate(zip(network.site_names, network.incoming, strict=True)):
            pipelines = network.links[["pipeline", "lead_time"]][incoming].tolist()
            columns = [first + k for first, lead_time in pipelines for k in range(lead_time)]
            views[name] = [site, *columns, *([network.columns] if self.periods else [])], list(incoming)
        return views


class SupplyNetwork(NetworkModel):
    """Periodic review of any supply network without cycles, over an infinite horizon.

    ## Description
    Each period, shipments that are due arrive, the agent makes a request on every link, and each site ships
    what it can. Shipments with lead time 0 arrive at once: they can be sold, but not passed on. Then demand
    is served, and the rest is backordered or lost. Quantities are whole if all demands are discrete.

    ## Actions
    One entry for each link: -1 asks for nothing and 1 for its `max_order`. A site rations requests that
    exceed its stock or its `max_outflow`.

    ## Rewards
    The price of the units handed to customers, less the sites' holding and shortage costs and the links'
    unit, transit and refusal costs. `info` also has each site's stock and costs, and each link's shipment.

    ## Start
    Each site has its `initial_stock`, and each pipeline is filled with the link's share of the mean demand.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = instances.CONTINUING


class SupplyNetworkFinite(NetworkModel):
    """Periodic review of any supply network without cycles, for a fixed number of periods.

    ## Description
    A period is that of `SupplyNetwork`: arrivals, a request on every link, shipments, then demand.

    ## Actions
    One entry for each link: -1 asks for nothing and 1 for its `max_order`. A site rations requests that
    exceed its stock or its `max_outflow`.

    ## Rewards
    The price of the units handed to customers, less the sites' holding and shortage costs and the links'
    unit, transit and refusal costs. All money of period t, from 0, is multiplied by `discount` to the power
    t, in `info` too. What is left at the end is worth nothing.

    ## Start
    Each site has its `initial_stock`, and the pipelines are empty.

    ## End
    The episode terminates after `horizon` periods.
    """

    sites: dict[Name, Site] = Field(default=_STOCKED["sites"], description=_SITES)
    horizon: Annotated[int, Field(ge=1, le=100_000)] = Field(default=30, description="The number of periods.")
    discount: Annotated[float, Field(gt=0, le=1)] = Field(
        default=1.0, description="The factor by which each period's money counts less than the last one's."
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = instances.FINITE

    @property
    def periods(self) -> int:
        return self.horizon

    @property
    def period_discount(self) -> float:
        return self.discount
