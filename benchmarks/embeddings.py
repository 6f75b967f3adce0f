"""Facility location on neighbour lists: beside faiss, with its proof, and at size."""

import sys
from pathlib import Path

import h5py
import numpy as np
from bench import Bench
from report import DOCS, publish, ratio, table
from timing import HERE, Command, Timing, mpisub

K_MEANS_SECONDS = 300
#: The file and k.
CASES = [
    *(("fashion", k) for k in (100, 600, 6000)),
    *(("wordnet", k) for k in (100, 1177, 11_766)),
]
WITH_SWAPS = [("fashion", 100)]


def distance(run: Timing) -> float:
    return run.printed["mean_distance"]


def beside_faiss(bench: Bench) -> None:
    rows, plotted = [], {}
    for name, k in CASES:
        path = bench.embeddings / f"{name}.npy"
        commands = {"mpisub": mpisub("select", path, "-k", k)}
        if (name, k) in WITH_SWAPS:
            commands["`--finish swap`"] = mpisub("select", path, "-k", k, "--finish", "swap")
        ours = list(commands)
        commands |= {x: bench.peer("embedding_rivals.py", x, path, k) for x in ("k-means", "graph")}
        title = f"{name}, k = {k:,}"
        plotted[title] = timings = bench.race(title, commands, {"k-means": K_MEANS_SECONDS})
        found = {
            tool: distance(run)
            if tool in ours
            else run.printed and bench.scored(path, run.printed["indices"])["mean_distance"]
            for tool, run in timings.items()
        }
        for tool, run in timings.items():
            cells = [tool, run.shown, f"{found[tool]:,.7g}" if found[tool] else "", "", ""]
            if tool in ours:
                cells[3:] = [ratio(timings["k-means"], run), f"{run.memory:,.0f}"]
            rows.append([title, *cells])
            title = ""
    header = ["input", "tool", "seconds", "distance", "speed, against k-means", "MB a rank"]
    publish("benchmarks.md", "faiss", table(header, rows))
    plot(plotted)


def plot(cases: dict[str, dict[str, Timing]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, (title, timings) in zip(figure.subplots(2, 3).flat, cases.items(), strict=True):
        runs = {name: timings[name] for name in ("mpisub", "k-means", "graph")}
        colours = ["tab:blue", "tab:gray", "tab:gray"]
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
    small, large = (bench.generated("blobs", n, "-k", 200) for n in (10**5, 10**6))
    commands = {
        "10⁵ × 128, k = 10%": mpisub("select", small, "-k", "10%"),
        "10⁶ × 128, k = 10%": mpisub("select", large, "-k", "10%"),
        "10⁶ × 128, k = 100": mpisub("select", large, "-k", 100),
    }
    timings = bench.race("blobs", commands)
    narrow = narrow_file(bench)
    commands = {
        "7·10⁶ × 8, k = 100": mpisub("select", narrow, "-k", 100),
        "k-means": bench.peer("embedding_rivals.py", "k-means-assigned", narrow, 100),
    }
    timings |= bench.race("narrow", commands)
    rival = timings.pop("k-means")
    rows = [
        [name, run.shown, f"{distance(run):.6g}", f"{run.memory:,.0f}"]
        for name, run in timings.items()
    ]
    theirs = bench.scored(narrow, rival.printed["indices"])["mean_distance"]
    rows.append(["the same by k-means, assigning every row", rival.shown, f"{theirs:.6g}", ""])
    publish("benchmarks.md", "size", table(["`blobs`", "seconds", "distance", "MB a rank"], rows))


def measure(bench: Bench) -> None:
    for part in (certificates, at_size, beside_faiss):
        part(bench)
