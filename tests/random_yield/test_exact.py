import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.policy import Rule
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.random_yield.exact import solver as exact
from inv_envs.agents.random_yield.exact import table
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from tests.published import assert_reproduces, read_table
from tests.random_yield.tracking_brute_force import BruteForce, tiny


@pytest.mark.parametrize("yield_model", ["all-or-nothing", "binomial"])
@pytest.mark.parametrize(
    ("lead_time", "tracking"), [*itertools.product([1, 2, 3], ["never", "always", "dynamic"]), (4, "always")]
)
def test_values_and_regrets_match_brute_force_in_every_state(monkeypatch, lead_time, tracking, yield_model):
    monkeypatch.setattr(table, "SLICED_STATES", 0)
    model = tiny(lead_time, tracking, yield_model)
    brute, family = BruteForce(model), family_of(model)
    observation, (q, average) = brute.observations(), brute.action_values(1.0)
    answer = find_answer(family, cache=False)
    assert answer.lower - 1e-9 <= -average <= answer.upper + 1e-9
    assert answer.upper - answer.lower < 1e-6
    for column, action in enumerate(brute.actions):
        actions = np.tile(action[: len(model.dynamics.decisions)], (len(observation), 1))
        regret, _ = family.regret(answer)(observation, actions)
        assert regret == pytest.approx(q[:, column] - q.min(axis=1), abs=1e-5)

    q, _ = brute.action_values(0.9)
    solution = solve(model, 0.9, cache=False)
    start = np.flatnonzero((observation == model.start_observation).all(axis=1))[0]
    assert solution.lower - 1e-9 <= -q[start].min() <= solution.upper + 1e-9
    chain = brute.moves[np.arange(len(q)) * q.shape[1] + q.argmin(axis=1)].T
    weights = np.eye(1, len(q), start)[0]
    for _ in range(1000):
        weights = chain @ weights
    assert solution.stationary_value == pytest.approx(-weights @ q.min(axis=1), rel=1e-6)


@pytest.mark.parametrize("tracking", ["never", "always", "dynamic"])
def test_the_exact_value_of_a_policy(tracking):
    model = RandomYieldTracking(lead_time=2, max_order=8, tracking=tracking)
    solution, rule = solve(model), make_agent("mult", model).policy
    assert exact.average_value(model, solution.agent.policy) == pytest.approx(solution.value, rel=1e-6)
    paid = Estimate.of(simulate(model, rule, envs=2048, steps=200, warmup=50))
    assert exact.average_value(model, rule) == pytest.approx(paid.mean, abs=1.5 * paid.error)
    assert paid.mean + 1.5 * paid.error < solution.value


@pytest.mark.parametrize("tracking", ["always", "dynamic"])
def test_a_policy_that_tells_merged_states_apart_gets_no_exact_value(tracking):
    def by_stock_alone(observation):
        order = np.clip(9 - observation[:, 0], 0, 20)
        return order if tracking == "always" else np.column_stack([order, order > 0])

    with pytest.raises(ParameterError, match="does not count a tracked order_1 as stock"):
        exact.average_value(RandomYieldTracking(lead_time=1, tracking=tracking), Rule(by_stock_alone))


@pytest.mark.parametrize("action", [[21], [-1], [1.5], [1, 1]])
def test_a_policy_with_illegal_actions_gets_no_exact_value(action):
    policy = Rule(lambda observation: np.tile(action, (len(observation), 1)))
    with pytest.raises(ParameterError, match=r"whole numbers from 0 to \[20\]"):
        exact.average_value(RandomYieldTracking(lead_time=1, tracking="never"), policy)


def test_the_solution_says_when_orders_cannot_cover_demand():
    model = RandomYieldTracking(lead_time=1, yield_rate=0.5, max_order=3, inventory_limit=8)
    assert "only 1.5 units on average and mean demand is 1.99" in str(solve(model))
    assert "note" not in solve(model.replace(max_order=5)).details


def test_a_looser_tolerance_gives_wider_bounds_that_still_hold():
    model = RandomYieldTracking(lead_time=2, max_order=8)
    rough, fine = solve(model, tolerance=0.01), solve(model)
    assert rough.lower < fine.lower < fine.upper < rough.upper < rough.lower + 0.01 * abs(fine.value)
    with pytest.raises(ParameterError, match="tolerance must be a finite number"):
        solve(model, tolerance=-1)


@pytest.mark.parametrize(
    ("tracking", "cost"),
    [("dynamic", 9.089), ("always", 9.350), ("never", 9.532)],
)
def test_the_default_optima(tracking, cost):
    assert solve(RandomYieldTracking(tracking=tracking)).value == pytest.approx(-cost, abs=5e-4)


