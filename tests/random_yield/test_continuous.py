"""RandomYieldContinuous against hand calculation, sampling, closed forms and the paper."""

import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.core.policy import Rule
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.random_yield.continuous import bound as bounds
from inv_envs.agents.random_yield.continuous.family import average_rewards
from inv_envs.agents.random_yield.continuous.heuristics import mcr_mult, mult, opt, opt_inflation
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.models.random_yield.continuous import RandomYieldContinuous
from tests.published import assert_reproduces

ENV = "RandomYieldContinuous-v0"
THREE_STAGE = RandomYieldContinuous.named_instances["three-stage"]
CERTAIN = {"lead_time": 3, "risk_periods": [1, 3], "yield_rate": [0.5, 0.8], "yield_cv": 0, "demand_cv": 0}
MIXED = {"risk_periods": [1, 2, 4], "yield_model": ["normal", "beta", "all-or-nothing"], "yield_rate": 0.8}


def cost(model, policy, envs=256, **options):
    return Estimate.of(-simulate(model, policy, envs=envs, **options))


def normal_newsvendor(sd, holding=1, backorder=9):
    return (holding + backorder) * sd * stats.norm.pdf(stats.norm.ppf(backorder / (holding + backorder)))


@pytest.mark.parametrize(
    ("informed", "orders", "received"), [(True, [50, 10, 16], 30), (False, [100, 10, 20], 12)]
)
def test_one_period_by_hand(informed, orders, received):
    env = gym.make(
        ENV, **CERTAIN, yield_information=informed, max_order=100, fixed_order_cost=7, normalize=False
    )
    env.reset(seed=0, options={"state": [-15, 10, 20, 30]})
    observation, reward, *_, info = env.step([1.0])
    assert observation == pytest.approx([received - 35, *orders])
    assert reward == pytest.approx(-9 * (35 - received) - 7)
    assert (info["received"], info["sales"]) == pytest.approx((received, max(received - 15, 0)))
    assert env.step([-1.0])[4]["fixed_order_cost"] == 0


@pytest.mark.parametrize(
    ("state", "charge"), [([-50, 0, 0, 0], 9 * 70 + 4 * 10 * 20), ([50, 0, 0, 40], 70 + 3 * 20)]
)
def test_clipped_units_are_counted_and_charged(state, charge):
    env = gym.make(ENV, **CERTAIN, inventory_limit=50, fixed_order_cost=7, normalize=False)
    env.reset(seed=0, options={"state": state})
    observation, reward, *_, info = env.step([-1.0])
    assert (observation[0], info["clipped"], reward) == pytest.approx((state[0], 20, -charge - 7))


def test_draws_follow_their_distributions():
    model = RandomYieldContinuous(**MIXED, yield_cv=0.3, demand_cv=0.8)
    noise = model.draw(np.random.default_rng(0), 200, 500).reshape(-1, 4)
    demand = stats.truncnorm(-1.25, np.inf, 20, 16)
    assert stats.kstest(noise[:, 0], demand.cdf).pvalue > 0.001
    assert (model.demand.mean, model.demand.sd) == pytest.approx((demand.mean(), demand.std()), rel=1e-4)
    assert (model.risks[1].atoms.mean, model.risks[1].atoms.sd) == pytest.approx((0.8, 0.24), rel=1e-4)
    assert (noise[:, 1] == 1).mean() == pytest.approx(stats.norm.sf(1, 0.8, 0.24), abs=0.005)
    whole, product = bounds.remaining_yields(model)[0], noise[:, 1:].prod(axis=1)
    assert (whole.mean, whole.sd) == pytest.approx((product.mean(), product.std()), rel=0.01)
    assert model.mean_yield == pytest.approx(whole.mean)


@pytest.mark.parametrize(
    ("parameters", "published"),
    [
        ({"lead_time": 10}, 25.0),
        ({"lead_time": 10, "risk_periods": 10}, 33.4),
        ({"lead_time": 10, "yield_information": False}, 34.6),
        ({**THREE_STAGE, "yield_information": False}, 96.5),
        (THREE_STAGE, 67.2),
    ],
)
def test_opt_costs_what_section_6_reports(parameters, published):
    model = RandomYieldContinuous(**parameters, max_order=1e4, inventory_limit=1e5)
    assert_reproduces("dettenbach-6", {"opt": (published, cost(model, opt(model), envs=2048).mean)})


