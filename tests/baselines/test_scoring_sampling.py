"""A stochastic agent is scored on its own distribution, repeatably, from every entry point."""

import json
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

from inv_envs import ParameterError, registry
from inv_envs.agents import make_agent
from inv_envs.baselines import Score, Sweep, evaluate
from inv_envs.baselines.reports.labels import agent_labels
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.outputs import read_output
from inv_envs.baselines.sweeps.planning import plan_jobs
from inv_envs.baselines.sweeps.worker import run_job

BRIEF = {"episodes": 8, "steps": 30, "warmup": 10}
SAMPLED = BRIEF | {"deterministic": False}


@pytest.fixture
def env():
    return gym.make("LostSales-v0", lead_time=1)


class Module(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, seen):
        return self.function(seen)


def test_an_optimal_policy_has_no_gap_in_any_form_of_distribution(env):
    best = make_agent("optimal", env)

    def one_hot(seen):
        return np.eye(env.action_space.n)[best.predict(seen)[0]]

    class Predicts:
        def predict(self, seen):
            return one_hot(seen)

    for agent, batched in (
        (one_hot, True),
        (one_hot, False),
        (lambda seen: one_hot(seen) > 0, True),
        (lambda seen: 100 * one_hot(seen), True),
        (Predicts(), False),
        (Module(lambda seen: torch.tensor(one_hot(seen)).half()), False),
        (Module(lambda seen: torch.tensor(one_hot(seen)).log()), False),
        (Module(lambda seen: torch.distributions.OneHotCategorical(torch.tensor(one_hot(seen)))), False),
    ):
        assert evaluate(agent, env, batched=batched, **SAMPLED).gap == 0


@pytest.mark.parametrize("total", [1, 2])
def test_probabilities_are_sampled_as_they_are(total):
    space, rows = gym.spaces.MultiDiscrete([3, 2]), np.tile([0.3, 0.7, 0.0, 0.9, 0.1], (4000, 1)) / total
    drawn = read_output(rows, space, 4000, np.random.default_rng(0))
    assert drawn.mean(axis=0) == pytest.approx([0.7, 0.1], abs=0.025) and drawn.max() == 1
    with pytest.raises(ParameterError, match="no distribution"):
        read_output(np.full((2, 5), -np.inf), space, 2, np.random.default_rng(0))


def test_a_sampled_score_repeats_with_its_seed_and_leaves_the_generators_alone(env):
    def draws():
        return torch.rand(1).item(), np.random.rand(), random.random(), env.action_space.sample()

    def seed_all(seed):
        for each in (torch.manual_seed, np.random.seed, random.seed, env.action_space.seed):
            each(seed)

    dqn = DQN("MlpPolicy", env, buffer_size=1)
    dqn.exploration_rate = 0.5
    for agent in (PPO("MlpPolicy", env), dqn, make_agent("random", env), lambda seen: int(sum(draws())) % 9):
        seed_all(1)
        expected = draws()
        seed_all(1)
        first = evaluate(agent, env, 3, **SAMPLED)
        assert draws() == expected
        assert evaluate(agent, env, 3, **SAMPLED) == first != evaluate(agent, env, 4, **SAMPLED)
    assert not Score.from_dict(json.loads(json.dumps(first.to_dict()))).deterministic
    assert "sampled" in str(first) and "sampled" not in str(evaluate(dqn, env, **BRIEF))


def test_each_episode_explores_by_itself(env):
    dqn = DQN("MlpPolicy", env, buffer_size=1)
    dqn.exploration_rate, seen = 0.3, np.zeros((2000, 1), np.float32)
    actions = AgentOnEnv(dqn, env).with_agent(2000, False)[1](seen)
    others = np.mean(actions != dqn.predict(seen, deterministic=True)[0])
    assert others == pytest.approx(0.3 * (1 - 1 / env.action_space.n), abs=0.03)

    continuous = gym.make("RandomYieldContinuous-v0", lead_time=1)
    model = PPO("MlpPolicy", continuous, use_sde=True, policy_kwargs={"log_std_init": -3}, seed=0)
    noise, act = (
        model.policy.action_dist.exploration_mat,
        AgentOnEnv(model, continuous).with_agent(4, False)[1],
    )
    seen = np.ones((4, *continuous.observation_space.shape), np.float32)
    assert np.unique([act(seen), act(seen)]).size == 8 and model.policy.action_dist.exploration_mat is noise


def coin(env):
    """Orders 5 with probability 0.6, and otherwise nothing."""
    chances = np.bincount([0, 5], [0.4, 0.6], env.action_space.n)
    return lambda seen: chances


def test_sweeps_and_the_command_line_can_sample(command, brief_scores):
    source, given = f"{__name__}:coin", {"envs": "LostSales-v0", "instances": "small", "episodes": 2}
    agents = ["random", source, {"use": source, "deterministic": True}]
    reference, sampled, likeliest = plan_jobs(Sweep(agents=agents, deterministic=False, **given))
    assert [reference, likeliest] == plan_jobs(Sweep(agents=agents, **given))
    assert "deterministic" not in likeliest.to_dict() and sampled.stem != likeliest.stem
    result = run_job(sampled, ".", registry.entry("LostSales-v0")).result
    assert agent_labels([[result]]) == [f"{source} (sampled)"]
    arguments = "evaluate", source, "LostSales-v0", "--instance", "small", "--episodes", "2", "--json"
    assert command(*arguments)["service_level"] > result["score"]["service_level"] + 0.1
    printed = command(*arguments, "--stochastic")
    assert (printed["value"], printed["deterministic"]) == (result["score"]["value"], False)
