"""The compiled transition of one warehouse and its retailers.

`state[env]` holds the step; each site's net stock, position and pipeline, the warehouse first; each
retailer's queued orders; the coming rates; then, hidden, the queue and each site's ring of arrivals.
"""

import numpy as np

from inv_envs.core.compile import kernel
from inv_envs.core.types import Floats, Ints
from inv_envs.models.poisson_events import (
    LEAN,
    dispatch,
    locate,
    next_gap,
    next_uniform,
    oldest,
    pop,
    push,
    receive,
    shift,
)
from inv_envs.models.poisson_rates import CELLS

NET, BUCKETS, RING, CAPACITY, LIMIT, QUEUED = range(6)
"""The columns of `layout[site]`. The warehouse's QUEUED is the ring of the retailers that wait."""
LEAD, HOLDING, BACKORDER = range(3)
"""The columns of `terms[site]`, per decision interval."""


@kernel(forceinline=True, **LEAN)
def _send(row: Floats, layout: Ints, terms: Floats, site: int, now: float, end: float) -> None:
    at = layout[np.uint64(site)]
    dispatch(row, at[NET] + 2, at[RING], at[CAPACITY], now + terms[np.uint64(site), LEAD], end)


@kernel(forceinline=True, **LEAN)
def _order(row: Floats, layout: Ints, terms: Floats, site: int, now: float, end: float) -> None:
    """A retailer orders one unit, which leaves the warehouse now or joins the queue."""
    row[np.uint64(layout[np.uint64(site), NET] + 1)] += 1
    if row[1] > 0:
        _send(row, layout, terms, site, now, end)
    else:
        push(row, layout[0, QUEUED], layout[0, CAPACITY], site)
        row[np.uint64(layout[np.uint64(site), QUEUED])] += 1
    row[1] -= 1
    row[2] -= 1


@kernel(forceinline=True, **LEAN)
def _unload(row: Floats, layout: Ints, terms: Floats, now: float, end: float) -> float:
    """The warehouse takes in what has arrived by `now`. Returns those units' time up to `end`."""
    ring, queue, capacity = layout[0, RING], layout[0, QUEUED], layout[0, CAPACITY]
    stored, arrival = 0.0, oldest(row, ring)
    while arrival <= now:
        stored += end - arrival
        if row[1] < 0:
            site = int(oldest(row, queue))
            pop(row, queue, capacity)
            row[np.uint64(layout[np.uint64(site), QUEUED])] -= 1
            _send(row, layout, terms, site, arrival, end)
        row[1] += 1
        pop(row, ring, capacity)
        arrival = oldest(row, ring)
    return stored


@kernel(forceinline=True, **LEAN)
def _pick(shares: Floats, uniform: float) -> int:
    """The first retailer, counted from 1, whose cumulative share exceeds `uniform`."""
    low, size = 0, shares.size
    while size > 1:
        half = size >> 1
        low += half * (shares[np.uint64(low + half - 1)] <= uniform)
        size -= half
    return low + 1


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
    """One interval. `shares[cell, retailer]` are the cumulative shares of demand.

    An event changes a cost for the rest of the interval. A retailer catches up on its arrivals only at
    its own demands and at the end, so the work is in proportion to the retailers plus the events.
    """
    sites = len(layout)
    rates = layout[0, QUEUED] - forecast.shape[1]
    for env in range(state.shape[0]):
        row, levels, seed = state[env], action[env], noise[env, 0]
        step, now, end = int(row[0]), row[0], row[0] + 1
        if step == len(mean_so_far):  # An episode that was reset to a later step idles at the horizon.
            info[:, env] = 0.0
            continue
        stored, holding, backorder = max(row[1], 0.0), 0.0, 0.0
        shift(row, 3, layout[0, BUCKETS])
        for site in range(1, sites):
            net = layout[site, NET]
            stored += row[np.uint64(layout[site, RING] + 1)]
            holding += terms[site, HOLDING] * max(row[np.uint64(net)], 0.0)
            backorder += terms[site, BACKORDER] * max(-row[np.uint64(net)], 0.0)
            shift(row, net + 2, layout[site, BUCKETS])
            while row[np.uint64(net + 1)] < levels[site]:
                _order(row, layout, terms, site, now, end)

        demand = sales = clipped = draws = 0
        mean, means = 0.0, mean_so_far[step]
        while True:
            while row[2] < levels[0]:
                row[2] += 1
                _send(row, layout, terms, 0, now, end)
            draws += 2
            mean += next_gap(seed, draws)
            over = mean >= means[CELLS]
            now, first, last = end, 1, sites
            if not over:
                cell, fraction = locate(means, mean)
                first = _pick(shares[np.uint64(step * CELLS + cell)], next_uniform(seed, draws + 1))
                now, last = step + fraction, first + 1
            stored += _unload(row, layout, terms, now, end)
            for site in range(first, last):
                at, prices = layout[np.uint64(site)], terms[np.uint64(site)]
                arrived, saved = receive(row, at[NET], at[RING], at[CAPACITY], now, end)
                stored -= arrived + saved
                holding += prices[HOLDING] * arrived
                backorder -= prices[BACKORDER] * saved
            if over:
                break

            at, prices = layout[np.uint64(first)], terms[np.uint64(first)]
            stock, position = np.uint64(at[NET]), np.uint64(at[NET] + 1)
            if row[stock] <= -at[LIMIT]:
                clipped += 1
                continue
            in_stock = row[stock] > 0
            holding -= prices[HOLDING] * (end - now) * in_stock
            backorder += prices[BACKORDER] * (end - now) * (not in_stock)
            demand += 1
            sales += in_stock | ((prices[LEAD] == 0) & ((row[1] > 0) | (terms[0, LEAD] == 0)))
            row[stock] -= 1
            row[position] -= 1
            if row[position] < levels[np.uint64(first)]:
                _order(row, layout, terms, first, now, end)

        row[0] = end
        for column in range(forecast.shape[1]):
            row[np.uint64(rates + column)] = forecast[np.uint64(step + 1), column]
        info[0, env] = terms[0, HOLDING] * max(stored, 0.0)
        info[1, env] = max(holding, 0.0)
        info[2, env] = max(backorder, 0.0)
        info[3, env] = demand
        info[4, env] = sales
        info[5, env] = clipped
