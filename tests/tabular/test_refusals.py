"""Models that the general solver cannot solve, or not within the limits, and what `check_model` says."""

import dataclasses
import itertools
import tracemalloc

import numpy as np
import pytest

import inv_envs
from inv_envs import ParameterError, TooLargeError, UnsolvableError
from inv_envs.agents import list_agents, solve
from inv_envs.baselines import evaluate
from inv_envs.core.model import Decision, Variable
from tests.tabular.models import Shop, shop_transition


def shop(after=None, methods=None, **changes):
    """A shop with other dynamics or methods, or with `after(state, noise, info)` added to its transition."""

    def transition(state, action, noise, info, *constants):
        shop_transition(state, action, noise, info, *constants)
        after(state, noise, info)

    def build_dynamics(self):
        changed = {"transition": transition} if after else {}
        return dataclasses.replace(Shop.build_dynamics(self), **changed, **changes)

    members = {"build_dynamics": build_dynamics, "__module__": __name__, **(methods or {})}
    return type("Changed", (Shop,), members)()


def own_draw(mean):
    return {"draw": lambda self, rng, steps, envs: rng.poisson(mean, (steps, envs, 1))}


def counting():
    calls = itertools.count()
    return lambda state, noise, info: np.add(info[0], next(calls), out=info[0])


TWO_COLUMNS = {"start": lambda self, rng, envs: np.zeros((envs, 2))}
SIMULATED = {
    "hidden": shop(methods=TWO_COLUMNS, hidden=1),
    "stock is continuous": shop(observed=(Variable("stock", 0, 20, integer=False),)),
    "noise is undeclared": shop(methods=own_draw(5), noise=None),
    "time is hidden": shop(horizon=4),
}
BROKEN = {
    "outside its bounds of 0 to 12": (shop(observed=(Variable("stock", 0, 12),)), "stock reached"),
    "not a whole number": (shop(lambda state, noise, info: np.divide(state, 2, out=state)), "a whole number"),
    "does not follow its declared noise": (shop(methods=own_draw(5.2)), "does not follow"),
    "random numbers of its own": (shop(lambda state, noise, info: np.random.random()), "draws random"),
    "two different results": (shop(counting()), "same seed differ"),
    "not a function of its inputs": (
        shop(lambda state, noise, info: info[0].fill(noise[0, 0] + state.mean())),
        "depends on the actions of the others",
    ),
    "holding_cost unwritten": (
        shop(lambda state, noise, info: info[0].fill(np.nan)),
        "holding_cost is unwritten",
    ),
    "no legal action": (
        shop(methods={"action_masks": lambda self, seen: np.arange(21) < seen}),
        "allows no action",
    ),
    "gave shape": (shop(methods={"candidate_actions": lambda self, seen: seen > 0}), "gave shape"),
    "start gives stock=-1": (
        shop(methods={"start": lambda self, rng, envs: -np.ones((envs, 1))}),
        "reached -1",
    ),
    "`start` draws column 0 once": (
        shop(methods={"start": lambda self, rng, envs: np.full((envs, 1), rng.integers(9))}),
        "once for the whole batch",
    ),
}


@pytest.mark.parametrize("cause", SIMULATED)
def test_a_sound_model_without_a_table_names_the_cause_and_is_simulated(cause):
    inv_envs.check_model(model := SIMULATED[cause])
    with pytest.raises(UnsolvableError, match=cause):
        solve(model)
    assert list_agents(model) == ["random"]
    score = evaluate(lambda observation: 5, model, episodes=2)
    assert score.method == "simulation" and score.value < 0 and cause in " ".join(score.notes)


@pytest.mark.parametrize("cause", BROKEN)
def test_the_solver_and_check_model_both_name_a_fault(cause):
    model, complaint = BROKEN[cause]
    with pytest.raises(UnsolvableError, match=cause):
        solve(model)
    with pytest.raises(AssertionError, match=complaint):
        inv_envs.check_model(model)


def test_a_rare_start_that_the_batch_shares_gives_no_value():
    rare = {"start": lambda self, rng, envs: np.full((envs, 1), 9.0 * (rng.normal() > 3))}
    with pytest.raises(UnsolvableError, match="once for the whole batch"):
        solve(shop(methods=rare), 0.9)


def test_undeclared_noise_that_the_batch_shares_is_named():
    shared = {"draw": lambda self, rng, steps, envs: rng.poisson(5, (steps, 1, 1)).repeat(envs, axis=1)}
    with pytest.raises(AssertionError, match="`draw` draws column 0 once"):
        inv_envs.check_model(shop(methods=shared, noise=None))


def test_a_continuous_decision_is_named():
    with pytest.raises(UnsolvableError, match="order is continuous"):
        solve(shop(decisions=(Decision("order", 20, continuous=True),)))


def test_an_own_draw_that_agrees_is_accepted_and_none_at_all_is_not():
    assert solve(shop(methods=own_draw(5))).value == pytest.approx(solve(Shop()).value)
    with pytest.raises(AssertionError, match="no source of randomness"):
        inv_envs.check_model(shop(noise=None))
    with pytest.raises(ParameterError, match=r"as in \(demand,\)"):
        shop(noise=Shop().demand).build_dynamics()


def test_columns_that_an_own_draw_ties_together_are_refused():
    twins = {"draw": lambda self, rng, steps, envs: rng.poisson(5, (steps, envs, 1)).repeat(2, axis=2)}
    with pytest.raises(UnsolvableError, match="not independent"):
        solve(shop(methods=twins, noise=(Shop().demand,) * 2))


def test_check_model_takes_a_class_and_parameters():
    inv_envs.check_model(Shop, capacity=3)
    with pytest.raises(ParameterError, match="Did you mean 'capacity'"):
        inv_envs.check_model(Shop, capacty=3)
    with pytest.raises(ParameterError, match="subclass"):
        inv_envs.check_model(dict)


def pipeline(periods, **methods):
    """A shop whose state also lists its last orders, of 0 to 9."""

    def transition(state, action, noise, info, *constants):
        shop_transition(state, action, noise, info, *constants)
        state[:, 1:] = np.column_stack([state[:, 2:], action])

    observed = (Variable("stock", 0, 20), *(Variable(f"order_{n}", 0, 9) for n in range(periods)))
    methods |= {"start": lambda self, rng, envs: np.zeros((envs, periods + 1))}
    changes = {"observed": observed, "decisions": (Decision("order", 9),), "noise": ([0.5, 0.5],)}
    return shop(methods=methods, transition=transition, **changes)


@pytest.mark.parametrize("model", [pipeline(12), pipeline(30), pipeline(2, state_count=lambda self: 1e12)])
def test_the_hopeless_is_refused_without_exploring(model, monkeypatch):
    monkeypatch.setattr("inv_envs.agents.tabular.family.explore", None)
    with pytest.raises(TooLargeError):
        solve(model)


def test_exploring_stops_before_the_limit_is_passed():
    solve(pipeline(1), cache=False)
    tracemalloc.start()
    with pytest.raises(TooLargeError, match=r"at least [\d,]+ states need"):
        solve(pipeline(5), memory_gb=0.02)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_too_much_work_is_refused_with_the_option_that_allows_it():
    with pytest.raises(TooLargeError, match="max_transitions"):
        solve(Shop(), max_transitions=1000)
