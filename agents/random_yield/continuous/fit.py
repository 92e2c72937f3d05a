"""Fitted value iteration on a `Pipeline`: a smooth value function, and the best orders against it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inv_envs.agents.random_yield.continuous.pipeline import Pipeline
from inv_envs.agents.random_yield.inflation import LinearInflation
from inv_envs.arrays import Floats

RIDGES, STATES, SWEEPS = 128, 1024, 50
GROUPS, SHOCKS, SCENARIOS = 8, 32, 256
"""Each group of states has its own sample of each expectation."""
SHRINKAGE = 1e-3
REACH = 0.5
"""The longest Newton step, in mean demands."""
_CHUNK = 2**17
"""Ridge values that are held at once, so that they stay in the cache."""


@dataclass(frozen=True)
class Ridges:
    """Features of a state: 1, the state, and sqrt(1 + u^2) for each u of `state @ directions + offsets`."""

    directions: Floats
    offsets: Floats

    @classmethod
    def across(cls, states: Floats, least_spread: float, rng: np.random.Generator) -> "Ridges":
        """Random ridges that bend where `states` are, most of them along the expected position."""
        size = states.shape[1]
        whiten = np.eye(size)
        whiten[:, 0] = 1
        whiten /= np.maximum((states @ whiten).std(axis=0), least_spread)
        mix = rng.normal(size=(size, RIDGES)) * rng.uniform(0.1, 1.2, RIDGES) / np.sqrt(size)
        mix[0] = rng.uniform(0.3, 1.3, RIDGES)
        mix[:, : 3 * size] = np.tile(np.eye(size), 3)
        directions = whiten @ mix
        centres = states.mean(axis=0) @ directions
        return cls(directions, -centres + rng.uniform(-2.5, 2.5, RIDGES) * np.linalg.norm(mix, axis=0))

    def features(self, states: Floats) -> Floats:
        """`[state, feature]`."""
        bent = np.sqrt(1 + (states @ self.directions + self.offsets) ** 2)
        return np.column_stack([np.ones(len(states)), states, bent])

    def evaluate(self, weights: Floats, states: Floats, slopes: bool = True) -> tuple[Floats, Floats]:
        """The weighted sum of the features of `states[..., variable]` and, if asked for, its gradient."""
        size = states.shape[-1]
        flat, linear, bent = states.reshape(-1, size), weights[1 : 1 + size], weights[1 + size :]
        values, gradients = weights[0] + flat @ linear, np.tile(linear, (len(flat), 1))
        for first in range(0, len(flat), _CHUNK // RIDGES):
            rows = slice(first, first + _CHUNK // RIDGES)
            inner = flat[rows] @ self.directions
            inner += self.offsets
            root = inner * inner
            root += 1
            values[rows] += np.sqrt(root, out=root) @ bent
            if slopes:
                inner /= root
                gradients[rows] += inner @ (self.directions * bent).T
        return values.reshape(states.shape[:-1]), gradients.reshape(states.shape)


class Fit(NamedTuple):
    """The weights of the relative value and of the new order's expected arrival, and typical states."""

    ridges: Ridges
    value: Floats
    order: Floats
    states: Floats

    def points(self, pipeline: Pipeline, states: Floats) -> Floats:
        """The states with their new orders."""
        wanted = self.ridges.evaluate(self.order, states, slopes=False)[0]
        return np.insert(states, 1, np.clip(wanted, 0, pipeline.largest), axis=-1)

    def expected_value(self, pipeline: Pipeline, points: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """The next state's value, as a mean over `shocks`, and its gradient in the points."""
        matrix, offset = pipeline.transition(shocks)
        stacked = matrix.reshape(-1, points.shape[1])
        following = (points @ stacked.T).reshape(len(points), *offset.shape) + offset
        values, gradients = self.ridges.evaluate(self.value, following)
        return values.mean(axis=1), gradients.reshape(len(points), -1) @ stacked / len(shocks)


def fit_values(pipeline: Pipeline, rule: LinearInflation, rng: np.random.Generator) -> Fit:
    """Improve on a linear rule.

    Each sweep moves a cloud of states on by one period, backs up their values and gradients, takes a Newton
    step on their orders, and fits both by least squares.
    """

    def start(states: Floats) -> Floats:
        arrival = rule.inflation * pipeline.model.mean_yield * (rule.threshold - states.sum(axis=1))
        return np.clip(arrival, 0, pipeline.largest)

    demand = pipeline.model.demand.mean
    states = np.full((STATES, pipeline.size), demand)
    states[:, 0] = rule.threshold - pipeline.size * demand
    for _ in range(40 + 4 * pipeline.model.lead_time):
        points = np.insert(states, 1, start(states), axis=1)
        states = pipeline.advance(points, pipeline.random_shocks(rng, STATES))
    ridges = Ridges.across(states, 0.05 * demand, rng)
    features = ridges.features(states)
    order = _solve(features.T @ features, features.T @ start(states))
    fit = Fit(ridges, np.zeros_like(order), order, states)
    for sweep in range(-SWEEPS // 2 - 2 * pipeline.size, SWEEPS // 2):
        share = min(1.0, 4 / max(sweep, 1))  # Late, short steps average the noise out.
        value, order = _backup(pipeline, fit, rng)
        points = fit.points(pipeline, fit.states)
        points[:, 1] = np.abs(points[:, 1] + 0.3 * points[:, 1].std() * rng.normal(size=STATES))
        fit = Fit(
            ridges,
            fit.value + share * (value - fit.value),
            fit.order + share * (order - fit.order),
            pipeline.advance(points, pipeline.random_shocks(rng, STATES)),
        )
    return fit


def _backup(pipeline: Pipeline, fit: Fit, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The weights that fit the backed-up values, and those that fit better orders."""
    ridges, states, points = fit.ridges, fit.states, fit.points(pipeline, fit.states)
    scenarios, shocks = pipeline.scenarios(rng, GROUPS, SCENARIOS), pipeline.even_shocks(rng, GROUPS, SHOCKS)

    def costs(groups: Floats) -> tuple[Floats, Floats, Floats]:
        cost, slope, curvature = pipeline.cost(groups, scenarios)
        for group, each in enumerate(groups):
            value, gradient = fit.expected_value(pipeline, each, shocks[group])
            cost[group] += value
            slope[group] += gradient
        return cost, slope, curvature @ scenarios.chances[..., None]

    groups, model = points.reshape(GROUPS, -1, points.shape[1]), pipeline.model
    (values, gradients, curvatures), demand, some = costs(groups), model.demand.mean, groups.shape[1] // 8
    # How the gradient changes with the order: as on average, and faster where the period's cost bends more.
    moved = costs(groups[:, :some] + 0.05 * demand * np.eye(points.shape[1])[1])[1]
    bend = (moved - gradients[:, :some]).mean(axis=(0, 1)) / (0.05 * demand)
    values, gradients, curvatures = values.ravel(), gradients.reshape(points.shape), curvatures.ravel()
    usual = max(curvatures.mean(), 1e-3 * min(model.holding_cost, model.backorder_cost) / demand)
    bend[1] = max(bend[1], usual)
    bends = np.outer(np.maximum(curvatures / usual, 1), bend)
    step = np.clip(-gradients[:, 1] / bends[:, 1], -REACH * demand, REACH * demand)
    step = np.clip(points[:, 1] + step, 0, pipeline.largest) - points[:, 1]
    values += step * (gradients[:, 1] + bends[:, 1] * step / 2)
    gradients += step[:, None] * bends
    features = ridges.features(states)
    gram = features.T @ features
    order = _solve(gram, features.T @ np.where(step == 0, features @ fit.order, points[:, 1] + 0.7 * step))

    # The gradients count as much as the values do over a few standard deviations of the position.
    weight, size = 4 * states.sum(axis=1).var(), pipeline.size
    inner = states @ ridges.directions + ridges.offsets
    slopes = np.column_stack([np.ones((len(states), size)), inner / features[:, 1 + size :]])
    directions = np.column_stack([np.eye(size), ridges.directions])
    gram[1:, 1:] += weight * (slopes.T @ slopes) * (directions.T @ directions)
    moments = features.T @ (values - values.mean())
    moments[1:] += weight * (slopes * (np.delete(gradients, 1, axis=1) @ directions)).sum(axis=0)
    return _solve(gram, moments), order


def _solve(gram: Floats, moments: Floats) -> Floats:
    """Least squares from its normal equations, with a little shrinkage."""
    shrinkage = 1e-10 * np.diag(gram) + 1e-300
    shrinkage[-RIDGES:] += SHRINKAGE * STATES
    return np.linalg.solve(gram + np.diag(shrinkage), moments).astype(float)
