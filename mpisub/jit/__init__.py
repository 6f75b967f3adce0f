"""Loops that Numba compiles once, and that later runs load as machine code.

Importing Numba takes longer than many a selection, so only a run that must compile does so.
"""

import ctypes
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mpisub.jit import cache
from mpisub.jit.machine import Layout, link

Kernel = Callable[..., Any]

#: Every function that kernels may call, with its options for Numba.
HELPERS: dict[Kernel, dict[str, Any]] = {}
_loading = threading.Lock()
os.register_at_fork(
    before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
)


def helper(function: Kernel, **options: Any) -> Kernel:
    """Let kernels call a function."""
    HELPERS[function] = options
    return function


def prefetch(array: Any, index: Any) -> None:
    """In a kernel, start to load `array[index]` into the cache. Out of bounds does no harm."""


def copy_run(source: Any, start: int, target: Any, place: int, count: int) -> None:
    """In a kernel, copy `count` entries between two arrays of one type, with `memcpy`."""


def kernel(function: Kernel, variant: str = "") -> Kernel:
    """Compile a loop that Python calls. Closures of one function each need their own `variant`.

    It takes 1-D and 2-D arrays, numbers and None, and returns an integer or nothing. It must not
    allocate or raise. A strided array is copied on the way in, so it cannot take any output.
    """
    name = f"{function.__module__}.{function.__qualname__}{variant}"
    entries: dict[tuple[Any, ...], Any] = {}
    helper(function)

    def call(*arguments: Any) -> int:
        kinds = tuple([
            (a.dtype, a.ndim, a.flags.c_contiguous) if isinstance(a, np.ndarray) else type(a)
            for a in arguments
        ])  # fmt: skip
        if kinds not in entries:
            if any(isinstance(a, np.ndarray) and not a.flags.c_contiguous for a in arguments):
                return call(*map(_contiguous, arguments))
            with _loading:
                if kinds not in entries:  # another thread may have got there first
                    entries[kinds] = _entry(function, name, [_layout(a) for a in arguments])
        return entries[kinds](*arguments)

    return call


def _contiguous(argument: Any) -> Any:
    return np.ascontiguousarray(argument) if isinstance(argument, np.ndarray) else argument


def _layout(argument: Any) -> Layout:
    if argument is None:
        return None
    if isinstance(argument, np.ndarray):
        return argument.dtype.str, argument.ndim
    return {"b": "|b1", "f": "f8"}.get(np.asarray(argument).dtype.kind, "i8"), 0


def _entry(function: Kernel, name: str, layouts: list[Layout]) -> Any:
    key = f"{name}{layouts}"
    code = cache.load(key)
    if code is None:
        from mpisub.jit.compiler import machine_code

        cache.store(key, code := machine_code(function, layouts))
    scalars = {("|b1", 0): ctypes.c_bool, ("f8", 0): ctypes.c_double, ("i8", 0): ctypes.c_int64}
    types: list[Any] = [scalars.get(layout or ("", 1), ctypes.py_object) for layout in layouts]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(link(code))
