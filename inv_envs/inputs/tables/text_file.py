"""The cells of a CSV file in any encoding and with any common separator."""

import codecs
import csv
import io
import itertools
import re

import numpy as np

from inv_envs.errors import ParameterError
from inv_envs.inputs.tables.cells import clean
from inv_envs.inputs.tables.header import Row
from inv_envs.inputs.tables.table import SAMPLE, Column, Table

__all__ = ["read_text"]

_SEPARATORS = "\t;|,"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"#+ ")
_MOST_CELLS = 2 * 10**8


def read_text(source: str, data: bytes, western: bool) -> tuple[list[Row], Table, str]:
    """A file's first rows as they are written, all its rows in columns, and the separator if it has one.

    With `western`, a file that is not in Unicode is read as Windows-1252, which keeps different names apart.
    """
    text = _decode(source, data, western)
    declared = re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE)
    if declared:
        text = text[text.index("\n") :]
    separators = declared[1] if declared else _SEPARATORS
    # A line of "" is how a missing value is written in a table of one column.
    missing = (
        {line for line, each in enumerate(text.split("\n"), 1) if each == '""'} if '""' in text else set()
    )
    heads = {separator: _first_rows(source, text, separator, missing) for separator in separators}
    separator = _choose(heads)
    rows = heads[separator or separators[0]]
    table = _columns(
        source, text, separator or separators[0], max((len(row.cells) for row in rows), default=1)
    )
    first, *others = table.columns
    alone = np.ones(len(table), dtype=bool)
    for column in sorted(others, key=lambda each: len(each.cells)):
        if alone.any():
            alone &= ~column.where(bool)
    skipped = np.zeros(len(table), dtype=bool)
    skipped[alone] = first.take(alone).where(lambda cell: not cell or _COMMENT.match(cell))
    return rows, table.take(~skipped | np.isin(table.lines, list(missing))), separator


def _decode(source: str, data: bytes, western: bool) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, so none need be guessed. Most have A0 as a space.
        text = (data.replace(b"\xa0", b" ") if encoding == "utf-8" else data).decode(encoding, "replace")
        if encoding == "utf-8" and western:
            text = data.decode("cp1252", "replace")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise ParameterError(f"{source} holds a NUL character, so it is not plain text; save it as CSV.")
    if "```" in text:  # Pasted with its Markdown fence.
        text = re.sub(r"(?m)^```\w*", "", text)
    if not text.isascii():
        text = re.sub("[\ufeff\u200b-\u200f\u2060]", "", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _first_rows(source: str, text: str, separator: str, missing: set[int]) -> list[Row]:
    """The first rows that hold something. "#,sales" and "#N/A" are rows, and "# note" is not."""
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = (Row(reader.line_num, list(map(clean, cells))) for cells in reader)
    kept = (
        row
        for row in rows
        if any(row.cells[1:]) or row.line in missing or (row.cell(0) and not _COMMENT.match(row.cells[0]))
    )
    try:
        return list(itertools.islice(kept, SAMPLE))
    except csv.Error as error:
        raise ParameterError(f"{source}, line {reader.line_num}: {error}. Is a quote unclosed?") from None


def _choose(heads: dict[str, list[Row]]) -> str:
    """The separator that most lines have, or "" for a table of one column."""
    data = {separator: [row for row in rows if row.holds_data()] for separator, rows in heads.items()}
    most = max(map(len, data.values()))
    for separator, rows in data.items():
        if 2 * sum(len(row.cells) > 1 for row in rows) > len(rows) >= most / 2:
            return "" if separator == "," and _has_decimal_commas(heads[separator], rows) else separator
    return ""


def _has_decimal_commas(rows: list[Row], data: list[Row]) -> bool:
    """Whether lines such as 3,00 stand under no header of two names, and so are single numbers."""
    titles = [row for row in rows if row.line < data[0].line]
    if titles and len(titles[-1].cells) > 1:
        return False
    if not all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row.cells)) for row in data):
        return False
    # With no header at all, 3,0 may be a period and its sales; no count is written 00.
    return bool(titles) or all(re.fullmatch("00+", row.cell(1)) for row in data)


def _columns(source: str, text: str, separator: str, width: int) -> Table:
    """Every line in columns, with one to spare for the cells of rows that are too long."""
    import pandas as pd

    if (width + 1) * (count := text.count("\n") + (not text.endswith("\n"))) > _MOST_CELLS:
        raise ParameterError(f"{source} has {count:,} lines of up to {width:,} cells, which is too many.")
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode() or b"\n"),
            sep=separator,
            names=range(width + 1),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if longer := re.search(r"saw (\d+)", str(error)):
            return _columns(source, text, separator, 2 * int(longer[1]))
        if "EOF inside string" in str(error):
            raise ParameterError(f"{source} has a quote that is never closed.") from None
        raise ParameterError(f"Cannot read {source}: {error}") from None
    lines = np.arange(1, len(frame) + 1)
    if len(frame) < count:  # Some cells have line breaks.
        lines += np.cumsum(sum(frame[index].str.count("\n").to_numpy(int) for index in frame))
    return Table(
        source, [""] * (width + 1), [Column.of(frame.pop(index)) for index in range(width + 1)], lines
    )
