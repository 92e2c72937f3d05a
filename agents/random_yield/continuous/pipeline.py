"""RandomYieldContinuous without a fixed cost, as a convex control problem on the orders still at risk.

A *point* is `[certain, w_0, ..., w_(n-1)]`: the stock plus the orders whose yield is known, and the expected
arrival of each other order by age, with the new one first. A *state* is a point without `w_0`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from inv_envs.agents.random_yield.continuous.bound import Newsvendor
from inv_envs.arrays import Floats
from inv_envs.models.random_yield.continuous import RandomYieldContinuous

_CELLS = 4096


class Scenarios(NamedTuple):
    """`shares[set, scenario]` weigh a point's entries into its supply; `chances` are importance weights."""

    shares: Floats
    chances: Floats


def orders_at_risk(model: RandomYieldContinuous) -> int:
    """How many orders, the new one included, have a yield that the agent has not seen in full."""
    return model.risk_periods[-1] if model.yield_information else model.lead_time + 1


def state_map(model: RandomYieldContinuous) -> Floats:
    """The matrix that turns observations into states."""
    weights, count = model.expected_position(np.eye(model.lead_time + 1)), orders_at_risk(model)
    matrix = np.zeros((model.lead_time + 1, count))
    ages = np.arange(model.lead_time + 1)
    matrix[ages, np.where(ages < count, ages, 0)] = weights
    return matrix


class Pipeline:
    """The dynamics and the cost. A *shock* is `[demand, z_0, ..., z_(n-1)]`: factors of mean 1, by age."""

    def __init__(self, model: RandomYieldContinuous, period: Newsvendor) -> None:
        self.model, self.size = model, orders_at_risk(model)
        self.largest = model.order_limit * model.mean_yield
        self._ages = [risk.period - 1 if model.yield_information else model.lead_time for risk in model.risks]
        self._shortage_cost = ShortageCost(period, 0.05 * model.demand.mean)

    def _factors(self, index: int, uniforms: Floats) -> Floats:
        risk = self.model.risks[index]
        return risk.quantile(uniforms) / risk.atoms.mean

    def shocks(self, uniforms: Floats) -> Floats:
        """`[..., shock]` from `uniforms[..., 1 + risk]`."""
        model, shocks = self.model, np.ones((*uniforms.shape[:-1], 1 + self.size))
        kept = ndtr(1 / max(model.demand_cv, 1e-9))
        shocks[..., 0] = model.demand_mean * (1 - model.demand_cv * ndtri(kept * uniforms[..., 0]))
        for index, age in enumerate(self._ages):
            shocks[..., 1 + age] *= self._factors(index, uniforms[..., 1 + index])
        return shocks

    def random_shocks(self, rng: np.random.Generator, *shape: int) -> Floats:
        """Independent shocks."""
        return self.shocks(rng.uniform(1e-15, 1, (*shape, 1 + len(self._ages))))

    def even_shocks(self, rng: np.random.Generator, sets: int, count: int) -> Floats:
        """`[set, count, shock]`, spread evenly, so that the mean over a set is unbiased and sharp."""
        return self.shocks(_even_uniforms(rng, sets, count, 1 + len(self._ages)))

    def scenarios(self, rng: np.random.Generator, sets: int, count: int) -> Scenarios:
        """Even samples of all unseen yields. They lean low, where the rare, dear shortages are."""
        unseen = [(index, age) for index, last in enumerate(self._ages) for age in range(last + 1)]
        lean = 0.5 * np.clip(ndtri(self.model.critical_ratio), 0, 3) / np.sqrt(len(unseen))
        normals = ndtri(_even_uniforms(rng, sets, count, len(unseen))) - lean
        shares = np.ones((sets, count, 1 + self.size))
        for column, (index, age) in enumerate(unseen):
            shares[..., 1 + age] *= self._factors(index, ndtr(normals[..., column]))
        return Scenarios(shares, np.exp(lean * (normals + lean / 2).sum(axis=-1)) / count)

    def cost(self, points: Floats, scenarios: Scenarios) -> tuple[Floats, Floats, Floats]:
        """Unbiased and convex: the cost of `points[set, row]` in the period when the new order arrives.

        Returns the costs, their gradients, and `[set, row, scenario]`, the curvature along each scenario.
        """
        shares, chances = scenarios.shares, scenarios.chances[..., None]
        cost, slope, curvature = self._shortage_cost(points @ shares.swapaxes(1, 2))
        holding = self.model.holding_cost
        cost = (cost @ chances)[..., 0] + holding * points.sum(axis=-1) + self._shortage_cost.level
        return cost, slope @ (chances * shares) + holding, curvature

    def transition(self, shocks: Floats) -> tuple[Floats, Floats]:
        """`matrix[..., state, point]` and `offset[..., state]`: the next state is affine in the point."""
        count, leading = self.size, shocks.shape[:-1]
        matrix, offset = np.zeros((*leading, count, count + 1)), np.zeros((*leading, count))
        ages = np.arange(count)
        matrix[..., (ages + 1) % count, ages + 1] = shocks[..., 1:]
        matrix[..., 0, 0], offset[..., 0] = 1, -shocks[..., 0]
        return matrix, offset

    @staticmethod
    def advance(points: Floats, shocks: Floats) -> Floats:
        """The next states, each under its own shock."""
        states = np.roll(points[..., 1:] * shocks[..., 1:], 1, axis=-1)
        states[..., 0] += points[..., 0] - shocks[..., 0]
        return states


def _even_uniforms(rng: np.random.Generator, sets: int, count: int, dimensions: int) -> Floats:
    """Sobol points with a random digital shift for each set, so that each point alone is uniform."""
    digits = (qmc.Sobol(dimensions, scramble=False).random(count) * 2**40).astype(np.int64)
    return ((digits ^ rng.integers(2**40, size=(sets, 1, dimensions))) + 0.5) / 2**40


class ShortageCost:
    """The newsvendor's cost of a supply less `holding_cost` times it, from below: convex and smooth."""

    def __init__(self, period: Newsvendor, margin: float) -> None:
        """The spline spans all that demand can be, and `margin` more on each side. Beyond, it is straight."""
        self._step = (np.ptp(period.points) + 2 * margin) / _CELLS
        self._start = period.points[0] - margin - 1.5 * self._step
        nodes = self._start + self._step * (np.arange(_CELLS + 5) - 0.5)
        costs = period.cost(nodes) - period.holding * nodes
        # The quadratic B-spline of these costs. It lies above their polygon by at most an eighth of a
        # second difference, and the polygon lies above a convex function by at most half of one.
        slopes = np.diff(costs) / self._step
        self._slopes, self._curvatures = slopes[:-1], np.diff(slopes) / self._step
        self._costs = (costs[:-2] + costs[1:-1]) / 2 - 0.625 * np.diff(costs, 2).max()
        self._curvatures[[0, -1]] = 0.0
        self.level = float(self._costs[-1])
        self._costs -= self.level

    def __call__(self, supply: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost above `level`, which ample supply costs, and its slope and its curvature."""
        offset = supply - self._start
        cell = np.clip(offset / self._step, 0, self._costs.size - 1).astype(np.intp)
        offset -= cell * self._step
        curvature, first = self._curvatures[cell], self._slopes[cell]
        slope = first + curvature * offset
        return self._costs[cell] + (first + slope) * offset / 2, slope, curvature
