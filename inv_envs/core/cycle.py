"""Demand that repeats in a cycle, such as a week: what the models with a `demand_cycle` share."""

from collections.abc import Sequence
from functools import reduce
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from inv_envs.arrays import Floats
from inv_envs.core.model import ByRegime, Model, Variable
from inv_envs.inputs.distribution import Distribution

__all__ = [
    "DAY",
    "DemandCycle",
    "check_one_demand",
    "day_variable",
    "demand_noise",
    "mixture",
    "total_from",
    "used_parameters",
]

DAY = "day"
"""The name of the variable that counts the periods of the cycle. It is the last of the observation."""


def _listed(given: Any) -> Any:
    if not isinstance(given, list | tuple | np.ndarray):
        raise ValueError(
            'should be a list with one distribution for each period, as in ["poisson(3)", "poisson(5)"], '
            f"not {given!r:.60}."
        )
    return list(given)


DemandCycle = Annotated[
    tuple[Distribution, ...], Field(min_length=1, max_length=366), BeforeValidator(_listed)
]
"""One distribution for each period of a cycle."""


def check_one_demand(model: Model) -> None:
    """Raise `ValueError` if a model was given both a `demand` and a `demand_cycle`."""
    given = vars(model)
    if given["demand_cycle"] and given["demand"] != type(model).model_fields["demand"].default:
        raise ValueError("demand_cycle takes the place of demand; give only one of them.")


def used_parameters(model: Model) -> dict[str, Any]:
    """`Model.parameters`, with only the one of `demand` and `demand_cycle` that is in use."""
    return model.model_dump(
        mode="json", exclude={"demand" if vars(model)["demand_cycle"] else "demand_cycle"}
    )


def day_variable(days: int) -> Variable:
    """The position within a cycle of this many periods."""
    meaning = (
        "With a `demand_cycle`, the entry of it from which this period's demand is drawn, counted from 0."
    )
    return Variable(DAY, 0, days - 1, (days - 1) / 2, max(days / 4, 1.0), description=meaning)


def demand_noise(demand: Distribution, cycle: Sequence[Distribution] | None) -> Distribution | ByRegime:
    """The column of `Dynamics.noise` for a model's `demand` and `demand_cycle`."""
    return ByRegime(DAY, cycle) if cycle else demand


def total_from(cycle: Sequence[Distribution], first: int, periods: int) -> Distribution:
    """The total demand of `periods` consecutive periods, of which the first is `cycle[first]`."""
    pmfs = (cycle[day % len(cycle)].pmf for day in range(first, first + periods))
    pmf: Floats = reduce(np.convolve, pmfs, np.ones(1))
    return Distribution(tuple(pmf.tolist()))


def mixture(cycle: Sequence[Distribution]) -> Distribution:
    """The demand of a period that is picked at random."""
    pmf = np.zeros(max(each.pmf.size for each in cycle))
    for each in cycle:
        pmf[: each.pmf.size] += each.pmf / len(cycle)
    return Distribution(tuple(pmf.tolist()))
