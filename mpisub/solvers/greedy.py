"""Sequential greedy's very picks, in a few passes.

The centre runs greedy to the end on the rows that it holds. The ranks then send every row that
would have displaced one of those picks, and the top rows at a few points along the way, and the
centre runs again. If no pick changes, they are greedy's. Otherwise they are final up to the first
that changed, and on for as long as they beat every row left behind.
"""

import math

import numpy as np

from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome, checksum
from mpisub.sequential.filters import ANY_GAIN, Filter
from mpisub.solvers import at_centre, challenge
from mpisub.solvers.challenge import Sample
from mpisub.solvers.journal import journal, survivors
from mpisub.solvers.paper.primitives import partition_and_sample
from mpisub.solvers.progress import Picks, Progress, announce, begin, fetch, restore_counts

# In units of √(nk) rows.
_SAMPLE, _TOP_AT_START, _TOP_AT_MILESTONES = 1.0, 3.0, 0.5


def greedy(problem: OracleProblem) -> Outcome:
    progress, held = begin(problem), None
    wants_largest, skips_filtering = at_centre.shortcuts(problem)
    if progress.phase == 0 and (skips_filtering or at_centre.samples_every_row(problem)):
        progress = at_centre.gather_and_pick(problem, progress)
    while not progress.done:
        with journal(problem, progress):
            with problem.comm.round("filter"):
                if held is None:
                    sample = _sample(problem, wants_largest)
                    held = _take_up(problem, sample.rows, progress)
                path = _path(problem, sample.rows, progress)
                sent, top, standing = _challenge(problem, sample, path, progress)
                sent = problem.comm.gather_rows(sent, checksum(sample.rows, [path]))
            with problem.comm.round("pick"), problem.comm.others_waiting():
                if problem.comm.is_root:
                    held = union(held, sent) if len(sent) else held
                    path, confirmed = _pick(problem, held, path, standing, top)
                    if confirmed < problem.k and len(held) > at_centre.MOST_HELD * problem.sqrt_nk:
                        held = union(sample.rows.take(sample.drawn), path.rows)
                    progress = _progress(problem, progress.phase + 1, held, path, confirmed)
                progress = announce(problem, progress)
    [solution] = fetch(problem, progress.best)
    return Outcome(solution, 1 - 1 / math.e, progress.upper_bound)


def _sample(problem: OracleProblem, wants_largest: bool) -> Sample:
    if wants_largest:
        return Sample.with_largest(problem)
    return Sample.of(*partition_and_sample(problem, 0, _SAMPLE))


def _path(problem: OracleProblem, sample: Rows, progress: Progress) -> Solution:
    if progress.phase == 0:
        return problem.search.greedy(sample, problem.nothing)
    return fetch(problem, progress.path)[0]


def _challenge(
    problem: OracleProblem, sample: Sample, path: Solution, progress: Progress
) -> tuple[Rows, list[Filter], int]:
    """Return the rows to send, filters that those left behind fail, and picks known to stand."""
    start, is_first = progress.confirmed, progress.phase == 0
    unsent = (
        sample.others
        if is_first
        else problem.available & ~problem.partition.rows.mask(progress.held)
    )
    displacing, top = challenge.displacing(problem, path, start), []
    if not (is_first and sample.sizes_tell(problem, path)):
        milestones = challenge.milestones(start, len(path))
        top.append(challenge.top_rows(problem, sample, path.rows, [start], _TOP_AT_START))
        top.append(challenge.top_rows(problem, sample, path.rows, milestones, _TOP_AT_MILESTONES))
    sent = survivors(problem, unsent, [*top, displacing])
    # Few picks from a random sample stand, so finding out how many would cost more than it saves.
    return sent, top, 0 if is_first and top else challenge.first_passed(problem, sent, displacing)


def _take_up(problem: OracleProblem, sample: Rows, progress: Progress) -> Rows:
    """Give the centre the rows that it held when `progress` was made."""
    if progress.phase == 0:
        return sample
    rows = problem.partition.rows
    held = problem.comm.gather_rows(rows.take(rows.find(progress.held))).ascending()
    restore_counts(problem, progress)
    return held


def _pick(
    problem: OracleProblem, held: Rows, old: Solution, standing: int, top: list[Filter]
) -> tuple[Solution, int]:
    """Run greedy on from the picks that stand. Return its picks, and how many are final."""
    path = problem.search.greedy(held, old.first(standing))
    both = min(len(path), len(old))
    agreed = int(np.argmin(np.append(path.rows.numbers[:both] == old.rows.numbers[:both], False)))
    if agreed == len(path):
        return path, problem.k
    thresholds = [
        threshold
        for each in top
        for prefix, threshold in zip(each.prefixes, each.thresholds, strict=True)
        if prefix <= agreed
    ]
    if ANY_GAIN in thresholds:
        return path, problem.k
    # No row left behind meets these thresholds, and gains only fall.
    proven = [int(each.met_by(path.gains, path.rows.numbers).sum()) for each in thresholds]
    return path, min(max([agreed + 1, *proven]), len(path))


def _progress(
    problem: OracleProblem, phase: int, held: Rows, path: Solution, confirmed: int
) -> Progress:
    if confirmed < problem.k:
        return Progress(phase, path=Picks.of(path), confirmed=confirmed, held=held.numbers)
    return at_centre.concluded(problem, phase, held, path, cut=math.inf)
