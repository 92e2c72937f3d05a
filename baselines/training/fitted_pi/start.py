"""Initialising the policy around the best constant action, or around the actions of another agent."""

import numpy as np

from inv_envs.agents.learned.actions import SPAN, ActionGrid, legal_values
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.baselines.training.fitted_pi.choices import sample
from inv_envs.core.model import Model

__all__ = ["bell_outputs", "best_centres", "imitation_targets"]

_CANDIDATES, _ELITE, _REPEATS, _ROUNDS, _STEPS, _LONGEST = 32, 6, 4, 6, 48, 200
_WIDTH = 0.1
"""The initial width of the bell-shaped term in the logits, as a fraction of the decision's range."""
_MARGIN = 2.0


def bell_outputs(grid: ActionGrid, centres: Floats) -> Array:
    """Network outputs whose logits peak at `centres[row, decision]`, given as fractions of the ranges."""
    free = np.zeros((len(centres), grid.places.size))
    return np.hstack([free, centres * SPAN, np.full(centres.shape, -np.log(_WIDTH * SPAN))]).astype(
        np.float32
    )


def imitation_targets(grid: ActionGrid, options: Ints, changed: Ints) -> Array:
    """The logit of each `[state, alternative]` of `pick_rivals`, less that of the teacher's `options[:, 0]`.

    It falls with the distance between the two. A whole decision adds a margin, so that it is matched exactly.
    """
    places, decisions = grid.places[grid.edges[:-1] + options], np.maximum(changed, 0)[..., None]
    distances = np.take_along_axis(places[:, 1:] - places[:, :1], decisions, axis=2)[..., 0]
    targets = 4 - 2 * np.hypot(2, distances / (_WIDTH * SPAN)) - (0 if grid.continuous else _MARGIN)
    return np.asarray(targets, dtype=np.float32)


def _totals(model: Model, grid: ActionGrid, centres: Floats, rng: np.random.Generator) -> Floats:
    """The mean total reward of sampling actions around each row of `centres`, on common random numbers."""
    dynamics = model.dynamics
    steps = min(dynamics.horizon or _STEPS, _LONGEST)
    outputs = bell_outputs(grid, np.repeat(centres, _REPEATS, axis=0))
    state = np.tile(np.asarray(model.start(rng, _REPEATS), dtype=np.float64), (len(centres), 1))
    info, totals = np.empty((len(dynamics.info_names), len(state))), np.zeros(len(state))
    for noise in np.asarray(model.draw(rng, steps, _REPEATS), dtype=np.float64):
        scores, best = grid.score(outputs, legal_values(model, state[:, : len(dynamics.observed)]))
        uniforms = np.tile(rng.random((_REPEATS, best.shape[1]), dtype=np.float32), (len(centres), 1))
        chosen = np.empty_like(best)
        sample(scores, best, grid.edges, 0.3, uniforms, chosen)
        dynamics.advance(state, grid.units(chosen), np.tile(noise, (len(centres), 1)), info)
        totals += dynamics.money(info)
    return totals.reshape(-1, _REPEATS).mean(axis=1)


def best_centres(model: Model, points: int, rng: np.random.Generator) -> Floats:
    """Each decision's best constant value as a fraction of its range, by the cross-entropy method."""
    grid = ActionGrid(model, points, slice(0, None))
    centres = rng.random((_CANDIDATES, grid.sizes.size))
    for _ in range(_ROUNDS):
        elite = centres[np.argsort(-_totals(model, grid, centres, rng))[:_ELITE]]
        centres = np.clip(rng.normal(elite.mean(axis=0), elite.std(axis=0) + 0.03, centres.shape), 0, 1)
    return elite.mean(axis=0)
