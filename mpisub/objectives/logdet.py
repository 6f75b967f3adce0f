"""f(S) = ½ log det(I + K_S/σ²), by incremental Cholesky."""

from dataclasses import dataclass

import numpy as np

from mpisub.core.arrays import Floats, Ints, spans
from mpisub.core.rows import Rows
from mpisub.objectives.definition import Context
from mpisub.objectives.geometry import Geometry, Points
from mpisub.objectives.oracle import Oracle, with_scores
from mpisub.objectives.pair_kernels import extend_solves


@dataclass
class _Factored:
    picks: list[Points]
    #: The Cholesky factor of σ²I + K over the picks, in the corner of a larger array.
    factor: Floats


class LogDet(Oracle):
    """A row gains ½ log(1 + r/σ²), where r is the part of its variance that the picks leave."""

    def __init__(self, geometry: Geometry, sigma: float) -> None:
        super().__init__(_Factored([], np.zeros((8, 8))))
        self.geometry, self._noise = geometry, sigma**2
        self.settings = geometry.settings()

    def copy(self, state: _Factored) -> _Factored:
        return _Factored(list(state.picks), state.factor.copy())

    def solve(self, state: _Factored, points: Points, steps: int) -> tuple[Floats, Floats]:
        """Return the points' solves, with room for so many steps, and their residuals."""
        solved, residuals = np.empty((len(points), steps)), np.ones(len(points))
        if self.geometry.metric == "cosine":
            residuals[points.inverse_norms == 0] = 0
        self._solve_on(state, 0, points, solved, residuals)
        return solved, residuals

    def _solve_on(
        self, state: _Factored, start: int, points: Points, solved: Floats, residuals: Floats
    ) -> None:
        at, picks = points.rows.everywhere, state.picks[start:]
        if picks:
            lines = np.array([self.geometry.similarities(pick, points, at) for pick in picks])
            extend_solves(lines, state.factor, start, solved, residuals)

    def gain(self, residuals: Floats) -> Floats:
        return 0.5 * np.log1p(np.maximum(residuals, 0) / self._noise)

    def gains(self, state: _Factored, rows: Rows, at: Ints) -> Floats:
        gains = np.empty(len(at))
        for span in spans(len(at), (1 << 17) // (rows.n_entries // max(len(rows), 1) + 1)):
            points = self.geometry.points(rows.take(at[span]))
            gains[span] = self.gain(self.solve(state, points, len(state.picks))[1])
        return with_scores(gains, rows, at)

    def add(self, state: _Factored, rows: Rows, at: Ints) -> None:
        if len(at):
            points = self.geometry.points(rows.take(at))
            solved, residuals = self.solve(state, points, len(state.picks) + len(at))
            for row in range(len(at)):
                self.take(state, points, row, solved, residuals)

    def take(
        self, state: _Factored, points: Points, row: int, solved: Floats, residuals: Floats
    ) -> None:
        """Pick one of some points, and take all their solves one step on."""
        size = len(state.picks)
        if size == len(state.factor):
            state.factor = np.pad(state.factor, (0, size // 2))
        state.factor[size, :size] = solved[row, :size]
        state.factor[size, size] = np.sqrt(max(residuals[row], 0) + self._noise)
        state.picks.append(Points(points.rows.take([row])))
        self._solve_on(state, size, points, solved, residuals)


def log_det(context: Context, metric: str, sigma: float, gamma: float | None = None) -> LogDet:
    return LogDet(Geometry.of(context.data, metric, context.weights, gamma, context.seed), sigma)
