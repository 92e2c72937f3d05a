"""Dynamic programming over the joint state of a tiny serial system: the check on the decomposition."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from inv_envs.arrays import Floats, Ints
from inv_envs.models.batch_serial.serial_system import SerialSystem

Step = Callable[[Ints, Ints, int], tuple[Ints, Floats]]
"""Maps `state[row]`, `action[row]` and a demand to the next stock columns and the cost; inf if illegal."""


@dataclass(frozen=True)
class JointSolution:
    """The optimal cost, and `action_costs[state, action]` for every state that any policy reaches."""

    cost: float
    states: Ints
    actions: Ints
    action_costs: Floats


def solve_env(model: SerialSystem, discount: float | None = None) -> JointSolution:
    """The env as it is, through its own transition."""
    dynamics = model.dynamics

    def step(states: Ints, actions: Ints, demand: int) -> tuple[Ints, Floats]:
        middle = (model.phases.cdf - model.phases.pmf / 2)[states[:, 0], demand]
        noise = np.column_stack([np.minimum(middle, 1 - 1e-15), np.zeros(len(states))])
        after, info = states.astype(float), np.empty((len(dynamics.info_names), len(states)))
        dynamics.transition(after, actions, noise, info, *dynamics.constants)
        return after[:, 1:].astype(np.int64), info[0] + info[1]

    return _solve(model, step, model.max_batches.tolist(), discount)


def solve_paper(model: SerialSystem, discount: float | None = None, slack: int = 2) -> JointSolution:
    """The paper's system, written afresh: an action is the number of batches, and nothing is topped up.

    To keep it finite, positions stay within `slack` units beyond the env's own limits.
    """
    batches, leads = np.array(model.batch_sizes), model.stage_lead_times
    firsts = np.cumsum(leads + 1) - leads - 1
    local_holding = np.cumsum(model.stage_holding_costs[::-1])[::-1]
    highest, lowest = model.ceilings + slack, -2 * batches - slack

    def step(states: Ints, actions: Ints, demand: int) -> tuple[Ints, Floats]:
        stock, orders = states[:, 1:].copy(), actions * batches
        position = stock.cumsum(axis=1)[:, firsts + leads] + orders
        spare = np.column_stack([stock[:, firsts[1:]], np.full(len(stock), 10**6)]) - orders
        legal = (spare >= 0) & (position <= highest)
        if model.markov:
            legal &= (position > lowest) | (spare == 0)
        stock[:, firsts[1:]] -= orders[:, :-1]
        cost = np.zeros(len(stock))
        for stage, (first, lead) in enumerate(zip(firsts, leads, strict=True)):
            queue = np.column_stack([stock[:, first + 1 : first + lead + 1], orders[:, stage]])
            stock[:, first] += queue[:, 0] - (demand if stage == 0 else 0)
            stock[:, first + 1 : first + lead + 1] = queue[:, 1:]
            cost += local_holding[stage] * np.maximum(stock[:, first], 0)
            if stage + 1 < model.stages:
                cost += local_holding[stage + 1] * queue[:, 1:].sum(axis=1)
        cost += model.backorder_cost * np.maximum(-stock[:, 0], 0)
        return stock, np.where(legal.all(axis=1), cost, np.inf)

    return _solve(model, step, ((highest - model.least_stock + slack) // batches).tolist(), discount)


def _solve(model: SerialSystem, step: Step, largest: list[int], discount: float | None) -> JointSolution:
    pmf, phases = model.phases.pmf, len(model.phases)
    moves = np.eye(phases, k=1) if model.phases.transitions is None else model.phases.transitions
    actions = np.array(list(product(*(range(most + 1) for most in largest))))
    frontier = np.zeros((1, len(model.dynamics.observed)), dtype=np.int64)
    digits = 128 ** np.arange(frontier.shape[1])
    if frontier.shape[1] > 8 or phases > 63 or model.ceilings[-1] - model.least_stock > 58:
        raise ValueError("Brute force takes up to 7 stock columns, 63 phases and a range of 58 units.")

    # One row for each legal pair of a state and an action; a key is a state written as one number.
    found: list[Ints] = []
    pairs, costs, chances, successors, keys = [], [], [], [], np.zeros(1, dtype=np.int64)
    while len(frontier):
        states, tried = np.repeat(frontier, len(actions), axis=0), np.tile(actions, (len(frontier), 1))
        legal = np.flatnonzero(np.isfinite(step(states, tried, 0)[1]))
        states, tried = states[legal], tried[legal]
        outcomes = [step(states, tried, demand) for demand in range(pmf.shape[1])]
        pairs.append(legal + (len(keys) - len(frontier)) * len(actions))
        found.append(frontier)
        costs.append(sum(pmf[states[:, 0], demand] * cost for demand, (_, cost) in enumerate(outcomes)))
        chances.append(pmf[states[:, 0], :, None] * moves[states[:, 0], None, :])
        stock_keys = np.column_stack([stock @ digits[1:] for stock, _ in outcomes])
        successors.append((stock_keys[:, :, None] + np.arange(phases))[chances[-1] > 0])
        fresh = np.setdiff1d(successors[-1], keys)
        keys = np.concatenate([keys, fresh])
        frontier = (fresh[:, None] + 64 * digits.sum()) // digits % 128 - 64

    order, chance = np.argsort(keys), np.concatenate(chances).reshape(sum(map(len, pairs)), -1)
    columns = order[np.searchsorted(keys[order], np.concatenate(successors))]
    matrix = csr_array((chance[chance > 0], (chance.nonzero()[0], columns)), shape=(len(chance), len(keys)))
    pair, cost = np.concatenate(pairs), np.concatenate(costs)
    starts = np.searchsorted(pair, np.arange(len(keys)) * len(actions))
    average, values = model.markov and discount is None, np.zeros(len(keys))
    for _ in range(20_000):
        backed_up = cost + (discount or 1.0) * (matrix @ values)
        change = np.minimum.reduceat(backed_up, starts) - values
        if (np.ptp(change) if average else np.abs(change).max()) < 1e-10:
            table = np.full((len(keys), len(actions)), np.inf)
            table.flat[pair] = backed_up
            return JointSolution(float(change[0] if average else values[0]), np.vstack(found), actions, table)
        values += 0.9 * (change - change[0]) if average else change
    raise RuntimeError("Value iteration over the joint state did not converge.")
