"""The policies that improve on the best linear rule, built from an answer's arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from inv_envs.agents.random_yield.continuous.fit import Fit, Ridges
from inv_envs.agents.random_yield.continuous.heuristics import linear_rule
from inv_envs.agents.random_yield.continuous.pipeline import state_map
from inv_envs.agents.random_yield.continuous.position import PositionSolution
from inv_envs.agents.random_yield.inflation import LinearInflation
from inv_envs.arrays import Array, Floats
from inv_envs.models.random_yield.continuous import RandomYieldContinuous


@dataclass(frozen=True)
class Refined(LinearInflation):
    """Orders what `orders` says. The other attributes are those of the linear rule that it improves on."""

    orders: Callable[[Floats], Floats] = field(kw_only=True)

    def act(self, observation: Floats, memory: Floats) -> Array:
        return np.clip(self.orders(observation), 0.0, self.max_order)


def rule_arrays(rule: LinearInflation) -> dict[str, Floats]:
    """What every policy is built from."""
    return {"rule": np.array([rule.threshold, rule.inflation, rule.least_shortfall])}


def table_arrays(solution: PositionSolution) -> dict[str, Floats]:
    """What a table over the position adds to that."""
    return {"edges": (solution.positions[1:] + solution.positions[:-1]) / 2, "orders": solution.orders}


def fit_arrays(model: RandomYieldContinuous, rule: LinearInflation, fit: Fit) -> dict[str, Floats]:
    """What a fitted policy adds. `reach` is the furthest that it strays from the rule in the fit's states."""
    weights = fit.order / model.mean_yield
    fitted = fit.ridges.evaluate(weights, fit.states, slopes=False)[0]
    reach = np.abs(fitted - rule.inflation * (rule.threshold - fit.states.sum(axis=1))).max(keepdims=True)
    return {
        "directions": fit.ridges.directions,
        "offsets": fit.ridges.offsets,
        "weights": weights,
        "reach": reach,
    }


def build_policy(model: RandomYieldContinuous, arrays: Mapping[str, Array]) -> LinearInflation:
    """The table or the fitted policy that `arrays` hold, or else their linear rule."""
    rule = linear_rule(model, *arrays["rule"].tolist())
    if "orders" in arrays:
        edges, table = arrays["edges"], arrays["orders"]
        return Refined(**vars(rule), orders=lambda seen: table[np.searchsorted(edges, rule.position(seen))])
    if "weights" not in arrays:
        return rule
    ridges, to_state = Ridges(arrays["directions"], arrays["offsets"]), state_map(model)
    weights, reach = arrays["weights"], arrays["reach"]

    def orders(observation: Floats) -> Floats:
        # The rule keeps the fit from running wild in states that it never saw.
        linear = rule.inflation * (rule.threshold - rule.position(observation))
        fitted = ridges.evaluate(weights, observation @ to_state, slopes=False)[0]
        return np.clip(fitted, linear - reach, linear + reach)

    return Refined(**vars(rule), orders=orders)
