"""The best (s, S) policy under backorders and a fixed lead time.

The search is from Zheng and Federgruen, "Finding Optimal (s, S) Policies Is About as Simple as Evaluating a
Single Policy". The policy orders up to S when the inventory position is at or below s.
"""

from typing import NamedTuple

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.inputs.distribution import Distribution

__all__ = ["BestPolicy", "CycleCost", "best_policy"]


class BestPolicy(NamedTuple):
    """The reorder point s, the order-up-to level S, and their cost per period without purchases."""

    reorder_point: int
    level: int
    cost: float


class CycleCost:
    """The long-run cost of any (s, S) policy, by renewal theory."""

    def __init__(
        self, demand: Distribution, lead_time: int, holding: float, shortage: float, fixed: float
    ) -> None:
        self.demand, self.holding, self.shortage, self.fixed = demand, holding, shortage, fixed
        self.covered = demand.total_over(lead_time + 1)
        self._left_over = np.append(0, self.covered.cdf.cumsum())
        self._visits = np.array([1 / demand.pmf[1:].sum()])

    def newsvendor(self, position: int | Ints) -> Floats:
        """G(y): the holding and shortage cost, a lead time after the position y."""
        inside = np.clip(position, 0, self._left_over.size - 1)
        left_over = self._left_over[inside] + np.maximum(position - inside, 0)
        return self.holding * left_over + self.shortage * (left_over - position + self.covered.mean)

    def __call__(self, reorder_point: int, level: int) -> float:
        """c(s, S) = (K + sum of m(j) G(S - j)) / sum of m(j), over j from 0 to S - s - 1."""
        visits = self._renewals(level - reorder_point)
        costs = self.newsvendor(np.arange(level, reorder_point, -1))
        return float((self.fixed + visits @ costs) / visits.sum())

    def _renewals(self, count: int) -> Floats:
        """m(j): the expected periods of an order cycle that begin with a total demand of j."""
        if (known := self._visits.size) < count:
            visits, pmf = np.resize(self._visits, 2 * count), self.demand.pmf
            for total in range(known, visits.size):
                most = min(total, self.demand.largest)
                visits[total] = visits[0] * (pmf[most:0:-1] @ visits[total - most : total])
            self._visits = visits
        return self._visits[:count]


def best_policy(cost: CycleCost) -> BestPolicy:
    """Find the best s for S = y*, the newsvendor level. Then raise S, and s with each S that is better."""
    newsvendor = cost.newsvendor
    level = cost.covered.quantile(cost.shortage / (cost.shortage + cost.holding))
    reorder_point = level - 1
    while cost(reorder_point, level) > newsvendor(reorder_point):
        reorder_point -= 1
    least, trial = cost(reorder_point, level), level + 1
    while newsvendor(trial) <= least:
        if cost(reorder_point, trial) < least:
            level = trial
            while reorder_point + 1 < level and cost(reorder_point, level) <= newsvendor(reorder_point + 1):
                reorder_point += 1
            least = cost(reorder_point, level)
        trial += 1
    return BestPolicy(reorder_point, level, least)
