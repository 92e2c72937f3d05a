"""A statistical lower bound on a `Pipeline`'s cost, by information relaxation.

A planner who knows all demands and yields in advance pays a penalty for using them, whose mean is 0 for any
real policy. The penalty is linear in the plan (a gradient penalty), so each path's problem is convex, and any
plan certifies a bound on its optimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import stdtrit

from inv_envs.agents.random_yield.continuous.bound import forgiveness_price
from inv_envs.agents.random_yield.continuous.fit import Fit
from inv_envs.agents.random_yield.continuous.pipeline import Pipeline
from inv_envs.arrays import Floats, Ints

CONFIDENCE = 0.99
PATHS, PERIODS = 16, 1536
SETS, SHOCKS, SCENARIOS = 128, 64, 256
"""A path has `SETS` stretches, each with its own sample of each expectation."""
_NEWTON_STEPS = 60


def relaxation_bound(
    pipeline: Pipeline, fit: Fit, rng: np.random.Generator, paths: int = PATHS, periods: int = PERIODS
) -> float:
    """A cost per period that no policy beats, with probability `CONFIDENCE`. Any `fit` gives a valid one."""
    shocks = pipeline.random_shocks(rng, periods, paths)
    points, states = np.empty((periods, paths, pipeline.size + 1)), fit.states[:paths]
    for period in range(periods):
        points[period] = fit.points(pipeline, states)
        states = pipeline.advance(points[period], shocks[period])
    bounds = np.array(
        [Path(pipeline, fit, points[:, path], shocks[:, path], rng).least_cost() for path in range(paths)]
    )
    return float(bounds.mean() - stdtrit(paths - 1, CONFIDENCE) * bounds.std(ddof=1) / np.sqrt(paths))


class _Local(NamedTuple):
    """What a plan proves, and its augmented cost with what Newton's method needs of it."""

    bound: float
    slack: float
    cost: float
    gradient: Floats
    stock_curvature: Floats
    jump_curvature: Floats
    box_curvature: Floats


def _ramp(price: Floats, width: float) -> Floats:
    """`[3, ...]`: the integral of a smooth max(price, 0), that function, and its slope."""
    root = np.hypot(price, width)
    ramp = (price + root) / 2
    return np.array([price * ramp / 2 + width**2 / 4 * np.arcsinh(price / width), ramp, ramp / root])


