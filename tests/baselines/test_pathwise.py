"""The pathwise learner, its gradients and its policy file, on a user's model."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from inv_envs import ParameterError, check_model, register, registry
from inv_envs.agents.core.policy import Rule
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.learned import load_policy, save_policy
from inv_envs.baselines import differentiable, load_run, train
from inv_envs.baselines.training.pathwise.algorithm import Descent
from inv_envs.baselines.training.pathwise.first_policy import first_policy
from inv_envs.baselines.training.pathwise.settings import PathwiseSettings
from inv_envs.core.peers import Input, Output, Peer
from tests.baselines.pathwise_checks import assert_gradient_is_that_of_the_cost
from tests.baselines.smooth_models import Tank, best_level

SAMPLE = Path(__file__).parent.parent / "data" / "policy_format_3.npz"
QUICK = {"window": 12, "batch_size": 768, "learning_rate": 0.01}
STATES = np.array([[-2.0, 5.0], [1.0, 5.0], [4.0, 3.0]])


@pytest.fixture
def registered(monkeypatch, brief_scores):
    monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    register("Tank-v0", Tank)
    yield
    del gym.registry["Tank-v0"]


def test_it_finds_the_optimum_from_the_transition_alone():
    descent, updates = Descent(Tank(), PathwiseSettings(**QUICK), seed=1), 300
    for update in range(updates):
        descent.update(update / updates)
    level = best_level()
    optimal = Rule(lambda seen: np.clip(level - seen.sum(axis=1), 0, 20))
    learned, best = (
        simulate(Tank(), each, steps=200, warmup=20).mean() for each in (descent.policy, optimal)
    )
    assert learned / best - 1 < 0.003


@pytest.mark.parametrize("by_hand", [False, True])
def test_the_weights_gradient_is_that_of_the_simulated_cost(by_hand):
    assert_gradient_is_that_of_the_cost(Tank(by_hand=by_hand))


def test_a_run_repeats_with_its_seed_and_opens_again(tmp_path, registered):
    options = {"steps": 3000, "settings": QUICK, "curve_points": 0}
    run = train(Tank(), "pathwise", out=tmp_path, **options)
    assert run.uses_simulator and run.steps == 4 * 768
    observations = STATES.astype(np.float32) / 3
    actions = run.predict(observations)[0]
    assert (train(Tank(), "pathwise", **options).predict(observations)[0] == actions).all()
    assert (train(Tank(), "pathwise", seed=1, **options).predict(observations)[0] != actions).any()
    assert (load_run(tmp_path).predict(observations)[0] == actions).all()


def test_a_fixed_order_cost_gets_a_warning_that_names_it(registered):
    with pytest.warns(UserWarning, match="jumps, in fixed_cost\\. "):
        run = train(Tank(fixed_cost=0.1), "pathwise", steps=768, settings=QUICK, curve_points=0)
    assert any("fixed_cost" in note for note in run.score["notes"])
    with pytest.warns(UserWarning, match="fixed_cost"):
        differentiable(Tank(fixed_cost=3))


def test_whole_decisions_are_refused():
    with pytest.raises(ParameterError, match="pathwise cannot act"):
        train("LostSales-v0", "pathwise")
    with pytest.raises(ParameterError, match="whole numbers"):
        differentiable(gym.make("LostSales-v0"))


def test_check_model_names_the_wrong_derivative():
    check_model(Tank, by_hand=True)
    with pytest.raises(AssertionError, match=r"backward differs from finite differences .* by due is"):
        check_model(Tank, by_hand=True, error=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("by_hand", [False, True])
def test_torch_gets_the_gradients_of_several_steps(by_hand):
    step = differentiable(Tank(by_hand=by_hand))
    noise = step.draw(3, 4)

    def total(actions):
        state, money = step.start(4), 0
        for action, draws in zip(actions, noise, strict=True):
            state, reward = step(state, action, draws)
            money = money + reward
        return money, state

    actions = torch.linspace(2, 9, 12, dtype=torch.float64).reshape(3, 4, 1).requires_grad_()
    assert torch.autograd.gradcheck(total, actions)


@pytest.mark.parametrize(
    ("action", "message"),
    [([[21.0]], "order is 21, outside 0 to 20"), ([[np.nan]], "NaN"), ([1.0], r"shape \(1, 1\)")],
)
def test_the_torch_step_refuses_a_bad_action(action, message):
    step = differentiable(Tank())
    with pytest.raises(ParameterError, match=message):
        step(step.start(1), torch.tensor(action))


@pytest.mark.parametrize(
    ("peer", "message"),
    [
        (Peer((Input((2,)),), (Output(0, 5, 1),)), "only the observed columns"),
        (Peer((Input((0,)),), (Output(1, 5, 1),)), "every decision exactly once"),
        (Peer((Input((0,), 0, 0),), (Output(0, 5, 1),)), "spreads above 0"),
        (Peer((Input((0,)),), (Output(0, 5, 1, follows=1),)), "own inputs"),
    ],
)
def test_wrong_peers_are_refused(peer, message, monkeypatch):
    monkeypatch.setattr(Tank, "peers", lambda _: [[peer]])
    with pytest.raises(ParameterError, match=message):
        first_policy(Tank(), (4,), np.random.default_rng(0))


def test_the_stored_sample_still_orders_up_to_the_best_level(tmp_path):
    policy = load_policy(SAMPLE, Tank())
    orders = policy.act(STATES, np.empty((3, 0)))[:, 0]
    assert orders + STATES.sum(axis=1) == pytest.approx(best_level(), abs=0.4)
    save_policy(policy, tmp_path / "again.npz")
    assert (load_policy(tmp_path / "again.npz", Tank()).act(STATES, np.empty((3, 0)))[:, 0] == orders).all()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("head0_columns", lambda each: each + 1),
        ("head0_sums", lambda each: each - 1),
        ("head0_edges", lambda each: 2 * each),
        ("head0_linear", lambda each: each * np.nan),
        ("head0_0", lambda each: each[1:]),
    ],
)
def test_a_damaged_file_is_refused_with_the_array_named(name, change, tmp_path):
    arrays = dict(np.load(SAMPLE))
    np.savez(tmp_path / "bad.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(ParameterError, match=f"bad.npz.*{name}"):
        load_policy(tmp_path / "bad.npz", Tank())
