"""A bound for any network: each site with customers draws on unlimited stock at its shortest lead time."""

import numpy as np

from inv_envs.agents.network.grid import Grid
from inv_envs.arrays import Bools, Floats
from inv_envs.models.network.demand import positive_part
from inv_envs.models.network.model import NetworkModel
from inv_envs.models.network.network import LIMIT_PERIODS, Network


def link_costs(network: Network) -> Floats:
    """What a unit pays for passing each link."""
    return network.links["unit_cost"] + network.links["transit_cost"] * network.links["lead_time"]


def supply_costs(network: Network) -> Floats:
    """The least that a unit pays on its way from outside to each site. A last entry of 0 is for outside."""
    costs, passing = np.zeros(len(network.sites) + 1), link_costs(network)
    for site in network.order:
        incoming = network.incoming[site]
        costs[site] = (costs[network.links["source"][incoming]] + passing[incoming]).min()
    return costs


def worth_serving(network: Network) -> Bools:
    """For each demand column, whether filling backorders is far cheaper than a backlog at its limit."""
    shortage = network.sites["shortage_cost"][network.customers]
    return supply_costs(network)[network.customers] < shortage * LIMIT_PERIODS / 2


def free_stock_bound(model: NetworkModel) -> float:
    """An upper bound on the reward per period or, with a horizon, per episode.

    Stock upstream costs nothing to hold. With backorders a site then is a newsvendor over its lead time L
    plus one period. With lost sales it costs at least as much as that newsvendor with 1 / (L + 1) of the
    penalty (Janakiraman, Seshadri and Shanthikumar, "A Comparison of the Optimal Costs of Two Canonical
    Inventory Systems"). In the long run, every unit sold also pays its cheapest way from outside.
    """
    network, demand, reward = model.network, model.network.demand, 0.0
    supply, worth = supply_costs(network) * (model.periods is None), worth_serving(network)
    weights = model.period_discount ** np.arange(model.periods or 1)
    for column, index in enumerate(network.customers):
        site, mean = network.sites[index], demand.mean[column]
        # A site that ships can get rid of stock at the last moment, so only this period's demand is a risk.
        lead_time = 0 if site["ships"] else int(network.links["lead_time"][network.incoming[index]].min())
        margin, penalty = site["price"] - supply[index], site["shortage_cost"]
        if model.lost_sales:
            penalty += margin
            if penalty < 0:  # No sale is worth making.
                returns = demand.normal[column] and not demand.cut
                reward -= penalty * (positive_part(mean, demand.sd[column]) if returns else mean)
            penalty = max(penalty, 0.0) / (lead_time + 1)
        elif not worth[column]:
            margin, penalty = site["price"], 0.0
        grid = Grid(demand, np.array([column]), np.array([lead_time + 1]))
        cost, error = grid.leaf_cost(column, lead_time + 1, site["holding_cost"], penalty)
        exposed = weights[lead_time:].sum() if model.periods else 1.0
        reward += weights.sum() * margin * mean - exposed * max(cost.minimum()[1] - error, 0.0)
    return float(reward)
