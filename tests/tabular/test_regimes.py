"""Noise whose distribution an observed variable selects."""

import numpy as np
import pytest

import inv_envs
from inv_envs.agents import solve
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.baselines.policy_table import policy_table
from inv_envs.core.model import ByRegime, Decision, Dynamics, Model, Variable
from inv_envs.core.vector import InventoryVectorEnv
from inv_envs.errors import ParameterError

DEMANDS = [[0.6, 0.4], [0.1, 0.0, 0.5, 0.4], [1.0]]
SWITCHES = [[0.5, 0.3, 0.2], [0.0, 0.3, 0.7], [0.9, 0.1]]


def transition(state, action, noise, info):
    """Markov demand in regimes 1 to 3. Six columns of noise are one for each regime, read by the state."""
    rows, regime = np.arange(len(state)), state[:, 1].astype(int) - 1
    demand, following = noise.T if noise.shape[1] == 2 else (noise[rows, regime], noise[rows, 3 + regime])
    stock = np.minimum(state[:, 0] + action[:, 0], 4)
    sales = np.minimum(stock, demand)
    state[:, 0], state[:, 1] = stock - sales, following + 1
    info[:] = stock - sales + 6 * (demand - sales) + 2 * (action[:, 0] > 0), demand, sales


def dynamics(noise, **regime):
    observed = Variable("stock", 0, 4), Variable("regime", 1, 3, **regime)
    return Dynamics(transition, (), observed, (Decision("order", 4),), ("cost",), noise=noise)


class Markov(Model):
    by_regime: bool = True

    def build_dynamics(self):
        selected = ByRegime("regime", DEMANDS), ByRegime("regime", SWITCHES)
        return dynamics(selected if self.by_regime else (*DEMANDS, *SWITCHES))

    def start(self, rng, envs):
        return np.tile([0.0, 1.0], (envs, 1))


@pytest.mark.parametrize("discount", [None, 0.9])
def test_the_optimum_is_that_of_one_column_for_each_regime(discount):
    assert solve(Markov(), discount).value == pytest.approx(solve(Markov(by_regime=False), discount).value)


def test_simulation_earns_the_optimum():
    solution = solve(Markov())
    found = Estimate.of(simulate(Markov(), solution.agent.policy, envs=128, steps=300, warmup=20))
    assert abs(found.mean - solution.value) < 2 * found.error < 0.05


def test_regret_and_table_are_those_of_one_column_for_each_regime():
    rng = np.random.default_rng(0)
    states = np.column_stack([rng.integers(5, size=60), rng.integers(1, 4, size=60)]).astype(float)
    actions, families = rng.integers(5, size=(60, 1)), [family_of(Markov(by_regime=by)) for by in (1, 0)]
    ours, plain = (each.regret(find_answer(each))(states, actions)[0] for each in families)
    assert np.nanmax(ours) > 1
    np.testing.assert_allclose(ours, plain, atol=1e-5)
    ours, plain = (policy_table(solve(each.model).agent).rows for each in families)
    np.testing.assert_allclose(ours, plain, atol=1e-9)


def test_each_step_draws_from_the_regime_in_which_it_begins():
    envs = InventoryVectorEnv(Markov(), num_envs=4000, normalize=False)
    envs.reset(seed=0)
    for _ in range(3):
        regimes = envs.step(np.zeros(4000, int))[0][:, 1]
    demand = envs.step(np.zeros(4000, int))[4]["demand"].astype(int)
    for regime, pmf in enumerate(DEMANDS, 1):
        drawn = demand[regimes == regime]
        np.testing.assert_allclose(np.bincount(drawn) / drawn.size, pmf, atol=0.05)


def test_a_step_leaves_its_draws_for_use_in_other_states():
    drawn, info = np.full((1, 2), 0.7), np.empty((3, 1))
    for regime, demand in ((1, 1), (2, 3), (3, 0)):
        Markov().dynamics.advance(np.array([[0.0, regime]]), np.zeros((1, 1), int), drawn, info)
        assert info[1, 0] == demand


@pytest.mark.slow
def test_it_keeps_the_promises_of_every_env():
    inv_envs.check_model(Markov)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dynamics((ByRegime("regim", DEMANDS),)), "Did you mean 'regime'"),
        (lambda: dynamics((ByRegime("regime", DEMANDS[:2]),)), "2 distributions, but regime has 3 values"),
        (lambda: dynamics((ByRegime("regime", DEMANDS),), integer=False), "regime is continuous"),
        (lambda: ByRegime("regime", "poisson(3)"), "one distribution for each value"),
        (lambda: ByRegime("regime", [[1], [0.5]]), r"distributions\[1\] has probabilities that sum"),
    ],
)
def test_a_wrong_declaration_is_named(build, message):
    with pytest.raises(ParameterError, match=message):
        build()
