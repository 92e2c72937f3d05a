"""The solutions and agents of CensoredDemand-v0 and CensoredSubstitution-v0."""

import numpy as np
import pytest

from inv_envs import ParameterError, TooLargeError
from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.censored import finite_horizon, value_of_observation
from inv_envs.agents.censored.alpha_recursion import purge
from inv_envs.agents.core.simulation import simulate
from inv_envs.models.censored.one_product import CensoredDemand
from inv_envs.models.censored.two_products import CensoredSubstitution
from tests.pomdp.brute_force import PlainCensored
from tests.pomdp.ortiz_cases import censored_scenarios, second_experiment

SMALL = CensoredDemand(max_demand=3, max_jump=2, holding_cost=1.5)
SIGNALLED = CensoredDemand(max_demand=2, signal=[[0.8, 0.2], [0.5, 0.5], [0.1, 0.9]], holding_cost=1.5)
TWO = CensoredSubstitution(max_demand=2, second_demand=[0.4, 0.6], substitution_probability=0.7)


def test_the_design_rises_with_k_towards_the_optimum_and_observing_beats_both():
    model = CensoredDemand()
    designs = [make_agent("k-design", model, k=k, discount=0.95).value for k in range(4)]
    best, observed = (solve(each, 0.95) for each in (model, model.replace(signal="perfect")))
    assert designs == pytest.approx([164.7545, 173.1686, 176.5731, 177.1561], abs=1e-4)
    assert (best.lower, best.upper, observed.value) == pytest.approx((177.3572, 177.3572, 184.4391), abs=1e-4)


def test_the_default_average_is_bracketed_to_a_hundredth_of_a_percent():
    solution = solve("CensoredDemand-v0")
    assert solution.agent.name == "optimal" and solution.upper - solution.lower <= 1e-4 * solution.value


def test_a_noisy_signal_is_worth_more_than_none_and_less_than_a_perfect_one():
    none, noisy, perfect = (
        solve(SIGNALLED.replace(signal=each)) for each in ("none", SIGNALLED.signal, "perfect")
    )
    assert none.upper < noisy.lower <= noisy.upper < perfect.lower


def test_the_value_of_observation():
    result = value_of_observation("CensoredDemand-v0", discount=0.95)
    assert result.mean_gain == pytest.approx(0.0505, abs=5e-5)
    assert result.bound == pytest.approx(184.4391 - 176.5731, abs=2e-4)
    two = value_of_observation("CensoredSubstitution-v0", discount=0.95)
    assert two.observed == pytest.approx(1937.8364, abs=1e-4)
    assert two.design < solve("CensoredSubstitution-v0", 0.95).upper < two.observed


@pytest.mark.parametrize(("model", "k"), [(SMALL, 0), (SMALL, 2), (SIGNALLED, 2), (TWO, 1)])
def test_the_design_matches_the_full_table_of_beliefs(model, k):
    design = make_agent("k-design", model, k=k, discount=0.9, tolerance=1e-8)
    assert (design.value, design.upper) == pytest.approx((PlainCensored(model).design(k, 0.9),) * 2, rel=1e-7)


def test_without_substitution_the_products_are_separate():
    both = solve(TWO.replace(substitution_probability=0), tolerance=1e-7)
    terms = {"max_demand": 2, "stay_probability": 0.85, "max_jump": 1}
    first = solve(CensoredDemand(order_cost=110, price=145, holding_cost=2.5, **terms), tolerance=1e-7)
    assert both.value == pytest.approx(first.value + 0.6 * 40 - 0.4 * 3, rel=1e-6)


@pytest.mark.parametrize("model", [SMALL, SIGNALLED])
@pytest.mark.parametrize(("k", "algorithm"), [(None, 2), (0, 1), (1, 1), (1, 2), (2, 1), (2, 2)])
def test_the_alpha_recursion_matches_a_search_of_all_histories(model, k, algorithm):
    result = finite_horizon(model, 4, discount=0.9, salvage_value=9, k=k, algorithm=algorithm)
    assert result.value == pytest.approx(PlainCensored(model).finite(4, 0.9, 9, k))


