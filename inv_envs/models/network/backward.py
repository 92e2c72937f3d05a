"""The derivative of a network's transition, for real quantities. See `Dynamics.backward`."""

import numpy as np

from inv_envs.arrays import Array, Floats
from inv_envs.jit.compile import kernel
from inv_envs.models.network.transition import OUTSIDE

__all__ = ["backward"]


@kernel(error_model="numpy")
def backward(
    state: Floats,
    action: Floats,
    noise: Floats,
    money_slope: Floats,
    state_slope: Floats,
    action_slope: Floats,
    sites: Array,
    links: Array,
    rules: tuple[bool, bool, bool, bool],
    discount: float,
) -> None:
    """Repeat the period for each env, and then go through its steps in reverse."""
    lost, in_order, ship_first, _ = rules
    shippable = 0.0 if ship_first else 1.0
    # By site: the stock before demand, what it can ship, and what is requested of it.
    net, limit, requested = np.empty(len(sites)), np.empty(len(sites)), np.empty(len(sites))
    # By site: the derivatives with respect to `net` and `limit`. By link: its source's earlier requests.
    net_slope, limit_slope, ahead = np.empty(len(sites)), np.empty(len(sites)), np.empty(len(links))
    for env in range(len(state)):
        for site in range(len(sites)):
            net[site], limit[site] = state[env, site], max(state[env, site], 0.0)
            requested[site] = limit_slope[site] = 0.0
        for index in range(len(links)):
            link = links[index]
            if link["lead_time"]:
                net[link["target"]] += state[env, link["pipeline"]]
                limit[link["target"]] += shippable * state[env, link["pipeline"]]
            if link["source"] != OUTSIDE:
                ahead[index] = requested[link["source"]]
                requested[link["source"]] += action[env, index]
        for site in range(len(sites)):
            limit[site] = min(limit[site], sites[site]["max_outflow"])
        for index in range(len(links)):
            source, amount = links[index]["source"], action[env, index]
            if source != OUTSIDE:
                if in_order:
                    amount = min(amount, max(limit[source] - ahead[index], 0.0))
                elif requested[source] > limit[source]:
                    amount *= limit[source] / requested[source]
                net[source] -= amount
            if not links[index]["lead_time"]:
                net[links[index]["target"]] += amount

        weight = money_slope[env] * (discount ** state[env, -1] if 0 < discount < 1 else 1.0)
        for site in range(len(sites)):
            record = sites[site]
            column = record["demand_column"]
            stock = max(net[site], 0.0) if column < 0 else net[site] - noise[env, column]
            later = state_slope[env, site] if record["low"] <= stock <= record["high"] else 0.0
            if stock >= 0:
                net_slope[site] = later - weight * record["holding_cost"]
            else:
                net_slope[site] = (0.0 if lost else later) + weight * (
                    record["shortage_cost"] + record["price"]
                )

        for index in range(len(links)):  # First the derivative with respect to the shipment.
            link = links[index]
            source, slope = link["source"], weight * (link["refusal_cost"] - link["unit_cost"])
            if link["lead_time"]:
                last = link["pipeline"] + link["lead_time"] - 1
                slope += state_slope[env, last] - weight * link["transit_cost"]
            else:
                slope += net_slope[link["target"]]
            if source != OUTSIDE:
                slope -= net_slope[source]
                if (
                    requested[source] > limit[source]
                ):  # One more unit to ship is shared as the rationing says.
                    if not in_order:
                        limit_slope[source] += slope * action[env, index] / requested[source]
                    elif ahead[index] <= limit[source] < ahead[index] + action[env, index]:
                        limit_slope[source] = slope
            action_slope[env, index] = slope
        for index in range(len(links)):
            source, slope = links[index]["source"], action_slope[env, index]
            if source != OUTSIDE and requested[source] > limit[source]:
                slope -= limit_slope[source]
                if not in_order:
                    slope *= limit[source] / requested[source]
                elif ahead[index] + action[env, index] > limit[source]:
                    slope = 0.0
            action_slope[env, index] = slope - weight * links[index]["refusal_cost"]

        for site in range(len(sites)):
            if limit[site] >= sites[site]["max_outflow"]:
                limit_slope[site] = 0.0
            # Old backorders that are served earn the price, and leave nothing to ship.
            carried = limit_slope[site] if state[env, site] >= 0 else -weight * sites[site]["price"]
            state_slope[env, site] = net_slope[site] + carried
        for index in range(len(links)):
            link = links[index]
            first, target = link["pipeline"], link["target"]
            for column in range(first + link["lead_time"] - 1, first, -1):
                state_slope[env, column] = state_slope[env, column - 1] - weight * link["transit_cost"]
            if link["lead_time"]:
                state_slope[env, first] = net_slope[target] + shippable * limit_slope[target]
