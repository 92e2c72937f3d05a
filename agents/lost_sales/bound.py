"""A proven bound for lead times whose table does not fit."""

from inv_envs.agents.lost_sales.exact import Table
from inv_envs.agents.relaxation import relaxed_bound
from inv_envs.models.lost_sales.model import LostSales

MOST_TERMS = 3e8
"""In one sweep by rows. Such a table is solved in about a second."""


def shorter_lead_time_bound(model: LostSales) -> float | None:
    """The optimum at the longest shorter lead time that is quick to solve.

    With a shorter lead time one can hold each order back for the difference, and so repeat any policy's
    arrivals, stock and costs. Fewer orders are then open, so the same limits cut none.
    """
    limits = {"max_order": model.order_limit, "inventory_limit": model.position_limit}
    shorter = (model.replace(lead_time=periods, **limits) for periods in range(model.lead_time))
    return relaxed_bound(shorter, _is_quick)


def _is_quick(model: LostSales) -> bool:
    table = Table.sufficient(model)
    return table.states * table.terms <= MOST_TERMS
