"""Which rows could improve on greedy's picks from a part of the data."""

import numpy as np

from mpisub.algorithms.job import Job
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import Solution
from mpisub.search.filters import ANY_GAIN, Filter, Threshold

_CHECKPOINTS = 4
# A threshold at this rank among sampled rows passes the intended number to within about 15%.
_RANK_IN_PROBE = 48


def displacing(job: Job, path: Solution, start: int = 0) -> Filter:
    """Return a filter for the rows that greedy would have preferred to a pick, from `start` on.

    If `path` came from rows that include a sample at rate p, about 1/p rows meet each threshold.
    """
    picks = zip(path.gains.tolist(), path.rows.numbers.tolist(), strict=True)
    thresholds = [Threshold(gain, number) for gain, number in picks]
    if len(path) < job.k:
        thresholds.append(ANY_GAIN)
    return Filter(path.rows, range(start, len(thresholds)), thresholds[start:])


def first_passed(job: Job, rows: Rows, tests: Filter) -> int:
    """Return the shortest prefix whose threshold some machine's row meets, or else k."""

    def passing(rows: Rows, part: slice) -> Rows:
        some = Filter(tests.picks, tests.prefixes[part], tests.thresholds[part])
        return rows.take(job.search.passing(rows, np.ones(len(rows), bool), [some]))

    rows, low, high = passing(rows, slice(None)), 0, len(tests.thresholds)
    while len(rows) and high - low > 1:
        middle = (low + high) // 2
        if len(early := passing(rows, slice(low, middle))):
            rows, high = early, middle
        else:
            low = middle
    return int(job.machines.minimum(np.array([tests.prefixes[low] if len(rows) else job.k]))[0])


def top_rows(job: Job, sample: Rows, picks: Rows, prefixes: list[int], size: float) -> Filter:
    """Return a filter for the best rows after each of some prefixes: about `size`·√(nk) each."""
    unit = job.sqrt_nk
    if job.oracle.is_cheap:  # then another pass costs less than evaluating so many top rows
        unit = min(unit, max(16 * job.k, 8000))
    share = size * unit / job.partition.n
    stride = max(int(share * len(sample)) // _RANK_IN_PROBE, 1)
    probe = sample.take(sample.everywhere[::stride])
    count = max(round(share * len(probe)), 1)
    return Filter(picks, prefixes, job.search.thresholds_along(picks, prefixes, probe, count))


def checkpoints(start: int, stop: int) -> list[int]:
    """Return a few prefixes past `start`: close together early, where gains change fastest."""
    early = np.geomspace(start + 1, stop + 1, _CHECKPOINTS + 1) - 1
    even = np.linspace(start, stop, _CHECKPOINTS + 1)
    return sorted({round(prefix) for prefix in (*early, *even)} - {start}) or [start]
