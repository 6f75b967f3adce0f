"""A scaling study's table and plots."""

import csv
import math
import statistics
from pathlib import Path
from typing import Any

from mpisub.core.notes import warn
from mpisub.io.output import replacing

#: The kinds of stage, as the released CSV columns name them, and their labels in the plot.
STAGES = {"load": "load", "machines": "all ranks", "centre": "the root alone", "other": "other"}
# All ranks work in the odd rounds, and the root alone in the even ones.
_KINDS = {
    **dict.fromkeys(["open", "load"], "load"),
    **dict.fromkeys(["shortlist", "lists", "transpose", "greedy", "swaps", "order"], "machines"),
    "check": "machines",
}
Row = dict[str, Any]


def row_of(run: dict[str, Any]) -> Row:
    result = run["result"]
    seconds, to_root = dict.fromkeys(STAGES, 0.0), 0
    for stage in result["stages"]:
        kind = _KINDS.get(stage["name"], "other")
        if stage["name"].startswith("round"):
            is_odd = int(stage["name"].split()[1].rstrip(":")) % 2
            kind = "machines" if is_odd else "centre"
            to_root += stage["bytes_sent"] * is_odd
        seconds[kind] += stage["seconds"]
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
    }


def medians(rows: list[Row], mode: str) -> list[Row]:
    """Return one row for each rank count. Oversubscribed runs get no speed-up."""
    summary = []
    for ranks in sorted({row["ranks"] for row in rows}):
        group = [row for row in rows if row["ranks"] == ranks]
        middle = {name: statistics.median_low(row[name] for row in group) for name in group[0]}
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


def write_report(folder: Path, mode: str, runs: list[dict[str, Any]]) -> str:
    """Write the CSV files and the plot, and return the table for a person."""
    rows = list(map(row_of, runs))
    summary = medians(rows, mode)
    for name, table in ("runs.csv", rows), ("summary.csv", summary):
        with replacing(str(folder / name)) as temporary, open(temporary, "w", newline="") as file:
            writer = csv.DictWriter(file, list(table[0]))
            writer.writeheader()
            writer.writerows(table)
    try:
        _plot(folder / "scaling.png", mode, summary)
    except ImportError:
        warn("no plot, as matplotlib is missing; install the `plot` extra and run this again")
    lines = [
        f"{'ranks':>6}{'rows':>14}{'seconds':>9}{'speed-up':>10}{'efficiency':>12}{'sent':>10}"
    ]
    for row in summary:
        is_valid = row["speedup"] is not None
        gains = (
            f"{row['speedup']:>10.2f}{row['efficiency']:>12.0%}"
            if is_valid
            else f"{'*':>10}{'*':>12}"
        )
        start = f"{row['ranks']:>6}{row['n']:>14,}{row['seconds']:>9.2f}"
        lines.append(f"{start}{gains}{row['sent_to_central']:>10,}")
    if any(row["oversubscribed"] for row in summary):
        lines.append("* more ranks than cores: the counts are valid, and the times are not")
    return "\n".join([*lines, f"The report is in {folder}."])


def _plot(path: Path, mode: str, summary: list[Row]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6), layout="constrained")
    speedup, efficiency, stages, rows, size, key = figure.subplots(2, 3).flat
    places = range(len(summary))
    ticks = [f"{row['ranks']}{'*' * row['oversubscribed']}" for row in summary]

    def series(name: str, unit: float = 1) -> list[float]:
        return [math.nan if row[name] is None else row[name] / unit for row in summary]

    speedup.plot(places, series("ranks", summary[0]["ranks"]), "k--", label="ideal")
    speedup.plot(places, series("speedup"), "o-", label="measured")
    efficiency.plot(places, series("efficiency"), "o-")
    efficiency.axhline(1, color="k", linestyle="--")
    bottoms = [0.0] * len(summary)
    for kind in STAGES:
        bars = stages.bar(places, series(f"{kind}_seconds"), bottom=bottoms, label=STAGES[kind])
        for bar, row in zip(bars, summary, strict=True):
            bar.set_alpha(0.3 if row["oversubscribed"] else 1)
        bottoms = [a + b for a, b in zip(bottoms, series(f"{kind}_seconds"), strict=True)]
    rows.plot(places, series("sqrt_nk"), "k--", label="√(nk)")
    rows.plot(places, series("sample_size"), "s-", label="sampled")
    rows.plot(places, series("sent_to_central"), "o-", label="sent")
    titles = {
        speedup: "scaled speed-up" if mode == "weak" else "speed-up",
        efficiency: "efficiency",
        stages: "seconds by stage",
        rows: "rows at the root",
    }
    for axes, title in titles.items():
        axes.set(title=title, xlabel="ranks", xticks=places, xticklabels=ticks)
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
        if axes is not efficiency:
            axes.legend()
    size.plot(series("sqrt_nk"), series("bytes_at_centre", 1e6), "o-")
    size.set(title="MB at the root", xlabel="√(nk)", xlim=(0, None), ylim=(0, None))
    size.locator_params(axis="x", nbins=4)
    key.axis("off")
    key.text(
        0,
        0.5,
        f"{mode.capitalize()} scaling, medians.\n\n"
        "* more ranks than cores:\ncounts are valid, times are not.",
    )
    with replacing(str(path)) as temporary:
        figure.savefig(temporary, format="png")
