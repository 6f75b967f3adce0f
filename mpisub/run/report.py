"""From a solution to the result: its bound, its value and the files that were asked for."""

import json
import os
from dataclasses import asdict
from typing import Any

from mpisub.cluster.host import peak_memory_mb
from mpisub.io.output import write_result
from mpisub.objectives.k_center import KCenter
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.problem import OracleProblem, Outcome
from mpisub.result import Result
from mpisub.run import constraints as limits
from mpisub.run import on_lists
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.proof import Proof

_MORE_ROUNDS = "--algorithm greedy takes a few more rounds, and is likely to find more value"


def report(
    given: Input,
    request: Request,
    problem: OracleProblem,
    outcome: Outcome,
    k: int,
    algorithm: str,
    steps: Checkpoint,
) -> Result:
    comm, solution, oracle = problem.comm, outcome.solution, problem.oracle
    sample_size, sent = problem.sample_size, comm.rows_gathered
    proof = Proof(problem, outcome, on_lists.settings_in(problem))
    if request.running.certify and not isinstance(oracle, KCenter):
        with comm.stage("certify"):
            proof.certify(steps)
    with comm.stage("evaluate"):
        gains, facts = oracle.report(solution, problem.partition)
    method: dict[str, Any] = {"algorithm": algorithm}
    if algorithm != "evaluate":
        method = asdict(problem.method) | {"seed": problem.seed}
    is_known = request.running.certify or algorithm != "evaluate"
    facts = {"value_is_exact": True} | facts
    facts |= limits.facts(given, request, problem, outcome, float(gains.sum()))
    facts = proof.facts(float(gains.sum()), facts, is_known) | facts
    result = Result(
        indices=solution.rows.numbers.tolist(),
        labels=given.labels(solution.rows.numbers),
        gains=gains.tolist(),
        value=float(gains.sum()),
        guarantee=None if oracle.is_estimate else outcome.guarantee,
        advice=_MORE_ROUNDS if outcome.greedy_may_gain else None,
        rounds=comm.rounds,
        sample_size=sample_size,
        sent_to_central=sent,
        n=given.outline.n_rows,
        k=k,
        ranks=comm.size,
        seed=problem.seed,
        algorithm=algorithm,
        objective=problem.objective,
        parameters=comm.broadcast(method | oracle.settings | _parameters(request)),
        stages=comm.broadcast(comm.stages),
        peak_memory_mb=comm.allgather(peak_memory_mb()),
        **facts,
    )
    if request.running.out is not None and comm.is_root:
        write_result(result, os.fspath(request.running.out))
    return result


def _parameters(request: Request) -> dict[str, Any]:
    """Return the rest of what it takes to run again."""
    inputs = {
        name: os.fsdecode(given) if isinstance(given, str | os.PathLike) else "(in memory)"
        for name, given in request.inputs().items()
        if given is not None
    }
    running = {
        "score_weight": request.goal.score_weight,
        "certify": request.running.certify,
        "load": request.running.load,
    } | limits.parameters(request)
    # Through JSON, so that NumPy's numbers and tuples come back as a stored result has them.
    return json.loads(json.dumps(inputs | asdict(request.reading) | running, default=str))
