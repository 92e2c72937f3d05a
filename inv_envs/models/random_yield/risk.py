"""The distribution of a real-valued yield: exact for draws, and in narrow cells for solvers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri

from inv_envs.arrays import Floats

__all__ = ["Atoms", "Risk"]

_CELL_EDGES = np.linspace(-7.5, 7.5, 513)
"""In standard deviations from the mean."""


class Atoms(NamedTuple):
    """A distribution with each narrow cell's probability on that cell's mean, so no convex cost rises."""

    values: Floats
    chances: Floats

    @classmethod
    def of_cells(cls, edges: Floats, cdf: Floats, partial_mean: Floats) -> "Atoms":
        """From P(X <= edge) and E[X; X <= edge], given that X lies within the edges."""
        chances = np.diff(cdf)
        kept = chances > 1e-15
        values = np.clip(np.diff(partial_mean)[kept] / chances[kept], edges[:-1][kept], edges[1:][kept])
        return cls(values, chances[kept] / chances[kept].sum())

    @classmethod
    def normal(cls, mean: float, sd: float, cuts: tuple[float, ...] = (), low: float = -math.inf) -> "Atoms":
        """A normal distribution above `low`. No cell spans one of the `cuts`."""
        if sd <= 1e-9 * mean:
            return cls(np.array([mean]), np.ones(1))
        edges = np.unique(np.maximum(np.append(mean + sd * _CELL_EDGES, cuts), low))
        z = (edges - mean) / sd
        return cls.of_cells(edges, ndtr(z), mean * ndtr(z) - sd * np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    @property
    def mean(self) -> float:
        """The expected value."""
        return float(self.chances @ self.values)

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.chances @ (self.values - self.mean) ** 2))

    def times(self, other: "Atoms") -> "Atoms":
        """The product of two independent yields."""
        values, chances = (
            np.outer(self.values, other.values).ravel(),
            np.outer(self.chances, other.chances).ravel(),
        )
        cells = (values * (2048 / max(values.max(), 1e-300))).astype(np.int64)
        mass = np.bincount(cells, chances).astype(float)
        return Atoms(np.bincount(cells, chances * values)[mass > 0] / mass[mass > 0], mass[mass > 0])


@dataclass(frozen=True)
class Risk:
    """The yield of one period in transit (u_r)."""

    period: int
    model: str
    rate: float
    cv: float

    @property
    def _beta_shape(self) -> tuple[float, float]:
        concentration = (1 - self.rate) / (self.rate * self.cv**2) - 1
        return self.rate * concentration, (1 - self.rate) * concentration

    @property
    def _is_beta(self) -> bool:
        return self.model == "beta" and self.cv > 1e-6

    @cached_property
    def atoms(self) -> Atoms:
        """The yield's distribution, for solvers."""
        if self.model == "all-or-nothing":
            return Atoms(np.array([0.0, 1.0]), np.array([1 - self.rate, self.rate]))
        if self._is_beta:
            a, b = self._beta_shape
            edges = np.unique(np.clip(np.append(self.rate * (1 + self.cv * _CELL_EDGES), [0, 1]), 0, 1))
            return Atoms.of_cells(edges, betainc(a, b, edges), self.rate * betainc(a + 1, b, edges))
        values, chances = Atoms.normal(self.rate, self.rate * self.cv, cuts=(0.0, 1.0))
        return Atoms(np.clip(values, 0, 1), chances)

    def quantile(self, shares: Floats) -> Floats:
        """The yields below which these shares of the exact distribution lie."""
        if self.model == "all-or-nothing":
            return (shares > 1 - self.rate).astype(float)
        if self._is_beta:
            return betaincinv(*self._beta_shape, shares)
        return np.clip(self.rate * (1 + self.cv * ndtri(shares)), 0, 1)

    def sample(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        """Draws from the yield's exact distribution."""
        if self.model == "all-or-nothing":
            return (rng.random(shape) < self.rate).astype(float)
        if self._is_beta:
            return rng.beta(*self._beta_shape, shape)
        return np.clip(rng.normal(self.rate, self.rate * self.cv, shape), 0, 1)
