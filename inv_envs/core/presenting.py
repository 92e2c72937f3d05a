"""From states and money to the observations and rewards that agents get."""

from typing import Any

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic

from inv_envs.arrays import Array, Floats
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

__all__ = ["present"]

_COMPILED = not numba.config.DISABLE_JIT


@intrinsic
def _scale_four(_: Any, source: Any, centers: Any, gains: Any, target: Any, column: Any) -> Any:
    """Scale four columns of a row at once. Rows are too short for the compiler to do so by itself."""
    expected = [numba.float64[::1]] * 3 + [numba.float32[::1]]
    if [source, centers, gains, target] != expected:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def four(place: int, item: Any) -> Any:
            data = context.make_array(signature.args[place])(context, builder, values[place]).data
            return builder.bitcast(builder.gep(data, [values[4]]), ir.VectorType(item, 4).as_pointer())

        doubles, singles = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.FloatType(), 4)
        units, center, gain = (builder.load(four(k, doubles.element), align=8) for k in range(3))
        scaled = builder.fmul(builder.fsub(units, center), gain)
        builder.store(builder.fptrunc(scaled, singles), four(3, singles.element), align=4)

    return numba.void(source, centers, gains, target, numba.intp), generate


@kernel(**NO_REFCOUNT)
def present(state: Floats, info: Floats, scaling: Floats, observation: Array, reward: Floats) -> None:
    """Scale the observed columns into `observation[env, variable]`, and sum the money into `reward[env]`.

    `scaling` holds the centers, the gains and each money row's worth, end to end: every array passed
    to a kernel adds to the time of the call.
    """
    envs, width = observation.shape
    centers, gains = scaling[:width], scaling[width:]
    if _COMPILED and width >= 4:
        for start in range(0, envs, 32):  # Rows stay in the cache from one group of columns to the next.
            sources, targets = state[start : start + 32], observation[start : start + 32]
            for group in range(0, width, 4):
                column = min(group, width - 4)  # The last four may overlap those before.
                for env in range(targets.shape[0]):
                    _scale_four(sources[env], centers, gains, targets[env], column)
    else:
        for column in range(width):
            center, gain = centers[column], gains[column]
            for env in range(envs):
                observation[env, column] = (state[env, column] - center) * gain
    for env in range(envs):
        reward[env] = 0.0
    for row in range(scaling.size - 2 * width):
        worth = scaling[2 * width + row]
        for env in range(envs):
            reward[env] += worth * info[row, env]