def test_mult_and_the_bounds_are_the_newsvendors_under_perfect_yield():
    model = RandomYieldContinuous(lead_time=8, yield_cv=0)
    assert mult(model).threshold == pytest.approx(
        stats.norm.ppf(0.9, 180, 12), abs=0.06
    )  # Half a demand cell.
    assert mult(model).inflation == 2
    for bound in (bounds.perfect_yield_bound(model), bounds.steady_order_bound(model)):
        assert 0.998 < bound / normal_newsvendor(12) <= 1


@pytest.mark.parametrize(
    ("changes", "unseen"), [({}, 1), ({"risk_periods": 4}, 4), ({"yield_information": False}, 6)]
)
def test_the_steady_order_bound_adds_the_variance_of_each_unseen_yield(changes, unseen):
    expected = normal_newsvendor(math.sqrt(6 * 4**2 + unseen * (40 * 0.1) ** 2))
    assert 0.998 < bounds.steady_order_bound(RandomYieldContinuous(**changes)) / expected <= 1


@pytest.mark.parametrize("backorder", [0.001, 99, 10_000])
def test_the_bound_stays_tight_where_one_price_is_far_higher(backorder):
    model = RandomYieldContinuous(lead_time=30, yield_cv=0, demand_cv=0.1, backorder_cost=backorder)
    assert 0.994 < bounds.perfect_yield_bound(model) / normal_newsvendor(2 * math.sqrt(31), 1, backorder) <= 1


def test_the_fixed_cost_bound_is_the_best_cycle_under_known_demand():
    model = RandomYieldContinuous(demand_cv=0, fixed_order_cost=100)
    # A cycle of n periods holds 20 (n - 1), ..., 20, 0 units.
    best = min(100 / n + 10 * (n - 1) for n in range(1, 20))
    assert 0.995 < bounds.perfect_yield_bound(model) / best <= 1


def test_mcr_mult_all_but_meets_the_fixed_cost_bound_under_perfect_yield():
    model = RandomYieldContinuous(lead_time=1, yield_cv=0, fixed_order_cost=100)
    bound, simulated = bounds.perfect_yield_bound(model), cost(model, mcr_mult(model))
    assert bound - simulated.error < simulated.mean < 1.01 * bound


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]
)
def test_no_rule_beats_the_bounds_even_where_the_stock_is_clipped(seed):
    rng = np.random.default_rng(seed)
    model = RandomYieldContinuous(
        **MIXED,
        yield_cv=rng.uniform(0, 0.4),
        demand_cv=rng.uniform(0, 1),
        backorder_cost=rng.uniform(0.2, 20),
        yield_information=bool(seed % 2),
        fixed_order_cost=rng.choice([0, 500]),
        inventory_limit=rng.choice([0.01, 20, 500]),
    )
    bound = max(bounds.perfect_yield_bound(model), bounds.steady_order_bound(model))
    constants = [
        Rule(lambda observation, size=size: np.full(len(observation), size))
        for size in (0, model.typical_order)
    ]
    for rule in (mult(model), mcr_mult(model), *constants):
        assert cost(model, rule, envs=32).mean > bound
        assert cost(model, rule, envs=32, steps=100, discount=0.9).mean > bounds.discounted_bound(model, 0.9)


def test_the_inflation_of_opt_is_equation_15():
    yields = np.sort(np.clip(np.random.default_rng(0).normal(0.5, 0.15, 400_000), 0, 1))[::-1]
    one_period = 1 / yields[np.searchsorted(np.cumsum(yields), 0.9 * yields.sum())]
    assert opt_inflation(RandomYieldContinuous(yield_cv=0.3)) == pytest.approx(
        (2 + one_period) / 2, rel=0.005
    )
    assert opt_inflation(RandomYieldContinuous(**THREE_STAGE)) == pytest.approx(1 / (0.8 * 0.9 * 0.95))


def test_no_nearby_threshold_beats_that_of_opt():
    model = RandomYieldContinuous(yield_information=False)
    rule = opt(model)
    for move in (-2, 2):
        assert cost(model, replace(rule, threshold=rule.threshold + move)).mean > cost(model, rule).mean


