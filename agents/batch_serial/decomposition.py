"""One program of one dimension per echelon, linked by induced penalties (Huh and Janakiraman, theorem 4.3).

Costs are tables `[phase, position]`. They start two of the largest batches below zero. Down there a batch
more or less changes every cost by a constant, so the tables extend exactly to any backlog.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inv_envs.agents.core.bounds import SCALE_ADVICE, PrecisionError
from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.core.resources import Size, count
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.errors import ParameterError
from inv_envs.jit.compile import kernel
from inv_envs.models.batch_serial.demand_phases import DemandPhases
from inv_envs.models.batch_serial.serial_system import SerialSystem

TIE = 1e-10
"""A batch is ordered only if it saves this share of the backorder cost, or of a smaller cost at stake."""
MAX_OPERATIONS = 2e11


@dataclass(frozen=True)
class Echelon:
    """A solved echelon.

    Attributes:
        action_costs: `[phase, position]` after ordering (g), up to a term that no order changes.
        reorder_points: `[phase]`: the highest position from which it orders; minus infinity for none.
        least_cost: With `most_cost`, bounds on its part of the optimal cost.
    """

    action_costs: Floats
    reorder_points: Floats
    least_cost: float
    most_cost: float


def lowest_position(model: SerialSystem) -> int:
    """The lowest inventory position that the tables hold."""
    return -2 * model.batch_sizes[-1]


def decomposition_size(model: SerialSystem) -> Size:
    """The memory of the decomposition; infinite where it would take too long."""
    phases, demands = model.phases.pmf.shape
    cells = phases * (model.ceilings - lowest_position(model) + 1.0)
    operations = cells @ (model.stage_lead_times + 3) * (demands + phases * model.markov)
    if operations > MAX_OPERATIONS:
        return Size(np.inf, f"{count(operations)} operations; count in larger units")
    # A direct solve over demand states and remainders may fill its matrix.
    remainders = phases * model.batch_sizes[-1] * model.markov
    entries = remainders * min(remainders, 8 * phases * demands)
    return Size(8 * (cells.sum() + 12 * cells[-1] + 4 * entries), f"{count(cells.sum())} action values")


def rounding_error(model: SerialSystem, discount: float | None) -> float:
    """What floating point may lose of the optimum: a backlog's holding costs are charged, then refunded."""
    means = np.array([each.mean for each in model.phases.demand])
    if model.markov:
        exposed = means.max() * (model.stage_lead_times + 1).sum()
        backlog = (exposed - lowest_position(model)) / (1 - (discount or 0.0))
    else:
        backlog = (means.cumsum() - lowest_position(model)).sum()
    return float(4 * np.finfo(float).eps * model.stage_holding_costs.sum() * backlog)


def decompose(
    model: SerialSystem,
    discount: float | None = None,
    reorder_points: Floats | None = None,
    terms: list[Floats] | None = None,
) -> Iterator[Echelon]:
    """Solve the echelons from stage 1 up, or price the policy with given `reorder_points[phase, stage]`.

    `terms` gets a table for each stock column of the state. The cost to come is their sum, each taken at the
    total of the columns up to its own.
    """
    phases, lowest, weight = model.phases, lowest_position(model), discount or 1.0
    penalty = np.zeros((len(phases), 0))
    for stage, batch in enumerate(model.batch_sizes):
        positions = np.arange(lowest, model.ceilings[stage] + 1)
        # The cost of the echelon's stock after demand, with the penalty for starving the stage below.
        cost = np.tile(model.stage_holding_costs[stage] * positions, (len(phases), 1))
        if stage == 0:
            cost += (model.backorder_cost + model.stage_holding_costs.sum()) * np.maximum(-positions, 0)
        cost[:, : penalty.shape[1]] += weight * phases.following(penalty)
        cost = _before_demand(cost, phases.pmf, batch)
        # No order affects the periods before the first one arrives.
        sunk = float(penalty[0, -lowest]) if stage else 0.0
        if terms is not None:
            terms.append(np.pad(penalty, ((0, 0), (0, positions.size - penalty.shape[1]))))
        for _ in range(model.stage_lead_times[stage]):
            if terms is not None:
                terms.append(cost)
            sunk += cost[0, -lowest]
            cost = _before_demand(weight * phases.following(cost), phases.pmf, batch)

        given = np.empty(0) if reorder_points is None else reorder_points[:, stage] + 1 - lowest
        program = _Program(phases, batch, -lowest, discount, model.backorder_cost, given)
        costs, targets, least, most = program.continuing(cost) if model.markov else program.finite(cost)
        if model.markov and not targets.all():
            raise ParameterError(
                f"discount {discount} is too low: it never pays stage {stage + 1} to order, "
                "but the env forces a stage to order when its backlog is large. Raise the discount factor."
            )
        if reorder_points is None and targets.max() + lowest > model.reorder_bounds[stage]:
            raise PrecisionError(
                f"Stage {stage + 1}'s reorder point is beyond the range of its action space. {SCALE_ADVICE}"
            )
        best = _best_cells(targets, batch, positions.size)
        penalty = _at(costs, np.minimum(best, positions - lowest)) - _at(costs, best)
        if terms is not None:
            terms[-1] = terms[-1] + program.values(costs, best)
        sunk *= not model.markov or discount is not None
        yield Echelon(costs, np.where(targets > 0, targets + lowest - 1, -np.inf), least + sunk, most + sunk)


