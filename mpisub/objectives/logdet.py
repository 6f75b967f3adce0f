"""f(S) = ½ log det(I + K_S/σ²), by incremental Cholesky."""

from dataclasses import dataclass

import numpy as np

from mpisub.core.arrays import Floats, Ints, Mask, spans
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.metrics.geometry import ALL_BUT_ONE, Geometry, Points, joined
from mpisub.metrics.table import METRICS
from mpisub.objectives.covariance import SLACK, Covariance, checked_variances, not_semidefinite
from mpisub.objectives.definition import Context
from mpisub.objectives.logdet_kernels import extend_solves
from mpisub.objectives.oracle import Oracle, with_scores

#: A residual is 1 less a sum of squares, so rounding swamps one that is smaller than this.
_LEAST_VARIANCE = 1e-12
_PICKS_AT_ONCE = 64
_WORK_BYTES = 2 << 30


@dataclass
class Factored:
    picks: Points
    #: The Cholesky factor of σ²I + K over the picks, in the corner of a larger array.
    factor: Floats


class LogDet(Oracle):
    """A row gains ½ log(1 + r/σ²), where r is the part of its variance that the picks leave.

    With σ² below `_LEAST_VARIANCE`, a copy of m picks has r = σ²/m, and is left out of the factor.
    """

    def __init__(self, geometry: Geometry, sigma: float, like: Rows, work_bytes: int) -> None:
        super().__init__(Factored(geometry.points(like.take([])), np.zeros((8, 8))))
        self.geometry, self.noise, self.work_bytes = geometry, sigma**2, work_bytes
        self.counts_copies = self.noise < _LEAST_VARIANCE * (1 - 1e-9)
        #: Rows so similar are copies.
        self.alike = 1.0 if geometry.metric.is_euclidean else ALL_BUT_ONE
        self.settings = geometry.settings()

    def copy(self, state: Factored) -> Factored:
        return Factored(state.picks, state.factor.copy())

    def gains(self, state: Factored, rows: Rows, at: Ints) -> Floats:
        gains, size = np.empty(len(at)), len(state.picks)
        self.calls += len(at)
        for span in spans(len(at), self.rows_at_once(rows, size)):
            solves = Solves(self, state, rows.take(at[span]), size)
            gains[span] = solves.advance(size)
        return gains

    def rows_at_once(self, rows: Rows, steps: int) -> int:
        return max((1 << 19) // (rows.mean_nnz + steps + 1), 64)

    def add(self, state: Factored, rows: Rows, at: Ints) -> None:
        for span in spans(len(at), _PICKS_AT_ONCE):
            block = rows.take(at[span])
            solves = Solves(self, state, block, len(state.picks) + len(block))
            solves.advance(len(state.picks))
            points = solves.points
            for slot, line in enumerate(self.geometry.table(points, points, block.positions)):
                solves.pick(slot, line)
            solves.commit()

    def check_residuals(self, residuals: Floats, numbers: Ints) -> None:
        """A metric's own kernel is positive semidefinite, so only rounding makes one negative."""

    def check_resolved(self, rows: Rows) -> None:
        """Refuse picks whose gains rounding would decide, as it may under a tiny σ."""
        if not self.counts_copies:
            return
        state = self.state_of(rows)
        picks, size = state.picks, len(state.picks)
        is_copy = np.isinf(np.diag(state.factor)[:size])
        is_new = ~is_copy & (self.geometry.with_themselves(picks) > 0)
        factor = state.factor[:size, :size][np.ix_(is_new, is_new)]
        is_sound = np.diag(factor).min(initial=1) ** 2 > 1.001 * (_LEAST_VARIANCE + self.noise)
        if is_sound and is_copy.any():
            # σ²/m holds if the copies are exact, and the other picks say little of their noise.
            leverage = np.square(np.linalg.inv(factor)).sum(axis=0).max()
            is_sound = self.noise * leverage < 1e-3
            if self.geometry.metric.is_euclidean:
                apart = picks.table(
                    picks.take(np.flatnonzero(is_copy)), np.flatnonzero(is_new), True
                )
                is_sound &= self.geometry.gamma * apart.min(axis=1).max() < 1e-3 * self.noise
        if not is_sound:
            raise InputError(
                f"--sigma {self.noise**0.5:g} is too small for these picks: some are so like the "
                "others that rounding would decide their gains. Give 1e-6 or more, or fewer picks."
            )


class GivenLogDet(LogDet):
    """K is the input. Its variances differ, and nothing says that it is positive semidefinite."""

    def __init__(self, context: Context, sigma: float, work_bytes: int) -> None:
        if context.weights is not None:
            raise InputError(
                "--weights does not apply to log-det with --metric precomputed. Leave it out, and "
                "scale the covariance's rows and columns instead."
            )
        geometry = Covariance(METRICS["precomputed"], None)
        super().__init__(geometry, sigma, context.data.rows, work_bytes)
        self._variances = checked_variances(context.data, self.noise)
        self.counts_copies = bool(self.noise < _LEAST_VARIANCE * self._variances.max())
        self.alike = np.inf  # a large entry is no sign of a copy

    def check_residuals(self, residuals: Floats, numbers: Ints) -> None:
        is_sound = residuals >= -SLACK * self._variances[numbers]
        if not is_sound.all():
            fault = f"some picks leave row {numbers[is_sound.argmin()]} a negative variance"
            raise not_semidefinite(fault, "; if it was only rounded, raise --sigma")

    def check_resolved(self, rows: Rows) -> None:
        if not self.counts_copies:
            return
        state = self.state_of(rows)
        numbers = state.picks.rows.numbers
        least = 2 * _LEAST_VARIANCE * self._variances[numbers]
        if (is_lost := np.diag(state.factor)[: len(numbers)] ** 2 < least).any():
            raise InputError(
                f"--sigma {self.noise**0.5:g} is too small for these picks: the others leave so "
                f"little of row {numbers[is_lost.argmax()]}'s variance that rounding would decide "
                f"its gain. Give {self._variances.max() ** 0.5 * 2e-6:.1g} or more, or fewer picks."
            )


class Solves:
    """Some rows on their way along a state's picks, with room for so many steps."""

    def __init__(self, f: LogDet, state: Factored, rows: Rows, steps: int) -> None:
        self._f, self._state, self._rows = f, state, rows
        self.points, self.step = f.geometry.points(rows), 0
        #: The positions of the rows that are still followed.
        self.at = rows.positions
        self._solved, self._picked = np.empty((steps, len(rows))), list[int]()
        self._alone = f.geometry.with_themselves(self.points)
        self._residuals, self._copies = self._alone.copy(), np.zeros(len(rows))

    def gains(self) -> Floats:
        return self._gains(self._variances(self._residuals, self._copies))

    def _variances(self, residuals: Floats, copies: Floats) -> Floats:
        if not self._f.counts_copies:
            return np.maximum(residuals, 0)
        resolved = np.maximum(residuals, _LEAST_VARIANCE * self._alone[self.at])
        return np.where(copies > 0, self._f.noise / np.maximum(copies, 1), resolved)

    def _gains(self, variances: Floats) -> Floats:
        return with_scores(0.5 * np.log1p(variances / self._f.noise), self._rows, self.at)

    def _extend(self, lines: Floats) -> Floats:
        """Take a step for each line of similarities. Return the count of copies after each."""
        copies = (
            np.broadcast_to(self._copies, lines.shape) if len(lines) > 1 else self._copies[None]
        )
        if self._f.counts_copies:
            copies = copies + np.cumsum(np.abs(lines) >= self._f.alike, axis=0)
            self._copies = copies[-1]
        extend_solves(lines, self._state.factor, self.step, self._solved, self._residuals)
        self._f.check_residuals(self._residuals, self._rows.numbers[self.at])
        self.step += len(lines)
        return copies

    def trace(self, stop: int, wanted: Ints) -> Floats:
        """Go on to `stop` picks. Return the gains after each `wanted` number of them."""
        picks, start = self._state.picks, self.step
        if (start, stop) != (0, len(picks)):
            picks = Points(picks.rows.span(start, stop))
        lines = self._f.geometry.table(picks, self.points, self.at)
        copies = self._extend(lines)
        return self._gains(self._variances(lines[wanted - start - 1], copies[wanted - start - 1]))

    def advance(self, stop: int) -> Floats:
        """Go on to `stop` picks, and return the gains there."""
        return self.trace(stop, np.array([stop]))[0] if stop > self.step else self.gains()

    def keep(self, is_kept: Mask) -> None:
        """Stop following the other rows."""
        solved, self.at = self._solved[: self.step], self.at[is_kept]
        self._solved = np.empty((len(self._solved), len(self.at)))
        np.compress(is_kept, solved, axis=1, out=self._solved[: self.step])
        self._residuals, self._copies = self._residuals[is_kept], self._copies[is_kept]

    def pick(self, slot: int, line: Floats | None = None) -> None:
        """Make the row at `at[slot]` the next pick, given perhaps its similarities to the rest."""
        state, step, row = self._state, self.step, int(self.at[slot])
        if step == len(state.factor):
            state.factor = np.pad(state.factor, (0, step // 2))
        state.factor[step, :step] = self._solved[:step, slot]
        least = _LEAST_VARIANCE * self._alone[row] if self._f.counts_copies else 0
        variance = np.inf if self._copies[slot] else max(self._residuals[slot], least)
        state.factor[step, step] = np.sqrt(variance + self._f.noise)
        if line is None:
            line = self._f.geometry.similarities(self.points.one(row), self.points, self.at)
        self._extend(line[None])
        self._picked.append(row)

    def commit(self) -> None:
        """Leave the state whole, with the rows that were picked."""
        if self._picked:
            self._state.picks = joined(self._state.picks, self.points.take(self._picked))


def log_det(context: Context, metric: str, sigma: float, gamma: float | None = None) -> LogDet:
    data, work_bytes = context.data, min(_WORK_BYTES, context.data.comm.memory_share())
    if METRICS[metric].is_precomputed:
        return GivenLogDet(context, sigma, work_bytes)
    geometry = Geometry.of(data, metric, context.weights, gamma, context.seed)
    return LogDet(geometry, sigma, data.rows, work_bytes)
