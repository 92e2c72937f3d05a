import gymnasium as gym
import numpy as np
import pytest

from inv_envs.errors import ParameterError


def make(**parameters):
    return gym.make("FinalOrder-v0", normalize=False, **parameters)


def test_an_episode_worked_out():
    env = make(
        demand_forecast=[4, 6, 5], return_forecast=[7, 3, 9], demand_sd=0, return_sd=0, disposal_cost=-2
    )
    assert env.reset(seed=0)[0].tolist() == [0, 0, 0, 4, 7]
    observation, reward, *_ = env.step([5, 0, 0])
    assert (observation.tolist(), reward) == ([1, 1, 7, 6, 3], -(5 * 12 + 1))
    observation, reward, *_ = env.step([9, 3, 1])
    assert (observation.tolist(), reward) == ([2, -2, 6, 5, 9], -(3 * 12 - 2 + 3 * 0.5 + 2 * 5))
    _, reward, terminated, _, info = env.step([0, 4, 0])
    assert (reward, terminated) == (-(4 * 12 - 2 * 2 + 3 * 40), True)
    assert (info["disposed"], info["salvage_revenue"], info["sales"]) == (2, 4, 2)


@pytest.mark.parametrize(("asked", "done"), [((3, 2), (3, 2, 0)), ((3, 4), (3, 2, 2)), ((8, 1), (5, 0, 4))])
def test_requests_beyond_the_returns_are_cut_and_reported(asked, done):
    env = make()
    env.reset(seed=0, options={"state": {"period": 2, "stock": 4, "returns": 5}})
    info = env.step([0, *asked])[-1]
    assert (info["remanufactured"], info["disposed"], info["clipped"]) == done


@pytest.mark.parametrize("horizon", [1, 2, 3, 9])
@pytest.mark.parametrize("updates", ["both", "none"])
def test_forecasts_are_unbiased_and_leave_the_stated_variance(horizon, updates):
    forecast = [30, 40, 50, 35]
    parameters = {"demand_forecast": forecast, "return_forecast": [1] * 4, "demand_sd": 3}
    envs = gym.make_vec(
        "FinalOrder-v0",
        20_000,
        normalize=False,
        forecast_horizon=horizon,
        forecast_updates=updates,
        **parameters,
    )
    observation, _ = envs.reset(seed=0)
    for period, initial in enumerate(forecast):
        shown = observation[:, 3] if horizon > 1 else initial
        observation, *_, info = envs.step(np.zeros((20_000, 3), dtype=np.int64))
        assert observation in envs.observation_space and info["returned"].min() == 0
        assert info["demand"].mean() == pytest.approx(initial, abs=0.2)
        assert info["demand"].var() == pytest.approx(9 * (period + 1), rel=0.05)
        informed = horizon > 1 and updates == "both"
        assert (info["demand"] - shown).var() == pytest.approx(9 if informed else 9 * (period + 1), rel=0.05)


def test_masks_allow_what_is_on_hand():
    model = make().unwrapped.model
    masks = model.action_masks(np.array([[0.0, 0, 0, 10, 5], [2, 3, 4, 10, 5]]))
    assert masks.sum(axis=1).tolist() == [model.max_final_order + 1 + 1 + 1, 1 + 5 + 5]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"demand_forecast": [5, 5]}, "demand_forecast has 2 entries but return_forecast has 6"),
        ({"demand_forecast": [], "return_forecast": []}, "demand_forecast"),
        ({"return_forecast": [5, 5, 5, 5, 5, -1]}, r"return_forecast\[5\]"),
        ({"demand_forecast": [10**12] * 6}, "demand_forecast adds to more than"),
        ({"return_sd": 1e9}, "return_sd lets the forecast errors"),
        ({"forecast_updates": "returns"}, "forecast_updates"),
        ({"demand_update_pmf": [0.5, 0.5]}, "demand_update_pmf.* odd number"),
        ({"demand_update_pmf": []}, "demand_update_pmf.* odd number"),
        ({"demand_update_pmf": [0.1, 0.4, 0.5]}, "must have mean 0"),
        ({"demand_update_pmf": [0.1, 0.4, 0.1]}, "sum to 0.6"),
        ({"return_update_pmf": [[1]] * 3}, "return_update_pmf has 3 entries but forecast_horizon is 2"),
        ({"demand_update_pmf": [1], "demand_sd": 2}, "demand_update_pmf replaces demand_sd"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ParameterError, match=message):
        make(**parameters)


@pytest.mark.parametrize(
    "state", [{"stock": 3}, {"period": 1, "returns": 30}, {"period": 1, "demand_forecast_0": 2}]
)
def test_states_that_a_period_cannot_have_are_refused(state):
    with pytest.raises(ParameterError, match=f"In period ., {list(state)[-1]} must be from"):
        make().reset(options={"state": state})
