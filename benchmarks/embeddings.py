"""Facility location on neighbour lists: beside faiss, with its proof, at size, on awkward rows."""

import sys
from pathlib import Path

import h5py
import numpy as np
from bench import Bench
from report import DOCS, publish, table, verdict
from timing import HERE, Command, Timing, mpisub

K_MEANS_SECONDS = 300
#: The file and k, how many times as fast as k-means to be, and the most distance if not its.
CASES = [
    ("fashion", 100, 1 / 3, 1_705_000),
    ("fashion", 600, 1.5, 1_312_000),
    ("fashion", 6000, 10, 900_000),
    ("wordnet", 100, 1 / 3, None),
    ("wordnet", 1177, 1.5, 0.852),
    ("wordnet", 11_766, 10, 0.574),
]
WITH_SWAPS = {("fashion", 100): (1 / 8, 1_690_000)}


def distance(run: Timing) -> float:
    return run.printed["mean_distance"]


def beside_faiss(bench: Bench) -> None:
    rows, plotted = [], {}
    for name, k, speed, most in CASES:
        path, targets = bench.embeddings / f"{name}.npy", {"mpisub": (speed, most)}
        commands = {"mpisub": mpisub("select", path, "-k", k)}
        if (name, k) in WITH_SWAPS:
            commands["`--finish swap`"] = mpisub("select", path, "-k", k, "--finish", "swap")
            targets["`--finish swap`"] = WITH_SWAPS[name, k]
        commands |= {x: bench.peer("embedding_rivals.py", x, path, k) for x in ("k-means", "graph")}
        title = f"{name}, k = {k:,}"
        plotted[title] = timings = bench.race(title, commands, {"k-means": K_MEANS_SECONDS})
        found = {
            tool: distance(run)
            if tool in targets
            else run.printed and bench.scored(path, run.printed["indices"])["mean_distance"]
            for tool, run in timings.items()
        }
        for tool, run in timings.items():
            cells = [tool, run.shown, f"{found[tool]:,.7g}" if found[tool] else "", "", "", ""]
            if tool in targets:
                (speed, most), rival = targets[tool], timings["k-means"]
                most = most or found["k-means"]
                ratio = verdict(rival.seconds / run.seconds, speed)
                cells[3:] = [
                    f"{'' if rival.printed else 'over '}{ratio} (target {speed:.2g}×)",
                    f"{most:,.7g}" + ("" if found[tool] <= most else " **missed**"),
                    f"{run.memory:,.0f}",
                ]
            rows.append([title, *cells])
            title = ""
    header = ["input", "tool", "seconds", "distance", "speed, against k-means", "target distance"]
    publish("benchmarks.md", "faiss", table([*header, "MB a rank"], rows))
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


def certificates(bench: Bench) -> None:
    fashion, rows = bench.embeddings / "fashion.npy", []
    small = bench.embeddings / "fashion-test.npy", bench.data / "mnist-test.h5"
    cases = [(path, 100, 1) for path in small] + [(fashion, k, 2) for k in (600, 6000)]
    for path, k, target in cases:
        commands = {"certify": mpisub("select", path, "-k", k, "--certify")}
        run = bench.race(f"certify {path.name} {k}", commands)["certify"]
        [product] = bench.race(f"every pair {path.name}", {"product": one_pass(path)}).values()
        least = run.printed["distance_lower_bound"]
        gap = 100 * (distance(run) / least - 1)
        seconds = sum(s["seconds"] for s in run.printed["stages"] if s["name"] == "certify")
        rows.append([
            path.name, f"{k:,}", f"{distance(run):,.7g}", f"{least:,.7g}",
            f"{gap:.2f}% (target {target}%{'' if gap <= target else ', **missed**'})",
            f"{seconds:.1f}", f"{product.seconds:.1f}",
        ])  # fmt: skip
    header = ["input", "k", "distance", "proved least", "gap", "certifying, s", "every pair, s"]
    publish("benchmarks.md", "certify", table(header, rows))


def at_size(bench: Bench) -> None:
    small, large = (bench.generated("blobs", n, "-k", 200) for n in (10**5, 10**6))
    commands = {
        "10⁵ × 128, k = 10%": mpisub("select", small, "-k", "10%"),
        "10⁶ × 128, k = 10%": mpisub("select", large, "-k", "10%"),
        "10⁶ × 128, k = 100": mpisub("select", large, "-k", 100),
    }
    timings = bench.race("blobs", commands)
    if not (narrow := bench.work / "narrow.npy").exists():
        with h5py.File(bench.generated("blobs", 7 * 10**6, "-k", 200, "--columns", 8)) as file:
            np.save(narrow, file["X"][:])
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


def awkward_rows(n: int = 20_000, width: int = 64) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    noise = random.normal(size=(n, width))
    plain = 3 * random.normal(size=(50, width))[random.integers(50, size=n)] + noise
    is_huge, is_far = random.random((n, 1)) < 0.9, np.arange(n)[:, None] == n // 3
    return {
        "50 clusters": plain,
        "many exact duplicates": plain[np.minimum(random.zipf(1.2, n), n) - 1],
        "one huge cluster": np.where(is_huge, plain[0] + 0.3 * noise, plain),
        "sorted rows": plain[np.argsort(plain[:, 0])],
        "a far outlier": np.where(is_far, 1e7, plain),
        "Gaussian": noise,
    }


def on_awkward_rows(bench: Bench) -> None:
    rows = []
    for name, points in awkward_rows().items():
        np.save(path := bench.work / "awkward.npy", points.astype(np.float32))
        rows.append([name])
        for k in (200, 2000):
            commands = {"mpisub": mpisub("select", path, "-k", k)}
            commands["greedy"] = Command([sys.executable, HERE / "yardsticks.py", "exact", path, k])
            ours, exact = bench.race(f"{name} {k}", commands).values()
            ratio = distance(ours) / exact.printed["value"] if distance(ours) else 1
            rows[-1] += [ours.shown, f"{ratio - 1:+.2%}"]
    header = ["rows", "k = 200, s", "against greedy", "k = 2,000, s", "against greedy"]
    publish("benchmarks.md", "awkward", table(header, rows))


def measure(bench: Bench) -> None:
    for part in (on_awkward_rows, certificates, at_size, beside_faiss):
        part(bench)
