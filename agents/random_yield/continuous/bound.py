"""Proven lower bounds on the cost of RandomYieldContinuous. Its methods page has the proofs."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import ndtr

from inv_envs.arrays import Floats
from inv_envs.models.random_yield.continuous import Atoms, RandomYieldContinuous

LATTICE = 2**18
POSITIONS = 4096
"""The cells of the inventory position in the bound for a fixed order cost."""


def on_lattice(points: Floats, chances: Floats) -> Floats:
    """The chances of 0, 1, 2, ..., each of the `points` split between its neighbours to keep its mean."""
    share, below = np.modf(points)
    cells = np.concatenate([below, below + 1]).astype(np.int64)
    return np.bincount(cells, np.concatenate([1 - share, share]) * np.tile(chances, 2)).astype(float)


def forgiveness_price(model: RandomYieldContinuous) -> float:
    """What a backorder that clipping forgives costs, net of all that it saves in the next lead time."""
    return (model.lead_time + 1) * model.holding_cost + model.backorder_cost


class Newsvendor:
    """The expected stock cost of a position, against a sum of independent terms `(atoms, how many)`.

    The sum is taken on a lattice, with each atom split between its two neighbours. `slack` bounds what
    that adds to a cost, and costs are given net of it.
    """

    def __init__(self, model: RandomYieldContinuous, terms: Sequence[tuple[Atoms, int]]) -> None:
        self.holding, self.backorder = model.holding_cost, model.backorder_cost
        count = sum(times for _, times in terms)
        span = sum(times * np.ptp(atoms.values) for atoms, times in terms)
        step = max(span, 1e-9 * model.demand_mean) / (LATTICE - count - 1)
        spectrum, lowest = np.ones(LATTICE // 2 + 1, complex), 0.0
        for (values, chances), times in terms:
            spectrum *= rfft(on_lattice((values - values.min()) / step, chances), LATTICE) ** times
            lowest += times * values.min()
        cdf = np.cumsum(irfft(spectrum))
        self.points = lowest + step * np.arange(LATTICE)
        self.mean = sum(times * atoms.mean for atoms, times in terms)
        self.leftover = step * np.append(0.0, np.cumsum(cdf[:-1]))
        rounding = (self.holding + self.backorder) * 1e-9 * span
        self.slack = (self.holding + self.backorder) * step * math.sqrt(count) / 4 + rounding
        # The splits move the sum by at most `count` steps. A position shifted that far errs on the cheap
        # side alone, which bounds what they add to the least cost more tightly where one price is high.
        self._least_slack = min(self.slack, min(self.holding, self.backorder) * step * count + rounding)
        self.best_position = float(self.points[np.argmax(cdf >= min(model.critical_ratio, cdf.max()))])

    def cost(self, position: Floats | float) -> Floats:
        leftover = np.interp(position, self.points, self.leftover) + np.maximum(position - self.points[-1], 0)
        return (
            (self.holding + self.backorder) * leftover - self.backorder * (position - self.mean) - self.slack
        )

    @property
    def least_cost(self) -> float:
        return max(float(self.cost(self.best_position)) + self.slack - self._least_slack, 0.0)


@lru_cache(maxsize=1)
def perfect_yield(model: RandomYieldContinuous) -> Newsvendor:
    """The cost of the period in which an order arrives, if only demand is random."""
    return Newsvendor(model, [(model.demand, model.lead_time + 1)])


def remaining_yields(model: RandomYieldContinuous) -> list[Atoms]:
    """The product of the yields from each risk period on. The first is that of the whole lead time."""
    products = [model.risks[-1].atoms]
    for risk in model.risks[-2::-1]:
        products.append(risk.atoms.times(products[-1]))
    return products[::-1]


def steady_order_bound(model: RandomYieldContinuous) -> float:
    """The least stock cost if every open order were of the mean size, with its unseen yield still random."""
    ages = range(model.lead_time + 1)
    # The index of the first risk whose outcome the agent has not seen, for an order of each age.
    unseen = Counter(
        sum(period <= age for period in model.risk_periods) * model.yield_information for age in ages
    )
    terms = [(model.demand, model.lead_time + 1)]
    terms += [
        (Atoms(-model.demand.mean / share.mean * share.values, share.chances), unseen[first])
        for first, share in enumerate(remaining_yields(model))
        if unseen[first]
    ]
    return Newsvendor(model, terms).least_cost


def perfect_yield_bound(model: RandomYieldContinuous) -> float:
    """The optimum under perfect yield, from below: that of the best base-stock or (s, S) policy.

    A cost g is a bound if no order cycle can fall short of g per period by more than the fixed cost.
    """
    period = perfect_yield(model)
    low = period.least_cost
    high = low + model.fixed_order_cost
    while high - low > 1e-5 * high:
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _cycle_gain(model, period, middle) <= model.fixed_order_cost else (low, middle)
        )
    return low


def _cycle_gain(model: RandomYieldContinuous, period: Newsvendor, level: float) -> float:
    """At least the most by which the periods between two orders can cost less than `level`, in total."""
    reach = level + period.slack
    edges, step = np.linspace(
        period.mean - reach / model.backorder_cost,
        period.mean + reach / model.holding_cost,
        POSITIONS + 1,
        retstep=True,
    )
    gains = np.maximum(level - period.cost(np.clip(period.best_position, edges[:-1], edges[1:])), 0.0)
    sd = max(model.demand_cv, 1e-12) * model.demand_mean
    above = ndtr((model.demand_mean - step * np.arange(POSITIONS + 1)) / sd)
    drops = np.trim_zeros(-np.diff(above) / above[0], "b")
    stay, moves = drops[:1].sum(), drops[:0:-1].copy()
    if stay > 1 - 1e-9:
        return math.inf
    # A demand of d whole cells and a fraction ends d or d + 1 cells lower; `either` takes the better.
    either, below = np.zeros(moves.size + POSITIONS), 0.0
    for cell, gain in enumerate(gains.tolist()):
        rest = gain + moves @ either[cell : cell + moves.size]
        total = max(rest / (1 - stay), rest + stay * below)
        either[moves.size + cell], below = max(total, below), total
    return float(either.max())


def discounted_bound(model: RandomYieldContinuous, discount: float) -> float:
    """Each period costs at least a newsvendor's, against the demand since the last order that reaches it."""
    early = sum(
        discount**period * Newsvendor(model, [(model.demand, period + 1)]).least_cost
        for period in range(model.lead_time)
    )
    return early + discount**model.lead_time * perfect_yield(model).least_cost / (1 - discount)
