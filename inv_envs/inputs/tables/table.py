"""A table of text, stored so that each distinct cell is looked at once."""

import dataclasses
import datetime
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.tables.cells import clean, fold, is_amount, number_readings

__all__ = ["SAMPLE", "ZERO_OR_DELETE", "Column", "Table", "as_text", "find_column", "listed"]

SAMPLE = 1000
"""A table's layout and the kind of a column are told from this many rows."""
ZERO_OR_DELETE = "Write 0 for a period without sales, or delete the line."


class _Typed(str):
    """The text of a cell that was stored as a number, and so has one reading."""


def as_text(value: Any) -> str:
    """A cell of a workbook or a DataFrame as text. Timestamps keep only their date."""
    if isinstance(value, str):
        return clean(value)
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        number: Any = value
        return str(int(number)) if abs(number) < 1e18 and not number % 1 else _Typed(number)
    value = getattr(value, "start_time", value)  # A pandas Period.
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)


def _are_clean(cells: list[Any]) -> bool:
    """A quick test that `as_text` would change no cell, as it does not in nearly all text."""
    try:
        text = "|".join(["", *cells, ""])
    except TypeError:
        return False
    return (
        text.isascii() and text.isprintable() and not any(each in text for each in ("| ", " |", "|'", "|="))
    )


class Column(NamedTuple):
    """The distinct `cells` of a column, and each row's index among them."""

    cells: list[str]
    codes: Ints

    @classmethod
    def of(cls, values: Any) -> "Column":
        """The column of a pandas Series or Index, or of any other sequence."""
        import pandas as pd

        series = pd.Series(values, dtype=getattr(values, "dtype", object))
        if series.dtype.kind == "M":
            series = series.dt.tz_localize(None).dt.normalize()
        try:
            codes, distinct = pd.factorize(series)
        except TypeError:  # Cells such as lists have no hash.
            codes, distinct = pd.factorize(series.map(str))
        cells = distinct.tolist() + [""] * bool((codes < 0).any())
        column = cls(cells, np.where(codes < 0, len(cells) - 1, codes).astype(np.int64))
        return column if _are_clean(cells) else column.renamed(list(map(as_text, cells)))

    def renamed(self, cells: list[str]) -> "Column":
        """The column with new text for each distinct cell. Those that become equal are merged."""
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        merged = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
        return Column(list(places), merged[self.codes])

    def take(self, rows: Array) -> "Column":
        """The column of some rows. The cells that remain keep their order."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.cells)) > 0
        return Column(list(itertools.compress(self.cells, used.tolist())), (used.cumsum() - 1)[codes])

    def where(self, test: Callable[[str], object]) -> Bools:
        """Whether each row's cell passes `test`."""
        return np.fromiter(map(test, self.cells), bool, len(self.cells))[self.codes]

    def sample(self) -> "Column":
        """Rows from all over the column."""
        rows = np.linspace(0, len(self.codes) - 1, min(len(self.codes), SAMPLE)).astype(int)
        return Column([self.cell(row) for row in rows], np.arange(len(rows)))

    def cell(self, row: Any) -> str:
        """The text in a row."""
        return self.cells[self.codes[row]]

    def has_amounts(self) -> bool:
        """Whether any cell is meant as a number."""
        return any(map(is_amount, self.cells[:SAMPLE]))


@dataclass(frozen=True)
class Table:
    """The rows below a header.

    Attributes:
        names: The header's cells, which are empty where there is none.
        lines: Each row's number in the source, which counts in the `unit` "line" or "row".
    """

    source: str
    names: list[str]
    columns: list[Column]
    lines: Ints
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, keep: Bools) -> "Table":
        """The table of the rows that are marked."""
        if keep.all():
            return self
        columns = [column.take(keep) for column in self.columns]
        return dataclasses.replace(self, columns=columns, lines=self.lines[keep])

    def place(self, row: Any) -> str:
        """A row as messages name it."""
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def places(self, rows: Bools) -> str:
        """The marked rows as messages name them."""
        return f"{self.unit}{'s' * (int(rows.sum()) > 1)} {listed(self.lines[rows])}"

    def name(self, index: int) -> str:
        """A column's header, or else its number."""
        return self.names[index] or str(index + 1)

    def find(self, column: Any) -> int:
        """The index of the column that the user named or numbered."""
        return find_column(self.source, self.names, column)

    def numbers(
        self, indices: Sequence[int], hint: str, mark: str | None = None
    ) -> list[list[Decimal | None]]:
        """The number in each distinct cell of some columns, or None where it is empty.

        All are read with one decimal `mark`, which some cell must settle if it matters and is not given.
        """
        columns = [self.columns[index] for index in indices]
        readings = [[_readings(cell) for cell in column.cells] for column in columns]
        filled = [each for column in readings for each in column if each]
        marks = [mark] if mark else [one for one in ".," if all(one in each for each in filled)]
        found: list[list[Decimal | None]] = [[] for _ in columns]
        for column, cells, numbers in zip(columns, readings, found, strict=True):
            for code, (cell, each) in enumerate(zip(column.cells, cells, strict=True)):
                meanings = sorted({each[one] for one in marks or each if one in each})
                if cell and len(meanings) != 1:
                    problem = f"{cell!r:.40} is not a number. {ZERO_OR_DELETE}"
                    if meanings:
                        problem = f"{cell} could be {meanings[0].normalize():f} or {meanings[1]}. {hint}"
                    raise ParameterError(f"{self.place(np.argmax(column.codes == code))}: {problem}")
                numbers.append(meanings[0] if cell else None)
        return found

    def amounts(self, indices: Sequence[int], mark: str | None) -> Floats:
        """The `numbers` as `[column, row]`, with NaN for empty cells."""
        read = self.numbers(indices, 'Give the decimal mark, as decimal="." or decimal=",".', mark)
        pairs = zip(indices, read, strict=True)
        return np.array([np.array(cells, dtype=float)[self.columns[index].codes] for index, cells in pairs])


def _readings(cell: str) -> dict[str, Decimal]:
    if type(cell) is _Typed:
        return dict.fromkeys(".,", number) if (number := Decimal(cell)).is_finite() else {}
    return number_readings(cell)


def find_column(source: str, names: Sequence[str], column: Any) -> int:
    """The index of a column by its name, in any letter case, or else by its number from 1."""
    wanted = fold(as_text(column))
    matches = [index for index, name in enumerate(names) if fold(name) == wanted]
    if len(matches) > 1:
        raise ParameterError(f"{source} has {len(matches)} columns called {column!r}; give a number from 1.")
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    shown = [name or str(index + 1) for index, name in enumerate(names)]
    undecoded = " The file is not in UTF-8: save it as UTF-8, or give the column's number from 1."
    raise ParameterError(
        f"{source}: {unknown_name('column', column, shown)}" + undecoded * ("\ufffd" in "".join(names))
    )


def listed(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    every = list(items)
    return ", ".join(map(str, every[:most])) + f" and {len(every) - most:,} more" * (len(every) > most)
