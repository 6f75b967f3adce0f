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
from mpisub.objectives.sketch import Sketch

_PICKS_IN_TILE, _PAIRS_IN_TILE, _ENTRIES_IN_TILE = 512, 1 << 18, 1 << 21
_MOST_HELD_COLUMNS, _LEAST_HOLDERS = 1 << 14, 32
# One product alone costs as much as so many in a block.
_COST_OF_ONE_PRODUCT = 4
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
        self._sketch: Sketch | None = None

    def expect(self, n_picks: int) -> None:
        """Prepare to meet so many picks in all. That changes only how long they take."""
        self._sketch = self._sketch or Sketch.of(self.points, n_picks)

    def meet(self, picks: Rows, advance: Callable[[float], None] | None = None) -> None:
        for _ in self.improvements(picks, advance, wants_each=False):
            pass

    def improvements(
        self, picks: Rows, advance: Callable[[float], None] | None = None, wants_each: bool = True
    ) -> Iterator[Improvements]:
        """Meet some picks, and `advance` by the pairs done. What is yielded does not last."""
        rows = self.points.rows
        self.expect(len(picks))
        for part in spans(len(picks), _PICKS_IN_TILE):
            points = self.geometry.points(picks.span(part.start, part.stop))
            prepare: Any = self._directions if points.bits is None else self._holders
            directions = prepare(points)
            sketched = self._sketch and self._sketch.columns_for(directions.T)
            width = rows.n_entries // max(len(rows), 1) + 1
            height = min(_PAIRS_IN_TILE // len(points), _ENTRIES_IN_TILE // width + 1, len(rows))
            size = height * len(points)
            room = Improvements(*np.empty((2, size), np.int64), *np.empty((2, size)))
            for span in spans(len(rows), height):
                if points.bits is not None:
                    count = self._better_bits(span, points, directions, room)
                else:
                    factors = directions, sketched
                    count, tried = self._contenders(span, points, *factors, wants_each, room)
                    sketched = None if _COST_OF_ONE_PRODUCT * tried > size else sketched
                at, steps, before, after = Improvements._make(x[:count] for x in room)
                at += span.start
                if points.bits is None:
                    after[:] = self.geometry.listed(points, steps, self.points, at)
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
            values = rows.entries() * np.repeat(picks.inverse_norms, rows.row_nnz)
            return replace(rows, values=values).csr().T.tocsr()
        return (rows.matrix() * picks.inverse_norms[:, None]).astype(mine.entries().dtype).T

    def _better_bits(self, span: slice, picks: Points, holders: Any, room: Improvements) -> int:
        """List the improvements among rows of bits, with their similarities. Return how many."""
        points, norms = self.points, self.points.squared_norms[span]
        assert points.bits is not None
        if holders is None:
            products = picks.common_bits(points.bits[span])
        else:
            block = points.rows.span(span.start, span.stop)
            products, counts = np.empty((len(block), len(picks))), holders[0].copy()
            nearest_kernels.count_common(block.indptr, block.indices, holders, counts, products)
        return nearest_kernels.list_better_bits(
            products, norms, picks.squared_norms, self.best[span], *room[:2], room.after
        )

    def _contenders(
        self, span: slice, picks: Points, directions: Any, sketched: Any, wants_each: bool,
        room: Improvements,
    ) -> tuple[int, int]:  # fmt: skip
        """List the pairs that may be improvements. Count them, and those that needed a look."""
        block, tried = self.points.rows.span(span.start, span.stop), np.zeros(1, np.int64)
        in_full: tuple[Array | None, Array | None] = None, None
        if self._sketch is None or sketched is None:
            products = _products(block, directions)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                products = self._sketch.lines[span] @ sketched
            in_full = block.matrix(), directions.T
        terms = (picks.rows.row_nnz.max() + block.row_nnz.max()) // (2 - block.is_sparse) + 10
        count = nearest_kernels.list_contenders(
            products, *in_full, _METRICS.get(self.geometry.metric, nearest_kernels.EUCLIDEAN),
            float(terms) * float(np.finfo(products.dtype).eps), (terms + 30) * 2.0**-51,
            np.sqrt(self.points.squared_norms[span]), np.sqrt(picks.squared_norms),
            self.best[span], wants_each, np.empty(len(picks)), np.empty(len(picks), np.int64),
            *room[:2], tried,
        )  # fmt: skip
        return count, int(tried[0])

    def owner_numbers(self) -> Ints:
        """Return the row number of each row's nearest pick; -1 if there is none."""
        return np.concatenate([*self._numbers, [-1]])[self.owners]

    def counts(self, others: Reducer, first: int) -> tuple[list[float], float]:
        """Return the rows, or their weight, that each pick from `first` on serves; and all."""
        weights, size = self.points.rows.weights, max(self.met, 1)
        if weights is None:
            totals = others.allreduce_sum(np.bincount(self.owners, minlength=size))
        else:
            sums = ExactSums(others.allreduce_max(np.array([weights.max(initial=0)])).repeat(size))
            sums.add(weights, self.owners)
            totals = sums.totals(others)
        return totals[first : self.met].tolist(), float(totals.sum())


def _products(block: Rows, directions: Any) -> Array:
    if not isinstance(directions, np.ndarray):
        return (block.csr() @ directions).toarray()
    with np.errstate(over="ignore", invalid="ignore"):
        return block.matrix() @ directions
