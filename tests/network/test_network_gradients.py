"""A network's backward kernel and its peers, and that the pathwise learner learns from them."""

import itertools

import numpy as np
import pytest

from inv_envs.agents import solve
from inv_envs.agents.core.simulation import simulate
from inv_envs.baselines.training.pathwise.algorithm import Descent
from inv_envs.baselines.training.pathwise.jumps import jump_warning
from inv_envs.baselines.training.pathwise.settings import PathwiseSettings
from inv_envs.checks.backward import wrong_derivative
from inv_envs.core.gradients import Gradients
from inv_envs.models.network.model import SupplyNetwork, SupplyNetworkFinite
from tests.baselines.pathwise_checks import assert_gradient_is_that_of_the_cost

EVERYTHING = {
    "sites": {
        "plant": {"holding_cost": 0.2, "max_outflow": 9, "initial_stock": 20},
        "depot": {"holding_cost": 0.5, "shortage_cost": 2, "price": 1, "demand": "poisson(2)"},
        "north": {"holding_cost": 1, "shortage_cost": 9, "price": 3, "demand": "poisson(3)"},
        "south": {"holding_cost": 1.5, "shortage_cost": 4, "demand": "poisson(2)"},
    },
    "links": [
        {"target": "plant", "lead_time": 0, "unit_cost": 0.3},
        {"source": "plant", "target": "depot", "lead_time": 3, "transit_cost": 0.1, "refusal_cost": 0.2},
        {"source": "plant", "target": "north", "lead_time": 2, "unit_cost": 0.4},
        {"source": "depot", "target": "north", "lead_time": 0, "refusal_cost": 0.3},
        {"source": "depot", "target": "south", "lead_time": 1},
        {"target": "south", "lead_time": 4, "transit_cost": 0.2},
    ],
}
"""A network with every kind of cost, limit and link."""


@pytest.mark.parametrize(
    ("unmet_demand", "rationing", "ship_first"),
    list(itertools.product(("backorder", "lost"), ("proportional", "in-order"), (False, True))),
)
def test_the_backward_kernel_matches_finite_differences(unmet_demand, rationing, ship_first):
    rules = {"unmet_demand": unmet_demand, "rationing": rationing, "ship_first": ship_first}
    assert wrong_derivative(SupplyNetwork(**EVERYTHING, **rules)) is None
    assert wrong_derivative(SupplyNetworkFinite(**EVERYTHING, **rules, horizon=12, discount=0.9)) is None


@pytest.mark.parametrize("kind", [SupplyNetwork, SupplyNetworkFinite])
def test_shared_weights_get_the_gradient_of_the_simulated_cost(kind):
    model = kind(**EVERYTHING)
    assert [len(group) for group in model.peers()] == [4, 1]
    assert jump_warning(Gradients(model.unrounded())) is None
    assert_gradient_is_that_of_the_cost(model)


@pytest.mark.parametrize("demand", ["norm(5, 2)", "poisson(4)"])
def test_it_comes_close_to_clark_and_scarf(demand):
    model = SupplyNetwork(
        sites={
            "depot": {"holding_cost": 0.5},
            "store": {"holding_cost": 1, "shortage_cost": 9, "demand": demand},
        },
        links=[{"target": "depot", "lead_time": 2}, {"source": "depot", "target": "store", "lead_time": 1}],
    )
    descent, updates = Descent(model, PathwiseSettings(window=18, batch_size=900), seed=1), 250
    for update in range(updates):
        descent.update(update / updates)
    policies = descent.policy, solve(model).agent.policy
    learned, best = (np.mean(simulate(model, each, steps=200, warmup=20)) for each in policies)
    assert learned / best - 1 < 0.005
