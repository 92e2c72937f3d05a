"""An agent is scored on what it would see in its own env, wherever that env keeps its statistics."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, TimeAwareObservation, vector
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from inv_envs import ParameterError
from inv_envs.agents import make_agent
from inv_envs.baselines import evaluate, make_sb3_env
from inv_envs.baselines.scoring.adapters.vec_normalize import attach_vec_normalize, find_vec_normalize

ENV = "inv_envs:LostSales-v0"
UNITS = {"lead_time": 2, "normalize": False}
BRIEF = {"episodes": 6, "steps": 60, "warmup": 20}


def plain():
    return gym.make(ENV, **UNITS)


def normalized():
    # The lambda is what plain pickle refuses.
    return NormalizeObservation(gym.wrappers.TransformReward(plain(), lambda reward: reward))


def optimal_under(mean, variance):
    """A function of a batch that is optimal only if its observations were standardised by these figures."""
    best = make_agent("optimal", plain())
    return lambda batch: best.predict(batch * np.sqrt(variance) + mean)[0]


def says(score, words):
    return any(words in note for note in score.notes)


@pytest.mark.parametrize(
    "kind",
    [
        gym.vector.SyncVectorEnv,
        gym.vector.AsyncVectorEnv,
        DummyVecEnv,
        pytest.param(SubprocVecEnv, marks=pytest.mark.slow),
    ],
)
def test_the_statistics_of_all_members_are_used_and_left_alone(kind):
    envs = kind([normalized] * 2)
    envs.reset()
    for _ in range(100):
        envs.step(np.array([2, 5]))
    parts = envs.get_attr("obs_rms")
    mean = np.mean([each.mean for each in parts], axis=0)
    variance = np.mean([each.var + each.mean**2 for each in parts], axis=0) - mean**2
    agent = optimal_under(mean, variance)
    score = evaluate(agent, envs, batched=True, **BRIEF)
    assert score.gap == 0 and not says(score, "untrained")
    assert envs.get_attr("obs_rms")[0].count == pytest.approx(101, abs=0.01)
    envs.step(np.array([2, 5]))
    envs.close()
    fresh = evaluate(agent, normalized(), batched=True, **BRIEF)
    assert fresh.gap > 0.5 and says(fresh, "untrained")


def test_a_closed_async_env_is_out_of_reach():
    envs = gym.vector.AsyncVectorEnv([normalized])
    envs.close()
    with pytest.raises(ParameterError, match="cannot be read"):
        evaluate(lambda seen: 1, envs)


@pytest.mark.parametrize(
    "wrap", [lambda: DummyVecEnv([normalized]), lambda: VecNormalize(DummyVecEnv([plain]))]
)
def test_a_models_own_statistics_replace_untrained_ones(wrap):
    envs = wrap()
    envs.reset()
    for _ in range(120):
        envs.step(np.array([4]))
    model = PPO("MlpPolicy", envs, seed=0)
    score = evaluate(model, wrap(), **BRIEF)
    assert score.value == evaluate(model, envs, **BRIEF).value and says(score, "own statistics")


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_gymnasiums_vector_wrappers_are_applied(mode):
    envs = normalizer = vector.NormalizeObservation(gym.make_vec(ENV, 4, vectorization_mode=mode, **UNITS))
    envs.reset(seed=0)
    for _ in range(50):
        envs.step(np.array([2, 3, 4, 5]))
    agent = optimal_under(normalizer.obs_rms.mean.copy(), normalizer.obs_rms.var.copy())
    envs = vector.RecordEpisodeStatistics(vector.NormalizeReward(envs))
    assert evaluate(agent, envs, batched=True, **BRIEF).gap == 0
    # These two are built for four envs, and six are scored.
    envs = vector.TransformObservation(envs, lambda batch: -batch.reshape(4, 2))
    envs = vector.VectorizeTransformAction(
        envs,
        gym.wrappers.TransformAction,
        func=lambda action: action - 1,
        action_space=envs.single_action_space,
    )
    score = evaluate(lambda batch: agent(-batch[None])[0] + 1, envs, method="paired", **BRIEF)
    assert score.gap_interval == (0, 0) and score.steps == 6 * 60
    assert normalizer.update_running_mean and normalizer.obs_rms.count == pytest.approx(204, abs=0.01)


def test_a_vector_wrapper_that_skips_steps_is_refused():
    class Twice(gym.vector.VectorWrapper):
        def step(self, actions):
            self.env.step(actions)
            return self.env.step(actions)

    with pytest.raises(ParameterError, match="skips steps"):
        evaluate(lambda seen: 1, Twice(gym.make_vec(ENV, 2)), **BRIEF)


class Countdown(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (1,))

    def reset(self, **keywords):
        self.left = 20
        return super().reset(**keywords)

    def step(self, action):
        self.left -= 1
        return super().step(action)

    def observation(self, observation):
        return np.float32([20 - self.left])


class VectorClock(gym.vector.VectorWrapper):
    def reset(self, **keywords):
        self.time = np.zeros((self.num_envs, 1))
        return self.time.copy(), self.env.reset(**keywords)[1]

    def step(self, actions):
        self.time += 1
        return self.time.copy(), *self.env.step(actions)[1:]


@pytest.mark.parametrize(
    "make",
    [
        lambda: TimeAwareObservation(gym.make(ENV, max_episode_steps=20)),
        lambda: Countdown(gym.make(ENV, max_episode_steps=20)),
        lambda: gym.make_vec(ENV, 1, "async", wrappers=[TimeAwareObservation], max_episode_steps=20),
        lambda: VectorClock(gym.make_vec(ENV, 2, max_episode_steps=20)),
    ],
)
def test_a_clock_shows_only_times_that_an_episode_has(make):
    times, env = [], make()
    score = evaluate(lambda seen: times.append(seen[-1]) or 4, env, episodes=2, steps=50, warmup=0)
    env.close()
    assert times[::2] == [step % 20 for step in range(50)] and says(score, "starts again every 20")


def test_a_clock_that_cannot_be_turned_back_is_refused():
    class Hidden(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.observation_space, self.seen = gym.spaces.Box(0, 21, (1,)), []

        def observation(self, observation):
            self.seen.append(observation)
            return np.float32([len(self.seen)])

    with pytest.raises(ParameterError, match="leave their space"):
        evaluate(lambda seen: 4, Hidden(gym.make(ENV, max_episode_steps=20)), **BRIEF)


def test_statistics_from_other_states_are_noted():
    env = normalized()
    env.obs_rms.count, env.obs_rms.mean = 1e4, np.array([50.0, 4.0])
    assert says(evaluate(lambda seen: 4, env, **BRIEF), "unlike those")
    env.obs_rms.mean, env.obs_rms.var = np.array([6.0, 4.0]), np.array([9.0, 1.0])
    assert not says(evaluate(lambda seen: 4, env, **BRIEF), "unlike those")


@pytest.mark.parametrize("normalizes", [True, False])
def test_a_zoo_model_is_scored_with_the_statistics_beside_it(tmp_path, normalizes):
    envs = VecNormalize(make_sb3_env("LostSales-v0", 2, **UNITS), norm_obs=normalizes)
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(128)
    path, statistics = tmp_path / "best_model.zip", tmp_path / "LostSales-v0" / "vecnormalize.pkl"
    statistics.parent.mkdir()
    model.save(path)
    envs.save(statistics)
    loaded, expected = PPO.load(path), evaluate(model, plain(), **BRIEF).value
    assert says(evaluate(loaded, plain(), **BRIEF), "scored without one") == normalizes
    assert evaluate(loaded, plain(), vec_normalize=statistics, **BRIEF).value == expected
    assert attach_vec_normalize(loaded, path) == statistics
    score = evaluate(loaded, plain(), **BRIEF)
    assert score.value == expected and says(score, "vecnormalize.pkl") and not says(score, "without one")
    statistics.write_bytes(b"cut")
    with pytest.raises(ParameterError, match="is not a file of VecNormalize"):
        attach_vec_normalize(loaded, path)


def test_the_nearest_statistics_are_found(tmp_path):
    model = tmp_path / "rl_model_500_steps.zip"
    assert find_vec_normalize(model) is None
    for name in ("A-v0/vecnormalize.pkl", "vec_normalize.pkl", "rl_model_vecnormalize_500_steps.pkl"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
        assert find_vec_normalize(model) == tmp_path / name
    assert find_vec_normalize(model, "none") is None
    (tmp_path / "vecnormalize.pkl").touch()
    with pytest.raises(ParameterError, match="choose one"):
        find_vec_normalize(tmp_path / "other.zip")
    with pytest.raises(ParameterError, match="no file"):
        find_vec_normalize(model, tmp_path / "missing.pkl")


def test_a_clock_is_found_under_a_wrapper_that_refuses_some_of_its_actions():
    class Even(gym.ActionWrapper):
        def action(self, action):
            assert action % 2 == 0
            return action

    times, env = [], Even(TimeAwareObservation(gym.make(ENV, max_episode_steps=20)))
    evaluate(lambda seen: times.append(seen[-1]) or 4, env, episodes=2, steps=50, warmup=0)
    assert times[::2] == [step % 20 for step in range(50)]
