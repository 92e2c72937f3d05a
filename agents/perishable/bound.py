"""A proven bound for lead times whose table does not fit."""

from inv_envs.agents.relaxation import relaxed_bound
from inv_envs.models.perishable.model import Perishable

MOST_TRANSITIONS = 3e8
"""States x orders x demands. Such a table is solved in a few seconds."""


def shorter_lead_time_bound(model: Perishable) -> float | None:
    """The optimum at the longest shorter lead time that is quick to solve.

    Nothing ages in transit. So with a shorter lead time one can hold each order back for the difference, and
    repeat any policy's shelf and its costs per period. Fewer orders are then open, so no limit cuts one.
    """
    shorter = (
        model.replace(lead_time=periods, max_order=model.order_limit) for periods in range(model.lead_time)
    )
    return relaxed_bound(shorter, _is_quick)


def _is_quick(model: Perishable) -> bool:
    outcomes = model.dynamics.declared_noise.most_outcomes
    return model.state_count() * (model.order_limit + 1) * outcomes <= MOST_TRANSITIONS
