"""Teach Numba the instructions that kernels need and Python lacks.

They stand back once `portable` is in use, which has plain forms of its own.
"""

import sys
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from mpisub.jit import tile_intrinsics, tiles
from mpisub.jit.machine import product_instructions
from mpisub.jit.marks import copy_run, prefetch

_INLINED = {"strict": False, "jit_options": {"_nrt": False, "forceinline": True}}


def _is_portable() -> bool:
    return "mpisub.jit.portable" in sys.modules


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


@intrinsic
def _copy_run(context: Any, source: Any, start: Any, target: Any, place: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin = _address(context, builder, source, *arguments[:2])
        destination = _address(context, builder, target, *arguments[2:4])
        cgutils.raw_memcpy(builder, destination, origin, arguments[4], source.dtype.bitwidth // 8)
        return context.get_dummy_value()

    signature = numba.void(source, numba.intp, target, numba.intp, numba.intp)
    return (signature, generate) if source.dtype == target.dtype else None


@overload(prefetch, **_INLINED)
def _overload_prefetch(array: Any, index: Any) -> Any:
    if _is_portable():
        return None
    return lambda array, index: _prefetch(array, index)


@overload(copy_run, **_INLINED)
def _overload_copy_run(source: Any, start: Any, target: Any, place: Any, count: Any) -> Any:
    if _is_portable():
        return None
    return lambda source, start, target, place, count: _copy_run(
        source, start, target, place, count
    )


@overload(tiles.multiply_tile, **_INLINED)
def _overload_multiply_tile(*arguments: Any) -> Any:
    return _in_vectors(tiles.multiply_tile, lambda *all: tile_intrinsics.multiply_tile(*all))


@overload(tiles.within_reach, **_INLINED)
def _overload_within_reach(*arguments: Any) -> Any:
    return _in_vectors(tiles.within_reach, lambda *all: tile_intrinsics.within_reach(*all))


@overload(tiles.four_pairs, **_INLINED)
def _overload_four_pairs(*arguments: Any) -> Any:
    return _in_vectors(tiles.four_pairs, lambda *all: tile_intrinsics.four_pairs(*all))


def _in_vectors(plain: Any, vectorised: Any) -> Any:
    if _is_portable():
        return None
    return plain if product_instructions() == "portable" else vectorised
