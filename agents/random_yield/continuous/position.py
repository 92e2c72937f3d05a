"""A dynamic program on the inventory position, as if each order's whole yield showed after one period.

No agent knows more than that, so its optimum bounds every instance's cost. Where yield does show that early,
it is the model itself, and its policy is all but optimal. docs/methods/random-yield-continuous.md has the
proof that the bound holds between the grid's points and under clipping.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import fftconvolve
from scipy.special import ndtr

from inv_envs.agents.core.iteration import DAMPED_STEP
from inv_envs.agents.random_yield.continuous.bound import (
    Newsvendor,
    forgiveness_price,
    on_lattice,
    remaining_yields,
)
from inv_envs.arrays import Floats
from inv_envs.models.random_yield.continuous import Atoms, RandomYieldContinuous, Risk

MOST_POSITIONS, MOST_ORDERS = 8192, 512
_STEPS_PER_SD = 16
_STAGES = ((4, 400), (1, 12))
"""The grid's step, in finest steps, and the most sweeps on it. Values that have not settled still bound."""


class PositionSolution(NamedTuple):
    """A proven bound on the cost per period, and the best order at each of `positions`."""

    bound: float
    positions: Floats
    orders: Floats


def shows_at_once(model: RandomYieldContinuous) -> bool:
    """Whether the agent sees an order's whole yield before it orders again."""
    return model.yield_information and model.risk_periods == (1,)


def solve_position(
    model: RandomYieldContinuous, period: Newsvendor, step: float | None = None
) -> PositionSolution:
    """Relative value iteration, coarse and then fine. `period` is `perfect_yield(model)`.

    Not `value_iteration`, which runs until its bounds close: here any values give a bound.
    """
    span = period.best_position + 2 * model.stock_limit + model.order_limit + np.max(model.demand.values)
    step = step or max(model.demand.sd / _STEPS_PER_SD, span / MOST_POSITIONS)
    positions, values = np.zeros(1), np.zeros(1)
    for coarseness, sweeps in _STAGES:
        grid = _Grid(model, period, coarseness * step)
        positions, values = grid.positions, grid.limit(np.interp(grid.positions, positions, values))
        for _ in range(sweeps):
            change = grid.limit(grid.costs(values).min(axis=0)) - values
            values = values + DAMPED_STEP * change  # A mean of two limited functions is limited.
            values -= values.min()
            if np.ptp(change) < 1e-4 * change.min():
                break
    return grid.conclude(values)


