"""The one rule that says what a solver's bounds prove."""

import math
from typing import Literal, TypeAlias

from inv_envs.errors import ParameterError

__all__ = ["EXACT", "ZERO", "BoundKind", "PrecisionError", "are_exact", "describe_kind", "ordered"]

BoundKind: TypeAlias = Literal["proven", "numerical", "statistical"]
"""What bounds rest on: a theorem, a theorem and a grid whose error is estimated, or a sample."""

EXACT = 1e-3
"""Bounds are exact where they are no further apart than this share of the optimum."""
ZERO = 1e-6
"""No share of zero will do, so bounds around zero are exact within this share of the smallest cost."""
_ROUNDING = 1e-9
_NOISE = 1e-12
SCALE_ADVICE = (
    "Usually, costs, rates or times are so many orders of magnitude apart that floating point loses the "
    "smaller ones; bring them closer together."
)


class PrecisionError(ParameterError):
    """A solver cannot give bounds that hold for these parameters."""


def are_exact(lower: float, upper: float, money_unit: float = 1.0) -> bool:
    """Whether the bounds pin the optimum down. `money_unit`, the smallest cost, matters only around zero."""
    width, (nearer, further) = upper - lower, sorted((abs(lower), abs(upper)))
    if not math.isfinite(width):
        return False
    return width <= EXACT * nearer or (further <= ZERO * money_unit and nearer <= width + _NOISE * money_unit)


def describe_kind(kind: str, confidence: float | None) -> str:
    """A kind of bound in words."""
    return kind if confidence is None else f"{kind}, {100 * confidence:g}% confidence"


def ordered(lower: float, value: float, upper: float) -> tuple[float, float, float]:
    """The three figures with `lower <= value <= upper`. Any disorder beyond rounding is refused."""
    if not math.isfinite(value) or math.isnan(lower) or math.isnan(upper):
        raise PrecisionError(f"The solver found {value} in [{lower}, {upper}]. {SCALE_ADVICE}")
    slack = _ROUNDING * abs(value) + _NOISE
    if lower > upper + slack:
        raise PrecisionError(
            f"The solver's bounds cross: the lower is {lower:.12g} and the upper {upper:.12g}. {SCALE_ADVICE}"
        )
    if not lower - slack <= value <= upper + slack:
        raise PrecisionError(
            f"The solver's value, {value:.12g}, is outside its bounds [{lower:.12g}, {upper:.12g}]. "
            f"{SCALE_ADVICE}"
        )
    return min(lower, value, upper), value, max(lower, value, upper)
