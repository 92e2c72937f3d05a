"""Where a table begins, below its titles."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from inv_envs.errors import ParameterError
from inv_envs.inputs.tables.cells import COUNTERS, FLAGS, NUMERIC_DATE, fold, number_readings
from inv_envs.inputs.tables.dates import is_date
from inv_envs.inputs.tables.table import ZERO_OR_DELETE

__all__ = ["Row", "find_header", "find_header_of_dates"]

_MISSING = re.compile(r"#?n[/.]?a\.?|nan|[+-]?inf(inity)?|null|none|missing|unknown|closed|[-?]+|#[\w/]+[!?]")
_TITLES = 20


class Row(NamedTuple):
    """The cells of a row, and the line on which it ends."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        """A cell, which is empty beyond the row's end."""
        return self.cells[index] if index < len(self.cells) else ""

    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))

    def holds_data(self) -> bool:
        """Whether any cell is a number or a date."""
        return any(number_readings(cell) or NUMERIC_DATE.fullmatch(cell.lower()) for cell in self.cells)


Split = tuple[Row | None, list[Row]]


def find_header(source: str, rows: list[Row], named: Sequence[Any]) -> Split:
    """The header, if any, and the rows below it. The user expects columns that are `named` so."""
    header, body = _above_the_data(source, rows, named)
    place = _header_with_numbers(header, body, named) if body else None
    return (header, body) if place is None else (body[place], body[place + 1 :])


def find_header_of_dates(rows: list[Row]) -> Split | None:
    """The same for a table with a column for each period; None for any other."""
    for place, (row, below) in enumerate(itertools.pairwise(rows[:_TITLES])):
        dates = [index for index, cell in enumerate(row.cells) if is_date(cell)]
        if len(dates) > 1 and row.filled() + 1 >= below.filled():
            if any(is_date(other.cell(index)) for other in rows[place + 1 : place + 4] for index in dates):
                return None
            if any(number_readings(cell) or fold(cell) in FLAGS for cell in map(below.cell, dates)):
                return row, rows[place + 1 :]
    return None


def _above_the_data(source: str, rows: list[Row], named: Sequence[Any]) -> Split:
    """The header is the last row before the first number or date."""
    data = [place for place, row in enumerate(rows) if row.holds_data()]
    words = {fold(name) for name in named if isinstance(name, str) and not name.strip().isdecimal()}
    for place in reversed(range(data[0] if data and words else 0)):
        names = rows[place].cells
        if words <= set(map(fold, names)) and (len(names) > 1 or len(rows[data[0]].cells) == 1):
            return rows[place], rows[place + 1 :]
    if not data:
        if len(rows) > 1:
            last = rows[-1]
            raise ParameterError(
                f"{source} has no column of numbers; line {last.line} reads {' '.join(last.cells)!r:.60}. "
                "Separate cells by commas, semicolons or tabs, and write numbers without units."
            )
        return None, []
    filled = Counter(rows[place].filled() for place in data).most_common(1)[0][0]
    first = data[0]
    for place, row in enumerate(rows[: min(data[-1], first + _TITLES + 2)]):
        # A title may hold a year or a date, but it is narrower than the header below it.
        widest = all(above.filled() < row.filled() for above in rows[:place])
        if place > first and not row.holds_data() and row.filled() >= filled and widest:
            first = next(each for each in data if each > place)
            break
    if first == 0:
        return None, rows
    header, above = rows[first - 1], rows[first - 2]
    name = " ".join(filter(None, header.cells))
    if all(_MISSING.fullmatch(cell.lower()) for cell in header.cells if cell):
        if first > 1 and above.filled() >= filled and any(map(is_date, rows[first].cells)):
            return above, rows[first:]  # A row of units or dashes between the header and dated rows.
        raise ParameterError(f"{source}, line {header.line}: {name!r:.40} is not a number. {ZERO_OR_DELETE}")
    # With one column, a header over a spoilt first value looks much like a title over a header.
    adjoins = filled == 1 and first > 1 and above.line + 1 == header.line
    if adjoins and (re.search(r"\d", name) or re.fullmatch(r"\w+", "".join(above.cells))):
        raise ParameterError(
            f"{source}, line {header.line}: {name!r:.40} could be the header, or a value that is not a "
            "number. Name the column, as column=... or history:FILE:COLUMN, or correct the value."
        )
    whole = all(cell.lstrip("-").isdecimal() for cell in rows[first].cells)
    if len(header.cells) == 1 < filled and not whole:
        return None, rows[first:]  # A title above a table without a header.
    return header, rows[first:]


def _header_with_numbers(header: Row | None, body: list[Row], named: Sequence[Any]) -> int | None:
    """The place of a row that looks like data but is the header, as where products go by their numbers."""
    filled = Counter(row.filled() for row in body).most_common(1)[0][0]
    lacking = header is None or header.filled() < filled - 1 or header.filled() == 1 < filled
    dated = [place for place, row in enumerate(body) if any(map(is_date, row.cells))]
    if 2 * len(dated) >= len(body) and body[dated[0]].filled() >= filled - 1:
        above = [place for place in range(dated[0]) if len(body[place].cells) >= filled]
    else:
        above, lacking = [0], False
    for place in reversed(above):
        cells = [fold(cell) for cell in body[place].cells]
        later = {fold(cell) for row in body[place + 1 : place + _TITLES] for cell in row.cells}
        wanted = {str(name) for name in named if str(name).isdecimal() and int(name) > max(len(cells), 99)}
        known = wanted - set(header.cells if header else ()) | (COUNTERS - later)
        if (lacking and body[place].filled() >= filled - 1) or known.intersection(cells):
            return place
    return None
