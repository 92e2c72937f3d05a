"""A precise value for a policy without a value function, from control variates that are made of the noise.

A path's cost is close to a quadratic function of its demand shocks. So it is regressed on sums of products
of shocks. If the noise is independent between periods, a shock times anything earlier has the mean 0. The
means of the other controls are estimated from many more paths of noise alone, which cost little.
"""

import math

import numpy as np
from scipy.special import stdtrit

from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.simulation import Estimate
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model

_STEPS, _WARMUP, _LAGS, _WINDOWS = 1000, 200, 10, (2, 4, 7)
_NOISE_BATCHES = 24
"""The batches of noise alone for each batch that is simulated."""
_FEWEST_PATHS, _MOST_PATHS = 192, 1_000_000


class _Controls:
    """The controls of `noise[step, path, draw]`, as `[path, control]`."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        sample = model.draw(rng, 2000, 64)
        self._mean, self._sd = sample.mean(axis=(0, 1)), sample.std(axis=(0, 1))

    def _shocks(self, noise: Floats) -> tuple[Array, Array]:
        """Each draw's shock, scaled so that a product counts as much as its spread; and their total."""
        shocks = noise - self._mean
        total = shocks @ np.ones((shocks.shape[2], 1))
        shocks /= np.sqrt(np.where(self._sd > 0, self._sd, 1.0))
        return shocks, total

    def of_one_period(self, noise: Floats) -> Floats:
        """The shocks and their squares."""
        own, total = self._shocks(noise)
        return np.column_stack([total.sum(axis=(0, 2)), _product(own, own), _product(total, total)])

    def of_several_periods(self, noise: Floats) -> Floats:
        """Each shock times an earlier one, and times the centred square of a sum of earlier ones."""
        columns = []
        for shocks in self._shocks(noise):
            columns += [_product(shocks[lag:], shocks[:-lag]) for lag in range(1, _LAGS + 1)]
            running = shocks.cumsum(axis=0)
            for window in _WINDOWS:
                squares = (running[window:-1] - running[: -window - 1]) ** 2
                squares -= squares.mean(axis=(0, 1)) if len(squares) else 0
                columns.append(_product(shocks[window + 1 :], squares))
        return np.column_stack(columns)


def _product(one: Array, other: Array) -> Floats:
    return np.einsum("spd,spd->p", one, other)


def path_results(model: Model, policy: Policy, rng: np.random.Generator, noise: Floats) -> Floats:
    """Each path's result under `noise`, after a warm-up if the horizon is infinite."""
    dynamics, paths = model.dynamics, noise.shape[1]
    state, total = model.start(rng, paths), np.zeros((len(dynamics.info_names), paths))
    info, warmup = np.empty_like(total), 0 if dynamics.horizon else _WARMUP
    for step, draws in enumerate([*model.draw(rng, warmup, paths), *noise] if warmup else noise):
        action = policy.act(state[:, : len(dynamics.observed)], np.empty((paths, 0)))
        dynamics.advance(state, np.ascontiguousarray(action), np.ascontiguousarray(draws), info)
        if step >= warmup:
            total += info
    return dynamics.money(total) / (1 if dynamics.horizon else len(noise))


def value_by_regression(model: Model, policy: Policy, precision: float, seed: int) -> Estimate:
    """Simulate a policy without memory until the 95% half-width is `precision` times its value."""
    rng, steps = np.random.default_rng(seed), model.dynamics.horizon or _STEPS
    controls, paths = _Controls(model, rng), 2048 if model.dynamics.horizon else 64
    results, near, far, pure = [], [], [], []
    while True:
        noise = model.draw(rng, steps, paths)
        results.append(path_results(model, policy, rng, noise))
        near.append(controls.of_one_period(noise))
        far.append(controls.of_several_periods(noise))
        for _ in range(_NOISE_BATCHES * paths // 8):  # In pieces that stay in the processor's cache.
            pure.append(controls.of_one_period(model.draw(rng, steps, 8)))
        values, known = np.concatenate(results), np.vstack([*pure, *near])
        if len(values) < _FEWEST_PATHS:
            continue
        centred = np.hstack([np.vstack(near) - known.mean(axis=0), np.vstack(far)])
        design = np.column_stack([np.ones(len(values)), centred / (centred.std(axis=0) + 1e-300)])
        weights, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
        freedom = len(values) - int(rank)
        variance = (
            ((values - design @ weights) ** 2).sum() / freedom * np.linalg.pinv(design.T @ design)[0, 0]
        )
        count = known.shape[1]
        variance += (design[:, 1 : 1 + count] @ weights[1 : 1 + count]).var() / len(known)
        estimate = Estimate(float(weights[0]), float(stdtrit(freedom, 0.975)) * math.sqrt(variance))
        if estimate.error <= precision * abs(estimate.mean) or len(values) >= _MOST_PATHS:
            return estimate
