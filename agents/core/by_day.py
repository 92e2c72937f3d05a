"""Rules whose parameters differ by the day of a demand cycle, and their tuning."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, TypeAdapter

from inv_envs.agents.core import progress
from inv_envs.agents.core.effort import Effort
from inv_envs.agents.core.multistart import costs_together
from inv_envs.agents.core.policy import Policy
from inv_envs.agents.core.tuning import TUNING_SEED
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.model import Model
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Count, PositiveCount

__all__ = ["Level", "PerDay", "PositiveLevel", "for_each_day", "per_day", "today", "tune_by_day"]

PerDay = int | tuple[int, ...] | Ints
"""A rule's parameter: one number, one for each day, or `[env, day]` while candidates are compared."""

_LEAST_CYCLES, _STEPS = 256, 140
"""A candidate is scored on at least this many cycles, in runs of about this many steps."""
_MOST_ROUNDS = 40


def per_day(kind: Any) -> PlainValidator:
    """Validates an agent's option that is one number of this kind, or a sequence of them."""
    one, many = TypeAdapter(kind), TypeAdapter(tuple[kind, ...])
    return PlainValidator(lambda given: (many if np.ndim(given) else one).validate_python(given))


Level = Annotated[int | Sequence[int], per_day(Count)]
PositiveLevel = Annotated[int | Sequence[int], per_day(PositiveCount)]


def for_each_day(name: str, given: int | tuple[int, ...], days: int) -> tuple[int, ...]:
    """An agent's option as one number for each day."""
    if isinstance(given, tuple) and len(given) != days:
        raise ParameterError(
            f"{name} has {len(given)} entries, but the demand has a cycle of {days}; give one number, or one "
            "for each period of the cycle."
        )
    return given if isinstance(given, tuple) else (given,) * days


def today(parameter: PerDay, observation: Floats) -> int | Array:
    """A parameter's value on each env's day, which is the last variable of `observation[env, variable]`."""
    if isinstance(parameter, int):
        return parameter
    values, day = np.asarray(parameter), observation[:, -1].astype(np.int64)
    return values[day] if values.ndim == 1 else values.ravel()[np.arange(day.size) * values.shape[1] + day]


def tune_by_day(
    model: Model,
    policy: Callable[..., Policy],
    starts: Sequence[Mapping[str, Array]],
    given: Mapping[str, int | tuple[int, ...]],
    lowest: Mapping[str, float],
    *,
    step: int,
    warmup: int,
    periods: int = 9000,
    passes: int = 1,
) -> dict[str, tuple[int, ...]]:
    """A local optimum of a rule's parameters, each of which has a whole number for every day.

    This is a pattern search from the best of the `starts`. A move changes one parameter, or the first two
    together, on one day or on all. Each round scores all moves in one batch on common random numbers, then
    the sums of the most promising ones, and takes the best. Where nothing helps, the `step` is halved.

    Args:
        model: It has costs only and declares its noise.
        policy: Makes the rule from a `PerDay` for each parameter.
        starts: Candidates, each with an array over the days for every parameter. They are rounded.
        given: The parameters that stay as they are.
        lowest: The smallest value of a parameter, where that is not 0.
        step: The first size of a move.
        warmup: The periods that are dropped at the start of each run.
        periods: The periods on which each candidate is scored.
        passes: See `Effort`, by which a huge instance gets fewer runs.
    """
    names = list(starts[0])
    points = np.rint([[start[name] for name in names] for start in starts]).astype(np.int64)
    days, floor = points.shape[2], np.array([[lowest.get(name, 0)] for name in names])
    for name, value in given.items():
        points[:, names.index(name)] = for_each_day(name, value, days)
    steps = days * math.ceil(_STEPS / days)
    runs = max(periods, _LEAST_CYCLES * days) // steps
    moves = _moves([name not in given for name in names], days)
    if moves.size:
        runs = min(runs, max(Effort(model, warmup + steps, passes).envs() // len(moves), 1))

    def allowed(candidates: Ints) -> Ints:
        return np.maximum(candidates, floor).astype(np.int64)

    def costs(candidates: Ints) -> Floats:
        rule = policy(**{name: candidates[:, at].repeat(runs, axis=0) for at, name in enumerate(names)})
        rng = np.random.default_rng(TUNING_SEED)
        return costs_together(model, rule, len(candidates), runs, warmup, rng, steps)

    points = allowed(points)
    found = costs(points) if moves.size else np.zeros(1)
    point, cost = points[found.argmin()], found.min()
    for number in range(_MOST_ROUNDS if moves.size else 0):
        progress.report(f"Tuning: round {number + 1}, with steps of {step}")
        found = costs(allowed(point + step * moves))
        if helpful := int((found < cost).sum()):
            sums = allowed(point + step * moves[found.argsort(kind="stable")[:helpful]].cumsum(axis=0))
            found = costs(sums)
            point, cost = sums[found.argmin()], found.min()
        if not helpful and step == 1:
            break
        if helpful <= days // 2:
            step = max(step // 2, 1)
    return {name: tuple(values) for name, values in zip(names, point.tolist(), strict=True)}


def _moves(free: Sequence[bool], days: int) -> Ints:
    """The directions of the search, as `[move, parameter, day]`."""
    directions = np.eye(len(free), dtype=np.int64)[list(free)]
    if len(free) > 1 and all(free[:2]):
        directions = np.vstack([directions, directions[:2].sum(axis=0)])
    when = np.vstack([np.eye(days, dtype=np.int64), np.ones(days, np.int64)])
    moves = np.einsum("mp,wd->mwpd", directions, when).reshape(-1, len(free), days)
    return np.concatenate([moves, -moves])
