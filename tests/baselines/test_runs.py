"""A run records what was trained, and comes back as it was."""

import json
import math
import subprocess
import sys
import zipfile

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError, registry
from inv_envs.baselines import load_run, train
from inv_envs.baselines.training.sb3.learner import BudgetCallback, build, restore
from inv_envs.baselines.training.settings import algorithm_name, tuned_settings

TINY = {"envs": 16, "n_steps": 8, "batch_size": 64}
OFF_POLICY = {"envs": 16, "learning_starts": 32, "batch_size": 16, "buffer_size": 1000}

DRIFTING_SHOP = '''
import numpy as np

from inv_envs.core.model import Decision, Dynamics, Model, Variable


def transition(state, action, noise, info):
    state[:, 1] = 0.9 * state[:, 1] + noise[:, 0]
    stock = state[:, 0] + action[:, 0]
    sales = np.minimum(stock, state[:, 1])
    state[:, 0] = np.minimum(stock - sales, 20)
    info[0], info[1], info[2] = stock - sales + 4 * (state[:, 1] - sales), state[:, 1], sales


class Shop(Model):
    """Its demand is continuous and hidden, so nothing solves it."""

    def build_dynamics(self):
        stock = Variable("stock", 0, 20, center=5, spread=4, integer=False)
        return Dynamics(
            transition=transition, constants=(), observed=(stock,), hidden=1,
            decisions=(Decision("order", 10),), costs=("cost",), reward_scale=10,
        )

    def start(self, rng, envs):
        return np.zeros((envs, 2))

    def draw(self, rng, steps, envs):
        return rng.random((steps, envs, 1))
'''


@pytest.fixture(autouse=True)
def brief_scores(monkeypatch):
    for name, value in {"EPISODES": 8, "STEPS": 20, "WARMUP": 10, "_EXTENSIONS": 0}.items():
        monkeypatch.setattr(f"inv_envs.baselines.scoring.evaluate.{name}", value)


def trained(folder, algorithm, settings, steps=256):
    env = gym.make("LostSales-v0", lead_time=1)
    return train(env, algorithm, steps=steps, settings=settings, curve_points=0, out=folder)


def test_a_run_counts_the_steps_that_it_learned_from(tmp_path):
    run = trained(tmp_path, "PPO", TINY, steps=300)
    for each in (run, load_run(tmp_path)):
        assert (each.algorithm, each.steps, each.model.num_timesteps) == ("ppo", 384, 384)
        assert each.spent().startswith("384 steps (300 asked) in")
    with zipfile.ZipFile(tmp_path / "model.zip") as archive:
        assert json.loads(archive.read("data"))["num_timesteps"] == 384


def test_algorithms_are_known_by_sb3s_spellings():
    spellings = ["PPO", "Dqn", "RecurrentPPO", "maskable_ppo", "Base-Stock"]
    assert list(map(algorithm_name, spellings)) == [
        "ppo",
        "dqn",
        "recurrent-ppo",
        "maskable-ppo",
        "Base-Stock",
    ]


@pytest.mark.parametrize("train_freq", [(4, "step"), [4, "step"]])
def test_dqn_comes_back_with_its_tuple_and_its_exploration(tmp_path, train_freq):
    run = trained(tmp_path, "dqn", OFF_POLICY | {"train_freq": train_freq})
    stored = json.loads((tmp_path / "run.json").read_text())
    del stored["budget"], stored["model_class"]  # The first release wrote neither.
    (tmp_path / "run.json").write_text(json.dumps(stored))
    loaded = load_run(tmp_path)
    assert loaded.model.train_freq == run.model.train_freq and loaded.model.train_freq.frequency == 4
    assert loaded.model.exploration_rate == run.model.exploration_rate == 0.05


def test_other_values_that_json_changes_come_back(tmp_path):
    odd = {"clip_range": math.inf, "policy_kwargs": {"optimizer_kwargs": {"betas": (0.8, 0.9)}}}
    trained(tmp_path, "ppo", TINY | odd)
    model = load_run(tmp_path).model
    assert model.clip_range(1) == math.inf
    assert tuple(model.policy.optimizer.param_groups[0]["betas"]) == (0.8, 0.9)


@pytest.mark.parametrize("ent_coef", [0.4, 1, "auto_0.01"])
def test_sacs_entropy_weight_falls_unless_it_is_learned_and_is_restored(tmp_path, ent_coef):
    model = registry.entry("RandomYieldContinuous-v0").model_class()
    settings = tuned_settings("sac", model, OFF_POLICY | {"ent_coef": ent_coef})
    learner, fresh = (build("sac", model, True, settings, 0) for _ in range(2))
    used = {}

    def report(callback):
        used[callback.steps] = learner.logger.name_to_value.get("train/ent_coef")

    BudgetCallback(128, None, report).run(learner)
    learner.save(tmp_path / "model.zip")
    restore(fresh, tmp_path / "model.zip")
    if isinstance(ent_coef, str):
        assert fresh.log_ent_coef.item() == learner.log_ent_coef.item() != pytest.approx(math.log(0.01))
    else:  # The updates that end at 80 and 112 steps began at 64 and 96.
        assert [used[80], used[112]] == pytest.approx([ent_coef / 2, ent_coef / 4])
        assert fresh.ent_coef_tensor.item() == 0


@pytest.fixture
def shop_run(tmp_path, monkeypatch):
    (tmp_path / "drifting_shop.py").write_text(DRIFTING_SHOP)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    registry.register("DriftingShop-v0", "drifting_shop:Shop")
    options = {"steps": 256, "settings": TINY, "curve_points": 1, "progress": True}
    yield train("DriftingShop-v0", out=tmp_path / "run", tensorboard=tmp_path / "logs", **options)
    del gym.registry["DriftingShop-v0"], sys.modules["drifting_shop"]


def test_a_model_with_no_answer_trains_and_has_values_but_no_gaps(shop_run, tmp_path):
    for run in (shop_run, load_run(tmp_path / "run")):
        assert run.score["gap"] is None and run.score["value"] < 0
        assert [(point["gap"], point["value"] < 0) for point in run.curve] == [(None, True)]


def test_a_run_on_an_own_model_opens_in_a_new_process_once_the_user_names_it(shop_run, tmp_path):
    code = """
import sys
from inv_envs import ParameterError
from inv_envs.baselines import load_run
try:
    load_run("run")
except ParameterError as error:
    print("drifting_shop" in sys.modules, error)
run = load_run("run", "drifting_shop:Shop")
print(run.predict(run.make_env().reset(seed=0)[0])[0])
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    refusal, action = done.stdout.splitlines()
    assert refusal.startswith("False") and "load_run(folder, 'drifting_shop:Shop')" in refusal
    assert np.array_equal(int(action), shop_run.predict(shop_run.make_env().reset(seed=0)[0])[0])


def test_a_module_that_only_the_file_names_is_not_imported(tmp_path, monkeypatch):
    trained(tmp_path, "ppo", TINY)
    (tmp_path / "uninvited.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    stored = json.loads((tmp_path / "run.json").read_text())
    named = dict.fromkeys(("env_id", "model_class"), "uninvited:Shop")
    (tmp_path / "run.json").write_text(json.dumps(stored | named))
    with pytest.raises(ParameterError, match="not registered here"):
        load_run(tmp_path)
    with pytest.raises(ParameterError, match="not on LostSales-v0"):
        load_run(tmp_path, "LostSales-v0")
    assert "uninvited" not in sys.modules
