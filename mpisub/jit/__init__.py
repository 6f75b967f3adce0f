"""Loops that Numba compiles once, and that later runs load as machine code.

Importing Numba takes longer than many a selection, so only a run that must compile does so.
Where that loader does not work, kernels run through Numba's public interface instead.
"""

import functools
import os
import threading
from typing import Any

import numpy as np

from mpisub.errors import InputError
from mpisub.jit import loader
from mpisub.jit.machine import product_instructions
from mpisub.jit.marks import Kernel, Layout, copy_run, fingerprint, helper, prefetch

__all__ = ["Kernel", "copy_run", "helper", "kernel", "kernel_kind", "prefetch", "product_kind"]

_loading = threading.Lock()
os.register_at_fork(
    before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
)


def kernel(function: Kernel, variant: str = "") -> Kernel:
    """Compile a loop that Python calls. A `variant` names one of several closures of a function.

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


@functools.cache
def kernel_kind() -> str:
    """Return how kernels run in this process: `loader` or `numba`."""
    chosen = os.environ.get("MPISUB_JIT") or "loader"
    if chosen not in ("loader", "numba"):
        raise InputError(f"MPISUB_JIT is {chosen!r}; set it to numba, or unset it.")
    return "loader" if chosen == "loader" and loader.works() else "numba"


def product_kind() -> str:
    """Return how `tiles.multiply_tile` runs: `avx512vnni`, `avxvnni`, `avx2` or `portable`."""
    return product_instructions() if kernel_kind() == "loader" else "portable"


def _contiguous(argument: Any) -> Any:
    return np.ascontiguousarray(argument) if isinstance(argument, np.ndarray) else argument


def _layout(argument: Any) -> Layout:
    if argument is None:
        return None
    if isinstance(argument, np.ndarray):
        return argument.dtype.str, argument.ndim
    return {"b": "|b1", "f": "f8"}.get(np.asarray(argument).dtype.kind, "i8"), 0


def _entry(function: Kernel, name: str, layouts: list[Layout]) -> Kernel:
    key = f"{name}{layouts}{fingerprint(function)}"
    if kernel_kind() == "loader":
        return loader.entry(function, layouts, key)
    from mpisub.jit import portable

    return portable.entry(function, layouts, key)
