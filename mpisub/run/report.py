"""From a solution to the result: its bound, its value and the files that were asked for."""

import json
import os
from dataclasses import asdict
from typing import Any

from mpisub.algorithms.job import Job, Outcome
from mpisub.cluster.host import peak_memory_mb
from mpisub.io.output import write_result
from mpisub.neighbours.steps import Steps
from mpisub.objectives.k_center import KCenter
from mpisub.result import Result
from mpisub.run import limits, on_lists
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.proof import Proof

_MORE_ROUNDS = "--algorithm greedy takes a few more rounds, and is likely to find more value"


def report(
    given: Input, request: Request, job: Job, outcome: Outcome, k: int, algorithm: str, steps: Steps
) -> Result:
    machines, solution, oracle = job.machines, outcome.solution, job.oracle
    sample_size, sent = job.sample_size, machines.rows_gathered
    proof = Proof(job, outcome, on_lists.settings_in(job))
    if request.running.certify and not isinstance(oracle, KCenter):
        with machines.stage("certify"):
            proof.certify(steps)
    with machines.stage("evaluate"):
        gains, facts = oracle.report(solution, job.partition)
    method: dict[str, Any] = {"algorithm": algorithm}
    if algorithm != "evaluate":
        method = asdict(job.method) | {"seed": job.seed}
    is_known = request.running.certify or algorithm != "evaluate"
    facts = {"value_is_exact": True} | facts
    facts |= limits.facts(given, request, job, outcome, float(gains.sum()))
    facts = proof.facts(float(gains.sum()), facts, is_known) | facts
    result = Result(
        indices=solution.rows.numbers.tolist(),
        labels=given.labels(solution.rows.numbers),
        gains=gains.tolist(),
        value=float(gains.sum()),
        guarantee=None if oracle.is_estimate else outcome.guarantee,
        advice=_MORE_ROUNDS if outcome.greedy_may_gain else None,
        rounds=machines.rounds,
        sample_size=sample_size,
        sent_to_central=sent,
        n=given.outline.n_rows,
        k=k,
        ranks=machines.size,
        seed=job.seed,
        algorithm=algorithm,
        objective=job.objective,
        parameters=machines.broadcast(method | oracle.settings | _parameters(request)),
        stages=machines.broadcast(machines.stages),
        peak_memory_mb=machines.exchange(peak_memory_mb()),
        **facts,
    )
    if request.running.out is not None and machines.is_central:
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
