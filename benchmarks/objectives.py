"""k-center, graph cut and log-det, beside what users run today."""

from pathlib import Path

import numpy as np
from bench import Bench
from report import publish, table, verdict
from timing import Command, mpisub, run_once

SUBMODLIB_SECONDS = 200


def measure(bench: Bench) -> None:
    fashion, mnist = bench.embeddings / "fashion.npy", bench.data / "mnist-test.h5"
    if not (molecules := bench.work / "molecules.npy").exists():
        run_once(bench.peer("objective_rivals.py", "molecules", molecules, 10**5), 1800)
    np.save(points := bench.work / "points.npy", np.random.default_rng(0).normal(size=(3000, 12)))
    rows = []

    def compare(
        title: str, path: Path, k: int, flags: list[str], name: str, rival: Command, target: float
    ) -> None:
        commands = {"mpisub": mpisub("select", path, "-k", k, "--objective", *flags), name: rival}
        ours, theirs = bench.race(title, commands, {"submodlib": SUBMODLIB_SECONDS}).values()
        key = "radius" if ours.printed["radius"] else "value"
        rows.append([
            f"`{flags[0]}`, {title}, k = {k:,}", ours.shown, f"{name}: {theirs.shown}",
            f"{verdict(theirs.seconds / ours.seconds, target)} (target {target:g}×)",
            *(f"{run.printed[key]:,.7g}" if run.printed else "" for run in (ours, theirs)),
        ])  # fmt: skip

    def rival(task: str, path: Path, k: int) -> Command:
        return bench.peer("objective_rivals.py", task, path, k)

    compare("Fashion", fashion, 600, ["k-center"], "NumPy", rival("loop", fashion, 600), 5)
    for kind, path in ("dense", molecules), ("sparse", molecules.with_suffix(".npz")):
        flags, title = ["k-center", "--metric", "tanimoto"], f"10⁵ {kind} fingerprints"
        compare(title, path, 1000, flags, "RDKit", rival("maxmin", path, 1000), 1)
    compare("digits", mnist, 100, ["graph-cut"], "submodlib", rival("graph-cut", mnist, 100), 10)
    for title, path in ("3,000 × 12", points), ("MNIST", mnist):
        greedy = mpisub("select", path, "-k100", "--objective", "log-det", "--algorithm", "greedy")
        compare(title, path, 100, ["log-det"], "`greedy`", greedy, 0.5)
    header = ["case", "seconds", "beside, s", "speed", "our radius or value", "theirs"]
    publish("benchmarks.md", "objectives", table(header, rows))
