"""How evenly graph-greedy spreads its work, and what the other ways to compare rows cost."""

from pathlib import Path

import numpy as np
from bench import Bench
from report import publish, table
from timing import ONE_THREAD, YIELDING, mpisub, run_once

RANKS = 4, 8, 32
FEW = 10_000
EVENNESS = ["ranks", "fullest rank, MB", "over the median", "busiest rank, s", "over the mean"]
EVENNESS += ["supersteps"]


def evenness(
    bench: Bench, command: str, path: Path, ranks: int, *flags: object
) -> tuple[dict, list[str]]:
    """Return a run's result, and its cells under `EVENNESS`."""
    words = mpisub(
        command, path, *flags, "--load", "parallel", ranks=ranks, env=ONE_THREAD | YIELDING
    )
    run = bench.race(f"balance {command} {path.name} {ranks}", {"run": words})["run"].printed
    peaks, busy = run["peak_memory_mb"], run["busy_seconds"]
    cells = [str(ranks), f"{max(peaks):.0f}", f"{max(peaks) / np.median(peaks):.2f}"]
    return run, [*cells, f"{max(busy):.1f}", f"{max(busy) / np.mean(busy):.2f}", run["supersteps"]]


def balance(bench: Bench) -> None:
    rows, shifted, zipf = [], bench.embeddings / "shifted.npy", bench.generated("zipf", 10**6)
    cases = [*(("`shifted`", shifted, ranks) for ranks in RANKS), ("Zipf 10⁶", zipf, 4)]
    greedy = run_once(mpisub("select", zipf, "-k", "10%", "--algorithm", "greedy"), 600).printed
    for name, path, ranks in cases:
        run, cells = evenness(bench, "select", path, ranks, "-k", "10%")
        share, distance = run["value"] / greedy["value"], run["mean_distance"]
        rows.append([name, *cells, f"{distance:,.0f}" if distance else f"{share:.2%} of greedy's"])
    publish("benchmarks.md", "balance", table(["input", *EVENNESS, "distance, or value"], rows))


def variants(bench: Bench, n: int) -> dict[str, list[object]]:
    """Return the words of each run on Fashion's first n rows."""
    x, target = np.load(bench.embeddings / "fashion.npy")[:n], bench.embeddings / "fashion-test.npy"

    def saved(name: str, rows: np.ndarray) -> Path:
        if not (path := bench.work / f"fashion {name} {n}.npy").exists():
            np.save(path, rows.astype(np.float32))
        return path

    return {
        "plain": [saved("plain", x)],
        "`tanimoto`, on pixels above 200": [saved("bits", x > 200), "--metric", "tanimoto"],
        "`--target fashion-test.npy`": [saved("plain", x), "--target", target],
        "`graph-cut`, on centred rows": [
            saved("centred", x - x.mean(0)),
            "--objective",
            "graph-cut",
        ],
    }


def other_comparisons(bench: Bench) -> None:
    whole = {
        name: mpisub("select", *words, "-k", "10%")
        for name, words in variants(bench, 60_000).items()
    }
    timings, rows = bench.race("Fashion's variants", whole), []
    for name, words in variants(bench, FEW).items():
        ours, exact = (
            run_once(mpisub("select", *words, "-k", "10%", *flags), 600).printed
            for flags in ((), ("--algorithm", "greedy", "--clients", "all"))
        )
        key = "value" if ours["mean_distance"] is None else "mean_distance"
        slowdown = timings[name].seconds / timings["plain"].seconds
        change = f"{key.removeprefix('mean_')} {ours[key] / exact[key] - 1:+.2%}"
        rows.append([name, timings[name].shown, f"{slowdown:.2f}×", change])
    header = ["run", "seconds", "over the plain run's", f"against exact greedy, on {FEW:,} rows"]
    publish("benchmarks.md", "variants", table(header, rows))


def measure(bench: Bench) -> None:
    other_comparisons(bench)
    balance(bench)
