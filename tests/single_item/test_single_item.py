import itertools

import gymnasium as gym
import numpy as np
import pytest

import inv_envs
from inv_envs.agents import make_agent, solve, tune_rule
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.single_item.heuristics import plain_optimum
from inv_envs.agents.single_item.zheng_federgruen import CycleCost, best_policy
from inv_envs.errors import ParameterError
from inv_envs.inputs.distribution import Distribution
from inv_envs.models.lost_sales import LostSales
from inv_envs.models.single_item import SingleItem
from tests.single_item.brute_force import optimal_value


def seeds(quick, slow):
    marked = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))
    return pytest.mark.parametrize("seed", [*range(quick), *marked])


def random_model(seed, **changes):
    rng = np.random.default_rng(seed)
    demands = [0.9 * rng.dirichlet(np.ones(size)) + 0.1 / size for size in (3, 2)]
    parameters = {
        "lead_time": [0, [0.3, 0.2, 0.5], 2, [0, 0.6, 0.4], 1][seed % 5],
        "unmet_demand": ["backorder", "lost"][seed % 2],
        "holding_cost": rng.uniform(0.5, 2),
        "shortage_cost": 10 ** rng.uniform(0, 1.5),
        "fixed_order_cost": rng.choice([0, 2, 8]),
        "purchase_cost": rng.uniform(0, 1),
        "pack_size": rng.choice([1, 1, 2]),
        "min_order": rng.choice([1, 1, 3]),
    }
    demand = {"demand_cycle": demands} if seed % 3 == 1 else {"demand": demands[0]}
    return SingleItem(**parameters | demand | changes)


def exact_value(model, agent):
    return family_of(model)._value(agent.policy, None, Resources())


@seeds(6, 40)
def test_the_optimum_is_that_of_brute_force(seed):
    model = random_model(seed, inventory_limit=6, max_order=5, backlog_limit=None if seed % 2 else 3)
    for discount in (None, 0.8):
        assert solve(model, discount).value == pytest.approx(optimal_value(model, discount), rel=1e-6)


@seeds(6, 90)
def test_twice_the_default_limits_change_nothing(seed):
    model = random_model(seed, **({"max_order": 4} if seed % 4 == 3 else {}))
    doubled = {name: 2 * limit for name, limit in model.default_limits(0.9).items() if not model.is_set(name)}
    narrow, wide = (find_answer(family_of(each)).value for each in (model, model.replace(**doubled)))
    assert narrow == pytest.approx(wide, rel=1e-6)


def test_poisson_21_has_the_known_optimum_and_solve_prints_it():
    model = SingleItem(demand="poisson(21)")
    solution, agent = solve(model), make_agent("s-S", model)
    assert round(solution.value, 3) == -50.406 == -round(plain_optimum(model).cost, 3)
    assert (agent.reorder_point, agent.level) == (15, 65)
    assert solution.details["(s, S)"] == {"s": 15, "S": 65} and "s 15, S 65" in str(solution)


@seeds(5, 40)
def test_the_search_finds_the_best_of_all_pairs_and_the_optimum_of_the_general_solver(seed):
    rng = np.random.default_rng(seed)
    demand, lead_time = Distribution.of(rng.dirichlet(np.full(6, 0.7))), seed % 3
    costs = {
        "holding_cost": 1,
        "shortage_cost": 10 ** rng.uniform(-0.5, 1.5),
        "fixed_order_cost": 5 * (seed % 4),
    }
    cost = CycleCost(demand, lead_time, *costs.values())
    best = best_policy(cost)
    assert best.cost == pytest.approx(min(cost(*pair) for pair in itertools.combinations(range(-20, 30), 2)))
    model = SingleItem(demand=demand, lead_time=lead_time, purchase_cost=0.5, **costs)
    assert solve(model).value == pytest.approx(family_of(model).bound(), rel=1e-6)
    assert cost(*solve(model).details["(s, S)"].values()) == pytest.approx(best.cost, rel=1e-5)


def test_s_and_capital_s_are_printed_by_day_and_only_where_they_are_optimal():
    cyclic = SingleItem(demand_cycle=["poisson(1)", "poisson(4)"], fixed_order_cost=8)
    form = solve(cyclic).details["(s, S)"]
    rule = make_agent("s-S", cyclic, reorder_point=form["s"], level=form["S"])
    assert exact_value(cyclic, rule) == pytest.approx(solve(cyclic).value)
    small = SingleItem(demand="poisson(2)", fixed_order_cost=8)
    for changes in ({"lead_time": [0.5, 0, 0.5], "unmet_demand": "lost"}, {"pack_size": 4}, {"max_order": 3}):
        assert "(s, S)" not in solve(small.replace(**changes), check_limits=False).details


def test_without_a_fixed_cost_it_is_the_lost_sales_env():
    ours = SingleItem(
        demand="poisson(5)", lead_time=2, unmet_demand="lost", shortage_cost=4, fixed_order_cost=0
    )
    assert solve(ours, check_limits=False).value == pytest.approx(
        solve(LostSales(lead_time=2)).value, rel=1e-6
    )


