"""Exact evaluation of a finite Markov chain, by LU factorisation."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu, spsolve

from inv_envs.arrays import Floats, Ints

__all__ = ["MarkovChain"]


class MarkovChain:
    """The chain `transitions[from, to]`, dense or sparse. It may be periodic, or have several classes."""

    def __init__(self, transitions: Floats | sparse.sparray) -> None:
        self._transitions = transitions

    def discounted_values(self, reward: Floats, discount: float) -> Floats:
        """The expected discounted total of `reward[state]`, from each state."""
        return _solve(discount * self._transitions, reward)

    def discounted_visits(self, start: Floats, discount: float) -> Floats:
        """The expected discounted number of periods in each state, from the distribution `start`."""
        return _solve(discount * self._transitions.T, start)

    def long_run_shares(self, start: Floats) -> Floats:
        """The share of all periods that is spent in each state, from the distribution `start`."""
        recurrent, anchors, system = self._long_run
        reached = np.bincount(anchors, system.solve(start, "T")[recurrent], start.size)
        shares = np.zeros(start.size)
        shares[recurrent] = np.maximum(system.solve(reached, "T")[recurrent], 0)
        return shares

    def average(self, reward: Floats) -> Floats:
        """The long-run average of `reward[state]`, from each state (the gain)."""
        recurrent, anchors, system = self._long_run
        gains = np.zeros(reward.size)
        gains[recurrent] = system.solve(reward)[anchors]
        return system.solve(gains)

    def bias(self, reward: Floats) -> Floats:
        """The expected total by which `reward[state]` exceeds its average, from each state."""
        relative = self._long_run[2].solve(reward - self.average(reward))
        return relative - self.average(relative)

    @cached_property
    def _long_run(self) -> tuple[Ints, Ints, SuperLU]:
        """The recurrent states, one anchor state for the class of each, and the factors of I - P + E.

        E links each recurrent state to its anchor. Solving with a reward then leaves each class's average at
        its anchor, and solving with those averages carries them to the transient states.
        """
        chain = sparse.csr_array(self._transitions, copy=True)
        chain.eliminate_zeros()  # A stored zero would count as a link.
        (tails, heads), group = chain.nonzero(), connected_components(chain, connection="strong")[1]
        recurrent = np.flatnonzero(~np.isin(group, group[tails[group[tails] != group[heads]]]))
        anchors = np.unique(group, return_index=True)[1][group[recurrent]]
        links = sparse.csr_array((np.ones(anchors.size), (recurrent, anchors)), shape=chain.shape)
        return recurrent, anchors, splu((sparse.eye_array(group.size) - chain + links).tocsc())


def _solve(matrix: Floats | sparse.sparray, right: Floats) -> Floats:
    """Solve `x = right + matrix @ x`."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.linalg.solve(np.eye(right.size) - matrix, right), float)
    return spsolve(sparse.csc_array(sparse.eye_array(right.size) - matrix), right)