def table_ec1(lead_time, every=1):
    return [row for row in read_table("voelkel_table_ec1") if row["lead_time"] == str(lead_time)][::every]


def stationary_cost(row):
    ratio, tracking = float(row["critical_ratio"]), row["tracking"]
    model = RandomYieldTracking(
        lead_time=int(row["lead_time"]),
        yield_rate=float(row["yield_per_period"]),
        tracking_cost=float(row["tracking_cost"]) * (tracking == "always"),
        backorder_cost=ratio / (1 - ratio),
        tracking=tracking,
    )
    return -solve(model, 0.9).stationary_value


def cells_of(rows):
    case = "lead_time", "yield_per_period", "tracking_cost", "critical_ratio", "tracking"
    return {" ".join(map(row.get, case)): (float(row["optimal_cost"]), stationary_cost(row)) for row in rows}


@pytest.mark.parametrize(
    ("lead_time", "every"), [(2, 1), (3, 17), pytest.param(3, 1, marks=pytest.mark.slow)]
)
def test_matches_table_ec1(lead_time, every):
    assert_reproduces("voelkel-ec1", cells_of(table_ec1(lead_time, every)))


@pytest.mark.slow
def test_matches_table_ec1_at_lead_time_4():
    assert_reproduces("voelkel-ec1-simulated", cells_of(table_ec1(4, every=11)))


@pytest.mark.parametrize("yield_model", ["all-or-nothing", "binomial"])
@pytest.mark.parametrize("discount", [None, 0.9])
def test_the_env_pays_what_the_solver_says(yield_model, discount):
    model = RandomYieldTracking(
        lead_time=2,
        yield_rate=[0.8, 0.95],
        yield_model=yield_model,
        tracking_cost=0.3,
        fixed_order_cost=2,
        max_order=12,
    )
    solution = solve(model, discount)
    paid = Estimate.of(
        simulate(model, solution.agent.policy, envs=2048, steps=120, warmup=30, discount=discount)
    )
    assert paid.mean == pytest.approx(solution.value, abs=1.5 * paid.error)
    assert paid.error < 0.03 * abs(solution.value)


def test_the_optimal_agent_earns_the_optimum_through_gym_make():
    env = gym.make("RandomYieldTracking-v0", lead_time=2, max_episode_steps=10_000)
    solution, total = solve(env), 0.0
    observation, _ = env.reset(seed=0)
    for _ in range(10_000):
        observation, reward, *_ = env.step(solution.agent.predict(observation)[0])
        total += reward * env.unwrapped.reward_scale
    assert total / 10_000 == pytest.approx(solution.value, rel=0.05)


def test_the_regret_of_never_ordering_is_its_whole_gap():
    model = RandomYieldTracking(lead_time=2)
    family = family_of(model)
    answer = find_answer(family)
    regret, _ = family.regret(answer)(np.array([[-50.0, 0, 0, 0, 0]]), np.array([[0, 0]]))
    assert regret[0] == pytest.approx(19 * (50 + model.demand.mean) + answer.value, rel=1e-7)


def test_perfect_yield_gives_the_newsvendor_cost():
    model = RandomYieldTracking(lead_time=2, yield_rate=1, demand=stats.poisson(1.5), max_order=18)
    demand = np.arange(60)
    costs = [
        stats.poisson(4.5).pmf(demand) @ np.maximum(level - demand, 19 * (demand - level))
        for level in range(20)
    ]
    assert solve(model).value == pytest.approx(-min(costs), rel=1e-6)


def test_free_tracking_is_always_worth_taking():
    values = {
        tracking: solve(RandomYieldTracking(lead_time=2, tracking_cost=0, tracking=tracking))
        for tracking in ("never", "always", "dynamic")
    }
    assert values["always"].lower > values["never"].upper
    assert values["dynamic"].value == pytest.approx(values["always"].value, rel=1e-6)


@pytest.mark.parametrize("discount", [None, 0.999])
def test_a_periodic_system_gives_the_economic_order_quantity(discount):
    model = RandomYieldTracking(
        lead_time=1, yield_rate=1, demand=[0, 1], fixed_order_cost=8, tracking="never", inventory_limit=10
    )
    solution = solve(model, discount)
    average = solution.value if discount is None else solution.stationary_value * (1 - discount)
    assert average == pytest.approx(-(8 / 4 + 1.5), rel=1e-6)


@pytest.mark.parametrize(
    "parameters", [{"lead_time": 30}, {"lead_time": 1000}, {"lead_time": 1, "max_order": 100_000}]
)
def test_a_huge_instance_is_refused_with_the_agents_that_scale(parameters):
    model = RandomYieldTracking(**parameters)
    assert "optimal" not in list_agents(model)
    with pytest.raises(TooLargeError, match=r"states need about .* dynamic-threshold, opt, mult"):
        make_agent("optimal", model)
