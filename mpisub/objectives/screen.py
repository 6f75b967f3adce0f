"""Float32 similarities to the clients from matrix products, biased never to be too low.

BLAS results vary in the last bits with block shape, threads and processor. So they decide nothing:
they only say which pairs are worth the exact arithmetic of `geometry`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.objectives.geometry import Geometry, Points

_EPSILON = 2.0**-23
_UNDERFLOW = 1e-30
_EXP_MARGIN = 1e-6
_ENTRIES_IN_CHUNK = 1 << 23
_LEAST_DENSITY = 0.03


class Screen:
    """Holds the clients. Screened similarities are in multiples of `unit`."""

    def __init__(self, geometry: Geometry, clients: Rows, mean: Floats, farthest: float) -> None:
        self.geometry, self._mean = geometry, mean
        cells = len(clients) * clients.n_columns
        self.is_dense = not clients.is_sparse or clients.n_entries > _LEAST_DENSITY * cells
        self.clients = self.points(clients)
        self.chunk_rows = int(np.clip(_ENTRIES_IN_CHUNK // max(len(clients), 1), 16, 1024))
        self._is_cosine = geometry.metric == "cosine"
        reach = farthest**0.5 + (0 if self.is_dense else float(np.linalg.norm(mean)))
        self._shrink = (
            1.0 if self._is_cosine else float(np.ldexp(1.0, -max(np.frexp(reach)[1], -500)))
        )
        self.unit = self._shrink**-2 if geometry.metric == "euclidean" else 1.0
        terms = clients.n_columns if self.is_dense else int(clients.lengths.max(initial=0))
        # A float32 sum of this many terms errs by at most this share of ‖x‖² + ‖y‖².
        self._error = (terms + 10) * _EPSILON
        features, norms = self._features(self.clients)
        self._mean_norm = float(norms.mean()) if len(norms) else 0.0
        #: The most of a row's slack that one client can account for.
        self.slack_share = float(norms.max() / norms.sum()) if self._mean_norm else 1.0
        if self.is_dense:
            features[:, -2], features[:, -1] = 1, self._offsets(norms)
            # A column that is zero for every client, as at an image's border, adds nothing.
            used = features.any(axis=0)
            self._used = np.flatnonzero(used) if used.mean() < 0.95 else None
            self._matrix = self._narrowed(features).T
        else:
            self._matrix, self._client_offsets = features.T.tocsr(), self._offsets(norms)

    def points(self, rows: Rows) -> Points:
        dense = self.is_dense and rows.is_sparse
        return self.geometry.points(Rows.dense(rows.numbers, rows.matrix()) if dense else rows)

    def _features(self, points: Points) -> tuple[Any, Floats]:
        """Return rows whose products are cosines, or twice the dot products; and their norms."""
        factors = (
            points.inverse_norms if self._is_cosine else np.full(len(points), self._shrink * 2**0.5)
        )
        if not self.is_dense:
            sparse = points.rows.csr()
            sparse.data *= np.repeat(factors, points.rows.lengths)
            return sparse.astype(np.float32), points.squared_norms * factors**2 / 2
        matrix = points.rows.matrix()
        features = np.empty((len(matrix), matrix.shape[1] + 2), np.float32)
        for span in spans(len(matrix), (1 << 17) // matrix.shape[1]):
            moved = matrix[span] if self._is_cosine else matrix[span] - self._mean
            np.multiply(moved, factors[span, None], features[span, :-2], casting="same_kind")
        plain = features[:, :-2]
        return features, np.einsum("ij,ij->i", plain, plain, dtype=np.float64) / 2

    def _narrowed(self, features: Array) -> Array:
        return features if self._used is None else features.take(self._used, axis=1)

    def _offsets(self, norms: Floats) -> Array:
        """Each side's share of the similarity beyond the product, with its margin of error."""
        margins = self._error * norms + _UNDERFLOW * (not self._is_cosine)
        return (margins if self._is_cosine else margins - norms).astype(np.float32)

    def fill(self, rows: Rows, out: Array) -> Floats:
        """Write the rows' similarities. Return how far above the truth each row's may add up."""
        features, norms = self._features(self.points(rows))
        if self.is_dense:
            features[:, -2], features[:, -1] = self._offsets(norms), 1
            np.matmul(self._narrowed(features), self._matrix, out)
        else:
            (features @ self._matrix).toarray(out=out)
            out += self._client_offsets
            out += self._offsets(norms)[:, None]
        slack = 2 * self._error * (norms + self._mean_norm) + 4 * _UNDERFLOW
        if self.geometry.metric == "rbf":
            factor = min(self.geometry.gamma / self._shrink**2, 1e30)
            np.minimum(out, 0, out=out)
            out *= np.float32(factor)
            out += np.float32(_EXP_MARGIN)
            np.exp(out, out)
            slack = slack * factor + 2 * _EXP_MARGIN if factor < 1e30 else slack + 2
        return slack * len(self.clients)


class ScreenCache:
    """Screened rows by row number: the first `kept` for good, and the latest chunk besides."""

    def __init__(self, screen: Screen, kept: int) -> None:
        self._screen, self._kept, self._filled = screen, kept, 0
        size = kept + screen.chunk_rows
        self.table = np.empty((size, len(screen.clients)), np.float32)
        self.slack = np.empty(size)
        self._slot_of: dict[int, int] = {}
        self._passing: list[int] = []

    def has_room_for(self, rows: Rows) -> bool:
        absent = sum(number not in self._slot_of for number in rows.numbers.tolist())
        return self._filled + absent <= self._kept

    def chunks(self, rows: Rows, at: Ints) -> Iterator[tuple[slice, Ints]]:
        """Yield spans of `at`, with the lines of `table` that hold them until the next."""
        for span in spans(len(at), self._screen.chunk_rows):
            yield span, self.slots(rows, at[span])

    def slots(self, rows: Rows, at: Ints) -> Ints:
        numbers = rows.numbers[at].tolist()
        slots = np.array([self._slot_of.get(number, -1) for number in numbers], np.int64)
        missing = slots < 0
        if count := int(missing.sum()):
            if self._filled + count <= self._kept:
                start, self._filled = self._filled, self._filled + count
            else:
                if len(self._passing) + count > self._screen.chunk_rows:
                    missing |= slots >= self._kept
                    while self._passing:
                        del self._slot_of[self._passing.pop()]
                start = self._kept + len(self._passing)
                self._passing += rows.numbers[at[missing]].tolist()
            fresh = rows.take(at[missing])
            lines = slice(start, start + len(fresh))
            self.slack[lines] = self._screen.fill(fresh, self.table[lines])
            slots[missing] = range(lines.start, lines.stop)
            self._slot_of.update(zip(fresh.numbers.tolist(), slots[missing].tolist(), strict=True))
        return slots
