"""Perishable-v0 with demand by the day of a cycle."""

import itertools

import numpy as np
import pytest

import inv_envs
from inv_envs.agents import make_agent, solve
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.multistart import costs_together
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.perishable.heuristics import _base_stock
from inv_envs.agents.tabular import TabularFamily
from inv_envs.errors import ParameterError
from inv_envs.models.perishable import Perishable
from tests.perishable.brute_force import optimal_value

WEEK = Perishable(shelf_life=2, demand_cycle=[f"poisson({mean})" for mean in (1, 1, 2, 2, 3, 6)] + [[1]])


def random_model(seed):
    """Its cycle has a day without FIFO customers."""
    rng = np.random.default_rng(seed)
    shelf_life, lead_time = [(2, 1), (2, 0), (1, 2), (1, 0), (3, 0)][seed % 5]
    return Perishable(
        shelf_life=shelf_life,
        lead_time=lead_time,
        demand_cycle=[rng.dirichlet(np.ones(size)) for size in rng.permutation([1, 2, 3])],
        lifo_demand=rng.dirichlet(np.ones(1 + seed % 2)),
        lost_sale_cost=10 ** rng.uniform(0.5, 1.5),
        waste_cost=rng.uniform(0, 10),
        holding_cost=rng.uniform(0, 1),
        purchase_cost=rng.uniform(0, 1.5),
    )


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 20))]
)
def test_the_optimum_is_that_of_brute_force_with_larger_orders(seed):
    model = random_model(seed)
    for discount in (None, 0.8):
        expected = optimal_value(model, discount, model.order_limit + 1)
        assert solve(model, discount).value == pytest.approx(expected, rel=1e-6)


def test_the_two_solvers_agree_on_values_and_regrets():
    model, rng = random_model(5), np.random.default_rng(0)
    staged, general = family_of(model), TabularFamily(model)
    ours, theirs = (find_answer(each, 0.9) for each in (staged, general))
    assert (ours.value, ours.stationary_value) == pytest.approx((theirs.value, theirs.stationary_value))
    states = rng.integers(0, [2, model.order_limit + 1, 3], (100, 3)).astype(float)
    orders = rng.integers(model.order_limit + 1, size=(100, 1))
    ours, theirs = (each.regret(find_answer(each))(states, orders)[0] for each in (staged, general))
    known = np.isfinite(theirs)
    assert known.sum() > 50 and ours.max() > 1
    np.testing.assert_allclose(ours[known], theirs[known], atol=1e-5)


def test_equal_days_give_the_optimum_without_a_cycle():
    cyclic = Perishable(shelf_life=2, demand_cycle=["poisson(4)"] * 3)
    assert solve(cyclic).value == pytest.approx(solve(Perishable(shelf_life=2)).value)


def test_the_table_earns_its_value_in_the_env():
    found = Estimate.of(simulate(WEEK, solve(WEEK).agent.policy, steps=280, warmup=14))
    assert abs(found.mean - solve(WEEK).value) < 2 * found.error


def test_levels_by_day_are_applied_on_their_day():
    given = make_agent("base-stock", WEEK, level=[3, 4, 5, 6, 7, 8, 9])
    assert given.policy.act(np.array([[1.0, 1, 0], [1, 1, 5]]), None).tolist() == [1, 6]
    assert make_agent("bsp-low-ew", WEEK, level=9, low_level=2, breakpoint=[4] * 7).level == (9,) * 7


def test_tuning_by_day_finds_the_best_levels_of_a_full_grid():
    model = Perishable(shelf_life=2, demand_cycle=["poisson(1)", "poisson(2)", "poisson(6)"])
    grid = np.array([*itertools.product(range(2, 14), repeat=3)])
    tuned = [make_agent(name, model).policy for name in ("base-stock", "bsp-low-ew")]
    rules = _base_stock(model, grid.repeat(16, axis=0))
    best = grid[costs_together(model, rules, len(grid), 16, 9, np.random.default_rng(1), 90).argmin()]
    ours, better, exhaustive = (
        simulate(model, each, steps=300).mean() for each in (*tuned, _base_stock(model, best))
    )
    assert solve(model).value > better > ours >= 1.005 * exhaustive


def test_a_model_without_a_cycle_has_the_parameters_of_release_0_1():
    assert "demand_cycle" not in Perishable().parameters()
    assert Perishable(**WEEK.parameters()) == WEEK


@pytest.mark.slow
def test_it_keeps_the_promises_of_every_env():
    inv_envs.check_model(WEEK)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: WEEK.replace(demand="poisson(2)"), "takes the place of demand"),
        (lambda: Perishable(demand_cycle="poisson(2)"), "demand_cycle should be a list"),
        (lambda: Perishable(demand_cycle=[[1], [0.5]]), r"demand_cycle\[1\] has probabilities"),
        (lambda: Perishable(demand_cycle=[]), "demand_cycle is"),
        (lambda: Perishable(demand_cycle=[[1], [1]]), "always 0"),
        (lambda: make_agent("base-stock", WEEK, level=[1, 2]), "2 entries, but the demand has a cycle of 7"),
        (lambda: make_agent("base-stock", WEEK, level=-1), "level should be greater than or equal to 0"),
        (lambda: make_agent("base-stock", Perishable(), level=[1, 2]), "has no demand_cycle"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ParameterError, match=message):
        build()
