"""The ADP against the exact solver, and its parts against enumeration."""

import itertools
import pickle

import numpy as np
import pytest

from inv_envs.agents import solve
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.random_yield.adp import learning as adp_learning
from inv_envs.agents.random_yield.adp.hierarchy import LEVELS, Hierarchy, best_zeta
from inv_envs.agents.random_yield.adp.solver import _train, adp, default_iterations, fits
from inv_envs.agents.random_yield.adp.tables import deterministic_bound, states_of, tabulate
from inv_envs.agents.random_yield.exact.solver import average_value
from inv_envs.agents.random_yield.heuristics import opt
from inv_envs.baselines import evaluate
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.models.random_yield.tracking import RandomYieldTracking


def small(**changes):
    return RandomYieldTracking(**RandomYieldTracking.named_instances["small"] | changes)


def gap(model, policy):
    return evaluate(Agent("adp", policy, model, True), model, episodes=64, steps=200, warmup=50).gap


def myopic_cost(model, stock, orders, discount):
    """The stock cost of one period per (units, chance of arriving) in `orders`, by enumeration."""
    total = 0.0
    for fates in itertools.product([0, 1], repeat=len(orders)):
        chance, level = (
            np.prod([p if good else 1 - p for good, (_, p) in zip(fates, orders, strict=True)]),
            stock,
        )
        for period, (good, (units, _)) in enumerate(zip(fates, orders, strict=True)):
            level += good * units
            demand = model.demand.total_over(period + 1).pmf
            left = level - np.arange(demand.size)
            cost = demand @ np.maximum(model.holding_cost * left, -model.backorder_cost * left)
            total += chance * discount**period * cost
    return total


def random_observations(model, count):
    rng = np.random.default_rng(0)
    orders = rng.integers(0, model.max_order + 1, (count, model.lead_time))
    stock = rng.integers(-model.inventory_limit, model.inventory_limit + 1, count)
    return np.column_stack([stock, orders, rng.integers(0, 2, orders.shape) * (orders > 0)]).astype(float)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param({"tracking": "never"}, marks=pytest.mark.slow),
        pytest.param({"tracking": "always", "lead_time": 3}, marks=pytest.mark.slow),
        {"lead_time": 1},
        {"max_order": 1, "demand": [0.7, 0.3], "tracking": "never"},
        pytest.param({"max_order": 1, "demand": [0.7, 0.3], "tracking_cost": 0}, marks=pytest.mark.slow),
        pytest.param({"yield_rate": [0.7, 1.0], "tracking_cost": 3}, marks=pytest.mark.slow),
        pytest.param({"fixed_order_cost": 10}, marks=pytest.mark.slow),
        {"yield_model": "binomial", "tracking_cost": 0.25},
    ],
    ids=str,
)
def test_the_policy_is_within_half_a_percent_of_the_optimum(changes):
    model = small(**changes)
    assert gap(model, adp(model, iterations=100_000)) < 0.005


@pytest.mark.parametrize(
    "tracking",
    [
        pytest.param("never", marks=pytest.mark.slow),
        pytest.param("always", marks=pytest.mark.slow),
        "dynamic",
    ],
)
def test_the_plain_algorithm_rises_to_the_exact_discounted_value(tracking):
    model = small(tracking=tracking, demand=[0.3, 0.4, 0.3], max_order=6, yield_rate=[0.9, 0.8])
    tables, start = tabulate(model, 0.9), states_of(model, model.start_observation[None])[0]
    chances = model.remaining_yield if tracking == "always" else [model.mean_yield] * 2
    first_bound = myopic_cost(model, start[0], list(zip(start[:0:-1], chances[::-1], strict=True)), 0.9)
    store = Hierarchy.start(deterministic_bound(model, tables), tables.demand, 20_000, top=0)
    work = adp_learning.Workspace.of(tables, (1, tables.sizes.size - 1), model.max_order, 20_000)
    rng, values = np.random.default_rng(0), []
    for _ in range(300):
        values.append(first_bound + adp_learning.decide(tables, store, work, start)[1])
        adp_learning.walk(
            tables, store, work, start.copy(), rng.random((2500, 6)), adp_learning.LEARN_PLAIN, 0.0
        )
    optimum = -solve(model, discount=0.9).value
    assert values[0] < 0.5 * optimum
    assert max(values) <= optimum * (1 + 1e-6)
    assert values[-1] == pytest.approx(optimum, rel=1e-3)


def test_with_a_discount_it_follows_the_discounted_optimum():
    model = small(fixed_order_cost=10)
    average, discounted = (-simulate(model, solve(model, each).agent.policy).mean() for each in (None, 0.7))
    assert discounted > 1.02 * average
    policy = adp(model, discount=0.7, iterations=100_000)
    assert -simulate(model, policy).mean() == pytest.approx(discounted, rel=0.005)


def test_without_aggregation_there_is_one_level_and_a_good_policy():
    model = small(tracking="always")
    policy = adp(model, aggregation=False, iterations=200_000)
    assert len(policy.entries) == 1
    assert gap(model, policy) < 0.012


