"""A supplier-failure instance as arrays, and what an allocation costs in it (Bohner, section 3.2)."""

from typing import NamedTuple

import numpy as np

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

__all__ = [
    "ROUNDING",
    "Market",
    "disruption",
    "disruption_in",
    "expected_costs",
    "joint_failures",
    "nearest_legal",
    "reachable",
    "total_cost",
    "volume_factor",
]

ROUNDING = 1e-12
"""The share by which a sum of prices may miss a volume break and still reach it."""


class Market(NamedTuple):
    """What kernels and solvers read. Products and suppliers count from 0 here, and from 1 for users."""

    demand: Ints  # [product]
    price: Floats  # [product, supplier], before any discount
    capacity: Ints  # [product, supplier]
    lot_size: Ints  # [product, supplier]
    paid_units: Floats  # [product, supplier, quantity]: the order's cost in base prices
    legal: Bools  # [product, supplier, quantity]: zero, or an order that the supplier accepts
    reach: Bools  # [product, supplier, units]: this supplier and the later ones can deliver exactly that
    volume_breaks: Floats  # [supplier, tier], from 0, padded with infinity
    volume_factors: Floats  # [supplier, tier]: one less the discount
    management_cost: Floats  # [supplier]
    penalty_cost: Floats  # [product]
    recovery: Floats  # [product, supplier]: the price of a compensating unit, in base prices
    risk: Floats  # [supplier]: the failure probability
    correlation: float
    scenario_failures: Bools  # [scenario, supplier]; with any scenario, these alone describe failures
    scenario_weights: Floats  # [scenario]
    super_event: float


