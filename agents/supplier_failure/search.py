"""The fast exact method: a best-first search over the suppliers' volume tiers.

With one tier fixed per supplier, only the volume breaks and the management costs tie the products
together. Pricing the breaks with Lagrange multipliers leaves a dynamic program per product, and the
management costs are settled by trying every pool of suppliers. A vector of tiers meets ever dearer bounds
until one rules it out: two bounds without dynamic programs, the relaxation, the relaxation with better
multipliers, and last the integer program on what the relaxation has left.
"""

import heapq
import time
from dataclasses import dataclass

import numpy as np

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.supplier_failure import tables
from inv_envs.agents.supplier_failure.problem import TOLERANCE, Restriction, Result
from inv_envs.agents.supplier_failure.program import Program, program_size
from inv_envs.arrays import Floats, Ints
from inv_envs.models.supplier_failure.market import Market, total_cost

MAX_TIER_VECTORS = 200_000
"""With more, the whole problem goes to the integer program."""

MULTIPLIER_STEPS = 25

PROHIBITIVE = 1e4
"""A cost of this many times the demand's worth is first tested against a known allocation: in the integer
program, its rounding error could swamp the other costs."""


@dataclass
class _Node:
    """A vector of tiers, with the best multipliers found for it."""

    tiers: Ints
    multipliers: Floats
    visits: int = 0


@dataclass(frozen=True)
class _Relaxation:
    """A bound, by how much its allocation misses each volume break, and the selections still in question."""

    bound: float
    shortfall: Floats
    penalties: Floats


def tier_vectors(market: Market, restriction: Restriction) -> Ints | None:
    """`[vector, supplier]`: the tiers that the demand can pay for, from the lowest; None if too many."""
    slack, quantity = 1 + 1e-9, np.arange(market.legal.shape[2])
    largest = np.where(tables.order_bills(market) < np.inf, quantity, 0).max(axis=2)
    most = (market.price * largest).sum(axis=0) * restriction.offered(market.risk.size) * slack
    total = market.demand @ market.price.max(axis=1) * slack
    vectors, spent = np.zeros((1, 0), dtype=np.int64), np.zeros(1)
    for breaks, limit in zip(market.volume_breaks, most, strict=True):
        rows, tiers = np.nonzero((spent[:, None] + breaks <= total) & (breaks <= limit))
        if rows.size > MAX_TIER_VECTORS:
            return None
        vectors, spent = np.column_stack([vectors[rows], tiers]), spent[rows] + breaks[tiers]
    return vectors


