"""The base-stock rules of the perishables literature."""

import functools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from inv_envs.agents.core.by_day import Level, PerDay, PositiveLevel, today, tune_by_day
from inv_envs.agents.core.multistart import screen, spaced, tune_from_starts
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.arrays import Floats
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Parameters
from inv_envs.models.perishable.model import INFO, Perishable


class _Levels(Parameters):
    low_level: Level | None = None
    level: Level | None = None
    breakpoint: PositiveLevel | None = None

    def given(self, model: Perishable) -> dict[str, Any]:
        """The levels that are not left to tuning."""
        levels = {name: level for name, level in self if level is not None}
        for name, level in levels.items():
            if isinstance(level, tuple) and not model.demand_cycle:
                raise ParameterError(f"{name} should be one number, since the env has no demand_cycle.")
        return levels


def base_stock(model: Perishable, *, level: int | Sequence[int] | None = None) -> Policy:
    """Order up to a level of stock plus open orders; by default the best level, found by simulation.

    With a `demand_cycle`, each day has its own level.
    """
    given = _Levels(level=level)
    if model.demand_cycle:
        return _base_stock(model, **_level_by_day(model, given))
    return _base_stock(model, _best_level(model) if level is None else given.given(model)["level"])


def bsp_low_ew(
    model: Perishable,
    *,
    low_level: int | Sequence[int] | None = None,
    level: int | Sequence[int] | None = None,
    breakpoint: int | Sequence[int] | None = None,
) -> Policy:
    """Haijema and Minner's rule. What is not given is tuned by simulation.

    The order-up-to level runs from `low_level` (S1) at a position of 0 to `level` (S2) at a position of
    `breakpoint` (b), and stays there. The waste expected during the lead time is ordered on top. With a
    `demand_cycle`, each day has its own three numbers.
    """
    given = _Levels(low_level=low_level, level=level, breakpoint=breakpoint)
    return _bsp_low_ew(model, **(_levels_by_day if model.demand_cycle else _best_levels)(model, given))


def expected_waste(model: Perishable, observation: Floats) -> Floats:
    """What would be scrapped during the lead time if each demand equalled its mean."""
    envs, dynamics = len(observation), model.dynamics
    state, info, waste = np.array(observation, order="C"), np.empty((len(INFO), envs)), np.zeros(envs)
    no_order, means = np.zeros((envs, 1), dtype=np.int64), np.empty((envs, 2))
    fifo_means, means[:, 1] = np.array([each.mean for each in model.fifo_demands]), model.lifo_demand.mean
    for _ in range(model.lead_time):
        means[:, 0] = _now(model, fifo_means, state)
        dynamics.apply(state, no_order, means, info)
        waste += info[INFO.waste]
    return waste


def _now(model: Perishable, parameter: Any, observation: Floats) -> Any:
    return today(parameter, observation) if model.demand_cycle else parameter


def _position(model: Perishable, observation: Floats) -> Floats:
    """Stock plus open orders. A product is faster than a sum over short rows."""
    counted = np.ones(observation.shape[1])
    counted[-1] = not model.demand_cycle
    return observation @ counted


def _base_stock(model: Perishable, level: PerDay) -> Policy:
    largest = model.order_limit

    def order(observation: Floats) -> Floats:
        return np.clip(_now(model, level, observation) - _position(model, observation), 0, largest)

    return Rule(order, level=level)


def _bsp_low_ew(model: Perishable, low_level: PerDay, level: PerDay, breakpoint: PerDay) -> Policy:
    largest, slopes = model.order_limit, np.subtract(level, low_level) / breakpoint

    def order(observation: Floats) -> Floats:
        low, slope, bend = (_now(model, each, observation) for each in (low_level, slopes, breakpoint))
        position = _position(model, observation)
        target = low + slope * np.minimum(position, bend) + expected_waste(model, observation)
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
    fixed = given.given(model)
    if len(fixed) == 3:
        return fixed
    # The grid reaches two periods' demand above a base-stock level, as LIFO customers favour batches.
    mean, sd, periods = model.total_demand.mean, model.total_demand.sd, model.lead_time + 1
    most = math.ceil(mean * (periods + min(model.shelf_life - 1, 2)) + 1.5 * sd * math.sqrt(periods))
    levels = spaced(1, most, 18)
    grid = {name: [fixed[name]] if name in fixed else levels for name in _Levels.model_fields}
    rule, bounds, warmup = partial(_bsp_low_ew, model), {"breakpoint": (1, np.inf)}, _warmup(model)
    passes = periods  # `expected_waste` steps through the lead time.
    starts = screen(model, rule, grid, warmup=warmup, passes=passes)[:1]
    return tune_from_starts(model, rule, starts, fixed, bounds, warmup=warmup, passes=passes)


def _covering(model: Perishable, first: int, periods: int, safety: float) -> Floats:
    """For each day, the mean plus `safety` deviations of the demand of `periods`, from `first` days later."""
    moments = np.array([(each.mean, each.sd**2) for each in model.total_demands])
    mean, variance = np.sum(
        [np.roll(moments, -day, axis=0) for day in range(first, first + periods)], axis=0
    ).T
    return mean + safety * np.sqrt(variance)


def _tune_by_day(
    model: Perishable, rule: Callable[..., Policy], starts: list[dict[str, Floats]], given: _Levels
) -> dict[str, tuple[int, ...]]:
    step = max(round(np.mean([each.sd for each in model.total_demands]) / 2), 1)
    fixed, lowest = given.given(model), {"breakpoint": 1}
    warmup, passes = _warmup(model), 1 + model.lead_time * (rule is _bsp_low_ew)
    return tune_by_day(
        model, partial(rule, model), starts, fixed, lowest, step=step, warmup=warmup, passes=passes
    )


@functools.lru_cache(maxsize=64)
def _level_by_day(model: Perishable, given: _Levels) -> dict[str, tuple[int, ...]]:
    """The search starts from levels that cover the demand until the next order can arrive."""
    starts = [{"level": _covering(model, 0, model.lead_time + 1, z)} for z in np.linspace(-2, 3, 21)]
    return _tune_by_day(model, _base_stock, starts, given)


@functools.lru_cache(maxsize=64)
def _levels_by_day(model: Perishable, given: _Levels) -> dict[str, tuple[int, ...]]:
    """At an empty position, the starts order for the day of arrival alone, or up to the full level."""
    starts = []
    for safety in np.linspace(-1, 2.5, 8):
        level = _covering(model, 0, model.lead_time + 1, safety)
        lows = [level, *(_covering(model, model.lead_time, 1, safety + more) for more in (0, 1))]
        starts += [
            {"low_level": low, "level": level, "breakpoint": share * level}
            for low in lows
            for share in (0.5, 1)
        ]
    return _tune_by_day(model, _bsp_low_ew, starts, given)
