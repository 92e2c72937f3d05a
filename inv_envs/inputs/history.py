"""Demand as it occurred: the empirical distribution of past sales."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from inv_envs.arrays import Ints
from inv_envs.errors import ParameterError
from inv_envs.inputs.csv_column import choose_column, period_rows, read_distinct
from inv_envs.inputs.labels import is_pandas, plain
from inv_envs.inputs.scipy_forms import LARGEST_VALUE
from inv_envs.inputs.tables.table import Column, Table

__all__ = ["demand_from_history", "from_text", "names_history"]

_PREFIX = "history:"


def demand_from_history(
    values_or_csv_path: Iterable[Any] | str | os.PathLike[str], column: str | int | None = None
) -> list[float]:
    """The empirical distribution of past sales: the share of periods with a demand of 0, 1, 2, ...

    Pass the result to any parameter that takes a discrete demand distribution. The history must include
    periods without sales, as zeros. Where rows have dates, those without one are left out, and repeated or
    missing dates get a warning. For transactions, several products or stock-outs, use `read_sales`.

    Args:
        values_or_csv_path: One whole number for each period, as a list, an array or a pandas Series; or
            a table with one row for each period, as a file's path, a DataFrame or a dict of columns.
        column: The table's column, by name in any letter case or by number from 1. It may be left out
            where only one column holds numbers.

    Example:
        >>> import inv_envs
        >>> inv_envs.demand_from_history([2, 0, 3, 2, 2])
        [0.2, 0.0, 0.6, 0.2]
    """
    given = values_or_csv_path
    if isinstance(given, str | os.PathLike):
        table, values, codes = read_distinct(given, column)
        source, unit, places = table.source, table.unit, table.lines
    else:
        source, unit, (values, places) = "The history", "entry", _entries(given, column)
        codes = np.arange(len(values))
    if not values:
        raise ParameterError(f"{source} holds no sales.")
    for code, value in enumerate(values):
        if not (type(value) is int and 0 <= value <= LARGEST_VALUE) and (problem := _problem(value)):
            raise ParameterError(f"{source}, {unit} {places[np.argmax(codes == code)]}: {problem}")
    shares: list[float] = (np.bincount(np.array(list(map(int, values)))[codes]) / len(codes)).tolist()
    return shares


def _entries(given: Any, column: str | int | None) -> tuple[list[Any], Ints]:
    """The sales of the entries that are periods, and their numbers from 1."""
    others: dict[str, Any] = {}
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        names = list(given if isinstance(given, Mapping) else given.columns)
        if not all(isinstance(given[name], Iterable) for name in names):
            raise ParameterError(
                "The history is a mapping of single numbers. Pass its values if they are the sales of each "
                "period; a mapping from quantity to probability can be passed directly as the demand "
                "parameter."
            )
        # `DataFrame.to_dict` gives each column as a mapping from the index to the cells.
        columns = [given[name] for name in names]
        cells = [plain(list(each.values() if isinstance(each, Mapping) else each)) for each in columns]
        numeric = [index for index, each in enumerate(cells) if any(map(_is_number, each))]
        index = choose_column("The history", list(map(str, names)), numeric, column)
        given, values = columns[index], cells[index]
        others = {str(names[place]): each for place, each in enumerate(cells) if place not in numeric}
    else:
        values = _values(given, column)
    if hasattr(given, "keys") and values and not _is_number(next(iter(labels := given.keys()))):
        others = {"index": list(labels)} | others
    others = {name: each for name, each in others.items() if len(each) == len(values) > 0}
    places = np.arange(1, len(values) + 1)
    if not others:
        return values, places
    table = Table(
        "The history", [*others, ""], list(map(Column.of, [*others.values(), values])), places, "row"
    )
    periods = period_rows(table, len(others))
    return list(itertools.compress(values, periods)), places[periods]


def _values(given: Any, column: str | int | None) -> list[Any]:
    if column is not None:
        raise ParameterError(f"column={column!r} needs a table, but the history is a sequence of values.")
    counted = is_pandas(given) and given.name in ("count", "proportion") and given.index.name is not None
    if counted and given.index.dtype.kind in "iuf":
        raise ParameterError(
            "The history looks like the result of value_counts(). Pass the sales themselves, or, "
            "if these are the sales, their .to_numpy()."
        )
    try:
        return list(plain(list(given)))
    except TypeError:
        raise ParameterError(f"The history must be past sales or a file's path, not {given!r:.60}.") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _problem(value: Any) -> str | None:
    if not _is_number(value) or math.isnan(value):
        return f"{value!r:.40} is not a number. Write 0 for a period without sales, or leave the period out."
    if value < 0:
        return f"sales of {value} are negative. Remove returns, or subtract them from earlier sales."
    if value > LARGEST_VALUE:
        return f"sales of {value} are above {LARGEST_VALUE:,}; count in larger units."
    if value % 1:
        return f"sales of {value} are not a whole number. Round them, or count in smaller units."
    return None


def names_history(value: Any) -> bool:
    """Whether `value` is text such as "history:sales.csv"."""
    return isinstance(value, str) and value.lstrip().lower().startswith(_PREFIX)


def from_text(text: str) -> list[float]:
    """The distribution that "history:PATH" or "history:PATH:COLUMN" names."""
    rest = text.strip()[len(_PREFIX) :].strip()
    # A path and a column's name may both hold colons, so the file that exists decides.
    for end in [len(rest), *(place for place in range(len(rest))[::-1] if rest[place] == ":")]:
        if os.path.isfile(os.path.expanduser(rest[:end])):
            return demand_from_history(rest[:end], rest[end + 1 :] or None)
    return demand_from_history(rest)
