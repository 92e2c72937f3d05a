"""Torch modules and batched functions as agents, and maps of what any agent does."""

import json

import gymnasium as gym
import numpy as np
import pytest
import torch

from inv_envs import ParameterError
from inv_envs.agents import make_agent
from inv_envs.baselines import evaluate, instance_parameters
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.outputs import read_output
from inv_envs.baselines.scoring.policy_map import panels, policy_map
from inv_envs.baselines.scoring.reference import Reference

BRIEF = {"episodes": 8, "steps": 50, "warmup": 20}


@pytest.fixture
def env():
    return gym.make("LostSales-v0", lead_time=2, normalize=False)


class BaseStock(torch.nn.Module):
    def __init__(self, finish):
        super().__init__()
        self.level = torch.nn.Parameter(torch.tensor(17.0, dtype=torch.float64))
        self.dropout, self.finish = torch.nn.Dropout(0.5), finish

    def forward(self, seen):
        return self.finish((self.level - self.dropout(seen).sum(dim=1)).clamp(0, 6))


def test_every_form_of_one_rule_gets_one_score(env):
    def logits(order):
        return -((torch.arange(int(env.action_space.n)) - order[:, None]) ** 2)

    expected = evaluate(lambda seen: int(np.clip(17 - seen.sum(), 0, 6)), env, **BRIEF)
    for finish in (
        lambda order: order,
        logits,
        lambda order: torch.distributions.Categorical(logits=logits(order)),
    ):
        module = BaseStock(finish)
        assert evaluate(module, env, **BRIEF) == expected and module.dropout.training
    assert evaluate(lambda seen: np.clip(17 - seen.sum(axis=1), 0, 6), env, batched=True, **BRIEF) == expected
    sampled = [evaluate(BaseStock(logits), env, deterministic=False, **BRIEF) for _ in range(2)]
    assert sampled[0] == sampled[1] != expected


def test_logits_are_read_for_each_decision_and_sampled_by_their_softmax():
    space, logits = gym.spaces.MultiDiscrete([3, 2]), np.log([[0.2, 0.7, 0.1, 0.9, 0.1]] * 4000)
    assert (read_output(logits, space, 4000, None) == [1, 0]).all()
    drawn = read_output(logits, space, 4000, np.random.default_rng(0))
    assert np.bincount(drawn[:, 0]) / 4000 == pytest.approx([0.2, 0.7, 0.1], abs=0.03)
    assert read_output(np.array([[3.0], [0.5]]), gym.spaces.Box(-1, 1, (1,)), 2, None).tolist() == [
        [1],
        [0.5],
    ]


@pytest.mark.parametrize(
    ("agent", "batched", "cause"),
    [
        (lambda seen: np.clip(17 - seen.sum(axis=1), 0, 6), False, "pass batched=True"),
        (lambda seen: np.ones(len(seen), int), False, "pass batched=True"),
        (lambda seen: 3, True, "returned shape"),
        (torch.nn.Linear(5, 1), False, "cannot take a batch"),
        (torch.nn.Linear(2, 3), False, "or logits of shape"),
        (BaseStock(lambda order: (order, order)), False, "logits alone"),
        (BaseStock(lambda order: order * np.nan), False, "NaN"),
    ],
)
def test_an_agent_of_the_wrong_shape_is_told_why(env, agent, batched, cause):
    with pytest.raises(ParameterError, match=cause):
        evaluate(agent, env, batched=batched, **BRIEF)


def mapped(env):
    scored = AgentOnEnv(make_agent("optimal", env), env)
    return panels(json.loads(json.dumps(policy_map(scored, Reference(scored.model)))))


def test_a_policy_map_has_only_axes_that_vary(env):
    short = gym.make("LostSales-v0", lead_time=1, normalize=False)
    (panel,) = mapped(short)
    assert panel["axes"] == ["stock"] and mapped(env)[0]["axes"] == ["stock", "pipeline"]
    for x, y, order in panel["cells"]["agent"]:
        assert (y, order) == (0, make_agent("optimal", short).predict([panel["edges"][0][x] + 0.5])[0])


def test_a_policy_map_shows_each_decision_where_it_is_open():
    env = gym.make("FinalOrder-v0", **instance_parameters("FinalOrder-v0", "small"))
    shown = mapped(env)
    assert tuple(each["action"] for each in shown) == env.unwrapped.action_names
    first = make_agent("optimal", env).predict(env.reset(seed=0)[0])[0][0]
    assert shown[0]["cells"]["agent"] == [[0, 0, first]]


def test_a_stored_map_of_the_first_format_is_a_panel():
    cells = {"agent": [[1, 0, 4.0]], "reference": [[0, 0, 5.0]]}
    stored = {"axes": ["stock", "pipeline"], "action": "order", "reference": "optimal", "cells": cells}
    whole = stored | {"edges": [[0, 1, 2], [0, 1, 2]]}
    assert panels(whole) == [whole]
    assert panels(stored | {"edges": [[0, 1, 2], [-0.5, 0.5]]}) == [
        stored | {"axes": ["stock"], "edges": [[0, 1, 2]]}
    ]