def reachable(legal: Bools, units: int) -> Bools:
    """`Market.reach` up to `units`. The row after the last supplier reaches only zero."""
    products, suppliers, _ = legal.shape
    reach = np.zeros((products, suppliers + 1, units + 1), dtype=bool)
    reach[:, -1, 0] = True
    for product in range(products):
        sums = 1  # A set of whole numbers, as the bits of an integer.
        for supplier in reversed(range(suppliers)):
            orders = (np.flatnonzero(legal[product, supplier, 1:]) + 1).tolist()
            added, covered = sums << orders[0] if orders else 0, 1
            while covered < len(orders):  # Orders are evenly spaced, so one shift doubles those covered.
                more = min(covered, len(orders) - covered)
                added |= added << (orders[more] - orders[0])
                covered += more
            sums = (added | (sums if legal[product, supplier, 0] else 0)) & ((2 << units) - 1)
            packed = np.frombuffer(sums.to_bytes(units // 8 + 1, "little"), dtype=np.uint8)
            reach[product, supplier] = np.unpackbits(packed, count=units + 1, bitorder="little")
    return reach


@kernel(forceinline=True, **NO_REFCOUNT)
def nearest_legal(legal: Bools, reach: Bools, product: int, supplier: int, remaining: int, wish: int) -> int:
    """The quantity closest to `wish` that leaves no dead end; of two, the smaller."""
    largest = min(remaining, legal.shape[2] - 1)
    wish = min(wish, largest)
    for distance in range(largest + 1):
        for quantity in (wish - distance, wish + distance):
            if not 0 <= quantity <= largest:
                continue
            if legal[product, supplier, quantity] and reach[product, supplier + 1, remaining - quantity]:
                return quantity
    return 0


@kernel(forceinline=True, **NO_REFCOUNT)
def volume_factor(breaks: Floats, factors: Floats, supplier: int, volume: float) -> float:
    """The share of its bill that a supplier charges at a business `volume`, counted at base prices."""
    factor = 1.0
    for tier in range(breaks.shape[1]):
        if volume >= breaks[supplier, tier] * (1 - ROUNDING):
            factor = factors[supplier, tier]
    return factor


@kernel
def joint_failures(market: Market, risk: Floats) -> tuple[Bools, Floats, float]:
    """The failure distribution: `failed[scenario, supplier]`, their weights, and that of independence.

    With the weight that is left, nobody fails.
    """
    if market.scenario_weights.size:
        return market.scenario_failures, market.scenario_weights, 0.0
    count = risk.size if market.correlation > 0 else 0
    failed, weights = np.zeros((count, risk.size), np.bool_), np.zeros(count)
    # Under a common shock, `safest` is the most reliable supplier that fails.
    for safest in range(count):
        below = 0.0
        for supplier in range(risk.size):
            failed[safest, supplier] = risk[supplier] >= risk[safest]
            if risk[supplier] < risk[safest] or (risk[supplier] == risk[safest] and supplier < safest):
                below = max(below, risk[supplier])
        weights[safest] = market.correlation * (risk[safest] - below)
    return failed, weights, 1 - market.correlation


@kernel
def disruption(
    market: Market,
    demand: Ints,
    price: Floats,
    risk: Floats,
    allocation: Ints,
    failures: tuple[Bools, Floats, float],
    super_event: float,
) -> tuple[float, float]:
    """The expected penalty of `allocation[product, supplier]` (eqs. 3.3 and 3.40), and the units lost.

    The transportation problem (3.35) fills demand from the cheapest surviving supplier upwards, so each
    unit that a supplier delivers less than without failures costs the penalty less that supplier's price.
    """
    amounts = demand.max() + 1 if failures[2] > 0 else 1
    scratch = np.empty(failures[1].size), np.empty(risk.size, np.bool_), np.empty(amounts)
    return disruption_in(scratch, market, demand, price, risk, allocation, failures, super_event)


@kernel(forceinline=True, **NO_REFCOUNT)
def disruption_in(
    scratch: tuple[Floats, Bools, Floats],
    market: Market,
    demand: Ints,
    price: Floats,
    risk: Floats,
    allocation: Ints,
    failures: tuple[Bools, Floats, float],
    super_event: float,
) -> tuple[float, float]:
    """`disruption` without allocating: `scratch` has room for each scenario, supplier and amount."""
    failed, weights, independent = failures
    served, done, room = scratch
    cost, lost = 0.0, 0.0
    for product in range(demand.size):
        units, penalty, planned = demand[product], market.penalty_cost[product], 0
        cost += super_event * penalty * units
        lost += super_event * units
        chance = room[: units + 1 if independent > 0 else 1]  # Of each amount delivered so far.
        served[:], done[:], chance[:] = 0.0, False, 0.0
        chance[0] = 1.0
        while True:
            supplier, rate = -1, np.inf
            for other in range(risk.size):
                offer = price[product, other] * market.recovery[product, other]
                if allocation[product, other] > 0 and not done[other] and offer < rate:
                    supplier, rate = other, offer
            if supplier < 0:
                break
            done[supplier] = True
            capacity = market.capacity[product, supplier]
            share = min(capacity, units - planned)
            planned += share
            missing = independent * share
            for scenario in range(weights.size):
                extra = 0.0 if failed[scenario, supplier] else min(capacity, units - served[scenario])
                served[scenario] += extra
                missing += weights[scenario] * (share - extra)
            for amount in range(chance.size - 2, -1, -1):
                moved, added = chance[amount] * (1 - risk[supplier]), min(capacity, units - amount)
                chance[amount] -= moved
                chance[amount + added] += moved
                missing -= independent * moved * added
            cost += (1 - super_event) * max(penalty - rate, 0.0) * missing
            lost += (1 - super_event) * missing
    return cost, lost


@kernel
def expected_costs(market: Market, allocations: Ints) -> Floats:
    """The purchase, management and expected penalty costs of `allocations[k, product, supplier]`."""
    costs = np.zeros((len(allocations), 3))
    failures = joint_failures(market, market.risk)
    for k in range(len(allocations)):
        for supplier in range(market.risk.size):
            volume, bill = 0.0, 0.0
            for product in range(market.demand.size):
                quantity, price = allocations[k, product, supplier], market.price[product, supplier]
                volume += price * quantity
                bill += price * market.paid_units[product, supplier, quantity]
            costs[k, 0] += bill * volume_factor(market.volume_breaks, market.volume_factors, supplier, volume)
            costs[k, 1] += market.management_cost[supplier] if volume > 0 else 0.0
        costs[k, 2] = disruption(
            market, market.demand, market.price, market.risk, allocations[k], failures, market.super_event
        )[0]
    return costs


def total_cost(market: Market, allocation: Ints) -> float:
    """The total expected cost of `allocation[product, supplier]` (TEC, eq. 3.7)."""
    return float(expected_costs(market, np.ascontiguousarray(allocation[None], dtype=np.int64)).sum())
