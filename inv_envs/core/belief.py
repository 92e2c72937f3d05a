"""Bayes' filter for a model with one hidden whole number. Envs and agents both run this one."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Model, Variable
from inv_envs.errors import ParameterError
from inv_envs.inputs.matrices import cumulative
from inv_envs.jit.compile import kernel

__all__ = ["PartlyObserved", "update_belief"]


@kernel
def update_belief(belief: Floats, transition: Floats, likelihood: Floats, scratch: Floats) -> None:
    """Move `belief` through `transition[old, new]` and weigh it by `likelihood[new]`, in place.

    Evidence that the belief rules out replaces the belief, so an agent recovers from a wrong memory.
    """
    size = belief.size
    for new in range(size):
        scratch[new] = 0.0
    for old in range(size):
        if belief[old] > 0:
            for new in range(size):
                scratch[new] += belief[old] * transition[old, new]
    total, fallback = 0.0, 0.0
    for new in range(size):
        total += scratch[new] * likelihood[new]
        fallback += likelihood[new]
    for new in range(size):
        if total > 0:
            belief[new] = scratch[new] * likelihood[new] / total
        else:
            belief[new] = likelihood[new] / fallback if fallback > 0 else 1 / size


@kernel
def _update_all(beliefs: Floats, transitions: Floats, moves: Ints, likelihoods: Floats) -> None:
    scratch = np.empty(beliefs.shape[1])
    for env in range(beliefs.shape[0]):
        update_belief(beliefs[env], transitions[moves[env]], likelihoods[env], scratch)


@kernel
def _draw_hidden(state: Floats, values: int, uniforms: Floats) -> None:
    """Draw the last column of `state` from the belief in the `values` columns before it."""
    first = state.shape[1] - 1 - values
    for env in range(state.shape[0]):
        left = uniforms[env]
        for value in range(values):
            if state[env, first + value] > 0:
                state[env, first + values] = value
                left -= state[env, first + value]
                if left < 0:
                    break


class PartlyObserved(Model):
    """A model whose state is its raw observations, then the belief if that is shown, then the hidden value.

    An episode's first observation tells the hidden value; later ones are evidence about it.
    """

    observation: Literal["raw", "belief"] = Field(
        default="raw",
        description='`"belief"` adds the filtered probability of each hidden value to the `"raw"` '
        "observation.",
    )

    hidden_name: ClassVar[str] = "hidden value"
    """What the hidden number is, for descriptions."""

    @property
    @abstractmethod
    def hidden_values(self) -> int:
        """How many values the hidden number takes, from 0."""

    @property
    @abstractmethod
    def transitions(self) -> Floats:
        """`[move, old, new]`: how the hidden value changes in a period."""

    @abstractmethod
    def evidence(self, observation: Floats) -> tuple[Ints, Floats]:
        """The move that led to each `observation[env]`, and its likelihood as `[env, hidden]`."""

    @abstractmethod
    def face_value(self, observation: Floats) -> Ints:
        """The hidden value according to someone who takes `observation[env]` for the truth."""

    def track(self, beliefs: Floats, observation: Floats) -> Floats:
        """The beliefs `[env, hidden]` after one more observation. A row of zeros starts an episode.

        Raw observations update `beliefs` in place; the others show the belief, and need no memory.
        """
        if self.observation == "belief":
            return np.ascontiguousarray(observation[:, -self.hidden_values :])
        updated = np.array(beliefs, order="C")
        _update_all(updated, self.transitions, *self.evidence(observation))
        starting = ~beliefs.any(axis=1)
        updated[starting] = self._certain(observation[starting])
        beliefs[:] = updated
        return updated

    def with_belief(self) -> Model:
        return self if self.observation == "belief" else self.replace(observation="belief")

    def exogenous_belief(self) -> Sequence[int]:
        end = len(self.dynamics.observed)
        return range(end - len(self.belief_variables()), end) if len(self.transitions) == 1 else ()

    def redraw_hidden(self, state: Floats, rng: np.random.Generator) -> bool:
        if self.observation == "belief":
            _draw_hidden(state, self.hidden_values, rng.random(len(state)))
        return self.observation == "belief"

    def belief_variables(self) -> tuple[Variable, ...]:
        """The observed columns of the belief; none for raw observations."""
        shown = self.hidden_values if self.observation == "belief" else 0
        meaning = f'With `observation="belief"`: the probability of each {self.hidden_name}.'
        return tuple(
            Variable(f"belief_{value}", 0, 1, 0, 0.5, integer=False, description=meaning)
            for value in range(shown)
        )

    def first_state(self, raw: Floats) -> Floats:
        """The whole state `[env, column]` of episodes that begin with the `raw` observations."""
        shown = [self._certain(raw)] if self.observation == "belief" else []
        return np.column_stack([raw, *shown, self.face_value(raw)]).astype(float)

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        names = [variable.name for variable in self.belief_variables()]
        raw = state.shape[1] - len(names) - 1
        if given.keys().isdisjoint(names):
            state[:] = self.first_state(state[:, :raw])
            return
        belief = np.array([given.get(name, 0.0) for name in names])
        if abs(belief.sum() - 1) > 1e-5:
            raise ParameterError(f"belief_0 to {names[-1]} sum to {belief.sum():.8g}; they must sum to 1.")
        state[:, raw:-1] = belief / belief.sum()
        state[:, -1] = np.searchsorted(cumulative(belief), rng.random(len(state)), side="right")

    def _certain(self, observation: Floats) -> Floats:
        return (self.face_value(observation)[:, None] == np.arange(self.hidden_values)).astype(float)
