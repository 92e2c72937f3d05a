"""One column of numbers from a CSV file as people save it. What could be read in two ways is refused."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from inv_envs.errors import ParameterError, unknown_name

__all__ = ["choose_column", "read_column"]

_SEPARATORS = "\t;|,"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean|合计|合計|总计)\W*")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4})?([ t].*)?")
_MISSING = re.compile(r"#?n[/.]?a\.?|nan|[+-]?inf(inity)?|null|none|missing|unknown|closed|[-?]+|#[\w/]+[!?]")
_WITH_UNIT = re.compile(r"[^\w\s]? ?\d[\d.,]* ?[^\d]*")
_COUNTERS = frozenset({"date", "day", "week", "month", "year", "period", "time", "id", "index", "#"})
_ZERO_OR_DELETE = "Write 0 for a period without sales, or delete the line."
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(\1\d{3})*")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_column(path: Path, column: str | int | None) -> list[tuple[str, Decimal]]:
    """The numbers of a column, each with its place in the file for use in a message."""
    source = str(path)
    rows, separator = _split(source, _decode(path))
    header, body = _header_and_body(source, rows, column)
    if not body:
        return []
    width = len(header.cells) if header else Counter(len(row.cells) for row in body).most_common(1)[0][0]
    names = header.cells if header else [""] * width
    numeric = [index for index in range(width) if any(_is_amount(_cell(row, index)) for row in body)]
    if not header and len(body) == 1 and width > 1:
        raise ParameterError(f"{source} has one row of {width} cells; put each period on a line of its own.")
    index = choose_column(source, names, numeric, column)
    cells = []
    for row in body:
        place = f"{source}, line {row.line}"
        if header and list(map(_fold, row.cells)) == list(map(_fold, names)):
            continue  # Files that were joined repeat their header.
        if len(row.cells) > width and (header is None or any(row.cells[width:])):
            hint = f" A cell with {separator!r} in it needs quotes." * bool(separator)
            raise ParameterError(f"{place} has {len(row.cells)} cells, but the table has {width}.{hint}")
        if _is_total(row, body, index):
            raise ParameterError(f"{place} looks like a total, not a period's sales; delete that line.")
        cell = _cell(row, index)
        if not _readings(cell):
            found = f"{cell!r:.40} is not a number" if cell else "the cell is empty"
            raise ParameterError(f"{place}: {found}. {_ZERO_OR_DELETE}")
        cells.append((row.line, cell))
    return _numbers(source, cells)


def choose_column(source: str, names: Sequence[str], numeric: Sequence[int], column: str | int | None) -> int:
    """The index of the column that the user named or numbered, or else of the only `numeric` one."""
    shown = [name or str(index + 1) for index, name in enumerate(names)]
    if column is None:
        if len(names) == 1:
            return 0
        if all(_fold(names[index]) in _COUNTERS for index in numeric):
            raise ParameterError(f"{source} has no column of sales figures among: {', '.join(shown)}.")
        if len(numeric) == 1:
            return numeric[0]
        raise ParameterError(
            f"{source} has numbers in several columns: {', '.join(shown[index] for index in numeric)}. "
            "Name the one with the sales, as column=... or history:FILE:COLUMN."
        )
    matches = [index for index, name in enumerate(names) if _fold(name) == _fold(str(column))]
    if len(matches) > 1:
        raise ParameterError(f"{source} has {len(matches)} columns called {column!r}; give a number from 1.")
    if matches:
        return matches[0]
    if str(column).isdecimal() and 1 <= int(column) <= len(names):
        return int(column) - 1
    undecoded = " The file is not in UTF-8: save it as UTF-8, or give the column's number from 1."
    raise ParameterError(
        f"{source}: {unknown_name('column', column, shown)}" + undecoded * ("\ufffd" in "".join(names))
    )


def _decode(path: Path) -> str:
    try:
        data = Path(os.path.expanduser(path)).read_bytes()
    except (OSError, ValueError) as error:
        raise ParameterError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")):
        raise ParameterError(f"{path} is a workbook or a compressed file, not text; save it as CSV.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, so none need be guessed. Most have A0 as a space.
        text = (data.replace(b"\xa0", b" ") if encoding == "utf-8" else data).decode(encoding, "replace")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise ParameterError(f"{path} holds a NUL character, so it is not plain text; save it as CSV.")
    text = re.sub(r"(?m)^```\w*", "", text)  # Pasted with its Markdown fence.
    return re.sub("[\ufeff\u200b-\u200f\u2060]", "", text)


def _split(source: str, text: str) -> tuple[list[_Row], str]:
    """The rows that hold something, under the separator that most lines have."""
    declared = re.match(r'"?sep=(.)"?\W*?[\r\n]', text, re.IGNORECASE)
    tables, lines = {}, re.split(r"\r\n|\r|\n", text)
    for separator in declared[1] if declared else _SEPARATORS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            rows = [_Row(reader.line_num, list(map(_clean, cells))) for cells in reader]
        except csv.Error as error:
            raise ParameterError(f"{source}, line {reader.line_num}: {error}. Is a quote unclosed?") from None
        if sum(cell.count("\n") for row in rows for cell in row.cells) and text.count('"') % 2:
            raise ParameterError(f"{source} has a quote that is never closed.")
        tables[separator] = [
            row
            for row in rows[bool(declared) :]
            # A line of "" is how a missing value is written in a table of one column.
            if (any(row.cells) or lines[row.line - 1] == '""') and not _is_comment(row)
        ]
    most = max(sum(map(_holds_data, rows)) for rows in tables.values())
    for separator, rows in tables.items():
        data = [row for row in rows if _holds_data(row)]
        if 2 * sum(len(row.cells) > 1 for row in data) > len(data) >= most / 2:
            if separator == "," and _has_decimal_commas(rows, data):
                break
            return rows, separator
    return next(iter(tables.values())), ""


def _has_decimal_commas(rows: list[_Row], data: list[_Row]) -> bool:
    """Whether lines such as 3,00 stand under no header of two names, and so are single numbers."""
    titles = [row for row in rows if row.line < data[0].line]
    if titles and len(titles[-1].cells) > 1:
        return False
    if not all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row.cells)) for row in data):
        return False
    # With no header at all, 3,0 may be a period and its sales; no count is written 00.
    return bool(titles) or all(re.fullmatch("00+", _cell(row, 1)) for row in data)


def _header_and_body(
    source: str, rows: list[_Row], column: str | int | None
) -> tuple[_Row | None, list[_Row]]:
    """Drop the titles above the table. Its header is the last row before the data."""
    if isinstance(column, str) and not column.strip().isdecimal():
        start = next((place for place, row in enumerate(rows) if _holds_data(row)), 0)
        for place in reversed(range(start)):
            names = rows[place].cells
            if _fold(column) in map(_fold, names) and (len(names) > 1 or len(rows[start].cells) == 1):
                return rows[place], rows[place + 1 :]
    data = [place for place, row in enumerate(rows) if _holds_data(row)]
    if not data:
        if len(rows) > 1:
            last = rows[-1]
            raise ParameterError(
                f"{source} has no column of numbers; line {last.line} reads {' '.join(last.cells)!r:.60}. "
                "Separate cells by commas, semicolons or tabs, and write numbers without units."
            )
        return None, []
    filled = Counter(sum(map(bool, rows[place].cells)) for place in data).most_common(1)[0][0]
    first = data[0]
    for place, row in enumerate(rows[: data[-1]]):
        # A title may hold a year or a date, but it is narrower than the header below it.
        cells = sum(map(bool, row.cells))
        widest = all(sum(map(bool, above.cells)) < cells for above in rows[:place])
        if place > first and not _holds_data(row) and cells >= filled and widest:
            first = next(each for each in data if each > place)
            break
        if place > first + 20:
            break
    if first == 0:
        return None, rows
    header = rows[first - 1]
    name = " ".join(filter(None, header.cells))
    if all(_MISSING.fullmatch(cell.lower()) for cell in header.cells if cell):
        raise ParameterError(f"{source}, line {header.line}: {name!r:.40} is not a number. {_ZERO_OR_DELETE}")
    # With one column, a header over a spoilt first value looks much like a title over a header.
    above = rows[first - 2]
    adjoins = filled == 1 and first > 1 and above.line + 1 == header.line
    if adjoins and (re.search(r"\d", name) or re.fullmatch(r"\w+", "".join(above.cells))):
        raise ParameterError(
            f"{source}, line {header.line}: {name!r:.40} could be the header, or a value that is not a "
            "number. Name the column, as column=... or history:FILE:COLUMN, or correct the value."
        )
    if len(header.cells) == 1 < filled and not all(
        cell.lstrip("-").isdecimal() for cell in rows[first].cells
    ):
        return None, rows[first:]  # A title above a table without a header.
    return header, rows[first:]


@lru_cache(maxsize=4096)
def _clean(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    as_text = re.fullmatch(r"""="(.*)"|'([^']*)'?""", cell)  # How spreadsheets keep a number as text.
    return (as_text[1] or as_text[2] or "").strip() if as_text else cell


