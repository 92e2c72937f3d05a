"""The size of a model's money, so that no tolerance depends on the currency."""

import numpy as np

from inv_envs.agents.core.policy import RandomPolicy
from inv_envs.agents.core.simulation import ModelSimulator, Simulation
from inv_envs.core.model import Model

_ENVS, _STEPS = 64, 32


def money_unit(model: Model) -> float:
    """About the smallest cost or revenue that a step can bring, from a short run of random actions.

    Unlike `reward_scale`, it is not inflated by one prohibitive cost, and users need not declare it.
    """
    dynamics, policy = model.dynamics, RandomPolicy(model)
    memory, rows = np.tile(policy.initial_memory(), (_ENVS, 1)), dynamics.reward_signs().size
    simulation = Simulation(ModelSimulator(model, _ENVS), lambda seen: policy.act(seen.copy(), memory), 0)
    money = np.hstack([np.abs(step.info[:rows]) for step in simulation.run(dynamics.horizon or _STEPS)])
    # A low quantile, since the very smallest may be what rounding left of a zero.
    units = [float(np.quantile(row[row > 0], 0.1, method="lower")) for row in money if (row > 0).any()]
    return min(units, default=float(dynamics.reward_scale))
