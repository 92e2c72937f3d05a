"""Buying rules that choose suppliers by price, and meet the risk of failure by their number alone."""

from functools import partial

import numpy as np

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.supplier_failure.plans import AllocationPolicy
from inv_envs.agents.supplier_failure.search import Search
from inv_envs.agents.supplier_failure.tables import added_costs, cheapest_split
from inv_envs.arrays import Ints
from inv_envs.errors import TooLargeError
from inv_envs.models.supplier_failure.market import Market, expected_costs, total_cost
from inv_envs.models.supplier_failure.model import SupplierFailure

SEARCHED_SUPPLIERS = 12
SEARCH_GIGABYTES = 1.0
SEARCH_SECONDS = 60.0
"""Within these limits `cheapest` is exact for several products too."""
MOST_SOURCES = 6
"""`tuned-sourcing` tries up to this many suppliers per product."""


def cheapest(model: SupplierFailure) -> AllocationPolicy:
    """The least purchase and management cost, whatever the risk."""
    return AllocationPolicy(model, _cheapest)


def dual_source(model: SupplierFailure) -> AllocationPolicy:
    """The cheapest way found to give each product two suppliers or more; ties go to the more reliable."""
    return AllocationPolicy(model, partial(_descend, sources=2))


def tuned_sourcing(model: SupplierFailure) -> AllocationPolicy:
    """`dual-source` with the least number of suppliers per product that has the lowest expected cost."""
    return AllocationPolicy(model, _best_sourcing)


def _best_sourcing(market: Market) -> Ints:
    plans = (_descend(market, sources) for sources in range(1, min(market.risk.size, MOST_SOURCES) + 1))
    return min(plans, key=partial(total_cost, market))


def _cheapest(market: Market) -> Ints:
    allocation = _descend(market, sources=1)
    if market.demand.size == 1 or market.risk.size > SEARCHED_SUPPLIERS:
        return allocation
    riskless = market._replace(penalty_cost=np.zeros(market.demand.size))
    resources = Resources(SEARCH_GIGABYTES, progress=False)
    try:
        found = Search(riskless, time_limit=SEARCH_SECONDS, resources=resources).run()
    except TooLargeError:
        return allocation
    return found.allocation if found.cost < total_cost(riskless, allocation) else allocation


def _descend(market: Market, sources: int) -> Ints:
    """Buy each product in turn as cheaply as the others' orders allow, until nothing is gained.

    This is exact for one product. A product that cannot have `sources` suppliers gets fewer.
    """
    allocation, cost = np.zeros_like(market.capacity), np.inf
    worth = market.demand * market.price.mean(axis=1)
    tie_break = 1e-9 * worth.min() * market.risk[:, None] * (np.arange(market.legal.shape[2]) > 0)
    while True:
        for product in np.argsort(-worth, kind="stable"):
            costs = added_costs(market, product, allocation) + tie_break
            for wanted in (sources, 0):
                allocation[product] = cheapest_split(costs, market.demand[product], wanted)
                if allocation[product].any():
                    break
        before, cost = cost, expected_costs(market, allocation[None])[0, :2].sum()
        if market.demand.size == 1 or cost >= before * (1 - 1e-9):
            return allocation
