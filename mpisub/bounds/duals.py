"""Lagrangian duals. At any point, f(S) ≤ constant(point) + the sum of the prices of S's rows.

Tuning only makes the bound tighter: it holds wherever the point is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.bounds.subgradient import Iterate, SubgradientMethod, lowest
from mpisub.constraints.constraint import Constraint
from mpisub.constraints.kernels import LEAST_COST
from mpisub.core.arrays import Array, Floats, Ints, largest
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.column_kernels import FORMULAS, loops, packed

_PRICINGS, _STEPS_PER_PRICING = 40, 10
_CORE_PER_PICK, _LEAST_CORE = 8, 500
_FRANK_WOLFE_STEPS = 200


class Dual(ABC):
    start: Floats

    @abstractmethod
    def constant(self, point: Floats) -> float: ...

    @abstractmethod
    def prices(self, point: Floats, rows: Rows, at: Ints) -> Floats:
        """Return the prices of the rows at these positions, their scores included."""

    @abstractmethod
    def tune(self, point: Floats, rows: Rows, constraint: Constraint, reached: float) -> Iterate:
        """Return the best point found for these rows, with its bound on them. OPT ≥ `reached`."""

    def bound(
        self, point: Floats, rows: Rows, constraint: Constraint
    ) -> tuple[float, Floats, Floats]:
        """Return the bound if these were all the rows, their prices, and the fractions it takes."""
        prices = self.prices(point, rows, rows.positions)
        total, fractions = constraint.best_total(prices, rows)
        return self.constant(point) + total, prices, fractions


class PiecewiseLinearDual(Dual):
    """It is tuned by subgradient steps on a core: the rows that last had the highest prices."""

    @abstractmethod
    def method(self, point: Floats) -> SubgradientMethod:
        """Return the subgradient method, set up to start at this point."""

    @abstractmethod
    def subgradient(self, point: Floats, rows: Rows, at: Ints, fractions: Floats) -> Floats:
        """`at` and `fractions` are the rows that the bound takes at this point."""

    def tune(self, point: Floats, rows: Rows, constraint: Constraint, reached: float) -> Iterate:
        def on_core(at: Ints, core: Rows, point: Floats) -> tuple[float, Floats]:
            total, fractions = constraint.best_total(self.prices(point, rows, at), core)
            taken = np.flatnonzero(fractions)
            subgradient = self.subgradient(point, rows, at[taken], fractions[taken])
            return self.constant(point) + total, subgradient

        method, best = self.method(point), Iterate(np.inf, point)
        with progress("tuning the bound", _PRICINGS) as advance:
            for remaining in reversed(range(_PRICINGS + 1)):
                bound, prices, fractions = self.bound(point, rows, constraint)
                best = lowest([best, Iterate(bound, point)])
                if not remaining or bound <= reached:
                    break
                function = partial(on_core, *_core(rows, prices, fractions, constraint))
                point = lowest(method.steps(function, reached, _STEPS_PER_PRICING)).point
                advance(1)
        return best


def _core(
    rows: Rows, prices: Floats, fractions: Floats, constraint: Constraint
) -> tuple[Ints, Rows]:
    """Return the core's positions, and its rows with their costs and groups but no entries."""
    if constraint.budget is not None and rows.costs is not None:
        prices = prices / np.maximum(rows.costs, LEAST_COST)
    taken = np.flatnonzero(fractions)
    at = np.union1d(largest(prices, _CORE_PER_PICK * len(taken) + _LEAST_CORE), taken)
    sides: Any = rows.sides(at)
    return at, replace(Rows.dense(rows.numbers[at], np.empty((len(at), 0))), **sides)


def column_gains(formula: str, state: Array, weights: Floats, rows: Rows, at: Ints) -> Floats:
    out = np.empty(len(at))
    block = rows.indptr, rows.indices, rows.values, rows.scores, weights
    loops(formula).gains(*block, packed(formula, state), at, out)
    return out


