"""Cost tables over order quantities and over selections of suppliers.

A selection is an integer whose bit i says that supplier i is in it.
"""

import numpy as np

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.models.supplier_failure.market import ROUNDING, Market, joint_failures


def members(suppliers: int) -> Bools:
    """Who is in each selection, as `[selection, supplier]`."""
    return (np.arange(1 << suppliers)[:, None] >> np.arange(suppliers) & 1).astype(bool)


def order_bills(market: Market) -> Floats:
    """`[product, supplier, quantity]`: the bill before volume discounts; infinite unless a legal order."""
    quantity = np.arange(market.legal.shape[2])
    possible = market.legal & (quantity > 0) & (quantity <= market.demand[:, None, None])
    return np.where(possible, market.price[..., None] * market.paid_units, np.inf)


def volume_factors(market: Market, volume: Floats) -> Floats:
    """The share of its bill that each supplier charges at `volume[supplier, k]`."""
    tier = (volume[..., None] >= market.volume_breaks[:, None] * (1 - ROUNDING)).sum(axis=2) - 1
    return np.take_along_axis(market.volume_factors, tier, axis=1)


def added_costs(market: Market, product: int, allocation: Ints) -> Floats:
    """`[supplier, quantity]`: what an order adds to the other products' purchase and management cost."""
    others = np.where(np.arange(len(allocation))[:, None] == product, 0, allocation)
    volume = (market.price * others).sum(axis=0)[:, None]
    paid = np.take_along_axis(market.paid_units, others[..., None], axis=2)
    bill = (market.price[..., None] * paid).sum(axis=0)
    price, quantity = market.price[product, :, None], np.arange(market.legal.shape[2])
    after = (bill + price * market.paid_units[product]) * volume_factors(market, volume + price * quantity)
    fee = market.management_cost[:, None] * ((volume == 0) & (quantity > 0))
    return np.where(market.legal[product], after - after[:, :1] + fee, np.inf)


def selection_penalties(market: Market) -> Floats:
    """`[selection, product]`: the expected penalty (eq. 3.6); infinite where capacity is short."""
    member = members(market.risk.size)
    everyone = np.arange(len(member))
    failed, weights, independent = joint_failures(market, market.risk)
    # The cost of the transportation problem (3.35) among each set of survivors.
    supply = np.empty((len(member), market.demand.size))
    for product, (demand, penalty) in enumerate(zip(market.demand, market.penalty_cost, strict=True)):
        rate = market.price[product] * market.recovery[product]
        order = np.argsort(rate)
        served = np.minimum((member[:, order] * market.capacity[product, order]).cumsum(axis=1), demand)
        saving = np.maximum(penalty - rate[order], 0)
        supply[:, product] = penalty * demand - served @ (saving - np.append(saving[1:], 0))
    # Independent failures are averaged out one supplier at a time: N 2^N terms rather than 3^N.
    averaged = supply.copy()
    for supplier, risk in enumerate(market.risk):
        halves = averaged.reshape(-1, 2, 1 << supplier, market.demand.size)
        halves[:, 1] += risk * (halves[:, 0] - halves[:, 1])
    loss = independent * (averaged - supply)
    for gone, weight in zip(failed @ (1 << np.arange(market.risk.size)), weights, strict=True):
        loss += weight * (supply[everyone & ~gone] - supply)
    penalties = market.super_event * market.penalty_cost * market.demand + (1 - market.super_event) * loss
    return np.where(member @ market.capacity.T >= market.demand, penalties, np.inf)


@kernel
def relax(target: Floats, source: Floats, offset: float) -> None:
    """Lower `target` to `source + offset` where that is less. The loop compiles to vector instructions."""
    for k in range(target.size):
        offer = source[k] + offset
        target[k] = offer if offer < target[k] else target[k]


