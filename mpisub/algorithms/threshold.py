"""Runs the paper's algorithms in their rounds, and keeps the best set and the least bound.

The finish rides along at two points: `finish.worth_sending` adds to the rows sent, and
`finish.at_centre` works on all that the centre then holds.
"""

from dataclasses import dataclass

from mpisub.algorithms import finish, ladder
from mpisub.algorithms.job import Job, Outcome, best, checksum
from mpisub.algorithms.paper.known_opt import algorithm_4, algorithm_5
from mpisub.algorithms.paper.primitives import (
    Found,
    Pool,
    Run,
    TwoRounds,
    partition_and_sample,
    threshold_greedy,
)
from mpisub.algorithms.paper.unknown_opt import algorithm_6, algorithm_7
from mpisub.algorithms.progress import Picks, Progress, announce, begin, fetch
from mpisub.core.arrays import sum_of_largest
from mpisub.core.notes import warn
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution


@dataclass
class _Level:
    """The algorithms that run in one pair of rounds."""

    #: Algorithm 4, 5 or 6: the one whose guesses go on to the next level.
    guessing: TwoRounds[list[Run]] | None
    sparse: TwoRounds[tuple[list[Run], Pool]] | None = None


def threshold(job: Job) -> Outcome:
    machines, progress = job.machines, begin(job)
    while not progress.done:
        with machines.round("filter"):
            sample, unsampled = partition_and_sample(job, progress.phase + 1)
            so_far, path, *partials = fetch(job, progress.best, progress.path, *progress.partials)
            level = _start(job, progress, sample, partials)
            path, filters = finish.worth_sending(job, sample, None if progress.phase == 0 else path)
            sendings = [next(rounds) for rounds in (level.guessing, level.sparse) if rounds]
            filters += [each for sending in sendings for each in sending.filters]
            agreed = [path, *(g0 for sending in sendings for g0 in sending.agreed)]
            rows = job.partition.rows
            survivors = rows.take(job.search.passing(rows, unsampled, filters))
            survivors = machines.gather(survivors, checksum(sample, agreed))
        with machines.round("complete"), machines.others_waiting():
            if machines.is_central:
                held = union(sample, survivors, path.rows, so_far.rows)
                received = Pool(held, held.mask(survivors.numbers))
                progress = _complete(job, progress, level, received, so_far)
            progress = announce(job, progress)
    [solution] = fetch(job, progress.best)
    return Outcome(solution, _guarantee(job, solution.value), progress.upper_bound)


def _start(job: Job, progress: Progress, sample: Rows, partials: list[Solution]) -> _Level:
    method = job.method
    if progress.phase > 0:
        return _Level(algorithm_5(job, sample, progress.phase + 1, progress.guesses, partials))
    if method.opt is not None and method.thresholds > 1:
        return _Level(algorithm_5(job, sample, 1, [method.opt], [job.nothing]))
    if method.opt is not None:
        return _Level(algorithm_4(job, sample, method.opt))
    return _Level(
        None if method.algorithm == "sparse" else algorithm_6(job, sample),
        None if method.algorithm == "dense" else algorithm_7(job, sample),
    )


def _second_round(rounds: TwoRounds[Found], received: Pool) -> Found:
    try:
        rounds.send(received)
    except StopIteration as end:
        return end.value
    raise AssertionError("an algorithm of the paper sends rows once")


def _complete(
    job: Job, progress: Progress, level: _Level, received: Pool, so_far: Solution
) -> Progress:
    """Run the centre's round."""
    runs = _second_round(level.guessing, received) if level.guessing else []
    sparse_runs: list[Run] = []
    upper_bound = progress.upper_bound
    if level.sparse:
        sparse_runs, large = _second_round(level.sparse, received)
        upper_bound = _sum_of_singletons(job, large)
        if level.guessing and sparse_runs:
            runs += _higher_guesses(job, runs, sparse_runs[0].guess, received)
    # No row gains τ over a solution that still has room.
    unfilled = [run for run in runs if len(run.solution) < job.k]
    upper_bound = min([upper_bound, *(g.value + job.k * tau for _, tau, g in unfilled)])

    done = progress.phase + 1 == job.method.thresholds
    winner = best(so_far, *(run.solution for run in (*sparse_runs, *runs)))
    path, winner = finish.at_centre(job, received.rows, winner, done)
    # Only the paper's own solutions decide what lives, so that --finish never lowers the value.
    reached = max((run.solution.value for run in runs), default=0.0)
    live = [run for run in unfilled if not done and ladder.is_live(job, run.guess, reached)]
    return Progress(
        phase=progress.phase + 1,
        done=done,
        best=Picks.of(winner),
        upper_bound=upper_bound,
        path=Picks.of(path),
        guesses=[run.guess for run in live],
        partials=[Picks.of(run.solution) for run in live],
    )


def _sum_of_singletons(job: Job, large: Pool) -> float:
    f, at = job.oracle, large.rows.everywhere[large.marked]
    return sum_of_largest(f.bracket(f.origin, large.rows, at)[1], job.k)


def _higher_guesses(job: Job, runs: list[Run], v: float, received: Pool) -> list[Run]:
    """Extend the ladder, now that v, the largest singleton of all, is known.

    Every row that reaches the new thresholds is large, and so is at the centre already.
    """
    guesses = ladder.extension(job, [run.guess for run in runs], v)
    taus = ladder.thresholds(job, guesses, level=1)
    solutions = threshold_greedy(job, received, [job.nothing] * len(taus), taus)
    return list(map(Run, guesses, taus, solutions))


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
