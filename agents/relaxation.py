"""Bounds from the optimum of an easier model."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.resources import Resources
from inv_envs.core.model import Model

__all__ = ["relaxed_bound"]

M = TypeVar("M", bound=Model)


def relaxed_bound(relaxations: Iterable[M], is_quick: Callable[[M], bool]) -> float | None:
    """The upper bound of the last relaxation that is quick to solve, or None if not even the first is.

    Each of `relaxations` must earn at least as much as the model in question, and be harder than the last.
    """
    chosen = None
    for model in relaxations:
        if not is_quick(model) or not Resources().fits((family := family_of(model)).size()):
            break
        chosen = family
    return None if chosen is None else find_answer(chosen).upper
