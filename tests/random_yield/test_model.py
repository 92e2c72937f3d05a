import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import inv_envs  # noqa: F401
from inv_envs.errors import ParameterError

YIELD_MODELS = ["all-or-nothing", "binomial"]


def make(**parameters):
    return gym.make("RandomYieldTracking-v0", normalize=False, **parameters)


def make_many(envs=20_000, **parameters):
    return gym.make_vec("RandomYieldTracking-v0", envs, normalize=False, **parameters)


def test_a_period_worked_by_hand():
    env = make(lead_time=2, yield_rate=1, demand=[0, 0, 0, 1], fixed_order_cost=7, tracking_cost=0.5)
    env.reset(seed=0, options={"state": [-1, 5, 2, 1, 0]})
    observation, reward, _, _, info = env.step([4, 1])
    assert observation.tolist() == [-2, 4, 5, 1, 1]
    assert reward == -(2 * 19 + 7 + 0.5)
    assert (info["received"], info["demand"], info["sales"]) == (2, 3, 1)


@pytest.mark.parametrize(("tracking", "action"), [("dynamic", [0, 1]), ("always", 0)])
def test_an_empty_order_pays_no_fee(tracking, action):
    env = make(tracking=tracking, fixed_order_cost=5)
    env.reset(seed=0)
    info = env.step(action)[-1]
    assert info["tracking_cost"] == info["fixed_order_cost"] == 0


def test_the_stock_is_clipped_after_costs_are_charged():
    env = make(lead_time=1, tracking="never", demand=[0, 0, 1], inventory_limit=4)
    env.reset(seed=0, options={"state": [-4, 0]})
    observation, reward, _, _, info = env.step(0)
    assert (observation[0], reward, info["clipped"]) == (-4, -6 * 19, 2)


@pytest.mark.parametrize("yield_model", YIELD_MODELS)
def test_tracking_changes_what_is_seen_and_not_what_arrives(yield_model):
    runs = []
    for track in (0, 1):
        envs = make_many(yield_rate=[0.9, 0.5, 0.8], yield_model=yield_model)
        envs.reset(seed=1)
        runs.append([envs.step(np.tile([6, track], (envs.num_envs, 1))) for _ in range(4)])
    blind, tracked = runs
    assert (blind[2][0][:, 1:4] == 6).all()
    assert tracked[2][0][:, 1:4].mean(axis=0) == pytest.approx([5.4, 2.7, 2.16], abs=0.07)
    assert (blind[3][4]["received"] == tracked[3][4]["received"]).all()
    assert (tracked[3][4]["received"] == tracked[2][0][:, 3]).all()


@pytest.mark.parametrize("rate", [0.3, 0.9])
def test_units_survive_one_by_one_under_binomial_yield(rate):
    envs = make_many(lead_time=1, yield_rate=rate, yield_model="binomial", tracking="always")
    envs.reset(seed=0)
    good = envs.step(np.full(envs.num_envs, 8))[0][:, 1].astype(int)
    assert np.bincount(good, minlength=9) / good.size == pytest.approx(
        stats.binom(8, rate).pmf(range(9)), abs=0.01
    )


@pytest.mark.parametrize("yield_model", YIELD_MODELS)
@pytest.mark.parametrize(("tracked", "mean"), [(0, 10 * 0.5 * 0.8), (1, 10 * 0.8)])
def test_a_given_order_has_met_the_risks_that_its_flag_implies(yield_model, tracked, mean):
    envs = make_many(lead_time=2, yield_rate=[0.5, 0.8], yield_model=yield_model)
    envs.reset(seed=0, options={"state": {"order_1": 10, "tracked_1": tracked}})
    infos = [envs.step(np.zeros((envs.num_envs, 2), int))[4] for _ in range(2)]
    assert infos[1]["received"].mean() == pytest.approx(mean, abs=0.12)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"holding_cost": -1}, "holding_cost"),
        ({"tracking_cost": -1}, "tracking_cost"),
        ({"yield_rate": 1.1}, "yield_rate.*less than or equal to 1"),
        ({"yield_rate": 0}, "yield_rate.*greater than 0"),
        ({"yield_rate": [0.9, 0.8]}, "yield_rate has 2 entries but lead_time is 3"),
        ({"demand": [0.5, 0.4]}, "demand.*sum to 0.9"),
        ({"demand": [1]}, "demand is always 0"),
        ({"demand": [0, 0, 1], "max_order": 2}, "max_order must exceed"),
        ({"lead_time": 0}, "lead_time.*1"),
        ({"leadtime": 2}, "Did you mean 'lead_time'"),
        ({"tracking": "sometimes"}, "tracking.*'dynamic'"),
        ({"yield_model": "binomial", "max_order": 5000}, "max_order must be at most 1000"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, message):
    with pytest.raises(ParameterError, match=message):
        make(**parameters)


def test_an_empty_order_cannot_be_given_as_tracked():
    with pytest.raises(ParameterError, match="tracked_2 must be 0"):
        make().reset(options={"state": {"order_2": 0, "tracked_2": 1}})
