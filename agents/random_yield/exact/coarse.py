"""A coarse correction for value iteration where the stock moves slowly for its range.

The error that sweeps then leave is a function of the inventory position alone, and shrinks by a hair each
time. The model without a lead time has the same slow motion on one axis, and policy iteration solves that
at once. The correction only proposes values: the bounds come from the sweeps that follow.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.arrays import Array, Floats, Ints

NEARLY_ONE = 1 - 1e-10
"""Stands in for no discount, and keeps the equations regular where a policy has several steady states."""
IMPROVEMENTS = 50


def correct_by_position(layout: Layout, future: Array, discount: float | None, policy: Array | None) -> float:
    """Add to `future` the correction that the states without open orders call for. Returns the gain.

    Given the `policy[level]` of those states, no other action is tried.
    """
    model, levels, factor = layout.model, layout.levels, discount or 1.0
    rows = future[0, 0, :, :levels].astype(float)
    residuals = factor * _after_demand(rows, model.demand.pmf) + layout.fees[:, None]
    residuals += layout.stock_costs[0, :levels] - rows[0]
    gain = float(np.median(residuals.min(axis=0)))
    arrivals, every = layout.arrivals(model.mean_yield), np.arange(levels)
    actions = residuals.argmin(axis=0) if policy is None else policy[:levels].astype(np.int64)
    for _ in range(IMPROVEMENTS):
        chain = MarkovChain(_moves(arrivals[actions], model.demand.pmf))
        correction = chain.discounted_values(residuals[actions, every] - gain, min(factor, NEARLY_ONE))
        middle = correction[model.inventory_limit]
        gain, correction = gain + (1 - min(factor, NEARLY_ONE)) * middle, correction - middle
        if policy is not None:
            break
        costs = residuals + factor * _after_demand(_after_arrival(correction, arrivals), model.demand.pmf)
        better = costs.min(axis=0) < costs[actions, every] - 1e-9 * np.abs(correction).max()
        if not better.any():
            break
        actions = np.where(better, costs.argmin(axis=0), actions)
    _spread(layout, future, np.pad(correction, (0, layout.width - levels), "edge"))
    return float(gain)


def _after_demand(rows: Floats, demand: Floats) -> Floats:
    """The expectation of `rows[..., level]` after a period's demand."""
    padded = np.pad(rows, [(0, 0), (demand.size - 1, 0)], "edge")
    return np.asarray(sliding_window_view(padded, demand.size, axis=1) @ demand[::-1])


def _after_arrival(rows: Floats, arrivals: Floats) -> Floats:
    """The expectation of `rows[..., level]` after each of `arrivals[code, units]`, with the code first."""
    padded = np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, arrivals.shape[1] - 1)], "edge")
    shifted = np.zeros((len(arrivals), *rows.shape))
    for code, units in zip(*np.nonzero(arrivals), strict=True):
        shifted[code] += arrivals[code, units] * padded[..., units : units + rows.shape[-1]]
    return shifted


def _moves(arrivals: Floats, demand: Floats) -> sparse.csr_array:
    """The chain of the level: a demand, and then at once the arrival `[level, units]` of its order."""
    levels = len(arrivals)
    level, units = np.nonzero(arrivals)
    taken: Ints = np.flatnonzero(demand)
    target = np.minimum(np.maximum(level[:, None] - taken, 0) + units[:, None], levels - 1)
    chances = np.outer(arrivals[level, units], demand[taken])
    return sparse.csr_array(
        (chances.ravel(), (np.repeat(level, taken.size), target.ravel())), (levels, levels)
    )


def _spread(layout: Layout, future: Array, correction: Floats) -> None:
    """Add to each entry the expected correction at its position: its level and all that is to arrive."""
    model = layout.model
    left = [model.mean_yield, *model.remaining_yield]
    for rate in left[: max(model.lead_time - 2, 0)]:
        correction = _after_arrival(correction, layout.arrivals(rate))
    if model.lead_time == 1:
        future[0, 0] += _after_arrival(correction, layout.arrivals(model.mean_yield))
        return
    # The two oldest orders go one code at a time, so that no second table is needed.
    behind = layout.arrivals(left[model.lead_time - 2])
    for part, arrival in zip(future, layout.arrivals(1.0), strict=False):
        arrived = _after_arrival(correction, arrival[None])[0]
        for rows, chances in zip(part.reshape(layout.codes, *correction.shape), behind, strict=True):
            rows += _after_arrival(arrived, chances[None])[0]
