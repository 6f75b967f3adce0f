"""Run an algorithm's rounds on lists, as on any sparse instance."""

from dataclasses import dataclass, replace

import numpy as np

from mpisub.cluster.partition import Partition, scatter_randomly
from mpisub.constraints.constraint import Constraint
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows, RowStore
from mpisub.neighbours.instance import Instance, without_entries
from mpisub.neighbours.problem import Location
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Solution
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.options import Method
from mpisub.problem.problem import OracleProblem
from mpisub.sequential.table import search_for
from mpisub.solvers import choice as limited


@dataclass(frozen=True)
class Picked:
    numbers: Ints
    #: The rounds that it took, the rows that they sampled, and those sent to the centre.
    counts: Ints
    #: For a cover, a bound on the cost that holds on the lists, and the value to reach.
    least_cost: float = 0.0
    target: float = 0.0


def on_lists(weights: Floats) -> Columnwise:
    return Columnwise("maximum", np.zeros(len(weights)), weights)


def run_rounds(
    location: Location, instance: Instance, constraint: Constraint, method: Method
) -> Picked:
    """Deal the centre's instance to the ranks, and pick from it."""
    comm, whole = location.comm, instance.rows
    # A cover's floors are the worst there is, and float32 would lose the distances beneath them.
    dtype = np.float32 if constraint.cover is None else np.float64
    n, entries, width = comm.broadcast((len(whole), whole.n_entries, whole.n_columns))
    template = replace(without_entries(location.rows, whole.numbers[:0]), n_columns=width)
    template = replace(template, values=np.empty(0, dtype), weights=None)
    store = RowStore(template, n // comm.size, entries // comm.size)
    blocks = (instance.excesses(block, dtype) for block in whole.blocks())
    scatter_randomly(comm, blocks, store, location.seed)
    oracle = on_lists(comm.broadcast_array(instance.weights if comm.is_root else None))
    method = replace(method, finish="none" if method.finish == "none" else "greedy", opt=None)
    constraint = replace(constraint, k=min(constraint.k, n))
    partition = Partition(comm, store.finish(), n)
    problem = OracleProblem(
        partition=partition,
        oracle=oracle,
        objective="lists",
        constraint=constraint,
        method=method,
        seed=location.seed,
        initial=whole.numbers[:0],
        weights=[],
        checkpoint=Checkpoint(comm),
    )
    comm.rounds = comm.rows_gathered = 0
    if not constraint.k or (not entries and template.scores is None):
        return Picked(whole.numbers[:0], np.zeros(3, np.int64))
    outcome = limited.choose(problem)
    counts = np.array([comm.rounds, problem.sample_size, comm.rows_gathered])
    return Picked(
        outcome.solution.rows.numbers,
        counts,
        outcome.cost_lower_bound or 0.0,
        outcome.target or 0.0,
    )


def in_greedy_order(instance: Instance, picks: Ints) -> Ints:
    """Return the numbers of the rows at these positions, so that each prefix is a good pick too."""
    rows: Rows = instance.excesses(instance.rows.take(np.sort(picks)), np.float64)
    search = search_for(on_lists(instance.weights), Constraint(len(rows)))
    ordered = search.greedy(rows, Solution.empty(rows)).rows.numbers
    return np.append(ordered, np.setdiff1d(rows.numbers, ordered))
