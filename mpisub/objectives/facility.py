"""Facility location, f(S) = Σ_i max_e sim(i, e), without the matrix of all similarities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints, offsets, spans
from mpisub.core.rows import Rows, concatenate
from mpisub.core.sums import ExactSums
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.definition import Context
from mpisub.objectives.duals import Dual, MaximumDual
from mpisub.objectives.geometry import Geometry, draw
from mpisub.objectives.oracle import Data, Oracle, Solution, with_scores
from mpisub.objectives.pair_kernels import FLOAT32_RUN, sum_of_excess
from mpisub.objectives.screen import Screen, ScreenCache

_LEAST_CLIENTS, _CLIENTS_A_PICK = 20_000, 20
_CACHE_BYTES = 512 << 20
_STATE_BYTES = 64 << 20
_SUM_ERROR = (FLOAT32_RUN + 4) * 2.0**-24
_EXACT_LINES = 64
_CLIENTS_IN_REPORT = 16384


@dataclass
class _Served:
    """Each client's best similarity so far; for `euclidean`, minus its squared distance."""

    best: Floats
    #: The same in the screen's terms, rounded down; infinite where nothing could be better.
    floors: Array
    is_empty: bool


def facility_location(
    context: Context, metric: str, gamma: float | None = None, clients: int | str | None = None
) -> Oracle:
    data, k, seed = context.data, context.k, context.seed
    if metric == "precomputed":
        return Columnwise("maximum", np.zeros(data.rows.n_columns), context.weights)
    geometry = Geometry.of(data, metric, context.weights, gamma, seed)
    wanted = clients or max(_LEAST_CLIENTS, _CLIENTS_A_PICK * k)
    count = data.n if isinstance(wanted, str) else min(wanted, data.n)
    is_cosine = geometry.metric == "cosine"
    mean, farthest = (np.zeros(1), 1.0) if is_cosine else geometry.spread(data)
    drawn = draw(data, count, seed, "clients")
    kept = min(_CACHE_BYTES // (4 * len(drawn)), data.n)
    # A cache that holds little of the sample would cost memory and save nothing.
    kept *= 3 * kept > min(4 * (data.n * k) ** 0.5, data.n)
    facility = Facility(geometry, drawn, mean, farthest, kept)
    facility.is_estimate = len(drawn) < data.n
    return facility


class Facility(Oracle):
    def __init__(
        self, geometry: Geometry, clients: Rows, mean: Floats, farthest: float, kept: int
    ) -> None:
        self._geometry, self._spread = geometry, (mean, farthest)
        self._screen = Screen(geometry, clients, mean, farthest)
        self._cache = ScreenCache(self._screen, kept)
        self._initial = clients.take([])
        self._exact_lines: dict[int, Floats] = {}
        self._is_euclidean = geometry.metric == "euclidean"
        self._worst, top = (-4 * farthest, 0.0) if self._is_euclidean else (0.0, 1.0)
        self._tops = np.full(len(clients), top)
        if geometry.metric == "cosine":
            self._tops[self._screen.clients.inverse_norms == 0] = 0
        super().__init__(self._state_at(np.full(len(clients), self._worst), is_empty=True))
        self.supremum = float(np.sum(self._tops - self._worst))
        self.chunk_rows = self._screen.chunk_rows
        self.states_at_once = max(_STATE_BYTES // (12 * len(clients)), 16)
        self.settings = {"clients": len(clients)} | geometry.settings()

    def _state_at(self, best: Floats, is_empty: bool = False) -> _Served:
        return _Served(best, self._floors(best, self._tops), is_empty)

    def _floors(self, best: Floats, tops: Floats) -> Array:
        scaled = best / self._screen.unit
        floors = scaled.astype(np.float32)
        np.nextafter(floors, np.float32(-np.inf), out=floors, where=floors > scaled)
        floors[best >= tops] = np.inf
        return floors

    def copy(self, state: _Served) -> _Served:
        return _Served(state.best.copy(), state.floors.copy(), state.is_empty)

    def start_from(self, initial: Rows) -> None:
        super().start_from(initial)
        self._initial = initial
        self.supremum = float(np.sum(self._tops - self.origin.best))

    def prefetch(self, rows: Rows, at: Ints) -> None:
        self._cache.slots(rows, at)

    def states_along(self, picks: Rows, prefixes: Any) -> Iterator[_Served]:
        self.prefetch(picks, picks.everywhere[: self.chunk_rows])
        return super().states_along(picks, prefixes)

    def prefetch_all(self, rows: Rows) -> None:
        """Fill the cache with these rows, if they all fit."""
        if self._cache.has_room_for(rows):
            for span in spans(len(rows), self.chunk_rows):
                self.prefetch(rows, rows.everywhere[span])

    def _improved(self, state: _Served, row: Rows, slot: int) -> tuple[Ints, Floats]:
        """Return the clients that a row would serve better, and its exact similarity to them."""
        at = np.flatnonzero(self._cache.table[slot] > state.floors)
        number = int(row.numbers[0])
        if number in self._exact_lines:
            exact = self._exact_lines[number][at]
        else:
            # An early pick serves most clients, and every replay of its solution asks again.
            is_kept = 4 * len(at) > len(self._tops) and len(self._exact_lines) < _EXACT_LINES
            clients = self._screen.clients
            wanted = clients.rows.everywhere if is_kept else at
            exact = self._geometry.similarities(self._screen.points(row), clients, wanted)
            if is_kept:
                self._exact_lines[number], exact = exact, exact[at]
        is_better = exact > state.best[at]
        return at[is_better], exact[is_better]

    def _each(self, rows: Rows, at: Ints) -> Iterator[tuple[Rows, int]]:
        for span, slots in self._cache.chunks(rows, at):
            for row, slot in zip(at[span].tolist(), slots.tolist(), strict=True):
                yield rows.span(row, row + 1), slot

    def gains(self, state: _Served, rows: Rows, at: Ints) -> Floats:
        gains, of_copies = [], {}
        for row, slot in self._each(rows, at):
            content = row.entries().tobytes(), row.columns().tobytes()
            if content not in of_copies:
                clients, exact = self._improved(state, row, slot)
                # In order, unlike `sum`, so that rounding cannot make a gain rise.
                of_copies[content] = np.cumsum(np.append(0.0, exact - state.best[clients]))[-1]
            gains.append(of_copies[content])
        return with_scores(np.array(gains, np.float64), rows, at)

    def add(self, state: _Served, rows: Rows, at: Ints) -> None:
        for row, slot in self._each(rows, at):
            self._serve(state, row, slot)

    def _serve(self, state: _Served, row: Rows, slot: int) -> Floats:
        """Add a row, and return what each client that it improves gains."""
        clients, exact = self._improved(state, row, slot)
        gains = exact - state.best[clients]
        state.best[clients], state.is_empty = exact, False
        state.floors[clients] = self._floors(exact, self._tops[clients])
        return gains

    def bracket(self, state: _Served, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        if self.is_closed_form(state):
            low, high = self._singletons(rows, at)
        else:
            sums, slack, served = np.empty(len(at)), np.empty(len(at)), np.empty(len(at), np.int64)
            for span, slots in self._cache.chunks(rows, at):
                sum_of_excess(self._cache.table, slots, state.floors, sums[span], served[span])
                slack[span] = self._cache.slack[slots]
            slack *= np.minimum(served * self._screen.slack_share, 1)
            unit = self._screen.unit
            high = sums * (1 + _SUM_ERROR) * unit
            rounding = 2.0**-22 * served * max(-self._worst, not self._is_euclidean)
            low = np.maximum((sums * (1 - _SUM_ERROR) - slack) * unit - rounding, 0)
        return with_scores(low, rows, at), with_scores(high, rows, at)

    def is_closed_form(self, state: _Served) -> bool:
        """Tell whether gains at this state are bracketed without a matrix product."""
        return state.is_empty and self._is_euclidean and self._screen.is_dense

    def table_for(self, rows: Rows, at: Ints) -> tuple[Array, Ints, float]:
        """Return bounds on similarities, the lines that hold these rows', and a scale for gains."""
        return self._cache.table, self._cache.slots(rows, at), (1 + _SUM_ERROR) * self._screen.unit

    @cached_property
    def _moments(self) -> tuple[Floats, float]:
        first, second = np.zeros(len(self._spread[0])), 0.0
        for block in self._screen.clients.rows.blocks(1 << 17):
            moved = block.matrix() - self._spread[0]
            first, second = first + moved.sum(axis=0), second + np.vdot(moved, moved)
        return first, second

    def _singletons(self, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        """A row's squared distances to all clients add up without a matrix product."""
        (first, second), count, values = self._moments, len(self._tops), np.empty(len(at))
        for span in spans(len(at), (1 << 17) // rows.n_columns):
            moved = self._screen.points(rows.take(at[span])).rows.matrix() - self._spread[0]
            distances = count * np.einsum("ij,ij->i", moved, moved) - 2 * (moved @ first) + second
            values[span] = -count * self._worst - distances
        error = -count * self._worst * (count + rows.n_columns + 16) * 1e-15
        return np.maximum(values - error, 0), values + error

    def _find_ceilings(self, rows: Rows) -> Floats:
        # Singletons would cost a product of their own, and rule out almost nothing.
        return with_scores(np.full(len(rows), self.supremum * (1 + 1e-9)), rows, rows.everywhere)

    def report(self, solution: Solution, data: Data) -> tuple[Floats, dict[str, Any]]:
        """Value the picks with every row as a client, each process taking its own."""
        picks, size = solution.rows, len(solution)
        sums = ExactSums(np.full(size + 1, max(-self._worst, not self._is_euclidean) * 2.0))
        for span in spans(len(data.rows), _CLIENTS_IN_REPORT):
            part = Facility(self._geometry, data.rows.span(span.start, span.stop), *self._spread, 0)
            state = part.state_of(self._initial)
            for step, (row, slot) in enumerate(part._each(picks, picks.everywhere)):
                sums.add_to(step, part._serve(state, row, slot))
            sums.add_to(size, -state.best)
        totals = sums.totals(data)
        facts: dict[str, Any] = {"sampled_clients": len(self._tops) if self.is_estimate else None}
        if self._is_euclidean and (size or len(self._initial) or not self._worst):
            facts["mean_squared_distance"] = float(totals[size] / data.n)
        return with_scores(totals[:size], picks, picks.everywhere), facts

    def dual(self, picks: Rows) -> Dual | None:
        return _FacilityDual(self, picks) if len(picks) > 1 else None

    def gains_at(self, best: Floats, rows: Rows) -> Floats:
        """Bound each row's gain if the clients were already served so well."""
        return self.bracket(self._state_at(best), rows, rows.everywhere)[1]

    def screened(self, rows: Rows) -> Iterator[tuple[Rows, Floats]]:
        """Yield chunks of rows, each with bounds above its similarities."""
        for span, slots in self._cache.chunks(rows, rows.everywhere):
            above = self._cache.table[slots].astype(np.float64) * self._screen.unit
            yield rows.span(span.start, span.stop), np.minimum(above, self._tops, out=above)


class _FacilityDual(Dual):
    """λ stays above each client's second best pick, so that few similarities matter in tuning."""

    def __init__(self, facility: Facility, picks: Rows) -> None:
        self._facility, origin = facility, facility.origin.best
        two_best = np.stack([origin, origin])
        for _, similarities in facility.screened(picks):
            two_best = np.sort(np.vstack([two_best, similarities]), axis=0)[-2:]
        self.start = two_best.mean(axis=0)
        self._sparse = MaximumDual(origin, np.ones(len(origin)), self.start)
        self._sparse.low = two_best[0]

    def constant(self, point: Floats) -> float:
        return self._sparse.constant(point)

    def prices(self, point: Floats, rows: Rows) -> Floats:
        return self._facility.gains_at(point, rows)

    def tune(self, point: Floats, rows: Rows, k: int, reached: float) -> tuple[Floats, float]:
        chunks = (self._above_floor(*chunk) for chunk in self._facility.screened(rows))
        return self._sparse.tune(point, concatenate(chunks), k, reached)

    def _above_floor(self, rows: Rows, similarities: Floats) -> Rows:
        matters = similarities > self._sparse.low
        return replace(
            rows,
            n_columns=similarities.shape[1],
            indptr=offsets(matters.sum(axis=1)),
            indices=np.nonzero(matters)[1].astype(np.int32),
            values=similarities[matters],
        )
