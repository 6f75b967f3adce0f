"""The dual bound of facility location over rows that are compared."""

from dataclasses import replace

import numpy as np

from mpisub.bounds.duals import BestTotal, Dual, MaximumDual
from mpisub.core.arrays import Floats, offsets
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.facility import Facility


class FacilityDual(Dual):
    """λ stays above each client's second best pick, so that few similarities matter in tuning."""

    def __init__(self, f: Facility, picks: Rows) -> None:
        self._f, origin = f, f.origin.best
        two_best = np.stack([origin, origin])
        for _, chunk in f.upper_similarities(picks):
            two_best = np.sort(np.vstack([two_best, chunk]), axis=0)[-2:]
        self.start = two_best.mean(axis=0)
        self._sparse = MaximumDual(origin, np.ones(len(origin)), self.start)
        self._sparse.low = two_best[0]

    def constant(self, point: Floats) -> float:
        return self._sparse.constant(point)

    def prices(self, point: Floats, rows: Rows) -> Floats:
        return self._f.bracket(self._f.state_at(point), rows, rows.positions)[1]

    def tune(
        self, point: Floats, rows: Rows, best_total: BestTotal, reached: float
    ) -> tuple[Floats, float]:
        chunks = (self._above_floor(*chunk) for chunk in self._f.upper_similarities(rows))
        return self._sparse.tune(point, concatenate(chunks), best_total, reached)

    def _above_floor(self, rows: Rows, similarities: Floats) -> Rows:
        matters = similarities > self._sparse.low
        return replace(
            rows,
            n_columns=similarities.shape[1],
            indptr=offsets(matters.sum(axis=1)),
            indices=np.nonzero(matters)[1].astype(np.int32),
            values=similarities[matters],
        )
