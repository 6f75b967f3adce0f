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

# This key tells an earlier release's exact run from a small run of today, which ends with swaps.
_SINCE_GRAPH_GREEDY = "graph-greedy"


def open_checkpoint(comm: Communicator, request: Request) -> Checkpoint:
    """Open the folder before the input is loaded, so that a bad one fails at once."""
    folder = request.saving.checkpoint
    if folder is not None and request.method.algorithm == "randgreedi":
        warn("randgreedi has one pair of rounds, and saves no --checkpoint")
        folder = None
    if folder is None or not comm.is_root:
        return Checkpoint(comm)
    return Checkpoint(comm, CheckpointFolder(os.fspath(folder)))


def predates_lists(checkpoint: Checkpoint, request: Request) -> bool:
    """Tell whether an earlier release began this run on the exact objective, where it must stay."""
    run = checkpoint.stored_run()
    if run is None or _SINCE_GRAPH_GREEDY in run:
        return False
    if "--neighbours" not in run:
        return True
    # To ask for lists of some length is to ask for another run, which `bind` refuses.
    return run["--neighbours"] == "all" and not isinstance(request.settings.neighbours, int)


def bind(problem: Problem, settings: dict[str, Any]) -> None:
    """Tie `problem.checkpoint` to all that the answer depends on, and load its state.

    `settings` are the objective's. The keys below are stored, so they may not be renamed.
    """
    if not problem.checkpoint.is_enabled:
        return
    partition, method = problem.partition, asdict(problem.method)
    del method["machines"]  # only randgreedi has any, and it saves nothing
    if method["algorithm"] == "auto":  # stored as the releases resolved it
        method["algorithm"] = "threshold" if problem.constraint.is_cardinality else "greedy"
    target = problem.location and problem.location.target
    # An earlier release's checkpoint lacks some of these, and must still when it is saved again.
    later = {
        "--neighbours": settings.get("neighbours", "all"),
        "--target": target and target.digest(),
        _SINCE_GRAPH_GREEDY: True,
    }
    stored = problem.checkpoint.stored_run() or later
    run = {key: value for key, value in later.items() if key in stored} | {
        "data": [partition.n, partition.rows.n_columns, partition.digest()],
        "k": problem.k,
        "objective": [problem.objective, settings],
        "weights": [w if w is None else zlib.crc32(w.data) for w in problem.weights],
        "initial rows": zlib.crc32(problem.initial.data),
        **method,
        "seed": problem.seed,
        **constraints.identity(problem.constraint),
    }
    if problem.against is not None:
        run["--against"] = problem.against.digest()
    if isinstance(problem, LocationProblem) and "neighbours" in settings:
        run["--graph"] = problem.graph_files and problem.graph_files.digest()
    problem.checkpoint.bind(run)
