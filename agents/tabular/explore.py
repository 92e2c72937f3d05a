"""Finding the states that a model can reach, breadth first, within the memory limit."""

import copy
import math
import threading
from collections.abc import Callable
from itertools import chain

import numpy as np

from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.core.threads import in_parallel, thread_count
from inv_envs.agents.tabular.chunk import LONGEST_RUN, RUN, Chunk, build, join
from inv_envs.agents.tabular.numbering import MAX_KEYS, Numbering
from inv_envs.agents.tabular.state_set import BITS, PAGE, StateSet, slot_of
from inv_envs.agents.tabular.table import Table
from inv_envs.agents.tabular.transitions import OutsideWindowError, TooManyPairsError, Transitions
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

ITERATION_BYTES = 20
"""The bytes per state that value iteration needs: two values and an action."""
LEAST_STATE_BYTES = ITERATION_BYTES + 12 + RUN.itemsize
"""The bytes per state in the best case, when all of a state's actions form one run."""
MAX_TRANSITIONS = 1e11
"""The default limit on states x actions x outcomes: about half an hour on one core."""
TOO_WIDE = Size(math.inf, "the ranges of the state variables multiply to more than 2**62")

_CHUNK_ROWS = 2**23
_CHUNK_STATES = 2**14
_ROW_OPERATIONS = 0.5
"""What a row counts for in `in_parallel`: little, since each piece of work becomes a chunk of its own."""
_SMALL_RUNS = 2**13
"""Chunks with fewer runs than this are joined, since each costs a call in every sweep."""

Choose = Callable[[Transitions, Floats], tuple[Ints, Ints]]
"""Gives the state-action pairs to include for some states, as `Transitions.pairs` does."""


def explore(
    transitions: Transitions,
    starts: Floats,
    resources: Resources,
    choose: Choose = Transitions.pairs,
    max_transitions: float = MAX_TRANSITIONS,
    expected: float = 0,
) -> Table:
    """The table of all states reachable from `starts[row, variable]`. `expected` estimates their number.

    Raises:
        TooLargeError: As soon as the states found so far would exceed the memory or transition limit.
    """
    while True:
        if transitions.states.count > MAX_KEYS:
            resources.require(TOO_WIDE)
        try:
            return _Search(transitions, resources, choose, max_transitions, expected).run(starts)
        except OutsideWindowError as outside:
            model = transitions.model
            wider = transitions.states.around(outside.points, Numbering.of_states(model.dynamics))
            transitions = Transitions(model, wider, transitions.actions)


