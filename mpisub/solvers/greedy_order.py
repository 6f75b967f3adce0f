"""`threshold` with a finish: the paper's rounds, with the sample taken in greedy's order.

ThresholdGreedy may take S in any fixed order. In greedy's, G0 for any τ is the part of greedy's
path that gains at least τ, and a row that survives its filter would displace the next pick. So
one pass of `Passes` serves every guess of OPT, and the root chooses its guesses afterwards: only
those that promise more than it already has. Most often there are none.

Each later threshold is another pass, which also takes any such guesses through Algorithm 5. The
run ends early once the picks are sequential greedy's, whose 1 − 1/e no guess promises.
"""

import numpy as np

from mpisub.core.rows import union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome, best
from mpisub.solvers import finish, ladder
from mpisub.solvers.greedy import bound_by_gains, bound_of_final
from mpisub.solvers.journal import journal
from mpisub.solvers.paper.known_opt import algorithm_5
from mpisub.solvers.paper.primitives import (
    Pool,
    Run,
    TwoRounds,
    partition_and_sample,
    second_round,
    threshold_greedy,
)
from mpisub.solvers.passes import Passes, Paths
from mpisub.solvers.state import CompactSolution, RoundState, fetch, load_state


def threshold_in_greedy_order(problem: OracleProblem) -> Outcome:
    comm = problem.comm
    passes, state = Passes(problem, always_filters=True), load_state(problem, "threshold")
    while not state.done:
        with journal(problem, state):
            with comm.round("filter"):
                passes.restore(state)
                so_far, *partials = fetch(problem, state.best, *state.partials)
                phase, level = state.phase + 1, None
                if state.guesses:
                    sample, _ = partition_and_sample(problem, phase)
                    level = algorithm_5(problem, sample, phase, state.guesses, partials)
                tested = passes.filter(state, next(level).filters if level else ())
            with comm.round("complete"), comm.others_waiting():
                if comm.is_root:
                    state = _complete(passes, state, tested, so_far, level)
                state = passes.end_pass(state, phase)
    [solution] = fetch(problem, state.best)
    return Outcome(solution, _guarantee(problem), state.upper_bound, greedy_may_gain=state.may_gain)


def _guarantee(problem: OracleProblem) -> float:
    return ladder.ratio(problem.method.thresholds) / (1 + problem.method.epsilon)


def _complete(
    passes: Passes, state: RoundState, tested: Paths, so_far: Solution,
    level: TwoRounds[list[Run]] | None,
) -> RoundState:  # fmt: skip
    """Run the root's round."""
    problem, pool, sample = passes.problem, passes.received, passes.sample
    assert pool is not None and sample is not None
    [old], ([path], confirmed) = tested.solutions, passes.pick(tested)
    is_final = confirmed == problem.k
    done = is_final or state.phase + 1 == problem.method.thresholds
    winner, bound, runs = best(path, old, so_far), state.upper_bound, []
    if is_final:
        bound = min(bound, bound_of_final(passes, path))
    elif done or not state.phase:
        start, last = state.confirmed, min(len(old), problem.k - 1)
        prefixes = {start, *(start + (last - start) // part for part in (16, 4, 2, 1))}
        # Before the last pass, the bound only has to rule out guesses.
        enough = 0.0 if done else winner.value / _guarantee(problem)
        bound = min(bound, bound_by_gains(passes, old, prefixes, enough))
    if not is_final and not state.phase:
        runs = _first_level(problem, Pool.of(pool), old, winner.value, bound)
    elif not is_final and level:
        runs = second_round(level, Pool.of(pool))
    winner = best(winner, *(run.solution for run in runs))
    live = [run for run in runs if not done and len(run.solution) < problem.k]
    may_gain = False
    if done:
        may_gain = not is_final and finish.sample_missed_candidates(
            problem, sample.rows.take(sample.drawn), passes.filters, old, path
        )
        has_them = len(pool.find(winner.rows.numbers)) == len(winner)
        winner = finish.polish(problem, pool if has_them else union(pool, winner.rows), winner)
    return RoundState(
        algorithm="threshold",
        done=done,
        best=CompactSolution.of(winner),
        upper_bound=bound,
        paths=[CompactSolution.of(path)],
        confirmed=confirmed,
        guesses=[run.guess for run in live],
        partials=[CompactSolution.of(run.solution) for run in live],
        may_gain=may_gain,
    )


def _first_level(
    problem: OracleProblem, pool: Pool, path: Solution, reached: float, upper_bound: float
) -> list[Run]:
    """Run Algorithm 6's second round for the guesses that promise more than `reached`."""
    # The lowest rung promises just what has been reached, so it need not be run.
    lowest = reached / ladder.ratio(problem.method.thresholds)
    guesses = ladder.between(problem, lowest, upper_bound)[1:]
    taus = ladder.alphas(problem, guesses, level=1)
    g0 = [path.first(int(np.sum(path.gains >= tau))) for tau in taus]
    return list(map(Run, guesses, taus, threshold_greedy(problem, pool, g0, taus))) if taus else []
