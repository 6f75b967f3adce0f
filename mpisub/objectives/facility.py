"""Facility location, f(S) = Σ_i max_e sim(i, e), without the matrix of all similarities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.core.arrays import Array, Floats, Ints, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import Geometry
from mpisub.metrics.table import METRICS
from mpisub.objectives import precomputed
from mpisub.objectives.clients import choose_clients
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.definition import Context
from mpisub.objectives.facility_kernels import FLOAT32_RUN, sum_of_excess
from mpisub.objectives.location import Location
from mpisub.objectives.mix_ups import warn_of_distances
from mpisub.objectives.oracle import Oracle, with_scores
from mpisub.objectives.similarity_bounds import BoundsCache, SimilarityBounds

_CACHE_BYTES = 512 << 20
_STATE_BYTES = 64 << 20
_SUM_ERROR = (FLOAT32_RUN + 4) * 2.0**-24
_EXACT_LINES = 64
# Rows that are all one have C = 0. Searching with this instead still picks the first of them.
_LEAST_CONSTANT = 2.0**-500


@dataclass
class _Served:
    """Each client's weight × best similarity so far; for `euclidean`, less the constant."""

    best: Floats
    #: The same in the bounds' terms, rounded down; infinite where nothing could be better.
    floors: Array
    is_empty: bool


def facility_location(
    context: Context, metric: str, gamma: float | None = None, clients: int | str | None = None
) -> Oracle:
    if not METRICS[metric].is_precomputed:
        return Facility.of(context, metric, gamma, clients)
    warn_of_distances(context.data)
    weights = precomputed.client_weights(context, metric)
    return Columnwise("maximum", np.zeros(context.data.rows.n_columns), weights)


