"""Demand whose distribution depends on a phase: the period, or the state of a Markov chain."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field
from scipy.special import logsumexp

from inv_envs.arrays import Floats
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.labels import in_order, labelled

__all__ = ["DemandPhases", "Distributions", "cumulative"]


def _one_or_many_distributions(value: Any) -> Any:
    if (pairs := labelled(value)) and not any(isinstance(item, Number) for _, item in pairs):
        value = in_order(value, nested=False)  # Labelled by phase; the labels within are quantities.
    many = isinstance(value, list | tuple) and not any(isinstance(item, int | float) for item in value)
    return value if many else [value]


Distributions = Annotated[
    tuple[Distribution, ...], Field(min_length=1), BeforeValidator(_one_or_many_distributions)
]
"""One distribution or a list of them."""


@dataclass(frozen=True, eq=False)
class DemandPhases:
    """One demand distribution per phase, and how phases follow each other.

    Without `transitions[phase, next phase]`, the phases are the periods of a finite horizon.
    """

    demand: tuple[Distribution, ...]
    transitions: Floats | None = None

    def __len__(self) -> int:
        return len(self.demand)

    @cached_property
    def pmf(self) -> Floats:
        """`[phase, demand]`."""
        pmf = np.zeros((len(self), max(each.largest for each in self.demand) + 1))
        for row, each in zip(pmf, self.demand, strict=True):
            row[: each.largest + 1] = each.pmf
        return pmf

    @cached_property
    def cdf(self) -> Floats:
        """`[phase, demand]`."""
        return cumulative(self.pmf)

    @cached_property
    def shares(self) -> Floats:
        """The share of all periods that is spent in each phase."""
        if self.transitions is None:
            return np.full(len(self), 1 / len(self))
        shares = np.linalg.solve(np.eye(len(self)) - self.transitions.T + 1, np.ones(len(self)))
        return np.maximum(shares, 0.0)

    @cached_property
    def pooled(self) -> Distribution:
        """The demand of a period picked at random."""
        return Distribution.of(self.shares @ self.pmf)

    def following(self, values: Floats) -> Floats:
        """The next phase's expected `values[phase, ...]`, seen from each phase; zero past a horizon."""
        if self.transitions is not None:
            return self.transitions @ values
        return np.concatenate([values[1:], np.zeros_like(values[:1])])

    def tail_bounds(self, periods: list[int], chances: Floats) -> list[int]:
        """For each number of `periods` (ascending), a total demand that has at most that chance to be passed.

        Chernoff's bound, for the worst first phase. It needs no convolution, so it is quick at any size.
        """
        largest = self.pmf.shape[1] - 1
        rates = np.geomspace(0.01, 30, 16) / max(self.pooled.sd, 0.5)
        one = np.column_stack(
            [logsumexp(rate * np.arange(largest + 1), axis=1, b=self.pmf) for rate in rates]
        )
        total, done, bounds = np.zeros_like(one), 0, []
        for count, chance in zip(periods, chances, strict=True):
            for _ in range(count - done):
                if self.transitions is None:
                    total = one + self.following(total)
                else:
                    # The floor prevents underflow, and can only raise the bound.
                    peak = total.max(axis=0)
                    total = one + peak + np.log(self.following(np.exp(np.maximum(total - peak, -500))))
            done = count
            bound = ((total - np.log(chance)) / rates).min(axis=1).max()
            bounds.append(int(min(bound + 1e-9, count * largest)))
        return bounds


def cumulative(pmf: Floats) -> Floats:
    """Distribution functions of `pmf[row]` that are exactly 1 from the last possible value on."""
    sums = np.cumsum(pmf, axis=1)
    return sums / sums[:, -1:]
