"""Sequential greedy's very picks under a limit, in a few passes.

The centre runs greedy on the rows that it holds. The ranks send the rows that would have
displaced a pick, and those that came nearest, and the centre runs again. Once no row would, the
picks are greedy's. Each pass may send twice as many rows as the last, so passes are few.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpisub.constraints.relaxation import top
from mpisub.core import seeds
from mpisub.core.arrays import Floats, Ints, Mask
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.search import Search
from mpisub.solvers.progress import Picks, Progress, announce, fetch, restore_counts

#: In units of √(nk) rows. From `_EVERYTHING` on there is nothing to filter.
_SAMPLE, _SENT_A_PASS, _EVERYTHING = 2.0, 2.0, 4.0
#: Where a pass costs little more than reading, the unit is within these bounds, or 16k.
_CHEAP_UNIT = 8000


@dataclass
class Passes:
    """Runs greedy by several rules at once. All ranks make each call."""

    problem: OracleProblem
    searches: Sequence[Search[Any]]
    #: At the centre, the rows that have been sent.
    held: Rows | None = None

    @property
    def sends_everything(self) -> bool:
        return _EVERYTHING * self._unit(0, capped=False) >= self.problem.partition.n

    def run(
        self,
        progress: Progress,
        finish: Callable[[Rows, list[Solution]], Progress],
        also: Callable[[list[Solution]], Ints] | None = None,
    ) -> Progress:
        """Go on until the paths are final, and return what the centre's `finish` makes of them.

        `finish` gets a pool of rows that depends on the seed alone. `also` names, on all ranks,
        more rows for it, unless it has them all.
        """
        problem, comm, rows = self.problem, self.problem.comm, self.problem.partition.rows
        _ = self._chances  # all ranks must take part
        while not progress.phase or progress.partials:
            with comm.round("filter"):
                self.take_up(progress)
                paths, standing, wanted = (
                    [problem.nothing] * len(self.searches),
                    0,
                    np.empty(0, int),
                )
                if not progress.phase:
                    sending, is_last = self._first_rows(), self.sends_everything
                else:
                    paths = fetch(problem, *progress.partials)
                    sending, standing, is_last = self._challengers(progress, paths)
                    if is_last and also is not None:
                        sending = rows.mask(wanted := also(paths)) & ~rows.mask(progress.held)
                self.send(sending)
            with comm.round("pick"), comm.others_waiting():
                phase = progress.phase + 1
                if comm.is_root:
                    assert self.held is not None
                    if not is_last or not progress.phase:
                        starts = zip(self.searches, paths, strict=True)
                        paths = [s.greedy(self.held, path.first(standing)) for s, path in starts]
                    if is_last:
                        progress = finish(self._pool(self.held, paths, wanted), paths)
                    else:
                        progress = Progress(partials=list(map(Picks.of, paths)), confirmed=standing)
                progress = self.announce(progress, phase)
        return progress

    def take_up(self, progress: Progress) -> None:
        """After a restart, give the centre the rows that it held."""
        if self.held is None and progress.phase:
            self.send(self.problem.partition.rows.mask(progress.held))
            restore_counts(self.problem, progress)

    def send(self, sending: Mask) -> None:
        rows = self.problem.partition.rows
        sent = self.problem.comm.gather_rows(rows if sending.all() else rows.take(sending))
        self.held = sent.ascending() if self.held is None else union(self.held, sent)

    def announce(self, progress: Progress, phase: int) -> Progress:
        progress.phase = phase
        if self.held is not None and not progress.done:
            progress.held = self.held.numbers
        return announce(self.problem, progress)

    def quantity(self, picks: int, passes: int) -> int:
        """Return how many rows a pass may send."""
        return math.ceil(_SENT_A_PASS * self._unit(picks) * 2 ** min(passes, 40))

    def _top(self, keys: Floats, count: int) -> Mask:
        return top(keys, self.problem.partition.rows.numbers, count, self.problem.comm)

    def _unit(self, picks: int, capped: bool = True) -> float:
        picks = max(picks or self.problem.constraint.likely_picks, 1)
        unit = math.sqrt(self.problem.partition.n * picks)
        if not self.problem.oracle.is_cheap:
            return unit
        return max(min(unit, 16 * picks) if capped else unit, _CHEAP_UNIT)

    @cached_property
    def _chances(self) -> Floats:
        """Each group's chance to be in the sample: higher where its cap is a larger share of it."""
        problem, groups, caps = (
            self.problem,
            self.problem.partition.rows.groups,
            self.problem.constraint.caps,
        )
        size = _SAMPLE * self._unit(0) * (0.25 if problem.oracle.is_cheap else 1)
        chance = np.array([size / problem.partition.n])
        if (
            caps is None
            or groups is None
            or problem.constraint.k_binds
            or problem.constraint.budget is not None
        ):
            return chance
        sizes = problem.comm.allreduce_sum(np.bincount(groups, minlength=len(caps)))
        return chance * np.sqrt(
            caps / np.maximum(sizes, 1) * problem.partition.n / max(problem.k, 1)
        )

    def _sampled(self, rows: Rows) -> Mask:
        chances = self._chances
        sampled = seeds.chosen(self.problem.seed, "limits", rows.numbers, chances.max())
        if len(chances) > 1 and rows.groups is not None:
            at = np.flatnonzero(sampled)
            draws = seeds.uniform(self.problem.seed, "limits", rows.numbers[at])
            sampled[at] = draws < chances[rows.groups[at]]
        return sampled

    def _first_rows(self) -> Mask:
        """A sample and, where they are free to find, the rows with the best keys to begin with."""
        problem, rows = self.problem, self.problem.partition.rows
        sending = problem.available
        if problem.constraint.budget is not None and rows.costs is not None:
            sending = sending & (rows.costs <= problem.constraint.allowance)
        if self.sends_everything:
            return sending
        best = self._sampled(rows)
        for search in self.searches if problem.oracle.is_cheap else ():
            keys = search.rule.keys(problem.oracle.ceilings(rows), rows.costs)
            keys *= sending
            count = self.quantity(0, 1)
            best |= self._top(keys, count)
        return sending & best

    def _challengers(self, progress: Progress, paths: list[Solution]) -> tuple[Mask, int, bool]:
        """Return the rows to send, how many picks stand, and whether they all do."""
        problem, rows = self.problem, self.problem.partition.rows
        unsent = problem.available & ~rows.mask(progress.held)
        sending, standing, is_final = np.zeros(len(rows), bool), problem.k, True
        for search, path in zip(self.searches, paths, strict=True):
            found = search.check_path(rows, unsent, path, min(progress.confirmed, len(path)))
            if problem.comm.any(bool(found.keys.any())):
                is_final = False
                count = self.quantity(len(path), progress.phase - 1)
                sending |= self._top(found.keys, count) | self._top(found.nearness, count)
                standing = min(
                    standing, int(problem.comm.allreduce_min(np.array([found.confirmed]))[0])
                )
        return sending, standing, is_final

    def _pool(self, held: Rows, paths: list[Solution], wanted: Ints) -> Rows:
        # Which rows came near may hang on the last bits of a bound, and so on the ranks.
        if self.problem.oracle.is_cheap or self.sends_everything:
            return held
        numbers = np.concatenate([wanted, *(path.rows.numbers for path in paths)])
        return held.take(self._sampled(held) | held.mask(numbers))
