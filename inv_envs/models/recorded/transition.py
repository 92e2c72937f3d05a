"""One period of lost sales on recorded demand. Without rounding it is piecewise linear in stock and orders.

With n = max(lead_time, 1), a row of the state is:

    observed   the stock and the open orders in levels (n), the rule's order, the features
    hidden     the stock and the open orders in units (n), the series, the period, the steps taken
"""

from typing import NamedTuple

import numpy as np

from inv_envs.arrays import Floats
from inv_envs.core.model import InfoRows
from inv_envs.jit.compile import kernel

__all__ = ["COUNTERS", "INFO", "PERIOD", "SERIES", "STEPS", "Terms", "observe", "transition"]

INFO = InfoRows(
    costs=("holding_cost", "lost_sale_cost"), facts=("demand", "sales", "ordered", "counted", "series")
)
"""The rows of `info`, by name."""
SERIES, PERIOD, STEPS = -3, -2, -1
COUNTERS = 3


class Terms(NamedTuple):
    """The transition's constants. The tables are `[series, period]`, and end with a period that is idle."""

    lead_time: int
    holding_cost: float
    lost_sale_cost: float
    warmup: int
    whole_orders: bool
    safety_factor: float
    limit: float
    demand: Floats
    counted: Floats
    level: Floats
    features: Floats


@kernel
def observe(
    state: Floats, lead_time: int, safety_factor: float, limit: float, level: Floats, features: Floats
) -> None:
    """Fill the observed columns from the hidden ones."""
    slots = max(lead_time, 1)
    for env in range(state.shape[0]):
        row = state[env]
        series, period, units = int(row[SERIES]), int(row[PERIOD]), row.size - COUNTERS - slots
        shown, scale, left = features[series, period], level[series, period], 0.0
        for due in range(slots):
            quantity = row[units + due] / scale
            row[due] = min(quantity, limit)
            left = max(left + quantity - (shown[due] if lead_time else 0.0), 0.0)
        target = shown[lead_time] + safety_factor * shown[lead_time + 2]
        row[slots] = min(max(target - left, 0.0), limit)
        for column in range(shown.size):
            row[slots + 1 + column] = shown[column]


@kernel
def transition(
    state: Floats,
    action: Floats,
    noise: Floats,
    info: Floats,
    lead_time: int,
    holding_cost: float,
    lost_sale_cost: float,
    warmup: int,
    whole_orders: bool,
    safety_factor: float,
    limit: float,
    demand: Floats,
    counted: Floats,
    level: Floats,
    features: Floats,
) -> None:
    """Order, serve the recorded demand, pay, and show the next period."""
    for env in range(state.shape[0]):
        row = state[env]
        series, period, units = int(row[SERIES]), int(row[PERIOD]), row.size - COUNTERS - max(lead_time, 1)
        order = action[env, 0] * level[series, period]
        if whole_orders:
            order = np.rint(order)
        stock, arriving, wanted = row[units], order, demand[series, period]
        if lead_time == 0:
            stock, arriving = stock + order, 0.0
        for due in range(lead_time - 1, 0, -1):
            row[units + due], arriving = arriving, row[units + due]
        sales = min(stock, wanted)
        counts = counted[series, period] if row[STEPS] >= warmup else 0.0
        row[units] = stock - sales + arriving
        row[PERIOD] = min(period + 1, demand.shape[1] - 1)
        row[STEPS] += 1
        info[INFO.holding_cost, env] = counts * holding_cost * (stock - sales)
        info[INFO.lost_sale_cost, env] = counts * lost_sale_cost * (wanted - sales)
        info[INFO.demand, env] = wanted
        info[INFO.sales, env] = sales
        info[INFO.ordered, env] = order
        info[INFO.counted, env] = counts
        info[INFO.series, env] = series
    observe(state, lead_time, safety_factor, limit, level, features)
