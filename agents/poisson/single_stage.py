"""The solver and the agents of PoissonSingleStage."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from inv_envs.agents.core.family import Answer, Family, Regret, ValueFunctions
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.core.search import hill_climb
from inv_envs.agents.poisson.committed import committed_costs
from inv_envs.agents.poisson.recursion import action_values, interval_costs, optimise
from inv_envs.agents.poisson.schedules import RULES, Schedule, step_of, time_decomposition_levels
from inv_envs.agents.poisson.stock_point import StockPoint
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.models.poisson.single_stage import POSITION, STEP, PoissonSingleStage

QUADRATURE_MARGIN = 1e-9
"""The bounds allow this much relative error in the integrals over time."""


def _follow(name: str, model: PoissonSingleStage) -> Policy:
    return Schedule(RULES[name](StockPoint.of(model), model.midpoints))


def tuned_look_ahead(model: PoissonSingleStage) -> Policy:
    """`half-lead-time` with its look-ahead and a number of extra units tuned on exact costs."""
    stage = StockPoint.of(model)
    # These reach from the start of a decision interval to a lead time after its end.
    aheads = stage.lead_time / 2 + np.linspace(-0.5, 0.5, 25) * (stage.lead_time + model.decision_interval)

    def levels(point: tuple[int, ...]) -> Ints:
        stationary = time_decomposition_levels(stage, np.maximum(model.midpoints + aheads[point[0]], 0))
        return np.clip(stationary + point[1], 0, stage.max_level)

    def value(point: tuple[int, ...]) -> float:
        return -float(interval_costs(stage, levels(point)).sum())

    start = max(((index, 0) for index in range(aheads.size)), key=value)
    best = hill_climb(value, start, [(0, aheads.size - 1), (-stage.max_level, stage.max_level)])
    policy = Schedule(levels(best))
    vars(policy).update(look_ahead=float(aheads[best[0]]), extra=best[1])
    return policy


def _position(observation: Floats) -> Ints:
    # Every level lifts a negative position, which only `reset` can set, to at least 0.
    return np.maximum(observation[:, POSITION].astype(np.int64), 0)


class PoissonSingleStageFamily(Family[PoissonSingleStage]):
    """The solver and the agents of PoissonSingleStage."""

    version = 2

    def agents(self) -> Mapping[str, Callable[..., Policy]]:
        return {**{name: partial(_follow, name) for name in RULES}, "tuned-look-ahead": tuned_look_ahead}

    def size(self) -> Size:
        levels = self.model.site.max_level + 1
        states = (self.model.steps + 1) * levels
        return Size(16 * states + 64 * levels**2, f"{count(states)} states")

    def solve(self, discount: float | None, resources: Resources) -> Answer:
        stage = StockPoint.of(self.model, discount)
        costs, levels = optimise(stage, resources)
        value = -(stage.startup_cost + costs[0, 0])
        return Answer(
            value=value,
            lower=value * (1 + QUADRATURE_MARGIN),
            upper=value * (1 - QUADRATURE_MARGIN),
            bound_kind="numerical",
            arrays={"costs": costs, "levels": levels},
            details={"states": costs.size, "startup_cost": stage.startup_cost},
        )

    def policy(self, answer: Answer) -> Policy:
        table = answer.arrays["levels"]

        def act(observation: Floats) -> Array:
            return table[step_of(observation, len(table)), _position(observation)]

        return Rule(act, levels=table[:-1, 0])

    def regret(self, answer: Answer) -> Regret:
        return self.values(answer, None).regret

    def values(self, answer: Answer, discount: float | None) -> ValueFunctions:
        """The tables book costs a lead time early, and discount them to time 0."""
        stage, factor = StockPoint.of(self.model, discount), discount or 1.0
        costs, table = answer.arrays["costs"], answer.arrays["levels"]

        def state_values(observation: Floats) -> Floats:
            steps = observation[:, STEP].astype(np.int64)
            committed = committed_costs(stage, observation, self.model.site.buckets)
            return -(costs[steps, _position(observation)] + committed) / factor**steps

        def regret(observation: Floats, action: Array) -> tuple[Floats, Array]:
            steps, position = observation[:, STEP].astype(np.int64), _position(observation)
            lost = np.zeros(len(steps))
            for step in np.unique(steps[steps < self.model.steps]):
                rows, values = steps == step, action_values(stage, step, costs[step + 1])
                lost[rows] = values[position[rows], action[rows, 0]] - values.min(axis=1)[position[rows]]
            return lost / factor**steps, table[steps, position][:, None]

        return ValueFunctions(state_values, regret)
