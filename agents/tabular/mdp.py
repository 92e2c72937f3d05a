"""An env as an explicit finite MDP, for other solvers and for exact evaluation."""

import copy
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.protocols import EnvLike
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.agents.tabular.explore import TOO_WIDE
from inv_envs.agents.tabular.listed import finite_model
from inv_envs.agents.tabular.numbering import MAX_KEYS, Numbering
from inv_envs.agents.tabular.starts import SAMPLES, Starts
from inv_envs.agents.tabular.state_set import StateSet
from inv_envs.agents.tabular.transitions import (
    HIDDEN_TIME,
    OutsideWindowError,
    TooManyPairsError,
    Transitions,
    unsolvable,
)
from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write

__all__ = ["MDP", "enumerate_mdp", "to_mdp"]

FORMAT = 1
"""The version of the files that `MDP.save` writes."""
_PAIR_BYTES = 100
_CHUNK_OUTCOMES = 2**20
_ENTRY_BYTES = 28
"""A nonzero probability with its successor's key, and once more with its index in the final matrix."""

Choose = Callable[[Floats], tuple[Ints, Ints]]
"""Maps `states[row, variable]` to the pairs to list: their rows, ascending, and `actions[pair, decision]`."""


@dataclass(frozen=True, eq=False)
class MDP:
    """A finite MDP as a list of state-action pairs, in the model's units and in money.

    States are numbered in the order in which they are first reached, and pairs are sorted by state.

    Attributes:
        states: `[state, variable]`.
        start: `[state]`: the initial distribution.
        pair_states: `[pair]`: the index of each pair's state.
        pair_actions: `[pair, decision]`.
        rewards: `[pair]`: the expected reward. Costs are negative.
        transitions: `[pair, state]`: the probabilities of the next state, as a SciPy sparse array.
        terminal: `[state]`: whether the horizon has ended. Such a state has one pair, which stays there and
            earns nothing.
        horizon: The number of periods; None for a continuing model.
        variable_names: The name of each column of `states`.
        decision_names: The name of each column of `pair_actions`.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import to_mdp
        >>> mdp = to_mdp(gym.make("LostSales-v0", lead_time=1, demand=[0.5, 0.5]))
        >>> mdp.variable_names, mdp.states[mdp.start > 0]
        (('stock',), array([[0.]]))
    """

    states: Floats
    start: Floats
    pair_states: Ints
    pair_actions: Ints
    rewards: Floats
    transitions: sparse.csr_array
    terminal: Bools
    horizon: int | None
    variable_names: tuple[str, ...]
    decision_names: tuple[str, ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file. `numpy.load` reads the attributes, and `scipy.sparse.load_npz` `transitions`.

        A continuing model's `horizon` is stored as 0.
        """
        matrix = self.transitions
        arrays = {name: value for name, value in vars(self).items() if value is not matrix}
        arrays |= {"horizon": self.horizon or 0, "version": FORMAT}
        arrays |= {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
        try:
            with atomic_write(Path(path)) as file:
                np.savez(file, format=b"csr", _is_array=True, **arrays)
        except OSError as error:
            raise ParameterError(f"Cannot write {path}: {error.strerror}.") from None

    def __repr__(self) -> str:
        return f"<MDP with {len(self.states):,} states and {self.rewards.size:,} state-action pairs>"


def to_mdp(env: EnvLike, *, memory_gb: float | None = None, progress: bool | None = None) -> MDP:
    """An env as a finite MDP: every state that legal actions can reach, with all its legal actions.

    Args:
        env: An env, a vector env, an env id or a model. Wrappers are ignored.
        memory_gb: Raise `TooLargeError` if the export would need more. Default: INV_ENVS_MEMORY_GB, or 8.
        progress: Whether to show progress. Default: on a terminal, after two seconds.

    Raises:
        UnsolvableError: If the env is no finite MDP on its observations.

    Example:
        >>> import gymnasium as gym
        >>> from inv_envs.agents import to_mdp
        >>> to_mdp(gym.make("LostSales-v0", lead_time=1, demand=[0.5, 0.5]))
        <MDP with 5 states and 10 state-action pairs>
    """
    with Resources(memory_gb, progress) as resources:
        return enumerate_mdp(unwrap(env)[0], resources)


def enumerate_mdp(model: Model, resources: Resources, choose: Choose | None = None) -> MDP:
    """The MDP of the states that the chosen actions reach; by default, all legal ones.

    `choose` sees each state that is not terminal once, in the order of `MDP.states`. Only a model whose
    variables' ranges overflow 64-bit keys can make the search begin anew.
    """
    transitions, starts = finite_model(family_of(model), resources, whole=choose is None)
    if not starts.exact:
        warnings.warn(f"The initial distribution is estimated from {SAMPLES:,} samples.", stacklevel=3)
    while True:
        if transitions.states.count > MAX_KEYS:
            resources.require(TOO_WIDE)
        try:
            return _Listing(transitions, resources, choose).run(starts)
        except OutsideWindowError as outside:
            wider = transitions.states.around(outside.points, Numbering.of_states(model.dynamics))
            transitions = Transitions(model, wider, transitions.actions)


class _Chunk(NamedTuple):
    """The pairs of some states. The columns of `successors` are keys."""

    states: Ints
    actions: Ints
    rewards: Floats
    successors: sparse.csr_array
    last: bool


class _Listing:
    """A breadth-first search that keeps every pair, where `explore` drops the dominated ones."""

    def __init__(self, transitions: Transitions, resources: Resources, choose: Choose | None) -> None:
        self.transitions, self.resources, self.choose = transitions, resources, choose or self._legal
        self.model, self.box = transitions.model, transitions.states
        self.expected = 0 if choose else self.model.state_count() or 0
        self.seen, self.ended = StateSet(self.box.count), StateSet(self.box.count)
        self.chunks: list[_Chunk] = []
        self.found = self.done = self.outcomes = self.bytes = 0

    def _legal(self, states: Floats) -> tuple[Ints, Ints]:
        bounded = copy.copy(self.transitions)
        bounded.most_pairs = self.resources.memory_gb * 1e9 / _PAIR_BYTES
        try:
            owners, keys = bounded.pairs(states, candidates=False)
        except TooManyPairsError as excess:
            self._require(excess.pairs * _PAIR_BYTES)
            raise
        return owners, self.transitions.actions.digits(keys)

    def run(self, starts: Starts) -> MDP:
        first, horizon = self.box.keys(starts.states), self.model.dynamics.horizon
        if first.min() < 0:
            raise OutsideWindowError(starts.states)
        self.seen.add(first)
        layers, self.found, size = [first], first.size, 1
        while layers[-1].size and len(layers) - 1 != horizon:
            frontier, last, reached, at = layers[-1], len(layers) == horizon, [], 0
            # With a horizon, a state belongs to one period. A terminal state may look like any other.
            members = self.seen if horizon is None else self.ended if last else StateSet(self.box.count)
            while at < frontier.size:
                self._expand(frontier[at : at + size], last)
                keys = self.chunks[-1].successors.indices.astype(np.int64)
                reached.append(np.unique(keys[members.ranks(keys) < 0]))
                members.add(reached[-1])
                at, self.found = at + size, self.found + reached[-1].size * (not last)
                self._require(max(self.found, self.expected) * self.bytes / self.done)
                self.resources.report(f"Listed {count(self.done)} of {count(self.found)} states found")
                size = min(4 * size, max(_CHUNK_OUTCOMES * self.done // self.outcomes, 1))
            layers.append(np.sort(np.concatenate(reached)))
            if horizon is not None and not last:
                if (self.seen.ranks(layers[-1]) >= 0).any():
                    raise unsolvable(self.model, HIDDEN_TIME)
                self.seen.add(layers[-1])
        return self._assemble(np.concatenate(layers[:-1]), layers[-1], starts.chances)

    def _expand(self, keys: Ints, last: bool) -> None:
        states = self.box.points(keys)
        owners, actions = self.choose(states)
        blocks, outcomes = [], 0
        for block in self.transitions.blocks(states, owners, actions, strict=True):
            blocks.append(block)
            if (outcomes := outcomes + block[1].size) > 8 * _CHUNK_OUTCOMES:
                self._require(self.bytes + 40 * outcomes)
        pairs, successors, rewards, chances = zip(*blocks, strict=True)
        widths = np.repeat([each.size for each in chances], [each.size for each in pairs])
        data = np.concatenate([np.tile(row, each.size) for row, each in zip(chances, pairs, strict=True)])
        index = np.int32 if max(self.box.count, outcomes) < 2**31 else np.int64
        parts = (
            data,
            np.concatenate(successors, axis=None, dtype=index),
            np.append(0, widths).cumsum(dtype=index),
        )
        matrix = sparse.csr_array(parts, shape=(owners.size, self.box.count))
        matrix.sum_duplicates()
        order = np.argsort(np.concatenate(pairs), kind="stable")
        reward = np.concatenate(rewards)[order]
        self.chunks.append(_Chunk(self.done + owners, actions, reward, matrix[order], last))
        self.done, self.outcomes = self.done + keys.size, self.outcomes + outcomes
        self.bytes += _ENTRY_BYTES * matrix.nnz + 2 * (24 * owners.size + actions.nbytes + states.nbytes)

    def _require(self, needed: float) -> None:
        states = count(max(self.found, self.expected))
        cause = f"the transition probabilities of {states} states or more"
        self.resources.require(Size(needed + self.seen.table.nbytes, cause))

    def _assemble(self, running: Ints, ended: Ints, start: Floats) -> MDP:
        """The MDP of the states with these keys, of which the first are initial with the chances `start`."""
        dynamics, chunks, total = self.model.dynamics, self.chunks, running.size + ended.size
        terminal, numbering = np.arange(running.size, total), []
        for members, keys, first in ((self.seen, running, 0), (self.ended, ended, running.size)):
            numbers = np.empty(members.close(), np.int64)
            numbers[members.ranks(keys)] = first + np.arange(keys.size)
            numbering.append((members, numbers))
        idle = np.zeros((ended.size, len(dynamics.decisions)), np.int64)
        pair_states = np.concatenate([*(each.states for each in chunks), terminal])
        pair_actions = np.concatenate([*(each.actions for each in chunks), idle])
        rewards = np.concatenate([*(each.rewards for each in chunks), np.zeros(ended.size)])
        widths = [*(np.diff(each.successors.indptr) for each in chunks), np.ones(ended.size, np.int64)]
        edges = np.append(0, np.concatenate(widths).cumsum())
        index = np.int32 if edges[-1] < 2**31 else np.int64
        data, columns, end = np.empty(edges[-1]), np.empty(edges[-1], index), edges[-1] - ended.size
        data[end:], columns[end:] = 1, terminal
        while chunks:  # Each is freed as it is copied.
            *_, successors, last = chunks.pop()
            part, end = slice(end - successors.nnz, end), end - successors.nnz
            members, numbers = numbering[last]
            data[part] = successors.data
            columns[part] = numbers[members.ranks(successors.indices.astype(np.int64))]
        return MDP(
            states=self.box.points(np.append(running, ended)),
            start=np.pad(start, (0, total - start.size)),
            pair_states=pair_states,
            pair_actions=pair_actions,
            rewards=rewards,
            transitions=sparse.csr_array((data, columns, edges.astype(index)), shape=(rewards.size, total)),
            terminal=np.arange(total) >= running.size,
            horizon=dynamics.horizon,
            variable_names=dynamics.observation_names,
            decision_names=tuple(each.name for each in dynamics.decisions),
        )
