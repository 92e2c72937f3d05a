"""A bound for any network: each site with customers draws on unlimited stock at its shortest lead time."""

import math
from bisect import bisect_left
from functools import cache
from typing import Any

import numpy as np

from inv_envs.agents.network.convex import Convex, Measure
from inv_envs.agents.network.grid import Grid
from inv_envs.arrays import Bools, Floats
from inv_envs.models.network.demand import JointDemand, positive_part
from inv_envs.models.network.model import NetworkModel
from inv_envs.models.network.network import LIMIT_PERIODS, Network

_POINTS_PER_SD = 50
_MOST_PERIODS = 32


def link_costs(network: Network) -> Floats:
    """What a unit pays for passing each link."""
    return network.links["unit_cost"] + network.links["transit_cost"] * network.links["lead_time"]


def supply_costs(network: Network, surcharge: Floats | float = 0.0) -> Floats:
    """The least that a unit pays on its way from outside to each site. A last entry of 0 is for outside.

    `surcharge` is added to each link's cost.
    """
    costs, passing = np.zeros(len(network.sites) + 1), link_costs(network) + surcharge
    for site in network.order:
        incoming = network.incoming[site]
        costs[site] = (costs[network.links["source"][incoming]] + passing[incoming]).min()
    return costs


def worth_serving(network: Network) -> Bools:
    """For each demand column, whether filling backorders is far cheaper than a backlog at its limit."""
    shortage = network.sites["shortage_cost"][network.customers]
    # A unit that cannot be passed on as it arrives is held for one period.
    targets, held = network.sites[network.links["target"]], network.delay - network.links["lead_time"]
    waiting = held * targets["holding_cost"] * targets["ships"]
    return supply_costs(network, waiting)[network.customers] < shortage * LIMIT_PERIODS / 2


def free_stock_bound(model: NetworkModel) -> float:
    """An upper bound on the reward per period or, with a horizon, per episode.

    Stock upstream costs nothing to hold. With backorders a site then is a newsvendor over its lead time L
    plus one period. With lost sales it costs at least as much as that newsvendor with 1 / (L + 1) of the
    penalty, since a lost sale lies in L + 1 such windows. In the long run it also costs at least its
    `_mean_state_cost`, and every unit sold pays its cheapest way from outside.
    """
    network, demand, reward = model.network, model.network.demand, 0.0
    supply, worth = supply_costs(network) * (model.periods is None), worth_serving(network)
    lost, known = model.lost_sales, dict[tuple[Any, ...], float]()
    weights = model.period_discount ** np.arange(model.periods or 1)
    for column, index in enumerate(network.customers):
        site, mean = network.sites[index], demand.mean[column]
        # A site that ships can get rid of stock at the last moment, so only this period's demand is a risk.
        lead_time = 0 if site["ships"] else int(network.links["lead_time"][network.incoming[index]].min())
        margin, penalty = site["price"] - supply[index], site["shortage_cost"]
        if lost:
            penalty += margin
            if penalty < 0:  # No sale is worth making.
                returns = demand.normal[column] and not demand.cut
                reward -= penalty * (positive_part(mean, demand.sd[column]) if returns else mean)
        elif not worth[column]:
            margin, penalty = site["price"], 0.0
        costs, periods = (site["holding_cost"], max(penalty, 0.0)), lead_time + 1
        if (key := (demand.each[column], periods, *costs)) not in known:
            grid = Grid.covering(demand, np.array([column]), np.array([periods]))
            cost, error = grid.leaf_cost(column, periods, costs[0], costs[1] / (periods if lost else 1))
            known[key] = max(cost.minimum()[1] - error, 0.0)
            if lost and lead_time and model.periods is None and min(costs) > 0:
                known[key] = max(known[key], _mean_state_cost(demand, column, periods, *costs))
        exposed = weights[lead_time:].sum() if model.periods else 1.0
        reward += weights.sum() * margin * mean - exposed * known[key]
    return float(reward)


def _mean_state_cost(demand: JointDemand, column: int, periods: int, holding: float, penalty: float) -> float:
    """A lower bound on the long-run cost of one site with lost sales, whose orders take `periods` - 1.

    The stock that is left `periods` from now is a convex function of today's stock and pipeline. So by
    Jensen's inequality the mean closing stock z and the mean arrivals r of any policy satisfy z >= f(z, r),
    where f is the expected stock after that time if it starts at z and r arrives in every period. The cost is
    holding * z + penalty * (mean demand - r), and its least value under that condition is convex in r.
    """
    fine, mean = max(demand.sd[column] / _POINTS_PER_SD, demand.peak[column] / 1e5), demand.mean[column]
    grid = Grid(demand, fine if demand.normal[column] else 1 / math.ceil(1 / fine))
    (first, chances), error = grid.total(np.array([column]), 1)
    periods = min(periods, _MOST_PERIODS)  # A shorter lead time is a relaxation too.

    @cache
    def cost(arrivals: int) -> float:
        stock = Convex(Measure(0, np.ones(1)), 0.0, 0.0)
        for _ in range(periods):
            stock = stock.before(Measure(first - arrivals, chances)).floored()
        points = np.append(0.0, stock.kinks.first + np.arange(stock.slopes.size))
        excess = np.minimum.accumulate(stock(points) - points - periods * error / grid.step)
        if excess[-1] > 0:
            return math.inf
        end = int(np.argmax(excess <= 0))
        around = [end, max(end - 1, 0)]
        least = np.interp(0.0, excess[around], points[around])
        return float(holding * least * grid.step + penalty * (mean - arrivals * grid.step))

    best = bisect_left(range(int(mean / grid.step)), True, key=lambda at: cost(at + 1) >= cost(at))
    # Between two points of the grid, a convex function lies above the extensions of the chords beside them.
    return cost(best) - max(cost(best - 1) - cost(best), cost(best + 1) - cost(best), 0.0)
