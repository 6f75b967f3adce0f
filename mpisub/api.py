"""`select`: read, distribute, run, report."""

import os
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from mpisub.algorithms.job import Job
from mpisub.algorithms.threshold import threshold
from mpisub.cluster.host import peak_memory_mb
from mpisub.cluster.machines import connect
from mpisub.io.output import RESULT_SUFFIXES, check_output, write_result
from mpisub.objectives.builtin import Builtin
from mpisub.options import FilePath, Method, Reading, whole
from mpisub.problem import Input
from mpisub.result import Result


def select(
    data: Any,
    k: int,
    *,
    algorithm: str = "threshold",
    thresholds: int = 1,
    epsilon: float = 0.1,
    opt: float | None = None,
    finish: str = "greedy",
    objective: str = "coverage",
    concave: str | None = None,
    weights: Any = None,
    seed: int = 0,
    load: str = "scatter",
    out: FilePath | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Choose at most k rows of `data`. All ranks of `comm` make the call and get the result."""
    with connect(comm) as machines, ExitStack() as resources:
        k = whole("-k", k, 1)
        method = Method(algorithm, thresholds, epsilon, opt, finish, seed)
        goal = Builtin(objective, concave)
        if out is not None and machines.is_central:
            check_output(os.fspath(out), RESULT_SUFFIXES, [data, weights])
        with machines.stage("load"):
            given = Input(machines, data, Reading(**options), resources)
            partition = given.spread(goal, load, seed)
            oracle = goal.build(partition, given.weights(weights), k, seed)
        job = Job(partition, oracle, min(k, partition.n), method)
        outcome = threshold(job)
        solution = outcome.solution
        result = Result(
            indices=solution.rows.numbers.tolist(),
            labels=given.labels(solution.rows.numbers),
            gains=solution.gains.tolist(),
            value=solution.value,
            guarantee=outcome.guarantee,
            upper_bound=None,
            rounds=machines.rounds,
            sample_size=job.sample_size,
            sent_to_central=machines.rows_gathered,
            n=given.outline.n_rows,
            k=k,
            ranks=machines.size,
            seed=method.seed,
            algorithm=method.algorithm,
            objective=goal.name,
            parameters=asdict(method) | goal.settings(),
            stages=machines.broadcast(machines.stages),
            peak_memory_mb=machines.exchange(peak_memory_mb()),
        )
        if out is not None and machines.is_central:
            write_result(result, os.fspath(out))
    return result