@pytest.mark.parametrize("level", [1, 2, 3])
def test_zeta_matches_the_cost_of_its_source_best(level):
    model = RandomYieldTracking(lead_time=4, max_order=8, yield_rate=[0.9, 0.8, 0.95, 0.85])
    tables, rng = tabulate(model, 0.9), np.random.default_rng(level)
    for _ in range(5):
        stock, oldest, codes = int(rng.integers(-3, 12)), int(rng.integers(9)), rng.integers(0, 17, 5)
        orders = [(oldest, model.mean_yield)] + [(0, 1.0)] * (level - 2)
        for age in range(4 - max(level - 1, 1), 3 - level, -1):
            code = codes[age]
            orders.append(
                (code - 8, model.remaining_yield[age - 1]) if code > 8 else (code, model.mean_yield)
            )
        source = myopic_cost(model, stock, orders, 0.9)
        targets = [[(zeta, model.mean_yield)] + [(0, 1.0)] * level for zeta in range(9)]
        distances = [abs(source - myopic_cost(model, stock, target, 0.9)) for target in targets]
        assert best_zeta(tables, level, stock, oldest, codes) == np.argmin(distances)


def test_a_split_keeps_only_the_rarest_states_aggregated():
    store = Hierarchy.start(np.zeros(4), np.ones(1), entries=8, top=1)
    store.names[:6] = np.arange(6) * LEVELS + [1, 1, 1, 1, 1, 0]
    store.visits[:6] = [1, 2, 2, 15, 80, 500]
    store.split_level(1, weight=0.05)
    assert store.split[:6].tolist() == [False, False, False, True, True, False]
    store.split_level(1, weight=0.04)
    assert store.split[:6].tolist() == [False, True, True, True, True, False]


def test_unvisited_states_get_legal_and_sensible_orders():
    model = small(lead_time=3)
    observation = random_observations(model, 2000)
    actions = adp(model, iterations=20_000).act(observation, None)
    assert ((actions >= 0) & (actions <= [model.max_order, 1])).all()
    position = model.expected_position(observation)
    assert (actions[position < -10, 0] == model.max_order).all()
    assert (actions[position > 30, 0] == 0).all()


def test_the_seed_fixes_the_policy_and_it_pickles():
    model = small()
    observation = random_observations(model, 500)
    first = adp(model, iterations=5000)
    _train.cache_clear()
    again, other = (
        pickle.loads(pickle.dumps(adp(model, iterations=5000))),
        adp(model, iterations=5000, seed=1),
    )
    assert np.array_equal(first.act(observation, None), again.act(observation[::-1], None)[::-1])
    assert first.estimated_cost == again.estimated_cost != other.estimated_cost


def test_the_estimated_cost_agrees_with_the_env():
    model = small(fixed_order_cost=2)
    policy = adp(model, iterations=200_000)
    assert policy.estimated_cost == pytest.approx(-simulate(model, policy).mean(), rel=0.02)


def test_one_iteration_gives_a_legal_policy():
    model = small()
    assert np.isfinite(simulate(model, adp(model, iterations=1), envs=8, steps=50)).all()


def test_the_default_budget_grows_with_the_instance():
    assert default_iterations(small()) < default_iterations(RandomYieldTracking())


@pytest.mark.parametrize(
    "options",
    [{"iterations": 0}, {"seed": -1}, {"discount": 1}, {"weight": 2}, {"aggregation": "no"}],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ParameterError, match=next(iter(options))):
        adp(small(), **options)


@pytest.mark.parametrize(
    "changes", [{"lead_time": 30}, {"max_order": 5000}, {"lead_time": 8, "max_order": 200}]
)
def test_a_huge_instance_is_refused(changes):
    assert not fits(small(**changes))
    with pytest.raises(TooLargeError, match="opt and mult"):
        adp(small(**changes))


@pytest.mark.slow
def test_it_beats_opt_at_lead_time_six():
    model = RandomYieldTracking(lead_time=6, tracking="never", max_order=16)
    saving = Estimate.of(simulate(model, adp(model, iterations=500_000)) - simulate(model, opt(model)))
    assert saving.mean > saving.error


def test_orders_that_barely_cover_demand_get_a_warning_and_a_good_policy():
    model = RandomYieldTracking(
        lead_time=2, tracking="never", yield_rate=0.5, max_order=10, inventory_limit=400
    )
    with pytest.warns(UserWarning, match="orders max_order in"):
        policy = adp(model)
    assert average_value(model, policy, 1e-5) > 1.03 * solve(model, tolerance=1e-5).value
    score = evaluate(Agent("adp", policy, model, True), model, episodes=8, steps=50)
    assert policy.notes[0] in score.notes
    assert pickle.loads(pickle.dumps(policy)).notes == policy.notes


def test_a_stock_limit_that_binds_gets_a_warning_and_wide_limits_none():
    with pytest.warns(UserWarning, match="passes inventory_limit in"):
        adp(small(tracking="never", inventory_limit=3), iterations=20_000)
    assert adp(small(), iterations=20_000).notes == ()
