"""Noise whose distribution depends on the state, and the outcomes of a model's declared noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.distribution import Distribution

__all__ = ["ByRegime", "Noise"]


@dataclass(frozen=True, init=False)
class ByRegime:
    """A column of `Dynamics.noise` whose distribution an observed variable selects, such as the weekday.

    The transition reads the column like any other: it holds a draw from the distribution of the regime in
    which the step begins. Solvers list the outcomes of that distribution alone.

    Args:
        variable: The name of an observed whole-number variable.
        distributions: One for each of its values, from `low` to `high`, in any form that a demand takes.

    Example:
        >>> from inv_envs.core.model import ByRegime
        >>> demand = ByRegime("weekday", ["poisson(4)"] * 5 + ["poisson(9)", [1]])
        >>> [round(each.mean) for each in demand.distributions]
        [4, 4, 4, 4, 4, 9, 0]
    """

    variable: str
    distributions: tuple[Distribution, ...]

    def __init__(self, variable: str, distributions: Sequence[Any]) -> None:
        if not isinstance(distributions, tuple | list | np.ndarray) or not len(distributions):
            raise ParameterError(
                f"ByRegime needs a list with one distribution for each value of {variable}, "
                f"not {distributions!r:.60}."
            )
        read = []
        for regime, given in enumerate(distributions):
            try:
                read.append(Distribution.of(given))
            except ValueError as error:
                raise ParameterError(f"ByRegime({variable!r}): distributions[{regime}] {error}") from None
        vars(self).update(variable=variable, distributions=tuple(read))

    def sample(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
        """Uniform numbers, since noise is drawn before the regime is known. `Noise.resolve` inverts them."""
        return np.asarray(rng.random(shape))

    @cached_property
    def _tables(self) -> tuple[Floats, Array]:
        """`cdfs[regime, value]`, and their guide table."""
        from inv_envs.inputs.sampling import guide_table

        cdfs = np.ones((len(self.distributions), max(each.cdf.size for each in self.distributions)))
        for row, each in zip(cdfs, self.distributions, strict=True):
            row[: each.cdf.size] = each.cdf
        return cdfs, guide_table(cdfs)


class Noise:
    """A model's declared noise, in each regime. A model without `ByRegime` has one regime.

    Args:
        columns: `Dynamics.noise`.
        selectors: For each `ByRegime` column, the state column of its variable and that variable's `low`.
    """

    def __init__(
        self, columns: Sequence[Distribution | ByRegime], selectors: dict[int, tuple[int, int]]
    ) -> None:
        self.columns, self.selectors = columns, selectors
        self._listed: dict[tuple[int, ...], tuple[Floats, Floats]] = {}

    def resolve(self, state: Floats, drawn: Floats) -> Floats:
        """The noise that the transition reads in `state[env, column]`, from one step of `Model.draw`."""
        from inv_envs.inputs.sampling import invert_by_regime

        noise = np.array(drawn, dtype=np.float64, order="C")  # Callers may use the draws in other states too.
        for column, (variable, low) in self.selectors.items():
            invert_by_regime(noise, column, state, variable, low, *self._by_regime(column)._tables)
        return noise

    def choices(self, column: int) -> tuple[Distribution, ...]:
        """All distributions that a column can have."""
        each = self.columns[column]
        return each.distributions if isinstance(each, ByRegime) else (each,)

    @cached_property
    def most_outcomes(self) -> int:
        """No regime has more outcomes than this."""
        return math.prod(
            max(int(np.count_nonzero(each.pmf)) for each in self.choices(column))
            for column in range(len(self.columns))
        )

    def regimes(self, states: Floats) -> Ints:
        """A number for the regime of each of `states[row, column]`."""
        numbers = np.zeros(len(states), np.int64)
        for column in self.selectors:
            numbers = numbers * len(self.choices(column)) + self._selected(states, column)
        return numbers

    def outcomes(self, states: Floats, rows: Ints | None = None) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each regime in ascending order: its members, `noise[outcome, column]` and `chances[outcome]`.

        The members are indices into `states`, or into `rows` if those select from `states`. The noise is for
        `Dynamics.apply`.
        """
        rows = np.arange(len(states)) if rows is None else rows
        groups = [np.arange(rows.size)]
        if self.selectors:
            regimes = self.regimes(states)[rows]
            order = np.argsort(regimes, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(regimes[order])) + 1)
        for members in groups if rows.size else ():
            state = states[rows[members[:1]]]
            chosen = {column: int(self._selected(state, column)[0]) for column in self.selectors}
            yield members, *self._list(tuple(chosen.get(column, 0) for column in range(len(self.columns))))

    def _list(self, chosen: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Every combination of values that can occur, if each column has its `chosen` distribution."""
        if chosen not in self._listed:
            noise, chances = np.empty((1, 0)), np.ones(1)
            for column, regime in enumerate(chosen):
                pmf = self.choices(column)[regime].pmf
                values = np.flatnonzero(pmf)
                noise = np.column_stack([noise.repeat(values.size, axis=0), np.tile(values, chances.size)])
                chances = np.outer(chances, pmf[values] / pmf.sum()).ravel()
            self._listed[chosen] = noise, chances
        return self._listed[chosen]

    def _selected(self, states: Floats, column: int) -> Ints:
        variable, low = self.selectors[column]
        return np.clip(states[:, variable].astype(np.int64) - low, 0, len(self.choices(column)) - 1)

    def _by_regime(self, column: int) -> ByRegime:
        each = self.columns[column]
        assert isinstance(each, ByRegime)
        return each
