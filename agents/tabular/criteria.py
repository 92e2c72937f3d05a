"""Solving a tabular MDP for the long-run average, the discounted total or the finite-horizon total."""

from typing import NamedTuple

import numpy as np

from inv_envs.agents.core.bounds import PrecisionError, are_exact
from inv_envs.agents.core.iteration import Bracket, Sweep, converge
from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.core.money import money_unit
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.tabular.explore import ITERATION_BYTES
from inv_envs.agents.tabular.multichain import ENTRY_BYTES, solve_by_components
from inv_envs.agents.tabular.table import Changes, Table
from inv_envs.agents.tabular.transitions import HIDDEN_TIME, unsolvable
from inv_envs.arrays import Array, Floats, Ints

_PATIENCE = 100
_POLICY_ITERATION_AT = {250: 2000, 1000: 5000, 4000: 20_000, 16_000: 20_000}
"""Maps a sweep number to the largest state count for which policy iteration is tried at that sweep."""


class Optimum(NamedTuple):
    """A table's solution.

    Attributes:
        lower: A lower bound on the optimal value of each initial state.
        upper: The matching upper bound.
        actions: The key of each state's best action.
        values: The value function, up to a constant. None if the average depends on the initial state.
    """

    lower: Floats
    upper: Floats
    actions: Array
    values: Floats | None


def optimise(
    table: Table, starts: Ints, discount: float | None, resources: Resources, tolerance: float
) -> Optimum:
    """The optimum from the initial states, whose ranks are `starts`, under the criterion of `solve`."""
    model = table.transitions.model
    if model.dynamics.horizon is not None:
        return _backward_induction(table, starts, discount or 1.0, resources)
    iteration = _Iteration(table, starts, discount, resources, tolerance)
    if (optimum := iteration.run(_PATIENCE if discount is None else None)) is not None:
        return optimum
    if discount is not None:
        raise unsolvable(
            model, f"value iteration does not converge at a discount as near to 1 as {discount}."
        )

    stalled = f"the bounds on its average reward stay {iteration.width:.3g} apart"
    needed = table.bytes + ITERATION_BYTES * table.count + ENTRY_BYTES * table.entries
    size = Size(
        needed, f"{stalled}, as with several closed classes; their {count(table.entries)} transitions"
    )
    if not resources.fits(size):
        if (optimum := iteration.run(10 * _PATIENCE)) is not None:
            return optimum
        resources.require(size)
    unit = money_unit(model)
    lower, upper, actions = solve_by_components(table, resources, tolerance, 1e-3 * unit)
    # If all states have the same gain, value iteration was only slow. Resume it: regrets need its values.
    if lower.max() <= upper.min() and (optimum := iteration.run(None)) is not None:
        return optimum
    widest = starts[(upper - lower)[starts].argmax()]
    is_wide = upper[widest] - lower[widest] > 1e3 * tolerance * np.abs(lower[starts]).max()
    if is_wide and not are_exact(lower[widest], upper[widest], unit):
        raise unsolvable(
            model,
            f"{stalled}. Either transitions between some groups of states are too rare, or its costs differ "
            "too much in magnitude. Pass a discount to solve the discounted problem instead.",
        )
    return Optimum(lower[starts], upper[starts], actions, None)


def _backward_induction(table: Table, starts: Ints, discount: float, resources: Resources) -> Optimum:
    model, values, updated = table.transitions.model, table.blank(np.nan), table.blank()
    actions, error, horizon = np.zeros(table.count, np.uint32), 0.0, model.dynamics.horizon
    for period in reversed(range(len(table.layers))):
        resources.report(f"Backward induction, period {period + 1} of {horizon}")
        weight = 0.0 if period + 1 == horizon else discount
        magnitude = table.backup(values, updated, actions, weight, layer=period).magnitude
        if np.isnan(magnitude):  # A successor has no value yet, so it was first met in an earlier period.
            raise unsolvable(model, HIDDEN_TIME)
        for chunk in table.layers[period]:
            values[chunk.states] = updated[chunk.states]
        error += table.rounding(magnitude)
    return Optimum(values[starts] - error, values[starts] + error, actions, values[: table.count])


class _Iteration:
    """Relative value iteration on a table, which can be resumed."""

    def __init__(
        self, table: Table, starts: Ints, discount: float | None, resources: Resources, tolerance: float
    ) -> None:
        self.table, self.starts, self.discount = table, starts, discount
        self.resources, self.tolerance = resources, tolerance
        self.values, self.updated = table.blank(), table.blank()
        self.actions = np.zeros(table.count, np.uint32)
        self.sweeps, self.width, self.level, self.slack = 0, np.inf, 0.0, 0.0

    def run(self, patience: int | None) -> Optimum | None:
        """The optimum, or None if the bounds stall for `patience` sweeps or never close."""
        try:
            bracket = converge(self._sweep, self.discount, self.resources, self.tolerance, patience=patience)
        except PrecisionError:
            return None
        if bracket is None:
            return None
        level = (
            np.zeros(self.starts.size) if self.discount is None else self.updated[self.starts] + self.level
        )
        lower, upper = level + bracket.lower - self.slack, level + bracket.upper + self.slack
        return Optimum(lower, upper, self.actions, self.values[: self.table.count])

    def _sweep(self, step: float) -> Sweep:
        self.values, self.updated, self.sweeps = self.updated, self.values, self.sweeps + 1
        if self.table.count <= _POLICY_ITERATION_AT.get(self.sweeps, 0):
            self._policy_iteration()
        self.level = float(self.values[self.starts[0]])
        smallest, largest, magnitude = self._backup(self.values, step, self.level)
        self.width = Bracket.of(smallest, largest, self.discount).width
        self.slack = self.table.rounding(magnitude) / (1 - (self.discount or 0.0))
        # The tolerance is relative to the initial state of smallest absolute value, so all meet it.
        start_values = self.updated[self.starts] + self.level
        middle = Bracket.of(smallest, largest, self.discount).middle
        return Sweep(
            smallest, largest, start_values[np.abs(start_values + middle).argmin()], noise=self.slack
        )

    def _backup(self, values: Floats, step: float = 1.0, level: float = 0.0) -> Changes:
        return self.table.backup(values, self.updated, self.actions, self.discount or 1.0, step, level)

    def _policy_iteration(self) -> None:
        """Run policy iteration, and keep its values if they tighten the bounds. It helps slow chains."""
        table = self.table
        needed = table.bytes + ENTRY_BYTES * table.entries + 12 * table.count**2
        if table.entries > 2e7 or not self.resources.fits(Size(needed, "")):
            return
        pairs, narrowest = table.pairs(), self.width
        for _ in range(20):
            policy = self.actions.copy()
            taken = np.flatnonzero(pairs.action == policy[pairs.state])
            chain, reward = MarkovChain(pairs.successors[taken]), pairs.reward[taken]
            try:
                values = (
                    chain.discounted_values(reward, self.discount) if self.discount else chain.bias(reward)
                )
            except RuntimeError:  # Singular, to working precision.
                return
            values = np.resize(values - values[self.starts[0]], self.values.size)
            smallest, largest, magnitude = self._backup(values)
            width = Bracket.of(smallest, largest + table.rounding(magnitude), self.discount).width
            if 0 <= width < narrowest:
                self.values, narrowest = values, width
            if not np.isfinite(width) or np.array_equal(policy, self.actions):
                return
