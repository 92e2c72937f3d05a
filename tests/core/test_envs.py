import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError

ENV = "LostSales-v0"


@pytest.mark.parametrize("action", [3, [3], np.int8(3), np.array(3), np.array([3]), 3.0])
def test_every_spelling_of_an_action_is_the_same_action(action):
    env = gym.make(ENV, normalize=False).unwrapped
    env.reset(seed=0)
    assert env.step(action)[0][-1] == 3


@pytest.mark.parametrize("action", ["3", None, True, [], [1, 2], [[1], [1, 2]]])
def test_nonsense_is_no_action(action):
    env = gym.make(ENV).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="outside the action space"):
        env.step(action)


def test_stepping_needs_a_reset_first():
    for env, action in (gym.make(ENV).unwrapped, 0), (gym.make_vec(ENV, 2), [0, 0]):
        with pytest.raises(gym.error.ResetNeeded):
            env.step(action)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stat": {}}, "Did you mean 'state'"),
        ({"state": {"stok": 1}}, "Did you mean 'stock'"),
        ({"state": {"stock": 1.5}}, "whole number"),
        ({"state": [1, 2]}, "4 numbers"),
    ],
)
def test_a_bad_start_is_named(options, message):
    with pytest.raises(ParameterError, match=message):
        gym.make(ENV).reset(options=options)


def test_next_step_autoreset_restarts_only_the_envs_that_ended():
    envs = gym.make_vec(ENV, 2, max_episode_steps=3, normalize=False)
    start, _ = envs.reset(seed=0)
    envs.step([1, 1])
    envs.reset(options={"reset_mask": np.array([False, True])})
    steps = [envs.step([1, 1]) for _ in range(4)]
    assert [step[3].tolist() for step in steps] == [
        [False, False],
        [True, False],
        [False, True],
        [False, False],
    ]
    seen, reward, _, _, info = steps[2]
    assert np.array_equal(seen[0], start[0]) and reward[0] == 0 and seen[1, -1] == 1
    assert info["_demand"].tolist() == [False, True]


def test_same_step_autoreset_keeps_the_final_observation():
    envs = gym.make_vec(ENV, 2, max_episode_steps=1, autoreset_mode="SameStep", normalize=False)
    start, _ = envs.reset(seed=0)
    seen, _, _, truncated, info = envs.step([7, 8])
    assert truncated.all() and np.array_equal(seen, start)
    assert info["final_obs"][:, -1].tolist() == [7, 8]


def test_without_autoreset_an_ended_env_must_be_reset():
    envs = gym.make_vec(ENV, 2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    ended = envs.step([0, 0])[3]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    envs.reset(options={"reset_mask": ended})
    assert envs.step([0, 0])[3].all()


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_gymnasiums_statistics_wrapper_adds_up_the_rewards(mode):
    envs = gym.make_vec(ENV, 2, vectorization_mode=mode, max_episode_steps=5)
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    steps = [envs.step(np.array([4, 6])) for _ in range(11)]
    envs.close()
    assert steps[10][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps[6:]))
