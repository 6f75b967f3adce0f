"""What both kinds of kernel ask of Numba before they compile."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.extending import register_jitable

from mpisub.jit.marks import HELPERS, Kernel, helpers_of

# The user's settings of these are for debugging their own code, and would leave no usable kernel.
_OVERRIDDEN = {"BOUNDSCHECK": None, "DISABLE_JIT": 0}

_registered: set[Kernel] = set()


def register_helpers(function: Kernel, options: dict[str, Any]) -> None:
    for known in set(helpers_of(function)) - _registered:
        register_jitable(**options, **HELPERS[known], forceinline=True)(known)
        _registered.add(known)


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
