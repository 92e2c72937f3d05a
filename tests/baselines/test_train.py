import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import inv_envs
from inv_envs import ParameterError
from inv_envs.baselines import evaluate, load_run, make_sb3_env, train
from inv_envs.baselines.training.sb3.learner import check_options
from inv_envs.baselines.training.settings import ALGORITHMS, list_algorithms, needs_torch, tuned_settings
from inv_envs.registry import entry

TINY = {"envs": 16, "n_steps": 8, "batch_size": 64}
BRIEF = {"episodes": 8, "steps": 40, "warmup": 10}


@pytest.fixture
def env():
    return gym.make("LostSales-v0", lead_time=1)


def test_ppo_learns_and_the_saved_run_scores_the_same(env, tmp_path):
    run = train(env, steps=80_000, out=tmp_path / "run", curve_points=4, tensorboard=tmp_path / "logs")
    assert run.score["gap"] < 0.1 < run.curve[0]["gap"]
    assert run.curve[-1]["steps"] == run.steps >= 80_000
    loaded = load_run(tmp_path / "run")
    assert evaluate(loaded, loaded.make_env()).to_dict() == run.score == loaded.score
    assert evaluate(PPO.load(tmp_path / "run" / "model.zip"), env, **BRIEF) == evaluate(run, env, **BRIEF)
    assert list((tmp_path / "logs").glob("events.*"))


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        ("ppo", TINY | {"frame_stack": 3}),
        ("recurrent-ppo", TINY),
        ("maskable-ppo", TINY),
        ("a2c", {"envs": 16}),
        ("dqn", {"envs": 16, "learning_starts": 64}),
    ],
)
def test_every_algorithm_repeats_with_its_seed_and_loads_again(
    env, tmp_path, brief_scores, algorithm, settings
):
    def weights(run):
        return np.concatenate([each.detach().ravel() for each in run.model.policy.parameters()])

    first, again, other = (
        train(env, algorithm, steps=256, seed=seed, settings=settings, curve_points=points)
        for seed, points in ((0, 0), (0, 1), (1, 0))
    )
    assert np.array_equal(weights(first), weights(again)) and not np.array_equal(
        weights(first), weights(other)
    )
    first.save(tmp_path)
    scores = [evaluate(agent, env, **BRIEF).value for agent in (first, first.model, load_run(tmp_path))]
    assert scores[0] == scores[1] == scores[2]


def test_maskable_ppo_picks_legal_quantities_only(monkeypatch):
    monkeypatch.setattr(
        "inv_envs.agents.supplier_failure.family.SupplierFailureFamily.scoring_episodes", lambda _: 8
    )
    env = gym.make("SupplierFailure-v0")
    run = train(env, "maskable-ppo", steps=256, settings=TINY, curve_points=0)
    observation, _ = env.reset(seed=0)
    for _ in range(200):
        action, _ = run.predict(observation, deterministic=False)
        assert env.unwrapped.action_masks()[action]
        observation, _, ended, _, _ = env.step(action)
        observation = env.reset()[0] if ended else observation


@pytest.mark.parametrize(
    ("env_id", "algorithm", "settings"),
    [
        ("CensoredDemand-v0", "recurrent-ppo", TINY),
        ("CensoredDemand-v0", "ppo", TINY | {"frame_stack": 2}),
        ("RandomYieldContinuous-v0", "sac", {"envs": 16, "learning_starts": 64}),
    ],
)
def test_memory_and_continuous_actions_survive_saving(tmp_path, brief_scores, env_id, algorithm, settings):
    # Other costs than those of `small`, whose pretrained policy takes long to compare with the solver's.
    env = gym.make(env_id, **entry(env_id).model_class.named_instances["small"] | {"holding_cost": 1.5})
    run = train(env, algorithm, steps=256, settings=settings, curve_points=0, out=tmp_path)
    assert evaluate(load_run(tmp_path), env).to_dict() == run.score


