"""Compiled parts of both Poisson envs: the times of demands, and the units on their way to a site.

Time counts in decision intervals here. A site has columns in an env's `row` of the state: from `net` on
its net stock, its position, and how many units arrive in each coming interval. Its order book is hidden:
at column `book` the number of open orders, then every `stride` columns an arrival time, oldest first.

Units serve demands in order, so a demand's wait is known at once from its unit's arrival time. Arrivals
therefore join the net stock only when the interval ends, which saves sorting them in among the demands.
"""

import math

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT
from inv_envs.models.poisson.rates import CELLS

__all__ = [
    "LEAN",
    "announce",
    "backlog_time",
    "locate",
    "next_gap",
    "next_uniform",
    "order",
    "promise",
    "receive",
    "shift",
    "slot",
]

# These kernels allocate nothing and meet no NaN; reference counts and checks would only slow them.
LEAN = {**NO_REFCOUNT, "error_model": "numpy", "fastmath": {"nnan", "nsz"}}
"""The options of the Poisson kernels."""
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
def slot(book: int, stride: int, rank: float) -> np.uint64:
    """The column of the open order that has `rank` older ones."""
    return np.uint64(book + (int(rank) + 1) * stride)


@kernel(**_PART)
def order(row: Floats, net: int, book: int, stride: int, arrival: float) -> None:
    """Book one more open order, which arrives at `arrival`."""
    row[slot(book, stride, row[np.uint64(book)])] = arrival
    row[np.uint64(book)] += 1
    row[np.uint64(net + 1)] += 1


@kernel(**_PART)
def announce(row: Floats, net: int, arrival: float, end: float) -> None:
    """Show a unit in the pipeline that agents see at `end`."""
    if arrival > end:
        row[np.uint64(net + 1 + math.ceil(arrival - end))] += 1


@kernel(**_PART)
def promise(row: Floats, net: int, book: int, stride: int, now: float) -> float:
    """Give a demand the oldest free unit, on hand or on order. Returns when the demand is served."""
    stock = row[np.uint64(net)]
    row[np.uint64(net)] = stock - 1
    return max(row[slot(book, stride, max(-stock, 0.0))] * (stock <= 0), now)


@kernel(**_PART)
def backlog_time(row: Floats, net: int, book: int, stride: int, end: float) -> float:
    """How long the backorders from earlier intervals wait in the one that runs up to `end`."""
    waited = 0.0
    for rank in range(int(-row[np.uint64(net)])):
        waited += min(row[slot(book, stride, rank)], end) - (end - 1)
    return waited


@kernel(**_PART)
def receive(row: Floats, net: int, book: int, stride: int, end: float) -> float:
    """Add what has arrived by `end` to the net stock. Returns those units' time from arrival to `end`."""
    open_orders, arrived, elapsed = int(row[np.uint64(book)]), 0, 0.0
    while arrived < open_orders and row[slot(book, stride, arrived)] <= end:
        elapsed += end - row[slot(book, stride, arrived)]
        arrived += 1
    rank = arrived if arrived else open_orders
    while rank < open_orders:
        row[slot(book, stride, rank - arrived)] = row[slot(book, stride, rank)]
        rank += 1
    row[np.uint64(net)] += arrived
    row[np.uint64(book)] -= arrived
    return elapsed
