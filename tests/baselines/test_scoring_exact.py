"""`method="exact"` against closed forms, an independent evaluation and simulations."""

import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from scipy import sparse
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from inv_envs import InstancePool, ParameterError, TooLargeError, UnsolvableError
from inv_envs.agents import make_agent, solve
from inv_envs.agents.core import occupancy
from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.core.resources import Resources
from inv_envs.baselines import Score, evaluate, instance_parameters, make_sb3_env
from inv_envs.baselines.scoring.exact import chain
from inv_envs.baselines.scoring.reference import Reference
from inv_envs.models.lost_sales.model import LostSales
from tests.exact_evaluation import drawn_from, exact_value
from tests.test_exact_gaps import CHANGES, NOISE, RULES, timid

UNITS = {"lead_time": 2, "demand": [0.2, 0.3, 0.3, 0.2], "normalize": False}


@pytest.fixture(autouse=True)
def brief_check(monkeypatch):
    monkeypatch.setattr(chain, "CHECK_EPISODES", 8)
    monkeypatch.setattr(chain, "CHECK_STEPS", 60)


@pytest.fixture
def env():
    return gym.make("LostSales-v0", **UNITS)


def exactly(agent, env, **options):
    return evaluate(agent, env, method="exact", **options)


def base_stock(batch):
    return np.clip(5 - batch.sum(axis=-1), 0, 2).astype(int)


def agrees_with_a_simulation(agent, env, **options):
    score = exactly(agent, env, **options)
    sample = evaluate(agent, env, method="simulation", episodes=256, steps=100, warmup=100, **options)
    low, high = sample.simulated_interval
    return abs(score.value - sample.simulated_value) < high - low < 0.1 * abs(score.value)


def test_a_rule_gets_the_value_of_an_independent_evaluation(env):
    score, model = exactly(base_stock, env), env.unwrapped.model
    assert score.value == pytest.approx(exact_value(model, base_stock, [drawn_from(model.demand)]), rel=1e-8)
    assert score.gap == pytest.approx(score.value / solve(env).value - 1) and score.gap > 0
    assert score.value_interval == (score.value,) * 2 and score.gap_interval == (score.gap,) * 2
    assert sum(score.costs.values()) == pytest.approx(-score.value) and "(exact)" in str(score)
    assert score.service_level == pytest.approx(
        1 - score.costs["lost_sale_cost"] / model.lost_sale_cost / 1.5
    )
    worst = score.costliest_states[0]
    assert worst.visits * worst.regret / worst.share == pytest.approx(score.loss, rel=1e-3)
    assert (
        Score.from_dict(json.loads(json.dumps(score.to_dict()))) == score == exactly(base_stock, env, seed=1)
    )
    assert exactly(make_agent("optimal", env), env).gap == 0


def test_periodic_and_slow_chains():
    costs = {"holding_cost": 1, "purchase_cost": 1, "normalize": False}
    steady = gym.make("Perishable-v0", shelf_life=3, lead_time=0, demand=[0, 1], **costs)
    assert exactly(lambda seen: 0 if seen.sum() else 3, steady).value == pytest.approx(-2, abs=1e-12)
    slow = gym.make("LostSales-v0", lead_time=1, demand="poisson(3)", inventory_limit=500)
    score = exactly(lambda seen: 3, slow)
    assert score.value == pytest.approx(-247, abs=1) and "slow to reach its steady state" in str(score)


def test_a_coin_toss_has_its_closed_form():
    """With one unit demanded in each period, it is lost unless the last period's coin ordered it."""
    env = gym.make("LostSales-v0", lead_time=1, demand=[0, 1], lost_sale_cost=4)
    chances = np.bincount([0, 1], [0.3, 0.7], env.action_space.n)
    with np.errstate(divide="ignore"):
        logits = np.log(chances) + 2
    for output in (chances, logits):
        assert exactly(lambda seen, given=output: given, env, deterministic=False).value == pytest.approx(
            -1.2
        )
    assert exactly(lambda seen: chances, env).value == 0


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_sb3_models_agree_with_their_simulation(algorithm, env):
    envs = VecNormalize(make_sb3_env("LostSales-v0", 1, **UNITS))
    envs.obs_rms.mean += 2
    model = algorithm("MlpPolicy", envs, seed=0, policy_kwargs={"net_arch": []})
    if algorithm is DQN:
        model.exploration_rate = 0.4
    with torch.no_grad():  # The more stock it sees, the less it orders.
        layer = model.q_net.q_net[0] if algorithm is DQN else model.policy.action_net
        layer.weight[:] = -torch.arange(env.action_space.n)[:, None]
    assert agrees_with_a_simulation(model, env) and agrees_with_a_simulation(model, env, deterministic=False)


def test_random_agrees_with_its_simulation(env):
    assert agrees_with_a_simulation(make_agent("random", env), env)