def test_the_solution_is_a_best_known_policy_with_a_proven_bound():
    model = RandomYieldContinuous(lead_time=1, yield_cv=0.4, demand_cv=0.1, backorder_cost=99)
    solution = solve(model, periods=20_000)
    assert list_agents(model) == ["best-known", "tuned-inflation", "opt", "mult", "random"]
    assert not solution.exact and solution.lower == -math.inf and solution.bound_kind == "proven"
    assert solution.value_interval[0] < solution.value <= solution.upper < 0.99 * solution.value
    assert (solution.details["policy"], solution.agent.threshold) == ("table", solution.details["threshold"])
    assert cost(model, solution.agent.policy).mean < 0.97 * cost(model, opt(model, periods=20_000)).mean


@pytest.mark.parametrize(
    "changes",
    [pytest.param({"fixed_order_cost": 1e5, "yield_cv": 0}, marks=pytest.mark.slow), {"max_order": 41}],
    ids=["cycle", "backlog"],
)
def test_the_value_is_the_long_run_average_where_the_start_is_slow_to_fade(changes):
    model = RandomYieldContinuous(lead_time=2, **changes)
    solution = solve(model, periods=1000)
    earned = cost(model, solution.agent.policy, envs=64, steps=15_000, warmup=3000, seed=1)
    tolerance = earned.error + solution.details["simulation_error"] + 0.002 * earned.mean
    assert -solution.value == pytest.approx(earned.mean, abs=tolerance)


@pytest.mark.parametrize("changes", [{"fixed_order_cost": 1e9}, {"max_order": 40.01}], ids=str)
def test_a_memory_too_long_to_simulate_is_refused(changes):
    with pytest.raises(TooLargeError, match=next(iter(changes))):
        solve(RandomYieldContinuous(**changes))


def test_at_a_long_lead_time_the_value_is_sharp_enough_to_lie_off_the_bound():
    solution = solve(RandomYieldContinuous(lead_time=30), periods=20_000)
    # The stock varies with 31 demands and one order's yield, each with a standard deviation of about 4.
    assert 1 < -solution.value / normal_newsvendor(4 * math.sqrt(32)) < 1.004
    assert solution.details["simulation_error"] < 0.1 * (solution.upper - solution.value)


@pytest.mark.parametrize(
    "changes",
    [
        {"lead_time": 1},
        {"inventory_limit": 8},
        {"fixed_order_cost": 100},
        {**MIXED, "yield_information": False},
    ],
    ids=str,
)
def test_the_control_variate_keeps_the_mean(changes):
    model, options = RandomYieldContinuous(**changes), {"envs": 512, "steps": 500, "warmup": 50, "seed": 0}
    rule = mcr_mult(model)
    change = Estimate.of(average_rewards(model, rule, **options) - simulate(model, rule, **options))
    assert abs(change.mean) < 1.5 * change.error


def test_a_discounted_solution_earns_its_value():
    model = RandomYieldContinuous(lead_time=1, fixed_order_cost=50)
    solution = solve(model, discount=0.9, periods=20_000)
    earned = cost(model, solution.agent.policy, envs=4096, steps=150, discount=0.9, seed=1)
    assert -solution.value == pytest.approx(earned.mean, rel=0.01)
    assert -solution.stationary_value == pytest.approx(10 * cost(model, solution.agent.policy).mean, rel=0.01)
    assert "mcr-mult" in list_agents(model)


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ({"risk_periods": 6}, "risk_periods"),
        ({"risk_periods": [2, 1]}, "risk_periods"),
        ({"risk_periods": []}, "risk_periods"),
        ({"yield_rate": [0.5, 0.5]}, "yield_rate has 2 entries"),
        ({"yield_rate": 1e-5}, "yield_rate"),
        ({"yield_model": "gamma"}, "yield_model"),
        ({"yield_model": "beta", "yield_cv": 1}, "yield_cv"),
        ({"max_order": 39}, "max_order"),
        ({"lead_time": 10**9}, "lead_time"),
        ({"demand_mean": 0}, "demand_mean"),
    ],
)
def test_a_bad_parameter_is_named(parameters, name):
    with pytest.raises(ParameterError, match=name):
        gym.make(ENV, **parameters)


@pytest.mark.parametrize("options", [{"inflation": 0}, {"periods": 0}, {"seed": 0.5}], ids=str)
def test_a_bad_option_is_named(options):
    with pytest.raises(ParameterError, match=next(iter(options))):
        make_agent("opt", ENV, **options)
