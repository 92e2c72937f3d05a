"""A Lagrangian bound for two retailers that respects the review period and first come, first served.

What has been shipped by a time T follows from the state one warehouse lead time before, and from the
levels in that *window*. The relaxation lets each window choose its own levels and the retailers' first
positions, while the system's position remains one chain for all. Multipliers make the windows agree on each
level on average: they are prices that sum to zero whenever all choose alike, so any such prices give a
bound. Stochastic subgradient steps find good ones on a smaller range of levels.
"""

import math

import numpy as np

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.poisson.balance import Relaxation, unit_worth
from inv_envs.agents.poisson.stock_point import StockPoint, weight_at
from inv_envs.agents.poisson.unit_tracking import gains_at
from inv_envs.agents.poisson.window_kernels import count_choices, solve_window
from inv_envs.arrays import Floats, Ints
from inv_envs.formulas import poisson_cutoff
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon

HALVES, NODES = 2, 3
"""The windows that begin in one half of an interval share their prices, and `NODES` stand for them."""
ROUNDS, PATHS = 60, 128
STRIDE = 0.025
"""The first steps of a price, in holding costs of a unit."""
SPARE_UNITS = 6
"""The system's positions are followed this far above the balance relaxation's highest level."""
MOST_WORK = 6e9


def work(model: PoissonMultiEchelon, relaxed: Relaxation) -> float:
    """About the operations for the final pass over all windows; infinite where the bound does not apply."""
    lead = model.sites[0].lead
    if model.retailers != 2 or lead % 1 or not 0 < lead < model.steps or not model.steady_shares:
        return math.inf
    width = max(site.max_level for site in model.sites[1:]) + 1
    peak = model.peak_demand(model.rates, model.decision_interval).sum()
    states = width**4 / 4 * (relaxed.echelon_levels.max() + SPARE_UNITS)
    return (
        float(model.steps * HALVES * NODES * (lead + 1) * states * (8 + 4 * peak)) if peak < 10 else math.inf
    )


def imbalance_cost(
    model: PoissonMultiEchelon, discount: float | None, relaxed: Relaxation, resources: Resources
) -> float:
    """What can be added to the balance relaxation's cost, less the estimated error of the integration."""
    windows = Windows(model, discount, int(relaxed.echelon_levels.max()) + SPARE_UNITS)
    fine, coarse = windows.gain(windows.search(resources), resources)
    # A third of the step leaves a ninth of the midpoint rule's error, which is an eighth of the difference.
    return max(fine - abs(fine - coarse) / 2, 0.0)


