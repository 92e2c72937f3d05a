"""Bohner's unit-tracking rules for a warehouse and any number of retailers (section 2.5).

Retailers' orders are not Poisson: a rise of a level orders without a demand, and after a fall some
demands order nothing. The thesis lists the cases (Propositions 2.3 and 2.4). Here each retailer carries
the joint distribution of its orders so far and its stock above the level. Retailers are independent, so
a convolution gives the rank of an order at the warehouse.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import pdtrc

from inv_envs.agents.poisson.schedules import myopic_levels
from inv_envs.agents.poisson.stock_point import StockPoint, chunks, gauss, poisson_pmf
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.formulas import poisson_cutoff
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon


def unit_tracking_schedule(model: PoissonMultiEchelon) -> Ints:
    """`[step, site]`: rule 2.17 for the warehouse, and rule 2.13 under the cap 2.14 for the retailers."""
    alone = [
        replace(stage, lead_time=stage.lead_time + model.supply_time)
        for stage in StockPoint.retailers(model, share=0)
    ]
    caps = [myopic_levels(stage, model.midpoints) for stage in alone]
    levels = np.minimum(
        [myopic_levels(stage, model.midpoints) for stage in StockPoint.retailers(model)], caps
    ).T
    worth_ordering = cost_of_delay(model, levels) > 0
    return np.column_stack([np.cumprod(worth_ordering, axis=1).sum(axis=1), levels])


def cost_of_delay(model: PoissonMultiEchelon, levels: Ints) -> Floats:
    """`[step, k - 1]`: the derivative 2.16 for warehouse unit k, at each interval's midpoint."""
    warehouse = model.sites[0]
    ahead = np.minimum(np.arange(model.steps)[:, None] + np.arange(warehouse.buckets + 1), model.steps - 1)
    paths = levels[ahead]
    falls = int((np.maximum.accumulate(paths, axis=1) - paths).max())
    slopes = np.empty((model.steps, warehouse.max_level))
    for rows in chunks(model.steps, model.retailers * warehouse.max_level * (falls + 4)):
        slopes[rows] = _Orders(model, model.midpoints[rows], falls).cost_of_delay(paths[rows])
    return slopes


class _Orders:
    """The retailers' orders during the warehouse's lead time, from each of the `starts`.

    `chances[retailer, start, excess, orders]` is their distribution, as far as it can matter.
    """

    def __init__(self, model: PoissonMultiEchelon, starts: Floats, falls: int) -> None:
        self.model, self.starts, self.units = model, starts, model.sites[0].max_level
        stages = StockPoint.retailers(model)
        self.holding = np.array([stage.holding_cost for stage in stages])[:, None]
        self.backorder = np.array([stage.backorder_cost for stage in stages])[:, None]
        due = starts + model.supply_time
        self.total_when_due = np.array([stage.rates.total(due + stage.lead_time)[0] for stage in stages])
        self.chances = np.zeros((model.retailers, starts.size, falls + 1, self.units))
        self.chances[:, :, 0, 0] = 1
        self.elapsed = 0.0

    def cost_of_delay(self, paths: Ints) -> Floats:
        """`paths[start, interval, retailer]` are the levels from the start's own interval on."""
        model, lead = self.model, self.model.sites[0].lead
        edges = np.append(0, np.minimum(np.arange(0.5, lead + 1), lead)) * model.decision_interval
        order = 3 + int((8 * model.rates.cells.sum(axis=0).max()) ** 0.5)
        slopes = np.full((self.starts.size, self.units), -model.warehouse_holding_cost)
        for piece, (first, last) in enumerate(pairwise(np.unique(edges))):
            level = paths[:, piece].T
            if piece:
                slopes += self._step(paths[:, piece - 1].T, level)
            nodes, weights = gauss(np.array([first, last]), order)
            shares = pairwise(first + np.cumsum([0, *weights]))
            for node, (low, high) in zip(nodes, shares, strict=True):
                self._advance(node)
                demand = model.rates.between(self.starts + low, self.starts + high)
                own = self.chances[:, :, 0] * (demand * self._urgency(level))[:, :, None]
                counts = self.chances.sum(axis=2)
                slopes += self._rank(own, counts, counts)
            self._advance(last)
        return slopes

    def _urgency(self, position: Ints) -> Floats:
        """The cost of delaying an order that now lifts a retailer to `position`, in echelon terms."""
        mean = np.maximum(self.total_when_due - self.model.rates.total(self.starts + self.elapsed), 0)
        late = np.where(position > 0, pdtrc(np.maximum(position - 1, 0), mean), 1)
        return (self.backorder + self.holding) * late - self.holding

    def _advance(self, elapsed: float) -> None:
        """Demands first use up the excess, and then become orders."""
        means = self.model.rates.between(self.starts + self.elapsed, self.starts + elapsed)
        pmf = poisson_pmf(means, poisson_cutoff(means.max()))[..., None, None]
        after, self.chances, self.elapsed = self.chances, self.chances * pmf[:, :, 0], elapsed
        for demand in range(1, pmf.shape[2]):
            after = _use_up(after)
            self.chances += pmf[:, :, demand] * after

    def _step(self, old: Ints, new: Ints) -> Floats:
        """Change the levels. A rise by one acts like a demand; the retailers order one after another."""
        before, own = self.chances.sum(axis=2), np.zeros((*old.shape, self.units))
        for rise in range(1, (new - old).max() + 1):
            rising = new - old >= rise
            own[rising] += self.chances[rising][:, 0] * self._urgency(old + rise)[rising][:, None]
            self.chances[rising] = _use_up(self.chances[rising])
        for fall in range(1, (old - new).max() + 1):
            falling = old - new >= fall
            self.chances[falling] = np.roll(self.chances[falling], 1, axis=1)
        return self._rank(own, self.chances.sum(axis=2), before)

    def _rank(self, own: Floats, earlier: Floats, later: Floats) -> Floats:
        """Sum `own[retailer, start, orders]` by rank, given the `earlier` and `later` retailers' orders."""
        total, ahead = own[0], earlier[0]
        for retailer in range(1, len(own)):
            total = _convolve(total, later[retailer]) + _convolve(ahead, own[retailer])
            ahead = _convolve(ahead, earlier[retailer])
        return total


def _use_up(chances: Floats) -> Floats:
    after = np.zeros_like(chances)
    after[..., :-1, :] = chances[..., 1:, :]
    after[..., 0, 1:] += chances[..., 0, :-1]
    return after


def _convolve(first: Array, second: Array) -> Array:
    size = first.shape[-1]
    return np.fft.irfft(np.fft.rfft(first, 2 * size) * np.fft.rfft(second, 2 * size))[..., :size]
