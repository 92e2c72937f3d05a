"""From one series of sales to a model, in units that are large enough for its table to be quick."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.resources import Resources
from inv_envs.arrays import Floats
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.sales import Sales

__all__ = ["MAX_TRANSITIONS", "Fit", "Product"]

MAX_TRANSITIONS = 1.5e8
"""The default limit on a table's states x actions x outcomes, which keeps a solve to a few seconds."""
LEAST_WEEKS = 8
"""With fewer weeks, a distribution for each weekday is mostly noise."""
_FINEST, _COARSEST = 50, 4
"""The range of the mean demand in counted units. Finer units gain little, and coarser ones lose too much."""
_LARGEST_TALLY = 20_000


@dataclass(frozen=True)
class Fit:
    """A model of one series.

    Attributes:
        model: It counts quantities and money in multiples of `unit`.
        unit: The real units in one that is counted.
        action_unit: The real decision that one of the model's stands for.
        has_table: Whether the optimal table is within the limits on time and memory.
    """

    model: Model
    unit: int
    action_unit: int
    has_table: bool


@dataclass(frozen=True)
class Product:
    """What is assumed about every series.

    Attributes:
        kind: The model's class.
        parameters: Its parameters in real units, without the demand.
        fitted: The parameter that the sales give.
        weekdays: Whether each weekday gets its own distribution, where the model has a cycle.
        unit: The unit to count in. By default, the smallest for which the table fits.
        max_transitions: The limit on the table's states x actions x outcomes.
    """

    kind: type[Model]
    parameters: Mapping[str, Any]
    fitted: str = "demand"
    weekdays: bool = True
    unit: int | None = None
    max_transitions: float = MAX_TRANSITIONS

    def __post_init__(self) -> None:
        if self.fitted not in self.kind.model_fields:
            raise ParameterError(
                f"The sales are fitted to a demand distribution, and {self.kind.__name__} has no parameter "
                f"{self.fitted!r} for it. Choose an env with a single demand, such as SingleItem-v0. "
                + unknown_name("demand parameter", self.fitted, self.kind.model_fields)
            )
        for name in self.parameters.keys() & {self.fitted, f"{self.fitted}_cycle"}:
            raise ParameterError(f"{name} is fitted to the sales, so it cannot be set.")
        if (self.unit or 1) > 1 and self.example().counted_in(self.unit or 1) is None:
            raise ParameterError(f"With these parameters, the env cannot count in units of {self.unit}.")

    def example(self) -> Model:
        """The model with a small demand. Making it checks the parameters."""
        return self.kind(**self.parameters, **{self.fitted: [0.5, 0.5]})

    def uses_weekdays(self, sales: Sales) -> bool:
        """Whether a fit to these sales has one distribution for each day of the week."""
        enough = sales.period == "day" and len(sales.dates) >= 7 * LEAST_WEEKS
        return self.weekdays and enough and f"{self.fitted}_cycle" in self.kind.model_fields

    def fit(self, sales: Sales) -> Fit:
        """The model of one series in the smallest unit that has a table; if none has, in the smallest."""
        if not sales.values.any():
            raise ParameterError("it has no sales in the periods to fit on.")
        tally = math.ceil(sales.values.max() / _LARGEST_TALLY)
        counted = dataclasses.replace(sales, values=np.rint(sales.values / tally))
        pmfs = counted.by_weekday() if self.uses_weekdays(sales) else [counted.distribution()]
        mean = tally * float(np.mean([np.arange(len(pmf)) @ pmf for pmf in pmfs]))
        fits, example = [], self.example()
        for unit in [self.unit] if self.unit else _units(mean):
            if (changes := example.counted_in(unit) if unit > 1 else ({}, 1)) is not None:
                fits.append(self._fit([_coarse(pmf, tally / unit) for pmf in pmfs], unit, *changes))
                if fits[-1].has_table:
                    return fits[-1]
        return fits[0] if fits else self._fit([_coarse(pmf, tally) for pmf in pmfs], 1, {}, 1)

    def _fit(self, pmfs: list[Floats], unit: int, changes: Mapping[str, Any], action_unit: int) -> Fit:
        demand = {f"{self.fitted}_cycle": pmfs} if len(pmfs) > 1 else {self.fitted: pmfs[0]}
        model = self.kind(**{**self.parameters, **changes, **demand})
        dynamics = model.dynamics
        states = model.state_count() or math.prod(each.high - each.low + 1 for each in dynamics.observed)
        actions = math.prod(each.largest + 1 for each in dynamics.decisions)
        outcomes = dynamics.declared_noise.most_outcomes
        quick = states <= self.max_transitions / (actions * outcomes)
        return Fit(model, unit, action_unit, quick and Resources().fits(family_of(model).size()))


def _units(mean: float) -> Iterator[int]:
    """Round numbers, from the first that makes the mean demand small enough."""
    larger = (
        step * 10**power for power in itertools.count() for step in (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
    )
    for unit in itertools.chain((1, 2, 3, 4, 5, 6, 8), larger):
        if unit > 1 and mean / unit < _COARSEST:
            return
        if mean / unit <= _FINEST:
            yield unit


def _coarse(pmf: list[float], scale: float) -> Floats:
    """The distribution of `scale` times the demand. Fractions are split both ways, which keeps the mean."""
    whole, share = np.divmod(np.round(scale * np.arange(len(pmf)), 9), 1)
    places = np.concatenate([whole, whole + 1]).astype(np.int64)
    return np.bincount(places, np.concatenate([(1 - share) * pmf, share * pmf])).astype(float)
