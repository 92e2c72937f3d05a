"""A random generator that gives stratified samples, to reduce the variance of any model's `draw`."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from inv_envs.arrays import Floats

__all__ = ["Stratified"]

_GOLDEN = (math.sqrt(5) - 1) / 2
_TINY = 2.0**-54


class Stratified(np.random.Generator):
    """Gives a Latin hypercube sample of `draws` rows for each of `envs` envs.

    Uniform, normal and exponential draws are stratified if their shape is `[draw, env, ...]`, or has those
    two axes flattened into one. Other draws are unchanged. Each row has the usual marginal distribution, and
    the envs are independent. At each `next_step`, an env's grid shifts by the golden ratio of a stratum, so
    over many steps every region, even a far tail, is sampled in proportion to its probability.
    """

    def __init__(self, seed: np.random.SeedSequence, draws: int, envs: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._draws, self._envs, self._calls = draws, envs, 0
        self._shifts: dict[tuple[int, int], Floats] = {}

    def next_step(self) -> None:
        """Begin a step. Its n-th draw shifts the grid that the previous step's n-th draw used."""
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
