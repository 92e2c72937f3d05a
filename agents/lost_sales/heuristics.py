"""The usual heuristics of the lost-sales literature."""

import functools
import math
from functools import partial

import numpy as np

from inv_envs.agents.core.multistart import screen, spaced
from inv_envs.agents.core.policy import Policy, Rule
from inv_envs.agents.core.tuning import tune_parameters
from inv_envs.agents.lost_sales.myopic import myopic, myopic_2
from inv_envs.inputs.parameters import Count, Parameters
from inv_envs.models.lost_sales.model import LostSales

__all__ = ["base_stock", "capped_base_stock", "constant_order", "myopic", "myopic_2"]


class _Quantity(Parameters):
    quantity: Count | None


class _Levels(Parameters):
    level: Count | None
    cap: Count | None


def base_stock(model: LostSales, *, level: int | None = None) -> Policy:
    """Order up to a level of stock plus open orders; by default the best level, found by simulation."""
    return capped_base_stock(model, level=level, cap=model.order_limit)


def capped_base_stock(model: LostSales, *, level: int | None = None, cap: int | None = None) -> Policy:
    """Base-stock with no order above `cap`. What is not given is tuned by simulation."""
    given = _Levels(level=level, cap=cap)
    return _capped(model, **_tune(model, given.level, given.cap))


def _capped(model: LostSales, level: int, cap: int) -> Policy:
    largest = np.minimum(cap, model.order_limit)
    return Rule(
        lambda observation: np.clip(level - observation.sum(axis=1), 0, largest), level=level, cap=cap
    )


def _warmup(model: LostSales) -> int:
    return 50 + 5 * model.lead_time


@functools.lru_cache(maxsize=64)
def _tune(model: LostSales, level: int | None, cap: int | None) -> dict[str, int]:
    """Climb to the best pair, with every candidate on the same demands."""
    newsvendor_cap = min(model.demand.quantile(model.critical_ratio), model.order_limit)
    start = {"level": model.newsvendor_position, "cap": newsvendor_cap}
    if level is None and cap is None:
        # Under a cap below the mean demand the level hardly matters, and a climb that gets there stays.
        mean, sd, periods = model.demand.mean, model.demand.sd, model.lead_time + 1
        levels = spaced(mean * periods - 2 * sd * math.sqrt(periods), model.newsvendor_position + sd, 24)
        grid = {"level": levels, "cap": spaced(mean - sd, newsvendor_cap, 12)}
        start = screen(model, partial(_capped, model), grid, warmup=_warmup(model))[0]
    # All levels from `inventory_limit` on cost the same, so a climb that starts among them stays.
    start["level"] = min(start["level"], model.position_limit)
    given = {name: value for name, value in (("level", level), ("cap", cap)) if value is not None}
    bounds = dict.fromkeys(start, (0.0, math.inf)) | {name: (value, value) for name, value in given.items()}
    return tune_parameters(model, partial(_capped, model), start | given, bounds, warmup=_warmup(model))


def constant_order(model: LostSales, *, quantity: int | None = None) -> Policy:
    """The same `quantity` each period; by default the best one below the mean demand, found by simulation."""
    quantity = _Quantity(quantity=quantity).quantity
    return _constant(model, _tune_quantity(model) if quantity is None else quantity)


def _constant(model: LostSales, quantity: int) -> Policy:
    order = min(quantity, model.order_limit)
    return Rule(lambda observation: np.full(len(observation), order), quantity=quantity)


@functools.lru_cache(maxsize=64)
def _tune_quantity(model: LostSales) -> int:
    # At the mean, stock drifts up to `inventory_limit`, unless demand never varies.
    most = min(math.floor(model.demand.mean - (1e-6 if model.demand.sd else 0)), model.order_limit)
    most = max(most, 0)
    # Stock is a queue that holds about variance / (2 x shortfall), and the shortfall is what is lost.
    shortfall = model.demand.sd * math.sqrt(
        model.holding_cost / (2 * model.lost_sale_cost + model.holding_cost)
    )
    start = {"quantity": min(max(round(model.demand.mean - shortfall), 0), most)}
    rule, warmup = partial(_constant, model), 200 + _warmup(model)
    return tune_parameters(model, rule, start, {"quantity": (0, most)}, warmup=warmup)["quantity"]
