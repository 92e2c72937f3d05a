"""Lower levels for the retailers while the warehouse runs short, so that its units go where they gain most.

First come, first served gives a scarce unit to whoever asks first. A level that is one lower lets a retailer
ask only once it needs the unit more. The pipeline tells when that is worth it.
"""

import copy
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.poisson.schedules import step_of
from inv_envs.agents.poisson.stock_point import StockPoint, weight_at
from inv_envs.agents.poisson.unit_tracking import gains_at
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon


class Terms(NamedTuple):
    """How `Rationing` decides. Quantities count in standard deviations of an interval's demand.

    Attributes:
        soon: The part of the warehouse's arrivals in the coming interval that counts as supply.
        later: The same for the interval after it.
        slack: By how much the expected orders may exceed the supply.
        urgency: The further slack of a unit, per logarithm of its gain over the holding cost.
        refill: The part of a retailer's stock above its lowered level that the warehouse orders at once.
        shift: What is added to the warehouse's level.
    """

    soon: float = 0.7
    later: float = 0.2
    slack: float = 1.0
    urgency: float = 1.0
    refill: float = 0.3
    shift: float = 0.0


@kernel
def _ration(
    levels: Ints,
    observation: Floats,
    steps: Ints,
    columns: Ints,
    supply: Floats,
    units: Ints,
    slack: Floats,
    tails: Floats,
    refill: float,
) -> Floats:
    """Lower the retailers' `levels[env, site]`, and return what that leaves to the warehouse.

    `units[step, place]` is a site and its k-th unit, by falling gain. `tails[step, site, d]` is the
    chance of more than d demands.
    """
    left, allowed = np.zeros(len(levels)), np.zeros(levels.shape[1], np.int64)
    for env in range(len(levels)):
        step, room = steps[env], supply[env]
        for site in range(1, levels.shape[1]):
            allowed[site] = 0
        for place in range(units.shape[1]):
            site, unit = units[step, place, 0], units[step, place, 1]
            if unit > levels[env, site]:
                continue
            above = int(observation[env, columns[site]]) - unit
            orders = 1.0 if above < 0 else tails[step, site - 1, min(above, tails.shape[2] - 1)]
            if unit == allowed[site] + 1 and orders - room <= slack[step, place]:
                allowed[site], room = unit, room - orders
            else:
                left[env] += 1.0 if above < 0 else refill
        for site in range(1, levels.shape[1]):
            levels[env, site] = allowed[site]
    return left


class Rationing(Policy):
    """The levels of `base`, less the retailers' units of least gain that the warehouse cannot supply soon."""

    def __init__(
        self, model: PoissonMultiEchelon, base: Policy, terms: Terms, discount: float | None = None
    ) -> None:
        self.base, self.terms, self.levels = base, terms, getattr(base, "levels", None)
        stages, self._warehouse = StockPoint.retailers(model, discount), model.sites[0]
        gains = np.hstack([gains_at(stage, model.midpoints) for stage in stages])
        units = np.array(
            [(site, k + 1) for site, each in enumerate(stages, 1) for k in range(each.max_level)]
        )
        order = np.argsort(-gains, axis=1, kind="stable")
        self._units, self._columns = units[order], model.position_columns
        weights = weight_at(model, discount, model.midpoints)[:, None] * np.mean(model.each("holding_cost"))
        self._urgency = np.log(np.take_along_axis(gains, order, axis=1) / np.maximum(weights, 1e-300) + 0.1)
        edges = np.arange(model.steps + 1) * model.decision_interval
        means = model.rates.between(edges[:-1], edges[1:]).T
        self._tails = pdtrc(np.arange(units[:, 1].max()), means[:, :, None])
        self._spread = np.sqrt(means.sum(axis=1))

    def with_terms(self, terms: Terms) -> "Rationing":
        """The same policy under other terms."""
        twin = copy.copy(self)
        twin.terms = terms
        return twin

    def act(self, observation: Floats, memory: Floats) -> Array:
        terms, steps, net = self.terms, step_of(observation, len(self._units)), self._columns[0] - 1
        levels = np.array(self.base.act(observation, memory), dtype=np.int64, order="C")
        parts = np.array([terms.soon, terms.later])[: self._warehouse.buckets]
        supply = observation[:, net] + observation[:, net + 2 : net + 2 + parts.size] @ parts
        slack = self._spread[:, None] * (terms.slack + terms.urgency * self._urgency)
        observation = np.ascontiguousarray(observation)
        left = _ration(
            levels, observation, steps, self._columns, supply, self._units, slack, self._tails, terms.refill
        )
        raised = levels[:, 0] + left + terms.shift * self._spread[steps]
        levels[:, 0] = np.clip(np.rint(raised), 0, self._warehouse.max_level)
        return levels


STRIDES = Terms(soon=0.3, later=0.2, slack=1.0, urgency=0.5, refill=0.3, shift=0.4)
"""The first steps of the search."""


def tune(policy: Rationing, value: Callable[[Policy], float]) -> Rationing:
    """Move one term at a time while that raises `value`, with ever shorter steps."""
    best = value(policy)
    for scale, name in product((1, 0.5, 0.5, 0.25), ("slack", "urgency", "shift", "soon", "later", "refill")):
        start = policy
        for stride in (scale * getattr(STRIDES, name), -scale * getattr(STRIDES, name)):
            for _ in range(4):
                trial = policy.with_terms(
                    policy.terms._replace(**{name: getattr(policy.terms, name) + stride})
                )
                if (found := value(trial)) <= best:
                    break
                policy, best = trial, found
            if policy is not start:
                break
    return policy
