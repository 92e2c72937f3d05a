"""One column of a table with a row for each period, as `demand_from_history` reads it."""

import contextlib
import datetime
import os
import warnings
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from inv_envs.arrays import Bools, Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.tables.cells import COUNTERS, fold, is_total
from inv_envs.inputs.tables.dates import date_columns, date_readings, day_column, ordinals, warn_unless_totals
from inv_envs.inputs.tables.sources import read_table
from inv_envs.inputs.tables.table import SAMPLE, ZERO_OR_DELETE, Table, find_column, listed

__all__ = ["choose_column", "period_rows", "read_column", "read_distinct"]


def read_column(path: str | os.PathLike[str], column: str | int | None) -> list[tuple[str, Decimal]]:
    """The numbers of a column, each with its place in the file for use in a message."""
    table, numbers, codes = read_distinct(path, column)
    return [(f"{table.unit} {line}", numbers[code]) for line, code in zip(table.lines, codes, strict=True)]


def read_distinct(
    path: str | os.PathLike[str], column: str | int | None
) -> tuple[Table, list[Decimal], Ints]:
    """A file's rows that are periods, the distinct numbers of a column, and each row's index among them."""
    table = read_table(path, [] if column is None else [column])
    if not len(table):
        return table, [], table.lines
    if not any(table.names) and len(table) == 1 and (width := len(table.names)) > 1:
        raise ParameterError(
            f"{table.source} has one row of {width} cells; put each period on a line of its own."
        )
    numeric = [index for index, each in enumerate(table.columns) if each.has_amounts()]
    index = choose_column(table.source, table.names, numeric, column)
    table = table.take(period_rows(table, index))
    _refuse_totals(table, index)
    cells = table.columns[index]
    for row in np.flatnonzero(~cells.where(bool)):
        raise ParameterError(f"{table.place(row)}: the cell is empty. {ZERO_OR_DELETE}")
    (numbers,) = table.numbers([index], "Save the numbers without thousands separators and decimals.")
    return table, [number for number in numbers if number is not None], cells.codes


def choose_column(source: str, names: Sequence[str], numeric: Sequence[int], column: str | int | None) -> int:
    """The index of the column that the user named or numbered, or else of the only `numeric` one."""
    if column is not None:
        return find_column(source, names, column)
    shown = [name or str(index + 1) for index, name in enumerate(names)]
    if len(names) == 1:
        return 0
    if all(fold(names[index]) in COUNTERS for index in numeric):
        raise ParameterError(f"{source} has no column of sales figures among: {', '.join(shown)}.")
    if len(numeric) == 1:
        return numeric[0]
    raise ParameterError(
        f"{source} has numbers in several columns: {', '.join(shown[index] for index in numeric)}. "
        "Name the one with the sales, as column=... or history:FILE:COLUMN."
    )


def period_rows(table: Table, index: int) -> Bools:
    """The rows that are periods: where rows have dates, only those. Warns of repeated and missing dates."""
    dates = [
        day_column(table.columns[each], table.names[each]) for each in date_columns(table) if each != index
    ]
    if not dates:
        _warn_of_a_last_sum(table, index)
        return np.ones(len(table), dtype=bool)
    dated: Bools = np.any(
        [days.where(lambda cell: date_readings(cell) is not None) for days in dates], axis=0
    )
    if not dated.all():
        warn_unless_totals(table, dated, index)
    with contextlib.suppress(ParameterError):  # Dates without a year cannot be checked.
        _warn_of_irregular_dates(table.source, ordinals(table, dates[0], guess=True))
    return dated


def _warn_of_irregular_dates(source: str, dates: Ints) -> None:
    days, counts = np.unique(dates[dates > 0], return_counts=True)
    gaps, wrong = np.diff(days), {"several rows for": days[counts > 1]}
    if gaps.size and gaps.min() < 28:  # Months are not checked.
        wrong["no row for"] = np.setdiff1d(np.arange(days[0], days[-1], 1 if (gaps % 7).any() else 7), days)
    named = {words: listed(map(datetime.date.fromordinal, which)) for words, which in wrong.items()}
    if problems := ", and ".join(f"{words} {which}" for words, which in named.items() if which):
        warnings.warn(
            f"{source} has {problems}. Each row is counted as one period; read_sales adds rows up by date "
            "and product, and fills in days without sales.",
            stacklevel=5,
        )


def _warn_of_a_last_sum(table: Table, index: int) -> None:
    """Without dates, a total can only be suspected, from a last row that is the sum of all above it."""
    column = table.columns[index]
    amounts = np.array([float(cell) if cell.isdecimal() else np.nan for cell in column.cells])[column.codes]
    if len(table.columns) > 1 and np.count_nonzero(amounts) > 3 and amounts[-1] == amounts[:-1].sum():
        warnings.warn(
            f"{table.place(-1)} is the sum of the rows above it, and is counted as a period. If it is a "
            "total, delete it, or give the other rows dates.",
            stacklevel=5,
        )


def _refuse_totals(table: Table, index: int) -> None:
    labels = [each for place, each in enumerate(table.columns) if place != index and each.cell(0)]
    total = np.any([each.where(is_total) for each in table.columns if len(each.cells) < 10 * SAMPLE], axis=0)
    total = np.broadcast_to(total, len(table)).copy()
    total[-1] |= any(is_total(each.cell(-1)) for each in table.columns)
    if labels and not any(each.cell(-1) for each in labels):  # It has lost the name that all others have.
        total[-1] |= np.any([each.where(bool) for each in labels], axis=0)[:-1].all()
    for row in np.flatnonzero(total):
        raise ParameterError(
            f"{table.place(row)} looks like a total, not a period's sales; delete that line."
        )
