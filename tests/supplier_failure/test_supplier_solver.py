import itertools
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.supplier_failure import heuristics, program, search
from inv_envs.agents.supplier_failure.control_variate import ControlVariate
from inv_envs.baselines import evaluate
from inv_envs.errors import ParameterError, TooLargeError
from inv_envs.models.supplier_failure.instances import FACTORIAL_INSTANCES, instance_values
from inv_envs.models.supplier_failure.market import total_cost
from inv_envs.models.supplier_failure.model import SupplierFailure
from tests.clocks import HANG_SECONDS, TickingClock
from tests.supplier_failure import brute_force as brute
from tests.supplier_failure.design import table_3_2_cases

SHAPES = [(1, 4), (2, 3), (3, 2), (2, 3)]


def used(allocation):
    return (np.flatnonzero(np.any(allocation, axis=0)) + 1).tolist()


def all_costs(terms):
    return {allocation: sum(brute.costs(terms, allocation)) for allocation in brute.allocations(terms)}


def assert_solves(model, costs, **options):
    if not costs:
        with pytest.raises(ParameterError, match="No allocation has"):
            solve(model, cache=False, **options)
        return
    solution, least = solve(model, cache=False, **options), min(costs.values())
    assert solution.exact
    assert solution.value == pytest.approx(-least, rel=1e-7)
    assert solution.upper >= -least - 1e-9
    assert costs[tuple(map(tuple, solution.agent.allocation.tolist()))] == pytest.approx(least, rel=1e-7)


def check_against_brute_force(seed, shape):
    terms = brute.random_terms(seed, *shape)
    model, costs = SupplierFailure(**terms), all_costs(terms)
    count, pool = 1 + seed % shape[1], [[1, 2], [2]][seed % 5 == 0]
    for method in ("tiers", "milp"):
        assert_solves(model, costs, method=method)
        assert_solves(
            model, {a: c for a, c in costs.items() if used(a) == pool}, method=method, suppliers=pool
        )
        counted = {a: c for a, c in costs.items() if len(used(a)) == count}
        assert_solves(model, counted, method=method, supplier_count=count)


@pytest.mark.parametrize("seed", range(24))
def test_both_methods_agree_with_brute_force(seed):
    check_against_brute_force(seed, SHAPES[seed % 4])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 300))
def test_both_methods_agree_with_brute_force_on_many_instances(seed):
    check_against_brute_force(seed, [(1, 5), (2, 4), (3, 3)][seed % 3])


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 60))])
def test_the_integer_program_confirms_the_search_on_larger_instances(seed):
    model = SupplierFailure(**brute.random_terms(seed, products=4, suppliers=4, units=16))
    fast, general = solve(model), solve(model, method="milp")
    assert fast.exact and general.exact
    assert fast.value == pytest.approx(general.value, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", FACTORIAL_INSTANCES[::25])
def test_the_integer_program_confirms_the_search_on_parts_of_the_factorial_instances(name):
    terms = instance_values(name)
    terms["failure_probability"] = terms["failure_probability"][:4]
    for key in ("demand", "base_price"):
        terms[key] = terms[key][:6]
    for key in ("capacity", "price_breaks", "quantity_discounts"):
        terms[key] = [row[:4] for row in terms[key][:6]]
    model = SupplierFailure(instance=None, **terms)
    fast, general = solve(model), solve(model, method="milp")
    assert fast.exact and general.exact
    assert fast.value == pytest.approx(general.value, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-6, 1e8])
def test_the_currency_does_not_change_the_optimum(scale):
    for seed in (1, 3):
        terms = brute.random_terms(seed, 2, 3)
        for name in ("base_price", "volume_breaks", "management_cost", "penalty_cost"):
            terms[name] = (scale * np.array(terms[name])).tolist()
        for method in ("tiers", "milp"):
            solution = solve(SupplierFailure(**terms), method=method)
            assert solution.exact
            assert solution.value / scale == pytest.approx(
                -min(all_costs(brute.random_terms(seed, 2, 3)).values())
            )


