"""Encoding state and action vectors as integer keys."""

import math
from collections.abc import Sequence

import numpy as np

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.core.model import Dynamics
from inv_envs.jit.compile import kernel

MAX_KEYS = 2**62
_EXACT = 2.0**52
"""Integers up to this size are exact in float64."""
_UNROLL_FROM, _UNROLLED_COLUMNS = 50_000, 16
"""A kernel specialized to the column count is worth compiling from this many points, up to this width."""


class Numbering:
    """A mixed-radix encoding of the integer points of a box, `low <= point <= high`, as integer keys.

    A step in column `fastest` adds 1 to the key; the other columns are in row-major order.
    """

    def __init__(self, low: Sequence[float] | Array, high: Sequence[float] | Array, fastest: int) -> None:
        self.low, self.high, self.fastest = np.array(low, float), np.array(high, float), fastest
        self.sizes = (self.high - self.low + 1).astype(np.int64)
        self.count = math.prod(self.sizes.tolist())
        self.strides = np.zeros(self.sizes.size, np.int64)
        if self.count <= MAX_KEYS:
            order = [fastest, *(each for each in reversed(range(self.sizes.size)) if each != fastest)]
            self.strides[order] = np.cumprod([1, *self.sizes[order][:-1]])
        self._columns: tuple[tuple[float, float, float], ...] = ()
        if _UNROLL_FROM <= self.count < _EXACT and self.sizes.size <= _UNROLLED_COLUMNS:
            self._columns = tuple(map(tuple, np.array([self.low, self.high, self.strides]).T.tolist()))

    @classmethod
    def of_states(cls, dynamics: Dynamics, fastest: int = 0) -> "Numbering":
        """The box given by the declared bounds of the state variables."""
        low, high = np.clip([(each.low, each.high) for each in dynamics.observed], -_EXACT, _EXACT).T
        return cls(np.ceil(low), np.floor(high), fastest)

    @classmethod
    def of_actions(cls, dynamics: Dynamics, fastest: int = 0) -> "Numbering":
        """All combinations of the decisions."""
        largest = [int(each.largest) for each in dynamics.decisions]
        return cls([0] * len(largest), largest, fastest)

    def around(self, points: Floats, limits: "Numbering") -> "Numbering":
        """This box, enlarged within `limits` to contain `points[row, column]` with a margin."""
        least, most = points.min(axis=0), points.max(axis=0)
        low = np.where(least < self.low, np.maximum(least - self.sizes // 2, limits.low), self.low)
        high = np.where(most > self.high, np.minimum(most + self.sizes // 2, limits.high), self.high)
        return Numbering(low, high, self.fastest)

    def keys(self, points: Array) -> Ints:
        """The key of each `points[row, column]`; -1 if it is not an integer point of the box."""
        keys = np.empty(len(points), np.int64)
        if not (points.dtype == float and points.flags.carray):
            points = np.array(points, float, order="C")
        if not (self._columns and _encode_inside(points.reshape(-1), self._columns, keys)):
            _encode(points, self.low, self.sizes, self.strides, keys)
        return keys

    def digits(self, keys: Array) -> Ints:
        """How far each key's point lies above `low`, as `[row, column]`."""
        return keys[:, None] // self.strides % self.sizes

    def points(self, keys: Array) -> Floats:
        """The point of each key, as `[row, column]`."""
        return self.digits(keys) + self.low


@kernel(fastmath={"contract"})
def _encode_inside(values: Floats, columns: tuple[tuple[float, float, float], ...], keys: Ints) -> bool:
    """`_encode` on flat points, for columns of (low, high, stride). False unless all are in the box.

    The tuple's length is known when this compiles, so the inner loop is unrolled.
    """
    inside = True
    for row in range(keys.size):
        key = 0.0
        for column in range(len(columns)):
            low, high, stride = columns[column]
            value = values[np.uint64(row * len(columns) + column)]
            inside &= (value >= low) & (value <= high) & (value == np.floor(value))
            key += (value - low) * stride
        keys[row] = key if abs(key) < _EXACT else 0
    return inside


@kernel
def _encode(points: Floats, low: Floats, sizes: Ints, strides: Ints, keys: Ints) -> None:
    rows, columns = points.shape
    keys[:] = 0
    for column in range(columns):
        least, top, stride = low[column], float(sizes[column] - 1), strides[column]
        for row in range(rows):
            value = points[row, column] - least
            inside = value if value > 0 else 0.0  # Also for NaN, which has no integer.
            digit = int(inside if inside < top else top)
            key = keys[row]
            keys[row] = key + digit * stride if (digit == value) & (key >= 0) else -1
