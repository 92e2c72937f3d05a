"""Models that were saved and loaded, and agents of other libraries, get the score of their live selves."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from inv_envs import ParameterError
from inv_envs.baselines import evaluate, make_sb3_env
from inv_envs.baselines.agent_sources import normalize_for
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.vec_normalize import attach_vec_normalize

BRIEF = {"episodes": 4, "steps": 30, "warmup": 10}
UNITS = {"lead_time": 2, "normalize": False}


@pytest.fixture
def env():
    return gym.make("LostSales-v0", **UNITS)


def says(score, words):
    return any(words in note for note in score.notes)


def collected(algorithm, envs, steps=110, seed=0):
    """A model that has stepped its envs, and so keeps observations, but has had at most one update."""
    on_policy = {"n_steps": steps, "batch_size": steps, "n_epochs": 1}
    options = on_policy if algorithm is PPO else {"learning_starts": 10**6, "buffer_size": 200}
    return algorithm("MlpPolicy", envs, seed=seed, policy_kwargs={"net_arch": [8]}, **options).learn(steps)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize(("algorithm", "env_id"), [(DQN, "LostSales-v0"), (SAC, "RandomYieldContinuous-v0")])
def test_statistics_beside_an_off_policy_model_are_applied_only_to_their_own(
    algorithm, env_id, normalize, tmp_path
):
    given = {"lead_time": 2, "normalize": normalize}
    env, envs = gym.make(env_id, **given), VecNormalize(make_sb3_env(env_id, 1, **given))
    plain, scaled = collected(algorithm, make_sb3_env(env_id, 1, **given)), collected(algorithm, envs)
    envs.save(tmp_path / "vecnormalize.pkl")
    for model, own in ((plain, False), (scaled, True)):
        assert not says(AgentOnEnv(model, env), "trained")
        model.env = model._vec_normalize_env = None
        assert says(AgentOnEnv(model, env), "scored without one") == own
        attach_vec_normalize(model, tmp_path / "model.zip")
        scored = AgentOnEnv(model, env)
        assert scored.wrappers.vec_normalized == own != says(scored, "is not applied")
    attach_vec_normalize(plain, tmp_path / "model.zip", tmp_path / "vecnormalize.pkl")
    forced = AgentOnEnv(plain, env)
    assert forced.wrappers.vec_normalized and (algorithm is SAC or says(forced, "probably wrong"))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda envs: VecFrameStack(VecNormalize(envs), 3),
        lambda envs: VecNormalize(VecFrameStack(envs, 3)),
        lambda envs: VecFrameStack(envs, 2),
        VecNormalize,
    ],
)
def test_a_loaded_model_gets_the_wrappers_of_the_live_one(wrap, env, tmp_path):
    model = collected(PPO, envs := wrap(make_sb3_env("LostSales-v0", 1, **UNITS)))
    live, statistics, path = evaluate(model, env, **BRIEF), model.get_vec_normalize_env(), None
    assert not says(live, "outside the wrappers'") and normalize_for(model, env.unwrapped.model) is False
    if statistics is not None:
        statistics.save(path := tmp_path / "vecnormalize.pkl")
    model.env = model._vec_normalize_env = None
    for given in (path, statistics, statistics and envs):
        score = evaluate(model, env, vec_normalize=given, **BRIEF)
        assert (score.costs, score.notes[0]) == (live.costs, live.notes[0]) and not says(score, "was trained")


def test_the_command_line_finds_the_scaling_of_a_zip(env, command, tmp_path, brief_scores):
    model = collected(DQN, make_sb3_env("LostSales-v0", 1, **UNITS))
    model.save(tmp_path / "plain.zip")
    other = VecNormalize(make_sb3_env("LostSales-v0", 1, lead_time=3))
    other.save(tmp_path / "vecnormalize.pkl")
    arguments = "evaluate", "plain.zip", "LostSales-v0", "--set", "lead_time=2", "--episodes", "2"
    assert command(*arguments, "--json")["value"] == evaluate(model, env, episodes=2).value
    assert "normalize" in command(*arguments, "--set", "normalize=True", code=2)


class Network(torch.nn.Module):
    """Logits that peak at the order of a capped base-stock rule."""

    def __init__(self, actions):
        super().__init__()
        self.orders = torch.nn.Parameter(torch.arange(float(actions)))

    def forward(self, seen):
        return -((self.orders - (17 - seen.sum(dim=-1, keepdim=True)).clamp(0, 6)) ** 2)


class LikeRLlib(torch.nn.Module):
    """The interface of `TorchRLModule`. With `delay`, it is recurrent and acts one step late."""

    observation_space = action_space = None

    def __init__(self, network, delay=False):
        super().__init__()
        self.network, self.delay = network, delay

    def is_stateful(self):
        return self.delay

    def get_initial_state(self):
        return {"seen": np.zeros(2, np.float32)}

    def forward_inference(self, batch):
        if not self.delay:
            return {"action_dist_inputs": self.network(batch["obs"])}
        logits = self.network(batch["state_in"]["seen"][:, None])
        return {"action_dist_inputs": logits, "state_out": {"seen": batch["obs"][:, 0]}}


class LikeD3rlpy:
    def predict(self, x):
        return np.clip(17 - x.sum(axis=1), 0, 6).astype(int)

    def sample_action(self, x):
        return np.zeros(len(x), int)


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_agents_of_other_libraries_are_taken_as_they_are(env):
    network = Network(env.action_space.n).eval()
    frozen = torch.jit.freeze(torch.jit.trace(network, torch.zeros(1, 2)))
    expected = evaluate(lambda seen: int(np.clip(17 - seen.sum(), 0, 6)), env, **BRIEF)
    for agent in (LikeD3rlpy(), frozen, LikeRLlib(network)):
        assert evaluate(agent, env, **BRIEF) == expected
    assert evaluate(LikeD3rlpy(), env, deterministic=False, **BRIEF).service_level == 0

    class Late:
        def predict(self, seen, state=None):
            return LikeD3rlpy().predict(0 * seen if state is None else state), seen.copy()

    assert (
        evaluate(LikeRLlib(network, delay=True), env, **BRIEF) == evaluate(Late(), env, **BRIEF) != expected
    )


def test_a_module_that_wants_other_input_is_told_the_way_out(env):
    class WantsDict(torch.nn.Module):
        def forward(self, batch):
            return batch.get("obs")

    with pytest.raises(ParameterError, match="pass a function with batched=True"):
        evaluate(WantsDict(), env, **BRIEF)
