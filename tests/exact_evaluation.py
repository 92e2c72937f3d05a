"""A policy's exact value, from the Markov chain that it makes of an env's own transition.

It shares no code with the solvers or with scoring. The noise is replaced by a list of all its outcomes.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model
from inv_envs.inputs.distribution import Distribution

Outcomes = tuple[Floats, Floats]
"""The values of one column of the noise, and their chances."""


def drawn_from(distribution: Distribution) -> Outcomes:
    return np.arange(distribution.pmf.size, dtype=np.float64), distribution.pmf


def uniform(model: Model, *thresholds: float) -> Outcomes:
    """A uniform draw, which the kernel compares only with its constants and with `thresholds`."""
    numbers = np.concatenate([[0, 1, *thresholds], *map(np.ravel, model.dynamics.constants)])
    edges = np.unique(numbers[(numbers >= 0) & (numbers <= 1)].round(12))
    return (edges[:-1] + edges[1:]) / 2, np.diff(edges)


def exact_value(model: Model, rule: Callable[[Floats], Array], noise: Sequence[Outcomes]) -> float:
    """The value per episode or per period of `rule(observation[env, variable])`, in money."""
    dynamics = model.dynamics
    draws = np.stack(np.meshgrid(*(values for values, _ in noise), indexing="ij"), -1).reshape(-1, len(noise))
    chances = reduce(np.multiply.outer, [each for _, each in noise]).ravel()
    worth = np.repeat([-1.0, 1.0, 0.0], [len(dynamics.costs), len(dynamics.revenues), len(dynamics.facts)])

    frontier = np.array(model.start(np.random.default_rng(0), 1), dtype=np.float64)
    numbers, rewards, successors = {frontier.tobytes(): 0}, [], []
    while len(frontier) and len(rewards) != dynamics.horizon:
        actions = np.reshape(rule(frontier[:, : len(dynamics.observed)].copy()), (len(frontier), -1))
        after, info = frontier.repeat(len(draws), axis=0), np.empty((worth.size, len(frontier) * len(draws)))
        taken = actions.astype(np.int64).repeat(len(draws), axis=0)
        dynamics.transition(after, taken, np.tile(draws, (len(frontier), 1)), info, *dynamics.constants)
        rewards.append((worth @ info).reshape(len(frontier), -1) @ chances)
        if len(rewards) == dynamics.horizon:
            successors.append(np.zeros(len(after), dtype=np.int64))
            break
        known, rows = len(numbers), after.view(f"V{after[0].nbytes}").ravel().tolist()
        successors.append(np.array([numbers.setdefault(row, len(numbers)) for row in rows]))
        frontier = np.frombuffer(b"".join(list(numbers)[known:])).reshape(-1, after.shape[1])

    reward, states = np.concatenate(rewards), len(numbers)
    links = np.concatenate(successors), np.arange(states).repeat(len(draws))
    forward = csr_array((np.tile(chances, states), links), shape=(states, states))
    share, total = np.eye(1, states)[0], 0.0
    if dynamics.horizon is not None:
        for _ in range(dynamics.horizon):
            total, share = total + share @ reward, forward @ share
        return float(total)
    for _ in range(100_000):
        change = forward @ share - share
        if np.abs(change).sum() < 1e-10:
            return float(share @ reward)
        share += 0.9 * change  # A full step would never settle on a periodic chain.
    raise RuntimeError("The chain did not settle.")
