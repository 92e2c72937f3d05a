"""The transitions of any model that is a finite MDP on its observed states."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from inv_envs.agents.core.family import Family
from inv_envs.agents.core.listed_noise import ListedNoise, ListsNoise
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.tabular import survey
from inv_envs.agents.tabular.numbering import Numbering
from inv_envs.agents.tabular.starts import Starts, find_starts
from inv_envs.agents.tabular.transitions import Transitions
from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Model


def finite_model(family: Family[Any], resources: Resources, whole: bool) -> tuple[Transitions, Starts]:
    """A model's transitions and initial distribution, from its declared noise or its family's listed noise.

    Raises:
        UnsolvableError: If it has neither.
        TooLargeError: If a step has too many outcomes or, for the `whole` MDP, there are too many states.
    """
    model = family.model
    if isinstance(family, ListsNoise):
        start = model.start(np.random.default_rng(0), 1)[:, : len(model.dynamics.observed)]
        transitions = ListedTransitions(model, family.listed_noise(), resources)
        return transitions, Starts(np.array(start, float), np.ones(1), exact=True)
    survey.require_finite(model)
    outcomes = model.dynamics.declared_noise.most_outcomes
    step = Size(64 * len(model.dynamics.observed) * outcomes, f"{count(outcomes)} outcomes of the noise")
    resources.require(survey.least_size(model) if whole else step)
    return survey.numbered(model), find_starts(model)


class ListedTransitions(Transitions):
    """Runs a model's own transition on every outcome of a `ListedNoise`."""

    def __init__(self, model: Model, noise: ListedNoise, resources: Resources) -> None:
        super().__init__(model, Numbering.of_states(model.dynamics), Numbering.of_actions(model.dynamics))
        self._noise, self._resources = noise, resources
        self.outcomes = math.prod(int(np.count_nonzero(each.chances, axis=1).max()) for each in noise.columns)

    def blocks(
        self, states: Floats, owners: Ints, actions: Ints, strict: bool = False
    ) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        if not owners.size:
            return
        cases = np.array(np.broadcast_arrays(*self._noise.cases(states[owners], actions), owners)[:-1])
        order = np.lexsort(cases)
        for members in np.split(order, np.flatnonzero(np.diff(cases[:, order]).any(axis=0)) + 1):
            draws, chances = self._outcomes(cases[:, members[0]])
            pairs = owners[members], actions[members]
            for part, keys, rewards in self._regime_blocks(states, *pairs, draws, chances, strict):
                yield members[part], keys, rewards, chances

    def _outcomes(self, cases: Ints) -> tuple[Floats, Floats]:
        draws, chances = np.empty((1, 0)), np.ones(1)
        pairs = zip(self._noise.columns, cases, strict=True)
        outcomes = math.prod(int(np.count_nonzero(column.chances[case])) for column, case in pairs)
        width = len(cases) + len(self.model.dynamics.observed)
        self._resources.require(Size(64 * width * outcomes, f"{count(outcomes)} outcomes of one step"))
        for column, case in zip(self._noise.columns, cases, strict=True):
            possible = column.chances[case] > 0
            values = column.values[case, possible]
            draws = np.column_stack([draws.repeat(values.size, axis=0), np.tile(values, chances.size)])
            chances = np.outer(chances, column.chances[case, possible]).ravel()
        return draws, chances

    def _apply(self, state: Floats, action: Ints, noise: Floats, info: Floats) -> None:
        dynamics = self.model.dynamics
        if not dynamics.hidden:
            return dynamics.apply(state, action, noise, info)
        whole = np.empty((len(state), state.shape[1] + dynamics.hidden))
        draws = np.empty((len(state), noise.shape[1] - dynamics.hidden))
        # Column by column, since NumPy is several times slower on short rows.
        for target, source in zip([*whole.T, *draws.T], [*state.T, *noise.T], strict=True):
            target[:] = source
        dynamics.apply(whole, action, draws, info)
        for target, source in zip(state.T, whole.T, strict=False):
            target[:] = source
