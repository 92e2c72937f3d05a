"""A model's reachable states with their transitions, and the Bellman backup on them."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from inv_envs.agents.core.threads import in_parallel, private_zeros
from inv_envs.agents.tabular.chunk import Chunk
from inv_envs.agents.tabular.state_set import StateSet, rank_of
from inv_envs.agents.tabular.transitions import Transitions
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

_LANES = 8
_EPSILON = float(np.finfo(float).eps)


class Changes(NamedTuple):
    """The smallest and largest Bellman residual of a backup, and the largest absolute value."""

    smallest: float
    largest: float
    magnitude: float


class Pairs(NamedTuple):
    """All state-action pairs, uncompressed and sorted by the state's rank."""

    state: Ints
    action: Ints
    reward: Floats
    successors: sparse.csr_array


@dataclass
class Table:
    """The tabular MDP of the reachable states. Value and action arrays are indexed by state rank.

    Attributes:
        layers: The chunks of each period of a finite horizon. A continuing model has one layer.
    """

    transitions: Transitions
    members: StateSet
    count: int
    layers: list[list[Chunk]]

    @cached_property
    def chunks(self) -> list[Chunk]:
        """All chunks."""
        return [chunk for layer in self.layers for chunk in layer]

    @cached_property
    def bytes(self) -> int:
        """The table's size in memory."""
        return self.members.table.nbytes + sum(chunk.bytes for chunk in self.chunks)

    @cached_property
    def entries(self) -> int:
        """The number of nonzero transition probabilities over all state-action pairs."""
        return sum(int(each.runs["width"] @ each.runs["length"].astype(np.int64)) for each in self.chunks)

    @cached_property
    def _extents(self) -> list[tuple[list[int], int]]:
        """For each layer: how many states come before each chunk and in all, and the work of a backup."""
        return [
            (
                [0, *accumulate(chunk.states.size for chunk in layer)],
                sum(2 * int(chunk.runs["width"].sum(dtype=np.int64)) for chunk in layer),
            )
            for layer in self.layers
        ]

    def blank(self, value: float = 0.0) -> Floats:
        """An array for `backup`: a value for each state, plus padding for its vectorized reads."""
        return np.full(self.count + _LANES, value)

    def ranks(self, states: Floats) -> Ints:
        """The rank of each of `states[row, variable]`; -1 outside the table."""
        return self.members.ranks(self.transitions.states.keys(states))

    def rounding(self, magnitude: float) -> float:
        """The allowance for floating-point error in one backup of values up to `magnitude`."""
        terms, reward_error = self._precision
        return terms * _EPSILON * magnitude + reward_error

    @cached_property
    def _precision(self) -> tuple[float, float]:
        widest = max(int(chunk.runs["width"].max()) for chunk in self.chunks)
        terms = widest + self.transitions.outcomes**0.5 + 4
        return terms, max(chunk.reward_error for chunk in self.chunks)

    def backup(
        self,
        values: Floats,
        updated: Floats,
        actions: Array,
        discount: float,
        step: float = 1.0,
        level: float = 0.0,
        layer: int = 0,
    ) -> Changes:
        """One Bellman backup T of a layer, which fills `updated` and the greedy `actions`.

        `updated = values + step * (T(values) - values) - level`.

        With a `discount` of 0 no successor is read. A NaN among those that are read gives a NaN magnitude.
        """
        assert values.size == self.count + _LANES
        chunks, lookup = self.layers[layer], (self.members.table, self.members.shift)
        given = (*lookup, values, updated, actions, float(discount), float(step), float(level))

        edges, operations = self._extents[layer]

        def work(first: int, last: int) -> list[tuple[float, float, float]]:
            rest: tuple[Any, ...] = (*given, private_zeros(_LANES))
            changes = []
            for number in range(bisect_right(edges, first) - 1, bisect_right(edges, last - 1)):
                states, firsts, runs, offsets, chances, _ = chunks[number]
                begin, end = max(first - edges[number], 0), last - edges[number]
                changes.append(_backup(states[begin:end], firsts[begin:], runs, offsets, chances, *rest))
            return changes

        found = np.array(
            [each for part in in_parallel(work, edges[-1], operations=operations) for each in part]
        )
        return Changes(float(found[:, 0].min()), *found[:, 1:].max(axis=0).tolist())

    def pairs(self) -> Pairs:
        """The table as a sparse matrix `[pair, successor]`, which takes far more memory."""
        parts = []
        for chunk in self.chunks:
            runs = chunk.runs
            run, within = _unroll(runs["length"])
            pair, place = _unroll(widths := runs["width"][run])
            keys = (runs["base"][run] + within)[pair] + chunk.offsets[runs["offsets"][run][pair] + place]
            parts.append(
                (
                    np.repeat(chunk.states, np.diff(chunk.first))[run],
                    runs["action"][run] + within,
                    runs["reward"][run] + within * runs["slope"][run],
                    widths,
                    self.members.ranks(keys),
                    chunk.chances[runs["chances"][run][pair] + place],
                )
            )
        state, action, reward, widths, ranks, chances = map(np.concatenate, zip(*parts, strict=True))
        edges, order = np.append(0, widths.cumsum(dtype=np.int64)), np.argsort(state, kind="stable")
        matrix = sparse.csr_array((chances, ranks, edges), shape=(state.size, self.count))
        return Pairs(state[order], action[order], reward[order], matrix[order])


