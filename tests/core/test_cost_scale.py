"""Answers scale with the costs, and a prohibitive cost that is never paid changes nothing."""

import numpy as np
import pytest

import inv_envs
from inv_envs import UnsolvableError
from inv_envs.agents import solve
from inv_envs.agents.censored import finite_horizon
from inv_envs.baselines import instance_parameters
from inv_envs.registry import entry
from tests.envs import SOLVABLE
from tests.tabular.models import Listed, Shop, random_process

QUICK = ("Perishable-v0", "LostSales-v0", "DualSourcing-v0", "Substitution-v0")
BOUNDED = ("RandomYieldContinuous-v0", "SupplierFailure-v0")
"""These refuse costs below 1e-6."""


def scaled(model, factor):
    def scale(name, value):
        if isinstance(value, dict):
            return {key: scale(key, each) for key, each in value.items()}
        if isinstance(value, list):
            return [scale(name, each) for each in value]
        return value * factor if value and name.endswith(("cost", "costs", "price")) else value

    given = model.parameters()
    changes = {name: new for name, new in scale("", given).items() if new != given[name]}
    assert changes
    return model.replace(**changes)


def small(env_id):
    return entry(env_id).model_class(**instance_parameters(env_id, "small"))


def assert_scales(model, other, factor, discount=None):
    usual, found = (solve(each, discount, check_limits=False) for each in (model, other))
    slack = 1e-6 * abs(usual.value) + (usual.upper - usual.lower)
    assert found.exact == usual.exact and found.value / factor == pytest.approx(usual.value, abs=slack)


@pytest.mark.parametrize("factor", [1e-13, 1e9])
@pytest.mark.parametrize(
    "env_id",
    [
        pytest.param(each, marks=[] if each in QUICK else [pytest.mark.slow])
        for each in SOLVABLE
        if entry(each).shipped and each not in BOUNDED
    ],
)
def test_every_solver_scales_with_the_costs(env_id, factor):
    model = small(env_id)
    other = scaled(model, factor)
    assert_scales(model, other, factor)
    if env_id in QUICK:
        assert_scales(model, other, factor, 0.9)


@pytest.mark.slow
def test_the_staged_perishable_solver_scales_with_the_costs():
    model = entry("Perishable-v0").model_class(shelf_life=2, demand_cycle=["poisson(1)", "poisson(3)"])
    assert_scales(model, scaled(model, 1e-15), 1e-15)


@pytest.mark.slow
def test_the_censored_finite_horizon_scales_with_the_costs():
    model = small("CensoredDemand-v0")
    assert finite_horizon(scaled(model, 1e-11), 4).value * 1e11 == pytest.approx(
        finite_horizon(model, 4).value
    )


@pytest.mark.parametrize("seed", range(8))
def test_processes_with_several_closed_classes_scale_with_the_rewards(seed):
    model = random_process(seed)
    for factor in (1e-12, 1e12):
        assert_scales(model, model.replace(reward=np.multiply(model.reward, factor)), factor)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize(("staying", "trap"), [(0, 1e8), (0, 1e-11), (0, 1e15), (1, 1e8), (1e-3, 1e6)])
def test_a_costly_trap_that_is_avoided_changes_nothing(staying, trap, discount):
    model = Listed(after=[[[0], [1]], [[1], [1]]], reward=[[[-staying], [-staying]], [[-trap], [-trap]]])
    solution = solve(model, discount)
    assert solution.lower <= -staying / (1 - (discount or 0)) <= solution.upper
    assert solution.exact and solution.agent.predict([0])[0] == 0


def test_tiny_costs_beside_a_prohibitive_one_are_not_taken_for_zero():
    model = entry("Perishable-v0").model_class(
        shelf_life=2, lost_sale_cost=1, waste_cost=1e11, demand=[0.3, 0.7]
    )
    usual, tiny = solve(model), solve(scaled(model, 1e-13))
    assert (
        tiny.exact == usual.exact and tiny.lower <= 1e-13 * usual.upper and 1e-13 * usual.lower <= tiny.upper
    )


OWN = np.random.default_rng(0)


@pytest.mark.parametrize(
    "start",
    [
        lambda rng, envs: np.random.default_rng().integers(9, size=(envs, 1)),
        lambda rng, envs: np.random.default_rng(1).integers(9, size=(envs, 1)),
        lambda rng, envs: 9.0 * (OWN.random((envs, 1)) < 2e-4),
        lambda rng, envs: rng.integers(3, size=(envs, 1)) + OWN.integers(2, size=(envs, 1)),
    ],
)
def test_a_start_with_its_own_generator_is_refused(start):
    model = type(
        "Own", (Shop,), {"start": lambda self, rng, envs: start(rng, envs), "__module__": __name__}
    )()
    with pytest.raises(UnsolvableError, match=r"`start` .* not come from `rng`"):
        solve(model, 0.9)
    with pytest.raises(AssertionError, match=r"`start` .* not come from `rng`"):
        inv_envs.check_model(model)


def test_a_generator_that_is_seeded_from_rng_is_no_fault():
    class Derived(Shop):
        def start(self, rng, envs):
            return np.random.default_rng(rng.integers(2**62)).integers(9, size=(envs, 1)).astype(float)

    assert solve(Derived()).value == pytest.approx(solve(Shop()).value)
