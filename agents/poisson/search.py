"""The best policy that we can find for a warehouse and its retailers."""

from dataclasses import dataclass
from functools import partial
from itertools import count, product

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.search import hill_climb
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.poisson.balance import Balance
from inv_envs.agents.poisson.chain import ROUGH, Chain, excess_widths
from inv_envs.agents.poisson.rationing import Rationing, Terms, tune
from inv_envs.agents.poisson.schedules import Schedule
from inv_envs.agents.poisson.stationary import half_lead_time_schedule
from inv_envs.agents.poisson.warehouse_rule import unit_tracking_schedule
from inv_envs.arrays import Floats, Ints
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon

SHARES = (1.0, 0.5, 0.0)
"""The shares of the warehouse's holding cost that candidate policies take off the retailers."""
BAND = 2
"""The warehouse's best response is sought this far on either side of a schedule."""
SEARCH_WORK = 4e9
"""The operations, as `Chain.work` counts them, that the local search may spend."""
CHAIN_WORK = 2e10
"""Above this many operations for one best response, a chain is too large."""
LEAST_GAIN = 8e-4
"""Rationing has no exact cost, so it must save this share."""


def affordable(chain: Chain, resources: Resources, slack: float = 1) -> bool:
    """Whether a search on `chain` fits the memory limit and `slack` times the limit on work."""
    # The search and the final recursion hold about four tables over time and state.
    return chain.work(2 * BAND + 1) <= slack * CHAIN_WORK and resources.fits(chain.size(4))


def starting_schedules(
    model: PoissonMultiEchelon, discount: float | None, echelon_levels: Ints
) -> list[Ints]:
    """The balance policy along the system's mean path, and the thesis's better schedules."""
    edges = np.arange(model.steps + 1) * model.decision_interval
    positions = np.zeros((model.steps, model.retailers + 1), dtype=np.int64)
    left = 0.0
    for step, demand in enumerate(model.rates.between(edges[:-1], edges[1:]).sum(axis=0)):
        positions[step, 0] = round(left)
        left = max(left - demand, echelon_levels[step])
    steps = np.arange(model.steps)
    balanced = [Balance(model, echelon_levels, share, discount).choose(steps, positions) for share in SHARES]
    return [*balanced, half_lead_time_schedule(model), unit_tracking_schedule(model)]


def band(model: PoissonMultiEchelon, levels: Ints, width: int = BAND) -> tuple[Ints, Ints]:
    """The lowest and the highest warehouse levels to try around `levels`."""
    top = model.sites[0].max_level
    return np.clip(levels - width, 0, top), np.clip(levels + width, 0, top)


@dataclass(frozen=True)
class _Response:
    """A schedule whose warehouse levels answer its retailers', with its cost and its cost to go."""

    schedule: Ints
    cost: float
    costs: Floats

    @classmethod
    def to(cls, chain: Chain, schedule: Ints) -> "_Response":
        low, high = np.minimum(band(chain.model, schedule[:, 0]), chain.shape[1] - 1)
        cost, costs, table = chain.respond(schedule[:, 1:], low, high)
        return cls(np.column_stack([table[:, 0, 0], schedule[:, 1:]]), cost, costs)


def improve(
    model: PoissonMultiEchelon, discount: float | None, schedules: list[Ints], resources: Resources
) -> Ints | None:
    """The best of some schedules, improved by moving single retailer levels while the work allows.

    Returns None if their chain is too large to compare them.
    """

    def chain_for(schedules: list[Ints], room: int) -> Chain:
        widths = np.max([excess_widths(model, each[:, 1:], 1e-3) for each in schedules], axis=0) + room
        highest = max(band(model, each[:, 0])[1].max() for each in schedules)
        return Chain(model, discount, widths.tolist(), int(highest) + 1, ROUGH)

    chain = chain_for(schedules, 0)
    if not affordable(chain, resources):
        return None
    start = min((_Response.to(chain, each) for each in schedules), key=lambda each: each.cost).schedule
    # Room to lower a level multiplies the states by up to two for each retailer.
    chain = chain_for([start], 1)
    if not affordable(chain, resources):
        return start
    best = _Response.to(chain, start)
    trial_work = chain.work(3) / model.steps * (model.sites[0].buckets + 2)
    allowed, stale = SEARCH_WORK / trial_work, 0
    for sweep in range(12):
        resources.report(f"Improving the schedules, sweep {sweep + 1}: cost {best.cost:.6g}")
        schedule, trials = _sweep(chain, best, backwards=sweep % 2 == 0, allowed=allowed)
        found, allowed = _Response.to(chain, schedule), allowed - trials
        stale = 0 if found.cost < best.cost * (1 - 1e-4) else stale + 1
        best = min(best, found, key=lambda each: each.cost)
        if stale == 2 or allowed <= 0:
            break
    return best.schedule


