"""Rules for censored demand that do not plan what an order will reveal."""

from functools import lru_cache, partial

import numpy as np

from inv_envs.agents.censored import problem
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.tuning import tune_parameters
from inv_envs.agents.pomdp.family import BeliefPolicy, Criterion
from inv_envs.agents.pomdp.solver import solve_observed
from inv_envs.arrays import Floats, Ints
from inv_envs.models.censored.base import Censored
from inv_envs.models.censored.one_product import CensoredDemand


def myopic(model: Censored, *, discount: float | None = None) -> Policy:
    """The newsvendor on the belief: what is left over is worth its order cost less a period's holding."""
    factor, products = Criterion(discount=discount).discount or 1.0, model.products
    return _newsvendor(model, factor * (products.order_cost - products.holding_cost))


def tuned_myopic(model: Censored) -> Policy:
    """`myopic` with each product's service level tuned by simulation: more stock reveals more of the demand.

    The newsvendor counts only a share of the holding cost, which is in `holding_shares`.
    """
    return _with_less_holding(model, **_best_halvings(model))


@lru_cache(maxsize=64)
def _best_halvings(model: Censored) -> dict[str, int]:
    start = {f"product_{number + 1}": 0 for number in range(len(model.products.price))}
    rule, bounds = partial(_with_less_holding, model), dict.fromkeys(start, (0, 6))
    return tune_parameters(model, rule, start, bounds, envs=128, steepest=False)


def _with_less_holding(model: Censored, **halvings: int) -> Policy:
    shares, products = 0.5 ** np.array(list(halvings.values())), model.products
    policy = _newsvendor(model, products.order_cost - shares * products.holding_cost)
    vars(policy)["holding_shares"] = shares.tolist()
    return policy


def _newsvendor(model: Censored, leftover: Floats) -> Policy:
    """The levels with the most profit in one period, if an unsold unit is worth `leftover[product]`."""
    levels, products = problem.stock_grid(model), model.products
    profit = problem.expected_sales(model) @ (products.price - leftover)
    profit -= (levels @ (products.order_cost - leftover))[:, None]
    chunk = max(1, 1_000_000 // len(levels))

    def decide(observation: Floats, beliefs: Floats) -> Ints:
        orders = model.stock(observation)
        for first in range(0, len(orders), chunk):
            stock, expected = orders[first : first + chunk], beliefs[first : first + chunk] @ profit.T
            for product in range(levels.shape[1]):
                expected[levels[:, product] < stock[:, product, None]] = -np.inf
            stock[:] = levels[expected.argmax(axis=1)] - stock
        return orders

    return BeliefPolicy(model, decide)


def naive(model: CensoredDemand, *, discount: float | None = None) -> Policy:
    """The policy that is optimal when demand is observed, fed with sales in place of demand."""
    discount = Criterion(discount=discount).discount
    observed = model.replace(signal="perfect")
    Resources().require(problem.size(observed, max_beliefs=0))
    bounds = solve_observed(problem.build_pomdp(observed), discount)
    levels = bounds.controller.choices.reshape(model.hidden_values, -1)

    def act(observation: Floats) -> Ints:
        stock, sales = observation[:, :2].astype(np.int64).T
        return np.asarray(levels[stock, sales] - stock)

    return Rule(act, levels=levels[0].tolist())
