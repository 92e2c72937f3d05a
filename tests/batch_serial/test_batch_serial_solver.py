from itertools import product

import numpy as np
import pytest

from inv_envs.agents import make_agent, solve
from inv_envs.agents.batch_serial.decomposition import policy_cost
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.inputs.distribution import Distribution
from inv_envs.models.batch_serial.model import BatchSerial, BatchSerialMarkov
from tests.batch_serial.brute_force import solve_env, solve_paper

SLOW = pytest.mark.slow


def finite(batches, leads, **changes):
    demand = [[0.6, 0.4], [0.1, 0.3, 0.6], [0.3, 0.7], [0.8, 0.2], [0.2, 0.8], [0.5, 0.5]]
    costs = {"echelon_holding_costs": [0.7, 0.2, 0.4][: len(batches)], "backorder_cost": 6}
    return BatchSerial(batch_sizes=batches, lead_times=leads, **{"demand": demand} | costs | changes)


def markov(batches, leads, **changes):
    chain = {"demand": [[0.9, 0.1], [0.3, 0.7]], "transition_matrix": [[0.8, 0.2], [0.4, 0.6]]}
    costs = {"echelon_holding_costs": [0.7, 0.2, 0.4][: len(batches)], "backorder_cost": 6}
    return BatchSerialMarkov(batch_sizes=batches, lead_times=leads, **chain | costs | changes)


def assert_matches_brute_force(model, discount=None):
    solution, joint = solve(model, discount), solve_env(model, discount)
    assert -solution.value == pytest.approx(joint.cost, abs=1e-7)
    assert solution.lower - 1e-7 <= -joint.cost <= solution.upper + 1e-7
    assert solution.upper - solution.lower < 1e-8
    # Every action in every state that any policy reaches.
    regret = family_of(model).regret(find_answer(family_of(model), discount))
    states = np.repeat(joint.states, len(joint.actions), axis=0).astype(float)
    lost, _ = regret(states, np.tile(joint.actions, (len(joint.states), 1)))
    expected = joint.action_costs - joint.action_costs.min(axis=1, keepdims=True)
    np.testing.assert_allclose(lost, expected.ravel(), atol=1e-6)
    bounds = np.array([(variable.low, variable.high) for variable in model.dynamics.observed])
    assert (joint.states >= bounds[:, 0]).all() and (joint.states <= bounds[:, 1]).all()


SYSTEMS = [
    ([3], [2]),
    ([2, 4], [0, 0]),
    ([1, 3], [1, 1]),
    ([2, 2], [2, 0]),
    ([1, 2, 4], [0, 0, 0]),
    pytest.param([2, 2, 4], [1, 0, 1], marks=SLOW),
]


@pytest.mark.parametrize("build", [finite, markov])
@pytest.mark.parametrize(
    ("batches", "leads"),
    [*SYSTEMS, ([2, 2, 4], [0, 1, 0]), pytest.param([2, 2, 4], [1, 1, 1], marks=SLOW)],
    ids=str,
)
def test_optimum_and_action_values_equal_brute_force_over_the_env(build, batches, leads):
    assert_matches_brute_force(build(batches, leads))


@pytest.mark.parametrize("build", [finite, markov])
@pytest.mark.parametrize(
    ("batches", "leads"), [*SYSTEMS, pytest.param([2, 2, 4], [0, 1, 0], marks=SLOW)], ids=str
)
def test_limits_of_the_env_cost_nothing_against_the_papers_free_orders(build, batches, leads):
    model = build(batches, leads)
    assert -solve(model).value == pytest.approx(solve_paper(model, slack=1).cost, abs=1e-7)


@pytest.mark.parametrize("build", [finite, markov])
def test_discounted_optimum_equals_brute_force(build):
    assert_matches_brute_force(build([2, 4], [1, 1]), discount=0.9)


