"""Checks a user's supplier terms, and turns them into a `Market`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from inv_envs.arrays import Array, Bools, Floats
from inv_envs.inputs.labels import in_order
from inv_envs.inputs.parameters import Parameters, PositiveCount, Probability
from inv_envs.models.supplier_failure.market import Market, reachable

__all__ = ["MAX_DEMAND", "MAX_STEPS", "MAX_TABLE", "Numbers", "Scenario", "build_market"]

MAX_DEMAND = 10_000
"""The limit on one product's demand."""
MAX_STEPS = 5_000
"""The limit on products x suppliers."""
MAX_TABLE = 10_000_000
"""The limit on products x suppliers x demand, which is the size of the price tables."""

_REQUIRED = ("demand", "base_price", "capacity", "penalty_cost")
_DEFAULTS: dict[str, Any] = {
    "min_order": 1,
    "lot_size": 1,
    "price_breaks": (),
    "quantity_discounts": (),
    "volume_breaks": (),
    "volume_discounts": (),
    "management_cost": 0,
    "failure_probability": 0,
    "super_event_probability": 0,
}
_PAIR = ("product", "supplier")


def _numbers(value: Any, depth: int = 0) -> Any:
    if isinstance(value, list | tuple) and depth < 3:
        return tuple(_numbers(item, depth + 1) for item in value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= 1e15:
        raise ValueError(f"must be a number or lists of numbers, at most 1e15 in size; got {value!r:.60}.")
    return value


Numbers = Annotated[Any, BeforeValidator(lambda value: None if value is None else _numbers(in_order(value)))]
"""A number or nested lists of numbers. They are checked later, where an error can name the supplier."""


class Scenario(Parameters):
    """The `probability` that exactly the suppliers in `failed` fail. Suppliers count from 1."""

    failed: tuple[PositiveCount, ...] = Field(description="The suppliers that fail.")
    probability: Probability = Field(description="The probability that exactly those suppliers fail.")


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list | tuple) else 0


def _place(axes: tuple[str, ...], index: Any) -> str:
    """Such as " of product 2 at supplier 3"."""
    words = [f"{axis} {position + 1}" for axis, position in zip(axes, index, strict=False)]
    return f" of {' at '.join(words)}" if words else ""


