"""Warnings for tables that can be read, but probably not as their author meant."""

import warnings
from collections.abc import Sequence

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.inputs.tables.table import SAMPLE, Table

__all__ = ["warn_of_doubled_sales", "warn_of_longer_periods", "warn_of_unused_keys"]


def warn_of_doubled_sales(table: Table, places: Ints, amounts: Floats) -> None:
    """Warn if, wherever rows are added up, one is the sum of the others: a dated total, or a copy.

    `places[quantity, row]` numbers the series and period to which each of the `amounts` is added.
    """
    sold = amounts > 0
    cells, figures = places[sold], amounts[sold]
    counts = np.bincount(cells, minlength=1)
    busiest = figures[cells == counts.argmax()]
    if not np.isclose(2 * busiest.max(initial=0), busiest.sum()):  # This settles nearly every log at once.
        return
    sums, shared = np.bincount(cells, figures, minlength=1), counts > 1
    if len(np.unique(sums[shared])) < 3:  # A few small numbers can add up by chance.
        return
    halves = shared[cells] & np.isclose(2 * figures, sums[cells])
    if len(np.unique(cells[halves])) == shared.sum():
        rows = np.zeros(len(table), dtype=bool)
        rows[np.nonzero(sold)[1][halves]] = True
        warnings.warn(
            f"{table.source}: wherever rows share their series and date, one is the sum of the others "
            f"({table.places(rows)}). If those are totals or copies, delete them: they double the sales.",
            stacklevel=3,
        )


def warn_of_longer_periods(source: str, gaps: Ints, step: int) -> None:
    """Warn if most `gaps` between the dates are alike, and are weeks or more, but the period is shorter."""
    usual = int(np.median(gaps)) if gaps.size > 3 else 0
    if usual >= 7 and usual > step and np.mean(np.abs(gaps - usual) <= usual / 10) > 0.6:
        warnings.warn(
            f"Most dates of {source} are {usual} days apart, but each row counts for one "
            f"{'day' if step == 1 else 'week'}, and the periods between are filled in. Weekly totals need "
            "dates on one weekday, and longer periods cannot be read.",
            stacklevel=4,
        )


def warn_of_unused_keys(table: Table, unused: Sequence[int], cells: Ints) -> None:
    """Warn of a column that recurs, and tells apart all the rows that share one of the `cells`."""

    def distinct(numbers: Ints) -> bool:
        return all(len(np.unique(part)) == len(part) for part in (numbers[:SAMPLE], numbers))

    for index in unused:
        column = table.columns[index]
        recurs = 1 < len(column.cells) <= len(table) / 2 and ":" not in column.cells[0]
        if recurs and distinct(cells * len(column.cells) + column.codes) and not distinct(cells):
            warnings.warn(
                f"{table.source}: rows that differ in {table.name(index)} are added up. If that column tells "
                "series apart, name it as by=...; by=[] adds all rows up without this warning.",
                stacklevel=5,
            )
