"""Comparing algorithms on one input: value and costs against k, over some seeds."""

import hashlib
import json
import os
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

from mpisub.core.notes import muted, warn
from mpisub.errors import InputError
from mpisub.io.files import paths_in
from mpisub.problem.options import Method
from mpisub.run.options import Request
from mpisub.studies import RANDOM, reporting
from mpisub.studies.batch import BatchStudy, Job
from mpisub.studies.reporting import Row, grouped, points_of
from mpisub.studies.study import Run, count_or_share, identity_of

Keywords = dict[str, Any]
# With one part RandGreeDI is greedy, which would be no baseline.
_LEAST_MACHINES = 4
# What an algorithm is not charged for. The literature takes a random partition as given.
_NOT_SELECTING = ("open", "load", "partition", "evaluate", "certify")
_COSTS = {
    "rounds": ("rounds", 1),
    "oracle_calls": ("oracle calls", 1),
    "bytes_sent": ("MB sent", 1e6),
    "seconds": ("seconds", 1),
}


@dataclass(kw_only=True)
class Comparison(BatchStudy):
    data: Any
    out: str = "comparison"
    sizes: Sequence[int | str] = (10, 50, 200)
    #: The keywords of `select` for all runs, and each run's own under its name.
    common: Keywords = field(default_factory=dict)
    runs: Mapping[str, Keywords] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.sizes = list(dict.fromkeys(map(count_or_share, self.sizes)))
        if not self.runs and self.common.keys() & {"algorithm", "thresholds", "finish", "opt"}:
            raise InputError(
                "the standard runs take no --algorithm, -t, --finish or --opt; name the runs to "
                'compare, as in --run "--finish swap" --run "--algorithm greedy".'
            )
        self.runs = self.runs or self._standard_runs()
        if "machines" in self.common and not any("machines" in self._options(x) for x in self.runs):
            warn("--machines has no effect: no run has --algorithm randgreedi")
        for name in self.runs:  # refuse a bad value before any run is made
            with muted():
                Request.of(self.data, self._options(name))

    def _standard_runs(self) -> dict[str, Keywords]:
        machines = self.common.get("machines", max(self.ranks, _LEAST_MACHINES))
        return {
            RANDOM: {},
            "paper t=1": {"algorithm": "threshold", "finish": "none"},
            "paper t=4": {"algorithm": "threshold", "finish": "none", "thresholds": 4},
            "default": {},
            f"randgreedi M={machines}": {"algorithm": "randgreedi", "machines": machines},
            "greedy": {"algorithm": "greedy"},
        }

    def _options(self, name: str) -> Keywords:
        common = dict(self.common)
        if name == RANDOM:
            for key in ("fill", *(option.name for option in Method.declared())):
                common.pop(key, None)
        elif (common | self.runs[name]).get("algorithm") != "randgreedi":
            common.pop("machines", None)
        return {"load": "parallel" if self.ranks > 1 else "scatter"} | common | self.runs[name]

    def _job(self, name: str, k: int | str, seed: int) -> Job:
        options = self._options(name)
        # Named after its options, so that a study can be given more runs, sizes and seeds.
        digest = hashlib.sha256(json.dumps([name == RANDOM, options], sort_keys=True).encode())
        key = f"{digest.hexdigest()[:12]}-k{k}-seed{seed}"
        return Job(name, key, paths_in(self.data), options | {"k": k, "seed": seed})

    def run(self) -> list[Row]:
        """Make the runs that the folder lacks, and return a row for each that was asked for."""
        data = identity_of(paths_in(self.data))
        self.claim_folder(
            {"mode": "compare", "data": data, "ranks": self.ranks, "options": self.common}
        )
        # Seeds are the outer loop, so that a slow spell hits every run alike. Random rows come
        # last, so that a study whose flags are refused leaves its folder free.
        names = sorted(self.runs, key=lambda name: name == RANDOM)
        jobs = [self._job(x, k, i) for i, k, x in product(range(self.seeds), self.sizes, names)]
        rows = map(_row_of, jobs, self.complete(jobs))
        # A share and a count may come to the same k.
        unique = {(list(self.runs).index(x["run"]), x["k"], x["seed"]): x for x in rows}
        return [unique[key] for key in sorted(unique)]

    def write_report(self, rows: list[Row]) -> str:
        """Write the CSV file and the figure, and return the table for a person."""
        reporting.write_table(self.folder / "runs.csv", rows)
        first, *others = paths_in(self.data)
        title = (
            f"{os.path.basename(first.rstrip(os.sep))}{' and other shards' * bool(others)}, on "
            f"{self.ranks} rank{'s' * (self.ranks > 1)}: the median and range of {self.seeds} "
            f"seed{'s' * (self.seeds > 1)}"
        )
        reporting.save_figure(self.folder / "compare", title, _panels(rows), has_one_legend=True)
        return "\n".join([*_table(rows), f"Median values. The report is in {self.folder}."])


