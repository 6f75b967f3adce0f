"""A scaling study's table and plots."""

import math
import statistics
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpisub.studies import reporting
from mpisub.studies.reporting import GUIDE, Row, draw_spread, grouped, points_of
from mpisub.studies.study import Run

#: The kinds of stage, as the released CSV columns name them, and their labels in the plot.
STAGES = {"load": "load", "machines": "all ranks", "centre": "the root alone", "other": "other"}
# All ranks work in the odd rounds, and the root alone in the even ones.
_KINDS = {
    **dict.fromkeys(["open", "load", "partition"], "load"),
    **dict.fromkeys(["shortlist", "lists", "transpose", "greedy", "swaps", "order"], "machines"),
    "check": "machines",  # in the stored runs of an earlier release
}


def row_of(run: Run) -> Row:
    result = run["result"]
    seconds, to_root = dict.fromkeys(STAGES, 0.0), 0
    for stage in result["stages"]:
        kind = _KINDS.get(stage["name"], "other")
        if stage["name"].startswith("round"):
            is_odd = int(stage["name"].split()[1].rstrip(":")) % 2
            kind = "machines" if is_odd else "centre"
            to_root += stage["bytes_sent"] * is_odd
        seconds[kind] += stage["seconds"]
    busy = result.get("busy_seconds") or [None]  # an earlier release's runs have none
    return {
        "ranks": result["ranks"],
        "repeat": run["repeat"],
        "cores": run["cores"],
        "oversubscribed": result["ranks"] > run["cores"],
        **{name: result[name] for name in ("n", "k", "value", "rounds")},
        "wall_seconds": run["wall_seconds"],
        "seconds": sum(seconds.values()),
        **{f"{kind}_seconds": seconds[kind] for kind in STAGES},
        "sqrt_nk": math.sqrt(result["n"] * result["k"]),
        "sample_size": result["sample_size"],
        "sent_to_central": result["sent_to_central"],
        "bytes_at_centre": to_root,
        "peak_memory_mb": max(result["peak_memory_mb"]),
        "load": result["parameters"]["load"],
        "bytes_sent": sum(stage["bytes_sent"] for stage in result["stages"]),
        "root_busy_seconds": busy[0],
        "least_busy_seconds": min(busy),
        "most_busy_seconds": max(busy),
    }


def _median(figures: Sequence[Any]) -> Any:
    known = [figure for figure in figures if figure is not None]
    return statistics.median_low(known) if known else None


def medians(rows: list[Row], mode: str) -> list[Row]:
    """Return one row for each rank count. Oversubscribed runs get no speed-up."""
    summary = []
    for ranks in sorted({row["ranks"] for row in rows}):
        group = [row for row in rows if row["ranks"] == ranks]
        middle = {name: _median([row[name] for row in group]) for name in group[0]}
        middle["oversubscribed"] = any(row["oversubscribed"] for row in group)
        del middle["repeat"]
        summary.append(middle)
    base = summary[0]
    for row in summary:
        growth = row["ranks"] / base["ranks"]
        speedup = base["seconds"] / row["seconds"] * (growth if mode == "weak" else 1)
        is_valid = not (row["oversubscribed"] or base["oversubscribed"])
        row["speedup"], row["efficiency"] = (
            (speedup, speedup / growth) if is_valid else (None, None)
        )
    return summary


