"""k-center, graph cut and log-det, beside what users run today."""

import sys
from pathlib import Path

import numpy as np
from bench import Bench
from report import publish, ratio, table
from timing import HERE, Command, mpisub, run_once

SUBMODLIB_SECONDS = 100


def cases(bench: Bench) -> list[tuple[str, Path, int, list[str]]]:
    """Return each case's title, file and k, and the objective with its flags."""
    fashion, mnist = bench.embeddings / "fashion.npy", bench.data / "mnist-test.h5"
    if not (molecules := bench.work / "molecules.npy").exists():
        words = [sys.executable, HERE / "objective_rivals.py", "molecules", molecules, 10**5]
        run_once(Command(words), 1800)
    np.save(points := bench.work / "points.npy", np.random.default_rng(0).normal(size=(3000, 12)))
    tanimoto = ["k-center", "--metric", "tanimoto"]
    return [
        ("Fashion", fashion, 600, ["k-center"]),
        ("10⁵ dense fingerprints", molecules, 1000, tanimoto),
        ("10⁵ sparse fingerprints", molecules.with_suffix(".npz"), 1000, tanimoto),
        ("digits", mnist, 100, ["graph-cut"]),
        ("3,000 × 12", points, 100, ["log-det"]),
        ("MNIST", mnist, 100, ["log-det"]),
    ]


def rival_of(bench: Bench, path: Path, k: int, flags: list[str]) -> tuple[str, Command]:
    if flags == ["log-det"]:
        words = ["select", path, "-k", k, "--objective", *flags, "--algorithm", "greedy"]
        return "`greedy`", mpisub(*words)
    name, task = {
        "k-center": ("NumPy", "loop"),
        "tanimoto": ("RDKit", "maxmin"),
        "graph-cut": ("submodlib", "graph-cut"),
    }[flags[-1]]
    return name, bench.peer("objective_rivals.py", task, path, k)


def measure(bench: Bench) -> None:
    beside_rivals(bench, "k-center", {"k-center"})
    beside_rivals(bench, "objectives", {"graph-cut", "log-det"})


def beside_rivals(bench: Bench, place: str, objectives: set[str]) -> None:
    rows = []
    for title, path, k, flags in (case for case in cases(bench) if case[3][0] in objectives):
        name, rival = rival_of(bench, path, k, flags)
        commands = {"mpisub": mpisub("select", path, "-k", k, "--objective", *flags), name: rival}
        ours, theirs = bench.race(title, commands, {"submodlib": SUBMODLIB_SECONDS}).values()
        key = "radius" if ours.printed["radius"] else "value"
        rows.append([
            f"`{flags[0]}`, {title}, k = {k:,}", ours.shown, f"{name}: {theirs.shown}",
            ratio(theirs, ours),
            *(f"{run.printed[key]:,.7g}" if run.printed else "" for run in (ours, theirs)),
        ])  # fmt: skip
    header = ["case", "seconds", "beside, s", "speed", "our radius or value", "theirs"]
    publish("benchmarks.md", place, table(header, rows))
