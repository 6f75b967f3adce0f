"""Turn a kernel into an object file that needs nothing of Numba to run."""

import ctypes
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from mpisub.jit import intrinsics  # noqa: F401
from mpisub.jit.machine import ENTRY, target_machine
from mpisub.jit.marks import Kernel, Layout
from mpisub.jit.numba_setup import configured, register_helpers

# Kernels allocate nothing, so Numba's reference counting is off.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
# Where NumPy's binary interface has an array's `data` and `dimensions`, counting in pointers.
_DATA = object.__basicsize__ // ctypes.sizeof(ctypes.c_void_p)
_DIMENSIONS = _DATA + 2


def machine_code(function: Kernel, layouts: list[Layout]) -> bytes:
    """Compile a C function that takes numbers as they are, and arrays as Python objects."""
    register_helpers(function, _OPTIONS)
    signature = numba.int64(*map(_c_type, layouts))
    with configured():
        compiled = numba.cfunc(signature, **_OPTIONS)(_unpacking(function, layouts))
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for defined in (f for f in module.functions if not f.is_declaration):
        if defined.name == compiled.native_name:
            defined.name = ENTRY
        else:
            defined.linkage = llvm.Linkage.internal
    machine = target_machine()
    # Besides dropping what the entry does not use, this packs neighbouring sums into vectors.
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.slp_vectorization, tuning.loop_vectorization, tuning.loop_unrolling = True, False, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    needed = [f.name for f in module.functions if f.name.startswith(("numba", "NRT", "Py"))]
    if needed:
        raise TypeError(f"{function.__qualname__} allocates or raises: it calls {needed}")
    return machine.emit_object(module)


def _c_type(layout: Layout) -> Any:
    if layout is None or layout[1]:
        return numba.types.voidptr
    return numba.from_dtype(np.dtype(layout[0]))


def _unpacking(function: Kernel, layouts: list[Layout]) -> Kernel:
    """Write the function that makes views of the arrays, and calls the kernel."""
    scope: dict[str, Any] = {"function": function}
    names, arguments = [f"a{place}" for place in range(len(layouts))], []
    for name, layout in zip(names, layouts, strict=True):
        if layout is None or not layout[1]:
            arguments.append(name if layout else "None")
        else:
            scope[f"view_{name}"] = _viewer(*layout)
            arguments.append(f"view_{name}({name})")
    call = f"function({', '.join(arguments)})"
    body = f"{call}; return 0" if function.__annotations__["return"] is None else f"return {call}"
    exec(f"def entry({', '.join(names)}): {body}", scope)
    return scope["entry"]


def _viewer(dtype: str, ndim: int) -> Any:
    """Return what sees a contiguous NumPy array, given the address of its Python object."""
    kind = numba.types.Array(numba.from_dtype(np.dtype(dtype)), ndim, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def read(pointer: Any, place: int, item: Any) -> Any:
            items = builder.bitcast(pointer, item.as_pointer())
            return builder.load(builder.gep(items, [cgutils.intp_t(place)]))

        array = context.make_array(kind)(context, builder)
        dimensions = read(arguments[0], _DIMENSIONS, cgutils.voidptr_t)
        shape = [read(dimensions, axis, cgutils.intp_t) for axis in range(ndim)]
        size = cgutils.intp_t(np.dtype(dtype).itemsize)
        strides = [*(builder.mul(size, width) for width in shape[1:]), size]
        data = read(arguments[0], _DATA, array.data.type)
        populate_array(array, data, shape, strides, size, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda typing_context, address: (kind(address), generate))
