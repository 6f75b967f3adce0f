"""Which of a rank's rows could improve on greedy's picks from a part of the data.

Every row that would have displaced a pick is a candidate, and so are the best of the others. Under
k alone the test is the paper's filter, with thresholds from the sample. Under another constraint
a row's merit also depends on its cost and group, so the rows are ranked by greedy's key.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpisub.cluster.selection import top
from mpisub.core.arrays import Mask
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.filters import ANY_GAIN, Filter, Threshold
from mpisub.sequential.search import Search
from mpisub.solvers.journal import survivors
from mpisub.solvers.sample import Sample, unit

_MILESTONES = 4
# A threshold at this rank among sampled rows passes the intended number to within about 15%.
_RANK_IN_PROBE = 48
# How many rows to send, in units: after the final picks, after each milestone, and by key.
_TOP_AT_START, _TOP_AT_MILESTONES, _TOP_BY_KEY = 3.0, 0.5, 2.0


class Candidates(NamedTuple):
    #: Those of this rank's rows to send.
    rows: Rows
    #: No row displaces a pick before this one. It is k if none displaces any.
    confirmed: int
    #: Under k alone: filters along the path, which every row left behind has failed.
    filters: Sequence[Filter] = ()


def by_thresholds(
    problem: OracleProblem, sample: Sample, unsent: Mask, path: Solution, start: int,
    *, is_first: bool, other_filters: Sequence[Filter] = (),
) -> Candidates:  # fmt: skip
    """Find the candidates under k alone, along with the rows that pass `other_filters`."""
    displaces, leading = displacing(problem, path, start), []
    is_settled = is_first and sample.picks_within_top_singletons(problem, path)
    if not is_settled or problem.method.finish == "swap":  # swaps need the runners-up
        prefixes = prefix_lengths(start, len(path))
        leading.append(top_rows(problem, sample, path.rows, [start], _TOP_AT_START))
        leading.append(top_rows(problem, sample, path.rows, prefixes, _TOP_AT_MILESTONES))
    filters = [*leading, displaces]
    rows = survivors(problem, unsent, [*filters, *other_filters])
    if is_first and sample.cut < math.inf:
        filters.append(Filter(path.rows, [0], [Threshold(max(sample.cut, 0.0), -1)]))
    # Few picks from a random sample are final, so counting them would cost more than it saves.
    confirmed = 0 if is_first and leading else _first_passed(problem, rows, displaces)
    return Candidates(rows, confirmed, filters)


def by_keys(
    problem: OracleProblem, searches: Sequence[Search[Any]], unsent: Mask,
    paths: Sequence[Solution], start: int, passes: int,
) -> Candidates:  # fmt: skip
    """Find the candidates under any constraint: the best that displace a pick, and the nearest."""
    comm, rows = problem.comm, problem.partition.rows
    is_sent, confirmed = np.zeros(len(rows), bool), problem.k
    for search, path in zip(searches, paths, strict=True):
        check = search.check_path(rows, unsent, path, min(start, len(path)))
        if comm.any(bool(check.keys.any())):
            count = rows_per_pass(problem, len(path), passes)
            is_sent |= top(check.keys, rows.numbers, count, comm)
            is_sent |= top(check.closeness, rows.numbers, count, comm)
            confirmed = min(confirmed, int(comm.allreduce_min(np.array([check.confirmed]))[0]))
    return Candidates(rows.take(is_sent), confirmed)


def rows_per_pass(problem: OracleProblem, picks: int, passes: int = 0) -> int:
    """Return how many rows to send by key. It doubles with each pass, so passes are few."""
    return math.ceil(_TOP_BY_KEY * unit(problem, picks) * 2 ** min(passes, 40))


def displacing(problem: OracleProblem, path: Solution, start: int = 0) -> Filter:
    """Return a filter for the rows that greedy would have preferred to a pick, from `start` on.

    If `path` came from rows that include a sample at rate p, about 1/p rows meet each threshold.
    """
    picks = zip(path.gains.tolist(), path.rows.numbers.tolist(), strict=True)
    thresholds = [Threshold(gain, number) for gain, number in picks]
    if len(path) < problem.k:
        thresholds.append(ANY_GAIN)
    return Filter(path.rows, range(start, len(thresholds)), thresholds[start:])


def top_rows(
    problem: OracleProblem, sample: Sample, picks: Rows, prefixes: list[int], size: float
) -> Filter:
    """Return a filter for the best rows after each of some prefixes: about `size` units each."""
    share = size * unit(problem) / problem.partition.n
    probe = sample.drawn[:: max(int(share * len(sample.drawn)) // _RANK_IN_PROBE, 1)]
    count = max(round(share * len(probe)), 1)
    thresholds = problem.search.thresholds_along(picks, prefixes, sample.rows, probe, count)
    return Filter(picks, prefixes, thresholds)


def prefix_lengths(start: int, stop: int) -> list[int]:
    """Return a few prefixes past `start`: close together early, where gains change fastest."""
    early = np.geomspace(start + 1, stop + 1, _MILESTONES + 1) - 1
    even = np.linspace(start, stop, _MILESTONES + 1)
    return sorted({round(prefix) for prefix in (*early, *even)} - {start}) or [start]


def lowest_threshold(filters: Sequence[Filter], prefix: int) -> Threshold:
    """Return the lowest threshold up to a prefix. Gains only fall, so it holds from there on."""
    within = (
        threshold
        for each in filters
        for at, threshold in zip(each.prefixes, each.thresholds, strict=True)
        if at <= prefix
    )
    return min(within, key=lambda each: (each.gain, -each.number), default=Threshold(math.inf))


def _first_passed(problem: OracleProblem, rows: Rows, tests: Filter) -> int:
    """Return the shortest prefix whose threshold some rank's row meets, or else k."""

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
    first = tests.prefixes[low] if len(rows) else problem.k
    return int(problem.comm.allreduce_min(np.array([first]))[0])
