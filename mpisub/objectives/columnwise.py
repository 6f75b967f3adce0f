"""The oracle of every objective that is a sum over columns."""

from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.rows import Rows
from mpisub.core.sums import column_totals
from mpisub.objectives.column_kernels import loops, packed
from mpisub.objectives.definition import Context
from mpisub.objectives.oracle import Oracle, with_scores


class Columnwise(Oracle):
    """f(S) = Σ_j w_j · (a formula of column j's entries in S). The state is a number a column."""

    is_cheap = True

    def __init__(
        self, formula: str, empty: Array, weights: Floats | None, power: float = 1.0
    ) -> None:
        super().__init__(packed(formula, empty, power))
        #: The exponent, if the formula is "power".
        self.power = power
        self.formula, self.weights, self.n_columns = formula, weights, len(empty)
        self._loops = loops(formula)
        self._counts_entries = formula in ("coverage", "sqrt", "power") and weights is None
        if formula in ("coverage", "probabilistic", "saturated"):
            self.supremum = float(np.sum(empty if weights is None else empty * weights))

    def block(self, rows: Rows) -> tuple[Any, ...]:
        """Return the first arguments of every kernel that finds gains."""
        return rows.indptr, rows.indices, rows.values, rows.scores, self.weights

    def start_from(self, initial: Rows) -> None:
        super().start_from(initial)
        self._counts_entries = False

    def copy(self, state: Array) -> Array:
        return state.copy()

    def gains(self, state: Array, rows: Rows, at: Ints) -> Floats:
        out = np.empty(len(at))
        self.calls += len(at)
        self._loops.gains(*self.block(rows), state, at, out)
        return out

    def add(self, state: Array, rows: Rows, at: Ints) -> None:
        self._loops.add(rows.indptr, rows.indices, rows.values, state, at)

    def gain_bounds(self, state: Array, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        known = state is self.initial_state
        gains = self.singleton_bounds(rows)[at] if known else self.gains(state, rows, at)
        return gains, gains

    def _find_singleton_bounds(self, rows: Rows) -> Floats:
        if self._counts_entries and rows.values is None:
            self.calls += len(rows)
            lengths = np.subtract(rows.indptr[1:], rows.indptr[:-1], dtype=np.float64)
            return lengths if rows.scores is None else with_scores(lengths, rows, rows.positions)
        return self.gains(self.initial_state, rows, rows.positions)


def coverage(context: Context) -> Columnwise:
    return Columnwise("coverage", np.ones(context.data.rows.n_columns, np.uint8), context.weights)


def probabilistic_coverage(context: Context) -> Columnwise:
    return Columnwise("probabilistic", np.ones(context.data.rows.n_columns), context.weights)


def saturated_coverage(context: Context, cap: float | str) -> Columnwise:
    """`cap` is a number, or a share of each column's total such as "10%"."""
    data, width = context.data, context.data.rows.n_columns
    if isinstance(cap, str):
        caps = column_totals(data.rows.blocks(), width, data.comm) * float(cap[:-1]) / 100
    else:
        caps = np.full(width, cap)
    return Columnwise("saturated", caps, context.weights)


def feature_based(context: Context, concave: str | float) -> Columnwise:
    """`concave` is a function's name, or an exponent."""
    rows, concave = context.data.rows, "sqrt" if concave == 0.5 else concave
    if not isinstance(concave, str):
        # So near 1, no grid is coarse enough to keep rounding from raising gains.
        power = 1.0 if concave > 1 - 1e-10 else concave
        return Columnwise("power", np.zeros(rows.n_columns), context.weights, power)
    sums = np.zeros(rows.n_columns, np.uint32 if rows.values is None else np.float64)
    return Columnwise(concave, sums, context.weights)
