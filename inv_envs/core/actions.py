"""The quick way from an array of actions to the model's units. `Interface.read_actions` takes the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.interface import ROUNDING
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

__all__ = ["TAKERS"]


@kernel(**NO_REFCOUNT)
def _take_whole(given: Ints, largest: Ints, units: Ints) -> bool:
    """Copy `given` into `units`, and tell whether all are legal. The arrays are flat, and of one length."""
    signs = 0
    for index in range(units.size):
        value = given[index]
        signs |= value | (largest[index] - value)
        units[index] = value
    return signs >= 0


@kernel(**NO_REFCOUNT)
def _take_continuous(given: Array, largest: Floats, units: Floats) -> bool:
    """As `_take_whole`, from the scale of -1 to 1."""
    legal = True
    for index in range(units.size):
        value = given[index]
        legal &= abs(value) <= 1 + ROUNDING
        units[index] = (min(max(value, -1.0), 1.0) + 1.0) * (largest[index] / 2)
    return legal


TAKERS: dict[bool, tuple[Callable[..., bool], tuple[np.dtype[Any], ...]]] = {
    False: (_take_whole, (np.dtype(np.int64),)),
    True: (_take_continuous, (np.dtype(np.float32), np.dtype(np.float64))),
}
"""For whole and continuous actions: the kernel `take(given, largest, units)`, and its dtypes."""
