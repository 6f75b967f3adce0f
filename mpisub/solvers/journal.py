"""Checkpoints within a pair of rounds.

A resumed run goes through the pair from its start. Each long step is saved under a digest of its
arguments, so it finds what it had done, on any number of ranks, and goes on from there.
"""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpisub.constraints.usage import Usage
from mpisub.core import notes
from mpisub.core.arrays import Array, Floats, Ints, Mask, spans
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Oracle, Solution, State
from mpisub.problem import checkpoint
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.filters import Filter, Threshold
from mpisub.sequential.lazy_greedy import Picked
from mpisub.sequential.path_check import PathCheck
from mpisub.sequential.search import Partial, Resumable, Search
from mpisub.solvers.state import RoundState

_SLICES, _ROWS_IN_RUN = 32, 64
_CHEAP_SCANS_AT_ONCE = 8


@contextmanager
def journal(problem: OracleProblem, state: RoundState) -> Iterator[None]:
    """With a checkpoint, have `problem.search` save its long steps in the rounds after `state`."""
    if not problem.checkpoint.is_enabled:
        yield
        return
    plain = problem.search
    problem.search = _Journalled(problem, f"{state.algorithm} rounds {2 * state.phase + 1}")
    try:
        yield
        problem.checkpoint.drop_step(problem.search.step)
    finally:
        problem.search = plain


def survivors(problem: OracleProblem, eligible: Mask, filters: Sequence[Filter]) -> Rows:
    """Return this rank's eligible rows that pass a filter. All ranks ask together."""
    rows, search = problem.partition.rows, problem.search
    if isinstance(search, _Journalled):
        return rows.take(search.passing_in_slices(eligible, filters))
    return rows.take(search.passing(rows, eligible, filters))


