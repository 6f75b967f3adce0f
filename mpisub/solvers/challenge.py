"""Which rows could improve on greedy's picks from a part of the data."""

import math
from typing import NamedTuple

import numpy as np

from mpisub.core import seeds
from mpisub.core.arrays import Ints, Mask
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.filters import ANY_GAIN, Filter, Threshold

_MILESTONES = 4
# A threshold at this rank among sampled rows passes the intended number to within about 15%.
_RANK_IN_PROBE = 48
# Times `_unit` rows. On sets of Zipf's law, greedy's picks are among the 12k largest.
_LARGEST = 2.0


class Sample(NamedTuple):
    """Rows that every rank has."""

    rows: Rows
    #: Which of this rank's own rows are not among them, and may be picked.
    others: Mask
    #: The positions of those that were drawn at random, and so stand for all rows.
    drawn: Ints
    #: Every row that is worth more than this alone is among them.
    cut: float = math.inf

    @staticmethod
    def of(rows: Rows, others: Mask) -> "Sample":
        return Sample(rows, others, rows.positions)

    @staticmethod
    def with_largest(problem: OracleProblem) -> "Sample":
        """Share about √(nk) random rows, and with them the rows that are worth most alone."""
        comm, rows = problem.comm, problem.partition.rows

        def is_drawn(rows: Rows) -> Mask:
            return seeds.chosen(
                problem.seed, "sample 0", rows.numbers, problem.sqrt_nk / problem.partition.n
            )

        sizes = problem.oracle.ceilings(rows)
        cut = comm.kth_largest(sizes, math.ceil(_LARGEST * _unit(problem)))
        is_shared = is_drawn(rows) | (sizes > cut)
        shared = comm.allgather_rows(rows.take(is_shared & problem.available))
        problem.sample_size += len(shared)
        return Sample(shared, ~is_shared & problem.available, np.flatnonzero(is_drawn(shared)), cut)

    def sizes_tell(self, problem: OracleProblem, path: Solution) -> bool:
        """Tell whether greedy took only the largest rows, so that few others can matter."""
        return len(path) == problem.k and bool(problem.oracle.ceilings(path.rows).min() > self.cut)


def displacing(problem: OracleProblem, path: Solution, start: int = 0) -> Filter:
    """Return a filter for the rows that greedy would have preferred to a pick, from `start` on.

    If `path` came from rows that include a sample at rate p, about 1/p rows meet each threshold.
    """
    picks = zip(path.gains.tolist(), path.rows.numbers.tolist(), strict=True)
    thresholds = [Threshold(gain, number) for gain, number in picks]
    if len(path) < problem.k:
        thresholds.append(ANY_GAIN)
    return Filter(path.rows, range(start, len(thresholds)), thresholds[start:])


def first_passed(problem: OracleProblem, rows: Rows, tests: Filter) -> int:
    """Return the shortest prefix whose threshold some machine's row meets, or else k."""

    def passing(rows: Rows, part: slice) -> Rows:
        some = Filter(tests.picks, tests.prefixes[part], tests.thresholds[part])
        return rows.take(problem.search.passing(rows, np.ones(len(rows), bool), [some]))

    rows, low, high = passing(rows, slice(None)), 0, len(tests.thresholds)
    while len(rows) and high - low > 1:
        middle = (low + high) // 2
        if len(early := passing(rows, slice(low, middle))):
            rows, high = early, middle
        else:
            low = middle
    return int(
        problem.comm.allreduce_min(np.array([tests.prefixes[low] if len(rows) else problem.k]))[0]
    )


def top_rows(
    problem: OracleProblem, sample: Sample, picks: Rows, prefixes: list[int], size: float
) -> Filter:
    """Return a filter for the best rows after each of some prefixes: about `size`·√(nk) each."""
    share = size * _unit(problem) / problem.partition.n
    probe = sample.drawn[:: max(int(share * len(sample.drawn)) // _RANK_IN_PROBE, 1)]
    count = max(round(share * len(probe)), 1)
    thresholds = problem.search.thresholds_along(picks, prefixes, sample.rows, probe, count)
    return Filter(picks, prefixes, thresholds)


def milestones(start: int, stop: int) -> list[int]:
    """Return a few prefixes past `start`: close together early, where gains change fastest."""
    early = np.geomspace(start + 1, stop + 1, _MILESTONES + 1) - 1
    even = np.linspace(start, stop, _MILESTONES + 1)
    return sorted({round(prefix) for prefix in (*early, *even)} - {start}) or [start]


def _unit(problem: OracleProblem) -> float:
    """Return √(nk), or less where another pass costs less than evaluating so many rows."""
    return (
        min(problem.sqrt_nk, max(16 * problem.k, 8000))
        if problem.oracle.is_cheap
        else problem.sqrt_nk
    )
