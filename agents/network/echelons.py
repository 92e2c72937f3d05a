"""The echelon recursion for distribution trees with backorders.

On a chain it is exact (Clark and Scarf, "Optimal Policies for a Multi-Echelon Inventory Problem"). Where a
site supplies several others it allows negative shipments, and so gives a lower bound on the cost: the
balance bound (Federgruen and Zipkin, "Approximations of Dynamic, Multilocation Production and Inventory
Problems").

`batch_serial` has its own recursion, over tables by demand state and batch remainder on whole numbers. This
one needs neither, and instead handles real quantities and sites that supply several others.
"""

import numpy as np

from inv_envs.agents.network.convex import Convex, best_split
from inv_envs.agents.network.free_stock import worth_serving
from inv_envs.agents.network.grid import Grid, grid_points
from inv_envs.arrays import Floats
from inv_envs.models.network.model import NetworkModel
from inv_envs.models.network.transition import OUTSIDE

_TABLE_ROWS = 1024
_ROUNDING = 1e-13


def is_tree(model: NetworkModel) -> bool:
    """Whether demand waits, each site has one supplier, and just the sites at the ends have customers."""
    network = model.network
    ends = np.array_equal(network.sites["ships"] == 0, network.sites["demand_column"] >= 0)
    single = len(network.links) == len(network.sites)
    return not model.lost_sales and single and ends and bool(worth_serving(network).all())


def is_serial(model: NetworkModel) -> bool:
    """Whether the recursion is exact: a tree without branches, returns, or limits that hold shipments up."""
    network, demand = model.network, model.network.demand
    if not is_tree(model) or network.sites["ships"].sum() != sum(map(len, network.outgoing)):
        return False
    returns = not demand.cut and (demand.normal & (demand.mean < 6 * demand.sd)).any()
    capacity, targets = _capacities(model), network.links["target"]
    ample = (capacity >= network.peak[targets] * (1 - 1e-12)) & (capacity > network.mean[targets])
    return not returns and bool(ample.all())


def _capacities(model: NetworkModel) -> Floats:
    links, outflow = model.network.links, np.append(model.network.sites["max_outflow"], np.inf)
    return np.minimum(links["max_order"], outflow[links["source"]])


def exposure(model: NetworkModel) -> Floats:
    """For each demand column, the periods from an outside order to its sale, along the longest way."""
    network, above = model.network, np.zeros(len(model.network.sites) + 1)
    for site in network.order:
        incoming = network.incoming[site]
        above[site] = (above[network.links["source"][incoming]] + network.delay[incoming]).max()
    return above[network.customers] + 1


def kink_count(model: NetworkModel) -> float:
    """About how many kinks the recursion's functions have together."""
    network = model.network
    columns, periods = np.arange(network.customers.size), exposure(model)
    tiers = sum(map(len, network.served)) / columns.size
    return (
        tiers
        * grid_points(network.demand, columns, periods)
        / Grid.covering(network.demand, columns, periods).step
    )


