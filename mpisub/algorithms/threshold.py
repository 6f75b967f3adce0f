"""Algorithms 4 to 7 of Liu and Vondrák: one threshold in each pair of rounds.

With a known OPT there is one guess (Algorithms 4 and 5). Otherwise the dense half (Algorithm 6)
guesses OPT from the sample, and the sparse half (Algorithm 7) sends the largest rows to the
centre. docs/paper.md gives each departure from the paper.
"""

from dataclasses import dataclass

import numpy as np

from mpisub.algorithms import finish, ladder
from mpisub.algorithms.job import Job, Outcome, best, checksum
from mpisub.algorithms.primitives import partition_and_sample, threshold_filter, threshold_greedy
from mpisub.algorithms.progress import Picks, Progress, announce, begin, fetch
from mpisub.core.arrays import Mask, sum_of_largest
from mpisub.core.notes import warn
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Bar, Hurdles, Solution


@dataclass
class _Filtered:
    """What the filtering round leaves at the centre."""

    sample: Rows
    survivors: Rows
    guesses: list[float]
    g0: list[Solution]
    #: The bar that Algorithm 7's "large" rows clear, in the first phase with OPT unknown.
    large: Bar | None
    path: Solution
    best: Solution


def threshold(job: Job) -> Outcome:
    progress = begin(job)
    while not progress.done:
        with job.machines.round("filter"):
            filtered = _filter(job, progress)
        with job.machines.round("complete"), job.machines.others_waiting():
            if job.machines.is_central:
                progress = _complete(job, progress, filtered)
            progress = announce(job, progress)
    [solution] = fetch(job, progress.best)
    return Outcome(solution, _guarantee(job, solution.value), progress.upper_bound)


def _filter(job: Job, progress: Progress) -> _Filtered:
    level, method = progress.phase + 1, job.method
    sample, unsampled = partition_and_sample(job, level)
    best_so_far, path, *partials = fetch(job, progress.best, progress.path, *progress.partials)
    guesses, large, also = progress.guesses, None, []
    if level == 1:
        guesses = _first_guesses(job, sample)
        partials = [job.nothing] * len(guesses)
        if method.opt is None and method.algorithm != "dense":
            # The sample's 4k-th largest stands for the input's √(nk)-th.
            large = _singleton_bar(job, sample, 4 * job.k)
            also.append(Hurdles.after(job.nothing.rows, large))
    if method.finish != "none":
        if level == 1:
            path = job.oracle.greedy(sample, job.nothing, job.k)
        also += finish.worth_sending(job, sample, path)

    taus = ladder.thresholds(job, guesses, level)
    g0 = threshold_greedy(job, sample, sample.everywhere >= 0, partials, taus)
    survivors = threshold_filter(job, unsampled, g0, taus, also)
    survivors = job.machines.gather(survivors, checksum(sample, [*g0, path]))
    return _Filtered(sample, survivors, guesses, g0, large, path, best_so_far)


def _complete(job: Job, progress: Progress, filtered: _Filtered) -> Progress:
    level, method = progress.phase + 1, job.method
    guesses, g0 = filtered.guesses, filtered.g0
    held = union(filtered.sample, filtered.survivors, filtered.path.rows, filtered.best.rows)
    upper_bound, champion = progress.upper_bound, filtered.best

    if filtered.large is not None:
        course = Hurdles.after(job.nothing.rows, filtered.large)
        is_large = job.oracle.clearing(held, held.everywhere >= 0, [course])
        large = np.flatnonzero(is_large)
        v = job.oracle.bar_of_best(job.oracle.origin, held, large, 1).gain
        upper_bound = sum_of_largest(job.oracle.bracket(job.oracle.origin, held, large)[1], job.k)
        champion = best(champion, *_sparse(job, held, is_large, v))
        if method.algorithm == "threshold":
            # Every row that reaches these guesses' thresholds is large, and so is here already.
            higher = ladder.extension(job, guesses, v)
            guesses, g0 = guesses + higher, g0 + [job.nothing] * len(higher)

    taus = ladder.thresholds(job, guesses, level)
    solutions = threshold_greedy(job, held, held.mask(filtered.survivors.numbers), g0, taus)
    champion = best(champion, *solutions)
    # No row gains τ over a solution that still has room.
    unfilled = [(g, tau) for g, tau in zip(solutions, taus, strict=True) if len(g) < job.k]
    upper_bound = min([upper_bound, *(g.value + job.k * tau for g, tau in unfilled)])

    path, done = filtered.path, level == method.thresholds
    if method.finish != "none":
        path = job.oracle.greedy(held, job.nothing, job.k)
        champion = best(path, champion)
        if done:
            champion = finish.polish(job, held, champion)
    # Only the paper's own solutions decide what lives, so that --finish never lowers the value.
    reached = max((g.value for g in solutions), default=0.0)
    live = [
        (guess, Picks.of(g))
        for guess, g in zip(guesses, solutions, strict=True)
        if not done and len(g) < job.k and ladder.is_live(job, guess, reached)
    ]
    return Progress(
        phase=level,
        done=done,
        best=Picks.of(champion),
        upper_bound=upper_bound,
        path=Picks.of(path),
        guesses=[guess for guess, _ in live],
        partials=[picks for _, picks in live],
    )


def _first_guesses(job: Job, sample: Rows) -> list[float]:
    if job.method.opt is not None:
        return [job.method.opt]
    if job.method.algorithm == "sparse":
        return []
    return ladder.sample_ladder(job, _singleton_bar(job, sample, 1).gain)


def _sparse(job: Job, held: Rows, is_large: Mask, v: float) -> list[Solution]:
    """Algorithm 7's second round: every guess, on the large rows alone."""
    taus = [guess / (2 * job.k) for guess in ladder.ladder(job, v, job.k * v)]
    return threshold_greedy(job, held, is_large, [job.nothing] * len(taus), taus)


def _singleton_bar(job: Job, rows: Rows, count: int) -> Bar:
    return job.oracle.bar_of_best(job.oracle.origin, rows, rows.everywhere, count)


def _guarantee(job: Job, value: float) -> float | None:
    method, ratio = job.method, ladder.ratio(job.method.thresholds)
    if method.algorithm != "threshold":
        return None  # each half alone holds only on its own class of inputs
    if method.opt is None:
        return ratio / (1 + method.epsilon)
    if ratio * method.opt * (1 - 1e-9) <= value <= method.opt * (1 + 1e-9):
        return ratio
    side = "below" if value > method.opt else "above"
    warn(f"--opt {method.opt:g} is {side} the optimum, so no guarantee holds; leave it out")
    return None
