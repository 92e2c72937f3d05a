"""A user's own learner gets the budget, the seed, the curve and the saved run that ours get."""

import copy
import json
import random
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from inv_envs import ParameterError
from inv_envs.baselines import evaluate, learner, load_run, train
from inv_envs.baselines.training.sb3.adapter import SB3VecEnv

pytestmark = pytest.mark.usefixtures("brief_scores")


@pytest.fixture
def env():
    return gym.make("LostSales-v0", lead_time=1)


def order_four(observation):
    return 4


def step_through(task, agent=order_four, envs=10):
    vector = task.make_vec(envs)
    vector.reset(seed=task.seed)
    while task.progress < 1:
        vector.step(np.full(envs, 4))
        task.checkpoint(agent)
    return agent


@learner
def steady(task, envs: int = 10, activation=np.tanh):
    return step_through(task, envs=envs)


def test_steps_are_counted_and_the_curve_is_denser_at_the_start(env):
    with warnings.catch_warnings(action="error", category=UserWarning):
        run = train(env, steady, steps=1600, curve_points=4, settings={"envs": 20})
    assert [point["steps"] for point in run.curve] == [100, 400, 900, 1600]
    assert (run.steps, run.overrun, run.uses_simulator, run.model) == (1600, 0, False, order_four)
    assert (run.algorithm, run.settings["envs"]) == (f"{__name__}:steady", 20)
    assert run.score == evaluate(order_four, env).to_dict() == evaluate(run, env).to_dict()


def test_single_envs_their_copies_and_reported_steps_all_count(env):
    @learner(uses_simulator=True)
    def mixed(task):
        single = task.make()
        single.reset()
        single.step(0)
        copy.deepcopy(single).step(0)
        task.count(8)
        assert task.model == env.unwrapped.model and single.action_masks().all()
        return order_four

    run = train(env, mixed, steps=10)
    assert (run.steps, run.uses_simulator, [point["steps"] for point in run.curve]) == (10, True, [10])


def test_scoring_a_checkpoint_costs_no_cpu_budget(env, cpu_clock):
    def slow_agent(observation):
        cpu_clock.advance(1)
        return 4

    @learner
    def timed(task):
        single = task.make()
        single.reset()
        while task.progress < 1:
            single.step(4)
            cpu_clock.advance(10)
            task.checkpoint(slow_agent)
        return slow_agent

    run = train(env, timed, minutes=1, curve_points=2)
    assert (run.steps, run.seconds, [point["seconds"] for point in run.curve]) == (6, 60, [20, 60])


@pytest.mark.parametrize("budget", [{"steps": 10}, {"minutes": 10 / 60}])
def test_an_overrun_is_marked(env, tmp_path, cpu_clock, budget):
    @learner
    def greedy(task):
        vector = task.make_vec(30)
        vector.reset()
        vector.step(np.full(30, 4))
        cpu_clock.advance(30)
        return order_four

    with pytest.warns(UserWarning, match="200% over budget"):
        train(env, greedy, out=tmp_path, curve_points=0, **budget)
    assert load_run(tmp_path, trust=True).overrun == pytest.approx(2)


def demands(envs, seed):
    envs.reset(seed=seed)
    return [envs.step(envs.action_space.sample())[4]["demand"].item() for _ in range(30)]


def test_training_never_meets_the_demands_of_a_score(env):
    seen = []

    @learner
    def watching(task):
        seen.extend(demands(task.make_vec(1), seed) for seed in (task.seed, 0, None, None))
        seen.append(task.seed)
        return order_four

    for _ in range(2):
        train(env, watching, steps=120, curve_points=0)
    assert seen[:5] == seen[5:]
    # Scores on wrapped envs derive their seeds just as `train` does.
    scored = [demands(gym.make_vec("LostSales-v0", 1, lead_time=1), seed) for seed in (0, seen[4])]
    assert len({tuple(each) for each in [*seen[:4], *scored]}) == 6


def test_global_generators_repeat_with_the_seed_whatever_the_curve_draws(env):
    def draw():
        return random.random() + np.random.rand() + torch.rand(1).item()

    @learner
    def drawing(task):
        step_through(task, lambda observation: int(draw()))
        drawn.append(draw())
        return order_four

    drawn = []
    for seed, points in ((0, 0), (0, 2), (1, 0)):
        train(env, drawing, steps=40, seed=seed, curve_points=points)
    assert drawn[0] == drawn[1] != drawn[2]