class Echelons:
    """The solved recursion. Its functions take positions in steps of the grid.

    Attributes:
        costs: For each site, C(y): the cost of its echelon if its position after ordering is y.
        splits: For each site that ships, H(x): the least cost below it if its echelon holds x.
        cost: The optimal cost per period of the relaxation, less revenue, on the grid.
        error: The true cost of the relaxation is below `cost` by at most this.
    """

    def __init__(self, model: NetworkModel) -> None:
        self.model, network = model, model.network
        sites, links = network.sites, network.links
        self.grid = grid = Grid.covering(network.demand, np.arange(network.customers.size), exposure(model))
        self.costs: dict[int, Convex] = {}
        self.splits: dict[int, Convex] = {}
        self._smoothed: dict[int, tuple[float, float]] = {}
        self.roots = links["target"][links["source"] == OUTSIDE].tolist()
        self.cost = self.error = self.rounding = 0.0
        holding = np.append(sites["holding_cost"], 0.0)  # The last is the outside supplier's.
        for site in network.order[::-1].tolist():
            (index,) = network.incoming[site]
            link, mean, above = links[index], network.mean[site], holding[links[index]["source"]]
            if network.outgoing[site]:
                delay = int(network.delay[index])
                self.splits[site] = split = best_split([self.costs[each] for each in self.below(site)])
                total, error = grid.total(network.served[site], delay)
                rate = (holding[site] - above) * grid.step
                cost = split.before(total).plus_line(rate, (delay + 1) * mean / grid.step)
                if grid.smooths(network.served[site]):
                    self._smoothed[site] = rate, (delay + 1) * mean / grid.step
                error *= split.kinks.weights.sum() / grid.step
            else:
                delay, column = int(link["lead_time"]), sites[site]["demand_column"]
                cost, error = grid.leaf_cost(column, delay + 1, holding[site], sites[site]["shortage_cost"])
                cost = cost.plus_line(-above * grid.step, (delay + 1) * mean / grid.step)
            self.costs[site], self.error = cost, self.error + error
            self.rounding += _ROUNDING * cost.kinks.weights.sum() * (cost.slopes.size + mean / grid.step)
            # Echelon costs charge stock under way at its source's rate. Every policy has the same mean of it.
            waiting = holding[site] * (delay - link["lead_time"]) - above * delay
            moving = link["unit_cost"] + link["transit_cost"] * link["lead_time"]
            self.cost += mean * (waiting + moving - sites[site]["price"])
        self.cost += sum(self.costs[root].minimum()[1] for root in self.roots)

    def below(self, site: int) -> list[int]:
        """The sites that `site` supplies."""
        return self.model.network.links["target"][self.model.network.outgoing[site]].tolist()

    def level_table(self) -> Floats:
        """`[row, site]`: the levels at which all sites of one supplier have the same marginal cost.

        The marginal cost rises from row to row, and the last row has the unconstrained levels. A site that
        holds stock more cheaply than its supplier may have no finite level.
        """
        rows = min(_TABLE_ROWS, 1 + sum(cost.slopes.size for cost in self.costs.values()))
        table = np.empty((rows + 2, len(self.costs)))
        for root in self.roots:
            table[:, root] = self.costs[root].minimum()[0]
        for site, split in self.splits.items():
            right, below = split.slopes[-1], self.below(site)
            every = np.sort(
                np.concatenate([[self.costs[each].left, *self.costs[each].slopes] for each in below])
            )
            every = every[: max(np.searchsorted(every, right - split.tie), 1)]
            marginal = every[np.linspace(0, every.size - 1, rows).round().astype(np.int64)]
            for each in below:
                cost = self.costs[each]
                top = cost.reaching(right)
                units = np.minimum(np.searchsorted(cost.slopes, marginal, side="right"), top)
                table[:-2, each] = np.where(marginal >= cost.left, cost.kinks.first + units, -np.inf)
                table[-2:, each] = cost.kinks.first + top
                if cost.slopes[-1] < -cost.tie and cost.slopes[-1] <= right + cost.tie:
                    table[-1, each] = np.inf
        return table * self.grid.step

    def excess(self, before: Floats, after: Floats, spare: Floats) -> Floats:
        """The cost of decisions beyond the relaxation's. For any stable policy its mean is the gap to `cost`.

        The arguments are `[..., site]`: echelon positions before and after ordering, and the stock to ship.
        """
        step, total = self.grid.step, np.zeros(before.shape[:-1])
        for site, cost in self.costs.items():
            total += cost(after[..., site] / step)
        for site, split in self.splits.items():
            if site in self._smoothed:  # C understates what follows, so the realised costs below must count.
                (rate, zero), position = self._smoothed[site], after[..., site] / step
                total += rate * (position - zero) - self.costs[site](position)
            else:
                total -= split((before[..., self.below(site)].sum(axis=-1) + spare[..., site]) / step)
        return total - sum(self.costs[root].minimum()[1] for root in self.roots)

    def limit_loss(self) -> float:
        """On a chain, a generous estimate of what `max_order` costs by holding up the rarest demands."""
        network, loss = self.model.network, 0.0
        steepest = network.sites["holding_cost"].max() + network.sites["shortage_cost"].max()
        for target, capacity in zip(network.links["target"], _capacities(self.model), strict=True):
            first, chances = self.grid.total(network.served[target], 1)[0]
            over = np.maximum((first + np.arange(chances.size)) * self.grid.step - capacity, 0)
            loss += steepest * chances @ (over + over**2 / (capacity - network.mean[target]))
        return float(loss)
