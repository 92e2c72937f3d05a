"""Lost sales with a stock count that may be wrong (Ortiz, chapter 2)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from inv_envs.arrays import Floats, Ints
from inv_envs.core.belief import PartlyObserved, update_belief
from inv_envs.core.model import Decision, Dynamics, InfoRows, Variable
from inv_envs.inputs.distribution import Distribution
from inv_envs.inputs.matrices import Matrix, binomial_rows, check_shape, cumulative, pick
from inv_envs.inputs.parameters import NonNegative, Positive, PositiveCount, Probability
from inv_envs.inputs.sampling import side_by_side
from inv_envs.jit.compile import kernel

__all__ = ["INFO", "LARGEST_STOCK", "InaccurateCounts"]

LARGEST_STOCK = 200
"""The limit on `max_stock`."""

INFO = InfoRows(
    costs=("holding_cost", "order_cost"), revenues=("revenue",), facts=("demand", "sales", "clipped")
)
"""The rows of `info`, by name."""

_MEANING = {
    "count": "The counted stock before ordering.",
    "last_order": "The last action.",
    "order": "The order quantity. Stock above `max_stock` is paid for and discarded, and "
    '`info["clipped"]` counts it.',
}


@kernel
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    holding_cost: float,
    order_cost: float,
    price: float,
    count_cdfs: Floats,
    transitions: Floats,
    likelihood: Floats,
) -> None:
    """`state[env]`: the count, the last order, the belief if shown, and the true stock."""
    hidden, max_stock = state.shape[1] - 1, count_cdfs.shape[0] - 1.0
    scratch = np.empty(hidden - 2)
    for env in range(state.shape[0]):
        stock, order, demand = state[env, hidden], action[env, 0], noise[env, 0]
        level = min(stock + order, max_stock)
        sales = min(level, demand)
        count = pick(count_cdfs, int(level - sales), noise[env, 1])
        state[env, 0], state[env, 1], state[env, hidden] = count, order, level - sales
        if hidden > 2:
            update_belief(state[env, 2:hidden], transitions[order], likelihood[count], scratch)
        info[INFO.holding_cost, env] = holding_cost * stock
        info[INFO.order_cost, env] = order_cost * order
        info[INFO.revenue, env] = price * sales
        info[INFO.demand, env] = demand
        info[INFO.sales, env] = sales
        info[INFO.clipped, env] = stock + order - level


class InaccurateCounts(PartlyObserved):
    """One product whose stock is known only from a count that is sometimes wrong.

    ## Description
    An order arrives at once, independent demand is served from the true stock, and the rest is lost.
    The stock is then counted. With probability `error_rate` the count is wrong. It is then uniform over the
    other possible stock levels within `max_error`, or a draw from the true stock's row of `miscount`. Sales
    are not observed.

    ## Rewards
    `price` per unit sold, less `order_cost` per unit ordered and `holding_cost` per unit of true stock
    before ordering. The reward thus carries information about the true stock, so agents do not see it when
    they are scored.

    ## Start
    No stock. An episode's first count is right.

    ## End
    The horizon is infinite; episodes are truncated.
    """

    demand: Distribution = Field(
        default=Distribution.of(binomial_rows(20, 0.5)[-1]),
        description="One period's demand: the probabilities of 0, 1, 2, ..., a frozen `scipy.stats` "
        'distribution, or text such as `"poisson(5)"`.',
    )
    max_stock: PositiveCount = Field(
        default_factory=lambda given: given["demand"].largest if "demand" in given else 1,
        le=LARGEST_STOCK,
        description="The largest stock, and the largest order. By default the largest demand.",
    )
    error_rate: Probability = Field(default=0.2, description="The probability that a count is wrong.")
    max_error: PositiveCount = Field(
        default=5,
        description="A wrong count is any other possible stock within this distance, all equally likely "
        "(equation 1).",
    )
    miscount: Matrix | None = Field(
        default=None,
        description="In place of `max_error`: a matrix P(count | stock, the count is wrong), with a zero "
        "diagonal.",
    )
    order_cost: NonNegative = Field(default=160.0, description="Per unit ordered.")
    price: Positive = Field(default=200.0, description="Per unit sold.")
    holding_cost: NonNegative = Field(default=8.0, description="Cost per unit of true stock before ordering.")

    hidden_name: ClassVar[str] = "true stock"
    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "small": {"demand": "binom(4, 0.5)", "max_error": 1},
        "default": {},
        "large": {"demand": "binom(40, 0.5)", "error_rate": 0.4, "max_error": 8},
        "hard": {
            "demand": "binom(20, 0.2)",
            "max_stock": 20,
            "error_rate": 0.3,
            "max_error": 20,
            "holding_cost": 16,
        },
    }
    every_variable: ClassVar[Mapping[str, Any]] = {"observation": "belief"}

    @field_validator("demand")
    @classmethod
    def _check_demand(cls, demand: Distribution) -> Distribution:
        if demand.largest == 0:
            raise ValueError("is always 0; give some probability to a positive value.")
        return demand

    @model_validator(mode="after")
    def _check_miscount(self) -> Self:
        if self.miscount is not None:
            reason = f"one row for each stock from 0 to max_stock = {self.max_stock}"
            check_shape("miscount", self.miscount, self.hidden_values, reason)
            if np.trace(self.miscount) > 0:
                raise ValueError("miscount gives the wrong counts only, so its diagonal must be 0.")
        return self

    @property
    def hidden_values(self) -> int:
        return self.max_stock + 1

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        if self.miscount is not None:  # Its size is the user's choice of `max_stock`.
            return {}
        # Stock is discarded only where a count that is too low leads to an order past the limit.
        margin = max(self.price - self.order_cost, 0.0)
        level = self.demand.quantile(margin / (margin + self.holding_cost)) if margin else 0
        is_slack = not self.error_rate or level + self.max_error < self.max_stock
        return {} if is_slack else {"max_stock": self.max_stock}

    @cached_property
    def wrong_counts(self) -> Floats:
        """`[stock, count]`: the distribution of a count that is wrong (sigma; equation 1 by default)."""
        if self.miscount is not None:
            return np.array(self.miscount)
        values = np.arange(self.hidden_values)
        error = np.abs(values - values[:, None])
        near = (error > 0) & (error <= min(self.max_error, self.max_stock))
        return np.asarray(near / near.sum(axis=1, keepdims=True))

    @cached_property
    def count_matrix(self) -> Floats:
        """`[stock, count]`: the distribution of any count (q)."""
        return (1 - self.error_rate) * np.eye(self.hidden_values) + self.error_rate * self.wrong_counts

    @cached_property
    def levels(self) -> Ints:
        """`[order, stock]`: the stock that meets demand."""
        values = np.arange(self.hidden_values)
        return np.minimum(values + values[:, None], self.max_stock)

    @cached_property
    def transitions(self) -> Floats:
        """`[order, stock, next stock]`."""
        demands = np.arange(self.demand.largest + 1)
        left = [
            np.bincount(np.maximum(level - demands, 0), self.demand.pmf, self.hidden_values)
            for level in range(self.hidden_values)
        ]
        return np.array(left, dtype=float)[self.levels]

    def evidence(self, observation: Floats) -> tuple[Ints, Floats]:
        return observation[:, 1].astype(np.int64), self.count_matrix.T[self.face_value(observation)]

    def face_value(self, observation: Floats) -> Ints:
        return observation[:, 0].astype(np.int64)

    def build_dynamics(self) -> Dynamics:
        mean, spread = min(self.demand.mean, self.max_stock), max(self.demand.sd, 1.0)
        return Dynamics(
            transition=_transition,
            constants=(
                self.holding_cost,
                self.order_cost,
                self.price,
                cumulative(self.count_matrix),
                self.transitions if self.observation == "belief" else np.empty((0, 0, 0)),
                np.ascontiguousarray(self.count_matrix.T),
            ),
            observed=(
                Variable("count", 0, self.max_stock, spread, 1.5 * spread, description=_MEANING["count"]),
                Variable(
                    "last_order", 0, self.max_stock, mean, 1.5 * spread, description=_MEANING["last_order"]
                ),
                *self.belief_variables(),
            ),
            decisions=(Decision("order", self.max_stock, description=_MEANING["order"]),),
            info=INFO,
            hidden=1,
            reward_scale=2 * self.price * spread,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        return self.first_state(np.zeros((envs, 2)))

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        return side_by_side(self.demand.sample(rng, (steps, envs, 1)), rng.random((steps, envs, 1)))

    def overview(self, observation: Floats) -> dict[str, Floats]:
        return {"count": observation[:, 0], "last_order": observation[:, 1]}
