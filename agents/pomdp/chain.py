"""Values and visit frequencies of the Markov chains that the two bounds rest on.

`MarkovChain` would factorise each of them. Here the two stages of a step are never multiplied out, and GMRES
starts from the last values. In CPU time over the evaluations of one solve, that is 25 times as fast on the
default InaccurateCounts, and about level on the default CensoredDemand.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from inv_envs.arrays import Floats, Ints
from inv_envs.jit.compile import kernel


@kernel
def _pull(
    values: Floats,
    result: Floats,
    starts: Ints,
    columns: Ints,
    weights: Floats,
    transitions: Floats,
    moves: Ints,
    discount: float,
) -> None:
    """Add the discounted expectation of `values` to `result`, last node first. The two may be one array."""
    size = transitions.shape[1]
    after = np.empty(size)
    for node in range(moves.size - 1, -1, -1):
        for new in range(size):
            total = 0.0
            for link in range(starts[node * size + new], starts[node * size + new + 1]):
                total += weights[link] * values[columns[link]]
            after[new] = discount * total
        for old in range(size):
            total = 0.0
            for new in range(size):
                total += transitions[moves[node], old, new] * after[new]
            result[node * size + old] += total


@kernel
def _push(
    mass: Floats,
    result: Floats,
    starts: Ints,
    columns: Ints,
    weights: Floats,
    transitions: Floats,
    moves: Ints,
    discount: float,
) -> None:
    """The transpose of `_pull`: add to `result` where `mass` goes next, first node first."""
    size = transitions.shape[1]
    after = np.empty(size)
    for node in range(moves.size):
        for new in range(size):
            after[new] = 0.0
        for old in range(size):
            for new in range(size):
                after[new] += mass[node * size + old] * transitions[moves[node], old, new]
        for new in range(size):
            for link in range(starts[node * size + new], starts[node * size + new + 1]):
                result[columns[link]] += discount * after[new] * weights[link]


@dataclass
class Chain:
    """A chain on pairs (node, hidden): the hidden value moves by `transitions[moves[node]]`, and the sparse
    `links[(node, next hidden), (next node, next hidden)]` then choose the next node.
    """

    links: sparse.csr_array
    transitions: Floats
    moves: Ints

    def __post_init__(self) -> None:
        links = self.links
        self._all = links.indptr.astype(np.int64), links.indices.astype(np.int64), links.data
        size = self.transitions.shape[1]
        rows = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
        onward = links.indices // size > rows // size
        self._onward = np.append(0, onward.cumsum())[links.indptr], self._all[1][onward], links.data[onward]

    @classmethod
    def plain(cls, matrix: sparse.csr_array) -> "Chain":
        """A chain without a hidden value."""
        return cls(matrix, np.ones((1, 1, 1)), np.zeros(matrix.shape[0], dtype=np.int64))

    def expect(self, values: Floats, discount: float) -> Floats:
        """The discounted expectation of next period's `values`."""
        result = np.zeros(values.size)
        _pull(np.ascontiguousarray(values), result, *self._all, self.transitions, self.moves, discount)
        return result

    def relative_values(self, reward: Floats, discount: float, guess: Floats) -> tuple[Floats, bool]:
        """Values for which `reward + expect(values) - values` is one constant, and whether they were found.

        Undiscounted, they exist only if all recurrent classes earn the same average.
        """
        change = reward + self.expect(guess, discount) - guess
        shifted = guess + (np.median(change) - guess[0]) / (2 - discount)
        return self._solve(_pull, reward, discount, 1.0, shifted, 1e-11)

    def visits(self, start: Floats, discount: float) -> Floats:
        """How often each pair is visited, discounted. The long run is taken for 10,000 periods."""
        counts, _ = self._solve(_push, start, min(discount, 0.9999), 0.0, np.zeros(start.size), 1e-7)
        return np.maximum(counts, 0)

    def _solve(
        self,
        step: Callable[..., None],
        right: Floats,
        discount: float,
        anchor: float,
        guess: Floats,
        error: float,
    ) -> tuple[Floats, bool]:
        """Solve `x - step(x) + anchor * x[0] = right` by GMRES."""

        def apply(values: Floats) -> Floats:
            stepped = np.zeros(values.size)
            step(values, stepped, *self._all, self.transitions, self.moves, discount)
            return values - stepped + anchor * values[0]

        # A node mostly comes after the one that leads to it, so one sweep resolves paths of any depth.
        def precondition(values: Floats) -> Floats:
            result = np.array(values, dtype=float)
            step(result, result, *self._onward, self.transitions, self.moves, discount)
            return result

        goal = error * float(np.linalg.norm(right) + np.linalg.norm(guess) / 100)
        operator = LinearOperator((right.size, right.size), lambda x: apply(precondition(x)), dtype=float)
        correction, failed = gmres(operator, right - apply(guess), rtol=0, atol=goal, restart=100, maxiter=3)
        return guess + precondition(correction), not failed
