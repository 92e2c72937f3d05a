"""Hierarchical approximate dynamic programming (Voelkel, Sachs and Thonemann, section 4.2 and EC.14)."""

import json
import warnings
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.random_yield.adp import learning
from inv_envs.agents.random_yield.adp.hierarchy import LEVELS, Hierarchy
from inv_envs.agents.random_yield.adp.learning import Workspace, choose_all, walk
from inv_envs.agents.random_yield.adp.limits import Backstop, backed, find_backstop
from inv_envs.agents.random_yield.adp.tables import (
    Tables,
    deterministic_bound,
    level_bits,
    states_of,
    tabulate,
)
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.arrays import Array, Floats
from inv_envs.errors import TooLargeError
from inv_envs.inputs.parameters import Count, Parameters, PositiveCount, Probability
from inv_envs.models.random_yield.tracking import RandomYieldTracking

MAX_LEAD_TIME, MAX_ORDER, MAX_STOCK = 10, 200, 1000
MAX_ENTRIES = 5_000_000
"""About 350 MB, with the copy that keeps the best policy."""
PAPER_DISCOUNT = 0.9
ROOT_SHARE, COARSE_SHARE = 0.25, 0.15
"""The shares of the iterations for the root, and for the aggregated levels together."""
EVALUATIONS = 3
"""How often the policy is evaluated while the finest level learns."""
CHUNK = 20_000


class Settings(Parameters):
    """The options of `adp`."""

    seed: Count
    iterations: PositiveCount | None
    discount: Annotated[float, Field(gt=0, lt=1)] | None
    aggregation: StrictBool
    weight: Probability


class Candidate(NamedTuple):
    """A policy as it stood at one evaluation."""

    cost: float
    store: Hierarchy
    codes: tuple[int, int]
    patience: int


class ApproximatePolicy(Policy):
    """Greedy for the learned values, by one step of lookahead, so it decides in unvisited states too.

    Attributes:
        estimated_cost: The simulated cost per period for which this policy was kept.
        entries: How many states have a value at each aggregation level, the disaggregated one first.
        notes: Why the policy may be poor on this instance; a score shows them too.
    """

    notes: tuple[str, ...] = ()

    def __init__(self, model: RandomYieldTracking, tables: Tables, best: Candidate) -> None:
        self._layout, self._tables, self._best = Layout(model), tables, best
        self.estimated_cost = best.cost
        self.entries = [best.store.entries_at(level).size for level in range(best.store.top + 1)]

    @cached_property
    def _work(self) -> Workspace:
        return Workspace.of(self._tables, self._best.codes, self._best.patience, self._layout.states)

    def act(self, observation: Floats, memory: Floats) -> Array:
        states, codes = states_of(self._layout.model, observation), np.empty(len(observation), np.int64)
        choose_all(self._tables, self._best.store, self._work, states, codes)
        return self._layout.actions[codes]


class BackedPolicy(ApproximatePolicy):
    """A learned policy on an instance whose limits bind, which leaves low positions to a rule."""

    def __init__(
        self, model: RandomYieldTracking, tables: Tables, best: Candidate, backstop: Backstop
    ) -> None:
        super().__init__(model, tables, best)
        self._learned, self._backstop = ApproximatePolicy(model, tables, best), backstop
        self.estimated_cost, self.notes = backstop.cost, (backstop.note,)

    def act(self, observation: Floats, memory: Floats) -> Array:
        return backed(self._learned, self._backstop.rule, self._backstop.position, observation)


def fits(model: RandomYieldTracking) -> bool:
    """Whether `adp` takes an instance: its tables are small, and 63 bits name any state."""
    return (
        model.lead_time <= MAX_LEAD_TIME
        and model.max_order <= MAX_ORDER
        and max(model.inventory_limit, model.demand.largest) <= MAX_STOCK
        and (Layout(model).codes ** model.lead_time << level_bits(model)) * LEVELS < 2**63
    )


def default_iterations(model: RandomYieldTracking) -> int:
    """A budget that grows with the number of states, and shrinks where a backup sums more terms."""
    spread = (model.lead_time + 1) * (model.max_order + model.demand.largest) / 150
    effort = max(spread, 1.0) * (model.lead_time**2 if model.binomial else 1)
    growth, free_periods = (3.0, 3) if model.tracking == "dynamic" else (1.5, 4)
    effort *= growth ** max(model.lead_time - free_periods, 0)
    return max(int(min(max(Layout(model).states, 300_000), 3_000_000) / effort), 5000)


