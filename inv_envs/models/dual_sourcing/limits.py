"""Limits that keep dual sourcing finite. The defaults lie beyond what a policy needs in the long run."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from inv_envs.inputs.distribution import Distribution

__all__ = ["MAX_EXPOSURE", "RARE", "Limits", "exposure", "longest_outage"]

MAX_EXPOSURE = 200_000
"""The limits need the distribution of the demand over a lead time and an outage, up to this total."""
RARE = 1e-8
"""Demands and outages have no end, so the limits leave out those with less than this chance."""


class Sourcing(Protocol):
    """The parameters of the dual-sourcing model from which its limits follow."""

    demand: Distribution
    regular_lead_time: int
    expedited_lead_time: int
    regular_cost: float
    expedited_cost: float
    backorder_cost: float
    failure_rate: float
    recovery_rate: float

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's fractile."""


def longest_outage(model: Sourcing) -> float:
    """The periods that all but rare outages are over in."""
    if not model.failure_rate:
        return 0
    if model.recovery_rate == 1:
        return 1
    return float(np.ceil(math.log(RARE) / math.log1p(-model.recovery_rate)))


def exposure(model: Sourcing) -> Distribution:
    """The demand that the position must cover if nothing is expedited.

    That is the demand over `regular_lead_time + 1` periods, and over those for which the supplier has
    been down.
    """
    total = model.demand.total_over(model.regular_lead_time + 1).pmf
    down = model.failure_rate / (model.failure_rate + model.recovery_rate)
    periods = int(longest_outage(model))
    pmf = np.zeros(total.size + periods * model.demand.largest)
    pmf[: total.size] = (1 - down) * total
    for period in range(periods):
        total = np.convolve(total, model.demand.pmf)
        pmf[: total.size] += down * model.recovery_rate * (1 - model.recovery_rate) ** period * total
    return Distribution(tuple(pmf.tolist()))


@dataclass(frozen=True)
class Limits:
    """The largest `regular` and `expedited` order, net stock plus open orders, and `backlog`."""

    regular: int
    expedited: int
    position: int
    backlog: int

    @classmethod
    def of(cls, model: Sourcing) -> "Limits":
        """The limits of a model.

        A second supplier never calls for a higher position than the regular one alone does. While that one
        is up, neither order exceeds what a period can sell. An outage adds a jump in the expedited level at
        its start, and an order that rebuilds the position at its end.
        """
        demand, slow, fast = model.demand, model.regular_lead_time, model.expedited_lead_time
        peak, exposed = max(demand.quantile(1 - RARE), 1), exposure(model)
        level = exposed.quantile(model.critical_ratio)
        position = max(level, round(demand.mean) * slow) + peak
        backlog = max(demand.total_over(slow + 1).quantile(1 - RARE), 1)
        if not model.failure_rate:
            return cls(peak, peak, position, backlog)
        # Expediting a unit that is owed spares at least this much, even during an outage.
        spared = model.backorder_cost * (slow - fast + 1 / model.recovery_rate)
        owed = peak
        if model.expedited_cost - model.regular_cost >= spared:
            owed = backlog = max(exposed.quantile(1 - RARE), backlog)
        jump = demand.total_over(fast + 1).quantile(model.critical_ratio)
        return cls(level + owed, peak + jump, position, backlog)
