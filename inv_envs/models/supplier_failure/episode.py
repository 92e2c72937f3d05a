"""The state of a supplier-failure episode, and its transition."""

from typing import NamedTuple

import numpy as np

from inv_envs.arrays import Bools, Floats, Ints
from inv_envs.core.model import InfoRows
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT
from inv_envs.models.supplier_failure.market import (
    Market,
    disruption_in,
    joint_failures,
    nearest_legal,
    volume_factor,
)

__all__ = ["INFO", "REMAINING", "STEP", "Columns", "draw_failures", "fill_masks", "transition"]

STEP, REMAINING = 0, 1
"""The first two columns of the state."""

INFO = InfoRows(
    costs=("purchase_cost", "management_cost", "penalty_cost"), facts=("demand", "sales", "quantity")
)
"""The rows of `info`, by name."""
_FINISHED = -1.0


class Columns(NamedTuple):
    """Where each block of the state begins. A block that a model does not need is empty."""

    at_product: int
    at_supplier: int
    ordered: int
    volume: int
    demand: int
    price: int
    risk: int
    failed: int  # Hidden: one flag per supplier, then the super-event's.


@kernel(**NO_REFCOUNT)
def draw_failures(
    state: Floats, uniforms: Floats, risk: Floats, correlation: float, super_event: float, drawn: bool
) -> None:
    """Fill the hidden columns. `uniforms[env]` has one per supplier, then for the shock and super-event."""
    suppliers = risk.size
    flags = state.shape[1] - suppliers - 1
    for env in range(state.shape[0]):
        common = uniforms[env, suppliers] < correlation
        for supplier in range(suppliers):
            chance = risk[supplier] * (state[env, flags - suppliers + supplier] / 100 if drawn else 1.0)
            state[env, flags + supplier] = uniforms[env, 0 if common else supplier] < chance
        state[env, flags + suppliers] = uniforms[env, suppliers + 1] < super_event


@kernel(**NO_REFCOUNT)
def _settle(
    state: Floats,
    info: Floats,
    market: Market,
    at: Columns,
    sampled: bool,
    episode: tuple[Ints, Floats, Floats, Ints],
    failures: tuple[Bools, Floats, float],
    scratch: tuple[Floats, Bools, Floats],
    envs: tuple[int, int],
) -> None:
    """Fill in the penalty, demand and sales of the finished episodes in a range of envs."""
    (products, suppliers), (demand, price, risk, allocation) = market.price.shape, episode
    for env in range(envs[0], envs[1]):
        if info[INFO.demand, env] != _FINISHED:
            continue
        row, total = state[env], 0.0
        if at.demand < at.failed:
            _read_drawn(row, market, at, demand, price, risk)
        for product in range(products):
            total += demand[product]
            for supplier in range(suppliers):
                allocation[product, supplier] = int(
                    row[np.uint64(at.ordered + product * suppliers + supplier)]
                )
        super_event = market.super_event
        if sampled:
            for supplier in range(suppliers):
                failures[0][0, supplier] = row[np.uint64(at.failed + supplier)] > 0
            super_event = row[at.failed + suppliers]
        cost, lost = disruption_in(scratch, market, demand, price, risk, allocation, failures, super_event)
        info[INFO.penalty_cost, env] = cost
        info[INFO.demand, env], info[INFO.sales, env] = total, total - lost


@kernel(**NO_REFCOUNT)
def _read_drawn(row: Floats, market: Market, at: Columns, demand: Ints, price: Floats, risk: Floats) -> None:
    """The demands, prices and risks of an episode that drew its own."""
    products, suppliers = price.shape
    for product in range(products):
        demand[product] = int(row[at.demand + product])
        for supplier in range(suppliers):
            percent = row[at.price + product * suppliers + supplier]
            price[product, supplier] = market.price[product, supplier] * (percent / 100)
    for supplier in range(suppliers):
        risk[supplier] = min(1.0, market.risk[supplier] * (row[at.risk + supplier] / 100))


