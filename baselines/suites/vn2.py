"""The VN2 Inventory Planning Challenge as an instance of RecordedDemand-v0."""

import os
from typing import Any

import numpy as np

from inv_envs.errors import ParameterError
from inv_envs.inputs.sales_reader import read_sales
from inv_envs.inputs.tables.sources import read_table
from inv_envs.inputs.tables.table import listed

__all__ = ["vn2"]

_KEY = ("Store", "Product")
_STATE = ("End Inventory", "In Transit W+1", "In Transit W+2")
_FIRST_WEEK, _WEEKS = "2024-04-15", 8
File = str | os.PathLike[str]


def vn2(sales_path: File, in_stock_path: File, initial_state_path: File) -> dict[str, Any]:
    """The parameters of RecordedDemand-v0 for Nicolas Vandeput's VN2 challenge, from your copy of its files.

    With `split="test"`, the total cost of a backtest is the official score: weeks 3 to 8 of the game.

    Args:
        sales_path: The sales up to the game's last week, with a column for each Monday. DataFrames work too.
        in_stock_path: The table of the same shape that is False for stock-outs.
        initial_state_path: The stock and the goods in transit before the game's first week.

    Example:
        Tables of the same shape, for one product.

        >>> import pandas as pd
        >>> from inv_envs.baselines import vn2
        >>> key = {"Store": [0], "Product": [126]}
        >>> weeks = pd.date_range("2023-04-10", "2024-06-03", freq="7D")
        >>> state = key | {"End Inventory": 3, "In Transit W+1": 1, "In Transit W+2": 2}
        >>> game = vn2(key | dict.fromkeys(weeks, 2), key | dict.fromkeys(weeks, True), state)
        >>> game["test_from"], game["initial_state"]
        ('2024-04-15', [[4.0, 2.0]])
    """
    sales = read_sales(sales_path, by=_KEY, in_stock=in_stock_path)
    if sales.period != "week" or len(sales.dates) - sales.periods_before(_FIRST_WEEK) != _WEEKS:
        raise ParameterError(
            f"The sales end on {sales.dates[-1]}, but the game has {_WEEKS} weeks from {_FIRST_WEEK}. Give "
            "the sales file of its last week."
        )
    table = read_table(initial_state_path, [*_KEY, *_STATE])
    stores, products = (table.columns[table.find(name)] for name in _KEY)
    rows = {(stores.cell(row), products.cell(row)): row for row in range(len(table))}
    if lacking := [label for key, label in zip(sales.keys, sales.labels, strict=True) if key not in rows]:
        raise ParameterError(f"{table.source} lacks the store and product {listed(map(repr, lacking))}.")
    state = table.amounts([table.find(name) for name in _STATE], ".")
    stock, first, second = state[:, [rows[key[0], key[1]] for key in sales.keys]]
    return {
        "sales": sales,
        "test_from": _FIRST_WEEK,
        "lead_time": 2,
        "holding_cost": 0.2,
        "lost_sale_cost": 1.0,
        "seasonality": "pooled",
        "initial_state": np.column_stack([stock + first, second]).tolist(),
    }