class Windows:
    """The windows, in the order of their starts, for positions of the system below `units`.

    Prices are `[half, part, retailer, level]`, as `solve_window` takes them. Costs are for half an interval.
    """

    def __init__(self, model: PoissonMultiEchelon, discount: float | None, units: int) -> None:
        self.model, self.lead, interval = model, int(model.sites[0].lead), model.decision_interval
        stages, span = StockPoint.retailers(model, discount), interval / HALVES
        self.halves, self.units = (model.steps - self.lead) * HALVES, units
        starts = (np.arange(self.halves * NODES) + 0.5) * span / NODES
        ends, reviews = starts + model.supply_time, np.arange(starts.size) // (HALVES * NODES) * interval
        gains = np.zeros((starts.size, 2, max(stage.max_level for stage in stages)))
        for retailer, stage in enumerate(stages):
            gains[:, retailer, : stage.max_level] = gains_at(stage, ends) * span
        backorder = np.column_stack([stage.backorder_cost * stage.weight(ends) * span for stage in stages])
        self.ending = np.dstack([backorder, 0 * backorder, -np.cumsum(gains, axis=2)])
        # One level above all that gain is priced too, or windows would hide stock there.
        self.useful = min(int((gains > 0).sum(axis=2).max()) + 1, gains.shape[2]) + 1
        edges = np.clip(
            reviews[:, None] + np.arange(self.lead + 2) * interval, starts[:, None], ends[:, None]
        )
        self.means = np.ascontiguousarray(model.rates.between(edges[:, :-1], edges[:, 1:]).transpose(1, 2, 0))

        ranked, cheapest = -np.sort(-gains.reshape(starts.size, -1)), backorder.min(axis=1)
        demand = self.means.sum(axis=(1, 2))
        empty = cheapest * demand - np.maximum(ranked - cheapest[:, None], 0).sum(axis=1)
        worth = unit_worth(np.pad(ranked, ((0, 0), (0, units))), cheapest, demand, units - 1)
        self.balanced = np.cumsum(np.column_stack([empty, -worth]), axis=1)
        weights = weight_at(model, discount, ends) * span
        self.storage = model.warehouse_holding_cost * weights[:, None] * np.arange(units)
        self.scale = weights[::NODES] * np.mean(model.each("holding_cost"))
        self.steps = np.arange(self.halves)[:, None] // HALVES + np.arange(self.lead + 1)

    def search(self, resources: Resources) -> Floats:
        """Good prices, by Adam's steps on the price of each rise of a level. A seed makes them repeatable."""
        rng, width = np.random.default_rng(0), self.useful
        prices = np.zeros((self.halves, self.lead + 1, 2, width))
        mean, square = np.zeros_like(prices), np.zeros_like(prices)
        costs, tables = self.balanced[::NODES].copy(), self._tables(width)
        demands = poisson_cutoff(self.means.sum(axis=2).max()) // 2
        for done in range(ROUNDS):
            resources.report(f"Tuning the Lagrange multipliers: round {done + 1} of {ROUNDS}")
            nodes = np.arange(self.halves) * NODES + done % NODES
            positions = self._positions(self._system(costs + self.storage[nodes])[1], rng)
            noise = rng.random((PATHS, self.lead + 1, demands, 2))
            noise[..., 0] = np.cumsum(-np.log1p(-noise[..., 0]), axis=2)
            counts, ending = np.zeros_like(prices), np.ascontiguousarray(self.ending[nodes, :, : width + 1])
            for half, node in enumerate(nodes):
                solve_window(ending[half], self.means[node], prices[half], 1e-3, costs[half], *tables)
                count_choices(self.means[node], *tables, positions[half], noise, counts[half])
            slopes = self.centred(np.cumsum(counts / PATHS, axis=3))
            mean, square = 0.7 * mean + 0.3 * slopes, 0.9 * square + 0.1 * slopes**2
            moves = mean / np.sqrt(np.maximum(square / (1 - 0.9 ** (done + 1)), 1e-4))
            moves *= STRIDE * (1 - done / ROUNDS) ** 1.5 * self.scale[:, None, None, None]
            prices += np.cumsum(self.centred(moves)[..., ::-1], axis=3)[..., ::-1]
        return prices

    def gain(self, prices: Floats, resources: Resources) -> tuple[float, float]:
        """The bound less that of the balance relaxation, over all levels: by all nodes, and by a third."""
        width = self.ending.shape[2] - 1
        prices = np.pad(prices, ((0, 0), (0, 0), (0, 0), (0, width - prices.shape[3])), mode="edge")
        costs, tables = np.empty(self.balanced.shape), self._tables(width)
        for node, own in enumerate(np.repeat(prices, NODES, axis=0)):
            resources.report(f"Bounding the cost of imbalance: window {node + 1:,} of {len(costs):,}")
            solve_window(self.ending[node], self.means[node], own, 1e-7, costs[node], *tables)
            # The last position stands for all higher ones, so it gets what no supply can beat.
            costs[node, -1] = own.min(axis=2).sum() + self.ending[node].min(axis=1).sum()
        gains = []
        for nodes in (np.arange(len(costs)), np.arange(NODES // 2, len(costs), NODES)):
            ours, theirs = (self._system((each + self.storage)[nodes])[0] for each in (costs, self.balanced))
            gains.append(ours - theirs)
        return gains[0], gains[1]

    def _tables(self, width: int) -> tuple[Ints, Ints]:
        return np.zeros((self.units, 4), np.int64), np.zeros(
            (self.lead + 1, width, width, self.units), np.int64
        )

    def centred(self, values: Floats) -> Floats:
        """`values[half, part]`, less their mean over the windows' parts in the same step."""
        sums = np.zeros((self.model.steps, *values.shape[2:]))
        np.add.at(sums, self.steps, values)
        return np.asarray(values - (sums / np.bincount(self.steps.ravel())[:, None, None])[self.steps])

    def _demands(self, pieces: int) -> Floats:
        edges = np.linspace(0, self.model.horizon - self.model.supply_time, pieces + 1)
        return np.asarray(self.model.rates.between(edges[:-1], edges[1:]).sum(axis=0))

    def _system(self, costs: Floats) -> tuple[float, Ints]:
        """The least sum of `costs[node, position]`, and the best position at each node.

        The position rises at a review, and in between can only replace a demand or not.
        """
        each, demands = len(costs) // self.halves, self._demands(len(costs))
        parts = 1 + int(demands.max() * 4 * each)
        values, levels = np.zeros(self.units), np.empty(len(costs), np.int64)
        for node in reversed(range(len(costs))):
            cost, demand = costs[node] / (each * parts), demands[node] / parts
            for _ in range(parts):  # The midpoint rule.
                halfway = values + cost / 2
                halfway[1:] += np.minimum(values[:-1] - values[1:], 0) * (demand / 2)
                values = values + cost
                values[1:] += np.minimum(halfway[:-1] - halfway[1:], 0) * demand
            levels[node] = values.argmin()
            if node % (each * HALVES) == 0:
                values = np.minimum.accumulate(values[::-1])[::-1]
        return float(values[0]), levels

    def _positions(self, levels: Ints, rng: np.random.Generator) -> Ints:
        """`[half, path]`: the system's position in the middle of each half, under those levels."""
        demands = rng.poisson(self._demands(self.halves)[:, None, None] / 2, (self.halves, 2, PATHS))
        positions, now = np.empty((self.halves, PATHS), np.int64), np.zeros(PATHS, np.int64)
        for half, level in enumerate(levels):
            floor = np.minimum(now, level) if half % HALVES else level
            positions[half] = np.maximum(now - demands[half, 0], floor)
            now = np.maximum(positions[half] - demands[half, 1], floor)
        return positions
