"""Where the ADP keeps its costs-to-go: the pyramid of aggregated states (Voelkel et al., section 4.2.2).

A state's value is the root's, interpolated at its expected position and yield risk, plus the entry of
the coarsest level at which its aggregated state is enabled (eq. 10). Only visited states have entries;
any other takes the entry of the level above it.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from inv_envs.agents.random_yield.adp.tables import RISK_CELLS, Tables
from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

LEVELS = 16
"""An entry's name is its state's key times this, plus its aggregation level."""
EMPTY = -1
STEP_DELAY = 10.0
"""An aggregated value moves by STEP_DELAY / (STEP_DELAY + earlier visits) of its error (alpha)."""

# Reference counts on the tuples' arrays add a third to the CPU time of learning (200,000 backups at lead
# time 3, dynamic tracking). A kernel without them cannot allocate.
lean = kernel(**NO_REFCOUNT, error_model="numpy")


class Hierarchy(NamedTuple):
    """The root, and a hash table of entries. Its last slot stays 0, for states without any entry."""

    root: Floats  # [untracked risk, tracked risk, position]
    ahead: Floats  # The root's expectation over one period's demand.
    weights: Floats  # How often each point of the root was updated.
    names: Ints
    values: Floats
    visits: Array
    split: Bools  # The entry is disabled: its states use the next finer level.
    room: Ints  # How many more entries fit, as one number.
    top: int  # The coarsest level.

    @classmethod
    def start(cls, bound: Floats, demand: Floats, entries: int, top: int) -> "Hierarchy":
        slots, shape = 1 << (3 * entries // 2).bit_length(), (RISK_CELLS, RISK_CELLS, 1)
        root = np.tile(bound, shape)
        return cls(
            root=root,
            ahead=np.tile(np.convolve(bound, demand)[: bound.size], shape),
            weights=np.zeros_like(root),
            names=np.full(slots, EMPTY),
            values=np.zeros(slots + 1),
            visits=np.zeros(slots, dtype=np.int32),
            split=np.zeros(slots, dtype=bool),
            room=np.array([entries]),
            top=top,
        )

    def copy(self) -> "Hierarchy":
        return Hierarchy(*(part.copy() for part in self[:-1]), self.top)  # type: ignore[call-arg, arg-type]

    def entries_at(self, level: int) -> Ints:
        return np.flatnonzero((self.names != EMPTY) & (self.names % LEVELS == level))

    def split_level(self, level: int, weight: float) -> None:
        """Disable a level's states, but for the rarest, which hold at most `weight` of its visits (4.2.4)."""
        slots = self.entries_at(level)
        frequencies, states = np.unique(self.visits[slots], return_counts=True)
        mass = np.cumsum(frequencies * states)
        threshold = frequencies[mass <= weight * mass.max(initial=0)].max(initial=0)
        self.split[slots] = self.visits[slots] > threshold


@lean
def scatter(key: int) -> int:
    """A well-mixed, non-negative hash."""
    mixed = uint64(key) * uint64(0x9E3779B97F4A7C15)
    return np.int64((mixed ^ (mixed >> uint64(32))) * uint64(0xD6E8FEB86659FD93) >> uint64(32))  # type: ignore[return-value]


@lean
def _grid_point(
    grid: Floats, position: float, untracked_risk: float, tracked_risk: float
) -> tuple[float, float, float]:
    last = RISK_CELLS - 1.000001
    return (
        min(np.sqrt(untracked_risk), last),
        min(np.sqrt(tracked_risk), last),
        min(position, grid.shape[2] - 1.000001),
    )


@lean
def interpolate(grid: Floats, position: float, untracked_risk: float, tracked_risk: float) -> float:
    """The root, or its expectation, at an offset position and the risks of untracked and tracked orders."""
    x, y, z = _grid_point(grid, position, untracked_risk, tracked_risk)
    i, j, k = int(x), int(y), int(z)
    total = 0.0
    for a in range(2):
        for b in range(2):
            low, high = grid[i + a, j + b, k], grid[i + a, j + b, k + 1]
            total += abs(1 - a - x + i) * abs(1 - b - y + j) * (low + (z - k) * (high - low))
    return total


