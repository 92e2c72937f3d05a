"""Bohner's Theorem 2.1: the optimal levels under continuous review, one unit at a time.

Unit k serves the k-th coming demand. Ordering it actively, now, costs C(k) (eq. 2.3); leaving it to be
ordered passively, by a later demand or a later rise of the level, costs C-hat(k) (eqs. 2.5 to 2.7).
Waiting an instant avoids the unit's cost rate h - (b + h) G(k), and a demand turns it into unit k - 1.
So, backwards in time, the excess C(k) - C-hat(k) grows at that cost rate plus the demand rate times
(excess(k - 1) - excess(k)), where an ordered unit has no excess. One equation thus covers every pattern
of later steps. The excess can turn negative, which is condition (c), only where the cost rate is
negative, which is condition (b), and it rises with k, which is condition (a).
"""

from collections.abc import Iterator

import numpy as np

from inv_envs.agents.poisson.stock_point import StockPoint, chunks, cuts
from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.models.poisson.base import PoissonModel
from inv_envs.models.poisson.rates import CELLS, Rates


class Grid:
    """A fine grid over the horizon: each interval is cut at `edges`, and each part into `refinement`."""

    def __init__(self, model: PoissonModel, edges: Floats, refinement: int = 1) -> None:
        pattern = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(refinement) / refinement
        self._pattern, self._interval = pattern.ravel(), model.decision_interval
        self.per_step = self._pattern.size
        self.pieces = model.steps * self.per_step

    def backwards(self, row_size: int) -> Iterator[tuple[Ints, Floats]]:
        """Runs of pieces with their edges, the last run first, short enough for `row_size` numbers each."""
        for rows in chunks(self.pieces, row_size):
            edges = np.arange(self.pieces - rows.stop, self.pieces - rows.start + 1)
            step, part = np.divmod(edges, self.per_step)
            yield edges[:-1], (step + self._pattern[part]) * self._interval

    def edges(self) -> Floats:
        """The edges of all pieces."""
        step, part = np.divmod(np.arange(self.pieces + 1), self.per_step)
        return np.asarray((step + self._pattern[part]) * self._interval)

    def piece_at(self, times: Floats) -> Ints:
        step, fraction = np.divmod(times / self._interval, 1)
        piece = step.astype(np.int64) * self.per_step + np.searchsorted(self._pattern, fraction, "right") - 1
        return np.minimum(piece, self.pieces - 1)


def fine_parts(rates: Rates) -> int:
    """Parts per interval in which a demand is rare, as `track` needs."""
    return CELLS * max(4, int(rates.cells.sum(axis=0).max() / 0.25) + 1)


def track(
    costs: Floats, demand: Floats, review: Bools, excess: Floats, history: Floats | None = None
) -> None:
    """Turn `costs[piece, k - 1]`, what unit k adds to a piece's cost, into what ordering it then gains.

    `demand[piece]` is the mean demand. Units are ordered at the start of the pieces marked in `review`,
    and otherwise one at a time, at a demand. `excess[k - 1]` is taken from the end of the last piece back
    to the start of the first, by the midpoint rule. `history[piece, k - 1]` gets the excess at each start,
    which is negative where ordering gains.
    """
    _track(costs, demand, review, excess, np.empty((0, 0)) if history is None else history)


@kernel
def _track(costs: Floats, demand: Floats, review: Bools, excess: Floats, history: Floats) -> None:
    for piece in range(len(costs) - 1, -1, -1):
        below = below_halfway = 0.0
        for unit in range(excess.size):
            cost, own = costs[piece, unit], max(excess[unit], 0.0)
            halfway = max(excess[unit] + (cost + demand[piece] * (below - own)) / 2, 0.0)
            earlier = excess[unit] + cost + demand[piece] * (below_halfway - halfway)
            costs[piece, unit] = max(-earlier, 0.0) if review[piece] else 0.0
            excess[unit] = earlier + costs[piece, unit]
            below, below_halfway = own, halfway
            if len(history):
                history[piece, unit] = earlier


def ordering_gains(stage: StockPoint, edges: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """Each piece's cost at position 0, and `[piece, k - 1]`, the gain from having unit k on order in it.

    The optimal level is the number of units that gain, and the optimal cost is the difference of the sums.
    """
    widths = np.diff(edges)
    empty, gains = stage.cost_rates(edges[:-1] + widths / 2)
    gains *= widths[:, None]
    track(gains, stage.rates.between(edges[:-1], edges[1:])[0], np.ones(widths.size, dtype=bool), excess)
    return empty * widths, gains


def gains_at(stage: StockPoint, times: Floats) -> Floats:
    """`[time, k - 1]`: the rate at which having unit k on order gains."""
    # An odd number of parts centres a piece on each interval's midpoint.
    grid = Grid(stage.model, cuts(fine_parts(stage.rates) + 1, [-stage.lead]))
    wanted, excess = grid.piece_at(times), np.zeros(stage.max_level)
    rates = np.empty((times.size, stage.max_level))
    for pieces, edges in grid.backwards(stage.max_level):
        gains = ordering_gains(stage, edges, excess)[1] / np.diff(edges)[:, None]
        inside = (pieces[0] <= wanted) & (wanted <= pieces[-1])
        rates[inside] = gains[wanted[inside] - pieces[0]]
    return rates


def unit_tracking_levels(stage: StockPoint, times: Floats) -> Ints:
    """The optimal base-stock levels under continuous review (S(t); Corollary 2.1)."""
    return (gains_at(stage, times) > 0).sum(axis=1)
