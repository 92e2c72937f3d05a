"""A policy as alpha vectors: plans whose values are linear in the belief."""

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.jit.compile import kernel


@kernel(fastmath=True)
def _maximise(beliefs: Floats, first: Ints, last: Ints, vectors: Floats, best: Ints, worth: Floats) -> None:
    """The best of the columns `first[n]:last[n]` of `vectors[hidden, vector]` at each `beliefs[n]`."""
    totals = np.empty(vectors.shape[1])
    for n in range(len(beliefs)):
        count = last[n] - first[n]
        for vector in range(count):
            totals[vector] = 0.0
        for hidden in range(beliefs.shape[1]):
            weight = beliefs[n, hidden]
            if weight > 0:
                row = vectors[hidden, first[n] : last[n]]
                for vector in range(count):
                    totals[vector] += weight * row[vector]
        winner, top = 0, totals[0]
        for vector in range(1, count):
            if totals[vector] > top:
                winner, top = vector, totals[vector]
        best[n], worth[n] = first[n] + winner, top


class AlphaVectors:
    """Plans, each for one `visible` state, with a first choice and `values[plan, hidden]`.

    Every visible state has at least one plan.
    """

    def __init__(self, visible: Ints, choices: Ints, values: Floats) -> None:
        self.visible, self.choices, self.values = visible, choices, values
        self._order = np.argsort(visible, kind="stable")
        self._edges = np.searchsorted(visible[self._order], np.arange(visible.max() + 2))
        self._columns = np.ascontiguousarray(values[self._order].T)

    def best(self, visible: Ints, beliefs: Floats) -> tuple[Ints, Floats]:
        """The best plan in each state, and its value. A belief that is scaled scales the value."""
        best, worth = np.empty(len(beliefs), dtype=np.int64), np.empty(len(beliefs))
        _maximise(beliefs, self._edges[visible], self._edges[visible + 1], self._columns, best, worth)
        return self._order[best], worth

    def choose(self, visible: Ints, beliefs: Floats) -> Ints:
        return self.choices[self.best(visible, beliefs)[0]]
