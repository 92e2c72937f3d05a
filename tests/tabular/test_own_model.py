"""A user's model, from its registration to its scores and its cache."""

import os
import pickle
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import inv_envs
from inv_envs import ParameterError, registry
from inv_envs.agents import list_agents, make_agent, solve, tune_rule
from inv_envs.agents.catalog import check_agent, code_digest, family_of, find_answer
from inv_envs.agents.core import cache
from inv_envs.baselines import evaluate
from inv_envs.core.env import InventoryEnv
from tests.tabular.models import Shop, random_process

HERE = Path(__file__).parent
QUICK = {"episodes": 64, "steps": 200, "warmup": 20}


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    monkeypatch.setattr(registry, "_unread", set(registry._unread))
    known = set(gym.registry)
    yield
    for env_id in set(gym.registry) - known:
        del gym.registry[env_id]


def up_to(observation, level):
    return np.clip(level - observation[:, 0], 0, 20)


def test_registering_is_enough_for_the_optimum_and_regret_scores():
    inv_envs.register("Shop-v0", Shop)
    env = gym.make("Shop-v0")
    assert list_agents(env) == ["optimal", "random"] and env.spec.max_episode_steps == 256
    assert solve(env).value == pytest.approx(solve(gym.make("LostSales-v0", lead_time=1)).value, rel=1e-6)
    assert evaluate(pickle.loads(pickle.dumps(make_agent("OPTIMAL", env))), env, **QUICK).gap == 0
    score = evaluate(lambda observation: 4, env, **QUICK)
    assert score.method == "regret" and score.costliest_states
    assert score.simulated_value == pytest.approx(score.value, rel=0.03)


def test_declared_noise_gives_the_trajectory_of_the_same_draw():
    class Drawn(Shop):
        def draw(self, rng, steps, envs):
            return self.demand.sample(rng, (steps, envs, 1))

    first, second = InventoryEnv(Shop), InventoryEnv(Drawn)
    first.reset(seed=1), second.reset(seed=1)
    assert [first.step(5)[1] for _ in range(300)] == [second.step(5)[1] for _ in range(300)]


def test_a_tuned_parameter_may_have_any_name_and_a_failure_names_its_value():
    def rule(seen, act, parameters=0):
        return np.full((len(seen), 1), act + parameters)

    budget = {"envs": 8, "steps": 20, "warmup": 0}
    tuned = tune_rule(
        Shop(), rule, {"act": 3, "parameters": 0}, {"act": (3, 3), "parameters": (0, 0)}, **budget
    )
    assert tuned.parameters == {"act": 3, "parameters": 0}
    with pytest.raises(ValueError, match=r"trying {'act': 21}; `bounds`"):
        tune_rule(Shop(), rule, {"act": 20}, **budget)


@pytest.mark.parametrize("cost", [1e-300, 1e308])
def test_costs_that_cannot_be_scaled_are_refused(cost):
    costs = {"holding_cost": cost, "backorder_cost": cost, "regular_cost": 0, "expedited_cost": cost}
    with pytest.raises(ParameterError, match="other units"):
        gym.make("DualSourcing-v0", **costs)


def test_a_tuned_rule_beats_its_neighbours_by_their_exact_values():
    def exact(level):
        class Fixed(Shop):
            def action_masks(self, observation):
                return np.arange(21) == up_to(observation, level)[:, None]

        return solve(Fixed()).value

    agent = tune_rule(Shop(), up_to, {"level": 5}, envs=256, steps=100, warmup=10)
    assert agent.parameters == {"level": max(range(9, 16), key=exact)} and agent.level > 9
    assert tune_rule(Shop(), up_to, {"level": 5}, {"level": (0, 7)}, envs=8, steps=50, warmup=5).level == 7
    with pytest.raises(ParameterError, match="Did you mean 'level'"):
        tune_rule(Shop(), up_to, {"level": 5}, {"levl": (0, 7)})
    with pytest.raises(ParameterError, match="whole numbers"):
        tune_rule(Shop(), up_to, {"level": 5.5})


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("Base-Stock", {"levl": 3}, "Did you mean 'level'"),
        ("capped-base-stock", {"cap": -1}, "cap"),
        ("base-stock", {"level": "high"}, "level"),
        ("optimal", {"discount": 2}, "discount"),
        ("optimal", {"memory_gb": 0}, "memory_gb"),
        ("optimal", {"all_states": "some"}, "all_states"),
        ("random", {"seed": 0.5}, "seed"),
        ("optimum", {}, "Did you mean 'optimal'"),
    ],
)
def test_options_are_checked_without_building(name, options, complaint):
    check_agent("Capped-Base-Stock", "LostSales-v0", level=20, cap=None)
    with pytest.raises(ParameterError, match=complaint):
        check_agent(name, "LostSales-v0", **options)


def test_the_cache_folder_may_begin_with_a_tilde(monkeypatch):
    monkeypatch.setenv("INV_ENVS_CACHE", "~/solutions")
    assert cache.folder() == Path.home() / "solutions"


