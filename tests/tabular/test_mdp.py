"""`to_mdp`: the export is the env, and other solvers find our optimum in it."""

import numpy as np
import pytest
from scipy import sparse

from inv_envs import ParameterError, TooLargeError, UnsolvableError
from inv_envs.agents import solve, to_mdp
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.tabular.mdp import enumerate_mdp
from inv_envs.core.model import Decision, Dynamics, Model, Variable
from inv_envs.models.batch_serial.model import BatchSerial, BatchSerialMarkov
from inv_envs.models.dual_sourcing.model import DualSourcing
from inv_envs.models.final_order.model import FinalOrder
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.models.perishable.model import Perishable
from inv_envs.models.random_yield.tracking import RandomYieldTracking
from inv_envs.models.substitution.model import Substitution

DEMAND = [0.5, 0.3, 0.2]
YIELD = {"demand": DEMAND, "max_order": 3, "inventory_limit": 4, "backorder_cost": 6, "tracking_cost": 0.05}
SERIAL = {"batch_sizes": [2, 4], "lead_times": [1, 0], "demand": [[0.6, 0.4], [0.1, 0.3, 0.6]]}
UPDATES = {"demand_update_pmf": [[0.3, 0.4, 0.3], [0.5, 0, 0.5]], "return_update_pmf": [[0.5, 0, 0.5], [1]]}
MODELS = {
    "lost-sales": LostSales(lead_time=2, demand=DEMAND),
    "perishable": Perishable(demand=DEMAND, shelf_life=2, lead_time=1),
    "dual-sourcing": DualSourcing(demand=DEMAND),
    "substitution": Substitution(),
    "serial-markov": BatchSerialMarkov(**SERIAL, transition_matrix=[[0.8, 0.2], [0.4, 0.6]]),
    "serial": BatchSerial(**SERIAL, periods=4),
    "final-order": FinalOrder(demand_forecast=[3, 2, 3], return_forecast=[2, 1, 1], **UPDATES),
    **{
        f"{kind}-{tracking}-{len(rates)}": RandomYieldTracking(
            **YIELD, lead_time=len(rates), yield_rate=rates, yield_model=kind, tracking=tracking
        )
        for kind in ("all-or-nothing", "binomial")
        for tracking, rates in (("dynamic", [0.9, 0.7]), ("always", [0.9, 0.4, 1]), ("never", [0.8]))
    },
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


class Newsvendor(Model):
    """One period, after which the state is the same as before. It starts with 0 or 1 unit."""

    def build_dynamics(self):
        def transition(state, action, noise, info):
            left = state[:, 0] + action[:, 0] - noise[:, 0]
            info[0], info[1], info[2] = np.maximum(left, -3 * left), noise[:, 0], 0

        variables = (Variable("stock", 0, 1),), (Decision("order", 2),)
        return Dynamics(transition, (), *variables, costs=("cost",), horizon=1, noise=(DEMAND,))

    def start(self, rng, envs):
        return rng.choice(2, (envs, 1), p=[0.25, 0.75]).astype(float)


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


@every_model
def test_every_legal_action_is_listed_once(model):
    mdp = to_mdp(model)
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
