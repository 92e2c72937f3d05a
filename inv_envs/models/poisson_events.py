"""Compiled parts of both Poisson envs: the times of demands, and the units on their way to a site.

Time counts in decision intervals here. A site has columns in an env's `row` of the state: from `net` on
its net stock, its position, and how many units arrive in each coming interval; from `ring` on the place
of its oldest open order, their number, then a ring of `capacity` arrival times.

Units serve demands in order, so a demand's wait is known at once from its unit's arrival time. Arrivals
therefore join the net stock only when the interval ends, which saves sorting them in among the demands.
"""

import math

import numpy as np

from inv_envs.core.compile import kernel
from inv_envs.core.types import Floats
from inv_envs.models.poisson_rates import CELLS

RING_HEADER = 2
# These kernels allocate nothing and meet no NaN; reference counts and checks would only slow them.
LEAN = {"_nrt": False, "error_model": "numpy", "fastmath": {"nnan", "nsz"}}
_PART = {"forceinline": True, **LEAN}


@kernel(**_PART)
def next_gap(seed: float, count: int) -> float:
    """The `count`-th exponential number of the stream that `seed` names."""
    return -math.log(next_uniform(seed, count))


@kernel(**_PART)
def next_uniform(seed: float, count: int) -> float:
    """The `count`-th number in (0, 1) of the stream that `seed` names (SplitMix64)."""
    bits = np.uint64(np.int64(seed * 2.0**53)) + np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel(**_PART)
def locate(mean_so_far: Floats, mean: float) -> tuple[int, float]:
    """The cell, and the fraction of the interval, at which the interval's mean demand reaches `mean`."""
    cell = 0
    for edge in range(1, CELLS):
        cell += mean_so_far[edge] <= mean
    low, high = mean_so_far[np.uint64(cell)], mean_so_far[np.uint64(cell + 1)]
    return cell, (cell + (mean - low) / (high - low)) / CELLS


@kernel(**_PART)
def shift(row: Floats, net: int, buckets: int) -> None:
    """Bring the observed pipeline one interval nearer."""
    later = 0.0
    for back in range(buckets):
        column = np.uint64(net + 1 + buckets - back)
        later, row[column] = row[column], later


@kernel(**_PART)
def slot(row: Floats, ring: int, capacity: int, rank: float) -> np.uint64:
    """The column of the open order that has `rank` older ones."""
    place = int(row[np.uint64(ring)] + rank)
    return np.uint64(ring + RING_HEADER + place - capacity * (place >= capacity))


@kernel(**_PART)
def order(row: Floats, net: int, ring: int, capacity: int, arrival: float) -> None:
    row[slot(row, ring, capacity, row[np.uint64(ring + 1)])] = arrival
    row[np.uint64(ring + 1)] += 1
    row[np.uint64(net + 1)] += 1


@kernel(**_PART)
def announce(row: Floats, net: int, arrival: float, end: float) -> None:
    """Show a unit in the pipeline that agents see at `end`."""
    if arrival > end:
        row[np.uint64(net + 1 + math.ceil(arrival - end))] += 1


@kernel(**_PART)
def promise(row: Floats, net: int, ring: int, capacity: int, now: float) -> float:
    """Give a demand the oldest free unit, on hand or on order. Returns when the demand is served."""
    stock = row[np.uint64(net)]
    row[np.uint64(net)] = stock - 1
    return max(row[slot(row, ring, capacity, max(-stock, 0.0))] * (stock <= 0), now)


@kernel(**_PART)
def backlog_time(row: Floats, net: int, ring: int, capacity: int, end: float) -> float:
    """How long the backorders from earlier intervals wait in the one that runs up to `end`."""
    waited = 0.0
    for rank in range(int(-row[np.uint64(net)])):
        waited += min(row[slot(row, ring, capacity, float(rank))], end) - (end - 1)
    return waited


@kernel(**_PART)
def receive(row: Floats, net: int, ring: int, capacity: int, end: float) -> float:
    """Add what has arrived by `end` to the net stock. Returns those units' time from arrival to `end`."""
    place, left, elapsed = int(row[np.uint64(ring)]), row[np.uint64(ring + 1)], 0.0
    while (left > 0) & (row[np.uint64(ring + RING_HEADER + place)] <= end):
        elapsed += end - row[np.uint64(ring + RING_HEADER + place)]
        place, left = (place + 1) * (place + 1 < capacity), left - 1
    row[np.uint64(net)] += row[np.uint64(ring + 1)] - left
    # An empty ring starts over, which keeps it in the processor's cache.
    row[np.uint64(ring)], row[np.uint64(ring + 1)] = place * (left > 0), left
    return elapsed
