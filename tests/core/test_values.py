"""`Solution.values` and `q_values` against the Bellman equation of the env itself."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import ParameterError, TooLargeError, registry
from inv_envs.agents import best_known, solve, to_mdp
from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.family import Family
from inv_envs.core.env import InventoryEnv
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.models.batch_serial.model import BatchSerialMarkov
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.models.perishable.model import Perishable
from tests.tabular.finite_models import DEMAND, MODELS, Newsvendor

both_criteria = pytest.mark.parametrize("discount", [None, 0.9])
FINITE = MODELS | {
    "lost-sales-0": LostSales(lead_time=0, demand=DEMAND),
    "perishable-cycle": Perishable(demand_cycle=[DEMAND, [0.1, 0.9], [1]], shelf_life=2, purchase_cost=1),
    "serial-long": BatchSerialMarkov(batch_sizes=[3], lead_times=2, demand=[DEMAND], transition_matrix=[[1]]),
}


@both_criteria
@pytest.mark.parametrize("model", FINITE.values(), ids=FINITE)
def test_they_solve_the_bellman_equation_in_every_state_and_action(model, discount):
    solution, mdp = solve(InventoryEnv(model), discount, check_limits=False), to_mdp(model)
    observations = solution.agent.interface.encode(mdp.states)
    values, q_values = solution.values(observations), solution.q_values(observations)
    gain = solution.value if discount is None and mdp.horizon is None else 0
    listed = q_values[mdp.pair_states, *mdp.pair_actions.T]
    backed_up = mdp.rewards - gain + (discount or 1) * (mdp.transitions @ values)
    assert np.abs(listed - backed_up).max() < 1e-5 * abs(solution.value)
    assert q_values.reshape(len(values), -1).max(axis=1) == pytest.approx(values)
    assert np.isfinite(q_values[~mdp.terminal]).sum() == len(listed) - mdp.terminal.sum()
    assert not np.isnan(q_values).any()
    assert mdp.start @ values == pytest.approx(solution.value - gain, abs=1e-6 * abs(solution.value))


REVEALING = {
    "CensoredDemand-v0": {"signal": "perfect", "max_demand": 4},
    "CensoredSubstitution-v0": {"signal": "perfect", "max_demand": 2},
    "InaccurateCounts-v0": {"error_rate": 0, "demand": "binom(4, 0.5)"},
}
SIMULATED = [
    ("PoissonSingleStage-v0", {"horizon": 6, "lead_time": 1.5}, None),
    ("PoissonSingleStage-v0", {"horizon": 3, "lead_time": 0.2, "decision_interval": 0.5}, 0.8),
    ("SupplierFailure-v0", "small", None),
    *((env_id, revealing, discount) for env_id, revealing in REVEALING.items() for discount in (None, 0.8)),
]


@pytest.mark.parametrize(("env_id", "parameters", "discount"), SIMULATED)
def test_where_the_state_is_hidden_q_is_the_mean_return_of_a_simulation(env_id, parameters, discount):
    kind = registry.entry(env_id).model_class
    model = kind(**kind.named_instances[parameters] if isinstance(parameters, str) else parameters)
    env, envs = InventoryEnv(model, normalize=False), InventoryVectorEnv(model, 4000, normalize=False)
    solution, horizon = solve(env, discount, check_limits=False), model.dynamics.horizon
    gain, rng = solution.value if discount is None and horizon is None else 0, np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    assert solution.values(observation) == pytest.approx(solution.value - gain, rel=1e-7)
    for period in range(2):
        q_values = solution.q_values(observation)
        action = rng.permutation(np.argwhere(np.isfinite(q_values)))[0]
        seen, _ = envs.reset(seed=period, options={"state": observation.tolist()})
        actions, returns, steps = np.tile(action, (len(seen), 1)), 0, horizon - period if horizon else 2
        for step in range(steps):
            seen, rewards, *_ = envs.step(actions)
            returns += (discount or 1) ** step * (rewards - gain)
            actions = solution.agent.predict(seen)[0]
        returns += (discount or 1) ** steps * solution.values(seen)
        error = returns.std() / len(seen) ** 0.5
        assert returns.mean() == pytest.approx(q_values[*action], abs=4 * error + 1e-6 * abs(solution.value))
        observation = env.step(action)[0]


@pytest.mark.parametrize("env_id", [each for each in registry.env_ids() if registry.entry(each).shipped])
def test_a_family_with_regret_has_values(env_id):
    kind = type(family_of(registry.entry(env_id).model_class()))
    assert (kind.regret is Family.regret) == (kind.values is Family.values)


def test_a_users_model_has_them_and_a_solution_still_pickles():
    solution = solve(InventoryEnv(Newsvendor(), normalize=False))
    assert solution.q_values([[0], [1]]) == pytest.approx(np.array([[-2.1, -1.1, -1.3], [-1.1, -1.3, -2.3]]))
    assert pickle.loads(pickle.dumps(solution)).values([1]) == pytest.approx(-1.1)
    assert "_optimal" not in solution.to_dict()


def test_outside_the_table_they_are_nan(monkeypatch):
    monkeypatch.setattr("inv_envs.agents.lost_sales.family._is_cheap", lambda table: False)
    solution = best_known(gym.make("LostSales-v0", lead_time=1, normalize=False))
    assert np.isnan(solution.values([[5], [20], [500], [-1]])).tolist() == [False, True, True, True]
    assert np.isnan(solution.q_values([5])).tolist() == [order > 8 for order in range(16)]


def test_observations_of_another_form_are_named(monkeypatch):
    solution = solve(gym.make("LostSales-v0", lead_time=2))
    with pytest.warns(UserWarning, match="normalize"):
        solution.values([[1, 1]])
    for wrong in ([[1, 2, 3]], [[np.nan, 0]], 1):
        with pytest.raises(ParameterError, match="2 finite numbers"):
            solution.q_values(wrong)
    assert solution.q_values(np.empty((0, 2))).shape == (0, 16)
    monkeypatch.setenv("INV_ENVS_MEMORY_GB", "1e-4")
    with pytest.raises(TooLargeError, match="16 actions"):
        solution.q_values(np.tile(solution.agent.interface.encode(np.zeros(2)), (1000, 1)))


def test_a_solution_without_them_says_why():
    hidden = solve(gym.make("CensoredDemand-v0", max_demand=2))
    with pytest.raises(ParameterError, match="hides part of its state"):
        hidden.values([0, 0])
    with pytest.raises(ParameterError, match="'pretrained', and the instance was not solved"):
        best_known(gym.make("LostSales-v0", lead_time=10)).q_values([0] * 10)
