"""fitted-pi can begin from a reference agent, and never returns a policy that is behind it."""

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError
from inv_envs.agents import make_agent
from inv_envs.agents.core.policy import Agent, Policy
from inv_envs.agents.learned import load_policy
from inv_envs.baselines import evaluate, load_run, train
from inv_envs.baselines.training.fitted_pi.learner import Learner
from inv_envs.baselines.training.fitted_pi.schedule import IMITATION
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings
from tests.baselines.test_fitted_pi import SAMPLE, Shop, orders


@pytest.fixture(autouse=True)
def brief_scores(monkeypatch):
    for name, value in {"EPISODES": 32, "STEPS": 50, "WARMUP": 10, "_EXTENSIONS": 0}.items():
        monkeypatch.setattr(f"inv_envs.baselines.scoring.evaluate.{name}", value)


@pytest.fixture(scope="module")
def env():
    return gym.make("LostSales-v0", lead_time=2)


class Wasteful(Policy):
    """Buys only from the dear source, which no improvement would lead to. It counts its steps."""

    def __init__(self):
        self.oldest = 0

    def initial_memory(self):
        return np.zeros(1)

    def act(self, observation, memory):
        memory += 1
        self.oldest = max(self.oldest, memory.max())
        return np.column_stack([0 * observation, observation])


@pytest.mark.parametrize("continuous", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_policy_first_imitates_its_start(continuous):
    model, teacher = Shop(continuous=continuous), Wasteful()
    settings = FittedSettings(start="wasteful", envs=32, batch_size=128, episode_steps=10)
    learner = Learner(model, settings, 0, Agent("wasteful", teacher, model, True))
    learner.place_first_actions()
    for progress in np.linspace(0, IMITATION, 40, endpoint=False):
        learner.improve(progress)
    assert orders(learner.policy) == pytest.approx(np.arange(7)[:, None] * [0, 1], abs=0.3)
    assert teacher.oldest == 10  # Its memory is kept within an episode, and reset after it.


def test_a_run_that_cannot_beat_its_start_returns_it_and_says_so(env, tmp_path):
    options = {"steps": 1024, "curve_points": 1, "settings": {"start": "Capped-Base-Stock"}}
    with pytest.warns(UserWarning, match="returns the reference agent 'capped-base-stock'"):
        run = train(env, "fitted-pi", out=tmp_path, **options)
    assert run.model.name == run.settings["start"] == "capped-base-stock"
    assert run.score["gap"] == pytest.approx(evaluate(make_agent("capped-base-stock", env), env).gap)
    assert run.curve[-1]["gap"] < 0.03 and "could not beat" in run.score["notes"][-1]
    again = load_run(tmp_path)
    assert (again.model.name, again.notes) == (run.model.name, run.notes)
    assert evaluate(again, env).value == run.score["value"]


def test_a_run_that_beats_its_start_returns_the_learned_policy(env):
    run = train(env, "fitted-pi", steps=40_000, curve_points=0, settings={"start": "base-stock"})
    assert (run.model.name, run.notes) == ("fitted-pi", [])
    assert run.score["gap"] < evaluate(make_agent("base-stock", env), env).gap / 3


def test_a_file_that_names_an_agent_is_not_mistaken_for_weights(env):
    with pytest.raises(ParameterError, match="returned the reference agent 'base-stock'"):
        load_policy(SAMPLE.parent / "policy_format_4_reference.npz", env.unwrapped.model)


def test_an_unknown_start_is_refused_before_training(env, tmp_path):
    with pytest.raises(ParameterError, match="base-stock"):
        train(env, "fitted-pi", settings={"start": "base-stok"}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