class Search:
    """One solve. `run` is the fast method, and `run_program` the general integer program."""

    def __init__(
        self,
        market: Market,
        restriction: Restriction | None = None,
        time_limit: float | None = None,
        resources: Resources | None = None,
    ) -> None:
        self.deadline = time.monotonic() + (np.inf if time_limit is None else time_limit)
        self.market, self.restriction = market, restriction or Restriction()
        self.resources = resources or Resources(progress=False)
        self.suppliers = np.arange(market.risk.size)
        self.member = tables.members(market.risk.size)
        self.pools = np.arange(len(self.member))
        self.bills, self.penalties = tables.order_bills(market), tables.selection_penalties(market)
        self.bills[:, ~self.restriction.offered(market.risk.size)] = np.inf
        self.volumes = market.price[..., None] * np.arange(self.bills.shape[2])
        self.fees = np.where(
            self.restriction.allows(self.member), self.member @ market.management_cost, np.inf
        )
        self.allocation, self.cost = np.zeros_like(market.capacity), np.inf

    def run(self) -> Result:
        market = self.market
        if market.demand.size == 1:
            return self._single_product()
        floor = self._begin()
        vectors = tier_vectors(market, self.restriction)
        if vectors is None:
            return self.run_program()
        quick, vectors = _QuickBound(self), vectors[1:]
        bounds = np.maximum(quick.of_all(vectors), floor)
        queue = [(float(bounds[number]), number) for number in np.flatnonzero(bounds < self._cutoff).tolist()]
        heapq.heapify(queue)
        nodes: dict[int, _Node] = {}
        settled = self._cutoff
        while queue and queue[0][0] < self._cutoff and time.monotonic() <= self.deadline:
            bound, number = heapq.heappop(queue)
            self.resources.report(f"The least cost lies in [{bound:.7g}, {self.cost:.7g}]")
            if (node := nodes.get(number)) is None:
                better, nodes[number] = quick.of_one(vectors[number])
            elif node.visits < 2:
                node.visits += 1
                better = self._improve(node, 1 if node.visits == 1 else MULTIPLIER_STEPS)
            else:
                settled = min(settled, max(bound, self._close(node)))
                continue
            heapq.heappush(queue, (max(bound, better), number))
        return self._result(min(settled, self._cutoff, queue[0][0] if queue else np.inf))

    def run_program(self) -> Result:
        self.resources.require(program_size(self.market))
        self.resources.report("Solving the integer program")
        if self._has_prohibitive_costs():
            self._begin()
        program = self._program(self.penalties)
        allocation, bound = program.solve(self.resources, self.deadline - time.monotonic())
        if bound == np.inf:
            raise self.restriction.refusal()
        self._offer(allocation)
        if allocation is None or not self._result(bound).proven:
            bound = max(bound, self._begin())
        return self._result(bound)

    def _has_prohibitive_costs(self) -> bool:
        market = self.market
        dearest = max(
            np.max(costs, where=costs < np.inf, initial=0)
            for costs in (self.bills, self.penalties, market.management_cost)
        )
        return bool(dearest > PROHIBITIVE * (market.demand @ market.price.min(axis=1)))

    def _program(self, penalties: Floats, tiers: Ints | None = None) -> Program:
        """The program without what alone costs more than the best allocation."""
        market, ceiling = self.market, self.cost * (1 + TOLERANCE)
        alone = self.bills * market.volume_factors.min(axis=1)[:, None] + market.management_cost[:, None]
        bills = np.where(alone <= ceiling, self.bills, np.inf)
        penalties = np.where(penalties <= ceiling, penalties, np.inf)
        return Program(market, bills, penalties, self.restriction, tiers)

    @property
    def _cutoff(self) -> float:
        return self.cost * (1 - TOLERANCE / 100)

    def _result(self, bound: float) -> Result:
        return Result(self.allocation, self.cost, float(min(bound, self.cost)))

    def _offer(self, allocation: Ints | None) -> None:
        """Keep an allocation if it is the best so far, at the cost that the env would charge."""
        if allocation is not None and (cost := total_cost(self.market, allocation)) < self.cost:
            self.allocation, self.cost = allocation, cost

    def _orders(self, costs: Floats, selections: Ints) -> Ints:
        allocation = np.zeros_like(self.market.capacity)
        for product, chosen in enumerate(self.member[selections]):
            allocation[product, chosen] = tables.cheapest_split(
                costs[product, chosen], self.market.demand[product], 0
            )
        return allocation

    def _single_product(self) -> Result:
        """Here an order alone decides its volume discount, so one dynamic program is exact."""
        costs = self.bills * tables.volume_factors(self.market, self.volumes[0])
        totals = (tables.selection_bills(costs, self.market.demand) + self.penalties)[:, 0] + self.fees
        if totals.min() == np.inf:
            raise self.restriction.refusal()
        self._offer(self._orders(costs, np.array([totals.argmin()])))
        return self._result(totals.min())

    def _begin(self) -> float:
        """Find the best allocation for the lowest tiers. Returns a bound from the highest discounts."""
        self._relax(np.zeros_like(self.suppliers), np.zeros(self.suppliers.size))
        if self.cost == np.inf:
            raise self.restriction.refusal()
        costs = self.bills * self.market.volume_factors.min(axis=1)[:, None]
        values = tables.selection_bills(costs, self.market.demand) + self.penalties
        return float((tables.best_within(values) + self.fees).min())

    def pool_fees(self, tiers: Ints) -> Floats:
        """The management cost of each pool; infinite if it lacks a supplier that is to reach a break."""
        needed = (tiers > 0) @ (1 << self.suppliers)
        return np.where(self.pools & needed == needed, self.fees, np.inf)

    def _relax(self, tiers: Ints, multipliers: Floats, narrow: bool = False) -> _Relaxation:
        """Bound the allocations that reach `tiers`, by paying `multipliers[supplier]` per unit of volume."""
        market = self.market
        breaks = market.volume_breaks[self.suppliers, tiers]
        factors = market.volume_factors[self.suppliers, tiers]
        costs = self.bills * factors[:, None] - self.volumes * multipliers[:, None]
        values = tables.selection_bills(costs, market.demand) + self.penalties
        best, fees = values.copy(), self.pool_fees(tiers) + multipliers @ breaks
        totals = tables.best_within(best) + fees
        pool = int(totals.argmin())
        bound, penalties = float(totals[pool]), self.penalties
        if bound >= self.cost:
            return _Relaxation(bound, np.zeros(breaks.size), penalties)
        if narrow or self.restriction:
            # A selection stays if some pool's bound, with it, is still below the best cost.
            viable = totals < self.cost
            room = np.full(best.shape, np.inf)
            room[viable] = (totals[viable] - self.cost)[:, None] - best[viable]
            penalties = np.where(values <= -tables.best_around(room), self.penalties, np.inf)
            penalties[values == np.inf] = np.inf
        if self.restriction:
            bound, selections = tables.best_cover(np.where(penalties < np.inf, values, np.inf), fees)
            if bound >= self.cost:
                return _Relaxation(self.cost, np.zeros(breaks.size), penalties)
        else:
            inside = np.flatnonzero(self.pools & ~pool == 0)
            selections = inside[values[inside].argmin(axis=0)]
        allocation = self._orders(costs, selections)
        self._offer(allocation)
        return _Relaxation(bound, breaks - (market.price * allocation).sum(axis=0), penalties)

    def _improve(self, node: _Node, steps: int) -> float:
        """The best bound of some subgradient steps (Polyak's rule, aimed at the best cost)."""
        best, multipliers, pace = -np.inf, node.multipliers, 1.5
        for _ in range(steps):
            relaxed = self._relax(node.tiers, multipliers)
            if relaxed.bound > best:
                best, node.multipliers = relaxed.bound, multipliers
            else:
                pace *= 0.7
            slope = np.where((multipliers > 0) | (relaxed.shortfall > 0), relaxed.shortfall, 0)
            if best >= self._cutoff or np.abs(slope).max() < 1e-9 or time.monotonic() > self.deadline:
                break
            multipliers = np.maximum(
                multipliers + pace * (self.cost - relaxed.bound) / (slope @ slope) * slope, 0
            )
        return best

    def _close(self, node: _Node) -> float:
        relaxed = self._relax(node.tiers, node.multipliers, narrow=True)
        if relaxed.bound >= self._cutoff:
            return relaxed.bound
        program = self._program(relaxed.penalties, node.tiers)
        allocation, bound = program.solve(self.resources, self.deadline - time.monotonic(), self.cost)
        self._offer(allocation)
        return bound


