"""A bound on the cost of every policy, by Clark and Scarf's decomposition, and the policy from it.

What a retailer has on hand and on its way, less its backorders, rises only by shipments. So it costs at
least the retailer's own continuous-review optimum, plus the gain (see `unit_tracking`) of each unit that
it lacks. The retailers together have at most the echelon stock: the system's position one warehouse
lead time ago, less the demand since. The balance relaxation lets a shortage fall on the units that gain
least, whichever retailer's they are; with one retailer that relaxes nothing. What remains is a
single-stage problem for the system's position, which can rise when an interval begins, and within one
can only replace a demand or not. With one retailer it replaces them from a fixed level down.
"""

import copy
import math
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from scipy.signal import fftconvolve

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.poisson.recursion import added_costs
from inv_envs.agents.poisson.schedules import step_of
from inv_envs.agents.poisson.stock_point import (
    StockPoint,
    cell_cuts,
    cuts,
    poisson_pmf,
    waiting_time,
    weight_at,
)
from inv_envs.agents.poisson.unit_tracking import Grid, fine_parts, gains_at, ordering_gains, track
from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon

MOST_SERIAL_UNITS = 200
"""Beyond this the fixed level costs much time, and tightens the bound little."""
GRID_MARGIN = 1e-4
"""Two grids can agree by chance."""


@dataclass(frozen=True)
class Relaxation:
    """The relaxed problem's least cost, and its level for the system's position in each step.

    `switching_loss` is what changing levels only between the grid's pieces can have added to the cost.
    """

    cost: float
    echelon_levels: Ints
    switching_loss: float = 0.0


def smooth_parts(model: PoissonMultiEchelon) -> Floats:
    """Cuts of an interval between which no rate changes: now, or a lead time earlier or later."""
    warehouse, *retailers = model.sites
    return cuts(fine_parts(model.rates), cell_cuts({-warehouse.lead, *(site.lead for site in retailers)}))


def reviews(model: PoissonMultiEchelon, times: Floats) -> tuple[Ints, Bools]:
    """The step nearest to each time, and whether that step begins then."""
    step = np.rint(times / model.decision_interval).astype(np.int64)
    return step, (np.abs(times / model.decision_interval - step) < 2e-9) & (step < model.steps)


def relax(
    model: PoissonMultiEchelon,
    discount: float | None,
    refinement: int = 1,
    resources: Resources | None = None,
) -> Relaxation:
    """Solve the relaxed problem on a grid whose error falls with the square of `refinement`."""
    stages, supply = StockPoint.retailers(model, discount), model.supply_time
    grid = Grid(model, smooth_parts(model), refinement)
    excess = [np.zeros(stage.max_level) for stage in stages]
    system_excess = np.zeros(sum(site.max_level for site in model.sites))
    levels, saving, loss = np.zeros(model.steps, dtype=np.int64), 0.0, 0.0
    serial = _Serial(model) if model.retailers == 1 and system_excess.size <= MOST_SERIAL_UNITS else None
    cost = sum(stage.startup_cost for stage in stages)
    cost -= model.warehouse_holding_cost * waiting_time(model, discount, model.rates, supply)
    for _, edges in grid.backwards(2 * system_excess.size):
        if resources is not None:
            resources.report(f"Solving the balance relaxation: at time {edges[0]:.4g}, going back to 0")
        times, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        empty, gains = zip(*map(ordering_gains, stages, repeat(edges), excess), strict=True)
        loss += sum(map(_switching_loss, stages, repeat(edges), gains))
        backorder = np.array([stage.backorder_cost * stage.weight(times) * widths for stage in stages])
        # Nothing is shipped before the warehouse's first delivery.
        supplied = times > supply
        cost += np.sum(empty) + (backorder * model.rates.total(times))[:, ~supplied].sum()
        if not supplied.any():
            continue

        # From here on a piece stands for the warehouse's decision one lead time before it.
        times, cheapest = times[supplied], backorder.min(axis=0)[supplied]
        storage = model.warehouse_holding_cost * weight_at(model, discount, times) * widths[supplied]
        demand = model.rates.between(times - supply, times).sum(axis=0)
        ranked = -np.sort(-np.hstack(gains)[supplied])
        cost += (cheapest - storage) @ demand - np.maximum(ranked - cheapest[:, None], 0).sum()
        added = storage[:, None] - unit_worth(ranked, cheapest, demand, system_excess.size)
        decided = edges[-times.size - 1 :] - supply
        step, review = reviews(model, decided[:-1])
        if serial is not None:
            serial.back_up(added, times - supply, review)
        track(added, model.rates.between(decided[:-1], decided[1:]).sum(axis=0), review, system_excess)
        levels[step[review]] = (added > 1e-9 * storage[:, None])[review].sum(axis=1)
        saving += added.sum()
    return Relaxation(float(cost + (-saving if serial is None else serial.later[0])), levels, loss)


