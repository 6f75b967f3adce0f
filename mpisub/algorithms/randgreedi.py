"""RandGreeDI (Barbosa, Ene, Nguyen and Ward, 2015), the usual two-round baseline."""

import math

import numpy as np

from mpisub.algorithms import finish
from mpisub.algorithms.job import Job, Outcome, best
from mpisub.algorithms.progress import Picks, fetch
from mpisub.objectives.oracle import Solution


def randgreedi(job: Job) -> Outcome:
    """Run greedy on each part, then on the union of their picks, and keep the best."""
    machines, rows = job.machines, job.partition.rows
    with machines.round("greedy on each part"):
        part = rows if job.available.all() else rows.take(job.available)
        mine = job.search.greedy(part, job.nothing, job.k)
        held = machines.gather(mine.rows).ascending()
        leader = machines.broadcast(int(np.argmax(machines.collect(mine.value) or 0)))
        local = machines.broadcast(Picks.of(mine), root=leader)
    with machines.round("greedy on the union"), machines.others_waiting():
        picks = None
        if machines.is_central:
            rival = Solution(held.take(held.find(local.numbers)), local.gains)
            winner = best(job.search.greedy(held, job.nothing, job.k), rival)
            picks = Picks.of(finish.polish(job, held, winner))
        [solution] = fetch(job, machines.broadcast(picks))
    # Its ratio holds only on average over partitions, so none is claimed for this run.
    return Outcome(solution, None, math.inf)
