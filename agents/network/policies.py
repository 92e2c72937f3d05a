"""Echelon base-stock policies: one kernel for the optimal serial policy, `balance` and the tuned rules."""

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT
from inv_envs.models.network.model import NetworkModel

_OPTIONS = {"error_model": "numpy", **NO_REFCOUNT}


@kernel(**_OPTIONS)
def _positions(
    observation: Floats,
    links: Array,
    downstream_first: Ints,
    shares: Floats,
    ship_first: bool,
    position: Floats,
    spare: Floats,
) -> None:
    """Fill each site's echelon `position[env, site]`, and the stock that it can ship."""
    for env in range(len(observation)):
        for site in range(position.shape[1]):
            position[env, site] = observation[env, site]
            spare[env, site] = max(observation[env, site], 0.0)
        for index in range(len(links)):
            target, first, lead_time = (
                links[index]["target"],
                links[index]["pipeline"],
                links[index]["lead_time"],
            )
            for column in range(first, first + lead_time):
                position[env, target] += observation[env, column]
            if lead_time and not ship_first:
                spare[env, target] += observation[env, first]
        for index in downstream_first:
            position[env, links[index]["source"]] += shares[index] * position[env, links[index]["target"]]


@kernel(inline="always")
def _wanted(level: float, position: float, share: float, cap: float, whole: bool) -> float:
    request = min(share * max(level - position, 0.0), cap)
    return np.rint(request) if whole else request


@kernel(**_OPTIONS)
def _requests(
    position: Floats,
    spare: Floats,
    sites: Array,
    targets: Ints,
    outgoing: Ints,
    ends: Ints,
    table: Floats,
    shares: Floats,
    caps: Floats,
    whole: bool,
    action: Floats,
) -> None:
    """Order up to the last row of `table[row, site]`, or up to the highest row that a source can afford.

    The links of source `site` are `outgoing[ends[site] : ends[site + 1]]`. Between two rows the requests are
    interpolated, and the first row asks for nothing. `caps` is `[env, link]`.
    """
    last = len(table) - 1
    for env in range(len(position)):
        for link in range(len(targets)):
            to = targets[link]
            action[env, link] = _wanted(
                table[last, to], position[env, to], shares[link], caps[env, link], whole
            )
        for site in range(len(sites)):
            own = outgoing[ends[site] : ends[site + 1]]
            limit, least, most = min(spare[env, site], sites[site]["max_outflow"]), 0.0, 0.0
            for link in own:
                most += action[env, link]
            if most <= limit:
                continue
            low, high = 0, last
            while high - low > 1:
                row, total = (low + high) // 2, 0.0
                for link in own:
                    to = targets[link]
                    total += _wanted(table[row, to], position[env, to], shares[link], caps[env, link], whole)
                if total <= limit:
                    low, least = row, total
                else:
                    high, most = row, total
            part, total = (limit - least) / (most - least), 0.0
            for link in own:
                to = targets[link]
                lower = _wanted(table[low, to], position[env, to], shares[link], caps[env, link], whole)
                upper = _wanted(table[high, to], position[env, to], shares[link], caps[env, link], whole)
                request = min(lower + part * (upper - lower), upper)
                action[env, link] = (
                    min(np.rint(total + request) - np.rint(total), upper) if whole else request
                )
                total += request


class EchelonPolicy(Policy):
    """Every site orders up to a level of its echelon position: all stock at it, below it or on the way there.

    A site with several suppliers splits its order by `shares`, and counts in their positions by the same
    shares. No source is asked for more than it can ship: with one row of levels it cuts the requests in
    proportion, and with several rows it lowers all the levels together. With a horizon, nothing is shipped
    that could no longer reach a customer.
    """

    def __init__(
        self, model: NetworkModel, levels: Floats, shares: Floats | None = None, caps: Floats | None = None
    ) -> None:
        self._model, network = model, model.network
        upstream_first = [network.outgoing[site] for site in network.order]
        self._downstream_first = np.array([link for each in upstream_first[::-1] for link in each], np.int64)
        self._outgoing = np.array([link for each in network.outgoing for link in each], np.int64)
        self._ends = np.cumsum([0, *map(len, network.outgoing)])
        self._targets = np.ascontiguousarray(network.links["target"])
        self._to_sale = _periods_to_sale(model)
        self.retune(levels, shares, caps)

    def retune(self, levels: Floats, shares: Floats | None, caps: Floats | None) -> None:
        """Set `levels[site]` or `levels[row, site]`, and the links' `shares` and `caps`."""
        largest, rows = self._model.network.links["max_order"], np.atleast_2d(levels)
        self._table = np.vstack([np.full(rows.shape[1], -np.inf), rows])
        self._shares = np.ones(largest.size) if shares is None else np.array(shares, float)
        self._caps = np.minimum(largest, np.inf if caps is None else caps)

    @property
    def levels(self) -> dict[str, float]:
        """Each site's echelon base-stock level."""
        return dict(zip(self._model.network.site_names, self._table[-1].tolist(), strict=True))

    @property
    def shares(self) -> dict[str, float]:
        """The share of its target's orders that each link carries."""
        return dict(zip(self._model.network.link_names, self._shares.tolist(), strict=True))

    @property
    def caps(self) -> dict[str, float]:
        """The largest request on each link."""
        return dict(zip(self._model.network.link_names, self._caps.tolist(), strict=True))

    def positions(self, observation: Floats) -> tuple[Floats, Floats]:
        """The echelon positions before ordering, and the stocks that can be shipped, as `[env, site]`."""
        network = self._model.network
        position, spare = np.empty((2, len(observation), len(network.sites)))
        seen, ship_first = np.ascontiguousarray(observation, np.float64), self._model.ship_first
        _positions(seen, network.links, self._downstream_first, self._shares, ship_first, position, spare)
        return position, spare

    def act(self, observation: Floats, memory: Floats) -> Floats:
        model, action = self._model, np.empty((len(observation), self._targets.size))
        caps = self._caps[None].repeat(len(observation), axis=0)
        if model.periods:
            caps[observation[:, -1:] + self._to_sale >= model.periods] = 0
        position, spare = self.positions(observation)
        _requests(
            position,
            spare,
            model.network.sites,
            self._targets,
            self._outgoing,
            self._ends,
            self._table,
            self._shares,
            caps,
            model.network.whole,
            action,
        )
        return action


def _periods_to_sale(model: NetworkModel) -> Floats:
    """For each link, the fewest periods from a shipment to its sale."""
    network, periods = model.network, np.empty(len(model.network.links))
    for site in network.order[::-1]:
        incoming = network.incoming[site]
        if network.sites[site]["demand_column"] >= 0:
            periods[incoming] = network.links["lead_time"][incoming]
        else:
            periods[incoming] = network.delay[incoming] + periods[network.outgoing[site]].min(initial=np.inf)
    return periods
