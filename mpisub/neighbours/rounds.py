"""Run an algorithm's rounds on lists, as on any sparse instance."""

from dataclasses import dataclass, replace

import numpy as np

from mpisub.algorithms import limited
from mpisub.algorithms.job import Job
from mpisub.algorithms.options import Method
from mpisub.cluster.partition import Partition, deal_randomly
from mpisub.core.arrays import Floats, Ints
from mpisub.core.rows import Rows, RowStore
from mpisub.neighbours.instance import Instance, without_entries
from mpisub.neighbours.problem import Problem
from mpisub.objectives.columnwise import Columnwise
from mpisub.objectives.oracle import Solution
from mpisub.search.limit import Limit
from mpisub.search.table import search_for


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


def run_rounds(problem: Problem, instance: Instance, limit: Limit, method: Method) -> Picked:
    """Deal the centre's instance to the machines, and pick from it."""
    machines, whole = problem.machines, instance.rows
    # A cover's floors are the worst there is, and float32 would lose the distances beneath them.
    dtype = np.float32 if limit.cover is None else np.float64
    n, entries, width = machines.broadcast((len(whole), whole.n_entries, whole.n_columns))
    template = replace(without_entries(problem.rows, whole.numbers[:0]), n_columns=width)
    template = replace(template, values=np.empty(0, dtype), weights=None)
    store = RowStore(template, n // machines.size, entries // machines.size)
    blocks = (instance.excesses(block, dtype) for block in whole.blocks())
    deal_randomly(machines, blocks, store, problem.seed)
    oracle = on_lists(machines.from_centre(instance.weights if machines.is_central else None))
    method = replace(method, finish="none" if method.finish == "none" else "greedy", opt=None)
    limit = replace(limit, k=min(limit.k, n))
    partition = Partition(machines, store.finish(), n)
    job = Job(partition, oracle, "lists", limit, method, problem.seed, whole.numbers[:0], [])
    machines.rounds = machines.rows_gathered = 0
    if not limit.k or (not entries and template.scores is None):
        return Picked(whole.numbers[:0], np.zeros(3, np.int64))
    outcome = limited.choose(job)
    counts = np.array([machines.rounds, job.sample_size, machines.rows_gathered])
    return Picked(
        outcome.solution.rows.numbers,
        counts,
        outcome.cost_lower_bound or 0.0,
        outcome.target or 0.0,
    )


def in_greedy_order(instance: Instance, picks: Ints) -> Ints:
    """Return the numbers of the rows at these positions, so that each prefix is a good pick too."""
    rows: Rows = instance.excesses(instance.rows.take(np.sort(picks)), np.float64)
    search = search_for(on_lists(instance.weights))
    ordered = search.greedy(rows, Solution.empty(rows), len(rows)).rows.numbers
    return np.append(ordered, np.setdiff1d(rows.numbers, ordered))
