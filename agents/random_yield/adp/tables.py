"""A model as the ADP's kernels read it, with the cost bounds (Voelkel, Sachs and Thonemann, section 3.4).

A state is `[stock, code of the order of age 1, ..., of age lead_time]`, in the codes of `Layout`. Age 0
is the order being placed.

The first cost bound (Proposition 3) is the stock cost of the next `lead_time` periods, which no action
can change. All values are kept net of it, so an order is charged the stock cost of the period in which
it arrives. That changes no decision.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.arrays import Floats, Ints
from inv_envs.models.random_yield.tracking import RandomYieldTracking

RISK_CELLS = 16
"""The grid points on each of the root's two axes of yield risk."""


class Tables(NamedTuple):
    """Costs are positive. A stock or a position indexes an array after `offset` is added."""

    discount: float
    limit: int
    offset: int
    base_stock: int  # The perfect-yield order-up-to level.
    first_saving: float  # What one unit saves if it is sure to meet a backorder (Proposition 4).
    untracked: int  # The last untracked code.
    level_bits: int  # The low bits of a key, which hold the stock.
    demand: Floats
    sizes: Ints  # [code]
    fees: Floats  # [code]
    arrival: Floats  # [age, code, units]: the chance that so many units arrive in the end.
    thinning: Floats  # [age, code, units]: the chance that so many show one period later.
    digits: Ints  # [age, code]: what an order adds to its state's key.
    features: Floats  # [age, code, axis]: what it adds to the expected position and to the two risks.
    stock_costs: Floats  # [periods - 1, stock]: the expected cost after that many periods' demand.
    target_costs: Floats  # [aggregation level, stock + limit, zeta] (Z_tar).


def level_bits(model: RandomYieldTracking) -> int:
    """How many bits a stock level takes in a state's key."""
    return (2 * model.inventory_limit + model.max_order).bit_length()


def tabulate(model: RandomYieldTracking, discount: float) -> Tables:
    """The model as the ADP's kernels read it."""
    layout, lead_time, limit = Layout(model), model.lead_time, model.inventory_limit
    sizes = np.ascontiguousarray(layout.actions[:, 0])
    tracked = np.arange(layout.codes) > layout.untracked
    units = np.arange(model.max_order + 1)

    def chances(if_tracked: float, otherwise: float) -> Floats:
        return np.where(
            tracked[:, None], *(layout.survivors(rate)[sizes] for rate in (if_tracked, otherwise))
        )

    remaining = [model.mean_yield, *model.remaining_yield]
    arrival = np.array([chances(rate, model.mean_yield) for rate in remaining])
    thinning = np.array([chances(rate, 1.0) for rate in model.rates])

    # An empty order has one code (Proposition 1), and a tracked arrival counts as stock (Proposition 2).
    digits = np.zeros((lead_time + 1, layout.codes), dtype=np.int64)
    digits[1:] = np.outer(layout.codes ** np.arange(lead_time), np.arange(layout.codes)) << level_bits(model)
    digits[lead_time, tracked] = sizes[tracked]

    # An order's risk is the variance of its arrival, summed over the decisions that it has yet to blur.
    mean = arrival @ units
    variance = np.maximum(arrival @ units**2 - mean**2, 0.0)
    risk = np.cumsum(variance[::-1], axis=0)[::-1]
    typical = sizes == max(round(model.typical_order), 1)
    cell = max(risk[1, typical].max(), risk[1].max() * lead_time / RISK_CELLS**2, 1e-9)
    features = np.stack([mean, risk * ~tracked / cell, risk * tracked / cell], axis=-1)

    offset = limit + model.demand.largest
    stocks = np.arange(-offset, limit + (lead_time + 1) * model.max_order + 2)
    stock_costs = np.array([_stock_costs(model, stocks, periods) for periods in range(1, lead_time + 2)])
    cumulative = np.cumsum(discount ** np.arange(lead_time)[:, None] * stock_costs[:-1], axis=0)
    windows = sliding_window_view(cumulative[:, offset - limit :], units.size, axis=1)
    zeta_arrival = arrival[lead_time, : units.size]
    return Tables(
        discount=discount,
        limit=limit,
        offset=offset,
        base_stock=model.demand.total_over(lead_time + 1).quantile(model.critical_ratio),
        first_saving=discount**lead_time * model.backorder_cost * model.mean_yield,
        untracked=layout.untracked,
        level_bits=level_bits(model),
        demand=model.demand.pmf,
        sizes=sizes,
        fees=np.asarray(layout.fees, dtype=float),
        arrival=arrival,
        thinning=thinning,
        digits=digits,
        features=features,
        stock_costs=stock_costs,
        target_costs=np.ascontiguousarray(windows[:, : 2 * limit + units.size] @ zeta_arrival.T),
    )


def _stock_costs(model: RandomYieldTracking, stocks: Ints, periods: int) -> Floats:
    demand = model.demand.total_over(periods)
    left = np.arange(stocks[0] - demand.largest, stocks[-1] + 1)
    return np.convolve(
        np.maximum(model.holding_cost * left, -model.backorder_cost * left), demand.pmf, "valid"
    )


def deterministic_bound(model: RandomYieldTracking, tables: Tables) -> Floats:
    """The second cost bound (EC.9) by expected position, for the periods that the first leaves out.

    Demand and yields equal their means, which by Jensen's inequality can only lower the cost. The paper
    takes perfect yield here, which is no bound where a loss would relieve an overfull pipeline.
    """
    mean, lead_time, limit = model.demand.mean, model.lead_time, model.inventory_limit
    left = np.arange(tables.stock_costs.shape[1]) - tables.offset - (lead_time + 1) * mean
    total = np.zeros(left.size)
    for period in range(lead_time, lead_time + 200):
        left += np.clip(-left, 0, model.mean_yield * model.max_order)
        total += tables.discount**period * np.maximum(model.holding_cost * left, -model.backorder_cost * left)
        left = np.maximum(left, -limit) - mean
    return total


def states_of(model: RandomYieldTracking, observation: Floats) -> Ints:
    """`observation[env, variable]` as the kernels' states."""
    orders, tracked = model.pipeline(observation)
    codes = orders + Layout(model).untracked * (tracked & (orders > 0))
    return np.ascontiguousarray(np.column_stack([observation[:, 0], codes]), dtype=np.int64)