class _Grid:
    """Relative values that are linear between `positions`, level above them, and rise below them."""

    def __init__(self, model: RandomYieldContinuous, period: Newsvendor, step: float) -> None:
        self.model, self.step, self.price = model, step, forgiveness_price(model)
        limit, largest = model.stock_limit, model.order_limit
        count = math.ceil((period.best_position + 2 * limit) / step) + 2
        self.positions = -limit + step * np.arange(count)
        self.shares = remaining_yields(model)[0]
        cells = min(math.ceil(largest * model.mean_yield / step), MOST_ORDERS)
        self.orders = np.linspace(0, largest, cells + 1)

        # No atom spans a grid point, so the mean of a function that is linear between them is exact.
        cuts = step * np.arange(np.max(model.demand.values) / step + 1)
        demand = Atoms.normal(model.demand_mean, model.demand_mean * model.demand_cv, tuple(cuts), low=0.0)
        self.demand = on_lattice(demand.values / step, demand.chances)
        self.above = max(math.ceil(largest * self.shares.values.max() / step) + 2, self.demand.size)
        self.stock_cost = period.cost(-limit + step * np.arange(count + self.above)) + period.slack
        self.stock_slack = period.slack
        self.length = next_fast_len(count + self.above, real=True)
        self.arrivals = np.conj(
            [
                rfft(on_lattice(order / step * self.shares.values, self.shares.chances), self.length)
                for order in self.orders
            ]
        )

    def limit(self, values: Floats) -> Floats:
        """The largest function below `values` from which clipping the stock gains nothing."""
        model, values, fixed = self.model, values.copy(), self.model.fixed_order_cost
        last = math.ceil(model.lead_time * model.order_limit / self.step) + 1
        tilt = self.price * self.positions[:last]
        cheapest = np.minimum.accumulate((values[:last] + tilt)[::-1])[::-1]
        values[:last] = np.minimum(values[:last], cheapest - tilt + fixed)
        first = int(2 * model.stock_limit / self.step)
        values[first:] = np.minimum(values[first:], np.minimum.accumulate(values[first:]) + fixed)
        return values

    def _extended(self, values: Floats) -> Floats:
        below = values[0] + self.price * self.step * np.arange(self.demand.size - 1, 0, -1)
        return np.concatenate([below, values, np.full(self.above, values[-1])])

    def _after_arrival(self, values: Floats) -> Floats:
        """The cost of each position once the order's yield is in it, before demand."""
        return self.stock_cost + fftconvolve(self._extended(values), self.demand, mode="valid")

    def costs(self, values: Floats) -> Floats:
        """`[order, position]`: the period's cost and the value that follows."""
        spectrum = rfft(self._after_arrival(values), self.length)
        costs = irfft(self.arrivals * spectrum, self.length)[:, : values.size]
        costs[1:] += self.model.fixed_order_cost
        return costs

    def conclude(self, values: Floats) -> PositionSolution:
        """The least that a period adds to `values` anywhere, on the grid or off it, and the greedy policy."""
        model, values = self.model, self.limit(values)
        costs = self.costs(values)
        orders = self.orders[costs.argmin(axis=0)]
        if model.demand_cv < 1e-6:  # Nothing smooths the kinks, so nothing is known between grid points.
            return PositionSolution(0.0, self.positions, orders)
        convex, concave = self._curvatures(values)
        moment = math.prod(_second_moment(risk) for risk in model.risks)
        within_atoms = max(moment - float(self.shares.chances @ self.shares.values**2), 0.0)
        costs -= (concave * within_atoms / 2 * self.orders**2)[:, None]
        beyond = self._after_arrival(values)[values.size - 1 :].min() - values[-1]
        least = min((costs.min(axis=0) - values).min(), beyond)
        slack = convex * (2 * self.step**2 + moment * self.orders[1] ** 2) / 8
        rounding = 1e-10 * np.abs(costs).max()
        return PositionSolution(max(least - slack - self.stock_slack - rounding, 0.0), self.positions, orders)

    def _curvatures(self, values: Floats) -> tuple[float, float]:
        """Bounds on the second derivative of `_after_arrival` as a function of a real: above, and -below."""
        model, periods = self.model, self.model.lead_time + 1
        sd, kept = model.demand_mean * model.demand_cv, float(ndtr(1 / model.demand_cv))
        peak = 1 / (sd * math.sqrt(2 * math.pi) * kept)
        stock = (model.holding_cost + model.backorder_cost) * peak
        stock *= min(1.0, math.pow(kept, 1 - periods) / math.sqrt(periods))
        edges = self.step * np.arange(self.demand.size + 1)
        nearest = np.clip(model.demand_mean, edges[:-1], edges[1:])
        densities = peak * np.exp(-(((nearest - model.demand_mean) / sd) ** 2) / 2)
        kinks = np.diff(self._extended(values), 2) / self.step
        convex, concave = (
            float(fftconvolve(np.maximum(each, 0), densities).max()) for each in (kinks, -kinks)
        )
        return float(stock) + convex, concave


def _second_moment(risk: Risk) -> float:
    """The yield's mean square, which its atoms understate."""
    rate, sd = risk.rate, risk.rate * risk.cv
    if risk.model == "all-or-nothing":
        return rate
    if risk.model == "beta" or sd < 1e-9:
        return rate**2 + sd**2
    low, high = -rate / sd, (1 - rate) / sd
    at_low, at_high = (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) for z in (low, high))
    inside = (rate**2 + sd**2) * (ndtr(high) - ndtr(low)) + sd * (rate * at_low - (1 + rate) * at_high)
    return float(inside + ndtr(-high))
