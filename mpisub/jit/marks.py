"""What a kernel may call, and all that shapes its machine code."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

Kernel = Callable[..., Any]
#: An argument's NumPy type and its dimensions, 0 for a number; or None for None.
Layout = tuple[str, int] | None

#: Every function that kernels may call, with its options for Numba.
HELPERS: dict[Kernel, dict[str, Any]] = {}


def helper(function: Kernel, **options: Any) -> Kernel:
    """Let kernels call a function."""
    HELPERS[function] = options
    return function


def prefetch(array: Any, index: Any) -> None:
    """In a kernel, start to load `array[index]` into the cache. Out of bounds does no harm."""


def copy_run(source: Any, start: int, target: Any, place: int, count: int) -> None:
    """In a kernel, copy `count` entries between two arrays of one type, with `memcpy`."""


def helpers_of(function: Kernel) -> list[Kernel]:
    """Return a kernel, and the helpers that it calls at any depth."""
    found: list[Kernel] = []
    list(_described(function, (), found))
    return found


def fingerprint(function: Kernel) -> str:
    """Digest the bytecode of a kernel and of its helpers, with every constant that they name."""
    return hashlib.sha256("\0".join(_described(function, (), [])).encode()).hexdigest()


def _described(value: Any, names: tuple[str, ...], found: list[Kernel]) -> Iterator[str]:
    """`names` are those that the calling code mentions: it may look them up in a module."""
    parts: Any = ()
    if isinstance(value, FunctionType) and value in found:
        yield f"helper {found.index(value)}"
    elif isinstance(value, FunctionType) and value in HELPERS:
        found.append(value)
        names = _names(value.__code__)
        yield repr(value.__annotations__.get("return", 0) is None)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [(name, value.__globals__[name]) for name in names if name in value.__globals__]
        parts = [value.__code__, [*HELPERS[value].items()], value.__defaults__, cells, named]
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()}{value.co_names}{value.co_varnames}{value.co_freevars}"
        parts = value.co_consts
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.startswith("mpisub."):
            parts = [vars(value)[name] for name in names if name in vars(value)]
            parts = [part for part in parts if not isinstance(part, ModuleType)]
    elif isinstance(value, tuple | list | set | frozenset):
        yield f"{len(value)}{getattr(value, '_fields', '')}"
        parts = value if isinstance(value, tuple | list) else sorted(value, key=repr)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    elif isinstance(value, FunctionType) and value.__module__.startswith("mpisub."):
        yield value.__qualname__ + Path(value.__code__.co_filename).read_text(encoding="utf-8")
    elif callable(value) and hasattr(value, "__name__"):
        yield f"{getattr(value, '__module__', '')}.{value.__name__}{getattr(value, '_fields', '')}"
    else:
        yield f"{type(value).__name__} {value!r}"
    for part in parts:
        yield from _described(part, names, found)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return (*code.co_names, *(name for each in inner for name in _names(each)))
