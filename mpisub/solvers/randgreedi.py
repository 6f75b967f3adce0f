"""RandGreeDI (Barbosa, Ene, Nguyen and Ward, 2015), the usual two-round baseline."""

import math

import numpy as np

from mpisub.objectives.oracle import Solution
from mpisub.problem.problem import OracleProblem, Outcome, best
from mpisub.solvers import finish
from mpisub.solvers.state import CompactSolution, fetch


def randgreedi(problem: OracleProblem) -> Outcome:
    """Run greedy on each part, then on the union of their picks, and keep the best."""
    comm, rows = problem.comm, problem.partition.rows
    with comm.round("greedy on each part"):
        part = rows if problem.available.all() else rows.take(problem.available)
        mine = problem.search.greedy(part, problem.nothing)
        pool = comm.gather_rows(mine.rows).ascending()
        leader = comm.broadcast(int(np.argmax(comm.gather(mine.value) or 0)))
        local = comm.broadcast(CompactSolution.of(mine), root=leader)
    with comm.round("greedy on the union"), comm.others_waiting():
        picks = None
        if comm.is_root:
            rival = Solution(pool.take(pool.find(local.numbers)), local.gains)
            winner = best(problem.search.greedy(pool, problem.nothing), rival)
            picks = CompactSolution.of(finish.polish(problem, pool, winner))
        [solution] = fetch(problem, comm.broadcast(picks))
    # Its ratio holds only on average over partitions, so none is claimed for this run.
    return Outcome(solution, None, math.inf)
