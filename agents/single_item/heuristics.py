"""The classical rules on the inventory position: (s, S), (s, nQ) and base-stock."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np

from inv_envs.agents.core.by_day import PerDay, PositiveLevel, per_day, today, tune_by_day
from inv_envs.agents.core.multistart import screen, tune_from_starts
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.single_item.zheng_federgruen import BestPolicy, CycleCost, best_policy
from inv_envs.arrays import Floats
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Parameters
from inv_envs.models.single_item.model import SingleItem

_Position = Annotated[int | Sequence[int], per_day(int)]
_Option = int | Sequence[int] | None


class _Options(Parameters):
    reorder_point: _Position | None = None
    level: _Position | None = None
    packs: PositiveLevel | None = None


def s_s(model: SingleItem, *, reorder_point: _Option = None, level: _Option = None) -> Policy:
    """Order up to `level` (S) when the inventory position is at or below `reorder_point` (s).

    Orders are rounded up to whole packs and to `min_order`. What is not given comes from Zheng and
    Federgruen's search where that is exact, and is otherwise tuned by simulation.
    """
    given = _Options(reorder_point=reorder_point, level=level)
    if reorder_point is not None and level is not None:
        sizes = {np.size(reorder_point), np.size(level)} - {1}
        if len(sizes) < 2 and np.any(np.greater_equal(reorder_point, level)):
            raise ParameterError(f"reorder_point must be below level; got {reorder_point} and {level}.")
    elif reorder_point is None and level is None and model.is_plain and not model.has_tight_limits:
        best = plain_optimum(model)
        if model.pack_size == 1 and best.level - best.reorder_point >= model.min_order:
            return s_s_rule(model, best.reorder_point, best.level)
    tuned = _tuned(model, s_s_rule, ("reorder_point", "level"), given)
    low = tuned["reorder_point"]
    if reorder_point is None:  # All reorder points from S - 1 on give the same rule.
        low = np.minimum(low, np.subtract(tuned["level"], 1)).tolist()
    return s_s_rule(model, tuple(low) if isinstance(low, list) else low, tuned["level"])


def s_nq(model: SingleItem, *, reorder_point: _Option = None, packs: _Option = None) -> Policy:
    """Order the fewest lots of `packs` (Q) that lift the inventory position above `reorder_point` (s).

    What is not given is tuned by simulation.
    """
    given = _Options(reorder_point=reorder_point, packs=packs)
    return _s_nq_rule(model, **_tuned(model, _s_nq_rule, ("reorder_point", "packs"), given))


def base_stock(model: SingleItem, *, level: _Option = None) -> Policy:
    """Order up to a level in every period, rounded up to packs and `min_order`. By default it is tuned."""
    return _base_stock_rule(model, **_tuned(model, _base_stock_rule, ("level",), _Options(level=level)))


@functools.lru_cache(maxsize=64)
def plain_optimum(model: SingleItem) -> BestPolicy:
    """The best (s, S) with backorders and free order sizes, for the mean lead time and a random day."""
    costs = model.holding_cost, model.shortage_cost, model.fixed_order_cost
    return best_policy(CycleCost(model.any_day, round(model.lead_times.mean), *costs))


def _rule(model: SingleItem, units: Callable[..., Floats], **parameters: PerDay) -> Policy:
    """The rule that orders `units(position, *parameters of the day)`, made a legal number of packs."""
    least, most = model.least_order // model.pack_size, model.limits.order // model.pack_size

    def order(observation: Floats) -> Floats:
        now = [today(each, observation) if model.demand_cycle else each for each in parameters.values()]
        packs = np.ceil(units(model.position(observation), *now) / model.pack_size)
        return np.clip(packs, least, most) * (packs > 0)

    return Rule(order, **parameters)


def s_s_rule(model: SingleItem, reorder_point: PerDay, level: PerDay) -> Policy:
    """The (s, S) rule with these parameters."""

    def units(position: Floats, low: Any, high: Any) -> Floats:
        return (high - position) * (position <= low)

    return _rule(model, units, reorder_point=reorder_point, level=level)


def _s_nq_rule(model: SingleItem, reorder_point: PerDay, packs: PerDay) -> Policy:
    def units(position: Floats, low: Any, lot: Any) -> Floats:
        return np.ceil((low + 1 - position) / (lot * model.pack_size)) * lot * model.pack_size

    return _rule(model, units, reorder_point=reorder_point, packs=packs)


def _base_stock_rule(model: SingleItem, level: PerDay) -> Policy:
    return _rule(model, lambda position, high: high - position, level=level)


@functools.lru_cache(maxsize=64)
def _tuned(
    model: SingleItem, rule: Callable[..., Policy], names: tuple[str, ...], options: _Options
) -> dict[str, Any]:
    """The lot size has local optima, so screen a grid within the model's limits, and climb from its best."""
    given, limits = {name: value for name, value in options if value is not None}, model.limits
    lowest = {"reorder_point": -limits.backlog - 1, "level": -limits.backlog, "packs": 1}
    near = min(plain_optimum(model).reorder_point, 0) - model.least_order - round(model.any_day.mean)
    highest = {"packs": limits.order // model.pack_size}
    grid = {name: _spaced(max(lowest[name], near), highest.get(name, limits.position), 36) for name in names}
    policy, warmup = partial(rule, model), _warmup(model)
    if model.demand_cycle:
        return _tuned_by_day(model, policy, grid, given, lowest, warmup)
    for name, value in given.items():
        if isinstance(value, tuple):
            raise ParameterError(f"{name} should be one number, since the env has no demand_cycle.")
        grid[name] = [value]
    if len(given) == len(names):
        return given
    bounds = {name: (lowest[name], math.inf) for name in names}
    starts = screen(model, policy, grid, warmup=warmup)[:2]
    return tune_from_starts(model, policy, starts, given, bounds, warmup=warmup)


def _tuned_by_day(
    model: SingleItem,
    policy: Callable[..., Policy],
    grid: Mapping[str, Sequence[int]],
    given: Mapping[str, Any],
    lowest: Mapping[str, int],
    warmup: int,
) -> dict[str, Any]:
    """Start from the best parameters that are equal on all days, also shifted with each day's demand."""
    means = np.array([each.mean for each in model.demands])
    covered = np.sum([np.roll(means, -ahead) for ahead in range(round(model.lead_times.mean) + 1)], axis=0)

    def flat(**parameters: Any) -> Policy:
        return policy(**{name: np.outer(each, np.ones(means.size)) for name, each in parameters.items()})

    equal = [dict.fromkeys(grid, 1)] if len(given) == len(grid) else screen(model, flat, grid, warmup=warmup)
    starts = [
        {name: value + share * (covered - covered.mean()) * (name != "packs") for name, value in best.items()}
        for best in equal
        for share in (0, 0.5, 1)
    ]
    step = max(round(means.mean() / 2), 1)
    rough = tune_by_day(model, policy, starts, given, lowest, step=step, warmup=warmup)
    # One order at another time shifts all later ones, so neighbours need a long run to be told apart.
    near = [{name: np.array(values) for name, values in rough.items()}]
    return tune_by_day(model, policy, near, given, lowest, step=1, warmup=warmup, periods=72_000)


def _spaced(first: int, last: int, count: int) -> list[int]:
    return sorted(set(np.rint(np.linspace(first, last, count)).astype(int).tolist()))


def _warmup(model: SingleItem) -> int:
    """A few order cycles and lead times."""
    return 20 + min(round(3 * model.limits.position / model.any_day.mean), 2000)
