"""`select`, `evaluate` and `check_objective`, step by step."""

import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mpisub.algorithms import limited
from mpisub.algorithms.job import Job
from mpisub.algorithms.options import Method
from mpisub.cluster.machines import Machines
from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Ints
from mpisub.core.notes import note, warn
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.io.checkpoint import Checkpoint
from mpisub.io.output import RESULT_SUFFIXES, check_output
from mpisub.neighbours.listed import Listed
from mpisub.neighbours.steps import Steps
from mpisub.objectives.check import check as check_oracle
from mpisub.objectives.k_center import KCenter
from mpisub.objectives.oracle import Oracle
from mpisub.result import Result
from mpisub.run import deliver, k_center, limits, on_lists, within_groups
from mpisub.run.distributed import DistributedInput
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.report import report


def select(machines: Machines, request: Request) -> Result:
    limits.check_request(request, machines.anywhere(request.columns.groups is not None))
    method, folder = request.method, request.saving.checkpoint
    if folder is not None and method.algorithm == "randgreedi":
        warn("randgreedi has one pair of rounds, and saves no --checkpoint")
        folder = None
    checkpoint = (
        Checkpoint(os.fspath(folder)) if folder is not None and machines.is_central else None
    )
    with _opened(machines, request) as given:
        # A checkpoint from before there were lists is of a run on the exact objective.
        is_exact = machines.anywhere(checkpoint and checkpoint.is_of_run_without("--neighbours"))
        job = _set_up(given, request, may_list=not is_exact)
        if machines.broadcast(checkpoint is not None):
            run = _identity(job, is_exact)
            if checkpoint is not None:
                job.saved, job.save = checkpoint.resume(run), checkpoint.save
        steps, k = Steps(machines, checkpoint), limits.size_asked(request, job.partition.n) or job.k
        if isinstance(job.oracle, Listed):
            outcome = on_lists.choose(job, job.oracle, request, steps)
        elif isinstance(job.oracle, KCenter):
            outcome = k_center.choose(job, job.oracle, request.running.certify)
        else:
            outcome = limited.choose(job)
        if (count := len(outcome.solution)) < k and limits.is_a_count(job.limit):
            note(f"stopped early, at {count:,} of {k:,} rows: {_why_short(job, count)}")
        result = report(given, request, job, outcome, k, job.method.algorithm, steps)
        deliver.write_rows(given, request, job, outcome.solution.rows)
        return _with_page(given, request, job, result)


def evaluate(machines: Machines, request: Request, picks: Any) -> Result:
    with _opened(machines, request, picks) as given:
        numbers = given.row_numbers(picks, "picks")
        job = _set_up(given, request, len(numbers), may_list=request.limiting.cover is None)
        is_initial = np.isin(numbers, job.initial)
        if is_initial.any():
            warn(f"{is_initial.sum()} of the picks are initial rows, and are left out")
        solution = job.oracle.replay(_fetch(job.partition, numbers[~is_initial], "picks"))
        outcome = limited.assess(job, solution)
        if isinstance(job.oracle, KCenter) and request.running.certify:
            k_center.choose(job, job.oracle, is_certified=True)
            machines.rounds = machines.rows_gathered = 0
        steps = Steps(machines)
        result = report(given, request, job, outcome, len(numbers), "evaluate", steps)
        deliver.write_rows(given, request, job, outcome.solution.rows)
        return _with_page(given, request, job, result, picks)


def check(machines: Machines, request: Request, trials: int) -> None:
    with _opened(machines, request) as given:
        job = _set_up(given, request, 1, may_list=False)
        if isinstance(job.oracle, KCenter):
            raise InputError("k-center is not submodular. It has a factor of 2 of its own.")
        check_oracle(job.oracle, job.partition.rows, job.objective, trials, job.seed)


