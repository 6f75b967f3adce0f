"""This processor, as LLVM sees it: make machine code for it, and link that into the process."""

from contextlib import suppress
from functools import cache
from typing import Any

from llvmlite import binding as llvm

#: The one symbol that a kernel's machine code exports.
ENTRY = "mpisub_kernel"

_engines: list[Any] = []  # each owns the memory of its code


@cache
def processor() -> tuple[str, str, str]:
    """Return the platform, the processor's name and its features."""
    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    relocation = {"x86": "static", "pow": "pic"}.get(triple[:3], "default")
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def link(code: bytes) -> int:
    """Load an object file, and return the address of its entry."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append((engine, code))
    return engine.get_function_address(ENTRY)
