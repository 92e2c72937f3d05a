"""The dynamic program of Substitution-v0, on the levels after ordering (Ortiz, section 5.3).

Values are rewards, so the thesis's costs change sign. Stock counts as bought anew in each period, so a
stock's worth is its value here plus its order cost.
"""

import math

import numpy as np

from inv_envs.agents.core.resources import Size, count
from inv_envs.arrays import Floats, Ints
from inv_envs.models.substitution.model import Substitution

MAX_BACKUPS = 2e9
"""States times sweeps: about a minute's work."""


def size(model: Substitution) -> Size:
    """The memory of value iteration; infinite where it would take too long."""
    states = (model.inventory_limit + 1) ** 2
    # Value iteration needs a sweep for each period that the largest stock lasts.
    sweeps = model.inventory_limit // min(model.demand)
    if states * sweeps > MAX_BACKUPS:
        cause = f"inventory_limit = {model.inventory_limit:,} needs {count(sweeps)} sweeps"
        return Size(math.inf, f"{cause} of {count(states)} states")
    return Size(100 * states, f"{count(states)} states")


def profits(model: Substitution, discount: float | None, shape: tuple[int, int]) -> Floats:
    """`[level 1, level 2]`: a period's profit if what is left keeps its order cost (-f)."""
    factor, (demand_1, demand_2) = discount or 1.0, model.demand
    holding = np.add(model.holding_cost, (1 - factor) * np.array(model.order_cost))
    margin = np.subtract(model.price, factor * np.array(model.order_cost))
    first, second = np.arange(shape[0])[:, None], np.arange(shape[1])
    wanted = demand_2 + np.arange(demand_1 + 1)[:, None]
    sales_2 = (model.switching @ np.minimum(wanted, second))[np.maximum(demand_1 - first[:, 0], 0)]
    revenue = margin[0] * np.minimum(first, demand_1) + margin[1] * sales_2
    return np.asarray(revenue - holding[0] * first - holding[1] * second)


def expect(model: Substitution, values: Floats) -> Floats:
    """`[level 1, level 2]`: the expectation of `values[stock 1, stock 2]` after a period's sales."""
    (demand_1, demand_2), levels = model.demand, np.arange(len(values))
    left = np.maximum(levels - demand_2 - np.arange(demand_1 + 1)[:, None], 0)
    short = model.switching[:0:-1] @ values[0, left]
    return np.vstack([short, values[: len(values) - demand_1, left[0]]])


def best_above(table: Floats) -> Floats:
    """For each stock, the largest of `table[level 1, level 2]` at levels no lower."""
    return np.maximum.accumulate(np.maximum.accumulate(table[::-1, ::-1], axis=0), axis=1)[::-1, ::-1]


def best_orders(table: Floats) -> Ints:
    """`[stock 1, stock 2, product]`: the least orders that reach `best_above`."""
    noise = 1e-11 * np.abs(table).max()
    rows, columns = np.indices(table.shape)
    in_row = np.maximum.accumulate(table[:, ::-1], axis=1)[:, ::-1]
    # From a stock, the best level is the first that nothing beyond it beats.
    second = np.minimum.accumulate(np.where(table >= in_row - noise, columns, table.size)[:, ::-1], axis=1)[
        :, ::-1
    ]
    first = np.minimum.accumulate(
        np.where(in_row >= best_above(table) - noise, rows, table.size)[::-1], axis=0
    )[::-1]
    return np.stack([first - rows, second[first, columns] - columns], axis=-1)
