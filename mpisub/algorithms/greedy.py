"""Sequential greedy's very picks, in a few passes.

The centre runs greedy to the end on the rows that it holds. The machines then send every row that
would have displaced one of those picks, and the top rows at a few points along the way, and the
centre runs again. If no pick changes, they are greedy's. Otherwise they are final up to the first
that changed, and on for as long as they beat every row left behind.
"""

import math

import numpy as np

from mpisub.algorithms import at_centre, challenge
from mpisub.algorithms.challenge import Sample
from mpisub.algorithms.job import Job, Outcome, checksum
from mpisub.algorithms.journal import journal, survivors
from mpisub.algorithms.paper.primitives import partition_and_sample
from mpisub.algorithms.progress import Picks, Progress, announce, begin, fetch, restore_counts
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution
from mpisub.search.filters import ANY_GAIN, Filter

# In units of √(nk) rows.
_SAMPLE, _TOP_AT_START, _TOP_AT_MILESTONES = 1.0, 3.0, 0.5


def greedy(job: Job) -> Outcome:
    progress, held = begin(job), None
    wants_largest, skips_filtering = at_centre.shortcuts(job)
    if progress.phase == 0 and (skips_filtering or at_centre.samples_every_row(job)):
        progress = at_centre.gather_and_pick(job, progress)
    while not progress.done:
        with journal(job, progress):
            with job.machines.round("filter"):
                if held is None:
                    sample = _sample(job, wants_largest)
                    held = _take_up(job, sample.rows, progress)
                path = _path(job, sample.rows, progress)
                sent, top, standing = _challenge(job, sample, path, progress)
                sent = job.machines.gather(sent, checksum(sample.rows, [path]))
            with job.machines.round("pick"), job.machines.others_waiting():
                if job.machines.is_central:
                    held = union(held, sent) if len(sent) else held
                    path, confirmed = _pick(job, held, path, standing, top)
                    if confirmed < job.k and len(held) > at_centre.MOST_HELD * job.sqrt_nk:
                        held = union(sample.rows.take(sample.drawn), path.rows)
                    progress = _progress(job, progress.phase + 1, held, path, confirmed)
                progress = announce(job, progress)
    [solution] = fetch(job, progress.best)
    return Outcome(solution, 1 - 1 / math.e, progress.upper_bound)


def _sample(job: Job, wants_largest: bool) -> Sample:
    if wants_largest:
        return Sample.with_largest(job)
    return Sample.of(*partition_and_sample(job, 0, _SAMPLE))


def _path(job: Job, sample: Rows, progress: Progress) -> Solution:
    if progress.phase == 0:
        return job.search.greedy(sample, job.nothing, job.k)
    return fetch(job, progress.path)[0]


def _challenge(
    job: Job, sample: Sample, path: Solution, progress: Progress
) -> tuple[Rows, list[Filter], int]:
    """Return the rows to send, filters that those left behind fail, and picks known to stand."""
    start, is_first = progress.confirmed, progress.phase == 0
    unsent = sample.others if is_first else job.available & ~job.partition.rows.mask(progress.held)
    displacing, top = challenge.displacing(job, path, start), []
    if not (is_first and sample.sizes_tell(job, path)):
        milestones = challenge.milestones(start, len(path))
        top.append(challenge.top_rows(job, sample, path.rows, [start], _TOP_AT_START))
        top.append(challenge.top_rows(job, sample, path.rows, milestones, _TOP_AT_MILESTONES))
    sent = survivors(job, unsent, [*top, displacing])
    # Few picks from a random sample stand, so finding out how many would cost more than it saves.
    return sent, top, 0 if is_first and top else challenge.first_passed(job, sent, displacing)


def _take_up(job: Job, sample: Rows, progress: Progress) -> Rows:
    """Give the centre the rows that it held when `progress` was made."""
    if progress.phase == 0:
        return sample
    rows = job.partition.rows
    held = job.machines.gather(rows.take(rows.find(progress.held))).ascending()
    restore_counts(job, progress)
    return held


def _pick(
    job: Job, held: Rows, old: Solution, standing: int, top: list[Filter]
) -> tuple[Solution, int]:
    """Run greedy on from the picks that stand. Return its picks, and how many are final."""
    path = job.search.greedy(held, old.first(standing), job.k)
    both = min(len(path), len(old))
    agreed = int(np.argmin(np.append(path.rows.numbers[:both] == old.rows.numbers[:both], False)))
    if agreed == len(path):
        return path, job.k
    thresholds = [
        threshold
        for each in top
        for prefix, threshold in zip(each.prefixes, each.thresholds, strict=True)
        if prefix <= agreed
    ]
    if ANY_GAIN in thresholds:
        return path, job.k
    # No row left behind meets these thresholds, and gains only fall.
    proven = [int(each.met_by(path.gains, path.rows.numbers).sum()) for each in thresholds]
    return path, min(max([agreed + 1, *proven]), len(path))


def _progress(job: Job, phase: int, held: Rows, path: Solution, confirmed: int) -> Progress:
    if confirmed < job.k:
        return Progress(phase, path=Picks.of(path), confirmed=confirmed, held=held.numbers)
    return at_centre.concluded(job, phase, held, path, cut=math.inf)
