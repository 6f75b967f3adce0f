"""`select`, `evaluate` and `check_objective`, step by step."""

import copy
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Ints
from mpisub.core.notes import note, warn
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.io.output import RESULT_SUFFIXES, check_output
from mpisub.neighbours.listed import Listed
from mpisub.objectives.check import check as check_oracle
from mpisub.objectives.k_center import KCenter
from mpisub.objectives.oracle import Oracle
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.options import Method
from mpisub.problem.problem import OracleProblem
from mpisub.result import Result
from mpisub.run import checkpointing, deliver, k_center, on_lists, within_groups
from mpisub.run import constraints as limits
from mpisub.run.distributed import DistributedInput
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.report import report
from mpisub.solvers import choice as limited


def select(comm: Communicator, request: Request) -> Result:
    limits.check_request(request, comm.any(request.columns.groups is not None))
    steps = checkpointing.open_checkpoint(comm, request)
    with _opened(comm, request) as given:
        problem = _set_up(given, request, may_list=not checkpointing.predates_lists(steps))
        problem.checkpoint = steps
        checkpointing.bind(problem, problem.oracle.settings)
        k = limits.size_asked(request, problem.partition.n) or problem.k
        if isinstance(problem.oracle, Listed):
            outcome = on_lists.choose(problem, problem.oracle, request, steps)
        elif isinstance(problem.oracle, KCenter):
            outcome = k_center.choose(problem, problem.oracle, request.running.certify)
        else:
            outcome = limited.choose(problem)
        usual = "threshold" if problem.constraint.is_plain else "greedy"
        asked = problem.method.algorithm
        ran = outcome.algorithm or (usual if asked == "auto" else asked)
        problem.method = copy.copy(problem.method)
        problem.method.algorithm = ran
        if (count := len(outcome.solution)) < k and limits.is_a_count(problem.constraint):
            note(f"stopped early, at {count:,} of {k:,} rows: {_why_short(problem, count)}")
        result = report(given, request, problem, outcome, k, problem.method.algorithm, steps)
        deliver.write_rows(given, request, problem, outcome.solution.rows)
        return _with_page(given, request, problem, result)


def evaluate(comm: Communicator, request: Request, picks: Any) -> Result:
    with _opened(comm, request, picks) as given:
        numbers = given.row_numbers(picks, "picks")
        problem = _set_up(given, request, len(numbers), may_list=request.limiting.cover is None)
        is_initial = np.isin(numbers, problem.initial)
        if is_initial.any():
            warn(f"{is_initial.sum()} of the picks are initial rows, and are left out")
        solution = problem.oracle.replay(_fetch(problem.partition, numbers[~is_initial], "picks"))
        outcome = limited.assess(problem, solution)
        if isinstance(problem.oracle, KCenter) and request.running.certify:
            k_center.choose(problem, problem.oracle, is_certified=True)
            comm.rounds = comm.rows_gathered = 0
        steps = Checkpoint(comm)
        result = report(given, request, problem, outcome, len(numbers), "evaluate", steps)
        deliver.write_rows(given, request, problem, outcome.solution.rows)
        return _with_page(given, request, problem, result, picks)


def check(comm: Communicator, request: Request, trials: int) -> None:
    with _opened(comm, request) as given:
        problem = _set_up(given, request, 1, may_list=False)
        if isinstance(problem.oracle, KCenter):
            raise InputError("k-center is not submodular. It has a factor of 2 of its own.")
        check_oracle(
            problem.oracle, problem.partition.rows, problem.objective, trials, problem.seed
        )


@contextmanager
def _opened(comm: Communicator, request: Request, *inputs: Any) -> Iterator[Input]:
    running = request.running
    for path, suffixes in ((running.out, RESULT_SUFFIXES), (running.report, (".html", ".htm"))):
        if path is not None and comm.is_root:
            check_output(os.fspath(path), suffixes, [*inputs, *request.inputs().values()])
    if comm.is_root:
        deliver.check_outputs(request, inputs)
    with ExitStack() as resources:
        with comm.stage("open"):
            kind = DistributedInput if request.running.distributed else Input
            given = kind(comm, request.data, request.reading, resources, limits.sides(request))
            limits.check_sides(given, request)
            deliver.check_input(given, request)
        yield given


def _with_page(
    given: Input, request: Request, problem: OracleProblem, result: Result, scored: Any = None
) -> Result:
    """Write `--report`'s page, if it is asked for."""
    if problem.comm.broadcast(request.running.report is not None):
        from mpisub.run.page.write import write_page

        write_page(request, problem, result, given.group_names, scored)
    return result


def _set_up(
    given: Input, request: Request, scored: int | None = None, *, may_list: bool
) -> OracleProblem:
    """`scored` is the size of a subset that is given, not sought."""
    comm, seed = given.comm, request.running.seed
    objective = given.objective(request)
    if not objective.is_submodular:
        k_center.check_request(given, request)
        request = replace(request, method=Method(algorithm="greedy"))
    with comm.stage("load"):
        objective = objective.with_targets(given.read_other, comm)
        initial = np.sort(given.row_numbers(request.goal.initial, "initial"))
        weights = [given.weights(term.weights) for term in objective.terms]
        partition = given.spread(objective, request.running.load, seed)
        objective.check_row_weights(partition)
        partition = limits.with_costs(request, partition)
        if (scores := partition.rows.scores) is not None:
            scores = request.goal.score_weight * scores
            partition = replace(partition, rows=replace(partition.rows, scores=scores))
    with comm.stage("prepare"):
        constraint = limits.constraint_for(given, request, partition, initial, scored)
        oracle: Oracle | None = None
        if not objective.is_submodular:
            oracle = k_center.build(objective, partition, constraint, seed, weights[0])
        elif may_list and on_lists.are_wanted(request, objective, partition.n, constraint):
            oracle = on_lists.build(objective, partition, constraint, seed, weights[0])
        if oracle is None:
            partition, oracle = within_groups.build(objective, partition, constraint, seed, weights)
        if len(initial):
            oracle.start_from(_fetch(partition, initial, "initial"))
        if scores is not None:
            oracle.supremum += (
                constraint.k * comm.allreduce_max(np.array([scores.max(initial=0)]))[0]
            )
    return OracleProblem(
        partition=partition,
        oracle=oracle,
        objective=objective.name,
        constraint=constraint,
        method=request.method,
        seed=seed,
        initial=initial,
        weights=weights,
        checkpoint=Checkpoint(comm),
    )


def _fetch(partition: Partition, numbers: Ints, flag: str) -> Rows:
    """Give every rank the rows that a user named."""
    rows = partition.fetch(numbers)
    if len(rows) < len(numbers):
        raise InputError(
            f"{flag}: row {np.setdiff1d(numbers, rows.numbers)[0]} was left out by "
            "--missing drop. Take it off the list, or choose another --missing."
        )
    return rows


def _why_short(problem: OracleProblem, count: int) -> str:
    if count == problem.partition.n - len(problem.initial):
        return "there are no more"
    if problem.constraint.caps is not None:
        return "no group with room has another row that adds anything"
    if problem.method.algorithm == "greedy":
        return "no other row adds anything"
    if problem.method.finish == "none" and problem.method.algorithm != "randgreedi":
        return "no other row reaches the threshold"
    return "no other row at the centre adds anything"
