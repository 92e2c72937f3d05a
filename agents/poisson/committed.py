"""The cost of a single stage over the coming lead time, which no decision can still change."""

import numpy as np
from scipy.special import pdtr

from inv_envs.agents.poisson.stock_point import StockPoint, gauss, weight_at
from inv_envs.arrays import Floats
from inv_envs.models.poisson.rates import CELLS
from inv_envs.models.poisson.single_stage import DUE, NET_STOCK, STEP


def committed_costs(stage: StockPoint, observation: Floats, buckets: int) -> Floats:
    """Each observation's expected cost until an order placed now arrives, discounted to time 0.

    An observation shows how many units arrive in each of `buckets` intervals, but not when. They are taken
    to be evenly spaced, as `reset` places them.
    """
    rows, inverse = np.unique(observation[:, : DUE + buckets], axis=0, return_inverse=True)
    return np.array([_cost(stage, row) for row in rows])[inverse.ravel()]


def _cost(stage: StockPoint, row: Floats) -> float:
    """Times are in decision intervals from now."""
    interval, lead = stage.model.decision_interval, stage.lead
    arrivals = [
        bucket + min(lead - bucket, 1) * (unit + 0.5) / units
        for bucket, units in enumerate(row[DUE:].astype(int))
        for unit in range(units)
    ]
    edges = np.unique(np.r_[np.arange(0, lead, 1 / CELLS), arrivals, lead])
    offsets, weights = gauss(edges, 4 + int(3 * stage.rates.cells.max() ** 0.5))
    times = (row[STEP] + offsets) * interval
    supply = row[NET_STOCK] + np.searchsorted(arrivals, offsets)
    mean = stage.rates.between(row[STEP] * interval, times)[0]
    below, further = (np.where(supply > k, pdtr(np.maximum(supply - k - 1, 0), mean), 0) for k in (0, 1))
    on_hand = supply * below - mean * further
    rates = stage.holding_cost * on_hand + stage.backorder_cost * (on_hand - supply + mean)
    return interval * float(weights @ (weight_at(stage.model, stage.discount, times) * rates))