@pytest.mark.parametrize("env_id", inv_envs.env_ids())
def test_the_stored_settings_suit_their_algorithms(env_id):
    model = entry(env_id).model_class()
    for algorithm in filter(needs_torch, ALGORITHMS.keys() & list_algorithms(model)):
        check_options(algorithm, tuned_settings(algorithm, model))
    with pytest.raises(ParameterError, match="Did you mean 'gamma'"):
        check_options("ppo", tuned_settings("ppo", model, {"gama": 0.9}))


def test_a_budget_in_minutes_ends_training(env, brief_scores, one_second_per_update):
    run = train(env, minutes=0.05, settings=TINY, curve_points=0)
    assert (run.steps, run.seconds) == (3 * TINY["envs"] * TINY["n_steps"], 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "pop"}, "Unknown algorithm"),
        ({"algorithm": "sac"}, "sac cannot act"),
        ({"steps": 10, "minutes": 1}, "not both"),
        ({"steps": 0}, "steps should be greater"),
        ({"settings": {"gamma": 95}}, "gamma should be less than or equal to 1"),
        ({"settings": {"policy_kwargs": {"activation_fn": print}}}, "policy_kwargs must be a JSON value"),
        ({"settings": {"batch_size": 1}}, "rejects the settings"),
    ],
)
def test_bad_requests_fail_before_training(env, options, message):
    with pytest.raises(ParameterError, match=message):
        train(env, **options)


def test_training_drops_no_wrapper_and_replaces_no_run(env, tmp_path):
    with pytest.raises(ParameterError, match="ClipReward"):
        train(gym.wrappers.ClipReward(env, -1, 0))
    (tmp_path / "run.json").write_text(json.dumps({"format": "inv-envs-run", "version": 99}))
    with pytest.raises(ParameterError, match="holds a run already"):
        train(env, out=tmp_path)
    with pytest.raises(ParameterError, match="Upgrade inv-envs"):
        load_run(tmp_path)


def test_a_run_stored_in_format_1_still_scores_the_same():
    run = load_run(Path(__file__).parent.parent / "data" / "run_format_1")
    assert evaluate(run, run.make_env()).gap == pytest.approx(run.score["gap"], rel=1e-3)


def test_the_adapter_reports_truncation_as_sb3_expects():
    envs = make_sb3_env("LostSales-v0", 2, max_episode_steps=1, normalize=False)
    start = envs.reset()
    observation, reward, done, infos = envs.step(np.array([7, 8]))
    assert done.all() and np.array_equal(observation, start)
    assert [(info["terminal_observation"][-1], info["TimeLimit.truncated"]) for info in infos] == [
        (7, True),
        (8, True),
    ]
    assert reward[1] == -infos[1]["holding_cost"] - infos[1]["lost_sale_cost"]


@pytest.mark.slow
def test_untuned_ppo_ends_within_15_percent():
    env = gym.make("RandomYieldTracking-v0")
    gaps = [evaluate(PPO("MlpPolicy", env, seed=seed).learn(100_000), env).gap for seed in range(3)]
    print("gaps:", gaps)
    assert np.median(gaps) < 0.15


@pytest.mark.slow
def test_tuned_ppo_ends_within_1_percent():
    assert train("RandomYieldTracking-v0", steps=32_000_000).score["gap"] < 0.01  # About ten CPU minutes.


def test_each_decision_can_start_at_its_own_place():
    settings = {"initial_action": [1.0, 0.5, 0.0], "initial_spread": 0.01, "learning_rate": 1e-9, "envs": 8}
    run = train("FinalOrder-v0", steps=1, settings=settings | {"batch_size": 96}, curve_points=0)
    action, _ = run.predict(run.make_env().reset(seed=0)[0])
    assert action.tolist() == pytest.approx([61, 30, 0], abs=1)
    with pytest.raises(ParameterError, match="initial_action takes one number, or 3"):
        train("FinalOrder-v0", settings={"initial_action": [0.1, 0.2]})
