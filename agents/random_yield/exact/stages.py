"""Smaller tables that hold the states that matter, and how their values carry over to larger ones.

They only give the whole table a good start. Its own sweeps prove the bounds, so a stage that leaves out too
much costs sweeps and never accuracy.
"""

import math
from dataclasses import replace

import numpy as np

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.threads import in_parallel
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.agents.random_yield.exact.simd import SIMD_WIDTH
from inv_envs.agents.random_yield.exact.sweep import MINIMISE
from inv_envs.agents.random_yield.exact.table import Iteration
from inv_envs.arrays import Floats
from inv_envs.jit.compile import kernel
from inv_envs.models.random_yield.tracking import RandomYieldTracking

SPREADS = 5
"""Stock this many times `stock_spread` above the start is pruned."""
STAGED_STATES = 500_000
"""Smaller tables keep every untracked size."""
BLIND_SHARE = 0.55
"""A stage with more than this share of the untracked sizes saves too little."""
ROUGH = 0.03
"""The tolerance at which a stage shows which untracked sizes it needs."""


def needless_levels(model: RandomYieldTracking) -> int:
    """How many of the highest stock levels lie far beyond a sensible policy's, if enough to matter."""
    needless = model.inventory_limit - math.ceil(model.start_observation[0] + SPREADS * model.stock_spread)
    return needless if needless >= max(SIMD_WIDTH, 0.4 * model.inventory_limit) else 0


def smaller_layouts(model: RandomYieldTracking) -> list[Layout]:
    """The stages that may come before the whole table, smallest first.

    Large orders are worth tracking, so under dynamic tracking most untracked sizes are never chosen.
    """
    pruned = Layout(model, needless_levels(model))
    staged = model.tracking == "dynamic" and not model.binomial and model.lead_time > 1
    blind, layouts = 3, []
    while staged and pruned.states > STAGED_STATES and blind <= BLIND_SHARE * model.max_order:
        layouts.append(replace(pruned, blind=blind))
        blind += max(2, blind // 3)
    return layouts + [pruned] * (pruned.pruned > 0)


def warm_start(
    model: RandomYieldTracking,
    discount: float | None,
    resources: Resources,
    tolerance: float,
    precision: type,
) -> Iteration:
    """The whole table, with the values of the first stage that has an untracked size to spare."""
    stage = None
    for layout in smaller_layouts(model):
        stage = _widen(stage, layout, discount, resources, np.float64)
        if layout.blind is not None:
            stage.converge(discount, MINIMISE, max(ROUGH, tolerance))
        if layout.blind is None or not _takes_largest(stage, discount):
            stage.converge(discount, MINIMISE, tolerance / 2)
            break
    return _widen(stage, Layout(model), discount, resources, precision)


def _takes_largest(stage: Iteration, discount: float | None) -> bool:
    """Whether the largest partial untracked order is the best one somewhere in a sample of the table."""
    layout = stage.layout
    blocks = stage.future.reshape(-1, layout.codes, layout.width)
    sample = np.random.default_rng(0).integers(len(blocks), size=min(len(blocks), 1000))

    def work(first: int, last: int) -> bool:
        costs = blocks[sample[first:last], :, : layout.levels] + layout.fees[:, None] / (discount or 1.0)
        return bool((costs.argmin(axis=1) == layout.blind).any())

    return any(in_parallel(work, sample.size, operations=3 * sample.size * blocks[0].size))


def _widen(
    stage: Iteration | None, layout: Layout, discount: float | None, resources: Resources, precision: type
) -> Iteration:
    """A table for `layout` with the values of a smaller one, if any, which is then unusable.

    New states start so dear that no order aims at them. No kept state leads to them otherwise, and each
    turns into kept ones as its orders arrive, so `lead_time` sweeps settle them all.
    """
    wider = Iteration(layout, resources, precision)
    if stage is None:
        return wider
    small, lead_time = stage.layout, layout.model.lead_time
    stage.release()
    wider.sweeps, wider.gain, wider.unsettled = stage.sweeps, stage.gain, lead_time + 1
    wider.sliced &= stage.sliced or small.states < STAGED_STATES
    empty = _drained(stage, layout, discount)
    dearest = max(stage.largest, np.abs(empty).max()) / max((discount or 1.0) ** lead_time, 1e-3)
    for part in wider.parts(wider.future):
        in_parallel(
            lambda first, last, rows: rows[first:last].fill(dearest), len(part), part, operations=part.size
        )
    # The kept codes are the first few, the largest untracked order, and the tracked ones.
    kept = np.r_[: small.untracked, layout.untracked : layout.codes]
    source = stage.future.reshape(-1, small.codes ** (lead_time - 1), small.width)
    target = wider.future.reshape(-1, layout.codes ** (lead_time - 1), layout.width)
    places = np.zeros(1, np.int64)
    for _ in range(lead_time - 1):
        places = np.add.outer(places * layout.codes, kept).ravel()

    def copy(first: int, last: int) -> None:
        for old, new in enumerate(kept[: len(source)]):
            count = small.levels + small.tracked * (new == 0 and small.levels == layout.levels)
            target[new, places[first:last], :count] = source[old, first:last, :count]

    in_parallel(copy, places.size, operations=source.size)
    wider.future[0, 0, 0, small.levels : layout.levels] = empty[small.levels :]
    del stage.future
    return wider


def _drained(stage: Iteration, layout: Layout, discount: float | None) -> Floats:
    """The values without open orders on all levels of `layout`. Overstocked ones follow by substitution."""
    problem, kept = stage.problem(discount), stage.layout.levels
    row = np.pad(stage.future[0, 0, 0, :kept].astype(float), (0, layout.levels - kept))
    if kept < layout.levels:
        costs = stage.future[0, 0, :, :kept] + problem.fees[:, None]
        overstocked = int(np.flatnonzero(costs.min(axis=0) < costs[0]).max(initial=0)) + problem.demand.size
        drain(
            row, min(overstocked, kept), layout.stock_costs[0, : layout.levels] - stage.gain, problem.demand
        )
    return row


@kernel
def drain(row: Floats, first: int, costs: Floats, demand: Floats) -> None:
    """Solve `row = costs + demand's expectation of row` from level `first` up, by substitution."""
    for level in range(first, costs.size):
        total = costs[level]
        for taken in range(1, demand.size):
            total += demand[-1 - taken] * row[max(level - taken, 0)]
        row[level] = total / (1 - demand[-1])
