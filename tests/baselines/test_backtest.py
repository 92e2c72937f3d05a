"""Replaying recorded demand, from Python and with `inv-envs backtest`."""

import csv
import datetime
import json

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError, Sales
from inv_envs.agents import make_agent, solve
from inv_envs.baselines import backtest
from inv_envs.baselines.backtesting.fitting import Product
from inv_envs.baselines.backtesting.result import batch_means
from inv_envs.baselines.backtesting.study import study_series
from inv_envs.baselines.cli.commands import app
from inv_envs.models.lost_sales import LostSales
from inv_envs.models.perishable import Perishable
from inv_envs.models.single_item import SingleItem
from tests.perishable.brute_force import period, units_of

THURSDAY, WEEK = datetime.date(2025, 1, 2), np.array([1, 1, 2, 2, 3, 6, 0])


def weekly(periods, scale=1, seed=0):
    """Poisson sales from a Thursday on, with none on Sundays."""
    return np.random.default_rng(seed).poisson(scale * WEEK[(np.arange(periods) + 3) % 7])


def test_each_series_is_replayed_as_by_hand_with_its_weekdays_lined_up():
    model = Perishable(shelf_life=2, demand_cycle=[f"poisson({mean + 0.1})" for mean in WEEK], holding_cost=1)
    levels, sales = [3, 4, 5, 6, 9, 7, 2], Sales([weekly(300), weekly(300, 5)], THURSDAY)
    result = backtest(make_agent("base-stock", model, level=levels), model, sales)
    for demands, rewards in zip(sales.values, result.rewards, strict=True):
        units, costs = units_of([0, 2]), []
        for date, demand in zip(sales.dates, demands, strict=True):
            units, cost = period(units, max(levels[date.weekday()] - len(units), 0), demand, 0, model)
            costs.append(cost)
        assert (-rewards).tolist() == costs
    assert result.total == result.rewards.sum() == pytest.approx(300 * result.per_period)
    assert result.fill_rate == result.info["sales"].sum() / sales.values.sum() and not result.notes


def test_any_agent_gets_the_same_result_through_any_wrapper():
    def make(kind=gym.make, **more):
        return kind("LostSales-v0", lead_time=1, normalize=False, **more)

    def up_to(observation):
        return max(12 - int(observation[0]), 0)

    sales, plain = Sales([weekly(30, 2, seed) for seed in range(3)], THURSDAY), make()
    expected = backtest(make_agent("base-stock", plain, level=12), plain, sales).rewards
    space = gym.spaces.Box(0, 1000, (1,))
    single = gym.wrappers.TransformObservation(make(), lambda seen: 2 * seen, space)
    vector = gym.wrappers.vector.TransformObservation(make(gym.make_vec, num_envs=2), lambda seen: 2 * seen)
    np.testing.assert_array_equal(backtest(up_to, plain, sales).rewards, expected)
    for env in (single, vector):
        np.testing.assert_array_equal(backtest(lambda seen: up_to(seen / 2), env, sales).rewards, expected)
    plain.reset(seed=0)  # The user's env still draws its own demand.
    assert [plain.step(0)[4]["demand"] for _ in range(30)] != sales.values[0].tolist()


@pytest.mark.parametrize(
    ("env_id", "parameters"),
    [
        ("SingleItem-v0", {"lead_time": [0.5, 0.5]}),
        ("DualSourcing-v0", {}),
        ("RandomYieldTracking-v0", {}),
        ("Perishable-v0", {"demand": [1], "lifo_demand": "poisson(2)"}),
    ],
)
def test_an_env_with_one_demand_meets_the_recorded_one(env_id, parameters):
    env, sales = gym.make(env_id, **parameters), Sales(weekly(40), THURSDAY)
    first, again, other = (backtest(make_agent("random", env, seed=n), env, sales) for n in (0, 0, 1))
    assert first.info["demand"].tolist() == sales.values.tolist()
    assert first.total == again.total != other.total
    assert first.gain_over(other).mean == pytest.approx(first.per_period - other.per_period)


def test_what_biases_the_figures_is_noted():
    model = SingleItem(demand_cycle=["poisson(1)", "poisson(2)"])
    sales = Sales([500, 1], THURSDAY, stockout=[[True, False]])
    text = str(backtest(make_agent("s-S", model, reorder_point=0, level=9), model, sales))
    assert all(words in text for words in ("not a week of days", "50.0% of the periods", "fell to its limit"))
    started = backtest(lambda seen: 0, model, sales.since("2025-01-03"), start={"stock": 7, "day": 1})
    assert started.total == -6 and not started.notes


@pytest.mark.parametrize(
    ("env", "sales", "message"),
    [
        (Perishable(lifo_demand="poisson(1)"), Sales([1], THURSDAY), "no single demand"),
        ("CensoredDemand-v0", Sales([1], THURSDAY), "no single demand"),
        ("LostSales-v0", [1, 2], "should come from read_sales"),
        ("LostSales-v0", None, "give the sales"),
    ],
)
def test_what_cannot_be_replayed_is_refused(env, sales, message):
    with pytest.raises(ParameterError, match=message):
        backtest(make_agent("random", env), env, sales)


def test_intervals_cover_the_mean_of_correlated_days():
    from scipy.signal import lfilter

    days = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 300))) + np.resize(WEEK, 300)
    dates = Sales(np.zeros(300), THURSDAY).dates
    found = [batch_means(each, dates) for each in days]
    assert (
        0.91 < np.mean([abs(each.mean - np.resize(WEEK, 300).mean()) < each.error for each in found]) < 0.98
    )
    assert batch_means(days[0, :27], dates[:27]).error == np.inf


