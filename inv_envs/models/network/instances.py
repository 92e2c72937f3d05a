"""Builders for the common shapes of network, and the envs' named instances."""

from collections.abc import Mapping, Sequence
from typing import Any

__all__ = ["CONTINUING", "FINITE", "chain", "many_stores", "one_warehouse"]

Keywords = dict[str, Any]


def chain(sites: Mapping[str, Keywords], lead_times: Sequence[int]) -> Keywords:
    """The `sites` and `links` of a serial system, both given from the outside supplier to the customers."""
    names = list(sites)
    links = [{"target": name, "lead_time": periods} for name, periods in zip(names, lead_times, strict=True)]
    return {
        "sites": dict(sites),
        "links": links[:1] + [{"source": name} | link for name, link in zip(names, links[1:], strict=False)],
    }


def one_warehouse(
    warehouse: Keywords, lead_time: int, stores: Sequence[Keywords], lead_times: Sequence[int]
) -> Keywords:
    """The `sites` and `links` of "warehouse", which buys outside and supplies "store_1", "store_2", ..."""
    named = {f"store_{number}": store for number, store in enumerate(stores, 1)}
    links = [
        {"source": "warehouse", "target": name, "lead_time": periods}
        for name, periods in zip(named, lead_times, strict=True)
    ]
    return {
        "sites": {"warehouse": warehouse} | named,
        "links": [{"target": "warehouse", "lead_time": lead_time}, *links],
    }


def _store(demand: Any, shortage_cost: float = 9, **more: float) -> Keywords:
    return {"holding_cost": 1, "shortage_cost": shortage_cost, "demand": demand, **more}


def many_stores(count: int, **more: float) -> Keywords:
    """A warehouse with `count` unlike stores. Each has `more`, and the warehouse their sum of it."""
    stores = [_store(f"norm({4 + k % 4}, {1 + k % 3 / 2:g})", 7 + k % 5, **more) for k in range(count)]
    warehouse = {"holding_cost": 0.3} | {name: count * value for name, value in more.items()}
    return one_warehouse(warehouse, 3, stores, [1 + k // 2 % 3 for k in range(count)])


_TWO_WAREHOUSES = {
    "sites": {"far": {"holding_cost": 0.3}, "near": {"holding_cost": 0.5}}
    | {f"store_{number}": _store("poisson(3)") for number in (1, 2, 3)},
    "links": [
        {"target": "far", "lead_time": 2},
        {"target": "near", "lead_time": 2, "unit_cost": 0.5},
        *({"source": "far", "target": f"store_{number}", "lead_time": 4} for number in (1, 2)),
        *({"source": "near", "target": f"store_{number}", "lead_time": 1} for number in (2, 3)),
    ],
}

CONTINUING: dict[str, Keywords] = {
    "small": chain({"warehouse": {"holding_cost": 0.5}, "store": _store("poisson(3)")}, [2, 1]),
    "default": {},
    "lost-sales": {"unmet_demand": "lost"},
    "two-warehouses": _TWO_WAREHOUSES,
    "large": many_stores(50) | {"demand_correlation": 0.5},
    "hard": one_warehouse(
        {"holding_cost": 0.9},
        6,
        [_store("poisson(12)", 1), _store("poisson(3)", 19), _store("poisson(3)", 99)],
        [0, 1, 1],
    ),
}
"""The named instances of SupplyNetwork-v0."""

_SELLER = {"holding_cost": 0.05, "demand": "binom(20, 0.9)", "initial_stock": 36}

FINITE: dict[str, Keywords] = {
    "small": chain(
        {
            "warehouse": {"holding_cost": 0.5, "initial_stock": 4},
            "store": _store([0, 0, 0.25, 0.5, 0.25], 2, initial_stock=3),
        },
        [2, 1],
    )
    | {"horizon": 6},
    "default": {},
    "large": many_stores(10, initial_stock=20) | {"horizon": 20},
    "hard": {
        "sites": {
            "warehouse": {"holding_cost": 0.02, "max_outflow": 40},
            "store_1": _SELLER | {"price": 2},
            "store_2": _SELLER | {"price": 3},
        },
        "links": [
            {"target": "warehouse", "lead_time": 7, "unit_cost": 0.5},
            {"target": "warehouse", "lead_time": 1, "unit_cost": 1.8},
            {"source": "warehouse", "target": "store_1", "lead_time": 1},
            {"source": "warehouse", "target": "store_2", "lead_time": 1},
        ],
        "unmet_demand": "lost",
        "horizon": 16,
    },
}
"""The named instances of SupplyNetworkFinite-v0."""
