"""This processor, as LLVM sees it: make machine code for it, and link that into the process."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

from llvmlite import binding as llvm

_linked: list[bytes] = []  # LLVM reads object files in place


@cache
def processor() -> tuple[str, str, str]:
    """Return the platform, the processor's name and its features, or those that Numba is given."""
    name, features = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name(), ""
    if name.lower() != "generic":
        with suppress(RuntimeError):
            features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features)


@cache
def product_instructions() -> str:
    """Name the quickest instructions that multiply bytes here, or `portable` if there are none."""
    features = processor()[2].split(",")
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        return "portable"
    return next((x for x in ("avx512vnni", "avxvnni", "avx2") if f"+{x}" in features), "portable")


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    relocation = {"x86": "static", "pow": "pic"}.get(triple[:3], "default")
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


@cache
def _engine() -> Any:
    """Return what owns the memory of all kernels. To make one takes longer than to link one."""
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def link(code: bytes, symbol: str) -> int:
    """Load an object file, and return the address of the one symbol that it exports."""
    _linked.append(code)
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return _engine().get_function_address(symbol)
