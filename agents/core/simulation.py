"""The simulation loop, and a policy's simulated value in a model's units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from inv_envs.agents.core.policy import Policy
from inv_envs.arrays import Array, Floats
from inv_envs.core.batch import Batch
from inv_envs.core.model import Model

__all__ = ["Actor", "Estimate", "ModelSimulator", "Simulation", "Simulator", "Step", "simulate"]

Actor = Callable[[Any], Any]
"""Maps each step's batch of observations to actions, and remembers what it must in between."""


class Simulator(Protocol):
    """Envs that run in step, without truncation."""

    def reset(self, seed: int) -> Any:
        """The first observations, as the actor sees them."""

    def step(self, actions: Any) -> tuple[Any, Array, Floats]:
        """The next observations, the `[env, decision]` that reached the model, and its `[row, env]` info."""

    def observed(self) -> Floats:
        """A copy of the observations in the model's units."""


class Step(NamedTuple):
    """One step of all envs, in the model's units. The next step may overwrite `action` and `info`.

    Attributes:
        number: Counts from 0 in each `Simulation.run`.
        state: `[env, variable]`, what was observed before the action; empty unless asked for.
        action: `[env, decision]`.
        info: `[row, env]`, with the rows of `Dynamics.info_names`.
    """

    number: int
    state: Floats
    action: Array
    info: Floats


class Simulation:
    """An actor on its way through a simulator's envs, from a reset with `seed`."""

    def __init__(self, simulator: Simulator, actor: Actor, seed: int) -> None:
        self._simulator, self._actor = simulator, actor
        self._observation = simulator.reset(seed)

    def run(self, steps: int, states: bool = False) -> Iterator[Step]:
        """The next `steps` steps, each taken when it is asked for. `states` fills `Step.state`."""
        state = np.empty(0)
        for number in range(steps):
            if states:
                state = self._simulator.observed()
            self._observation, action, info = self._simulator.step(self._actor(self._observation))
            yield Step(number, state, action, info)

    def skip(self, steps: int) -> None:
        """Take steps without looking at them, as in a warm-up."""
        for _ in self.run(steps):
            pass


class ModelSimulator:
    """A model's envs in its own units. Actions go unchecked, and observations are a view of the state.

    `tuning` draws from a stream that no env uses, so a rule is never scored on what it was tuned on.
    """

    def __init__(self, model: Model, envs: int, tuning: bool = False) -> None:
        self.batch, self._tuning = Batch(model, envs), tuning
        self._info = np.empty((len(model.dynamics.info_names), envs))
        self._observation = self.batch.observed

    def reset(self, seed: int) -> Floats:
        """See `Simulator`."""
        self._rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0] if self._tuning else seed)
        self.batch.discard_noise()
        self.batch.restart(self._rng)
        return self._observation

    def step(self, actions: Array) -> tuple[Floats, Array, Floats]:
        """See `Simulator`."""
        batch = self.batch
        action = np.ascontiguousarray(actions, batch.interface.largest.dtype).reshape(batch.envs, -1)
        batch.advance(self._rng, action, self._info)
        return self._observation, action, self._info

    def observed(self) -> Floats:
        """See `Simulator`."""
        return self._observation.copy()

    def reward(self, info: Floats) -> Floats:
        """Revenues less costs, in money, from `info[row, ...]`."""
        return self.batch.worth @ info[: self.batch.worth.size]


@dataclass(frozen=True)
class Estimate:
    """A sample mean, and the half-width of its 95% confidence interval."""

    mean: float
    error: float

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        """The estimate from independent `samples`."""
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
    simulator, horizon = ModelSimulator(model, envs), model.dynamics.horizon
    largest, memory = simulator.batch.interface.largest, np.tile(policy.initial_memory(), (envs, 1))

    def act(observation: Floats) -> Array:
        action = np.array(policy.act(observation.copy(), memory), largest.dtype, order="C").reshape(envs, -1)
        if not ((action >= 0) & (action <= largest)).all():
            raise ValueError(f"{type(policy).__name__} chose an action outside 0 to {largest.tolist()}.")
        return action

    average = horizon is None and discount is None
    simulation, total = Simulation(simulator, act, seed), np.zeros(envs)
    simulation.skip(warmup if average else 0)
    for step in simulation.run(horizon or steps):
        total += (discount or 1.0) ** step.number * simulator.reward(step.info)
    return total / steps if average else total
