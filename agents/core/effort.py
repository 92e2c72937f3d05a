"""Limits on the work of tuning a family's rule, so that it ends on an instance of any size.

Work is counted in state entries, never in time, so that every machine finds the same parameters. A billion
take a second or two.
"""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from inv_envs.agents.core.search import hill_climb
from inv_envs.core.model import Model
from inv_envs.errors import TooLargeError

__all__ = ["Effort"]

CLIMB_WORK = 1e10
"""The most for a climb in steps of 1."""
COARSE_WORK = 3e9
"""What a climb in longer steps aims at."""
BATCH_WORK = 5e8
"""What one batch of many candidates aims at."""
CANDIDATES = 200
"""A climb in steps of 1 is tried if it can afford this many."""
_LEAST_CANDIDATES, _LEAST_ENVS = 40, 8
_ENV_WORK, _CALL_WORK = 20, 20_000
"""What an env's step costs beside its state, and what the Python around a step costs."""

Point = tuple[int, ...]


class _SpentError(Exception):
    """A climb has tried as many candidates as it may."""


@dataclass(frozen=True)
class Effort:
    """The work of simulating a rule for some `periods`. A decision takes the work of `passes` steps.

    Raises `TooLargeError` if not even the smallest search is affordable.
    """

    model: Model
    periods: int
    passes: int = 1

    def __post_init__(self) -> None:
        if _LEAST_CANDIDATES * self.work(_LEAST_ENVS) > CLIMB_WORK:
            raise TooLargeError(
                f"Too large to tune: the state has {len(self.model.dynamics.observed):,} variables, and each "
                f"candidate needs {self.periods * self.passes:,} steps. Give all of the agent's parameters."
            )

    def work(self, envs: int) -> float:
        """Of one simulation of that many envs."""
        width = len(self.model.dynamics.observed) + _ENV_WORK
        return self.periods * self.passes * (envs * width + _CALL_WORK)

    def envs(self, work: float = BATCH_WORK) -> int:
        """How many envs that work affords, but at least a few."""
        return max(int((work - self.work(0)) / (self.work(1) - self.work(0))), _LEAST_ENVS)

    def climb(
        self,
        value: Callable[[Point, int], float],
        start: Point,
        bounds: Sequence[tuple[float, float]],
        envs: int,
        steepest: bool,
    ) -> Point:
        """`hill_climb` on `value(point, envs)`, for as long as that is affordable.

        On a huge instance, or far from the peak, the search uses fewer envs and begins with long steps. If
        that does not end either, it warns and returns the best point that it has seen.
        """
        if (allowed := CLIMB_WORK / self.work(envs)) >= CANDIDATES:
            heights = _Heights(value, envs, allowed)
            with contextlib.suppress(_SpentError):
                return hill_climb(heights, start, bounds, steepest=steepest)
            start = heights.best
        envs = min(envs, self.envs(COARSE_WORK / CANDIDATES))
        heights = _Heights(value, envs, max(COARSE_WORK / self.work(envs), _LEAST_CANDIDATES))
        try:
            for finer in itertools.count():
                steps = [max(abs(each) // (16 * 4**finer), 1) for each in start]
                start = _climb_in_steps(heights, start, steps, bounds)
                if max(steps) == 1:
                    break
        except _SpentError:
            warnings.warn(
                f"Tuning a rule for {type(self.model).__name__} stopped at its limit of work, after "
                f"{len(heights.known)} candidates. Better parameters than {heights.best} may exist.",
                stacklevel=2,
            )
        return heights.best


class _Heights:
    """The value of each point, for up to `allowed` different ones."""

    def __init__(self, value: Callable[[Point, int], float], envs: int, allowed: float) -> None:
        self.value, self.envs, self.allowed = value, envs, allowed
        self.known: dict[Point, float] = {}

    def __call__(self, point: Point) -> float:
        if point not in self.known:
            if len(self.known) >= self.allowed:
                raise _SpentError
            self.known[point] = self.value(point, self.envs)
        return self.known[point]

    @property
    def best(self) -> Point:
        return max(self.known, key=self.known.__getitem__)


def _climb_in_steps(
    height: Callable[[Point], float], start: Point, steps: list[int], bounds: Sequence[tuple[float, float]]
) -> Point:
    """`hill_climb` on the points that lie whole `steps` from `start`."""

    def point(moves: Point) -> Point:
        return tuple(x + step * move for x, step, move in zip(start, steps, moves, strict=True))

    reach = [((a - x) / step, (b - x) / step) for x, step, (a, b) in zip(start, steps, bounds, strict=True)]
    return point(hill_climb(lambda moves: height(point(moves)), [0] * len(start), reach, steepest=False))
