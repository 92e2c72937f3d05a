"""The solver and the agents of Substitution-v0."""

from collections.abc import Callable, Mapping

import numpy as np

from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.iteration import value_iteration
from inv_envs.agents.core.listed_noise import Column, ListedNoise
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.pomdp.family import Criterion
from inv_envs.agents.substitution import program
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.models.substitution.model import Substitution


def myopic(model: Substitution, *, discount: float | None = None) -> Policy:
    """The levels that minimise one period's cost f (Ortiz, section 5.4.3)."""
    # Stock beyond a period's sales changes no order, so the table ends there.
    most = np.array(model.max_orders)
    profits = program.profits(model, Criterion(discount=discount).discount, (most[0] + 1, most[1] + 1))
    orders = program.best_orders(profits)
    return Rule(
        lambda observation: orders[*np.minimum(observation, most).astype(np.int64).T],
        levels=tuple(orders[0, 0].tolist()),
        period_cost=-float(profits.max()),
    )


class SubstitutionFamily(Family[Substitution]):
    """The solver and the agents of Substitution."""

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {"myopic": myopic}

    def size(self) -> Size:
        return program.size(self.model)

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        model = self.model
        action_values, lower, upper = _iterate(model, discount, resources)
        orders = np.minimum(program.best_orders(action_values), model.max_orders)
        # Theorem 2 and Corollary 3: more substitution never lowers the optimum.
        none, full = (_optimum_with(model, share, discount) for share in (0, 1))
        return Answer(
            value=(lower + upper) / 2,
            lower=lower,
            upper=upper,
            stationary_value=None
            if discount is None
            else _average(model, orders, resources) / (1 - discount),
            arrays={"action_values": action_values, "orders": orders},
            details={
                "levels": orders[0, 0].tolist(),
                "no_substitution": none,
                "full_substitution": full,
            },
        )

    def policy(self, answer: Answer) -> Policy:
        return Rule(lambda observation: answer.arrays["orders"][*observation.astype(np.int64).T])

    def listed_noise(self) -> ListedNoise:
        """The outcomes of a step, for `to_mdp`: how many of product 1's unmet customers switch."""
        model = self.model

        def unmet(observation: Floats, action: Ints) -> list[Ints]:
            return [np.maximum(model.demand[0] - observation[:, 0].astype(np.int64) - action[:, 0], 0)]

        return ListedNoise([Column.uniform(model.switching)], unmet)

    def regret(self, answer: Answer) -> Regret:
        def regret(observation: Floats, action: Array) -> tuple[Floats, Array]:
            stock = observation.astype(np.int64)
            best = answer.arrays["orders"][*stock.T]
            levels = (np.minimum(stock + orders, self.model.inventory_limit) for orders in (best, action))
            ideal, taken = (answer.arrays["action_values"][*level.T] for level in levels)
            return np.maximum(ideal - taken, 0), best

        return regret

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions:
        def state_values(observation: Floats) -> Floats:
            stock = observation.astype(np.int64)
            level = stock + answer.arrays["orders"][*stock.T]
            return answer.arrays["action_values"][*level.T] + observation @ self.model.order_cost

        return ValueFunctions(state_values, self.regret(answer))


def _optimum_with(model: Substitution, share: float, discount: float | None) -> float:
    """The optimum if this share switches. From no stock, every period can reach the myopic levels."""
    other = model.replace(substitution="binomial", substitution_probability=share)
    best = program.profits(other, discount, (model.max_orders[0] + 1, model.max_orders[1] + 1)).max()
    return float(best if discount is None else best / (1 - discount))


def _iterate(
    model: Substitution, discount: float | None, resources: Resources
) -> tuple[Floats, float, float]:
    """The relative value of each level, and bounds on the optimum from no stock (equation 16)."""
    profits = program.profits(model, discount, (model.inventory_limit + 1, model.inventory_limit + 1))

    def action_values(values: Floats) -> Floats:
        return profits + (discount or 1.0) * program.expect(model, values)

    values, bracket = value_iteration(
        lambda values: program.best_above(action_values(values)),
        np.zeros(profits.shape),
        discount,
        resources,
        1e-9,
    )
    level = 0.0 if discount is None else float(values[0, 0])
    return action_values(values), level + bracket.lower, level + bracket.upper


def _average(model: Substitution, orders: Ints, resources: Resources) -> float:
    """The long-run profit per period of a policy that starts empty, and so keeps to one period's sales."""
    shape = model.max_orders[0] + 1, model.max_orders[1] + 1
    stock = np.indices((shape[1], shape[1])).transpose(1, 2, 0)
    first, second = np.minimum(stock + orders[: shape[1], : shape[1]], model.max_orders).transpose(2, 0, 1)
    profits = program.profits(model, None, shape)[first, second]
    _, bracket = value_iteration(
        lambda values: profits + program.expect(model, values)[first, second],
        np.zeros(profits.shape),
        None,
        resources,
    )
    return bracket.middle
