"""Compiled parts of both Poisson envs: the times of demands, and the units on their way to a site.

Time counts in decision intervals here. A site's units in transit are a ring in an env's `row` of the
state: at column `ring` the place of the oldest, then their number, then `capacity` arrival times.
From column `due` on, agents see how many arrive in each coming interval.
"""

import math

import numpy as np

from inv_envs.core.compile import kernel
from inv_envs.core.types import Floats
from inv_envs.models.poisson_rates import CELLS

RING_HEADER = 2
# These kernels allocate nothing, and counting references to arrays would double their time.
LEAN = {"_nrt": False, "error_model": "numpy"}
_PART = {"forceinline": True, **LEAN}


@kernel(**_PART)
def next_gap(seed: float, count: int) -> float:
    """The `count`-th exponential number of the stream that the uniform `seed` names."""
    return -math.log(next_uniform(seed, count))


@kernel(**_PART)
def next_uniform(seed: float, count: int) -> float:
    """The `count`-th number in (0, 1) of the stream that the uniform `seed` names (SplitMix64)."""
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
def shift(row: Floats, due: int, buckets: int) -> None:
    """Bring the observed pipeline one interval nearer."""
    later = 0.0
    for back in range(buckets):
        column = np.uint64(due + buckets - 1 - back)
        later, row[column] = row[column], later


@kernel(**_PART)
def push(row: Floats, ring: int, capacity: int, value: float) -> None:
    """Add a value at the end of a ring."""
    place = int(row[np.uint64(ring)] + row[np.uint64(ring + 1)])
    row[np.uint64(ring + RING_HEADER + (place - capacity if place >= capacity else place))] = value
    row[np.uint64(ring + 1)] += 1


@kernel(**_PART)
def oldest(row: Floats, ring: int) -> float:
    """The first value of a ring, or infinity if it is empty."""
    value = row[np.uint64(ring + RING_HEADER + int(row[np.uint64(ring)]))]
    return value if row[np.uint64(ring + 1)] > 0 else math.inf


@kernel(**_PART)
def pop(row: Floats, ring: int, capacity: int) -> None:
    """Drop the first value of a ring. An empty ring starts over, which keeps it in the processor's cache."""
    place, left = row[np.uint64(ring)] + 1, row[np.uint64(ring + 1)] - 1
    row[np.uint64(ring)] = place * ((place < capacity) & (left > 0))
    row[np.uint64(ring + 1)] = left


@kernel(**_PART)
def dispatch(row: Floats, due: int, ring: int, capacity: int, arrival: float, end: float) -> None:
    """Send off a unit during the interval that runs up to `end`."""
    push(row, ring, capacity, arrival)
    if arrival > end:
        row[np.uint64(due + math.ceil(arrival - end) - 1)] += 1


@kernel(**_PART)
def receive(row: Floats, net: int, ring: int, capacity: int, now: float, end: float) -> tuple[float, float]:
    """Add what has arrived by `now` to the net stock in column `net`.

    Returns the time that these units spend on hand, and the waiting that they save, up to `end`.
    """
    held = saved = 0.0
    arrival = oldest(row, ring)
    while arrival <= now:
        spare = row[np.uint64(net)] >= 0
        held += (end - arrival) * spare
        saved += (end - arrival) * (not spare)
        row[np.uint64(net)] += 1
        pop(row, ring, capacity)
        arrival = oldest(row, ring)
    return held, saved
