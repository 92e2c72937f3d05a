import itertools

import numpy as np
import pytest
from scipy import stats

from inv_envs import TooLargeError
from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.poisson import schedule_cost, search, stock_point
from inv_envs.agents.poisson.balance import cost_bound, relax
from inv_envs.agents.poisson.chain import EXACT, Accuracy, Chain
from inv_envs.agents.poisson.schedules import Schedule
from inv_envs.agents.poisson.warehouse_rule import cost_of_delay
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.rates import LifeCycle, Seasonal
from inv_envs.models.poisson.single_stage import PoissonSingleStage
from tests.poisson import design

UNEVEN = PoissonMultiEchelon(
    demand_rate=[Seasonal(period=2), lambda t: max(3 - t, 0)],
    lead_time=[0.1, 0.6],
    holding_cost=[1, 2],
    backorder_cost=[5, 9],
    warehouse_lead_time=0.35,
    horizon=4,
)
SERIAL = PoissonMultiEchelon(retailers=1, demand_rate=LifeCycle(scale=6, decay=1.2, floor=0), horizon=8)


def random_schedule(model, seed=0, top=3):
    return np.random.default_rng(seed).integers(0, top + 1, (model.steps, model.retailers + 1))


def assert_simulates_to(model, policy, value, discount=None):
    estimate = Estimate.of(simulate(model, policy, envs=10_000, discount=discount))
    assert estimate.mean == pytest.approx(value, abs=2 * estimate.error)


@pytest.mark.parametrize(
    ("model", "discount"), [(UNEVEN, None), (UNEVEN, 0.9), (SERIAL, None), (SERIAL, 0.95)]
)
def test_exact_costs_agree_with_simulation_and_none_beats_the_bound(model, discount):
    solution, levels = solve(model, discount), random_schedule(model)
    assert_simulates_to(model, solution.agent.policy, solution.value, discount)
    assert_simulates_to(model, Schedule(levels), -schedule_cost(model, levels, discount), discount)
    for name in list_agents(model)[1:-1]:
        value = -schedule_cost(model, make_agent(name, model).levels, discount)
        assert value < solution.value < solution.upper, name


def textbook_cost_rate(model, rates, levels):
    """Axsater's stationary cost: the warehouse's backorders split binomially among the retailers."""
    counts = np.arange(40)
    supply = stats.poisson.pmf(counts, sum(rates) * model.warehouse_lead_time)
    cost = model.warehouse_holding_cost * supply @ np.maximum(levels[0] - counts, 0)
    terms = map(model.each, ("lead_time", "holding_cost", "backorder_cost"))
    for rate, level, lead_time, holding, backorder in zip(rates, levels[1:], *terms, strict=True):
        own = stats.binom.pmf(counts[:, None], np.maximum(counts - levels[0], 0), rate / sum(rates)) @ supply
        lacking = np.convolve(own, stats.poisson.pmf(counts, rate * lead_time))[:40]
        cost += lacking @ np.maximum(holding * (level - counts), backorder * (counts - level))
        cost += model.warehouse_holding_cost * rate * lead_time
    return cost


@pytest.mark.parametrize("levels", [(0, 2, 1), (2, 1, 3), (4, 0, 2)])
def test_a_constant_rate_has_the_textbook_cost(levels):
    short, long = (UNEVEN.replace(demand_rate=[2, 3], horizon=horizon) for horizon in (2, 6))
    expected = textbook_cost_rate(long, [2, 3], levels)
    assert (schedule_cost(long, levels) - schedule_cost(short, levels)) / 4 == pytest.approx(
        expected, rel=1e-6
    )
    simulated = simulate(long, Schedule(np.tile(levels, (24, 1))), envs=5000)
    estimate = Estimate.of((-simulated - schedule_cost(short, levels)) / 4)
    assert estimate.mean == pytest.approx(expected, abs=2 * estimate.error)


def test_time_decomposition_is_the_stationary_optimum():
    model = UNEVEN.replace(demand_rate=[2, 3])
    best = min(
        itertools.product(range(5), repeat=3), key=lambda each: textbook_cost_rate(model, [2, 3], each)
    )
    for name in ("time-decomposition", "half-lead-time"):
        assert (make_agent(name, model).levels == best).all()


