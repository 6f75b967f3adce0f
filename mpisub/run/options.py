"""All that a user asks of one run, and which commands take which options."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpisub.core.options import (
    FilePath,
    Listed,
    Options,
    Some,
    as_number,
    factor,
    option,
    percentage,
    whole,
)
from mpisub.io.options import Outputs, Reading, output_path
from mpisub.objectives.options import Settings
from mpisub.objectives.table import OBJECTIVES
from mpisub.problem.options import SHARED_QUOTAS, Duplicates, Limiting, Method


def _score_weight(flag: str, value: Any) -> float | str:
    if isinstance(value, str) and value.endswith("%"):
        return percentage(flag, value, or_zero=True)
    return factor(flag, value)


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
    score_weight: float | str = option(
        1.0,
        "a factor on the scores; or a share, from 0% for the objective alone, through 50% for both "
        "alike, to 100% for the best scored rows",
        _score_weight,
        type=as_number,
        metavar="W",
    )
    row_weights: Any = option(
        None,
        "how much each row, or each row of --target, counts as a client: a file or a column",
        kind="array-like, path or column name",
        metavar="W",
    )
    initial: Any = option(
        None,
        "rows already chosen, by number or by label, or a saved result or subset; the value is the "
        "gain over them",
        kind="sequence of int or str, Result or path",
        metavar="FILE",
    )


@dataclass
class Prior(Options):
    against: Any = option(
        None,
        "rows from elsewhere that count as already picked, such as a test set",
        kind="array-like or path",
        metavar="FILE",
    )


@dataclass
class Filling(Options):
    fill: bool = option(
        False, "when no row adds anything, set the picks aside and start again, until there are -k"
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
Headings = dict[str, tuple[Listed, ...]]
SURVEY: Headings = {"objective": (Goal, Settings), "input": (Reading, Columns)}
EVALUATE: Headings = {
    "how much to pick": (Limiting, Columns),
    "objective": (Goal, Prior, Settings),
    "input": (Reading,),
    "run": (Running, Outputs),
}
SELECT: Headings = {"how much to pick": (), "algorithm": (Method, Saving, Graphs)} | EVALUATE
SELECT["how much to pick"] += (Filling,)
DEDUP_METRICS = ("cosine", "tanimoto", "euclidean")
[_METRIC] = Settings.some(
    metric="cosine (the default) or tanimoto; or euclidean, as with --radius"
).options
DEDUP: Headings = {
    "what a duplicate is": (
        Duplicates,
        Some([_METRIC._replace(parsing={"metavar": "{" + ",".join(DEDUP_METRICS) + "}"})]),
        Settings.some(
            "weights",
            neighbours="all compares every pair, so that no duplicate is missed (default: auto)",
        ),
        Limiting.some(
            k="alone, find the threshold that keeps so many rows, or a share such as 80%; with a "
            "threshold, stop at so many",
            within_groups="only rows of one group are duplicates",
        ),
        Columns.some("groups"),
    ),
    "which rows to keep": (
        Goal.some(
            scores="each row's score, of which the best is kept: a file or a column",
            initial="rows that are kept already, and are left out of the result",
        ),
        Prior,
    ),
    "input": (Reading,),
    "run": (Running.some("seed", "load", "distributed", "out", "report"), Saving, Outputs),
}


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
    prior: Prior
    filling: Filling
    duplicates: Duplicates
    is_dedup: bool = False

    @staticmethod
    def of(data: Any, keywords: Mapping[str, Any], is_dedup: bool = False) -> "Request":
        groups: Any = Reading, Goal, Settings, Method, Running, Saving, Limiting, Columns, Outputs
        groups += Graphs, Prior, Filling, Duplicates
        return replace(Request(data, *(x.among(keywords) for x in groups)), is_dedup=is_dedup)

    @property
    def score_share(self) -> float | None:
        """--score-weight from 0 to 1, if it is a share."""
        weight = self.goal.score_weight
        return float(weight[:-1]) / 100 if isinstance(weight, str) else None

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
            "against": self.prior.against,
            "row_weights": self.goal.row_weights,
            "groups": self.columns.groups,
            "costs": self.columns.costs,
            "graph": self.graphs.graph,
            "quota": quota if is_file else None,
        }