@kernel
def transition(
    state: Floats, action: Ints, noise: Floats, info: Floats, market: Market, at: Columns, sampled: bool
) -> None:
    """Place one order, and settle the episodes that this finishes."""
    if not _place(state, action, info, market, at):
        return
    envs, suppliers = state.shape[0], market.risk.size
    demand, price, risk = market.demand.copy(), market.price.copy(), market.risk.copy()
    episode = demand, price, risk, np.empty(price.shape, np.int64)
    scenarios = max(market.scenario_weights.size, suppliers)
    scratch = np.empty(scenarios), np.empty(suppliers, np.bool_), np.empty(market.reach.shape[2])
    failures = np.empty((1, suppliers), np.bool_), np.empty(1), 0.0
    failures[1][0] = 1.0
    # Envs are settled together, unless each has its own distribution of failures.
    own = at.demand < at.failed and not sampled
    for first in range(envs if own else 1):
        if own:
            _read_drawn(state[first], market, at, demand, price, risk)
        if not sampled:
            failures = joint_failures(market, risk)
        _settle(
            state, info, market, at, sampled, episode, failures, scratch, (first, first + 1 if own else envs)
        )


@kernel(error_model="numpy", **NO_REFCOUNT)
def _place(state: Floats, action: Ints, info: Floats, market: Market, at: Columns) -> bool:
    """Place each env's order. Tell whether any was an episode's last, and mark those with `_FINISHED`."""
    products, suppliers = market.price.shape
    legal, reach, paid_units, prices = market.legal, market.reach, market.paid_units, market.price
    breaks, factors = market.volume_breaks, market.volume_factors
    drawn, finished = at.demand < at.failed, False
    for row in range(info.shape[0]):
        for env in range(state.shape[0]):
            info[row, env] = 0.0
    for env in range(state.shape[0]):
        step = int(state[env, STEP])
        if step == products * suppliers:
            continue
        product, supplier = step // suppliers, step % suppliers
        quantity = nearest_legal(legal, reach, product, supplier, int(state[env, REMAINING]), action[env, 0])
        state[env, at.ordered + step] = quantity
        state[env, REMAINING] -= quantity
        info[INFO.quantity, env] = quantity
        if quantity > 0:
            # A new volume tier also cheapens the supplier's earlier orders.
            volume = bill = earlier_volume = before = 0.0
            for bought in range(product + 1):
                earlier_volume = volume
                if bought == product:
                    before = bill * volume_factor(breaks, factors, supplier, volume)
                pair = bought * suppliers + supplier
                price = prices[bought, supplier] * (state[env, at.price + pair] / 100 if drawn else 1.0)
                volume += price * state[env, at.ordered + pair]
                bill += price * paid_units[bought, supplier, int(state[env, at.ordered + pair])]
            info[INFO.purchase_cost, env] = bill * volume_factor(breaks, factors, supplier, volume) - before
            info[INFO.management_cost, env] = market.management_cost[supplier] if earlier_volume == 0 else 0.0
            if at.volume < at.demand:
                state[env, at.volume + supplier] = volume
        state[env, STEP] = step + 1
        state[env, at.at_supplier + supplier] = 0.0
        if supplier + 1 < suppliers:
            state[env, at.at_supplier + supplier + 1] = 1.0
            continue
        if products > 1:
            state[env, at.at_product + product] = 0.0
        if product + 1 < products:
            state[env, at.at_supplier] = state[env, at.at_product + product + 1] = 1.0
            state[env, REMAINING] = (
                state[env, at.demand + product + 1] if drawn else market.demand[product + 1]
            )
        else:
            info[INFO.demand, env], finished = _FINISHED, True
    return finished


@kernel
def fill_masks(legal: Bools, reach: Bools, steps: Ints, remaining: Ints, masks: Bools) -> None:
    """Mark the legal quantities in `masks[env, quantity]`. Where there is none, as at the end, mark zero."""
    products, suppliers, width = legal.shape
    for env in range(steps.size):
        product, supplier, left = steps[env] // suppliers, steps[env] % suppliers, remaining[env]
        if product == products or not reach[product, supplier, left]:
            masks[env, 0] = True
            continue
        for quantity in range(min(left + 1, width)):
            masks[env, quantity] = (
                legal[product, supplier, quantity] and reach[product, supplier + 1, left - quantity]
            )
