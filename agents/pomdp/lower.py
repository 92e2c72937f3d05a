"""The lower bound: a finite controller, improved at the nodes' beliefs and evaluated on the true model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from inv_envs.agents.pomdp.chain import Chain
from inv_envs.agents.pomdp.plans import AlphaVectors
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.upper import Relaxation
from inv_envs.arrays import Bools, Floats, Ints

SPARES = 2
"""A controller takes on no more spare nodes once it has this many per node of the relaxation."""


@dataclass(frozen=True)
class Controller:
    """Nodes that each make one choice; `successors[node, n]` follows the choice's n-th outcome.

    The first `live` nodes are the relaxation's. The spare ones after them keep earlier plans that are
    still in use. `values[node, hidden]` are relative and need not be accurate: `change` shows the error.
    """

    pomdp: Pomdp
    discount: float
    live: int
    visible: Ints
    choices: Ints
    successors: Ints
    values: Floats

    @classmethod
    def first(cls, nodes: Relaxation) -> "Controller":
        """A controller on the corners, which acts as the relaxation does."""
        pomdp, choices = nodes.pomdp, nodes.action_values().argmax(axis=1)
        values = nodes.corner_action_values().T[choices] + pomdp.visible_reward[nodes.visible, None]
        successors = np.zeros((len(nodes), np.bincount(pomdp.source).max()), dtype=np.int64)
        blank = cls(pomdp, nodes.discount, len(nodes), nodes.visible, choices, successors, values)
        return replace(blank, successors=blank._look_ahead(nodes, nodes.beliefs, choices)[1]).evaluated()

    @cached_property
    def plans(self) -> AlphaVectors:
        return AlphaVectors(self.visible, self.choices, self.values)

    @cached_property
    def reward(self) -> Floats:
        return self.pomdp.reward[self.choices] + self.pomdp.visible_reward[self.visible, None]

    @cached_property
    def chain(self) -> Chain:
        pomdp, (parent, place, outcome) = self.pomdp, self._links
        likelihood = sparse.csr_array(pomdp.likelihood)[outcome].tocoo()
        ends = parent, self.successors[parent, place]
        rows, columns = (nodes[likelihood.row] * pomdp.hiddens + likelihood.col for nodes in ends)
        links = sparse.csr_array((likelihood.data, (rows, columns)), shape=(self.values.size,) * 2)
        return Chain(links, pomdp.transitions, pomdp.move[self.choices])

    @cached_property
    def change(self) -> Floats:
        """`[node, hidden]`: what one more period adds to `values`. A constant if they are accurate."""
        future = self.chain.expect(self.values.ravel(), self.discount)
        return self.reward + future.reshape(self.values.shape) - self.values

    def visits(self) -> Floats:
        """`[node, hidden]`."""
        start = np.zeros(self.values.shape)
        corners = np.arange(self.pomdp.corners)
        start[corners, corners % self.pomdp.hiddens] = self.pomdp.start_weights
        return self.chain.visits(start.ravel(), self.discount).reshape(start.shape)

    def average(self) -> float | None:
        """The long-run reward per period, or None if it depends on the start."""
        values, found = self.chain.relative_values(self.reward.ravel(), 1.0, self.values.ravel())
        return (
            float(np.median(self.reward.ravel() + self.chain.expect(values, 1.0) - values)) if found else None
        )

    def evaluated(self) -> "Controller":
        """With accurate values; if loops of unequal average rule those out, with discounted ones."""
        for discount in (self.discount, 0.999 * self.discount):
            values, found = self.chain.relative_values(self.reward.ravel(), discount, self.values.ravel())
            if found:
                break
        return replace(self, values=values.reshape(self.values.shape))

    def extended(self, nodes: Relaxation) -> "Controller":
        """With every node of the relaxation. A new one copies the best plan for its belief."""
        copies, _ = self.plans.best(nodes.visible[self.live :], nodes.beliefs[self.live :])
        rows = np.insert(np.arange(len(self.visible)), self.live, copies)
        return self._take(rows, len(nodes), self.successors + len(copies) * (self.successors >= self.live))

    def trimmed(self, live: int) -> "Controller":
        """With only the first `live` nodes and those that they lead to."""
        (parent, place, _), roots = self._links, np.arange(live)
        links = np.append(parent, 0 * roots), np.append(self.successors[parent, place], roots)
        graph = sparse.csr_array((np.ones(len(links[0])), links), shape=(len(self.visible),) * 2)
        kept = np.sort(breadth_first_order(graph, 0, return_predecessors=False))
        return self._take(kept, live, np.searchsorted(kept, self.successors))

    def improved(self, nodes: Relaxation, beliefs: Floats, options: Ints, spare: bool) -> "Controller":
        """A controller in which each live node has tried `options[node]` at `beliefs[node]`.

        A node serves other beliefs too. The last of a path may, for one, decide to wait once more and be
        its own successor. So the changes must gain where the new controller really goes. If they do not,
        the old plans stay in use as spares if `spare` allows, and otherwise the losing nodes do not change.
        """
        tried = [self._look_ahead(nodes, beliefs, choices) for choices in options.T]
        totals, successors, guessed = map(np.array, zip(*tried, strict=True))
        best = totals.argmax(axis=0), np.arange(self.live)
        choices, successors = options.T[best], successors[best]
        proposal = self._with(np.ones(self.live, dtype=bool), choices, successors)
        advantage = (proposal.change - self.change)[: self.live]
        changed = (beliefs * advantage).sum(axis=1) > 1e-11 * np.abs(self.values).max()
        for _ in range(3):
            if not changed.any():
                break
            trial = self._with(changed, choices, successors)
            gains = (trial.visits()[: self.live] * advantage).sum(axis=1) * changed
            if -gains[gains < 0].sum() <= 0.3 * gains[gains > 0].sum():
                return trial.trimmed(self.live).evaluated()
            if spare and len(self.visible) <= (1 + SPARES) * self.live:
                return self._with_spares(choices, successors, guessed[best]).trimmed(self.live).evaluated()
            changed &= gains >= 0
        return self

    def _with_spares(self, choices: Ints, successors: Ints, guessed: Bools) -> "Controller":
        """All changes, made safe: a guessed successor becomes a copy of that plan as it is now."""
        size, (parent, place, outcome) = len(self.visible), self._links
        copies = self.successors.copy()
        copies[parent, place] += size * ~self.pomdp.revealing[outcome]
        doubled = self._take(np.tile(np.arange(size), 2), self.live, self.successors)
        doubled.successors[size:] = copies
        return doubled._with(np.ones(self.live, dtype=bool), choices, successors + size * guessed)

    def _look_ahead(self, nodes: Relaxation, beliefs: Floats, choices: Ints) -> tuple[Floats, Ints, Bools]:
        """The value of each live node's choice, its successors, and which of those are guesses.

        A successor is the next belief's own node if there is one, and else the best plan for it.
        """
        pomdp = self.pomdp
        parent, outcome, joint = pomdp.branches(beliefs, choices)
        target = pomdp.target[outcome]
        # Other beliefs use a node too, so outcomes that its own rules out still need a successor.
        guide = np.where(joint.any(axis=1, keepdims=True), joint, pomdp.likelihood[outcome])
        successor = target * pomdp.hiddens + guide.argmax(axis=1)
        unsure = np.count_nonzero(guide, axis=1) > 1
        successor[unsure] = nodes.find(target[unsure], guide[unsure])
        guess = successor < 0
        successor[guess], _ = self.plans.best(target[guess], guide[guess])
        future = np.bincount(parent, np.einsum("bh,bh->b", joint, self.values[successor]), len(choices))
        totals = (beliefs * pomdp.reward[choices]).sum(axis=1) + self.discount * future
        successors = np.zeros_like(self.successors[: self.live])
        guessed = np.zeros(successors.shape, dtype=bool)
        places = parent, outcome - np.searchsorted(pomdp.source, choices)[parent]
        successors[places], guessed[places] = successor, guess
        return np.where(pomdp.legal[nodes.visible, choices], totals, -np.inf), successors, guessed

    @cached_property
    def _links(self) -> tuple[Ints, Ints, Ints]:
        """Each node and outcome: the node, the outcome's place in `successors`, and the outcome."""
        outcomes = np.bincount(self.pomdp.source)[self.choices, None]
        parent, place = np.nonzero(np.arange(self.successors.shape[1]) < outcomes)
        return parent, place, np.searchsorted(self.pomdp.source, self.choices)[parent] + place

    def _take(self, rows: Ints, live: int, successors: Ints) -> "Controller":
        tables = self.visible[rows], self.choices[rows], successors[rows], self.values[rows]
        return Controller(self.pomdp, self.discount, live, *tables)

    def _with(self, changed: Bools, choices: Ints, successors: Ints) -> "Controller":
        result, rows = (
            replace(self, choices=self.choices.copy(), successors=self.successors.copy()),
            np.flatnonzero(changed),
        )
        result.choices[rows], result.successors[rows] = choices[rows], successors[rows]
        return result
