"""Exact distributed greedy under any constraint, in a few passes of two rounds each.

All ranks run greedy on a shared sample. They send the root the rows that would have displaced one
of its picks, and the best of the others. The root runs greedy again on all that it has received,
and the ranks test its picks in turn. Once no row would displace a pick, the picks are those of
sequential greedy.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, checksum
from mpisub.sequential.filters import ANY_GAIN, Filter
from mpisub.sequential.search import Search
from mpisub.solvers import candidates
from mpisub.solvers.journal import journal
from mpisub.solvers.sample import MOST_AT_ROOT, Sample, affordable, is_worth_filtering, share_sample
from mpisub.solvers.state import (
    CompactSolution,
    RoundState,
    fetch,
    restore_counts,
    save_and_broadcast,
)


class Paths(NamedTuple):
    """Greedy's picks by each rule, and how many are known to be final: k if all of them are."""

    solutions: list[Solution]
    confirmed: int


class Passes:
    """Runs greedy by one rule or several at once. All ranks make each call but `pick`."""

    def __init__(
        self, problem: OracleProblem, searches: Sequence[Search[Any]] = (),
        *, always_filters: bool = False,
    ) -> None:  # fmt: skip
        """Without `searches`, greedy goes by gain."""
        self.problem, self._searches = problem, searches
        #: Whether the root simply gathers every row.
        self.sends_everything = not (always_filters or is_worth_filtering(problem))
        #: On the root, the rows that it has, in ascending order.
        self.received: Rows | None = None
        self.sample: Sample | None = None
        #: Under k alone: filters along the last path tested, failed by every row not at the root.
        self.filters: Sequence[Filter] = ()

    @property
    def searches(self) -> Sequence[Search[Any]]:
        return self._searches or [self.problem.search]  # which a journal replaces for a while

    def run(
        self,
        state: RoundState,
        finish: Callable[[Rows, list[Solution]], RoundState],
        also: Callable[[list[Solution]], Ints] | None = None,
    ) -> RoundState:
        """Go on until the paths are final, and return what the root's `finish` makes of them.

        `finish` gets a pool of rows that depends on the seed alone. `also` names, on all ranks,
        more rows for that pool.
        """
        problem, comm = self.problem, self.problem.comm
        while not state.done and (not state.phase or state.paths):
            with journal(problem, state):
                with comm.round("gather" if self.sends_everything else "filter"):
                    self.restore(state)
                    tested, wanted = self.filter(state), np.empty(0, np.int64)
                    if also and tested.confirmed == problem.k and not self.sends_everything:
                        wanted = also(tested.solutions)
                        self._send_missing(wanted)
                with comm.round("pick"), comm.others_waiting():
                    phase = state.phase + 1
                    if comm.is_root:
                        paths, confirmed = self.pick(tested)
                        if confirmed == problem.k:
                            state = finish(self._pool(paths, wanted), paths)
                        else:
                            compact = list(map(CompactSolution.of, paths))
                            state = RoundState(paths=compact, confirmed=confirmed)
                    state = self.end_pass(state, phase)
        return state

    def restore(self, state: RoundState) -> None:
        """After a restart, give the ranks the sample again, and the root the rows that it had."""
        if self.received is not None or not state.phase:
            return
        rows = self.problem.partition.rows
        if not self.sends_everything:
            self.sample = share_sample(self.problem, self.searches)
        numbers = np.concatenate([state.root_rows, *(path.numbers for path in state.paths)])
        self.send(rows.take(rows.mask(numbers)))
        restore_counts(self.problem, state)

    def filter(self, state: RoundState, other_filters: Sequence[Filter] = ()) -> Paths:
        """Run the ranks' round: test the paths so far, and gather the candidates at the root."""
        problem, rows = self.problem, self.problem.partition.rows
        if self.sends_everything:
            return self._gather_everything()
        if self.sample is None:
            self.sample = share_sample(problem, self.searches)
        if state.phase:
            paths = fetch(problem, *state.paths)
            unsent = problem.available & ~rows.mask(state.root_rows)
        else:
            paths = [search.greedy(self.sample.rows, problem.nothing) for search in self.searches]
            self.received, unsent = self.sample.rows, self.sample.others
        if problem.constraint.is_cardinality:
            found = candidates.by_thresholds(
                problem, self.sample, unsent, paths[0], state.confirmed,
                is_first=not state.phase, other_filters=other_filters,
            )  # fmt: skip
        else:
            found = candidates.by_keys(
                problem, self.searches, unsent, paths, state.confirmed, state.phase
            )
        self.filters = found.filters
        self.send(found.rows, checksum(self.sample.rows, paths))
        return Paths(paths, found.confirmed)

    def _gather_everything(self) -> Paths:
        problem, rows = self.problem, self.problem.partition.rows
        eligible = affordable(problem)
        rows = rows if eligible.all() else rows.take(eligible)
        if problem.comm.size == 1:  # no copy is needed
            self.received = rows
            problem.comm.rows_gathered += len(rows)
        else:
            self.received = problem.comm.gather_rows(rows).ascending()
        self.filters = [Filter.after(problem.nothing.rows, ANY_GAIN)]
        return Paths([problem.nothing] * len(self.searches), 0)

    def send(self, rows: Rows, checksum: int = 0) -> None:
        """Gather more rows at the root."""
        sent = self.problem.comm.gather_rows(rows, checksum)
        if self.received is None:
            self.received = sent.ascending()
        elif len(sent):
            self.received = union(self.received, sent)

    def _send_missing(self, numbers: Ints) -> None:
        assert self.received is not None
        comm, rows = self.problem.comm, self.problem.partition.rows
        missing = np.setdiff1d(numbers, self.received.numbers) if comm.is_root else None
        self.send(rows.take(rows.mask(comm.broadcast(missing))))

    def pick(self, tested: Paths) -> Paths:
        """Run the root's round: greedy on all that it has, on from the picks that are final."""
        k = self.problem.k
        if tested.confirmed == k:
            return tested
        assert self.received is not None
        starts = zip(self.searches, tested.solutions, strict=True)
        paths = [s.greedy(self.received, old.first(tested.confirmed)) for s, old in starts]
        if self.sends_everything:
            return Paths(paths, k)
        if not self.filters:
            return Paths(paths, tested.confirmed)
        return Paths(paths, self._confirmed_by_filters(tested.solutions[0], paths[0]))

    def _confirmed_by_filters(self, old: Solution, new: Solution) -> int:
        """Picks are final up to the first that changed, and while they beat all rows not sent."""
        both = min(len(new), len(old))
        is_same = new.rows.numbers[:both] == old.rows.numbers[:both]
        agreed = int(np.argmin(np.append(is_same, False)))
        lowest = candidates.lowest_threshold(self.filters, agreed)
        if agreed == len(new) == len(old) or lowest == ANY_GAIN:
            return self.problem.k
        proven = int(lowest.met_by(new.gains, new.rows.numbers).sum())
        return min(max(agreed + 1, proven), len(new))

    def end_pass(self, state: RoundState, phase: int) -> RoundState:
        """Record the root's rows in its state, then save and broadcast that."""
        problem, state.phase = self.problem, phase
        if problem.comm.is_root and self.received is not None and not state.done:
            is_full = len(self.received) > MOST_AT_ROOT * problem.sqrt_nk
            if problem.constraint.is_cardinality and is_full:
                self.received = self._drawn_and([path.numbers for path in state.paths])
            state.root_rows = self.received.numbers
        return save_and_broadcast(problem, state)

    def _pool(self, paths: list[Solution], wanted: Ints) -> Rows:
        assert self.received is not None
        problem = self.problem
        if problem.constraint.is_cardinality or problem.oracle.is_cheap or self.sends_everything:
            return self.received
        # Which rows came nearest may depend on the last bits of a bound, and so on the ranks.
        return self._drawn_and([wanted, *(path.rows.numbers for path in paths)])

    def _drawn_and(self, numbers: list[Ints]) -> Rows:
        """Return the random part of the sample, with these of the root's rows."""
        assert self.received is not None and self.sample is not None
        others = self.received.take(self.received.mask(np.concatenate(numbers)))
        return union(self.sample.rows.take(self.sample.drawn), others)
