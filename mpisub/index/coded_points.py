"""Points in cells, encoded once, as the kernels of `scan_kernels` take them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints, spans
from mpisub.index.encoding import Codes, DenseEncoder, Encoder, Panels
from mpisub.index.encoding_kernels import ERROR, NORM, SIZE, STEP
from mpisub.index.scan_kernels import LEAST_ERROR, MARGIN, MOST_ROUGH, STRIDE
from mpisub.jit.tiles import TILE_QUERIES, WINDOW
from mpisub.metrics.geometry import Points

_ENTRIES_AT_ONCE = 1 << 20


class CodedPoints:
    def __init__(self, encoder: Encoder, points: Points, at: Ints, starts: Ints) -> None:
        """Cell c has the points `at[starts[c] : starts[c + 1]]`, of which there are some."""
        self.encoder, self._points, self.at, self.starts = encoder, points, at, starts
        self._multiplier: tuple[int, Callable[[Any, Array], Any]] | None = None
        self._panels, width = None, points.rows.mean_nnz + 8
        if isinstance(encoder, DenseEncoder):
            self._panels, width = Panels(len(at), encoder.width), encoder.width
            self._tile = np.zeros(TILE_QUERIES * STRIDE + WINDOW, np.int32)
        #: About how many entries a code has.
        self.width = width
        self._terms = np.empty((4, len(at)))
        cells = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        for span in spans(len(at), _ENTRIES_AT_ONCE // width):
            codes = encoder.encode(points, at[span], cells[span])
            self._terms[:, span] = codes.terms
            if self._panels is not None:
                self._panels.put(span.start, codes.lines)
        self._set_rough_terms(cells)
        #: How far each cell's points may be from its origin, if that rules any query out.
        norms = np.sqrt(self._terms[NORM]) + self._terms[ERROR]
        self.extents = np.maximum.reduceat(norms, starts[:-1]) * (1 + MARGIN)
        self.extents += np.inf if encoder.metric.is_jaccard else 0

    @property
    def is_dense(self) -> bool:
        return self._panels is not None

    def _set_rough_terms(self, cells: Ints) -> None:
        terms, starts = self._terms, self.starts[:-1]
        is_apart = terms[NORM] > 0
        powers = np.add.reduceat(np.frexp(terms[STEP])[1] * is_apart, starts, dtype=np.int64)
        counts = np.add.reduceat(is_apart, starts, dtype=np.int64)
        #: What brings each cell's typical step near 1, and so its terms into float32's range.
        self.scales = np.ldexp(1.0, -(powers // np.maximum(counts, 1)))
        scales, self._rough = self.scales[cells], np.zeros((4, len(cells) + WINDOW), np.float32)
        rough, is_jaccard = self._rough[:, : len(cells)], self.encoder.metric.is_jaccard
        with np.errstate(over="ignore"):
            rough[STEP] = terms[STEP] * scales
            rough[NORM] = terms[NORM] * scales * scales * (1 - MARGIN)
            rough[ERROR] = terms[ERROR] * scales * (1 + MARGIN) + LEAST_ERROR
            rough[SIZE] = terms[SIZE] * scales * scales if is_jaccard else 0
        rough[NORM, np.maximum(rough[NORM], rough[SIZE]) > MOST_ROUGH] = np.nan

    def operands(self, mine: Codes) -> tuple[Any, ...]:
        """Return a kernel's arguments from `lines` to `rough`."""
        if self._panels is None:
            return None, mine.terms, None, None, self._terms, self._rough
        panels = self._panels.codes, self._panels.biases
        return mine.lines, mine.terms, *panels, self._terms, self._rough

    def products(self, mine: Codes, cell: int) -> tuple[Array, Ints]:
        """Return a kernel's `products` and `slots`. Unless dense, all of `mine` are for `cell`."""
        slots = np.zeros(TILE_QUERIES, np.int64)
        if self._panels is not None:
            return self._tile, slots
        at = self.at[self.starts[cell] : self.starts[cell + 1]]
        if self._multiplier is None or self._multiplier[0] != cell:
            lines = self.encoder.encode(self._points, at).lines
            self._multiplier = cell, self.encoder.multiplier(lines)
        products = np.empty(mine.terms.shape[1] * len(at) + WINDOW, np.float32)
        self._multiplier[1](mine.lines, products[:-WINDOW].reshape(-1, len(at)))
        return products, slots
