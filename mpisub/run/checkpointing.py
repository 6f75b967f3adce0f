"""Opening `--checkpoint`, and tying it to the run that may resume it."""

import os
import zlib
from dataclasses import asdict
from typing import Any

from mpisub.cluster.communicator import Communicator
from mpisub.core.notes import warn
from mpisub.io.checkpoint import CheckpointFolder
from mpisub.problem.checkpoint import Checkpoint
from mpisub.problem.location import LocationProblem
from mpisub.problem.problem import Problem
from mpisub.run import constraints
from mpisub.run.options import Request


def open_checkpoint(comm: Communicator, request: Request) -> Checkpoint:
    """Open the folder before the input is loaded, so that a bad one fails at once."""
    folder = request.saving.checkpoint
    if folder is not None and request.method.algorithm == "randgreedi":
        warn("randgreedi has one pair of rounds, and saves no --checkpoint")
        folder = None
    if folder is None or not comm.is_root:
        return Checkpoint(comm)
    return Checkpoint(comm, CheckpointFolder(os.fspath(folder)))


def predates_lists(checkpoint: Checkpoint) -> bool:
    """Tell whether it is from a release without neighbour lists, and so of the exact objective."""
    run = checkpoint.stored_run()
    return run is not None and "--neighbours" not in run


def bind(problem: Problem, settings: dict[str, Any]) -> None:
    """Tie `problem.checkpoint` to all that the answer depends on, and load its state.

    `settings` are the objective's. The keys below are stored, so they may not be renamed.
    """
    if not problem.checkpoint.is_enabled:
        return
    partition, method = problem.partition, asdict(problem.method)
    if method["algorithm"] == "auto":  # stored as the releases resolved it
        method["algorithm"] = "threshold" if problem.constraint.is_cardinality else "greedy"
    neighbours = {"--neighbours": settings.get("neighbours", "all")}
    stored, target = problem.checkpoint.stored_run(), problem.location and problem.location.target
    # Earlier releases did not tie a run on lists to its target.
    targets = {"--target": target and target.digest()} if not stored or "--target" in stored else {}
    run = ({} if predates_lists(problem.checkpoint) else neighbours) | {
        "data": [partition.n, partition.rows.n_columns, partition.digest()],
        "k": problem.k,
        "objective": [problem.objective, settings],
        "weights": [w if w is None else zlib.crc32(w.data) for w in problem.weights],
        "initial rows": zlib.crc32(problem.initial.data),
        **targets,
        **method,
        "seed": problem.seed,
        **constraints.identity(problem.constraint),
    }
    if isinstance(problem, LocationProblem) and "neighbours" in settings:
        run["--graph"] = problem.graph_files and problem.graph_files.digest()
    problem.checkpoint.bind(run)
