"""A shortcut for the first pair of rounds: Algorithm 6, with the sample taken in greedy's order.

ThresholdGreedy may take S in any fixed order. In greedy's, G0 for any τ is the part of greedy's
path that gains at least τ, and a row that survives its filter would displace the next pick. So
one path and one filter serve every guess, and the centre chooses its guesses afterwards: only
those that promise more than it has in hand. Most often there are none.
"""

import numpy as np

from mpisub.core.arrays import kth_largest, largest, sum_of_largest
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, best, checksum
from mpisub.solvers import at_centre, challenge, finish
from mpisub.solvers.journal import journal, survivors
from mpisub.solvers.ladder import alphas, between, ratio
from mpisub.solvers.paper.primitives import Pool, Run, threshold_greedy
from mpisub.solvers.progress import Picks, Progress, announce

_TOP = 0.5  # times √(nk) rows, after each of a few prefixes


def first_rounds(problem: OracleProblem, progress: Progress) -> Progress:
    comm = problem.comm
    with journal(problem, progress):
        with comm.round("filter"):
            sample = challenge.Sample.with_largest(problem)
            path = problem.search.greedy(sample.rows, problem.nothing)
            filters = [displacing := challenge.displacing(problem, path)]
            if not sample.sizes_tell(problem, path):
                prefixes = sorted({0, *challenge.milestones(0, len(path))})
                filters.append(challenge.top_rows(problem, sample, path.rows, prefixes, _TOP))
            sent = survivors(problem, sample.others, filters)
            sent = comm.gather_rows(sent, checksum(sample.rows, [path]))
        with comm.round("complete"), comm.others_waiting():
            if comm.is_root:
                held = union(sample.rows, sent) if len(sent) else sample.rows
                if problem.search.passing(*Pool.of(sent), [displacing]).any():
                    progress, final = _complete(problem, Pool(held, held.mask(sent.numbers)), path)
                    drawn = sample.rows.take(sample.drawn)
                    progress.may_gain = finish.owes_to_luck(problem, drawn, filters, path, final)
                else:  # the path is sequential greedy's, whose 1 − 1/e no guess promises
                    progress = at_centre.concluded(problem, 1, held, path, sample.cut)
            return announce(problem, progress)


def _complete(problem: OracleProblem, received: Pool, path: Solution) -> tuple[Progress, Solution]:
    """Run the centre's round. Also return greedy's path through all that it holds."""
    held, t = received.rows, problem.method.thresholds
    final = problem.search.greedy(held, problem.nothing)
    in_hand, upper_bound = best(final, path), _bound(problem, held, path)

    # The lowest rung promises just what is in hand, so it need not be run.
    guesses = between(problem, in_hand.value / ratio(t), upper_bound)[1:]
    taus = alphas(problem, guesses, level=1)
    g0 = [path.first(int(np.sum(path.gains >= tau))) for tau in taus]
    runs = list(map(Run, guesses, taus, threshold_greedy(problem, received, g0, taus)))

    winner = best(in_hand, *(run.solution for run in runs))
    live = [run for run in runs if t > 1 and len(run.solution) < problem.k]
    progress = Progress(
        phase=1,
        done=t == 1,
        best=Picks.of(finish.polish(problem, held, winner) if t == 1 else winner),
        upper_bound=upper_bound,
        path=Picks.of(final),
        guesses=[run.guess for run in live],
        partials=[Picks.of(run.solution) for run in live],
    )
    return progress, final


def _bound(problem: OracleProblem, held: Rows, path: Solution) -> float:
    """Return the least f(P) + the k largest gains over P, for a few prefixes P of the path.

    A row that was not sent gains no more over P than the path's next pick did.
    """
    f, least = problem.oracle, np.inf
    next_gains = path.gains if len(path) == problem.k else np.append(path.gains, 0.0)
    prefixes = sorted({(len(next_gains) - 1) // part for part in (16, 4, 2, 1)})
    ceilings = f.ceilings(held).copy()
    for prefix, state in zip(prefixes, f.states_along(path.rows, prefixes), strict=True):
        floor = next_gains[prefix]
        # Where k rows gain much, those that can only gain less need no look.
        likely = f.gains(state, held, largest(ceilings, 4 * problem.k))
        cut = max(floor, kth_largest(likely, problem.k)) if len(likely) >= problem.k else floor
        at = np.flatnonzero(ceilings > cut)
        ceilings[at] = f.gains(state, held, at)
        excess = sum_of_largest(np.maximum(ceilings[at] - cut, 0), problem.k)
        least = min(least, path.first(prefix).value + problem.k * cut + excess)
    return float(least)
