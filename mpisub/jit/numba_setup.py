"""What both kinds of kernel ask of Numba before they compile."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from mpisub.jit.marks import HELPERS, Kernel, Layout, helpers_of

# The user's settings of these are for debugging their own code, and would leave no usable kernel.
_OVERRIDDEN = {"BOUNDSCHECK": None, "DISABLE_JIT": 0}

_registered: set[Kernel] = set()


def register_helpers(function: Kernel, options: dict[str, Any]) -> None:
    for known in set(helpers_of(function)) - _registered:
        register_jitable(**options, **HELPERS[known])(known)
        _registered.add(known)


def signature_of(function: Kernel, layouts: list[Layout]) -> tuple[Any, tuple[Any, ...]]:
    """Return Numba's types of all the parameters, and the defaults of those that are left out."""
    defaults = function.__defaults__ or ()
    omitted = defaults[len(defaults) + len(layouts) - function.__code__.co_argcount :]
    return (*map(_numba_type, layouts), *map(numba.typeof, omitted)), omitted


def _numba_type(layout: Layout) -> Any:
    if layout is None:
        return numba.types.none
    item = numba.from_dtype(np.dtype(layout[0]))
    return numba.types.Array(item, layout[1], "C") if layout[1] else item


@contextmanager
def configured(**settings: Any) -> Iterator[None]:
    numba.config.reload_config()  # or compiling would, if the environment has changed since
    settings |= _OVERRIDDEN
    theirs = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(theirs)
