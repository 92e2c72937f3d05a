"""The bounded solver on problems that have nothing to do with inventory."""

import numpy as np
import pytest
from scipy.optimize import linprog

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.pomdp.interpolation import mix
from inv_envs.agents.pomdp.plans import AlphaVectors
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.solver import Search, solve_observed, solve_pomdp
from inv_envs.agents.pomdp.steady_state import long_run_average


def plain_pomdp(reward, transitions, likelihood):
    """From `reward[choice, hidden]`, and `likelihood[choice, outcome, next hidden]`. It starts at 0."""
    choices, outcomes, hiddens = np.shape(likelihood)
    return Pomdp(
        visible_reward=np.zeros(1),
        legal=np.ones((1, choices), dtype=bool),
        reward=np.array(reward, dtype=float),
        transitions=np.array(transitions, dtype=float),
        move=np.arange(choices),
        source=np.repeat(np.arange(choices), outcomes),
        likelihood=np.reshape(likelihood, (-1, hiddens)).astype(float),
        target=np.zeros(choices * outcomes, dtype=np.int64),
        start=(0, 0),
    )


def random_pomdp(seed):
    rng = np.random.default_rng(seed)
    likelihood = rng.dirichlet([0.5, 0.5], (2, 3)).swapaxes(1, 2)
    return plain_pomdp(rng.random((2, 3)), rng.dirichlet([0.4] * 3, (2, 3)), likelihood)


def search_all_histories(pomdp, discount, horizon):
    matrices = pomdp.transitions[pomdp.source] * pomdp.likelihood[:, None]
    layers = [np.eye(1, pomdp.hiddens)]
    for _ in range(horizon - 1):
        layers.append(np.einsum("bi,oij->boj", layers[-1], matrices).reshape(-1, pomdp.hiddens))
    values = (layers.pop() @ pomdp.reward.T).max(axis=1)
    for beliefs in reversed(layers):
        future = values.reshape(len(beliefs), pomdp.choices, -1).sum(axis=2)
        values = (beliefs @ pomdp.reward.T + discount * future).max(axis=1)
    return values[0]


def test_the_tiger_problem_has_its_known_value():
    # Kaelbling, Littman and Cassandra's problem. The start is known here, so the tiger hides only in the
    # first period, in which listening is free: that adds 1 to the value.
    hide = [[0, 0.5, 0.5]] * 3
    tiger = plain_pomdp(
        reward=[[0, -1, -1], [0, -100, 10], [0, 10, -100]],
        transitions=[[hide[0], [0, 1, 0], [0, 0, 1]], hide, hide],
        likelihood=[[[0.5, 0.85, 0.15], [0.5, 0.15, 0.85]], *np.full((2, 2, 3), 0.5)],
    )
    bounds = solve_pomdp(tiger, 0.95, Search(tolerance=1e-7), Resources())
    assert (bounds.lower - 1, bounds.upper - 1) == pytest.approx((19.3714, 19.3714), abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_the_optimum_however_early_the_search_stops(seed):
    pomdp, discount, horizon = random_pomdp(seed), 0.3, 9
    least = search_all_histories(pomdp, discount, horizon)
    most = least + discount**horizon / (1 - discount)
    for max_beliefs in (0, 3, 200):
        bounds = solve_pomdp(pomdp, discount, Search(tolerance=1e-5, max_beliefs=max_beliefs), Resources())
        assert bounds.lower <= most and least <= bounds.upper and bounds.beliefs <= max_beliefs
    assert bounds.within(1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_average_is_the_limit_of_discounted_values(seed):
    pomdp, search = random_pomdp(seed), Search(tolerance=1e-4, max_beliefs=200)
    average, patient = (solve_pomdp(pomdp, discount, search, Resources()) for discount in (None, 0.9999))
    assert average.within(1e-3) and average.lower <= solve_observed(pomdp, None).upper
    assert average.lower == pytest.approx(patient.lower * 1e-4, rel=1e-3)


def test_mixtures_add_up_and_save_what_a_linear_program_saves():
    rng = np.random.default_rng(0)
    points, savings = rng.dirichlet([0.5] * 5, 30), rng.random(30)
    points[:10, 0] = 0
    joint = rng.dirichlet([1] * 5, 12)
    joint[:4, 0] = 0
    rest, used, weights = joint.copy(), np.zeros(joint.shape, dtype=np.int64), np.zeros(joint.shape)
    mix(rest, np.zeros(12, dtype=np.int64), np.full(12, 30), points, savings, used, weights)
    assert rest.min() >= 0 and weights.min() >= 0
    assert np.einsum("ns,nsh->nh", weights, points[used]) + rest == pytest.approx(joint, abs=1e-14)
    best = [-linprog(-savings, A_ub=points.T, b_ub=each).fun for each in joint]
    assert (weights * savings[used]).sum(axis=1) == pytest.approx(best, rel=1e-6)


def test_the_long_run_average_weighs_each_class_by_the_chance_to_reach_it():
    chain = [[0.2, 0.2, 0.6, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    pomdp = plain_pomdp([[100, 8, 1, 3]], [chain], [np.eye(4)])
    plans = AlphaVectors(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), np.zeros((1, 4)))
    assert long_run_average(pomdp, plans) == pytest.approx(0.25 * 8 + 0.75 * 2)
