"""Limits on stock, backlog and orders that make the state finite, and that a good policy does not reach."""

import math
from dataclasses import dataclass

import numpy as np

from inv_envs.core.counting import bounded_vectors
from inv_envs.core.cycle import total_from
from inv_envs.formulas import economic_order_quantity
from inv_envs.inputs.distribution import Distribution
from inv_envs.models.single_item.parameters import ItemParameters

__all__ = ["Limits", "ample_limits", "count_states", "limits_of"]

_RARE_BACKLOG, _RARE_ORDER = 1e-9, 1e-6
"""How often demand may exceed what the limits allow for. A cut order costs far less than a dropped unit."""


@dataclass(frozen=True)
class Limits:
    """The largest inventory position, backlog and order, in units. Lost sales have a backlog of 0."""

    position: int
    backlog: int
    order: int


def limits_of(model: ItemParameters) -> Limits:
    """The limits that the user set, and ample ones for the rest."""
    ample, ahead, behind = ample_limits(model), 0.0, 0.0
    if model.max_order is not None:
        ahead, behind = _room_for_capacity(model, model.max_order // model.pack_size * model.pack_size)
    position = model.inventory_limit or ample.position + math.ceil(ahead)
    backlog = ample.backlog and (model.backlog_limit or ample.backlog + math.ceil(behind))
    return Limits(position, backlog, model.max_order or ample.order)


def ample_limits(model: ItemParameters) -> Limits:
    """Bounds on the optimal (s, S) of the plain model, taken at the busiest day and the longest lead time.

    Zheng and Federgruen show that the newsvendor cost G(y) is at most the optimal cost for y in (s, S]. That
    cost is at most the least G plus the cost of the economic order quantity, which bounds s and S.
    """
    holding, shortage, days = model.holding_cost, model.shortage_cost, model.demands
    means = np.array([each.mean for each in days])
    shortest, longest = np.flatnonzero(model.lead_times.pmf)[[0, -1]].tolist()
    covers = [total_from(days, day, longest + 1) for day in range(len(days))]
    lot = economic_order_quantity(model.fixed_order_cost, means.max(), holding) + model.least_order
    levels = [max(_tail_mean(each, shortage / (shortage + holding)), each.quantile(0.999)) for each in covers]
    position = max(levels) + lot
    planned_backlog = math.sqrt(holding / shortage) * lot
    backlog = planned_backlog + max(each.quantile(1 - _RARE_BACKLOG) for each in covers)
    # An order spans S - s, and the demand that carried the position below s.
    below_mean = holding / shortage * (position - max(each.mean for each in covers)) + planned_backlog / 2
    reorder_point = max(means.min() * (shortest + 1) - below_mean, -planned_backlog)
    order = position - reorder_point + max(each.quantile(1 - _RARE_ORDER) for each in days)
    if model.unmet_demand == "lost":
        order, backlog = min(order, position), 0
    packs = math.ceil(order / model.pack_size) * model.pack_size
    return Limits(math.ceil(position), math.ceil(backlog), packs)


def count_states(model: ItemParameters, limits: Limits) -> float:
    """The states within the limits: exactly if orders can have any size, and otherwise roughly."""
    pack, open_orders = model.pack_size, max(model.lead_times.largest - 1, 0)
    packs, room = limits.order // pack, (limits.position + limits.backlog) // pack
    states = pack * len(model.demands) * bounded_vectors(open_orders, packs, room, free=1)
    # A minimum order rules out the small orders, which are those that leave most room for others.
    sizes = packs + 2 - model.least_order // pack
    return max(float(min(states, 10**300)) * (sizes / (packs + 1)) ** (2 * open_orders), 1.0)


def _tail_mean(demand: Distribution, ratio: float) -> float:
    """The mean plus the least newsvendor cost over the holding cost: the conditional value at risk."""
    level = demand.quantile(ratio)
    return level + float((1 - demand.cdf[level:]).sum()) / max(1 - ratio, 1e-16)


def _room_for_capacity(model: ItemParameters, capacity: int) -> tuple[float, float]:
    """The stock that is built ahead of a tight `max_order`, and the backlog that builds up behind it.

    The shortfall behaves like a queue, whose tail is exponential (Kingman).
    """
    days = model.demands
    if capacity >= max(each.largest for each in days):
        return 0.0, 0.0
    peaks = sum(max(each.mean - capacity, 0) for each in days)
    variance, slack = np.mean([each.sd**2 for each in days]), capacity - model.any_day.mean
    odds = model.shortage_cost / model.holding_cost
    scale = variance / (2 * slack) if slack > 0 else math.inf
    ahead = 2 * scale * math.log(2 + odds)
    if model.unmet_demand == "lost":  # Lost sales keep the queue short, even without slack.
        return peaks + min(ahead, 2 * math.sqrt(variance * odds)), 0.0
    return peaks + ahead, peaks - scale * math.log(_RARE_BACKLOG)
