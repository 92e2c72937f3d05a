"""The heuristics of RandomYieldTracking. Those that simulate take `periods` and `seed`."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.agents.random_yield.inflation import (
    LinearInflation,
    Trace,
    check_number,
    mean_inflation,
    reorder_levels,
    trace,
    tune_threshold,
    two_term_inflation,
)
from inv_envs.arrays import Floats
from inv_envs.errors import ParameterError
from inv_envs.models.random_yield.tracking import RandomYieldTracking

PERIODS = 200_000
TRACK_ALL, TRACK_NONE = (-math.inf, math.inf), (math.inf, math.inf)


def mult_threshold(model: RandomYieldTracking) -> int:
    """Order-up-to level that ignores yield risk (theta; Dettenbach and Thonemann, eq. 13)."""
    return model.demand.total_over(model.lead_time + 1).quantile(model.critical_ratio)


def opt_inflation(model: RandomYieldTracking) -> float:
    """Eq. 15 for the yield of an order of typical size; eq. 14 for all-or-nothing yield, as in the papers."""
    if not model.binomial:
        return mean_inflation(model.mean_yield)
    units = max(round(model.typical_order), 1)
    chances = Layout(model).survivors(model.mean_yield)[units, : units + 1]
    return two_term_inflation(np.arange(units + 1) / units, chances, model.critical_ratio)


def mult(
    model: RandomYieldTracking, *, track: bool | None = None, periods: int = PERIODS, seed: int = 0
) -> LinearInflation:
    """MULT: the perfect-yield threshold, and orders inflated by the mean yield.

    Where tracking is a decision, `track` fixes it for all orders; by default a simulation picks the cheaper.
    """
    rule = _rule(model, mult_threshold(model), mean_inflation(model.mean_yield))
    return _cheapest(model, _tracking_variants(model, rule, track), _simulation(model, periods, seed))


def mcr_mult(
    model: RandomYieldTracking, *, track: bool | None = None, periods: int = PERIODS, seed: int = 0
) -> LinearInflation:
    """MCR-MULT: a perfect-yield (s, S) rule with inflated orders (Dettenbach and Thonemann, eq. 17)."""
    rules = _tracking_variants(model, _mcr_rule(model), track)
    return _cheapest(model, rules, _simulation(model, periods, seed))


def opt(
    model: RandomYieldTracking,
    *,
    track: bool | None = None,
    inflation: float | None = None,
    periods: int = PERIODS,
    seed: int = 0,
) -> LinearInflation:
    """OPT: Huh and Nagarajan's best threshold for a given `inflation`. `track` is as for `mult`."""
    simulation = _simulation(model, periods, seed)
    rules = _tracking_variants(model, _opt_rule(model, inflation), track)
    return min(
        (tune_threshold(model, rule, model.critical_ratio, **simulation) for rule in rules), key=_cost
    )[0]


def dynamic_threshold(
    model: RandomYieldTracking, *, inflation: float | None = None, periods: int = PERIODS, seed: int = 0
) -> LinearInflation:
    """OPT that tracks only below, or only above, an expected position (Voelkel et al., section 4.3).

    The candidates for that position (mu) are the deciles of the positions at which OPT orders, each with
    both directions (xi) and with its own best threshold. Always and never tracking are candidates too.
    """
    simulation = _simulation(model, periods, seed)
    return _best_tracking(model, _opt_rule(model, inflation), simulation)[0]


def tuned_inflation(
    model: RandomYieldTracking, *, periods: int = PERIODS // 4, seed: int = 0
) -> LinearInflation:
    """The papers' linear inflation rule, with all of its parameters tuned together by simulation.

    They are the threshold, the inflation, the order band S - s under a fixed order cost, and the shortfall
    at which tracking switches. The search starts from the papers' rules, with and without their inflation.
    """
    _simulation(model, periods, seed)  # It checks them, before the cache hashes them.
    return _tuned_inflation(model, periods, seed)


@lru_cache(maxsize=64)
def _tuned_inflation(model: RandomYieldTracking, periods: int, seed: int) -> LinearInflation:
    simulation = _simulation(model, periods, seed)
    papers = [_opt_rule(model, None), *([_mcr_rule(model)] if model.fixed_order_cost > 0 else [])]
    starts = [
        tune_threshold(model, _tracking_variants(model, rule, None)[0], model.critical_ratio, **simulation)
        for paper in papers
        for rule in (paper, replace(paper, inflation=1.0))
    ]
    rule = min(starts, key=_cost)[0]
    if model.tracking == "dynamic":
        rule = _best_tracking(model, rule, simulation)[0]
    # Whole orders make the cost a step function, on which one search can stall.
    return _refined(model, _refined(model, rule, simulation), simulation)


