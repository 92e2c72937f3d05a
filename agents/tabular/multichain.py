"""Multichain MDPs, whose optimal long-run average (the gain) depends on the initial state.

An end component is a set of states that some policy never leaves and within which every state can reach every
other. Every policy ends up in one. So the optimum is found in two steps: the best gain within each component,
then the best way to reach a component (Ashok and others, "Value Iteration for Long-run Average Reward in
Markov Decision Processes"). Both steps keep a lower and an upper bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inv_envs.agents.core.iteration import DAMPED_STEP, MAX_SWEEPS, STILL_SWEEPS
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.tabular.table import Pairs, Table
from inv_envs.arrays import Bools, Floats, Ints

ENTRY_BYTES = 100
"""The peak bytes per nonzero transition probability (`Table.entries`)."""
REWARD_ERROR = 1e-13
"""A reward that a table stores as part of a run is off by at most this share of itself (see `chunk`)."""


class Gains(NamedTuple):
    """For each state: bounds on the optimal average from there, and an action that earns the lower one."""

    lower: Floats
    upper: Floats
    actions: Ints


def solve_by_components(
    table: Table, resources: Resources, tolerance: float, least_value: float = 1e-3
) -> Gains:
    """The optimal average from every state. The bounds hold even if they did not close.

    `tolerance` is relative to the average, or to `least_value` if that is larger. Each component has its own
    allowance for rounding, so that a costly one which is avoided does not widen the bounds of the others.
    """
    pairs = table.pairs()
    group, inner = _end_components(pairs, resources)
    groups, chosen = int(group.max()) + 1, np.full(table.count, -1)

    staying = np.flatnonzero(inner)
    stay, greedy = _stay(table, pairs, staying, group, resources, tolerance / 2, least_value)
    chosen[pairs.state[greedy]] = greedy

    leaving = np.flatnonzero(~inner)
    leaving = leaving[np.argsort(group[pairs.state[leaving]], kind="stable")]
    origin, moves = group[pairs.state[leaving]], pairs.successors[leaving].tocoo()
    # An action that may leave its component can be repeated until it does, so condition on leaving.
    away = group[moves.col] != origin[moves.row]
    rows, chances = moves.row[away], moves.data[away]
    chances = chances / np.bincount(rows, chances)[rows]
    exits = sparse.csr_array((chances, (rows, group[moves.col[away]])), shape=(leaving.size, groups))

    # Every policy eventually stays in a component, so iteration from below and from above has one limit.
    known = np.isfinite(stay[:, 0])
    bounds = np.where(known[:, None], stay, -np.inf)
    bounds[:, 1], bounds[~known, 0] = stay[known, 1].max(), stay[known, 0].min()
    firsts, outward = _firsts(origin), _relative_error(table) * np.array([-1, 1])
    for _ in range(MAX_SWEEPS):
        before, bounds = bounds, stay.copy()
        if leaving.size:
            worth = exits @ (before + outward * np.abs(before))
            bounds[origin[firsts]] = np.maximum(stay[origin[firsts]], np.maximum.reduceat(worth, firsts))
        resources.report(f"Choosing among closed classes: bounds {np.ptp(bounds, axis=1).max():.3g} apart")
        if _closed(bounds[:, 0], bounds[:, 1], tolerance, least_value) or np.array_equal(before, bounds):
            break

    if leaving.size:
        best = _best(worth := exits @ bounds[:, 0], firsts)
        taken = leaving[best[worth[best] > stay[origin[best], 0]]]
        chosen[np.isin(group, group[pairs.state[taken]])] = -1
        chosen[pairs.state[taken]] = taken
        _steer(pairs, staying, chosen)
    return Gains(bounds[group, 0], bounds[group, 1], pairs.action[chosen])


def _relative_error(table: Table) -> float:
    """A bound on the floating-point error of an expectation, as a share of the size of its terms."""
    return table.rounding(1.0) - table.rounding(0.0) + REWARD_ERROR


def _end_components(pairs: Pairs, resources: Resources) -> tuple[Ints, Bools]:
    """Each state's maximal end component (a singleton if it has none), and the pairs that stay in one."""
    matrix, inner = pairs.successors, np.ones(pairs.state.size, bool)
    widths = np.diff(matrix.indptr)
    tails = np.repeat(pairs.state, widths)
    while True:
        resources.report(f"Looking for closed classes among {inner.sum():,} actions")
        kept = np.repeat(inner, widths)
        links = np.ones(kept.sum(), bool), (tails[kept], matrix.indices[kept])
        graph = sparse.csr_array(links, shape=(matrix.shape[1],) * 2)
        group = connected_components(graph, connection="strong")[1]
        leaves = np.logical_or.reduceat(group[tails] != group[matrix.indices], matrix.indptr[:-1])
        if not (inner & leaves).any():
            return group, inner
        inner &= ~leaves


def _stay(
    table: Table,
    pairs: Pairs,
    staying: Ints,
    group: Ints,
    resources: Resources,
    tolerance: float,
    least_value: float,
) -> tuple[Floats, Ints]:
    """Bounds `[group, 2]` on the best average within each component (else -inf), and the greedy pairs."""
    matrix, reward, firsts = pairs.successors[staying], pairs.reward[staying], _firsts(pairs.state[staying])
    states = pairs.state[staying][firsts]
    order = np.argsort(group[states], kind="stable")
    edges, values = _firsts(group[states][order]), np.zeros(table.count)
    groups, bounds = group[states][order][edges], np.full((group.max() + 1, 2), -np.inf)

    def rounding() -> Floats:
        sizes = np.abs(values[states]) + np.abs(change)
        return 2 * _relative_error(table) * np.maximum.reduceat(sizes[order], edges)

    for number in range(1, MAX_SWEEPS):
        worth = reward + matrix @ values
        change = np.maximum.reduceat(worth, firsts) - values[states]
        low, high = np.minimum.reduceat(change[order], edges), np.maximum.reduceat(change[order], edges)
        bounds[groups, 0], bounds[groups, 1] = low, high
        resources.report(f"Solving {groups.size:,} closed classes: bounds {(high - low).max():.3g} apart")
        excused = 0.0 if number % STILL_SWEEPS else rounding()  # No further sweep can remove that much.
        if _closed(low, high - excused, tolerance, least_value):
            break
        values[states] += DAMPED_STEP * (change - bounds[group[states], 0])
    bounds[groups] += np.outer(rounding(), [-1, 1])
    return bounds, staying[_best(worth, firsts)]


def _steer(pairs: Pairs, staying: Ints, chosen: Ints) -> None:
    """Give each state that has no action yet one that stays in its component and moves toward the exit."""
    while (open_pairs := staying[chosen[pairs.state[staying]] < 0]).size:
        nearer = open_pairs[pairs.successors[open_pairs] @ (chosen >= 0) > 0]
        chosen[pairs.state[nearer]] = nearer


def _closed(lower: Floats, upper: Floats, tolerance: float, least_value: float) -> bool:
    return bool((upper - lower <= tolerance * np.maximum(np.abs(lower), least_value)).all())


def _firsts(labels: Ints) -> Ints:
    """The first index of each segment of equal labels."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


def _best(worth: Floats, firsts: Ints) -> Ints:
    """The index of the first maximum in each segment."""
    top = np.repeat(np.maximum.reduceat(worth, firsts), np.diff(firsts, append=worth.size))
    return np.minimum.reduceat(np.where(worth == top, np.arange(worth.size), worth.size), firsts)