class Facility(Oracle):
    @staticmethod
    def of(
        context: Context, metric: str, gamma: float | None, clients: int | str | None,
        is_cached: bool = True,
    ) -> "Facility":  # fmt: skip
        data, target, k = context.data, context.target, context.k
        geometry = Geometry.of(
            data, metric, context.weights, gamma, context.seed, target, context.against
        )
        spread = (
            geometry.spread(data, target) if geometry.metric.is_euclidean else (np.zeros(1), 1.0)
        )
        served = data if target is None else target
        drawn, is_sample = choose_clients(served, k, context.seed, clients)
        kept = min(_CACHE_BYTES, data.comm.memory_share()) // (4 * len(drawn))
        # A cache that holds little of the sample would cost memory and save nothing.
        kept *= is_cached and 3 * kept > min(4 * (data.n * k) ** 0.5, data.n)
        facility = Facility(geometry, drawn, *spread, min(kept, data.n), data.comm)
        facility.sampled_clients = len(drawn) if is_sample else None
        facility.location = replace(facility.location, target=target)
        if target is not None:
            facility.settings["target"] = target.digest()
        return facility

    def __init__(
        self, geometry: Geometry, clients: Rows, mean: Floats, farthest: float, kept: int,
        comm: Communicator | None = None,
    ) -> None:  # fmt: skip
        self.geometry, self._mean = geometry, mean
        self._bounds = SimilarityBounds(geometry, clients, mean, farthest, comm)
        self._cache = BoundsCache(self._bounds, kept)
        self.location = Location.with_spread(geometry, farthest)
        self._exact_lines: dict[int, Floats] = {}
        self._is_euclidean = geometry.metric.is_unbounded
        self._constant = self.location.worst if self._is_euclidean else 0.0
        self._worst = -(self._constant or _LEAST_CONSTANT) if self._is_euclidean else 0.0
        self._tops = self._bounds.weighted(geometry.with_themselves(self._bounds.clients))
        worst = self._bounds.weighted(np.full(len(clients), self._worst))
        super().__init__(self.state_at(worst, is_empty=True))
        self._measure_room()
        self.chunk_rows = self._bounds.chunk_rows
        self.states_at_once = max(_STATE_BYTES // (12 * len(clients)), 16)
        self.settings = {"clients": len(clients)} | geometry.settings()

    def _measure_room(self) -> None:
        self._room = float(np.sum(self._tops - self.initial_state.best))
        self.supremum = 0.0 if self._is_euclidean and not self._constant else self._room

    def state_at(self, best: Floats, is_empty: bool = False) -> _Served:
        """Return the state in which the clients have these weighted similarities."""
        return _Served(best, self._floors(best, slice(None)), is_empty)

    def _floors(self, best: Floats, at: Ints | slice) -> Array:
        scaled = (best - self._bounds.base[at]) / self._bounds.unit
        floors = scaled.astype(np.float32)
        np.nextafter(floors, np.float32(-np.inf), out=floors, where=floors > scaled)
        floors[best >= self._tops[at]] = np.inf
        return floors

    def copy(self, state: _Served) -> _Served:
        return _Served(state.best.copy(), state.floors.copy(), state.is_empty)

    def start_from(self, initial: Rows) -> None:
        super().start_from(initial)
        self._measure_room()

    def prefetch(self, rows: Rows, at: Ints) -> None:
        self._cache.slots(rows, at)

    def states_along(self, picks: Rows, prefixes: Any) -> Iterator[_Served]:
        self.prefetch(picks, picks.positions[: self.chunk_rows])
        return super().states_along(picks, prefixes)

    def prefetch_all(self, rows: Rows) -> None:
        """Fill the cache with these rows, if they all fit."""
        if self._cache.has_room_for(rows):
            for span in spans(len(rows), self.chunk_rows):
                self.prefetch(rows, rows.positions[span])

    def _improved(self, state: _Served, row: Rows, slot: int) -> tuple[Ints, Floats]:
        """Return the clients that a row would serve better, and its exact similarity to them."""
        at = np.flatnonzero(self._cache.table[slot] > state.floors)
        number = int(row.numbers[0])
        if number in self._exact_lines:
            exact = self._exact_lines[number][at]
        else:
            # An early pick serves most clients, and every replay of its solution asks again.
            is_kept = 4 * len(at) > len(self._tops) and len(self._exact_lines) < _EXACT_LINES
            wanted = self._bounds.clients.rows.positions if is_kept else at
            [exact] = self._bounds.exact(self._bounds.points(row), wanted)
            if is_kept:
                self._exact_lines[number], exact = exact, exact[at]
        is_better = exact > state.best[at]
        return at[is_better], exact[is_better]

    def _each(self, rows: Rows, at: Ints) -> Iterator[tuple[Rows, int]]:
        for span, slots in self._cache.chunks(rows, at):
            for row, slot in zip(at[span].tolist(), slots.tolist(), strict=True):
                yield rows.span(row, row + 1), slot

    def gains(self, state: _Served, rows: Rows, at: Ints) -> Floats:
        self.calls += len(at)
        if state.is_empty and len(at) > 4:
            return with_scores(self._first_gains(state, rows, at), rows, at)
        gains, of_copies = [], {}
        for row, slot in self._each(rows, at):
            content = row.entries().tobytes(), row.columns().tobytes()
            if content not in of_copies:
                clients, exact = self._improved(state, row, slot)
                # In order, unlike `sum`, so that rounding cannot make a gain rise.
                of_copies[content] = np.cumsum(np.append(0.0, exact - state.best[clients]))[-1]
            gains.append(of_copies[content])
        return with_scores(np.array(gains, np.float64), rows, at)

    def _first_gains(self, state: _Served, rows: Rows, at: Ints) -> Floats:
        """A first pick serves about every client, so bounds would spare no work."""
        gains, clients = np.empty(len(at)), self._bounds.clients.rows.positions
        for span in spans(len(at), max((1 << 16) // len(clients), 8)):
            exact = self._bounds.exact(self._bounds.points(rows.take(at[span])), clients)
            gains[span] = np.cumsum(np.maximum(exact - state.best, 0), axis=1)[:, -1]
        return gains

    def add(self, state: _Served, rows: Rows, at: Ints) -> None:
        for row, slot in self._each(rows, at):
            clients, exact = self._improved(state, row, slot)
            state.best[clients], state.is_empty = exact, False
            state.floors[clients] = self._floors(exact, clients)

    def gain_bounds(self, state: _Served, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        self.calls += len(at)
        if self.is_closed_form(state):
            low, high = self._singletons(rows, at)
        else:
            sums, slack, served = np.empty(len(at)), np.empty(len(at)), np.empty(len(at), np.int64)
            cache = self._cache
            with progress("comparing", len(at)) as advance:
                for span, slots in cache.chunks(rows, at):
                    sum_of_excess(cache.table, slots, state.floors, sums[span], served[span])
                    slack[span] = cache.slack[slots]
                    advance(len(slots))
            slack *= np.minimum(served * self._bounds.slack_share, 1)
            unit = self._bounds.unit
            high = sums * (1 + _SUM_ERROR) * unit
            low = np.maximum(sums * (1 - _SUM_ERROR) - slack - self._rounding(state, served), 0)
            low *= unit
        return with_scores(low, rows, at), with_scores(high, rows, at)

    def _rounding(self, state: _Served, served: Ints) -> Floats:
        """Bound what float32 adds to a sum over so many clients, in the bounds' unit."""
        if not self._bounds.has_far_rows or not self._is_euclidean:
            size = max(-self._worst * self._bounds.heaviest / self._bounds.unit, 1)
            return served.astype(np.float64) * (2.0**-20 * size)
        sizes: Array = np.abs(state.floors[state.floors < np.inf], dtype=np.float64)
        return 2.0**-20 * np.minimum(served * sizes.max(initial=0), sizes.sum()) + 1e-36 * served

    def is_closed_form(self, state: _Served) -> bool:
        """Tell whether gains at this state are bracketed without a matrix product."""
        return state.is_empty and self._is_euclidean and self._bounds.is_dense

    def table_for(self, rows: Rows, at: Ints) -> tuple[Array, Ints, float]:
        """Return bounds on similarities, the lines that hold these rows', and a scale for gains."""
        return self._cache.table, self._cache.slots(rows, at), (1 + _SUM_ERROR) * self._bounds.unit

    @cached_property
    def _moments(self) -> tuple[float, Floats, float]:
        """The clients' total weight, and the weighted sums of their offsets and squares."""
        count, first, second = 0.0, np.zeros(len(self._mean)), 0.0
        for block in self._bounds.clients.rows.blocks(1 << 17):
            moved = block.matrix() - self._mean
            weighted = moved if block.weights is None else moved * block.weights[:, None]
            count += len(block) if block.weights is None else block.weights.sum()
            first, second = first + weighted.sum(axis=0), second + np.vdot(weighted, moved)
        return count, first, second

    def _singletons(self, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        """A row's squared distances to all clients add up without a matrix product."""
        (count, first, second), values = self._moments, np.empty(len(at))
        for span in spans(len(at), (1 << 17) // rows.n_columns):
            moved = self._bounds.points(rows.take(at[span])).rows.matrix() - self._mean
            distances = count * np.einsum("ij,ij->i", moved, moved) - 2 * (moved @ first) + second
            values[span] = -count * self._worst - distances
        error = -count * self._worst * (len(self._tops) + rows.n_columns + 16) * 1e-15
        return np.maximum(values - error, 0), values + error

    def _find_singleton_bounds(self, rows: Rows) -> Floats:
        # Singletons would cost a product of their own, and rule out almost nothing.
        return with_scores(np.full(len(rows), self._room * (1 + 1e-9)), rows, rows.positions)

    def upper_similarities(self, rows: Rows) -> Iterator[tuple[Rows, Floats]]:
        """Yield chunks of rows, each with upper bounds on its weighted similarities."""
        for span, slots in self._cache.chunks(rows, rows.positions):
            above = self._cache.table[slots].astype(np.float64) * self._bounds.unit
            above += self._bounds.base
            yield rows.span(span.start, span.stop), np.minimum(above, self._tops, out=above)
