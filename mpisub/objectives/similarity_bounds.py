"""Float32 similarities to the clients from matrix products, biased never to be too low.

BLAS results vary in the last bits with block shape, threads and processor. So they decide nothing:
they only say which pairs are worth the exact arithmetic of `geometry`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import LEAST_DENSITY, Geometry, Points
from mpisub.objectives import facility_kernels

_EPSILON = 2.0**-23
_UNDERFLOW = 1e-30
_EXP_MARGIN = 1e-6
_ENTRIES_IN_CHUNK = 1 << 23
_PROBE_ROWS = 256


class SimilarityBounds:
    """Holds the clients. A bound is on (weight × similarity − `base`) / `unit`."""

    def __init__(
        self, geometry: Geometry, clients: Rows, mean: Floats, farthest: float,
        comm: Communicator | None = None,
    ) -> None:  # fmt: skip
        """With `comm`, all its ranks have these clients, and a node holds their matrix once."""
        self.geometry, self._centre = geometry, mean
        cells = len(clients) * clients.n_columns
        is_full = clients.n_entries > LEAST_DENSITY * cells and not geometry.as_bits
        self.is_dense = not clients.is_sparse or is_full
        self.clients = self.points(clients)
        self.chunk_rows = int(np.clip(_ENTRIES_IN_CHUNK // max(len(clients), 1), 16, 1024))
        self.heaviest = 1.0 if clients.weights is None else float(clients.weights.max())
        self._shares = None if clients.weights is None else clients.weights / self.heaviest
        self.base = np.zeros(len(clients))
        #: The most of a row's slack that one client can account for.
        self.slack_share = 1.0
        self._shrink, self._far_norm = 1.0, np.inf
        terms = clients.n_columns if self.is_dense else int(clients.row_nnz.max(initial=0))
        # A float32 sum of this many terms errs by at most this share of ‖x‖² + ‖y‖².
        self._error = (terms + 10) * _EPSILON
        reach = farthest**0.5 + (0 if self.is_dense else float(np.linalg.norm(mean)))
        if geometry.metric.is_euclidean:
            self._shrink = float(np.ldexp(1.0, -max(np.frexp(reach)[1], -500)))
            self._look_for_far_rows()
        if not geometry.as_bits:
            self._hold_clients(comm)
        self.unit = self.heaviest * (self._shrink**-2 if geometry.metric.is_unbounded else 1.0)

    @property
    def has_far_rows(self) -> bool:
        return self._far_norm < np.inf

    def _look_for_far_rows(self) -> None:
        """If a far row or a huge column would swamp the products, set those rows apart."""
        positions = self.clients.rows.positions
        probe = self.clients.take(positions[:: len(positions) // _PROBE_ROWS + 1])
        apart = probe.table(probe, probe.rows.positions, True)
        near = float(np.median(np.where(apart > 0, apart, np.inf).min(axis=1)))
        # Norms are in units of the reach, so the largest that any row has is about 1.
        usual = np.median(self._features(probe)[1])
        if near == np.inf or self._error * max(1, 16 * usual) < near * self._shrink**2:
            return
        far = near / (32 * self._error)
        if self.is_dense:
            self._centre = np.median(probe.rows.matrix(), axis=0).astype(np.float64)
        self._shrink = min(self._shrink * 2.0**40, 2.0**500)  # room below, for the near rows
        self._far_norm = far * self._shrink**2
        if self.geometry.metric.is_unbounded:
            norms = np.concatenate([norms for _, _, norms in self._client_features()])
            self._set_base(probe, np.flatnonzero(norms > self._far_norm), far)

    def _client_features(self) -> Iterator[tuple[slice, Any, Floats]]:
        rows = self.clients.rows
        for span in spans(len(rows), (1 << 20) // rows.n_columns if self.is_dense else len(rows)):
            yield span, *self._features(Points(rows.span(span.start, span.stop)))

    def _set_base(self, probe: Points, at: Ints, far: float) -> None:
        """All rows are about as far from a lone outlier, so float32 keeps only the differences."""
        for span in spans(len(at), 4096):
            apart = self.clients.table(probe, at[span], True)
            is_alone = np.count_nonzero(apart < far, axis=0) <= 1 + len(probe) // 64
            self.base[at[span]] = -np.median(apart, axis=0) * is_alone
        self.base = self.weighted(self.base)

    def _hold_clients(self, comm: Communicator | None) -> None:
        norms = np.empty(len(self.clients))
        used = np.arange(self.clients.rows.n_columns + 2 if self.is_dense else 0) < 0
        for span, features, found in self._client_features():
            norms[span] = found
            if self.is_dense:
                used |= self._completed(features, found).any(axis=0)
        self._far_clients = np.flatnonzero(norms > self._far_norm)
        shares = np.ones(len(norms)) if self._shares is None else self._shares
        counted = shares * np.where(norms > self._far_norm, 0, norms)
        self._share_sum, self._norm_sum = float(shares.sum()), float(counted.sum())
        if self._norm_sum:
            self.slack_share = max(float(counted.max()) / self._norm_sum, 1 / self._share_sum)
        if not self.is_dense:
            self._matrix, self._client_offsets = features.T.tocsr(), self._offsets(norms)
            return
        # A column that is zero for every client, as at an image's border, adds nothing.
        self._used = np.flatnonzero(used) if used.mean() < 0.95 else None

        def fill(matrix: Array) -> Array:
            for span, features, norms in self._client_features():
                matrix[span] = self._narrowed(self._completed(features, norms))
            return matrix

        shape = len(norms), len(used if self._used is None else self._used)
        if comm is None:
            self._matrix = fill(np.empty(shape, np.float32)).T
        else:
            self._matrix = comm.once_a_node(shape, np.float32, fill).T

    def _completed(self, features: Array, norms: Floats) -> Array:
        features[:, -2], features[:, -1] = 1, self._offsets(norms)
        return features

    def points(self, rows: Rows) -> Points:
        return self.geometry.points(_dense(rows) if self.is_dense and rows.is_sparse else rows)

    def weighted(self, values: Floats, at: Ints | slice = slice(None)) -> Floats:
        """Multiply by the weights of these clients."""
        weights = self.clients.rows.weights
        return values if weights is None else values * weights[at]

    def exact(self, points: Points, at: Ints) -> Floats:
        """Return weight × similarity for some clients, in a line for each point."""
        return self.weighted(self.geometry.table(points, self.clients, at), at)

    def _features(self, points: Points) -> tuple[Any, Floats]:
        """Return rows whose products are cosines, or twice the dot products; and their norms."""
        by_distance = self.geometry.metric.is_euclidean
        factors = (
            np.full(len(points), self._shrink * 2**0.5) if by_distance else points.inverse_norms
        )
        if not self.is_dense:
            sparse = points.rows.csr()
            sparse.data *= np.repeat(factors, points.rows.row_nnz)
            return sparse.astype(np.float32), points.squared_norms * factors**2 / 2
        matrix = points.rows.matrix()
        features = np.empty((len(matrix), matrix.shape[1] + 2), np.float32)
        for span in spans(len(matrix), (1 << 17) // matrix.shape[1]):
            moved = matrix[span] - self._centre if by_distance else matrix[span]
            np.multiply(moved, factors[span, None], features[span, :-2], casting="same_kind")
        plain = features[:, :-2]
        return features, np.einsum("ij,ij->i", plain, plain, dtype=np.float64) / 2

    def _narrowed(self, features: Array) -> Array:
        return features if self._used is None else features.take(self._used, axis=1)

    def _offsets(self, norms: Floats) -> Array:
        """Each side's share of the similarity beyond the product, with its margin of error."""
        by_distance = self.geometry.metric.is_euclidean
        margins = self._error * norms + _UNDERFLOW * by_distance
        return (margins - norms if by_distance else margins).astype(np.float32)

    def fill(self, rows: Rows, out: Array) -> Floats:
        """Write the rows' bounds. Return how far above the truth each row's may add up."""
        points, clients = self.points(rows), self.clients.rows.positions
        if self.geometry.as_bits or len(self._far_clients) == len(clients):
            self._fill_exactly(points, rows.positions, clients, out)
            return np.zeros(len(rows))
        features, norms = self._features(points)
        if self.is_dense:
            features[:, -2], features[:, -1] = self._offsets(norms), 1
            np.matmul(self._narrowed(features), self._matrix, out)
        else:
            (features @ self._matrix).toarray(out=out)
            out += self._client_offsets
            out += self._offsets(norms)[:, None]
        slack = 2 * self._error * (norms + self._norm_sum / self._share_sum) + 4 * _UNDERFLOW
        slack = self._to_metric(points, out, slack) * self._share_sum
        if self._shares is not None:
            facility_kernels.scale_columns(out, self._shares)
        if self.has_far_rows:
            is_far = norms > self._far_norm
            self._fill_exactly(points, np.flatnonzero(is_far), clients, out)
            self._fill_exactly(points, np.flatnonzero(~is_far), self._far_clients, out)
            slack[is_far] = 0
        return slack

    def _to_metric(self, points: Points, out: Array, slack: Floats) -> Floats:
        """Turn bounds on cosines or on minus squared distances into the metric's, and the slack."""
        if self.geometry.metric.is_jaccard:
            norms = (np.sqrt(each.squared_norms) for each in (points, self.clients))
            facility_kernels.cosines_to_tanimoto(out, *norms)
            return 2 * slack + 1e-6
        if not self.geometry.metric.has_gamma:
            return slack
        factor = min(self.geometry.gamma / self._shrink**2, 1e30)
        np.minimum(out, 0, out=out)
        with np.errstate(over="ignore"):
            out *= np.float32(factor)
        out += np.float32(_EXP_MARGIN)
        np.exp(out, out)
        return slack * factor + 2 * _EXP_MARGIN if factor < 1e30 else slack + 2

    def _fill_exactly(self, points: Points, lines: Ints, clients: Ints, out: Array) -> None:
        if not len(clients):
            return
        for span in spans(len(lines), max((1 << 17) // len(clients), 16)):
            exact = self.exact(points.take(lines[span]), clients)
            exact -= self.base[clients]
            exact /= self.unit
            facility_kernels.place_bounds(exact, lines[span], clients, out)


def _dense(rows: Rows) -> Rows:
    return replace(Rows.dense(rows.numbers, rows.matrix()), weights=rows.weights)


class BoundsCache:
    """Rows' bounds by row number: the first `kept` for good, and the latest chunk besides."""

    def __init__(self, bounds: SimilarityBounds, kept: int) -> None:
        self._bounds, self._kept, self._filled = bounds, kept, 0
        size = kept + bounds.chunk_rows
        self.table = np.empty((size, len(bounds.clients)), np.float32)
        self.slack = np.empty(size)
        self._slot_of: dict[int, int] = {}
        self._passing: list[int] = []

    def has_room_for(self, rows: Rows) -> bool:
        absent = sum(number not in self._slot_of for number in rows.numbers.tolist())
        return self._filled + absent <= self._kept

    def chunks(self, rows: Rows, at: Ints) -> Iterator[tuple[slice, Ints]]:
        """Yield spans of `at`, with the lines of `table` that hold them until the next."""
        for span in spans(len(at), self._bounds.chunk_rows):
            yield span, self.slots(rows, at[span])

    def slots(self, rows: Rows, at: Ints) -> Ints:
        numbers = rows.numbers[at].tolist()
        slots = np.array([self._slot_of.get(number, -1) for number in numbers], np.int64)
        missing = slots < 0
        if count := int(missing.sum()):
            if self._filled + count <= self._kept:
                start, self._filled = self._filled, self._filled + count
            else:
                if len(self._passing) + count > self._bounds.chunk_rows:
                    missing |= slots >= self._kept
                    while self._passing:
                        del self._slot_of[self._passing.pop()]
                start = self._kept + len(self._passing)
                self._passing += rows.numbers[at[missing]].tolist()
            fresh = rows.take(at[missing])
            lines = slice(start, start + len(fresh))
            self.slack[lines] = self._bounds.fill(fresh, self.table[lines])
            slots[missing] = range(lines.start, lines.stop)
            self._slot_of.update(zip(fresh.numbers.tolist(), slots[missing].tolist(), strict=True))
        return slots
