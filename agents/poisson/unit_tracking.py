"""Bohner's Theorem 2.1: the optimal levels under continuous review, one unit at a time.

Unit k serves the k-th coming demand. Ordering it actively, now, costs C(k) (eq. 2.3); leaving it to be
ordered passively, by a later demand or a later rise of the level, costs C-hat(k) (eqs. 2.5 to 2.7).
Waiting an instant avoids the unit's cost rate h - (b + h) G(k), and a demand turns it into unit k - 1.
So, backwards in time, the excess C(k) - C-hat(k) grows at that cost rate plus the demand rate times
(excess(k - 1) - excess(k)), where an ordered unit has no excess. One equation thus covers every pattern
of later steps. The excess can turn negative, which is condition (c), only where the cost rate is
negative, which is condition (b), and it rises with k, which is condition (a).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from inv_envs.agents.poisson.stage import Stage, chunks, cuts
from inv_envs.core.compile import kernel
from inv_envs.core.types import Bools, Floats, Ints
from inv_envs.models.poisson_base import PoissonModel
from inv_envs.models.poisson_rates import CELLS, Rates


@dataclass(frozen=True)
class Grid:
    """A fine grid over the horizon, with the same `per_step` pieces in every decision interval."""

    edges: Floats
    per_step: int

    @classmethod
    def of(cls, model: PoissonModel, parts: int, shifts: Iterable[float]) -> "Grid":
        pattern = cuts(parts, shifts)[:-1]
        edges = np.append((np.arange(model.steps)[:, None] + pattern).ravel(), model.steps)
        return cls(edges * model.decision_interval, pattern.size)

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def piece_at(self, times: Floats) -> Ints:
        return np.clip(np.searchsorted(self.edges, times, side="right") - 1, 0, self.edges.size - 2)


def fine_parts(rates: Rates) -> int:
    """Parts per interval in which a demand is rare, as `track` needs."""
    return CELLS * max(2, int(rates.cells.sum(axis=0).max() / 0.25) + 1)


@kernel
def track(costs: Floats, demand: Floats, review: Bools) -> None:
    """Turn `costs[piece, k - 1]`, what unit k adds to a piece's cost, into what ordering it then gains.

    `demand[piece]` is the mean demand. Units are ordered at the start of the pieces marked in `review`,
    and otherwise one at a time, at a demand. The scheme is the midpoint rule, of second order.
    """
    excess = np.zeros(costs.shape[1])
    for piece in range(len(costs) - 1, -1, -1):
        below = below_halfway = 0.0
        for unit in range(excess.size):
            cost, own = costs[piece, unit], max(excess[unit], 0.0)
            halfway = max(excess[unit] + (cost + demand[piece] * (below - own)) / 2, 0.0)
            earlier = excess[unit] + cost + demand[piece] * (below_halfway - halfway)
            costs[piece, unit] = max(-earlier, 0.0) if review[piece] else 0.0
            excess[unit] = earlier + costs[piece, unit]
            below, below_halfway = own, halfway


def ordering_gains(stage: Stage, grid: Grid) -> tuple[Floats, Floats]:
    """Each piece's cost at position 0, and `[piece, k - 1]`, the gain from having unit k on order in it.

    The optimal level is the number of units that gain, and the optimal cost is the difference of the sums.
    """
    middles, widths = grid.middles, grid.widths
    empty, gains = np.empty(middles.size), np.empty((middles.size, stage.max_level))
    for rows in chunks(*gains.shape):
        empty[rows], gains[rows] = stage.cost_rates(middles[rows])
    gains *= widths[:, None]
    track(gains, stage.rates.between(grid.edges[:-1], grid.edges[1:])[0], np.ones(middles.size, dtype=bool))
    return empty * widths, gains


def gains_at(stage: Stage, times: Floats) -> Floats:
    """`[time, k - 1]`: the rate at which having unit k on order gains."""
    # An odd number of parts centres a piece on each interval's midpoint.
    grid = Grid.of(stage.model, fine_parts(stage.rates) + 1, [-stage.lead])
    pieces = grid.piece_at(times)
    return ordering_gains(stage, grid)[1][pieces] / grid.widths[pieces, None]


def unit_tracking_levels(stage: Stage, times: Floats) -> Ints:
    """The optimal base-stock levels under continuous review (S(t); Corollary 2.1)."""
    return (gains_at(stage, times) > 0).sum(axis=1)
