"""Linear inflation policies (Dettenbach and Thonemann, sections 4 and 7), for discrete or continuous units.

The functions that simulate take any model whose first observed variable is the net stock.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.simulation import ModelSimulator, Simulation
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError


@dataclass(frozen=True)
class LinearInflation(Policy):
    """Order `inflation` times the expected position's shortfall from `threshold` (eqs. 10 and 17).

    Attributes:
        position: The expected inventory position of `observation[env, variable]`.
        threshold: The level to order up to (theta, or S).
        inflation: Units ordered per unit of shortfall (beta).
        max_order: The largest legal order.
        whole_units: Whether orders are rounded to the nearest unit, and thresholds move by whole units.
        least_shortfall: No order is placed for a smaller shortfall (S - s).
        tracked_shortfalls: Where tracking is a decision: orders are tracked if low < shortfall <= high.
    """

    position: Callable[[Floats], Floats]
    threshold: float
    inflation: float
    max_order: float
    whole_units: bool = True
    least_shortfall: float = 0.0
    tracked_shortfalls: tuple[float, float] | None = None

    @property
    def reorder_point(self) -> float:
        """The highest expected position at which an order is placed (s)."""
        return self.threshold - self.least_shortfall

    def act(self, observation: Floats, memory: Floats) -> Array:
        shortfall = self.threshold - self.position(observation)
        order = np.minimum(np.maximum(self.inflation * shortfall, 0.0), self.max_order)
        if self.least_shortfall:
            order *= shortfall >= self.least_shortfall - 1e-9
        if self.whole_units:
            # Halves go up whatever the position's rounding error, so equivalent states order alike.
            order = (order + (0.5 + 1e-9)).astype(np.int64)
        if self.tracked_shortfalls is None:
            return order
        low, high = self.tracked_shortfalls
        return np.column_stack([order, (order > 0) & (low < shortfall) & (shortfall <= high)])


class Trace(NamedTuple):
    """A simulation after its warm-up: each period's opening stock and shortfall, and the mean cost."""

    stock: Floats
    shortfall: Floats
    cost: float


def trace(model: Model, rule: LinearInflation, *, warmup: int, periods: int, seed: int) -> Trace:
    """Simulate about `periods` periods. One seed gives all rules the same demands and losses."""
    steps = 4 * warmup
    envs = max(periods // steps, 2)
    simulator, memory = ModelSimulator(model, envs, tuning=True), np.empty((envs, 0))
    simulation = Simulation(simulator, lambda observation: rule.act(observation, memory), seed)
    stock, shortfall, total = np.empty((steps, envs)), [], np.zeros((len(model.dynamics.info_names), envs))
    after = simulator.batch.observed
    simulation.skip(warmup)
    for step in simulation.run(steps):
        stock[step.number] = after[:, 0]
        total += step.info
        if step.number % 8 == 0:
            shortfall.append(rule.threshold - rule.position(after))
    cost = -simulator.reward(total.mean(axis=1)) / steps
    return Trace(stock.reshape(-1), np.concatenate(shortfall), float(cost))


def tune_threshold(
    model: Model, rule: LinearInflation, critical_ratio: float, *, warmup: int, periods: int, seed: int
) -> tuple[LinearInflation, Trace]:
    """The rule at its best threshold (Huh and Nagarajan; eq. 16), and its simulation there.

    Moving the threshold moves every stock level by as much, so one simulation gives the best move: the
    one after which a share `critical_ratio` of periods ends without backorders. The env's stock limit
    can hide a part of that move, so the search starts at the rule's own threshold, not at 0, and repeats.
    """
    run = trace(model, rule, warmup=warmup, periods=periods, seed=seed)
    for _ in range(4):
        move = float(np.quantile(-run.stock, critical_ratio, method="inverted_cdf"))
        if abs(move) <= (0 if rule.whole_units else 1e-3 * run.stock.std()):
            break
        moved = replace(rule, threshold=rule.threshold + (round(move) if rule.whole_units else move))
        rerun = trace(model, moved, warmup=warmup, periods=periods, seed=seed)
        if rerun.cost >= run.cost:  # As where the order limit binds, and no threshold lifts the stock.
            break
        rule, run = moved, rerun
    return rule, run


def mean_inflation(mean_yield: float) -> float:
    """The inflation that makes up for the mean loss (eq. 14); finite even if next to nothing arrives."""
    return 1 / max(mean_yield, 1e-12)


def two_term_inflation(rates: Floats, probabilities: Floats, critical_ratio: float) -> float:
    """The mean of eq. 14 and the one-period optimum under known demand (eq. 15).

    `rates` and `probabilities` give the distribution of the yield over the whole lead time.
    """
    order = np.argsort(-rates)
    mass = np.cumsum((rates * probabilities)[order])
    crossing = np.searchsorted(mass, min(critical_ratio, 1 - 1e-12) * mass[-1], side="right")
    return (
        mean_inflation(float(mass[-1])) + mean_inflation(float(rates[order[min(crossing, mass.size - 1)]]))
    ) / 2


def reorder_levels(
    mean: float,
    sd: float,
    lead_time: int,
    holding_cost: float,
    backorder_cost: float,
    fixed_order_cost: float,
) -> tuple[float, float]:
    """(s, S) under perfect yield, from one period's demand: a continuous-review rule made periodic.

    Demand over the lead time and one period is taken as normal. The lot size is Hadley and Whitin's,
    without their iteration: the mean shortage of a stock-out is taken at the base-stock level. Periodic
    review undershoots s before it orders, so S - s is the lot less the mean undershoot. Then s is set so
    that the position after ordering, which is S or else uniform on (s, S), covers demand with the
    critical ratio.
    """
    risk = min(max(holding_cost / (backorder_cost + holding_cost), 1e-9), 1 - 1e-6)
    center, spread = (lead_time + 1) * mean, max(sd * math.sqrt(lead_time + 1), 1e-6 * mean)

    def shortage(level: float) -> float:
        z = (level - center) / spread
        return spread * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))

    depth = shortage(center - spread * ndtri(risk)) / risk
    lot = depth + math.sqrt(depth**2 + 2 * fixed_order_cost * mean / holding_cost)
    undershoot = (mean**2 + sd**2) / (2 * mean)
    band = max(lot - undershoot, 0.0)

    def excess_risk(point: float) -> float:
        at_top = undershoot * ndtr((center - point - band) / spread)
        return (shortage(point) - shortage(point + band) + at_top) / (band + undershoot) - risk

    point = brentq(excess_risk, center - band - 10 * spread, center + 10 * spread)
    return point, point + band


def check_number(name: str, value: object, least: float = -math.inf, whole: bool = False) -> None:
    """Refuse an agent's option unless it is a finite number of at least `least`."""
    kinds = (int, np.integer) if whole else (int, float, np.integer, np.floating)
    if isinstance(value, bool) or not isinstance(value, kinds) or not math.isfinite(value) or value < least:
        bound = f" of at least {least:g}" if least > -math.inf else ""
        raise ParameterError(
            f"{name} must be a {'whole' if whole else 'finite'} number{bound}, not {value!r}."
        )
