"""Fitted policy iteration learns from the transition alone, and its runs come back as they were."""

import dataclasses
import json
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError, env_ids, registry
from inv_envs.agents.core.family import Family
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.learned import load_policy, read_details, save_policy
from inv_envs.baselines import evaluate, load_run, train
from inv_envs.baselines.training.budget import Budget
from inv_envs.baselines.training.fitted_pi.algorithm import FittedPI
from inv_envs.baselines.training.fitted_pi.learner import Learner
from inv_envs.baselines.training.fitted_pi.lookahead import Lookahead, Strata
from inv_envs.baselines.training.fitted_pi.settings import FittedSettings
from inv_envs.baselines.training.fitted_pi.trainer import Trainer, best_checkpoint
from inv_envs.baselines.training.settings import tuned_settings
from inv_envs.baselines.training.source import EnvSource
from inv_envs.core.model import Decision, Dynamics, Model, Variable

SAMPLE = Path(__file__).parent.parent / "data" / "fitted_run_format_1"
BRIEF = {"episodes": 32, "steps": 100, "warmup": 20}


def two_orders(state, action, noise, info):
    """Two orders should add up to what is needed, and the first is cheaper. No single change shows that."""
    info[0] = 10 * np.abs(action.sum(axis=1) - state[:, 0]) + action[:, 1]
    info[1] = info[2] = state[:, 0]
    state[:, 0], state[:, 1] = noise[:, 0], noise[:, 1]


class Shop(Model):
    """The first order is at most 3, by a mask. The hidden column is irrelevant."""

    continuous: bool = False

    def build_dynamics(self):
        decisions = tuple(Decision(name, 6, self.continuous) for name in ("cheap", "dear"))
        need = Variable("need", 0, 6, center=3, spread=2)
        return Dynamics(two_orders, (), (need,), decisions, costs=("cost",), hidden=1)

    def start(self, rng, envs):
        return self.draw(rng, 1, envs)[0]

    def draw(self, rng, steps, envs):
        return rng.integers(7, size=(steps, envs, 2)).astype(float)

    def action_masks(self, observation):
        return np.tile(np.append(np.arange(7) <= 3, np.ones(7, dtype=bool)), (len(observation), 1))


def learned(model, steps, seed=0, **changes):
    trainer = Trainer(model, True, FittedSettings(**changes).sized_for(model, steps, 0), seed)
    trainer.run(steps, 0, lambda _: None)
    return trainer.agent.policy


def orders(policy):
    return policy.act(np.arange(7.0)[:, None], np.tile(policy.initial_memory(), (7, 1)))


@pytest.fixture(scope="module")
def shop_policy():
    return learned(Shop(), 30_000, critic_sees_hidden=False)


def test_a_users_model_with_masks_and_coupled_decisions_is_solved(shop_policy):
    assert orders(shop_policy).tolist() == [[min(need, 3), max(need - 3, 0)] for need in range(7)]


def test_only_the_critic_reads_more_than_the_observation(shop_policy):
    assert shop_policy.value.network.center.size == 4 + 3 * 2  # Four observations, and three pairs of orders.
    assert [stage.network.center.size for stage in shop_policy.stages] == [1, 2]
    other_past = np.full((7, shop_policy.initial_memory().size), 1e3)
    assert np.array_equal(shop_policy.act(np.arange(7.0)[:, None], other_past), orders(shop_policy))
    seeing = learned(Shop(), 512, critic_sees_hidden=True)
    assert (seeing.value.network.center.size, seeing.stages[0].network.center.size) == (2, 1)


def billed_later(state, action, noise, info):
    """A miss costs only in the next period, and no observation shows it."""
    info[0], info[1], info[2] = state[:, 1], 0, 0
    state[:, 1] = np.abs(action.sum(axis=1) - state[:, 0])
    state[:, 0] = noise[:, 0]


class LateBill(Shop):
    def build_dynamics(self):
        return dataclasses.replace(super().build_dynamics(), transition=billed_later)


def test_it_learns_an_effect_that_no_observation_shows():
    assert orders(learned(LateBill(), 30_000, critic_sees_hidden=False)).sum(axis=1).tolist() == list(
        range(7)
    )


def test_the_lookahead_values_what_the_policy_would_remember(shop_policy):
    rng, value = np.random.default_rng(0), shop_policy.value
    state, noise, action = (rng.integers(7, size=(20, 2)) for _ in range(3))
    state, noise, memory = state * 1.0, noise * 1.0, 6 * rng.random((20, 9))
    inputs = np.hstack([state[:, :1], memory, state[:, 1:]])
    _, ahead = Lookahead(Shop(), value.network, 6, False, rng)(inputs, action[:, None], noise[:, None])
    later = shop_policy.next_memory(memory, state[:, :1], action)
    assert np.array_equal(later, np.hstack([state[:, :1], memory[:, :2], action, memory[:, 3:7]]))
    assert value.scale * ahead.ravel() == pytest.approx(value(noise, later), abs=1e-4)


