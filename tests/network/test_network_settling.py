"""Long-run values do not depend on a start that is slow to fade."""

import gymnasium as gym
import pytest

import inv_envs
from inv_envs.agents import solve
from inv_envs.agents.best.trials import trial
from inv_envs.agents.catalog import family_of
from inv_envs.agents.network import family
from inv_envs.agents.network.capacity import settling_periods
from inv_envs.baselines import evaluate
from inv_envs.models.network import SupplyNetwork
from inv_envs.models.network.instances import chain, one_warehouse

STORE = {"holding_cost": 1, "shortage_cost": 9, "demand": "poisson(3)"}


def warehouse(**terms):
    return one_warehouse({"holding_cost": 0.5} | terms, 2, [STORE] * 2, [1] * 2)


@pytest.mark.parametrize("unmet_demand", ["backorder", pytest.param("lost", marks=pytest.mark.slow)])
def test_a_large_initial_stock_leaves_the_long_run_value_as_it_is(unmet_demand):
    plain, stocked = (
        SupplyNetwork(**warehouse(initial_stock=k), unmet_demand=unmet_demand) for k in (0, 4000)
    )
    value, solution = solve(plain).value, solve(stocked)
    assert solution.value == pytest.approx(value, rel=0.01)
    assert trial(family_of(stocked), solution.agent.policy, 0).mean() == pytest.approx(value, rel=0.01)


def test_a_score_waits_until_free_initial_stock_is_sold():
    network = chain({"depot": {"initial_stock": 4500}, "shop": STORE}, [1, 1])
    network["links"][0]["unit_cost"] = 5
    env = gym.make("SupplyNetwork-v0", **network)
    score = evaluate(solve(env).agent, env, episodes=16, steps=256)
    assert score.value == pytest.approx(solve(env).value, rel=0.05)
    assert score.costs["unit_cost"] == pytest.approx(15, rel=0.05)


def test_a_tight_limit_lengthens_the_warm_up_and_one_that_is_cut_short_warns(monkeypatch):
    # Demand is 6, so the spare capacity is 1/6, and the squared coefficient of variation is 1/3.
    assert settling_periods(SupplyNetwork(**warehouse())) == 0
    assert settling_periods(SupplyNetwork(**warehouse(max_outflow=7))) == pytest.approx(24, abs=1)
    monkeypatch.setattr(family, "_LONGEST_WARMUP", 200)
    for _ in range(2):  # The cache must not swallow the warning.
        with pytest.warns(UserWarning, match="periods to forget its start"):
            solve(SupplyNetwork(**warehouse(initial_stock=10**6)))


def test_a_max_order_that_makes_real_actions_too_coarse_is_refused():
    def shop(max_order):
        links = [{"target": "shop", "max_order": max_order}]
        return gym.make("SupplyNetwork-v0", sites={"shop": STORE | {"demand": "norm(5, 2)"}}, links=links)

    with pytest.raises(inv_envs.ParameterError, match=r"too coarse.* at most 2e\+06"):
        shop(1e9)
    env = shop(2e6)
    assert abs(evaluate(solve(env).agent, env, episodes=8, steps=256).gap) < 0.005


def test_a_chain_whose_forced_holding_costs_more_than_a_full_backlog_is_not_called_optimal():
    sites = {"depot": {"holding_cost": 1}, "shop": STORE | {"shortage_cost": 1e-5}}
    chain_family = family_of(model := SupplyNetwork(**chain(sites, [1, 1]), ship_first=True))
    never_ordering = 1e-5 * model.network.sites["low"].min()
    assert -3 < never_ordering <= chain_family.bound() and chain_family.solution_name() == "best-known"


@pytest.mark.slow
@pytest.mark.parametrize("initial_stock", [0, 3000])
def test_the_rules_are_tuned_for_stock_that_can_never_be_sold(initial_stock):
    sites = {"shop": STORE | {"initial_stock": initial_stock}, "attic": {"initial_stock": 3}}
    solution = solve(SupplyNetwork(**chain(sites, [0, 0])))
    assert solution.value == pytest.approx(solution.upper, rel=0.02)


def test_constant_demand_needs_no_spare_capacity_but_random_demand_does():
    def check(*largest):
        sites = {"steady": STORE | {"demand": [0, 1]}, "shop": STORE}
        links = [{"target": name, "max_order": each} for name, each in zip(sites, largest, strict=True)]
        family_of(SupplyNetwork(sites=sites, links=links)).check_solvable()

    check(1, 4)
    with pytest.raises(inv_envs.UnsolvableError, match="deliver only 100%"):
        check(1, 3)


def test_a_site_that_is_named_twice_is_refused():
    with pytest.raises(inv_envs.ParameterError, match="the site '1' twice"):
        SupplyNetwork(sites={1: STORE, "1": STORE | {"price": 1}}, links=[{"target": 1}])
