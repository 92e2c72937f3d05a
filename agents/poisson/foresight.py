"""What imbalance between two retailers costs at least, by an information relaxation.

The agent is told the times of all demands, but not whose they are, and may ship at any moment. Unlike in
the balance relaxation, stock stays where it was sent. That relaxation's value functions are the penalty
(Brown, Smith and Sun, "Information Relaxations and Duality in Stochastic Dynamic Programs"). A path then
costs what the relaxation does, plus two terms that are never negative: the warehouse's regret for leaving
its rule, and what the retailers gain less than they would from the same stock in balance.
"""

import math

import numpy as np
from scipy.special import stdtrit

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.poisson.balance import reviews, smooth_parts, unit_worth
from inv_envs.agents.poisson.stock_point import StockPoint, weight_at
from inv_envs.agents.poisson.unit_tracking import Grid, ordering_gains, track
from inv_envs.arrays import Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon

DEMAND, REPLACEMENT, REVIEW = range(3)
"""The events, at the warehouse's door: the last two come a lead time after a demand and a decision."""
NEVER = 1e30
PRECISION = 3e-4
"""The sample is sized so that its error takes about this share off the bound."""
PILOT, MOST_PATHS = 32, 2048
MOST_WORK = 8e9
"""For the whole sample, in events times states."""
MOST_TABLE = 4e6


def path_work(model: PoissonMultiEchelon) -> float:
    """About the events times the states of one path; infinite where the bound does not apply."""
    units = sum(site.max_level for site in model.sites)
    if model.retailers != 2 or model.steps * smooth_parts(model).size * units > MOST_TABLE:
        return math.inf
    exposure = model.peak_demand(model.rates, model.supply_time).sum()
    events = model.steps + 2 * model.rates.totals[:, -1].sum()
    return float(events * (max(site.max_level for site in model.sites[1:]) + exposure + 2) ** 2 * units)


def imbalance_cost(
    model: PoissonMultiEchelon, discount: float | None, cost: float, risk: float, resources: Resources
) -> float:
    """What can be added to the balance relaxation's `cost`, with a chance `risk` that it is too much."""
    most = int(min(MOST_WORK / path_work(model), MOST_PATHS))
    if most < 2 * PILOT or cost <= 0:
        return 0.0
    paths, rng = Foresight(model, discount), np.random.default_rng(0)
    spread = np.std([paths.sample(rng) for _ in range(PILOT)])
    samples = np.empty(int(np.clip((2.6 * spread / (PRECISION * cost)) ** 2, 2 * PILOT, most)))
    for done in range(samples.size):
        resources.report(f"Bounding the cost of imbalance: path {done + 1:,} of {samples.size:,}")
        samples[done] = paths.sample(rng)
    error = stdtrit(samples.size - 1, 1 - risk) * samples.std(ddof=1) / math.sqrt(samples.size)
    # A sliver is not worth turning a numerical bound into a statistical one.
    return float(least) if (least := samples.mean() - error) > PRECISION * cost else 0.0


class Foresight:
    """The penalty's tables, on a fine grid of the times at which the warehouse ships."""

    def __init__(self, model: PoissonMultiEchelon, discount: float | None) -> None:
        self.model, supply = model, model.supply_time
        self.edges = edges = Grid(model, smooth_parts(model)).edges()
        times, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        stages, supplied = StockPoint.retailers(model, discount), times > supply
        ranks, width = sum(site.max_level for site in model.sites), max(each.max_level for each in stages)
        # `[piece, retailer, k]`: what the k-th shipped unit gains. At 0 it ends a backorder.
        gains = np.zeros((times.size, 2, 1 + width))
        for own, stage in zip(gains.transpose(1, 0, 2), stages, strict=True):
            own[:, 0] = stage.backorder_cost * stage.weight(times) * widths
            own[:, 1 : 1 + stage.max_level] = ordering_gains(stage, edges, np.zeros(stage.max_level))[1]
        gains *= supplied[:, None, None]
        # Shipping a unit that never gains is no better than keeping it.
        gains = gains[:, :, : 2 + np.flatnonzero(gains[:, :, 1:].any(axis=(0, 1))).max(initial=0)]
        cheapest, ranked = gains[:, :, 0].min(axis=1), -np.sort(-gains[:, :, 1:].reshape(times.size, -1))
        ranked = np.pad(ranked, ((0, 0), (0, ranks)))[:, :ranks]
        # `[piece, rank]`: what the system's unit of that rank gains in balance.
        worth = np.column_stack([cheapest, np.minimum(ranked, cheapest[:, None])])
        self.constant = np.maximum(ranked - cheapest[:, None], 0).sum()
        self.gains, self.worth = (np.cumsum(np.insert(each, 0, 0, axis=0), axis=0) for each in (gains, worth))
        demand = model.rates.between(edges[:-1], edges[1:]) + 1e-300
        self.share = demand[0] / demand.sum(axis=0)

        storage = model.warehouse_holding_cost * weight_at(model, discount, times) * widths * supplied
        exposure = model.rates.between(times - supply, times).sum(axis=0)
        added = storage[:, None] - unit_worth(ranked, cheapest, exposure, ranks)
        passing = model.rates.between(edges[:-1] - supply, edges[1:] - supply).sum(axis=0) * supplied
        review, self.starts = reviews(model, edges[:-1] - supply)[1] & supplied, np.empty(added.shape)
        track(added, passing, review, np.zeros(ranks), self.starts)
        # What each unit of the system's position costs more than waiting, at both ends of each piece.
        self.ends = np.pad(
            np.where(review[:, None], np.maximum(self.starts, 0), self.starts)[1:], ((0, 1), (0, 0))
        )

    def sample(self, rng: np.random.Generator) -> float:
        """The least that a random path adds to the balance relaxation's cost."""
        model, totals = self.model, self.model.rates.totals.sum(axis=0)
        passed = np.sort(rng.uniform(0, totals[-1], rng.poisson(totals[-1])))
        return self.least_cost(np.interp(passed, totals, np.arange(totals.size) * model.rates.width))

    def least_cost(self, demands: Floats) -> float:
        """The same for the path with demands at these times."""
        return float(self.constant + _least_cost(*self.events(demands)))

    def events(self, demands: Floats) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """A path's events in order, as `_least_cost` takes them."""
        model = self.model
        decisions = np.append(demands, np.arange(model.steps) * model.decision_interval)
        times = np.append(demands, decisions + model.supply_time)
        kinds = np.repeat([DEMAND, REPLACEMENT, REVIEW], [demands.size, demands.size, model.steps])
        events = np.argsort(times, kind="stable")
        events = events[times[events] < model.horizon]
        times = np.append(times[events], model.horizon)
        # Rounding must not put a review into the piece before its own.
        piece = np.searchsorted(self.edges[:-1], times + 1e-10 * model.decision_interval, "right") - 1
        part = ((times - self.edges[piece]) / (self.edges[piece + 1] - self.edges[piece]))[:, None]
        gains = self.gains[piece] + part[:, None] * (self.gains[piece + 1] - self.gains[piece])
        worth = self.worth[piece] + part * (self.worth[piece + 1] - self.worth[piece])
        excess = self.starts[piece] + part * (self.ends[piece] - self.starts[piece])
        return kinds[events], self.share[piece], np.diff(gains, axis=0), np.diff(worth, axis=0), excess