class _Search:
    """Threads build chunks side by side, and take turns to mark the successors and to keep the accounts."""

    def __init__(
        self,
        transitions: Transitions,
        resources: Resources,
        choose: Choose,
        most_rows: float,
        expected: float,
    ) -> None:
        self.transitions, self.resources, self.choose = transitions, resources, choose
        self.most_rows, self.expected = most_rows, expected
        self.members, self.outcomes = StateSet(transitions.states.count), transitions.outcomes
        self.found = self.done = self.pairs = self.stored = self.own_bytes = 0
        self.threads = thread_count()
        # Peak bytes per pair while a chunk is built. All threads together get a tenth of the memory limit.
        self.pair_bytes = 32 * self.outcomes + 2 * RUN.itemsize + 16 + 24 * transitions.actions.sizes.size
        affordable = resources.memory_gb * 1e8 / (self.threads * self.pair_bytes)
        self.chunk_pairs = max(int(min(_CHUNK_ROWS / self.outcomes, 2**19, affordable)), 1)
        self.bounded, self.turn = copy.copy(transitions), threading.Lock()
        self.bounded.most_pairs = max(resources.memory_gb * 1e9 / (self.threads * self.pair_bytes), 1)
        self.fresh = np.empty(
            max(2**14, min(self.outcomes * LONGEST_RUN, transitions.states.count)), np.int64
        )

    def run(self, starts: Floats) -> Table:
        frontier = np.unique(self.transitions.states.keys(starts))
        if frontier[0] < 0:
            raise OutsideWindowError(starts)
        self.members.add(frontier)
        self.found, horizon = frontier.size, self.transitions.model.dynamics.horizon
        layers: list[list[Chunk]] = []
        while frontier.size:
            # What follows the last period has no value.
            chunks, reached = self._expand(frontier, mark=len(layers) + 1 != horizon)
            layers.append(chunks)
            frontier = np.concatenate([frontier[:0], *reached])
            frontier.sort()
        if horizon is None:
            layers = [_join_small(layers)]
        total = self.members.close()
        chunks = list(chain(*layers))

        def rank(first: int, last: int) -> None:
            for chunk in chunks[first:last]:
                chunk.states[:] = self.members.ranks(chunk.states)

        in_parallel(rank, len(chunks), operations=5 * total)
        return Table(self.transitions, self.members, total, layers)

    def _expand(self, frontier: Ints, mark: bool) -> tuple[list[Chunk], list[Ints]]:
        """The chunks of the states of `frontier`, in order, and the new states that they reach."""
        actions, reached, failed = self.transitions.actions, list[Ints](), threading.Event()
        most_states = min(_CHUNK_STATES, 8 * self.chunk_pairs / actions.sizes.sum())

        def pairs_each() -> float:
            return self.pairs / self.done if self.done else actions.count

        def work(first: int, last: int) -> list[Chunk]:
            chunks: list[Chunk] = []
            while first < last and not failed.is_set():
                size = min(self.chunk_pairs / pairs_each(), most_states)
                keys = frontier[first : min(first + math.ceil(size), last)]
                for chunk, pairs in self._build(keys):
                    with self.turn:
                        self._count(chunk, pairs)
                        reached.extend(self._mark(chunk) if mark else ())
                        self._require(extra=8 * frontier.size)
                        self.resources.report(
                            f"Expanded {count(self.done)} of {count(self.found)} states found"
                        )
                    chunks.append(chunk)
                first += keys.size
            return chunks

        def work_or_stop_all(first: int, last: int) -> list[Chunk]:
            try:
                return work(first, last)
            except BaseException:  # A piece can take minutes, which a refusal or Ctrl-C should not wait for.
                failed.set()
                raise

        operations = frontier.size * pairs_each() * self.outcomes * _ROW_OPERATIONS
        return list(chain(*in_parallel(work_or_stop_all, frontier.size, operations=operations))), reached

    def _count(self, chunk: Chunk, pairs: int) -> None:
        self.pairs += pairs
        self.done += chunk.states.size
        self.stored += chunk.bytes
        self.own_bytes += chunk.bytes - chunk.offsets.nbytes - chunk.chances.nbytes

    def _build(self, keys: Ints) -> list[tuple[Chunk, int]]:
        """The chunks of some states, each with its number of pairs."""
        states = self.transitions.states.points(keys)
        if (noise := self.transitions.model.dynamics.declared_noise).selectors:
            order = np.argsort(noise.regimes(states), kind="stable")
            keys, states = keys[order], states[order]
        try:
            owners, actions = self.choose(self.bounded, states)
            pairs = owners.size
        except TooManyPairsError as excess:
            pairs = excess.pairs
        if pairs > min(2 * self.chunk_pairs, self.bounded.most_pairs):
            if keys.size > 1:
                return self._build(keys[: keys.size // 2]) + self._build(keys[keys.size // 2 :])
            work = f"{count(pairs)} actions with {count(self.outcomes)} outcomes each"
            self.resources.require(Size(self.stored + self.threads * pairs * self.pair_bytes, work))
        return [(build(self.transitions, keys, states, owners, actions), owners.size)]

    def _mark(self, chunk: Chunk) -> list[Ints]:
        """Add a chunk's successors to the members, and return those that are new."""
        members, reached, run = self.members, [], 0
        while run < chunk.runs.size:
            pages = 2 * int(chunk.runs["width"][run]) + 1024
            self._require(extra=members.bytes_for(pages))
            members.reserve(pages)
            room = members.room
            run, new, left = _mark(
                chunk.runs, run, chunk.offsets, members.table, members.shift, room, self.fresh
            )
            members.pages, self.found = members.pages + room - left, self.found + new
            reached.append(self.fresh[:new].copy())
        return reached

    def _require(self, extra: int) -> None:
        """Raise if the states found so far exceed a limit. Memory for patterns is counted once stored."""
        states = max(self.found, self.expected)
        waiting = (states - self.done) * (self.own_bytes / self.done + 16)
        building = min(self.chunk_pairs * self.threads, self.pairs) * self.pair_bytes
        needed = (
            self.stored + waiting + self.members.table.nbytes + ITERATION_BYTES * states + extra + building
        )
        known = f"{'about' if states > self.found else 'at least'} {count(states)} states"
        self.resources.require(Size(needed, known))
        if (rows := states * self.pairs / self.done * self.outcomes) > self.most_rows:
            cause = (
                f"{known} have {count(rows)} transitions over their actions and outcomes, above the limit "
                f"of {count(self.most_rows)} (set by the solver option max_transitions)"
            )
            self.resources.require(Size(math.inf, cause))


def _join_small(layers: list[list[Chunk]]) -> list[Chunk]:
    """The same states in fewer chunks. `layers` is emptied on the way, to limit peak memory."""
    joined, small, runs, size = [], [], 0, 0
    while layers:
        for chunk in layers.pop():
            if chunk.runs.size >= _SMALL_RUNS:
                joined.append(chunk)
                continue
            small.append(chunk)
            runs, size = runs + chunk.runs.size, size + chunk.bytes
            if runs >= _SMALL_RUNS or size >= 2**20:
                joined.append(join(small))
                small, runs, size = [], 0, 0
    return [*joined, join(small)] if small else joined


@kernel(**NO_REFCOUNT)
def _mark(
    runs: Array, start: int, offsets: Array, table: Ints, shift: int, room: int, fresh: Ints
) -> tuple[int, int, int]:
    """Set the bits of the successors of `runs[start:]`, while the table and `fresh` have room.

    Returns the first unprocessed run, the number of new keys in `fresh`, and the room that remains.
    """
    new = 0
    for number in range(start, runs.size):
        run = runs[number]
        width, length = np.int64(run["width"]), np.int64(run["length"])
        if number > start and (room < 2 * width or new + width * length > fresh.size):
            return number, new, room
        for place in range(width):
            key = run["base"] + offsets[run["offsets"] + place]
            end = key + length
            while key < end:  # At most two pages.
                page, stop = key >> 6, min(end, (key | 63) + 1)
                slot = slot_of(table, shift, page)
                missing = (((1 << (stop - key)) - 1) << (key & 63)) & ~table[slot, BITS]
                if missing:
                    room -= table[slot, PAGE] != page
                    table[slot, PAGE] = page
                    table[slot, BITS] |= missing
                    for each in range(key, stop):
                        if missing >> (each & 63) & 1:
                            fresh[new] = each
                            new += 1
                key = stop
    return runs.size, new, room
