"""Graph cut, f(S) = Σ_i Σ_{e∈S} sim(i, e) − λ Σ_{e,e′∈S} sim(e, e′).

A row gains its degree, Σ_i sim(i, e), less λ times its similarity to itself and, both ways, to the
picks.
"""

from dataclasses import replace

import numpy as np

from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Floats, Ints, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.core.sums import column_totals
from mpisub.errors import InputError
from mpisub.metrics.geometry import Geometry, Points, products_with
from mpisub.metrics.table import COSINE, METRICS
from mpisub.objectives import precomputed
from mpisub.objectives.definition import Context
from mpisub.objectives.facility import Facility
from mpisub.objectives.mix_ups import warn_of_distances
from mpisub.objectives.oracle import Oracle, with_scores
from mpisub.objectives.overlaps import Overlaps, RowTable, Runs

_ENTRIES_AT_ONCE = 1 << 18


def graph_cut(
    context: Context, metric: str, redundancy: float, gamma: float | None = None,
    clients: int | str | None = None,
) -> Oracle:  # fmt: skip
    if METRICS[metric].is_precomputed:
        return _MatrixCut(context, redundancy)
    refuse_light_rows(context.data, redundancy)
    if not needs_pairs(context.data, metric):
        return _CosineCut(context, redundancy)
    return PairwiseCut(context, metric, redundancy, gamma, clients)


def refuse_light_rows(data: Partition, redundancy: float) -> None:
    if data.rows.weights is None:
        return
    [lightest] = data.comm.allreduce_min(np.array([data.rows.weights.min(initial=np.inf)]))
    if lightest < 2 * redundancy:
        raise InputError(
            f"--row-weights: a weight of {lightest:g} could make graph-cut fall as it picks. "
            f"Raise them all to twice --redundancy, {2 * redundancy:g}, or lower that."
        )


def needs_pairs(data: Partition, metric: str) -> bool:
    """Only cosines that are never negative add up without them. All ranks ask together."""
    is_signed = data.rows.values is not None and data.rows.values.min(initial=0) < 0
    return not METRICS[metric].is_angular or data.comm.any(is_signed)


def _at_once(rows: Rows) -> int:
    return _ENTRIES_AT_ONCE // (rows.mean_nnz + 1) + 1


class _CosineCut(Oracle):
    """Where no cosine is negative, a sum of them is one product with a sum of directions.

    The state is the sum of all rows' directions, less 2λ times that of the picks'.
    """

    def __init__(self, context: Context, redundancy: float) -> None:
        data, self._redundancy = context.data, redundancy
        self.geometry = Geometry.of(data, COSINE.name, context.weights, None, context.seed)
        points = map(self.geometry.points, data.rows.blocks(_ENTRIES_AT_ONCE))
        directions = (replace(x.rows, values=_directions(x, x.rows.weights)) for x in points)
        super().__init__(column_totals(directions, data.rows.n_columns, data.comm))

    def copy(self, state: Floats) -> Floats:
        return state.copy()

    def gains(self, state: Floats, rows: Rows, at: Ints) -> Floats:
        gains = np.empty(len(at))
        self.calls += len(at)
        for span in spans(len(at), _at_once(rows)):
            points = self.geometry.points(rows.take(at[span]))
            gains[span] = products_with(points.rows, state) * points.inverse_norms
            gains[span] -= self._redundancy * self.geometry.with_themselves(points)
        return with_scores(np.maximum(gains, 0), rows, at)

    def add(self, state: Floats, rows: Rows, at: Ints) -> None:
        for span in spans(len(at), _at_once(rows)):
            points = self.geometry.points(rows.take(at[span]))
            np.subtract.at(state, points.rows.columns(), _directions(points, 2 * self._redundancy))


def _directions(points: Points, lengths: Floats | float | None) -> Floats:
    """Return the entries of the rows, brought to these lengths or to 1."""
    factors = points.inverse_norms if lengths is None else points.inverse_norms * lengths
    return points.rows.entries() * np.repeat(factors, points.rows.row_nnz)