def adp(
    model: RandomYieldTracking,
    *,
    seed: int = 0,
    iterations: int | None = None,
    discount: float | None = None,
    aggregation: bool = True,
    weight: float = 0.001,
) -> ApproximatePolicy:
    """Learn a policy by asynchronous value iteration on a hierarchy of aggregated states.

    Where the order limit or the stock limit binds it warns, and `opt` takes over as far as that is cheaper.

    Args:
        model: The instance.
        seed: Fixes the walk and the evaluations, and so the policy.
        iterations: The budget of Bellman backups (K). By default it grows with the instance.
        discount: By default the long-run average is minimised. The plain algorithm converges only with
            a discount, and defaults to the paper's 0.9.
        aggregation: False gives the plain asynchronous algorithm (EC.12).
        weight: The share of a level's visits whose states stay at that level (w).
    """
    settings = Settings(
        seed=seed, iterations=iterations, discount=discount, aggregation=aggregation, weight=weight
    )
    if not fits(model):
        raise TooLargeError(
            f"Too large for adp, which takes lead_time to {MAX_LEAD_TIME} (less with a large max_order), "
            f"max_order to {MAX_ORDER}, and inventory_limit and demand to {MAX_STOCK}. "
            "The agents opt and mult work at any size."
        )
    tables, best = _train(json.dumps(model.parameters()), settings)
    learned = ApproximatePolicy(model, tables, best)
    periods = min((settings.iterations or default_iterations(model)) // 3, 200_000)
    backstop = find_backstop(model, learned, periods, settings.seed)
    if backstop is None:
        return learned
    warnings.warn(backstop.note, stacklevel=2)
    return BackedPolicy(model, tables, best, backstop)


@lru_cache(maxsize=2)
def _train(parameters: str, settings: Settings) -> tuple[Tables, Candidate]:
    model = RandomYieldTracking(**json.loads(parameters))
    tables = tabulate(model, settings.discount or (1.0 if settings.aggregation else PAPER_DISCOUNT))
    budget, largest = settings.iterations or default_iterations(model), model.max_order
    runs = [((1, tables.sizes.size - 1), budget)]
    if model.tracking == "dynamic":
        # Never and always tracking are candidates too (EC.14, line 35). They have far fewer states.
        side = budget // 10
        runs = [
            ((1, 2 * largest), budget - 2 * side),
            ((1, largest), side),
            ((largest + 1, 2 * largest), side),
        ]
    with Resources() as resources:
        learners = (Learner(model, tables, settings, codes, budget // 10) for codes, _ in runs)
        candidates = (
            candidate
            for learner, (_, iterations) in zip(learners, runs, strict=True)
            for candidate in learner.run(iterations, resources)
        )
        return tables, min(candidates, key=lambda candidate: candidate.cost)


class Learner:
    """One run of the algorithm, with positive orders kept to a range of `codes`."""

    def __init__(
        self,
        model: RandomYieldTracking,
        tables: Tables,
        settings: Settings,
        codes: tuple[int, int],
        periods: int,
    ) -> None:
        self.model, self.tables, self.settings, self.codes = model, tables, settings, codes
        self.periods = max(periods, 5000)
        # Values that are still bounds are far from convex, so the plain algorithm tries every size.
        self.patience = learning.PATIENCE if settings.aggregation else model.max_order
        self.work = Workspace.of(tables, codes, self.patience, Layout(model).states)
        self.start = states_of(model, model.start_observation[None])[0]
        # Not default_rng(seed): a policy must not be chosen on the very numbers that may later score it.
        self.walk_seed, self.evaluation_seed = np.random.SeedSequence(settings.seed).spawn(2)

    def stages(self, iterations: int) -> list[tuple[int, int, int]]:
        """The mode, the finest level in use (-1 for the root alone) and the length of each stage."""
        if not self.settings.aggregation:
            return [(learning.LEARN_PLAIN, 0, -(-iterations // EVALUATIONS))] * EVALUATIONS
        coarse = range(self.model.lead_time - 1, 0, -1)
        stages = [(learning.LEARN_ROOT, -1, int(ROOT_SHARE * iterations))]
        stages += [
            (learning.LEARN_LEVELS, level, int(COARSE_SHARE * iterations / len(coarse))) for level in coarse
        ]
        left = iterations - sum(length for *_, length in stages)
        return stages + [(learning.LEARN_LEVELS, 0, -(-left // EVALUATIONS))] * EVALUATIONS

    def run(self, iterations: int, resources: Resources) -> Iterator[Candidate]:
        """Learn, and yield each evaluated policy that beats the earlier ones."""
        model, tables, work = self.model, self.tables, self.work
        top = model.lead_time - 1 if self.settings.aggregation else 0
        entries = min(iterations + EVALUATIONS, (top + 1) * Layout(model).states, MAX_ENTRIES)
        store = Hierarchy.start(deterministic_bound(model, tables), tables.demand, entries, top)
        rng, state, gain, least = np.random.default_rng(self.walk_seed), self.start.copy(), 0.0, np.inf
        for mode, level, length in self.stages(iterations):
            used = store._replace(top=-1) if level < 0 else store
            for uniforms in self._noise(rng, length):
                gain = walk(tables, used, work, state, uniforms, mode, gain)
                resources.report(f"ADP: {entries - store.room[0]:,} states, best cost {least:.5g}")
            if level <= 0:
                cost = self.evaluate(used)
                if cost < least:
                    least = cost
                    yield Candidate(cost, used.copy(), self.codes, self.patience)
            else:
                store.split_level(level, self.settings.weight)
            work.forget()

    def evaluate(self, store: Hierarchy) -> float:
        """The greedy policy's mean cost (P). All policies meet the same demands and losses."""
        self.work.forget()
        rng, state = np.random.default_rng(self.evaluation_seed), self.start.copy()
        costs = [
            walk(self.tables, store, self.work, state, uniforms, learning.EVALUATE, 0.0)
            for uniforms in self._noise(rng, self.periods)
        ]
        return sum(costs) / self.periods

    def _noise(self, rng: np.random.Generator, periods: int) -> Iterator[Floats]:
        for done in range(0, periods, CHUNK):
            yield rng.random((min(CHUNK, periods - done), self.model.lead_time + 4))
