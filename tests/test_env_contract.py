"""What every registered env promises: the checks of `check_model`, and what shipping adds."""

import json
import warnings

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import data_equivalence

import inv_envs
from inv_envs.checks.contract import CHECKS
from inv_envs.checks.subject import Subject
from inv_envs.registry import entry

pytestmark = pytest.mark.parametrize("env_id", inv_envs.env_ids())


@pytest.mark.parametrize("promise", CHECKS)
def test_the_default_instance_keeps_the_promise(env_id, promise):
    CHECKS[promise](Subject(entry(env_id).model_class(), env_id))


def test_the_named_instances_stay_in_their_box_and_survive_json(env_id):
    kind = entry(env_id).model_class
    assert {"small", "default", "large"} <= set(kind.named_instances) and not kind.named_instances["default"]
    for given in json.loads(json.dumps(kind.named_instances)).values():
        for promise in ("observations_stay_in_their_box_under_any_actions", "parameters_survive_json"):
            CHECKS[promise](Subject(kind(**given)))


def test_the_checker_of_sb3_passes_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id))


def test_another_seed_gives_another_episode(env_id):
    runs = []
    for seed in (3, 4):
        envs = gym.make_vec(env_id, 1)
        envs.reset(seed=seed), envs.action_space.seed(0)
        runs.append([envs.step(envs.action_space.sample()) for _ in range(300)])
    assert not data_equivalence(*runs, exact=True)


def test_a_misspelt_parameter_gets_the_nearest_name(env_id):
    name = max(entry(env_id).model_class.model_fields, key=len)
    with pytest.raises(inv_envs.ParameterError, match=f"Did you mean '{name}'"):
        gym.make(env_id, **{name + "s": 1})
