"""Whether a limit that the user did not set changes the optimum.

Solvers are exact for the env as it is, limits included. This check solves the model again with other limits.
It compares values rather than look at the states that the policy visits, because a limit that is met once in
1e8 periods can still decide the policy.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

from inv_envs.agents.core.bounds import EXACT, PrecisionError
from inv_envs.agents.core.family import Answer, Family
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, TooLargeError

__all__ = ["NOTE", "TOLERANCE", "check_limits", "describe", "unset_limits"]

NOTE = "limits"
"""The key in `Answer.details` of the note that a limit changes the value, or may."""
WIDER, SLIGHTLY_WIDER, NARROWER = 2.0, 1.25, 0.75
TOLERANCE = 1e-4
"""The other solves need only be precise enough to show a change of 0.1%."""
SMALL_TABLE = 3e7
"""Up to this many states x actions x outcomes within the variables' bounds, a second solve is quick."""
MOST_BYTES = 3e8
"""The check starts no wider solve that needs more than this, as it could take minutes."""

Solver = Callable[[Family[Any]], Answer]


def unset_limits(model: Model, discount: float | None) -> dict[str, float]:
    """Those of the model's `default_limits` for which the user gave no value."""
    limits = model.default_limits(discount)
    return {name: value for name, value in limits.items() if not model.is_set(name)}


def check_limits(family: Family[Any], answer: Answer, limits: Mapping[str, float], solve: Solver) -> str:
    """A note if wider `limits` change the value by more than 0.1%, or may; otherwise "".

    A small model is solved with twice the limits. A larger one is first solved with narrower limits, which
    costs a fraction of the first solve. If even those leave the value as it is, the limits are slack.
    """

    def resolved(factor: float, affordable: Callable[[Family[Any]], bool]) -> Answer | None:
        try:
            other = type(family)(family.model.with_limits(_scaled(limits, factor)))
            return solve(other) if affordable(other) else None
        except (ParameterError, TooLargeError, PrecisionError):
            return None

    def fits(other: Family[Any]) -> bool:
        return other.size().bytes <= MOST_BYTES

    within = f"The solution holds within the default {describe(limits)}."
    factor, wider = WIDER, resolved(WIDER, lambda other: _table(other.model) <= SMALL_TABLE and fits(other))
    if wider is None:
        narrower = resolved(NARROWER, lambda other: True)
        # Where a cost falls like 1 / limit, as a fixed order cost does, the last quarter shows a third.
        if narrower is not None and not _differ(answer, narrower, EXACT / 3):
            return ""
        factor, wider = SLIGHTLY_WIDER, resolved(SLIGHTLY_WIDER, fits)
        if wider is None:
            if narrower is not None and not _differ(answer, narrower, EXACT):
                return ""
            seen = "" if narrower is None else f" {_change(answer, narrower, _scaled(limits, NARROWER))}"
            return f"{within}{seen} Wider limits may change the value; they could not be solved to check."
    if not _differ(answer, wider, EXACT):
        return ""
    change = _change(answer, wider, _scaled(limits, factor))
    return f"{within} {change} So a limit changes the value: raise it, or set it explicitly if it is meant."


def describe(limits: Mapping[str, float]) -> str:
    """Limits as the keywords that would set them."""
    return ", ".join(f"{name}={value:.10g}" for name, value in limits.items())


def _scaled(limits: Mapping[str, float], factor: float) -> dict[str, float]:
    whole = math.ceil if factor > 1 else math.floor
    return {
        name: factor * value if isinstance(value, float) else max(whole(factor * value), 1)
        for name, value in limits.items()
    }


def _table(model: Model) -> float:
    dynamics = model.dynamics
    states = math.prod(float(each.high - each.low + 1) for each in dynamics.observed)
    actions = math.prod(float(each.largest + 1) for each in dynamics.decisions)
    return states * actions * dynamics.declared_noise.most_outcomes


def _differ(answer: Answer, other: Answer, share: float) -> bool:
    """Whether the bounds prove that two optima differ by more than this share of the first."""
    distance = max(other.lower - answer.upper, answer.lower - other.upper)
    return distance > share * abs(answer.value)


def _change(answer: Answer, other: Answer, limits: Mapping[str, float]) -> str:
    return f"With {describe(limits)} the value is {other.value:.5g} in place of {answer.value:.5g}."
