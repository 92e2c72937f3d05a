"""Proven lower bounds on the long-run average cost of the tracking model, where its table does not fit."""

import json
from functools import lru_cache

import numpy as np

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.random_yield.exact import solver as exact
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.models.random_yield.tracking import RandomYieldTracking

MOST_STATES = 200_000_000
"""A relaxation of this size takes about a minute."""
TOLERANCE = 1e-3


def free_tracking_bound(model: RandomYieldTracking) -> float | None:
    """The least cost if every order is tracked for nothing, as a policy may ignore what it is shown.

    None if that table is too large as well.
    """
    relaxed = model.replace(tracking="always", tracking_cost=0)
    if Layout(relaxed).states > MOST_STATES or not Resources().fits(exact.size(relaxed)):
        return None
    return _least_cost(json.dumps(relaxed.parameters()))


@lru_cache(maxsize=16)
def _least_cost(parameters: str) -> float:
    with Resources() as resources:
        return -exact.solve(RandomYieldTracking(**json.loads(parameters)), None, resources, TOLERANCE).upper


def newsvendor_bound(model: RandomYieldTracking) -> float:
    """The cost of the demand over `lead_time + 1` periods, for one who knows all that will arrive in them.

    The stock limits need care. Forgiven backorders change the stock of the next `lead_time` periods, but cost
    more than `backorder_cost * inventory_limit`, which pays for them all if no period counts for more than an
    equal share. Discarding needs more than the limit in stock and arrivals, and leaves at least the limit
    less the demand.
    """
    limit, demand = model.inventory_limit, model.demand.total_over(model.lead_time + 1).pmf
    share = model.backorder_cost * limit / (model.lead_time + 1)
    # Supplies below 0 or above the largest demand only cost more.
    left = np.arange(1 - demand.size, min(limit + 1, demand.size))
    charged = np.minimum(np.maximum(model.holding_cost * left, -model.backorder_cost * left), share)
    discarding = demand @ np.clip(model.holding_cost * (limit - np.arange(demand.size)), 0, share)
    return float(min(np.convolve(charged, demand, "valid").min(), discarding)) * (1 - 1e-9)
