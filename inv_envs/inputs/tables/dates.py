"""Dates in a column, and the rows that have none."""

import contextlib
import datetime
import re
import warnings
from functools import lru_cache

import numpy as np

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.tables.cells import COUNTERS, fold, number_readings
from inv_envs.inputs.tables.table import Column, Table

__all__ = ["date_columns", "date_readings", "day_column", "is_date", "ordinals", "warn_unless_totals"]

_ORDERS = {"dmy": "%d{0}%m{0}{1}", "mdy": "%m{0}%d{0}{1}", "ymd": "{1}{0}%m{0}%d"}
_TIME = re.compile(r"(?:,? +|T|_)\d\d?:\d\d.*")
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    "|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_DAY = r"\d\d?(?:st|nd|rd|th|er|\.)?"
# A month in any language counts as a date here, so that no row is left out for the name of its month.
_NAMED = re.compile(
    rf"(?:[^\W\d]+\.?,? )?(?:{_DAY}[- ]?(?:de )?[^\W\d]{{3,}}|(?:{_MONTH})\.?[- ]{_DAY}(?!\d))"
    r"\.?,?[- ]?(?:de )?(?:\d\d){1,2}",
    re.IGNORECASE,
)
_NUMBERS = re.compile(r"(\d{1,4})([-/.年]) ?(\d\d?)[-/.月] ?(\d{1,4})[.日]?")
_PARTIAL = re.compile(r"\d{1,4}[-/]\d\d?|\d\d?\.\d\d?\.")
_WITH_WORD = re.compile(r"\D+ (\d.*\d)|(\d.*\d) \D+")
_SERIAL = re.compile(r"([345]\d{4})([.,]\d+)?")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_MOST_DAYS = 10**5


@lru_cache(maxsize=16_384)
def date_readings(cell: str) -> dict[str, int] | None:
    """The day's ordinal under each order of day, month and year that fits. None if it is no date at all."""
    if re.fullmatch(r"(19|20)\d\d(-?W\d\d|[01]\d[0-3]\d)", cell):
        with contextlib.suppress(ValueError):
            return dict.fromkeys(_ORDERS, datetime.date.fromisoformat(cell).toordinal())
    if _NAMED.fullmatch(cell):
        from dateutil.parser import parse

        with contextlib.suppress(ValueError, OverflowError):
            return dict.fromkeys(_ORDERS, parse(cell, dayfirst=True).toordinal())
        return {}
    if not (parts := _NUMBERS.fullmatch(cell)):
        return {} if _PARTIAL.fullmatch(cell) else None
    first, mark, second, third = parts.groups()
    # Dates with dots never begin with the month.
    orders = ["ymd"] if len(first) == 4 else ["dmy"] if mark == "." else list(_ORDERS)
    found = {}
    for order in orders:
        layout = _ORDERS[order].format(" ", "%Y" if 4 in (len(first), len(third)) else "%y")
        with contextlib.suppress(ValueError):
            found[order] = datetime.datetime.strptime(f"{first} {second} {third}", layout).toordinal()
    return dict.fromkeys(_ORDERS, *found.values()) if found and len(orders) == 1 else found


def is_date(cell: str) -> bool:
    """Whether a cell is a date with a year, with or without a time."""
    return bool(date_readings(_TIME.sub("", cell)))


def day_column(column: Column, name: str = "") -> Column:
    """A column without its times of day, and with nothing but the date in cells such as "Mon 3.3.2025"."""
    column = column.renamed(_without_times(column.cells))
    if len(column.cells) > _MOST_DAYS:
        return column
    if fold(name) in ("date", "datum", "time", "day"):
        serials = [_SERIAL.fullmatch(cell) for cell in column.cells]
        if all(each or not number_readings(cell) for cell, each in zip(column.cells, serials, strict=True)):
            days = [each and str(_SPREADSHEET_EPOCH + datetime.timedelta(int(each[1]))) for each in serials]
            column = column.renamed([day or cell for cell, day in zip(column.cells, days, strict=True)])
    bare = set(filter(date_readings, column.cells))
    return column.renamed([cell if cell in bare else _without_words(cell, bare) for cell in column.cells])


def _without_times(cells: list[str]) -> list[str]:
    # A log has millions of timestamps, nearly all with the first ten characters for the date.
    return [
        cell[:10].rstrip(", ")
        if cell[10:14:3] in (" :", "T:")
        else _TIME.sub("", cell)
        if ":" in cell
        else cell
        for cell in cells
    ]