def test_the_states_are_counted_and_a_long_lead_time_is_refused_with_its_exact_bound():
    model = SingleItem(demand="poisson(1)", fixed_order_cost=2, lead_time=3, unmet_demand="lost")
    assert model.state_count() == find_answer(family_of(model)).details["states"]
    with pytest.raises(inv_envs.TooLargeError, match="s-S"):
        solve(long := SingleItem(lead_time=8))
    found = Estimate.of(simulate(long, make_agent("s-S", long).policy, steps=400))
    assert abs(found.mean - family_of(long).bound()) < 2 * found.error < 0.5


def test_a_period_in_figures():
    costs = {"holding_cost": 2, "shortage_cost": 7, "fixed_order_cost": 10, "purchase_cost": 1}
    env = gym.make(
        "SingleItem-v0", demand={3: 1}, lead_time=2, pack_size=4, min_order=5, normalize=False, **costs
    )
    env.reset(seed=0, options={"state": [4, 0]})
    assert env.unwrapped.action_masks()[:3].tolist() == [True, False, True]
    steps = [env.step(packs) for packs in (1, 0, 0)]  # One pack is raised to the minimum of two.
    assert [step[0].tolist() for step in steps] == [[1, 8], [6, 0], [3, 0]]
    assert [step[1] for step in steps] == [-(10 + 8 + 2), -14, -6]
    assert [step[4]["sales"] for step in steps] == [3, 1, 3]


def test_each_order_draws_its_own_lead_time_so_that_orders_cross():
    lead_time, envs = np.array([0.2, 0.3, 0, 0.5]), 8000
    vector = gym.make_vec("SingleItem-v0", envs, demand={1: 1}, lead_time=lead_time, normalize=False)
    vector.reset(seed=0, options={"state": [6, 0, 0]})
    received = [vector.step(np.full(envs, packs))[4]["holding_cost"] for packs in (1, 2, 0, 0, 0)]
    received = np.array(received).astype(int) - np.arange(5, 0, -1)[:, None]  # Its bits are the two orders.
    first, second = (received & 1).argmax(axis=0), (received & 2).argmax(axis=0) - 1
    joint = np.bincount(4 * first + second, minlength=16).reshape(4, 4) / envs
    np.testing.assert_allclose(joint, np.outer(lead_time, lead_time), atol=0.02)


def test_the_rules_order_legal_packs():
    model, positions = SingleItem(pack_size=4, min_order=5), np.array([[11.0], [10], [3], [-9]])
    rules = {
        "s-S": ({"reorder_point": 10, "level": 13}, [0, 2, 3, 6]),
        "s-nQ": ({"reorder_point": 10, "packs": 3}, [0, 3, 3, 6]),
        "base-stock": ({"level": 11}, [0, 2, 2, 5]),
    }
    for name, (options, packs) in rules.items():
        assert make_agent(name, model, **options).policy.act(positions, None).tolist() == packs


@pytest.mark.parametrize(
    "changes",
    [{"demand": "poisson(3)", "unmet_demand": "lost"}, {"demand_cycle": ["poisson(1)", "poisson(5)"]}],
)
def test_where_the_search_does_not_apply_tuning_comes_close_to_an_optimal_s_s(changes):
    model = SingleItem(fixed_order_cost=10, **changes)
    assert "(s, S)" in solve(model).details
    assert exact_value(model, make_agent("s-S", model)) == pytest.approx(solve(model).value, rel=0.003)


def test_tune_rule_leaves_the_local_optimum_of_ordering_every_second_period():
    def rule(observation, low, high):
        return np.where(observation[:, 0] <= low, high - observation[:, 0], 0)

    model = SingleItem(demand="poisson(21)")
    agent = tune_rule(model, rule, {"low": 10, "high": 45}, envs=128, steps=120, warmup=12)
    cost = CycleCost(model.demand, 0, 1, 9, 64)
    assert cost(agent.low, agent.high) < 1.002 * 50.406 < 1.01 * 50.406 < cost(15, 48)


@pytest.mark.slow
@seeds(6, 6)
def test_every_variant_keeps_the_promises_of_an_env(seed):
    inv_envs.check_model(random_model(seed))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"lead_time": -1}, "lead_time should be a whole number from 0"),
        ({"lead_time": 1.5}, "lead_time should be a whole number from 0"),
        ({"lead_time": [0.5, 0.2]}, "lead_time has probabilities that sum to 0.7"),
        ({"unmet_demand": "lose"}, "unmet_demand should be 'backorder' or 'lost'"),
        ({"demand": [1]}, "always 0"),
        ({"demand": "poisson(2)", "demand_cycle": [[0, 1]]}, "takes the place of demand"),
        ({"max_order": 11, "pack_size": 5}, "backorders would grow without end"),
        ({"max_order": 20, "min_order": 19, "pack_size": 6}, "allow no order below 24"),
        ({"unmet_demand": "lost", "backlog_limit": 3}, "no meaning"),
        ({"fixed_order_cost": 1e15}, "count in larger units"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ParameterError, match=message):
        SingleItem(**parameters)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"reorder_point": 5, "level": 5}, "must be below level"), ({"level": [5, 6]}, "has no demand_cycle")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ParameterError, match=message):
        make_agent("s-S", SingleItem(), **options)
