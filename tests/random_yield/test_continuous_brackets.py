"""The bounds and the refined policies of RandomYieldContinuous, against brute force and the env itself."""

import pickle

import numpy as np
import pytest

from inv_envs.agents import solve
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.random_yield.continuous.bound import perfect_yield, steady_order_bound
from inv_envs.agents.random_yield.continuous.dual import relaxation_bound
from inv_envs.agents.random_yield.continuous.fit import fit_values
from inv_envs.agents.random_yield.continuous.heuristics import linear_rule, mult, opt
from inv_envs.agents.random_yield.continuous.pipeline import Pipeline, state_map
from inv_envs.agents.random_yield.continuous.position import _second_moment, solve_position
from inv_envs.baselines import list_instances
from inv_envs.errors import ParameterError
from inv_envs.models.random_yield.continuous import RandomYieldContinuous
from tests.random_yield.continuous_brute_force import optimal_cost

INSTANCES = RandomYieldContinuous.named_instances
MIXED = {"risk_periods": [1, 2, 4], "yield_model": ["normal", "beta", "all-or-nothing"], "yield_rate": 0.8}
LOSSES = {"yield_model": "all-or-nothing", "yield_rate": 0.8}
slow = pytest.mark.slow


def tiny(**changes):
    return RandomYieldContinuous(**{"lead_time": 1, "inventory_limit": 70, "max_order": 100} | changes)


@pytest.mark.parametrize(
    ("changes", "least"),
    [
        ({"yield_cv": 0.4}, 0.99),
        ({"yield_cv": 0.3, "fixed_order_cost": 40, "max_order": 140}, 0.99),
        pytest.param(LOSSES, 0.98, marks=slow),
        # Clipping disposes of a lucky surplus or forgives a backlog here. The bound is loose, but must hold.
        pytest.param({"yield_cv": 0.6, "inventory_limit": 10}, 0.3, marks=slow),
        pytest.param({**LOSSES, "yield_rate": 0.2, "max_order": 400, "inventory_limit": 30}, 0, marks=slow),
        pytest.param({"max_order": 40.5, "inventory_limit": 15}, 0, marks=slow),
    ],
    ids=str,
)
def test_the_position_bound_lies_just_below_brute_force_on_any_grid(changes, least):
    model = tiny(**changes)
    best, period = optimal_cost(model, stocks=161, orders=51), perfect_yield(model)
    assert least * best < solve_position(model, period).bound <= best
    for step in (2.0, 7.0):
        assert solve_position(model, period, step).bound <= best


def test_the_second_moments_are_those_of_the_draws_and_the_quantiles():
    for risk in RandomYieldContinuous(**MIXED, yield_cv=0.4).risks:
        draws = risk.sample(np.random.default_rng(0), (400, 500))
        assert _second_moment(risk) == pytest.approx(np.mean(draws**2), rel=0.005)
        even = risk.quantile((np.arange(4000) + 0.5) / 4000)
        assert _second_moment(risk) == pytest.approx(np.mean(even**2), rel=1e-4)


@pytest.mark.parametrize("informed", [True, False])
def test_a_rule_costs_the_same_in_the_pipeline_as_in_the_env(informed):
    model = RandomYieldContinuous(**MIXED, yield_information=informed, inventory_limit=2000)
    pipeline, rng = Pipeline(model, perfect_yield(model)), np.random.default_rng(0)
    states, total = np.tile(model.start_observation @ state_map(model), (512, 1)), np.zeros(512)
    assert states[0].sum() == pytest.approx(model.expected_position(model.start_observation))
    for period, shocks in enumerate(pipeline.random_shocks(rng, 140, 512)):
        points = np.insert(states, 1, np.clip(0.6 * (190 - states.sum(axis=1)), 0, pipeline.largest), axis=1)
        total += (period >= 40) * pipeline.cost(points[None], pipeline.scenarios(rng, 1, 32))[0][0] / 100
        states = pipeline.advance(points, shocks)
    matrix, offset = pipeline.transition(shocks)
    assert np.einsum("esp,ep->es", matrix, points) + offset == pytest.approx(states)
    rule = linear_rule(model, 190, 0.6 / model.mean_yield)
    assert total.mean() == pytest.approx(-simulate(model, rule, envs=512, steps=400).mean(), rel=0.03)


