"""Rows' total similarity to the picks, which a lazy search asks for again and again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows
from mpisub.metrics.geometry import Geometry, Points, joined


class RowTable:
    """A line of numbers for each row that has been asked about."""

    def __init__(self, blank: Sequence[float]) -> None:
        self._blank, self._slot_of = np.array(blank, np.float64), dict[int, int]()
        self.lines = np.empty((0, len(blank)))

    def slots(self, numbers: Ints) -> Ints:
        """Return where these rows are in `lines`, which may be replaced to make room."""
        known = self._slot_of
        slots = [known.setdefault(number, len(known)) for number in numbers.tolist()]
        if len(known) > len(self.lines):
            self.lines = np.vstack([self.lines, np.tile(self._blank, (len(known), 1))])
        return np.array(slots, np.int64)


@dataclass
class Runs:
    """Picks in runs of one length, and the rest. No field is changed in place."""

    full: tuple[Points, ...]
    rest: Points
    #: A number for the picks up to each run's start, the same in every state that has them.
    names: tuple[int, ...]


class Overlaps:
    """Each row's sum is kept as of the last full run that it met, whichever state asked."""

    def __init__(self, geometry: Geometry, k: int) -> None:
        self._geometry, self._run_length = geometry, max(2 * math.isqrt(k), 16)
        self._names: dict[tuple[int, bytes], int] = {}
        # How many runs a row has met, their name, and its sum over them.
        self._met = RowTable([0, 0, 0])

    def no_picks(self, like: Rows) -> Runs:
        return Runs((), self._geometry.points(like.take([])), (0,))

    def add(self, state: Runs, picks: Rows) -> None:
        while len(picks):
            room = min(self._run_length - len(state.rest), len(picks))
            state.rest = joined(state.rest, self._geometry.points(picks.span(0, room)))
            picks = picks.span(room, len(picks))
            if len(state.rest) == self._run_length:
                key = state.names[-1], state.rest.rows.numbers.tobytes()
                state.names += (self._names.setdefault(key, len(self._names) + 1),)
                state.full, state.rest = (*state.full, state.rest), state.rest.take([])

    def of(self, state: Runs, points: Points) -> Floats:
        """Return each point's sum of similarities to the picks, with none below zero."""
        sums, count = np.zeros(len(points)), len(state.full)
        if count:
            slots = self._met.slots(points.rows.numbers)
            met, names, sums = self._met.lines[slots].T
            is_on_path = np.take(state.names, met.astype(np.int64), mode="clip") == names
            met, sums = met * is_on_path, sums * is_on_path
            for run in range(int(met.min(initial=count)), count):
                due = np.flatnonzero(met <= run)
                some = points if len(due) == len(points) else points.take(due)
                sums[due] += self._with_run(some, state.full[run])
            self._met.lines[slots, :2], self._met.lines[slots, 2] = (count, state.names[-1]), sums
        return sums + self._with_run(points, state.rest) if len(state.rest) else sums

    def _with_run(self, points: Points, run: Points) -> Floats:
        table = self._geometry.table(points, run, run.rows.positions)
        # In order, unlike `sum`, so that rounding cannot make a gain rise.
        return np.cumsum(np.maximum(table, 0, out=table), axis=1)[:, -1]
