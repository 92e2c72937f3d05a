"""The pools of instances that ship with the package."""

from typing import Any

import numpy as np

from inv_envs.errors import ParameterError
from inv_envs.pool.instances import InstancePool

__all__ = ["lost_sales_instances", "lost_sales_pool"]


def lost_sales_pool(instances: int = 256, *, normalize: bool = True) -> InstancePool:
    """Lost-sales instances over a range of costs, lead times and demands, with the suite "zipkin" as test.

    The lead time is 1 to 4, a lost sale costs 3 to 50 times a unit's holding, the mean demand is 3 to 7, and
    its variance is 0.7 to 8 times the mean. Agents see the lead time, that cost and the demand.

    Args:
        instances: How many training instances. A smaller pool has the first ones of a larger.
        normalize: As for `InstancePool`.

    Example:
        >>> from inv_envs.baselines import lost_sales_pool
        >>> pool = lost_sales_pool(16)
        >>> pool
        <InstancePool of LostSales-v0: 16 training, 32 test instances>
        >>> pool.observation_names[-4:]
        ('lead_time', 'lost_sale_cost', 'demand_mean', 'demand_sd')
    """
    show = ("lead_time", "lost_sale_cost", "demand")
    return InstancePool("LostSales-v0", lost_sales_instances(instances), "zipkin", show, normalize=normalize)


def lost_sales_instances(count: int) -> list[dict[str, Any]]:
    """The training instances: points of a Halton sequence, which covers the ranges evenly and has no seed.

    The cost and the ratio of variance to mean are on a log scale. Demand is binomial where that ratio is
    below 1, and negative binomial above.
    """
    from scipy.stats import qmc

    if not isinstance(count, int | np.integer) or count < 1:
        raise ParameterError(f"instances should be a whole number of at least 1, not {count!r}.")
    instances = []
    for lead, cost, spread, size in qmc.Halton(4, scramble=False).fast_forward(1).random(count).tolist():
        mean, ratio = 3 + 4 * size, 0.7 * (8 / 0.7) ** spread
        if ratio > 1:
            demand = f"nbinom({mean / (ratio - 1):.5g}, {1 / ratio:.5g})"
        else:
            trials = round(mean / (1 - ratio))
            demand = f"binom({trials}, {mean / trials:.5g})"
        lost_sale_cost = round(3 * (50 / 3) ** cost, 2)
        instances.append({"lead_time": 1 + int(4 * lead), "lost_sale_cost": lost_sale_cost, "demand": demand})
    return instances