def _row_of(job: Job, run: Run) -> Row:
    result = run["result"]
    stages = [stage for stage in result["stages"] if stage["name"] not in _NOT_SELECTING]
    costs = {
        "rounds": result["rounds"],
        "oracle_calls": result["oracle_calls"],
        "bytes_sent": sum(stage["bytes_sent"] for stage in stages),
        "seconds": sum(stage["seconds"] for stage in stages),
    }
    k = job.options["k"] if isinstance(job.options["k"], int) else result["k"]
    head = {"run": job.name, "k": k, "seed": job.options["seed"], "value": result["value"]}
    return head | (dict.fromkeys(costs, 0) if job.name == RANDOM else costs)


def _table(rows: list[Row]) -> list[str]:
    runs = {reporting.printable(name): group for name, group in grouped(rows, "run").items()}
    sizes, width = sorted({row["k"] for row in rows}), max(map(len, ["run", *runs]))
    lines = ["run".ljust(width) + "".join(f"{f'k = {k:,}':>16}" for k in sizes)]
    for name, group in runs.items():
        values = points_of(group, "k", "value")
        cells = (f"{statistics.median_low(values[k]):>16,.8g}" for k in sizes if k in values)
        lines.append(name.ljust(width) + "".join(cells))
    return lines


def _panels(rows: list[Row]) -> list[reporting.Panel]:
    panels: list[reporting.Panel] = [partial(_draw, rows, "value", "value", 1)]
    # The good runs lie within a few per cent, which random rows would hide.
    chosen = [row for row in rows if row["run"] != RANDOM]
    best = {k: max(values) for k, values in points_of(chosen, "k", "value").items()}
    shares = [
        row | {"share": row["value"] / best[row["k"]] if row["run"] != RANDOM else None}
        for row in rows
        if min(best.values(), default=0) > 0
    ]
    if shares:
        panels.append(partial(_draw, shares, "share", "value, as % of the best at that k", 0.01))
    for name, (title, unit) in _COSTS.items():
        if any(row[name] for row in rows):
            spent = [row | {name: row[name] or None} for row in rows]
            panels.append(partial(_draw, spent, name, title, unit))
    return panels


def _draw(rows: list[Row], column: str, title: str, unit: float, axes: Any) -> None:
    runs, sizes = grouped(rows, "run"), sorted({row["k"] for row in rows})
    # Runs are set a little apart, or those that agree would hide each other.
    step = max(sizes[-1] / sizes[0], 2) ** (0.07 / len(runs))
    for series, (name, group) in enumerate(runs.items()):
        shift = step ** (series - (len(runs) - 1) / 2)
        if points := {k * shift: y for k, y in points_of(group, "k", column, unit).items()}:
            reporting.draw_spread(axes, points, name, series)
    axes.set_title(title)
    reporting.log_x(axes, "k", {k: f"{k:,}" for k in sizes})
    margin = step ** len(runs)
    axes.set_xlim(sizes[0] / margin, sizes[-1] * margin)
    if column == "rounds":
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="y", integer=True)
    elif column in _COSTS:
        reporting.log_y(axes)
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
