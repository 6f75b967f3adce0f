"""The dual bound of facility location over rows that are compared."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpisub.bounds.duals import BestTotal, Dual, MaximumDual
from mpisub.core.arrays import Floats, offsets
from mpisub.core.rows import Rows, concatenate


class FacilityDual(Dual):
    """λ stays above each client's second best pick, so that few similarities matter in tuning."""

    def __init__(
        self,
        origin: Floats,
        picks: Rows,
        similarities: Callable[[Rows], Iterator[tuple[Rows, Floats]]],
        gains_at: Callable[[Floats, Rows], Floats],
    ) -> None:
        self._similarities, self._gains_at = similarities, gains_at
        two_best = np.stack([origin, origin])
        for _, chunk in similarities(picks):
            two_best = np.sort(np.vstack([two_best, chunk]), axis=0)[-2:]
        self.start = two_best.mean(axis=0)
        self._sparse = MaximumDual(origin, np.ones(len(origin)), self.start)
        self._sparse.low = two_best[0]

    def constant(self, point: Floats) -> float:
        return self._sparse.constant(point)

    def prices(self, point: Floats, rows: Rows) -> Floats:
        return self._gains_at(point, rows)

    def tune(
        self, point: Floats, rows: Rows, best_total: BestTotal, reached: float
    ) -> tuple[Floats, float]:
        chunks = (self._above_floor(*chunk) for chunk in self._similarities(rows))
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
