"""Demand on a grid, with a bound on the error that the grid causes."""

import math

import numpy as np

from inv_envs.agents.network.convex import Convex, Measure
from inv_envs.arrays import Floats, Ints
from inv_envs.inputs.distribution import Distribution
from inv_envs.models.network.demand import JointDemand, positive_part

_TAIL_SDS = 8.0
_POINTS_PER_SD = 400
_MOST_POINTS = 4e5
"""A grid is coarsened until all the sites' cost functions together have about this many kinks."""


def grid_points(demand: JointDemand, columns: Ints, periods: Floats) -> float:
    """About how many whole units the demands of these `columns` range over, each in its own `periods`."""
    ranges = [
        each.largest if isinstance(each := demand.each[column], Distribution) else 0 for column in columns
    ]
    return float((2 * _TAIL_SDS * demand.sd[columns] * np.sqrt(periods) + ranges).sum())


class Grid:
    """The multiples of `step`: they include the whole numbers if any demand is discrete.

    A normal value is split between its two neighbours so that its mean is kept. That spreads the demand out,
    so expected convex costs come out too high, by at most `error` per unit of change in their slope.
    """

    def __init__(self, demand: JointDemand, step: float) -> None:
        self.demand, self.step = demand, step

    @classmethod
    def covering(cls, demand: JointDemand, columns: Ints, periods: Floats) -> "Grid":
        """A grid for the demands of these `columns`, each over its own number of `periods`."""
        if not (normal := demand.normal[columns]).any():
            return cls(demand, 1.0)
        finest = demand.sd[columns][normal].min() / _POINTS_PER_SD
        step = max(finest, grid_points(demand, columns, periods) / _MOST_POINTS)
        return cls(demand, step if normal.all() else 1 / math.ceil(1 / step))

    def total(self, columns: Ints, periods: int) -> tuple[Measure, float]:
        """The distribution of these columns' total demand over some `periods`, in steps, and its error."""
        demand = self.demand
        together = demand.normal[columns] & (demand.correlated and demand.normal[columns].sum() > 1)
        parts = [self._single(column) for column in columns[~together]]
        if together.any():
            parts.append(self._correlated(columns[together]))
        measures = [measure for measure, _ in parts]
        while len(measures) > 1:  # In pairs, so that few convolutions are long.
            measures = [*measures[2:], measures[0].convolve(measures[1])]
        return measures[0].total_over(periods), periods * sum(error for _, error in parts)

    def smooths(self, columns: Ints) -> bool:
        """Whether `total` gives these columns a less variable total than their own; see `_correlated`."""
        demand, normal = self.demand, columns[self.demand.normal[columns]]
        felt = (demand.uncut_mean[normal] < _TAIL_SDS * demand.sd[normal]).any()
        return bool(demand.cut and demand.correlated and normal.size > 1 and felt)

    def leaf_cost(self, column: int, periods: int, holding: float, shortage: float) -> tuple[Convex, float]:
        """The newsvendor's cost of each level, for one column's demand over `periods`, and its error."""
        total, error = self.total(np.array([column]), periods)
        kink = Measure(0, np.array([(holding + shortage) * self.step]))
        return Convex(kink, -shortage * self.step, 0.0).before(total), (holding + shortage) * error

    def _error(self, sd: float) -> float:
        """The error of interpolating E (D - x)+ linearly. Its second derivative is the density of D."""
        return min(self.step**2 / (8 * math.sqrt(2 * math.pi) * sd), self.step / 4) if sd else self.step / 4

    def _single(self, column: int) -> tuple[Measure, float]:
        each, step = self.demand.each[column], self.step
        if isinstance(each, Distribution):
            first, pmf = Measure(0, each.pmf).trimmed()
            weights = np.zeros((pmf.size - 1) * round(1 / step) + 1)
            weights[:: round(1 / step)] = pmf
            return Measure(first * round(1 / step), weights), 0.0
        first = math.floor((each.mean - _TAIL_SDS * each.sd) / step)
        first = max(first, 0) if self.demand.cut else first
        points = step * np.arange(first, math.ceil((each.mean + _TAIL_SDS * each.sd) / step) + 1)
        above = np.minimum.accumulate(
            (-np.diff(positive_part(each.mean - points, each.sd)) / step).clip(0, 1)
        )
        return Measure(first, -np.diff(above, prepend=1.0, append=0.0)), self._error(each.sd)

    def _correlated(self, columns: Ints) -> tuple[Measure, float]:
        """The total's conditional mean, given the total before the cuts at 0.

        Without cuts that is the total itself. With them it is less variable, so by Jensen's inequality a
        lower bound on a convex cost stays one.
        """
        demand, z = self.demand, np.linspace(-_TAIL_SDS, _TAIL_SDS, 16_001)
        means, sds = demand.uncut_mean[columns], demand.sd[columns]
        covariances = sds * demand.correlate(columns, sds)
        total_sd = math.sqrt(max(covariances.sum(), 0.0))
        loadings = covariances / total_sd if total_sd > 1e-6 * sds.min() else np.zeros(columns.size)
        totals = np.zeros(z.size)
        for mean, sd, loading in zip(means, sds, loadings, strict=True):
            rest = math.sqrt(max(sd**2 - loading**2, (1e-9 * sd) ** 2))
            totals += positive_part(mean + loading * z, rest) if demand.cut else mean + loading * z
        chances = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        cells, share = np.divmod(totals / self.step, 1)
        index = (cells - cells.min()).astype(np.int64)
        weights = np.bincount(np.append(index, index + 1), np.append(chances * (1 - share), chances * share))
        # Half of the variable may sit at 0, so the rest can be twice as dense as a normal one.
        quadrature = (z[1] - z[0]) ** 2 * total_sd
        return Measure(int(cells.min()), weights.astype(float)), 2 * self._error(total_sd) + quadrature
