"""Scores and backtests on recorded demand, against a plain replay."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, stats

from inv_envs import ParameterError, UnsolvableError
from inv_envs.agents import best_known, make_agent, solve, tune_rule
from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.baselines import Score, backtest, evaluate, list_instances, load_run, train, vn2
from inv_envs.baselines.agent_sources import load_agent
from inv_envs.models.recorded import RecordedDemand
from tests.recorded import plain_game
from tests.recorded.test_recorded_env import ID, random_sales, with_another_future

TABLES = plain_game.tables()
RULES = {"vn2-benchmark": plain_game.benchmark, "projected-stock": plain_game.projected_stock}


@pytest.fixture(scope="module")
def game(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("vn2") / name for name in ("sales.csv", "in_stock.csv", "state.csv")]
    for table, path in zip(TABLES, paths, strict=True):
        table.iloc[:: 1 if path.name == "sales.csv" else -1].to_csv(path)
    return vn2(*paths)


@pytest.fixture(scope="module")
def env(game):
    return gym.make(ID, **game, split="test")


@pytest.mark.parametrize("name", RULES)
def test_a_backtest_costs_what_the_plain_game_does(name, game, env):
    costs = plain_game.costs(RULES[name], *TABLES)
    result = backtest(make_agent(name, env), env)
    assert result.rewards == pytest.approx(-costs[:, 2:]) and str(result.dates[0]) == "2024-04-29"
    assert result.keys[1] == ("0", "182")
    whole = gym.make(ID, **game, split="test", warmup=0, normalize=False)
    assert backtest(make_agent(name, whole), whole).total == pytest.approx(-costs.sum())


def test_the_score_is_paired_across_series_and_says_that_there_is_no_optimum(env):
    ours, theirs = (plain_game.costs(rule, *TABLES)[:, 2:].sum(axis=1) for rule in RULES.values())
    score = evaluate(make_agent("vn2-benchmark", env), env, episodes=1000)
    assert score.value_interval == pytest.approx(tuple(stats.ttest_1samp(-ours, 0).confidence_interval()))
    paired = score.beside["projected-stock"]
    assert paired["loss_interval"] == pytest.approx(list(stats.ttest_rel(ours, theirs).confidence_interval()))
    assert paired["value"] == pytest.approx(-theirs.mean()) and score.beside["vn2-benchmark"]["loss"] == 0
    best = score.beside[score.reference]["value"]
    assert not score.exact and score.gap == pytest.approx(-ours.mean() / best - 1)
    assert all(words in str(score) for words in ("No optimum exists", "across 24 series", "hindsight"))
    assert Score.from_dict(json.loads(json.dumps(score.to_dict()))) == score
    with pytest.raises(UnsolvableError, match="no optimum exists"):
        solve(env)
    for method in ("regret", "exact"):
        with pytest.raises(ParameterError, match=method):
            evaluate(make_agent("vn2-benchmark", env), env, method=method)


def test_every_series_is_played_once_through_any_wrappers(game, env):
    agent = make_agent("vn2-benchmark", env)

    def halved(observation):
        return agent.predict(observation / 2)[0]

    single = gym.wrappers.TransformObservation(env, lambda seen: 2 * seen, None)
    vector = gym.wrappers.vector.TransformObservation(
        gym.make_vec(ID, 5, **game, split="test"), lambda seen: 2 * seen
    )
    for wrapped in (single, vector):
        assert np.array_equal(backtest(halved, wrapped).rewards, backtest(agent, env).rewards)


@pytest.mark.parametrize("lead_time", [0, 2])
def test_hindsight_is_the_optimum_of_a_linear_program(lead_time):
    given = {
        "lead_time": lead_time,
        "warmup": 1,
        "initial_state": [[0], [12], [90]] * np.ones(lead_time or 1),
    }
    model = RecordedDemand(sales=random_sales(), split="test", **given)
    found = family_of(model).hindsight(model.start_series(np.arange(3))).sum(axis=0)
    for series, demand in enumerate(model.data.values[:, model.periods]):
        count = len(demand)
        counted, one = ~model.data.stockout[series, model.periods] & (np.arange(count) > 0), np.eye(count)
        given = np.pad(model.initial_state[series], (0, count - model.slots))
        # Stock that is left, lost sales and arrivals. The first customers cannot be turned away.
        balance = np.hstack([one - np.eye(count, k=-1), -one, -one])
        costs = np.concatenate([0.2 * counted, counted + 1e-9, np.zeros(count)])
        early = np.maximum(demand[0] - given[0], 0)
        bounds = (
            [(0, None)] * count + [(0, early)] + [(0, None if t < lead_time else 0) for t in range(1, count)]
        )
        bounds += [(0, None if t >= lead_time else 0) for t in range(count)]
        best = optimize.linprog(costs, A_eq=balance, b_eq=given - demand, bounds=bounds)
        assert found[series] == pytest.approx(-best.fun, abs=1e-6)
    assert found[2] < 0 and best_known(model).upper == pytest.approx(found.mean())


def test_training_windows_are_scored_as_a_long_simulation_is_and_cannot_be_backtested():
    model = RecordedDemand(sales=random_sales(), episode_length=8)
    agent = make_agent("forecast-base-stock", model)
    score, plain = (
        evaluate(agent, model, episodes=8000),
        Estimate.of(simulate(model, agent.policy, envs=8000, seed=1)),
    )
    assert score.value == pytest.approx(plain.mean, abs=3 * plain.error) and "training periods" in str(score)
    assert all(score.beside["hindsight"]["value"] >= each["value"] for each in score.beside.values())
    with pytest.raises(ParameterError, match='split="test"'):
        backtest(agent, model)


def test_one_series_gets_an_interval_across_stretches_of_time():
    env = gym.make(ID, sales=random_sales(series=1), split="test")
    score = evaluate(agent := make_agent("vn2-benchmark", env), env)
    assert score.value == pytest.approx(backtest(agent, env).total) and "8 stretches" in str(score)
    assert score.value_interval[0] < score.value < score.value_interval[1]


def test_a_run_learns_without_the_test_is_scored_on_it_and_keeps_its_data(tmp_path):
    sales, runs = random_sales(), []
    for name, each in {"a": sales, "b": with_another_future(sales, 72)}.items():
        env = gym.make(ID, sales=each, split="test", episode_length=6)
        tiny = {"envs": 4, "n_steps": 8, "batch_size": 32}
        runs.append(train(env, "ppo", steps=64, settings=tiny, curve_points=1, out=tmp_path / name))
    one, two = runs
    assert [point["value"] for point in one.curve] == [point["value"] for point in two.curve] != []
    assert one.score["value"] != two.score["value"]
    loaded = load_run(tmp_path / "a")
    assert loaded.problem.data == sales
    assert backtest(loaded, loaded.make_env()).total == pytest.approx(3 * one.score["value"])
    earlier = gym.make(ID, sales=sales, split="test", test_from=sales.dates[62])
    for result in (backtest(loaded, earlier), evaluate(loaded, earlier)):
        assert "trained on 10 of these days" in " ".join(result.notes)
    assert "was trained on" not in " ".join(one.score["notes"])


def identity(env):
    return env


def constant(observation, tenths):
    return np.full(len(observation), np.clip(tenths / 10, 0, 6))


def test_neither_tuning_nor_a_factory_gets_the_test():
    sales, seen = random_sales(), []
    for each in (sales, with_another_future(sales, 72)):
        env = gym.make(ID, sales=each, split="test", episode_length=8)
        agent = tune_rule(env, constant, {"tenths": 10}, {"tenths": (0, 60)}, envs=32)
        given = load_agent(f"{__name__}:identity", env).unwrapped.model
        seen.append((agent.parameters, given.split, given.terms.demand.tolist()))
        assert agent.model.split == "test"
    assert seen[0] == seen[1]


def test_files_of_another_week_or_with_a_row_missing_are_refused():
    sales, in_stock, state = TABLES
    with pytest.raises(ParameterError, match="last week"):
        vn2(sales.iloc[:, :-8], in_stock, state)
    with pytest.raises(ParameterError, match="lacks the store and product '0, 126'"):
        vn2(sales, in_stock, state[1:])


@pytest.mark.parametrize("instance", ["test", pytest.param("large-test", marks=pytest.mark.slow)])
def test_the_listed_value_is_the_best_rules(instance):
    (row,) = (each for each in list_instances(ID) if each["instance"] == instance)
    assert row["value"] == pytest.approx(best_known(RecordedDemand(**row["parameters"])).value, rel=1e-3)