SOURCE = """
import functools
import numpy as np
from inv_envs.agents.tabular import TabularFamily
from inv_envs.core.model import Decision, Dynamics, Model, Variable

RARE_COST, LIMITS = 1000.0, {"order": 3}

def cost(demand):
    return np.where(demand == 2, RARE_COST, 0.0)

def transition(state, action, noise, info):
    info[:] = 5 - action[:, 0] + cost(noise[:, 0]) + state[:, 0]

@functools.cache
def first():
    return 0

class Base(Model):
    @property
    def limit(self):
        return LIMITS["order"]

    def action_masks(self, observation):
        return np.tile(np.arange(5) <= self.limit, (len(observation), 1))

class Toy(Base):
    price: float = 1.0

    def build_dynamics(self):
        noise = ([0.5, 0.499999, 0.000001],)
        return Dynamics(transition, (), (Variable("x", 0, 1),), (Decision("y", 4),), ("cost",), noise=noise)

    def start(self, rng, envs):
        return np.full((envs, 1), first())

class Own(TabularFamily):
    def solve(self, discount, resources):
        return super().solve(discount, resources)
"""


def answer_of(source):
    exec(source, names := {"__name__": "toy"})
    return find_answer(names["Own"](names["Toy"]())).value


@pytest.mark.parametrize(
    "edit",
    [
        ("1000.0", "9000.0"),
        ("demand == 2", "demand == 3"),
        ('"order": 3', '"order": 2'),
        ("<= self.limit", "< self.limit"),
        ("return 0", "return 1"),
        ("0.499999, 0.000001", "0.499998, 0.000002"),
        ("super().solve(discount,", "super().solve(0.5,"),
    ],
)
def test_no_edit_returns_a_stale_optimum(edit, tmp_path, monkeypatch):
    monkeypatch.setenv("INV_ENVS_CACHE", str(tmp_path))
    assert answer_of(SOURCE) == answer_of("# A comment changes nothing.\n" + SOURCE) == pytest.approx(-2.001)
    assert len(list(tmp_path.iterdir())) == 1
    assert abs(answer_of(SOURCE.replace(*edit)) + 2.001) > 5e-4


def test_code_that_cannot_be_read_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("INV_ENVS_CACHE", str(tmp_path))
    answer_of(SOURCE.replace("RARE_COST, 0.0)", "RARE_COST, 0.0 * bool(LOCK))") + "LOCK = object()")
    assert not list(tmp_path.iterdir())


def test_a_model_is_found_by_its_importable_name():
    found = registry.entry("tests.tabular.models:Shop")
    assert (found.id, found.model_name) == ("tests.tabular.models.Shop-v0", "tests.tabular.models:Shop")
    assert found.continuing and not found.shipped and registry.entry("LostSales-v0").shipped
    assert registry.entry_of(gym.make(found.id).unwrapped.model) == found
    assert registry.recover("Again-v0", found.model_name).model_class is Shop
    for name, complaint in (
        ("tests.tabular.models:Shp", "Did you mean 'Shop'"),
        ("no_such:Shop", "PYTHONPATH"),
    ):
        with pytest.raises(ParameterError, match=complaint):
            registry.entry(name)


def test_a_horizon_is_noticed_at_registration():
    class Long(type(finite := random_process(0, horizon=300))):
        named_instances = {"default": {}, "small": finite.parameters()}  # noqa: RUF012

    inv_envs.register("Long-v0", Long)
    assert gym.spec("Long-v0").max_episode_steps is None and not registry.entry("Long-v0").continuing
    assert registry.entry("Long-v0").model_name is None


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("usual", "other", "effect"), [(None, 300, "truncated after 256"), (5, None, "never end")]
)
def test_a_horizon_that_the_registered_limit_does_not_suit_is_warned_of(make, usual, other, effect):
    inv_envs.register("Either-v0", random_process(0, horizon=usual))
    with warnings.catch_warnings(action="error"):
        make("Either-v0"), make("Either-v0", horizon=256)
    with pytest.warns(UserWarning, match=effect):
        make("Either-v0", horizon=other)


def test_an_installed_model_is_listed_at_once_and_imported_on_use(tmp_path):
    (package := tmp_path / "shops-1.0.dist-info").mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: shops\nVersion: 1.0\n")
    points = "[inv_envs.models]\nShop-v0 = tests.tabular.models:Shop\nGone-v0 = no_such:Shop\n"
    (package / "entry_points.txt").write_text(points)
    code = """
        import sys, gymnasium as gym, inv_envs
        print(inv_envs.env_ids()[-2:], "numba" in sys.modules, gym.make("Shop-v0").spec.max_episode_steps)
        from inv_envs.agents.catalog import code_digest
        print(code_digest("Shop-v0"))
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(HERE.parents[1])])}
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], env=environment, capture_output=True, text=True
    )
    assert done.stdout == f"['Shop-v0', 'Gone-v0'] False 256\n{code_digest(Shop())}\n", done.stderr
    assert len(code_digest(Shop())) == 64 and code_digest("LostSales-v0") == ""


def test_a_model_with_its_own_draw_and_a_hand_written_family_still_works(capsys):
    exec((HERE / "hand_written_family.txt").read_text(encoding="utf-8"), names := {"__name__": "example"})
    assert "regret" in capsys.readouterr().out
    assert type(family_of(names["Shop"]())) is names["ShopFamily"] and code_digest("Shop-v0")
