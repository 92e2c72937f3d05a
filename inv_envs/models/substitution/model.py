"""Two products with fixed demand and random one-way substitution (Ortiz, chapter 5)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Decision, Dynamics, InfoRows, Model, Variable
from inv_envs.inputs.matrices import (
    AS_GIVEN,
    Rows,
    binomial_rows,
    check_shape,
    cumulative,
    pick,
    word_or_matrix,
)
from inv_envs.inputs.parameters import NonNegative, Positive, PositiveCount, Probability
from inv_envs.jit.compile import kernel

__all__ = ["INFO", "Demand", "Substitution"]

Demand = Annotated[int, Field(ge=1, le=1000)]
"""One product's demand per period."""

INFO = InfoRows(
    costs=("holding_cost", "order_cost"),
    revenues=("revenue",),
    facts=("demand", "sales", "clipped", "switching"),
)
"""The rows of `info`, by name."""

_MEANING = {
    "stock": "On hand before ordering.",
    "order": "The product's order, up to the most that it can sell in a period. It is clipped, at no cost, "
    'so that the stock stays within `inventory_limit`, and `info["clipped"]` counts the units removed.',
}


@kernel
def _transition(
    state: Floats, action: Ints, noise: Floats, info: Floats, terms: Floats, limit: float, switch_cdfs: Floats
) -> None:
    """`state[env, product]` is the stock; `terms[:, product]` the demand, the two costs and the price."""
    for env in range(state.shape[0]):
        for row in range(info.shape[0]):
            info[row, env] = 0.0
        switching = 0
        for product in range(2):
            stock, demand = state[env, product], terms[0, product]
            level = min(stock + action[env, product], limit)
            sales = min(level, demand + switching)
            if product == 0:
                switching = pick(switch_cdfs, int(demand - sales), noise[env, 0])
            state[env, product] = level - sales
            info[INFO.holding_cost, env] += terms[1, product] * level
            info[INFO.order_cost, env] += terms[2, product] * (level - stock)
            info[INFO.revenue, env] += terms[3, product] * sales
            info[INFO.demand, env] += demand
            info[INFO.sales, env] += sales
            info[INFO.clipped, env] += stock + action[env, product] - level
        info[INFO.switching, env] = switching


class Substitution(Model):
    """Two products with fixed demands, where it may pay to run out of the first.

    ## Description
    Orders arrive at once. Of the customers whom product 1 cannot serve, a random number ask for
    product 2, on top of that product's own demand. Unmet demand is lost.
    `info["switching"]` counts the customers who switched.

    ## Rewards
    For each product, `price` per unit sold, less `order_cost` per unit ordered and `holding_cost` per
    unit of stock after ordering.

    ## Start
    No stock.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    demand: tuple[Demand, Demand] = Field(
        default=(4, 2), description="Each product's fixed demand per period."
    )
    substitution: Annotated[str | Rows, word_or_matrix("binomial", "uniform"), AS_GIVEN] = Field(
        default="binomial",
        description='How many unmet customers of product 1 switch: `"binomial"`, `"uniform"`, or a square '
        "matrix P(switching | unmet).",
    )
    substitution_probability: Probability = Field(
        default=0.5, description='Under `"binomial"`, the probability that each unmet customer switches.'
    )
    order_cost: tuple[NonNegative, NonNegative] = Field(
        default=(160.0, 200.0), description="Cost per unit ordered, for each product."
    )
    price: tuple[Positive, Positive] = Field(
        default=(200.0, 300.0), description="Revenue per unit sold, for each product."
    )
    holding_cost: tuple[NonNegative, NonNegative] = Field(
        default=(6.0, 20.0), description="Cost per unit of stock after ordering, for each product."
    )
    inventory_limit: PositiveCount = Field(
        default_factory=lambda given: 2 * sum(given.get("demand", (1, 1))),
        le=1_000_000,
        description="The largest stock of each product; by default twice the total demand. It is at least "
        "the total demand, so it never constrains an optimal policy.",
    )

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"demand": [2, 1], "substitution_probability": 0.8},
        "default": {},
        "tabulated": {
            "substitution": [
                [1, 0, 0, 0, 0],
                [1 / 2, 1 / 2, 0, 0, 0],
                [1 / 4, 1 / 2, 1 / 4, 0, 0],
                [1 / 8, 1 / 4, 1 / 2, 1 / 8, 0],
                [3 / 16, 1 / 4, 3 / 8, 1 / 8, 1 / 16],
            ]
        },
        "large": {"demand": [40, 20], "substitution_probability": 0.6},
        "hard": {"demand": [10, 2]},
    }

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if not isinstance(self.substitution, str):
            reason = f"one row for each number of unmet customers from 0 to demand[0] = {self.demand[0]}"
            check_shape("substitution", self.substitution, self.demand[0] + 1, reason)
            if np.triu(self.substitution, 1).any():
                raise ValueError(
                    "substitution lets more customers switch than are unmet: row n must be 0 after column n."
                )
        if self.inventory_limit < sum(self.demand):
            raise ValueError(
                f"inventory_limit is {self.inventory_limit}, below the total demand of {sum(self.demand)}."
            )
        return self

    @property
    def max_orders(self) -> tuple[int, int]:
        """The most that each product can sell in a period."""
        return self.demand[0], sum(self.demand)

    @cached_property
    def switching(self) -> Floats:
        """`[unmet, n]`: the probability that n of the first product's unmet customers ask for the second."""
        if self.substitution == "binomial":
            return binomial_rows(self.demand[0], self.substitution_probability)
        if self.substitution == "uniform":
            possible = np.tri(self.demand[0] + 1)
            return np.asarray(possible / possible.sum(axis=1, keepdims=True))
        return np.array(self.substitution)

    def build_dynamics(self) -> Dynamics:
        terms = np.array([self.demand, self.holding_cost, self.order_cost, self.price], dtype=float)
        tops = list(enumerate(self.max_orders, 1))
        return Dynamics(
            transition=_transition,
            constants=(terms, float(self.inventory_limit), cumulative(self.switching)),
            observed=tuple(
                Variable(f"stock_{n}", 0, self.inventory_limit, 0, top, description=_MEANING["stock"])
                for n, top in tops
            ),
            decisions=tuple(Decision(f"order_{n}", top, description=_MEANING["order"]) for n, top in tops),
            info=INFO,
            reward_scale=float(np.dot(self.price, self.demand)) / 2,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return np.zeros((envs, 2))

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return rng.random((steps, envs, 1))

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"stock_1": observation[:, 0], "stock_2": observation[:, 1]}
