"""The result of a run, put together from what its steps found."""

import json
import os
import shlex
from dataclasses import asdict
from typing import Any

import numpy as np

from mpisub.bounds.proof import Proof
from mpisub.cluster.host import peak_memory_mb
from mpisub.core.arrays import Floats
from mpisub.core.notes import warn
from mpisub.evaluators.evaluation import Evaluation
from mpisub.io.files import paths_in
from mpisub.io.output import write_result
from mpisub.problem.problem import Outcome
from mpisub.result import UNREACHED, Result
from mpisub.run import constraints
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.run.plan import Plan

_MORE_ROUNDS = "--algorithm greedy takes a few more rounds, and is likely to find more value"


def report(
    given: Input, request: Request, plan: Plan, outcome: Outcome, evaluation: Evaluation,
    proof: Proof, k: int,
) -> Result:  # fmt: skip
    """All ranks make the call. The lists with an entry for each pick are empty but on the root."""
    problem, comm, counts = plan.problem, given.comm, evaluation.counts
    picks = problem.spread(outcome.solution)
    numbers = picks.gather(comm, problem.partition.rows.numbers[picks.at])
    method: dict[str, Any] = {}
    if outcome.algorithm not in ("evaluate", "dedup"):
        method = asdict(problem.method) | {"seed": problem.seed}
    method["algorithm"] = outcome.algorithm
    facts = constraints.facts(given, request, problem, outcome, evaluation.value)
    if left_out := evaluation.groups_left_out:
        warn(f"groups that have no pick are left out of the mean distance: {left_out:,} of them")
    unreached = _about_unreached(given, evaluation)
    mean, least = evaluation.mean_distance, proof.distance_lower_bound
    if evaluation.radius is None and least and mean is not None and not facts["broken_limits"]:
        least = min(least, mean)
    result = Result(
        indices=numbers.tolist(),
        labels=given.labels(numbers),
        gains=_listed(picks.gather(comm, evaluation.gains)),
        value=evaluation.value,
        value_is_exact=evaluation.is_exact,
        counts=None if counts is None else picks.gather(comm, counts).tolist(),
        mean_distance=mean,
        mean_squared_distance=mean if evaluation.is_squared else None,
        radius=evaluation.radius,
        sampled_clients=evaluation.sampled_clients,
        guarantee=None if evaluation.sampled_clients else outcome.guarantee,
        upper_bound=proof.upper_bound,
        confidence=proof.confidence,
        distance_lower_bound=least,
        advice=unreached or (_MORE_ROUNDS if outcome.greedy_may_gain else None),
        estimated_recall=outcome.estimated_recall,
        estimated_random_distance=outcome.estimated_random_distance,
        missed=outcome.missed,
        other_thresholds=outcome.other_thresholds,
        rounds=comm.rounds,
        supersteps=problem.work.supersteps or (0 if outcome.algorithm == "graph-greedy" else None),
        sample_size=problem.sample_size,
        sent_to_central=comm.rows_gathered,
        oracle_calls=int(comm.allreduce_sum(np.array([problem.oracle_calls]))[0]),
        n=given.outline.n_rows,
        k=k,
        ranks=comm.size,
        seed=problem.seed,
        algorithm=str(outcome.algorithm),
        objective=problem.objective,
        parameters=comm.broadcast(method | plan.settings | outcome.settings | _parameters(request)),
        stages=comm.broadcast(comm.stages),
        peak_memory_mb=comm.allgather(peak_memory_mb()),
        busy_seconds=comm.allgather(comm.busy_seconds),
        **facts,
    )
    if request.running.out is not None and comm.is_root:
        write_result(result, os.fspath(request.running.out))
    return result


def _about_unreached(given: Input, evaluation: Evaluation) -> str | None:
    """Warn of the clients in a table of distances that no pick reaches, and return the advice."""
    clients = evaluation.unreached
    if clients is None or not len(clients):
        return None
    names = given.comm.broadcast(given.labels_of_served(clients[:1]))
    first = repr(names[0][:40]) if names else f"column {clients[0]}"
    cure = "more picks may" if evaluation.cost is None else "no other row does either"
    advice = (
        f"{UNREACHED} {len(clients):,} of the {given.n_served:,} clients, such as {first}; {cure}. "
        "The distance leaves them out"
    )
    warn(advice)
    return advice


def _listed(gains: Floats) -> list[float]:
    """Equal gains share one object, which spares the root most of their memory."""
    distinct, slots = np.unique(gains, return_inverse=True)
    return distinct.astype(object)[slots].tolist()


def _parameters(request: Request) -> dict[str, Any]:
    """Return the rest of what it takes to run again."""
    paths = {name: paths_in(given) for name, given in request.inputs().items() if given is not None}
    inputs = {
        name: found[0] if len(found) == 1 else shlex.join(found) or "(in memory)"
        for name, found in paths.items()
    }
    running = {"load": request.running.load} | constraints.parameters(request)
    if not request.is_dedup:
        running |= {"score_weight": request.goal.score_weight, "certify": request.running.certify}
        running |= {"fill": True} if request.filling.fill else {}
    # Through JSON, so that NumPy's numbers and tuples come back as a stored result has them.
    return json.loads(json.dumps(inputs | asdict(request.reading) | running, default=str))