def test_half_lead_time_shifts_each_echelon():
    model = PoissonMultiEchelon(horizon=8, lead_time=1)
    plain, shifted = (make_agent(name, model).levels for name in ("time-decomposition", "half-lead-time"))
    assert np.array_equal(shifted[:-2, 1:], plain[2:, 1:])
    assert np.array_equal(shifted[:-4].sum(axis=1), plain[4:].sum(axis=1))


def test_at_a_constant_rate_the_serial_agents_and_the_bound_meet_the_optimum():
    short, long = (PoissonMultiEchelon(retailers=1, demand_rate=2, horizon=horizon) for horizon in (16, 20))
    best = make_agent("time-decomposition", long).levels[0]
    for name in ("unit-tracking", "clark-scarf"):
        assert np.array_equal(make_agent(name, long).levels[0], best)
    rate = (relax(long, None).cost - relax(short, None).cost) / 4
    assert rate == pytest.approx(textbook_cost_rate(long, [2], best), rel=1e-5)


@pytest.mark.parametrize("rates", [Seasonal(period=2), [1, Seasonal(period=2), LifeCycle(scale=3)]])
def test_the_warehouse_rule_is_the_marginal_cost_of_the_chain(rates):
    """Eq. 2.16 by convolution, against the joint chain's cost of one more unit at the midpoint."""
    model = PoissonMultiEchelon(
        retailers=3, demand_rate=rates, lead_time=[0.2, 0.5, 0], backorder_cost=[4, 9, 6], horizon=3
    )
    levels = np.ascontiguousarray(random_schedule(model, top=2)[:, 1:])
    slopes = cost_of_delay(model, levels)
    chain = Chain(model, None, [3, 3, 3], slopes.shape[1] + 1, EXACT)
    # One node at the midpoint, and a level that replaces every unit, make the backup that node's cost rate.
    chain.nodes = np.array([[0.5, 1 / model.decision_interval]])
    for step in (0, 2, 5):
        rates = [
            chain.back_up(levels, step, k, k, np.zeros(chain.shape))[0][0, 0] for k in range(chain.shape[1])
        ]
        assert slopes[step] == pytest.approx(-np.diff(rates), abs=5e-3)


def test_the_retailer_rule_keeps_to_its_cap():
    model = PoissonMultiEchelon(retailers=1, warehouse_holding_cost=1, horizon=6)
    alone = PoissonSingleStage(lead_time=1.5, horizon=6)
    assert np.array_equal(make_agent("unit-tracking", model).levels[:, 1], make_agent("myopic", alone).levels)


def test_a_warehouse_without_lead_time_leaves_a_single_stage():
    model = PoissonMultiEchelon(retailers=1, warehouse_lead_time=0, warehouse_holding_cost=1e-9, horizon=6)
    optimum = solve(PoissonSingleStage(lead_time=0.5, horizon=6)).value
    assert solve(model).value == pytest.approx(optimum, rel=1e-4) and optimum <= solve(model).upper


def test_the_margins_cover_the_numerical_error(monkeypatch):
    levels = random_schedule(UNEVEN)
    finer = Chain.around(UNEVEN, None, levels[:, 1:], 3, Accuracy(1e-13, 5, True))
    cost = finer.respond(levels[:, 1:], levels[:, 0], levels[:, 0])[0]
    assert schedule_cost(UNEVEN, levels) == pytest.approx(cost, rel=1e-7)
    monkeypatch.setattr(stock_point, "CHUNK", 5000)
    for model in (UNEVEN, SERIAL):
        assert (
            0
            <= relax(model, None, 20).cost + (bound := solve(model).details["balance_bound"])
            < -1e-3 * bound
        )


@pytest.mark.parametrize(
    ("rate", "lead_time", "supply", "backorder"), [(1, 0.002, 0.002, 1e3), (3, 0.001, 0, 1e4)]
)
def test_the_margin_covers_jumps_of_the_rate_under_short_lead_times(rate, lead_time, supply, backorder):
    model = PoissonMultiEchelon(
        retailers=1,
        horizon=16,
        demand_rate=[rate, 0] * 32,
        lead_time=lead_time,
        backorder_cost=backorder,
        warehouse_lead_time=supply,
        warehouse_holding_cost=1e-6,
    )
    assert cost_bound(model, None, Resources()).cost < relax(model, None, 16).cost


@pytest.mark.parametrize("every", [42, pytest.param(1, marks=pytest.mark.slow)])
def test_the_serial_bracket_is_within_half_a_percent_on_the_seasonal_cases(every):
    for case in design.cases("2.3")[::every]:
        solution = solve(PoissonMultiEchelon(**design.parameters(case)))
        assert 0 < solution.upper - solution.lower < -0.005 * solution.upper


