"""Lists as a sparse input, for the algorithms that gather rows at the root."""

from dataclasses import replace

import numpy as np

from mpisub.cluster.partition import Partition, random_parts
from mpisub.objectives.columnwise import Columnwise
from mpisub.problem.checkpoint import Arrays, Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome, Problem, Solver
from mpisub.solvers.graph_greedy.instance import Instance


def solve_by_oracle(problem: Problem, instance: Instance, solve: Solver) -> Arrays:
    """Return the picks' `numbers` in order, and the `algorithm` that found them, on every rank."""
    comm = problem.comm

    def work() -> Arrays:
        sparse = _as_input(problem, instance)
        outcome = Outcome(sparse.nothing, None, np.inf, algorithm="greedy")
        rows = sparse.partition.rows
        if sparse.k and comm.any(rows.n_entries or rows.scores is not None):
            outcome = solve(sparse)
        problem.work.gains += sparse.oracle.calls
        counts = comm.rounds, problem.sample_size + sparse.sample_size, comm.rows_gathered
        numbers = sparse.replicated(outcome.solution).rows.numbers
        found = {"numbers": numbers, "algorithm": outcome.algorithm}
        return {key: np.asarray(value) for key, value in (found | {"counts": counts}).items()}

    done = problem.checkpoint.together("picks by oracle", work)
    comm.rounds, problem.sample_size, comm.rows_gathered = done["counts"].tolist()
    return done


def _as_input(problem: Problem, instance: Instance) -> OracleProblem:
    """A row is a candidate, and an entry what it saves a client over that client's floor."""
    comm, graph = problem.comm, instance.graph
    savings = instance.ghost_floors[graph.neighbours()] - graph.distances()
    graph, savings = graph.keep_edges(savings > 0), savings[savings > 0]
    columns = instance.halo.vertices[graph.neighbours()]
    order = np.argsort(graph.sources() << 32 | columns, kind="stable")
    rows = replace(
        instance.candidates,
        n_columns=instance.n_clients,
        indptr=graph.indptr,
        indices=columns[order].astype(np.int32),
        values=savings[order],
        weights=None,
    )
    owners = random_parts(problem.seed, rows.numbers, comm.size)
    rows, n = comm.alltoall_rows(rows, rows.positions, owners).ascending(), instance.count(owners)
    weights = np.zeros(instance.n_clients)
    weights[comm.rank :: comm.size] = instance.weights
    finish = "none" if problem.method.finish == "none" else "greedy"
    return OracleProblem(
        partition=Partition(comm, rows, n),
        oracle=Columnwise("maximum", np.zeros(len(weights)), comm.allreduce_sum(weights)),
        objective="lists",
        constraint=replace(problem.constraint, k=min(problem.k, n)),
        method=replace(problem.method, finish=finish, opt=None),
        seed=problem.seed,
        initial=problem.initial[:0],
        weights=[],
        checkpoint=Checkpoint(comm),
    )
