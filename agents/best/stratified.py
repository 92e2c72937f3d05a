"""A random generator that spreads each env's draws evenly, so that any model's `draw` is stratified."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from inv_envs.arrays import Floats

__all__ = ["Stratified"]

_GOLDEN = (math.sqrt(5) - 1) / 2
_TINY = 2.0**-54


class Stratified(np.random.Generator):
    """Gives `draws` rows for each of `envs` envs, which form a Latin hypercube.

    That holds for uniform, normal and exponential numbers of the shape `[draw, env, ...]`, or with those two
    axes as one. All else is drawn as usual. Each row by itself has exactly the usual distribution, and the
    envs are independent. From one `next_step` to another an env's grid moves on by the golden ratio, so what
    one step misses, such as a far tail, later ones meet in due proportion.
    """

    def __init__(self, seed: np.random.SeedSequence, draws: int, envs: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._draws, self._envs, self._calls = draws, envs, 0
        self._shifts: dict[tuple[int, int], Floats] = {}

    def next_step(self) -> None:
        """Begin a step, whose n-th call continues the grid of the last step's n-th."""
        self._calls = 0

    def random(self, size: Any = None, *more: Any, **options: Any) -> Any:
        uniforms = None if more or options else self._uniforms(size)
        return super().random(size, *more, **options) if uniforms is None else uniforms

    def standard_normal(self, size: Any = None, *more: Any, **options: Any) -> Any:
        uniforms = None if more or options else self._uniforms(size)
        if uniforms is None:
            return super().standard_normal(size, *more, **options)
        return ndtri(np.maximum(uniforms, _TINY))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return super().normal(loc, scale) if size is None else loc + scale * self.standard_normal(size)

    def standard_exponential(self, size: Any = None, *more: Any, **options: Any) -> Any:
        uniforms = None if more or options else self._uniforms(size)
        if uniforms is None:
            return super().standard_exponential(size, *more, **options)
        return -np.log1p(-uniforms)

    def _uniforms(self, size: Any) -> Floats | None:
        draws, envs = self._draws, self._envs
        shape = () if size is None else tuple(np.atleast_1d(size).tolist())
        if shape[:2] != (draws, envs) and shape[:1] != (draws * envs,):
            return None
        columns = math.prod(shape) // (draws * envs)
        key, self._calls = (self._calls, columns), self._calls + 1
        if key not in self._shifts:
            self._shifts[key] = super().random((envs, columns))
        shift = self._shifts[key] = (self._shifts[key] + _GOLDEN / draws) % 1
        ranks = super().random((draws, 1, columns)).argsort(axis=0)
        uniforms = ranks / draws + shift
        uniforms -= uniforms >= 1
        return uniforms.reshape(shape)
