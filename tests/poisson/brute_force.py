"""Costs by plain recursions: the baseline of the tests and the speed script."""

from functools import cache
from itertools import product

import numpy as np
from scipy.stats import poisson

from inv_envs.agents.core.simulation import Estimate, ModelSimulator
from inv_envs.agents.poisson.foresight import DEMAND, REVIEW
from inv_envs.arrays import Floats
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.rates import CELLS
from inv_envs.models.poisson.single_stage import PoissonSingleStage


def plain_optimum(model: PoissonSingleStage, only_level: int | None = None) -> float:
    """The least expected cost, by trying each level in each state, or the cost of keeping to `only_level`.

    The lead time must be whole cells.
    """
    rates, interval, lead_time = model.rates, model.decision_interval, model.lead_time
    nodes, weights = np.polynomial.legendre.leggauss(3)
    offsets = ((np.arange(CELLS)[:, None] + (nodes + 1) / 2) * rates.width).ravel()
    weights = np.tile(weights, CELLS) * rates.width / 2
    positions, demands = np.arange(model.site.max_level + 1), np.arange(model.site.backorder_limit)
    net = positions - demands[:, None]
    loss = np.maximum(model.holding_cost * net, -model.backorder_cost * net)
    later, startup = np.zeros(positions.size), 0.0
    for start in interval * np.arange(model.steps)[::-1]:
        times = start + offsets
        startup += model.backorder_cost * (weights * (times < lead_time)) @ rates.total(times)[0]
        costs = poisson.pmf(demands, rates.between(times, times + lead_time).T) @ loss
        costs *= (weights * (times + lead_time < model.horizon))[:, None]
        so_far = poisson.pmf(demands, rates.between(start, times).T)
        whole = poisson.pmf(demands, rates.between(start, start + interval))
        values = np.empty((positions.size, positions.size))
        for position, level in np.ndindex(values.shape):
            after = np.maximum(position - demands, level)
            values[position, level] = (so_far * costs[:, after]).sum() + whole @ later[after]
        later = values.min(axis=1) if only_level is None else values[:, only_level]
    return float(startup + later[0])


def plain_savings_on_grid(model: PoissonSingleStage, horizon: float) -> Floats:
    """`design.savings_on_grid` without the agents' code: each heuristic's position is followed forwards."""
    rates, grid, lead_time = model.rates, model.decision_interval, model.lead_time
    holding, backorder = model.holding_cost, model.backorder_cost
    times = grid * np.arange(round((horizon - lead_time) / grid) + 1, dtype=np.float64)
    positions, demands = np.arange(model.site.max_level + 1), np.arange(80)
    net, exposure = positions - demands[:, None], rates.between(times, times + lead_time)[0]
    costs = poisson.pmf(demands, exposure[:, None]) @ np.maximum(holding * net, -backorder * net)
    # [time, position, next position]. A negative position is ordered up to zero at once.
    passing = rates.between(times, times + grid)[0][:, None]
    drop = positions[:, None] - positions
    moves = poisson.pmf(positions, passing)[:, np.maximum(drop, 0)] * (drop >= 0)
    moves[:, :, 0] = poisson.sf(positions - 1, passing)

    best = np.zeros(positions.size)
    for cost, move in zip(costs[::-1], moves[::-1], strict=True):
        best = np.where(drop <= 0, cost + move @ best, np.inf).min(axis=1)
    savings = []
    for mean in (exposure, *(lead_time * rates.at(times + shift)[0] for shift in (0, lead_time / 2))):
        levels = poisson.ppf(backorder / (backorder + holding), mean).astype(int)
        chances, total = np.eye(positions.size)[0], 0.0
        for level, cost, move in zip(levels, costs, moves, strict=True):
            chances = np.bincount(np.maximum(positions, level), chances)
            total += chances @ cost
            chances = chances @ move
        savings.append(100 * (1 - best[0] / total))
    return np.array(savings)


