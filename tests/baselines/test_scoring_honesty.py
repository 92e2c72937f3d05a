"""A score's figures mean what they say, or its notes say why they may not."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

from inv_envs import ParameterError, UnsolvableError
from inv_envs.agents import make_agent, solve
from inv_envs.agents.core import progress
from inv_envs.agents.lost_sales.family import LostSalesFamily
from inv_envs.baselines import Score, evaluate
from inv_envs.baselines.scoring import cycles, drift
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.gaps import across_seeds
from inv_envs.baselines.scoring.policy_map import panels, policy_map
from inv_envs.baselines.scoring.reference import Reference

BRIEF = {"episodes": 8, "steps": 50, "warmup": 20}


def stored(score):
    return Score.from_dict(json.loads(json.dumps(score.to_dict(), allow_nan=False)))


def five(batch):
    return np.full(len(batch), 5)


def test_a_stock_that_wanders_slowly_is_waited_for_or_noted():
    env = gym.make("LostSales-v0", lead_time=1, inventory_limit=400)
    assert "may miss the long-run" in str(evaluate(five, env, batched=True, episodes=32, warmup=3000))
    low, high = evaluate(five, env, batched=True, method="simulation").value_interval
    assert low < -195.2 < high  # From the steady state of the stock's Markov chain.


def test_a_random_walk_is_noticed_while_its_paths_are_still_spreading():
    env = gym.make("LostSales-v0", lead_time=1, demand="poisson(3)", inventory_limit=500)
    score = evaluate(lambda seen: 3, env, method="simulation", episodes=32, warmup=300)
    assert score.value > -40 and "still drifts" in str(score)  # The long-run value is -247.


def steady_sales(shelf_life):
    costs = {"holding_cost": 1, "purchase_cost": 1}
    return gym.make(
        "Perishable-v0", shelf_life=shelf_life, lead_time=0, demand=[0, 1], normalize=False, **costs
    )


@pytest.mark.parametrize("method", ["regret", "paired", "simulation"])
def test_a_periodic_agent_is_scored_over_whole_cycles(method):
    score = evaluate(
        lambda seen: 0 if seen.sum() else 3, steady_sales(3), method=method, episodes=2, steps=100
    )
    # It buys 3 units, and holds 2, 1 and 0 of them.
    assert score.value_interval == pytest.approx((-2, -2), abs=1e-5) and not score.notes


@pytest.mark.parametrize(("period", "noise"), [(2, 0), (7, 1), (52, 0.3), (52, 3), (365, 0)])
def test_a_common_cycle_is_found_under_noise(period, noise):
    rng, weights = np.random.default_rng(period), cycles.trace_weights(63)
    wave, own = np.cos(2 * np.pi * np.arange(1000) / period), rng.normal(size=(1000, 1, 63))
    assert cycles.common_period((2 * wave[:, None, None] + noise * own) @ weights) == period
    assert cycles.common_period(own @ weights) == 1
    assert cycles.common_period((np.arange(1000)[:, None, None] + own) @ weights) is None


def test_luck_that_all_episodes_share_is_noted():
    rng, env = np.random.default_rng(0), steady_sales(1)
    score = evaluate(lambda seen: np.full(len(seen), rng.integers(2)), env, batched=True, **BRIEF)
    assert "may miss the long-run average" in str(score)


@pytest.mark.parametrize("seed", range(5))
def test_memory_is_measured_and_neither_noise_nor_settled_differences_count(seed):
    noise = np.random.default_rng(seed).normal(size=(200, 512))
    slow = lfilter([1], [1, -np.exp(-1 / 20)], noise, axis=0)[-8:]
    assert drift.memory(slow, 1) == pytest.approx(20, rel=0.3)
    assert drift.memory(noise[:8], 1) == drift.memory(noise[:8] + 10 * noise[9], 1) == 0
    assert not drift.trends(noise[:8] + 5)
    assert drift.trends(1000 + 0.01 * np.arange(8)[:, None] + 0 * noise[:8])


def test_near_zero_the_loss_is_in_money():
    env = gym.make("LostSales-v0", lead_time=1, demand=[0, 0, 1], normalize=False)
    assert solve(env).exact and solve(env).value == pytest.approx(0, abs=1e-6)
    score = evaluate(lambda seen: 1, env, **BRIEF)
    assert score.loss == pytest.approx(env.unwrapped.model.lost_sale_cost) and not score.relative
    assert "loss to optimum" in str(score) and score.headline().startswith("loss") and stored(score) == score
    assert evaluate(make_agent("optimal", env), env, **BRIEF).gap == 0


def test_a_simulated_reference_near_zero_gives_no_huge_gap():
    env = gym.make("RandomYieldContinuous-v0", lead_time=1, yield_cv=0, demand_cv=0)
    score = evaluate(make_agent("random", env), env, solver_options={"periods": 1000}, **BRIEF)
    assert not score.relative and score.to_dict()["gap"] is None and score.gap_to_bound is None
    assert score.loss == pytest.approx(-score.simulated_value, abs=1e-3)


@pytest.mark.parametrize("method", ["regret", "paired", "simulation"])
def test_no_gap_to_a_proven_optimum_is_negative(method):
    env = gym.make("LostSales-v0", lead_time=2)
    agent = make_agent("capped-base-stock", env, level=17, cap=5)
    scores = [evaluate(agent, env, seed, method=method, episodes=2, steps=20, warmup=20) for seed in range(8)]
    assert min(min(each.gap, *each.gap_interval, *each.loss_interval) for each in scores) == 0
    assert all(
        each.value_interval[1] <= each.reference_value and each.bound_kind == "proven" for each in scores
    )


def test_the_interval_across_seeds_is_cut_only_against_an_optimum():
    assert across_seeds([0.1, 1.7], True) == pytest.approx((0, 0.9 + 12.706 * 0.8), abs=1e-3)
    assert across_seeds([0.1, 1.7], False)[0] == pytest.approx(0.9 - 12.706 * 0.8, abs=1e-3)


def test_a_model_without_an_answer_gets_its_plain_average(monkeypatch):
    def refuse(*arguments, **options):
        raise UnsolvableError("Its state is hidden.")

    env = gym.make("LostSales-v0", lead_time=1, demand=[0, 0, 1])
    monkeypatch.setattr("inv_envs.agents.best.search.checked_answer", refuse)
    assert "state is hidden); the gap is to the heuristic" in str(evaluate(lambda seen: 1, env, **BRIEF))
    monkeypatch.setattr(LostSalesFamily, "agents", lambda self: {})
    score = evaluate(lambda seen: 1, env, **BRIEF)
    assert score.value == -env.unwrapped.model.lost_sale_cost and score.method == "simulation"
    assert (score.gap, score.gap_interval, score.loss, score.reference, score.reference_value) == (None,) * 5
    assert stored(score) == score and "gap to" not in str(score) and score.headline().startswith("value")
    with pytest.raises(ParameterError, match="needs a reference"):
        evaluate(lambda seen: 1, env, method="paired")
    scored = AgentOnEnv(lambda seen: 1, env)
    assert list(panels(policy_map(scored, Reference(scored.model)))[0]["cells"]) == ["agent"]


def test_scores_of_the_first_format_load_whole():
    files = (Path(__file__).parents[1] / "data").glob("*_format_1/**/*.json")
    scores = [score for each in files if (score := json.loads(each.read_text()).get("score"))]
    assert scores
    for old in scores:
        score = Score.from_dict(old)
        assert old.items() <= score.to_dict().items() and "gap to" in str(score)
        assert score.loss == pytest.approx(score.gap * abs(score.reference_value))


@pytest.mark.parametrize(
    "size",
    [{"episodes": 10**9}, {"steps": 10**12}, {"warmup": 10**12}, {"episodes": 10**6, "steps": 10**7}],
)
def test_a_run_that_could_never_end_is_refused_with_the_limit(size):
    with pytest.raises(ParameterError, match="above the limit of"):
        evaluate(lambda seen: 1, "LostSales-v0", **size)


def test_too_many_copies_of_a_wrapped_env_are_refused():
    with pytest.raises(ParameterError, match="that fit in 8 GB"):
        evaluate(lambda seen: 1, gym.Wrapper(gym.make("LostSales-v0")), episodes=10**6)


def test_long_work_shows_progress_even_in_a_log(clock, capsys):
    def slow(batch):
        clock.advance(1)
        return five(batch)

    evaluate(slow, gym.make("LostSales-v0", lead_time=1), batched=True, **BRIEF)
    assert "Scoring the agent: step" in capsys.readouterr().err
    with progress.Progress(show=False), progress.Progress("Tuning"):
        progress.report("Level 3")
        clock.advance(10 * progress.LOG_SECONDS)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("setting", ["0", "1"])
def test_a_log_gets_its_first_line_once_the_work_has_proved_long(setting, clock, monkeypatch, capsys):
    monkeypatch.setenv("INV_ENVS_PROGRESS", setting)
    with progress.Progress("Tuning"):
        clock.advance(progress.LOG_SECONDS - 1)
        assert not capsys.readouterr().err
        clock.advance(1)
        assert ("Tuning" in capsys.readouterr().err) == (setting == "1")


@pytest.mark.slow
def test_the_warm_up_outlasts_a_long_pipeline(monkeypatch):
    monkeypatch.setattr("inv_envs.baselines.scoring.evaluate.WARMUP", 4)
    env = gym.make("LostSales-v0", lead_time=40, demand=[0, 1], lost_sale_cost=4)
    values = [evaluate(lambda _, q=order: q, env, episodes=2, steps=16).value for order in (0, 1)]
    assert values == pytest.approx([-4, 0])  # Every sale is lost, or each order meets one period's demand.
