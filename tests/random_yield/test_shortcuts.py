"""What makes the tracking solver fast or precise, each against the plain way."""

from fractions import Fraction

import numpy as np
import pytest

from inv_envs.agents import solve
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.core.resources import Resources, Size
from inv_envs.agents.random_yield.exact import solver as exact
from inv_envs.agents.random_yield.exact import stages, table
from inv_envs.agents.random_yield.exact.backup import Backup
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.agents.random_yield.exact.lookahead import Lookahead
from inv_envs.agents.random_yield.exact.sweep import MINIMISE
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from tests.random_yield.tracking_brute_force import BruteForce, tiny


def plainly(model, discount=None):
    """The answer by slices, stages and pruning turned off."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "SLICED_STATES", np.inf)
        patch.setattr(stages, "STAGED_STATES", np.inf)
        patch.setattr(stages, "SPREADS", 1000)
        return find_answer(family_of(model), discount, cache=False)


def assert_agree(answer, plain):
    assert max(answer.lower, plain.lower) <= min(answer.upper, plain.upper)
    assert answer.upper - answer.lower < 2e-7 * abs(plain.value)
    assert (answer.stationary_value or 0) == pytest.approx(plain.stationary_value or 0, rel=1e-6)


@pytest.mark.parametrize("yield_model", ["all-or-nothing", "binomial"])
@pytest.mark.parametrize("tracking", ["never", "always", "dynamic"])
@pytest.mark.parametrize("lead_time", [1, 2, 3])
def test_skipping_dominated_orders_changes_no_backup(lead_time, tracking, yield_model):
    model = tiny(lead_time, tracking, yield_model).replace(max_order=4, inventory_limit=22)
    layout, rng = Layout(model), np.random.default_rng(0)
    iteration = table.Iteration(layout, Resources())
    problem = iteration.problem(None)
    observation = layout.observations(np.arange(np.prod(layout.shape[:3])))
    places = tuple(layout.locate(observation).T)
    for sweep in range(12):
        if sweep % 3 == 2:  # Spikes give the values shapes that no solution has.
            shape = layout.future_shape
            iteration.future += rng.normal(0, 9, shape) * (rng.random(shape) < 0.005)
        choices = [None, iteration.choices.reshape(-1)][sweep % 2]
        backup = Backup(layout, layout.shape[2], shared=True)
        backup.fill(problem, iteration.future, 0, 0, backup.span, choices, None)
        costs, _ = Lookahead(layout, iteration.future).action_costs(observation)
        expected = layout.stock_costs[places[0], places[3]] + costs.min(axis=1)
        np.testing.assert_allclose(backup.out[places], expected, rtol=1e-12, atol=1e-11)
        if choices is not None:
            chosen = costs[np.arange(len(costs)), iteration.choices[places]]
            np.testing.assert_allclose(chosen, costs.min(axis=1), rtol=1e-12, atol=1e-11)
        iteration.sweep(problem, MINIMISE)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("spreads", [0, 3])
def test_pruned_stock_levels_change_no_answer_even_if_they_are_needed(monkeypatch, spreads, discount):
    model = RandomYieldTracking(lead_time=2, max_order=8)
    monkeypatch.setattr(stages, "SPREADS", spreads)
    assert stages.needless_levels(model) > 0
    assert_agree(solve(model, discount, cache=False), plainly(model, discount))


@pytest.mark.parametrize(
    "parameters",
    [{"lead_time": lead_time, "demand": [0.9, 0.1], "max_order": 3} for lead_time in (1, 2, 3)]
    + [{"max_order": 14, "tracking_cost": 0.5, "inventory_limit": 30}],
)
def test_the_whole_table_settles_at_once_after_the_stages(parameters):
    model = RandomYieldTracking(**parameters)
    whole = stages.warm_start(model, None, Resources(), 1e-7, np.float64)
    before = whole.sweeps
    whole.converge(None, MINIMISE, 1e-7)
    assert before > 0 and whole.sweeps - before <= model.lead_time + 2


@pytest.mark.parametrize("seed", range(8))
def test_slices_and_stages_change_no_answer_and_no_regret(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    model = RandomYieldTracking(
        yield_rate=rng.uniform(0.8, 1, 3),
        demand=rng.dirichlet([3, 3, 2, 1]),
        tracking_cost=rng.choice([0.2, 1, 30]),
        fixed_order_cost=rng.choice([0, 8]),
        max_order=10,
        inventory_limit=int(rng.choice([8, 45])),
    )
    discount = [None, 0.9][seed % 2]
    plain = plainly(model, discount)
    monkeypatch.setattr(table, "SLICED_STATES", 0)
    monkeypatch.setattr(stages, "STAGED_STATES", 0)
    if seed % 4 < 2:  # The stages then end too early.
        monkeypatch.setattr(stages, "_takes_largest", lambda *_: False)
    answer = find_answer(family_of(model), discount, cache=False)
    assert_agree(answer, plain)
    if discount is None:
        observation = Layout(model).observations(rng.integers(11 * 21 * 21, size=50))
        action = rng.integers([11, 2], size=(len(observation), 2))
        ours, theirs = (family_of(model).regret(each)(observation, action)[0] for each in (answer, plain))
        assert ours == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("tracking", ["never", "always", "dynamic"])
@pytest.mark.parametrize("discount", [None, 0.9])
def test_the_bounds_hold_after_every_sweep_by_slices(monkeypatch, tracking, discount):
    model = tiny(4, tracking, "all-or-nothing")
    optimum = -plainly(model, discount).value
    monkeypatch.setattr(table, "SLICED_STATES", 0)
    iteration = table.Iteration(Layout(model), Resources())
    for _ in range(25):
        cost = iteration.converge(discount, MINIMISE, 1e9)
        assert iteration.sliced and cost.lower - 1e-6 <= optimum <= cost.upper + 1e-6
    assert cost.width < 0.05 * optimum


@pytest.mark.parametrize(
    ("lead_time", "tracking", "yield_model", "overlapped"),
    [
        (4, "dynamic", "all-or-nothing", True),
        (4, "dynamic", "all-or-nothing", False),
        (4, "dynamic", "binomial", False),
        (5, "never", "binomial", True),
        (3, "always", "all-or-nothing", True),
    ],
)
def test_threads_change_nothing(monkeypatch, many_threads, lead_time, tracking, yield_model, overlapped):
    model = tiny(lead_time, tracking, yield_model)
    monkeypatch.setattr(table, "SLICED_STATES", 0)
    if not overlapped:
        monkeypatch.setattr(table, "lane_count", lambda entries: 1)
    alone = solve(model, 0.9, cache=False)
    many_threads()
    assert solve(model, 0.9, cache=False).to_dict() == alone.to_dict()


def test_single_precision_gives_wider_bounds_that_hold(monkeypatch):
    model = RandomYieldTracking(max_order=12)
    double, sized = solve(model, cache=False), exact._size
    monkeypatch.setattr(exact, "DEFAULT_MEMORY_GB", 0)
    monkeypatch.setattr(
        exact, "_size", lambda m, kind: Size(1e12, "") if kind is np.float64 else sized(m, kind)
    )
    answer = find_answer(family_of(model), cache=False)
    assert answer.arrays["future"].dtype == np.float32 and not answer.reusable
    assert answer.exact and answer.lower < double.lower < double.upper < answer.upper


def test_dynamic_tracking_at_lead_time_5_is_estimated_to_fit_16_gb_but_not_the_default():
    model = RandomYieldTracking(**RandomYieldTracking.named_instances["lead-time-5"])
    assert 9e9 < exact.size(model).bytes < 16e9


def policy_iteration(brute):
    """The optimal average by direct solves, whose speed does not depend on how the chain mixes."""
    states, actions = brute.costs.shape
    every, policy = np.arange(states), np.array([2 * (stock < 0) for stock, *_ in brute.states])
    while True:
        chain, costs = MarkovChain(brute.moves[every * actions + policy]), brute.costs[every, policy]
        values = brute.costs + (brute.moves @ chain.bias(costs)).reshape(states, actions)
        better = values.min(axis=1) < values[every, policy] - 1e-7
        if not better.any():
            return chain.average(costs)[0]
        policy = np.where(better, values.argmin(axis=1), policy)


@pytest.mark.parametrize(
    "parameters",
    [
        {"demand": [0.999, 0.001], "lead_time": 1},
        {"demand": [0.999, 0.001], "lead_time": 2, "tracking": "always"},
        {"demand": [0.9999, 0, 0.0001], "lead_time": 1, "yield_model": "binomial", "backorder_cost": 1e5},
        {
            "demand": [0.3, 0.4, 0.3],
            "yield_rate": 0.35,
            "lead_time": 1,
            "tracking": "never",
            "inventory_limit": 150,
        },
    ],
)
def test_slowly_mixing_chains_take_few_sweeps(parameters):
    model = RandomYieldTracking(**{"max_order": 3, "inventory_limit": 20} | parameters)
    solution = solve(model, cache=False)
    assert -solution.value == pytest.approx(policy_iteration(BruteForce(model)), rel=1e-6)
    assert solution.details["sweeps"] < 400
    assert exact.average_value(model, solution.agent.policy) == pytest.approx(solution.value, rel=1e-5)


@pytest.mark.parametrize("discount", [None, 0.5])
@pytest.mark.parametrize("huge", ["backorder_cost", "holding_cost"])
def test_a_huge_cost_leaves_tight_bounds_that_hold_in_exact_arithmetic(huge, discount):
    """The probabilities are binary fractions, so whole numbers of 2**-200 repeat the iteration unrounded."""
    model = RandomYieldTracking(
        lead_time=1,
        tracking="never",
        demand=[0.5, 0.5],
        yield_rate=1 - 2**-10,
        max_order=2,
        inventory_limit=7,
        **{huge: 1e12},
    )
    brute, unit = BruteForce(model), 2**200
    moves = (brute.moves.toarray() * 2**11).astype(np.int64).astype(object)
    costs = np.array([int(Fraction(cost) * unit) for cost in brute.costs.flat], object)
    values = np.zeros(len(brute.states), object)
    for _ in range(600):
        backup = (costs + moves @ values // (2**11 if discount is None else 2**12)).reshape(-1, 3).min(axis=1)
        change, values = (backup - values) / unit, backup
    start = np.flatnonzero((brute.observations() == model.start_observation).all(axis=1))[0]
    optimum = change[0] if discount is None else values[start] / unit
    assert np.ptp(change) < 1e-13
    solution = solve(model, discount, cache=False)
    assert solution.lower <= -optimum <= solution.upper
    assert solution.exact and solution.upper - solution.lower < 1e-6 * optimum


@pytest.mark.parametrize("huge", ["backorder_cost", "holding_cost", "tracking_cost", "fixed_order_cost"])
def test_a_huge_cost_on_the_default_limits_is_solved_exactly(huge):
    solution = solve(RandomYieldTracking(lead_time=1, **{huge: 1e12}), cache=False)
    assert solution.upper - solution.lower < 1e-6 * -solution.value