@pytest.mark.parametrize(
    "cases", [slice(2, 3), pytest.param(slice(42, None, 40), marks=pytest.mark.slow)], ids=["one", "others"]
)
def test_the_best_policy_beats_unit_tracking_with_two_retailers(cases):
    for case in design.cases("2.6")[cases]:
        model = PoissonMultiEchelon(**design.parameters(case), horizon=3)
        assert -solve(model).value < schedule_cost(model, make_agent("unit-tracking", model).levels)


def test_the_simulated_solution_lies_between_the_bounds_and_near_the_exact_one(monkeypatch):
    model = PoissonMultiEchelon(horizon=3)
    exact = solve(model)
    monkeypatch.setattr(search, "CHAIN_WORK", 0)
    sampled = solve(model, cache=False)
    assert sampled.details["evaluation"] == "simulated" and sampled.upper == exact.upper
    assert sampled.bound_kind == "statistical" and sampled.confidence == 0.99
    assert sampled.lower < sampled.value_interval[0] < sampled.value < sampled.value_interval[1]
    assert sampled.lower < exact.value == pytest.approx(sampled.value, rel=0.02)
    assert_simulates_to(model, sampled.agent.policy, sampled.value)


def test_the_simulated_search_does_not_trust_the_relaxation_with_unequal_retailers(monkeypatch):
    monkeypatch.setattr(search, "CHAIN_WORK", 0)
    model = PoissonMultiEchelon(horizon=2.5, backorder_cost=[0.01, 100])
    solution = solve(model, cache=False)
    heuristic = -schedule_cost(model, make_agent("half-lead-time", model).levels)
    assert solution.value > heuristic - 2 * solution.details["sampling_error"]


@pytest.mark.parametrize(
    "parameters",
    [
        {"demand_rate": 0},
        {"demand_rate": [0, 2]},
        {"horizon": 0.25},
        {"lead_time": 0, "warehouse_lead_time": 0},
    ],
)
def test_degenerate_networks_solve(parameters):
    model = PoissonMultiEchelon(**{"horizon": 2} | parameters)
    solution = solve(model)
    assert solution.lower - 1e-9 <= solution.value <= solution.upper + 1e-9
    for name in list_agents(model)[1:-1]:
        assert -schedule_cost(model, make_agent(name, model).levels) <= solution.upper + 1e-9


@pytest.mark.parametrize("lead_time", [1e-12, 2e-10, 3e-10, 1e-9])
def test_vanishing_lead_times_cost_what_the_env_charges(lead_time):
    """No stock pays, so each customer waits out both lead times, which the env drops below 1e-9 intervals."""
    terms = {"demand_rate": 2, "horizon": 1, "lead_time": lead_time}
    cost = 2 * lead_time * (lead_time > 2.5e-10)
    assert solve(PoissonSingleStage(**terms)).value == pytest.approx(-15 * cost, rel=1e-4, abs=0)
    for retailers in (1, 2):
        solution = solve(PoissonMultiEchelon(**terms, warehouse_lead_time=lead_time, retailers=retailers))
        assert solution.lower <= -retailers * 30.3 * cost <= solution.upper
        assert solution.value == pytest.approx(-retailers * 30.3 * cost, rel=1e-4, abs=0)


def test_a_warehouse_that_needs_no_stock_still_has_actions():
    model = PoissonMultiEchelon(horizon=1, demand_rate=400, backorder_cost=0.003, warehouse_lead_time=0)
    assert model.sites[0].max_level == 2


def test_many_slow_retailers_do_not_blow_up_the_search():
    """Nobody holds stock, so the chain has one state; with room for the search it would have 2^70."""
    model = PoissonMultiEchelon(retailers=70, demand_rate=0.01, horizon=2)
    solution = solve(model)
    assert solution.details["evaluation"] == "exact"
    assert -schedule_cost(model, [0] * 71) <= solution.value <= solution.upper


def test_many_retailers_get_agents_but_no_exact_cost():
    model = PoissonMultiEchelon(retailers=20, horizon=3, demand_rate=Seasonal(period=2))
    levels = make_agent("unit-tracking", model).levels
    assert Estimate.of(simulate(model, Schedule(levels))).mean < -relax(model, None).cost
    with pytest.raises(TooLargeError, match="evaluate"):
        schedule_cost(model, levels)
