"""Greedy for log-det."""

from mpisub.core.rows import Rows
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.oracle import Solution, with_scores
from mpisub.search.batched import BatchedSearch

_WORK_BYTES = 256 << 20


class LogDetSearch(BatchedSearch[LogDet]):
    def greedy(self, rows: Rows, solution: Solution, k: int) -> Solution:
        room = min(k - len(solution), len(rows))
        steps = len(self.f.origin.picks) + len(solution) + room
        if room <= 0 or 8 * len(rows) * steps > _WORK_BYTES:
            return super().greedy(rows, solution, k)
        # With every row's solve kept, a step is one more column; laziness would start over.
        state, points = self.f.state_of(solution.rows), self.f.geometry.points(rows)
        solved, residuals = self.f.solve(state, points, steps)
        is_open, at, picked_gains = ~rows.mask(solution.rows.numbers), [], []
        for _ in range(room):
            gains = with_scores(self.f.gain(residuals), rows, rows.everywhere) * is_open
            if gains[row := int(gains.argmax())] <= 0:
                break
            at.append(row)
            picked_gains.append(gains[row])
            is_open[row] = False
            self.f.take(state, points, row, solved, residuals)
        return solution.plus(rows, at, picked_gains)
