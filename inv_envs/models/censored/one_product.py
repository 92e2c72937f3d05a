"""Markov demand of which only the sales are seen (Ortiz, chapter 3)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from inv_envs.arrays import Floats
from inv_envs.inputs.parameters import NonNegative, Positive, PositiveCount, Probability
from inv_envs.models.censored.base import Censored, Products

__all__ = ["CensoredDemand"]


class CensoredDemand(Censored):
    """One product with Markov demand, which is censored: in a stock-out, only the sales are observed.

    ## Description
    An order arrives at once. Demand is a Markov chain with the matrix `demand_transition`. By default it
    repeats with `stay_probability`, and otherwise changes by up to `max_jump`. Unmet demand is lost and not
    observed, so a larger order also buys information.

    ## Rewards
    `price` per unit sold, less `order_cost` per unit ordered and `holding_cost` per unit of `stock`.

    ## Start
    No stock. The last demand is known to be `initial_demand`, and is observed as `sales`.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    max_demand: PositiveCount = Field(
        default_factory=lambda given: len(given.get("demand_transition") or range(11)) - 1,
        le=500,
        description="The largest demand and the largest stock.",
    )
    stay_probability: Probability = Field(
        default=0.7, description="The probability that the Markov demand repeats."
    )
    max_jump: PositiveCount = Field(
        default=3,
        description="The Markov demand's largest change. Up and down are equally likely, and small "
        "changes likelier (equation 8).",
    )
    order_cost: NonNegative = Field(default=12.0, description="Per unit ordered.")
    price: Positive = Field(default=14.0, description="Per unit sold.")
    holding_cost: NonNegative = Field(default=0.5, description="Cost per unit of stock before ordering.")

    hidden_name: ClassVar[str] = "last demand"
    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"max_demand": 4, "max_jump": 2},
        "default": {},
        "persistent": {"stay_probability": 0.95, "max_jump": 1, "holding_cost": 1.0},
        "large": {"max_demand": 25, "max_jump": 6},
        "hard": {"stay_probability": 0.975, "holding_cost": 2.0},
    }
    every_variable: ClassVar[Mapping[str, Any]] = {"signal": "perfect", "observation": "belief"}

    @cached_property
    def products(self) -> Products:
        terms = self.max_demand, self.holding_cost, self.order_cost, self.price
        return Products(*(np.array([term]) for term in terms))

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return rng.random((steps, envs, 2))

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"stock": observation[:, 0], "sales": observation[:, 1]}
