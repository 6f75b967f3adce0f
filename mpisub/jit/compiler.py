"""Turn a kernel into an object file that needs nothing of Numba to run."""

import ctypes
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils
from numba.core.types import Array
from numba.np.arrayobj import populate_array

from mpisub.jit import intrinsics  # noqa: F401
from mpisub.jit.lowering import lowered
from mpisub.jit.machine import target_machine
from mpisub.jit.marks import HELPERS, Kernel, Layout
from mpisub.jit.numba_setup import configured, register_helpers, signature_of

# Kernels allocate nothing, so Numba's reference counting is off. They have the same options as
# helpers, because Numba compiles a helper again for each caller whose options differ.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": True}
_OPTIONS |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Where NumPy's binary interface has an array's `data` and `dimensions`, counting in pointers.
_DATA = object.__basicsize__ // ctypes.sizeof(ctypes.c_void_p)
_DIMENSIONS = _DATA + 2
# The entry calls this if the kernel fails, so it outlives optimisation only if the kernel can.
_ON_ERROR = "numba_error"


def machine_code(function: Kernel, layouts: list[Layout], symbol: str) -> bytes:
    """Compile a C function that takes numbers as they are, and arrays as Python objects."""
    register_helpers(function, _OPTIONS)
    signature, defaults = signature_of(function, layouts)
    with configured():
        compiled, module = lowered(function, signature, _OPTIONS | HELPERS[function])
    module.link_in(llvm.parse_assembly(str(_entry(compiled, defaults, symbol))))
    for defined in module.functions:
        if not defined.is_declaration and defined.name != symbol:
            defined.linkage = llvm.Linkage.internal
    machine = target_machine()
    _optimise(module, machine)
    needed = [f.name for f in module.functions if f.name.startswith(("numba", "NRT", "Py"))]
    if needed:
        raise TypeError(f"{function.__qualname__} allocates or raises: it calls {needed}")
    return machine.emit_object(module)


def _optimise(module: Any, machine: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.slp_vectorization = tuning.loop_vectorization = True
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


def _entry(compiled: Any, defaults: tuple[Any, ...], symbol: str) -> Any:
    """Write the function that makes views of the arrays, and calls the kernel."""
    context, kinds = compiled.target_context, compiled.signature.args
    count = len(kinds) - len(defaults)
    module = context.create_module("entry")
    in_c = [
        cgutils.voidptr_t if isinstance(kind, Array) else context.get_argument_type(kind)
        for kind in kinds[:count]
    ]
    entry = ir.Function(module, ir.FunctionType(ir.IntType(64), in_c), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    values = [_value(context, builder, *pair) for pair in zip(kinds, entry.args, strict=False)]
    values += [
        context.get_constant_generic(builder, kind, default)
        for kind, default in zip(kinds[count:], defaults, strict=True)
    ]
    callee, returned = context.declare_function(module, compiled.fndesc), compiled.fndesc.restype
    status, result = context.call_conv.call_function(builder, callee, returned, kinds, values)
    with cgutils.if_unlikely(builder, status.is_error):
        builder.call(ir.Function(module, ir.FunctionType(ir.VoidType(), []), _ON_ERROR), [])
    if returned == numba.types.none:
        builder.ret(ir.IntType(64)(0))
    else:
        builder.ret(context.cast(builder, result, returned, numba.int64))
    return module


def _value(context: Any, builder: Any, kind: Any, argument: Any) -> Any:
    """Return Numba's form of an argument. An array comes as the address of its Python object."""
    if not isinstance(kind, Array):
        return context.data_model_manager[kind].from_argument(builder, argument)

    def read(pointer: Any, place: int, item: Any) -> Any:
        items = builder.bitcast(pointer, item.as_pointer())
        return builder.load(builder.gep(items, [cgutils.intp_t(place)]))

    array = context.make_array(kind)(context, builder)
    dimensions = read(argument, _DIMENSIONS, cgutils.voidptr_t)
    shape = [read(dimensions, axis, cgutils.intp_t) for axis in range(kind.ndim)]
    size = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [*(builder.mul(size, width) for width in shape[1:]), size]
    populate_array(array, read(argument, _DATA, array.data.type), shape, strides, size, None)
    return array._getvalue()
