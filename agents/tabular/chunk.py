"""Compressed storage for the transitions of a group of states.

Noise outcomes that reach the same state are merged. The successors of a state-action pair are then a base key
plus a *pattern*: a list of key offsets with their probabilities. Identical lists are stored once. A *run* is
a series of consecutive actions, each of which adds 1 to every successor's key and a constant to the reward,
as ordering one more unit does. A run is stored as one record, and its Bellman backup is vectorized.
"""

from typing import NamedTuple

import numpy as np

from inv_envs.agents.core.threads import private_zeros
from inv_envs.agents.tabular.transitions import Transitions
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

LONGEST_RUN = 63
RUN = np.dtype(
    [
        ("base", np.int64),
        ("reward", np.float64),
        ("slope", np.float64),
        ("offsets", np.uint32),
        ("chances", np.uint32),
        ("width", np.uint32),
        ("action", np.uint32),
        ("length", np.uint8),
    ]
)
"""Action `action + i`, for i below `length`, earns `reward + i * slope`. For j below `width`, it leads to
the key `base + i + Chunk.offsets[offsets + j]` with the probability `Chunk.chances[chances + j]`."""

_RUNS, _OFFSETS, _CHANCES = range(3)
_RECENT = 2**14
"""The size of the hash table that finds repeated patterns. A miss only stores a pattern twice."""


class Chunk(NamedTuple):
    """A group of states, with the transitions of all their allowed actions.

    Attributes:
        states: The states' keys during exploration, and their ranks (array indices) afterwards.
        first: The runs of state i are `runs[first[i] : first[i + 1]]`.
        reward_error: The largest difference between a run's linear reward and the model's reward.
    """

    states: Ints
    first: Array
    runs: Array
    offsets: Array
    chances: Floats
    reward_error: float

    @property
    def bytes(self) -> int:
        """The chunk's size in memory."""
        return sum(each.nbytes for each in (self.states, self.first, self.runs, self.offsets, self.chances))


def build(transitions: Transitions, keys: Ints, states: Floats, owners: Ints, actions: Ints) -> Chunk:
    """The chunk of `states`, which have these `keys`, from their `Transitions.pairs`.

    The states must be sorted by the regime of their noise, so that their pairs are met in order.
    """
    outcomes = transitions.outcomes
    # Sized for the worst case; memory pages that are never written cost nothing.
    offsets = np.empty(owners.size * outcomes, np.int32 if transitions.states.count < 2**31 else np.int64)
    chances, runs = np.empty(offsets.size), np.empty(owners.size, RUN)
    last, used, error = np.zeros(keys.size + 1, np.uint32), private_zeros(3, np.int64), 0.0
    recent = np.zeros((2, min(_RECENT, 2 << owners.size.bit_length())), np.int64)
    merging = np.full((2, 4 << outcomes.bit_length()), -1)
    tolerance = 1e-11 * transitions.model.dynamics.reward_scale
    decided = transitions.actions.digits(actions)
    for pairs, successors, rewards, weights in transitions.blocks(states, owners, decided, strict=True):
        block = owners[pairs[0] :], actions[pairs[0] :], successors, rewards, weights
        error = max(error, _append(*block, tolerance, last, runs, offsets, chances, used, recent, merging))
    runs, offsets, chances = runs[: used[0]].copy(), offsets[: used[1]].copy(), chances[: used[2]].copy()
    return Chunk(keys.copy(), last, runs, offsets, chances, error)


def join(chunks: list[Chunk]) -> Chunk:
    """Concatenate chunks. The inputs are modified and must not be used again."""
    if len(chunks) == 1:
        return chunks[0]
    firsts, runs, offsets, chances = [np.zeros(1, np.uint32)], 0, 0, 0
    for chunk in chunks:
        firsts.append(chunk.first[1:] + np.uint32(runs))
        chunk.runs["offsets"] += np.uint32(offsets)
        chunk.runs["chances"] += np.uint32(chances)
        runs, offsets = runs + chunk.runs.size, offsets + chunk.offsets.size
        chances += chunk.chances.size
    states, _, all_runs, all_offsets, all_chances, errors = zip(*chunks, strict=True)
    return Chunk(
        np.concatenate(states),
        np.concatenate(firsts),
        np.concatenate(all_runs),
        np.concatenate(all_offsets),
        np.concatenate(all_chances),
        max(errors),
    )


