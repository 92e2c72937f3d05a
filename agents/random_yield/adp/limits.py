"""What keeps `adp` honest where the order limit or the stock limit binds.

The learner prices an order as if the stock were never clipped, and seldom visits the long backlogs that a
small `max_order` leaves. Its own evaluation shares the first flaw, so this check simulates the env.
"""

import math
from typing import NamedTuple

import numpy as np

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.simulation import ModelSimulator, Simulation
from inv_envs.agents.random_yield.heuristics import opt
from inv_envs.agents.random_yield.inflation import LinearInflation
from inv_envs.arrays import Array, Floats
from inv_envs.models.random_yield.tracking import INFO, RandomYieldTracking

LARGEST_ORDERS, CLIPPED = 0.1, 0.002
"""A limit binds where `opt` meets it in more than this share of periods."""
STEPS, WARMUP = 500, 250


class Backstop(NamedTuple):
    """The rule that acts in the learner's place, up to an expected position, and what to tell the user."""

    rule: LinearInflation
    position: float
    cost: float
    note: str


def backed(learned: Policy, rule: LinearInflation, position: float, observation: Floats) -> Array:
    """The rule's actions up to an expected `position`, and the learned ones above it."""
    memory = np.empty((len(observation), 0))
    action = rule.act(observation, memory).reshape(len(observation), -1)
    above = rule.position(observation) > position
    if above.any():
        action[above] = learned.act(observation[above], memory[above])
    return action


def find_backstop(model: RandomYieldTracking, learned: Policy, periods: int, seed: int) -> Backstop | None:
    """The cheapest use of `opt`: nowhere, in deep backlogs, or everywhere. None if no limit binds."""
    rule, envs = opt(model, periods=50_000, seed=seed), max(periods // STEPS, 32)

    def simulate(position: float) -> tuple[float, float, float]:
        """The mean cost, and the shares of periods with the largest order and with clipping."""
        simulator, cost, largest, clipped = ModelSimulator(model, envs, tuning=True), 0.0, 0, 0
        simulation = Simulation(simulator, lambda seen: backed(learned, rule, position, seen), seed)
        simulation.skip(WARMUP)
        for step in simulation.run(STEPS):
            cost -= float(simulator.reward(step.info.sum(axis=1)))
            largest += int((np.reshape(step.action, (envs, -1))[:, 0] == model.max_order).sum())
            clipped += int((step.info[INFO.clipped] > 0).sum())
        return cost / (envs * STEPS), largest / (envs * STEPS), clipped / (envs * STEPS)

    rule_cost, largest, clipped = simulate(math.inf)
    causes = [f"orders max_order in {largest:.0%} of periods"] * (largest > LARGEST_ORDERS)
    causes += [f"passes inventory_limit in {clipped:.1%} of periods"] * (clipped > CLIPPED)
    if not causes:
        return None
    backlog = rule.threshold - model.max_order / rule.inflation
    cost, position, remedy = min(
        (simulate(-math.inf)[0], -math.inf, "In a simulation, adp still beat opt."),
        (simulate(backlog)[0], backlog, "So adp follows opt wherever opt orders max_order."),
        (rule_cost, math.inf, "In a simulation, adp lost to opt, so it follows opt everywhere."),
    )
    note = (
        f"adp may be far from optimal, since it learns poorly where a limit binds: "
        f"the heuristic opt {' and '.join(causes)}. {remedy} Raise the limit, or use solve."
    )
    return Backstop(rule, position, cost, note)
