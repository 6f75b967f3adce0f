"""Runs the paper's algorithms in their rounds, and keeps the best set and the least bound.

`--finish none` is just that. With `--opt`, `dense` or `sparse` a finish joins in at two points:
`finish.worth_sending` adds to the rows sent, and `finish.on_root` works on all that arrive.
"""

from dataclasses import dataclass, field

import numpy as np

from mpisub.core.arrays import sum_of_largest
from mpisub.core.notes import warn
from mpisub.core.rows import Rows, union
from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome, best, checksum
from mpisub.sequential.filters import Filter
from mpisub.solvers import finish, ladder
from mpisub.solvers.journal import journal, survivors
from mpisub.solvers.paper.known_opt import algorithm_4, algorithm_5
from mpisub.solvers.paper.primitives import (
    Pool,
    Run,
    TwoRounds,
    largest_singleton,
    partition_and_sample,
    second_round,
    threshold_greedy,
)
from mpisub.solvers.paper.unknown_opt import algorithm_6, algorithm_7
from mpisub.solvers.sample import Sample, paper_samples_every_row
from mpisub.solvers.state import (
    NO_PICKS,
    CompactSolution,
    RoundState,
    fetch,
    load_state,
    save_and_broadcast,
)


@dataclass
class _Level:
    """One pair of rounds, as it stands between the two."""

    sample: Rows
    #: The best solution of the earlier levels, and the finish's greedy path.
    so_far: Solution
    path: Solution
    #: Algorithm 4, 5 or 6, whose solutions go on to the next level; and Algorithm 7.
    leading: TwoRounds[list[Run]] | None = None
    sparse: TwoRounds[tuple[list[Run], Pool]] | None = None
    #: A row was sent if it passed one of these.
    filters: list[Filter] = field(default_factory=list)


def threshold(problem: OracleProblem) -> Outcome:
    comm, state = problem.comm, load_state(problem, "threshold")
    while not state.done:
        with journal(problem, state):
            with comm.round("filter"):
                level, sent = _filter(problem, state)
            with comm.round("complete"), comm.others_waiting():
                if comm.is_root:
                    state = _complete(problem, state, level, sent)
                state = save_and_broadcast(problem, state)
    [solution] = fetch(problem, state.best)
    guarantee = _guarantee(problem, solution.value)
    return Outcome(solution, guarantee, state.upper_bound, greedy_may_gain=state.may_gain)


def _filter(problem: OracleProblem, state: RoundState) -> tuple[_Level, Rows]:
    """Run the ranks' round. Return the algorithms under way, and what the root receives."""
    sample, unsampled = partition_and_sample(problem, state.phase + 1)
    level = _start(problem, state, sample)
    sendings = [next(rounds) for rounds in (level.leading, level.sparse) if rounds]
    if not paper_samples_every_row(problem):
        level.filters = finish.worth_sending(problem, Sample.of(sample, unsampled), level.path)
    level.filters += [each for sending in sendings for each in sending.filters]
    agreed = [level.path, *(g0 for sending in sendings for g0 in sending.agreed)]
    sent = survivors(problem, unsampled, level.filters)
    return level, problem.comm.gather_rows(sent, checksum(sample, agreed))


def _start(problem: OracleProblem, state: RoundState, sample: Rows) -> _Level:
    """Choose the algorithms of this level."""
    method = problem.method
    [stored] = state.paths or [NO_PICKS]
    so_far, path, *partials = fetch(problem, state.best, stored, *state.partials)
    if state.phase == 0 and method.finish != "none":
        path = problem.search.greedy(sample, problem.nothing)
    level = _Level(sample, so_far, path)
    if state.phase > 0:
        level.leading = algorithm_5(problem, sample, state.phase + 1, state.guesses, partials)
    elif method.opt is not None and method.thresholds > 1:
        level.leading = algorithm_5(problem, sample, 1, [method.opt], [problem.nothing])
    elif method.opt is not None:
        level.leading = algorithm_4(problem, sample, method.opt)
    else:
        if method.algorithm != "sparse":
            level.leading = algorithm_6(problem, sample)
        if method.algorithm != "dense":
            level.sparse = algorithm_7(problem, sample)
    return level


def _complete(problem: OracleProblem, state: RoundState, level: _Level, sent: Rows) -> RoundState:
    """Run the root's round."""
    pool = union(level.sample, sent, level.path.rows, level.so_far.rows)
    received = Pool(pool, pool.mask(sent.numbers))
    runs = second_round(level.leading, received) if level.leading else []
    sparse_runs: list[Run] = []
    upper_bound = state.upper_bound
    if level.sparse:
        sparse_runs, large = second_round(level.sparse, received)
        upper_bound = _sum_of_singletons(problem, large)
        if level.leading:
            runs += _higher_guesses(problem, level, large, received)
    # No row gains τ over a solution that still has room.
    unfilled = [run for run in runs if len(run.solution) < problem.k]
    upper_bound = min([upper_bound, *(g.value + problem.k * tau for _, tau, g in unfilled)])

    done = state.phase + 1 == problem.method.thresholds
    winner = best(level.so_far, *(run.solution for run in (*sparse_runs, *runs)))
    # Greedy's path through the sample needs no second run if the root has nothing new.
    is_unchanged = paper_samples_every_row(problem) or (state.phase == 0 and not len(sent))
    path, winner = finish.on_root(problem, pool, level.path if is_unchanged else None, winner, done)
    may_gain = not is_unchanged and finish.sample_missed_candidates(
        problem, level.sample, level.filters, level.path, path
    )
    # What lives depends on the paper's own solutions, so that a finish only adds to them.
    reached = max((run.solution.value for run in runs), default=0.0)
    live = [run for run in unfilled if not done and ladder.is_live(problem, run.guess, reached)]
    return RoundState(
        algorithm="threshold",
        phase=state.phase + 1,
        done=done,
        best=CompactSolution.of(winner),
        upper_bound=upper_bound,
        paths=[CompactSolution.of(path)],
        may_gain=may_gain,
        guesses=[run.guess for run in live],
        partials=[CompactSolution.of(run.solution) for run in live],
    )


def _sum_of_singletons(problem: OracleProblem, large: Pool) -> float:
    f, at = problem.oracle, np.flatnonzero(large.marked)
    return sum_of_largest(f.gain_bounds(f.initial_state, large.rows, at)[1], problem.k)


def _higher_guesses(
    problem: OracleProblem, level: _Level, large: Pool, received: Pool
) -> list[Run]:
    """Extend the ladder, now that the largest singleton of all is known.

    Algorithm 5 needs a guess near OPT, and on sparse inputs the sample's ladder stops short of it.
    Every row that reaches the new thresholds is large, and so is at the root already.
    """
    v, largest = (largest_singleton(problem, pool) for pool in (Pool.of(level.sample), large))
    guesses = ladder.beyond_reach(problem, v, largest)
    taus = ladder.alphas(problem, guesses, level=1)
    solutions = threshold_greedy(problem, received, [problem.nothing] * len(taus), taus)
    return list(map(Run, guesses, taus, solutions))


def _guarantee(problem: OracleProblem, value: float) -> float | None:
    method, share = problem.method, ladder.ratio(problem.method.thresholds)
    if method.algorithm in ("dense", "sparse"):
        return None  # each half alone holds only on its own class of inputs
    if method.opt is None:
        return share / (1 + method.epsilon)
    if share * method.opt * (1 - 1e-9) <= value <= method.opt * (1 + 1e-9):
        return share
    side = "below" if value > method.opt else "above"
    warn(f"--opt {method.opt:g} is {side} the optimum, so no guarantee holds; leave it out")
    return None