def _sweep(chain: Chain, start: _Response, backwards: bool, allowed: float) -> tuple[Ints, int]:
    """Try one unit more and one less for each retailer, in the intervals next to a change of its level.

    A level affects the cost to go of its own and earlier steps only, and a warehouse lead time before it
    the effect hardly depends on the state. So a trial recomputes just that stretch.
    """
    model, costs, trials = chain.model, start.costs.copy(), 0
    levels, echelon = np.ascontiguousarray(start.schedule[:, 1:]), start.schedule.sum(axis=1)

    def recompute(step: int, count: int) -> Floats:
        table = costs[step + 1]
        for earlier in range(step, max(step - count, -1), -1):
            level = min(max(int(echelon[earlier] - levels[earlier].sum()), 0), chain.shape[1] - 1)
            table, _ = chain.back_up(
                levels, earlier, max(level - 1, 0), min(level + 1, chain.shape[1] - 1), table
            )
        return table

    stretch = model.sites[0].buckets + 2
    for step in range(model.steps)[:: -1 if backwards else 1]:
        least = None
        for retailer, move in product(range(model.retailers), (-1, 1)):
            near, level = levels[max(step - 1, 0) : step + 2, retailer], levels[step, retailer] + move
            steady = near.min() == near.max()
            if steady or trials >= allowed or not 0 <= level <= model.sites[retailer + 1].max_level:
                continue
            if least is None:
                least, trials = recompute(step, stretch)[0, 0], trials + 1
            levels[step, retailer] += move
            cost, trials = recompute(step, stretch)[0, 0], trials + 1
            if cost < least - 1e-9 * abs(least):
                least = cost
            else:
                levels[step, retailer] -= move
        if backwards:
            costs[step] = recompute(step, 1)
    return np.column_stack([np.maximum(echelon - levels.sum(axis=1), 0), levels]), trials


def _episodes(model: PoissonMultiEchelon, steps: float) -> int:
    """As many episodes as take about so many `steps` of one retailer."""
    return int(np.clip(steps / (model.steps * model.retailers), 16, 4096))


def fresh_values(
    model: PoissonMultiEchelon, discount: float | None, policy: Policy, resources: Resources
) -> Floats:
    """A policy's results in episodes that no search has seen. Each call has the same demands."""
    runs = []
    for seed in range(1, 9):
        resources.report(f"Simulating the best policy: run {seed} of 8")
        runs.append(simulate(model, policy, envs=_episodes(model, 1.5e6), seed=seed, discount=discount))
    return np.concatenate(runs)


def rationed(
    model: PoissonMultiEchelon,
    discount: float | None,
    base: Policy,
    rival: Policy,
    resources: Resources,
    quick: bool = False,
) -> Rationing | None:
    """`base` with tuned rationing, if that clearly beats `rival`. `quick` gives up after a poor start."""
    episodes, trials = _episodes(model, 5e5), count(1)

    def run(policy: Policy, seed: int = 0) -> Floats:
        resources.report(f"Tuning the rationing of scarce stock: trial {next(trials)}")
        return simulate(model, policy, envs=episodes, seed=seed, discount=discount)

    def beats(policy: Policy, seed: int, share: float) -> bool:
        theirs = run(rival, seed)
        gain = Estimate.of(run(policy, seed) - theirs)
        return bool(gain.mean > max(gain.error, share * abs(theirs.mean())))

    policy = Rationing(model, base, Terms(), discount)
    if quick and not beats(policy, 0, LEAST_GAIN / 2):
        return None
    policy = tune(policy, lambda each: float(run(each).mean()))
    return policy if beats(policy, 9, LEAST_GAIN) else None


def best_by_simulation(
    model: PoissonMultiEchelon, discount: float | None, echelon_levels: Ints, resources: Resources
) -> tuple[Balance | Schedule, Estimate]:
    """The best of some `Balance` policies and the thesis's schedules, and its value on fresh episodes."""
    episodes = _episodes(model, 1e6)
    tried: list[tuple[float, Balance | Schedule]] = []

    def score(policy: Balance | Schedule) -> float:
        resources.report(f"Simulating candidate policy {len(tried) + 1}")
        tried.append((simulate(model, policy, envs=episodes, discount=discount).mean(), policy))
        return tried[-1][0]

    stride = max(round(model.retailers**0.5 / 2), 1) * (echelon_levels > 0)

    def score_lowered(policy: Balance, strides: tuple[int, ...]) -> float:
        return score(policy.with_echelon_levels(echelon_levels - strides[0] * stride))

    for share in SHARES:
        hill_climb(
            partial(score_lowered, Balance(model, echelon_levels, share, discount)), [0], steepest=False
        )
    # Where backorder costs differ much, the relaxation keeps far too little stock.
    for rule in (half_lead_time_schedule, unit_tracking_schedule):
        score(Schedule(rule(model)))
    best = max(tried, key=lambda each: each[0])[1]
    return best, Estimate.of(simulate(model, best, envs=episodes, seed=1, discount=discount))
