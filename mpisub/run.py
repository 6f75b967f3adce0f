"""The steps that `select` and `evaluate` share: set a problem up, and report on a solution."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mpisub.algorithms import bounds
from mpisub.algorithms.greedy import greedy
from mpisub.algorithms.job import Job, Outcome
from mpisub.algorithms.randgreedi import randgreedi
from mpisub.algorithms.threshold import threshold
from mpisub.arrays import Ints
from mpisub.cluster.host import peak_memory_mb
from mpisub.cluster.machines import Machines
from mpisub.cluster.partition import Partition
from mpisub.distributed import DistributedInput
from mpisub.errors import InputError
from mpisub.io.checkpoint import Checkpoint
from mpisub.io.output import RESULT_SUFFIXES, check_output, write_result
from mpisub.notes import note, warn
from mpisub.objectives.builtin import SETTING_NAMES, resolve
from mpisub.objectives.check import check as check_oracle
from mpisub.objectives.recipe import Context
from mpisub.options import LOADS, FilePath, Method, Reading, factor, fields_of, one_of
from mpisub.problem import Input
from mpisub.result import Result
from mpisub.rows import Rows

_ALGORITHMS = {"greedy": greedy, "randgreedi": randgreedi}


@dataclass
class Request:
    """What a user asked for, other than how to select."""

    data: Any
    reading: Reading
    settings: dict[str, Any]
    objective: Any = None
    scores: Any = None
    score_weight: float = 1.0
    initial: Any = None
    certify: bool = False
    load: str = "scatter"
    distributed: bool = False
    out: FilePath | None = None

    def __post_init__(self) -> None:
        one_of("--load", self.load, LOADS)
        self.score_weight = factor("--score-weight", self.score_weight)

    @staticmethod
    def of(arguments: dict[str, Any]) -> "Request":
        return Request(
            reading=Reading(**fields_of(Reading, arguments)),
            settings={name: arguments.get(name) for name in SETTING_NAMES},
            **fields_of(Request, arguments),
        )

    def inputs(self) -> dict[str, Any]:
        """Return what may be files."""
        weights = self.settings.get("weights")
        return {
            "input": self.data,
            "weights": weights,
            "scores": self.scores,
            "initial": self.initial,
        }


def select(
    machines: Machines, request: Request, k: int, method: Method, folder: FilePath | None
) -> Result:
    if folder is not None and method.algorithm == "randgreedi":
        warn("randgreedi has one pair of rounds, and saves no --checkpoint")
        folder = None
    checkpoint = (
        Checkpoint(os.fspath(folder)) if folder is not None and machines.is_central else None
    )
    with _opened(machines, request) as given:
        job = _set_up(given, request, k, method)
        if machines.broadcast(checkpoint is not None):
            run = _identity(job)
            if checkpoint is not None:
                job.saved, job.save = checkpoint.resume(run), checkpoint.save
        outcome = _ALGORITHMS.get(method.algorithm, threshold)(job)
        if (count := len(outcome.solution)) < k:
            note(f"stopped early, at {count:,} of {k:,} rows: {_why_short(job, count)}")
        return _report(given, request, job, outcome, k, asdict(method))


def evaluate(machines: Machines, request: Request, picks: Any, method: Method) -> Result:
    with _opened(machines, request, picks) as given:
        numbers = given.row_numbers(picks, "picks")
        job = _set_up(given, request, len(numbers), method)
        is_initial = np.isin(numbers, job.initial)
        if is_initial.any():
            warn(f"{is_initial.sum()} of the picks are initial rows, and are left out")
        solution = job.oracle.replay(_fetch(job.partition, numbers[~is_initial], "picks"))
        outcome = Outcome(solution, None, np.inf)
        return _report(given, request, job, outcome, len(numbers), {"algorithm": "evaluate"})


def check(machines: Machines, request: Request, trials: int, method: Method) -> None:
    with _opened(machines, request) as given:
        job = _set_up(given, request, 1, method)
        check_oracle(job.oracle, job.partition.rows, job.objective, trials, method.seed)


@contextmanager
def _opened(machines: Machines, request: Request, *inputs: Any) -> Iterator[Input]:
    if request.out is not None and machines.is_central:
        check_output(os.fspath(request.out), RESULT_SUFFIXES, [*inputs, *request.inputs().values()])
    with ExitStack() as resources:
        with machines.stage("open"):
            kind = DistributedInput if request.distributed else Input
            given = kind(machines, request.data, request.reading, resources)
        yield given


def _set_up(given: Input, request: Request, k: int, method: Method) -> Job:
    machines = given.machines
    recipe = resolve(request.objective, request.settings, given.outline.template.is_sparse)
    with machines.stage("load"):
        initial = np.sort(given.row_numbers(request.initial, "initial"))
        scores_of = given.read_scores(request.scores)
        weights = {id(term): given.weights(term._weights()) for _, term in recipe._terms()}
        partition = given.spread(recipe, request.load, method.seed)
        if scores_of is not None:
            scores = request.score_weight * scores_of(partition.rows.numbers)
            partition = replace(partition, rows=replace(partition.rows, scores=scores))
    k = min(k, partition.n)
    with machines.stage("prepare"):
        oracle = recipe._build(Context(partition, k, method.seed, weights))
        if len(initial):
            oracle.start_from(_fetch(partition, initial, "initial"))
        if scores_of is not None:
            oracle.supremum += k * max(machines.exchange(scores.max(initial=0)))
    return Job(partition, oracle, recipe._name(), k, method, initial, list(weights.values()))


def _identity(job: Job) -> dict[str, Any]:
    """Return all that the answer depends on."""
    return {
        "data": [job.partition.n, job.partition.rows.n_columns, job.partition.digest()],
        "k": job.k,
        "objective": [job.objective, job.oracle.settings],
        "weights": [w if w is None else zlib.crc32(w.data) for w in job.weights],
        "initial rows": zlib.crc32(job.initial.data),
        **asdict(job.method),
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


def _parameters(request: Request) -> dict[str, Any]:
    """Return the rest of what it takes to run again."""
    inputs = {
        name: os.fsdecode(given) if isinstance(given, str | os.PathLike) else "(in memory)"
        for name, given in request.inputs().items()
        if given is not None
    }
    running = {name: getattr(request, name) for name in ("score_weight", "certify", "load")}
    # Through JSON, so that NumPy's numbers and tuples come back as a stored result has them.
    return json.loads(json.dumps(inputs | asdict(request.reading) | running, default=str))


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
        objective=job.objective,
        parameters=machines.broadcast(method | oracle.settings | _parameters(request)),
        stages=machines.broadcast(machines.stages),
        peak_memory_mb=machines.exchange(peak_memory_mb()),
        **facts,
    )
    if request.out is not None and machines.is_central:
        write_result(result, os.fspath(request.out))
    return result
