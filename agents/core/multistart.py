"""Tuning a rule whose parameters have several local optima."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from inv_envs.agents.core import progress
from inv_envs.agents.core.effort import Effort
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.simulation import simulate
from inv_envs.agents.core.tuning import TUNING_SEED, tune_parameters
from inv_envs.arrays import Floats, Ints
from inv_envs.core.model import Model

__all__ = ["costs_together", "screen", "spaced", "tune_from_starts"]

_ROUNDS = ((1, 256), (16, 16), (256, 16))
"""How many runs score each candidate in a round of `screen`, and how many candidates go on."""
_STEPS = 200


def spaced(first: float, last: float, count: int) -> list[int]:
    """An axis for `screen`: up to `count` whole numbers from `first` to `last`, none below 0."""
    return sorted({max(round(each), 0) for each in np.linspace(first, last, count).tolist()})


def screen(
    model: Model,
    policy: Callable[..., Policy],
    grid: Mapping[str, Sequence[int]],
    *,
    warmup: int,
    passes: int = 1,
) -> list[dict[str, int]]:
    """The most promising points of a grid of some thousands, best first, by successive halving.

    All candidates run in one batch, so `policy(**parameters)` gets an array for each parameter, with one
    entry for each env. The model has costs only and declares its noise. A huge instance gets fewer runs,
    and then a sample of the grid; see `Effort`, also for `passes`.
    """
    points, rng = np.array([*itertools.product(*grid.values())]), np.random.default_rng(TUNING_SEED)
    envs = Effort(model, warmup + _STEPS, passes).envs()
    if len(points) > envs:
        points = rng.permutation(points)[: max(envs, 32)]
    for wanted, kept in _ROUNDS:
        runs = min(wanted, max(envs // len(points), 1))
        progress.report(f"Tuning: screening {len(points):,} candidates")
        rule = policy(**dict(zip(grid, points.repeat(runs, axis=0).T, strict=True)))
        costs = costs_together(model, rule, len(points), runs, warmup, rng)
        points = points[costs.argsort(kind="stable")[:kept]]
    return [dict(zip(grid, point, strict=True)) for point in points.tolist()]


def costs_together(
    model: Model,
    rule: Policy,
    points: int,
    runs: int,
    warmup: int,
    rng: np.random.Generator,
    steps: int = _STEPS,
) -> Floats:
    """The total cost of each of `points` candidates, which `rule` plays in `runs` consecutive envs each.

    They share their starts and their noise, which the envs of a `Simulation` never do.
    """
    dynamics, state = model.dynamics, np.tile(model.start(rng, runs), (points, 1))
    info, total = np.empty((len(dynamics.info_names), len(state))), np.zeros(len(state))
    noise = np.stack([each.sample(rng, (warmup + steps, runs)) for each in dynamics.noise or ()], axis=-1)
    for step, drawn in enumerate(noise):
        action: Ints = np.array(rule.act(state, np.empty(0)), np.int64, order="C").reshape(len(state), -1)
        dynamics.advance(state, action, np.tile(drawn, (points, 1)), info)
        if step >= warmup:
            total -= dynamics.money(info)
    return total.reshape(points, runs).sum(axis=1)


def tune_from_starts(
    model: Model,
    policy: Callable[..., Policy],
    starts: Sequence[Mapping[str, int]],
    given: Mapping[str, int],
    bounds: Mapping[str, tuple[float, float]] | None = None,
    *,
    warmup: int,
    passes: int = 1,
) -> dict[str, int]:
    """The best result of `tune_parameters` over several `starts`.

    The `given` parameters stay as they are. One that has no `bounds` is at least 0.
    """
    if given.keys() == starts[0].keys():
        return dict(given)
    limits = {name: (bounds or {}).get(name, (0, math.inf)) for name in starts[0]}
    limits |= {name: (value, value) for name, value in given.items()}
    envs, steps = 1024, 128
    tune = partial(tune_parameters, model, policy, envs=envs, steps=steps, warmup=warmup, passes=passes)
    found = [tune({**start, **given}, limits) for start in starts]

    def value(parameters: Mapping[str, int]) -> float:
        rule, runs = policy(**parameters), min(envs, Effort(model, warmup + steps, passes).envs())
        return simulate(model, rule, envs=runs, steps=4 * steps, warmup=warmup, seed=TUNING_SEED).mean()

    return found[0] if all(each == found[0] for each in found) else max(found, key=value)
