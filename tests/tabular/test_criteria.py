"""The general solver's values, against every policy of small processes and against closed forms."""

import dataclasses

import numpy as np
import pytest

from inv_envs.agents import solve
from inv_envs.agents.catalog import family_of, find_answer
from inv_envs.inputs.distribution import Distribution
from tests.tabular.models import Listed, Shop, random_process


def long_run(matrix):
    """The limit of the powers of a chain that is made lazy, which keeps its averages."""
    matrix = (matrix + np.eye(len(matrix))) / 2
    for _ in range(40):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix


def own_chain(model, solution):
    actions = solution.agent.predict(np.arange(5)[:, None])[0]
    assert np.array(model.legal)[np.arange(5), actions].all()
    return next(model.replace(legal=np.eye(2, dtype=bool)[actions]).chains())


def assert_proves(solution, value):
    assert solution.exact and solution.lower - 1e-12 <= value <= solution.upper + 1e-12
    assert solution.upper - solution.lower < 1e-6 * max(abs(value), 1)


@pytest.mark.parametrize("seed", range(60))
def test_the_average_is_that_of_the_best_policy_and_the_agent_earns_it(seed):
    model = random_process(seed)
    best = model.first.pmf @ np.max([long_run(matrix) @ reward for matrix, reward in model.chains()], axis=0)
    assert_proves(solution := solve(model, cache=False), best)
    matrix, reward = own_chain(model, solution)
    assert model.first.pmf @ long_run(matrix) @ reward == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_discounted_and_stationary_values(seed):
    model, discount = random_process(seed), [0.5, 0.9, 0.9999][seed % 3]
    values = [np.linalg.solve(np.eye(5) - discount * matrix, reward) for matrix, reward in model.chains()]
    solution, best = solve(model, discount, cache=False), np.max(values, axis=0)
    assert solution.exact and solution.value == pytest.approx(model.first.pmf @ best, rel=1e-6)
    assert solution.lower - 1e-7 <= model.first.pmf @ best <= solution.upper + 1e-7
    shares = model.first.pmf @ long_run(own_chain(model, solution)[0])
    assert solution.stationary_value == pytest.approx(shares @ best, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_horizon_gives_the_plain_recursion_and_its_regrets(seed):
    model, discount = random_process(seed, horizon=1 + seed % 5), 0.8 if seed % 2 else None
    (after, reward), values = model.dynamics.constants, np.zeros(5)
    for _ in range(model.horizon):
        worth = (reward + (discount or 1) * values[after]) @ model.outcomes.pmf
        values = np.where(model.legal, worth, -np.inf).max(axis=1)
    assert_proves(solve(model, discount), model.first.pmf @ values)
    places, moves = np.nonzero(model.legal)
    regret = family_of(model).regret(find_answer(family_of(model), discount))
    lost, _ = regret(np.column_stack([places, 0.0 * places]), moves[:, None])
    assert lost == pytest.approx(values[places] - worth[places, moves], abs=1e-12)


def test_a_long_cycle_converges():
    model = Listed(after=np.roll(np.arange(300), -1)[:, None, None], reward=np.arange(300)[:, None, None])
    assert_proves(solve(model), 149.5)


def test_regimes_that_change_once_in_a_million_periods_converge():
    model = Listed(after=[[[0, 1]], [[1, 0]]], reward=[[[1]], [[3]]], outcomes=[1 - 1e-6, 1e-6])
    assert_proves(solve(model), 2)


def test_a_gamble_between_closed_classes_has_its_mean_and_no_regret():
    after = [[[1, 2], [3, 3]], [[1, 1]] * 2, [[2, 2]] * 2, [[3, 3]] * 2]
    model = Listed(after=after, reward=np.reshape([0, 10, 0, 2], (4, 1, 1)), outcomes=[0.3, 0.7])
    assert_proves(solution := solve(model), 3)
    assert "depends on the start" in solution.details["note"]
    assert family_of(model).regret(find_answer(family_of(model))) is None


def starting(start):
    class Started(Listed):
        def start(self, rng, envs):
            return np.reshape(start(rng, envs), (envs, 1))

    return Started(after=np.arange(9)[:, None, None], reward=np.arange(9)[:, None, None])


@pytest.mark.parametrize(
    ("start", "mean"),
    [
        (lambda rng, n: rng.integers(2, 6, n), 3.5),
        (lambda rng, n: rng.integers(0, [2, 4], size=(n, 2), endpoint=True).sum(axis=1), 3),
        (lambda rng, n: rng.choice([1, 8], n, p=[1 - 1e-5, 1e-5]), 1 + 7e-5),
        (lambda rng, n: rng.binomial(rng.integers(9, size=n), 0.3), 1.2),
        (lambda rng, n: np.minimum(rng.poisson(1, n), 1), 1 - np.exp(-1)),
        (lambda rng, n: np.where(rng.random(n) < 0.3, 5, 0), 1.5),
        (lambda rng, n: 1 * ((u := rng.random(n)) < 0.5) * (u > 0.2), 0.3),
        (lambda rng, n: Distribution.of([0.2, 0, 0.8]).sample(rng, n), 1.6),
    ],
)
def test_a_random_start_is_listed_exactly(start, mean):
    assert_proves(solve(starting(start), cache=False), mean)


@pytest.mark.parametrize(
    "start", [lambda rng, n: np.floor(rng.uniform(0, 4, n)), lambda rng, n: np.arange(n) % 4]
)
def test_a_start_that_cannot_be_listed_is_never_called_exact(start):
    solution = solve(starting(start), cache=False)
    assert not solution.exact and solution.bound_kind == "statistical" and solution.agent.name != "optimal"
    assert solution.lower < 1.5 < solution.upper < solution.lower + 0.02


def test_such_a_start_does_no_harm_where_all_states_have_one_average():
    class Anywhere(Shop):
        def start(self, rng, envs):
            return np.floor(rng.uniform(0, 9, (envs, 1)))

    assert solve(Anywhere()).exact and solve(Anywhere()).value == pytest.approx(solve(Shop()).value)


@pytest.mark.parametrize("high", [1e7, 1e12])
def test_loose_bounds_change_nothing(high):
    def transition(state, action, noise, info):
        state[:, 1:] = state[:, :1] * [1000, 1]
        Shop().dynamics.transition(state, action, noise, info, 4.0, 20)

    class Loose(Shop):
        def build_dynamics(self):
            plain = super().build_dynamics()
            wide = [dataclasses.replace(plain.observed[0], name=name, high=high) for name in "ab"]
            observed = (*plain.observed, *wide)
            return dataclasses.replace(plain, transition=transition, constants=(), observed=observed)

        def start(self, rng, envs):
            return np.zeros((envs, 3))

    assert solve(Loose(), cache=False).value == pytest.approx(solve(Shop()).value)


def test_threads_and_the_memory_limit_change_nothing(monkeypatch):
    model, found = Shop(capacity=150), []
    for threads, memory_gb in ((1, 8), (3, 8), (2, 0.004)):
        monkeypatch.setenv("INV_ENVS_THREADS", str(threads))
        found.append(solve(model, cache=False, memory_gb=memory_gb).value)
    assert found == pytest.approx([solve(Shop()).value] * 3)
