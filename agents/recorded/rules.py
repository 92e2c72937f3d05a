"""Ordering rules on the env's forecasts. They work in levels, as the env's actions do."""

import json
import math
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from inv_envs.agents.core.options import check_values
from inv_envs.agents.core.policy import Rule
from inv_envs.agents.core.search import hill_climb
from inv_envs.agents.core.simulation import simulate
from inv_envs.arrays import Floats
from inv_envs.inputs.sales import Sales
from inv_envs.models.recorded import RecordedDemand
from inv_envs.models.recorded.forecast import WINDOW, calendar

__all__ = ["forecast_base_stock", "projected_stock", "tuned_projected_stock", "vn2_benchmark"]

Factor = Annotated[float, Field(ge=-100, le=100)]
_STEP = 0.2


def _read(model: RecordedDemand, observation: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The stock and open orders, the forecasts, the Poisson standard deviation and the observed one."""
    first, last = model.slots + 1, model.slots + model.lead_time + 3
    return (
        observation[:, : model.slots],
        observation[:, first:last],
        observation[:, last],
        observation[:, last + 1],
    )


def projected_stock(
    model: RecordedDemand, *, safety_factor: Factor | None = None, spread_factor: Factor = 0.0
) -> Rule:
    """Order the forecast f for the period of arrival and a safety stock, less the stock that is left by then.

    That stock is projected with demand at its forecast, and unmet demand lost. The safety stock is
    `safety_factor` * sqrt(f) + `spread_factor` * the recent standard deviation. By default it is the
    newsvendor's for a normal demand with the variance of a Poisson one.
    """
    check_values(projected_stock, {"safety_factor": safety_factor, "spread_factor": spread_factor})
    factor = model.safety_factor if safety_factor is None else safety_factor

    def order(observation: Floats) -> Floats:
        arrivals, forecast, poisson_sd, spread = _read(model, observation)
        left = arrivals[:, 0] * (model.lead_time == 0)
        for due in range(model.lead_time):
            left = np.maximum(left + arrivals[:, due] - forecast[:, due], 0)
        target = forecast[:, model.lead_time] + factor * poisson_sd + spread_factor * spread
        return np.clip(target - left, 0, model.order_limit)

    return Rule(order, safety_factor=factor, spread_factor=spread_factor)


def tuned_projected_stock(model: RecordedDemand) -> Rule:
    """`projected_stock` with the two factors that cost least over all the training periods."""
    data, first = model.data, model.first_test_period
    if first < model.history + model.free_periods + 2:  # There is nothing to tune on.
        return projected_stock(model)
    past = data.before(calendar(data, [first])[0])
    terms = model.model_dump_json(exclude={"sales", "test_from", "split", "initial_state", "episode_length"})
    safety_factor, spread_factor = _best_factors(past, terms)
    return projected_stock(model, safety_factor=safety_factor, spread_factor=spread_factor)


@lru_cache(maxsize=8)
def _best_factors(past: Sales, terms: str) -> tuple[float, ...]:
    """Every series of `past` is played once, in full."""
    model = RecordedDemand(
        sales=past, test_from=past.dates[WINDOW[past.period]], split="test", **json.loads(terms)
    )

    def factors(steps: tuple[int, ...]) -> tuple[float, ...]:
        return tuple(round(_STEP * step, 6) for step in steps)

    def value(steps: tuple[int, ...]) -> float:
        safety_factor, spread_factor = factors(steps)
        rule = projected_stock(model, safety_factor=safety_factor, spread_factor=spread_factor)
        return float(simulate(model, rule, envs=len(past)).sum())

    half = round(model.safety_factor / _STEP / 2)
    return factors(hill_climb(value, (half, half), [(-100, 100)] * 2))


def forecast_base_stock(model: RecordedDemand, *, safety_factor: Factor | None = None) -> Rule:
    """Order up to the forecasts until the period of arrival, plus `safety_factor` standard deviations."""
    check_values(forecast_base_stock, {"safety_factor": safety_factor})
    factor = model.safety_factor if safety_factor is None else safety_factor

    def order(observation: Floats) -> Floats:
        arrivals, forecast, _, spread = _read(model, observation)
        target = forecast[:, :-1].sum(axis=1) + factor * math.sqrt(model.lead_time + 1) * spread
        return np.clip(target - arrivals.sum(axis=1), 0, model.order_limit)

    return Rule(order, safety_factor=factor)


def vn2_benchmark(model: RecordedDemand) -> Rule:
    """Order up to the forecasts of `lead_time` + 2 periods: four weeks in Vandeput's VN2 challenge."""

    def order(observation: Floats) -> Floats:
        arrivals, forecast, _, _ = _read(model, observation)
        return np.clip(forecast.sum(axis=1) - arrivals.sum(axis=1), 0, model.order_limit)

    return Rule(order)
