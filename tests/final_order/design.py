"""The factorial study of Bohner's section 4.4, and its Table 4.2."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from inv_envs.agents.final_order.solver import backward_induction
from inv_envs.arrays import Floats, Ints
from inv_envs.models.final_order.model import FinalOrder
from tests.published import read_table

SIGNS = ("smaller", "equal", "larger")
DEMAND_PATTERNS = [[10] * 6, [16, 15, 13, 9, 5, 2]]
RETURN_PATTERNS = [[5] * 6, [8, 7, 6, 5, 3, 1], [1, 3, 5, 6, 7, 8], *DEMAND_PATTERNS, [2, 5, 9, 13, 15, 16]]
PRICES = np.arange(7, 18)
FACTORS = {
    "remanufacturing_cost": (8, 12, 16),
    "disposal_cost": (-2, 0, 2),
    "backorder_cost": (5, 10),
    "return_holding_cost": (0.2, 0.5, 0.8),
    "demand_sd": (0.5, 1),
    "return_sd": (0.5, 1),
}


def design(draws: int, seed: int, shared_forecasts: bool = False) -> Iterator[FinalOrder]:
    """Section 4.4.2 at the lowest price: each pair of patterns and each mix of factors, `draws` times.

    The thesis shares one draw of the forecasts among all mixes, and does not print its draws. Fresh ones
    for each mix estimate the same averages, with far less noise.
    """
    rng = np.random.default_rng(seed)
    for demand, returns, _ in product(DEMAND_PATTERNS, RETURN_PATTERNS, range(draws)):
        parameters: dict[str, Any] = {"final_order_cost": PRICES[0]}
        for mix, levels in enumerate(product(*FACTORS.values())):
            if mix == 0 or not shared_forecasts:
                parameters.update(demand_forecast=rng.poisson(demand), return_forecast=rng.poisson(returns))
            parameters.update(zip(FACTORS, levels, strict=True))
            yield FinalOrder(**parameters)


@dataclass(frozen=True)
class Study:
    """Final orders and costs as `[problem, updates, price]`, with updates of both, demand and none."""

    models: list[FinalOrder]
    orders: Ints
    costs: Floats

    @classmethod
    def of(cls, models: list[FinalOrder]) -> "Study":
        orders = np.empty((len(models), 3, PRICES.size), dtype=np.int64)
        costs = np.empty(orders.shape)
        for (row, model), (column, updates) in product(
            enumerate(models), enumerate(("both", "demand", "none"))
        ):
            # Nothing after the final order depends on its price, so one solve serves all prices.
            cheapest = backward_induction(model.replace(forecast_updates=updates)).order_costs
            priced = cheapest + np.outer(PRICES - PRICES[0], np.arange(cheapest.size))
            costs[row, column] = priced.min(axis=1)
            orders[row, column] = (priced < costs[row, column, :, None] + 1e-9).argmax(axis=1)
        return cls(models, orders, costs)

    def shares(self) -> Floats:
        """`[price and then their mean, sign]`: percent of orders that updates make smaller, equal, larger."""
        signs = np.sign(self.orders[:, 0] - self.orders[:, 2])
        shares = 100 * (signs[:, :, None] == [-1, 0, 1]).mean(axis=0)
        return np.vstack([shares, shares.mean(axis=0)])

    def savings(self) -> Floats:
        """Percent of the decision-relevant cost (eq. 4.40) that updates save, without salvage values."""
        relevant = self.costs[:, 2] - PRICES * np.minimum(self.orders[:, 0], self.orders[:, 2])
        saved = 100 * (self.costs[:, 2] - self.costs[:, 0]) / relevant
        return saved[[model.disposal_cost >= 0 for model in self.models]]

    def share_of_return_updates(self) -> float:
        both, demand, none = self.costs.sum(axis=(0, 2))
        return float(100 * (demand - both) / (none - both))


def published_shares() -> Floats:
    rows = read_table("bohner_table4_2")
    return np.array([[float(row[sign]) for sign in SIGNS] for row in rows])
