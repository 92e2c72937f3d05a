"""A `Table` from a CSV file, a workbook, a Parquet file or a DataFrame."""

import dataclasses
import io
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from inv_envs.arrays import Ints
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.labels import is_pandas
from inv_envs.inputs.tables.cells import fold
from inv_envs.inputs.tables.header import Row, find_header, find_header_of_dates
from inv_envs.inputs.tables.table import SAMPLE, Column, Table, as_text
from inv_envs.inputs.tables.text_file import read_text

__all__ = ["read_table"]


def read_table(given: Any, named: Sequence[Any], sheet: str | None = None, series: bool = False) -> Table:
    """The table in a file or a DataFrame, without titles, empty rows and repeated headers.

    Args:
        given: A path, a DataFrame, or what pandas makes one of.
        named: The columns that the user named, by which the header can be told.
        sheet: The name of a workbook's sheet.
        series: Whether it may hold several series, so that names matter and the header may hold dates.
    """
    if not isinstance(given, str | os.PathLike):
        return _from_frame("The table", given)
    source = str(given)
    try:
        data = Path(os.path.expanduser(given)).read_bytes()
    except (OSError, ValueError) as error:
        raise ParameterError(f"Cannot read {source}: {getattr(error, 'strerror', error)}.") from None
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ParameterError(f"{source} is an old workbook or a compressed file; save it as CSV or xlsx.")
    if data.startswith(b"PAR1"):
        return _from_frame(source, _read_parquet(source, data))
    if data.startswith(b"PK\x03\x04"):
        (rows, table), separator = _read_workbook(source, data, sheet), ""
    else:
        rows, table, separator = read_text(source, data, western=series)
    header, body = (find_header_of_dates(rows) if series else None) or find_header(source, rows, named)
    if not body:
        return Table(source, [], [], table.lines[:0])
    names = header.cells if header else [""] * Counter(len(row.cells) for row in body).most_common(1)[0][0]
    keep = table.lines >= body[0].line
    if header:
        keep[_repeats(names, table.columns)] = False
    for index, column in reversed(list(enumerate(table.columns))[len(names) :]):
        for row in np.flatnonzero(column.where(bool) & keep):
            hint = f" A cell with {separator!r} in it needs quotes." * bool(separator)
            raise ParameterError(
                f"{table.place(row)} has {index + 1} cells, but the table has {len(names)}.{hint}"
            )
    return dataclasses.replace(table, names=names, columns=table.columns[: len(names)]).take(keep)


def _repeats(header: list[str], columns: list[Column]) -> Ints:
    """The rows that repeat the header, as in files that were joined."""
    rows = np.arange(len(columns[0].codes))
    for name, column in sorted(zip(header, columns, strict=False), key=lambda pair: len(pair[1].cells)):
        cells = column.take(rows)
        rows = rows[np.array([fold(cell) == fold(name) for cell in cells.cells], dtype=bool)[cells.codes]]
    return rows


def _from_frame(source: str, given: Any) -> Table:
    import pandas as pd

    try:
        frame = pd.DataFrame(given) if is_pandas(given) or isinstance(given, Mapping | list) else None
    except ValueError as error:
        raise ParameterError(f"{source} cannot be read as a DataFrame: {error}") from None
    if frame is None:
        raise ParameterError(f"The sales must be a file's path or a DataFrame, not {given!r:.60}.")
    # An index counts as a column, unless it only numbers the rows.
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    parts = [(each.name, each) for each in levels if each.name is not None or each.dtype.kind not in "iu"]
    parts += frame.items()
    names = [
        ", ".join(filter(None, map(as_text, name if type(name) is tuple else [name]))) for name, _ in parts
    ]
    return Table(source, names, [Column.of(each) for _, each in parts], np.arange(1, len(frame) + 1), "row")


def _read_parquet(source: str, data: bytes) -> Any:
    import pandas as pd

    try:
        return pd.read_parquet(io.BytesIO(data))
    except ImportError:
        raise ParameterError(f"{source} is a Parquet file, which needs: pip install pyarrow") from None
    except (OSError, ValueError) as error:
        raise ParameterError(f"Cannot read {source} as Parquet: {error}") from None


def _read_workbook(source: str, data: bytes, sheet: str | None) -> tuple[list[Row], Table]:
    """The first rows and all the rows of the named sheet, or else of the only one that holds data."""
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # It reports styles that it does not know.
            frames = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # A damaged archive fails in many ways.
        raise ParameterError(f"Cannot read {source} as an xlsx workbook: {error}") from None
    sheets = {}
    for name, frame in frames.items():
        # Empty cells are text here, so a missing value is the error of a formula.
        columns = [Column.of(frame[index].where(frame[index].notna(), "#ERROR")) for index in frame]
        table = Table(source, [""] * len(columns), columns, np.arange(1, len(frame) + 1), "row")
        table = table.take(np.any([column.where(bool) for column in columns], axis=0))
        head = enumerate(table.lines[:SAMPLE].tolist())
        sheets[name] = [Row(line, [each.cell(row) for each in table.columns]) for row, line in head], table
    if sheet is not None:
        if sheet not in sheets:
            raise ParameterError(f"{source}: {unknown_name('sheet', sheet, sheets)}")
        return sheets[sheet]
    with_data = [name for name, (rows, _) in sheets.items() if sum(map(Row.holds_data, rows)) > 1]
    if len(with_data) > 1:
        raise ParameterError(
            f"{source} has data on several sheets: {', '.join(with_data)}. Name one, as in "
            f"read_sales(..., sheet={with_data[0]!r})."
        )
    return sheets[(with_data or list(sheets))[0]]
