"""The steps that `select` and `evaluate` share: set a problem up, and report on a solution."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mpisub.algorithms import bounds
from mpisub.algorithms.greedy import greedy
from mpisub.algorithms.job import Job, Outcome
from mpisub.algorithms.randgreedi import randgreedi
from mpisub.algorithms.threshold import threshold
from mpisub.cluster.host import peak_memory_mb
from mpisub.cluster.machines import Machines
from mpisub.io.output import RESULT_SUFFIXES, check_output, write_result
from mpisub.notes import note, warn
from mpisub.objectives.builtin import Builtin
from mpisub.options import FilePath, Method, Reading
from mpisub.problem import Input
from mpisub.result import Result

_ALGORITHMS = {"greedy": greedy, "randgreedi": randgreedi}


@dataclass
class Request:
    """What a user asked for, other than how to select."""

    data: Any
    reading: Reading
    objective: Builtin
    weights: Any
    initial: Any
    certify: bool
    load: str
    out: FilePath | None


def select(machines: Machines, request: Request, k: int, method: Method) -> Result:
    with _opened(machines, request) as given:
        job = _set_up(given, request, k, method)
        outcome = _ALGORITHMS.get(method.algorithm, threshold)(job)
        if (count := len(outcome.solution)) < k:
            note(f"stopped at {count:,} of {k:,} rows: {_why_short(job, count)}")
        return _report(given, request, job, outcome, k, asdict(method))


def evaluate(machines: Machines, request: Request, picks: Any, seed: int) -> Result:
    with _opened(machines, request, picks) as given:
        numbers = given.row_numbers(picks, "picks")
        job = _set_up(given, request, len(numbers), Method(seed=seed))
        rows = given.fetch(job.partition, numbers, "picks")
        is_initial = np.isin(numbers, job.initial)
        if is_initial.any():
            warn(f"{is_initial.sum()} of the picks are initial rows, and are left out")
        solution = job.oracle.replay(rows.take(~is_initial))
        outcome = Outcome(solution, None, np.inf)
        return _report(given, request, job, outcome, len(numbers), {"algorithm": "evaluate"})


@contextmanager
def _opened(machines: Machines, request: Request, *inputs: Any) -> Iterator[Input]:
    if request.out is not None and machines.is_central:
        inputs += request.data, request.weights, request.initial
        check_output(os.fspath(request.out), RESULT_SUFFIXES, inputs)
    with ExitStack() as resources:
        with machines.stage("open"):
            given = Input(machines, request.data, request.reading, resources)
        yield given


def _set_up(given: Input, request: Request, k: int, method: Method) -> Job:
    with given.machines.stage("load"):
        weights = given.weights(request.weights)
        initial = given.row_numbers(request.initial, "initial")
        partition = given.spread(request.objective, request.load, method.seed)
        oracle = request.objective.build(partition, weights, k, method.seed)
        if len(initial):
            oracle.start_from(given.fetch(partition, np.sort(initial), "initial"))
    return Job(partition, oracle, min(k, partition.n), method, initial)


def _why_short(job: Job, count: int) -> str:
    if count == job.partition.n - len(job.initial):
        return "there are no more"
    if job.method.algorithm == "greedy":
        return "no other row adds anything"
    if job.method.finish == "none" and job.method.algorithm != "randgreedi":
        return "no other row reaches the threshold"
    return "no other row at the centre adds anything"


def _report(
    given: Input, request: Request, job: Job, outcome: Outcome, k: int, method: dict[str, Any]
) -> Result:
    machines, solution, oracle = job.machines, outcome.solution, job.oracle
    sample_size, sent, bound = job.sample_size, machines.rows_gathered, outcome.upper_bound
    if request.certify and oracle.is_estimate:
        warn("--certify proves nothing with sampled clients; add --clients all")
    elif request.certify:
        with machines.stage("certify"):
            bound = min(bound, bounds.certify(job, solution)) if job.k else 0.0
    with machines.stage("evaluate"):
        gains, facts = oracle.report(solution, job.partition)
    is_known = request.certify or method["algorithm"] != "evaluate"
    result = Result(
        indices=solution.rows.numbers.tolist(),
        labels=given.labels(solution.rows.numbers),
        gains=gains.tolist(),
        value=float(gains.sum()),
        guarantee=None if oracle.is_estimate else outcome.guarantee,
        upper_bound=bounds.settle(job, float(gains.sum()), bound) if is_known else None,
        rounds=machines.rounds,
        sample_size=sample_size,
        sent_to_central=sent,
        n=given.outline.n_rows,
        k=k,
        ranks=machines.size,
        seed=job.method.seed,
        algorithm=method["algorithm"],
        objective=request.objective.name,
        parameters=method | request.objective.settings(),
        stages=machines.broadcast(machines.stages),
        peak_memory_mb=machines.exchange(peak_memory_mb()),
        **facts,
    )
    if request.out is not None and machines.is_central:
        write_result(result, os.fspath(request.out))
    return result
