"""RandGreeDI (Barbosa, Ene, Nguyen and Ward, 2015), the usual two-round baseline."""

import math
from dataclasses import replace

import numpy as np

from mpisub.cluster.partition import random_parts
from mpisub.core.rows import Rows, concatenate
from mpisub.objectives.oracle import Solution
from mpisub.objectives.within_groups import by_group
from mpisub.problem.problem import OracleProblem, Outcome, best
from mpisub.solvers import finish
from mpisub.solvers.state import CompactSolution, fetch

_COPIES_WHILE_MOVING = 2


def randgreedi(problem: OracleProblem) -> Outcome:
    """Run greedy on each part, then on the union of their picks, and keep the best."""
    comm, machines = problem.comm, problem.method.machines or problem.comm.size
    with comm.stage("partition"):
        rows = _rows_of_own_parts(problem, machines)
    with comm.round("greedy on each part"):
        parted = replace(rows, groups=random_parts(problem.seed, rows.numbers, machines))
        mine = {
            part: problem.search.greedy(rows.view_or_take(at), problem.nothing)
            for part, at in by_group(parted, rows.positions)
        } or {machines: problem.nothing}
        pool = comm.gather_rows(concatenate(each.rows for each in mine.values())).ascending()
        # Ties go to the lowest part, whichever rank has it.
        key = min((-each.value, part) for part, each in mine.items())
        keys = comm.gather(key)
        leader = comm.broadcast(keys.index(min(keys)) if comm.is_root else None)
        local = comm.broadcast(CompactSolution.of(mine[key[1]]), root=leader)
    with comm.round("greedy on the union"), comm.others_waiting():
        picks = None
        if comm.is_root:
            rival = Solution(pool.take(pool.find(local.numbers)), local.gains)
            winner = best(problem.search.greedy(pool, problem.nothing), rival)
            picks = CompactSolution.of(finish.polish(problem, pool, winner))
        [solution] = fetch(problem, comm.broadcast(picks))
    # Its ratio holds only on average over partitions, so none is claimed for this run.
    return Outcome(solution, None, math.inf, settings={"machines": machines})


def _rows_of_own_parts(problem: OracleProblem, machines: int) -> Rows:
    """Send each row that may be picked to the rank of its part. The ranks take parts in turn.

    `--load scatter` draws the same parts, so with a part a rank no row moves.
    """
    comm, rows = problem.comm, problem.partition.rows
    at = np.flatnonzero(problem.available)
    owners = random_parts(problem.seed, rows.numbers, machines)[at] % comm.size
    if not comm.any((owners != comm.rank).any()):
        return rows.view_or_take(at)
    size = sum(array.nbytes for array in rows.buffers().values())
    [total] = comm.allreduce_sum(np.array([size]))
    share = len(range(comm.rank, machines, comm.size)) / machines
    comm.check_room(
        _COPIES_WHILE_MOVING * max(size, share * total),
        "the rows of its random parts",
        "Use --load scatter, and leave --machines out.",
    )
    return comm.alltoall_rows(rows, at, owners).ascending()
