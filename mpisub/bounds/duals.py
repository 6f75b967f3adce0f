"""Dual bounds. At any point, f(S) ≤ constant(point) + the sum over S of prices(point, row).

Tuning only makes the bound tighter: it holds wherever the point is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mpisub.core.arrays import Array, Floats
from mpisub.core.rows import Rows
from mpisub.objectives.column_kernels import FORMULAS, loops, packed

_STEPS = 400
_PATIENCE = 12
_MOMENTUM = 0.7

#: Takes the rows' prices. Returns the most that the limit lets them add up to, such as the sum of
#: the k largest, and the fraction of each row in that total.
BestTotal = Callable[[Floats], tuple[float, Floats]]


class Dual(ABC):
    start: Floats

    @abstractmethod
    def constant(self, point: Floats) -> float: ...

    @abstractmethod
    def prices(self, point: Floats, rows: Rows) -> Floats: ...

    @abstractmethod
    def tune(
        self, point: Floats, rows: Rows, best_total: BestTotal, reached: float
    ) -> tuple[Floats, float]:
        """Return a better point for these rows, and its bound on them. OPT ≥ `reached`."""

    def _bound_on(
        self, point: Floats, rows: Rows, best_total: BestTotal
    ) -> tuple[float, Rows, Floats]:
        """Also return the rows in the bound, and the fraction of each of their entries."""
        total, fractions = best_total(self.prices(point, rows))
        dearest = rows.take(at := np.flatnonzero(fractions))
        return self.constant(point) + total, dearest, np.repeat(fractions[at], dearest.row_nnz)


def _gains(formula: str, state: Array, weights: Floats, rows: Rows) -> Floats:
    out = np.empty(len(rows))
    block = rows.indptr, rows.indices, rows.values, rows.scores, weights
    loops(formula).gains(*block, packed(formula, state), rows.positions, out)
    return out


def _column_totals(rows: Rows, amounts: Array) -> Floats:
    return np.bincount(rows.columns(), amounts, rows.n_columns).astype(np.float64, copy=False)


class _Boxed(Dual):
    """A piecewise linear dual, tuned by projected subgradient steps of Polyak's length."""

    low: Floats | float
    high: Floats | float

    @abstractmethod
    def _slope(self, point: Floats, dearest: Rows, shares: Floats) -> Floats: ...

    def tune(
        self, point: Floats, rows: Rows, best_total: BestTotal, reached: float
    ) -> tuple[Floats, float]:
        best, least = point, np.inf
        direction, boldness, stalled = np.zeros_like(point), 1.0, 0
        for _ in range(_STEPS):
            bound, dearest, shares = self._bound_on(point, rows, best_total)
            stalled += 1
            if bound < least:
                best, least, stalled = point, bound, 0
            elif stalled == _PATIENCE:
                boldness, stalled = boldness / 2, 0
            direction = _MOMENTUM * direction + self._slope(point, dearest, shares)
            direction[np.where(direction > 0, point <= self.low, point >= self.high)] = 0
            length = float(np.square(direction).sum())
            if bound <= reached or length == 0:
                break
            step = boldness * (bound - reached) / length
            point = np.clip(point - step * direction, self.low, self.high)
        return best, least


class CappedDual(_Boxed):
    """For f ≤ Σ_j min(c_j, Σ_e y_ej), where y_ej is what row e alone gains in column j.

    min(c, z) ≤ c − u + z·u/c for any u in [0, c]. The point is u.
    """

    def __init__(self, formula: str, origin: Array, weights: Floats, final: Array) -> None:
        self.formula, self.origin, self.weights = formula, origin, weights
        self.low, self.high = 0.0, weights * origin
        self.start = weights * (0.75 * final + 0.25 * origin)
        self._per_unit = np.divide(1.0, origin, np.zeros(len(origin)), where=origin > 0)

    def constant(self, point: Floats) -> float:
        return float(np.sum(self.high - point))

    def prices(self, point: Floats, rows: Rows) -> Floats:
        return _gains(self.formula, self.origin, point * self._per_unit, rows)

    def _slope(self, point: Floats, dearest: Rows, shares: Floats) -> Floats:
        room, x = self.origin[dearest.columns()], dearest.entries()
        gain: Callable = np.minimum if self.formula == "saturated" else FORMULAS[self.formula][0]
        return _column_totals(dearest, gain(room, x) * shares) * self._per_unit - 1


class MaximumDual(_Boxed):
    """For f = Σ_j w_j max_e x_ej: a maximum is at most λ + Σ_e max(x_e − λ, 0). The point is λ."""

    def __init__(self, origin: Floats, weights: Floats, start: Floats) -> None:
        self.origin, self.weights, self.start = origin, weights, start
        self.low, self.high = origin, np.inf

    def constant(self, point: Floats) -> float:
        return float(np.sum(self.weights * (point - self.origin)))

    def prices(self, point: Floats, rows: Rows) -> Floats:
        return _gains("maximum", point, self.weights, rows)

    def _slope(self, point: Floats, dearest: Rows, shares: Floats) -> Floats:
        above = dearest.entries() > point[dearest.columns()]
        return self.weights * (1 - _column_totals(dearest, above * shares))


# φ and its derivative.
_CONCAVE: dict[str, tuple[Callable, Callable]] = {
    "sqrt": (np.sqrt, lambda z: 0.5 / np.sqrt(z)),
    "log": (np.log1p, lambda z: 1 / (1 + z)),
    "sigmoid": (lambda z: z / (1 + z), lambda z: (1 + z) ** -2.0),
}


class TangentDual(Dual):
    """For f = Σ_j w_j φ(Σ_e x_ej): φ lies below its tangent at any z. Tuned by Frank–Wolfe."""

    def __init__(self, concave: str, origin: Floats, weights: Floats, final: Floats) -> None:
        self.origin, self.weights = origin, weights
        self._phi, self._derivative = _CONCAVE[concave]
        self._ones = np.ones(len(origin))
        totals = final - origin
        typical = totals[totals > 0].min() if totals.any() else 1.0
        # Above zero, where the square root has no tangent.
        self.start = np.maximum(totals, typical / 10)

    def constant(self, point: Floats) -> float:
        z = self.origin + point
        intercepts = self._phi(z) - self._phi(self.origin) - self._derivative(z) * point
        # The differences above lose digits in proportion to φ itself.
        return float(np.sum(self.weights * (intercepts + 1e-15 * self._phi(z))))

    def prices(self, point: Floats, rows: Rows) -> Floats:
        slopes = self.weights * self._derivative(self.origin + point)
        return _gains("probabilistic", self._ones, slopes, rows)  # which is then linear

    def tune(
        self, point: Floats, rows: Rows, best_total: BestTotal, reached: float
    ) -> tuple[Floats, float]:
        best, least = point, np.inf
        for step in range(_STEPS // 2):
            bound, dearest, shares = self._bound_on(point, rows, best_total)
            if bound < least:
                best, least = point, bound
            share = 1 / (step + 10)
            point = (1 - share) * point + share * _column_totals(
                dearest, dearest.entries() * shares
            )
        return best, least
