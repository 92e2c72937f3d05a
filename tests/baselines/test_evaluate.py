import json
import multiprocessing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from inv_envs import ParameterError
from inv_envs.agents import make_agent, solve
from inv_envs.baselines import Score, evaluate, instance_parameters, make_sb3_env

ENV = "RandomYieldTracking-v0"
SMALL = {"lead_time": 2, "max_order": 12, "inventory_limit": 30}
BRIEF = {"episodes": 16, "steps": 100, "warmup": 50}


@pytest.fixture
def env():
    return gym.make(ENV, **SMALL)


def overlap(first, second):
    return first[0] <= second[1] and second[0] <= first[1]


def width(interval):
    return interval[1] - interval[0]


@pytest.mark.parametrize("name", ["opt", "random"])
def test_the_three_methods_agree(env, name):
    regret, paired, plain = (
        evaluate(make_agent(name, env), env, method=method) for method in ("regret", "paired", "simulation")
    )
    assert [each.method for each in (regret, paired, plain)] == ["regret", "paired", "simulation"]
    assert overlap(regret.gap_interval, plain.gap_interval) and overlap(
        regret.gap_interval, paired.gap_interval
    )
    assert regret.gap > 0 and regret.value == pytest.approx(solve(env).value * (1 + regret.gap))
    assert sum(regret.costs.values()) == pytest.approx(-regret.simulated_value)
    assert name == "random" or width(regret.gap_interval) < width(plain.gap_interval) / 3


@pytest.mark.parametrize(("order", "cost"), [(0, 19 * (30 + 2)), (12, 30 + 12 * 0.81 - 2)])
def test_never_and_always_ordering_cost_what_the_clipped_stock_implies(env, order, cost):
    score = evaluate(lambda observation: [order, 0], env, episodes=32, steps=300)
    assert score.method == "regret"
    assert -score.value == pytest.approx(cost, rel=0.02)
    assert overlap(score.value_interval, score.simulated_interval)


def test_the_warm_up_grows_for_an_agent_that_settles_slowly():
    env = gym.make("LostSales-v0", lead_time=1, demand=[0.1, 0.9], inventory_limit=150)
    assert "still drifts" in evaluate(lambda observation: 1, env, episodes=8, warmup=10).notes[0]
    score = evaluate(lambda observation: 1, env, episodes=8)
    assert score.simulated_value == pytest.approx(-148.2, abs=0.05)
    assert score.value_interval[0] < -148.2 < score.value_interval[1]


def test_the_costliest_state_is_where_the_agent_was_made_to_err():
    env = gym.make("LostSales-v0", lead_time=1, normalize=False)
    best = make_agent("optimal", env)
    orders = best.predict(np.arange(27.0)[:, None])[0]
    score = evaluate(
        lambda observation: 0 if observation[0] == 7 else orders[int(observation[0])], env, **BRIEF
    )
    (mistake,) = score.costliest_states
    assert (mistake.state, mistake.action, mistake.best_action) == (
        {"stock": 7},
        {"order": 0},
        {"order": orders[7]},
    )
    assert mistake.visits * mistake.regret == pytest.approx(score.reference_value - score.value)
    assert "stock=7" in score.where()
    assert Score.from_dict(json.loads(json.dumps(score.to_dict()))) == score


def test_an_agent_that_leaves_the_table_is_paired(monkeypatch):
    monkeypatch.setattr("inv_envs.agents.lost_sales.family._is_cheap", lambda table: False)
    env = gym.make("LostSales-v0", lead_time=2)
    score = evaluate(lambda observation: 15, env, **BRIEF)
    assert score.method == "paired" and "Regret is unavailable" in score.notes[0]
    with pytest.raises(ParameterError, match="Regret is unavailable"):
        evaluate(lambda observation: 15, env, method="regret", **BRIEF)


def test_an_instance_too_large_to_solve_is_scored_against_a_heuristic():
    env = gym.make(ENV, lead_time=30, yield_rate=0.99)
    score = evaluate(make_agent("random", env), env, **BRIEF)
    assert (score.exact, score.method) == (False, "paired") and score.bound > score.reference_value
    assert score.gap > 0 and "too large to solve" in str(score)
    simulated = evaluate(make_agent("random", env), env, method="simulation", **BRIEF)
    assert "The reference's value is known only by simulation, so the score is paired." in simulated.notes


def test_a_users_wrappers_are_applied(env):
    best = make_agent("optimal", env)
    flipped = gym.wrappers.TransformObservation(env, lambda observation: -observation, env.observation_space)
    assert evaluate(lambda observation: best.predict(-observation)[0], flipped, **BRIEF).gap == 0
    idle = gym.wrappers.TransformAction(env, lambda action: 0 * action, env.action_space)
    assert evaluate(best, idle, **BRIEF).service_level == 0
    scaled = gym.wrappers.TransformReward(env, lambda reward: 100 * reward)
    assert evaluate(best, scaled, method="paired", **BRIEF).gap_interval == (0, 0)


def test_wrappers_that_cannot_be_applied_are_refused(env):
    with pytest.raises(ParameterError, match="skips steps"):
        evaluate(lambda observation: [1, 0], gym.wrappers.MaxAndSkipObservation(env), **BRIEF)


