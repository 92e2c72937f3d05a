"""RecordedDemand-v0 replays the right periods, and shows nothing of later demand."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest

import inv_envs
from inv_envs import ParameterError, Sales
from inv_envs.agents import list_agents, make_agent
from inv_envs.core.batch import Batch
from inv_envs.models.recorded import RecordedDemand

ID = "RecordedDemand-v0"


def random_sales(period="day", seed=0, series=3, periods=90):
    rng, shape = np.random.default_rng(seed), (series, periods)
    values, known = rng.poisson(rng.gamma(2, 5, (series, 1)), shape), {"promotion": rng.random(shape) < 0.2}
    return Sales(values, "2024-01-01", stockout=rng.random(shape) < 0.1, known=known, period=period)


def with_another_future(sales, first):
    """The same up to period `first`, with other sales and stock-outs from there on."""
    values, stockout = sales.values.copy(), sales.stockout.copy()
    values[:, first:], stockout[:, first:] = 50 + 7 * values[:, first:], ~stockout[:, first:]
    return dataclasses.replace(sales, values=values, stockout=stockout)


def states(model, envs):
    """`[step, env, column]` under fixed random actions, with the hidden columns that a critic may read."""
    batch, rng = Batch(model, envs), np.random.default_rng(0)
    batch.restart(rng)
    found, info = [batch.state.copy()], np.empty((len(model.dynamics.info_names), envs))
    for _ in range(model.horizon):
        batch.advance(rng, 2 * rng.random((envs, 1)), info)
        found.append(batch.state.copy())
    return np.array(found)


@pytest.mark.parametrize("split", ["train", "test"])
@pytest.mark.parametrize("seasonality", ["own", "pooled", "none"])
@pytest.mark.parametrize("period", ["day", "week"])
def test_changing_the_future_changes_nothing_before_it(period, seasonality, split):
    sales = random_sales(period)
    model = RecordedDemand(sales=sales, split=split, seasonality=seasonality, episode_length=8)
    before = states(model, 64)
    now = before[..., -2] + model.periods.start
    for first in (model.periods.start, model.periods[len(model.periods) // 2], model.periods[-1]):
        other = model.replace(sales=with_another_future(sales, first))
        same = (states(other, 64) == before).all(axis=2)
        assert same[now <= first].all() and not same[now > first].any() and (now > first).any()
        for name in ("observed", "decisions", "reward_scale"):
            assert getattr(other.dynamics, name) == getattr(model.dynamics, name)


def test_the_training_split_and_the_tuned_rule_hold_nothing_of_the_test():
    model = RecordedDemand(sales=random_sales(), test_from="2024-03-10")
    other = model.replace(sales=with_another_future(model.data, 69))
    assert all(map(np.array_equal, model.dynamics.constants, other.dynamics.constants))
    one, two = (make_agent("tuned-projected-stock", each.replace(split="test")) for each in (model, other))
    assert (one.safety_factor, one.spread_factor) == (two.safety_factor, two.spread_factor)


def test_training_windows_cover_the_periods_before_the_test_and_no_other():
    numbered = Sales(np.arange(120).reshape(2, 60), "2024-01-01")
    envs = gym.make_vec(ID, 500, sales=numbered, test_from="2024-02-10", episode_length=5)
    envs.reset(seed=0)
    demand = np.array([envs.step(np.zeros((500, 1)))[4]["demand"] for _ in range(5)])
    assert (np.diff(demand, axis=0) == 1).all() and set(demand.flat) == {*range(28, 40), *range(88, 100)}


def test_the_test_split_plays_every_series_once_and_in_full():
    sales = random_sales()
    env, played = gym.make(ID, sales=sales, test_from=sales.dates[80], split="test"), []
    for seed in (5, None, None, None, 6):
        env.reset(seed=seed)
        steps = [env.step(np.zeros(1, np.float32)) for _ in range(10)]
        assert steps[-1][2]
        played.append([step[4]["demand"] for step in steps])
    assert played == sales.values[[0, 1, 2, 0, 0], 80:].tolist()


@pytest.mark.parametrize("lead_time", [0, 1, 3])
def test_a_period_is_that_of_lost_sales(lead_time):
    costs = {"lead_time": lead_time, "holding_cost": 0.3, "lost_sale_cost": 2}
    env = gym.make(
        ID, sales=random_sales(), split="test", stockouts="demand", warmup=0, initial_state=4, **costs
    )
    plain = inv_envs.registry.entry("LostSales-v0").model_class(inventory_limit=10**4, **costs).dynamics
    state, info = np.full((1, max(lead_time, 1)), 4.0), np.empty((5, 1))
    env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, -0.2, (18, 1)):
        level = env.unwrapped.model.level(env.unwrapped.batch.observed)[0]
        facts = env.step(action)[4]
        assert facts["ordered"] == np.rint(level * (action[0] + 1) / 2 * (lead_time + 4))
        plain.advance(state, np.array([[int(facts["ordered"])]]), np.array([[facts["demand"]]]), info)
        assert [facts["holding_cost"], facts["lost_sale_cost"]] == info[:2, 0].tolist()


def test_the_warm_up_and_recorded_stock_outs_cost_nothing():
    sales = Sales([5] * 40, "2024-01-01", stockout=np.arange(40) == 36)
    for stockouts, costs in (("free", [0, 0, 5, 5, 0, 5]), ("demand", [0, 0, 5, 5, 5, 5])):
        env = gym.make(ID, sales=sales, split="test", initial_state=0, stockouts=stockouts, normalize=False)
        env.reset(seed=0)
        assert [-env.step([-1.0])[1] for _ in range(6)] == costs


def test_a_weekly_pattern_is_forecast_and_series_of_any_size_look_alike():
    week = np.tile([10, 20, 30, 40, 50, 60, 0], 10)
    sales = Sales([week, 100 * week], "2024-01-01", known={"fair": np.arange(70) == 59})
    envs = gym.make_vec(ID, 2, sales=sales, test_from="2024-02-28", split="test", normalize=False)
    seen = dict(zip(envs.unwrapped.observation_names, envs.reset(seed=0)[0].T, strict=True))
    level = np.exp(seen.pop("log_level"))
    assert [seen[f"forecast_{k}"][0] * level[0] for k in range(4)] == pytest.approx([30, 40, 50, 60])
    assert (seen["weekday_2"][0], seen["demand_1"][0] * level[0]) == pytest.approx((1, 20))
    assert [seen[f"known_fair_{k}"][0] for k in range(4)] == [0, 1, 0, 0]
    differing = {name for name, (small, large) in seen.items() if small != pytest.approx(large, abs=1e-6)}
    assert differing == {"poisson_sd", "rule_order"}


def test_the_observed_rule_is_the_agent_and_every_rule_is_exact_on_steady_demand():
    for lead_time in (0, 1, 3):
        model = RecordedDemand(sales=random_sales(), lead_time=lead_time)
        seen = states(model, 16)[:, :, : len(model.dynamics.observed)].reshape(
            -1, len(model.dynamics.observed)
        )
        orders = make_agent("projected-stock", model).policy.act(seen, None)
        assert orders == pytest.approx(np.minimum(seen[:, model.slots], model.order_limit)) and orders.any()
    env = gym.make(ID, sales=Sales([9] * 60, "2024-01-01"), split="test")
    first = env.reset(seed=0)[0]
    ordered = []
    for name in list_agents(env)[1:4]:
        env.reset(seed=0)
        ordered.append(env.step(make_agent(name, env).predict(first)[0])[4]["ordered"])
    assert ordered == [12, 9, 18]  # 9 + 0.967 * 3; no spread, so no safety stock; a fourth period.


def test_without_rounding_the_cost_is_linear_in_a_small_change_of_the_orders():
    model, totals = RecordedDemand(sales=random_sales(), whole_orders=False), []
    for change in (0, 1e-6, 2e-6):
        rng, info = np.random.default_rng(0), np.empty((len(model.dynamics.info_names), 8))
        state, total = model.start(rng, 8), 0
        for _ in range(12):
            model.dynamics.advance(state, 2 * rng.random((8, 1)) + change, np.empty((8, 0)), info)
            total += model.dynamics.money(info)
        totals.append(total)
    first, second = np.diff(totals, axis=0)
    assert first == pytest.approx(second, rel=1e-4) and first.all()


def test_a_given_state_sets_the_stock_and_chooses_a_recorded_period():
    env = gym.make(ID, normalize=False)
    first = env.reset(seed=0)[0]
    expected = env.step([0.0])[4]
    env.reset(seed=1, options={"state": first})
    assert env.step([0.0])[4] == expected
    env.reset(seed=0, options={"state": {"stock": 0}})
    assert env.step([0.0])[4]["sales"] == 0 < expected["sales"]
    with pytest.raises(ParameterError, match="No period of this split"):
        env.reset(options={"state": {"log_level": 30}})


def test_parameters_hold_the_data_and_not_its_path(tmp_path):
    path = tmp_path / "sales.csv"
    path.write_text("date,units\n" + "".join(f"{day},3\n" for day in random_sales().dates))
    model = RecordedDemand(sales=str(path))
    stored = json.loads(json.dumps(model.parameters()))
    path.unlink()
    assert RecordedDemand(**stored) == model and stored["sales"]["digest"] == model.data.digest
    for damage, message in (({"period": "week"}, "changed"), ({"arrays": "AAAA"}, "damaged")):
        with pytest.raises(ParameterError, match=message):
            RecordedDemand(sales=stored["sales"] | damage)


def test_stored_sales_of_the_first_version_open(request):
    stored = json.loads((request.config.rootpath / "tests/data/sales_format_1.json").read_text())
    sales = Sales.from_dict(stored)
    assert (sales.values.tolist(), sales.stockout.tolist()) == ([[2, 0], [9, 7]], [[0, 1], [0, 0]])
    assert (sales.keys, sales.known["fair"].tolist()) == ((("cake",), ("rolls",)), [[0, 1], [0, 1]])


def test_yaz_is_whole():
    yaz = RecordedDemand().data
    assert yaz.values.shape == (7, 765) and yaz.values[:, 0].tolist() == [6, 6, 12, 40, 23, 50, 36]
    assert yaz.known["closed"][0].sum() == 5 and not yaz.values[yaz.known["closed"] == 1].any()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"test_from": "2013-11-10"},
            "37 days lie before test_from. It takes 28 for the first forecast and 30",
        ),
        ({"test_from": "2030-01-01", "split": "test"}, "2015-11-07, so the test's length is 0"),
        ({"test_from": "1/2/2015"}, "not a date"),
        ({"episode_length": 3}, "episode_length is 3"),
        ({"initial_state": [1, 2, 3]}, "give 1 or 7 of 2"),
        ({"initial_state": -1}, "initial_state"),
        ({"sales": "nowhere.csv"}, "Cannot read nowhere.csv"),
    ],
)
def test_bad_parameters_are_named(given, message):
    with pytest.raises(ParameterError, match=message):
        gym.make(ID, **given)


@pytest.mark.slow
@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("lead_time", [0, 3])
def test_a_users_data_keeps_the_env_contract(period, lead_time):
    inv_envs.check_model(ID, sales=random_sales(period), lead_time=lead_time)