class _QuickBound:
    """A bound on a vector of tiers that needs no dynamic program of its own.

    Every bill is charged at the lowest factor of the vector, which scales one table of selections. What a
    supplier charges above that factor is bounded from its volume break and its cheapest order.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.member = search, search.member.astype(float)
        bills, volumes = search.bills, search.volumes
        self.least = tables.selection_bills(bills, search.market.demand)
        # The least that a supplier bills per unit of volume, and the least by which an order exceeds that.
        ratio = (bills[..., 1:] / volumes[..., 1:]).min(axis=(0, 2))
        self.ratio = np.where(ratio < np.inf, ratio, 0)
        excess = np.stack([bills.min(axis=2).T, (bills - self.ratio[:, None] * volumes).min(axis=2).T])
        self.excess = np.where(excess < np.inf, excess, 0)

    def of_all(self, vectors: Ints) -> Floats:
        """`of_one` without the cheapest orders, so that vectors with one lowest factor share a table."""
        search, market = self.search, self.search.market
        factors = market.volume_factors[search.suppliers, vectors]
        lowest, needed = factors.min(axis=1), (vectors > 0) @ (1 << search.suppliers)
        bounds = (factors - lowest[:, None]) * market.volume_breaks[search.suppliers, vectors] @ self.ratio
        for factor in np.unique(lowest):
            if time.monotonic() > search.deadline:
                break  # Costs are not negative, so the bounds hold without their table.
            totals = tables.best_within(factor * self.least + search.penalties) + search.fees
            rows = lowest == factor
            bounds[rows] += tables.best_around(totals[:, None])[needed[rows], 0]
        return bounds

    def of_one(self, tiers: Ints) -> tuple[float, _Node]:
        search, market = self.search, self.search.market
        factors, raised = market.volume_factors[search.suppliers, tiers], tiers > 0
        surcharge = factors - factors.min()
        multipliers = surcharge * self.ratio * raised
        values = self.member @ (surcharge[:, None] * self.excess[raised.astype(int), search.suppliers])
        values += factors.min() * self.least + search.penalties
        bound = (tables.best_within(values) + search.pool_fees(tiers)).min()
        return bound + multipliers @ market.volume_breaks[search.suppliers, tiers], _Node(tiers, multipliers)
