"""Each row's nearest pick, exactly, at about the cost of a matrix product."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.core.sums import ExactSums, Reducer
from mpisub.objectives import nearest_kernels
from mpisub.objectives.geometry import LEAST_DENSITY, Geometry, Points

_PICKS_IN_TILE, _PAIRS_IN_TILE, _ENTRIES_IN_TILE = 512, 1 << 18, 1 << 21
_MOST_HELD_COLUMNS, _LEAST_HOLDERS = 1 << 14, 32
_METRICS = {"cosine": nearest_kernels.COSINE, "tanimoto": nearest_kernels.TANIMOTO}


class Improvements(NamedTuple):
    """Cases of a pick being nearer to a row than all the picks before it."""

    rows: Ints
    picks: Ints
    before: Floats
    after: Floats


class Nearest:
    """Picks are met in order, and counted from 0. The first among equals keeps a row."""

    def __init__(self, geometry: Geometry, rows: Rows, floor: float = -np.inf) -> None:
        """`rbf` counts as `euclidean` here. No pick that is as unlike as `floor` is nearer."""
        is_rbf = geometry.metric == "rbf"
        self.geometry = replace(geometry, metric="euclidean") if is_rbf else geometry
        self.points, self.met = geometry.points(rows), 0
        self._numbers: list[Ints] = []
        #: Each row's similarity to its nearest pick, and which pick that is.
        self.best, self.owners = np.full(len(rows), floor), np.zeros(len(rows), np.int64)

    def meet(self, picks: Rows, advance: Callable[[float], None] | None = None) -> None:
        for _ in self.improvements(picks, advance):
            pass

    def improvements(
        self, picks: Rows, advance: Callable[[float], None] | None = None
    ) -> Iterator[Improvements]:
        """Meet some picks, and `advance` by the pairs done. What is yielded does not last."""
        rows = self.points.rows
        for part in spans(len(picks), _PICKS_IN_TILE):
            points = self.geometry.points(picks.span(part.start, part.stop))
            directions = (self._directions if points.bits is None else self._holders)(points)
            width = rows.n_entries // max(len(rows), 1) + 1
            height = min(_PAIRS_IN_TILE // len(points), _ENTRIES_IN_TILE // width + 1, len(rows))
            size = height * len(points)
            room = Improvements(*np.empty((2, size), np.int64), *np.empty((2, size)))
            for span in spans(len(rows), height):
                at, steps, before, after = self._contenders(span, points, directions, room)
                steps += self.met
                count = nearest_kernels.keep_better(
                    at, steps, after, self.best, self.owners, before
                )
                yield Improvements(at[:count], steps[:count], before[:count], after[:count])
                if advance is not None:
                    advance((span.stop - span.start) * len(points))
            self.met += len(points)
            self._numbers.append(points.rows.numbers)

    def _holders(self, picks: Points) -> Array | None:
        """Return which picks have each column, if the rows' columns are few beside their bits."""
        mine = self.points.rows
        is_thin = mine.is_sparse and 8 * mine.n_entries < len(mine) * mine.n_columns
        if not is_thin or mine.n_columns > _MOST_HELD_COLUMNS or len(picks) < _LEAST_HOLDERS:
            return None
        dtype = np.min_scalar_type(int(picks.squared_norms.max()))
        return np.ascontiguousarray(picks.rows.matrix().T, dtype)

    def _directions(self, picks: Points) -> Any:
        """Return the picks at length 1, as columns, in the rows' own precision."""
        rows, mine = picks.rows, self.points.rows
        if mine.n_entries < LEAST_DENSITY * len(mine) * mine.n_columns:
            values = rows.entries() * np.repeat(picks.inverse_norms, rows.lengths)
            return replace(rows, values=values).csr().T.tocsr()
        return (rows.matrix() * picks.inverse_norms[:, None]).astype(mine.entries().dtype).T

    def _contenders(
        self, span: slice, picks: Points, directions: Any, room: Improvements
    ) -> Improvements:
        """Return the pairs that may be improvements, with their exact similarities."""
        points, norms = self.points, self.points.squared_norms[span]
        block = points.rows.span(span.start, span.stop)
        if points.bits is not None:
            if directions is None:
                products = picks.common_bits(points.bits[span])
            else:
                products, counts = np.empty((len(block), len(picks))), directions[0].copy()
                nearest_kernels.count_common(
                    block.indptr, block.indices, directions, counts, products
                )
            count = nearest_kernels.list_better_bits(
                products, norms, picks.squared_norms, self.best[span], *room[:2], room.after
            )
        else:
            products = _products(block, directions)
            terms = (picks.rows.lengths.max() + block.lengths.max()) // (2 - block.is_sparse) + 10
            count = nearest_kernels.list_contenders(
                products, _METRICS.get(self.geometry.metric, nearest_kernels.EUCLIDEAN),
                float(terms) * float(np.finfo(products.dtype).eps), (terms + 30) * 2.0**-51,
                np.sqrt(norms), np.sqrt(picks.squared_norms), self.best[span], *room[:2],
            )  # fmt: skip
        found = Improvements._make(part[:count] for part in room)
        found.rows[:] += span.start
        if points.bits is None:
            found.after[:] = self.geometry.listed(picks, found.picks, points, found.rows)
        return found

    def owner_numbers(self) -> Ints:
        """Return the row number of each row's nearest pick; -1 if there is none."""
        return np.concatenate([*self._numbers, [-1]])[self.owners]

    def counts(self, others: Reducer, first: int) -> tuple[list[float], float]:
        """Return the rows, or their weight, that each pick from `first` on serves; and all."""
        weights, size = self.points.rows.weights, max(self.met, 1)
        if weights is None:
            totals = others.total(np.bincount(self.owners, minlength=size))
        else:
            sums = ExactSums(others.maximum(np.array([weights.max(initial=0)])).repeat(size))
            sums.add(weights, self.owners)
            totals = sums.totals(others)
        return totals[first : self.met].tolist(), float(totals.sum())


def _products(block: Rows, directions: Any) -> Array:
    if not isinstance(directions, np.ndarray):
        return (block.csr() @ directions).toarray()
    with np.errstate(over="ignore", invalid="ignore"):
        return block.matrix() @ directions
