"""What every registered env promises."""

import copy
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import inv_envs
from inv_envs.registry import entry

pytestmark = pytest.mark.parametrize("env_id", inv_envs.env_ids())


def play(env, actions):
    """Step through the actions, with a reset after each episode."""
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            env.reset()
    return steps


def sample_actions(env, count, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


def extreme_action(space, largest):
    if isinstance(space, gym.spaces.Box):
        return space.high if largest else space.low
    return (getattr(space, "nvec", getattr(space, "n", None)) - 1) * largest


def test_both_checkers_pass_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        check_for_sb3(gym.make(env_id))


def test_the_vector_env_repeats_the_single_env(env_id):
    env, vector = gym.make(env_id), gym.make_vec(env_id, 1)
    assert np.array_equal(env.reset(seed=5)[0], vector.reset(seed=5)[0][0])
    for action in sample_actions(env, 600):
        one, many = env.step(action), vector.step(np.array([action]))
        assert np.array_equal(one[0], many[0][0])
        assert one[1:4] == tuple(part[0] for part in many[1:4])
        assert one[4] == {name: many[4][name][0] for name in one[4]}
        if one[2] or one[3]:
            assert np.array_equal(env.reset()[0], vector.step(np.array([action]))[0][0])


def test_envs_of_a_batch_do_not_touch_each_other(env_id):
    first, second = gym.make_vec(env_id, 3), gym.make_vec(env_id, 3)
    first.reset(seed=1), second.reset(seed=1)
    for mine, other in zip(sample_actions(first, 40, 0), sample_actions(first, 40, 1), strict=True):
        other[1] = mine[1]
        one, two = first.step(mine), second.step(other)
        assert np.array_equal(one[0][1], two[0][1]) and one[1][1] == two[1][1]


def test_a_seed_fixes_the_episode(env_id):
    env = gym.make(env_id)
    actions = sample_actions(env, 300)
    runs = []
    for seed in (3, 3, 4):
        env.reset(seed=seed)
        runs.append(play(env, actions))
    assert data_equivalence(runs[0], runs[1], exact=True)
    assert not data_equivalence(runs[0], runs[2], exact=True)


def test_randomness_does_not_depend_on_the_actions(env_id):
    states = []
    for largest in (False, True):
        env = gym.make(env_id)
        env.reset(seed=2)
        play(env, [extreme_action(env.action_space, largest)] * 300)
        states.append(env.unwrapped.np_random.bit_generator.state)
    assert states[0] == states[1]


@pytest.mark.parametrize("normalize", [True, False])
def test_observations_stay_in_their_box_under_any_actions(env_id, normalize):
    for parameters in entry(env_id).model_class.named_instances.values():
        envs = gym.make_vec(env_id, 16, normalize=normalize, **parameters)
        space = envs.single_action_space
        assert envs.observation_space.contains(envs.reset(seed=0)[0])
        assert np.isfinite([envs.observation_space.low, envs.observation_space.high]).all()
        for actions in sample_actions(envs, 20) * 15:
            actions[0], actions[1] = extreme_action(space, False), extreme_action(space, True)
            seen, reward, *_ = envs.step(actions)
            assert envs.observation_space.contains(seen) and np.isfinite(reward).all()


def test_scaling_changes_nothing_but_the_units(env_id):
    scaled, plain = gym.make(env_id), gym.make(env_id, normalize=False)
    scaled.reset(seed=7), plain.reset(seed=7)
    dynamics, actions = plain.unwrapped.model.dynamics, sample_actions(plain, 100)
    for one, two in zip(play(scaled, actions), play(plain, actions), strict=True):
        info = two[4]
        money = sum(info[name] for name in dynamics.revenues) - sum(info[name] for name in dynamics.costs)
        assert one[4] == info and {"demand", "sales"} <= set(info)
        assert (one[1] * scaled.unwrapped.reward_scale, two[1]) == pytest.approx((money, money), abs=1e-8)
        assert scaled.unwrapped.batch.interface.decode(one[0]) == pytest.approx(two[0], rel=1e-5, abs=1e-4)


def test_observations_are_named_and_fresh(env_id):
    env = gym.make(env_id)
    seen = [env.reset(seed=0)[0], *(step[0] for step in play(env, sample_actions(env, 2)))]
    assert len(set(env.unwrapped.observation_names)) == seen[0].size
    assert not np.shares_memory(seen[0], seen[1]) and not np.shares_memory(seen[1], seen[2])


def test_continuing_models_are_truncated_and_finite_ones_terminate(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    horizon = env.unwrapped.model.dynamics.horizon
    ends = [step[2:4] for step in play(env, sample_actions(env, horizon or 256))]
    assert ends == [(False, False)] * (len(ends) - 1) + [(horizon is not None, horizon is None)]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_like_the_original(env_id, clone):
    env, envs = gym.make(env_id), gym.make_vec(env_id, 2)
    env.reset(seed=0), envs.reset(seed=0)
    actions, batches = sample_actions(env, 300), sample_actions(envs, 10)
    play(env, actions[:1]), envs.step(batches[0])
    twin, twins = clone(env), clone(envs)
    assert data_equivalence(play(twin, actions), play(env, actions), exact=True)
    assert all(data_equivalence(twins.step(batch), envs.step(batch), exact=True) for batch in batches)


def test_reset_starts_from_a_given_state(env_id):
    env = gym.make(env_id, normalize=False)
    env.reset(seed=0)
    play(env, sample_actions(env, 1))
    core = env.unwrapped
    state = dict(zip(core.observation_names, core.batch.observed[0].tolist(), strict=True))
    assert env.reset(seed=1, options={"state": state})[0] == pytest.approx(list(state.values()), rel=1e-6)
    with pytest.raises(inv_envs.ParameterError, match=core.observation_names[0]):
        env.reset(options={"state": {core.observation_names[0]: 1e18}})


def test_an_action_outside_the_space_raises(env_id):
    env, envs = gym.make(env_id).unwrapped, gym.make_vec(env_id, 2)
    env.reset(seed=0), envs.reset(seed=0)
    top, bottom = (extreme_action(env.action_space, largest) for largest in (True, False))
    for action in (top + 1, bottom - 1, top + 0.5, top * np.nan):
        with pytest.raises(ValueError, match="outside the action space"):
            env.step(action)
        with pytest.raises(ValueError, match="outside the action space"):
            envs.step(np.array([top, action]))


def test_parameters_survive_json(env_id):
    kind = entry(env_id).model_class
    assert {"small", "default", "large"} <= set(kind.named_instances) and not kind.named_instances["default"]
    for given in json.loads(json.dumps(kind.named_instances)).values():
        parameters = kind(**given).parameters()
        assert kind(**json.loads(json.dumps(parameters, allow_nan=False))).parameters() == parameters


def test_a_misspelt_parameter_gets_the_nearest_name(env_id):
    name = max(entry(env_id).model_class.model_fields, key=len)
    with pytest.raises(inv_envs.ParameterError, match=f"Did you mean '{name}'"):
        gym.make(env_id, **{name + "s": 1})


def test_both_render_modes_follow_the_episode(env_id):
    for mode in ("ansi", "rgb_array"):
        env = gym.make(env_id, render_mode=mode)
        env.reset(seed=0)
        before = env.render()
        play(env, sample_actions(env, 1))
        assert not np.array_equal(before, env.render())


def test_an_episode_from_a_given_state_ends_with_the_horizon(env_id):
    env, envs = gym.make(env_id), gym.make_vec(env_id, 1)
    horizon = env.unwrapped.model.dynamics.horizon
    if horizon is None or env.unwrapped.model.dynamics.clock is None:
        pytest.skip("no clock")
    actions = sample_actions(env, horizon)
    env.reset(seed=0)
    env.step(actions[0])
    options = {"state": env.unwrapped.batch.observed[0].copy()}
    env.reset(options=options), envs.reset(options=options)
    ends = [(env.step(action)[2], envs.step(np.array([action]))[2][0]) for action in actions[1:]]
    assert ends == [(False, False)] * (horizon - 2) + [(True, True)]
