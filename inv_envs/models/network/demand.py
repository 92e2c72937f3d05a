"""The demand of one site, discrete or normal, and the joint demand of a network."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from scipy.special import ndtr

from inv_envs.arrays import Floats, Ints
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.history import names_history
from inv_envs.inputs.labels import labelled
from inv_envs.inputs.scipy_forms import parse

__all__ = ["Correlation", "Demand", "JointDemand", "Normal", "positive_part", "read_correlation"]

Correlation = float | dict[str, dict[str, float]]
"""One coefficient for all pairs of sites with normal demand, or their matrix by name."""
_PEAK_SDS, _PEAK_CHANCE = 5.0, 1e-6
_FORMS = 'must be a discrete distribution or a normal one, such as "poisson(5)" or "norm(5, 2)"'


@dataclass(frozen=True)
class Normal:
    """A normal distribution, before any cut at 0."""

    mean: float
    sd: float

    def __str__(self) -> str:
        return f"norm({self.mean!r}, {self.sd!r})".replace(".0,", ",").replace(".0)", ")")


def positive_part(mean: Any, sd: Any) -> Any:
    """E max(X, 0) for a normal X. The arguments may be arrays."""
    z = mean / sd
    return mean * ndtr(z) + sd * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _read(given: Any) -> Distribution | Normal:
    if isinstance(given, str) and not names_history(given):
        return _read_text(given)
    if isinstance(given, Normal):
        return given
    if getattr(getattr(given, "dist", None), "name", None) == "norm":
        mean, sd = given.mean(), given.std()
    elif type(given).__name__ in ("Normal", "StandardNormal") and hasattr(given, "standard_deviation"):
        mean, sd = given.mean(), given.standard_deviation()
    else:
        try:
            demand = Distribution.of(given)
        except ValueError as error:
            if "continuous" in str(error):
                raise ValueError(f"{_FORMS}; this one is continuous but not normal.") from None
            raise
        if demand.largest == 0:
            raise ValueError("is always 0; leave it out for a site without customers.")
        return demand
    if np.ndim(mean) or not (0 < mean < 1e12 and 1e-9 * mean < sd < 1e12):
        raise ValueError("needs one mean and one standard deviation, both above 0 and below 1e12.")
    return Normal(float(mean), float(sd))


@lru_cache(maxsize=256)
def _read_text(text: str) -> Distribution | Normal:
    """Cached, since SciPy takes milliseconds and many stores share one text."""
    try:
        parsed = parse(re.sub(r"(?i)^\s*normal\b", "norm", text))
    except ValueError:
        raise ValueError(f"{_FORMS}, not {text!r}.") from None
    return _read(parsed)


def _written(demand: Distribution | Normal) -> str | list[float]:
    return str(demand) if isinstance(demand, Normal) else list(demand.probabilities)


Demand = Annotated[Any, PlainValidator(_read), PlainSerializer(_written)]
"""A `Distribution` or a `Normal`, from any form of either."""


def read_correlation(given: Any, names: Sequence[str]) -> Correlation:
    """Check one coefficient, or a matrix over the sites `names`: in that order, or labelled by name."""
    count = len(names)
    if isinstance(given, Real) and not isinstance(given, bool):
        lowest, value = -1 / max(count - 1, 1), float(given)
        if value and not count:
            raise ValueError(
                "applies to normal demand, and no site has any; discrete demands are independent."
            )
        if not lowest <= value <= 1:
            raise ValueError(
                f"is {value:g}, which is impossible: a correlation that all pairs of {count} sites share "
                f"lies between {lowest:.4g} and 1."
            )
        return value
    try:
        matrix = np.array([_by_name(row, names) for row in _by_name(given, names)], dtype=float)
    except (KeyError, TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (count, count):
        raise ValueError(
            f"must be one number, or a {count} by {count} matrix over the sites with normal demand "
            f"({', '.join(names) or 'there are none'})."
        )
    if not (np.allclose(matrix, matrix.T, 0, 1e-9) and np.allclose(matrix.diagonal(), 1, 0, 1e-9)):
        raise ValueError("is impossible: a correlation matrix is symmetric, with ones on its diagonal.")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-9:
        raise ValueError(
            f"is impossible: its smallest eigenvalue is {smallest:.3g}, and none may be negative."
        )
    return {
        name: dict(zip(names, row, strict=True)) for name, row in zip(names, matrix.tolist(), strict=True)
    }


def _by_name(values: Any, names: Sequence[str]) -> Any:
    if (pairs := labelled(values)) is None:
        return values
    items = {str(label): item for label, item in pairs}
    if len(pairs) != len(names):
        raise KeyError
    return [items[name] for name in names]


class JointDemand:
    """One period's demand at the sites with customers. Each is a column of the noise and of the arrays.

    Attributes:
        each: The distributions.
        normal: Whether a column is normal.
        cut: Whether normal demand is cut at 0.
        mean: The mean, after any cut.
        sd: The standard deviation, before any cut.
        peak: What demand exceeds in less than one period in a million.
    """

    def __init__(
        self, demands: Mapping[str, Distribution | Normal], correlation: Correlation, cut: bool
    ) -> None:
        self.each, self.cut = tuple(demands.values()), cut
        self.normal = np.array([isinstance(each, Normal) for each in self.each])
        self.uncut_mean = np.array([each.mean for each in self.each])
        self.sd = np.array([each.sd for each in self.each])
        self.mean, self.peak = self.uncut_mean.copy(), self.uncut_mean + _PEAK_SDS * self.sd
        for column, each in enumerate(self.each):
            if isinstance(each, Distribution):
                self.peak[column] = max(each.quantile(1 - _PEAK_CHANCE), each.mean)
            elif cut:
                self.mean[column] = positive_part(each.mean, each.sd)
        self._shared, self._matrix, self._factor = 0.0, None, None
        if isinstance(correlation, dict):
            names = [name for name, each in demands.items() if isinstance(each, Normal)]
            among = np.array([[correlation[one][other] for other in names] for one in names])
            self._matrix = np.eye(len(self.each))
            self._matrix[np.ix_(self.normal, self.normal)] = among
            # The symmetric root is unique, so a seed gives the same demand with any linear algebra library.
            values, vectors = np.linalg.eigh(among)
            self._factor = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        elif self.normal.sum() > 1:
            self._shared = correlation
        self._alike = len(set(self.each)) == 1

    @property
    def correlated(self) -> bool:
        """Whether any two sites' demands may be correlated."""
        return self._matrix is not None or self._shared != 0

    def correlate(self, columns: Ints, values: Floats) -> Floats:
        """The correlation matrix of these `columns`, times the vector `values`."""
        if self._matrix is not None:
            return self._matrix[np.ix_(columns, columns)] @ values
        normal = self.normal[columns]
        return values + self._shared * normal * (values[normal].sum() - values)

    def total(self, columns: Ints) -> tuple[float, float, float]:
        """The mean of these columns' total, and approximations of its standard deviation and its peak."""
        mean, deviations = self.mean[columns].sum(), (self.sd[columns], (self.peak - self.mean)[columns])
        sd, excess = (math.sqrt(max(each @ self.correlate(columns, each), 0.0)) for each in deviations)
        return float(mean), sd, float(mean + excess)

    def sample(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        """Demands as `[step, env, column]`."""
        if self._alike and isinstance(self.each[0], Distribution):
            return self.each[0].sample(rng, (steps, envs, len(self.each)))
        if self.normal.all():
            return self._sample_normal(rng, steps, envs)
        block = np.empty((steps, envs, len(self.each)))
        for column, each in enumerate(self.each):
            if isinstance(each, Distribution):
                block[..., column] = each.sample(rng, (steps, envs))
        if self.normal.any():
            block[..., self.normal] = self._sample_normal(rng, steps, envs)
        return block

    def _sample_normal(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        count = int(self.normal.sum())
        draws = rng.standard_normal((steps, envs, count))
        if self._factor is not None:
            draws = draws @ self._factor
        elif self._shared:  # The symmetric root of this matrix, in time that is linear in the sites.
            own, common = math.sqrt(1 - self._shared), math.sqrt(max(1 + (count - 1) * self._shared, 0.0))
            draws = own * draws + (common - own) * draws.mean(axis=2, keepdims=True)
        draws *= self.sd[self.normal]
        draws += self.uncut_mean[self.normal]
        return np.maximum(draws, 0, out=draws) if self.cut else draws
