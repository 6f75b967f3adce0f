"""Picks that ask no objective: the rows of highest merit that the constraint admits."""

from dataclasses import replace

import numpy as np

from mpisub.cluster import scan
from mpisub.core.arrays import Floats
from mpisub.graph.halo import Halo
from mpisub.problem.problem import Problem, SpreadSolution, Work
from mpisub.solvers.graph_greedy.greedy import greedy
from mpisub.solvers.graph_greedy.instance import Instance


def first_that_fit(problem: Problem, merits: Floats) -> SpreadSolution:
    """Run greedy on merits alone, which may be 0. Ties go to the first rows. All ranks call it."""
    comm, at = problem.comm, np.flatnonzero(problem.available)
    rows, none = problem.partition.rows.without_entries(at), np.empty(0, np.int64)
    # Merits that differ keep their order, and under a budget their proportions.
    rows = replace(rows, scores=np.maximum(merits[at], 1e-300))
    # One client and no edges: a row gains just its score.
    halo, floors = Halo(comm, none, 1), np.zeros(int(comm.is_root))
    instance = Instance(comm, Work(), rows, rows.indptr, none, None, halo, 1, floors, None)
    picks = greedy(instance, problem.constraint, problem.seed, instance.nothing())
    return SpreadSolution(at[picks.at], scan.places(comm, *picks.order), problem.count(picks.at))
