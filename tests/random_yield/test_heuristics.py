from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.random_yield.inflation import two_term_inflation
from inv_envs.errors import ParameterError
from inv_envs.models.random_yield.tracking import RandomYieldTracking


def cost(model, policy):
    return -simulate(model, policy, envs=1024, steps=300, warmup=100, seed=7).mean()


def test_mult_orders_the_inflated_shortfall():
    model = RandomYieldTracking(lead_time=2, yield_rate=[0.5, 0.8], demand=stats.poisson(2))
    agent = make_agent("mult", model, track=True)
    assert agent.threshold == stats.poisson(6).ppf(0.95) == 10
    # The expected position is 1 + 5 * 0.8 + 5 * 0.4 = 7.
    observation = np.array([[1.0, 5, 5, 1, 0], [10, 0, 0, 0, 0], [-50, 0, 0, 0, 0]])
    assert agent.policy.act(observation, np.empty((3, 0))).tolist() == [[8, 1], [0, 0], [20, 1]]


def test_half_units_round_up_however_the_position_adds_up():
    model = RandomYieldTracking(lead_time=2, yield_rate=[1, 0.8], tracking="always", max_order=50)
    rule = make_agent("mult", model).policy
    stock, young, old = np.indices((20, 20, 20)).reshape(3, -1) - [[20], [0], [0]]
    orders = rule.act(np.column_stack([stock, young, old]).astype(float), np.empty((stock.size, 0)))
    quarters = 5 * (rule.threshold - stock - old) - 4 * young
    assert (orders == np.clip((quarters + 2) // 4, 0, 50)).all()


def test_a_tuned_threshold_is_a_whole_number():
    assert repr(make_agent("opt", RandomYieldTracking()).threshold) == "15"


@pytest.mark.parametrize("yield_model", ["all-or-nothing", "binomial"])
@pytest.mark.parametrize("tracking", ["never", "always"])
def test_no_other_threshold_beats_that_of_opt(tracking, yield_model):
    model = RandomYieldTracking(tracking=tracking, yield_model=yield_model, yield_rate=0.85)
    rule = make_agent("opt", model).policy
    others = [cost(model, replace(rule, threshold=rule.threshold + move)) for move in (-2, -1, 1, 2)]
    assert cost(model, rule) < 1.003 * min(others)


def test_each_heuristic_improves_on_the_last():
    model = RandomYieldTracking()
    costs = [cost(model, make_agent(name, model).policy) for name in ("mult", "opt", "dynamic-threshold")]
    assert costs[0] > 1.01 * costs[1] > 1.02 * costs[2] > 9.089


def test_the_two_term_inflation_of_a_uniform_yield():
    # E[Y; Y >= y] = (1 - y^2) / 2, so the second term is 1 / sqrt(1 - critical ratio).
    rates = (np.arange(10_000) + 0.5) / 10_000
    assert two_term_inflation(rates, np.full(10_000, 1e-4), 0.96) == pytest.approx((2 + 5) / 2, rel=1e-3)
    assert two_term_inflation(np.array([0.8]), np.ones(1), 0.96) == pytest.approx(1.25)


@pytest.mark.parametrize("fixed_order_cost", [2, 10, 50])
def test_mcr_mult_is_near_optimal_under_perfect_yield(fixed_order_cost):
    model = RandomYieldTracking(
        lead_time=1,
        yield_rate=1,
        tracking="never",
        demand=stats.poisson(5),
        max_order=40,
        fixed_order_cost=fixed_order_cost,
    )
    assert cost(model, make_agent("mcr-mult", model).policy) < -1.03 * solve(model).value


@pytest.mark.parametrize("tuned", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("yield_rate", [0.9, pytest.param(0.99, marks=pytest.mark.slow)])
def test_heuristics_work_at_lead_time_30(yield_rate, tuned):
    model = RandomYieldTracking(lead_time=30, yield_rate=yield_rate, fixed_order_cost=7)
    *names, random = list_agents(model)
    assert names == ["tuned-inflation", "mcr-mult", "dynamic-threshold", "opt", "mult"]

    def short_cost(name, **options):
        return -simulate(model, make_agent(name, model, **options).policy, envs=64, steps=200).mean()

    tried = names[:1] if tuned else names[1:]
    assert max(short_cost(name, periods=10_000) for name in tried) < short_cost(random)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inflation": 0.5}, "inflation must be a finite number of at least 1"),
        ({"periods": 0}, "periods must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"track": "yes"}, "track must be True, False or None"),
        ({"track": True}, "needs tracking='dynamic'"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ParameterError, match=message):
        make_agent("opt", RandomYieldTracking(tracking="never"), **options)


@pytest.mark.parametrize(
    ("parameters", "names"),
    [
        ({}, "optimal tuned-inflation dynamic-threshold opt mult adp random"),
        (
            {"tracking": "never", "fixed_order_cost": 1},
            "optimal tuned-inflation opt mult mcr-mult adp random",
        ),
        (
            {"lead_time": 6, "fixed_order_cost": 10},
            "tuned-inflation mcr-mult dynamic-threshold opt mult adp random",
        ),
    ],
)
def test_the_agents_that_fit(parameters, names):
    assert list_agents(RandomYieldTracking(**parameters)) == names.split()
