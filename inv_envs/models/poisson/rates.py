"""Demand rates that vary over time: the forms that users give, and the table that envs run on."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import gammainc

from inv_envs.arrays import Floats
from inv_envs.errors import unknown_name
from inv_envs.inputs.labels import in_order
from inv_envs.inputs.parameters import NonNegative, Parameters, Positive

__all__ = ["CELLS", "CURVES", "Constant", "Curve", "LifeCycle", "Rates", "Seasonal", "Table", "read_curve"]

CELLS = 8
"""An env holds the rate constant, at the curve's mean, on each of this many parts of an interval."""


class Curve(Parameters):
    """A demand rate, in units per unit of time."""

    @abstractmethod
    def total(self, times: Floats) -> Floats:
        """The mean demand from time 0 to each of `times` (Lambda; Bohner, eq. 2.1)."""


class Constant(Curve):
    """The same rate throughout."""

    curve: Literal["constant"] = "constant"
    rate: NonNegative = Field(default=2.0, description="In units per unit of time.")

    def total(self, times: Floats) -> Floats:
        return self.rate * times


class Seasonal(Curve):
    """`mean - amplitude * cos(2 pi t / period)` (Bohner, eq. 2.9, whose c is 2 / period)."""

    curve: Literal["seasonal"] = "seasonal"
    mean: NonNegative = Field(default=2.0, description="The mean rate over a season.")
    amplitude: float = Field(
        default=1.0, description="The rate's largest deviation from its mean; at most `mean`."
    )
    period: Positive = Field(default=6.0, description="The length of a season.")

    @model_validator(mode="after")
    def _check_trough(self) -> Self:
        if abs(self.amplitude) > self.mean:
            raise ValueError(
                f"amplitude {self.amplitude:g} exceeds mean {self.mean:g}: the rate turns negative."
            )
        return self

    def total(self, times: Floats) -> Floats:
        return times * (self.mean - self.amplitude * np.sinc(2 * times / self.period))


class LifeCycle(Curve):
    """`scale * t^2 * exp(-decay * t) + floor` (Bohner, eq. 2.10: a-hat, c-hat and d)."""

    curve: Literal["life-cycle"] = "life-cycle"
    scale: NonNegative = Field(default=1.0, description="The height of the cycle.")
    decay: float = Field(default=0.6, ge=1e-9, le=1e9, description="The rate peaks at time 2 / decay.")
    floor: NonNegative = Field(default=0.05, description="The rate at the start, and in the long run.")

    def total(self, times: Floats) -> Floats:
        return 2 * self.scale / self.decay**3 * gammainc(3, self.decay * times) + self.floor * times


class Table(Curve):
    """`rates[k]` from time `k * step` to `(k + 1) * step`. Lists and functions are kept in this form."""

    curve: Literal["table"] = "table"
    step: Positive = Field(description="The time for which each rate holds.")
    rates: tuple[NonNegative, ...] = Field(min_length=1, description="In units per unit of time.")

    def total(self, times: Floats) -> Floats:
        totals = np.cumsum([0.0, *self.rates]) * self.step
        return np.interp(times, np.arange(totals.size) * self.step, totals)


CURVES: Mapping[str, type[Curve]] = {
    "constant": Constant,
    "seasonal": Seasonal,
    "life-cycle": LifeCycle,
    "table": Table,
}
"""The curves by the names that users give."""


def read_curve(given: Any, steps: int, interval: float) -> Curve:
    """The curve that a user means, for a horizon of `steps` intervals."""
    given = in_order(given)
    if isinstance(given, str):
        given = {"curve": given}
    if isinstance(given, Mapping):
        if isinstance(given.get("curve"), str) and given["curve"].lower() in CURVES:
            given = {**given, "curve": given["curve"].lower()}
        if str(given.get("curve")) not in CURVES:
            raise ValueError(f"names no curve. {unknown_name('curve', given.get('curve'), CURVES)}")
        given = CURVES[given["curve"]](**given)
    if isinstance(given, Table) and given.step * len(given.rates) < steps * interval * (1 - 1e-9):
        end = given.step * len(given.rates)
        raise ValueError(f"is tabulated up to time {end:g}, but horizon is {steps * interval:g}.")
    if isinstance(given, Curve):
        return given
    if hasattr(given, "cdf"):
        raise ValueError(
            "is the rate of a Poisson process, not a distribution; give the mean per unit of time."
        )
    if callable(given):
        return _tabulate(given, steps * CELLS, interval / CELLS)
    if not isinstance(given, list | tuple):
        return Constant(rate=_checked(given))
    if len(given) != steps:
        raise ValueError(
            f"has {len(given)} entries but the horizon has {steps} intervals; give one for each."
        )
    return Table(step=interval, rates=tuple(_checked(rate, k * interval) for k, rate in enumerate(given)))


def _checked(rate: Any, time: float | None = None) -> float:
    if isinstance(rate, np.ndarray) and rate.ndim == 0:
        rate = rate.item()
    where = "" if time is None else f" at time {time:.4g}"
    if isinstance(rate, bool) or not isinstance(rate, Real):
        forms = 'a number, a list, a function of time, "seasonal" or "life-cycle"' * (time is None)
        raise ValueError(f"must be {forms or 'a number'}{where}, not {rate!r}.")
    if not 0 <= float(rate) < np.inf:
        raise ValueError(f"is {float(rate):.4g}{where}; a rate must be finite and not negative.")
    return float(rate)


def _tabulate(function: Callable[[float], float], cells: int, width: float) -> Table:
    nodes, weights = np.polynomial.legendre.leggauss(3)
    times = (np.arange(cells)[:, None] + (nodes + 1) / 2) * width
    rates = []
    for time in times.ravel().tolist():
        try:
            rate = function(time)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise ValueError(f"fails at time {time:.4g}: {error!r}.") from error
        rates.append(_checked(rate, time))
    return Table(step=width, rates=np.reshape(rates, times.shape) @ (weights / 2))


class Rates:
    """The rates of some retailers as an env has them: constant on each cell of the horizon.

    Every result has the retailer as its first axis. Outside the horizon the nearest rate continues.
    """

    def __init__(self, curves: Sequence[Curve], steps: int, interval: float) -> None:
        self.width = interval / CELLS
        edges = np.arange(steps * CELLS + 1, dtype=np.float64) * self.width
        with np.errstate(all="ignore"):  # The model refuses a curve that overflows.
            self.cells = np.maximum(np.diff([curve.total(edges) for curve in curves]), 0)
            self.totals = np.pad(np.cumsum(self.cells, axis=1), ((0, 0), (1, 0)))

    def total(self, times: Any) -> Floats:
        """The mean demand from time 0 to `times`."""
        place = np.asarray(times) / self.width
        cell = np.clip(place, 0, self.cells.shape[1] - 1).astype(np.int64)
        return self.totals[:, cell] + self.cells[:, cell] * (place - cell)

    def between(self, start: Any, end: Any) -> Floats:
        """The mean demand from `start` to `end`."""
        start, end = np.broadcast_arrays(start, end)
        return np.maximum(self.total(end) - self.total(start), 0)

    def at(self, times: Any) -> Floats:
        """The rate at `times`, interpolated between the cells' midpoints."""
        return self.between(times - self.width / 2, times + self.width / 2) / self.width
