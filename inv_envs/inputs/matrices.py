"""Stochastic matrices: as parameters, and as something to draw from."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from inv_envs.arrays import Floats
from inv_envs.inputs.distribution import LARGEST_VALUE, Distribution
from inv_envs.inputs.labels import by_quantity, in_order, is_pandas, labelled, whole_number
from inv_envs.jit.compile import kernel

__all__ = [
    "AS_GIVEN",
    "Matrix",
    "Rows",
    "binomial_rows",
    "check_shape",
    "cumulative",
    "pick",
    "read_matrix",
    "state_rows",
    "word_or_matrix",
]

Rows = tuple[tuple[float, ...], ...]
"""A matrix that can be hashed and compared."""


def read_matrix(given: Any, forms: str = "a matrix", square: bool = False) -> Rows:
    """Check that `given` has rows of equal length, each a probability distribution.

    The labels of a DataFrame or of mappings are quantities, and a row may be any form of distribution.
    Such rows are filled up with zeros, as far as the number of rows if `square`.
    """
    rows = _by_label(given, square)
    try:
        matrix = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"must be {forms} with rows of probabilities of equal length, not {given!r:.60}.")
    for index, row in enumerate(matrix):
        if not np.all(np.isfinite(row) & (row >= 0)):
            raise ValueError(f"has a negative or non-finite probability in row {index}.")
        if abs(row.sum() - 1) > 1e-6:
            raise ValueError(f"is not stochastic: row {index} sums to {row.sum():.8g}, not 1.")
        if abs(row.sum() - 1) > 1e-13:  # Leave rounding alone, so that stored parameters read back equal.
            row /= row.sum()
    return tuple(map(tuple, matrix.tolist()))


def _by_label(given: Any, square: bool) -> Any:
    if hasattr(given, "columns") and is_pandas(given):
        # Names, unlike numbers, say nothing about a position.
        if all(whole_number(label) is None for label in given.columns):
            given = given.set_axis(range(given.shape[1]), axis=1)
        if all(whole_number(label) is None for label in given.index):
            given = given.reset_index(drop=True)
    if pairs := labelled(given):
        found = by_quantity(pairs, 0, LARGEST_VALUE)
        if missing := set(range(max(found))) - set(found):
            raise ValueError(f"has no row for {min(missing)}; its labels are quantities, and count from 0.")
        given = [found[row] for row in range(len(found))]
    if not isinstance(given, list | tuple):
        return given
    rows, sparse = [], False
    for index, row in enumerate(given):
        if labelled(row) or isinstance(row, str | Distribution) or hasattr(row, "cdf"):
            try:
                listed = list(Distribution.of(row).probabilities)
            except ValueError as error:
                raise ValueError(f"row {index} {error}") from None
            width = max(by_quantity(labelled(row) or [(0, 0)], 0, LARGEST_VALUE)) + 1
            row, sparse = listed + [0.0] * (width - len(listed)), True
        rows.append(row)
    if not sparse or not all(isinstance(row, list | tuple) for row in rows):
        return rows
    width = max(*map(len, rows), len(rows) * square)
    return [[*row, *[0.0] * (width - len(row))] for row in rows]


def state_rows(given: Any) -> Any:
    """A `BeforeValidator` for transitions between states, whose labels may be names or start anywhere."""
    pairs = labelled(given)
    if not pairs:
        return _by_label(given, square=True)
    states = [label for label, _ in pairs]
    if is_pandas(given):
        numbered = all(whole_number(state) is not None for state in states)
        states = in_order(dict(zip(states, states, strict=True))) if numbered else states
    else:
        states = in_order(dict(zip(states, states, strict=True)))
        if not isinstance(states, list):
            raise ValueError("has names as keys; number the states in the order of their demands.")

    def key(label: Any) -> Any:
        return label if whole_number(label) is None else whole_number(label)

    rows, order = dict(pairs), [key(state) for state in states]
    if len(rows) < len(pairs):
        raise ValueError("has a row's label twice.")
    listed = []
    for state in states:
        row = rows[state]
        if (entries := labelled(row)) is not None:
            chances = {key(label): chance for label, chance in entries}
            if unknown := [label for label in chances if label not in order]:
                raise ValueError(f"leads to the state {unknown[0]!r}, which has no row.")
            row = [chances.get(label, 0.0) for label in order]
        listed.append(row)
    return _by_label(listed, square=True)


def word_or_matrix(*words: str) -> PlainValidator:
    """The validator of a parameter that is one of `words` or a stochastic matrix."""
    forms = f"{', '.join(map(repr, words))} or a matrix"

    def read(given: Any) -> str | Rows:
        return (
            given.lower() if isinstance(given, str) and given.lower() in words else read_matrix(given, forms)
        )

    return PlainValidator(read)


AS_GIVEN = PlainSerializer(lambda value: value)
"""Stores a parameter as its validator left it."""
Matrix = Annotated[Rows, PlainValidator(lambda given: read_matrix(given, square=True)), AS_GIVEN]
"""The type of a parameter that is a stochastic matrix."""


def check_shape(name: str, matrix: Rows, rows: int, reason: str, square: bool = True) -> None:
    """Raise unless `matrix` has `rows` rows and, if `square`, as many columns."""
    if len(matrix) != rows or (square and len(matrix[0]) != rows):
        wanted = f"be {rows} x {rows}" if square else f"have {rows} rows"
        raise ValueError(f"{name} is {len(matrix)} x {len(matrix[0])}, but must {wanted}: {reason}.")


def binomial_rows(largest: int, probability: float) -> Floats:
    """`[trials, successes]`: the binomial distributions for 0 to `largest` trials."""
    rows = np.zeros((largest + 1, largest + 1))
    rows[0, 0] = 1.0
    for trials in range(1, largest + 1):
        rows[trials] = (1 - probability) * rows[trials - 1]
        rows[trials, 1:] += probability * rows[trials - 1, :-1]
    return rows


def cumulative(matrix: Floats) -> Floats:
    """Each row's distribution function, which is exactly 1 from its last possible value on."""
    sums = np.cumsum(matrix, axis=-1)
    return np.ascontiguousarray(sums / sums[..., -1:])


@kernel
def pick(cdfs: Floats, row: int, uniform: float) -> int:
    """The draw from one row of `cumulative` that a uniform number stands for."""
    value = 0
    while cdfs[row, value] <= uniform:
        value += 1
    return value
