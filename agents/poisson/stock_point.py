"""One stock point under Poisson demand: what a position costs, and how that is summed over time.

The position at time t decides the net stock at t + lead time, so all costs are booked at t.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from inv_envs.arrays import Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.models.poisson.base import PoissonModel
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.rates import CELLS, Rates
from inv_envs.models.poisson.single_stage import PoissonSingleStage

CHUNK = 2_000_000
"""Work that is vectorised over time proceeds in slices of about this many numbers."""


def chunks(rows: int, row_size: float) -> Iterator[slice]:
    """Slices of `range(rows)` that hold about `CHUNK` numbers each."""
    size = max(1, int(CHUNK / max(row_size, 1)))
    return (slice(first, min(first + size, rows)) for first in range(0, rows, size))


def poisson_pmf(mean: ArrayLike, size: int) -> Floats:
    """The probabilities of 0, ..., size - 1, along a new last axis."""
    mean, counts = np.asarray(mean, dtype=float)[..., None], np.arange(size)
    return np.exp(counts * np.log(np.maximum(mean, 1e-300)) - mean - gammaln(counts + 1))


def cuts(parts: int, shifts: Iterable[float]) -> Floats:
    """Points from 0 to 1 that cut an interval into equal parts, and also at `shifts` (modulo 1)."""
    points = np.unique(np.concatenate([np.linspace(0, 1, parts + 1), np.mod(list(shifts), 1.0)]))
    return np.append(points[:-1][np.diff(points) > 1e-9], 1.0)


def cell_cuts(leads: Iterable[float]) -> Floats:
    """Where, in an interval, a rate changes now or one of `leads` intervals later."""
    return cuts(CELLS, [edge / CELLS - lead for lead in leads for edge in range(CELLS)])


def gauss(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights for the pieces between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()


def weight_at(model: PoissonModel, discount: float | None, times: Floats) -> Floats:
    """What a cost at `times` counts: its step's discount factor, and nothing after the horizon."""
    step = np.floor(times / model.decision_interval)
    return (discount or 1.0) ** step * (step < model.steps)


def waiting_time(model: PoissonModel, discount: float | None, rates: Rates, until: float) -> float:
    """The expected time that customers wait up to `until`, if nothing can arrive before then."""
    edges = np.unique(np.minimum(np.arange(model.steps * CELLS + 1) * rates.width, until))
    middles = (edges[:-1] + edges[1:]) / 2
    return float(rates.total(middles).sum(axis=0) @ (weight_at(model, discount, middles) * np.diff(edges)))


@dataclass(frozen=True)
class StockPoint:
    """A stock point with an ample supplier, on the clock of `model`."""

    model: PoissonModel
    rates: Rates
    lead_time: float
    holding_cost: float
    backorder_cost: float
    max_level: int
    discount: float | None = None

    @classmethod
    def of(cls, model: PoissonSingleStage, discount: float | None = None) -> "StockPoint":
        terms = model.in_effect(model.lead_time), model.holding_cost, model.backorder_cost
        return cls(model, model.rates, *terms, model.site.max_level, discount)

    @classmethod
    def retailers(
        cls, model: PoissonMultiEchelon, discount: float | None = None, share: float = 1
    ) -> list["StockPoint"]:
        """The retailers, relieved of a `share` of the warehouse's holding cost: 1 gives echelon costs."""
        relief = share * model.warehouse_holding_cost
        lead_times = map(model.in_effect, model.each("lead_time"))
        terms = zip(lead_times, model.each("holding_cost"), model.each("backorder_cost"), strict=True)
        return [
            cls(model, rates, lead_time, holding - relief, backorder + relief, site.max_level, discount)
            for rates, site, (lead_time, holding, backorder) in zip(
                model.retailer_rates, model.sites[1:], terms, strict=True
            )
        ]

    @property
    def critical_ratio(self) -> float:
        return self.backorder_cost / (self.backorder_cost + self.holding_cost)

    @property
    def lead(self) -> float:
        """The lead time in decision intervals."""
        return self.lead_time / self.model.decision_interval

    def lead_time_demand(self, times: Floats) -> Floats:
        return self.rates.between(times, times + self.lead_time)[0]

    def weight(self, times: Floats) -> Floats:
        """What the cost of the position at `times` counts."""
        return weight_at(self.model, self.discount, times + self.lead_time)

    def cost_rates(self, times: Floats) -> tuple[Floats, Floats]:
        """The cost per unit of time of position 0, and `[time, k - 1]`, what the k-th unit adds to it."""
        mean, weight = self.lead_time_demand(times), self.weight(times)
        unsold = np.cumsum(poisson_pmf(mean, self.max_level), axis=-1)
        added = (self.holding_cost + self.backorder_cost) * unsold - self.backorder_cost
        return weight * self.backorder_cost * mean, weight[..., None] * added

    @cached_property
    def startup_cost(self) -> float:
        """The backorders before the first order can arrive."""
        return self.backorder_cost * waiting_time(self.model, self.discount, self.rates, self.lead_time)

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """Times within an interval, and weights, that integrate its cost to about ten digits."""
        offsets, weights = gauss(cell_cuts([self.lead]), 4 + int(3 * self.rates.cells.max() ** 0.5))
        return offsets * self.model.decision_interval, weights * self.model.decision_interval


def read_levels(levels: ArrayLike, model: PoissonModel) -> Ints:
    """A user's schedule as `[step, site]`. One row stands for every step."""
    largest = np.array([decision.largest for decision in model.dynamics.decisions])
    try:
        given = np.asarray(levels, dtype=float)
        given = given[:, None] if given.ndim == largest.size == 1 else given
        given = np.broadcast_to(given, (model.steps, largest.size))
    except (TypeError, ValueError):
        raise ParameterError(
            f"levels must hold {largest.size} number(s) for each of the {model.steps} intervals, "
            "or once for all."
        ) from None
    if not ((given >= 0) & (given <= largest) & (given == np.rint(given))).all():
        raise ParameterError(f"levels must be whole numbers from 0 to {', '.join(map(str, largest))}.")
    return given.astype(np.int64)
