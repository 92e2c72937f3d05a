"""One period of the final-order model, compiled."""

import numpy as np

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.model import InfoRows
from inv_envs.inputs.sampling import guided_pick
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

__all__ = ["FORECASTS", "INFO", "PERIOD", "RETURNS", "STOCK", "transition"]

PERIOD, STOCK, RETURNS, FORECASTS = range(4)
"""Columns of the state. The demand forecasts begin at `FORECASTS`, and the return forecasts follow."""

INFO = InfoRows(
    costs=(
        "final_order_cost",
        "remanufacturing_cost",
        "disposal_cost",
        "holding_cost",
        "return_holding_cost",
        "backorder_cost",
        "penalty_cost",
    ),
    revenues=("salvage_revenue",),
    facts=("demand", "sales", "returned", "remanufactured", "disposed", "clipped"),
)
"""The rows of `info`, by name."""


@kernel(forceinline=True, **NO_REFCOUNT)
def _evolve(
    row: Floats, uniforms: Floats, stream: int, initial: Floats, cdfs: Floats, guides: Array
) -> float:
    """Revise and shift a stream's forecasts in an env's `row` of the state; return this period's outcome."""
    period, periods, horizon = int(row[PERIOD]), initial.shape[1], uniforms.size >> 1
    first, outcome = FORECASTS + stream * (horizon - 1), 0.0
    for lead in range(horizon):
        target, forecast = period + lead, 0.0
        if target < periods:
            uniform = uniforms[np.uint64(stream * horizon + lead)]
            change = guided_pick(cdfs, guides, target * horizon + lead, uniform)
            forecast = (
                row[np.uint64(first + lead)] if lead < horizon - 1 else initial[stream, np.uint64(target)]
            )
            forecast += change - (cdfs.shape[1] >> 1)
        if lead == 0:
            outcome = forecast
        else:
            row[np.uint64(first + lead - 1)] = forecast
    return outcome


@kernel(**NO_REFCOUNT)
def transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    initial: Floats,
    demand_cdfs: Floats,
    demand_guides: Array,
    return_cdfs: Floats,
    return_guides: Array,
    prices: Floats,
) -> None:
    """`initial[stream, period]` holds the first forecasts; `prices` has one entry per money row of `info`.

    The distribution functions have a row for each period and, within it, each lead.
    """
    last = initial.shape[1] - 1
    for env in range(state.shape[0]):
        period, returns = int(state[env, PERIOD]), state[env, RETURNS]
        bought = float(action[env, 0]) if period == 0 else 0.0
        remanufactured = min(float(action[env, 1]), returns)
        disposed = min(float(action[env, 2]), returns - remanufactured)
        cut = action[env, 1] + action[env, 2] - remanufactured - disposed
        demand = _evolve(state[env], noise[env], 0, initial, demand_cdfs, demand_guides)
        returned = max(_evolve(state[env], noise[env], 1, initial, return_cdfs, return_guides), 0.0)
        if period == last:
            disposed, returned = returns - remanufactured, 0.0
        kept = returns - remanufactured - disposed
        stock = state[env, STOCK] + bought + remanufactured
        state[env, PERIOD] = period + 1
        state[env, STOCK] = stock - demand
        state[env, RETURNS] = kept + returned
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = min(demand, max(stock, 0.0))
        info[INFO.returned, env] = returned
        info[INFO.remanufactured, env] = remanufactured
        info[INFO.disposed, env] = disposed
        info[INFO.clipped, env] = cut
    # In loops of their own: at 1,024 envs, more than eight rows at once evict each other from the cache.
    for env in range(state.shape[0]):
        bought = float(action[env, 0]) if state[env, PERIOD] == 1 else 0.0
        remanufactured, disposed = info[INFO.remanufactured, env], info[INFO.disposed, env]
        info[INFO.final_order_cost, env] = prices[INFO.final_order_cost] * bought
        info[INFO.remanufacturing_cost, env] = prices[INFO.remanufacturing_cost] * remanufactured
        info[INFO.disposal_cost, env] = prices[INFO.disposal_cost] * disposed
        info[INFO.salvage_revenue, env] = prices[INFO.salvage_revenue] * disposed
    for env in range(state.shape[0]):
        left, kept = state[env, STOCK], state[env, RETURNS] - info[INFO.returned, env]
        short, ended = max(0.0 - left, 0.0), state[env, PERIOD] > last
        info[INFO.holding_cost, env] = prices[INFO.holding_cost] * max(left, 0.0)
        info[INFO.return_holding_cost, env] = prices[INFO.return_holding_cost] * kept
        info[INFO.backorder_cost, env] = 0.0 if ended else prices[INFO.backorder_cost] * short
        info[INFO.penalty_cost, env] = prices[INFO.penalty_cost] * short if ended else 0.0
