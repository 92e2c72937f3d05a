"""The outcomes of a model that draws its own noise or hides columns, but is Markov in what agents see."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from inv_envs.arrays import Floats, Ints

__all__ = ["Column", "ListedNoise", "ListsNoise"]


class Column(NamedTuple):
    """The distributions of one input of a transition: its `values` and `chances`, as `[case, outcome]`."""

    values: Floats
    chances: Floats

    @classmethod
    def whole(cls, chances: Floats) -> "Column":
        """The numbers 0, 1, 2, ..., with these probabilities."""
        chances = np.atleast_2d(chances)
        return cls(np.broadcast_to(np.arange(chances.shape[1], dtype=float), chances.shape), chances)

    @classmethod
    def uniform(cls, chances: Floats) -> "Column":
        """A uniform number that the transition inverts: the middle of each interval of these lengths."""
        chances = np.atleast_2d(chances)
        return cls(np.minimum(chances.cumsum(axis=1) - chances / 2, 1 - 2.0**-53), chances)


class ListedNoise(NamedTuple):
    """All that a transition reads besides the observation and the action. The start must be certain.

    Attributes:
        columns: The hidden columns of the state, then the columns of the noise. They are independent, given
            the observation and the action.
        cases: Maps `observation[pair, variable]` and `action[pair, decision]` to the case of each column, as
            one array or one number per column.
    """

    columns: Sequence[Column]
    cases: Callable[[Floats, Ints], Sequence[Ints | int]]


@runtime_checkable
class ListsNoise(Protocol):
    """A `Family` whose model `to_mdp` can export, though the general solver does not take it."""

    def listed_noise(self) -> ListedNoise:
        """The outcomes of a step of the family's model."""
