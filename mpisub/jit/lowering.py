"""Have Numba turn a kernel into LLVM's IR, and stop there.

Left alone, Numba optimises each helper and makes machine code of it, and does both again in each
caller. That is half of its time, and none of that code would run.
"""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from mpisub.jit.marks import Kernel

_DEFAULT_FLAGS = Flags().values()


def lowered(function: Kernel, signature: Any, options: dict[str, Any]) -> tuple[Any, Any]:
    """Return Numba's compile result, and a module with the kernel and all that it calls."""
    with global_compiler_lock, _ir_only():
        compiled = numba.njit(signature, **options)(function).overloads[signature]
    return compiled, compiled.library._final_module


class _IrLibrary(JITCodeLibrary):
    """Code that is only ever linked into other code, unless Python can call it.

    Numba keeps some for the rest of the process, so the user's own functions may link it too.
    """

    _is_callable = False

    @property
    def codegen(self) -> Any:
        if self._is_callable or not self._finalized:
            return self._codegen
        return SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to patch

    def add_ir_module(self, module: Any) -> None:
        self._is_callable |= module.name == "wrapper"
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self._is_callable:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_callable:
            super()._finalize_final_module()
        self._finalized = True


@contextmanager
def _ir_only() -> Iterator[None]:
    """Change Numba for one compilation. The caller holds its lock, so no other is affected."""
    with ExitStack() as undo:
        if gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
        cpu_target.target_context.refresh()  # first, since Numba's runtime needs machine code
        codegen = cpu_target.target_context.codegen()
        codegen._library_class = _IrLibrary
        undo.callback(delattr, codegen, "_library_class")
        # The same values without a property call for each: Numba asks at every look-up of a type.
        Flags.values = lambda flags: _DEFAULT_FLAGS | flags._values
        undo.callback(delattr, Flags, "values")
        yield
