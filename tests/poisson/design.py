"""The cases of Bohner's Tables 2.1 to 2.6, and their costs as the thesis measures them."""

from typing import Any

import numpy as np

from inv_envs.agents.poisson.chain import CLOSE, Chain
from inv_envs.agents.poisson.multi_echelon import SCHEDULES
from inv_envs.agents.poisson.schedules import RULES
from inv_envs.agents.poisson.stock_point import StockPoint, poisson_pmf
from inv_envs.arrays import Floats, Ints
from inv_envs.models.poisson.multi_echelon import PoissonMultiEchelon
from inv_envs.models.poisson.single_stage import PoissonSingleStage
from tests.published import read_table

GRID = 0.1
HEURISTICS = {"MY": "myopic", "TD": "time-decomposition", "HL": "half-lead-time"}
Case = dict[str, str]


def cases(table: str) -> list[Case]:
    return [row for row in read_table("bohner_tables_2") if row["table"] == table]


def season(case: Case) -> int:
    return round(2 / float(case["c"]))


def parameters(case: Case) -> dict[str, Any]:
    rate: dict[str, Any] = {"curve": "seasonal", "amplitude": float(case["a"]), "period": season(case)}
    if case["demand"] == "lifecycle":
        rate = {
            "curve": "life-cycle",
            "scale": float(case["a"]),
            "decay": float(case["c"]),
            "floor": float(case["d"]),
        }
    shared = {"demand_rate": rate, "lead_time": float(case["L1"]), "backorder_cost": float(case["b"])}
    if case["system"] == "single":
        return shared
    return shared | {
        "retailers": 1 if case["system"] == "serial" else 2,
        "warehouse_lead_time": float(case["L0"]),
        "warehouse_holding_cost": float(case["h0"]),
    }


def single_stage_horizon(case: Case) -> int:
    return 100 if case["demand"] == "lifecycle" else 2 * season(case)


def savings_on_grid(case: Case) -> Floats:
    """The optimum's saving on each heuristic, in percent of that heuristic's cost.

    Orders and costs fall on the points of a grid, and costs count from the lead time to the horizon.
    """
    horizon = single_stage_horizon(case)
    model = PoissonSingleStage(**parameters(case), horizon=horizon + 1, decision_interval=GRID)
    stock_point = StockPoint.of(model)
    times = np.arange(round((horizon - model.lead_time) / GRID) + 1, dtype=np.float64) * GRID
    levels = np.column_stack([RULES[name](stock_point, times) for name in HEURISTICS.values()])
    empty, added = stock_point.cost_rates(times)
    costs = np.cumsum(np.column_stack([empty, added]), axis=1)
    position = np.arange(costs.shape[1])
    pmf = poisson_pmf(stock_point.rates.between(times, times + GRID)[0], position.size + 20)
    after = np.maximum(position[:, None] - np.arange(pmf.shape[1]), 0)
    best, values = np.zeros(position.size), np.zeros((levels.shape[1], position.size))
    for point in reversed(range(times.size)):
        best = np.minimum.accumulate((costs[point] + best[after] @ pmf[point])[::-1])[::-1]
        ordered = np.maximum(position, levels[point, :, None])
        values = (costs[point] + values[:, after] @ pmf[point])[np.arange(len(values))[:, None], ordered]
    return 100 * (1 - best[0] / values[:, 0])


def thesis_schedules(case: Case) -> tuple[dict[str, Ints], float]:
    """The thesis's schedules, and the end of its costs: three seasons, or when the schedules last differ."""
    seasonal = case["demand"] == "seasonal"
    model = PoissonMultiEchelon(**parameters(case), horizon=4 * season(case) if seasonal else 60)
    schedules = {name: rule(model) for name, rule in SCHEDULES.items()}
    differs = np.ptp(list(schedules.values()), axis=0).any(axis=1)
    return schedules, 3 * season(case) if seasonal else (
        np.flatnonzero(differs)[-1] + 1
    ) * model.decision_interval


def cost_until(case: Case, schedule: Ints, horizon: float) -> float:
    model = PoissonMultiEchelon(**parameters(case), horizon=horizon)
    warehouse, retailers = schedule[: model.steps, 0], schedule[: model.steps, 1:]
    chain = Chain.around(model, None, retailers, int(warehouse.max()), CLOSE)
    return chain.respond(retailers, warehouse, warehouse)[0]


def excess_over_unit_tracking(case: Case) -> Floats:
    """TD's and HL's cost above unit tracking, in percent, over the third season or the life cycle."""
    schedules, horizon = thesis_schedules(case)
    costs = np.array([cost_until(case, schedule, horizon) for schedule in schedules.values()])
    if case["demand"] == "seasonal":
        costs -= [cost_until(case, schedule, horizon - season(case)) for schedule in schedules.values()]
    return 100 * (costs[1:] / costs[0] - 1)
