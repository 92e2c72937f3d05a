"""Point-based policy iteration with proven bounds, for the average and the discounted criterion."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.agents.pomdp.chain import Chain
from inv_envs.agents.pomdp.lower import Controller
from inv_envs.agents.pomdp.plans import AlphaVectors
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.upper import Relaxation
from inv_envs.arrays import Floats
from inv_envs.inputs.parameters import Count, Parameters

EXACT = 1e-3
"""A solution is exact when its bounds are within this fraction of its value."""
MAX_BELIEFS = 3000
OPTIONS = 3
"""How many choices the controller tries at a node: those with the best upper bounds."""
PATIENCE = 12
"""The search ends after this many rounds in a row that narrow the bounds by less than 1% in all."""


class Search(Parameters):
    """When to stop: at bounds within `tolerance` of the value, or at `max_beliefs` uncertain beliefs."""

    tolerance: float = Field(ge=1e-9, lt=1)
    max_beliefs: Count = MAX_BELIEFS


@dataclass(frozen=True)
class Bounds:
    """What the search proved about the optimum from the start state.

    Attributes:
        lower: Earned by `controller`, and so at least by always starting the best of its plans.
        upper: Not exceeded by any policy.
        floor: The size below which a value counts as zero, when bounds are compared with it.
        controller: The best controller found.
        action_values: `[hidden, choice]`, relative. Exact if every outcome tells the hidden value.
        beliefs: How many uncertain beliefs the search kept.
    """

    lower: float
    upper: float
    floor: float
    controller: Controller
    action_values: Floats
    beliefs: int

    def within(self, tolerance: float) -> bool:
        return self.upper - self.lower <= tolerance * max(min(abs(self.lower), abs(self.upper)), self.floor)


def search_size(visibles: int, hiddens: int, choices: int, outcomes: int, max_beliefs: int) -> Size:
    """The memory of `solve_pomdp`, where a choice has up to `outcomes` outcomes."""
    nodes = visibles * hiddens + max_beliefs
    numbers = nodes * (hiddens * (6 * outcomes + 120) + 6 * choices) + 8 * choices * outcomes * hiddens
    return Size(8 * numbers, f"{count(nodes)} beliefs over {count(hiddens)} hidden values")


def solve_pomdp(pomdp: Pomdp, discount: float | None, search: Search, resources: Resources) -> Bounds:
    """Add beliefs where the upper bound's informer is worth most, until the bounds meet."""
    factor, start = discount or 1.0, pomdp.start_corner

    def bound(start_value: float, change: float) -> float:
        """From relative values, and the extreme change that a backup makes to them (Odoni; MacQueen)."""
        return float(change if discount is None else start_value + change / (1 - discount))

    def upper_bound() -> float:
        change = relaxation.optimise()
        return bound(relaxation.values[start], change.max())

    relaxation = Relaxation(pomdp, factor)
    floor = bound(0, 1e-4 * np.abs(pomdp.reward).max())
    lower, upper, widths = -np.inf, upper_bound(), []
    controller = Controller.first(relaxation)
    while True:
        controller = controller.extended(relaxation)
        for visitors in (False, True):
            controller = _improve(controller, relaxation, visitors)
            trimmed = controller.trimmed(pomdp.corners)
            earned = bound(trimmed.values[start, pomdp.start[1]], trimmed.change.min())
            if earned >= lower:
                lower, best = earned, trimmed
        if lower - upper > 1e-3 * floor:  # More than rounding.
            raise RuntimeError(f"The bounds crossed, at {lower!r} and {upper!r}; the solver has a bug.")
        beliefs = len(relaxation) - relaxation.corners
        bounds = Bounds(lower, max(upper, lower), floor, best, relaxation.corner_action_values(), beliefs)
        resources.report(f"{beliefs:,} beliefs: the optimum lies in [{lower:.8g}, {upper:.8g}]")
        widths.append(upper - lower)
        stalled = len(widths) > PATIENCE and widths[-1] > 0.99 * widths[-1 - PATIENCE]
        if bounds.within(search.tolerance) or stalled or beliefs >= search.max_beliefs:
            return bounds
        _explore(relaxation, controller.plans, min(search.max_beliefs - beliefs, 30 + beliefs // 2))
        upper = min(upper, upper_bound())


def solve_observed(pomdp: Pomdp, discount: float | None) -> Bounds:
    """The optimum if every outcome told the hidden value. The controller has the corners alone."""
    return solve_pomdp(
        pomdp.revealed(), discount, Search(tolerance=1e-9, max_beliefs=0), Resources(progress=False)
    )


def _improve(controller: Controller, relaxation: Relaxation, visitors: bool) -> Controller:
    """Improve each node at its own belief or, but for the corners, at the mean belief of its `visitors`."""
    beliefs = relaxation.beliefs
    if visitors:
        visits = controller.visits()[: len(relaxation)]
        total = visits.sum(axis=1, keepdims=True)
        total[: relaxation.corners] = 0
        beliefs = np.where(total > 1e-6, visits / np.maximum(total, 1e-6), beliefs)
    promising = np.argsort(-relaxation.action_values(), axis=1, kind="stable")[:, :OPTIONS]
    options = np.column_stack([promising, controller.plans.choose(relaxation.visible, beliefs)])
    # Spare nodes lead back to the improved ones only through outcomes that tell the hidden value.
    spare = not visitors and bool(relaxation.pomdp.revealing.any())
    return controller.improved(relaxation, beliefs, options, spare)


def _explore(relaxation: Relaxation, plans: AlphaVectors, room: int) -> None:
    """Tighten the upper bound along its own policy, with at most `room` new nodes.

    The bounds differ by what the informer is worth under `plans`, summed over the policy's visits.
    """
    pomdp, discount = relaxation.pomdp, relaxation.discount
    choices = relaxation.tighten(np.arange(len(relaxation)))
    matrix = relaxation.matrix(choices)
    start = np.pad(pomdp.start_weights, (0, len(relaxation) - pomdp.corners))
    weight = Chain.plain(matrix).visits(start, discount)
    worth = plans.best(relaxation.visible, relaxation.beliefs)[1]
    parent, outcome, joint = pomdp.branches(relaxation.beliefs, choices).possible()
    uninformed = np.bincount(parent, plans.best(pomdp.target[outcome], joint)[1], len(relaxation))
    leak = weight * np.maximum(matrix @ worth - uninformed, 0)
    least = 0.02 * leak.sum() / len(relaxation)
    nodes = np.flatnonzero(leak > least)
    weight, choices, renewals = weight[nodes], choices[nodes], []
    while nodes.size and room:
        branches = pomdp.branches(relaxation.beliefs[nodes], choices)
        branches = branches.where(np.count_nonzero(branches.joint, axis=1) > 1)
        target = pomdp.target[branches.outcome]
        gain = relaxation.mixtures(branches) @ worth - plans.best(target, branches.joint)[1]
        leak = weight[branches.parent] * gain
        top = np.argsort(-leak)[: min(np.count_nonzero(leak > least), (room + 1) // 2)]
        new = top[relaxation.add(target[top], branches.joint[top])]
        parents = branches.parent[top]
        renewals.append((nodes[parents], choices[parents]))
        weight = discount * weight[branches.parent[new]] * branches.joint[new].sum(axis=1)
        nodes, room = np.arange(len(worth), len(relaxation)), room - len(new)
        worth = np.append(worth, plans.best(relaxation.visible[nodes], relaxation.beliefs[nodes])[1])
        choices = relaxation.tighten(nodes)
    if renewals:
        relaxation.renew(*map(np.concatenate, zip(*renewals, strict=True)))
