"""Call stored machine code, which reads NumPy's array objects itself; and check that it can."""

import ctypes
import hashlib
import os
import sys
from typing import Any

import numpy as np

from mpisub.jit import cache
from mpisub.jit.machine import link
from mpisub.jit.marks import Kernel, Layout, copy_run, helper, prefetch

_SCALARS = {("|b1", 0): ctypes.c_bool, ("f8", 0): ctypes.c_double, ("i8", 0): ctypes.c_int64}
_PROBE_LAYOUTS: list[Layout] = [("<f4", 2), ("<f4", 1), None, ("f8", 0), ("|b1", 0), ("i8", 0)]
_PROBE = _PROBE_LAYOUTS, "mpisub_probe"
_TRIAL = (
    "import sys; sys.path[:] = sys.argv[1:]; from mpisub.jit.loader import passes; "
    "sys.exit(not passes(sys.stdin.buffer.read()))"
)


def entry(function: Kernel, layouts: list[Layout], key: str) -> Kernel:
    symbol = f"mpisub_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    code = cache.obtain(key, lambda: _compile(function, layouts, symbol))
    return _callable(code, layouts, symbol)


def works() -> bool:
    """Run a small kernel that uses all that the loader assumes."""
    try:
        return passes(cache.obtain("probe", _probe_that_survives))
    except Exception:
        return False


def passes(probe: bytes) -> bool:
    matrix, out = np.arange(6, dtype="<f4").reshape(2, 3), np.zeros(4, "<f4")
    returned = _callable(probe, *_PROBE)(matrix, out, None, 0.25, True, -1 << 40)
    return returned == 23 - (1 << 40) and out.tolist() == [0.5, 3, 4, 5]


@helper
def _probe(matrix: Any, out: Any, nothing: Any, real: float, is_set: bool, whole: int) -> int:
    prefetch(out, 1 << 20)
    copy_run(matrix[1], 0, out, 1, 3)
    if nothing is None and is_set:
        out[0] = real**real * real**real  # calls the C library
    return 10 * matrix.shape[0] + matrix.shape[1] + whole


def _probe_that_survives() -> bytes:
    """Try new code in another process first: where the loader is wrong, it may crash."""
    import subprocess

    code = _compile(_probe, *_PROBE)
    command = [sys.executable, "-c", _TRIAL, *map(str, sys.path)]
    quiet = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(command, input=code, env=quiet, capture_output=True, check=True)
    return code


def _compile(function: Kernel, layouts: list[Layout], symbol: str) -> bytes:
    from mpisub.jit.compiler import machine_code

    return machine_code(function, layouts, symbol)


def _callable(code: bytes, layouts: list[Layout], symbol: str) -> Kernel:
    types: list[Any] = [_SCALARS.get(layout or ("", 1), ctypes.py_object) for layout in layouts]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(link(code, symbol))