def test_a_checkpoint_replaces_a_last_policy_that_is_clearly_worse(shop_policy):
    poor, same = learned(Shop(), 512), shop_policy.copy()
    assert best_checkpoint([shop_policy, poor], 0) is shop_policy
    assert best_checkpoint([poor, shop_policy, same], 0) is same


def test_pilot_runs_choose_the_boldness_within_the_budget(monkeypatch):
    def improve(self, share, improve=Learner.improve):
        runs.setdefault(self, []).append(share)
        return improve(self, share if self.settings.boldness == 0.1 else 0)  # The others never learn.

    runs, settings = {}, FittedSettings(envs=16, batch_size=64, draws=4, rival_draws=2)
    monkeypatch.setattr(Learner, "improve", improve)
    monkeypatch.setattr("inv_envs.baselines.training.fitted_pi.trainer._TRIAL_STEPS", 6400)
    trainer = Trainer(Shop(), True, settings, 0)
    trainer.run(25_600, 0, lambda _: None)
    assert [each.settings.boldness for each in runs][1:] == [0.02, 0.1, 1, 0.1]
    assert trainer.steps == 25_600 and all(shares[0] == 0 for shares in list(runs.values())[1:])
    assert [FittedSettings().sized_for(Shop(), None, minutes).boldness for minutes in (1, 2)] == [1, None]


@pytest.mark.slow
def test_it_learns_where_a_detour_lasts_long():
    model = registry.entry("BatchSerialMarkov-v0").model_class
    model = model(**model.named_instances["hard"])
    assert evaluate(train(model, "fitted-pi", steps=6_000_000, curve_points=0), model).gap < 0.01


def piling_up(state, action, noise, info):
    """Orders only cost money, and the stock loses a hundredth of itself in a period."""
    info[0], info[1], info[2] = action.sum(axis=1), 0, 0
    state[:, 0] = 0.99 * state[:, 0] + action.sum(axis=1)


class Hoard(Shop):
    def build_dynamics(self):
        return dataclasses.replace(super().build_dynamics(), transition=piling_up)


def test_exploration_shrinks_only_where_its_effects_pile_up():
    def restraint(model):
        learner = Learner(model, FittedSettings(envs=32, draws=2, rival_draws=2), 0)
        learner.place_first_actions()
        return [learner.improve(0.4)["train/restraint"] for _ in range(25)][-1]

    assert restraint(Hoard()) < 0.3 and restraint(Shop()) == 1


def test_a_policy_file_gives_the_same_actions_and_values(shop_policy, tmp_path):
    save_policy(shop_policy, tmp_path / "p.npz", details={"seed": 0})
    again, state, memory = load_policy(tmp_path / "p.npz", Shop()), np.eye(2), np.ones((2, 9))
    assert np.array_equal(orders(again), orders(shop_policy))
    assert np.array_equal(again.value(state, memory), shop_policy.value(state, memory))
    assert read_details(tmp_path / "p.npz") == {"seed": 0}