def test_the_alpha_recursion_values_any_belief():
    plain, belief = PlainCensored(SMALL), (0.1, 0.2, 0.3, 0.4)
    plain.start = (0,), belief
    assert finite_horizon(SMALL, 4).after_stock_out(belief)[0] == pytest.approx(plain.finite(4, 1.0))


def test_a_long_horizon_approaches_the_discounted_optimum():
    assert finite_horizon(SMALL, 9, discount=0.3).value == pytest.approx(solve(SMALL, 0.3).value, abs=1e-3)


def test_purging_keeps_only_vectors_that_are_best_somewhere():
    vectors = np.array([[1, 0], [0, 1], [0.45, 0.45], [0.9, 0.3], [1, 0], [0.4, 0.65]])
    assert sorted(purge(vectors).tolist()) == [0, 1, 3]


def test_myopic_is_optimal_under_independent_demand():
    model = CensoredDemand(demand_transition=[[0.1, 0.2, 0.3, 0.3, 0.1]] * 5, holding_cost=1)
    for discount in (None, 0.8):
        best, myopic = (make_agent(name, model, discount=discount).policy for name in ("optimal", "myopic"))
        assert np.array_equal(*(simulate(model, each, envs=8, steps=30, warmup=0) for each in (best, myopic)))


def test_naive_is_optimal_until_a_stock_out_and_then_spirals_down():
    model = CensoredDemand(stay_probability=0.9, max_demand=4, max_jump=1, holding_cost=1)
    naive, informed = make_agent("naive", model), make_agent("optimal", model.replace(signal="perfect"))
    observation = np.array([[0.0, demand, demand] for demand in range(5)])
    assert naive.levels == informed.policy.act(observation, np.zeros((5, 5)))[:, 0].tolist()
    # In the long run it is stuck at one unit, whose margin is 2.
    assert simulate(model, naive.policy, envs=32, steps=50, warmup=1500).mean() < 2 < solve(model).value - 1


@pytest.mark.parametrize(
    ("parameters", "value"),
    [
        ({"stay_probability": 1}, 10),
        ({"price": 10}, 0),
        ({"holding_cost": 0}, 10),
        ({"demand_transition": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}, 2),
    ],
)
def test_degenerate_models_have_their_obvious_value(parameters, value):
    solution = solve(CensoredDemand(**parameters))
    assert solution.exact and solution.value == pytest.approx(value, abs=1e-4)


def test_wide_bounds_are_not_called_optimal():
    solution = solve(CensoredDemand(), max_beliefs=0)
    assert not solution.exact and solution.agent.name == "best-known"
    assert solution.lower < solve(CensoredDemand()).value < solution.upper


def test_a_huge_model_is_refused_and_keeps_its_myopic_agent():
    model = CensoredDemand(max_demand=500)
    with pytest.raises(TooLargeError, match="myopic"):
        solve(model)
    with pytest.raises(TooLargeError):
        make_agent("k-design", SMALL, k=10**9)
    assert list_agents(model) == ["myopic", "tuned-myopic", "random"]


@pytest.mark.parametrize(
    ("name", "options"), [("k-design", {"k": -1}), ("myopic", {"discount": 1}), ("naive", {"discount": 0})]
)
def test_bad_agent_options_are_named(name, options):
    with pytest.raises(ParameterError, match=f"^{next(iter(options))} "):
        make_agent(name, SMALL, **options)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.95, None])
def test_every_scenario_of_the_thesis_is_solved_exactly(discount):
    assert all(solve(model, discount, cache=False, tolerance=1e-3).exact for model in censored_scenarios())


@pytest.mark.slow
def test_the_two_product_design_rises_with_k_where_the_first_product_barely_pays():
    model = second_experiment(130)
    designs = [make_agent("k-design", model, k=k, discount=0.95).value for k in range(1, 5)]
    assert (np.diff([*designs, solve(model, 0.95).value]) > 0).all()
