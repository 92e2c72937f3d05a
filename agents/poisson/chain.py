"""The exact cost of a warehouse whose retailers follow a schedule, and the warehouse's best response.

First come, first served means that the warehouse's position at time s, as a number of units, fills the
next that many orders by s + lead time, and no others. The retailers' positions say which demands become
orders. So these positions form a Markov chain that carries the whole cost (compare Bohner, section 2.5.5),
and a backward recursion over it needs no assumption of independence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Size, count
from inv_envs.agents.poisson.chain_kernels import System, back_up
from inv_envs.agents.poisson.recursion import positions
from inv_envs.agents.poisson.schedules import step_of
from inv_envs.agents.poisson.stock_point import StockPoint, cell_cuts, cuts, gauss, waiting_time
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.formulas import poisson_cutoff
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.rates import CELLS


@dataclass(frozen=True)
class Accuracy:
    """The chance of what is left out, and the integration over an interval: by cells, or as a whole."""

    tolerance: float
    order: int
    by_cells: bool


ROUGH = Accuracy(1e-4, 2, False)
"""For searching."""
CLOSE = Accuracy(1e-6, 3, False)
"""About five digits."""
EXACT = Accuracy(1e-10, 2, True)
MARGIN = 1e-6
"""The relative error that bounds allow for `EXACT`."""


def excess_widths(model: PoissonMultiEchelon, levels: Ints, tolerance: float) -> list[int]:
    """How many values each retailer's stock above its `levels[step, retailer]` takes."""
    widths = []
    for stage, own in zip(StockPoint.retailers(model), levels.T, strict=True):
        at_least = np.cumsum(positions(stage, own)[:, ::-1], axis=1)[:, ::-1]
        widths.append(max(int(((at_least > tolerance).sum(axis=1) - own).max()), 1))
    return widths


class Chain:
    """The recursion, for warehouse positions below `columns` and retailers' excess below `widths`."""

    def __init__(
        self,
        model: PoissonMultiEchelon,
        discount: float | None,
        widths: Sequence[int],
        columns: int,
        accuracy: Accuracy,
    ) -> None:
        self.model, self.discount, self.widths, self.accuracy = model, discount, tuple(widths), accuracy
        self.shape = (math.prod(widths), columns)
        self.positions = max(site.max_level for site in model.sites[1:]) + max(widths)
        warehouse, *retailers = model.sites
        leads = [warehouse.lead, *(warehouse.lead + site.lead for site in retailers)]
        cells = model.rates.cells.reshape(model.retailers, model.steps, CELLS)
        demand = cells.sum(axis=0)
        edges = cell_cuts(leads) if accuracy.by_cells else cuts(1, np.negative(leads))
        self.nodes = np.column_stack(gauss(edges, accuracy.order + int(demand.max() ** 0.5 * 1.5)))
        self.peak = float(demand.sum(axis=1).max())
        # A long part would make the chance of no demand underflow.
        self.parts = 1 if (model.steady_shares or accuracy is ROUGH) and self.peak < 500 else CELLS

    @classmethod
    def around(
        cls,
        model: PoissonMultiEchelon,
        discount: float | None,
        levels: Ints,
        highest: int,
        accuracy: Accuracy,
    ) -> "Chain":
        """The chain for the retailers' `levels`, and warehouse levels up to `highest`."""
        return cls(model, discount, excess_widths(model, levels, accuracy.tolerance), highest + 1, accuracy)

    def work(self, choices: int) -> int:
        """About how many operations one pass over the horizon takes, with `choices` warehouse levels."""
        drifts = len(self.nodes) * (self.model.sites[0].buckets + 1 + choices) * self.parts
        terms = poisson_cutoff(self.peak / self.parts) // 2
        return (
            self.model.steps
            * drifts
            * terms
            * self.shape[0]
            * (self.shape[1] + 8)
            * (self.model.retailers + 2)
        )

    def size(self, tables: int) -> Size:
        """The memory of so many tables over time and state."""
        states = (self.model.steps + 1) * math.prod(self.shape)
        return Size(8 * tables * states, f"{count(states)} states")

    @cached_property
    def system(self) -> System:
        model, interval = self.model, self.model.decision_interval
        terms = [(model.sites[0].lead, model.warehouse_holding_cost * interval, 0.0)] + [
            (site.lead, stage.holding_cost * interval, stage.backorder_cost * interval)
            for site, stage in zip(model.sites[1:], StockPoint.retailers(model), strict=True)
        ]
        strides = _strides(self.widths)
        excess = np.arange(self.shape[0])[:, None] // strides % self.widths
        return System(
            totals=np.ascontiguousarray(model.rates.totals),
            terms=np.array(terms),
            excess=excess,
            strides=strides,
            nodes=self.nodes,
            parts=self.parts,
            discount=self.discount or 1.0,
            tolerance=self.accuracy.tolerance,
        )

    @cached_property
    def startup_cost(self) -> float:
        """The backorders before anything can arrive, in the echelon terms of the recursion."""
        model, supply = self.model, self.model.supply_time
        cost = -model.warehouse_holding_cost * waiting_time(model, self.discount, model.rates, supply)
        for stage in StockPoint.retailers(model, self.discount):
            cost += stage.backorder_cost * waiting_time(
                model, self.discount, stage.rates, supply + stage.lead_time
            )
        return cost

    def back_up(self, levels: Ints, step: int, low: int, high: int, later: Floats) -> tuple[Floats, Ints]:
        return back_up(self.system, levels, self.positions, step, low, high, later)

    def respond(self, levels: Ints, low: Ints, high: Ints) -> tuple[float, Floats, Array]:
        """The warehouse's best response to `levels[step, retailer]`, with levels from `low` to `high`.

        Returns the cost of an episode, and the cost to go and the level as `[step, state, units]`.
        """
        levels = np.ascontiguousarray(levels)
        costs = np.zeros((len(levels) + 1, *self.shape))
        table = np.zeros((len(levels), *self.shape), dtype=np.int16)
        for step in reversed(range(len(levels))):
            costs[step], table[step] = self.back_up(levels, step, low[step], high[step], costs[step + 1])
        return float(self.startup_cost + costs[0, 0, 0]), costs, table


def _strides(widths: Sequence[int]) -> Ints:
    return np.cumprod([1, *widths[:-1]])


class BestResponse(Policy):
    """The retailers follow `retailer_levels`, and the warehouse looks its level up in a `Chain`'s table."""

    def __init__(self, model: PoissonMultiEchelon, retailer_levels: Ints, widths: Ints, table: Ints) -> None:
        self.levels = np.column_stack([table[:, 0, 0], retailer_levels])
        self._columns, self._widths, self._table = model.position_columns, widths, table
        self._strides = _strides(widths.tolist())

    def act(self, observation: Floats, memory: Floats) -> Array:
        steps, position = (
            step_of(observation, len(self.levels)),
            observation[:, self._columns].astype(np.int64),
        )
        levels = self.levels[steps]
        above = position[:, 1:] - levels[:, 1:]
        units = np.clip(position[:, 0] + np.minimum(above, 0).sum(axis=1), 0, self._table.shape[2] - 1)
        levels[:, 0] = self._table[steps, np.clip(above, 0, self._widths - 1) @ self._strides, units]
        return levels
