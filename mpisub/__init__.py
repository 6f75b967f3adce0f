"""Pick the k most valuable rows of a large data set, with a proof of how good the pick is.

The public interface is the names in `__all__`, and `SubsetSelector`. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpisub.errors import InputError
from mpisub.result import Result
from mpisub.version import VERSION as __version__

if TYPE_CHECKING:
    from mpisub.api import builtin, check_objective, dedup, evaluate, select
    from mpisub.estimator import SubsetSelector as SubsetSelector
    from mpisub.objectives.custom import Objective

__all__ = [
    "InputError",
    "Objective",
    "Result",
    "__version__",
    "builtin",
    "check_objective",
    "dedup",
    "evaluate",
    "select",
]

# Imported on first use, so that `--help` waits for neither NumPy nor Numba.
_HOMES = dict.fromkeys(["builtin", "check_objective", "dedup", "evaluate", "select"], "api")
_HOMES["Objective"] = "objectives.custom"
# Not in `__all__`, so that `import *` and `help` work without scikit-learn.
_HOMES["SubsetSelector"] = "estimator"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mpisub' has no attribute {name!r}")
    return getattr(import_module(f"mpisub.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
