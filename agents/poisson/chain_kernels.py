"""The compiled backward recursion of `chain`. Time counts in decision intervals.

A table `values[state, units]` has a row for each combination of the retailers' stock above their
levels, and a column for each number of units that the warehouse can still promise.
"""

import math
from typing import NamedTuple

import numpy as np

from inv_envs.arrays import Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_WRAPPERS
from inv_envs.models.poisson.rates import CELLS

# Kernels that only other kernels call need no entry from Python, which saves a tenth of the compile time.
_INNER = {**NO_WRAPPERS, "error_model": "numpy"}


class System(NamedTuple):
    """A model and a state space, as kernels take them.

    Attributes:
        totals: `[retailer, edge]`, the mean demand up to each edge of the rates' cells.
        terms: `[site]`, the lead time and the echelon holding and backorder costs.
        excess: `[state, retailer]`, the stock above the level.
        strides: How far one more unit of a retailer's excess moves the state.
        nodes: `[node]`, a time within an interval and its weight.
        parts: On each of this many parts of an interval, the retailers' shares of demand are constant.
        tolerance: The chance of the demands that a part leaves out.
    """

    totals: Floats
    terms: Floats
    excess: Ints
    strides: Ints
    nodes: Floats
    parts: int
    discount: float
    tolerance: float


@kernel(**_INNER)
def _demand(totals: Floats, start: float, end: float) -> float:
    first, last = min(int(start * CELLS), totals.size - 2), min(int(end * CELLS), totals.size - 2)
    before = totals[first] + (totals[first + 1] - totals[first]) * (start * CELLS - first)
    return max(totals[last] + (totals[last + 1] - totals[last]) * (end * CELLS - last) - before, 0.0)


@kernel(**_INNER)
def _cut_off(values: Floats, alone: Floats, level: Ints, excess: Ints, columns: int) -> None:
    """Fill the first `columns` with the cost of retailers that get no further units."""
    for state in range(len(values)):
        cost = 0.0
        for retailer in range(level.size):
            cost += alone[retailer, level[retailer] + excess[state, retailer] + 1]
        for units in range(columns):
            values[state, units] = cost


@kernel(**_INNER)
def _drift(
    system: System,
    values: Floats,
    alone: Floats,
    level: Ints,
    floor: int | np.int64,
    start: float,
    end: float,
) -> None:
    """Take expectations from `end` back to `start`, within one interval, by uniformisation.

    A demand uses up excess, or else one of the warehouse's units, which are replaced at `floor`.
    `alone[retailer, position + 1]`, if not empty, is the cost without further units, from position -1 up.
    """
    excess, strides = system.excess, system.strides
    shares, term, spare, lone = (
        np.empty(level.size),
        np.empty_like(values),
        np.empty_like(values),
        alone.copy(),
    )
    for part in range(math.ceil(end * system.parts) - 1, int(start * system.parts) - 1, -1):
        mean, first, last = 0.0, max(start, part / system.parts), min(end, (part + 1) / system.parts)
        for retailer in range(level.size):
            shares[retailer] = _demand(system.totals[retailer], first, last)
            mean += shares[retailer]
        chance, demands = math.exp(-mean), 0
        left = 1 - chance
        if left <= 0:
            continue
        _split(values, term, chance)
        _split(alone, lone, chance)
        while left > 0:
            demands += 1
            chance *= mean / demands
            weight = left if left - chance < system.tolerance else chance
            left -= weight
            for state in range(len(values)):
                row = spare[state]
                for units in range(row.size):
                    row[units] = 0.0
                for retailer in range(level.size):
                    share, target = shares[retailer] / mean, row
                    if excess[state, retailer]:
                        source = term[state - strides[retailer]]
                    else:
                        row[floor] += share * term[state, floor]
                        source, target = term[state, floor:], row[floor + 1 :]
                    for units in range(target.size):
                        target[units] += share * source[units]
            for retailer in range(len(lone)):
                share, slope = shares[retailer] / mean, lone[retailer, 0] - lone[retailer, 1]
                for place in range(lone.shape[1] - 1, 0, -1):
                    lone[retailer, place] += share * (lone[retailer, place - 1] - lone[retailer, place])
                lone[retailer, 0] += share * slope
            term, spare = spare, term
            if len(lone):
                _cut_off(term, lone, level, excess, 1)
            _add(values, term, weight)
            _add(alone, lone, weight)


@kernel(**_INNER)
def _split(table: Floats, copy: Floats, weight: float) -> None:
    for row in range(len(table)):
        for column in range(table.shape[1]):
            copy[row, column] = table[row, column]
            table[row, column] *= weight