@pytest.mark.parametrize("seed", range(6))
def test_a_prohibitive_price_does_not_hide_the_other_costs(seed):
    terms = brute.random_terms(seed, 2, 3)
    for name, value in {"capacity": 9, "min_order": 0, "lot_size": 1}.items():
        terms[name] = [[value] * 3] * 2
    terms["demand"], terms["base_price"][0][1], terms["volume_breaks"][2][1] = [4, 5], 1e14, 1e15
    costs = all_costs(terms)
    for method in ("tiers", "milp"):
        assert_solves(SupplierFailure(**terms), costs, method=method)


def test_too_many_tier_vectors_go_to_the_integer_program(monkeypatch):
    monkeypatch.setattr(search, "MAX_TIER_VECTORS", 1)
    terms = brute.random_terms(1, 2, 3)
    assert_solves(SupplierFailure(**terms), all_costs(terms), time_limit=HANG_SECONDS)


@pytest.mark.parametrize("change", [{"demand": [200] * 15}, {"randomize": True, "variation": 0.99}])
def test_too_many_tier_vectors_are_refused_without_a_time_limit(change):
    model = SupplierFailure(instance="bohner-15-7-5-1-2-100-50", **change)
    with pytest.raises(TooLargeError, match=r"200,000 combinations of volume tiers.*time_limit.*genetic"):
        solve(model)
    assert "optimal" not in list_agents(model)
    assert "optimal" in list_agents(SupplierFailure(instance=model.instance))


@pytest.mark.parametrize("seed", range(12))
def test_the_quick_bounds_hold_for_every_vector_of_tiers(seed):
    terms = brute.random_terms(seed, 2, 3)
    market, least = SupplierFailure(**terms).market, {}
    for allocation, cost in all_costs(terms).items():
        volume = (market.price * allocation).sum(axis=0)
        tiers = tuple((volume[:, None] >= market.volume_breaks).sum(axis=1) - 1)
        least[tiers] = min(cost, least.get(tiers, np.inf))
    quick, vectors = search._QuickBound(search.Search(market)), np.array(list(least))
    for tiers, shared, cost in zip(vectors, quick.of_all(vectors), least.values(), strict=True):
        assert shared - 1e-9 <= quick.of_one(tiers)[0] <= cost + 1e-9


def test_cheapest_builds_no_huge_integer_program(monkeypatch):
    monkeypatch.setattr(search, "Program", None)
    terms = {"demand": [4] * 100, "base_price": 1, "capacity": [4] * 12, "penalty_cost": 9}
    model = SupplierFailure(instance=None, volume_breaks=[4, 8], volume_discounts=[0.1, 0.5], **terms)
    assert total_cost(model.market, make_agent("cheapest", model).allocation) == pytest.approx(200)


