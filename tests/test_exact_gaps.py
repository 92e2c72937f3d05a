"""A deliberately worse policy is scored with the gap that an independent evaluation gives it."""

import numpy as np
import pytest

from inv_envs.agents import solve
from inv_envs.agents.core.policy import Agent, Rule
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.poisson import schedule_cost
from inv_envs.baselines import evaluate
from inv_envs.registry import entry
from tests.envs import SOLVABLE
from tests.exact_evaluation import drawn_from, exact_value, uniform
from tests.poisson.brute_force import plain_optimum
from tests.supplier_failure import brute_force as suppliers

NOISE = {
    "BatchSerial-v0": lambda model: [uniform(model)],
    "BatchSerialMarkov-v0": lambda model: [uniform(model)] * 2,
    "CensoredDemand-v0": lambda model: [uniform(model)] * 2,
    "CensoredSubstitution-v0": lambda model: [*[uniform(model)] * 3, drawn_from(model.second_demand)],
    "DualSourcing-v0": lambda model: [drawn_from(model.demand)],
    "FinalOrder-v0": lambda model: [uniform(model)] * 4,
    "InaccurateCounts-v0": lambda model: [drawn_from(model.demand), uniform(model)],
    "LostSales-v0": lambda model: [drawn_from(model.demand)],
    "Perishable-v0": lambda model: [drawn_from(model.demand), drawn_from(model.lifo_demand)],
    "RandomYieldTracking-v0": lambda model: [drawn_from(model.demand), uniform(model, 0.9, 0.9**2)],
    "SingleItem-v0": lambda model: [drawn_from(model.demand)],
    "Substitution-v0": lambda model: [uniform(model)],
}
"""The outcomes of each column of the noise, for the envs whose small instance is a finite Markov chain."""

CHANGES = {
    "FinalOrder-v0": {"demand_sd": 0.3, "return_sd": 0.3},
    "PoissonSingleStage-v0": {"horizon": 2},
    "SupplierFailure-v0": suppliers.random_terms(1, products=1, suppliers=3),
}

# Where `timid` does not serve: the optimal policy has a memory or skips the first decision, or an exact cost
# is known for fixed levels only.
RULES = {
    "CensoredDemand-v0": lambda observation: np.maximum(2 - observation[:, :1], 0),
    "CensoredSubstitution-v0": lambda observation: np.maximum([1, 1] - observation[:, :2], 0),
    "InaccurateCounts-v0": lambda observation: np.maximum(2 - observation[:, :1], 0),
    "PoissonMultiEchelon-v0": lambda observation: np.ones((len(observation), 3)),
    "PoissonSingleStage-v0": lambda observation: np.ones(len(observation)),
    "SingleItem-v0": lambda observation: np.where(observation[:, 0] <= 3, 8 - observation[:, 0], 0),
    "SupplyNetwork-v0": lambda observation: np.clip(
        [12, 8] - observation @ [[1, 0], [1, 1], [1, 0], [1, 0], [1, 1]], 0, 14
    ),
    "SupplyNetworkFinite-v0": lambda observation: np.tile([1, 2], (len(observation), 1)),
    "Substitution-v0": lambda observation: np.maximum([1, 2] - observation, 0),
}


def timid(model, policy):
    """The rule that takes one unit less than `policy` of its first decision, or a fifth if continuous."""

    def rule(observation):
        memory = np.tile(policy.initial_memory(), (len(observation), 1))
        action = np.array(policy.act(observation, memory)).reshape(len(observation), -1)
        first = action[:, 0]
        action[:, 0] = 0.8 * first if model.dynamics.decisions[0].continuous else np.maximum(first - 1, 0)
        return action

    return rule


def long_simulation(model, policy):
    return Estimate.of(simulate(model, policy, envs=50_000 if model.dynamics.horizon else 4096, seed=1))


def worse_rule_and_its_value(env_id, model, solution):
    """The value is exact where that can be had, and otherwise comes from a long plain simulation."""
    if env_id == "SupplierFailure-v0":
        terms = CHANGES[env_id]
        cost, split = max((sum(suppliers.costs(terms, [each])), each) for each in suppliers.splits(terms, 0))
        return lambda observation: np.take(split, observation[:, 0].astype(int), mode="clip"), Estimate(
            -cost, 0
        )
    rule = RULES.get(env_id) or timid(model, solution.agent.policy)
    if env_id == "PoissonSingleStage-v0":
        return rule, Estimate(-plain_optimum(model, only_level=1), 0)
    if env_id == "PoissonMultiEchelon-v0":
        return rule, Estimate(-schedule_cost(model, [1, 1, 1]), 0)
    if env_id in NOISE:
        return rule, Estimate(exact_value(model, rule, NOISE[env_id](model)), 0)
    return rule, long_simulation(model, Rule(rule))


@pytest.mark.parametrize(
    "env_id",
    [
        pytest.param(each, marks=pytest.mark.slow) if each == "RandomYieldContinuous-v0" else each
        for each in SOLVABLE
    ],
)
def test_a_worse_policy_gets_the_gap_of_an_independent_evaluation(env_id):
    model_class = entry(env_id).model_class
    small = {} if env_id == "SupplierFailure-v0" else model_class.named_instances["small"]
    model = model_class(**{**small, **CHANGES.get(env_id, {})})
    solution = solve(model)
    rule, value = worse_rule_and_its_value(env_id, model, solution)
    best = Estimate(solution.value, 0) if value.error == 0 else long_simulation(model, solution.agent.policy)
    gap = (best.mean - value.mean) / abs(best.mean)

    length = (
        {"episodes": 16_384} if model.dynamics.horizon else {"episodes": 1024, "steps": 400, "warmup": 100}
    )
    score = evaluate(Agent("worse", Rule(rule), model, normalize=True), model, **length)
    # Twice the 95% half-widths is four standard errors.
    sampled = best.error + value.error
    slack = np.ptp(score.gap_interval) + 2 * sampled / abs(best.mean) + 1e-5
    assert score.gap == pytest.approx(gap, abs=slack)
    assert slack < 0.1 * gap, "The check is too blunt to show a wrong gap."
    assert score.value == pytest.approx(value.mean, abs=np.ptp(score.value_interval) + 2 * sampled + 1e-4)
