"""Distributions on 0, 1, 2, ...: the type of every discrete demand parameter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import core_schema

from inv_envs.formulas import poisson_cutoff
from inv_envs.inputs.history import from_text, names_history
from inv_envs.inputs.labels import by_quantity, labelled
from inv_envs.inputs.scipy_forms import FORMS, LARGEST_VALUE, TAIL, parse, tabulate

__all__ = ["LARGEST_VALUE", "TAIL", "Distribution"]


@dataclass(frozen=True)
class Distribution:
    """A discrete distribution, given by the probabilities of 0, 1, ..., `largest`."""

    probabilities: tuple[float, ...]

    @classmethod
    def of(cls, given: Any) -> "Distribution":
        """Build a distribution from any form that a demand parameter accepts.

        The forms are a list of probabilities, a mapping or pandas Series from quantity to probability, a
        `scipy.stats` distribution, and text such as "poisson(5)" or "history:sales.csv".
        """
        if isinstance(given, Distribution):
            return given
        if isinstance(given, str):
            given = from_text(given) if names_history(given) else parse(given)
        pmf = tabulate(given) if hasattr(given, "cdf") else _as_array(given)
        if not np.all(np.isfinite(pmf) & (pmf >= 0)):
            raise ValueError("has a negative or non-finite probability.")
        if abs(pmf.sum() - 1) > 1e-6:
            hint = "" if np.any(pmf % 1) else " For past sales, use inv_envs.demand_from_history."
            raise ValueError(f"has probabilities that sum to {pmf.sum():.8g}; they must sum to 1.{hint}")
        if abs(pmf.sum() - 1) > 1e-13:  # Leave rounding alone, so that stored parameters read back equal.
            pmf = pmf / pmf.sum()
        return cls(tuple(np.trim_zeros(pmf, "b").tolist()))

    @classmethod
    def poisson(cls, mean: float, largest: int | None = None) -> "Distribution":
        """The Poisson distribution. If `largest` is given, it gets the probability of all larger values."""
        from scipy.special import pdtr

        cdf = pdtr(np.arange(poisson_cutoff(mean) if largest is None else largest), mean)
        return cls.of(np.diff(cdf[cdf < 1 - TAIL], prepend=0, append=1))

    @cached_property
    def pmf(self) -> NDArray[np.float64]:
        """The probability of each value."""
        return np.array(self.probabilities)

    @cached_property
    def cdf(self) -> NDArray[np.float64]:
        """The cumulative probability of each value. The last entry is exactly 1."""
        return np.append(np.minimum(np.cumsum(self.pmf[:-1]), 1.0), 1.0)

    @property
    def largest(self) -> int:
        """The largest value that can occur."""
        return len(self.probabilities) - 1

    @cached_property
    def mean(self) -> float:
        """The expected value."""
        return float(self.pmf @ np.arange(self.largest + 1))

    @cached_property
    def sd(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.pmf @ (np.arange(self.largest + 1) - self.mean) ** 2))

    def quantile(self, level: float) -> int:
        """The smallest value whose cumulative probability reaches `level`."""
        return int(np.searchsorted(self.cdf, level - 1e-14))

    def total_over(self, periods: int) -> "Distribution":
        """The distribution of the sum of `periods` independent draws."""
        pmf = np.ones(1)
        for _ in range(periods):
            pmf = np.convolve(pmf, self.pmf)
        return Distribution(tuple(pmf.tolist()))

    def sample(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> NDArray[np.float64]:
        """Sample by the inverse transform method. The draws are floats, like all of a model's noise."""
        if not isinstance(rng, np.random.Generator) and hasattr(rng, "from_pmf"):
            return rng.from_pmf(
                self.pmf, shape
            )  # A stand-in by which the general solver lists every outcome.
        from inv_envs.inputs.sampling import invert

        draws = np.asarray(rng.random(shape))
        invert(draws.reshape(-1), self.cdf, self._guide)
        return draws

    @cached_property
    def _guide(self) -> NDArray[np.intp]:
        return np.searchsorted(self.cdf, np.arange(1024) / 1024, side="right")

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        as_list = core_schema.plain_serializer_function_ser_schema(lambda value: list(value.probabilities))
        return core_schema.no_info_plain_validator_function(cls.of, serialization=as_list)


def _as_array(given: Any) -> NDArray[np.float64]:
    listed = given
    if (pairs := labelled(given)) and not hasattr(given, "columns"):
        chances = by_quantity(pairs, 0, LARGEST_VALUE)
        listed = [chances.get(quantity, 0.0) for quantity in range(max(chances) + 1)]
    try:
        pmf = np.array(listed, dtype=float)
    except (TypeError, ValueError):
        pmf = np.empty(0)
    if pmf.ndim != 1 or pmf.size == 0:
        raise ValueError(f"{FORMS}, not {given!r:.200}.")
    return pmf