@kernel(**_INNER)
def _add(table: Floats, term: Floats, weight: float) -> None:
    for row in range(len(table)):
        for column in range(table.shape[1]):
            table[row, column] += weight * term[row, column]


@kernel(**_INNER)
def _before_orders(system: System, values: Floats, alone: Floats, old: Ints, new: Ints) -> Floats:
    """The table just before the retailers' levels change from `old` to `new`."""
    before, excess = np.empty_like(values), system.excess
    for state in range(len(values)):
        after = orders = 0
        for retailer in range(old.size):
            above = old[retailer] + excess[state, retailer] - new[retailer]
            after += system.strides[retailer] * min(max(above, 0), excess[-1, retailer])
            orders += max(-above, 0)
        for units in range(values.shape[1]):
            cost = values[after, max(units - orders, 0)]
            if units < orders and len(alone):
                cost, left = 0.0, units
                for retailer in range(old.size):
                    position = old[retailer] + excess[state, retailer]
                    filled = min(max(new[retailer] - position, 0), left)
                    cost, left = cost + alone[retailer, position + filled + 1], left - filled
            before[state, units] = cost
    return before


@kernel(**_INNER)
def _cost_rates(system: System, levels: Ints, columns: int, positions: int, start: float) -> Floats:
    """The cost rate that the state at `start` causes: only the warehouse's units can be shipped in time."""
    terms, excess, steps = system.terms, system.excess, len(levels)
    end, retailers = start + terms[0, 0], levels.shape[1]
    values, alone = np.zeros((len(excess), columns)), np.zeros((retailers, positions + 1))
    if end >= steps:
        return values
    demand = 0.0
    for retailer in range(retailers):
        due, holding, backorder = end + terms[retailer + 1, 0], terms[retailer + 1, 1], terms[retailer + 1, 2]
        demand += _demand(system.totals[retailer], start, end)
        if due < steps:
            weight, mean = system.discount ** float(int(due)), _demand(system.totals[retailer], end, due)
            alone[retailer, 0], unsold, log_chance = weight * backorder * (mean + 1), 0.0, -mean
            for place in range(positions):
                added = (holding + backorder) * unsold - backorder
                alone[retailer, place + 1] = alone[retailer, place] + weight * added
                unsold += math.exp(log_chance)
                log_chance += math.log(max(mean, 1e-300) / (place + 1))
    _cut_off(values, alone, levels[int(end)], excess, columns)
    for step in range(int(end), int(start) - 1, -1):
        # np.int64 keeps Numba from compiling a copy for the literal.
        _drift(system, values, alone, levels[step], np.int64(0), max(start, step), min(end, step + 1))
        if step > start:
            values = _before_orders(system, values, alone, levels[step - 1], levels[step])
    storage = terms[0, 1] * system.discount ** float(int(end))
    for state in range(len(values)):
        stock = -demand
        for retailer in range(retailers):
            stock += levels[int(start), retailer] + excess[state, retailer]
        for units in range(columns):
            values[state, units] += storage * (stock + units)
    return values


@kernel
def back_up(
    system: System, levels: Ints, positions: int, step: int, low: int, high: int, later: Floats
) -> tuple[Floats, Ints]:
    """The least cost from `step` on, once the retailers have ordered, and the warehouse level that gives it.

    The level is chosen from `low` to `high`. `later` is this function's table for the next step.
    """
    nodes, level, nobody = system.nodes, levels[step], np.empty((0, 0))
    ending = _before_orders(system, later, nobody, level, levels[min(step + 1, len(levels) - 1)])
    tables = np.zeros((high - low + 1, len(later), later.shape[1]))
    for choice in range(len(tables)):
        _add(tables[choice], ending, 1.0)
    time = step + 1.0
    for node in range(len(nodes) - 1, -2, -1):
        earlier = step + (nodes[node, 0] if node >= 0 else 0.0)
        for choice in range(len(tables)):
            _drift(system, tables[choice], nobody, level, low + choice, earlier, time)
        if node >= 0:
            rates = _cost_rates(system, levels, later.shape[1], positions, earlier)
            for choice in range(len(tables)):
                _add(tables[choice], rates, nodes[node, 1])
        time = earlier
    best = np.empty(later.shape, dtype=np.int64)
    for state in range(len(later)):
        for units in range(later.shape[1]):
            for choice in range(len(tables)):
                cost = tables[choice, state, max(units, low + choice)]
                if choice == 0 or cost < ending[state, units]:
                    ending[state, units], best[state, units] = cost, low + choice
    return ending, best
