"""`read_sales`: from a table as a shop exports it to `Sales`."""

import datetime
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.sales import DAYS_IN, LARGEST_SALES, Sales
from inv_envs.inputs.tables.cells import FLAGS, fold, is_total
from inv_envs.inputs.tables.doubts import warn_of_doubled_sales, warn_of_longer_periods
from inv_envs.inputs.tables.layout import Layout, find_layout
from inv_envs.inputs.tables.sources import read_table
from inv_envs.inputs.tables.table import Table, listed

__all__ = ["read_sales"]

_CHOICES = {
    "period": ("day", "week"),
    "missing": ("zero", "unknown"),
    "returns": ("subtract", "drop"),
    "fractions": ("round",),
    "decimal": (".", ","),
}
_MOST_VALUES = 10**8
_LONG_GAP = 100
Name = str | int


def read_sales(
    source: Any,
    quantity: Name | Sequence[Name] | None = None,
    date: Name | None = None,
    by: Name | Sequence[Name] | None = None,
    *,
    period: Literal["day", "week"] | None = None,
    stockout: Name | None = None,
    in_stock: Any = None,
    known: Name | Sequence[Name] = (),
    missing: Literal["zero", "unknown"] | None = None,
    returns: Literal["subtract", "drop"] | None = None,
    fractions: Literal["round"] | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> Sales:
    """Read dated sales, and add them up by series and period. Print the result to see what was read.

    The table may be long, or have a column for each product, or a column for each period. Its rows may be
    transactions or totals of a period. Rows without a date, such as subtotals, are left out. Columns go by
    their name in any letter case, or by their number from 1; those left out are found from the table.

    Args:
        source: The path of a CSV, xlsx or Parquet file, or a DataFrame.
        quantity: The column of units sold, or a list of columns that are one product each.
        date: The column of dates or timestamps.
        by: The columns that tell the series apart, such as store and product. `[]` adds all rows up.
        period: By default "week" if all dates fall on one weekday, and otherwise "day". With "week", days
            are added up from Monday to Sunday, and incomplete weeks at the ends are left out.
        stockout: A column that is true where the stock ran out, so that demand was at least the sales.
        in_stock: A second table in the layout of the first, which is false where the stock ran out.
        known: Columns of numbers that are known in advance, such as promotions.
        missing: What a period without a row means: "zero" sales (the default) or "unknown" demand. Giving
            it also accepts empty cells in a long table.
        returns: Negative sales are refused, unless this says to "subtract" them from their period's sales,
            down to 0, or to "drop" their rows.
        fractions: Fractions are refused, unless this says to "round" each period's total.
        date_format: A format for `strptime`, such as "%d/%m/%Y", where the dates do not settle it.
        decimal: The decimal mark, where the numbers do not settle it.
        sheet: A workbook's sheet, where several hold data.

    Example:
        >>> import inv_envs
        >>> log = {"time": ["2025-03-03 09:12", "2025-03-03 16:40", "2025-03-06 10:05"], "units": [1, 2, 3]}
        >>> inv_envs.read_sales(log).values.tolist()
        [[3, 0, 0, 3]]
    """
    given = {"period": period, "missing": missing, "returns": returns, "fractions": fractions}
    for name, value in (given | {"decimal": decimal}).items():
        if value is not None and value not in _CHOICES[name]:
            raise ParameterError(unknown_name(f"choice of {name}", value, map(repr, _CHOICES[name])))
    quantities, keyed, advance = _names(quantity) or None, _names(by), _names(known) or []
    others = [*advance, *(_names(stockout) or [])]

    def layout_of(table: Any, quantities: Sequence[Name] | None, extra: list[Name]) -> Layout:
        named = [*(quantities or []), *(_names(date) or []), *(keyed or []), *extra]
        if not len(table := read_table(table, named, sheet, series=True)):
            raise ParameterError(f"{table.source} holds no sales.")
        return find_layout(table, quantities, date, keyed, list(map(table.find, extra)), date_format)

    layout = layout_of(source, quantities, others)
    table, notes, grid = layout.table, layout.notes, _Grid.of(layout, period)
    marked = False if stockout is None else _flags(table, table.find(stockout), decimal) > 0
    amounts = _amounts(layout, marked, decimal, given)
    values, rows = grid.add(np.nan_to_num(amounts)), grid.add(~np.isnan(amounts))
    out = grid.add(marked) > 0
    if in_stock is not None:
        flags = layout_of(in_stock, [table.name(index) for index in layout.quantities], [])
        out |= _out_of_stock(flags, layout, grid)
    if (added := rows[rows > 1]).size:
        warn_of_doubled_sales(table, grid.places, amounts)
        notes.append(f"Added up {added.sum():,.0f} rows that share their series and date with another.")
    if empty := np.count_nonzero(rows == 0):
        meaning = "marked as unknown" if missing == "unknown" else "filled with zero"
        notes.append(f"{empty:,} of the {rows.size:,} {grid.period}s of all series had no figure: {meaning}.")
        out |= (rows == 0) & (missing == "unknown")
    columns = {table.name(index): _known(layout, grid, index, decimal) for index in map(table.find, advance)}
    first = datetime.date.fromordinal(grid.first)
    if period == "week" and grid.period == "day":
        first, weeks = _whole_weeks(table, first, grid.count, notes)
        values, out = values[:, weeks].sum(axis=2), out[:, weeks].sum(axis=2) > 0
        columns = {name: each[:, weeks].mean(axis=2) for name, each in columns.items()}
    kept = _without_totals(layout, values)
    if negative := np.count_nonzero(values < 0):
        notes.append(f"Returns exceeded sales {negative:,} times, which counts as 0.")
    return Sales(
        np.maximum(np.rint(values[kept]), 0).astype(np.int64),
        first,  # type: ignore[arg-type]
        tuple(layout.keys[index] for index in kept),
        tuple(layout.by),
        out[kept],
        {name: each[kept] for name, each in columns.items()},
        period or grid.period,
        tuple(notes),
    )


def _names(given: Any) -> list[Name] | None:
    return None if given is None else [given] if isinstance(given, str | int) else list(given)


class _Grid(NamedTuple):
    """The series and the `count` periods from the ordinal `first`, and each cell's place among them."""

    first: int
    count: int  # type: ignore[assignment]
    period: str
    series: int
    places: Ints

    @classmethod
    def of(cls, layout: Layout, period: str | None) -> "_Grid":
        source, days = layout.table.source, np.unique(layout.days)
        gaps = np.diff(days)
        if gaps.size and gaps.min() >= 28 and period is None:
            raise ParameterError(f"The dates of {source} are months apart, but periods are days or weeks.")
        weekly = period != "day" and not (gaps % 7).any() and (gaps.size > 0 or period == "week")
        step = DAYS_IN[own := "week" if weekly else "day"]
        count, span = int(np.ptp(days)) // step + 1, [datetime.date.fromordinal(day) for day in days]
        if count * len(layout.keys) > _MOST_VALUES:
            raise ParameterError(
                f"{source} has {len(layout.keys):,} series from {span[0]} to {span[-1]}, which is too many "
                "values. Check the dates, and name the columns of the series as by=..."
            )
        if gaps.size and gaps.max() > _LONG_GAP:
            before, after = span[gaps.argmax() : gaps.argmax() + 2]
            warnings.warn(
                f"{source} has no row between {before} and {after}. Is a date mistyped?", stacklevel=3
            )
        warn_of_longer_periods(source, gaps, step)
        return cls(
            int(days[0]),
            count,
            own,
            len(layout.keys),
            layout.series * count + (layout.days - days[0]) // step,
        )

    def add(self, amounts: Any) -> Floats:
        """The sums of `amounts[quantity, row]`, as `[series, period]`."""
        weights = np.broadcast_to(amounts, self.places.shape).ravel()
        sums = np.bincount(self.places.ravel(), weights, self.series * self.count)
        return sums.astype(float, copy=False).reshape(self.series, -1)


def _flags(table: Table, index: int, decimal: str | None) -> Floats:
    """A column of numbers or of words such as "yes", with NaN for empty cells."""
    column = table.columns[index]
    digits = column.renamed(
        [f"{FLAGS[fold(cell)]:g}" if fold(cell) in FLAGS else cell for cell in column.cells]
    )
    return Table(table.source, [""], [digits], table.lines, table.unit).amounts([0], decimal)[0]


def _amounts(layout: Layout, marked: Any, decimal: str | None, options: Mapping[str, Any]) -> Floats:
    """The sales as `[quantity, row]`. An empty cell of a pivot table is a period without a row."""
    table, amounts = layout.table, layout.table.amounts(layout.quantities, decimal)

    def refuse(wrong: Bools, problem: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong.T)[0]
            where = f", column {table.name(layout.quantities[column])}" * (len(amounts) > 1)
            raise ParameterError(f"{table.place(row)}{where}: {problem.format(amounts[column, row])}")

    if len(amounts) == 1 and options["missing"] is None:
        advice = 'Write 0, or say what it means: missing="zero" or missing="unknown".'
        refuse(np.isnan(amounts) & ~np.asarray(marked), f"the cell is empty. {advice}")
    refuse(np.abs(amounts) > LARGEST_SALES, "sales of {:g} are too large; count in larger units.")
    if options["returns"] is None:
        refuse(amounts < 0, 'sales of {:g} are negative. For returns, give returns="subtract" or "drop".')
    elif count := np.count_nonzero(amounts < 0):
        layout.notes.append(
            f"{'Dropped' if options['returns'] == 'drop' else 'Subtracted'} {count:,} return(s)."
        )
        amounts = np.maximum(amounts, 0) if options["returns"] == "drop" else amounts
    fractional = np.abs(amounts - np.rint(amounts)) > 1e-9  # A spreadsheet's formulas leave less than that.
    if options["fractions"] is None:
        refuse(
            fractional, 'sales of {} are not a whole number. Give fractions="round", or use smaller units.'
        )
    elif fractional.any():
        layout.notes.append(
            f"Rounded the totals of periods, as {fractional.sum():,} figure(s) had a fraction."
        )
    return amounts


def _out_of_stock(flags: Layout, sales: Layout, grid: _Grid) -> Bools:
    """Where a table of flags says that a series was not in stock."""
    numbers = {key: index for index, key in enumerate(sales.keys)}
    if lacking := [", ".join(key) for key in numbers.keys() - set(flags.keys)]:
        raise ParameterError(f"{flags.table.source} lacks the series {listed(sorted(lacking))}.")
    if (uncovered := np.setdiff1d(sales.days, flags.days)).size:
        dates = listed(map(datetime.date.fromordinal, uncovered))
        sales.notes.append(f"{flags.table.source} lacks {dates}, which count as in stock.")
    series = np.array([numbers.get(key, -1) for key in flags.keys])[flags.series]
    periods = (flags.days - grid.first) // DAYS_IN[grid.period]
    out = np.array([_flags(flags.table, index, None) == 0 for index in flags.quantities])
    out &= (series >= 0) & (periods >= 0) & (periods < grid.count)
    found = np.zeros((grid.series, grid.count), dtype=bool)
    found[series[out], periods[out]] = True
    return found


def _known(layout: Layout, grid: _Grid, index: int, decimal: str | None) -> Floats:
    """A column as `[series, period]`. No gap is filled by a guess: that would show that nothing sold."""
    table = layout.table
    cells = np.broadcast_to(np.nan_to_num(_flags(table, index, decimal)), grid.places.shape)
    found = np.full((grid.series, grid.count), np.nan)
    found.flat[grid.places] = cells
    for _, row in np.argwhere(found.flat[grid.places] != cells):
        raise ParameterError(
            f"{table.place(row)}: {table.name(index)} has two values for one series and date."
        )
    shared = np.fmax.reduce(found)
    if np.array_equal(shared, np.fmin.reduce(found), equal_nan=True):  # A calendar, the same for all series.
        found[:] = shared
    for series, period in np.argwhere(np.isnan(found)):
        date = datetime.date.fromordinal(grid.first + period * DAYS_IN[grid.period])
        raise ParameterError(
            f"{table.source} has no {table.name(index)} for {listed([*layout.keys[series], date])}. A column "
            "that is known in advance needs a row for each period, also for those without sales."
        )
    return found


def _whole_weeks(
    table: Table, first: datetime.date, days: int, notes: list[str]
) -> tuple[datetime.date, Array]:
    """The first Monday, and the days of all whole weeks as `[week, weekday]`."""
    skipped = -first.weekday() % 7
    if (weeks := (days - skipped) // 7) < 1:
        raise ParameterError(f"{table.source} has no whole week from Monday to Sunday.")
    partial = f", and left out {days - 7 * weeks} day(s) of incomplete weeks" * (days > 7 * weeks)
    notes.append(f"Added days up to weeks from Monday{partial}.")
    return first + datetime.timedelta(skipped), skipped + np.arange(7 * weeks).reshape(weeks, 7)


def _without_totals(layout: Layout, values: Floats) -> Ints:
    """The series that are not the sum of all others, or of those that share a part of their key."""
    keys, parts, kept = layout.keys, len(layout.by), np.ones(len(values), dtype=bool)
    groupings = [[part for part in range(parts) if part != free] for free in reversed(range(parts))]
    for shared in [*groupings, *(list(range(count)) for count in reversed(range(parts - 1)))]:
        groups = defaultdict(list)
        for index in np.flatnonzero(kept & values.any(axis=1)):
            groups[tuple(keys[index][part] for part in shared)].append(index)
        for members in (each for each in groups.values() if len(each) > 1):
            for place in np.flatnonzero(
                np.isclose(2 * values[members], values[members].sum(axis=0)).all(axis=1)
            ):
                label = ", ".join(key := keys[index := members[place]])
                labelled = any(
                    not key[part] or is_total(key[part]) for part in range(parts) if part not in shared
                )
                # A few small numbers can add up by chance.
                if labelled or (len(members) > 2 and len(np.unique(values[index])) > 2):
                    kept[index] = False
                    layout.notes.append(note := f"Left out the series {label!r}, which is the sum of others.")
                    if not labelled:
                        warnings.warn(f"{layout.table.source}: {note}", stacklevel=3)
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
    for index in np.flatnonzero(kept):
        if not all(key := keys[index]) and kept.sum() > 1:
            line = layout.table.place(np.argmax((layout.series == index).any(axis=0)))
            raise ParameterError(
                f"{line} has no {layout.by[key.index('')]}. Fill it in, or leave it out of by=..."
            )
        if any(map(is_total, key)) and kept.sum() > 1:
            warnings.warn(
                f"{layout.table.source}: {', '.join(key)!r} is kept as a series, since it is not the sum of "
                "others. If it is a total, delete it.",
                stacklevel=3,
            )
        if (other := spellings.setdefault(tuple(fold(part).strip(".") for part in key), key)) != key:
            warnings.warn(f"{layout.table.source}: {other} and {key} are read as two series.", stacklevel=3)
    return np.flatnonzero(kept)