class _MatrixCut(Oracle):
    """The state has each column's weight, less λ if it is picked, and the picks' column sums."""

    def __init__(self, context: Context, redundancy: float) -> None:
        data, rows, self._redundancy = context.data, context.data.rows, redundancy
        weights = self._client_weights(context)
        warn_of_distances(data)
        super().__init__(np.stack([weights, np.zeros(rows.n_columns)]))
        self._refuse_losses(data)

    def _client_weights(self, context: Context) -> Floats:
        """Column i is row i. A group taken alone has only some of the rows, and their columns."""
        data, rows = context.data, context.data.rows
        if not precomputed.is_square(data) and not precomputed.is_one_group(data):
            raise InputError(
                f"graph-cut needs a square matrix for --metric precomputed, but this has "
                f"{data.n:,} rows and {rows.n_columns:,} columns. Give one, or another --metric."
            )
        weights = data.comm.allreduce_sum(
            np.bincount(rows.numbers, rows.weights, rows.n_columns) * 1.0
        )
        return weights if context.weights is None else weights * context.weights

    def _refuse_losses(self, data: Partition) -> None:
        """A row gains least when all the others are picked."""
        rows, everything = data.rows, self.initial_state.copy()
        everything[0] -= self._redundancy * data.comm.allreduce_sum(
            np.bincount(rows.numbers, minlength=rows.n_columns)
        )
        everything[1] = column_totals(rows.blocks(), rows.n_columns, data.comm)
        least = self._gains(everything, rows, rows.positions, own_share=-1)
        losing = rows.numbers[least < -1e-6 * everything[1, rows.numbers]]
        [first] = data.comm.allreduce_min(np.array([losing.min(initial=rows.n_columns)]))
        if first < rows.n_columns:
            raise InputError(
                f"graph-cut could fall when row {first} is picked: its column adds up to too much "
                "beside its row. Make the matrix symmetric, keep the weights at 1 or more, or "
                "lower --redundancy."
            )

    def copy(self, state: Floats) -> Floats:
        return state.copy()

    def _gains(self, state: Floats, rows: Rows, at: Ints, own_share: int) -> Floats:
        gains = np.empty(len(at))
        for span in spans(len(at), _at_once(rows)):
            block = Points(rows.take(at[span])).rows
            inward = state[1, block.numbers] + own_share * precomputed.diagonal(block)
            gains[span] = products_with(block, state[0]) - self._redundancy * inward
        return gains

    def gains(self, state: Floats, rows: Rows, at: Ints) -> Floats:
        self.calls += len(at)
        return with_scores(np.maximum(self._gains(state, rows, at, own_share=1), 0), rows, at)

    def add(self, state: Floats, rows: Rows, at: Ints) -> None:
        state[0, rows.numbers[at]] -= self._redundancy
        for span in spans(len(at), _at_once(rows)):
            block = rows.take(at[span])
            np.add.at(state[1], block.columns(), block.entries().astype(np.float64))


class PairwiseCut(Oracle):
    """A degree is what a row alone is worth to facility location, which brackets it cheaply."""

    def __init__(
        self, context: Context, metric: str, redundancy: float, gamma: float | None,
        clients: int | str | None,
    ) -> None:  # fmt: skip
        data, self._redundancy = context.data, redundancy
        self._alone = Facility.of(context, metric, gamma, clients, is_cached=False)
        self.geometry = self._alone.geometry
        self._overlaps = Overlaps(self.geometry, context.k)
        self._degrees = RowTable([np.nan, np.nan])
        super().__init__(self._overlaps.no_picks(data.rows))
        self.sampled_clients, self.settings = self._alone.sampled_clients, self._alone.settings
        self.chunk_rows = self._alone.chunk_rows
        # A weighted sample already stands for all the rows.
        self._scale = data.n / self.settings["clients"] if data.rows.weights is None else 1.0

    def copy(self, state: Runs) -> Runs:
        return replace(state)

    def add(self, state: Runs, rows: Rows, at: Ints) -> None:
        self._overlaps.add(state, rows.take(at))

    def penalties(self, state: Runs, rows: Rows) -> Floats:
        points = self.geometry.points(rows)
        both_ways = 2 * self._overlaps.of(state, points)
        return self._redundancy * (both_ways + self.geometry.with_themselves(points))

    def _enclose(self, state: Runs, rows: Rows, at: Ints, is_exact: bool) -> Floats:
        """Return a line of bounds below the gains, and one of bounds above."""
        both, alone = np.empty((2, len(at))), self._alone
        self.calls += len(at)
        for span in spans(len(at), self.chunk_rows):
            block = replace(rows.take(at[span]), scores=None)
            slots = self._degrees.slots(block.numbers)
            degrees = self._degrees.lines[slots].T
            due = np.flatnonzero(degrees[0] != degrees[1] if is_exact else np.isnan(degrees[0]))
            if len(due):
                find = alone.gains if is_exact else alone.gain_bounds
                degrees[:, due] = find(alone.initial_state, block, due)
                self._degrees.lines[slots] = degrees.T
            both[:, span] = degrees * self._scale - self.penalties(state, block)
        return with_scores(np.maximum(both, 0), rows, at)

    def gains(self, state: Runs, rows: Rows, at: Ints) -> Floats:
        return self._enclose(state, rows, at, is_exact=True)[0]

    def gain_bounds(self, state: Runs, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        low, high = self._enclose(state, rows, at, is_exact=False)
        return low, high

    def _find_singleton_bounds(self, rows: Rows) -> Floats:
        singletons = np.empty(len(rows))
        with progress("comparing", len(rows)) as advance:
            for span in spans(len(rows), self.chunk_rows):
                at = rows.positions[span]
                singletons[span] = self.gain_bounds(self.initial_state, rows, at)[1]
                advance(span.stop - span.start)
        return singletons