def plain_foresight(kinds, share, gains, worth, excess) -> float:
    """`foresight._least_cost` forwards: every position and every pair of shipments is tried at each event."""
    ranks, top = worth.shape[1], gains.shape[2] - 1

    def total(units, held):
        return units[1 : held + 1].sum() if held >= 0 else held * units[0]

    @cache
    def before(event, one, two, position, recent):
        if event == len(kinds):
            return 0.0
        if kinds[event] == DEMAND:
            outcomes = ((share[event], one - 1, two), (1 - share[event], one, two - 1))
            return sum(chance * after(event, a, b, position, recent + 1) for chance, a, b in outcomes)
        review, costs = kinds[event] == REVIEW, np.cumsum([0, *excess[event]])
        choices = range(position, ranks) if review else range(max(position - 1, 0), position + 1)
        regrets = costs - costs[choices].min()
        return min(regrets[each] + after(event, one, two, each, recent - (not review)) for each in choices)

    @cache
    def after(event, one, two, position, recent):
        costs = [
            total(worth[event], position - recent)
            - total(gains[event, 0], a)
            - total(gains[event, 1], b)
            + before(event + 1, a, b, position, recent)
            for a in range(max(one, -recent), top + 1)
            for b in range(max(two, -recent), min(top, position - recent - a) + 1)
        ]
        return min(costs, default=np.inf)

    return before(0, 0, 0, 0, 0)


def plain_window(ending, means, prices, units) -> list[float]:
    """`solve_window` on what has been shipped, with each sequence of up to six demands in a part."""
    pairs = list(product(range(prices.shape[2]), repeat=2))

    @cache
    def demands(part, count, levels, positions, shipped, free):
        if not count:
            return review(part + 1, positions, shipped, free)
        cost = 0.0
        for who, step in enumerate(np.eye(2, dtype=int)):
            ordered = int(positions[who] <= levels[who])
            sent = min(ordered, free)
            after = tuple(positions - step * (1 - ordered)), tuple(shipped - step * (1 - sent)), free - sent
            cost += means[part, who] / means[part].sum() * demands(part, count - 1, levels, *after)
        return cost

    chances = poisson.pmf(range(7), means.sum(axis=1)[:, None])

    def value(part, levels, *state):
        later = [demands(part, count, levels, *state) for count in range(7)]
        return prices[part, 0, levels[0]] + prices[part, 1, levels[1]] + chances[part] @ later

    @cache
    def review(part, positions, shipped, free):
        if part == len(means):
            return sum(
                own[held + 1] if held >= 0 else -held * own[0]
                for own, held in zip(ending, shipped, strict=True)
            )
        costs = []
        for levels in pairs:
            sent = np.diff(
                np.minimum(np.cumsum(np.maximum(np.subtract(levels, positions), 0)), free), prepend=0
            )
            costs.append(
                value(
                    part,
                    levels,
                    tuple(np.maximum(levels, positions)),
                    tuple(shipped + sent),
                    free - sent.sum(),
                )
            )
        return min(costs)

    return [
        min(
            value(0, levels, held, held, position - sum(held))
            for levels, held in product(pairs, pairs)
            if sum(held) <= position and min(np.subtract(held, levels)) >= 0
        )
        for position in range(units)
    ]


def best_of_two_steps(model: PoissonMultiEchelon, draws: int = 40_000) -> Estimate:
    """The optimum of two steps by simulation: every first action, then the best for each observation.

    The warehouse's second level is 0, as nothing that it orders then arrives in time.
    """
    retailers = list(np.ndindex(*(site.max_level + 1 for site in model.sites[1:])))
    simulator = ModelSimulator(model, draws)

    def returns(first, second):
        simulator.reset(0)
        total = simulator.reward(simulator.step(np.tile(first, (draws, 1)))[2])
        seen = simulator.observed() @ np.sqrt(np.arange(2, 2 + len(model.dynamics.observed)) + np.pi)
        return seen, total + simulator.reward(simulator.step(np.tile((0, *second), (draws, 1)))[2])

    def value(first):
        seen, totals = zip(*(returns(first, second) for second in retailers), strict=True)
        group = np.unique(seen[0], return_inverse=True)[1]
        picks = np.argmax([np.bincount(group, each) for each in totals], axis=0)
        return Estimate.of(np.array(totals)[picks[group], np.arange(draws)])

    firsts = np.ndindex(*(site.max_level + 1 for site in model.sites))
    return max(map(value, firsts), key=lambda each: each.mean)