def write_report(folder: Path, mode: str, runs: list[Run]) -> str:
    """Write the CSV files and the figure, and return the table for a person."""
    rows = list(map(row_of, runs))
    by_load = grouped(rows, "load")
    summary = [row for group in by_load.values() for row in medians(group, mode)]
    reporting.write_table(folder / "runs.csv", rows)
    # The released columns keep their places.
    later = list(rows[0])[list(rows[0]).index("load") :]
    order = sorted(summary[0], key=lambda name: name in later)
    reporting.write_table(folder / "summary.csv", [{x: row[x] for x in order} for row in summary])
    is_oversubscribed = any(row["oversubscribed"] for row in summary)
    footnote = "* more ranks than cores: the counts are valid, and the times are not"
    first, repeats = summary[0], max(row["repeat"] for row in rows)
    n, each = (first["n"], "") if mode == "strong" else (first["n"] // first["ranks"], " a rank")
    title = f"{mode.capitalize()} scaling, {n:,} rows{each}: the median and range"
    title += f" of {repeats} run{'s' * (repeats > 1)}"
    title += " (* more ranks than cores)" * is_oversubscribed
    reporting.save_figure(folder / "scaling", title, _Figure(mode, runs, rows, summary).panels())
    lines = [
        f"{'ranks':>6}{'rows':>14}{'seconds':>9}{'speed-up':>10}{'efficiency':>12}{'sent':>10}"
        + "  load" * (len(by_load) > 1)
    ]
    for row in summary:
        is_valid = row["speedup"] is not None
        ratios = (
            f"{row['speedup']:>10.2f}{row['efficiency']:>12.0%}"
            if is_valid
            else f"{'*':>10}{'*':>12}"
        )
        start = f"{row['ranks']:>6}{row['n']:>14,}{row['seconds']:>9.2f}"
        load = f"  {row['load']}" * (len(by_load) > 1)
        lines.append(f"{start}{ratios}{row['sent_to_central']:>10,}{load}")
    return "\n".join([*lines, *[footnote] * is_oversubscribed, f"The report is in {folder}."])


class _Figure:
    def __init__(self, mode: str, runs: list[Run], rows: list[Row], summary: list[Row]) -> None:
        self.is_weak, self.rows, self.summary = mode == "weak", rows, summary
        self.ranks = sorted({row["ranks"] for row in rows})
        self.oversubscribed = {row["ranks"] for row in rows if row["oversubscribed"]}
        self.busy = [
            {"load": row["load"], "ranks": row["ranks"], "rank": rank, "seconds": seconds}
            for row, run in zip(rows, runs, strict=True)
            for rank, seconds in enumerate(run["result"].get("busy_seconds") or ())
            if seconds > 0
        ]

    def panels(self) -> list[reporting.Panel]:
        """Leave out those that would be a lone dot, or zero throughout."""
        is_curve, timed = len(self.ranks) > 1, self._speedups()
        at_root = any(row["sample_size"] or row["sent_to_central"] for row in self.rows)
        wanted: dict[reporting.Panel, bool] = {
            self._seconds: is_curve,
            partial(self._speedup, timed): len({row["ranks"] for row in timed}) > 1,
            self._stages: True,
            self._busy_seconds: len({(x["ranks"], x["rank"]) for x in self.busy}) > 1,
            self._rows_at_root: is_curve and at_root,
            self._bytes: len({x["ranks"] for x in self.rows if x["bytes_sent"]}) > 1,
        }
        return [panel for panel, is_wanted in wanted.items() if is_wanted]

    def _speedups(self) -> list[Row]:
        """Return each valid run's speed-up, or in a weak study its efficiency."""
        bases = {load: group[0] for load, group in grouped(self.summary, "load").items()}
        return [
            row | {"speedup": bases[row["load"]]["seconds"] / row["seconds"]}
            for row in self.rows
            if not self.oversubscribed & {row["ranks"], self.ranks[0]}
        ]

    def _tick(self, ranks: int) -> str:
        return f"{ranks}{'*' * (ranks in self.oversubscribed)}"

    def _label(self, axes: Any, title: str, ranks: list[int] | None = None) -> None:
        axes.set_title(title)
        reporting.log_x(axes, "ranks", {x: self._tick(x) for x in ranks or self.ranks})
        reporting.log_y(axes)

    def _by_load(self, axes: Any, rows: list[Row], column: str, unit: float = 1) -> None:
        for load, group in grouped((row for row in rows if row[column]), "load").items():
            points = points_of(group, "ranks", column, unit)
            draw_spread(axes, points, f"--load {load}", load == "scatter")

    def _ideal_seconds(self, axes: Any, ranks: list[int], first: float) -> None:
        seconds = [first if self.is_weak else first * ranks[0] / count for count in ranks]
        axes.plot(ranks, seconds, label="ideal", **GUIDE)

    def _seconds(self, axes: Any) -> None:
        self._ideal_seconds(axes, self.ranks, self.summary[0]["seconds"])
        self._by_load(axes, self.rows, "seconds")
        self._label(axes, "seconds")

    def _speedup(self, rows: list[Row], axes: Any) -> None:
        ranks = sorted({row["ranks"] for row in rows})
        ideal = [1 if self.is_weak else count / ranks[0] for count in ranks]
        axes.plot(ranks, ideal, label="ideal", **GUIDE)
        self._by_load(axes, rows, "speedup")
        self._label(axes, "efficiency" if self.is_weak else "speed-up", ranks)

    def _stages(self, axes: Any) -> None:
        loads = list(grouped(self.summary, "load"))
        width, tops = 0.8 / len(loads), [0.0] * len(self.summary)
        places = [
            self.ranks.index(row["ranks"]) + width * (loads.index(row["load"]) + 0.5) - 0.4
            for row in self.summary
        ]
        for (kind, label), colour in zip(STAGES.items(), reporting.COLOURS[2:], strict=False):
            seconds = [row[f"{kind}_seconds"] for row in self.summary]
            if any(seconds):
                axes.bar(places, seconds, 0.9 * width, bottom=tops, label=label, color=colour)
                tops = [a + b for a, b in zip(tops, seconds, strict=True)]
        sides = "; parallel left, scatter right" * (len(loads) > 1)
        axes.set(title="seconds by stage", xlabel=f"ranks{sides}", ylim=(0, 1.05 * max(tops)))
        axes.set_xticks(range(len(self.ranks)), list(map(self._tick, self.ranks)))

    def _busy_seconds(self, axes: Any) -> None:
        """Draw a mark for each rank, at its median over the repeats."""
        for index, (load, group) in enumerate(grouped(self.busy, "load").items()):
            counts = grouped(group, "ranks")
            marks = [
                (count * 1.06**index, rank, _median(seconds))
                for count in sorted(counts)
                for rank, seconds in points_of(counts[count], "rank", "seconds").items()
            ]
            if not index and len(counts) > 1:
                first = statistics.mean(y for x, _, y in marks if x == min(counts))
                self._ideal_seconds(axes, sorted(counts), first)
            for is_root, marker, name in (True, "o", "the root"), (False, "_", "another rank"):
                if chosen := [(x, y) for x, rank, y in marks if (rank == 0) == is_root]:
                    style = {"color": reporting.COLOURS[load == "scatter"], "fillstyle": "none"}
                    axes.plot(*zip(*chosen, strict=True), marker, label=f"{name}, {load}", **style)
        self._label(axes, "each rank's busy seconds")

    def _rows_at_root(self, axes: Any) -> None:
        units = points_of(self.rows, "ranks", "sqrt_nk")
        axes.plot(self.ranks, [units[count][0] for count in self.ranks], label="√(nk)", **GUIDE)
        for series, column, label in (2, "sample_size", "sampled"), (3, "sent_to_central", "sent"):
            if points := points_of((x for x in self.rows if x[column]), "ranks", column):
                draw_spread(axes, points, label, series)
        self._label(axes, "rows at the root")

    def _bytes(self, axes: Any) -> None:
        self._by_load(axes, self.rows, "bytes_sent", 1e6)
        rows = (row for row in self.rows if row["bytes_at_centre"])
        if points := points_of(rows, "ranks", "bytes_at_centre", 1e6):
            draw_spread(axes, points, "to the root, in rounds", 2, linestyle=":")
        self._label(axes, "MB sent")
