"""The best known policy, the bound and the agents of RandomYieldContinuous."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from inv_envs.agents.core.family import Answer, Family
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.random_yield import continuous_bound as bounds
from inv_envs.agents.random_yield import continuous_heuristics as heuristics
from inv_envs.agents.random_yield.inflation import LinearInflation
from inv_envs.models.random_yield_continuous import RandomYieldContinuous

ENVS, STEPS = 2048, 1000
"""The simulation that values the best known policy."""


class RandomYieldContinuousFamily(Family[RandomYieldContinuous]):
    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        first = {"mcr-mult": heuristics.mcr_mult} if self.model.fixed_order_cost > 0 else {}
        return {**first, "opt": heuristics.opt, "mult": heuristics.mult}

    def size(self) -> Size:
        return Size(128 * bounds.LATTICE, "the lattice of the bound")

    def solution_name(self) -> str:
        return "best-known"

    def solve(
        self,
        discount: float | None,
        resources: Resources,
        *,
        periods: int = heuristics.PERIODS,
        seed: int = 0,
    ) -> Answer:
        """Search the linear rules on `periods` simulated periods each, and value the best on fresh ones.

        The rule is chosen for the long-run average, whatever the discount.
        """
        model = self.model
        resources.report("Searching the linear inflation rules")
        rule = heuristics.best_linear_rule(model, periods, seed)
        totals = simulate(model, rule, envs=ENVS, steps=STEPS, warmup=heuristics.warmup(model), seed=seed)
        details = {"threshold": rule.threshold, "inflation": rule.inflation}
        if model.fixed_order_cost > 0:
            details["reorder_point"] = rule.reorder_point
        stationary_value = None
        if discount is None:
            details["perfect_yield_bound"] = -bounds.perfect_yield_bound(model)
            upper = min(details["perfect_yield_bound"], -bounds.steady_order_bound(model))
        else:
            upper, stationary_value = (
                -bounds.discounted_bound(model, discount),
                totals.mean() / (1 - discount),
            )
            tail = discount**STEPS * totals / (1 - discount)
            totals = simulate(model, rule, envs=ENVS, steps=STEPS, seed=seed, discount=discount) + tail
        estimate = Estimate.of(totals)
        return Answer(
            # Where the rule is all but optimal, sampling error can carry its estimate past the bound.
            value=min(estimate.mean, upper),
            lower=-math.inf,
            upper=upper,
            exact=False,
            sampled=True,
            stationary_value=stationary_value,
            arrays={"rule": np.array([rule.threshold, rule.inflation, rule.least_shortfall])},
            details=details | {"simulation_error": estimate.error},
        )

    def policy(self, answer: Answer) -> LinearInflation:
        return heuristics.linear_rule(self.model, *answer.arrays["rule"].tolist())
