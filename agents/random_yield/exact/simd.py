"""Eight floats as one value, for kernels whose loops are too short for the compiler to vectorise well.

An automatically vectorised loop spends about 7 ns on overlap checks and remainders, which is more than a
row of stock levels takes. LLVM maps these vectors to whatever registers the machine has. Loads and stores
take flat, contiguous arrays of either precision, and obey NUMBA_BOUNDSCHECK. Arithmetic is always double.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic, models, register_model

from inv_envs.arrays import Array
from inv_envs.jit.numba_private import check_bounds

SIMD_WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), SIMD_WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("SimdVector")


_TYPE = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    assert (kind.ndim, kind.layout) == (1, "C")
    stored = {types.float64: _VECTOR, types.float32: _SINGLES}[kind.dtype]
    fields = context.make_array(kind)(context, builder, array)
    for offset in (0, SIMD_WIDTH - 1):
        check_bounds(context, builder, builder.add(index, index.type(offset)), fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [index]), stored.as_pointer())


def _load(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    vector = builder.load(_pointer(context, builder, kind, array, index), align=4)
    return vector if kind.dtype == types.float64 else builder.fpext(vector, _VECTOR)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index : index + SIMD_WIDTH]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, array, *arguments)

    return _TYPE(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """`array[index : index + SIMD_WIDTH] = vector`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        stored = arguments[2] if array.dtype == types.float64 else builder.fptrunc(arguments[2], _SINGLES)
        builder.store(stored, _pointer(context, builder, array, *arguments[:2]), align=4)

    return types.none(array, types.intp, _TYPE), build


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    """One number in every element."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), SIMD_WIDTH)(None))

    return _TYPE(types.float64), build


def _elementwise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(typing: Any, left: Any, right: Any) -> Any:
        return _TYPE(_TYPE, _TYPE), lambda context, builder, signature, pair: emit(builder, *pair)

    return intrinsic(operation)


def _arithmetic(instruction: str) -> Any:
    # "contract" allows fused multiply-adds, but no reordering of sums.
    return _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))


add, subtract, multiply = _arithmetic("fadd"), _arithmetic("fsub"), _arithmetic("fmul")
minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def blend(typing: Any, array: Any, index: Any, reach: Any, weight: Any) -> Any:
    """The vector at `index`, moved a share `weight` of the way to that at `index + reach`.

    It takes no difference, so the rounding error of positive values is relative to the result.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, at, offset, share = arguments
        near = _load(context, builder, array, values, at)
        far = _load(context, builder, array, values, builder.add(at, offset))
        stay = builder.fmul(builder.fsub(_VECTOR([1.0] * SIMD_WIDTH), share), near, flags=["contract"])
        return builder.fadd(stay, builder.fmul(share, far, flags=["contract"]), flags=["contract"])

    return _TYPE(array, types.intp, types.intp, _TYPE), build


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`numpy.where(left < right, then, otherwise)`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _TYPE(_TYPE, _TYPE, _TYPE, _TYPE), build


def whole_vectors(count: int) -> int:
    """`count`, rounded up to a multiple of `SIMD_WIDTH`."""
    return -(-count // SIMD_WIDTH) * SIMD_WIDTH


def aligned_zeros(shape: tuple[int, ...], precision: type = np.float64) -> Array:
    """Zeros that begin on a cache line, so that no vector at a whole offset straddles two."""
    size = math.prod(shape)
    spare: Array = np.zeros(size + 16, precision)
    skipped = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skipped : skipped + size].reshape(shape)