def test_steps_that_do_not_count_are_noticed(env):
    with pytest.warns(UserWarning, match="no steps that count"):
        run = train(env, learner(lambda task: order_four), steps=10, curve_points=0)
    assert "no steps that count" in run.score["notes"][-1]

    @learner
    def endless(task):
        while task.progress < 1:
            pass

    with pytest.raises(ParameterError, match="taken none that count"):
        train(env, endless, steps=10)


def test_training_through_a_wrapper_that_scoring_lacks_is_noted(env):
    @learner
    def wrapped(task):
        wrappers = gym.wrappers.vector
        vector = wrappers.NormalizeReward(wrappers.NormalizeObservation(task.make_vec(10)))
        vector.reset()
        vector.step(np.full(10, 4))
        return order_four

    with pytest.warns(UserWarning, match="trained through NormalizeObservation") as caught:
        train(env, wrapped, steps=10, curve_points=0)
    assert "NormalizeReward" not in str([each.message for each in caught])


@pytest.mark.parametrize(
    ("algorithm", "settings", "message"),
    [
        (order_four, {}, "marked with @inv_envs.baselines.learner"),
        ("no_such_module:dqn", {}, "Cannot import"),
        (steady, {"env": 3}, "Did you mean 'envs'"),
        (steady, {"envs": "many"}, "should be a number"),
        (learner(lambda task, rate: 0), {}, "missing a required argument"),
        (learner(lambda task: None), {}, "returned nothing"),
        (learner(lambda task: task.model), {}, "uses_simulator=True"),
        (learner(lambda task: task.make(lead_time=3)), {}, "Unknown option of a task's env"),
        (PPO, {"gama": 0.9}, "Did you mean 'gamma'"),
        (SAC, {}, "SAC rejects this env"),
    ],
)
def test_mistakes_are_named(env, algorithm, settings, message):
    with pytest.raises(ParameterError, match=message):
        train(env, algorithm, steps=10, settings=settings)


@learner(batched=True)
def logits(task):
    return step_through(task, lambda batch: -abs(np.arange(task.action_space.n) - 4 + batch[:, :1]))


@learner
def network(task):
    return step_through(task, torch.nn.Linear(1, int(task.action_space.n)))


@learner
def normalized_sb3(task):
    vector = VecNormalize(SB3VecEnv(task.make_vec(16, autoreset_mode="SameStep")))
    return A2C("MlpPolicy", vector, seed=task.seed).learn(task.budget["steps"])


@learner
def stacked_sb3(task):
    vector = VecFrameStack(make_vec_env(task.make, 16), 3)
    return A2C("MlpPolicy", vector, seed=task.seed).learn(task.budget["steps"])


@pytest.mark.parametrize("algorithm", [logits, network, normalized_sb3, stacked_sb3, A2C])
def test_a_saved_agent_opens_only_with_trust_and_scores_the_same(env, tmp_path, algorithm):
    run = train(env, algorithm, steps=160, out=tmp_path, curve_points=0)
    with pytest.raises(ParameterError, match="trust=True"):
        load_run(tmp_path)
    loaded = load_run(tmp_path, trust=True)
    assert evaluate(loaded, env).value == run.score["value"]
    assert env.action_space.contains(loaded.predict(env.reset(seed=0)[0])[0])


def test_an_interrupt_saves_the_last_checkpoint(env, tmp_path):
    @learner
    def interrupted(task):
        step_through(task)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(env, interrupted, steps=30, out=tmp_path, curve_points=0)
    run = load_run(tmp_path, trust=True)
    assert (run.steps, run.score, run.model(None)) == (30, {}, 4)


def test_an_agent_that_cannot_be_pickled_loses_neither_curve_nor_score(env, tmp_path):
    lock = threading.Lock()
    locked = learner(lambda task: step_through(task, lambda observation: 4 + lock.locked()))
    with pytest.warns(UserWarning, match="without its agent"):
        run = train(env, locked, steps=10, out=tmp_path, curve_points=1)
    assert json.loads((tmp_path / "run.json").read_text())["score"] == run.score


def test_an_sb3_class_repeats_with_its_seed_and_follows_the_budget(env, one_second_per_update):
    settings = {
        "envs": 4,
        "n_steps": 8,
        "batch_size": 32,
        "n_epochs": 1,
        "learning_rate": lambda left: left / 99,
    }
    first, again = (
        train(env, each, minutes=4 / 60, settings=settings, curve_points=2)
        for each in (PPO, "stable_baselines3:PPO")
    )
    assert first.steps == 4 * 32 and first.curve == again.curve and len(first.curve) == 2
    assert first.model.policy.optimizer.param_groups[0]["lr"] == pytest.approx(0.25 / 99)
    assert train(env, DQN, steps=40, settings={"buffer_size": 99}, curve_points=0).steps == 40
