"""Kernels through Numba's public interface alone: slower to start, and at home on any platform."""

import shutil
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from mpisub.jit import cache, tiles
from mpisub.jit.marks import Kernel, Layout, copy_run, prefetch
from mpisub.jit.numba_setup import configured, register_helpers, signature_of

_OPTIONS = {"error_model": "numpy"}


def entry(function: Kernel, layouts: list[Layout], key: str) -> Kernel:
    signature, omitted = signature_of(function, layouts)
    register_helpers(function, _OPTIONS | {"forceinline": True})
    compiled = _stored_or_compiled(function, signature, f"numba {key}")
    casts = [_cast(layout) for layout in layouts]

    def call(*arguments: Any) -> int:
        cast = [cast(argument) for cast, argument in zip(casts, arguments, strict=True)]
        return int(compiled(*cast, *omitted) or 0)

    return call


def _stored_or_compiled(function: Kernel, signature: Any, key: str) -> Kernel:
    """Use Numba's cache with a folder for each key: writers cannot clash, nor edits be missed."""

    def dispatcher(**options: Any) -> Kernel:
        return numba.njit(signature, nogil=True, **_OPTIONS, **options)(function)

    with cache.turn(key, lambda: cache.load(key) is not None):
        is_stored = cache.load(key) is not None
        if not is_stored:
            cache.announce_compiling()
        if folder := cache.private_folder(key):
            # Numba fails in many ways on a damaged file. A fault of the kernel's recurs below.
            with suppress(Exception), configured(CACHE_DIR=str(folder)):
                compiled = dispatcher(cache=True)
                if not is_stored:
                    cache.store(key, b"")
                return compiled
            shutil.rmtree(folder, ignore_errors=True)
        with configured():
            return dispatcher()


def _cast(layout: Layout) -> Kernel:
    if layout is None:
        return lambda _: None
    return _writable if layout[1] else {"|b1": bool, "f8": float, "i8": _wrapped}[layout[0]]


def _wrapped(number: Any) -> int:
    """Keep the 64 bits of an unsigned number, as C does."""
    return (int(number) + (1 << 63)) % (1 << 64) - (1 << 63)


def _writable(array: Any) -> Any:
    """Numba gives read-only arrays a type of their own, which would double the kernels."""
    if array.flags.writeable:
        return array
    interface = {**array.__array_interface__, "data": (array.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))


@overload(prefetch, strict=False)
def _overload_prefetch(array: Any, index: Any) -> Any:
    return lambda array, index: None


@overload(copy_run, strict=False)
def _overload_copy_run(source: Any, start: Any, target: Any, place: Any, count: Any) -> Any:
    def copy(source: Any, start: Any, target: Any, place: Any, count: Any) -> None:
        for step in range(np.int64(count)):
            target[np.int64(place) + step] = source[np.int64(start) + step]

    return copy


@overload(tiles.multiply_tile, strict=False)
def _overload_multiply_tile(*arguments: Any) -> Any:
    return tiles.multiply_tile


@overload(tiles.within_reach, strict=False)
def _overload_within_reach(*arguments: Any) -> Any:
    return tiles.within_reach


@overload(tiles.four_pairs, strict=False)
def _overload_four_pairs(*arguments: Any) -> Any:
    return tiles.four_pairs