@slow
@pytest.mark.parametrize(
    ("changes", "least"),
    [({}, 0.985), (LOSSES, 0.975), ({"yield_cv": 0.6, "inventory_limit": 10}, 0.2)],
    ids=str,
)
def test_the_relaxation_lies_just_below_brute_force_and_a_poor_fit_only_loosens_it(changes, least):
    model, rng = tiny(yield_information=False, **changes), np.random.default_rng(0)
    best, pipeline = optimal_cost(model), Pipeline(model, perfect_yield(model))
    fit = fit_values(pipeline, opt(model, periods=20_000), rng)
    assert least * best < relaxation_bound(pipeline, fit, rng, paths=6, periods=768) <= best
    poor = fit._replace(value=0.3 * fit.value, order=0.8 * fit.order)
    assert relaxation_bound(pipeline, poor, rng, paths=4, periods=256) <= best


@slow
def test_three_stages_get_a_fitted_policy_and_a_statistical_bound():
    model = RandomYieldContinuous(**INSTANCES["three-stage"])
    solution = solve(model, paths=6, periods=40_000)
    assert (solution.bound_kind, solution.confidence) == ("statistical", 0.99)
    assert solution.value_interval[1] < solution.upper < 0.97 * solution.value
    assert solution.upper < solution.details["proven_bound"] <= -steady_order_bound(model)
    policy = pickle.loads(pickle.dumps(solution.agent.policy))
    earned = Estimate.of(simulate(model, policy, envs=1024, seed=7))
    assert earned.mean == pytest.approx(solution.value, abs=2 * earned.error)
    extremes = np.outer([-1, 1], np.eye(7)[0]) * model.stock_limit
    assert policy.act(extremes, np.empty((2, 0))).tolist() == [model.order_limit, 0]


@slow
def test_on_hard_the_policy_is_optimal_and_no_linear_rule_is_near_even_with_more_room():
    model = RandomYieldContinuous(**INSTANCES["hard"])
    solution = solve(model, paths=0)
    assert solution.bound_kind == "proven" and solution.upper == solution.details["proven_bound"]
    stored = next(row for row in list_instances("RandomYieldContinuous-v0") if row["instance"] == "hard")
    best = optimal_cost(model, stocks=801, orders=57)
    assert -stored["upper"] <= best and -solution.value == pytest.approx(best, rel=0.006)

    def cost(model, policy):
        return -simulate(model, policy, envs=2048, seed=3).mean()

    limits = {"max_order": 3 * model.order_limit, "inventory_limit": 3 * model.stock_limit}
    roomy = RandomYieldContinuous(**INSTANCES["hard"], **limits)
    rules = [mult(roomy), *(opt(roomy, inflation=each) for each in (None, 0.5, 0.65, 0.8, 0.95))]
    assert min(cost(roomy, rule) for rule in rules) > 1.03 * cost(model, solution.agent.policy)


@pytest.mark.parametrize(
    ("instance", "width"),
    [
        ("default", 0.003),
        ("no-information", 0.01),
        ("fixed-cost", 0.02),
        ("three-stage", 0.08),
        ("hard", 0.015),
    ],
)
def test_the_stored_brackets_are_narrow(instance, width):
    row = next(row for row in list_instances("RandomYieldContinuous-v0") if row["instance"] == instance)
    assert 0 < 1 - row["upper"] / row["value"] < width


@pytest.mark.parametrize("paths", [1, -2, 2.5])
def test_a_bad_number_of_paths_is_named(paths):
    with pytest.raises(ParameterError, match="paths"):
        solve(tiny(), paths=paths)
