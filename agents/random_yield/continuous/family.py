"""The best known policy, the bound and the agents of RandomYieldContinuous."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from inv_envs.agents.core.family import Answer, Family
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.core.simulation import Estimate, ModelSimulator, Simulation, simulate
from inv_envs.agents.random_yield.continuous import bound as bounds
from inv_envs.agents.random_yield.continuous import heuristics
from inv_envs.agents.random_yield.continuous.dual import CONFIDENCE, PATHS, relaxation_bound
from inv_envs.agents.random_yield.continuous.fit import fit_values
from inv_envs.agents.random_yield.continuous.pipeline import Pipeline, orders_at_risk
from inv_envs.agents.random_yield.continuous.policy import build_policy, fit_arrays, rule_arrays, table_arrays
from inv_envs.agents.random_yield.continuous.position import shows_at_once, solve_position
from inv_envs.agents.random_yield.inflation import LinearInflation, check_number
from inv_envs.arrays import Floats
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.models.random_yield.continuous import RandomYieldContinuous

ENVS, STEPS = 2048, 1000
"""The simulation that values the best known policy. A system with a long memory gets fewer, longer runs."""
LONGEST_MEMORY = 1000
MOST_ORDERS_AT_RISK, MOST_UNSEEN_YIELDS = 32, 64


def average_rewards(
    model: RandomYieldContinuous, rule: LinearInflation, *, envs: int, steps: int, warmup: int, seed: int
) -> Floats:
    """Each run's reward per period, with most of the demand's noise taken out by a control variate.

    A period's stock plus all that arrives in it and the next `lead_time` periods is independent of those
    periods' demand. So the stock cost of the difference has a known mean, the newsvendor's, which takes
    the place of the sampled one. This holds whether or not the stock is clipped.
    """
    newsvendor, names, span = bounds.perfect_yield(model), model.dynamics.info_names, model.lead_time + 1
    simulator, memory, total = ModelSimulator(model, envs), np.empty((envs, 0)), np.zeros(envs)
    simulation = Simulation(simulator, lambda observation: rule.act(observation, memory), seed)
    warmup, rows = max(warmup, span), (names.index("received"), names.index("demand"))
    stock, received, demand = np.zeros((3, span, envs))  # The last `span` periods, as rings.
    for number, _, _, info in simulation.run(warmup + steps):
        step = number - warmup
        received[step % span], demand[step % span] = info[rows[0]], info[rows[1]]
        if step >= 0:
            supply = stock[(step + 1) % span] + received.sum(axis=0)
            left = supply - demand.sum(axis=0)
            sampled = np.maximum(model.holding_cost * left, -model.backorder_cost * left)
            expected = newsvendor.cost(supply) + newsvendor.slack
            total += simulator.reward(info) + sampled - expected
        stock[(step + 1) % span] = simulator.batch.observed[:, 0]
    return total / steps


def _long_run_average(
    model: RandomYieldContinuous, rule: LinearInflation, seed: int, runs: int, least_steps: int = STEPS
) -> Estimate:
    """All runs share their start, so a run that is short beside the system's memory biases them all alike."""
    recovery = min(1 / (rule.inflation * model.mean_yield), LONGEST_MEMORY)
    memory = max(model.order_cycle, model.backlog_periods, recovery)
    steps = max(least_steps, round(200 * memory))
    envs, warmup = max(runs * STEPS // steps, 32), max(heuristics.warmup(model), round(10 * memory))
    run = average_rewards if _has_usual_prices(model) else simulate
    return Estimate.of(run(model, rule, envs=envs, steps=steps, warmup=warmup, seed=seed))


def _has_usual_prices(model: RandomYieldContinuous) -> bool:
    """Beyond these ratios, rounding swamps the newsvendor's cost."""
    return 1e-8 < model.critical_ratio < 1 - 1e-8


def _fits_a_pipeline(model: RandomYieldContinuous) -> bool:
    """Whether the problem is convex, has more state than the position, and few enough unseen yields."""
    unseen = sum(model.risk_periods) if model.yield_information else orders_at_risk(model) * len(model.risks)
    small = orders_at_risk(model) <= MOST_ORDERS_AT_RISK and unseen <= MOST_UNSEEN_YIELDS
    return small and model.fixed_order_cost == 0 and not shows_at_once(model) and _has_usual_prices(model)


def _cheaper(
    model: RandomYieldContinuous, plain: dict[str, Floats], extra: dict[str, Floats], seed: int
) -> dict[str, Floats]:
    """The arrays of the refined policy, unless the linear rule beats it on the same demands and yields."""
    return max(
        [plain | extra, plain] if extra else [plain],
        key=lambda arrays: _long_run_average(model, build_policy(model, arrays), seed, ENVS // 16, 0).mean,
    )


class RandomYieldContinuousFamily(Family[RandomYieldContinuous]):
    """The best known policy, its bound and the agents of RandomYieldContinuous."""

    version = 4
    costly_agents = ("tuned-inflation",)  # The solver makes the same search, and starts from its result.

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        first = {"mcr-mult": heuristics.mcr_mult} if self.model.fixed_order_cost > 0 else {}
        return {
            "tuned-inflation": heuristics.tuned_inflation,
            **first,
            "opt": heuristics.opt,
            "mult": heuristics.mult,
        }

    def size(self) -> Size:
        return Size(2.5e8, "the grids and samples of the bounds")

    def solution_name(self) -> str:
        return "best-known"

    def solve(
        self,
        discount: float | None,
        resources: Resources,
        *,
        periods: int = heuristics.PERIODS,
        seed: int = 0,
        paths: int = PATHS,
    ) -> Answer:
        """Search the linear rules on `periods` simulated periods each, refine the best, and value it afresh.

        The policy is chosen for the long-run average, whatever the discount. `paths` is the sample size of
        the statistical bound; 0 leaves only the proven ones.
        """
        model = self.model
        for cause, memory in (
            ("fixed_order_cost makes an order cycle", model.order_cycle),
            ("max_order is so close to mean demand that it makes a backlog", model.backlog_periods),
        ):
            if memory > LONGEST_MEMORY:
                raise TooLargeError(
                    f"{cause} last about {memory:.3g} periods; solve can simulate at most {LONGEST_MEMORY}. "
                    f"The agents {', '.join(self.agents())} still work."
                )
        check_number("paths", paths, least=0, whole=True)
        if paths == 1:
            raise ParameterError("paths must be 0, for no statistical bound, or at least 2; got 1.")
        resources.report("Searching the linear inflation rules")
        rule = heuristics.best_linear_rule(model, periods, seed)
        resources.report("Solving for the inventory position")
        period = bounds.perfect_yield(model)
        position = solve_position(model, period)
        extra, sampled_bound = table_arrays(position) if shows_at_once(model) else {}, -math.inf
        if _fits_a_pipeline(model):
            resources.report("Fitting a value function")
            pipeline, rng = Pipeline(model, period), np.random.default_rng([seed, 1])
            fit = fit_values(pipeline, rule, rng)
            extra = fit_arrays(model, rule, fit)
            if paths and discount is None:
                resources.report("Bounding by information relaxation")
                sampled_bound = relaxation_bound(pipeline, fit, rng, paths)
        resources.report("Simulating the best policy")
        arrays = _cheaper(model, rule_arrays(rule), extra, seed + 1)
        policy, fitted = build_policy(model, arrays), "weights" in arrays
        estimate = _long_run_average(model, policy, seed, ENVS * (4 if fitted else 1))

        details: dict[str, Any] = {
            "policy": "fitted" if fitted else "table" if "orders" in arrays else "linear",
            "threshold": rule.threshold,
            "inflation": rule.inflation,
        }
        if model.fixed_order_cost > 0:
            details["reorder_point"] = rule.reorder_point
        stationary_value = None
        if discount is None:
            details["perfect_yield_bound"] = -bounds.perfect_yield_bound(model)
            proven = min(details["perfect_yield_bound"], -bounds.steady_order_bound(model), -position.bound)
        else:
            proven = -bounds.discounted_bound(model, discount)
            stationary_value = estimate.mean / (1 - discount)
            head = Estimate.of(simulate(model, policy, envs=ENVS, steps=STEPS, seed=seed, discount=discount))
            tail = discount**STEPS / (1 - discount)
            estimate = Estimate(head.mean + tail * estimate.mean, head.error + tail * estimate.error)
        upper = min(proven, -sampled_bound)
        # Where the policy is all but optimal, sampling error can carry its estimate past the bound.
        low, value, high = (min(estimate.mean + side * estimate.error, upper) for side in (-1, 0, 1))
        return Answer(
            value=value,
            lower=-math.inf,
            upper=upper,
            exact=False,
            sampled=True,
            stationary_value=stationary_value,
            arrays=arrays,
            details=details | {"proven_bound": proven, "simulation_error": estimate.error},
            bound_kind="statistical" if upper < proven else "proven",
            confidence=CONFIDENCE if upper < proven else None,
            value_interval=(low, high),
        )

    def policy(self, answer: Answer) -> LinearInflation:
        return build_policy(self.model, answer.arrays)
