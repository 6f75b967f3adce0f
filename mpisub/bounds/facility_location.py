"""A lower bound on the cost of facility location, from neighbour lists.

For any λ, a client's cost is at least λ_i − Σ_{e∈S} max(λ_i − d(i, e), 0). So the total is at least
Σ λ_i less the most that the prices Σ_i max(λ_i − d(i, e), 0) of some picks can add up to. λ stays
below the floors, so that the pairs that are not listed add nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import float64, uint32, uint64

from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Array, Floats, Ints, largest
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.jit import kernel

_STEPS, _STEPS_A_PRICING, _ACTIVE_A_PICK = 400, 10, 8
_MOMENTUM, _PATIENCE = 0.8, 10
# Lists hold float32, which rounds, and at last underflows.
_ROUNDED_DOWN, _UNDERFLOW = 1 - 2.0**-21, 1e-36
_ROUNDING_OF_SUMS = 1e-12


def cost_lower_bounds(
    candidates: Rows, weights: Floats, floors: Array, nearest: Floats, second: Floats, picks: Ints,
    constraint: Constraint,
) -> tuple[float, float]:  # fmt: skip
    """Bound Σ_i w_i · (client i's distance to its nearest pick), and that less the picks' scores.

    `candidates` has a CSR row for each candidate, with its distance to every client that it is
    nearer to than the client's floor. `picks` are the positions of a good solution, and `nearest`
    and `second` each client's distances to its two nearest of them, or its floor if that is less.
    """
    dual = _Dual(candidates, weights, floors, constraint)
    point = dual.tuned(nearest, second, picks)
    return dual.proved(point, False), dual.proved(point, True)


class _Dual:
    def __init__(self, rows: Rows, weights: Floats, floors: Array, constraint: Constraint) -> None:
        self._constraint, self._rows = constraint, rows
        self._block = self._rows.indptr, self._rows.indices, self._rows.values
        # To scale the weights is to scale every distance, here to below its true figure.
        self._weights, self._floors = weights * _ROUNDED_DOWN, floors

    def _bound(
        self, point: Floats, at: Ints, rows: Rows, is_net: bool
    ) -> tuple[float, Floats, Floats]:
        """Return the bound were these all the rows, their prices, and the share of each taken."""
        prices = np.empty(len(at))
        _prices(*self._block, self._weights, point, at, prices)
        prices += rows.scores if is_net and rows.scores is not None else 0
        most, shares = self._constraint.best_total(prices, rows)
        return float(np.sum(self._weights * point)) - most, prices, shares

    def proved(self, point: Floats, is_net: bool) -> float:
        bound, _, _ = self._bound(point, self._rows.positions, self._rows, is_net)
        margin = np.sum(self._weights * np.minimum(point * _ROUNDING_OF_SUMS + _UNDERFLOW, point))
        return bound - float(margin)

    def tuned(self, nearest: Floats, second: Floats, picks: Ints) -> Floats:
        """Climb by subgradient steps with momentum. Between pricings, only dear rows take part."""
        rows, weights, k = self._rows, self._weights, max(len(picks), 1)
        scores = 0.0 if rows.scores is None else float(rows.scores[picks].sum())
        cost = float(np.sum(nearest * weights))
        # A price above the whole cost proves no more, and would drown the others in rounding.
        reached, highest = cost - scores, np.minimum(self._floors, cost / weights.clip(1e-300))
        point = best = np.minimum((nearest + second) / 2, highest)
        # Each client moves in proportion to its own distances.
        paces = np.minimum(point, 10 * np.median(point[point > 0])) if point.any() else point
        most, direction, boldness, stalled = -np.inf, np.zeros(len(point)), 1.0, 0
        record = -np.inf
        with progress("tuning the bound", _STEPS) as advance:
            for step in range(_STEPS):
                if step % _STEPS_A_PRICING == 0:
                    bound, prices, shares = self._bound(point, rows.positions, rows, True)
                    if bound > most:
                        best, most = point, bound
                    if self._constraint.budget is not None and rows.costs is not None:
                        prices = prices / rows.costs.clip(1e-300)
                    at = np.union1d(
                        largest(prices, _ACTIVE_A_PICK * k + 500), np.flatnonzero(shares)
                    )
                    sides: Any = rows.sides(at)
                    active = replace(Rows.dense(at, np.empty((len(at), 0))), **sides)
                bound, _, shares = self._bound(point, at, active, True)
                stalled = 0 if bound > record else stalled + 1
                record = max(record, bound)
                if stalled == _PATIENCE:
                    boldness, stalled, record = boldness * 0.7, 0, bound
                serving, taken = np.zeros(len(point)), np.flatnonzero(shares)
                _count_serving(*self._block, point, at[taken], shares[taken], serving)
                direction = _MOMENTUM * direction + 1 - serving
                direction[np.where(direction > 0, point >= highest, point <= 0)] = 0
                length = float(np.sum(weights * paces * direction**2))
                if length == 0 or most >= reached:
                    break
                stride = boldness * max(reached - bound, 1e-4 * abs(reached)) / length
                point = np.clip(point + stride * paces * direction, 0, highest)
                advance(1)
        return point if self._bound(point, rows.positions, rows, True)[0] > most else best


@kernel
def _prices(
    indptr: Ints, clients: Array, distances: Array, weights: Floats, point: Floats, at: Ints,
    out: Floats,
) -> None:  # fmt: skip
    for slot in range(len(at)):
        total = 0.0
        for entry in range(uint64(indptr[at[slot]]), uint64(indptr[at[slot] + 1])):
            client = uint32(clients[entry])
            total += weights[client] * max(point[client] - float64(distances[entry]), 0.0)
        out[slot] = total


@kernel
def _count_serving(
    indptr: Ints, clients: Array, distances: Array, point: Floats, at: Ints, shares: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """Add up, for each client, the shares of these candidates that are within its point."""
    for slot in range(len(at)):
        for entry in range(uint64(indptr[at[slot]]), uint64(indptr[at[slot] + 1])):
            client = uint32(clients[entry])
            out[client] += shares[slot] * (distances[entry] < point[client])
