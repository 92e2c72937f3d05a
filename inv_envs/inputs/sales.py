"""Recorded sales of several series over the same days or weeks."""

import base64
import dataclasses
import datetime
import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.errors import ParameterError, unknown_name
from inv_envs.inputs.censoring import kaplan_meier
from inv_envs.text import format_table

__all__ = ["DAYS_IN", "LARGEST_SALES", "Sales", "as_date"]

DAYS_IN = {"day": 1, "week": 7}
"""The length of each kind of period."""
LARGEST_SALES = 10**12
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def as_date(given: Any) -> datetime.date:
    """The date of a date, a timestamp or ISO text."""
    if isinstance(given, np.datetime64):
        given = given.astype("datetime64[D]")
    try:
        return datetime.datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise ParameterError(f"{given!r:.60} is not a date; write it as in '2025-01-31'.") from None


@dataclass(frozen=True, eq=False, repr=False)
class Sales:
    """The units that each series sold in each of a run of days or weeks. `read_sales` makes one from a table.

    Printing it says what was read. `sales[i]` is one series, and `len(sales)` counts them.

    Attributes:
        values: Whole numbers, as `[series, period]`. Like all the arrays, it is read-only.
        dates: The date of each period. The constructor also takes the first date alone.
        keys: A tuple of text for each series, such as `("A", "rolls")`.
        by: What the parts of a key are, such as `("store", "product")`.
        stockout: `[series, period]`, True where the sales only bound the demand from below.
        known: Columns that are known in advance, such as promotions: a `[series, period]` array by name.
        period: "day" or "week".
        notes: What the reader added up, filled in or left out.

    Example:
        >>> import inv_envs
        >>> sales = inv_envs.Sales([[2, 0, 3, 2], [9, 9, 8, 7]], "2025-03-03", ["cake", "rolls"], ["product"])
        >>> sales.select(product="cake").distribution()
        [0.25, 0.0, 0.5, 0.25]
        >>> sales.since("2025-03-05").values.tolist()
        [[3, 2], [8, 7]]
    """

    values: Ints
    dates: tuple[datetime.date, ...]
    keys: tuple[tuple[str, ...], ...] = ()
    by: tuple[str, ...] = ()
    stockout: Bools = field(default=None)  # type: ignore[arg-type]
    known: Mapping[str, Floats] = field(default_factory=dict)
    period: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        values = _quantities(self.values)
        dates, period = _calendar(self.dates, self.period, values.shape[1])
        keys, by = _keys(self.keys, self.by, len(values))
        stockout = _like(values, "stockout", False if self.stockout is None else self.stockout)
        if not np.isin(stockout, (0, 1)).all():
            raise ParameterError("stockout must hold only True and False.")
        known = {str(name): _like(values, f"known[{name!r}]", each) for name, each in self.known.items()}
        stockout = stockout.astype(bool)
        for array in (values, stockout, *known.values()):
            array.flags.writeable = False
        vars(self).update(values=values, dates=dates, keys=keys, by=by, period=period)
        vars(self).update(stockout=stockout, known=known)

    @property
    def labels(self) -> list[str]:
        """Each series' key as one piece of text."""
        return [", ".join(key) or "sales" for key in self.keys]

    @cached_property
    def digest(self) -> str:
        """A hash of the content, which is the same whatever file or layout it came from."""
        described = [self.dates[0].isoformat(), self.period, self.values.shape, self.keys, list(self.known)]
        found = hashlib.sha256(json.dumps(described).encode())
        for array in (self.values, self.stockout, *self.known.values()):
            found.update(np.add(array, 0.0).astype("<f8").tobytes())
        return found.hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """The sales as JSON values, with their digest and with the arrays compressed."""
        named = {"keys": [list(key) for key in self.keys], "by": list(self.by), "known": list(self.known)}
        dated = {"first_date": self.dates[0].isoformat(), "period": self.period}
        return {"version": 1, "digest": self.digest, **dated, **named, "arrays": self._packed}

    @cached_property
    def _packed(self) -> str:
        arrays = np.array([self.values, self.stockout, *self.known.values()], dtype="<f8")
        return base64.b64encode(zlib.compress(arrays.tobytes())).decode()

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Sales":
        """The inverse of `to_dict`. It refuses content that does not have the stored digest."""
        if stored.get("version") != 1:
            raise ParameterError(f"The stored sales have version {stored.get('version')}; upgrade inv-envs.")
        try:
            numbers = np.frombuffer(zlib.decompress(base64.b64decode(stored["arrays"])), "<f8")
            values, stockout, *columns = numbers.reshape(2 + len(stored["known"]), len(stored["keys"]), -1)
            known = dict(zip(stored["known"], columns, strict=True))
            sales = cls(
                values, stored["first_date"], stored["keys"], stored["by"], stockout, known, stored["period"]
            )
        except (KeyError, TypeError, ValueError, zlib.error) as error:
            raise ParameterError(f"The stored sales are damaged: {error!r}.") from None
        if sales.digest != stored.get("digest"):
            raise ParameterError("The stored sales do not have their digest, so they were changed.")
        return sales

    def select(self, **wanted: Any) -> "Sales":
        """The series with these keys, as in `select(store="A", product=["rolls", "cake"])`."""
        chosen = np.ones(len(self), dtype=bool)
        for name, given in wanted.items():
            names = [each.casefold().replace(" ", "_") for each in self.by]
            if (folded := name.casefold().replace(" ", "_")) not in names:
                raise ParameterError(unknown_name("key", name, self.by))
            column = [key[names.index(folded)] for key in self.keys]
            texts = [str(each) for each in (given if isinstance(given, list | tuple | set) else [given])]
            for text in set(texts).difference(column):
                raise ParameterError(unknown_name(name, text, list(dict.fromkeys(column))[:50]))
            chosen &= np.isin(column, texts)
        if not chosen.any():
            raise ParameterError(f"No series has all of {wanted}.")
        return self._part(np.flatnonzero(chosen), slice(None))

    def periods_before(self, date: Any) -> int:
        """The number of periods that are dated before `date`."""
        days = (as_date(date) - self.dates[0]).days
        return min(max(-(-days // DAYS_IN[self.period]), 0), len(self.dates))

    def before(self, date: Any) -> "Sales":
        """The periods that are dated before `date`."""
        return self._span(slice(self.periods_before(date)), f"before {date}")

    def since(self, date: Any) -> "Sales":
        """The periods that are dated `date` or later."""
        return self._span(slice(self.periods_before(date), None), f"since {date}")

    def distribution(self) -> list[float]:
        """The probabilities of a demand of 0, 1, 2, ... in a period of the only series.

        Stock-outs are allowed for by the Kaplan-Meier estimator, with a warning if they hide the tail.
        """
        self._require_one_series()
        return kaplan_meier(self.values[0], self.stockout[0], self.labels[0])

    def by_weekday(self) -> list[list[float]]:
        """One `distribution` for each day of the week, Monday first, as `demand_cycle` takes them."""
        self._require_one_series()
        if self.period != "day" or len(self.dates) < 7:
            raise ParameterError(
                f"by_weekday needs at least 7 days, but these sales have {len(self.dates)} {self.period}(s)."
            )
        days = [slice((weekday - self.dates[0].weekday()) % 7, None, 7) for weekday in range(7)]
        return [
            kaplan_meier(self.values[0, day], self.stockout[0, day], f"{self.labels[0]} on {name}s")
            for name, day in zip(_WEEKDAYS, days, strict=True)
        ]

    def _require_one_series(self) -> None:
        if len(self) > 1:
            example = ", ".join(f"{name}={key!r}" for name, key in zip(self.by, self.keys[0], strict=True))
            raise ParameterError(f"These sales have {len(self)} series. Choose one, as by select({example}).")

    def _span(self, periods: slice, words: str) -> "Sales":
        if not self.dates[periods]:
            raise ParameterError(f"No period lies {words}, from {self.dates[0]} to {self.dates[-1]}.")
        return self._part(np.arange(len(self)), periods)

    def _part(self, rows: Ints, periods: slice) -> "Sales":
        return dataclasses.replace(
            self,
            values=self.values[rows, periods],
            dates=self.dates[periods],
            keys=tuple(self.keys[row] for row in rows),
            stockout=self.stockout[rows, periods],
            known={name: each[rows, periods] for name, each in self.known.items()},
            notes=(),
        )

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Sales":
        return self._part(np.atleast_1d(np.arange(len(self))[rows]), slice(None))

    def __iter__(self) -> Iterator["Sales"]:
        return (self[row] for row in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sales) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<Sales of {len(self):,} series over {len(self.dates):,} {self.period}s from {self.dates[0]}>"

    def __str__(self) -> str:
        named = "; ".join(self.labels[:8]) + "; ..." * (len(self) > 8)
        rows = [
            ("series", f"{len(self):,}" + f", by {' and '.join(self.by)}: {named}" * bool(self.by)),
            ("periods", f"{len(self.dates):,} {self.period}s, {self.dates[0]} to {self.dates[-1]}"),
            ("mean", f"{self.values.mean():.4g} units a {self.period}"),
        ]
        if self.stockout.any():
            rows.append(("stock-outs", f"{self.stockout.sum():,} ({self.stockout.mean():.1%})"))
        if self.known:
            rows.append(("known in advance", ", ".join(self.known)))
        return format_table(rows + [("note", note) for note in self.notes])


def _quantities(given: Any) -> Ints:
    try:
        values = np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or not values.size:
        raise ParameterError(f"values must be numbers, as [series, period], not {given!r:.60}.")
    valid = (values >= 0) & (values <= LARGEST_SALES) & (values == values.round())
    for series, period in np.argwhere(~valid):
        raise ParameterError(
            f"values[{series}, {period}] is {values[series, period]:g}, but sales are whole numbers from 0 "
            f"to {LARGEST_SALES:.0e}."
        )
    return values.astype(np.int64, order="C")


def _like(values: Ints, name: str, given: Any) -> Array:
    try:
        array = np.array(np.broadcast_to(given, values.shape), dtype=float, order="C")
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ParameterError(f"{name} must be finite numbers in the shape of the values, {values.shape}.")
    return array


def _calendar(given: Any, period: str | None, count: int) -> tuple[tuple[datetime.date, ...], str]:
    first_only = isinstance(given, str | datetime.date | np.datetime64)
    dates = [
        each if type(each) is datetime.date else as_date(each) for each in ([given] if first_only else given)
    ]
    if not first_only and len(dates) != count:
        raise ParameterError(f"There are {len(dates)} dates for {count} periods.")
    period = period or ("week" if len(dates) > 1 and (dates[1] - dates[0]).days == 7 else "day")
    if period not in DAYS_IN:
        raise ParameterError(unknown_name("period", period, DAYS_IN))
    first, step = dates[0].toordinal(), DAYS_IN[period]
    regular = tuple(map(datetime.date.fromordinal, range(first, first + count * step, step)))
    for date, expected in zip(dates, regular, strict=False):
        if date != expected:
            raise ParameterError(f"The dates must be a {period} apart, but {date} stands for {expected}.")
    return regular, period


def _keys(given: Any, by: Any, count: int) -> tuple[tuple[tuple[str, ...], ...], tuple[str, ...]]:
    if given is None or not len(given):
        given = range(count) if count > 1 else [()]
    keys = tuple(tuple(map(str, key if isinstance(key, tuple | list) else [key])) for key in given)
    names = tuple(map(str, [by] if isinstance(by, str) else by)) or ("series",) * bool(keys[0])
    if len(keys) != count or len(set(keys)) < count or {len(key) for key in keys} != {len(names)}:
        raise ParameterError(f"keys must be {count} different ones, each with a part for each name in by.")
    return keys, names
