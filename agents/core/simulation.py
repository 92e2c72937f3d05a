"""Plain simulation of a policy in a model's units, for tuning heuristics and checking solvers."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from inv_envs.agents.core.policy import Policy
from inv_envs.core.batch import Batch
from inv_envs.core.model import Model
from inv_envs.core.types import Floats


@dataclass(frozen=True)
class Estimate:
    """A sample mean, and the half-width of its 95% confidence interval."""

    mean: float
    error: float

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        spread = samples.std(ddof=1) / np.sqrt(samples.size)
        return cls(float(samples.mean()), float(stdtrit(samples.size - 1, 0.975) * spread))


def simulate(
    model: Model,
    policy: Policy,
    *,
    envs: int = 256,
    steps: int = 1000,
    warmup: int = 200,
    seed: int = 0,
    discount: float | None = None,
) -> Floats:
    """Each env's result in money, by the criterion of `solve`. One seed pairs different policies.

    A finite-horizon model runs one episode per env. `warmup` applies to the long-run average alone.
    """
    rng = np.random.default_rng(seed)
    batch = Batch(model, envs)
    batch.restart(rng)
    dynamics, largest = model.dynamics, batch.interface.largest
    average = dynamics.horizon is None and discount is None
    memory = np.tile(policy.initial_memory(), (envs, 1))
    info, total = np.empty((len(dynamics.info_names), envs)), np.zeros(envs)
    for step in range(-warmup if average else 0, dynamics.horizon or steps):
        action = np.array(policy.act(batch.observed.copy(), memory), largest.dtype, order="C").reshape(
            envs, -1
        )
        if not ((action >= 0) & (action <= largest)).all():
            raise ValueError(f"{type(policy).__name__} chose an action outside 0 to {largest.tolist()}.")
        batch.advance(rng, action, info)
        if step >= 0:
            total += (discount or 1.0) ** step * (batch.worth @ info[: batch.worth.size])
    return total / steps if average else total