class OrderUpTo(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(9)

    def action(self, level):
        return int(np.clip(level - self.unwrapped.batch.observed.sum(), 0, 2))


def test_wrappers_without_memory_are_applied(env):
    expected = pytest.approx(exactly(base_stock, env).value)
    flipped = gym.wrappers.TransformObservation(env, lambda seen: -seen, None)
    assert exactly(lambda seen: base_stock(-seen), flipped).value == expected
    assert exactly(lambda seen: 5, OrderUpTo(env)).value == expected
    envs = gym.wrappers.vector.TransformObservation(gym.make_vec("LostSales-v0", 3, **UNITS), np.negative)
    envs = gym.wrappers.vector.TransformAction(envs, lambda actions: 2 - actions)
    assert exactly(lambda seen: 2 - base_stock(-seen), envs).value == expected
    levels, orders = np.bincount([4, 5, 6], [0.3, 0.3, 0.4], 9), env.action_space.n

    def as_orders(seen):
        return np.bincount(np.clip(np.arange(9) - int(seen.sum()), 0, 2), levels, orders)

    mixed = exactly(lambda seen: levels, OrderUpTo(env), deterministic=False).value
    assert mixed == pytest.approx(exactly(as_orders, env, deterministic=False).value) and mixed != expected


def test_a_pool_and_a_masked_model_agree_with_their_simulation():
    pool = InstancePool(
        "LostSales-v0", train=[{"lead_time": 1, "demand": [0.5, 0.5]}, {"lead_time": 2, "demand": [0.5, 0.5]}]
    )
    view = pool.make(pool.train[0])
    assert exactly(lambda seen: 0, view).value == pytest.approx(-0.5 * view.unwrapped.model.lost_sale_cost)

    class Capped(LostSales):
        def action_masks(self, observation):
            return np.arange(self.dynamics.decisions[0].largest + 1) <= np.maximum(2 - observation, 0)

    env = gym.make("LostSales-v0", model=Capped(lead_time=1, demand=[0.2, 0.3, 0.5]))
    assert agrees_with_a_simulation(MaskablePPO("MlpPolicy", env, seed=0), env, deterministic=False)


def test_only_the_gap_has_an_interval_if_the_reference_is_simulated(env, monkeypatch):
    known = exactly(base_stock, env)
    monkeypatch.setattr(Reference, "value", None)
    score = exactly(base_stock, env, episodes=64, steps=200, warmup=50)
    assert score.value_interval == known.value_interval and "known only by simulation" in str(score)
    assert score.gap_interval[0] < known.gap < score.gap_interval[1]


def test_memory_and_hidden_randomness_are_refused(env):
    class Remembers:
        def predict(self, seen, state=None):
            return base_stock(seen), (seen,)

    rng, frames = np.random.default_rng(0), gym.wrappers.FrameStackObservation(env, 2)
    for agent, given, cause in (
        (Remembers(), env, "returns a state"),
        (lambda seen: rng.integers(3), env, "two different answers"),
        (lambda seen: base_stock(seen[0]), frames, "acted otherwise"),
        (lambda seen: 1, gym.wrappers.TimeAwareObservation(env), "counts steps"),
        (lambda seen: 1, VecFrameStack(make_sb3_env("LostSales-v0", 1, **UNITS), 2), "stack of frames"),
    ):
        with pytest.raises(ParameterError, match=cause):
            exactly(agent, given)
    with pytest.raises(UnsolvableError, match="needs a finite Markov chain"):
        exactly(lambda seen: [0.0], "RandomYieldContinuous-v0")
    large = gym.make("LostSales-v0", lead_time=8)
    with pytest.raises(TooLargeError):
        exactly(make_agent("random", large), large, solver_options={"memory_gb": 0.01})


@pytest.mark.parametrize("seed", range(4))
def test_iteration_agrees_with_factorisation(seed, monkeypatch):
    """The chain has transient states, a periodic class and another class."""
    rng = np.random.default_rng(seed)
    links = rng.random((12, 12))
    links[4:, :4] = links[4:8, 8:] = links[8:, :8] = links[4:6, 4:6] = links[6:8, 6:8] = 0
    links /= links.sum(axis=1, keepdims=True)
    start, reward = np.eye(12)[0], rng.normal(size=12)
    monkeypatch.setattr(occupancy, "_QUICK_FLOPS", 0)
    monkeypatch.setattr(occupancy, "_MOST_FLOPS", 0)
    shares = occupancy.long_run_shares(sparse.csr_array(links), start, reward, Resources())
    assert shares == pytest.approx(MarkovChain(links).long_run_shares(start), abs=1e-8)


def test_iteration_does_not_take_a_chain_that_is_stuck_for_settled(monkeypatch):
    for name, value in {"_QUICK_FLOPS": 0, "_MOST_FLOPS": 0, "_MOST_ITERATIONS": 50}.items():
        monkeypatch.setattr(occupancy, name, value)
    links = sparse.csr_array([[1 - 1e-12, 1e-12], [3e-12, 1 - 3e-12]])
    with pytest.raises(TooLargeError, match="mixes too slowly"):
        occupancy.long_run_shares(links, np.eye(2)[0], np.arange(2.0), Resources())


@pytest.mark.slow
@pytest.mark.parametrize(
    "env_id", [each for each in NOISE if not each.startswith(("Censored", "Inaccurate"))]
)
def test_every_finite_env_against_an_independent_evaluation(env_id):
    env = gym.make(env_id, normalize=False, **instance_parameters(env_id, "small") | CHANGES.get(env_id, {}))
    model = env.unwrapped.model
    rule = RULES.get(env_id) or timid(model, solve(env).agent.policy)
    score = exactly(lambda seen: rule(seen.astype(float)), env, batched=True)
    assert score.value == pytest.approx(exact_value(model, rule, NOISE[env_id](model)), rel=1e-6)
    sample = evaluate(lambda seen: rule(seen.astype(float)), env, batched=True, method="simulation")
    assert score.service_level == pytest.approx(sample.service_level, abs=0.01)
    assert score.costs == pytest.approx(sample.costs, abs=0.02 * abs(score.value))