def _column_totals(rows: Rows, fractions: Floats, amounts: Array) -> Floats:
    """Add up an amount for each entry by column, each row counting by its fraction."""
    amounts = amounts * np.repeat(fractions, rows.row_nnz)
    return np.bincount(rows.columns(), amounts, rows.n_columns).astype(np.float64, copy=False)


class CappedDual(PiecewiseLinearDual):
    """For f ≤ Σ_j min(c_j, Σ_e y_ej), where y_ej is what row e alone gains in column j.

    min(c, z) ≤ c − u + z·u/c for any u in [0, c]. The point is u.
    """

    def __init__(self, formula: str, initial_state: Array, weights: Floats, final: Array) -> None:
        self.formula, self.initial_state = formula, initial_state
        self._caps = weights * initial_state
        self.start = weights * (0.75 * final + 0.25 * initial_state)
        self._per_unit = np.divide(
            1.0, initial_state, np.zeros(len(initial_state)), where=initial_state > 0
        )

    def constant(self, point: Floats) -> float:
        return float(np.sum(self._caps - point))

    def prices(self, point: Floats, rows: Rows, at: Ints) -> Floats:
        return column_gains(self.formula, self.initial_state, point * self._per_unit, rows, at)

    def method(self, point: Floats) -> SubgradientMethod:
        return SubgradientMethod(point, 0.0, self._caps)

    def subgradient(self, point: Floats, rows: Rows, at: Ints, fractions: Floats) -> Floats:
        taken = rows.take(at)
        gain: Callable = np.minimum if self.formula == "saturated" else FORMULAS[self.formula][0]
        gains = gain(self.initial_state[taken.columns()], taken.entries())
        return _column_totals(taken, fractions, gains) * self._per_unit - 1


# φ and its derivative.
_CONCAVE: dict[str, tuple[Callable, Callable]] = {
    "sqrt": (np.sqrt, lambda z: 0.5 / np.sqrt(z)),
    "log": (np.log1p, lambda z: 1 / (1 + z)),
    "sigmoid": (lambda z: z / (1 + z), lambda z: (1 + z) ** -2.0),
}


def _power(p: float) -> tuple[Callable, Callable]:
    return lambda z: z**p, lambda z: p * z ** (p - 1)


class TangentDual(Dual):
    """For f = Σ_j w_j φ(Σ_e x_ej): φ lies below its tangent at any z. Tuned by Frank–Wolfe."""

    def __init__(
        self, concave: str | float, initial_state: Floats, weights: Floats, final: Floats
    ) -> None:
        self.initial_state, self.weights = initial_state, weights
        self._phi, self._derivative = (
            _CONCAVE[concave] if isinstance(concave, str) else _power(concave)
        )
        self._ones = np.ones(len(initial_state))
        totals = final - initial_state
        typical = totals[totals > 0].min() if totals.any() else 1.0
        # Above zero, where a root has no tangent.
        self.start = np.maximum(totals, typical / 10)

    def constant(self, point: Floats) -> float:
        z = self.initial_state + point
        intercepts = self._phi(z) - self._phi(self.initial_state) - self._derivative(z) * point
        # The differences above lose digits in proportion to φ itself.
        return float(np.sum(self.weights * (intercepts + 1e-15 * self._phi(z))))

    def prices(self, point: Floats, rows: Rows, at: Ints) -> Floats:
        slopes = self.weights * self._derivative(self.initial_state + point)
        return column_gains("probabilistic", self._ones, slopes, rows, at)  # linear, at this state

    def tune(self, point: Floats, rows: Rows, constraint: Constraint, reached: float) -> Iterate:
        best = Iterate(np.inf, point)
        for step in range(_FRANK_WOLFE_STEPS):
            bound, _, fractions = self.bound(point, rows, constraint)
            best = lowest([best, Iterate(bound, point)])
            taken, share = rows.take(at := np.flatnonzero(fractions)), 1 / (step + 10)
            vertex = _column_totals(taken, fractions[at], taken.entries())
            point = (1 - share) * point + share * vertex
        return best
