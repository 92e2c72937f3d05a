"""Whether a network's limits let it keep up with demand, and how long it takes to settle."""

import math

import numpy as np
from scipy import sparse

from inv_envs.arrays import Bools
from inv_envs.models.network.model import NetworkModel
from inv_envs.models.network.transition import OUTSIDE


def overload(model: NetworkModel) -> str | None:
    """Why backorders grow without end under every policy, if they do."""
    if (share := _deliverable_share(model)) > 1 + 1e-7:
        return None
    return (
        f"max_order and max_outflow let the network deliver only {share:.0%} of the mean demand, so "
        'backorders grow without end. Raise those limits, or set unmet_demand="lost"'
    )


def settling_periods(model: NetworkModel) -> int:
    """About how long it takes to sell the initial stock, and for the backlog behind a tight limit to form."""
    network, sites, links = model.network, model.network.sites, model.network.links
    selling, flow = np.zeros(len(sites)), np.minimum(network.flow, links["max_order"])
    selling[network.customers] = network.demand.mean
    draining = np.zeros(len(sites))
    for site in network.order[::-1]:
        outgoing = network.outgoing[site]
        if rate := selling[site] + min(flow[outgoing].sum(), sites["max_outflow"][site]):
            below = draining[links["target"][outgoing]].max(initial=0)
            draining[site] = network.initial_stock[site] / rate + below
    # A queue in heavy traffic forgets its start in about twice (standard deviation / spare capacity)^2.
    spare, variation = _deliverable_share(model) - 1, (network.demand.sd / network.demand.mean).max()
    if model.negative_demand:  # Returns pile up above a level, and only the mean demand removes them.
        spare = min(spare, 1.0)
    return int(draining.max() + (2 * (variation / spare) ** 2 if spare > 1e-7 else 0))


def _deliverable_share(model: NetworkModel) -> float:
    """The largest steady flow, as a multiple of the mean demand; infinite if no limit can cause a backlog."""
    constant = model.network.demand.sd == 0
    share = _largest_flow(model, np.zeros_like(constant))
    if abs(share - 1) <= 1e-7 and constant.any():  # Constant demand needs no spare capacity.
        return max(share, _largest_flow(model, constant))
    return share


def _largest_flow(model: NetworkModel, fixed: Bools) -> float:
    """The multiple of the other demands that can be delivered beside the `fixed` demand columns."""
    network, sites, links = model.network, model.network.sites, model.network.links
    if model.lost_sales or (
        np.isinf(sites["max_outflow"]).all() and (links["max_order"] >= network.ample_order).all()
    ):
        return math.inf
    from scipy.optimize import linprog

    unit, inner = network.demand.mean.mean(), np.flatnonzero(links["source"] != OUTSIDE)
    shape, demand = (len(sites), len(links) + 1), np.zeros(len(sites))
    needed = np.zeros(len(sites))
    demand[network.customers], needed[network.customers] = (
        np.array([~fixed, fixed]) * network.demand.mean / unit
    )
    # The last variable is the share of the mean demand that is served.
    rows = np.append(links["target"], np.arange(len(sites)))
    columns = np.append(np.arange(len(links)), np.full(len(sites), len(links)))
    inflow = sparse.csr_array((np.append(np.ones(len(links)), -demand), (rows, columns)), shape)
    outflow = sparse.csr_array((np.ones(inner.size), (links["source"][inner], inner)), shape)
    best = linprog(
        -np.eye(1, shape[1], len(links))[0],
        A_ub=outflow,
        b_ub=np.minimum(sites["max_outflow"] / unit, 1e15),
        A_eq=inflow - outflow,
        b_eq=needed,
        bounds=[*((0, each / unit) for each in links["max_order"]), (0, 2)],
    )
    return float(-best.fun) if best.success else 0.0