@contextmanager
def _opened(machines: Machines, request: Request, *inputs: Any) -> Iterator[Input]:
    running = request.running
    for path, suffixes in ((running.out, RESULT_SUFFIXES), (running.report, (".html", ".htm"))):
        if path is not None and machines.is_central:
            check_output(os.fspath(path), suffixes, [*inputs, *request.inputs().values()])
    if machines.is_central:
        deliver.check_outputs(request, inputs)
    with ExitStack() as resources:
        with machines.stage("open"):
            kind = DistributedInput if request.running.distributed else Input
            given = kind(machines, request.data, request.reading, resources, limits.sides(request))
            limits.check_sides(given, request)
            deliver.check_input(given, request)
        yield given


def _with_page(
    given: Input, request: Request, job: Job, result: Result, scored: Any = None
) -> Result:
    """Write `--report`'s page, if it is asked for."""
    if job.machines.broadcast(request.running.report is not None):
        from mpisub.run.page.write import write_page

        write_page(request, job, result, given.group_names, scored)
    return result


def _set_up(given: Input, request: Request, scored: int | None = None, *, may_list: bool) -> Job:
    """`scored` is the size of a subset that is given, not sought."""
    machines, seed = given.machines, request.running.seed
    objective = given.objective(request)
    if not objective.is_submodular:
        k_center.check_request(given, request)
        request = replace(request, method=Method(algorithm="greedy"))
    with machines.stage("load"):
        objective = objective.with_targets(given.read_other, machines)
        initial = np.sort(given.row_numbers(request.goal.initial, "initial"))
        weights = [given.weights(term.weights) for term in objective.terms]
        partition = given.spread(objective, request.running.load, seed)
        objective.check_row_weights(partition)
        partition = limits.with_costs(request, partition)
        if (scores := partition.rows.scores) is not None:
            scores = request.goal.score_weight * scores
            partition = replace(partition, rows=replace(partition.rows, scores=scores))
    with machines.stage("prepare"):
        limit = limits.limit_for(given, request, partition, initial, scored)
        oracle: Oracle | None = None
        if not objective.is_submodular:
            oracle = k_center.build(objective, partition, limit, seed, weights[0])
        elif may_list and on_lists.are_wanted(request, objective, partition.n, limit):
            oracle = on_lists.build(objective, partition, limit, seed, weights[0])
        if oracle is None:
            partition, oracle = within_groups.build(objective, partition, limit, seed, weights)
        if len(initial):
            oracle.start_from(_fetch(partition, initial, "initial"))
        if scores is not None:
            oracle.supremum += limit.k * machines.maximum(np.array([scores.max(initial=0)]))[0]
    method = limits.method_for(request, limit)
    return Job(partition, oracle, objective.name, limit, method, seed, initial, weights)


def _identity(job: Job, is_from_before_lists: bool) -> dict[str, Any]:
    """Return all that the answer depends on."""
    neighbours = {"--neighbours": job.oracle.settings.get("neighbours", "all")}
    return ({} if is_from_before_lists else neighbours) | {
        "data": [job.partition.n, job.partition.rows.n_columns, job.partition.digest()],
        "k": job.k,
        "objective": [job.objective, job.oracle.settings],
        "weights": [w if w is None else zlib.crc32(w.data) for w in job.weights],
        "initial rows": zlib.crc32(job.initial.data),
        **asdict(job.method),
        "seed": job.seed,
        **limits.identity(job.limit),
    }


def _fetch(partition: Partition, numbers: Ints, flag: str) -> Rows:
    """Give every rank the rows that a user named."""
    rows = partition.fetch(numbers)
    if len(rows) < len(numbers):
        raise InputError(
            f"{flag}: row {np.setdiff1d(numbers, rows.numbers)[0]} was left out by "
            "--missing drop. Take it off the list, or choose another --missing."
        )
    return rows


def _why_short(job: Job, count: int) -> str:
    if count == job.partition.n - len(job.initial):
        return "there are no more"
    if job.limit.caps is not None:
        return "no group with room has another row that adds anything"
    if job.method.algorithm == "greedy":
        return "no other row adds anything"
    if job.method.finish == "none" and job.method.algorithm != "randgreedi":
        return "no other row reaches the threshold"
    return "no other row at the centre adds anything"