@lean
def move_root(
    store: Hierarchy,
    demand: Floats,
    position: float,
    untracked_risk: float,
    tracked_risk: float,
    error: float,
) -> None:
    """Spread a state's error over the grid points around it."""
    x, y, z = _grid_point(store.root, position, untracked_risk, tracked_risk)
    for corner in range(8):
        i, j, k = int(x) + (corner & 1), int(y) + (corner >> 1 & 1), int(z) + (corner >> 2)
        share = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
        move = error * share * STEP_DELAY / (STEP_DELAY + store.weights[i, j, k])
        store.weights[i, j, k] += share
        store.root[i, j, k] += move
        for taken in range(min(demand.size, store.root.shape[2] - k)):
            store.ahead[i, j, k + taken] += demand[taken] * move


@lean
def best_zeta(tables: Tables, level: int, stock: int, oldest: int, codes: Ints) -> int:
    """The one arriving order whose cost over `level + 1` periods is closest to that of a source (eq. 7).

    The source is of level f = max(level - 2, 0). It has `oldest` arriving now, then f empty orders, then
    those of `codes[age]`.
    """
    lead_time, costs, arrival = codes.size - 1, tables.stock_costs, tables.arrival
    second, third = codes[lead_time - level + 1] if level > 1 else 0, codes[lead_time - level]
    source = 0.0
    for first_units in range(tables.sizes[oldest] + 1):
        first, at = arrival[lead_time, oldest, first_units], stock + tables.offset + first_units
        if first == 0:
            continue
        weight = first
        for period in range(level - 1):
            source += weight * costs[period, at]
            weight *= tables.discount
        for second_units in range(tables.sizes[second] + 1):
            both = weight * arrival[lead_time - level + 1, second, second_units]
            if both == 0:
                continue
            source += both * costs[level - 1, at + second_units]
            for third_units in range(tables.sizes[third] + 1):
                chance = both * arrival[lead_time - level, third, third_units]
                source += tables.discount * chance * costs[level, at + second_units + third_units]
    best, least = 0, np.inf
    for zeta in range(tables.target_costs.shape[2]):
        distance = abs(source - tables.target_costs[level, stock + tables.limit, zeta])
        if distance < least - 1e-9 * source:
            best, least = zeta, distance
    return best


@lean
def locate(tables: Tables, store: Hierarchy, key: int, visit: bool, codes: Ints, zetas: Ints) -> int:
    """The slot that holds the state of a `key` (r; eq. 10). A `visit` creates it if there is room.

    `codes` and `zetas` are scratch space.
    """
    lead_time, base = codes.size - 1, tables.sizes.size
    stock_bits, rest = key & ((1 << tables.level_bits) - 1), key >> tables.level_bits
    for age in range(1, lead_time + 1):
        rest, codes[age] = divmod(rest, base)
    zetas[0] = codes[lead_time]
    for level in range(1, store.top + 1):
        zetas[level] = best_zeta(tables, level, stock_bits - tables.limit, zetas[max(level - 2, 0)], codes)
    found, mask = store.names.size, store.names.size - 1
    for level in range(store.top, -1, -1):
        name = zetas[level]
        for age in range(lead_time - 1, 0, -1):
            # A merged order leaves only its tracking flag.
            name = name * base + (
                codes[age] if age < lead_time - level else int(codes[age] > tables.untracked)
            )
        name = ((name << tables.level_bits) + stock_bits) * LEVELS + level
        slot = scatter(name) & mask
        while store.names[slot] != name and store.names[slot] != EMPTY:
            slot = (slot + 1) & mask
        if store.names[slot] == EMPTY:
            if not visit or store.room[0] == 0:
                break
            store.room[0] -= 1
            store.names[slot], store.values[slot] = name, store.values[found]
        found = slot
        if not store.split[slot]:
            break
    return found
