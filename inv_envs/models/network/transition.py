"""One period of a supply network.

`state[env]` holds each site's net stock at the end of the last period, then each link's pipeline, then the
period if there is a horizon. A pipeline has `lead_time` columns; the first arrives in this period.
`action[env]` has one request for each link, and `noise[env]` one demand for each site with customers.

The steps work on blocks of envs, with the envs in the innermost loop, so that the compiler can vectorise
them. Until the costs are known, a site's three rows of `info` serve as working space.
"""

import numpy as np

from inv_envs.arrays import Array, Floats
from inv_envs.core.model import InfoRows
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

__all__ = ["LINK", "OUTSIDE", "SITE", "SITE_FACTS", "TOTALS", "transition"]

OUTSIDE = -1
"""The `source` of a link from an outside supplier."""
SITE = np.dtype(
    [(name, np.int64) for name in ("demand_column", "ships")]
    + [
        (name, np.float64)
        for name in ("holding_cost", "shortage_cost", "price", "max_outflow", "low", "high")
    ]
)
"""A site's record. `demand_column` is its column of the noise, or -1; its stock stays in [low, high]."""
LINK = np.dtype(
    [(name, np.int64) for name in ("source", "target", "lead_time", "pipeline")]
    + [(name, np.float64) for name in ("unit_cost", "transit_cost", "refusal_cost", "max_order")]
)
"""A link's record. `pipeline` is the first of its columns in the state."""
TOTALS = InfoRows(
    costs=("holding_cost", "shortage_cost", "unit_cost", "transit_cost", "refusal_cost"),
    revenues=("revenue",),
    facts=("demand", "sales", "overflow"),
)
"""The first rows of `info`. Each site's `SITE_FACTS` follow, and then each link's shipment."""
SITE_FACTS = ("stock", "holding_cost", "shortage_cost")
"""The rows of `info` that each site has."""

_SITES, _MONEY = len(TOTALS), len(TOTALS.costs) + len(TOTALS.revenues)
_BLOCK = 128
_OPTIONS = {"error_model": "numpy", **NO_REFCOUNT}


@kernel(inline="always")
def _rows(site: int) -> tuple[int, int, int]:
    """A site's rows of `info`. As working space: its net stock, what it can ship, and what is requested."""
    return _SITES + 3 * site, _SITES + 3 * site + 1, _SITES + 3 * site + 2


@kernel(**_OPTIONS)
def _receive(
    envs: range, state: Floats, action: Floats, info: Floats, sites: Array, links: Array, rules: tuple
) -> None:
    """Add the arrivals to the stocks, and add up the requests to each site."""
    _, _, ship_first, whole = rules
    for site in range(len(sites)):
        net, spare, requested = _rows(site)
        for env in envs:
            info[net, env] = stock = state[env, site]
            info[spare, env] = max(stock, 0.0)
            info[requested, env] = 0.0
    for index in range(len(links)):
        link, shipment = links[index], _SITES + 3 * len(sites) + index
        if link["lead_time"]:
            net, spare, _ = _rows(link["target"])
            column, shippable = link["pipeline"], 0.0 if ship_first else 1.0
            for env in envs:
                arriving = state[env, column]
                info[net, env] += arriving
                info[spare, env] += shippable * arriving
        for env in envs:
            info[shipment, env] = np.rint(action[env, index]) if whole else action[env, index]
        if link["source"] != OUTSIDE:
            requested = _rows(link["source"])[2]
            for env in envs:
                info[requested, env] += info[shipment, env]


@kernel(**_OPTIONS)
def _ration(envs: range, info: Floats, sites: Array, links: Array, rules: tuple) -> None:
    """Cut the requests to what their sources can ship, and take the shipments from those."""
    _, in_order, _, whole = rules
    for site in range(len(sites)):
        if sites[site]["ships"]:
            (_, spare, requested), most = _rows(site), sites[site]["max_outflow"]
            for env in envs:
                limit = min(info[spare, env], most)
                # Under proportional rationing the row holds the share of each request that is met.
                info[spare, env] = limit if in_order else min(limit / max(info[requested, env], 1e-300), 1.0)
                info[requested, env] = 0.0
    for index in range(len(links)):
        link, shipment = links[index], _SITES + 3 * len(sites) + index
        if link["source"] != OUTSIDE:
            (net, spare, requested), refusal_cost = _rows(link["source"]), link["refusal_cost"]
            for env in envs:
                request, before, limit = info[shipment, env], info[requested, env], info[spare, env]
                if in_order:
                    shipped = min(request, max(limit - before, 0.0))
                elif whole:  # Rounding the running total loses no unit.
                    shipped = np.rint((before + request) * limit) - np.rint(before * limit)
                else:
                    shipped = request * limit
                info[requested, env] = before + request
                info[shipment, env] = shipped
                info[net, env] -= shipped
                info[TOTALS.refusal_cost, env] += refusal_cost * (request - shipped)


