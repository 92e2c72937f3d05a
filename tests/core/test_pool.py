"""`InstancePool`: each instance behind the shared spaces is still that instance."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import inv_envs
from inv_envs import InstancePool, ParameterError, registry
from inv_envs.agents import solve
from inv_envs.core.model import Decision, Dynamics, Model, Variable

TRAIN = [
    {"lead_time": 1, "demand": [0, 0, 1]},
    {"lead_time": 3, "demand": [0, 0, 0, 0, 1], "lost_sale_cost": 9},
    {"lead_time": 2, "demand": [0, 0, 0, 1]},
]
"""Demand is certain, so that any two envs of an instance must agree."""
SHOW = ("lead_time", "lost_sale_cost", "demand")


class Countdown(Model):
    """A user's model in plain NumPy, whose horizon and costs depend on its parameters."""

    periods: int = 2
    fee: float | None = None

    def build_dynamics(self):
        def transition(state, action, noise, info):
            state[:, 0] += 1
            info[:] = 0
            info[0] = action[:, 0]
            if self.fee:
                info[1] = self.fee

        variables = (Variable("period", 0, self.periods),), (Decision("effort", self.periods, True),)
        costs = ("effort", "fee") if self.fee else ("effort",)
        return Dynamics(transition, (), *variables, costs, horizon=self.periods, clock="period", noise=())

    def start(self, rng, envs):
        return np.zeros((envs, 1))


@pytest.fixture
def countdown(monkeypatch):
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    inv_envs.register("Countdown-v0", Countdown)
    yield InstancePool("Countdown-v0", [{"periods": 2}, {"periods": 3, "fee": 0.5}], show="fee")
    del gym.registry["Countdown-v0"]


def test_an_observation_is_the_state_padded_with_zeros_and_then_the_shown_parameters():
    pool = InstancePool("LostSales-v0", TRAIN, show=SHOW, normalize=False)
    assert pool.observation_names[:4] == ("stock", "due_in_1", "due_in_2", "lead_time")
    expected = [[2, 0, 0, 1, 4, 2, 0], [4, 4, 4, 3, 9, 4, 0], [3, 3, 0, 2, 4, 3, 0]]
    assert pool.make_vec(3).reset(seed=0)[0].tolist() == expected
    scaled = InstancePool("LostSales-v0", TRAIN, show=SHOW).make_vec(3).reset(seed=0)[0]
    assert not scaled[0, 1:3].any() and scaled[:, 3:].mean(axis=0) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("normalize", [False, True])
def test_the_vector_env_the_single_env_and_the_plain_env_agree(normalize):
    pool = InstancePool("LostSales-v0", TRAIN, show=SHOW, normalize=normalize)
    envs = pool.make_vec(7)
    assert envs.instance_index.tolist() == [0, 0, 1, 1, 2, 2, 2]
    singles = [pool.make(TRAIN[index]) for index in envs.instance_index]
    plains = [gym.make("LostSales-v0", **TRAIN[index], normalize=False) for index in envs.instance_index]
    for env in (envs, *singles, *plains):
        env.reset(seed=0)
    for actions in np.random.default_rng(0).integers(pool.action_space.n, size=(12, 7)):
        observations, rewards, _, _, info = envs.step(actions)
        for row, (single, plain, action) in enumerate(zip(singles, plains, actions, strict=True)):
            observation, reward, *_ = single.step(action)
            _, money, _, _, facts = plain.step(min(action, plain.action_space.n - 1))
            assert np.array_equal(observation, observations[row]) and observation in pool.observation_space
            assert reward == pytest.approx(rewards[row]) == money / envs.reward_scale[row]
            assert facts == {name: info[name][row] for name in facts}
            assert np.array_equal(single.action_masks(), envs.action_masks()[row])
    assert envs.action_masks().sum(axis=1).tolist() == [each.action_space.n for each in plains]


def test_the_test_instances_widen_the_spaces_but_do_not_change_the_scaling():
    far = {"lead_time": 3, "demand": "poisson(20)"}
    narrow, wide = (InstancePool("LostSales-v0", TRAIN, test, SHOW) for test in ((), [far]))
    assert np.array_equal(narrow.make_vec(3).reset(seed=0)[0], wide.make_vec(3).reset(seed=0)[0])
    assert wide.make(far).reset(seed=0)[0] in wide.observation_space
    with pytest.raises(ParameterError, match="List it in the pool's `test`"):
        narrow.make(far)


