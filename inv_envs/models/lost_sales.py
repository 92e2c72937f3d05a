"""The lost-sales system with a lead time, on which the inventory RL literature reports."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from inv_envs.core.compile import kernel
from inv_envs.core.distribution import Distribution
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.core.parameters import Count, NonNegative, Positive, PositiveCount
from inv_envs.core.types import Floats, Ints


@kernel
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    lead_time: int,
    holding_cost: float,
    lost_sale_cost: float,
    limit: float,
) -> None:
    """`state[env]` is the stock, then the orders that arrive in 1, ..., lead_time - 1 periods."""
    for env in range(state.shape[0]):
        order, demand = float(action[env, 0]), noise[env, 0]
        stock = state[env, 0] + order if lead_time == 0 else state[env, 0]
        sales = min(stock, demand)
        arriving = order if lead_time > 0 else 0.0
        for due in range(lead_time - 1, 0, -1):
            state[env, due], arriving = arriving, state[env, due]
        offered = stock - sales + arriving
        state[env, 0] = min(offered, limit)
        info[0, env] = holding_cost * (stock - sales)
        info[1, env] = lost_sale_cost * (demand - sales)
        info[2, env] = demand
        info[3, env] = sales
        info[4, env] = max(offered - limit, 0.0)


class LostSales(Model):
    """Periodic review with a lead time, where unmet demand is lost (Zipkin's test bed).

    ## Description
    Each period the agent orders, demand is served from stock, and what is left pays for holding. The
    order placed `lead_time` periods before the next one then arrives.

    ## Actions
    `Discrete(max_order + 1)`: the order quantity.

    ## Observations
    | name | meaning |
    | --- | --- |
    | `stock` | On hand, with this period's arrival. |
    | `due_in_1` ... | The order that arrives in that many periods, up to `lead_time - 1`. |

    ## Rewards
    Minus `holding_cost` per unit left after demand, and `lost_sale_cost` per unit of unmet demand.

    ## Start
    The stock and every open order equal the mean demand, rounded.

    ## End
    The model continues; episodes are truncated.

    ## Arguments
    The fields below. Stock above `inventory_limit` is discarded, and `info["clipped"]` counts it.
    """

    lead_time: Count = 4
    holding_cost: Positive = 1.0
    lost_sale_cost: NonNegative = 4.0
    demand: Distribution = Distribution.poisson(5)
    max_order: PositiveCount = 15
    inventory_limit: PositiveCount = 100

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"lead_time": 2},
        "default": {},
        "large": {"lead_time": 6},
    }

    @property
    def critical_ratio(self) -> float:
        return self.lost_sale_cost / (self.lost_sale_cost + self.holding_cost)

    def build_dynamics(self) -> Dynamics:
        mean, spread = self.demand.mean, max(self.demand.sd, 1.0)
        pipeline = [
            Variable(f"due_in_{due}", 0, self.max_order, mean, spread) for due in range(1, self.lead_time)
        ]
        return Dynamics(
            transition=_transition,
            constants=(self.lead_time, self.holding_cost, self.lost_sale_cost, float(self.inventory_limit)),
            observed=(Variable("stock", 0, self.inventory_limit, mean + spread, 2 * spread), *pipeline),
            decisions=(Decision("order", self.max_order),),
            costs=("holding_cost", "lost_sale_cost"),
            facts=("demand", "sales", "clipped"),
            reward_scale=(self.holding_cost + self.lost_sale_cost) * 2 * spread,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        level = min(round(self.demand.mean), self.max_order, self.inventory_limit)
        return np.full((envs, max(self.lead_time, 1)), float(level))

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return self.demand.sample(rng, (steps, envs, 1))

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"stock": observation[:, 0], "pipeline": observation[:, 1:].sum(axis=1)}
