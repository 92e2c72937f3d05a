"""Censored Markov demand, where unmet customers may buy a second product (Ortiz, chapter 4)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from inv_envs.arrays import Floats
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.matrices import binomial_rows
from inv_envs.inputs.parameters import NonNegative, Positive, PositiveCount, Probability
from inv_envs.inputs.sampling import side_by_side
from inv_envs.models.censored.base import Censored, Products

__all__ = ["LARGEST_DEMAND", "CensoredSubstitution"]

LARGEST_DEMAND = 100
"""The limit on each product's demand."""


class CensoredSubstitution(Censored):
    """Two products, where the second one's sales hint at the demand that the first one lost.

    ## Description
    Product 1 is that of `CensoredDemand`. Each of its unmet customers asks for product 2 with
    `substitution_probability`, on top of that product's own independent `second_demand`. Orders arrive
    at once, and unmet demand is lost and not observed. `info["switching"]` counts the customers of
    product 1 who asked for product 2.

    ## Rewards
    For each product, `price` per unit sold, less `order_cost` per unit ordered and `holding_cost` per
    unit of stock before ordering.

    ## Start
    No stock. Product 1's last demand is known to be `initial_demand`, and is observed as `sales_1`.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    max_demand: PositiveCount = Field(
        default_factory=lambda given: len(given.get("demand_transition") or range(5)) - 1,
        le=LARGEST_DEMAND,
        description="The largest Markov demand, which is product 1's, and that product's largest stock.",
    )
    stay_probability: Probability = Field(
        default=0.85, description="The probability that product 1's demand repeats."
    )
    max_jump: PositiveCount = Field(
        default=1, description="The largest change of product 1's demand, as in `CensoredDemand`."
    )
    second_demand: Distribution = Field(
        default=Distribution.of([1 / 3] * 3),
        description="Product 2's own demand, up to 100: the probabilities of 0, 1, 2, ..., a frozen "
        '`scipy.stats` distribution, or text such as `"poisson(5)"`.',
    )
    substitution_probability: Probability = Field(
        default=0.5, description="The probability that an unmet customer of product 1 asks for product 2."
    )
    order_cost: tuple[NonNegative, NonNegative] = Field(
        default=(110.0, 160.0), description="Cost per unit ordered, for each product."
    )
    price: tuple[Positive, Positive] = Field(
        default=(145.0, 200.0), description="Revenue per unit sold, for each product."
    )
    holding_cost: tuple[NonNegative, NonNegative] = Field(
        default=(2.5, 3.0), description="Cost per unit of stock before ordering, for each product."
    )

    hidden_name: ClassVar[str] = "last demand for product 1"
    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"max_demand": 2},
        "default": {},
        "large": {"max_demand": 8, "max_jump": 2, "second_demand": [0.2] * 5},
        "hard": {"stay_probability": 0.95, "substitution_probability": 0.2, "holding_cost": [35, 40]},
    }
    every_variable: ClassVar[Mapping[str, Any]] = {"signal": "perfect", "observation": "belief"}

    @field_validator("second_demand")
    @classmethod
    def _check_second_demand(cls, demand: Distribution) -> Distribution:
        if not 0 < demand.largest <= LARGEST_DEMAND:
            raise ValueError(f"must have its largest value in 1 to {LARGEST_DEMAND}, not {demand.largest}.")
        return demand

    @cached_property
    def products(self) -> Products:
        capacity = self.max_demand, self.max_demand + self.second_demand.largest
        return Products(*map(np.array, (capacity, self.holding_cost, self.order_cost, self.price)))

    @cached_property
    def switching(self) -> Floats:
        return binomial_rows(self.max_demand, self.substitution_probability)

    def build_sales_likelihood(self) -> Floats:
        """`[sales 1, sold out 1, sales 2, sold out 2, demand 1]` (section 4.4)."""
        exactly = np.array([np.convolve(row, self.second_demand.pmf) for row in self.switching])
        at_least = exactly[:, ::-1].cumsum(axis=1)[:, ::-1]
        values = np.arange(self.hidden_values)
        unmet = np.maximum(values - values[:, None], 0)
        second = np.stack([exactly, at_least], axis=-1)[unmet]
        return np.einsum("aod,adbp->aobpd", super().build_sales_likelihood(), second, order="C")

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return side_by_side(rng.random((steps, envs, 3)), self.second_demand.sample(rng, (steps, envs, 1)))

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"sales_1": observation[:, 2], "stock_1": observation[:, 0], "stock_2": observation[:, 1]}