def test_a_policy_in_larger_units_is_charged_for_the_real_demand():
    costs = {"fixed_order_cost": 300, "purchase_cost": 1, "pack_size": 5, "unmet_demand": "lost"}
    product = Product(SingleItem, costs, weekdays=False, unit=10)
    past, future = (Sales(weekly(70, 13, seed), THURSDAY) for seed in (0, 1))
    study = study_series(product, past, future)
    assert 10 * study.fit.model.demand.mean == pytest.approx(past.values.mean())
    result, real = (
        study.results["table"],
        SingleItem(**costs, demand=past.distribution(), inventory_limit=999),
    )
    packs, start = iter(result.actions.ravel() * study.fit.action_unit), 10 * round(past.values.mean() / 10)
    again = backtest(lambda seen: next(packs), real, future, start={"stock": start})
    np.testing.assert_allclose(result.rewards, again.rewards, atol=1e-6)


def test_the_days_before_a_launch_are_no_demand_but_a_slow_movers_zeros_are():
    product, future = Product(LostSales, {"lead_time": 0}), Sales([3] * 7, "2026-01-01")
    launched, slow = (
        study_series(product, Sales([0] * 60 + later, THURSDAY), future) for later in ([3] * 20, [1, 0] * 4)
    )
    assert launched.fit.model.demand.mean == 3 and launched.results["table"].fill_rate == 1
    assert launched.notes == ("Fitted from 2025-03-03 on, since nothing was sold before.",)
    assert slow.fit.model.demand.mean == pytest.approx(4 / 68) and "far above the fitted" in slow.notes[0]


@pytest.fixture
def command(tmp_path, capsys):
    """Runs on 12 weeks of three products, of which 3 are replayed."""
    series = {"=cake": weekly(84), "rolls/big": weekly(84, 400), "new": np.arange(84) // 80}
    rows = [
        (date, name, each[n])
        for name, each in series.items()
        for n, date in enumerate(Sales(each, THURSDAY).dates)
    ]
    with (tmp_path / "sales.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("date", "product", "units"), *rows])

    def run(*options):
        given = ["backtest", str(tmp_path / "sales.csv"), "--out", str(tmp_path / "out"), *options]
        assert not app(given, standalone_mode=False)
        return capsys.readouterr().out

    return run


def read(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_command_fits_on_the_past_alone_and_writes_what_it_found(command, tmp_path):
    found = json.loads(command("--set", "shelf_life=2", "--max-transitions", "2e6", "--json"))
    assert found["test"] == ["2025-03-06", "2025-03-26"] and found["by_weekday"]
    rows = {(row["series"], row["policy"]): row for row in read(tmp_path / "out" / "summary.csv")}
    assert "no sales" in rows["new", ""]["notes"] and int(rows["rolls/big", "table"]["unit"]) > 20

    sales = Sales(weekly(84), THURSDAY)
    model = Perishable(shelf_life=2, demand_cycle=sales.before("2025-03-06").by_weekday())
    agent, cake = solve(model).agent, rows["'=cake", "table"]
    assert float(cake["cost"]) == pytest.approx(-backtest(agent, model, sales.since("2025-03-06")).per_period)
    table = {
        (row["day"], row["life_1"], row["life_2"]): row["order"]
        for row in read(tmp_path / "out" / cake["file"])
    }
    assert int(table["Fri", "1", "2"]) == agent.policy.act(np.array([[1.0, 2, 4]]), None)[0] > 0
    big = read(tmp_path / "out" / rows["rolls/big", "table"]["file"])
    assert 2000 < max(int(row["order"]) for row in big if row["day"] == "Fri") < 3000
    assert (tmp_path / "out" / "backtest.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    "env", [["LostSales-v0", "--set", "lead_time=2"], ["SingleItem-v0", "--set", "lead_time=1"]]
)
def test_other_envs_get_tables_in_larger_units(command, tmp_path, env):
    rows = json.loads(command(*env, "--select", "product=rolls/big", "--max-transitions", "3e6", "--json"))[
        "policies"
    ]
    assert rows[0]["policy"] == "table" and rows[0]["unit"] > 20
    assert rows[0]["expected_cost"] < 1.01 * min(row["expected_cost"] for row in rows)
    assert max(int([*row.values()][-1]) for row in read(tmp_path / "out" / rows[0]["file"])) > 900


def test_a_series_without_a_table_gets_the_best_rule_and_the_text_says_so(command):
    text = command(
        "LostSales-v0", "--set", "lead_time=1", "--select", "product==cake", "--max-transitions", "1"
    )
    assert "=cake: Its table is too large, so it gets the best rule." in text
    assert "one distribution for all days" in text and "rolls" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "demand=poisson(2)"], "demand is fitted to the sales"),
        (["--set", "shelf_lif=2"], "Did you mean 'shelf_life'"),
        (["--set", "lifo_demand=poisson(2)"], "no single demand"),
        (["--test-from", "2030-01-01"], "No period lies since 2030-01-01"),
        (["--select", "product=new"], "No series could be fitted"),
        (["DualSourcing-v0", "--unit", "5"], "cannot count in units of 5"),
    ],
)
def test_bad_options_are_named(command, options, message):
    with pytest.raises(ParameterError, match=message):
        command(*options)
