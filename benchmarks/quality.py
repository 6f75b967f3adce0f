"""Measure every algorithm's value, and write the tables and the plot of docs/choosing.md."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from report import DOCS, publish, table

import mpisub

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
    "--algorithm randgreedi",
    "--algorithm greedy",
    "--algorithm greedy --finish swap",
]
THRESHOLDS = [1, 2, 3, 4, 5, 6, 10]
RANKS = 4


def program(*words: object, ranks: int = 1) -> dict[str, Any]:
    command = ["mpiexec", "-n", ranks, sys.executable, "-m", "mpisub", *words, "--json", "--quiet"]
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
        ranks = RANKS if "randgreedi" in method else 1  # no other answer depends on it
        runs = [
            program("select", folder / name, "-k", k, *flags(options), *method.split(), ranks=ranks)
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


def tight_ratio(t: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "hard.h5")
        optimum = program("generate", "hard", path, "-k", 60, "-t", t)["optimum"]
        return mpisub.select(path, 60, thresholds=t, opt=optimum, finish="none").value / optimum


def plot(folder: Path, greedy: list[mpisub.Result]) -> None:
    figure, axes = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    for (name, k, options), certified in zip(CASES, greedy, strict=True):
        runs = [
            mpisub.select(folder / name, k, thresholds=t, finish="none", **options)
            for t in THRESHOLDS
        ]
        shares = [run.value / (certified.upper_bound or math.inf) for run in runs]
        axes.plot(THRESHOLDS, shares, "o-", markersize=4, label=name)
    curve = [1 - (t / (t + 1)) ** t for t in THRESHOLDS]
    axes.plot(THRESHOLDS, curve, "k--", label="the paper: 1 − (t/(t+1))^t")
    axes.plot(THRESHOLDS, list(map(tight_ratio, THRESHOLDS)), "kx", label="the tight instance")
    axes.set(xlabel="thresholds t (2t rounds)", ylabel="value / a proven bound on the optimum")
    axes.set(title="Thresholding alone (--finish none)", ylim=(0.45, 1.01))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    figure.savefig(DOCS / "images" / "thresholds.png", dpi=110)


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
