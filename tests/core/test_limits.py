"""A limit that the user did not set, and that changes the optimum, is reported."""

import warnings

import gymnasium as gym
import pytest

import inv_envs
from inv_envs.agents import best_known, catalog, solve
from inv_envs.agents.core import limits
from inv_envs.baselines import Run, evaluate, instance_parameters
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.registry import entry
from tests.tabular.models import Shop

DUAL = {"regular_lead_time": 1, "holding_cost": 1, "backorder_cost": 4}
RARE_OVERFLOW = DUAL | {"demand": "poisson(0.1)", "expedited_cost": 1e9}
LOTS = {"lead_time": 1, "yield_rate": 1, "tracking": "never", "demand": "poisson(21)"}
LOTS |= {"backorder_cost": 9, "fixed_order_cost": 256, "max_order": 200}


def model(env_id, **parameters):
    return entry(env_id).model_class(**parameters)


def silent(model, *given, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solution = solve(model, *given, **options)
    assert "limits" not in solution.details
    return solution


class Limited(Shop):
    capacity: int = 6

    def default_limits(self, discount):
        return {"capacity": self.capacity}


class Roomy(Limited):
    capacity: int = 24


def test_an_overflow_that_is_rare_but_dear_is_reported():
    with pytest.warns(UserWarning, match=r"backlog_limit=\d+ the value is -0.8\d* in place of -0.94"):
        solution = solve(model("DualSourcing-v0", **RARE_OVERFLOW))
    assert solution.details["limits"] in str(solution) and solution.to_dict()["details"]["limits"]
    # The regular supplier alone: no stock, and two periods' demand of 0.2 waits at a cost of 4.
    assert silent(model("DualSourcing-v0", **RARE_OVERFLOW, backlog_limit=14)).value == pytest.approx(
        -0.8, 1e-4
    )


def test_a_limit_that_stops_a_large_lot_is_reported():
    with pytest.warns(UserWarning, match="within the default inventory_limit=50"):
        assert solve(model("RandomYieldTracking-v0", **LOTS)).value == pytest.approx(-113.31, abs=0.01)
    assert silent(model("RandomYieldTracking-v0", **LOTS, inventory_limit=200)).value == pytest.approx(
        -100.02, abs=0.01
    )


@pytest.mark.parametrize(
    ("env_id", "parameters", "discount"),
    [
        ("DualSourcing-v0", DUAL | {"regular_cost": 100, "expedited_cost": 110, "demand": [0.5, 0.5]}, 0.9),
        (
            "LostSales-v0",
            {"lead_time": 0, "demand": [0.3, 0.4, 0.3], "max_order": 1, "lost_sale_cost": 999},
            None,
        ),
        ("Perishable-v0", {"demand": [0.4, 0.3, 0.2, 0.1], "lead_time": 0, "waste_cost": 1e4}, 0.05),
        pytest.param("InaccurateCounts-v0", {"demand": [0.2, 0, 0.8]}, None, marks=pytest.mark.slow),
    ],
)
def test_the_same_check_covers_other_families(env_id, parameters, discount):
    with pytest.warns(UserWarning, match="a limit changes the value"):
        solve(model(env_id, **parameters), discount)


def test_a_limit_is_reported_only_if_it_binds_and_was_not_set():
    for _ in range(2):  # The second round is from the cache, where both models share one answer.
        with pytest.warns(
            UserWarning, match=f"capacity=12 the value is {solve(Shop(capacity=12)).value:.5g}"
        ):
            value = solve(Limited()).value
        assert silent(Limited(capacity=6)).value == silent(Limited(), check_limits=False).value == value
        silent(Roomy())


def test_the_verdict_is_cached(monkeypatch):
    silent(Roomy())
    monkeypatch.setattr(limits, "check_limits", lambda *_: pytest.fail("The check ran again."))
    silent(Roomy())


def test_scores_and_the_best_known_answer_repeat_the_note():
    score = evaluate(lambda observation: 5, Limited(), episodes=2, steps=20, warmup=0)
    with pytest.warns(UserWarning, match="capacity=6"):
        assert best_known(Limited()).details["limits"] in score.notes


def test_a_large_model_is_solved_with_wider_limits_only_if_narrower_ones_change_the_value(monkeypatch):
    solved, find_answer = [], catalog.find_answer

    def recording(family, *given, **options):
        solved.append(family.model.capacity)
        return find_answer(family, *given, **options)

    monkeypatch.setattr(catalog, "find_answer", recording)
    monkeypatch.setattr(limits, "TINY_TABLE", 0)
    monkeypatch.setattr(limits, "SMALL_TABLE", 0)
    silent(Roomy(), cache=False)
    with pytest.warns(UserWarning, match="With capacity=8 "):
        solve(Limited(), cache=False)
    assert solved == [24, 18, 6, 4, 8]
    monkeypatch.setattr(limits, "MOST_BYTES", 0)
    with pytest.warns(UserWarning, match="With capacity=4 .* may change the value"):
        solve(Limited(), cache=False)


def test_a_run_does_not_take_its_stored_defaults_for_the_users_choice():
    env = gym.make("RandomYieldTracking-v0", **LOTS)
    run = Run(
        None, env.spec.id, env.unwrapped.model.parameters(), True, "fitted-pi", {}, 0, 0, 0.0, [], {}, {}
    )
    for rebuilt in (run.problem, run.make_env().unwrapped.model):
        assert rebuilt == env.unwrapped.model
        assert limits.unset_limits(rebuilt, None) == {"inventory_limit": 50}


def test_a_stored_optimum_names_the_limits_that_were_not_checked():
    tracking = model("RandomYieldTracking-v0", **instance_parameters("RandomYieldTracking-v0", "lead-time-5"))
    assert any("within the default inventory_limit=50" in note for note in Reference(tracking).notes)


@pytest.mark.parametrize("env_id", inv_envs.env_ids())
def test_declared_limits_can_be_raised(env_id):
    default = model(env_id)
    declared = {name: 2 * value for name, value in default.default_limits(0.1).items()}
    wider = default.with_limits(declared)
    assert all(wider.is_set(name) for name in declared)
    assert not limits.unset_limits(wider, 0.1)
