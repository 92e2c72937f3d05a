"""The compiled transition of one warehouse and its retailers.

`state[env]` holds the step; each site's net stock, position and pipeline, the warehouse first; each
retailer's queued orders; the coming rates; then, hidden, the order books. The retailers' books
are interleaved, so that the few entries in use lie together in the processor's cache.
First come, first served fixes an order's arrival when it is placed, even if it has to queue.
"""

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import InfoRows
from inv_envs.jit.compile import kernel
from inv_envs.models.poisson.events import (
    LEAN,
    announce,
    backlog_time,
    locate,
    next_gap,
    next_uniform,
    order,
    promise,
    receive,
    shift,
    slot,
)
from inv_envs.models.poisson.rates import CELLS

__all__ = [
    "BACKORDER",
    "BOOK",
    "BUCKETS",
    "HOLDING",
    "INFO",
    "LEAD",
    "LIMIT",
    "NET",
    "QUEUED",
    "STRIDE",
    "WAREHOUSE",
    "demand_shares",
    "transition",
]

NET, BUCKETS, BOOK, STRIDE, LIMIT, QUEUED = range(6)
"""The columns of `layout[site]`."""
LEAD, HOLDING, BACKORDER = range(3)
"""The columns of `terms[site]`, per decision interval."""
WAREHOUSE = 1
"""The column of the warehouse's net stock in the state."""

INFO = InfoRows(
    costs=("warehouse_holding_cost", "holding_cost", "backorder_cost"), facts=("demand", "sales", "clipped")
)
"""The rows of `info`, by name."""


@kernel(forceinline=True, **LEAN)
def _restock(row: Floats, book: int, level: int, arrival: float, end: float) -> None:
    while row[WAREHOUSE + 1] < level:
        order(row, WAREHOUSE, book, 1, arrival)
        announce(row, WAREHOUSE, arrival, end)


@kernel(forceinline=True, **LEAN)
def _reorder(
    row: Floats, layout: Ints, terms: Floats, levels: Ints, site: int, now: float, end: float
) -> None:
    """A retailer orders up to its level, and the warehouse replaces what it promises."""
    book, at = layout[0, BOOK], layout[np.uint64(site)]
    while row[np.uint64(at[NET] + 1)] < levels[np.uint64(site)]:
        row[WAREHOUSE + 1] -= 1
        _restock(row, book, levels[0], now + terms[0, LEAD], end)
        shipped = promise(row, WAREHOUSE, book, 1, now)
        arrival = shipped + terms[np.uint64(site), LEAD]
        order(row, at[NET], at[BOOK], at[STRIDE], arrival)
        if shipped > end:
            row[np.uint64(at[QUEUED])] += 1
        else:
            announce(row, at[NET], arrival, end)


@kernel(forceinline=True, **LEAN)
def _release(row: Floats, at: Ints, lead: float, end: float) -> None:
    """Move a retailer's queued orders that the warehouse ships by `end` into its observed pipeline."""
    queued, open_orders = np.uint64(at[QUEUED]), row[np.uint64(at[BOOK])]
    while row[queued] > 0:
        arrival = row[slot(at[BOOK], at[STRIDE], open_orders - row[queued])]
        if arrival > end + lead:
            break
        row[queued] -= 1
        announce(row, at[NET], arrival, end)


def demand_shares(cells: Floats) -> Floats:
    """From the mean demand `cells[retailer, cell]`: each cell's cumulative shares, then a guide to them.

    Entry k of the guide counts the shares up to k / retailers, so that a search takes constant time.
    """
    retailers, shares = len(cells), np.cumsum(cells.T, axis=1)
    shares /= np.where(shares[:, -1:] > 0, shares[:, -1:], 1)
    counts = np.zeros((len(shares), retailers + 1))
    np.add.at(
        counts, (np.arange(len(shares))[:, None], np.ceil(shares * retailers - 1e-13).astype(np.int64)), 1
    )
    return np.ascontiguousarray(np.hstack([shares, np.cumsum(counts[:, :-1], axis=1)]))


@kernel(forceinline=True, **LEAN)
def _pick(shares: Floats, uniform: float) -> int:
    """The first retailer, counted from 1, whose cumulative share exceeds `uniform`."""
    retailers = shares.size >> 1
    passed = int(shares[np.uint64(retailers + int(uniform * retailers))])
    while shares[np.uint64(passed)] <= uniform:
        passed += 1
    return passed + 1


@kernel(**LEAN)
def transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    mean_so_far: Floats,
    shares: Floats,
    forecast: Floats,
    layout: Ints,
    terms: Floats,
) -> None:
    """One interval. `shares` come from `demand_shares`.

    Over time, a retailer's stock on hand sums to its net stock plus its backorders. The stock that the
    warehouse pays for is its own net stock plus the retailers' open orders.
    """
    buckets, book = layout[0, BUCKETS], layout[0, BOOK]
    rates = layout[1, BOOK] - forecast.shape[1]
    for env in range(state.shape[0]):
        row, levels, seed = state[env], action[env], noise[env, 0]
        step, now, end = int(row[0]), row[0], row[0] + 1
        stored, holding, backorder = row[WAREHOUSE], 0.0, 0.0
        shift(row, WAREHOUSE, buckets)
        _restock(row, book, levels[0], now + terms[0, LEAD], end)
        for site in range(1, len(layout)):
            at, prices = layout[site], terms[site]
            stored += row[np.uint64(at[BOOK])]
            shift(row, at[NET], at[BUCKETS])
            _release(row, at, prices[LEAD], end)
            _reorder(row, layout, terms, levels, site, now, end)
            waited = backlog_time(row, at[NET], at[BOOK], at[STRIDE], end)
            holding += prices[HOLDING] * (row[np.uint64(at[NET])] + waited)
            backorder += prices[BACKORDER] * waited

        demand = sales = clipped = 0
        mean, means = seed, mean_so_far[step]
        while mean < means[CELLS]:
            cell, fraction = locate(means, mean)
            draws, now = 2 * (demand + clipped), step + fraction
            mean += next_gap(seed, draws + 1)
            site = _pick(shares[np.uint64(step * CELLS + cell)], next_uniform(seed, draws + 2))
            at, prices = layout[np.uint64(site)], terms[np.uint64(site)]
            if row[np.uint64(at[NET])] <= -at[LIMIT]:
                clipped += 1
                continue
            row[np.uint64(at[NET] + 1)] -= 1
            _reorder(row, layout, terms, levels, site, now, end)
            served = promise(row, at[NET], at[BOOK], at[STRIDE], now)
            waited = min(served, end) - now
            holding += prices[HOLDING] * (waited - (end - now))
            backorder += prices[BACKORDER] * waited
            demand += 1
            sales += served == now

        stored += receive(row, WAREHOUSE, book, 1, end)
        for site in range(1, len(layout)):
            at = layout[site]
            elapsed = receive(row, at[NET], at[BOOK], at[STRIDE], end)
            stored -= elapsed
            holding += terms[site, HOLDING] * elapsed
        row[0] = end
        for column in range(forecast.shape[1]):
            row[np.uint64(rates + column)] = forecast[np.uint64(step + 1), column]
        info[INFO.warehouse_holding_cost, env] = terms[0, HOLDING] * max(stored, 0.0)
        info[INFO.holding_cost, env] = max(holding, 0.0)
        info[INFO.backorder_cost, env] = backorder
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = sales
        info[INFO.clipped, env] = clipped
