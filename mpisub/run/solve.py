"""`select`, `dedup`, `evaluate` and `check_objective`, step by step.

Only the root's result lists the picks.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.core.arrays import Ints
from mpisub.core.notes import note, warn
from mpisub.errors import InputError
from mpisub.io.output import RESULT_SUFFIXES, check_output
from mpisub.objectives.check import check as check_oracle
from mpisub.objectives.resolve import Definition
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome, Problem, SpreadSolution
from mpisub.result import Result
from mpisub.run import checkpointing, constraints, dedup_request, deliver
from mpisub.run.distributed import DistributedInput
from mpisub.run.filling import filled
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.plan import Plan, Planner, check_graph_applies, make_plan, plan_dedup
from mpisub.run.report import report
from mpisub.run.scores import plan_with_share


def select(comm: Communicator, request: Request) -> Result:
    constraints.check_request(request, comm.any(request.columns.groups is not None))
    checkpoint = checkpointing.open_checkpoint(comm, request)
    with _opened(comm, request) as given:
        may_list = not checkpointing.predates_lists(checkpoint, request)
        plan, asked, planner = _set_up(given, request, checkpoint, may_list=may_list)
        problem = plan.problem
        checkpointing.bind(problem, plan.settings)
        outcome = plan.solver(problem)
        if request.filling.fill:
            outcome = filled(plan, outcome, asked, planner)
        k = constraints.size_asked(request, problem.partition.n) or problem.k
        if len(outcome.solution) < k and constraints.is_a_count(problem.constraint):
            why = _why_short(problem, outcome, request.filling.fill)
            note(f"stopped early, at {len(outcome.solution):,} of {k:,} rows: {why}")
        return _finish(given, request, plan, outcome, k)


def dedup(comm: Communicator, request: Request) -> Result:
    comparison = dedup_request.comparison(comm, request)
    checkpoint = checkpointing.open_checkpoint(comm, request)
    with _opened(comm, request) as given:
        problem, _ = _loaded(given, request, comparison, checkpoint)
        with comm.stage("prepare"):
            plan = plan_dedup(problem, comparison, request.duplicates)
        checkpointing.bind(plan.problem, plan.settings)
        return _finish(given, request, plan, plan.solver(plan.problem), problem.k)


def evaluate(comm: Communicator, request: Request, picks: Any) -> Result:
    with _opened(comm, request, picks) as given:
        numbers, has_cover = given.row_numbers(picks, "picks"), request.limiting.cover is not None
        size = comm.broadcast(len(numbers))
        plan, _, _ = _set_up(given, request, Checkpoint(comm), size, may_list=not has_cover)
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
        problem = _set_up(given, request, Checkpoint(comm), 1, may_list=False)[0].problem
        if not isinstance(problem, OracleProblem) or problem.objective == "k-center":
            is_sampled = problem.objective == "influence"
            raise InputError(
                "influence has no oracle to check: it is the coverage of sampled sets."
                if is_sampled
                else "k-center is not submodular. It has a factor of 2 of its own."
            )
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
            given = kind.of(comm, request, resources, constraints.sides(request))
            constraints.check_sides(given, request)
            deliver.check_input(given, request)
        yield given


def _set_up(
    given: Input, request: Request, checkpoint: Checkpoint, scored: int | None = None, *,
    may_list: bool,
) -> tuple[Plan, Problem, Planner]:  # fmt: skip
    """Load the rows, and plan the run. `scored` is the size of a subset that is given.

    Also return the problem that was planned, and what plans another selection like it.
    """
    comm, objective = given.comm, given.objective(request)
    if not objective.is_submodular:
        constraints.check_k_center(comm, request)
    if (graph_files := given.graph_files(request)) is not None:
        check_graph_applies(objective)
    problem, objective = _loaded(given, request, objective, checkpoint, scored)
    asked = problem

    plan_for = partial(
        make_plan, objective=objective, may_list=may_list, weighted=request.reading.weighted
    )
    another = partial(plan_for, certify=False, is_selection=True)

    def planner(problem: Problem) -> Plan:
        nonlocal asked
        asked, certify = problem, request.running.certify
        return plan_for(
            problem, certify=certify, is_selection=scored is None, graph_files=graph_files
        )

    if (share := request.score_share) is not None:
        with comm.aside("weigh the scores"):
            plan = plan_with_share(problem, share, planner, another)
    else:
        with comm.stage("prepare"):
            plan = planner(problem)
    return plan, asked, another


def _loaded(
    given: Input, request: Request, objective: Definition, checkpoint: Checkpoint,
    scored: int | None = None,
) -> tuple[Problem, Definition]:  # fmt: skip
    """Also return the objective, with the rows of its targets."""
    comm, seed = given.comm, request.running.seed
    with comm.stage("load"):
        objective = objective.with_targets(given.read_other, comm)
        if objective.is_precomputed:
            given.match_columns_to_rows(_takes_columns_for_rows(comm, request, objective))
        initial = comm.broadcast(np.sort(given.row_numbers(request.goal.initial, "initial")))
        weights = [given.weights(term.weights) for term in objective.terms]
        partition = given.spread(objective, request.running.load, seed)
        objective.check_row_weights(partition)
        partition = constraints.with_costs(request, partition)
        rows, factor = partition.rows, request.goal.score_weight
        if rows.scores is not None and not isinstance(factor, str):
            rows = replace(rows, scores=factor * rows.scores)
        against = given.read_against(request.prior.against, objective, request.is_dedup)
        if against is not None and against.rows.n_columns > rows.n_columns:
            rows = replace(rows, n_columns=against.rows.n_columns)
            weights = [None if each is None else np.append(each, 1) for each in weights]
        partition = replace(partition, rows=rows)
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
            against=against,
            labels=given.labels,
        )
    return problem, objective


def _takes_columns_for_rows(comm: Communicator, request: Request, objective: Definition) -> bool:
    is_pairwise = any(term.name in ("graph-cut", "log-det") for term in objective.terms)
    has_lines = (
        request.outputs.audit or request.outputs.assignments
    ) and not objective.takes_distances
    has_weights = request.goal.row_weights is not None
    return comm.any(is_pairwise or has_lines or has_weights or request.limiting.within_groups)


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
        from mpisub.run.page.duplicates import write_dedup_page
        from mpisub.run.page.write import write_page

        if request.is_dedup:
            write_dedup_page(given, request, problem, result, evaluation)
        else:
            write_page(request, plan, result, picks, given.group_names, scored)
    return result


def _why_short(problem: Problem, outcome: Outcome, was_filled: bool) -> str:
    if len(outcome.solution) == problem.partition.n - len(problem.initial):
        return "there are no more"
    if was_filled or len(outcome.solution) == problem.k:
        return "no group with room has another row"
    if problem.constraint.caps is not None:
        why = "no group with room has another row that adds anything"
    elif outcome.algorithm in ("greedy", "graph-greedy"):
        why = "no other row adds anything"
    elif problem.method.finish == "none" and outcome.algorithm != "randgreedi":
        why = "no other row reaches the threshold"
    else:
        why = "no other row at rank 0 adds anything"
    return f"{why} (--fill goes on)"
