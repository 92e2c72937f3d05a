"""Forecasts that are revised, period by period, until they come true (Bohner, section 4.3)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator
from scipy.special import ndtr

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.inputs.distribution import LARGEST_VALUE
from inv_envs.inputs.labels import by_quantity, in_order, labelled
from inv_envs.inputs.parameters import Probability
from inv_envs.inputs.sampling import guide_table

__all__ = ["Forecasts", "UpdatePmfs", "at_least_zero", "changes", "combined", "reach", "rounded_normal"]


def _one_or_many_lists(value: Any) -> Any:
    pairs = labelled(value)
    items = [item for _, item in pairs] if pairs else value
    if not isinstance(items, list | tuple):
        return value
    if not any(isinstance(item, list | tuple) or labelled(item) for item in items):
        return [_by_change(value)]
    leads = in_order(value, nested=False)
    return [_by_change(pmf) for pmf in leads] if isinstance(leads, list | tuple) else leads


def _by_change(pmf: Any) -> Any:
    """The list for a mapping or a Series from change to probability."""
    if not (pairs := labelled(pmf)):
        return pmf
    if hasattr(pmf, "iloc") and len(pairs) > 1 and [label for label, _ in pairs] == list(range(len(pairs))):
        return [chance for _, chance in pairs]  # Row numbers: as changes, these could not have mean 0.
    chances = by_quantity(pairs, -LARGEST_VALUE, LARGEST_VALUE)
    widest = max(map(abs, chances))
    return [chances.get(change, 0.0) for change in range(-widest, widest + 1)]


def _check_update(pmf: tuple[float, ...]) -> tuple[float, ...]:
    if len(pmf) % 2 == 0:
        raise ValueError("needs an odd number of probabilities: those of the changes -k, ..., 0, ..., k.")
    if abs(sum(pmf) - 1) > 1e-6:
        raise ValueError(f"has probabilities that sum to {sum(pmf):.8g}; they must sum to 1.")
    mean = float(np.dot(pmf, changes(np.array(pmf))))
    if abs(mean) > 1e-6:
        raise ValueError(f"has mean {mean:.4g}; a forecast change must have mean 0, its middle entry.")
    return pmf


UpdatePmfs = Annotated[
    tuple[Annotated[tuple[Probability, ...], AfterValidator(_check_update)], ...],
    BeforeValidator(_one_or_many_lists),
]
"""The probabilities of the forecast changes -k, ..., k: one list, or one per lead."""


def reach(pmf: Floats) -> int:
    """The largest change under a pmf on -k, ..., k."""
    return len(pmf) // 2


def changes(pmf: Floats) -> Ints:
    """The values -k, ..., k of a pmf."""
    return np.arange(len(pmf)) - reach(pmf)


def combined(pmfs: Iterable[Floats]) -> Floats:
    """The pmf of a sum of independent changes."""
    return reduce(np.convolve, pmfs, np.ones(1))


def rounded_normal(sd: float) -> Floats:
    """A normal change, rounded and cut at three standard deviations; the tails go on the ends."""
    largest = math.ceil(3 * sd - 1e-9)
    below = ndtr((np.arange(-largest, largest) + 0.5) / sd) if largest else np.empty(0)
    return np.diff(np.concatenate(([0.0], below, [1.0])))


@dataclass(frozen=True, eq=False)
class Forecasts:
    """How the forecasts of one quantity evolve.

    Attributes:
        initial: The first forecast of each period.
        updates: `updates[period][lead]` is the pmf of the change to that period's forecast which comes
            out `lead` periods before it. Lead 0 turns the forecast into the outcome.
    """

    initial: tuple[int, ...]
    updates: tuple[tuple[Floats, ...], ...]

    @classmethod
    def build(
        cls, initial: tuple[int, ...], horizon: int, sd: float, pmfs: Sequence[Sequence[float]] | None
    ) -> "Forecasts":
        """Explicit `pmfs[lead]`, or normal changes whose variances add to (period + 1) sd^2 (eq. 4.33)."""
        usual = rounded_normal(sd)

        def update(period: int, lead: int) -> Floats:
            if lead > period:
                return np.ones(1)
            if pmfs is not None:
                return np.array(pmfs[lead]) / sum(pmfs[lead])
            return usual if lead < horizon - 1 else rounded_normal(sd * math.sqrt(period + 1 - lead))

        periods = range(len(initial))
        return cls(initial, tuple(tuple(update(t, lead) for lead in range(horizon)) for t in periods))

    def static(self) -> "Forecasts":
        """The same outcomes, of which nothing is known in advance."""
        updates = tuple((combined(row), *[np.ones(1)] * (len(row) - 1)) for row in self.updates)
        return Forecasts(self.initial, updates)

    def known(self, period: int, ahead: int = 0) -> Floats:
        """The pmf of the changes to a period's forecast that are known `ahead` periods before it begins."""
        return combined(self.updates[period][ahead + 1 :])

    @cached_property
    def errors(self) -> tuple[Floats, ...]:
        """The pmf of each period's outcome less its initial forecast."""
        return tuple(combined(row) for row in self.updates)

    @cached_property
    def lowest(self) -> Ints:
        """Each period's lowest outcome."""
        return np.array(self.initial) - [reach(error) for error in self.errors]

    @cached_property
    def highest(self) -> Ints:
        """Each period's highest outcome."""
        return np.array(self.initial) + [reach(error) for error in self.errors]

    def cdf_table(self) -> Floats:
        """`[period, lead, change]`: all updates as distribution functions on one range -k, ..., k."""
        widest = max(reach(pmf) for row in self.updates for pmf in row)
        table = np.zeros((len(self.initial), len(self.updates[0]), 2 * widest + 1))
        for period, row in enumerate(self.updates):
            for lead, pmf in enumerate(row):
                table[period, lead, widest - reach(pmf) : widest + reach(pmf)] = np.cumsum(pmf[:-1])
                table[period, lead, widest + reach(pmf) :] = 1.0
        return table

    def sampling_tables(self) -> tuple[Floats, Array]:
        """`cdf_table` with one row for each period and lead, and its guide for `guided_pick`."""
        table = self.cdf_table()
        cdfs = table.reshape(-1, table.shape[-1])
        return cdfs, guide_table(cdfs)


def at_least_zero(forecast: int, error: Floats) -> tuple[int, Floats]:
    """The smallest value and the pmf of max(forecast + error, 0)."""
    smallest = forecast - reach(error)
    if smallest >= 0:
        return smallest, error
    return 0, np.concatenate(([error[: 1 - smallest].sum()], error[1 - smallest :]))
