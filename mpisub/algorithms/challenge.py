"""Which rows could improve on greedy's picks from a part of the data."""

import numpy as np

from mpisub.algorithms.job import Job
from mpisub.core.rows import Rows
from mpisub.objectives.oracle import ANY_GAIN, Bar, Hurdles, Solution

_CHECKPOINTS = 4
# A bar set at this rank among sampled rows lets through the intended number to within about 15%.
_RANK_IN_PROBE = 48


def displacing(job: Job, path: Solution, start: int = 0) -> Hurdles:
    """Return the bars of rows that greedy would have preferred to a pick, from `start` on.

    If `path` came from rows that include a sample at rate p, about 1/p rows clear each bar.
    """
    picks = zip(path.gains.tolist(), path.rows.numbers.tolist(), strict=True)
    bars = [Bar(gain, number) for gain, number in picks]
    if len(path) < job.k:
        bars.append(ANY_GAIN)
    return Hurdles(path.rows, range(start, len(bars)), bars[start:])


def first_cleared(job: Job, rows: Rows, course: Hurdles) -> int:
    """Return the shortest prefix whose bar some machine's row clears, or k if there is none."""

    def clearing(rows: Rows, part: slice) -> Rows:
        bars = Hurdles(course.picks, course.prefixes[part], course.bars[part])
        return rows.take(job.oracle.clearing(rows, rows.everywhere >= 0, [bars]))

    rows, low, high = clearing(rows, slice(None)), 0, len(course.bars)
    while len(rows) and high - low > 1:
        middle = (low + high) // 2
        if len(early := clearing(rows, slice(low, middle))):
            rows, high = early, middle
        else:
            low = middle
    return min(job.machines.exchange(course.prefixes[low] if len(rows) else job.k))


def leading(job: Job, sample: Rows, picks: Rows, prefixes: list[int], size: float) -> Hurdles:
    """Return the bars of up to about `size`·√(nk) best rows after each of some prefixes."""
    unit = job.sqrt_nk
    if job.oracle.is_cheap:  # then another pass costs less than evaluating so many leaders
        unit = min(unit, max(16 * job.k, 8000))
    share = size * unit / job.partition.n
    stride = max(int(share * len(sample)) // _RANK_IN_PROBE, 1)
    probe = sample.take(sample.everywhere[::stride])
    count = max(round(share * len(probe)), 1)
    return Hurdles(picks, prefixes, job.oracle.bars_along(picks, prefixes, probe, count))


def checkpoints(start: int, stop: int) -> list[int]:
    """Return a few prefixes past `start`: close together early, where gains change fastest."""
    early = np.geomspace(start + 1, stop + 1, _CHECKPOINTS + 1) - 1
    even = np.linspace(start, stop, _CHECKPOINTS + 1)
    return sorted({round(prefix) for prefix in (*early, *even)} - {start}) or [start]