@kernel(fastmath={"nnan", "ninf", "nsz"})
def _least_cost(kinds: Ints, share: Floats, gains: Floats, worth: Floats, excess: Floats) -> float:
    """A backward recursion over what each retailer has been sent less its demand, and the system's position.

    The position is that of a warehouse lead time ago, so the stock is the position less the `recent` demand.
    No retailer can lack more than that demand. `gains` and `worth` are for the time up to the next event.
    """
    recent = zero = 0
    for kind in kinds:
        recent += (kind == DEMAND) - (kind == REPLACEMENT)
        zero = max(zero, recent + 1)
    top, ranks = zero + gains.shape[2] - 1, worth.shape[1]
    values, own = np.zeros((top + 1, top + 1, ranks)), np.zeros((2, top + 1))
    credit, regret = np.zeros(ranks), np.zeros(ranks)
    for event in range(len(kinds) - 1, -1, -1):
        low = zero - recent
        for retailer in range(2):
            own[retailer, 0] = zero * gains[event, retailer, 0]
            for held in range(1, top + 1):
                own[retailer, held] = own[retailer, held - 1] - gains[event, retailer, max(held - zero, 0)]
        credit[0] = -recent * worth[event, 0]
        for position in range(1, ranks):
            credit[position] = credit[position - 1] + worth[event, max(position - recent, 0)]
        # Shipping early never costs more, so it is enough to ship right after an event.
        for one in range(top, low - 2, -1):
            for two in range(top, low - 2, -1):
                row, cost = values[one, two], own[0, one] + own[1, two]
                needed = one + two - zero - low if min(one, two) >= low else ranks
                for position in range(ranks):
                    row[position] = row[position] + cost + credit[position] if position >= needed else NEVER
                left, right = values[min(one + 1, top), two], values[one, min(two + 1, top)]
                for position in range(ranks):
                    row[position] = min(row[position], left[position], right[position])

        if kinds[event] == DEMAND:
            recent, first = recent - 1, share[event]
            for one in range(top, low, -1):
                for two in range(top, low, -1):
                    row, left, right = values[one, two], values[one - 1, two], values[one, two - 1]
                    for position in range(ranks):
                        row[position] = first * left[position] + (1 - first) * right[position]
            continue
        recent += kinds[event] == REPLACEMENT
        for position in range(ranks - 2, -1, -1):  # Of staying at a review, against the best rise.
            regret[position] = max(regret[position + 1] - excess[event, position], 0.0)
        for one in range(zero - recent, top + 1):
            for two in range(zero - recent, top + 1):
                row = values[one, two]
                for position in range(ranks - 1, 0, -1):
                    more = excess[event, position - 1]
                    if kinds[event] == REPLACEMENT:
                        row[position] = min(
                            row[position] + max(more, 0.0), row[position - 1] + max(-more, 0.0)
                        )
                    else:
                        rise = row[position] + more - regret[position] + regret[position - 1]
                        row[position - 1] = min(row[position - 1] + regret[position - 1], rise)
    return values[zero, zero, 0]