class Path:
    """The planner's problem on one path of shocks, with the penalty taken along the policy's own `points`.

    A plan holds each period's certain stock and new order in turn, after those of the periods in which the
    first open orders were placed. The certain stock may jump, as clipping makes it: down for free, and up at
    the `forgiveness_price`. The plan's start is free, so the bound holds for any stretch of any policy's run.
    """

    def __init__(
        self, pipeline: Pipeline, fit: Fit, points: Floats, shocks: Floats, rng: np.random.Generator
    ) -> None:
        model, size, periods = pipeline.model, pipeline.size, len(points)
        self.pipeline, self.periods, self.price = pipeline, periods, forgiveness_price(model)
        self.scenarios = pipeline.scenarios(rng, SETS, SCENARIOS)

        value, slope = fit.ridges.evaluate(fit.value, pipeline.advance(points, shocks))
        self.tilt = -np.einsum("ts,tsp->tp", slope, pipeline.transition(shocks)[0])
        for turn, sample in enumerate(pipeline.even_shocks(rng, SETS, SHOCKS)):
            rows = slice(turn * periods // SETS, (turn + 1) * periods // SETS)
            mean, gradient = fit.expected_value(pipeline, points[rows], sample)
            value[rows] -= mean
            self.tilt[rows] += gradient
        self.constant = -value.sum() - np.vdot(self.tilt, points)

        # A period's point is `plan[entries] * scales`, and its next certain stock is two entries on.
        self.entries = 2 * (np.arange(periods)[:, None] + size - 1) + np.append(0, 1 - 2 * np.arange(size))
        self.scales = np.ones((periods, size + 1))
        for age in range(1, size):
            self.scales[1:, 1 + age] = self.scales[:-1, age] * shocks[:-1, age]
        self.demand, self.arrival = shocks[:-1, 0], self.scales[:-1, -1] * shocks[:-1, -1]
        self.plan = np.zeros(2 * (periods + size - 1))
        self.plan[self.entries[:, :2]], self.plan[self.entries[0]] = points[:, :2], points[0]
        self.low, self.high = np.zeros((2, self.plan.size))
        self.low[::2], self.high[::2] = -model.stock_limit, model.stock_limit
        self.high[::2] += model.lead_time * model.order_limit
        self.high[1::2] = pipeline.largest
        self.high[self.entries[0, 2:]] = model.order_limit  # Good luck may have raised an open order.
        self.jump_prices = np.clip(-slope[:-1, 0], 0, self.price)

        # These two set how fast the search ends and how near to the optimum, never whether its bound holds.
        variance = (points @ self.scenarios.shares[0].T).var() + (model.lead_time + 1) * model.demand.sd**2
        spread = max(np.sqrt(variance), 1e-3 * model.demand.mean)
        self.stiffness = 0.5 * (model.holding_cost + model.backorder_cost) / spread
        self.softness = 0.04 * np.sqrt(model.holding_cost * model.backorder_cost)

    def least_cost(self) -> float:
        """From below, per period: the best bound that Newton steps on an augmented Lagrangian come across."""
        plan = self.plan
        local = self._local(plan)
        best, damping = local.bound, np.full(plan.size, 0.01)
        for _ in range(_NEWTON_STEPS):
            step = -solveh_banded(
                self._hessian(local, damping), local.gradient, lower=True, check_finite=False
            )
            trial = self._local(plan + step)
            # One step length would make the whole path wait for its worst period, so damp where it overshot.
            overshoot = trial.gradient * step / (self.stiffness * step**2 + 1e-300)
            gain, best = local.cost - trial.cost, max(best, trial.bound)
            damping = np.maximum(damping * (0.3 if gain > 0 else 1.5), np.clip(overshoot, 1e-6, 1e3))
            if gain > 0:
                plan, local = plan + step, trial
            if local.slack < 1e-3 * abs(local.bound):
                break
        return best / self.periods

    def _local(self, plan: Floats) -> _Local:
        points, stock = plan[self.entries] * self.scales, self.entries[:, 0]
        cost, slope, curvature = self.pipeline.cost(points.reshape(SETS, -1, points.shape[1]), self.scenarios)
        slopes = slope.reshape(points.shape) + self.tilt
        gradient = np.bincount(self.entries.ravel(), (slopes * self.scales).ravel(), plan.size).astype(float)

        jumps = np.diff(plan[stock]) - self.arrival * plan[self.entries[:-1, -1]] + self.demand
        pressure = self.jump_prices + self.stiffness * jumps
        jump = _ramp(pressure, self.softness) - _ramp(pressure - self.price, self.softness)
        jump_prices = jump[1]
        gradient[stock[1:]] += jump_prices
        gradient[stock[:-1]] -= jump_prices
        gradient[self.entries[:-1, -1]] -= jump_prices * self.arrival
        total = cost.sum() + np.vdot(self.tilt, points) + self.constant
        # The Lagrangian is convex, so it lies above its tangent, whose least value is at a corner of the box.
        bound = total + jump_prices @ jumps + gradient @ (np.where(gradient > 0, self.low, self.high) - plan)

        over, under = (
            _ramp(self.stiffness * gap, self.softness) for gap in (plan - self.high, self.low - plan)
        )
        total += (jump[0].sum() + over[0].sum() + under[0].sum()) / self.stiffness
        gradient += over[1] - under[1]
        slack = np.abs(gradient) @ (self.high - self.low) / 2  # About what more steps could add to the bound.
        return _Local(bound, float(slack), total, gradient, curvature, jump[2], over[2] + under[2])

    def _hessian(self, local: _Local, damping: Floats) -> Floats:
        """Its lower bands."""
        size, entries = self.pipeline.size, self.entries
        bands = np.zeros((2 * size + 2, self.plan.size))
        bands[0] = self.stiffness * (damping + local.box_curvature)

        def add(first: Ints, second: Ints, terms: Floats) -> None:
            bands[abs(first[0] - second[0]), np.minimum(first, second)] += terms

        rows, columns = np.triu_indices(size + 1)
        shares, chances = self.scenarios
        products = shares[..., rows] * shares[..., columns] * chances[..., None]
        terms = (local.stock_curvature @ products).reshape(self.periods, -1)
        for row, column, term in zip(rows, columns, terms.T, strict=True):
            add(entries[:, row], entries[:, column], term * self.scales[:, row] * self.scales[:, column])
        held = self.stiffness * local.jump_curvature
        ones = np.ones(self.periods - 1)
        places, signs = (entries[1:, 0], entries[:-1, 0], entries[:-1, -1]), (ones, -ones, -self.arrival)
        for row, column in zip(*np.triu_indices(3), strict=True):
            add(places[row], places[column], held * signs[row] * signs[column])
        return bands
