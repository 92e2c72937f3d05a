"""The ADP's kernels: the greedy decision, and the walk that learns or evaluates (Voelkel et al., EC.14)."""

from typing import NamedTuple

import numpy as np

from inv_envs.agents.random_yield.adp.hierarchy import (
    EMPTY,
    LEVELS,
    STEP_DELAY,
    Hierarchy,
    interpolate,
    lean,
    locate,
    move_root,
    scatter,
)
from inv_envs.agents.random_yield.adp.tables import Tables
from inv_envs.arrays import Floats, Ints

EVALUATE, LEARN_ROOT, LEARN_LEVELS, LEARN_PLAIN = range(4)
OUTCOMES = 4096
"""The joint fates of tracked orders that one expectation holds."""
NEGLIGIBLE = 1e-6
"""Joint fates less likely than this are left out, and the others are scaled up."""
EXPLORATION = 0.4
"""Inherited values are not optimistic, so under aggregation this share of steps tries a nearby action."""
GAIN_STEP = 0.003
PATIENCE = 2
"""Costs are convex in the order size, so a search ends after this many sizes without a gain."""


class Workspace(NamedTuple):
    """The rules of a search, caches that hold while the hierarchy stands still, and scratch space."""

    first_code: int  # Positive orders have the codes from here ...
    last_code: int  # ... to here.
    patience: int
    slots: Ints  # [index, (key, slot)]
    choices: Ints  # [index, (key, code)]
    charges: Floats  # [index]: the undiscounted cost of that choice.
    outcomes: Floats  # [outcome, (chance, position, two risks)]
    outcome_keys: Ints
    next_stock: Floats
    arrivals: Floats  # The distribution of all that the open orders deliver.
    futures: Floats  # [code]
    final_costs: Floats  # [units]
    codes: Ints
    zetas: Ints

    @classmethod
    def of(cls, tables: Tables, codes: tuple[int, int], patience: int, states: int) -> "Workspace":
        ages, _, units = tables.arrival.shape
        cached = 1 << min(states.bit_length(), 21)
        return cls(
            *codes,
            patience,
            slots=np.full((cached, 2), EMPTY),
            choices=np.full((cached // 2, 2), EMPTY),
            charges=np.zeros(cached // 2),
            outcomes=np.zeros((OUTCOMES, 4)),
            outcome_keys=np.zeros(OUTCOMES, dtype=np.int64),
            next_stock=np.zeros(2 * tables.limit + 1),
            arrivals=np.zeros(ages * units),
            futures=np.zeros(tables.sizes.size),
            final_costs=np.zeros(units),
            codes=np.zeros(ages, dtype=np.int64),
            zetas=np.zeros(ages, dtype=np.int64),
        )

    def forget(self) -> None:
        self.slots.fill(EMPTY)
        self.choices.fill(EMPTY)


@lean
def _key(tables: Tables, state: Ints) -> int:
    key = state[0] + tables.limit
    for age in range(1, state.size):
        key += tables.digits[age, state[age]]
    return key


@lean
def _home(tables: Tables, key: int) -> int:
    """A key's place in a cache. Neighbouring stocks lie side by side, as they are read together."""
    return scatter(key >> tables.level_bits) + (key & ((1 << tables.level_bits) - 1))


@lean
def _thinned(tables: Tables, code: int, units: int) -> int:
    return code - tables.sizes[code] + units if units else 0


@lean
def _list_outcomes(tables: Tables, work: Workspace, state: Ints) -> int:
    """List what the orders that stay in transit can show next period, and return how many ways there are."""
    outcomes, keys, count = work.outcomes, work.outcome_keys, 1
    outcomes[0, 0], outcomes[0, 1], outcomes[0, 2], outcomes[0, 3], keys[0] = 1.0, 0.0, 0.0, 0.0, 0
    for age in range(1, state.size - 1):
        code, likeliest, earlier = state[age], 0, count
        for units in range(tables.sizes[code] + 1):
            if tables.thinning[age, code, units] > tables.thinning[age, code, likeliest]:
                likeliest = units
        # The likeliest fate comes last and overwrites the outcome that the others branch from.
        for turn in range(1, tables.sizes[code] + 2):
            units = (likeliest + turn) % (tables.sizes[code] + 1)
            chance, shown = tables.thinning[age, code, units], _thinned(tables, code, units)
            for old in range(earlier if chance > 0 else 0):
                new = old
                if units != likeliest:
                    if outcomes[old, 0] * chance < NEGLIGIBLE or count == OUTCOMES:
                        continue
                    new, count = count, count + 1
                outcomes[new, 0], keys[new] = (
                    outcomes[old, 0] * chance,
                    keys[old] + tables.digits[age + 1, shown],
                )
                for axis in range(3):
                    outcomes[new, 1 + axis] = outcomes[old, 1 + axis] + tables.features[age + 1, shown, axis]
    return count


@lean
def _spread_stock(tables: Tables, work: Workspace, state: Ints) -> tuple[int, int]:
    """Fill `next_stock`, and return the range of its indices that the next period can reach."""
    level, oldest, top = state[0] + tables.limit, state[-1], 2 * tables.limit
    low, high = max(level - tables.demand.size + 1, 0), min(level + tables.sizes[oldest], top) + 1
    for index in range(low, high):
        work.next_stock[index] = 0.0
    for units in range(tables.sizes[oldest] + 1):
        chance = tables.arrival[state.size - 1, oldest, units]
        for taken in range(tables.demand.size if chance > 0 else 0):
            work.next_stock[min(max(level + units - taken, 0), top)] += chance * tables.demand[taken]
    return low, high


@lean
def _spread_arrivals(tables: Tables, work: Workspace, state: Ints) -> int:
    """Fill `arrivals`, and return the most that the open orders can deliver."""
    arrivals, most = work.arrivals, 0
    arrivals[0] = 1.0
    for age in range(1, state.size):
        size = tables.sizes[state[age]]
        for total in range(most + 1, most + size + 1):
            arrivals[total] = 0.0
        for total in range(most, -1, -1):
            chance, arrivals[total] = arrivals[total], 0.0
            for units in range(size + 1 if chance > 0 else 0):
                arrivals[total + units] += chance * tables.arrival[age, state[age], units]
        most += size
    return most


@lean
def _future(
    tables: Tables,
    store: Hierarchy,
    work: Workspace,
    state: Ints,
    shown: int,
    count: int,
    low: int,
    high: int,
) -> float:
    """Next period's expected value, given that the new order then shows the code `shown`."""
    oldest, mask, total, mass = state[-1], work.slots.shape[0] - 1, 0.0, 0.0
    for outcome in range(count):
        position = state[0] + tables.offset + work.outcomes[outcome, 1] + tables.features[1, shown, 0]
        untracked_risk = work.outcomes[outcome, 2] + tables.features[1, shown, 1]
        tracked_risk = work.outcomes[outcome, 3] + tables.features[1, shown, 2]
        value = 0.0
        for units in range(tables.sizes[oldest] + 1):
            chance = tables.arrival[state.size - 1, oldest, units]
            if chance > 0:
                value += chance * interpolate(store.ahead, position + units, untracked_risk, tracked_risk)
        if store.top >= 0:
            key = work.outcome_keys[outcome] + tables.digits[1, shown]
            home = _home(tables, key)
            for level in range(low, high):
                if work.next_stock[level] > 0:
                    index = (home + level) & mask
                    if work.slots[index, 0] != key + level:
                        work.slots[index, 0] = key + level
                        work.slots[index, 1] = locate(
                            tables, store, key + level, False, work.codes, work.zetas
                        )
                    value += work.next_stock[level] * store.values[work.slots[index, 1]]
        total += work.outcomes[outcome, 0] * value
        mass += work.outcomes[outcome, 0]
    return total / mass


@lean
def _order_bound(tables: Tables, state: Ints, fee: float) -> tuple[int, bool]:
    """The smallest positive order worth trying, and whether no order at all is, too (section 3.4.2)."""
    position = state[0]
    for age in range(1, state.size):
        position += tables.sizes[state[age]]
    least = min(tables.base_stock - position, tables.sizes[-1])
    must_order = least > 0 and (fee == 0 or (position < 0 and fee < tables.first_saving))
    return max(least, 1), not must_order


@lean
def decide(tables: Tables, store: Hierarchy, work: Workspace, state: Ints) -> tuple[int, float, float]:
    """The greedy code (eq. 8), the backed-up value, and the undiscounted cost that the order is charged."""
    lead_time, largest = state.size - 1, tables.sizes[-1]
    count, most = _list_outcomes(tables, work, state), _spread_arrivals(tables, work, state)
    low, high = _spread_stock(tables, work, state)
    for code in range(work.futures.size):
        work.futures[code] = np.nan
    for units in range(work.final_costs.size):
        work.final_costs[units] = np.nan
    least, may_wait = _order_bound(tables, state, tables.fees[work.first_code])
    delay, best = tables.discount**lead_time, (0, np.inf, 0.0)
    # One search for no order, then one along the sizes of each way to order.
    for smallest in range(work.first_code - largest * may_wait, work.last_code + 1, largest):
        first, last = (smallest + least - 1, smallest + largest) if smallest >= work.first_code else (0, 1)
        lowest, misses = np.inf, 0
        for code in range(first, last):
            stock_cost, future = 0.0, 0.0
            for units in range(tables.sizes[code] + 1):
                if tables.arrival[0, code, units] > 0:
                    if np.isnan(work.final_costs[units]):
                        cost, at = 0.0, state[0] + tables.offset + units
                        for total in range(most + 1):
                            cost += work.arrivals[total] * tables.stock_costs[lead_time, at + total]
                        work.final_costs[units] = cost
                    stock_cost += tables.arrival[0, code, units] * work.final_costs[units]
                if tables.thinning[0, code, units] > 0:
                    shown = _thinned(tables, code, units)
                    if np.isnan(work.futures[shown]):
                        work.futures[shown] = _future(tables, store, work, state, shown, count, low, high)
                    future += tables.thinning[0, code, units] * work.futures[shown]
            value = tables.fees[code] + delay * stock_cost + tables.discount * future
            if value < best[1]:
                best = (code, value, tables.fees[code] + stock_cost)
            lowest, misses = min(lowest, value), 0 if value < lowest else misses + 1
            if misses == work.patience:
                break
    return best


@lean
def _choose(tables: Tables, store: Hierarchy, work: Workspace, state: Ints) -> int:
    """The index in `choices` and `charges` of a state's greedy decision."""
    key = _key(tables, state)
    index = _home(tables, key) & (work.charges.size - 1)
    if work.choices[index, 0] != key:
        work.choices[index, 1], _, work.charges[index] = decide(tables, store, work, state)
        work.choices[index, 0] = key
    return index


@lean
def choose_all(tables: Tables, store: Hierarchy, work: Workspace, states: Ints, codes: Ints) -> None:
    """Fill `codes[env]` with the greedy action in each of the `states`."""
    for env in range(codes.size):
        codes[env] = work.choices[_choose(tables, store, work, states[env]), 1]


@lean
def _draw(chances: Floats, largest: int, uniform: float) -> int:
    for value in range(largest):
        uniform -= chances[value]
        if uniform < 0:
            return value
    return largest


@lean
def _update(
    tables: Tables, store: Hierarchy, work: Workspace, state: Ints, backup: float, mode: int
) -> float:
    """Move a state's value towards its `backup` (eq. 9), and return by how much it fell short."""
    position, untracked_risk, tracked_risk = float(state[0] + tables.offset), 0.0, 0.0
    for age in range(1, state.size):
        position += tables.features[age, state[age], 0]
        untracked_risk += tables.features[age, state[age], 1]
        tracked_risk += tables.features[age, state[age], 2]
    error = backup - interpolate(store.root, position, untracked_risk, tracked_risk)
    if mode == LEARN_ROOT:
        move_root(store, tables.demand, position, untracked_risk, tracked_risk, error)
        return error
    key = _key(tables, state)
    slot = locate(tables, store, key, True, work.codes, work.zetas)
    index = _home(tables, key) & (work.slots.shape[0] - 1)
    work.slots[index, 0], work.slots[index, 1] = key, slot
    error -= store.values[slot]
    if slot < store.names.size and not store.split[slot]:
        # A state of its own has an exact backup, with nothing to average out.
        aggregated = store.names[slot] % LEVELS > 0
        store.values[slot] += error * (STEP_DELAY / (STEP_DELAY + store.visits[slot]) if aggregated else 1.0)
        store.visits[slot] = min(store.visits[slot] + 1, 1 << 30)
    return error


@lean
def walk(
    tables: Tables, store: Hierarchy, work: Workspace, state: Ints, uniforms: Floats, mode: int, gain: float
) -> float:
    """Follow the greedy policy from `state`, in place, for one period per row of `uniforms`.

    Evaluation returns the total cost. Learning under aggregation takes `gain`, the running mean of what
    a backup adds to a value, off each backup and returns it. That keeps visited states level with others.
    """
    lead_time, largest, total = state.size - 1, tables.sizes[-1], 0.0
    for step in range(uniforms.shape[0]):
        if mode == EVALUATE:
            index = _choose(tables, store, work, state)
            code = work.choices[index, 1]
            total += work.charges[index]
        else:
            code, backup, _ = decide(tables, store, work, state)
            error = _update(tables, store, work, state, backup - gain, mode)
            if mode != LEARN_PLAIN:
                gain += GAIN_STEP * error
                if uniforms[step, -1] < EXPLORATION:
                    reach = 2 + tables.sizes[code] // 4
                    size = tables.sizes[code] - reach + int(uniforms[step, -2] * (2 * reach + 1))
                    way = (
                        work.first_code
                        if uniforms[step, -1] < EXPLORATION / 2
                        else work.last_code - largest + 1
                    )
                    code = way + min(size, largest) - 1 if size > 0 else 0
        oldest = state[lead_time]
        received = _draw(tables.arrival[lead_time, oldest], tables.sizes[oldest], uniforms[step, lead_time])
        taken = _draw(tables.demand, tables.demand.size - 1, uniforms[step, lead_time + 1])
        state[0] = min(max(state[0] + received - taken, -tables.limit), tables.limit)
        for age in range(lead_time - 1, -1, -1):
            order = state[age] if age else code
            units = _draw(tables.thinning[age, order], tables.sizes[order], uniforms[step, age])
            state[age + 1] = _thinned(tables, order, units)
    return total if mode == EVALUATE else gain
