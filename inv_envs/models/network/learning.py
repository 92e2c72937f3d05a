"""What a network offers to learners that use gradients: real quantities, and the inputs of each link."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.core.model import Dynamics, Model
from inv_envs.core.peers import Input, Output, Peer
from inv_envs.models.network.network import Network
from inv_envs.models.network.transition import OUTSIDE

__all__ = ["LinkInputs", "RealQuantities"]

_NEXT_ARRIVALS = 3
"""A store's link sees this many periods of its source's arrivals one by one."""


class RealQuantities(Model):
    """A whole-unit network without rounding. Uniform noise on the demand smooths the cost between units."""

    whole: Any

    def build_dynamics(self) -> Dynamics:
        return replace(self.whole.dynamics, constants=self.whole.constants(False), noise=None)

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return self.whole.start(rng, envs)

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        demand = self.whole.draw(rng, steps, envs)
        return demand + rng.uniform(-0.5, 0.5, demand.shape)


class LinkInputs:
    """Builds the peers of a network. A store is a site that supplies no other."""

    def __init__(self, network: Network, dynamics: Dynamics) -> None:
        self.network, self.observed = network, dynamics.observed
        self.centers = np.array([each.center for each in self.observed])
        self.sources, self.targets = network.links["source"], network.links["target"]
        self.lead_times = network.links["lead_time"]
        self.spreads = np.where(network.mean > 0, np.maximum(network.sd, network.mean / 8), 1.0)
        self.below: list[list[int]] = [[] for _ in network.sites]
        for site in network.order[::-1]:
            children = self.targets[network.outgoing[site]]
            self.below[site] = sorted({each for child in children for each in (child, *self.below[child])})

    def peers(self) -> list[list[Peer]]:
        """The links into stores share a network if there are several stores. One more has all other links."""
        network = self.network
        stores = [site for site, links in enumerate(network.outgoing) if not links]
        shared = [link for store in stores for link in network.incoming[store]] if len(stores) > 1 else []
        others = sorted(set(range(len(network.links))) - set(shared))
        longest = int(self.lead_times[shared].max(initial=0))
        supplies = {source: self._supply(source) for source in set(self.sources[shared])}
        groups = [[self._store_link(link, longest, supplies[self.sources[link]]) for link in shared]]
        groups.append([self._upstream(others, stores if shared else [])] if others else [])
        return [group for group in groups if group]

    def _sum(self, columns: list[int], site: int, periods: float = 1) -> Input:
        """These columns' total, in units of the spread of the site's demand over so many periods."""
        return Input(tuple(columns), self.centers[columns].sum(), self.spreads[site] * math.sqrt(periods))

    def _due(self, site: int, period: int) -> list[int]:
        links = self.network.links[self.network.incoming[site]]
        return (links["pipeline"][links["lead_time"] > period] + period).tolist()

    def _position(self, *sites: int) -> list[int]:
        """The columns of these sites' stocks and of all that is on its way to them."""
        links = self.network.links[[link for site in sites for link in self.network.incoming[site]]]
        pipelines = links[["pipeline", "lead_time"]].tolist()
        return [*map(int, sites), *(first + k for first, length in pipelines for k in range(length))]

    def _output(self, link: int, position: int) -> Output:
        """At first, a site's links together restore half of what its position lacks."""
        target = self.targets[link]
        suppliers = len(self.network.incoming[target])
        return Output(link, self.network.flow[link], self.spreads[target], position, -0.5 / suppliers)

    def _supply(self, source: int) -> list[Input]:
        """What a source can ship now and soon, and how well the sites below it are stocked."""
        if source == OUTSIDE:
            return [Input(())] * (_NEXT_ARRIVALS + 2)
        arrivals = [self._due(source, period) for period in range(_NEXT_ARRIVALS)]
        arrivals[0].append(int(source))
        sums = [*arrivals, self._position(source), self._position(*self.below[source])]
        return [self._sum(columns, source, 2) for columns in sums]

    def _store_link(self, link: int, longest: int, supply: list[Input]) -> Peer:
        network, store = self.network, int(self.targets[link])
        others = [each for each in network.incoming[store] if each != link]
        record, spread = network.sites[store], self.spreads[store]
        lead_time, holding = self.lead_times[link], record["holding_cost"]
        stakes = holding + record["shortage_cost"] + record["price"]
        constants = [
            2 * lead_time / max(longest, 1) - 1,
            np.sign(self.lead_times[others] - lead_time).sum(),
            len(others) / 2,
            math.log1p(network.mean[store] / spread),
            10 * holding / stakes if stakes else 0.0,
        ]
        elsewhere = [int(each) for each in self.sources[others] if each != OUTSIDE]
        elsewhere += [column for source in list(elsewhere) for column in self._due(source, 0)]
        inputs = [
            self._sum(self._position(store), store),
            self._sum([store], store),
            *(self._sum(self._due(store, period), store) for period in range(longest)),
            *supply,
            self._sum(elsewhere, elsewhere[0] if elsewhere else store, 2),
            *map(Input.constant, constants),
        ]
        return Peer(tuple(inputs), (self._output(link, 0),))

    def _upstream(self, links: list[int], stores: list[int]) -> Peer:
        """One peer for these links. It sees totals over the `stores`, and all else column by column."""
        network, sites = self.network, sorted(set(self.targets[links].tolist()))
        positions = []
        for site in sites:
            # An echelon's position is the site's to restore only if no other site feeds that echelon.
            alone = all(len(network.incoming[each]) == 1 for each in self.below[site])
            positions.append(self._sum(self._position(site, *(self.below[site] if alone else ())), site, 2))
        inputs = [Input((c,), self.centers[c], self.observed[c].spread) for c in self._position(*sites)]
        for site in sites:
            if served := sorted(set(self.below[site]) & set(stores)):
                arriving = [column for store in served for column in self._due(store, 0)]
                inputs += [self._sum(each, site, 2) for each in (served + arriving, self._position(*served))]
        outputs = [self._output(link, sites.index(self.targets[link])) for link in links]
        return Peer((*positions, *inputs), tuple(outputs))