def test_sb3s_vector_wrappers_give_the_actions_that_sb3_itself_gets(env):
    def stack():
        return VecFrameStack(VecNormalize(make_sb3_env(ENV, 8, **SMALL), training=False), 3)

    envs = stack()
    envs.venv.obs_rms.mean += 0.7
    model = PPO("MlpPolicy", envs, seed=0)
    observation, costs = envs.reset(), []
    for _ in range(40):
        observation, _, _, infos = envs.step(model.predict(observation, deterministic=True)[0])
        costs += [info["holding_cost"] for info in infos]
    for given in (envs, env):
        score = evaluate(model, given, episodes=8, steps=40, warmup=0)
        assert score.costs["holding_cost"] == pytest.approx(np.mean(costs))
    assert evaluate(model, stack(), episodes=8, steps=40, warmup=0).costs != score.costs


def test_a_loaded_model_takes_its_vec_normalize(env, tmp_path):
    envs = VecNormalize(make_vec_env(ENV, 2, env_kwargs=SMALL))
    envs.obs_rms.mean += 0.7
    model = PPO("MlpPolicy", envs, seed=0)
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    with_it, without = (evaluate(loaded, env, vec_normalize=each, **BRIEF).value for each in (envs, None))
    assert without != with_it == evaluate(model, env, **BRIEF).value


def test_a_vec_normalize_does_not_hide_that_the_env_is_scaled_otherwise(env):
    model = PPO("MlpPolicy", VecNormalize(make_sb3_env(ENV, 2, normalize=False, **SMALL)))
    with pytest.raises(ParameterError, match=r"VecNormalize's input.*normalize"):
        evaluate(model, env, **BRIEF)


def test_a_frame_stack_inside_the_given_vec_normalize_is_applied():
    env = gym.make("LostSales-v0", lead_time=1)  # One number, which would broadcast over the stack.
    envs = VecNormalize(VecFrameStack(make_sb3_env("LostSales-v0", 2, lead_time=1), 3))
    model = PPO("MlpPolicy", envs, seed=0)
    expected = evaluate(model, env, **BRIEF)
    model.env = None
    assert evaluate(model, env, vec_normalize=envs, **BRIEF) == expected


def test_a_wrapper_that_moves_the_start_of_a_finite_episode_is_refused():
    class Stocked(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"state": {self.unwrapped.model.dynamics.clock: 1}})

    env = gym.make("BatchSerial-v0", **instance_parameters("BatchSerial-v0", "small"))
    agent = make_agent("optimal", env)
    assert evaluate(agent, gym.Wrapper(env), method="paired", episodes=4).gap == 0
    with pytest.raises(ParameterError, match="changes how episodes start"):
        evaluate(agent, Stocked(env), episodes=4)


def test_functions_that_would_be_scored_wrongly_are_refused(env):
    peeking = gym.wrappers.TransformObservation(
        env, lambda observation: observation * env.unwrapped.steps, None
    )
    for agent, given in (
        (lambda observation: env.unwrapped.batch.state[0, :2], env),
        (lambda observation: [1, 0], peeking),
    ):
        with pytest.raises(ParameterError, match="scoring steps copies"):
            evaluate(agent, given, **BRIEF)
    with pytest.raises(ParameterError, match="the action alone"):
        evaluate(make_agent("random", env).predict, env, **BRIEF)


def test_a_model_made_for_other_spaces_is_refused(env):
    with pytest.raises(ParameterError, match="normalize"):
        evaluate(PPO("MlpPolicy", env), gym.make(ENV, normalize=False, **SMALL))


@pytest.mark.parametrize("start", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_evaluate_policy_takes_reference_agents_on_subprocess_envs(env, start):
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"This system cannot {start}.")
    kind = partial(SubprocVecEnv, start_method=start)
    envs = make_vec_env(f"inv_envs:{ENV}", 2, seed=0, env_kwargs=SMALL, vec_env_cls=kind)
    agent = make_agent("optimal", envs)
    mean, _ = evaluate_policy(agent, envs, n_eval_episodes=20)
    assert evaluate(agent, envs, **BRIEF).gap == 0
    envs.close()
    assert mean / 256 * env.unwrapped.reward_scale == pytest.approx(solve(env).value, rel=0.1)


def test_a_score_says_when_orders_cannot_cover_demand(env):
    starved = gym.make(ENV, lead_time=1, yield_rate=0.5, max_order=3, inventory_limit=8)
    assert "Raise max_order" in str(evaluate(make_agent("mult", starved), starved, **BRIEF))
    assert "max_order" not in str(evaluate(make_agent("mult", env), env, **BRIEF))


def test_the_gap_to_the_bound_does_not_carry_the_noise_of_the_reference():
    env = gym.make("RandomYieldContinuous-v0", lead_time=1, backorder_cost=10)  # Nothing is pretrained here.
    options = {"periods": 1000}
    solution = solve(env, **options)
    score = evaluate(solution.agent, env, solver_options=options, **BRIEF)
    assert score.simulated_value != pytest.approx(solution.value, rel=1e-4)
    assert score.gap_to_bound == pytest.approx(solution.value / solution.upper - 1)
