"""The named instances of the supplier-failure model (Bohner, section 3.3)."""

import csv
import itertools
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from inv_envs.arrays import Floats

__all__ = ["FACTORIAL_INSTANCES", "instance_values"]

_FACTORS = {
    "products": (10, 15),
    "quantity levels": (2, 4, 7),
    "volume levels": (0, 3, 5),
    "demand": (1, 2),
    "failure": (1, 2),
    "penalty cost": (50, 100),
    "management cost": (50, 100),
}

FACTORIAL_INSTANCES = tuple(
    "-".join(map(str, ("bohner", *levels))) for levels in itertools.product(*_FACTORS.values())
)
"""The names of the 288 instances of the full factorial design."""


def instance_values(name: str) -> dict[str, Any]:
    """The parameters that a named instance sets."""
    if name == "meena-sarmah":
        return _meena_sarmah()
    if name in FACTORIAL_INSTANCES:
        return _factorial(*map(int, name.split("-")[1:]))
    pattern = "-".join(f"{{{factor} {'|'.join(map(str, levels))}}}" for factor, levels in _FACTORS.items())
    raise ValueError(
        f"Unknown instance {name!r}. Choose 'meena-sarmah', 'bohner-{pattern}', or None to give your own."
    )


@cache
def _table(name: str) -> dict[str, Floats]:
    text = (
        files("inv_envs.models.supplier_failure.data")
        .joinpath(f"bohner_table3{name}.csv")
        .read_text(encoding="utf-8")
    )
    header, *rows = csv.reader(text.splitlines())
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def _meena_sarmah() -> dict[str, Any]:
    base = _table("_2_base")
    return {
        "demand": 100,
        "base_price": 10,
        "capacity": base["capacity"].tolist(),
        "min_order": 10,
        "price_breaks": np.column_stack([base[f"break{level}"] for level in (1, 2, 3)]).tolist(),
        "quantity_discounts": np.column_stack([base[f"disc{level}"] for level in (1, 2, 3)]).tolist(),
        "management_cost": 20,
        "penalty_cost": 15,
        "failure_probability": base["p_fail"].tolist(),
        "super_event_probability": 0.01,
    }


def _factorial(
    products: int, levels: int, tiers: int, demand: int, failure: int, penalty: int, management: int
) -> dict[str, Any]:
    goods, volume = _table("_4_products"), _table("_5_volume")
    breaks, discounts = (
        _table("A_quantity_discounts")[column].reshape(15, 10, 7)[:products, :, :levels].tolist()
        for column in ("break_qty", "discount")
    )
    return {
        "demand": goods[f"demand_{demand}"][:products].tolist(),
        "base_price": goods["base_price"][:products].tolist(),
        "capacity": _table("_4_capacity")["capacity"].reshape(15, 10)[:products].tolist(),
        "min_order": 5,
        "price_breaks": breaks,
        "quantity_discounts": discounts,
        "volume_breaks": volume["break_volume"][:tiers].tolist(),
        "volume_discounts": volume["discount"][:tiers].tolist(),
        "management_cost": management,
        "penalty_cost": penalty,
        "failure_probability": _table("_4_suppliers")[f"p_fail_{failure}"].tolist(),
        "super_event_probability": 0.01,
    }
