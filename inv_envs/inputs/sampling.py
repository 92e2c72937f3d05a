"""Compiled sampling from uniform numbers."""

import numpy as np

from inv_envs.arrays import Array, Floats, Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

__all__ = ["guide_table", "guided_pick", "invert", "invert_by_regime", "side_by_side"]


@kernel
def invert(uniforms: Floats, cdf: Floats, guide: Ints) -> None:
    """Turn uniform numbers into draws, in place. `guide[k]` is the draw for k / len(guide)."""
    for i in range(uniforms.size):
        uniform = uniforms[i]
        # Unsigned indices spare Numba its test for negative ones.
        value = np.uint64(guide[np.uint64(int(uniform * guide.size))])
        while cdf[value] <= uniform:
            value += np.uint64(1)
        uniforms[i] = np.int64(value)


def guide_table(cdfs: Floats) -> Array:
    """`[row, k]`: the draw from `cdfs[row]` for the k-th of some evenly spaced uniform numbers."""
    rows = len(cdfs)
    size = 256 if rows <= 4096 else 16  # A power of two, so that scaling by it is exact.
    steps = np.minimum(np.ceil(cdfs * size), size).astype(np.int64) + (size + 1) * np.arange(rows)[:, None]
    counts = np.bincount(steps.ravel(), minlength=rows * (size + 1)).reshape(rows, size + 1)
    return np.cumsum(counts[:, :-1], axis=1, dtype=np.int32)


@kernel(forceinline=True, **NO_REFCOUNT)
def guided_pick(cdfs: Floats, guides: Array, row: int, uniform: float) -> int:
    """As `matrices.pick`, but from the place that `guide_table` gives: the processor then guesses right."""
    at, size = np.uint64(row), guides.shape[1]
    value = np.uint64(guides[at, np.uint64(min(int(uniform * size), size - 1))])
    while cdfs[at, value] <= uniform:
        value += np.uint64(1)
    return np.int64(value)  # type: ignore[return-value]


@kernel(**NO_REFCOUNT)
def invert_by_regime(
    noise: Floats, column: int, state: Floats, variable: int, low: int, cdfs: Floats, guides: Array
) -> None:
    """Turn a column of uniform numbers into draws from `cdfs[state[env, variable] - low]`, in place."""
    for env in range(len(noise)):
        regime = max(min(int(state[env, variable]) - low, len(cdfs) - 1), 0)
        noise[env, column] = guided_pick(cdfs, guides, regime, noise[env, column])


@kernel(**NO_REFCOUNT)
def _join(left: Floats, right: Floats, rows: int, both: Floats) -> None:
    """The arrays are flat. One column on each side is the usual case, which the compiler can vectorise."""
    if left.size == right.size == rows:
        for row in range(rows):
            place = np.uint64(2 * row)
            both[place], both[place + np.uint64(1)] = left[row], right[row]
        return
    first, second = np.uint64(left.size // rows), np.uint64(right.size // rows)
    for column in range(first):
        for at in range(np.uint64(rows)):
            both[at * (first + second) + column] = left[at * first + column]
    for column in range(second):
        for at in range(np.uint64(rows)):
            both[at * (first + second) + first + column] = right[at * second + column]


def side_by_side(left: Floats, right: Floats) -> Floats:
    """Join two blocks of draws `[step, env, column]`, which NumPy does slowly where columns are few."""
    steps, envs, columns = left.shape
    both = np.empty((steps, envs, columns + right.shape[2]))
    _join(left.ravel(), right.ravel(), steps * envs, both.ravel())
    return both
