"""All that a user asks of one run, and which commands take which options."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mpisub.core.options import FilePath, Options, factor, option, whole
from mpisub.io.options import Outputs, Reading, output_path
from mpisub.objectives.options import Settings
from mpisub.objectives.table import OBJECTIVES
from mpisub.problem.options import SHARED_QUOTAS, Limiting, Method


@dataclass
class Goal(Options):
    objective: Any = option(
        None,
        f"the function to maximize: {', '.join(OBJECTIVES)} or package.module:Name "
        "(default: coverage for sparse rows, facility-location for dense ones)",
        kind="str or Objective",
        metavar="NAME",
    )
    scores: Any = option(
        None,
        "each row's score, added when it is picked: a file or a column",
        kind="array-like, path or column name",
        metavar="FILE",
    )
    score_weight: float = option(1.0, "a factor on the scores", factor, type=float, metavar="W")
    row_weights: Any = option(
        None,
        "how much each row counts as a client: a file or a column",
        kind="array-like, path or column name",
        metavar="W",
    )
    initial: Any = option(
        None,
        "rows already chosen; the value is the gain over them",
        kind="sequence of int, Result or path",
        metavar="FILE",
    )


@dataclass
class Columns(Options):
    """What limits go by. `convert` keeps both."""

    groups: Any = option(
        None,
        "each row's group, such as its class: a file or a column",
        kind="array-like, path or column name",
    )
    costs: Any = option(
        None, "each row's cost: a file or a column", kind="array-like, path or column name"
    )


@dataclass
class Running(Options):
    certify: bool = option(False, "spend a few more passes on a tight bound on the optimum")
    seed: int = option(
        0,
        "the random seed, which fixes the answer on any number of ranks",
        partial(whole, least=0),
        type=int,
    )
    load: str = option(
        "scatter",
        "scatter has rank 0 read and scatter the rows; parallel has each rank read its own",
        choices=("scatter", "parallel"),
    )
    distributed: bool = option(
        False,
        "every rank passes its own rows in memory, and they are numbered in rank order",
        has_flag=False,
    )
    out: FilePath | None = option(None, "save the result as .json, .csv or .txt", metavar="FILE")
    report: FilePath | None = option(
        None, "write a self-contained HTML page about the result", metavar="FILE.html"
    )


@dataclass
class Saving(Options):
    checkpoint: FilePath | None = option(
        None, "a folder in which to save progress, and from which to resume", metavar="DIR"
    )


@dataclass
class Graphs(Options):
    graph: Any = option(
        None,
        "start from these neighbours: a saved graph, an array of row numbers with a line for each "
        "row, or a sparse matrix",
        kind="path, array-like or sparse matrix",
        metavar="FILE",
    )
    save_graph: FilePath | None = option(
        None, "save the neighbour graph, for --graph", output_path, metavar="FILE.h5"
    )


#: The groups that each command takes, under their headings in `--help`.
Headings = dict[str, tuple[type[Options], ...]]
SURVEY: Headings = {"objective": (Goal, Settings), "input": (Reading, Columns)}
_LIMITS: Headings = {"how much to pick": (Limiting, Columns)}
EVALUATE: Headings = _LIMITS | SURVEY | {"input": (Reading,), "run": (Running, Outputs)}
SELECT: Headings = _LIMITS | {"algorithm": (Method, Saving, Graphs)} | EVALUATE


@dataclass
class Request:
    data: Any
    reading: Reading
    goal: Goal
    settings: Settings
    method: Method
    running: Running
    saving: Saving
    limiting: Limiting
    columns: Columns
    outputs: Outputs
    graphs: Graphs

    @staticmethod
    def of(data: Any, keywords: Mapping[str, Any]) -> "Request":
        groups: Any = Reading, Goal, Settings, Method, Running, Saving, Limiting, Columns, Outputs
        groups += (Graphs,)
        return Request(data, *(group.among(keywords) for group in groups))

    @property
    def names_clients(self) -> bool:
        clients = self.goal.row_weights, self.settings.target, *self.graphs.given().values()
        return any(given is not None for given in clients)

    def inputs(self) -> dict[str, Any]:
        """Return what may be files."""
        quota = self.limiting.quota
        is_file = isinstance(quota, str | os.PathLike) and quota not in SHARED_QUOTAS
        return {
            "input": self.data,
            "weights": self.settings.weights,
            "target": self.settings.target,
            "scores": self.goal.scores,
            "initial": self.goal.initial,
            "row_weights": self.goal.row_weights,
            "groups": self.columns.groups,
            "costs": self.columns.costs,
            "graph": self.graphs.graph,
            "quota": quota if is_file else None,
        }