def extended(costs: Floats, batch: int, phase: Array, cell: Ints) -> Floats:
    """`costs[phase, cell]`, where a cell may lie below the table."""
    remainder = cell % batch
    step = costs[phase, remainder + batch] - costs[phase, remainder]
    return costs[phase, np.maximum(cell, remainder)] + np.minimum(cell // batch, 0) * step


def _before_demand(costs: Floats, pmf: Floats, batch: int) -> Floats:
    """E costs[phase, position - demand], with each phase's own demand."""
    below = extended(costs, batch, np.arange(len(pmf))[:, None], np.arange(1 - pmf.shape[1], 0))
    expected = np.zeros_like(costs)
    _add_expectation(np.hstack([below, costs]), pmf, expected)
    return expected


@kernel
def _add_expectation(padded: Floats, pmf: Floats, expected: Floats) -> None:
    for phase in range(pmf.shape[0]):
        row = expected[phase]
        for demand in range(pmf.shape[1]):
            chance, shifted = pmf[phase, demand], padded[phase, pmf.shape[1] - 1 - demand :]
            if chance > 0:
                for cell in range(row.size):
                    row[cell] += chance * shifted[cell]


def _best_cells(targets: Ints, batch: int, cells: int) -> Ints:
    """`[phase, cell]`: the first cell from the target on that is whole batches away (lemma 3.1's s)."""
    return targets[:, None] + (np.arange(cells) - targets[:, None]) % batch


def _at(costs: Floats, cells: Ints) -> Floats:
    return costs[np.arange(len(costs))[:, None], cells]


@dataclass(frozen=True)
class _Program:
    """One echelon's program. Its methods give the action costs, each phase's target, and the two bounds.

    A target is the lowest cell from which the echelon does not order. `start` is the cell of position 0.
    """

    phases: DemandPhases
    batch: int
    start: int
    discount: float | None
    backorder_cost: float
    given: Floats

    def _targets(self, costs: Floats, phases: slice) -> Ints:
        if self.given.size:
            return np.maximum(self.given[phases], 0).astype(np.int64)
        before, after = costs[:, : -self.batch], costs[:, self.batch :]
        return (after - before < -TIE * np.minimum(np.abs(before), self.backorder_cost)).sum(axis=1)

    def finite(self, period_costs: Floats) -> tuple[Floats, Ints, float, float]:
        costs, cells = period_costs.copy(), np.arange(period_costs.shape[1])
        targets, value = np.zeros(len(costs), dtype=np.int64), np.zeros((1, cells.size))
        for period in reversed(range(len(costs))):
            now = slice(period, period + 1)
            costs[now] += (self.discount or 1.0) * _before_demand(value, self.phases.pmf[now], self.batch)
            targets[now] = self._targets(costs[now], now)
            value = _at(costs[now], np.maximum(cells, _best_cells(targets[now], self.batch, cells.size)))
        return costs, targets, value[0, self.start], value[0, self.start]

    def continuing(self, period_costs: Floats) -> tuple[Floats, Ints, float, float]:
        """No order changes the position's remainder by the batch size, so the value has two parts.

        One is the cost of the best position for each demand state and remainder, along their own chain.
        The other is the excess cost of being above that position. One backup of it gives the bounds.
        """
        phases, weight, cells = self.phases, self.discount or 1.0, np.arange(period_costs.shape[1])
        assert phases.transitions is not None
        excess = np.zeros_like(period_costs)
        _fill_excess(period_costs, phases.pmf, weight * phases.transitions, self.batch, self.given, excess)
        costs = period_costs + _before_demand(weight * phases.following(excess), phases.pmf, self.batch)
        targets = self._targets(costs, slice(None))
        best = _best_cells(targets, self.batch, cells.size)
        backed_up = _at(costs, np.maximum(cells, best)) - _at(costs, best)
        cost = float(self._visits() @ _at(costs, best[:, : self.batch]).ravel())
        least, most = np.array([(backed_up - excess).min(), (backed_up - excess).max()])
        if self.discount is None:
            return costs, targets, cost + least, cost + most
        cost += excess[0, self.start]
        return costs, targets, cost + least / (1 - weight), cost + most / (1 - weight)

    def values(self, costs: Floats, best: Ints) -> Floats:
        """`[phase, cell]`: the cost to come of a position before ordering, from the action costs."""
        cells = np.arange(costs.shape[1])
        ordered = _at(costs, np.maximum(cells, best))
        if self.phases.transitions is None:
            return ordered
        chain, least = MarkovChain(self._remainders()), _at(costs, best[:, : self.batch]).ravel()
        totals = chain.bias(least) if self.discount is None else chain.discounted_values(least, self.discount)
        return ordered + (totals - least).reshape(-1, self.batch)[:, cells % self.batch]

    def _remainders(self) -> sparse.csr_array:
        """The Markov chain of the demand state and the position's remainder."""
        assert self.phases.transitions is not None
        rows = zip(self.phases.pmf, self.phases.transitions, strict=True)
        return sparse.csr_array(sparse.vstack([_remainder_moves(*row, self.batch) for row in rows]))

    def _visits(self) -> Floats:
        """The long-run share, or the discounted number, of periods in each demand state and remainder."""
        phases, batch, chain = self.phases, self.batch, self._remainders()
        size = len(phases) * batch
        if self.discount is not None:
            return MarkovChain(chain).discounted_visits(np.eye(1, size)[0], self.discount)
        # Demand only rotates the remainders, so all that can be reached are equally likely.
        classes = connected_components(chain, directed=False)[1]
        shares = np.repeat(phases.shares, batch) * (classes == classes[0])
        return shares / shares.sum()


def _remainder_moves(pmf: Floats, moves: Floats, batch: int) -> sparse.coo_array:
    """`[remainder, next state and remainder]` from one demand state."""
    falls = np.bincount(np.arange(pmf.size) % batch, pmf)
    remainder, fall, state = (
        each.ravel() for each in np.meshgrid(np.arange(batch), falls.nonzero(), moves.nonzero())
    )
    cells = remainder, state * batch + (remainder - fall) % batch
    return sparse.coo_array((falls[fall] * moves[state], cells), shape=(batch, moves.size * batch))


@kernel
def _fill_excess(
    period_costs: Floats, pmf: Floats, transitions: Floats, batch: int, given: Floats, excess: Floats
) -> None:
    """Fill `excess[state, cell]` in one pass upwards, since demand never raises a position.

    `step[state]` is what one batch more costs at this cell, or 0 where the policy would order that batch.
    `ahead[state, cell]` is its expectation over the next demand state.
    """
    states, cells = period_costs.shape
    ahead, known, step = np.zeros((states, cells)), np.zeros(states), np.zeros(states)
    for cell in range(cells - batch):
        for state in range(states):
            known[state] = period_costs[state, cell + batch] - period_costs[state, cell]
            for demand in range(1, min(pmf.shape[1], cell + 1)):
                known[state] += pmf[state, demand] * ahead[state, cell - demand]
        # A period without demand stays at this cell, which makes a small fixed point.
        for _ in range(1_000_000):
            settled = True
            for state in range(states):
                total = 0.0
                for following in range(states):
                    total += transitions[state, following] * step[following]
                ahead[state, cell] = total
                total = known[state] + pmf[state, 0] * total
                if cell < given[state] if given.size else total < 0:
                    total = 0.0
                settled &= abs(total - step[state]) <= 1e-14 * abs(total)
                step[state] = total
            if settled:
                break
        for state in range(states):
            excess[state, cell + batch] = excess[state, cell] + step[state]


def reorder_points_of(echelons: Iterable[Echelon]) -> Floats:
    """`[phase, stage]`."""
    return np.column_stack([echelon.reorder_points for echelon in echelons])


def policy_cost(model: SerialSystem, reorder_points: Floats) -> float:
    """The exact undiscounted cost of an echelon (R, nQ) policy, whose points are -Q or more, or -inf."""
    return sum((each.least_cost + each.most_cost) / 2 for each in decompose(model, None, reorder_points))
