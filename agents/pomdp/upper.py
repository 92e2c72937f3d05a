"""The upper bound: a finite MDP on beliefs, in which an informer keeps the agent on those beliefs.

Wherever the next belief is not a node, it is written as a mixture of nodes, and the agent is told which
part of the mixture holds. Information never hurts, so the MDP's optimum is at least the POMDP's.
"""

import numpy as np
from scipy import sparse

from inv_envs.agents.pomdp.chain import Chain
from inv_envs.agents.pomdp.interpolation import mix
from inv_envs.agents.pomdp.problem import Branches, Pomdp
from inv_envs.arrays import Floats, Ints


def belief_keys(visible: Ints, joint: Floats) -> list[bytes]:
    """Equal for states that differ by rounding only."""
    table = np.column_stack([visible, np.round(joint / joint.sum(axis=1, keepdims=True), 13)])
    return [row.tobytes() for row in table]


class Relaxation:
    """The nodes, corners first, with relative values and the distribution of the next node.

    `_rows[row, node]` holds those distributions. Each choice has one row per known hidden value. Another
    node gets a row of its own when a choice looks best there; until then it is told the hidden value.
    """

    def __init__(self, pomdp: Pomdp, discount: float) -> None:
        self.pomdp, self.discount = pomdp, discount
        self.corners = pomdp.corners
        self.visible = np.repeat(np.arange(pomdp.visibles), pomdp.hiddens)
        self.beliefs = np.tile(np.eye(pomdp.hiddens), (pomdp.visibles, 1))
        self.values = np.zeros(self.corners)
        self._known: dict[bytes, int] = {}
        self._own_row = np.full((self.corners, pomdp.choices), -1)
        self._corner_row = np.arange(pomdp.hiddens * pomdp.choices).reshape(pomdp.hiddens, -1)
        self._rows = sparse.vstack(
            [
                self._next_nodes(np.full(pomdp.choices, n), np.arange(pomdp.choices))
                for n in range(pomdp.hiddens)
            ],
            format="csr",
        )
        self._change = 0.0

    def __len__(self) -> int:
        return len(self.visible)

    def corner_action_values(self) -> Floats:
        """`[hidden, choice]`, without the visible state's reward."""
        return self.pomdp.reward.T + self.discount * (self._rows @ self.values)[self._corner_row]

    def action_values(self, nodes: Ints | slice = slice(None)) -> Floats:
        """`[node, choice]`, minus infinity where illegal."""
        beliefs, visible, own = self.beliefs[nodes], self.visible[nodes], self._own_row[nodes]
        future = self.discount * (self._rows @ self.values)
        values = np.where(own >= 0, future[own], beliefs @ future[self._corner_row])
        values += beliefs @ self.pomdp.reward.T + self.pomdp.visible_reward[visible, None]
        return np.where(self.pomdp.legal[visible], values, -np.inf)

    def matrix(self, choices: Ints) -> sparse.csr_array:
        """The transition matrix when each node makes its choice."""
        own = self._own_row[np.arange(len(self)), choices]
        told, hidden = np.nonzero(self.beliefs * (own < 0)[:, None])
        untold = np.flatnonzero(own >= 0)
        shares = np.append(self.beliefs[told, hidden], np.ones(len(untold)))
        places = np.append(told, untold), np.append(self._corner_row[hidden, choices[told]], own[untold])
        return sparse.csr_array((shares, places), shape=(len(self), self._rows.shape[0])) @ self._rows

    def optimise(self) -> Floats:
        """Solve the MDP by policy iteration. Returns what a Bellman backup would add to each value."""
        self._drop_replaced_rows()
        pomdp, nodes = self.pomdp, np.arange(len(self))
        action_values = self.action_values()
        for _ in range(30):
            choices = action_values.argmax(axis=1)
            reward = (self.beliefs * pomdp.reward[choices]).sum(axis=1) + pomdp.visible_reward[self.visible]
            chain = Chain.plain(self.matrix(choices))
            values, found = chain.relative_values(reward, self.discount, self.values)
            if found:
                self.values = values
            else:  # A policy with recurrent classes of unequal worth: value iteration leads away from it.
                for _ in range(100):
                    self.values = (self.values + self.action_values().max(axis=1)) / 2
            action_values = self.action_values()
            best = action_values.max(axis=1)
            if not found or (best - action_values[nodes, choices]).max() <= 1e-10 * np.abs(reward).max():
                break
        self._change = float(np.median(best - self.values))
        return np.asarray(best - self.values)

    def tighten(self, nodes: Ints) -> Ints:
        """Mix afresh for each choice that looks best at these nodes, until the best one stays. Returns it."""
        fresh = np.zeros((len(nodes), self.pomdp.choices), dtype=bool)
        while True:
            action_values = self.action_values(nodes)
            choices = action_values.argmax(axis=1)
            stale = np.flatnonzero(~fresh[np.arange(len(nodes)), choices])
            if not stale.size:
                self.values[nodes] = action_values.max(axis=1) - self._change
                return choices
            fresh[stale, choices[stale]] = True
            self.renew(nodes[stale], choices[stale])

    def renew(self, nodes: Ints, choices: Ints) -> None:
        """Replace the rows of these nodes and choices."""
        # The corners of one hidden value share their rows.
        nodes = np.where(nodes < self.corners, nodes % self.pomdp.hiddens, nodes)
        nodes, choices = np.divmod(np.unique(nodes * self.pomdp.choices + choices), self.pomdp.choices)
        rows, corner = self._rows.shape[0] + np.arange(len(nodes)), nodes < self.corners
        self._rows = sparse.vstack([self._rows, self._next_nodes(nodes, choices)], format="csr")
        self._corner_row[nodes[corner], choices[corner]] = rows[corner]
        self._own_row[nodes[~corner], choices[~corner]] = rows[~corner]

    def find(self, visible: Ints, joint: Floats) -> Ints:
        """The node of each uncertain state, or -1."""
        return np.array([self._known.get(key, -1) for key in belief_keys(visible, joint)], dtype=np.int64)

    def add(self, visible: Ints, joint: Floats) -> Ints:
        """Make nodes of the states that are none yet. Returns those states' indices."""
        new: list[int] = []
        for index, key in enumerate(belief_keys(visible, joint)):
            if key not in self._known:
                self._known[key] = len(self) + len(new)
                new.append(index)
        count = len(self)
        self.visible = np.append(self.visible, visible[new])
        self.beliefs = np.vstack([self.beliefs, joint[new] / joint[new].sum(axis=1, keepdims=True)])
        self._own_row = np.vstack([self._own_row, np.full((len(new), self.pomdp.choices), -1)])
        self._rows.resize((self._rows.shape[0], len(self)))
        self.values = np.append(self.values, np.zeros(len(new)))
        self.values[count:] = self.action_values(slice(count, None)).max(axis=1) - self._change
        return np.array(new, dtype=np.int64)

    def mixtures(self, branches: Branches) -> sparse.csr_array:
        """`[branch, node]`: multiples of the nodes' beliefs that add up to each possible branch's `joint`."""
        hiddens, target, rest = self.pomdp.hiddens, self.pomdp.target[branches.outcome], branches.joint.copy()
        unsure = np.flatnonzero(np.count_nonzero(rest, axis=1) > 1)
        same = self.find(target[unsure], rest[unsure])
        exact, between = unsure[same >= 0], unsure[same < 0]
        parts = [(rest[exact].sum(axis=1), exact, same[same >= 0])]
        rest[exact] = 0

        informed = (self.beliefs * self.values[: self.corners].reshape(-1, hiddens)[self.visible]).sum(axis=1)
        savings = informed - self.values
        points = self.corners + np.flatnonzero(savings[self.corners :] > 0)
        points = points[np.argsort(self.visible[points], kind="stable")]
        edges = np.searchsorted(self.visible[points], np.arange(self.pomdp.visibles + 1))
        left = rest[between]
        used, weights = np.zeros(left.shape, dtype=np.int64), np.zeros(left.shape)
        first, last = edges[target[between]], edges[target[between] + 1]
        mix(left, first, last, self.beliefs[points], savings[points], used, weights)
        rest[between] = left
        branch, slot = np.nonzero(weights)
        parts.append((weights[branch, slot], between[branch], points[used[branch, slot]]))
        branch, hidden = np.nonzero(rest)
        parts.append((rest[branch, hidden], branch, target[branch] * hiddens + hidden))
        shares, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((shares, (rows, columns)), shape=(len(rest), len(self)))

    def _next_nodes(self, nodes: Ints, choices: Ints) -> sparse.csr_array:
        branches = self.pomdp.branches(self.beliefs[nodes], choices).possible()
        parts = self.mixtures(branches).tocoo()
        places = branches.parent[parts.row], parts.col
        return sparse.csr_array((parts.data, places), shape=(len(nodes), len(self)))

    def _drop_replaced_rows(self) -> None:
        own = self._own_row >= 0
        self._rows = self._rows[np.append(self._corner_row, self._own_row[own])]
        self._corner_row = np.arange(self._corner_row.size).reshape(self._corner_row.shape)
        self._own_row[own] = self._corner_row.size + np.arange(own.sum())
