"""`select`, `evaluate` and `check_objective`, step by step.

Only the root's result lists the picks.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Ints
from mpisub.core.notes import note, warn
from mpisub.errors import InputError
from mpisub.io.output import RESULT_SUFFIXES, check_output
from mpisub.objectives.check import check as check_oracle
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome, Problem, SpreadSolution
from mpisub.result import Result
from mpisub.run import checkpointing, constraints, deliver
from mpisub.run.distributed import DistributedInput
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.plan import Plan, check_graph_applies, make_plan
from mpisub.run.report import report


def select(comm: Communicator, request: Request) -> Result:
    constraints.check_request(request, comm.any(request.columns.groups is not None))
    checkpoint = checkpointing.open_checkpoint(comm, request)
    with _opened(comm, request) as given:
        plan = _set_up(
            given,
            request,
            checkpoint,
            may_list=not checkpointing.predates_lists(checkpoint, request),
        )
        problem = plan.problem
        checkpointing.bind(problem, plan.settings)
        outcome = plan.solver(problem)
        k = constraints.size_asked(request, problem.partition.n) or problem.k
        if len(outcome.solution) < k and constraints.is_a_count(problem.constraint):
            why = _why_short(problem, outcome)
            note(f"stopped early, at {len(outcome.solution):,} of {k:,} rows: {why}")
        return _finish(given, request, plan, outcome, k)


def evaluate(comm: Communicator, request: Request, picks: Any) -> Result:
    with _opened(comm, request, picks) as given:
        numbers, has_cover = given.row_numbers(picks, "picks"), request.limiting.cover is not None
        size = comm.broadcast(len(numbers))
        plan = _set_up(given, request, Checkpoint(comm), size, may_list=not has_cover)
        problem, is_initial = plan.problem, np.isin(numbers, plan.problem.initial)
        if is_initial.any():
            warn(f"{is_initial.sum()} of the picks are initial rows, and are left out")
        _check_loaded(problem.partition, numbers, "picks")
        solution = problem.solution_of(
            SpreadSolution.scatter(numbers[~is_initial], problem.partition)
        )
        outcome = Outcome(solution, None, np.inf, algorithm="evaluate")
        if plan.solver_proves:
            ours = plan.solver(problem)
            outcome = replace(
                outcome,
                target=ours.target,
                cost_lower_bound=ours.cost_lower_bound,
                radius_lower_bound=ours.radius_lower_bound,
            )
            comm.rounds = comm.rows_gathered = problem.sample_size = 0
        return _finish(given, request, plan, outcome, size, picks)


def check(comm: Communicator, request: Request, trials: int) -> None:
    with _opened(comm, request) as given:
        problem = _set_up(given, request, Checkpoint(comm), 1, may_list=False).problem
        if not isinstance(problem, OracleProblem):
            raise InputError("k-center is not submodular. It has a factor of 2 of its own.")
        rows = problem.partition.rows
        check_oracle(problem.oracle, rows, problem.objective, trials, problem.seed)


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
            given = kind(comm, request.data, request.reading, resources, constraints.sides(request))
            constraints.check_sides(given, request)
            deliver.check_input(given, request)
        yield given


def _set_up(
    given: Input, request: Request, checkpoint: Checkpoint, scored: int | None = None, *,
    may_list: bool,
) -> Plan:  # fmt: skip
    """Load the rows, and plan the run. `scored` is the size of a subset that is given."""
    comm, seed = given.comm, request.running.seed
    objective = given.objective(request)
    if not objective.is_submodular:
        constraints.check_k_center(comm, request)
    if (graph_files := given.graph_files(request)) is not None:
        check_graph_applies(objective)
    with comm.stage("load"):
        objective = objective.with_targets(given.read_other, comm)
        initial = comm.broadcast(np.sort(given.row_numbers(request.goal.initial, "initial")))
        weights = [given.weights(term.weights) for term in objective.terms]
        partition = given.spread(objective, request.running.load, seed)
        objective.check_row_weights(partition)
        partition = constraints.with_costs(request, partition)
        if (scores := partition.rows.scores) is not None:
            scores = request.goal.score_weight * scores
            partition = replace(partition, rows=replace(partition.rows, scores=scores))
    with comm.stage("prepare"):
        _check_loaded(partition, initial if comm.is_root else initial[:0], "initial")
        problem = Problem(
            partition=partition,
            objective=objective.name,
            constraint=constraints.constraint_for(given, request, partition, initial, scored),
            method=request.method,
            seed=seed,
            initial=initial,
            weights=weights,
            checkpoint=checkpoint,
        )
        certify = request.running.certify
        return make_plan(problem, objective, certify, scored is None, may_list, graph_files)


def _check_loaded(partition: Partition, numbers: Ints, flag: str) -> None:
    """Only the root passes any `numbers`."""
    comm = partition.comm
    if not comm.any(len(numbers)):
        return
    found = SpreadSolution.scatter(numbers, partition)
    [places] = comm.alltoall(np.zeros(len(found.at), np.uint8), found.places)
    for number in comm.broadcast(np.delete(numbers, places)[:1]):
        raise InputError(
            f"{flag}: row {number} was left out by --missing drop. Take it off the list, or choose "
            "another --missing."
        )


def _finish(
    given: Input, request: Request, plan: Plan, outcome: Outcome, k: int, scored: Any = None
) -> Result:
    """Evaluate the picks, bound the optimum, and write all that was asked for."""
    problem, comm = plan.problem, given.comm
    sent = comm.rows_gathered, problem.sample_size  # certifying is no part of the selection
    with comm.stage("evaluate"):
        evaluation = plan.evaluator(problem, outcome)
    with comm.stage("certify") if request.running.certify else nullcontext():
        proof = plan.bound(problem, outcome, evaluation)
    comm.rows_gathered, problem.sample_size = sent
    result = report(given, request, plan, outcome, evaluation, proof, k)
    picks = problem.spread(outcome.solution)
    deliver.write_rows(given, request, problem, picks, evaluation)
    if comm.broadcast(request.running.report is not None):
        from mpisub.run.page.write import write_page

        write_page(request, plan, result, picks, given.group_names, scored)
    return result


def _why_short(problem: Problem, outcome: Outcome) -> str:
    if len(outcome.solution) == problem.partition.n - len(problem.initial):
        return "there are no more"
    if problem.constraint.caps is not None:
        return "no group with room has another row that adds anything"
    if outcome.algorithm in ("greedy", "graph-greedy"):
        return "no other row adds anything"
    if problem.method.finish == "none" and outcome.algorithm != "randgreedi":
        return "no other row reaches the threshold"
    return "no other row at rank 0 adds anything"