def _switching_loss(stage: StockPoint, edges: Floats, gains: Floats) -> float:
    """The most that a retailer saves by ordering units inside the pieces where its level changes.

    Halving the grid does not reveal this loss if the best time lies just beside an edge. It is a triangle
    under the unit's cost rate, over at most half a piece, and never more than holding the unit throughout.
    """
    piece, unit = np.nonzero(np.diff(gains > 0, axis=0))
    if not piece.size:
        return 0.0
    pieces, row = np.unique([piece, piece + 1], return_inverse=True)
    starts, widths, row = edges[pieces], np.diff(edges)[pieces], row.reshape(2, -1)
    early, late = (stage.cost_rates(starts + part * widths)[1][row, unit] for part in (0.25, 0.75))
    holding = stage.holding_cost * stage.weight(starts + widths / 2)[row]
    return float((widths[row] * np.minimum(np.abs(late - early) / 4, holding)).max(axis=0).sum())


class _Serial:
    """The system's position with one retailer: it rises, then falls with demand to the sum of both levels."""

    def __init__(self, model: PoissonMultiEchelon) -> None:
        self.model = model
        self.later = np.zeros(sum(site.max_level for site in model.sites) + 1)
        self.values = np.zeros((self.later.size, self.later.size))

    def back_up(self, added: Floats, times: Floats, review: Bools) -> None:
        """Take in the run of pieces before those seen so far. `review` marks each interval's first."""
        interval, rates = self.model.decision_interval, self.model.rates
        steps = (times // interval).astype(np.int64)
        for step in np.unique(steps)[::-1]:
            rows, start = steps == step, step * interval
            self.values += added_costs(added[rows], rates.between(start, times[rows])[0])
            if review[rows].any():
                ending = added_costs(np.diff(self.later)[None], rates.between(start, start + interval))
                least = self.later[0] + (self.values + ending).min(axis=1)
                self.later, self.values = np.minimum.accumulate(least[::-1])[::-1], np.zeros_like(ending)


def unit_worth(ranked: Floats, backorder: Floats, demand: Floats, units: int) -> Floats:
    """`[piece, e - 1]`: what the system's e-th unit saves once the `demand` of a lead time has passed.

    If it is then the r-th unit left, it has the r-th largest gain; if it is sold, it ends a backorder.
    """
    pmf = poisson_pmf(demand, units)
    left = fftconvolve(pmf, np.minimum(ranked, backorder[:, None]), axes=1)[:, :units]
    return left + backorder[:, None] * (1 - np.cumsum(pmf, axis=1))


def cost_bound(model: PoissonMultiEchelon, discount: float | None, resources: Resources) -> Relaxation:
    """The relaxation, with its cost lowered by what the grid can have added, and by a margin.

    That cost can be negative, as where one retailer's backorders fall beyond the horizon. It is not raised
    to 0 here, since the bounds on imbalance are measured from it.
    """
    # Over a short horizon the errors of single pieces do not average out, so it gets finer ones.
    least = min(math.ceil(2048 / (model.steps * fine_parts(model.rates))), 16)
    coarse, fine = (relax(model, discount, refinement, resources) for refinement in (least, 2 * least))
    error = abs(fine.cost - coarse.cost) + fine.switching_loss + GRID_MARGIN * abs(fine.cost)
    return Relaxation(fine.cost - error, fine.echelon_levels)


class Balance(Policy):
    """Keeps the system's position at `echelon_levels[step]`, and the retailers at their own optima.

    If the system has too few units for that, they go where they gain most. The retailers are relieved of
    a `share` of the warehouse's holding cost; below 1, more stock stays pooled at the warehouse.
    `levels[step, site]` are the levels that it sets in an empty system.
    """

    def __init__(
        self,
        model: PoissonMultiEchelon,
        echelon_levels: Ints,
        share: float = 1,
        discount: float | None = None,
    ) -> None:
        gains = [gains_at(stage, model.midpoints) for stage in StockPoint.retailers(model, discount, share)]
        self.share = share
        self.retailer_levels = np.column_stack([(each > 0).sum(axis=1) for each in gains])
        self._columns, self._largest = model.position_columns, model.sites[0].max_level
        self._owner = np.repeat(np.arange(model.retailers), [each.shape[1] for each in gains])
        self._rank = np.concatenate([np.arange(each.shape[1]) for each in gains])
        self._priority = np.argsort(-np.hstack(gains), axis=1, kind="stable")
        self._follow(echelon_levels)

    def _follow(self, echelon_levels: Ints) -> None:
        steps, empty = np.arange(len(echelon_levels)), np.zeros_like(self.retailer_levels)
        self.echelon_levels = np.maximum(echelon_levels, 0)
        self._from_empty = self._allocate(steps, empty, self.echelon_levels)
        self.levels = self.choose(steps, np.pad(empty, ((0, 0), (1, 0))))

    def with_echelon_levels(self, echelon_levels: Ints) -> "Balance":
        twin = copy.copy(self)
        twin._follow(echelon_levels)
        return twin

    def act(self, observation: Floats, memory: Floats) -> Array:
        positions = observation[:, self._columns].astype(np.int64)
        return self.choose(step_of(observation, len(self.echelon_levels)), positions)

    def choose(self, steps: Ints, positions: Ints) -> Ints:
        """The levels for `positions[env, site]`."""
        echelon, total = self.echelon_levels[steps], positions.sum(axis=1)
        held = np.maximum(positions[:, 1:], 0)
        levels = self._allocate(steps, held, np.maximum(echelon, total))
        # With nothing left to pass on, a retailer's order would only keep the system above its level.
        draining = (total > echelon) & (positions[:, 0] <= 0)
        levels[draining] = np.minimum(levels[draining], self._from_empty[steps[draining]])
        # A retailer's excess counts towards the echelon level, but only until demand has used it up.
        raised = np.maximum(levels, held).sum(axis=1)
        warehouse = np.minimum(np.maximum(total, echelon) - raised, echelon - levels.sum(axis=1))
        return np.column_stack([np.clip(warehouse, 0, self._largest), levels])

    def _allocate(self, steps: Ints, held: Ints, total: Ints) -> Ints:
        """The retailers' levels, less the units of least gain that would take them beyond `total`."""
        levels, spare = self.retailer_levels[steps], total - held.sum(axis=1)
        short = np.maximum(levels - held, 0).sum(axis=1) > spare
        for step in np.unique(steps[short]):
            rows = np.flatnonzero(short & (steps == step))
            units = self._priority[step, : self.retailer_levels[step].sum()]
            lacking = self._rank[units] >= held[rows][:, self._owner[units]]
            row, unit = np.nonzero(lacking & (np.cumsum(lacking, axis=1) > spare[rows, None]))
            np.subtract.at(levels, (rows[row], self._owner[units[unit]]), 1)
        return levels
