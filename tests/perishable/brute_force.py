"""Perishable stock unit by unit, and plain value iteration on it. It shares no code with the model."""

from itertools import product

import numpy as np

from tests.plain_iteration import optimal_value as iterate


def period(units, order, fifo, lifo, model):
    """`units` holds each unit's periods until it is scrapped, sorted. Returns the next such, and the cost."""
    units = [*units, *[model.shelf_life + model.lead_time] * order]
    shelf = [life for life in units if life <= model.shelf_life]
    transit, lost = units[len(shelf) :], 0
    for end in [0] * fifo + [-1] * lifo:
        if shelf:
            shelf.pop(end)
        else:
            lost += 1
    waste = shelf.count(1)
    cost = (
        model.purchase_cost * order
        + model.lost_sale_cost * lost
        + model.waste_cost * waste
        + model.holding_cost * (len(shelf) - waste)
    )
    return tuple(life - 1 for life in shelf + transit if life > 1), cost


def units_of(observation):
    return tuple(life for life, count in enumerate(observation, 1) for _ in range(int(count)))


def optimal_value(model, discount, max_order):
    """The value that `solve` should give, with orders of up to `max_order`."""
    cycle = model.demand_cycle or [model.demand]

    def choices(state):
        day, units = state
        most, options = min(max_order, (model.inventory_limit or 10**9) - len(units)), []
        for order in range(most + 1):
            options.append([])
            for (fifo, p), (lifo, q) in product(enumerate(cycle[day].pmf), enumerate(model.lifo_demand.pmf)):
                left, cost = period(units, order, fifo, lifo, model)
                options[-1].append((p * q, ((day + 1) % len(cycle), left), cost))
        return options

    start = units_of(model.start(np.random.default_rng(0), 1)[0, : model.shelf_life + model.lead_time - 1])
    days = range(len(cycle) if discount else 1)
    return np.mean([iterate((day, start), choices, discount) for day in days])
