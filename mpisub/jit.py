"""Compile kernels with Numba, and cache them in a way that a cluster cannot corrupt.

Numba's own cache shares one index among all signatures of a function, which concurrent writers
can scramble; it fails at import when no folder is writable; and it misses edits to callees. Here
each signature has a file of its own, named after everything that shapes it and put in place by a
rename. A cache that cannot be read or written only costs a compilation.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, cgutils, compiler, serialize

from mpisub.notes import note

Kernel = Callable[..., Any]

# Kernels allocate nothing, so Numba's reference counting is off: it would tax every inner call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Kernel, variant: str = "") -> Kernel:
    """Compile a loop that Python calls. Closures of one function each need their own `variant`."""
    function.__qualname__ += variant
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _KernelCache(f"{function.__module__}.{function.__qualname__}")
    return compiled


def helper(function: Kernel, variant: str = "", **options: Any) -> Kernel:
    """Compile a function that only kernels call."""
    function.__qualname__ += variant
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True, **options)(function)


@numba.extending.intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load `array[index]` into the cache. An index out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.void(array, index), generate


@cache
def cache_folder() -> Path | None:
    """Return the first folder that can hold compiled kernels."""
    chosen = os.environ.get("MPISUB_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in filter(None, (chosen, os.path.join(home, "mpisub"))):
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                return Path(folder)
    with suppress(OSError):
        fallback = Path(tempfile.gettempdir(), f"mpisub-kernels-{os.getuid()}")
        fallback.mkdir(mode=0o700, exist_ok=True)
        status = fallback.lstat()
        # The files are code, so nobody else may have written them.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return fallback
    return None


@cache
def _build_stamp() -> str:
    digest = hashlib.sha256(f"{sys.version}{numba.__version__}{np.__version__}".encode())
    package = Path(__file__).parent
    for path in [Path(__file__), *sorted(package.rglob("*kernels.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _announce() -> None:
    note("compiling kernels for this input; later runs reuse them")


class _KernelCache(caching.NullCache):
    def __init__(self, name: str) -> None:
        self.name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        folder = cache_folder()
        if folder is None:
            raise FileNotFoundError("no writable folder")
        key = f"{self.name}{signature}{codegen.magic_tuple()}{_build_stamp()}"
        return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            stored = self._path(sig, target_context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))
        _announce()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            path = self._path(sig, data.codegen)
            payload = serialize.dumps(data._reduce())
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            os.replace(file.name, path)
