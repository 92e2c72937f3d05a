"""`to_mdp`: the export is the env, and other solvers find our optimum in it."""

import numpy as np
import pytest
from scipy import sparse

from inv_envs import ParameterError, TooLargeError, UnsolvableError
from inv_envs.agents import solve, to_mdp
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.tabular.mdp import enumerate_mdp
from inv_envs.models.batch_serial.model import BatchSerialMarkov
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from tests.tabular.finite_models import MODELS, Newsvendor

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def discounted_optimum(mdp, discount):
    values, firsts = np.zeros(len(mdp.states)), np.searchsorted(mdp.pair_states, np.arange(len(mdp.states)))
    for _ in range(mdp.horizon or 200):
        values = np.maximum.reduceat(mdp.rewards + discount * (mdp.transitions @ values), firsts)
    return mdp.start @ values


@every_model
def test_plain_value_iteration_on_the_export_gives_our_optimum(model):
    mdp = to_mdp(model)
    assert mdp.transitions.sum(axis=1) == pytest.approx(1) and mdp.start.sum() == pytest.approx(1)
    assert discounted_optimum(mdp, 0.9) == pytest.approx(solve(model, 0.9).value, rel=1e-6)


@pytest.mark.parametrize("name", ["lost-sales", "dual-sourcing", "final-order", "all-or-nothing-dynamic-2"])
def test_every_legal_action_is_listed_once(name):
    mdp = to_mdp(model := MODELS[name])
    running = mdp.states[~mdp.terminal]
    edges = np.cumsum([0, *(int(each.largest) + 1 for each in model.dynamics.decisions)])[:-1]
    masks = model.action_masks(running)
    legal = np.add.reduceat(masks, edges, axis=1, dtype=int).prod(axis=1)
    assert np.bincount(mdp.pair_states).tolist() == [*legal, *[1] * mdp.terminal.sum()]
    pairs = np.column_stack([mdp.pair_states, mdp.pair_actions])[: legal.sum()]
    assert masks[pairs[:, :1], pairs[:, 1:] + edges].all()
    assert np.unique(np.ravel_multi_index(pairs.T, pairs.max(axis=0) + 1)).size == len(pairs)


def test_a_horizon_ends_in_states_of_its_own():
    mdp = to_mdp(Newsvendor())
    assert mdp.states.ravel().tolist() == [0, 1, 0, 1] and mdp.terminal.tolist() == [0, 0, 1, 1]
    assert mdp.start.tolist() == [0.25, 0.75, 0, 0]
    assert mdp.rewards == pytest.approx([-2.1, -1.1, -1.3, -1.1, -1.3, -2.3, 0, 0])
    assert mdp.transitions.toarray().argmax(axis=1).tolist() == [2, 2, 2, 3, 3, 3, 2, 3]


def test_chosen_actions_list_only_what_they_reach():
    def order_one_if_empty(states):
        return np.arange(len(states)), (states == 0).astype(np.int64)

    mdp = enumerate_mdp(LostSales(lead_time=1, demand=[0.5, 0.5]), Resources(), order_one_if_empty)
    assert mdp.states.tolist() == [[0], [1]] and mdp.transitions.toarray().tolist() == [[0, 1], [0.5, 0.5]]


def test_a_saved_export_opens_with_numpy_and_scipy_alone(tmp_path):
    mdp, path = to_mdp(MODELS["lost-sales"]), tmp_path / "new" / "mdp.npz"
    mdp.save(path)
    assert (sparse.load_npz(path) != mdp.transitions).nnz == 0
    with np.load(path) as saved:
        for name in ("states", "start", "pair_states", "pair_actions", "rewards", "variable_names"):
            assert np.array_equal(saved[name], getattr(mdp, name))
    with pytest.raises(ParameterError, match="Cannot write"):
        mdp.save(path / "inside_a_file.npz")


@pytest.mark.parametrize("model", [LostSales(lead_time=4), RandomYieldTracking(), BatchSerialMarkov()])
def test_what_does_not_fit_is_refused(model):
    with pytest.raises(TooLargeError, match="memory_gb"):
        to_mdp(model, memory_gb=0.02)


@pytest.mark.parametrize("env_id", ["CensoredDemand-v0", "RandomYieldContinuous-v0"])
def test_what_is_no_finite_mdp_is_refused(env_id):
    with pytest.raises(UnsolvableError, match=r"hidden|continuous"):
        to_mdp(env_id)


@pytest.mark.slow
@every_model
def test_quantecon_solves_the_export_to_our_optimum(model):
    from quantecon.markov import DiscreteDP

    mdp = to_mdp(model)
    actions = np.unique(mdp.pair_actions, axis=0, return_inverse=True)[1].ravel()
    problem = DiscreteDP(mdp.rewards, mdp.transitions, 0.95, mdp.pair_states, actions)
    values = problem.solve("modified_policy_iteration", epsilon=1e-8).v
    assert mdp.start @ values == pytest.approx(solve(model, 0.95).value, rel=1e-6)