class _Reader:
    """Spreads each parameter over products and suppliers."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = values
        demand, capacity = values["demand"], values["capacity"]
        row = capacity[0] if _depth(capacity) > 1 else capacity
        if _depth(row) != 1 or not row:
            raise ValueError("capacity must list one number per supplier, or one such list per product.")
        self.sizes = {"product": len(demand) if _depth(demand) else 1, "supplier": len(row)}
        if not 0 < math.prod(self.sizes.values()) <= MAX_STEPS:
            raise ValueError(
                f"demand and capacity give {self.sizes['product']} products and {len(row)} suppliers; "
                f"there must be from 1 to {MAX_STEPS:,} pairs of them."
            )

    def cells(self, name: str, axes: tuple[str, ...], inner: int = 0, lone: str = "supplier") -> Array:
        """An object array over `axes` of items nested `inner` deep. A single list runs along `lone`."""
        value = self.values[name]
        depth = _depth(value) - inner
        if not 0 <= depth <= len(axes):
            kind = "a list of levels" if inner else "a number"
            raise ValueError(f"{name} must be {kind}, or one per {' and '.join(axes)}.")
        given = (lone,) if depth == 1 < len(axes) else axes[:depth]
        cells = np.empty([self.sizes[axis] if axis in given else 1 for axis in axes], dtype=object)
        for flat, index in enumerate(np.ndindex(*(self.sizes[axis] for axis in given))):
            item = value
            for level, (axis, position) in enumerate(zip(given, index, strict=True)):
                count = len(item) if isinstance(item, list | tuple) else 1
                if not isinstance(item, list | tuple) or count != self.sizes[axis]:
                    raise ValueError(
                        f"{name}{_place(given[:level], index)} needs a list with one entry per {axis} "
                        f"({self.sizes[axis]}), but has {count}."
                    )
                item = item[position]
            if _depth(item) != inner:
                raise ValueError(f"{name}{_place(given, index)} must be a list of levels, not {item!r}.")
            cells.reshape(-1)[flat] = item
        return np.broadcast_to(cells, [self.sizes[axis] for axis in axes])

    def numbers(
        self,
        name: str,
        axes: tuple[str, ...],
        low: float,
        high: float = math.inf,
        *,
        whole: bool = False,
        lone: str = "supplier",
    ) -> Array:
        array = np.array(self.cells(name, axes, lone=lone), dtype=float, order="C")
        wrong = (array < low) | (array > high) | (whole & (array % 1 != 0))
        if wrong.any():
            index = tuple(np.argwhere(wrong)[0])
            span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            kind = "whole number" if whole else "number"
            raise ValueError(f"{name}{_place(axes, index)} must be a {kind} {span}, not {array[index]:g}.")
        return array.astype(np.int64) if whole else array

    def schedules(
        self, breaks: str, discounts: str, axes: tuple[str, ...]
    ) -> dict[Any, tuple[Floats, Floats]]:
        """The breaks and discounts at each index, led by a level without discount."""
        all_breaks, all_discounts = self.cells(breaks, axes, inner=1), self.cells(discounts, axes, inner=1)
        schedules = {}
        for index in np.ndindex(all_breaks.shape):
            starts, rates, place = list(all_breaks[index]), list(all_discounts[index]), _place(axes, index)
            if len(starts) != len(rates):
                raise ValueError(
                    f"{breaks}{place} has {len(starts)} levels but {discounts} has {len(rates)}."
                )
            if sorted(starts) != starts or min(starts, default=0) < 0:
                raise ValueError(f"{breaks}{place} must be in rising order from 0 or more, not {starts}.")
            if not all(0 <= rate < 1 for rate in rates):
                raise ValueError(f"{discounts}{place} must be at least 0 and below 1, not {rates}.")
            schedules[index] = np.array([0.0, *starts]), np.array([0.0, *rates])
        return schedules


def build_market(given: Mapping[str, Any], headroom: float) -> Market:
    """The market of a model's parameters, with tables for demands of up to `headroom` times the given."""
    for name in _REQUIRED:
        if name not in given:
            raise ValueError(f"{name} is required when instance is None.")
    values = _DEFAULTS | dict(given)
    read = _Reader(values)
    demand = read.numbers("demand", ("product",), 1, MAX_DEMAND, whole=True)
    capacity = read.numbers("capacity", _PAIR, 0, whole=True)
    min_order = read.numbers("min_order", _PAIR, 0, whole=True)
    lot_size = read.numbers("lot_size", _PAIR, 1, whole=True)
    most = np.floor(demand * headroom + 1e-9).astype(np.int64)
    if capacity.size * most.max() > MAX_TABLE:
        raise ValueError(
            f"demand of {most.max():,} units with {capacity.size:,} pairs of product and supplier is too "
            f"large: units times pairs must be at most {MAX_TABLE:,}. Count in larger units."
        )
    largest = np.minimum(capacity, most[:, None])
    quantity = np.arange(largest.max() + 1)
    legal = (quantity >= min_order[..., None]) & (quantity <= largest[..., None])
    legal = legal & (quantity % lot_size[..., None] == 0) | (quantity == 0)
    reach = reachable(legal, int(most.max()))
    for product, units in enumerate(demand):
        if units > capacity[product].sum():
            raise ValueError(
                f"demand of product {product + 1} is {units}, above its total capacity of "
                f"{capacity[product].sum()}."
            )
        if not reach[product, 0, units]:
            raise ValueError(
                f"demand of product {product + 1} is {units}, but no orders that respect lot_size, "
                "min_order and capacity add up to that."
            )
    rate = np.empty(legal.shape)
    for pair, (starts, rates) in read.schedules("price_breaks", "quantity_discounts", _PAIR).items():
        rate[pair] = 1 - rates[np.searchsorted(starts, quantity, side="right") - 1]
    incremental = values["discount_type"] == "incremental"
    volume_breaks, volume_factors = _volume_tiers(read)
    failed, weights = _scenarios(values.get("failure_scenarios", ()), capacity.shape[1])
    risk = read.numbers("failure_probability", ("supplier",), 0, 1)
    return Market(
        demand=demand,
        price=read.numbers("base_price", _PAIR, 1e-6, lone="product"),
        capacity=capacity,
        lot_size=lot_size,
        paid_units=(rate * (quantity > 0)).cumsum(axis=2) if incremental else rate * quantity,
        legal=legal,
        reach=reach,
        volume_breaks=volume_breaks,
        volume_factors=volume_factors,
        management_cost=read.numbers("management_cost", ("supplier",), 0),
        penalty_cost=read.numbers("penalty_cost", ("product",), 0),
        recovery=rate[:, :, 0] * values["compensation"],
        risk=weights @ failed if weights.size else risk,
        correlation=values["failure_correlation"],
        scenario_failures=failed,
        scenario_weights=weights,
        super_event=float(values["super_event_probability"]),
    )


def _volume_tiers(read: _Reader) -> tuple[Floats, Floats]:
    tiers = []
    for (supplier,), (starts, rates) in read.schedules(
        "volume_breaks", "volume_discounts", ("supplier",)
    ).items():
        if (np.diff(rates) < 0).any():
            raise ValueError(
                f"volume_discounts of supplier {supplier + 1} must not fall as the volume grows, "
                f"but are {rates[1:].tolist()}."
            )
        tiers.append(dict(zip(starts, 1 - rates, strict=True)))  # Of two equal breaks the later wins.
    breaks = np.full((len(tiers), max(map(len, tiers))), np.inf)
    factors = np.ones(breaks.shape)
    for supplier, tier in enumerate(tiers):
        breaks[supplier, : len(tier)], factors[supplier, : len(tier)] = list(tier), list(tier.values())
    return breaks, factors


def _scenarios(scenarios: tuple[Scenario, ...], suppliers: int) -> tuple[Bools, Floats]:
    failed = np.zeros((len(scenarios), suppliers), dtype=bool)
    for row, scenario in enumerate(scenarios):
        if max(scenario.failed, default=0) > suppliers:
            raise ValueError(
                f"failure_scenarios[{row}] names supplier {max(scenario.failed)}, but there are {suppliers}."
            )
        failed[row, [supplier - 1 for supplier in scenario.failed]] = True
    weights = np.array([scenario.probability for scenario in scenarios], dtype=float)
    if weights.sum() > 1 + 1e-9:
        raise ValueError(f"The probabilities of failure_scenarios add up to {weights.sum():g}, above 1.")
    return failed, weights