def _refined(
    model: RandomYieldTracking, rule: LinearInflation, simulation: dict[str, int]
) -> LinearInflation:
    """The end of a Nelder-Mead search from `rule`. All candidates meet the same demands and losses."""
    window, step = rule.tracked_shortfalls, max(model.demand.mean / 2, 1.0)
    # The first steps of the threshold, the log of the inflation, the band and the tracking cut; 0 fixes one.
    has_cut = window is not None and any(map(math.isfinite, window))
    steps = np.array([step, 0.1, step * (model.fixed_order_cost > 0), step * has_cut])
    free = np.diag(steps)[steps > 0]

    def moved(point: Floats) -> LinearInflation:
        threshold, inflation, band, cut = (point @ free).tolist()
        return replace(
            rule,
            threshold=rule.threshold + threshold,
            inflation=rule.inflation * math.exp(inflation),
            least_shortfall=max(rule.least_shortfall + band, 0.0),
            tracked_shortfalls=window and (window[0] + cut, window[1] + cut),
        )

    def cost(point: Floats) -> float:
        return trace(model, moved(point), **simulation).cost

    simplex = np.vstack([np.zeros(len(free)), np.eye(len(free))])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": math.inf, "maxfev": 15 * len(free)}
    return moved(minimize(cost, simplex[0], method="Nelder-Mead", options=options).x)


def _best_tracking(
    model: RandomYieldTracking, rule: LinearInflation, simulation: dict[str, int]
) -> tuple[LinearInflation, Trace]:
    rules = _tracking_variants(model, rule, None)
    tuned = [tune_threshold(model, rule, model.critical_ratio, **simulation) for rule in rules]
    rule, run = min(tuned, key=_cost)
    shortfalls = run.shortfall[
        (run.shortfall * rule.inflation >= 0.5) & (run.shortfall >= rule.least_shortfall)
    ]
    deciles = np.unique(np.quantile(shortfalls, np.arange(1, 10) / 10)).tolist() if shortfalls.size else []
    # The margin keeps rounding from splitting the orders that share a decile's very value.
    for window in [(cut + 1e-6, math.inf) for cut in deciles] + [(-math.inf, cut + 1e-6) for cut in deciles]:
        candidate = replace(tuned[-1][0], tracked_shortfalls=window)
        tuned.append(tune_threshold(model, candidate, model.critical_ratio, **simulation))
    return min(tuned, key=_cost)


def _rule(model: RandomYieldTracking, threshold: float, inflation: float) -> LinearInflation:
    return LinearInflation(model.expected_position, threshold, inflation, model.max_order)


def _mcr_rule(model: RandomYieldTracking) -> LinearInflation:
    demand, prices = model.demand, (model.holding_cost, model.backorder_cost, model.fixed_order_cost)
    point, level = reorder_levels(demand.mean, demand.sd, model.lead_time, *prices)
    rule = _rule(model, round(level), mean_inflation(model.mean_yield))
    return replace(rule, least_shortfall=max(rule.threshold - point, 0.0))


def _opt_rule(model: RandomYieldTracking, inflation: float | None) -> LinearInflation:
    if inflation is not None:
        check_number("inflation", inflation, least=1)
    return _rule(model, mult_threshold(model), opt_inflation(model) if inflation is None else inflation)


def _tracking_variants(
    model: RandomYieldTracking, rule: LinearInflation, track: bool | None
) -> list[LinearInflation]:
    if track is not None and not isinstance(track, bool | np.bool_):
        raise ParameterError(f"track must be True, False or None, not {track!r}.")
    if model.tracking == "dynamic":
        windows = [TRACK_NONE, TRACK_ALL] if track is None else [TRACK_ALL if track else TRACK_NONE]
        return [replace(rule, tracked_shortfalls=window) for window in windows]
    if track is not None and track != (model.tracking == "always"):
        raise ParameterError(f"track={track} needs tracking='dynamic'; this env has {model.tracking!r}.")
    return [rule]


def _simulation(model: RandomYieldTracking, periods: int, seed: int) -> dict[str, int]:
    check_number("periods", periods, least=1, whole=True)
    check_number("seed", seed, least=0, whole=True)
    return {"warmup": 30 + 3 * model.lead_time, "periods": periods, "seed": seed}


def _cheapest(
    model: RandomYieldTracking, rules: list[LinearInflation], simulation: dict[str, int]
) -> LinearInflation:
    return rules[0] if len(rules) == 1 else min(rules, key=lambda rule: trace(model, rule, **simulation).cost)


def _cost(tuned: tuple[LinearInflation, Trace]) -> float:
    return tuned[1].cost
