import itertools

import gymnasium as gym
import numpy as np
import pytest

import inv_envs
from inv_envs.agents import make_agent, solve
from inv_envs.baselines import evaluate


def make(**parameters):
    return gym.make("LostSales-v0", **parameters)


def brute_force(model, discount):
    """Optimal values by dense value iteration, on transitions read off the env's own kernel."""
    limits = [model.position_limit] + [model.order_limit] * (model.lead_time - 1)
    every = itertools.product(*(range(limit + 1) for limit in limits))
    index = {state: i for i, state in enumerate(s for s in every if sum(s) <= model.position_limit)}
    chance = np.zeros((model.order_limit + 1, len(index), len(index)))
    reward, info = np.zeros(chance.shape[:2]), np.zeros((5, 1))
    for (state, i), order, demand in itertools.product(
        index.items(), range(len(chance)), range(model.demand.largest + 1)
    ):
        after = np.array([state], dtype=float)
        noise = np.array([[float(demand)]])
        model.dynamics.transition(after, np.array([[order]]), noise, info, *model.dynamics.constants)
        chance[order, i, index[tuple(after[0])]] += model.demand.pmf[demand]
        reward[order, i] -= model.demand.pmf[demand] * info[:2].sum()
    values = np.zeros(len(index))
    for _ in range(400):
        values = (reward + discount * chance @ values).max(axis=0)
    return values[index[tuple(model.start(None, 1)[0])]]


@pytest.mark.parametrize(("lead_time", "cost"), [(2, 4.3953), (3, 4.5987), (4, 4.7285)])
def test_the_optima_match_dynaplex(lead_time, cost):
    solution = solve(make(lead_time=lead_time))
    assert round(-solution.lower, 4) == round(-solution.upper, 4) == cost


@pytest.mark.parametrize("seed", range(12))
def test_random_instances_match_brute_force_and_the_whole_table(seed):
    rng = np.random.default_rng(seed)
    env = make(
        lead_time=seed % 4,
        lost_sale_cost=rng.uniform(0.2, 20),
        demand=rng.dirichlet(np.ones(4)),
        max_order=rng.integers(1, 5),
        inventory_limit=rng.integers(3, 13),
    )
    assert solve(env, 0.9).value == pytest.approx(brute_force(env.unwrapped.model, 0.9), rel=1e-6)
    assert solve(env).value == pytest.approx(solve(env, all_states=True).value, rel=1e-6)


def test_the_stationary_value_is_the_policys_average_over_one_less_the_discount():
    env = make(lead_time=2)
    solution = solve(env, 0.5)
    assert solution.stationary_value * 0.5 == pytest.approx(evaluate(solution.agent, env).value, rel=1e-3)


def test_without_a_lead_time_every_heuristic_is_the_newsvendor():
    env = make(lead_time=0)
    for name in ("base-stock", "capped-base-stock", "myopic"):
        assert evaluate(make_agent(name, env), env, steps=100).gap == pytest.approx(0, abs=1e-6)


def test_a_cap_improves_base_stock():
    env = make(lead_time=3)
    capped, plain = (evaluate(make_agent(name, env), env) for name in ("capped-base-stock", "base-stock"))
    assert 0 < capped.gap_interval[1] < plain.gap_interval[0]


def test_an_order_arrives_after_the_lead_time_and_is_cut_at_the_limit():
    env = make(lead_time=3, demand=[1.0], max_order=9, inventory_limit=10, normalize=False)
    env.reset(seed=0)
    steps = [env.step(order) for order in (7, 7, 0)]
    assert [step[0].tolist() for step in steps] == [[0, 0, 7], [0, 7, 3], [7, 3, 0]]
    assert [step[4]["clipped"] for step in steps] == [0, 4, 0]


def test_a_long_lead_time_is_refused_with_the_agents_that_scale():
    with pytest.raises(inv_envs.TooLargeError, match=r"lead_time=30.*GB.*capped-base-stock"):
        solve(make(lead_time=30))