class _Journalled(Search[Oracle]):
    def __init__(self, problem: OracleProblem, step: str) -> None:
        super().__init__(problem.oracle, problem.constraint, problem.search.rule)
        self._problem, self._plain = problem, problem.search
        #: The checkpoint's step that holds all of these, and what it has of each.
        self.step = step
        self._stored: dict[str, list[Array]] = {}
        for key, array in problem.comm.broadcast(problem.checkpoint.load_step(step)).items():
            self._stored.setdefault(key.split()[0], []).append(array)
        #: For each step, what returns its arrays. Only a save calls these.
        self._steps: dict[str, Callable[[], Sequence[Array]]] = {}

    def scan(
        self, rows: Rows, eligible: Mask, solutions: Sequence[Solution], taus: Sequence[float]
    ) -> list[Solution]:
        def scan(group: slice) -> list[Solution]:
            def run(partial: Partial) -> list[Solution]:
                rest = eligible & (rows.positions >= partial.settled)
                return self._plain.scan(rows, rest, partial.solutions, taus[group])

            key = "scan", np.packbits(eligible), taus[group]
            return self._extend(key, rows, solutions[group], run)

        size = _CHEAP_SCANS_AT_ONCE if self.f.is_cheap else self.f.states_at_once
        return [solution for group in spans(len(solutions), size) for solution in scan(group)]

    def greedy(self, rows: Rows, solution: Solution) -> Solution:
        def run(partial: Partial) -> list[Solution]:
            return [self._plain.greedy(rows, partial.solutions[0])]

        return self._extend(("greedy", self.constraint.k), rows, [solution], run)[0]

    def iterate(
        self, key: tuple[Any, ...], start: Sequence[Array], loop: Resumable
    ) -> Sequence[Array]:
        name = _digest(*key)
        reached = self._recall(name) or start
        for reached in loop(reached):  # noqa: B020
            self._record(name, list(reached).copy)
        return reached

    def pick_lazily(self, rows: Rows, keys: Floats, state: State, usage: Usage) -> Iterator[Picked]:
        return self._plain.pick_lazily(rows, keys, state, usage)

    def check_path(self, rows: Rows, eligible: Mask, path: Solution, start: int) -> PathCheck:
        return self._plain.check_path(rows, eligible, path, start)

    def passing(self, rows: Rows, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        return self._plain.passing(rows, eligible, filters)

    def threshold_of_best(self, state: State, rows: Rows, at: Ints, count: int) -> Threshold:
        return self._plain.threshold_of_best(state, rows, at, count)

    def thresholds_along(
        self, picks: Rows, prefixes: Sequence[int], rows: Rows, at: Ints, count: int
    ) -> list[Threshold]:
        name = _digest("thresholds", picks.numbers, prefixes, rows.numbers[at], count)
        if stored := self._recall(name):
            return list(map(Threshold, *(array.tolist() for array in stored)))
        found = self._plain.thresholds_along(picks, prefixes, rows, at, count)
        self._record(name, lambda: [np.array(column) for column in zip(*found, strict=True)])
        return found

    def passing_in_slices(self, eligible: Mask, filters: Sequence[Filter]) -> Mask:
        """Filter the partition in slices that take about a save's interval each.

        A slice is a set of row numbers, spread evenly over the ranks however many they are.
        A pair of rounds has one such step.
        """
        comm, rows = self._problem.comm, self._problem.partition.rows
        [done], numbers = self._recall("survivors") or ([0], rows.numbers[:0])
        passed, count = rows.mask(numbers), 1
        slices = (rows.numbers // _ROWS_IN_RUN % _SLICES).astype(np.uint8)
        with notes.progress("filtering", _SLICES - done) as advance:
            while done < _SLICES:
                start, part = time.monotonic(), (done <= slices) & (slices < done + count)
                passed |= self._plain.passing(rows, eligible & part, filters)
                done += count
                advance(count)
                found = np.concatenate(comm.gather(rows.numbers[passed & part]) or [numbers])
                if comm.is_root:
                    numbers = np.append(numbers, found)
                    self._record("survivors", [np.array([done]), numbers].copy)
                pace = count / max(time.monotonic() - start, 1e-6)
                count = comm.broadcast(max(int(pace * checkpoint.LEAST_SECONDS_BETWEEN), 1))
        return passed

    def _extend(
        self, key: tuple[Any, ...], rows: Rows, starts: Sequence[Solution],
        run: Callable[[Partial], list[Solution]],
    ) -> list[Solution]:  # fmt: skip
        """Run a loop that extends solutions, from wherever it had got to."""
        name = _digest(*key, rows.numbers, *(start.rows.numbers for start in starts))
        partial = Partial(list(starts), 0)
        if stored := self._recall(name):
            [settled], *arrays = stored
            added = zip(starts, arrays[::2], arrays[1::2], strict=True)
            partial = Partial([g.plus(rows, at, gains) for g, at, gains in added], int(settled))
            if settled == len(rows):
                return partial.solutions

        def arrays_of(partial: Partial) -> list[Array]:
            arrays = [np.array([partial.settled])]
            for start, g in zip(starts, partial.solutions, strict=True):
                arrays += [rows.find(g.rows.numbers[len(start) :]), g.gains[len(start) :]]
            return arrays

        before = self._plain.pause
        self._plain.pause = lambda so_far: self._record(name, lambda: arrays_of(so_far()))
        try:
            solutions = run(partial)
        finally:
            self._plain.pause = before
        self._record(name, arrays_of(Partial(solutions, len(rows))).copy)
        return solutions

    def _recall(self, name: str) -> list[Array]:
        return [array.copy() for array in self._stored.get(name, ())]

    def _record(self, name: str, arrays: Callable[[], Sequence[Array]]) -> None:
        """Note a step's state, and save all if it is time."""
        self._steps[name] = arrays
        if not self._problem.checkpoint.is_due():
            return
        self._stored |= {name: list(arrays()) for name, arrays in self._steps.items()}
        self._steps.clear()
        flat = {
            f"{name} {place}": array
            for name, arrays in self._stored.items()
            for place, array in enumerate(arrays)
        }
        self._problem.checkpoint.save_step(self.step, flat)


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = np.asarray(part).tobytes()
        digest.update(len(data).to_bytes(8, "little") + data)
    return digest.hexdigest()[:20]
