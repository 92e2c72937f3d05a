"""What the two censored-demand models share: Markov demand that shows only through sales and a signal."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.belief import PartlyObserved, update_belief
from inv_envs.core.model import Decision, Dynamics, InfoRows, Variable
from inv_envs.errors import ParameterError
from inv_envs.inputs.matrices import AS_GIVEN, Matrix, Rows, check_shape, cumulative, pick, word_or_matrix
from inv_envs.inputs.parameters import Count, PositiveCount, Probability
from inv_envs.inputs.sampling import guide_table, guided_pick
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

__all__ = ["INFO", "Censored", "Products", "triangular_chain"]

INFO = InfoRows(
    costs=("holding_cost", "order_cost"),
    revenues=("revenue",),
    facts=("demand", "sales", "clipped", "switching"),
)
"""The rows of `info`, by name."""

_MEANING = {
    "stock": "On hand before ordering. If it is 0, the last demand is censored: it was at least the sales.",
    "sales": "Units sold in the last period. Sales plus stock is the level after the last order.",
    "signal": 'Unless `signal="none"`: the last Markov demand, or a draw from its row of the matrix.',
    "order": "The order quantity, up to the most that the product can sell in a period. It is clipped, at "
    'no cost, so that the stock stays within that number, and `info["clipped"]` counts the units removed.',
}


class Products(NamedTuple):
    """One entry per product. The first has the Markov demand."""

    capacity: Ints
    holding_cost: Floats
    order_cost: Floats
    price: Floats


def triangular_chain(max_demand: int, stay_probability: float, max_jump: int) -> Floats:
    """The demand chain of Ortiz, section 3.7 (D, zeta, r): up and down alike, small jumps likelier."""
    chain = stay_probability * np.eye(max_demand + 1)
    for demand in range(max_demand + 1):
        sides = [(sign, room) for sign, room in ((-1, demand), (1, max_demand - demand)) if room]
        for sign, room in sides:
            jumps = np.arange(1, min(room, max_jump) + 1)
            chain[demand, demand + sign * jumps] = (
                (1 - stay_probability) / len(sides) * jumps[::-1] / jumps.sum()
            )
    return chain


@kernel(forceinline=True, **NO_REFCOUNT)
def _sell(
    state: Floats, action: Ints, info: Floats, terms: Floats, product: int, env: int, wanted: float
) -> None:
    """Order one product and serve what is `wanted` of it. Its figures are added to `info`."""
    stock = state[env, product]
    level = min(stock + action[env, product], terms[0, product])
    sales = min(level, wanted)
    state[env, product], state[env, np.uint64(action.shape[1] + product)] = level - sales, sales
    info[INFO.holding_cost, env] += terms[1, product] * stock
    info[INFO.order_cost, env] += terms[2, product] * (level - stock)
    info[INFO.revenue, env] += terms[3, product] * sales
    info[INFO.sales, env] += sales
    info[INFO.clipped, env] += stock + action[env, product] - level


@kernel
def _transition(
    state: Floats,
    action: Ints,
    noise: Floats,
    info: Floats,
    terms: Floats,
    demand_cdfs: Floats,
    demand_guides: Array,
    switch_cdfs: Floats,
    switch_guides: Array,
    signal_cdfs: Floats,
    has_signal: bool,
    chain: Floats,
    sales_likelihood: Floats,
    signal_matrix: Floats,
) -> None:
    """`state[env]`: stocks, sales, the signal if any, the belief if shown, and the hidden demand.

    `terms[:, product]` holds the fields of `Products`. `noise[env]` holds uniforms for the demand and the
    signal; with two products, then one for substitution, and the second product's own demand.
    """
    envs, products, hidden = len(state), action.shape[1], state.shape[1] - 1
    raw = 2 * products + has_signal
    info[:] = 0.0
    for env in range(envs):
        demand = guided_pick(demand_cdfs, demand_guides, int(state[env, hidden]), noise[env, 0])
        state[env, hidden] = info[INFO.demand, env] = demand
        _sell(state, action, info, terms, 0, env, float(demand))
    for env in range(envs if products == 2 else 0):
        switching = guided_pick(
            switch_cdfs, switch_guides, int(state[env, hidden] - state[env, 2]), noise[env, 2]
        )
        info[INFO.demand, env] += noise[env, 3]
        info[INFO.switching, env] = switching
        _sell(state, action, info, terms, 1, env, noise[env, 3] + switching)
    if hidden == 2 * products:  # There is neither a signal nor a belief.
        return
    likelihood, scratch = np.empty(hidden - raw), np.empty(hidden - raw)
    for env in range(envs):
        signal = pick(signal_cdfs, int(state[env, hidden]), noise[env, 1])
        if has_signal:
            state[env, raw - 1] = signal
        if hidden > raw:
            event = 0
            for product in range(products):
                sold, out = int(state[env, products + product]), int(state[env, product] == 0)
                event = (event * (int(terms[0, product]) + 1) + sold) * 2 + out
            for value in range(likelihood.size):
                likelihood[value] = sales_likelihood[event, value] * signal_matrix[value, signal]
            update_belief(state[env, raw:hidden], chain, likelihood, scratch)


class Censored(PartlyObserved):
    """One or two products that arrive at once and lose the sales that they cannot make."""

    demand_transition: Matrix | None = Field(
        default=None,
        description="Any matrix P(next demand | last demand), in place of `stay_probability` and "
        "`max_jump`. Its size sets `max_demand`.",
    )
    max_demand: PositiveCount
    stay_probability: Probability
    max_jump: PositiveCount
    initial_demand: Count = Field(
        default_factory=lambda given: given.get("max_demand", 0) // 2,
        description="The last Markov demand before the episode. By default `max_demand // 2`.",
    )
    signal: Annotated[str | Rows, word_or_matrix("none", "perfect"), AS_GIVEN] = Field(
        default="none",
        description='What the agent observes of the Markov demand after each period: `"none"`, '
        '`"perfect"`, or a matrix P(signal | demand) with any number of columns.',
    )

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        reason = f"one row for each demand from 0 to max_demand = {self.max_demand}"
        if self.demand_transition is not None:
            check_shape("demand_transition", self.demand_transition, self.hidden_values, reason)
        if not isinstance(self.signal, str):
            check_shape("signal", self.signal, self.hidden_values, reason, square=False)
        if self.initial_demand > self.max_demand:
            raise ValueError(
                f"initial_demand is {self.initial_demand}, above max_demand = {self.max_demand}."
            )
        return self

    @property
    @abstractmethod
    def products(self) -> Products:
        """Each product's capacity, costs and price."""

    @property
    def switching(self) -> Floats:
        """`[unmet, n]`: the chance that n of the first product's unmet customers ask for the second."""
        return np.ones((1, 1))

    @property
    def hidden_values(self) -> int:
        return self.max_demand + 1

    @cached_property
    def chain(self) -> Floats:
        """`[last, next]`: the transition matrix of the hidden demand."""
        if self.demand_transition is not None:
            return np.array(self.demand_transition)
        return triangular_chain(self.max_demand, self.stay_probability, self.max_jump)

    @property
    def transitions(self) -> Floats:
        return self.chain[None]

    @cached_property
    def signal_matrix(self) -> Floats:
        """`[demand, signal]`. No signal is a signal with one value."""
        if self.signal == "none":
            return np.ones((self.hidden_values, 1))
        return np.eye(self.hidden_values) if self.signal == "perfect" else np.array(self.signal)

    @cached_property
    def sales_likelihood(self) -> Floats:
        """`[event, demand]`: the chance of the sales that `events` numbers, given the hidden demand."""
        return self.build_sales_likelihood().reshape(-1, self.hidden_values)

    def build_sales_likelihood(self) -> Floats:
        """`[sales, sold out, demand]` of the first product. Demand equal to the stock is censored too."""
        exactly = np.eye(self.hidden_values)
        return np.stack([exactly, exactly.cumsum(axis=1)], axis=1)

    def events(self, stock: Ints, sales: Ints) -> Ints:
        """The row of `sales_likelihood` for each period that left `stock[env, product]` after `sales`."""
        return np.asarray(np.ravel_multi_index((2 * sales + (stock == 0)).T, 2 * self.products.capacity + 2))

    def stock(self, observation: Floats) -> Ints:
        """`[env, product]`."""
        return observation[:, : len(self.products.price)].astype(np.int64)

    def evidence(self, observation: Floats) -> tuple[Ints, Floats]:
        count = len(self.products.price)
        sales = observation[:, count : 2 * count].astype(np.int64)
        likelihood = self.sales_likelihood[self.events(self.stock(observation), sales)]
        if self.signal != "none":
            likelihood *= self.signal_matrix.T[observation[:, 2 * count].astype(np.int64)]
        return np.zeros(len(observation), dtype=np.int64), likelihood

    def face_value(self, observation: Floats) -> Ints:
        count = len(self.products.price)
        return observation[:, 2 * count if self.signal == "perfect" else count].astype(np.int64)

    def build_dynamics(self) -> Dynamics:
        products = self.products
        suffixes = [""] if len(products.price) == 1 else ["_1", "_2"]
        tops = list(zip(suffixes, products.capacity.tolist(), strict=True))
        observed = [
            Variable(f"stock{end}", 0, top, top / 10, max(top / 5, 1), description=_MEANING["stock"])
            for end, top in tops
        ]
        observed += [
            Variable(f"sales{end}", 0, top, top / 2, max(top / 4, 1), description=_MEANING["sales"])
            for end, top in tops
        ]
        if self.signal != "none":
            top = self.signal_matrix.shape[1] - 1
            observed.append(
                Variable("signal", 0, top, top / 2, max(top / 4, 1), description=_MEANING["signal"])
            )
        demand_cdfs, switch_cdfs = cumulative(self.chain), cumulative(self.switching)
        return Dynamics(
            transition=_transition,
            constants=(
                np.array(products, dtype=float),
                demand_cdfs,
                guide_table(demand_cdfs),
                switch_cdfs,
                guide_table(switch_cdfs),
                cumulative(self.signal_matrix),
                self.signal != "none",
                self.chain,
                self.sales_likelihood if self.observation == "belief" else np.empty((0, 0)),
                self.signal_matrix,
            ),
            observed=(*observed, *self.belief_variables()),
            decisions=tuple(Decision(f"order{end}", top, description=_MEANING["order"]) for end, top in tops),
            info=INFO if len(tops) > 1 else INFO.up_to("clipped"),
            hidden=1,
            reward_scale=float(products.price @ products.capacity) / 4,
        )

    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        count = len(self.products.price)
        raw = np.zeros((envs, 2 * count + (self.signal != "none")))
        raw[:, count] = self.initial_demand
        raw[:, 2 * count :] = self.signal_matrix[self.initial_demand].argmax()
        return self.first_state(raw)

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        count = len(self.products.price)
        sales_name = self.dynamics.observation_names[count]
        if self.signal != "none" and "signal" not in given:
            state[:, 2 * count] = self.signal_matrix[int(state[0, count])].argmax()
        elif self.signal == "perfect" and sales_name not in given:
            state[:, count] = given["signal"]
        elif self.signal == "perfect" and not self.evidence(state)[1].any():
            raise ParameterError(f"signal must equal {sales_name}, or exceed it after a stock-out.")
        super().complete(state, given, rng)