def _without_words(cell: str, bare: set[str]) -> str:
    """Beside `bare` dates, "Week of 3.3.2025" is a subtotal, as is "3.3.2025 Total" if the day has rows."""
    found = _WITH_WORD.fullmatch(cell)
    if not found or (found[1] and bare) or found[2] in bare:
        return cell
    return inner if date_readings(inner := found[1] or found[2]) else cell


def date_columns(table: Table) -> list[int]:
    """The columns that mostly hold dates. Dates without a year count only where a date is to be expected."""
    found = []
    for index, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        expected, days = index == 0 or fold(name) in COUNTERS, day_column(column.sample(), name)
        dated = days.where((lambda cell: date_readings(cell) is not None) if expected else date_readings)
        if dated.any() and dated.mean() >= 0.5 - 0.1 * expected:  # Each day may have a subtotal.
            found.append(index)
    return found


def ordinals(table: Table, days: Column, layout: str | None = None, guess: bool = False) -> Ints:
    """The ordinal of each row of a `day_column`, or 0 where it has no date.

    All are read in one order of day and month, which `layout` or some cell must settle. With `guess`, the
    order is the one that keeps the dates closest together.
    """
    readings = [_by_layout(cell, layout) if layout else date_readings(cell) for cell in days.cells]

    def refuse(code: int, problem: str) -> ParameterError:
        return ParameterError(f"{table.place(np.argmax(days.codes == code))}: {days.cells[code]} {problem}")

    orders = list(_ORDERS)
    for code, each in enumerate(readings):
        if each is not None and not (orders := [order for order in orders if order in each]):
            if each:
                raise refuse(code, "has day and month in another order than the dates above it.")
            wanted = (
                f"of the form {layout}."
                if layout
                else "with a day, a month (in English or as a number) and a year."
            )
            raise refuse(code, f"is not a valid date {wanted}")
    found = {order: np.array([each[order] if each else 0 for each in readings]) for order in orders}
    if not found[orders[0]].any():
        return np.zeros(len(days.codes), dtype=np.int64)
    closest = min(orders, key=lambda order: np.ptp(found[order][found[order] > 0]))
    if guess:
        orders = [closest]
    elif closest != "ymd":  # A year of two digits comes first only if the dates suggest it.
        orders = [order for order in orders if order != "ymd"]
    for other in orders[1:]:
        for code in np.flatnonzero(found[orders[0]] != found[other]).tolist():
            one, two = (datetime.date.fromordinal(found[order][code]) for order in (orders[0], other))
            cell = days.cells[code]
            mark, year = re.sub(r"\d", "", cell)[0], "%Y" if re.search(r"\d{4}", cell) else "%y"
            fixes = " or ".join(repr(_ORDERS[order].format(mark, year)) for order in (orders[0], other))
            raise refuse(code, f"could be {one} or {two}. Give date_format as {fixes}.")
    return found[orders[0]][days.codes]


def _by_layout(cell: str, layout: str) -> dict[str, int] | None:
    try:
        day = datetime.datetime.strptime(cell, re.split(r"[ ,T_]*%[HI]", layout)[0])
    except (ValueError, re.error):
        return None if date_readings(cell) is None else {}
    return dict.fromkeys(_ORDERS, day.toordinal())


def warn_unless_totals(table: Table, dated: Bools, index: int) -> None:
    """Warn of rows without a date whose amount is not the sum or mean of all dated rows, or of a block."""
    column = table.columns[index]
    readings = (number_readings(cell).values() for cell in column.cells)
    amounts: Floats = np.array([float(max(each, default=0)) for each in readings])[column.codes]
    rows = np.flatnonzero(~dated)
    running = np.cumsum(amounts * dated)
    blocks = np.diff(running[rows], prepend=0, append=running[-1])
    sums = (blocks[:-1], blocks[1:], running[rows], running[-1], running[-1] / dated.sum(), 0)
    unexplained = ~dated
    unexplained[rows] = ~np.any([np.abs(amounts[rows] - each) < 0.05 for each in sums], axis=0)
    if unexplained.any():
        warnings.warn(
            f"{table.source}: left out {table.places(unexplained)}, with an amount but no date. If that is "
            "not a total, give it a date.",
            stacklevel=4,
        )
