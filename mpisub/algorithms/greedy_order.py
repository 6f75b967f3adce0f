"""A shortcut for the first pair of rounds: Algorithm 6, with the sample taken in greedy's order.

ThresholdGreedy may take S in any fixed order. In greedy's, G0 for any τ is the part of greedy's
path that gains at least τ, and a row that survives its filter would displace the next pick. So
one path and one filter serve every guess, and the centre chooses its guesses afterwards: only
those that promise more than it has in hand. Most often there are none.
"""

import numpy as np

from mpisub.algorithms import at_centre, challenge, finish
from mpisub.algorithms.job import Job, best, checksum
from mpisub.algorithms.journal import journal, survivors
from mpisub.algorithms.ladder import alphas, between, ratio
from mpisub.algorithms.paper.primitives import Pool, Run, threshold_greedy
from mpisub.algorithms.progress import Picks, Progress, announce
from mpisub.core.arrays import kth_largest, largest, sum_of_largest
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution

_TOP = 0.5  # times √(nk) rows, after each of a few prefixes


def first_rounds(job: Job, progress: Progress) -> Progress:
    machines = job.machines
    with journal(job, progress):
        with machines.round("filter"):
            sample = challenge.Sample.with_largest(job)
            path = job.search.greedy(sample.rows, job.nothing, job.k)
            filters = [displacing := challenge.displacing(job, path)]
            if not sample.sizes_tell(job, path):
                prefixes = sorted({0, *challenge.milestones(0, len(path))})
                filters.append(challenge.top_rows(job, sample, path.rows, prefixes, _TOP))
            sent = survivors(job, sample.others, filters)
            sent = machines.gather(sent, checksum(sample.rows, [path]))
        with machines.round("complete"), machines.others_waiting():
            if machines.is_central:
                held = union(sample.rows, sent) if len(sent) else sample.rows
                if job.search.passing(*Pool.of(sent), [displacing]).any():
                    progress, final = _complete(job, Pool(held, held.mask(sent.numbers)), path)
                    drawn = sample.rows.take(sample.drawn)
                    progress.may_gain = finish.owes_to_luck(job, drawn, filters, path, final)
                else:  # the path is sequential greedy's, whose 1 − 1/e no guess promises
                    progress = at_centre.concluded(job, 1, held, path, sample.cut)
            return announce(job, progress)


def _complete(job: Job, received: Pool, path: Solution) -> tuple[Progress, Solution]:
    """Run the centre's round. Also return greedy's path through all that it holds."""
    held, t = received.rows, job.method.thresholds
    final = job.search.greedy(held, job.nothing, job.k)
    in_hand, upper_bound = best(final, path), _bound(job, held, path)

    # The lowest rung promises just what is in hand, so it need not be run.
    guesses = between(job, in_hand.value / ratio(t), upper_bound)[1:]
    taus = alphas(job, guesses, level=1)
    g0 = [path.first(int(np.sum(path.gains >= tau))) for tau in taus]
    runs = list(map(Run, guesses, taus, threshold_greedy(job, received, g0, taus)))

    winner = best(in_hand, *(run.solution for run in runs))
    live = [run for run in runs if t > 1 and len(run.solution) < job.k]
    progress = Progress(
        phase=1,
        done=t == 1,
        best=Picks.of(finish.polish(job, held, winner) if t == 1 else winner),
        upper_bound=upper_bound,
        path=Picks.of(final),
        guesses=[run.guess for run in live],
        partials=[Picks.of(run.solution) for run in live],
    )
    return progress, final


def _bound(job: Job, held: Rows, path: Solution) -> float:
    """Return the least f(P) + the k largest gains over P, for a few prefixes P of the path.

    A row that was not sent gains no more over P than the path's next pick did.
    """
    f, least = job.oracle, np.inf
    next_gains = path.gains if len(path) == job.k else np.append(path.gains, 0.0)
    prefixes = sorted({(len(next_gains) - 1) // part for part in (16, 4, 2, 1)})
    ceilings = f.ceilings(held).copy()
    for prefix, state in zip(prefixes, f.states_along(path.rows, prefixes), strict=True):
        floor = next_gains[prefix]
        # Where k rows gain much, those that can only gain less need no look.
        likely = f.gains(state, held, largest(ceilings, 4 * job.k))
        cut = max(floor, kth_largest(likely, job.k)) if len(likely) >= job.k else floor
        at = np.flatnonzero(ceilings > cut)
        ceilings[at] = f.gains(state, held, at)
        excess = sum_of_largest(np.maximum(ceilings[at] - cut, 0), job.k)
        least = min(least, path.first(prefix).value + job.k * cut + excess)
    return float(least)
