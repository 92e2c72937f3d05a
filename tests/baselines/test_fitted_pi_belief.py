"""A learned policy keeps the model's belief as its memory, and still sees only the observations."""

import numpy as np
import pytest

from inv_envs import registry
from inv_envs.agents.core.policy import Agent
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.learned import load_policy, read_details, save_policy
from inv_envs.baselines import evaluate
from inv_envs.baselines.training.settings import tuned_settings
from tests.baselines.test_fitted_pi import SAMPLE, learned

ENVS = ["CensoredDemand-v0", "CensoredSubstitution-v0", "InaccurateCounts-v0"]


def instance(env_id, name="small"):
    kind = registry.entry(env_id).model_class
    return kind(**kind.named_instances[name])


@pytest.mark.parametrize(("env_id", "frames"), list(zip(ENVS, (1, 2, 1), strict=True)))
def test_the_policy_computes_from_observations_what_it_was_trained_on(env_id, frames):
    model, rng = instance(env_id), np.random.default_rng(0)
    policy, shown = learned(model, 4096, frame_stack=frames), model.with_belief()
    observed, informed = len(model.dynamics.observed), policy.informed
    state, twin = model.start(rng, 16), shown.start(rng, 16)
    memory, twin_memory = (np.tile(each.initial_memory(), (16, 1)) for each in (policy, informed))
    info = np.empty((len(model.dynamics.info_names), 16))
    for noise in model.draw(rng, 30, 16):
        assert policy.value(state, memory) == pytest.approx(informed.value(twin, twin_memory), abs=1e-3)
        before = memory.copy()
        action = policy.act(state[:, :observed], memory)
        assert np.array_equal(action, informed.act(twin[:, :-1], twin_memory))
        assert np.array_equal(memory, policy.next_memory(before, state[:, :observed], action))
        action = np.maximum(action - rng.integers(2, size=action.shape), 0)  # This censors more demand.
        model.dynamics.advance(state, action, noise, info)
        shown.dynamics.advance(twin, action, noise, info)


def test_the_hidden_value_is_redrawn_from_the_belief():
    model, rng = instance(ENVS[0]), np.random.default_rng(0)
    state, belief = model.with_belief().start(rng, 20_000), [0.5, 0, 0.2, 0.3, 0]
    state[:, 2:-1] = belief
    assert model.with_belief().redraw_hidden(state, rng) and (state[:, 2:-1] == belief).all()
    assert np.bincount(state[:, -1].astype(int), minlength=5) / 20_000 == pytest.approx(belief, abs=0.015)
    assert not model.redraw_hidden(model.start(rng, 1), rng)  # Earlier observations tell more than the last.


def test_only_a_belief_about_what_no_action_affects_is_exogenous():
    demand, counts = instance(ENVS[0]), instance(ENVS[2])
    assert list(demand.with_belief().exogenous_belief()) == [2, 3, 4, 5, 6]
    assert not demand.exogenous_belief() and not counts.with_belief().exogenous_belief()


def test_the_belief_takes_the_place_of_stacked_frames():
    model = instance(ENVS[0])
    changes = {}, {"belief": False}, {"frame_stack": 2}
    assert [tuned_settings("fitted-pi", model, each).frame_stack for each in changes] == [1, 3, 2]
    assert learned(model, 512, belief=False).initial_memory().size == 0


def test_the_file_of_a_policy_with_a_belief_opens_and_is_written_alike(tmp_path):
    model, path = instance(ENVS[0]), SAMPLE.parent / "policy_format_4.npz"
    save_policy(load_policy(path, model).copy(), tmp_path / "again.npz")
    for each in (path, tmp_path / "again.npz"):
        value = simulate(model, load_policy(each, model), envs=16, steps=50, warmup=0).mean()
        assert value == pytest.approx(read_details(path)["value"])


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [*ENVS[:2], "BatchSerialMarkov-v0"])
def test_a_short_run_beats_the_simple_rules_where_exploration_has_lasting_effects(env_id):
    model = instance(env_id, "hard")
    assert evaluate(Agent("short", learned(model, 1_000_000), model, True), model).gap < 0.05