@kernel(**NO_REFCOUNT)
def _merge(pair: int, keys: Ints, weights: Floats, offsets: Array, chances: Floats, merging: Ints) -> int:
    """Write the distinct offsets from `keys[0]` and their probabilities, and count them.

    `merging[:, slot]` is a hash table of (the pair that wrote the slot, a place in `offsets`).
    """
    width, place, mask = 0, 0, merging.shape[1] - 1
    for outcome in range(keys.size):
        offset = keys[outcome] - keys[0]
        if outcome == 0 or keys[outcome] != keys[outcome - 1]:
            slot = (offset * 0x2545F4914F6CDD1D >> 36) & mask
            while merging[0, slot] == pair and offsets[merging[1, slot]] != offset:
                slot = (slot + 1) & mask
            if merging[0, slot] != pair:
                merging[0, slot], merging[1, slot] = pair, width
                offsets[width], chances[width] = offset, 0.0
                width += 1
            place = merging[1, slot]
        chances[place] += weights[outcome]
    return width


@kernel(**NO_REFCOUNT)
def _intern(pool: Array, end: int, width: int, recent: Ints) -> int:
    """The index of an earlier copy of `pool[end : end + width]`, or `end` if none is found."""
    code = width
    for each in range(end, end + width):
        code = (code + np.float64(pool[each]).view(np.int64)) * 0x2545F4914F6CDD1D  # type: ignore[assignment]
        code ^= code >> 32
    slot = code & (recent.size - 1)
    known = recent[slot]
    same = known + width <= end
    for each in range(width):
        same = same and pool[known + each] == pool[end + each]
    if not same:
        recent[slot] = end
    return recent[slot]


@kernel(**NO_REFCOUNT)
def _append(
    owners: Ints,
    actions: Ints,
    successors: Ints,
    rewards: Floats,
    weights: Floats,
    tolerance: float,
    last: Array,
    runs: Array,
    offsets: Array,
    chances: Floats,
    used: Ints,
    recent: Ints,
    merging: Ints,
) -> float:
    """Add a block of pairs to a chunk's arrays, and return the largest error in a reward."""
    error, at_offsets, at_chances, width = 0.0, 0, 0, 0
    for pair in range(rewards.size):
        keys, reward, count = successors[pair], rewards[pair], used[_RUNS]
        differs = 1
        if pair:
            differs, before = 0, successors[pair - 1]
            for outcome in range(keys.size):
                differs |= (keys[outcome] - before[outcome]) ^ (keys[0] - before[0])
        if differs:
            end, other_end = used[_OFFSETS], used[_CHANCES]
            # The number of remaining pairs identifies this pair within the chunk.
            width = _merge(owners.size - pair, keys, weights, offsets[end:], chances[other_end:], merging)
            at_offsets = _intern(offsets, end, width, recent[0])
            at_chances = _intern(chances, other_end, width, recent[1])
            used[_OFFSETS] += width * (at_offsets == end)
            used[_CHANCES] += width * (at_chances == other_end)
        if last[owners[pair] + 1]:  # The state has a run, which this pair may extend.
            run = runs[count - 1]
            length = np.int64(run["length"])
            if run["offsets"] == at_offsets and run["chances"] == at_chances and run["width"] == width:
                step, gain = keys[0] - run["base"], reward - run["reward"]
                if 0 <= step < length and reward <= run["reward"] + step * run["slope"]:
                    continue  # Dominated: same successors and no higher reward, as for a capped order.
                if step == length == actions[pair] - run["action"] and length < LONGEST_RUN:
                    slope = gain if length == 1 else run["slope"]
                    off = abs(run["reward"] + length * slope - reward)
                    if off <= min(tolerance, 1e-13 * abs(reward)):
                        run["slope"], run["length"], error = slope, length + 1, max(error, off)
                        continue
        run = runs[count]
        run["base"], run["reward"], run["slope"], run["length"] = keys[0], reward, 0.0, 1
        run["offsets"], run["chances"], run["width"] = at_offsets, at_chances, width
        run["action"] = actions[pair]
        used[_RUNS] = last[owners[pair] + 1] = count + 1
    return error