def test_the_integer_program_reports_progress_and_can_be_interrupted(monkeypatch):
    interrupted, statuses = threading.Event(), []

    class LatePool(ThreadPoolExecutor):
        """Holds HiGHS back until its caller stops waiting, so that it cannot finish before a report."""

        def submit(self, run):
            def late():
                assert interrupted.wait(HANG_SECONDS)
                run()
                statuses.append(run.__self__.getModelStatus())

            return super().submit(late)

        def shutdown(self, wait):
            interrupted.set()
            super().shutdown(wait)

    class Impatient(Resources):
        def report(self, text):
            if "gap" in text:
                raise KeyboardInterrupt

    family = family_of(SupplierFailure(instance="bohner-10-2-3-1-1-50-50"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(program, "ThreadPoolExecutor", LatePool)
        family.solve(None, Impatient(), method="milp", time_limit=HANG_SECONDS)
    assert statuses == [highspy.HighsModelStatus.kInterrupt]
    assert solve("SupplierFailure-v0", method="milp", cache=False).exact


def test_the_integer_program_runs_beside_the_users_own():
    own = highspy.Highs()
    own.setOptionValue("output_flag", False)
    own.setOptionValue("threads", 2)
    own.addVar(0, 1)
    assert own.run() == highspy.HighsStatus.kOk
    assert solve("SupplierFailure-v0", method="milp", cache=False).exact
    assert own.run() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)


def test_scoring_a_large_demand_takes_little_memory():
    model = SupplierFailure(instance=None, demand=4000, base_price=3, capacity=[4000] * 2, penalty_cost=9)
    agent = make_agent("cheapest", model)
    tracemalloc.start()
    score, peak = evaluate(agent, model), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert score.method == "regret" and score.gap == 0
    assert peak < 200e6


@pytest.mark.parametrize("method", ["tiers", "milp"])
def test_a_time_limit_gives_an_allocation_and_a_bound(method, monkeypatch):
    monkeypatch.setattr(search, "time", TickingClock())
    model = SupplierFailure(instance="bohner-10-7-5-1-1-50-50", penalty="expected")
    answer = find_answer(family_of(model), method=method, time_limit=0.5)
    assert not answer.exact and not answer.reusable
    assert answer.lower <= -5588.30 and -5588.32 <= answer.upper < 0
    agent = solve(model, method=method, time_limit=0.5).agent
    assert agent.name == "best-known"
    assert simulate(model, agent.policy, envs=1) == pytest.approx(answer.value)


def test_too_many_suppliers_are_refused_but_heuristics_work():
    model = SupplierFailure(
        instance=None, demand=[20, 30], base_price=5, capacity=[10] * 40, penalty_cost=9, management_cost=1
    )
    with pytest.raises(TooLargeError, match=r"40 suppliers.*genetic"):
        solve(model)
    assert list_agents(model) == ["genetic", "tuned-sourcing", "dual-source", "cheapest", "random"]
    for name in ("genetic", "dual-source", "cheapest"):
        assert simulate(model, make_agent(name, model).policy, envs=1) == pytest.approx(-253, abs=2)


@pytest.mark.parametrize("seed", range(6))
def test_regret_and_the_optimal_agent_know_every_state_of_one_product(seed):
    terms = brute.random_terms(seed, products=1, suppliers=4)
    model, costs = SupplierFailure(**terms), {a[0]: cost for a, cost in all_costs(terms).items()}
    family = family_of(model)
    answer = find_answer(family)
    regret, policy, rng = family.regret(answer), family.policy(answer), np.random.default_rng(0)

    def least(prefix):
        return min(cost for split, cost in costs.items() if split[: len(prefix)] == prefix)

    for split, step in itertools.product(costs, range(4)):
        state = model.start(rng, 1)
        state[0, 0], state[0, model.columns.ordered :][:step] = step, split[:step]
        model.complete(state, {}, rng)
        observation, prefix = state[:, : model.columns.failed], split[:step]
        lost, best = regret(observation, np.array([[split[step]]]))
        assert lost[0] == pytest.approx(least(split[: step + 1]) - least(prefix), abs=1e-9)
        for quantity in (best[0, 0], policy.act(observation, np.empty((1, 0)))[0]):
            assert least((*prefix, quantity)) == pytest.approx(least(prefix))


@pytest.mark.parametrize("seed", range(8))
def test_heuristics_do_what_their_names_say(seed):
    terms = brute.random_terms(seed, products=1 + seed % 2, suppliers=3)
    model = SupplierFailure(**terms)
    costs = {allocation: brute.costs(terms, allocation) for allocation in brute.allocations(terms)}
    plans = {
        name: tuple(map(tuple, make_agent(name, model).allocation.tolist()))
        for name in ("cheapest", "dual-source", "genetic")
    }
    assert sum(costs[plans["cheapest"]][:2]) == pytest.approx(min(sum(cost[:2]) for cost in costs.values()))
    assert sum(costs[plans["genetic"]]) == pytest.approx(min(map(sum, costs.values())), rel=0.02)
    for product, split in enumerate(plans["dual-source"]):
        most = max(map(np.count_nonzero, brute.splits(terms, product)))
        assert np.count_nonzero(split) >= min(2, most)
    shared = [sum(cost[:2]) for a, cost in costs.items() if len(a) == 1 and np.count_nonzero(a) > 1]
    if shared:
        assert sum(costs[plans["dual-source"]][:2]) == pytest.approx(min(shared))


def test_the_genetic_search_keeps_to_given_suppliers_and_beats_the_published_one():
    for case in table_3_2_cases():
        model = case.model.replace(penalty="expected")
        agent = make_agent("genetic", model, suppliers=[8, 9, 10])
        assert used(agent.allocation) == [8, 9, 10]
        assert -simulate(model, agent.policy, envs=1)[0] < case.genetic_cost


def test_a_randomized_episode_is_scored_against_its_own_optimum():
    terms = brute.random_terms(0, 1, 3) | {"failure_probability": [0.1, 0.2, 0.3], "failure_correlation": 0}
    terms.pop("failure_scenarios", None)
    model = SupplierFailure(**terms, randomize=True, penalty="expected")
    solution = solve(model)
    returns = simulate(model, solution.agent.policy, envs=20, seed=5)
    for row, earned in zip(model.start(np.random.default_rng(5), 20), returns, strict=True):
        market = model.episode(row)
        drawn = {"demand": market.demand, "base_price": market.price, "failure_probability": market.risk}
        assert -earned == pytest.approx(min(all_costs(terms | drawn).values()))
    assert evaluate(solution.agent, model, episodes=64).gap == 0
    score = evaluate(make_agent("random", model), model, episodes=64)
    assert score.method == "paired" and score.gap_interval[0] > 0


@pytest.mark.parametrize(("demand", "width"), [([40], 0.03), ([40, 25], 0.12)])  # 512 and 32 episodes
def test_the_bounds_of_randomized_episodes_hold_their_mean_in_closed_form(demand, width):
    terms = {"base_price": 10, "capacity": [60, 60], "penalty_cost": 30, "super_event_probability": 0.1}
    solution = solve(SupplierFailure(instance=None, demand=demand, randomize=True, **terms))
    prices = np.arange(70, 131) / 10  # No supplier fails alone, so each product goes to the cheaper.
    truth = -sum(demand) * (np.minimum.outer(prices, prices).mean() + 0.1 * 30)
    low, high = solution.value_interval
    assert solution.lower < low < solution.value < high < solution.upper
    assert solution.lower < truth < solution.upper
    assert solution.upper - solution.lower < width * -truth
    assert not solution.exact and solution.agent.name == "optimal"
    assert (solution.bound_kind, solution.confidence) == ("statistical", 0.99)
    assert sum(solution.details[name] for name in solution.details if name.endswith("_cost")) == (
        pytest.approx(-solution.value)
    )


def test_randomized_episodes_that_are_cut_short_keep_a_bound_on_the_optimum(monkeypatch):
    monkeypatch.setattr(search, "time", TickingClock())
    model = SupplierFailure(instance="bohner-10-2-3-1-1-50-50", randomize=True, variation=0)
    hurried, optimum = solve(model, time_limit=0.5), solve(model.replace(randomize=False)).value
    assert hurried.agent.name == "best-known"
    assert hurried.lower - 1e-6 <= optimum < hurried.upper


def test_the_control_variate_narrows_an_interval_that_keeps_its_level():
    rng, errors, margins = np.random.default_rng(0), [], []
    for _ in range(1000):
        control = rng.uniform(-1, 1, 32)
        samples, fit = 5 + 20 * control + rng.normal(size=32), ControlVariate(control)
        errors.append(abs(fit.mean(samples) - 5))
        margins.append(fit.margin(samples, 0.95))
    assert np.less(errors, margins).mean() == pytest.approx(0.95, abs=0.02)
    assert np.mean(margins) < 0.4  # A plain mean's is about 4.


def test_no_buying_rule_comes_near_the_optimum_of_the_hard_instance():
    model = SupplierFailure(**SupplierFailure.named_instances["hard"])
    solution = solve(model)
    assert solution.exact
    plans = [make_agent(name, model).allocation for name in ("cheapest", "dual-source")]
    plans += [heuristics._descend(model.market, sources) for sources in range(3, 11)]
    assert min(total_cost(model.market, plan) for plan in plans) > 1.06 * -solution.value


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("optimal", {"discount": 0.9}, "discount has no meaning"),
        ("optimal", {"suppliers": [0, 1]}, "suppliers must list different numbers from 1 to 10"),
        ("optimal", {"suppliers": 3}, "suppliers must list"),
        ("optimal", {"suppliers": [1]}, r"No allocation has suppliers=\[1\]"),
        ("optimal", {"supplier_count": 11}, "supplier_count must be"),
        ("optimal", {"supplier_count": 1, "suppliers": [3]}, "not both"),
        ("optimal", {"method": "fast"}, "method should be 'tiers' or 'milp'"),
        ("optimal", {"time_limit": -1}, "time_limit"),
        ("genetic", {"suppliers": [1]}, "No allocation has"),
        ("genetic", {"population": 1}, "population"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(ParameterError, match=message):
        make_agent(name, "SupplierFailure-v0", **options)
