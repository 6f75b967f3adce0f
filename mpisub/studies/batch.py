"""Many selections on the same ranks, in one launch."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator, connect
from mpisub.cluster.doctor import placement
from mpisub.core import seeds
from mpisub.core.arrays import Ints
from mpisub.core.notes import logger, note, warn
from mpisub.core.options import whole
from mpisub.errors import InputError
from mpisub.result import Result
from mpisub.run import solve
from mpisub.run.constraints import sides, size_asked
from mpisub.run.load import Input
from mpisub.run.options import Request
from mpisub.studies import BATCH_COMMAND, RANDOM
from mpisub.studies.study import Run, Study, read_json, write_json


class Job(NamedTuple):
    """One selection, in a form that JSON can carry to the ranks."""

    #: What it is a run of. The jobs of one name use the same kernels.
    name: str
    #: The name of its file in `runs/`, without the ending.
    key: str
    paths: Sequence[str]
    #: The keywords of `select`.
    options: dict[str, Any]


@dataclass(kw_only=True)
class BatchStudy(Study):
    ranks: int = 1
    seeds: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("--ranks", self.ranks)
        whole("--seeds", self.seeds)

    def complete(self, jobs: Sequence[Job]) -> list[Run]:
        """Do the jobs that the folder lacks, and return the runs of all."""
        folder = self.folder.absolute()
        pending = {job.key: job for job in jobs if not _path(folder, job).exists()}
        if pending:
            write_json(plan := folder / "pending.json", list(pending.values()))
            needs_mpi = self.ranks > 1 or self.launcher is not None
            lines = self.launch(self.ranks, BATCH_COMMAND, str(plan)) if needs_mpi else work(plan)
            try:
                for line in lines:
                    note(line)
            finally:
                plan.unlink(missing_ok=True)
        runs = [read_json(_path(folder, job)) for job in jobs]
        if any(run["result"]["ranks"] > run["cores"] for run in runs):
            warn("there were more ranks than cores: the counts are valid, and the times are not")
        return runs


def work(plan: Path) -> Iterator[str]:
    """Do the jobs in a file, and yield a line after each. All ranks make the call."""
    cores, said = placement()["cores"], set[str]()
    with connect() as comm:
        jobs = [Job(*job) for job in comm.broadcast(read_json(plan) if comm.is_root else None)]
    warm = set()
    for done, job in enumerate(jobs, 1):
        try:
            with _only_new_warnings(said):
                if job.name not in warm and job.name != RANDOM:  # loads the kernels, untimed
                    warm.add(job.name)
                    _do(job, None, cores)
                _do(job, _path(plan.parent, job), cores)
        except InputError as error:
            raise InputError(f"in the run {job.name!r}: {error}") from None
        k, seed = job.options["k"], job.options["seed"]
        yield f"{done} of {len(jobs)} done: {job.name}, k = {k}, seed {seed}"


def _path(folder: Path, job: Job) -> Path:
    return folder / "runs" / f"{job.key}.json"


def _do(job: Job, path: Path | None, cores: int) -> None:
    data = job.paths[0] if len(job.paths) == 1 else [*map(Path, job.paths)]
    with connect() as comm:
        run = _score_random_rows if job.name == RANDOM else solve.select
        result = run(comm, Request.of(data, job.options))
        if comm.is_root and path is not None:
            write_json(path, {"result": result.to_dict(), "cores": cores})


def _score_random_rows(comm: Communicator, request: Request) -> Result:
    return solve.evaluate(comm, request, _random_rows(comm, request) if comm.is_root else None)


def _random_rows(comm: Communicator, request: Request) -> Ints:
    """Draw among the rows that may be picked. `--missing drop` takes a pass to find them."""
    picks = np.empty(0, np.int64)
    with comm.others_waiting(), ExitStack() as resources:
        given = Input.of(Communicator.single(), request, resources, sides(request))
        initial = given.row_numbers(request.goal.initial, "initial")
        k = size_asked(request, given.source.n_rows)
        for block in given.source.blocks():
            picks = np.append(picks, block.numbers[~np.isin(block.numbers, initial)])
            draws = seeds.uniform(request.running.seed, "random rows", picks)
            picks = picks[np.argsort(draws, kind="stable")[:k]]
    return picks


@contextmanager
def _only_new_warnings(said: set[str]) -> Iterator[None]:
    """Show each warning once, and no notes: every job would repeat them."""

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or record.getMessage() in said:
            return False
        said.add(record.getMessage())
        return True

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)
