"""Orders that look one or two periods past their arrival (Zipkin's myopic-1 and myopic-2).

Both follow the distribution of the stock through the lead time. It is kept as `chance`, the chances of
`lowest`, `lowest + 1`, ..., without its negligible tails. So the work grows with the spread of the stock
and of the demand, and not with their size.
"""

import numpy as np

from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.arrays import Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.models.lost_sales.model import LostSales

NEGLIGIBLE = 1e-17
"""A chance that is dropped. All of them together stay far below `_TIE`."""
_TIE = 1e-12

Demand = tuple[Floats, Floats, int]
"""The chance of each demand and of at most it, and the smallest one that is not negligible."""


def myopic(model: LostSales) -> Policy:
    """The order that is best for the period in which it arrives, given all that happens before."""
    system = (_demand(model), model.lead_time, model.critical_ratio, model.order_limit)
    return Rule(lambda observation: _myopic_orders(observation.astype(np.int64), *system))


def myopic_2(model: LostSales) -> Policy:
    """The order that is best for its arrival period and the next, if the next order is the best for that."""
    if model.lead_time == 0:  # Leftovers never exceed the newsvendor level, so they cost nothing later.
        return myopic(model)
    system = (_demand(model), model.lead_time, model.critical_ratio, model.order_limit)
    # Up to a constant and a factor, a period's cost rises by P(demand <= stock) - ratio with each unit.
    cost = np.append(0, np.cumsum(model.demand.cdf - model.critical_ratio))
    return Rule(lambda observation: _myopic_2_orders(observation.astype(np.int64), *system, cost))


def _demand(model: LostSales) -> Demand:
    return model.demand.pmf, model.demand.cdf, int(np.argmax(model.demand.pmf > NEGLIGIBLE))


@kernel(fastmath={"reassoc", "contract"})
def _sell(chance: Floats, lowest: int, demand: Demand) -> tuple[Floats, int]:
    """The distribution of what one period's demand leaves of that stock."""
    pmf, cdf, least = demand
    highest = lowest + chance.size - 1
    bottom = max(lowest - pmf.size + 1, 0)
    left = np.empty(max(highest - least, bottom) - bottom + 1)
    for level in range(max(bottom, 1), bottom + left.size):
        sold = max(least, lowest - level)
        at, total = np.uint64(level + sold - lowest), 0.0
        for i in range(np.uint64(max(min(pmf.size - 1, highest - level) - sold + 1, 0))):
            total += chance[at + i] * pmf[np.uint64(sold) + i]
        left[level - bottom] = total
    if bottom == 0:
        left[0] = 0.0
        for stock in range(lowest, min(highest + 1, pmf.size)):
            left[0] += chance[stock - lowest] * (1 - cdf[stock] + pmf[stock])
    begin, end = 0, left.size
    while left[begin] < NEGLIGIBLE:
        begin += 1
    while left[end - 1] < NEGLIGIBLE:
        end -= 1
    return left[begin:end], bottom + begin


@kernel
def _leftover(stock: int, due: Ints, demand: Demand) -> tuple[Floats, int]:
    """What remains of `stock` after one more period for each arrival in `due`."""
    chance, lowest = np.ones(1), stock
    for arriving in due:
        chance, lowest = _sell(chance, lowest + arriving, demand)
    return chance, lowest


@kernel
def _newsvendor_order(chance: Floats, lowest: int, cdf: Floats, ratio: float, largest: int) -> int:
    """The least order that, with that stock, meets a period's demand with the chance `ratio`."""
    low, high = 0, largest
    while low < high:
        order, covered = (low + high) // 2, 0.0
        for i in range(chance.size):
            covered += chance[i] * cdf[min(lowest + i + order, cdf.size - 1)]
        low, high = (low, order) if covered >= ratio - _TIE else (order + 1, high)
    return low


@kernel
def _myopic_orders(state: Ints, demand: Demand, lead_time: int, ratio: float, largest: int) -> Ints:
    orders = np.empty(len(state), dtype=np.int64)
    for env in range(len(state)):
        chance, lowest = _leftover(0 if lead_time else state[env, 0], state[env, :lead_time], demand)
        orders[env] = _newsvendor_order(chance, lowest, demand[1], ratio, largest)
    return orders


@kernel
def _expected_cost(chance: Floats, lowest: int, cost: Floats, ratio: float) -> float:
    total = 0.0
    for i in range(chance.size):
        beyond = max(lowest + i - cost.size + 1, 0)
        total += chance[i] * (cost[lowest + i - beyond] + beyond * (1 - ratio))
    return total


@kernel
def _myopic_2_orders(
    state: Ints, demand: Demand, lead_time: int, ratio: float, largest: int, cost: Floats
) -> Ints:
    """The cost of two periods is convex in the order, and least at or below the myopic one."""
    orders = _myopic_orders(state, demand, lead_time, ratio, largest)
    for env in range(len(state)):
        # The next order is placed once this period's demand is known, so each leftover has its own.
        weights, first = _leftover(0, state[env, :1], demand)
        branches = [_leftover(first + i, state[env, 1:], demand) for i in range(weights.size)]
        least = np.inf
        for order in range(orders[env], -1, -1):
            total = 0.0
            for i, (chance, lowest) in enumerate(branches):
                later, bottom = _sell(chance, lowest + order, demand)
                bottom += _newsvendor_order(later, bottom, demand[1], ratio, largest)
                both = _expected_cost(chance, lowest + order, cost, ratio)
                total += weights[i] * (both + _expected_cost(later, bottom, cost, ratio))
            if total > least + _TIE:
                break
            least, orders[env] = total, order
    return orders
