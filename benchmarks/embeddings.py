"""Facility location on neighbour lists: beside k-means, with its proof, and at size."""

import sys
from pathlib import Path

import h5py
import numpy as np
from bench import Bench
from report import DOCS, publish, table
from timing import HERE, Command, Timing, mpisub

RIVALS = "SuperKMeans", "QGKMeans", "faiss"
RIVAL_SECONDS = {"QGKMeans": 15, "faiss": 45}
#: The file and k.
CASES = [
    *(("fashion", k) for k in (100, 600, 6000)),
    *(("wordnet", k) for k in (100, 1177, 11_766)),
]


def distance(run: Timing) -> float:
    return run.printed["mean_distance"]


def beside_k_means(bench: Bench) -> None:
    rows, plotted = [], {}
    for name, k in CASES:
        path = bench.embeddings / f"{name}.npy"
        commands = {"mpisub": mpisub("select", path, "-k", k)}
        commands |= {x: bench.peer("embedding_rivals.py", x, path, k) for x in RIVALS}
        title = f"{name}, k = {k:,}"
        plotted[title] = timings = bench.race(title, commands, RIVAL_SECONDS)
        ours = timings["mpisub"]
        cells = [f"{ours.shown} s, {distance(ours):,.7g}"]
        for run in map(timings.__getitem__, RIVALS):
            cells.append(f"{run.shown} s")
            if run.printed:
                theirs = bench.scored(path, run.printed["indices"])["mean_distance"]
                cells[-1] += f", {theirs / distance(ours) - 1:+.1%}"
        slowdown = ours.seconds / timings["SuperKMeans"].seconds
        rows.append([title, *cells, f"{slowdown:.2f}×", f"{ours.memory:,.0f}"])
    header = ["input", "mpisub", *RIVALS, "our time, over SuperKMeans'", "MB a rank"]
    publish("benchmarks.md", "race", table(header, rows))
    plot(plotted)


def plot(cases: dict[str, dict[str, Timing]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, (title, runs) in zip(figure.subplots(2, 3).flat, cases.items(), strict=True):
        colours = ["tab:blue", *["tab:gray"] * len(RIVALS)]
        bars = axes.barh(list(runs), [run.seconds for run in runs.values()], color=colours)
        axes.bar_label(bars, [f"{run.shown} s" for run in runs.values()], padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.4)
        axes.set_title(title, fontsize=10)
    figure.savefig(DOCS / "images" / "speed.png", dpi=90)


def one_pass(path: Path) -> Command:
    return Command([sys.executable, HERE / "yardsticks.py", "every-pair", path, 0])


def small_files(bench: Bench) -> list[Path]:
    return [bench.embeddings / "fashion-test.npy", bench.data / "mnist-test.h5"]


def certificates(bench: Bench) -> None:
    fashion, rows = bench.embeddings / "fashion.npy", []
    cases = [(path, 100) for path in small_files(bench)] + [(fashion, k) for k in (600, 6000)]
    for path, k in cases:
        commands = {"certify": mpisub("select", path, "-k", k, "--certify")}
        run = bench.race(f"certify {path.name} {k}", commands)["certify"]
        [product] = bench.race(f"every pair {path.name}", {"product": one_pass(path)}).values()
        least = run.printed["distance_lower_bound"]
        gap = 100 * (distance(run) / least - 1)
        seconds = sum(s["seconds"] for s in run.printed["stages"] if s["name"] == "certify")
        rows.append([
            path.name, f"{k:,}", f"{distance(run):,.7g}", f"{least:,.7g}",
            f"{gap:.2f}%", f"{seconds:.1f}", f"{product.seconds:.1f}",
        ])  # fmt: skip
    header = ["input", "k", "distance", "proved least", "gap", "certifying, s", "every pair, s"]
    publish("benchmarks.md", "certify", table(header, rows))


def narrow_file(bench: Bench) -> Path:
    if not (path := bench.work / "narrow.npy").exists():
        with h5py.File(bench.generated("blobs", 7 * 10**6, "-k", 200, "--columns", 8)) as file:
            np.save(path, file["X"][:])
    return path


def at_size(bench: Bench) -> None:
    shifted, tenth = bench.embeddings / "shifted.npy", bench.work / "tenth.npy"
    np.save(tenth, np.load(shifted, mmap_mode="r")[::10])
    commands = {
        "every tenth row of `shifted`, k = 10%": mpisub("select", tenth, "-k", "10%"),
        "`shifted`, k = 10%": mpisub("select", shifted, "-k", "10%"),
        "the same, SuperKMeans' training alone": bench.peer(
            "embedding_rivals.py", "SuperKMeans-training", shifted, 108_000
        ),
    }
    timings, narrow = bench.race("shifted", commands), narrow_file(bench)
    commands = {
        "`blobs`, 7·10⁶ × 8, k = 100": mpisub("select", narrow, "-k", 100),
        "the same, faiss assigning every row": bench.peer(
            "embedding_rivals.py", "faiss-assigned", narrow, 100
        ),
    }
    timings |= bench.race("narrow", commands)
    large = bench.generated("blobs", 10**7, "-k", 200, "--columns", 32)
    commands = {"`blobs`, 10⁷ × 32, k = 10%": mpisub("select", large, "-k", "10%")}
    timings |= bench.race("large", commands)
    rows = []
    for name, run in timings.items():
        if "mean_distance" in run.printed:
            rows.append([name, run.shown, f"{distance(run):,.6g}", f"{run.memory:,.0f}"])
        elif picks := run.printed["indices"]:
            rows.append(
                [name, run.shown, f"{bench.scored(narrow, picks)['mean_distance']:,.6g}", ""]
            )
        else:
            rows.append([name, run.shown, "", ""])
    publish("benchmarks.md", "size", table(["input", "seconds", "distance", "MB a rank"], rows))


def measure(bench: Bench) -> None:
    for part in (beside_k_means, certificates, at_size):
        part(bench)
