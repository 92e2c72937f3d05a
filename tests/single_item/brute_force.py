"""The single-item system order by order, for plain value iteration. It shares no code with the model."""

import math
from itertools import product

from tests.plain_iteration import optimal_value as iterate


def arrivals(orders, lead_pmf):
    """Each way in which `orders`, as (age, units), can arrive now: its chance, the units, and the others."""
    for arrived in product((False, True), repeat=len(orders)):
        chances = [lead_pmf[age] / sum(lead_pmf[age:]) for age, _ in orders]
        chance = math.prod(p if came else 1 - p for p, came in zip(chances, arrived, strict=True))
        if chance > 0:
            still_open = tuple(
                (a + 1, units) for (a, units), came in zip(orders, arrived, strict=True) if not came
            )
            yield (
                chance,
                sum(units for _, units in orders) - sum(units for _, units in still_open),
                still_open,
            )


def optimal_value(model, discount):
    """The value that `solve` should give. An order stays open here until the period in which it arrives."""
    cycle, lead_pmf, limits = (
        model.demand_cycle or [model.demand],
        model.lead_times.pmf.tolist(),
        model.limits,
    )
    sizes = [q for q in range(model.min_order, limits.order + 1) if q % model.pack_size == 0]

    def outcomes(day, stock, orders, units):
        placed = ((0, units), *orders) if units else orders
        buying = model.fixed_order_cost * bool(units) + model.purchase_cost * units
        for chance, received, still_open in arrivals(placed, lead_pmf):
            for demand, p in enumerate(cycle[day].pmf):
                left = stock + received - demand
                cost = buying + (model.holding_cost * left if left > 0 else -model.shortage_cost * left)
                if model.unmet_demand == "lost":
                    left = max(left, 0)
                elif left < -limits.backlog:
                    cost, left = cost + model.purchase_cost * (-limits.backlog - left), -limits.backlog
                yield chance * p, ((day + 1) % len(cycle), left, still_open), cost

    def choices(state):
        room = limits.position - state[1] - sum(units for _, units in state[2])
        return [list(outcomes(*state, units)) for units in [0, *sizes] if units <= room]

    mean = sum(each.mean for each in cycle) / len(cycle)
    stock = min(round(mean * (model.lead_times.mean + 1)), limits.position)
    days = range(len(cycle) if discount else 1)
    return sum(iterate((day, stock, ()), choices, discount) for day in days) / len(days)
