"""A network as arrays, with the flows and limits that follow from its demand."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.models.network.demand import Correlation, JointDemand
from inv_envs.models.network.parts import Link, Site, link_names, supply_order
from inv_envs.models.network.transition import LINK, OUTSIDE, SITE

__all__ = ["LARGEST_WHOLE_ORDER", "LIMIT_PERIODS", "Network"]

LARGEST_WHOLE_ORDER = 1_000_000
"""Up to this `max_order`, a float32 action can ask for every whole number."""
LIMIT_PERIODS = 1000
"""A stock or a backlog is limited to this many periods of the largest inflow or demand."""
_MOST_COLUMNS = 1_000_000


class Network:
    """The sites and links of a model, by number.

    Links keep their order. Sites are numbered in the order in which the links first supply them, so the
    order of the `sites` mapping, which files do not always keep, changes nothing.

    Attributes:
        site_names, link_names: The names, by number.
        sites, links: The `SITE` and `LINK` records. A site's number is its column in the state.
        order: The sites' numbers, each after all that supply it.
        incoming, outgoing: The numbers of each site's links.
        demand: The joint demand. `customers[column]` is the site of each of its columns.
        served: For each site, the demand columns that its stock can reach, its own included.
        mean, sd, peak: For each site, those of the total of these columns in one period.
        whole: Whether quantities are whole numbers.
        initial_stock: For each site.
        delay: For each link, the periods from a shipment until its target can pass it on.
        ample_order: For each link, a `max_order` that never binds a good policy.
        flow: For each link, its mean shipment if every site buys equally from all its suppliers.
        columns: The number of stocks and pipeline entries in the state.
    """

    def __init__(
        self,
        sites: Mapping[str, Site],
        links: Sequence[Link],
        *,
        correlation: Correlation,
        negative_demand: bool,
        lost: bool,
        ship_first: bool,
        horizon: int | None,
    ) -> None:
        order = supply_order(sites, links)
        self.site_names = list(dict.fromkeys(link.target for link in links))
        self.link_names = link_names(links)
        number = {name: index for index, name in enumerate(self.site_names)}
        listed = [sites[name] for name in self.site_names]
        self.order = np.array([number[name] for name in order])
        demands = {name: each for name in self.site_names if (each := sites[name].demand) is not None}
        self.demand = JointDemand(demands, correlation, cut=not negative_demand)
        self.customers = np.array([number[name] for name in demands])
        self.whole = not self.demand.normal.any()
        self.initial_stock = np.array([site.initial_stock for site in listed])

        self.sites, self.links = np.zeros(len(listed), SITE), np.zeros(len(links), LINK)
        for field in ("holding_cost", "shortage_cost", "price"):
            self.sites[field] = [getattr(site, field) for site in listed]
        self.sites["max_outflow"] = [site.max_outflow or math.inf for site in listed]
        self.sites["demand_column"] = -1
        self.sites["demand_column"][self.customers] = np.arange(len(demands))
        for field in ("lead_time", "unit_cost", "transit_cost", "refusal_cost"):
            self.links[field] = [getattr(link, field) for link in links]
        self.links["source"] = [OUTSIDE if link.source is None else number[link.source] for link in links]
        self.links["target"] = [number[link.target] for link in links]
        lead_times = self.links["lead_time"]
        self.links["pipeline"] = len(listed) + np.cumsum(lead_times) - lead_times
        self.columns = len(listed) + int(lead_times.sum())
        if self.columns > _MOST_COLUMNS:
            raise ValueError(
                f"The sites and lead times add up to {self.columns:,}; the limit is {_MOST_COLUMNS:,}."
            )
        self.delay = lead_times + 1 if ship_first else np.maximum(lead_times, 1)
        self.incoming: list[list[int]] = [[] for _ in listed]
        self.outgoing: list[list[int]] = [[] for _ in listed]
        for index, (source, target) in enumerate(self.links[["source", "target"]].tolist()):
            self.incoming[target].append(index)
            if source != OUTSIDE:
                self.outgoing[source].append(index)
        self.sites["ships"] = [bool(each) for each in self.outgoing]

        self._find_served_demand()
        self.flow = self.flows(1 / np.bincount(self.links["target"])[self.links["target"]])
        self.ample_order = self._ample_orders(horizon)
        default = np.minimum(
            self.ample_order, np.append(self.sites["max_outflow"], np.inf)[self.links["source"]]
        )
        self.links["max_order"] = [link.max_order or each for link, each in zip(links, default, strict=True)]
        self._limit_stocks(lost, max(LIMIT_PERIODS, horizon or 0))
        if self.whole:
            self._check_whole()
        else:
            self._check_resolution(default)

    def flows(self, shares: Floats) -> Floats:
        """Each link's mean shipment, if it brings `shares[link]` of its target's whole demand."""
        through, flow = np.zeros(len(self.sites)), np.zeros(len(self.links))
        through[self.customers] = self.demand.mean
        for site in self.order[::-1]:
            incoming = self.incoming[site]
            flow[incoming] = shares[incoming] * (through[site] + flow[self.outgoing[site]].sum())
        return flow

    def _find_served_demand(self) -> None:
        self.served = [
            np.array([each] if each >= 0 else [], np.int64) for each in self.sites["demand_column"]
        ]
        for site in self.order[::-1]:
            below = [self.served[target] for target in self.links["target"][self.outgoing[site]]]
            self.served[site] = np.unique(np.concatenate([self.served[site], *below]))
        self.mean, self.sd, self.peak = np.transpose([self.demand.total(each) for each in self.served])

    def _ample_orders(self, horizon: int | None) -> Floats:
        """In the steady state, a good policy replaces a period's demand. Twice the mean lets it catch up."""
        source, target = self.links["source"], self.links["target"]
        ample = np.maximum(self.peak, 2 * self.mean)[target]
        if horizon is not None:
            # With empty pipelines, one shipment may have to cover the longest way to a customer.
            above, below = np.zeros(len(self.sites) + 1), np.zeros(len(self.sites))
            for site in self.order:
                above[site] = (above[source[self.incoming[site]]] + self.delay[self.incoming[site]]).max()
            for site in self.order[::-1]:
                outgoing = self.outgoing[site]
                below[site] = (below[target[outgoing]] + self.delay[outgoing]).max(initial=0)
            periods = np.minimum(above[source] + self.delay + below[target] + 1, horizon)
            cover = periods * self.mean[target] + np.sqrt(periods) * (self.peak - self.mean)[target]
            start = np.append(self.initial_stock, 0.0)
            # A large start stock may be cheaper to keep in the pipelines, above all near the end.
            surplus = start[source] / np.bincount(source - OUTSIDE)[source - OUTSIDE]
            ample = np.maximum.reduce([ample, cover - start[target], surplus])
        ample = np.where(ample > 0, ample, 1.0)
        return np.maximum(np.ceil(ample - 1e-9), 1) if self.whole else ample

    def _limit_stocks(self, lost: bool, periods: int) -> None:
        """No policy of interest comes near these limits. They keep the observation space bounded."""
        inflow = np.bincount(self.links["target"], self.links["max_order"])
        self.sites["high"] = np.ceil(self.initial_stock + periods * np.maximum(inflow, self.peak))
        if not lost:
            self.sites["low"][self.customers] = -np.ceil(periods * self.demand.peak)

    def _check_resolution(self, default: Floats) -> None:
        """A float32 action must be able to ask for a small part of the demand's spread."""
        spread = np.maximum(self.sd, self.mean / 100)[self.links["target"]]
        most = np.maximum(LARGEST_WHOLE_ORDER * spread, default)
        for index in np.flatnonzero((self.links["max_order"] > most) & (spread > 0))[:1]:
            raise ValueError(
                f"The max_order of {self.link_names[index]} is {self.links['max_order'][index]:g}, so a "
                f"float32 action is too coarse for its demand. Give at most {most[index]:g}, or leave it "
                "out: the default never binds a good policy."
            )

    def _check_whole(self) -> None:
        for field, names, values in (
            ("initial_stock", self.site_names, self.initial_stock),
            ("max_outflow", self.site_names, self.sites["max_outflow"]),
            ("max_order", self.link_names, self.links["max_order"]),
        ):
            for index in np.flatnonzero(values != np.floor(values))[:1]:
                raise ValueError(
                    f"The {field} of {names[index]} is {values[index]:g}, but quantities are whole where all "
                    "demands are discrete."
                )
        if (largest := self.links["max_order"].max()) > LARGEST_WHOLE_ORDER:
            name = self.link_names[self.links["max_order"].argmax()]
            raise ValueError(
                f"The max_order of {name} is {largest:,.0f}, but whole quantities allow at most "
                f"{LARGEST_WHOLE_ORDER:,}. Count in larger units, or use normal demand."
            )
