"""The exact distribution of a model's initial state, derived from its `start` method.

`start` is run with a mock random generator, once for every combination of its draws. That works for draws
with finite support. Otherwise the distribution is estimated from a large sample, and marked as inexact.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from inv_envs.agents.tabular.transitions import stray_value, unsolvable
from inv_envs.arrays import Array, Floats
from inv_envs.checks.noise import shared_draw
from inv_envs.core.model import Model
from inv_envs.inputs.distribution import Distribution

SAMPLES = 2**18
MAX_COMBINATIONS = 200_000
_CHECKED = 4096


class Starts(NamedTuple):
    """The initial `states[row, variable]` and their probabilities (sample frequencies unless `exact`)."""

    states: Floats
    chances: Floats
    exact: bool


def find_starts(model: Model) -> Starts:
    """A model's initial state distribution."""
    sample = sample_starts(model, min(_CHECKED, max(2**20 // len(model.dynamics.observed), 256)))
    try:
        listed = _list(model)
    except Exception:  # `start` works with a real generator, so it used a method that the mock lacks.
        listed = None
    if listed is not None and _fits(listed, sample):
        _check(model, listed.states)
        return listed
    if shared := shared_draw(model, batches=_CHECKED):  # More batches than in `survey`, to catch rare draws.
        raise unsolvable(model, shared)
    return Starts(*_tally(sample_starts(model, SAMPLES), np.full(SAMPLES, 1 / SAMPLES)), exact=False)


def sample_starts(model: Model, envs: int) -> Floats:
    """A sample of initial states, checked against the variables' declarations."""
    states = np.array(model.start(np.random.default_rng(0), envs), float, order="C")
    if states.shape != (wanted := (envs, len(model.dynamics.observed))):
        raise unsolvable(model, f"start gave shape {states.shape}, not {wanted}: one row per env.")
    _check(model, states)
    return states


def _check(model: Model, states: Floats) -> None:
    if fault := stray_value(model, states):
        raise unsolvable(model, f"start gives {fault[1]}")


def _tally(states: Floats, weights: Floats) -> tuple[Floats, Floats]:
    order = np.lexsort(states.T)
    firsts = np.flatnonzero(np.append(True, np.diff(states[order], axis=0).any(axis=1)))
    return states[order[firsts]], np.add.reduceat(weights[order], firsts)


def _fits(listed: Starts, sample: Floats) -> bool:
    """Whether a sample agrees with the enumerated distribution. It may not if envs in a batch differ."""
    both = np.concatenate([listed.states, sample])
    states, seen = _tally(both, np.repeat([0.0, 1.0], [len(listed.states), len(sample)]))
    expected = len(sample) * listed.chances
    return len(states) == len(expected) and bool((np.abs(seen - expected) <= 7 * expected**0.5 + 12).all())


def _list(model: Model) -> Starts | None:
    states, chances, path = [], [], list[int]()
    while True:
        draws: Any = _Draws(path)
        states.append(np.array(model.start(draws, 1), float).reshape(len(model.dynamics.observed)))
        chances.append(draws.chance)
        if max(len(states), math.prod(draws.options)) > MAX_COMBINATIONS:
            return None
        while path and path[-1] + 1 == draws.options[len(path) - 1]:
            path.pop()
        if not path:
            return Starts(*_tally(np.array(states), np.array(chances) / math.fsum(chances)), exact=True)
        path[-1] += 1


class _Draws:
    """A mock `Generator`. Its n-th draw returns outcome `path[n]`, or the first outcome beyond `path`."""

    def __init__(self, path: list[int]) -> None:
        self._path, self.options, self.chance = path, list[int](), 1.0

    def pick(self, pmf: Any) -> int:
        possible = np.flatnonzero(pmf)
        if len(self.options) == len(self._path):
            if len(self._path) > 1000:
                raise OverflowError("A loop that draws until it succeeds has no end here.")
            self._path.append(0)
        value = int(possible[self._path[len(self.options)]])
        self.options.append(possible.size)
        self.chance *= pmf[value]
        return value

    def _each(self, draw: Callable[..., int], size: Any, *arguments: Any) -> Any:
        arrays = np.broadcast_arrays(*arguments, np.empty(() if size is None else size))
        values = [draw(*each[:-1]) for each in zip(*(array.flat for array in arrays), strict=True)]
        return np.array(values, np.int64).reshape(arrays[0].shape)[()]

    def from_pmf(self, pmf: Floats, size: Any) -> Floats:
        """What `Distribution.sample` calls."""
        return np.asarray(self._each(lambda: self.pick(pmf), size), float)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = int, endpoint: bool = False
    ) -> Any:
        def draw(least: int, beyond: int) -> int:
            if (options := int(beyond) + endpoint - int(least)) > MAX_COMBINATIONS:
                raise OverflowError("Too many values to list.")
            return int(least) + self.pick(np.full(options, 1 / options))

        return self._each(draw, size, *((0, low) if high is None else (low, high))).astype(dtype)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        if not replace:
            raise NotImplementedError("Draws without replacement are not listed.")
        options = np.arange(a) if np.ndim(a) == 0 else np.asarray(a)
        pmf = np.full(len(options), 1 / len(options)) if p is None else np.divide(p, np.sum(p))
        return options[self._each(lambda: self.pick(pmf), size)]

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        from scipy.stats import binom

        return self._each(lambda n, p: self.pick(binom.pmf(np.arange(n + 1), n, p)), size, n, p)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._each(lambda mean: self.pick(Distribution.poisson(mean).pmf), size, lam)

    def random(self, size: Any = None) -> "_Uniforms":
        return _Uniforms(self, () if size is None else size)


class _Uniforms:
    """Lazy uniform variates that only support comparison: a Bernoulli draw that narrows their range."""

    __array_ufunc__ = None

    def __init__(self, draws: _Draws, shape: Any) -> None:
        self._draws, self._low, self._high = draws, np.zeros(shape), np.ones(shape)

    def __lt__(self, threshold: Any) -> Array:
        low, high = self._low, self._high
        cut = np.clip(np.broadcast_to(threshold, low.shape), low, high)
        shares = np.ravel((cut - low) / (high - low))
        below = np.reshape([self._draws.pick([1 - share, share]) for share in shares], low.shape) == 1
        self._low, self._high = np.where(below, low, cut), np.where(below, cut, high)
        return below

    def __gt__(self, threshold: Any) -> Array:
        return ~(self < threshold)

    __le__, __ge__ = __lt__, __gt__

    def __array__(self, *arguments: Any, **options: Any) -> Array:
        raise TypeError("A uniform number has too many values to list.")
