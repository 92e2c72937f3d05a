"""Eight floats as one value, for kernels whose loops are too short for the compiler to vectorise well.

An automatically vectorised loop spends about 7 ns on overlap checks and remainders, which is more than a
row of stock levels takes. LLVM maps these vectors to whatever registers the machine has. Loads and stores
take flat, contiguous float64 arrays, and obey NUMBA_BOUNDSCHECK.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from inv_envs.core.compile import kernel

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    assert (kind.ndim, kind.layout, kind.dtype) == (1, "C", types.float64)
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for lane in (0, LANES - 1):
            cgutils.do_boundscheck(context, builder, builder.add(index, index.type(lane)), fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index : index + LANES]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=8)

    return _LANES(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index : index + LANES] = lanes`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=8)

    return types.none(array, types.intp, _LANES), build


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _VECTOR(None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _LANES(types.float64), build


def _lane_by_lane(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(typing: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda context, builder, signature, pair: emit(builder, *pair)

    return intrinsic(operation)


def _arithmetic(instruction: str) -> Any:
    # "contract" allows fused multiply-adds, but no reordering of sums.
    return _lane_by_lane(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))


add, subtract, multiply = _arithmetic("fadd"), _arithmetic("fsub"), _arithmetic("fmul")
minimum = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def blend(typing: Any, array: Any, index: Any, reach: Any, weight: Any) -> Any:
    """The lanes at `index`, moved a share `weight` of the way to those at `index + reach`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, at, offset, share = arguments
        near = builder.load(_pointer(context, builder, array, values, at), align=8)
        far = builder.load(_pointer(context, builder, array, values, builder.add(at, offset)), align=8)
        move = builder.fmul(share, builder.fsub(far, near), flags=["contract"])
        return builder.fadd(near, move, flags=["contract"])

    return _LANES(array, types.intp, types.intp, _LANES), build


@kernel
def whole_vectors(count: int) -> int:
    """`count`, rounded up to a multiple of the lanes."""
    return -(-count // LANES) * LANES
