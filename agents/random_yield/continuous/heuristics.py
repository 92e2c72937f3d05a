"""Dettenbach and Thonemann's heuristics for RandomYieldContinuous, and a search for a better rule."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from inv_envs.agents.random_yield.continuous.bound import perfect_yield, remaining_yields
from inv_envs.agents.random_yield.inflation import (
    LinearInflation,
    Trace,
    check_number,
    mean_inflation,
    reorder_levels,
    tune_threshold,
    two_term_inflation,
)
from inv_envs.arrays import Floats
from inv_envs.models.random_yield.continuous import RandomYieldContinuous

PERIODS = 200_000


def linear_rule(
    model: RandomYieldContinuous, threshold: float, inflation: float, least_shortfall: float = 0.0
) -> LinearInflation:
    """The linear inflation rule with these parameters, in continuous units."""
    return LinearInflation(
        model.expected_position,
        float(threshold),
        inflation,
        model.order_limit,
        whole_units=False,
        least_shortfall=float(least_shortfall),
    )


def mult(model: RandomYieldContinuous) -> LinearInflation:
    """MULT: the perfect-yield threshold, and orders inflated by the mean yield (eqs. 13 and 14)."""
    return linear_rule(model, perfect_yield(model).best_position, mean_inflation(model.mean_yield))


def mcr_mult(model: RandomYieldContinuous) -> LinearInflation:
    """MCR-MULT: a perfect-yield (s, S) rule with inflated orders (eq. 17)."""
    prices = (model.holding_cost, model.backorder_cost, model.fixed_order_cost)
    point, level = reorder_levels(model.demand.mean, model.demand.sd, model.lead_time, *prices)
    return linear_rule(model, level, mean_inflation(model.mean_yield), level - point)


def opt_inflation(model: RandomYieldContinuous) -> float:
    """Eq. 15; eq. 14 for all-or-nothing yield, as in the paper."""
    if all(risk.model == "all-or-nothing" for risk in model.risks):
        return mean_inflation(model.mean_yield)
    return two_term_inflation(*remaining_yields(model)[0], model.critical_ratio)


def opt(
    model: RandomYieldContinuous, *, inflation: float | None = None, periods: int = PERIODS, seed: int = 0
) -> LinearInflation:
    """OPT: Huh and Nagarajan's best threshold for a given `inflation`, from `periods` simulated periods."""
    if inflation is not None:
        check_number("inflation", inflation, least=0.01)
    rule = replace(mult(model), inflation=opt_inflation(model) if inflation is None else inflation)
    return _tuned(model, rule, periods, seed)[0]


def tuned_inflation(
    model: RandomYieldContinuous, *, periods: int = PERIODS, seed: int = 0
) -> LinearInflation:
    """OPT with its inflation, and under a fixed order cost its order band, tuned by simulation too."""
    return best_linear_rule(model, periods, seed)


def best_linear_rule(model: RandomYieldContinuous, periods: int, seed: int) -> LinearInflation:
    """The cheapest rule found by a search over the inflation and, with a fixed cost, the order band S - s.

    It starts from the heuristics. Each candidate gets its best threshold, and all share one simulation seed.
    """
    starts = [mult(model)]
    starts += [replace(starts[0], inflation=opt_inflation(model))] + [mcr_mult(model)] * (
        model.fixed_order_cost > 0
    )
    found = [_tuned(model, rule, periods, seed) for rule in starts]

    def best() -> LinearInflation:
        return min(found, key=lambda tuned: tuned[1].cost)[0]

    def cost(point: Floats) -> float:
        band = max(float(point[1:].sum()), 0.0) * model.demand.mean
        found.append(
            _tuned(model, replace(best(), inflation=math.exp(point[0]), least_shortfall=band), periods, seed)
        )
        return found[-1][1].cost

    size, band = 1 + (model.fixed_order_cost > 0), best().least_shortfall / model.demand.mean
    start = np.array([math.log(best().inflation), band])[:size]
    simplex = np.vstack([start, start + np.diag([0.1, 0.3 + 0.2 * band][:size])])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": math.inf, "maxfev": 10 * size**2}
    minimize(cost, start, method="Nelder-Mead", options=options)
    return best()


def warmup(model: RandomYieldContinuous) -> int:
    """The periods after which a linear rule has forgotten the start: some lead times and order cycles."""
    return 30 + 2 * model.lead_time + min(round(10 * model.order_cycle), 1000)


def _tuned(
    model: RandomYieldContinuous, rule: LinearInflation, periods: int, seed: int
) -> tuple[LinearInflation, Trace]:
    check_number("periods", periods, least=1, whole=True)
    check_number("seed", seed, least=0, whole=True)
    return tune_threshold(model, rule, model.critical_ratio, warmup=warmup(model), periods=periods, seed=seed)
