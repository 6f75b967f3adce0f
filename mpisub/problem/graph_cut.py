"""A graph-cut problem, whose sums over all rows are estimated from samples, and ask no oracle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpisub.cluster import selection
from mpisub.core import seeds
from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.sums import Reducer
from mpisub.index.encoding import DenseEncoder, Encoder, encoder_for
from mpisub.index.encoding_kernels import ERROR
from mpisub.metrics.geometry import Geometry, draw
from mpisub.problem.checkpoint import pieces_of
from mpisub.problem.graph_cut_kernels import add_lines, to_similarities
from mpisub.problem.problem import Problem

#: The shape of a table of similarities.
_LINES, COLUMNS = 512, 1024
# Rounding may change the kernel by this share, in all but a few of the rows that are tried.
_MOST_BIAS, _ROWS_TRIED, _FEW_ROWS = 4e-3, 1024, 4


@dataclass(kw_only=True)
class CutProblem(Problem):
    geometry: Geometry
    redundancy: float
    #: How many clients to draw, if the user says.
    clients: int | None
    #: How many the solver drew.
    clients_drawn: int = field(default=0, init=False)

    @cached_property
    def encoder(self) -> Encoder | None:
        """None if codes are too coarse for the kernel. All ranks must first ask together."""
        geometry = self.geometry
        points = geometry.points(draw(self.partition, _ROWS_TRIED, self.seed, "codes"))
        encoder = encoder_for(geometry, points)
        if geometry.metric.has_gamma:
            errors = encoder.encode(points, points.rows.positions).terms[ERROR]
            is_coarse = errors > (_MOST_BIAS / (2 * geometry.gamma)) ** 0.5
            return None if np.count_nonzero(is_coarse) > _FEW_ROWS else encoder
        if not isinstance(encoder, DenseEncoder):
            return encoder
        # About the origin, a product of codes is a dot product, and its error has no bias.
        origin = Rows.dense(np.zeros(1, np.int64), np.zeros((1, points.rows.n_columns)))
        return DenseEncoder(geometry, geometry.points(origin))


class Comparer:
    """Some rows, ready to be compared with others: by their codes, or exactly."""

    def __init__(self, problem: CutProblem, rows: Rows, is_exact: bool = False) -> None:
        encoder = None if is_exact else problem.encoder
        self._problem, self._geometry, self._encoder = problem, problem.geometry, encoder
        self.rows, self._blocks = rows, list[tuple[slice, Any, Any]]()
        #: What each row gains whatever is picked: from itself as a client, and by its score.
        self.own = rows.client_weights - problem.redundancy
        for span in spans(len(rows), COLUMNS):
            points = self._geometry.points(rows.span(span.start, span.stop))
            self.own[span] *= self._geometry.with_themselves(points)
            if encoder is None:
                self._blocks.append((span, points, None))
            else:
                codes = encoder.encode(points, points.rows.positions)
                self._blocks.append((span, codes.terms, encoder.multiplier(codes.lines)))
        if rows.scores is not None:
            self.own += rows.scores

    def tables(self, others: Rows) -> Iterator[tuple[slice, Floats]]:
        """Yield spans of these rows, and their similarities in a line for each of the others."""
        geometry, points = self._geometry, self._geometry.points(others)
        if self._encoder is None:
            for span, mine, _ in self._blocks:
                yield span, np.maximum(geometry.table(points, mine, mine.rows.positions), 0)
            return
        codes = self._encoder.encode(points, others.positions)
        gamma, size = geometry.gamma * float(geometry.metric.has_gamma), len(others) * COLUMNS
        buffers = np.empty(size, np.float32), np.empty(size)
        for span, terms, multiply in self._blocks:
            shape = len(others), span.stop - span.start
            products, table = (each[: math.prod(shape)].reshape(shape) for each in buffers)
            multiply(codes.lines, products)
            to_similarities(products, codes.terms, terms, gamma, geometry.metric.is_jaccard, table)
            yield span, table

    def sums(self, others: Rows, places: Ints | None = None) -> Floats:
        """Return each row's weighted similarities to the others, and their plain squares, summed.

        No row meets itself. Given their `places`, rows meet only the others whose score is lower.
        """
        both = np.zeros((2, len(self.rows)))
        theirs, mine = (others.numbers, self.rows.numbers)
        if places is not None and others.scores is not None:
            theirs, mine = others.scores.astype(np.int64), places
        for span, table in self.tables(others) if len(others) else ():
            add_lines(table, others.weights, theirs, mine[span], places is not None, *both[:, span])
        return both

    def estimate(
        self, weights: Array, count: int, purpose: str, places: tuple[Ints, Ints] | None = None
    ) -> tuple[Floats, Floats]:
        """Estimate `sums` over the partition, with these weights, from `count` of its rows.

        Also return the variances. `places` are the partition's and these rows'. All ranks call it.
        """
        problem, comm, rows = self._problem, self._problem.comm, self._problem.partition.rows
        at, weights, cut = priority_sample(problem, rows.numbers, weights, count, purpose, comm)
        both, size = np.zeros((2, len(self.rows))), problem.count(at)
        with progress("comparing", size) as advance:
            for piece in pieces_of(rows.numbers[at], size // _LINES + 1):
                own = replace(rows.take(at[piece]).without_sides(), weights=weights[piece])
                if places is not None:
                    own = replace(own, scores=places[0][at[piece]].astype(np.float64))
                others = comm.allgather_rows(own)
                both += self.sums(others, None if places is None else places[1])
                advance(len(others))
        # The 1 stands for a clump of rows that the sample missed.
        return both[0], cut**2 * (both[1] + 1)


def priority_sample(
    problem: Problem, numbers: Ints, weights: Floats, count: int, purpose: str, comm: Reducer
) -> tuple[Ints, Floats, float]:
    """Draw by priority sampling. Return positions, their new weights, and the least of those."""
    priorities = weights / (seeds.uniform(problem.seed, purpose, numbers) + 2.0**-54)
    cut = max(selection.kth_largest(priorities, count + 1, comm), 0.0)
    at = np.flatnonzero(priorities > cut)
    return at, np.maximum(weights[at], cut), cut
