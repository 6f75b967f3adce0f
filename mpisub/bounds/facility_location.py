"""The Lagrangian dual of facility location, on similarities that one rank holds.

For any λ_i, client i's best similarity in S is at most λ_i + Σ_{e∈S} max(sim(i, e) − λ_i, 0).
So a candidate's price is its gain if every client already had λ_i. The point is λ.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import uint32, uint64

from mpisub.bounds.duals import PiecewiseLinearDual, column_gains
from mpisub.bounds.subgradient import Iterate, SubgradientMethod, dot
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Array, Floats, Ints, offsets
from mpisub.core.rows import Rows, concatenate
from mpisub.jit import kernel
from mpisub.objectives.facility import Facility
from mpisub.objectives.facility_in_groups import SmallGroups


@dataclass
class MaximumDual(PiecewiseLinearDual):
    """For f = Σ_i w_i (max_e x_ei − origin_i): a row has a candidate's similarities."""

    initial_state: Floats | float
    weights: Floats
    start: Floats
    #: The least λ. A row may leave out the similarities that are no more than this.
    low: Floats

    def constant(self, point: Floats) -> float:
        return dot(self.weights, point - self.initial_state)

    def prices(self, point: Floats, rows: Rows, at: Ints) -> Floats:
        return column_gains("maximum", point, self.weights, rows, at)

    def method(self, point: Floats) -> SubgradientMethod:
        # In this inner product a client of weight 2 moves as two clients would.
        def inner(a: Floats, b: Floats) -> float:
            return dot(self.weights * a, b)

        return SubgradientMethod(point, self.low, np.inf, inner=inner)

    def subgradient(self, point: Floats, rows: Rows, at: Ints, fractions: Floats) -> Floats:
        serving = np.zeros(len(point))
        count_serving(rows.indptr, rows.indices, rows.values, point, at, fractions, serving)
        return 1 - serving


@kernel
def count_serving(
    indptr: Ints, indices: Array | None, values: Array | None, point: Floats, at: Ints,
    fractions: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add up, for each client, the fractions of these rows that are more similar than its λ."""
    for slot in range(len(at)):
        start = uint64(indptr[at[slot]])
        for entry in range(start, uint64(indptr[at[slot] + 1])):
            client = entry - start if indices is None else uint32(indices[entry])
            similarity = 1.0 if values is None else values[entry]
            out[client] += fractions[slot] * (similarity > point[client])


class SmallGroupsDual(MaximumDual):
    """The objective has a table of the similarities."""

    def __init__(self, f: SmallGroups, picks: Rows) -> None:
        assert f.columns.weights is not None
        super().__init__(f.initial_state, f.columns.weights, f.state_of(picks), low=f.initial_state)
        self._f = f

    def prices(self, point: Floats, rows: Rows, at: Ints) -> Floats:
        return self._f.gains(point, rows, at)

    def subgradient(self, point: Floats, rows: Rows, at: Ints, fractions: Floats) -> Floats:
        return super().subgradient(point, self._f.lines(rows), at, fractions)


class FacilityDual(MaximumDual):
    """The objective computes the similarities.

    λ stays above each client's second best pick, so that tuning needs to store few of them.
    """

    def __init__(self, f: Facility, picks: Rows) -> None:
        self._f, initial_state = f, f.initial_state.best
        two_best = np.stack([initial_state, initial_state])
        for _, chunk in f.upper_similarities(picks):
            two_best = np.sort(np.vstack([two_best, chunk]), axis=0)[-2:]
        super().__init__(
            initial_state, np.ones(len(initial_state)), two_best.mean(axis=0), low=two_best[0]
        )

    def prices(self, point: Floats, rows: Rows, at: Ints) -> Floats:
        return self._f.gain_bounds(self._f.state_at(point), rows, at)[1]

    def tune(self, point: Floats, rows: Rows, constraint: Constraint, reached: float) -> Iterate:
        table = concatenate(self._above_low(*chunk) for chunk in self._f.upper_similarities(rows))
        dual = MaximumDual(self.initial_state, self.weights, point, self.low)
        return dual.tune(point, table, constraint, reached)

    def _above_low(self, rows: Rows, similarities: Floats) -> Rows:
        is_kept = similarities > self.low
        return replace(
            rows,
            n_columns=similarities.shape[1],
            indptr=offsets(is_kept.sum(axis=1)),
            indices=np.nonzero(is_kept)[1].astype(np.int32),
            values=similarities[is_kept],
        )
