"""Objectives that users write."""

import importlib
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.core.arrays import Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.objectives.definition import Context, Domain, Summable
from mpisub.objectives.oracle import Oracle, with_scores

_ENTRIES_IN_BATCH = 1 << 18
_BITS_KEPT = 40


class Objective(Summable, ABC):
    """A monotone submodular function of your own.

    A state is whatever you need to remember of the rows picked so far; it is copied with
    `copy.deepcopy`. Rows come as float64 NumPy arrays that are yours to keep.
    """

    #: Set this to get `rows` as a SciPy CSR array, and `row` as one of a single row.
    sparse: bool = False

    @abstractmethod
    def empty(self, n_columns: int) -> Any:
        """Return the state of the empty set."""

    @abstractmethod
    def gains(self, state: Any, rows: Any) -> Any:
        """Return f(S + row) − f(S) for each row of a 2-D array. Leave `state` as it is."""

    @abstractmethod
    def add(self, state: Any, row: Any) -> Any:
        """Return the state with a 1-D row added. You may change `state` and return it."""


class Custom:
    """A user's objective, as a term."""

    domain, weights, target, has_clients = Domain(), None, None, False

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.name = f"{type(objective).__module__}:{type(objective).__qualname__}"

    def build(self, context: Context) -> Oracle:
        return _CustomOracle(self.objective, self.name, context.data.rows.n_columns)


def load_objective(name: str) -> Summable:
    """Find `package.module:Name`, which is a subclass of `Objective` or an objective itself."""
    module, _, attribute = name.partition(":")
    # As `python -m` would; but last, so that no file there can stand in for a library.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found: Any = importlib.import_module(module)
        for part in attribute.split("."):
            found = getattr(found, part)
        found = found() if isinstance(found, type) and issubclass(found, Objective) else found
    except Exception as error:
        raise InputError(
            f"--objective {name}: {type(error).__name__}: {error}. Give package.module:Name for a "
            "subclass of mpisub.Objective that takes no arguments, here or on PYTHONPATH."
        ) from None
    if not isinstance(found, Summable):
        raise InputError(f"--objective {name}: not an objective; subclass mpisub.Objective.")
    return found


class _CustomOracle(Oracle):
    """The state is a list: the user's, which `add` may replace, and the picks' numbers."""

    def __init__(self, objective: Objective, name: str, n_columns: int) -> None:
        self.objective, self.name = objective, name
        super().__init__(self.copy([objective.empty(n_columns), np.empty(0, np.int64)]))

    def _batches(self, rows: Rows, at: Ints) -> Iterator[tuple[slice, Any]]:
        is_sparse = self.objective.sparse
        width = rows.mean_nnz if is_sparse else rows.n_columns
        for span in spans(len(at), _ENTRIES_IN_BATCH // max(width, 1)):
            batch = rows.take(at[span])
            yield span, batch.csr() if is_sparse else batch.matrix().astype(np.float64, copy=False)

    def add(self, state: list[Any], rows: Rows, at: Ints) -> None:
        state[1] = np.union1d(state[1], rows.numbers[at])
        for _, batch in self._batches(rows, at):
            for row in range(batch.shape[0]):
                one = batch[[row]] if self.objective.sparse else batch[row].copy()
                updated = self.objective.add(state[0], one)
                state[0] = state[0] if updated is None else updated

    def gains(self, state: list[Any], rows: Rows, at: Ints) -> Floats:
        # A row that is picked already adds nothing, and the user is not asked.
        numbers, picked = rows.numbers[at], np.append(state[1], -1)
        asked = np.flatnonzero(picked[np.searchsorted(state[1], numbers)] != numbers)
        gains = np.zeros(len(at))
        self.calls += len(asked)
        for span, batch in self._batches(rows, at[asked]):
            found = np.asarray(self.objective.gains(state[0], batch), np.float64)
            if found.shape not in ((batch.shape[0],), (batch.shape[0], 1)):
                raise InputError(
                    f"{self.name}: gains() gave shape {found.shape} for "
                    f"{batch.shape[0]} rows; return one number a row."
                )
            gains[asked[span]] = found.reshape(-1)
        is_bad = ~np.isfinite(gains) | (gains < -1e-9 * np.abs(gains).max(initial=1.0))
        if is_bad.any():
            raise InputError(
                f"{self.name} is not monotone: row {rows.numbers[at[is_bad][0]]} "
                f"gains {gains[is_bad][0]:g}. Gains must be finite, and 0 or more."
            )
        # The last bits of a matrix product depend on the batch, and must not break ties.
        fractions, exponents = np.frexp(np.maximum(gains, 0))
        rounded = np.ldexp(np.rint(fractions * 2.0**_BITS_KEPT), exponents - _BITS_KEPT)
        return with_scores(rounded, rows, at)