def _unroll(counts: Array) -> tuple[Ints, Ints]:
    """For groups of `counts[group]` items: each item's group, and its index within the group."""
    counts = counts.astype(np.int64)
    group = np.repeat(np.arange(counts.size), counts)
    return group, np.arange(group.size) - (counts.cumsum() - counts)[group]


@kernel(fastmath={"contract"}, **NO_REFCOUNT)
def _backup(
    states: Ints,
    first: Array,
    runs: Array,
    offsets: Array,
    chances: Floats,
    table: Ints,
    shift: int,
    values: Floats,
    updated: Floats,
    actions: Array,
    discount: float,
    step: float,
    level: float,
    expected: Floats,
) -> tuple[float, float, float]:
    index: Any = np.uint64
    smallest, largest, magnitude, poisoned = np.inf, -np.inf, 0.0, False
    for each in range(states.size):
        best, choice = -np.inf, 0
        for number in range(first[each], first[each + 1]):
            run = runs[number]
            # Unsigned indices skip Numba's negative-index check.
            base, at_offsets, at_chances = run["base"], index(run["offsets"]), index(run["chances"])
            reward, slope = run["reward"], run["slope"]
            action: Any = np.int64(run["action"])
            width = index(run["width"] if discount else 0)
            length: Any = np.int64(run["length"])
            for skip in range(0, length, _LANES):
                a = b = c = d = e = f = g = h = 0.0
                if length == 1:
                    for place in range(width):
                        rank = rank_of(table, shift, base + offsets[at_offsets + index(place)])
                        a += chances[at_chances + index(place)] * values[index(rank)]
                else:  # Always computing eight sums in registers is faster than looping over the run.
                    for place in range(width):
                        at = index(rank_of(table, shift, base + offsets[at_offsets + index(place)]) + skip)
                        p = chances[at_chances + index(place)]
                        a, b = a + p * values[at], b + p * values[at + index(1)]
                        c, d = c + p * values[at + index(2)], d + p * values[at + index(3)]
                        e, f = e + p * values[at + index(4)], f + p * values[at + index(5)]
                        g, h = g + p * values[at + index(6)], h + p * values[at + index(7)]
                expected[0], expected[1], expected[2], expected[3] = a, b, c, d
                expected[4], expected[5], expected[6], expected[7] = e, f, g, h
                for lane in range(min(_LANES, length - skip)):
                    worth = reward + (skip + lane) * slope + discount * expected[index(lane)]
                    poisoned |= worth - worth != 0  # The comparisons below would ignore a NaN.
                    choice = action + skip + lane if worth > best else choice
                    best = worth if worth > best else best
        state = states[each]
        change = best - values[state]
        updated[state] = (best if step == 1 else values[state] + step * change) - level
        actions[state] = choice
        smallest, largest = min(smallest, change), max(largest, change)
        magnitude = max(magnitude, abs(best), abs(values[state]))
    return smallest, largest, np.nan if poisoned else magnitude
