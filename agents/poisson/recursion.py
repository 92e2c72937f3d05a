"""The exact optimum of a single stage, and the exact cost of a schedule, over time and position."""

import numpy as np

from inv_envs.agents.core.resources import Resources
from inv_envs.agents.poisson.stock_point import StockPoint, poisson_pmf
from inv_envs.arrays import Floats, Ints


def added_costs(added: Floats, means: Floats) -> Floats:
    """`[position, level]`: the sum of `added[time, k - 1]` over the units k that are held at each time.

    After d demands, of mean `means[time]`, the position is max(level, position - d). So the units up to
    the level are always held, and unit k above it for as long as d <= position - k.
    """
    units = np.arange(added.shape[1])
    at_most = np.cumsum(poisson_pmf(means, units.size), axis=1)
    margin = np.arange(units.size + 1)[:, None] - units - 1
    surplus = np.where(margin >= 0, (at_most.T @ added)[margin, units], 0)
    above = np.pad(np.cumsum(surplus[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    return np.cumsum(np.append(0, added.sum(axis=0))) + above


def action_values(stage: StockPoint, step: int, later: Floats) -> Floats:
    """`[position, level]`: the expected cost from `step` on, given that of each position a step `later`."""
    interval, (offsets, weights) = stage.model.decision_interval, stage.nodes
    start = step * interval
    empty, added = stage.cost_rates(start + offsets)
    means = stage.rates.between(start, start + np.append(offsets, interval))[0]
    return (
        weights @ empty + later[0] + added_costs(np.vstack([weights[:, None] * added, np.diff(later)]), means)
    )


def optimise(stage: StockPoint, resources: Resources | None = None) -> tuple[Floats, Ints]:
    """The least cost `[step, position]` without the start-up cost, and the levels that attain it."""
    steps = stage.model.steps
    costs = np.zeros((steps + 1, stage.max_level + 1))
    levels = np.zeros(costs.shape, dtype=np.int64)
    for step in reversed(range(steps)):
        values = action_values(stage, step, costs[step + 1])
        costs[step], levels[step] = values.min(axis=1), values.argmin(axis=1)
        if resources is not None:
            resources.report(f"Backward recursion: {step:,} intervals left")
    return costs, levels


def after_demand(chances: Floats, level: int, means: Floats) -> Floats:
    """`[mean, position]`: the distribution of max(level, position - demand), from the position's."""
    above = chances[level + 1 :]
    source = np.arange(above.size)[:, None] + np.arange(above.size)
    result = np.zeros((len(means), chances.size))
    result[:, level + 1 :] = poisson_pmf(means, above.size) @ np.append(above, 0 * above)[source]
    result[:, level] = 1 - result.sum(axis=1)
    return result


def positions(stage: StockPoint, levels: Ints) -> Floats:
    """`[step, position]`: the distribution of the position when each step of a schedule begins."""
    edges = np.arange(len(levels) + 1) * stage.model.decision_interval
    means = stage.rates.between(edges[:-1], edges[1:]).T
    chances = np.zeros((len(levels), stage.max_level + 1))
    chances[0, 0] = 1
    for step, level in enumerate(levels[:-1]):
        chances[step + 1] = after_demand(chances[step], level, means[step])[0]
    return chances


def interval_costs(stage: StockPoint, levels: Ints) -> Floats:
    """The expected cost that a schedule causes in each interval, a lead time before it is paid."""
    offsets, weights = stage.nodes
    costs = np.zeros(len(levels))
    for step, chances in enumerate(positions(stage, levels)):
        start = step * stage.model.decision_interval
        empty, added = stage.cost_rates(start + offsets)
        now = after_demand(chances, levels[step], stage.rates.between(start, start + offsets)[0])
        costs[step] = weights @ (empty + (now[:, 1:] * np.cumsum(added, axis=1)).sum(axis=1))
    return costs
