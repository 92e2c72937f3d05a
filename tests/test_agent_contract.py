"""What every registered model's solver and agents promise, on its small instance."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import inv_envs
from inv_envs.agents import list_agents, make_agent, solve
from inv_envs.baselines import evaluate
from inv_envs.registry import entry
from tests.envs import SOLVABLE

pytestmark = pytest.mark.parametrize("env_id", inv_envs.env_ids())


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    """Rank the candidates for the best known policy on few envs. Any of them must keep these promises."""
    monkeypatch.setattr("inv_envs.agents.best.trials.ENVS", 32)
    monkeypatch.setattr("inv_envs.agents.best.trials.STEPS", 200)


def small(env_id):
    return entry(env_id).model_class.named_instances["small"]


def brief(env):
    finite = env.unwrapped.model.dynamics.horizon
    return {"episodes": 256} if finite else {"episodes": 64, "steps": 400, "warmup": 200}


def half_width(interval):
    return (interval[1] - interval[0]) / 2


def solvable(env_id):
    if env_id not in SOLVABLE:
        pytest.skip("It has no optimum.")
    return gym.make(env_id, **small(env_id))


def test_the_solution_earns_its_value_in_simulation(env_id):
    env = solvable(env_id)
    solution = solve(env)
    assert solution.lower <= solution.value <= solution.upper
    assert solution.exact or solution.agent.name != "optimal"
    score = evaluate(solution.agent, env, **brief(env))
    assert abs(score.simulated_value - solution.value) <= 2 * half_width(score.simulated_interval) + 1e-6


def test_the_cache_gives_the_solution_back(env_id):
    env = solvable(env_id)
    fresh, _, cached = solve(env, cache=False), solve(env), solve(env)
    assert json.dumps(cached.to_dict(), allow_nan=False) == json.dumps(fresh.to_dict())
    assert str(cached) == str(fresh)


def test_no_agent_beats_the_bound_and_its_score_agrees_with_simulation(env_id):
    env = solvable(env_id)
    upper = solve(env).upper
    for name in list_agents(env):
        score = evaluate(make_agent(name, env), env, **brief(env))
        slack = 2 * half_width(score.value_interval) + 1e-6 * abs(score.value)
        assert score.value <= upper + slack and "beat the optimum" not in str(score), name
        assert abs(score.value - score.simulated_value) <= slack + 2 * half_width(score.simulated_interval), (
            name
        )


def test_every_agent_acts_alike_after_pickling_and_copying(env_id):
    envs = gym.make_vec(env_id, 4, **small(env_id))
    for name in list_agents(envs):
        agent = make_agent(name, envs)
        twins = [agent, pickle.loads(pickle.dumps(agent)), copy.deepcopy(agent)]
        pickle.dumps(agent.policy)
        observation, states = envs.reset(seed=0)[0], [None] * 3
        for _ in range(min(envs.unwrapped.model.dynamics.horizon or 8, 8)):
            actions, states = zip(
                *(twin.predict(observation, state) for twin, state in zip(twins, states, strict=True)),
                strict=True,
            )
            assert (actions[0] == actions[1]).all() and (actions[0] == actions[2]).all(), name
            observation = envs.step(actions[0])[0]


def test_agents_act_legally_on_any_path_under_either_scaling(env_id):
    envs = [gym.make_vec(env_id, 8, normalize=normalize, **small(env_id)) for normalize in (True, False)]
    wanderer = make_agent("random", envs[0])
    for name in list_agents(envs[0]):
        agents = [make_agent(name, each) for each in envs]
        observations = [each.reset(seed=1)[0] for each in envs]
        states, starts, agreed = [None, None], np.ones(8, dtype=bool), []
        for _ in range(40):
            actions, states = zip(
                *(
                    agent.predict(*now, starts)
                    for agent, *now in zip(agents, observations, states, strict=True)
                ),
                strict=True,
            )
            assert envs[0].action_space.contains(actions[0]), name
            agreed.append(np.isclose(*actions, atol=1e-4).mean())
            chosen = wanderer.predict(observations[0])[0]
            steps = [each.step(chosen) for each in envs]
            # Only the step after an episode's end has no info: it spends itself on the reset.
            observations, starts = [step[0] for step in steps], ~steps[0][4]["_demand"]
        assert np.mean(agreed) > 0.99, name


def test_one_observation_gives_one_action(env_id):
    env = gym.make(env_id, **small(env_id))
    observation, _ = env.reset(seed=0)
    for name in list_agents(env):
        assert env.action_space.contains(make_agent(name, env).predict(observation)[0]), name