def test_foreign_damaged_and_newer_files_are_refused(shop_policy, tmp_path):
    save_policy(shop_policy, path := tmp_path / "p.npz")
    with pytest.raises(ParameterError, match="is for a model with the variables"):
        load_policy(path, registry.entry("LostSales-v0").model_class())
    with np.load(path) as archive:
        arrays = dict(archive)
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 99}).encode()
    for change, message in [
        ({"header": np.frombuffer(newer, np.uint8)}, "Upgrade"),
        ({"policy_1": arrays["policy_1"] * np.nan}, "damaged"),
        ({"policy_0": np.array([print], dtype=object)}, "Cannot read"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(ParameterError, match=message):
            load_policy(path, Shop())


def test_a_budget_in_steps_repeats():
    first, second, other = (learned(Shop(), 2048, seed).stages[0].network.weights[0] for seed in (1, 1, 2))
    assert np.array_equal(first, second) and not np.array_equal(first, other)


def test_stratified_draws_are_unbiased_and_less_noisy():
    model = registry.entry("LostSales-v0").model_class(demand="poisson(5)")
    noise, weights = Strata(model, 200_000, np.random.default_rng(0)).draw(20_000, 8)
    means = noise[..., 0] @ weights
    assert means.mean() == pytest.approx(5, abs=0.02) and means.var() < 5 / 8 / 10


def test_it_nears_the_optimum_without_any_solver(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("The learner asked for an answer.")

    env = gym.make("LostSales-v0", lead_time=2)
    model = env.unwrapped.model
    with monkeypatch.context() as patch:
        patch.setattr(Family, "__init__", refuse)  # Every solver and heuristic belongs to one.
        trainer = Trainer(model, True, FittedSettings().sized_for(model, 50_000, 0), 0)
        trainer.run(50_000, 0, lambda _: None)
        with pytest.raises(AssertionError, match="asked for an answer"):
            evaluate(trainer.agent, env, **BRIEF)
    assert evaluate(trainer.agent, env, **BRIEF).gap < 0.003


def test_a_run_has_a_curve_and_reopens(tmp_path, monkeypatch):
    for name, value in {"EPISODES": 8, "STEPS": 20, "WARMUP": 10, "_EXTENSIONS": 0}.items():
        monkeypatch.setattr(f"inv_envs.baselines.scoring.evaluate.{name}", value)
    env = gym.make("LostSales-v0", lead_time=2)
    run = train(env, "fitted-pi", steps=8192, curve_points=2, out=tmp_path, settings={"frame_stack": 2})
    assert [point["steps"] for point in run.curve] == [2048, 8192]
    assert evaluate(load_run(tmp_path), env).to_dict() == run.score


def test_the_first_format_still_opens():
    run = load_run(SAMPLE)
    assert run.score["gap"] < 0.003
    assert evaluate(run, run.make_env(), **BRIEF).gap == pytest.approx(run.score["gap"], abs=0.001)


@pytest.mark.parametrize(("version", "memory"), [(1, 3), (2, 9)])
def test_every_version_of_the_policy_file_opens(version, memory):
    policy = load_policy(path := SAMPLE.parent / f"policy_format_{version}.npz", Shop())
    assert orders(policy).sum(axis=1).tolist() == list(range(7))
    values = policy.value(np.eye(2), np.ones((2, memory)))
    assert values == pytest.approx(read_details(path)["values"], rel=1e-4)


def test_settings_follow_the_budget_unless_given():
    given = FittedSettings(critic_arch=(8,), envs=5)
    short, long = (given.sized_for(Shop(), None, minutes) for minutes in (0.01, 5))
    assert short.batch_size < long.batch_size and short.net_arch < long.net_arch
    assert (short.envs, long.critic_arch) == (5, (8,))
    for bad in ({"gamma": 0.9}, {"net_arch": []}, {"grid_points": 2}, {"envs": 10**9}):
        with pytest.raises(ParameterError, match=next(iter(bad))):
            tuned_settings("fitted-pi", registry.entry("LostSales-v0").model_class(), bad)


def test_an_env_differs_only_by_its_listed_settings():
    def settings(env_id, minutes, **changes):
        source = EnvSource(registry.entry(env_id).model_class())
        return FittedPI("fitted-pi").configure(source, Budget(minutes=minutes), changes)

    short, long = (settings("PoissonMultiEchelon-v0", minutes, draws=7) for minutes in (1, 5))
    assert (short.draws, short.rival_draws, short.learning_rate) == (7, 3, 4e-3)
    assert (long.draws, long.rival_draws, long.learning_rate, long.boldness) == (7, 5, 7e-4, 0.1)
    blind = FittedSettings(critic_sees_hidden=False).sized_for(Shop(), None, 5)
    assert blind.replace(critic_sees_hidden=None).parameters() == settings("LostSales-v0", 5).parameters()


TERMINATED_WITHOUT_TORCH = """
import signal, sys

class NoTorch:
    def find_spec(self, name, *_):
        if name in ("torch", "stable_baselines3", "sb3_contrib"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoTorch())
from inv_envs.baselines.cli.commands import main
from inv_envs.baselines.training.fitted_pi.learner import Learner

def improve(self, progress, improve=Learner.improve):
    if self.steps == 2 * 2048:
        signal.raise_signal(signal.SIGTERM)
    return improve(self, progress)

Learner.improve = improve
sys.argv[1:] = "train LostSales-v0 --set lead_time=2 --algorithm fitted-pi --steps 1000000 --out run".split()
main()
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_sigterm_saves_the_last_whole_round_without_torch(tmp_path):
    done = subprocess.run([sys.executable, "-c", TERMINATED_WITHOUT_TORCH], cwd=tmp_path, capture_output=True)
    assert done.returncode == -signal.SIGTERM, done.stderr
    run = load_run(tmp_path / "run")
    assert (run.steps, run.score) == (4096, {})


@pytest.mark.slow
def test_continuous_decisions_are_learned():
    action = orders(learned(Shop(continuous=True), 100_000))
    assert action.sum(axis=1) == pytest.approx(np.arange(7), abs=0.2)
    assert action[:, 1].mean() < 1


@pytest.mark.slow
@pytest.mark.parametrize("env_id", env_ids())
def test_it_improves_on_every_env(env_id):
    kind = registry.entry(env_id).model_class
    model = kind(**kind.named_instances["small"])
    policies = [learned(model, steps) for steps in (1, 150_000)]
    before, after = (simulate(model, each, steps=100, warmup=20).mean() for each in policies)
    # Where a constant action is optimal, the first policy leaves nothing to gain.
    assert after > before or evaluate(Agent("last", policies[1], model, True), model).gap < 1e-4
