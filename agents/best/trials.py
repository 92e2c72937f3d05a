"""Simulations that rank policies and estimate the best one's value."""

import numpy as np

from inv_envs.agents.best.control import ControlVariate
from inv_envs.agents.core.family import Family
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.progress import report
from inv_envs.agents.core.simulation import Estimate, ModelSimulator, Simulation, simulate
from inv_envs.agents.learned import LearnedPolicy
from inv_envs.arrays import Floats
from inv_envs.core.model import Model

__all__ = ["CHOOSING_SEED", "VALUING_SEED", "controlled", "trial", "value_of"]

CHOOSING_SEED = 30_000_000
"""The first seed for ranking policies. It is far from the seeds that users evaluate with."""
VALUING_SEED = 40_000_000
"""The first seed for evaluating the winner. Separate seeds avoid selection bias."""
ENVS, STEPS, WARMUP = 256, 1000, 300


def controlled(
    model: Model, policy: Policy, guide: LearnedPolicy, *, envs: int, steps: int, warmup: int, seed: int
) -> Floats:
    """As `simulate`, with the value function of `guide` as a control variate."""
    simulator, memory = ModelSimulator(model, envs), np.tile(policy.initial_memory(), (envs, 1))
    simulation = Simulation(simulator, lambda observation: policy.act(observation.copy(), memory), seed)
    control = ControlVariate(guide, simulator.batch.state.copy(), seed)
    if (horizon := model.dynamics.horizon) is not None:
        warmup, steps = 0, horizon
    for step in simulation.run(warmup + steps):
        control.follow(step.action, simulator.batch.state.copy(), count=step.number >= warmup)
    return control.take()


def trial(family: Family[Model], policy: Policy, seed: int, guide: LearnedPolicy | None = None) -> Floats:
    """Each env's result in a run of about `evaluate`'s default size. Equal seeds give paired results."""
    model = family.model
    envs = ENVS if model.dynamics.horizon is None else family.scoring_episodes()
    # The initial pipeline takes about one step per state variable to clear.
    warmup = max(WARMUP, 5 * len(model.dynamics.observed), family.warmup())
    if guide is None:
        return simulate(model, policy, envs=envs, steps=STEPS, warmup=warmup, seed=seed)
    return controlled(model, policy, guide, envs=envs, steps=STEPS, warmup=warmup, seed=seed)


def value_of(
    family: Family[Model], policy: Policy, precision: float, trials: int, guide: LearnedPolicy | None = None
) -> Estimate:
    """Estimate a policy's value on seeds that were not used for ranking.

    Simulates until the 95% half-width is at most `precision` times the value, for at most `trials` runs.
    """
    results, recording = np.empty(0), family.model.dynamics.recording
    repeats = recording is not None and recording.in_turn  # Another run would play the same demand.
    for number in range(trials):
        report(f"Evaluating the policy: run {number + 1}")
        results = np.append(results, trial(family, policy, VALUING_SEED + number, guide))
        estimate = Estimate.of(results)
        if repeats or (number and estimate.error <= precision * abs(estimate.mean)):
            break
    return estimate
