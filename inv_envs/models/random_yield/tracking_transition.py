"""One period of the tracking model, compiled."""

from typing import Any

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import InfoRows
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT, NO_WRAPPERS

__all__ = ["INFO", "survivors", "transition"]

INFO = InfoRows(
    costs=("holding_cost", "backorder_cost", "tracking_cost", "fixed_order_cost"),
    facts=("demand", "sales", "received", "clipped"),
)
"""The rows of `info`, by name."""

_INLINED = {"forceinline": True, "error_model": "numpy", **NO_REFCOUNT, **NO_WRAPPERS}
_YES, _NO = np.True_, np.False_
"""Constants to the compiler, but no literals, for which Numba would compile a kernel again."""


@kernel(error_model="numpy", **NO_REFCOUNT)
def survivors(units: float, rate: float, uniform: float) -> float:
    """A binomial draw by inversion, counting whichever of losses and survivals is rarer."""
    rare = min(rate, 1 - rate)
    count, term = 0.0, (1 - rare) ** units
    while uniform >= term and count < units:
        uniform -= term
        count += 1
        term *= (units - count + 1) / count * rare / (1 - rare)
    return units - count if rate >= 0.5 else count


@kernel(**_INLINED)
def _serve(
    state: Floats, noise: Floats, info: Floats, last: Any, chance: float, limit: float, binomial: bool
) -> None:
    """The oldest order arrives and demand is taken. Leaves the stock before demand in the row of sales."""
    oldest_fate = np.uint64(state.shape[1] - 1)
    for env in range(state.shape[0]):
        fate = state[env, oldest_fate]
        received = fate if binomial else state[env, last] * (fate < chance)
        demand, available = noise[env, 0], state[env, 0] + received
        state[env, 0] = min(max(available - demand, -limit), limit)
        info[INFO.received, env], info[INFO.demand, env], info[INFO.sales, env] = received, demand, available


@kernel(**_INLINED)
def _risk(
    shown: float, fate: float, tracked: bool, chance: float, uniform: float, binomial: bool
) -> tuple[float, float]:
    """What an order shows, and its fate, after one more period in transit."""
    if binomial:
        fate = survivors(fate, chance, uniform)
        return fate if tracked else shown, fate
    return shown * ((fate < chance) | (not tracked)), fate


@kernel(**_INLINED)
def _ship(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    chances: Floats,
    tracking_cost: float,
    fixed_order_cost: float,
    always: bool,
    dynamic: Any,
    binomial: Any,
) -> None:
    """Every open order grows one period older, and the new one joins them and is paid for."""
    # Unsigned indices spare Numba its test for negative ones, a good part of so short a loop.
    one, last = np.uint64(1), np.uint64(chances.size)
    fates, age = np.uint64(state.shape[1] - chances.size - 1), last
    while age > one:
        before = age - one
        chance = chances[before]
        for env in range(state.shape[0]):
            tracked = state[env, last + before] == 1 if dynamic else always
            uniform = noise[env, age] if binomial else 0.0
            shown, fate = _risk(
                state[env, before], state[env, fates + before], tracked, chance, uniform, binomial
            )
            state[env, age], state[env, fates + age] = shown, fate
            if dynamic:
                state[env, last + age] = tracked & (shown > 0)
        age = before
    chance = chances[0]
    for env in range(state.shape[0]):
        order, uniform = float(action[env, 0]), noise[env, 1]
        tracked = (order > 0) & (action[env, 1] == 1 if dynamic else always)
        shown, fate = _risk(order, order if binomial else uniform, tracked, chance, uniform, binomial)
        state[env, one], state[env, fates + one] = shown, fate
        if dynamic:
            state[env, last + one] = tracked & (shown > 0)
        info[INFO.tracking_cost, env] = tracking_cost * tracked
        info[INFO.fixed_order_cost, env] = fixed_order_cost * (order > 0)


@kernel(error_model="numpy", **NO_REFCOUNT)
def transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    chances: Floats,
    holding_cost: float,
    backorder_cost: float,
    tracking_cost: float,
    fixed_order_cost: float,
    limit: float,
    always: bool,
    binomial: bool,
) -> None:
    """`state[env]` is the stock, the orders by age, their flags if tracking is dynamic, and their fates.

    The fates are hidden. A binomial order's fate is its count of good units, and `chances[age - 1]` is the
    yield of one period. An all-or-nothing order's is one uniform number: the order is good for as long as
    that lies below `chances[age - 1]`, the chance to survive all periods so far.

    Several short loops over the envs take a third less time than one long one.
    """
    _serve(state, noise, info, np.uint64(chances.size), chances[-1], limit, binomial)
    for env in range(state.shape[0]):
        demand, available = info[INFO.demand, env], info[INFO.sales, env]
        left = available - demand
        info[INFO.holding_cost, env] = holding_cost * max(left, 0.0)
        info[INFO.backorder_cost, env] = backorder_cost * max(-left, 0.0)
        info[INFO.sales, env] = min(demand, max(available, 0.0))
        info[INFO.clipped, env] = max(abs(left) - limit, 0.0)
    dynamic = action.shape[1] == 2
    if dynamic and not binomial:  # The default gets a copy of the loops without their tests.
        _ship(state, action, noise, info, chances, tracking_cost, fixed_order_cost, always, _YES, _NO)
    else:
        _ship(state, action, noise, info, chances, tracking_cost, fixed_order_cost, always, dynamic, binomial)
