"""Whether a limit that the user did not set changes the optimum.

Solvers are exact for the env as it is, limits included. This check solves the model again with other limits.
It compares values rather than look at the states that the policy visits, because a limit that is met once in
1e8 periods can still decide the policy.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from inv_envs.agents.core.bounds import EXACT
from inv_envs.agents.core.family import Answer, Family
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, TooLargeError

__all__ = ["NOTE", "TOLERANCE", "check_limits", "describe", "unset_limits", "without_default_limits"]

NOTE = "limits"
"""The key in `Answer.details` of the note that a limit changes the value, or may."""
WIDER, SLIGHTLY_WIDER, NARROWER = 2.0, 1.25, 0.75
TOLERANCE = 1e-4
"""The other solves need only be precise enough to show a change of 0.1%."""
TINY_TABLE, SMALL_TABLE = 2e6, 3e7
"""With this many states x actions x outcomes within the bounds, a solve takes a moment, or about a second."""
MOST_BYTES = 3e8
"""The check starts no wider solve that needs more than this, as it could take minutes."""

Solver = Callable[[Family[Any]], Answer]


def unset_limits(model: Model, discount: float | None) -> dict[str, float]:
    """Those of the model's `default_limits` for which the user gave no value."""
    limits = model.default_limits(discount)
    return {name: value for name, value in limits.items() if not model.is_set(name)}


def without_default_limits(kind: type[Model], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A stored list of all parameters, less the limits at their defaults, which would else count as set."""
    given, model = dict(parameters), kind(**parameters)
    for name in model.default_limits(None):
        others = {key: value for key, value in given.items() if key != name}
        with suppress(ParameterError):
            if kind(**others) == model:
                given = others
    return given


def check_limits(family: Family[Any], answer: Answer, limits: Mapping[str, float], solve: Solver) -> str:
    """A note if wider `limits` change the value by more than 0.1%, or may; otherwise "".

    All but the smallest models are first solved with narrower limits, which costs a fraction of the first
    solve. If even those leave the value as it is, the limits are slack.
    """

    def solved(factor: float, most_entries: float = math.inf) -> Answer | None:
        with suppress(ParameterError, TooLargeError):
            other = type(family)(family.model.with_limits(_scaled(limits, factor)))
            if _entries(other.model) <= most_entries and (factor < 1 or other.size().bytes <= MOST_BYTES):
                return solve(other)
        return None

    def change(other: Answer, factor: float) -> str:
        changed = describe(_scaled(limits, factor))
        return f"With {changed} the value is {other.value:.5g} in place of {answer.value:.5g}."

    factor, wider, narrower = WIDER, solved(WIDER, TINY_TABLE), None
    if wider is None:
        # A limit of one unit cannot be narrowed.
        narrower = solved(NARROWER) if all(_scaled(limits, NARROWER).values()) else None
        # Where a cost falls like 1 / limit, as a fixed order cost does, the last quarter shows a third.
        if narrower is not None and not _differ(answer, narrower, EXACT / 3):
            return ""
        if (wider := solved(WIDER, SMALL_TABLE)) is None:
            factor, wider = SLIGHTLY_WIDER, solved(SLIGHTLY_WIDER)

    within = f"The solution holds within the default {describe(limits)}."
    if wider is not None:
        advice = "So a limit changes the value: raise it, or set it explicitly if it is meant."
        return f"{within} {change(wider, factor)} {advice}" if _differ(answer, wider, EXACT) else ""
    doubt = "Wider limits may change the value; they could not be solved to check."
    if narrower is None:
        return f"{within} {doubt}"
    return f"{within} {change(narrower, NARROWER)} {doubt}" if _differ(answer, narrower, EXACT) else ""


def describe(limits: Mapping[str, float]) -> str:
    """Limits as the keywords that would set them."""
    return ", ".join(f"{name}={value:.10g}" for name, value in limits.items())


def _scaled(limits: Mapping[str, float], factor: float) -> dict[str, float]:
    whole = math.ceil if factor > 1 else math.floor
    return {
        name: factor * value if isinstance(value, float) else whole(factor * value)
        for name, value in limits.items()
    }


def _entries(model: Model) -> float:
    dynamics = model.dynamics
    states = math.prod(float(each.high - each.low + 1) for each in dynamics.observed)
    actions = math.prod(float(each.largest + 1) for each in dynamics.decisions)
    return states * actions * dynamics.declared_noise.most_outcomes


def _differ(answer: Answer, other: Answer, share: float) -> bool:
    """Whether the bounds prove that two optima differ by more than this share of the first."""
    distance = max(other.lower - answer.upper, answer.lower - other.upper)
    return distance > share * abs(answer.value)
