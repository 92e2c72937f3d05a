"""A bound on the cost of every policy, by Clark and Scarf's decomposition, and the policy from it.

What a retailer has on hand and on its way, less its backorders, rises only by shipments. So it costs at
least the retailer's own continuous-review optimum, plus the gain (see `unit_tracking`) of each unit that
it lacks. The retailers together have at most the echelon stock: the system's position one warehouse
lead time ago, less the demand since. The balance relaxation lets a shortage fall on the units that gain
least, whichever retailer's they are; with one retailer that relaxes nothing. What remains is a
single-stage problem for the system's position, which can rise when an interval begins, and within one
can only replace a demand or not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.poisson.schedules import step_of
from inv_envs.agents.poisson.stage import Stage, chunks, poisson_pmf, reach, waiting_time, weight_at
from inv_envs.agents.poisson.unit_tracking import Grid, fine_parts, gains_at, ordering_gains, track
from inv_envs.core.types import Array, Floats, Ints
from inv_envs.models.poisson_multi_echelon import PoissonMultiEchelon


@dataclass(frozen=True)
class Relaxation:
    """The relaxed problem's least cost, and its level for the system's position in each step."""

    cost: float
    echelon_levels: Ints


def relax(model: PoissonMultiEchelon, discount: float | None, refinement: int = 1) -> Relaxation:
    """Solve the relaxed problem on a grid whose error falls with the square of `refinement`."""
    stages, supply = Stage.retailers(model, discount), model.warehouse_lead_time
    shifts = [model.sites[0].lead, *(-stage.lead for stage in stages)]
    grid = Grid.of(model, refinement * fine_parts(model.rates), shifts)
    middles, widths = grid.middles, grid.widths
    supplied = middles > supply

    cost = -model.warehouse_holding_cost * waiting_time(model, discount, model.rates, supply)
    cheapest = np.full(middles.size, np.inf)
    gains = np.empty((middles.size, sum(stage.max_level for stage in stages)))
    for stage, end in zip(stages, np.cumsum([stage.max_level for stage in stages]), strict=True):
        empty, gains[:, end - stage.max_level : end] = ordering_gains(stage, grid)
        backorder = stage.backorder_cost * stage.weight(middles) * widths
        # Nothing is shipped before the warehouse's first delivery.
        unserved = backorder * stage.rates.total(middles)[0]
        cost += stage.startup_cost + empty.sum() + unserved[~supplied].sum()
        cheapest = np.minimum(cheapest, backorder)
    levels = np.zeros(model.steps, dtype=np.int64)
    if not supplied.any():
        return Relaxation(cost, levels)

    # From here on a piece stands for the warehouse's decision one lead time before it.
    gains, cheapest, times = gains[supplied], cheapest[supplied], middles[supplied]
    storage = model.warehouse_holding_cost * weight_at(model, discount, times) * widths[supplied]
    demand = model.rates.between(times - supply, times).sum(axis=0)
    cost += (cheapest - storage) @ demand
    size = min(sum(site.max_level for site in model.sites), gains.shape[1] + reach(demand.max()))
    added = np.empty((times.size, size))
    for rows in chunks(times.size, 4 * size):
        # The system's e-th unit gains the e-th largest gain, or ends a backorder if it is sold already.
        ranked = np.minimum(-np.sort(-gains[rows]), cheapest[rows, None])
        cost += (ranked - gains[rows]).sum()
        pmf = poisson_pmf(demand[rows], size)
        sold = cheapest[rows, None] * (1 - np.cumsum(pmf, axis=1))
        added[rows] = storage[rows, None] - sold - fftconvolve(pmf, ranked, axes=1)[:, :size]
    edges = grid.edges[-times.size - 1 :] - supply
    review = np.arange(times.size) % grid.per_step == 0
    track(added, model.rates.between(edges[:-1], edges[1:]).sum(axis=0), review)
    levels[: review.sum()] = (added[review] > 1e-9 * storage[review, None]).sum(axis=1)
    return Relaxation(cost - added.sum(), levels)


def cost_bound(model: PoissonMultiEchelon, discount: float | None) -> Relaxation:
    """The relaxation, with its cost lowered by the whole change that halving the grid makes."""
    coarse, fine = relax(model, discount), relax(model, discount, 2)
    return Relaxation(float(max(fine.cost - abs(fine.cost - coarse.cost), 0)), fine.echelon_levels)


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
        gains = [gains_at(stage, model.midpoints) for stage in Stage.retailers(model, discount, share)]
        self.echelon_levels = echelon_levels
        self.retailer_levels = np.column_stack([(each > 0).sum(axis=1) for each in gains])
        self._columns, self._largest = model.position_columns, model.sites[0].max_level
        self._owner = np.repeat(np.arange(model.retailers), [each.shape[1] for each in gains])
        self._rank = np.concatenate([np.arange(each.shape[1]) for each in gains])
        self._priority = np.argsort(-np.hstack(gains), axis=1, kind="stable")
        steps = np.arange(model.steps)
        self._from_empty = self._allocate(steps, np.zeros_like(self.retailer_levels), echelon_levels)
        self.levels = self.choose(steps, np.zeros((model.steps, model.retailers + 1), dtype=np.int64))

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
