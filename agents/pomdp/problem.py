"""A POMDP in which part of the state is visible, as tables."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inv_envs.arrays import Bools, Floats, Ints


class Branches(NamedTuple):
    """What can follow a batch of decisions, one entry per decision and outcome.

    `joint[branch, hidden]` is the chance of the outcome together with the next hidden value: the next
    belief, times the outcome's probability.
    """

    parent: Ints
    outcome: Ints
    joint: Floats

    def where(self, keep: Bools | Ints) -> "Branches":
        return Branches(self.parent[keep], self.outcome[keep], self.joint[keep])

    def possible(self) -> "Branches":
        return self.where(np.flatnonzero(self.joint.any(axis=1)))


@dataclass(frozen=True)
class Pomdp:
    """In each period the agent makes a choice, the hidden value moves, and an outcome shows.

    A choice is what the decision leads to, such as the stock after ordering. The visible state only
    limits the choices and adds to the reward, so all visible states share each choice's tables.

    Attributes:
        visible_reward: `[visible]`, earned in a state whatever is chosen.
        legal: `[visible, choice]`.
        reward: `[choice, hidden]`, the rest of the period's expected reward.
        transitions: `[move, hidden, next hidden]`.
        move: `[choice]`, the transition that each choice causes.
        source: `[outcome]`, ascending: the choice after which the outcome can show.
        likelihood: `[outcome, next hidden]`, which sums to 1 over the outcomes of a choice.
        target: `[outcome]`, the next visible state.
        start: The first visible state and the first hidden value, which is known.
    """

    visible_reward: Floats
    legal: Bools
    reward: Floats
    transitions: Floats
    move: Ints
    source: Ints
    likelihood: Floats
    target: Ints
    start: tuple[int, int]

    @property
    def visibles(self) -> int:
        return len(self.legal)

    @property
    def choices(self) -> int:
        return len(self.reward)

    @property
    def hiddens(self) -> int:
        return int(self.reward.shape[1])

    @property
    def corners(self) -> int:
        """A corner is a state with a known hidden value, numbered `visible * hiddens + hidden`."""
        return self.visibles * self.hiddens

    @property
    def start_corner(self) -> int:
        return self.start[0] * self.hiddens + self.start[1]

    @property
    def start_weights(self) -> Floats:
        """`[corner]`: the start, and a little of every other, so that a policy is good from those too."""
        weights = np.full(self.corners, 0.01 / self.corners)
        weights[self.start_corner] = 1.0
        return weights

    @property
    def revealing(self) -> Bools:
        """`[outcome]`: whether the outcome tells the hidden value."""
        return np.asarray(np.count_nonzero(self.likelihood, axis=1) == 1)

    def branches(self, beliefs: Floats, choices: Ints) -> Branches:
        """Every outcome of making `choices[n]` at `beliefs[n]`, the impossible ones too."""
        predicted, moves = np.empty_like(beliefs), self.move[choices]
        for move in np.unique(moves):
            predicted[moves == move] = beliefs[moves == move] @ self.transitions[move]
        first = np.searchsorted(self.source, choices)
        counts = np.searchsorted(self.source, choices, side="right") - first
        parent = np.repeat(np.arange(len(choices)), counts)
        outcome = np.arange(len(parent)) + (first + counts - counts.cumsum())[parent]
        return Branches(parent, outcome, predicted[parent] * self.likelihood[outcome])

    def revealed(self, outcomes: Bools | None = None) -> "Pomdp":
        """The same problem if these outcomes, by default all, also told the hidden value."""
        told = np.ones(len(self.source), dtype=bool) if outcomes is None else outcomes
        outcome, hidden = np.nonzero(self.likelihood * told[:, None])
        # Outcomes that now tell the same thing become one.
        shape = (self.choices, self.visibles, self.hiddens)
        keys = np.ravel_multi_index((self.source[outcome], self.target[outcome], hidden), shape)
        keys, merged = np.unique(keys, return_inverse=True)
        source, target, told_value = np.unravel_index(keys, shape)
        likelihood = np.zeros((len(keys), self.hiddens))
        np.add.at(likelihood, (merged, told_value[merged]), self.likelihood[outcome, hidden])
        source = np.concatenate([source, self.source[~told]])
        order = np.argsort(source, kind="stable")
        return replace(
            self,
            source=source[order],
            likelihood=np.concatenate([likelihood, self.likelihood[~told]])[order],
            target=np.concatenate([target, self.target[~told]])[order],
        )
