"""Measure every algorithm's value, and write the tables and the plot of docs/choosing.md."""

import argparse
import json
import math
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from report import DOCS, publish, table

import mpisub
from mpisub.studies.claims import THRESHOLDS, draw_ratios
from mpisub.studies.reporting import save_figure

CASES: list[tuple[str, int, dict[str, Any]]] = [
    ("retail.dat", 500, {}),
    ("rail507.dat", 50, {}),
    ("ca-GrQc.txt", 100, {}),
    ("wiki-Vote.txt", 50, {"directed": True}),
    ("mnist-test.h5", 100, {"objective": "feature-based"}),
]
METHODS = [
    "--algorithm dense --finish none",
    "--algorithm sparse --finish none",
    "--finish none",
    "--finish none -t 4",
    "",
    "--algorithm threshold",
    "-t 2",
    "--finish swap",
    "--algorithm randgreedi --machines 4",
    "--algorithm greedy",
    "--algorithm greedy --finish swap",
]


def program(*words: object) -> dict[str, Any]:
    command = [sys.executable, "-m", "mpisub", *words, "--json", "--quiet"]
    return json.loads(subprocess.check_output(list(map(str, command))))


def flags(options: dict[str, Any]) -> list[str]:
    return [
        f"--{name}" if value is True else f"--{name}={value}" for name, value in options.items()
    ]


def span(values: list[float], style: str) -> str:
    low, high = format(min(values), style), format(max(values), style)
    return low if low == high else f"{low}–{high}"


def compare(folder: Path, greedy: list[mpisub.Result]) -> str:
    rows = []
    for method in METHODS:
        runs = [
            program("select", folder / name, "-k", k, *flags(options), *method.split())
            for name, k, options in CASES
        ]
        guarantees = [run["guarantee"] for run in runs]
        rows.append(
            [
                f"`{method}`" if method else "the default",
                "none" if None in guarantees else span(guarantees, ".3f"),
                span([run["rounds"] for run in runs], "d"),
                span([run["sample_size"] / math.sqrt(run["n"] * run["k"]) for run in runs], ".1f"),
                span([r["sent_to_central"] / math.sqrt(r["n"] * r["k"]) for r in runs], ".1f"),
                *(f"{run['value'] / g.value:.1%}" for run, g in zip(runs, greedy, strict=True)),
            ]
        )
    names = [f"{name}, k = {k}" for name, k, _ in CASES]
    return table(["flags", "guarantee", "rounds", "sampled", "sent", *names], rows)


def certificates(folder: Path, greedy: list[mpisub.Result]) -> str:
    rows = []
    for (name, k, options), certified in zip(CASES, greedy, strict=True):
        free = mpisub.select(folder / name, k, algorithm="greedy", **options)
        shares = [run.value / (run.upper_bound or math.inf) for run in (free, certified)]
        rows.append([name, k, f"{free.value:,.7g}", *(f"{int(1000 * s) / 10}%" for s in shares)])
    return table(["input", "k", "greedy's value", "proven for free", "with `--certify`"], rows)


def plot(folder: Path, greedy: list[mpisub.Result]) -> None:
    ratios = {}
    for (name, k, options), certified in zip(CASES, greedy, strict=True):
        run = partial(mpisub.select, folder / name, k, finish="none", **options)
        bound = certified.upper_bound or math.inf
        ratios[name] = {t: [run(thresholds=t).value / bound] for t in THRESHOLDS}
    panel = partial(draw_ratios, ratios, "value / a proven bound on the optimum")
    title = "Thresholding alone (--finish none)"
    save_figure(DOCS / "images" / "thresholds", title, [panel], True, formats=["png"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the files that docs/choosing.md lists")
    folder = parser.parse_args().folder
    greedy = [
        mpisub.select(folder / name, k, algorithm="greedy", certify=True, **options)
        for name, k, options in CASES
    ]
    publish("choosing.md", "algorithms", compare(folder, greedy))
    publish("choosing.md", "certificates", certificates(folder, greedy))
    plot(folder, greedy)


if __name__ == "__main__":
    main()
