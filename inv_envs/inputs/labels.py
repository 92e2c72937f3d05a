"""Values that carry labels: mappings, and pandas objects, which are known by their attributes.

NumPy and pydantic read a Series by position and drop its index, which silently misreads
`sales.value_counts()`. Every parameter with several values goes through this module instead.
"""

import datetime
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

__all__ = ["by_quantity", "check_same_order", "in_order", "is_pandas", "labelled", "plain", "whole_number"]

Pairs = list[tuple[Any, Any]]


def plain(value: Any) -> Any:
    """`value` with Python's numbers and lists in place of NumPy's, and of tuples and ranges."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def is_pandas(value: Any) -> bool:
    """Whether `value` is a Series or a DataFrame."""
    return hasattr(value, "iloc") and hasattr(value, "index")


def labelled(value: Any) -> Pairs | None:
    """The labels and items of a mapping or Series, or a DataFrame's rows. None for anything else."""
    if not (isinstance(value, Mapping) or is_pandas(value)):
        return None
    pairs = value.iterrows() if hasattr(value, "iterrows") else value.items()
    # `DataFrame.value_counts` wraps each label in a tuple.
    return [(key[0] if isinstance(key, tuple) and len(key) == 1 else key, plain(item)) for key, item in pairs]


def whole_number(label: Any) -> int | None:
    """The whole number that a label is or spells, as the keys of JSON and TOML do. Otherwise None."""
    try:
        number = float(label) if isinstance(label, str | Real | np.bool_) else np.nan
    except (ValueError, OverflowError):
        return None
    return int(number) if number.is_integer() else None


def by_quantity(pairs: Pairs, lowest: int, highest: int) -> dict[int, Any]:
    """The items by their labels, which must be different whole numbers in a range."""
    items: dict[int, Any] = {}
    for label, item in pairs:
        quantity = whole_number(label)
        if quantity is None or not lowest <= quantity <= highest:
            raise ValueError(
                f"has the label {plain(label)!r}; its keys or index must be quantities: "
                f"whole numbers from {lowest:,} to {highest:,}."
            )
        if quantity in items:
            raise ValueError(f"has the quantity {quantity} twice.")
        items[quantity] = item
    return items


def in_order(value: Any, nested: bool = True) -> Any:
    """A list in place of values that are labelled by period, stage or the like; all else as it is.

    Numbers and dates set the order. A pandas index of names leaves it alone.
    """
    pairs = labelled(value)
    if pairs is not None:
        order = _order([label for label, _ in pairs], value)
        if order is None:
            return value
        value = [pairs[position][1] for position in order]
    return [in_order(item) for item in value] if nested and isinstance(value, list | tuple) else value


def _order(labels: list[Any], source: Any) -> list[int] | None:
    if not hasattr(source, "columns") and getattr(source, "name", None) == "proportion":
        raise ValueError("takes amounts, not the probabilities that value_counts(normalize=True) gives.")
    positions, numbers = list(range(len(labels))), [whole_number(label) for label in labels]
    if labels and all(isinstance(label, datetime.date) or hasattr(label, "start_time") for label in labels):
        if len(set(labels)) < len(labels):
            raise ValueError("has a date twice; give one value for each period.")
        return sorted(positions, key=labels.__getitem__)
    whole = [number for number in numbers if number is not None]
    if not labels or len(whole) < len(labels):
        if is_pandas(source) and labels and all(isinstance(label, Real) for label in labels):
            raise ValueError(
                "has an index of fractions, which cannot be period numbers; pass its .to_numpy()."
            )
        return positions if is_pandas(source) else None
    order = sorted(positions, key=whole.__getitem__)
    complete = sorted(whole) == list(range(min(whole), min(whole) + len(whole)))
    shown = ", ".join(map(str, whole[:8])) + ", ..." * (len(whole) > 8)
    # An index without a name may be the row numbers that a sort or a filter left behind.
    if is_pandas(source) and source.index.name is None:
        if order != positions:
            raise ValueError(
                f"has an index that is out of order ({shown}). Pass its .sort_index() to go by the index, "
                "or its .to_numpy() to go by position."
            )
        if not complete:
            warnings.warn(
                f"A parameter's index ({shown}) skips or repeats numbers, and its values are read by "
                "position. Fill in any missing periods, or pass its .to_numpy().",
                stacklevel=2,
            )
    elif not complete:
        raise ValueError(f"has labels that skip or repeat numbers ({shown}); give one value for each.")
    return order


def check_same_order(values: Mapping[str, Any]) -> None:
    """Raise if pandas objects among `values` list the same names, such as suppliers', in different orders."""
    seen: dict[frozenset[str], tuple[str, list[str]]] = {}
    for name, value in values.items():
        for axis in value.axes if is_pandas(value) else ():
            labels = list(axis)
            if all(isinstance(label, str) and whole_number(label) is None for label in labels):
                other, first = seen.setdefault(frozenset(labels), (name, labels))
                if first != labels:
                    raise ValueError(
                        f"{name} has labels in the order {labels}, but {other} has them as {first}. "
                        "Names are read by position, so put them in one order."
                    )