def _fold(name: str) -> str:
    return " ".join(_clean(name).casefold().replace("_", " ").split())


def _cell(row: _Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _is_comment(row: _Row) -> bool:
    """A line that begins with #, unless it is a table's row, as in "#,sales" or "#N/A"."""
    return bool(re.match(r"#+ ", row.cells[0])) and not any(row.cells[1:])


def _is_amount(cell: str) -> bool:
    """Whether a cell is a number, or is meant as one, as "3 pcs" is."""
    return bool(
        _readings(cell) or (_WITH_UNIT.fullmatch(cell) and not _DATE.fullmatch(cell) and "-" not in cell)
    )


def _holds_data(row: _Row) -> bool:
    return any(_readings(cell) or _DATE.fullmatch(cell.lower()) for cell in row.cells)


def _is_total(row: _Row, body: list[_Row], index: int) -> bool:
    if any(_TOTAL.fullmatch(_fold(cell)) for cell in row.cells):
        return True
    # A last line that has lost the date or name which all others have.
    labels = [place for place in range(len(body[0].cells)) if place != index and body[0].cells[place]]
    if row is not body[-1] or not labels or any(_cell(row, place) for place in labels):
        return False
    return all(any(_cell(other, place) for place in labels) for other in body[:-1])


@lru_cache(maxsize=4096)
def _readings(cell: str) -> dict[str, Decimal]:
    """What a cell means if the decimal mark is a point, and if it is a comma."""
    found = {}
    for mark in ".,":
        whole, _, fraction = cell.partition(mark)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"[., '\u2019]", "", whole)
        number = f"{whole}.{fraction}" if mark in cell else whole
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", number) and (
            mark in cell or "." not in whole
        ):
            found[mark] = Decimal(number)
    return found


def _numbers(source: str, cells: list[tuple[int, str]]) -> list[tuple[str, Decimal]]:
    """Read all cells with one decimal mark, which some cell must settle if it matters."""
    readings = [_readings(cell) for _, cell in cells]
    marks = [mark for mark in ".," if all(mark in each for each in readings)]
    numbers = []
    for (line, cell), each in zip(cells, readings, strict=True):
        meanings = sorted({each[mark] for mark in marks or each})
        if len(meanings) > 1:
            raise ParameterError(
                f"{source}, line {line}: {cell} could be {meanings[0].normalize():f} or {meanings[1]}. "
                "Save the numbers without thousands separators and decimals."
            )
        numbers.append((f"line {line}", meanings[0]))
    return numbers
