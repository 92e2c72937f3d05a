"""A policy as an ordering table: the states that it reaches, its action in each, and how often."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.core.policy import Agent, Policy
from inv_envs.agents.core.simulation import ModelSimulator, Simulation
from inv_envs.arrays import Array, Floats
from inv_envs.baselines.spreadsheet import ENCODING, csv_text
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.files import atomic_write

__all__ = ["PolicyTable", "policy_table"]

_MOST_TRANSITIONS = 8_000_000
"""Beyond this many, listing the outcomes gives way to a simulation."""
_SAMPLES, _ENVS, _WARMUP = 500_000, 500, 300
_MOST_UNSEEN = 0.1
"""A simulated table must cover all but this share of the periods."""


@dataclass(frozen=True)
class PolicyTable:
    """One row for each state, in the model's units: the variables, the decisions, and the frequency.

    Attributes:
        header: The last column is "share_of_periods" in the long run, or "visits_per_episode".
            A transient state has a long-run share of 0.
        method: How the states and their frequencies were found.
    """

    header: tuple[str, ...]
    rows: Floats
    method: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as a CSV file."""
        cells = ([int(each) if each.is_integer() else each for each in row] for row in self.rows.tolist())
        with atomic_write(Path(path)) as file:
            file.write(csv_text(self.header, cells).encode(ENCODING))


def policy_table(agent: Agent) -> PolicyTable:
    """The ordering table of a deterministic reference agent, such as `solve(env).agent`."""
    model, policy, dynamics = agent.model, agent.policy, agent.model.dynamics
    refusal = f"{type(model).__name__} has no ordering table:"
    if policy.initial_memory().size:
        raise ParameterError(
            f"{refusal} its policy depends on the history, not only on the current observation."
        )
    if dynamics.decisions[0].continuous:
        raise ParameterError(f"{refusal} its quantities are continuous, so its states cannot be listed.")
    states, frequency, method = _listed(model, policy) or _simulated(model, policy, refusal)
    seen, row = np.unique(states[:, : len(dynamics.observed)], axis=0, return_inverse=True)
    names = dynamics.observation_names
    header = (
        *names,
        *(f"action_{each.name}" if each.name in names else each.name for each in dynamics.decisions),
        "share_of_periods" if dynamics.horizon is None else "visits_per_episode",
    )
    totals = np.bincount(row.ravel(), frequency).round(12)
    return PolicyTable(header, np.column_stack([seen, _actions(policy, seen), totals]), method)


def _actions(policy: Policy, observed: Floats) -> Array:
    actions = policy.act(np.array(observed), np.empty((len(observed), 0)))
    return np.ascontiguousarray(actions, np.int64).reshape(len(observed), -1)


def _keys(states: Floats) -> list[bytes]:
    """Each row as bytes. Adding 0 turns -0 into 0."""
    return np.ascontiguousarray(states + 0.0).view(f"V{8 * states.shape[1]}").ravel().tolist()


def _states(keys: list[bytes]) -> Floats:
    return np.frombuffer(b"".join(keys)).reshape(len(keys), -1)


def _listed(model: Model, policy: Policy) -> tuple[Floats, Floats, str] | None:
    """The policy's chain from every outcome of the declared noise; None if that cannot be done."""
    dynamics = model.dynamics
    if dynamics.noise is None or type(model).draw is not Model.draw:
        return None
    outcomes = dynamics.declared_noise.most_outcomes
    if outcomes > _MOST_TRANSITIONS:
        return None
    starts = Counter(_keys(np.asarray(model.start(np.random.default_rng(0), 20_000), float)))
    number = {key: index for index, key in enumerate(starts)}
    heads: list[int] = []
    tails, chances = [], []
    done = steps = 0
    while done < len(number) and steps != dynamics.horizon:
        if len(number) * outcomes > _MOST_TRANSITIONS:
            return None
        frontier, first, done, steps = _states(list(number)[done:]), done, len(number), steps + 1
        actions = _actions(policy, frontier[:, : len(dynamics.observed)])
        for rows, noise, chance in dynamics.declared_noise.outcomes(frontier):
            each = rows.repeat(chance.size)
            state, info = frontier[each], np.empty((len(dynamics.info_names), each.size))
            dynamics.apply(state, actions[each], np.ascontiguousarray(np.tile(noise, (rows.size, 1))), info)
            heads += [number.setdefault(key, len(number)) for key in _keys(state)]
            tails.append(first + each)
            chances.append(np.tile(chance, rows.size))
    links = heads, np.concatenate(tails)
    forward = sparse.csr_array((np.concatenate(chances), links), shape=(len(number),) * 2)
    start = np.zeros(len(number))
    start[: len(starts)] = np.array(list(starts.values())) / starts.total()
    method = "exact" if len(starts) == 1 else f"exact from {starts.total():,} sampled starts"
    return _states(list(number)[:done]), _frequency(forward, start, dynamics.horizon)[:done], method


def _frequency(forward: sparse.csr_array, start: Floats, horizon: int | None) -> Floats:
    """Visits per episode, or long-run shares, under `forward[to, from]`."""
    shares, visits = start, np.zeros(start.size)
    if horizon is not None:
        for _ in range(horizon):
            visits += shares
            shares = forward @ shares
        return visits
    # Factoring a large chain fills memory, so iterate first. Half a step makes a periodic chain settle.
    for _ in range(5000):
        previous, shares = shares, (shares + forward @ shares) / 2
        if np.abs(shares - previous).sum() < 1e-14:
            return shares
    return MarkovChain(forward.T).long_run_shares(start)


def _simulated(model: Model, policy: Policy, refusal: str) -> tuple[Floats, Floats, str]:
    horizon = model.dynamics.horizon
    envs = _ENVS if horizon is None else max(_SAMPLES // horizon, 2)
    simulation = Simulation(ModelSimulator(model, envs), lambda seen: _actions(policy, seen), seed=0)
    visits: Counter[bytes] = Counter()
    for step in simulation.run(0 if horizon else _WARMUP, states=True):
        visits.update(dict.fromkeys(_keys(step.state), 0))
    for step in simulation.run(horizon or _SAMPLES // envs, states=True):
        visits.update(_keys(step.state))
    counts = np.array(list(visits.values()))
    unseen = (counts == 1).sum() / counts.sum()  # Good and Turing's estimate.
    if unseen > _MOST_UNSEEN:
        raise ParameterError(
            f"{refusal} its states are too many to list. In {counts.sum():,} simulated periods, "
            f"{unseen:.0%} were in a state that was visited only once."
        )
    method = (
        f"from {counts.sum():,} simulated periods; "
        f"about {unseen:.2%} of periods fall in states that are not listed"
    )
    return _states(list(visits)), counts / (envs if horizon else counts.sum()), method
