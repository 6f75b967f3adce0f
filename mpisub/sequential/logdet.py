"""The search for log-det, which follows each row along the picks just once."""

from collections.abc import Sequence

import numpy as np

from mpisub.constraints.rule import BY_GAIN
from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.notes import progress
from mpisub.core.rows import Rows
from mpisub.objectives.logdet import Factored, LogDet, Solves
from mpisub.objectives.oracle import Solution
from mpisub.sequential.batched import BatchedSearch
from mpisub.sequential.filters import Filter, by_path
from mpisub.sequential.search import Partial

_STEPS_BETWEEN_LOOKS = 32
_FIRST_BATCH = 128


class LogDetSearch(BatchedSearch[LogDet]):
    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        room = min(self.constraint.k - len(solution), len(rows))
        steps = len(self.f.initial_state.picks) + len(solution) + room
        is_plain = self.constraint.is_cardinality and self.rule == BY_GAIN
        if not is_plain or room <= 0 or 8 * len(rows) * steps > self.f.work_bytes:
            return super().greedy(rows, solution)
        # With every row's solve kept, a step is one more line; laziness would start over.
        solves = Solves(self.f, self.f.state_of(solution.rows), rows, steps)
        solves.advance(steps - room)
        is_open = ~rows.mask(solution.rows.numbers)
        at: list[int] = []
        picked_gains: list[float] = []
        with progress("picking", room) as advance:
            for _ in range(room):
                gains = self._counted(solves.gains()) * is_open
                if gains[row := int(gains.argmax())] <= 0:
                    break
                at.append(row)
                picked_gains.append(gains[row])
                is_open[row] = False
                solves.pick(row)
                advance(1)
                self.pause(lambda: Partial([solution.plus(rows, at, picked_gains)]))
        return solution.plus(rows, at, picked_gains)

    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float]
    ) -> list[Solution]:
        extended: list[Solution] = []
        last, lowest, highest = None, 0.0, 0.0
        with progress("scanning", len(taus)) as advance:
            for solution, tau in zip(solutions, taus, strict=True):
                # A higher threshold that all the last scan's picks meet would take the same rows.
                if solution is not last or not lowest <= tau <= highest:
                    at = np.flatnonzero(eligible & ~rows.mask(solution.rows.numbers))
                    found = self._scan(rows, at, solution, tau)
                    last, lowest = solution, tau
                    highest = found.gains[len(solution) :].min(initial=np.inf)
                extended.append(found)
                advance(1)
        return extended

    def _scan(self, rows: Rows, at: Ints, solution: Solution, tau: float) -> Solution:
        if len(solution) >= self.constraint.k or not len(at):
            return solution
        state, size = self.f.state_of(solution.rows), _FIRST_BATCH
        while len(at) and (room := self.constraint.k - len(solution)):
            batch, at = at[:size], at[size:]
            steps = len(state.picks) + min(room, len(batch))
            solves = Solves(self.f, state, rows.take(batch), steps)
            picked, gains = self._scan_batch(solves, len(state.picks), tau, room)
            solution = solution.plus(rows, batch[picked], gains)
            if len(picked) < 32:
                size = min(2 * size, self.f.rows_at_once(rows, steps))
        return solution

    def _scan_batch(
        self, solves: Solves, size: int, tau: float, room: int
    ) -> tuple[list[int], list[Floats]]:
        gains = self._counted(solves.gains())
        while solves.step < size and (gains >= tau).any():
            solves.keep(gains >= tau)
            gains = self._counted(solves.advance(min(solves.step + _STEPS_BETWEEN_LOOKS, size)))
        picked: list[int] = []
        picked_gains, is_open = [], gains >= tau
        while len(picked) < room and (left := np.count_nonzero(is_open)):
            if 2 * left < len(is_open):
                solves.keep(is_open)
                gains, is_open = gains[is_open], is_open[is_open]
            slot = int(is_open.argmax())
            picked.append(int(solves.at[slot]))
            picked_gains.append(gains[slot])
            solves.pick(slot)
            gains, is_open[slot] = self._counted(solves.gains()), False
            is_open &= gains >= tau
        solves.commit()
        return picked, picked_gains

    def passing(self, rows: Rows, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        passed = np.zeros(len(rows), bool)
        # Short paths first: they are cheap, and may leave few rows for the long ones.
        for each in sorted(by_path(filters), key=lambda each: each.prefixes[-1]):
            at = np.flatnonzero(eligible & ~passed)
            if not len(at):
                break
            state = self.f.state_of(each.picks.span(0, each.prefixes[-1]))
            with progress("filtering", len(at)) as advance:
                for span in spans(len(at), self.f.rows_at_once(rows, len(state.picks))):
                    passed[at[span]] = self._passing(state, rows.take(at[span]), each)
                    advance(span.stop - span.start)
        return passed

    def _passing(self, state: Factored, rows: Rows, tests: Filter) -> Mask:
        steps = np.array(tests.prefixes) + len(self.f.initial_state.picks)
        needed = np.array([threshold.gain for threshold in tests.thresholds])[:, None]
        numbers = np.array([threshold.number for threshold in tests.thresholds])[:, None]
        solves, passed = Solves(self.f, state, rows, steps[-1]), np.zeros(len(rows), bool)
        gains, due = self._counted(solves.gains())[None], steps == 0
        while True:
            found, is_early = gains[: due.sum()], rows.numbers[solves.at] <= numbers[due]
            meets = ((found > needed[due]) | ((found == needed[due]) & is_early)).any(axis=0)
            passed[solves.at[meets]] = True
            is_hopeful = ~meets & (gains[-1] >= needed[steps > solves.step].min(initial=np.inf))
            if not is_hopeful.any():
                return passed
            if not is_hopeful.all():
                solves.keep(is_hopeful)
            stop = min(solves.step + _STEPS_BETWEEN_LOOKS, steps[-1])
            due = (steps > solves.step) & (steps <= stop)
            gains = self._counted(solves.trace(stop, np.append(steps[due], stop)))

    def _counted(self, gains: Floats) -> Floats:
        self.f.calls += gains.size
        return gains
