"""One agent for each site: the PettingZoo view, and the score of a dict of agents."""

import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import inv_envs
from inv_envs.agents import make_agent, solve
from inv_envs.baselines import evaluate, instance_parameters

SMALL = instance_parameters("SupplyNetwork-v0", "small")
BRIEF = {"episodes": 16, "steps": 100, "warmup": 50}


@pytest.mark.parametrize(
    ("env_id", "instance"), [("SupplyNetwork-v0", "two-warehouses"), ("SupplyNetworkFinite-v0", "hard")]
)
def test_pettingzoos_tests_pass_and_the_agents_together_step_the_central_env(env_id, instance):
    def make():
        return gym.make(env_id, **instance_parameters(env_id, instance))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(inv_envs.parallel_env(make()), num_cycles=300)
        parallel_seed_test(lambda: inv_envs.parallel_env(make()), num_cycles=20)
    central, env = make(), inv_envs.parallel_env(make())
    central.reset(seed=1), env.reset(seed=1), central.action_space.seed(0)
    for _ in range(10):
        action = central.action_space.sample()
        by_link = dict(zip(central.unwrapped.action_names, action, strict=True))
        whole, reward, *_, info = central.step(action)
        seen, rewards, *_, infos = env.step(
            {name: [by_link[k] for k in own] for name, own in env.action_names.items()}
        )
        by_name = dict(zip(central.unwrapped.observation_names, whole, strict=True))
        assert np.array_equal(env.state(), whole) and set(rewards.values()) == {reward}
        for name, variables in env.observation_names.items():
            assert seen[name].tolist() == [by_name[each] for each in variables] and infos[name] == info
            assert all(
                each == "period" or each == f"{name}_stock" or f"_to_{name}_" in each for each in variables
            )


class Local:
    """Orders its own stock and pipeline up to a level, and counts its calls in its memory."""

    def __init__(self, level):
        self.level, self.longest = level, 0

    def predict(self, observation, state=None):
        self.longest = max(self.longest, calls := (state or 0) + 1)
        return np.clip(self.level - observation.sum(axis=1, keepdims=True), 0, 14) / 7 - 1, calls


def test_a_dict_of_agents_scores_as_the_central_rule_that_they_make_up():
    env, store = gym.make("SupplyNetwork-v0", normalize=False, **SMALL), Local(10)
    team = {"warehouse": lambda seen: np.clip(9 - seen.sum(), 0, 14) / 7 - 1, "store": store}

    def central(seen):
        return np.clip([9 - seen[[0, 2, 3]].sum(), 10 - seen[[1, 4]].sum()], 0, 14) / 7 - 1

    expected = evaluate(central, env, **BRIEF)
    for given in (env, inv_envs.parallel_env(env)):
        score = evaluate(team, given, **BRIEF)
        assert score.value == expected.value and score.gap == expected.gap > 0.05
    assert store.longest == 150 and score.reference_value == solve(inv_envs.parallel_env(env)).value


def test_a_team_that_does_not_fit_is_refused():
    env = gym.make("SupplyNetwork-v0", **SMALL)
    for team, message in (
        ({"store": Local(1)}, "warehouse has none"),
        ({"store": Local(1), "warehose": Local(1)}, "Did you mean 'warehouse'"),
        (
            {"store": Local(1), "warehouse": make_agent("random", env)},
            "observation_space of the agent 'warehouse'",
        ),
        ({"store": Local(1), "warehouse": lambda seen: [0, 0]}, "The action of warehouse"),
    ):
        with pytest.raises(ValueError, match=message):
            evaluate(team, env, **BRIEF)
    with pytest.raises(inv_envs.ParameterError, match="LostSales has one agent only"):
        inv_envs.parallel_env("LostSales-v0")
    with pytest.raises(inv_envs.ParameterError, match="without further wrappers; got NormalizeObservation"):
        inv_envs.parallel_env(gym.wrappers.NormalizeObservation(env))


def test_without_pettingzoo_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[multi-agent\]"'):
        inv_envs.parallel_env("SupplyNetwork-v0")