@kernel(**_OPTIONS)
def _send(envs: range, state: Floats, info: Floats, sites: Array, links: Array) -> None:
    """Move the pipelines on by one period, with the shipments at their ends."""
    for index in range(len(links)):
        link, shipment = links[index], _SITES + 3 * len(sites) + index
        unit_cost, transit_cost = link["unit_cost"], link["transit_cost"]
        first, last = link["pipeline"], link["pipeline"] + link["lead_time"] - 1
        for column in range(first, last):
            for env in envs:
                state[env, column] = state[env, column + 1]
        if link["lead_time"]:
            for env in envs:
                state[env, last] = info[shipment, env]
        else:
            net = _rows(link["target"])[0]
            for env in envs:
                info[net, env] += info[shipment, env]
        if unit_cost:
            for env in envs:
                info[TOTALS.unit_cost, env] += unit_cost * info[shipment, env]
        if transit_cost:
            for column in range(first, last + 1):
                for env in envs:
                    info[TOTALS.transit_cost, env] += transit_cost * state[env, column]


@kernel(**_OPTIONS)
def _sell(envs: range, state: Floats, noise: Floats, info: Floats, sites: Array, lost: bool) -> None:
    """Meet demand, old backorders first, and charge for the closing stocks."""
    for index in range(len(sites)):
        site, (net, holding, shortage) = sites[index], _rows(index)
        column, shortage_cost, price = site["demand_column"], site["shortage_cost"], site["price"]
        if column < 0:
            for env in envs:
                info[net, env] = max(info[net, env], 0.0)  # Rationing can leave a rounding error.
                info[shortage, env] = 0.0
        else:
            for env in envs:
                demand = noise[env, column]
                stock = info[net, env] - demand
                short = max(0.0, -stock)
                info[net, env] = stock + short if lost else stock
                info[shortage, env] = shortage_cost * short
                info[TOTALS.shortage_cost, env] += shortage_cost * short
                info[TOTALS.revenue, env] += price * (max(-state[env, index], 0.0) + demand - short)
                info[TOTALS.demand, env] += demand
                info[TOTALS.sales, env] += demand - min(short, max(demand, 0.0))
        holding_cost, low, high = site["holding_cost"], site["low"], site["high"]
        for env in envs:
            stock = info[net, env]
            info[holding, env] = cost = holding_cost * max(stock, 0.0)
            info[TOTALS.holding_cost, env] += cost
            state[env, index] = info[net, env] = kept = min(max(stock, low), high)
            info[TOTALS.overflow, env] += abs(stock - kept)


@kernel(**_OPTIONS)
def transition(
    state: Floats,
    action: Floats,
    noise: Floats,
    info: Floats,
    sites: Array,
    links: Array,
    rules: tuple[bool, bool, bool, bool],
    discount: float,
) -> None:
    """Advance all envs by one period.

    `sites` and `links` hold `SITE` and `LINK` records. `rules` says whether sales are lost, rationing is in
    link order, sites ship before they receive, and units are whole. `discount` is 0 without a horizon.
    """
    for first in range(0, len(state), _BLOCK):
        # Unsigned indices spare Numba its test for negative ones.
        envs = range(np.uint64(first), np.uint64(min(first + _BLOCK, len(state))))
        for row in range(_SITES):
            for env in envs:
                info[row, env] = 0.0
        _receive(envs, state, action, info, sites, links, rules)
        _ration(envs, info, sites, links, rules)
        _send(envs, state, info, sites, links)
        _sell(envs, state, noise, info, sites, rules[0])
        if discount:
            for env in envs:
                if discount < 1:
                    weight = discount ** state[env, -1]
                    for row in range(_MONEY):
                        info[row, env] *= weight
                    for site in range(len(sites)):
                        _, holding, shortage = _rows(site)
                        info[holding, env] *= weight
                        info[shortage, env] *= weight
                state[env, -1] += 1