@pytest.mark.parametrize(
    "chain",
    [
        {"demand": [[0.5, 0, 0.5], [0.2, 0, 0.8]]},
        {"demand": [[1.0], [0, 0, 1.0]], "transition_matrix": [[0, 1], [1, 0]]},
        {"demand": [[0, 1.0], [0.5, 0, 0.5]], "transition_matrix": [[0, 1], [1, 0]]},
        {"demand": [[1.0], [0.2, 0.8]], "transition_matrix": [[0.95, 0.05], [0.5, 0.5]]},
    ],
)
@pytest.mark.parametrize("discount", [None, 0.9])
def test_periodic_chains_and_unreachable_remainders(chain, discount):
    assert_matches_brute_force(markov([2, 4], [1, 0], **chain), discount)


@pytest.mark.parametrize("seed", range(6))
def test_random_systems_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    first = int(rng.integers(1, 4))
    changes = {
        "demand": rng.dirichlet(np.ones(3), 2 if seed % 2 else 6),
        "echelon_holding_costs": rng.uniform(0.05, 3, 2),
        "backorder_cost": rng.uniform(0.2, 8),
    }
    build = markov if seed % 2 else finite
    assert_matches_brute_force(build([first, first * int(rng.integers(1, 3))], rng.permutation(2), **changes))


def test_actions_reach_the_optimal_order_on_random_systems():
    rng = np.random.default_rng(0)
    for trial in range(60):
        stages, states = rng.integers(1, 6, 2)
        shared = {
            "batch_sizes": np.cumprod(rng.integers(1, 4, stages)),
            "lead_times": rng.integers(0, 4, stages),
            "echelon_holding_costs": 10 ** rng.uniform(-3, 1, stages),
            "backorder_cost": 10 ** rng.uniform(-1, 3),
            "demand": [rng.dirichlet(np.full(rng.integers(2, 15), 0.3)) for _ in range(states)],
        }
        if trial % 2:
            model = BatchSerialMarkov(**shared, transition_matrix=rng.dirichlet(np.ones(states), states))
        else:
            model = BatchSerial(**shared, periods=25)
        points, batches = solve(model, cache=False).agent.reorder_points, np.array(model.batch_sizes)
        assert ((points >= -batches) | (np.isneginf(points) & (not model.markov))).all()
        assert (points + batches <= model.ceilings).all()
        assert (points < 1 - 2 * batches + model.max_batches * batches).all()


def test_one_stage_with_steady_demand_has_the_textbook_cost():
    # The position is uniform on R + 1, ..., R + Q, so the best R takes the Q cheapest positions.
    demand, batch = Distribution.poisson(4), 7
    model = BatchSerialMarkov(batch_sizes=batch, lead_times=2, demand=demand, transition_matrix=[[1]])
    total = demand.total_over(3)
    left = np.arange(60)[:, None] - np.arange(total.largest + 1)
    costs = np.maximum(0.5 * left, -9 * left) @ total.pmf
    solution = solve(model)
    assert -solution.value == pytest.approx(np.sort(costs)[:batch].mean())
    assert solution.agent.reorder_points.item() == np.argsort(costs)[:batch].min() - 1


@pytest.mark.parametrize("model", [BatchSerial(), BatchSerialMarkov()], ids=["finite", "markov"])
def test_simulation_agrees_with_the_exact_cost_of_each_agent(model):
    optimum = solve(model).value
    for name in ("optimal", "base-stock", "stationary"):
        agent = make_agent(name, model)
        exact = -policy_cost(model, agent.reorder_points)
        estimate = Estimate.of(simulate(model, agent.policy, envs=256 if model.markov else 4096, steps=600))
        assert abs(estimate.mean - exact) < 2 * estimate.error
        assert exact == pytest.approx(optimum) if name == "optimal" else exact < optimum


def test_simulation_agrees_with_solve_on_thirty_stages():
    model = BatchSerialMarkov(batch_sizes=[2] * 15 + [6] * 15, echelon_holding_costs=0.05)
    solution = solve(model)
    estimate = Estimate.of(simulate(model, solution.agent.policy, envs=64, warmup=400))
    assert abs(estimate.mean - solution.value) < 2 * estimate.error < 0.05 * -solution.value


