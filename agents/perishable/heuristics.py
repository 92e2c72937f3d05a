"""The base-stock rules of the perishables literature."""

import functools
import math
from functools import partial

import numpy as np

from inv_envs.agents.core.multistart import screen, spaced, tune_from_starts
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.arrays import Floats
from inv_envs.inputs.parameters import Count, Parameters, PositiveCount
from inv_envs.models.perishable.model import INFO, Perishable


class _Levels(Parameters):
    low_level: Count | None = None
    level: Count | None = None
    breakpoint: PositiveCount | None = None


def base_stock(model: Perishable, *, level: int | None = None) -> Policy:
    """Order up to a level of stock plus open orders; by default the best level, found by simulation."""
    level = _Levels(level=level).level
    return _base_stock(model, _best_level(model) if level is None else level)


def bsp_low_ew(
    model: Perishable,
    *,
    low_level: int | None = None,
    level: int | None = None,
    breakpoint: int | None = None,
) -> Policy:
    """Haijema and Minner's rule. What is not given is tuned by simulation.

    The order-up-to level runs from `low_level` (S1) at a position of 0 to `level` (S2) at a position of
    `breakpoint` (b), and stays there. The waste expected during the lead time is ordered on top.
    """
    given = _Levels(low_level=low_level, level=level, breakpoint=breakpoint)
    return _bsp_low_ew(model, **_best_levels(model, given))


def expected_waste(model: Perishable, observation: Floats) -> Floats:
    """What would be scrapped during the lead time if each demand equalled its mean."""
    envs, dynamics = len(observation), model.dynamics
    state, info, waste = np.array(observation, order="C"), np.empty((len(INFO), envs)), np.zeros(envs)
    no_order, means = np.zeros((envs, 1), dtype=np.int64), np.empty((envs, 2))
    means[:, 0], means[:, 1] = model.demand.mean, model.lifo_demand.mean
    for _ in range(model.lead_time):
        dynamics.advance(state, no_order, means, info)
        waste += info[INFO.waste]
    return waste


def _base_stock(model: Perishable, level: int) -> Policy:
    largest = model.order_limit
    return Rule(lambda observation: np.clip(level - observation.sum(axis=1), 0, largest), level=level)


def _bsp_low_ew(model: Perishable, low_level: int, level: int, breakpoint: int) -> Policy:
    largest, slope = model.order_limit, (level - low_level) / breakpoint

    def order(observation: Floats) -> Floats:
        position = observation @ np.ones(observation.shape[1])  # Faster than a sum over short rows.
        target = low_level + slope * np.minimum(position, breakpoint) + expected_waste(model, observation)
        # Halves round up, whichever side of them the last bit of a mean falls on.
        return np.clip(np.floor(target - position + 0.5 + 1e-6), 0, largest)

    return Rule(order, low_level=low_level, level=level, breakpoint=breakpoint)


def _warmup(model: Perishable) -> int:
    return 20 + 5 * (model.shelf_life + model.lead_time)


@functools.lru_cache(maxsize=64)
def _best_level(model: Perishable) -> int:
    """Climb from the best point of a grid. All levels that the limits keep out of reach cost the same."""
    mean, sd = model.total_demand.mean, model.total_demand.sd
    usual = min(mean * (model.lead_time + 1) + sd, model.position_limit)
    rule, warmup = partial(_base_stock, model), _warmup(model)
    starts = screen(model, rule, {"level": spaced(0, usual, 24)}, warmup=warmup)[:1]
    return tune_from_starts(model, rule, starts, {}, warmup=warmup)["level"]


@functools.lru_cache(maxsize=64)
def _best_levels(model: Perishable, given: _Levels) -> dict[str, int]:
    """Climb from the best point of a grid. LIFO customers give the rule many local optima."""
    fixed = given.model_dump(exclude_none=True)
    if len(fixed) == 3:
        return fixed
    # The grid reaches two periods' demand above a base-stock level, as LIFO customers favour batches.
    mean, sd, periods = model.total_demand.mean, model.total_demand.sd, model.lead_time + 1
    most = math.ceil(mean * (periods + min(model.shelf_life - 1, 2)) + 1.5 * sd * math.sqrt(periods))
    levels = spaced(1, most, 18)
    grid = {name: [fixed[name]] if name in fixed else levels for name in _Levels.model_fields}
    rule, bounds, warmup = partial(_bsp_low_ew, model), {"breakpoint": (1, np.inf)}, _warmup(model)
    return tune_from_starts(
        model, rule, screen(model, rule, grid, warmup=warmup)[:1], fixed, bounds, warmup=warmup
    )
