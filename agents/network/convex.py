"""Convex piecewise linear functions with kinks at whole numbers, and distributions on the same grid.

A function is kept as its kinks, so an expectation is one convolution, and nothing is cut off at either end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from inv_envs.arrays import Floats

_NEGLIGIBLE = 1e-15
"""A tail that holds less than this share of a measure is moved to the last point that is kept."""
_TIE = 1e-12
"""Slopes are equal if they differ by less than this share of the steepest."""


class Measure(NamedTuple):
    """Weights at the points `first`, `first + 1`, ...: a distribution, or the kinks of a function."""

    first: int
    weights: Floats

    def convolve(self, other: "Measure") -> "Measure":
        """For distributions, that of the sum of two independent draws."""
        ours, theirs = self.weights, other.weights
        if ours.size * theirs.size < 1e6:
            weights = np.convolve(ours, theirs)
        else:
            size = ours.size + theirs.size - 1
            padded = fft.next_fast_len(size, real=True)
            weights = fft.irfft(fft.rfft(ours, padded) * fft.rfft(theirs, padded), padded)[:size]
            weights[weights < _NEGLIGIBLE * weights.max()] = 0  # Rounding error.
        return Measure(self.first + other.first, weights).trimmed()

    def total_over(self, periods: int) -> "Measure":
        """The distribution of the sum of `periods` independent draws, by repeated squaring."""
        if periods < 2:
            return self if periods else Measure(0, np.ones(1))
        half = self.total_over(periods // 2)
        return half.convolve(half).convolve(self) if periods % 2 else half.convolve(half)

    def trimmed(self) -> "Measure":
        """The same, without its negligible tails."""
        weights = self.weights
        least = _NEGLIGIBLE * weights.sum()
        start = min(int(np.searchsorted(weights.cumsum(), least, side="right")), weights.size - 1)
        end = max(weights.size - int(np.searchsorted(weights[::-1].cumsum(), least, side="right")), start + 1)
        kept = weights[start:end].copy()
        kept[0] += weights[:start].sum()
        kept[-1] += weights[end:].sum()
        return Measure(self.first + start, kept)


@dataclass(frozen=True)
class Convex:
    """A function with the slope `left` up to its first kink, where it takes `value`."""

    kinks: Measure
    left: float
    value: float

    @cached_property
    def slopes(self) -> Floats:
        """The slope after each kink. The last one holds to infinity."""
        return self.left + self.kinks.weights.cumsum()

    @cached_property
    def values(self) -> Floats:
        """The value at each kink."""
        return self.value + np.append(0.0, self.slopes[:-1].cumsum())

    @property
    def tie(self) -> float:
        """The difference below which two slopes count as equal."""
        return _TIE * abs(self.left)

    def __call__(self, points: Floats) -> Floats:
        beyond = points - self.kinks.first
        cell = np.clip(beyond, 0, self.slopes.size - 1).astype(np.int64)
        return self.values[cell] + np.where(beyond < 0, self.left, self.slopes[cell]) * (beyond - cell)

    def plus_line(self, slope: float, zero: float) -> "Convex":
        """This function plus slope * (x - zero)."""
        return Convex(self.kinks, self.left + slope, self.value + slope * (self.kinks.first - zero))

    def before(self, demand: Measure) -> "Convex":
        """The function y -> E f(y - demand)."""
        kinks = self.kinks.convolve(demand)
        mean = demand.weights @ np.arange(demand.weights.size)
        shift = kinks.first - self.kinks.first - demand.first - mean
        return Convex(kinks, self.left, float(self.value + self.left * shift))

    def floored(self) -> "Convex":
        """The function x -> f(max(x, 0)), for an f that is flat up to its first kink."""
        first, weights = self.kinks
        if first >= 0:
            return self
        kept = np.append(weights[: 1 - first].sum(), weights[1 - first :])
        return Convex(Measure(0, kept), 0.0, float(self(np.zeros(1))[0]))

    def reaching(self, slope: float) -> int:
        """The index of the first kink after which the slope is at least `slope`, or else of the last."""
        return min(int(np.searchsorted(self.slopes, slope - self.tie)), self.slopes.size - 1)

    def minimum(self) -> tuple[int, float]:
        """The lowest minimiser among the kinks, and the value there."""
        best = self.reaching(0.0)
        return self.kinks.first + best, float(self.values[best])


def best_split(parts: Sequence[Convex]) -> Convex:
    """The function x -> the least sum of parts[i](y_i), over all y_i that add up to at most x.

    Each further unit goes where the slope is lowest, so the slopes are those of the parts, sorted.
    """
    left = max(part.left for part in parts)
    right = max(min(0.0, *(part.slopes[-1] for part in parts)), left)
    starts = [part.reaching(left) for part in parts]
    pieces = [part.slopes[start : part.reaching(right)] for part, start in zip(parts, starts, strict=True)]
    slopes = np.concatenate([[left], np.sort(np.concatenate(pieces)).clip(left, right), [right]])
    first = sum(part.kinks.first + start for part, start in zip(parts, starts, strict=True))
    value = sum(part.values[start] for part, start in zip(parts, starts, strict=True))
    return Convex(Measure(first, np.diff(slopes)), left, float(value))