@pytest.mark.parametrize("env_id", [each for each in inv_envs.env_ids() if registry.entry(each).shipped])
def test_a_pool_of_one_instance_is_that_env(env_id):
    small = registry.entry(env_id).model_class.named_instances.get("small", {})
    pooled, plain = InstancePool(env_id, [small]).make_vec(3), gym.make_vec(env_id, 3, **small)
    assert pooled.reset(seed=1)[0] == pytest.approx(plain.reset(seed=1)[0], abs=1e-6)
    plain.action_space.seed(0)
    for action in (plain.action_space.sample() for _ in range(12)):
        for ours, theirs in zip(pooled.step(action)[:4], plain.step(action)[:4], strict=True):
            assert ours.astype(float) == pytest.approx(theirs.astype(float), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_users_instances_keep_their_own_horizons_costs_and_limits(countdown, mode):
    envs = countdown.make_vec(2, autoreset_mode=mode)
    envs.reset(seed=0)
    steps = [envs.step(np.ones((2, 1), np.float32)) for _ in range(6)]
    rewards, ends = (np.array([step[part] for step in steps]).T.tolist() for part in (1, 2))
    if mode == "SameStep":
        assert ends == [[0, 1, 0, 1, 0, 1], [0, 0, 1, 0, 0, 1]] and rewards == [[-2] * 6, [-3.5] * 6]
    else:
        assert ends == [[0, 1, 0, 0, 1, 0], [0, 0, 1, 0, 0, 0]]
        assert rewards == [[-2, -2, 0, -2, -2, 0], [-3.5, -3.5, -3.5, 0, -3.5, -3.5]]
    assert steps[0][4]["fee"].tolist() == [0, 0.5]


def test_with_fewer_envs_than_instances_each_episode_draws_one():
    pool = InstancePool("LostSales-v0", TRAIN, show=SHOW, normalize=False)
    envs, env, met = pool.make_vec(2, max_episode_steps=1, autoreset_mode="SameStep"), pool.make(), set()
    envs.reset(seed=0)
    for seed in range(12):
        lead_times = envs.step([0, 0])[0][:, 3].tolist()
        assert lead_times == [TRAIN[index]["lead_time"] for index in envs.instance_index]
        met |= {("vector", lead_times[0]), ("single", env.reset(seed=seed)[0][3])}
    assert len(met) == 6
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize("size", [2, 5])
def test_a_seed_or_a_copy_repeats_a_run(size):
    envs = InstancePool("LostSales-v0", [{"lead_time": n} for n in range(3)]).make_vec(
        size, max_episode_steps=3
    )

    def rewards(envs):
        return [envs.step([5] * size)[1].tolist() for _ in range(10)]

    envs.reset(seed=3)
    copies, first = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))], rewards(envs)
    envs.reset(seed=3)
    assert [rewards(each) for each in (envs, *copies)] == [first] * 3
    envs.reset(seed=4)
    assert rewards(envs) != first


def test_names_stand_for_instances_and_a_pool_survives_json():
    pool = InstancePool("LostSales-v0", ["small", {"demand": np.array([0.5, 0.5])}], "Zipkin", SHOW)
    assert pool.train[0] == {"lead_time": 2} and len(pool.test) == 32
    assert pool.test_names[0] == "zipkin-poisson-p4-l1"
    assert InstancePool(**json.loads(json.dumps(pool.to_dict()))) == pool != InstancePool("LostSales-v0", {})


def test_words_and_lists_are_shown_as_numbers():
    train = [{"yield_rate": [0.9, 0.8], "lead_time": 2}, {"yield_model": "binomial"}]
    pool = InstancePool("RandomYieldTracking-v0", train, show=["yield_rate", "yield_model"], normalize=False)
    shown = dict(zip(pool.observation_names, pool.make_vec(2).reset()[0].T.tolist(), strict=True))
    assert shown["yield_rate_1"] == [pytest.approx(0.8), 0] and shown["yield_model_binomial"] == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("LostSales-v0", []), "train is empty"),
        (("LostSales-v0", [{}, {"lead_time": -1}]), r"train\[1\]: lead_time should be"),
        (("LostSales-v0", [{}], [3]), r"test\[0\]: An instance is a dict"),
        (("LostSales-v0", "voelkel"), "Unknown LostSales-v0 instance"),
        (("LostSales-v0", [{}], (), "leadtime"), "Did you mean 'lead_time'"),
        (("RandomYieldTracking-v0", [{}], [{"tracking": "never"}]), "must share their decisions"),
    ],
)
def test_a_bad_pool_is_refused(arguments, cause):
    with pytest.raises(ParameterError, match=cause):
        InstancePool(*arguments)


def test_a_whole_pool_is_never_solved_as_one_instance():
    pool = InstancePool("LostSales-v0", TRAIN)
    for env in (pool, pool.make(), pool.make_vec(3)):
        with pytest.raises(ParameterError, match="evaluate_pool"):
            solve(env)