def test_stationary_value_is_the_discounted_policys_average_over_all_time():
    model = BatchSerialMarkov()
    solution = solve(model, 0.8)
    estimate = Estimate.of(simulate(model, solution.agent.policy, steps=600))
    assert abs(estimate.mean - 0.2 * solution.stationary_value) < 2 * estimate.error
    assert 0.2 * solution.stationary_value < solve(model).value


def test_each_rule_is_optimal_where_what_it_ignores_is_absent():
    steady = BatchSerialMarkov(demand=[0.2, 0.3, 0.5], transition_matrix=[[1]])
    for name, model in (("stationary", steady), ("base-stock", BatchSerial(batch_sizes=[1, 1, 1]))):
        np.testing.assert_array_equal(
            make_agent(name, model).reorder_points, solve(model).agent.reorder_points
        )


def test_base_stock_rounds_to_the_nearest_batch():
    model = BatchSerialMarkov(batch_sizes=5, lead_times=0)
    level = solve(model.replace(batch_sizes=1)).agent.reorder_points[2, 0] + 1
    states = np.array([[2, level - lacking] for lacking in (2, 3, 7, 8)])
    orders = model.orders(states, make_agent("base-stock", model).policy.act(states, None))
    assert orders.ravel().tolist() == [0, 1, 1, 2]


def test_a_discount_under_which_the_top_up_would_bind_is_refused():
    with pytest.raises(ParameterError, match=r"discount 0\.1 is too low"):
        solve(BatchSerialMarkov(), 0.1)


def test_a_huge_system_is_refused_at_once():
    with pytest.raises(TooLargeError, match="larger units"):
        solve(BatchSerial(demand=Distribution.poisson(20_000), periods=60))


def test_a_huge_backorder_cost_hides_no_saving():
    """One stage that orders single units at once is a newsvendor in every period."""
    demand = [0.5, 0.5 - 1e-11, 1e-11]  # The second unit saves 10 and costs 1, so it is held.
    given = {"batch_sizes": 1, "lead_times": 0, "echelon_holding_costs": 1, "backorder_cost": 1e12}
    lasting = BatchSerialMarkov(demand=[demand], transition_matrix=[[1]], **given)
    for model, cost in (BatchSerial(demand=demand, periods=4, **given), 6), (lasting, 1.5):
        solution = solve(model)
        assert solution.exact and solution.value == pytest.approx(-cost)


def test_the_default_chain_is_solved_with_a_huge_backorder_cost():
    usual, huge = (solve(BatchSerialMarkov(backorder_cost=cost)) for cost in (1e9, 1e12))
    assert huge.exact and huge.upper - huge.lower < 1e-6 and 1.2 * usual.value < huge.value < usual.value


@pytest.mark.parametrize("huge", [1e12, 1e15])
@pytest.mark.parametrize("kind", [BatchSerial, BatchSerialMarkov])
def test_the_bounds_hold_with_a_huge_holding_cost_that_is_never_paid(kind, huge):
    usual, solution = (solve(kind(echelon_holding_costs=[cost, 0.5, 0.5])) for cost in (1e9, huge))
    assert solution.lower <= usual.lower <= usual.upper <= solution.upper and usual.exact
    assert not solution.exact or solution.value == pytest.approx(usual.value, rel=1e-3)


@pytest.mark.parametrize("build", [finite, markov])
def test_the_tuned_rounding_is_the_best_of_all_shifts(build):
    model = build([3, 6], 0)
    rounded, tuned = (make_agent(name, model).reorder_points for name in ("base-stock", "tuned-base-stock"))
    shifted = (np.maximum(rounded + shifts, [-3, -6]) for shifts in product(range(-2, 4), range(-2, 5)))
    least = min(policy_cost(model, np.where(np.isinf(rounded), rounded, points)) for points in shifted)
    assert (
        -solve(model).value - 1e-9 <= policy_cost(model, tuned) <= least + 1e-9 < policy_cost(model, rounded)
    )