@kernel
def cheapest_split(cost: Floats, demand: int, sources: int) -> Ints:
    """The cheapest orders by `cost[supplier, quantity]` that meet demand from `sources` suppliers or more.

    All zero if there are none.
    """
    suppliers, width = cost.shape
    # best[supplier, wanted, units]: the least cost from this supplier on, with `wanted` sources to go.
    best = np.full((suppliers + 1, sources + 1, demand + 1), np.inf)
    best[suppliers, 0, 0] = 0.0
    for supplier in range(suppliers - 1, -1, -1):
        for wanted in range(sources + 1):
            for quantity in range(min(width, demand + 1)):
                if cost[supplier, quantity] < np.inf:
                    later = best[supplier + 1, max(wanted - (quantity > 0), 0)]
                    relax(best[supplier, wanted, quantity:], later, cost[supplier, quantity])
    orders = np.zeros(suppliers, np.int64)
    for supplier in range(suppliers):
        least = np.inf
        for quantity in range(min(width, demand + 1)):
            rest = best[supplier + 1, max(sources - (quantity > 0), 0), demand - quantity]
            if cost[supplier, quantity] + rest < least:
                least, orders[supplier] = cost[supplier, quantity] + rest, quantity
        if least == np.inf:
            break
        demand -= orders[supplier]
        sources = max(sources - (orders[supplier] > 0), 0)
    return orders


@kernel
def _delivery_costs(cost: Floats, demand: int) -> Floats:
    """`[selection, units]`: the least cost of those units with an order at every selected supplier."""
    table = np.full((1 << len(cost), demand + 1), np.inf)
    table[0, 0] = 0.0
    for supplier in range(len(cost)):
        for others in range(1 << supplier):
            for quantity in range(1, min(cost.shape[1], demand + 1)):
                if cost[supplier, quantity] < np.inf:
                    relax(table[others + (1 << supplier), quantity:], table[others], cost[supplier, quantity])
    return table


@kernel
def selection_bills(cost: Floats, demand: Ints) -> Floats:
    """`[selection, product]`: the least `cost[product, supplier, quantity]` of demand from each selection.

    Each half of the suppliers gets its own table, so that only 2 sqrt(2^N) convolutions are needed.
    """
    products, suppliers, _ = cost.shape
    half = (suppliers + 1) // 2
    bills = np.empty((1 << suppliers, products))
    for product in range(products):
        units = demand[product]
        low, high = _delivery_costs(cost[product, :half], units), _delivery_costs(cost[product, half:], units)
        rest = np.empty((units + 1, len(low)))
        for first in range(len(low)):
            for taken in range(units + 1):
                rest[taken, first] = low[first, units - taken]
        for second in range(len(high)):
            row = np.full(len(low), np.inf)
            for taken in range(units + 1):
                if high[second, taken] < np.inf:
                    relax(row, rest[taken], high[second, taken])
            for first in range(len(low)):
                bills[(second << half) + first, product] = row[first]
    return bills


@kernel
def best_within(values: Floats) -> Floats:
    """Lower `values[selection, product]` to the least over each selection's subsets; return the row sums."""
    count, products = values.shape
    flat, block = values.reshape(values.size), products
    while block < flat.size:
        for first in range(0, flat.size, 2 * block):
            relax(flat[first + block : first + 2 * block], flat[first : first + block], 0.0)
        block *= 2
    totals = np.zeros(count)
    for selection in range(count):
        for product in range(products):
            totals[selection] += values[selection, product]
    return totals


def best_around(values: Floats) -> Floats:
    """The least of `values[selection, product]` over each selection's supersets."""
    best = values[::-1].copy()  # Reversed, subsets become supersets.
    best_within(best)
    return best[::-1]


@kernel
def best_cover(values: Floats, fees: Floats) -> tuple[float, Ints]:
    """A selection per product, for the least sum of `values[selection, product]` and `fees[their union]`."""
    count, products = values.shape
    best = np.full((products + 1, count), np.inf)
    best[0, 0] = 0.0
    came_from = np.zeros((products, count, 2), np.int64)
    for product in range(products):
        for selection in range(count):
            if values[selection, product] == np.inf:
                continue
            for earlier in range(count):
                offer, union = best[product, earlier] + values[selection, product], earlier | selection
                if offer < best[product + 1, union]:
                    best[product + 1, union] = offer
                    came_from[product, union, 0], came_from[product, union, 1] = earlier, selection
    least, union = np.inf, 0
    for pool in range(count):
        if best[products, pool] + fees[pool] < least:
            least, union = best[products, pool] + fees[pool], pool
    chosen = np.zeros(products, np.int64)
    for product in range(products - 1, -1, -1):
        union, chosen[product] = came_from[product, union, 0], came_from[product, union, 1]
    return least, chosen
