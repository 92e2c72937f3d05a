import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from inv_envs.errors import ParameterError

IDS = ["BatchSerial-v0", "BatchSerialMarkov-v0"]


def steady(env_id, state):
    """Two stages with batches of 2 and 4, lead times of 1 and 0, and a demand of 3 in every period."""
    chain = {"transition_matrix": [[1]]} if "Markov" in env_id else {"periods": 9}
    costs = {"echelon_holding_costs": [1, 0.5], "backorder_cost": 9}
    env = gym.make(
        env_id, batch_sizes=[2, 4], lead_times=[1, 0], demand=[0, 0, 0, 1], normalize=False, **costs, **chain
    )
    env.reset(seed=0, options={"state": state})
    return env


@pytest.mark.parametrize("env_id", IDS)
def test_one_period_worked_out(env_id):
    observation, reward, *_, info = steady(env_id, {"stock_1": 2, "stage_1_due_in_0": 2, "stock_2": 4}).step(
        [3, 1]
    )
    # Stage 1 gets the 4 units that stage 2 held, and none of the 4 that reach it in this period.
    assert observation[1:].tolist() == [1, 4, 4]
    assert reward == -(1.5 * 1 + 0.5 * (4 + 4))
    assert (info["clipped"], info["topped_up"], info["sales"]) == (2, 0, 3)


@pytest.mark.parametrize(
    ("env_id", "action", "topped_up"), [(IDS[0], 0, 0), (IDS[0], 1, 4), (IDS[1], 0, 4), (IDS[1], 1, 4)]
)
def test_a_deep_backlog_is_topped_up(env_id, action, topped_up):
    state = {"stock_1": -9} | ({} if "Markov" in env_id else {"period": 3})
    observation, *_, info = steady(env_id, state).step([0, action])
    assert observation[-1] == topped_up + 4 * action
    assert info["topped_up"] - info["clipped"] == topped_up
    assert info["backorder_cost"] == 9 * 12


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("ordering", [[0, 0, 0], [1, 1, 1], [0, 0, 1], [1, 0, 1], [1, 1, 0]], ids=str)
def test_extreme_policies_stay_in_bounds_and_lose_no_unit(env_id, ordering):
    env = gym.make(env_id, normalize=False)
    model, (observation, _), done = env.unwrapped.model, env.reset(seed=1), False
    action = model.max_batches * ordering
    while not done:
        before = observation[None].astype(float)
        observation, _, terminated, truncated, info = env.step(action)
        moved = model.orders(before, action[None]) * model.batch_sizes - info["demand"]
        np.testing.assert_array_equal(model.positions(observation[None]), model.positions(before) + moved)
        assert observation in env.observation_space
        done = terminated or truncated


def test_demand_takes_one_distribution_or_a_cycle():
    single = gym.make("BatchSerial-v0", demand=stats.binom(4, 0.5), periods=3).unwrapped.model
    assert [each.mean for each in single.phases.demand] == pytest.approx([2, 2, 2])
    cycle = gym.make("BatchSerial-v0", demand=["poisson(1)", [0, 0, 1]], periods=3).unwrapped.model
    assert [each.mean for each in cycle.phases.demand] == pytest.approx([1, 2, 1])


@pytest.mark.parametrize(
    ("env_id", "parameters", "message"),
    [
        (
            IDS[0],
            {"batch_sizes": [4, 6]},
            "batch_sizes must nest, but stage 2's 6 is no multiple of stage 1's 4",
        ),
        (IDS[1], {"batch_sizes": [8, 4]}, "batch_sizes must nest"),
        (IDS[0], {"batch_sizes": []}, "batch_sizes"),
        (IDS[0], {"batch_sizes": [10**30]}, "batch_sizes.*larger units"),
        (IDS[0], {"lead_times": [1, 2]}, "lead_times has 2 entries"),
        (IDS[0], {"lead_times": 10**30}, "lead_times"),
        (IDS[0], {"echelon_holding_costs": 0}, "echelon_holding_costs"),
        (IDS[0], {"demand": [0.5, 0.5]}, "give periods"),
        (IDS[0], {"demand": [[1.0], [1.0]]}, "demand is always 0"),
        (IDS[1], {"demand": [[0.5, 0.5]] * 2}, "transition_matrix must be 2 by 2"),
        (IDS[1], {"transition_matrix": np.full((3, 3), 0.3)}, r"transition_matrix\[0\] sums to 0.9"),
        (IDS[1], {"transition_matrix": np.eye(3)}, "reach every other"),
    ],
)
def test_bad_parameters_are_named(env_id, parameters, message):
    with pytest.raises(ParameterError, match=message):
        gym.make(env_id, **parameters)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"stock_2": 3}, "stock_2 must be a multiple of the batch size 2"),
        ({"stock_1": -15}, "backlog is too large"),
        ({"stock_1": 20, "stage_1_due_in_0": 20}, "position of echelon 1"),
    ],
)
def test_states_outside_the_model_are_refused(state, message):
    with pytest.raises(ParameterError, match=message):
        steady(IDS[1], state)


@pytest.mark.parametrize(
    ("position", "above", "action", "expected"),
    [
        (-7, 16, 2, (0, 0, 8)),
        (-7, 4, 2, (0, 4, 4)),
        (-13, 16, 1, (8, 0, 12)),
        (-13, 4, 1, (8, 8, 4)),
        (-13, 16, 0, (0, 0, 0)),
    ],
)
def test_the_worked_orders_of_the_doc_page(position, above, action, expected):
    env = gym.make("BatchSerial-v0", normalize=False)
    env.reset(seed=0, options={"state": {"period": 5, "stock_1": position, "stock_2": above}})
    observation, *_, info = env.step([action, 0, 0])
    assert (info["topped_up"], info["clipped"], observation[2]) == expected
