"""Which cells of a table are sales, and of which series and day."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from inv_envs.arrays import Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.tables.cells import COUNTERS, fold, is_amount, is_total
from inv_envs.inputs.tables.dates import date_columns, day_column, is_date, ordinals, warn_unless_totals
from inv_envs.inputs.tables.doubts import warn_of_unused_keys
from inv_envs.inputs.tables.table import Column, Table, listed

__all__ = ["Layout", "find_layout"]

_KEYS = {"store", "shop", "branch", "location", "site", "product", "item", "article", "sku"}
_QUANTITIES = {"units", "quantity", "qty", "sales", "sold", "demand"}
_MONEY = {"price", "revenue", "cost", "turnover"}
_MEASURES = _QUANTITIES | _MONEY | {"amount", "value", "stockout", "promo", "promotion", "temperature"}
"""Words in the names of columns that are no products."""


class Layout(NamedTuple):
    """A table's rows of sales, and how to read them.

    Attributes:
        quantities: The columns of sales.
        days: The ordinal of each cell's date, as `[quantity, row]`.
        series: The index in `keys` of each cell's series, likewise.
        keys: Each series' entries in the columns called `by`.
    """

    table: Table
    quantities: list[int]
    days: Ints
    series: Ints
    keys: list[tuple[str, ...]]
    by: list[str]
    notes: list[str]


def find_layout(
    table: Table,
    quantity: Sequence[Any] | None,
    date: Any,
    by: Sequence[Any] | None,
    taken: Sequence[int],
    date_format: str | None,
) -> Layout:
    """The layout, from what the user named and what the table shows. The `taken` columns have other uses."""
    keyed = None if by is None else [table.find(name) for name in by]
    header = Column(table.names, np.arange(len(table.names)))
    if date is None and day_column(header).where(is_date).sum() > 1:
        if taken:
            raise ParameterError(
                f"{table.source} has a column for each period, so stockout and known cannot be columns. Give "
                "stock-outs as a second table, in_stock."
            )
        return _by_period(table, header, keyed, date_format)
    dated_by = _date_column(table, date)
    days = ordinals(table, day_column(table.columns[dated_by], table.names[dated_by]), date_format)
    dated = days > 0
    if dated.mean() < 0.4:
        row = np.argmin(dated)
        raise ParameterError(
            f"{table.place(row)}: {table.columns[dated_by].cell(row)!r:.40} is not a date, and most rows "
            "have none. Give each row its date, and date_format for an unusual form."
        )
    whole, table, days = table, table.take(dated), days[dated]
    free = [index for index, column in enumerate(table.columns) if any(column.cells)]
    free = [index for index in free if index not in (dated_by, *taken, *(keyed or ()))]
    chosen = _quantities(table, free, days, keyed) if quantity is None else list(map(table.find, quantity))
    uses = [dated_by, *chosen, *(keyed or ()), *taken]
    for index in (index for index in (dated_by, *chosen) if uses.count(index) > 1):
        raise ParameterError(
            f"{table.source}: the column {table.name(index)} is named twice. The dates and the sales cannot "
            "also be a key, a stock-out or known in advance."
        )
    free = [index for index in free if index not in chosen]
    keyed = _key_columns(table, free, days) if keyed is None else keyed
    unused = [index for index in free if index not in keyed]
    notes = [f"Sales are from {listed(map(table.name, chosen), 8)}, and dates from {table.name(dated_by)}."]
    notes += [f"Columns not used: {listed(map(table.name, unused), 8)}."] * bool(unused)
    if not dated.all():
        notes.append(f"Left out {whole.places(~dated)}, without a date.")
        warn_unless_totals(whole, dated, chosen[0])
    _refuse_totals(table, unused)
    series, keys = _series(table, keyed)
    if by is None:
        warn_of_unused_keys(table, unused, series * (days.max() + 1) + days)
    names = [table.name(index) for index in keyed]
    if len(chosen) > 1:
        keys = [(*key, table.name(index)) for key in keys for index in chosen]
        names.append("column" if "product" in map(fold, names) else "product")
    cells = series * len(chosen) + np.arange(len(chosen))[:, None]
    return Layout(table, chosen, np.broadcast_to(days, cells.shape), cells, keys, names, notes)


def _by_period(table: Table, header: Column, keyed: list[int] | None, date_format: str | None) -> Layout:
    """A column for each period. The columns before the first of them name the series."""
    numbered = Table(table.source, [], [], header.codes + 1, "column")
    days = ordinals(numbered, day_column(header), date_format)
    periods = np.flatnonzero(days).tolist()
    if keyed is None:
        keyed = [index for index in range(periods[0]) if any(table.columns[index].cells)]
    unused = [
        name for index, name in enumerate(table.names) if name and not days[index] and index not in keyed
    ]
    notes = [f"Columns not used: {listed(unused, 8)}."] * bool(unused)

    figures = np.any([table.columns[index].where(bool) for index in periods], axis=0)
    if not figures.all():
        notes.append(f"Left out {table.places(~figures)}, without figures.")
    series, keys = _series(table := table.take(figures), keyed)
    _refuse_totals(table, [index for index in range(periods[0]) if index not in keyed])
    days, series = np.broadcast_arrays(days[periods, None], series)
    names = [table.names[index] or f"column {index + 1}" for index in keyed]
    return Layout(table, periods, days, series, keys, names, notes)


def _refuse_totals(table: Table, unused: list[int]) -> None:
    """A total whose label is in none of the key columns would be added to its own parts."""
    for column in (table.columns[index] for index in unused if len(table.columns[index].cells) < 10_000):
        for row in np.flatnonzero(column.where(is_total)):
            raise ParameterError(f"{table.place(row)} looks like a total, not a sale; delete that line.")


def _date_column(table: Table, date: Any) -> int:
    if date is not None:
        return table.find(date)
    found = date_columns(table)
    if not found:
        names = listed(map(table.name, range(len(table.names))), 12)
        raise ParameterError(
            f"{table.source} has no column of dates among: {names}. Name it as date=..., with date_format "
            "for an unusual form. demand_from_history needs no dates."
        )
    if len(found) > 1:
        raise ParameterError(
            f"{table.source} has dates in several columns: {listed(map(table.name, found))}. Name one as "
            "date=..."
        )
    return found[0]


def _words(table: Table, index: int) -> set[str]:
    return set(fold(table.names[index]).replace("-", " ").split())


def _names_series(table: Table, index: int) -> bool:
    words = _words(table, index)
    return bool(words & _KEYS) and words <= _KEYS | {"id", "no", "no.", "number", "code", "name"}


def _quantities(table: Table, free: list[int], days: Ints, keyed: list[int] | None) -> list[int]:
    """The only column of amounts, or all of them where each can only be a product."""

    def mostly_amounts(column: Column) -> bool:
        sample = column.sample()
        return bool(column.has_amounts() and 2 * sample.where(is_amount).sum() >= sample.where(bool).sum())

    numeric = [
        index
        for index in free
        if mostly_amounts(table.columns[index])
        and fold(table.names[index]) not in COUNTERS | {"weekday"}
        and not _names_series(table, index)
        and (table.names[index] or not any(table.names))  # pandas writes its row numbers without a name.
    ]
    if not numeric:
        raise ParameterError(f"{table.source} has no column of sales figures. Name it as quantity=...")
    if len(numeric) == 1:
        if _words(table, numeric[0]) & _MONEY:
            warnings.warn(
                f"{table.source}: {table.name(numeric[0])} is read as the units sold, but sounds like money. "
                "If it counts units, name it as quantity=...",
                stacklevel=5,
            )
        return numeric
    if keyed is None:
        keyed = _key_columns(table, [index for index in free if index not in numeric], days)
    cells = _series(table, keyed)[0] * (days.max() + 1) + days
    measures = [index for index in numeric if _words(table, index) & _MEASURES]
    if measures or not any(table.names) or len(np.unique(cells)) < len(cells):
        raise ParameterError(
            f"{table.source} has numbers in several columns: {listed(map(table.name, numeric), 12)}. Name "
            "the one with the sales as quantity=..., or give a list if each is a product."
        )
    return numeric


def _key_columns(table: Table, free: list[int], days: Ints) -> list[int]:
    """The columns with a name such as "store", and those of text that recurs and varies within a day."""
    found, distinct_days = [], len(np.unique(days))
    for index in free:
        column = table.columns[index]
        if _names_series(table, index):
            found.append(index)
        elif 1 < len(column.cells) <= len(table) / 2 and column.where(bool).mean() > 0.8:
            varies = len(np.unique(days * len(column.cells) + column.codes)) > distinct_days
            clock = ":" in column.cells[0] or is_date(column.cells[0])
            if varies and not clock and not all(map(is_amount, filter(None, column.cells))):
                found.append(index)
    return found


def _series(table: Table, keyed: list[int]) -> tuple[Ints, list[tuple[str, ...]]]:
    """Each row's series, numbered in the order of their first rows, and their keys."""
    import pandas as pd

    series = np.zeros(len(table), dtype=np.int64)
    for column in (table.columns[index] for index in keyed):
        series = pd.factorize(series * len(column.cells) + column.codes)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(series), prepend=-1))
    return series, [tuple(str(table.columns[index].cell(row)) for index in keyed) for row in first]
