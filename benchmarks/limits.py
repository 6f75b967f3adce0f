"""Covers, budgets and quotas: beside HiGHS, the best figures known, and runs without the limit."""

import subprocess
import sys

import numpy as np
from bench import Bench
from report import publish, table
from timing import HERE, Command, mpisub
from yardsticks import exact_greedy

#: The least cost known, from OR-Library, and then a budget with the most items that it can cover.
COVERS = {"scp41": 429, "scp51": 253, "scpa1": 253, "scpd1": 60, "scpnrg1": 176, "rail507": 174}
BUDGETS = {"scp41": (100, 136), "scp51": (100, 164), "scpa1": (100, 250), "scpd1": (30, 353)}


def cover_of(bench: Bench, name: str) -> list[object]:
    return [bench.data / f"{name}.txt.gz", "--format", "orlib", "--cover", "100%"]


def budget_of(bench: Bench, name: str) -> list[object]:
    path = bench.data / f"{name}.txt.gz"
    return [path, "--format", "orlib", "--budget", BUDGETS[name][0], "--certify"]


def covers(bench: Bench) -> None:
    rows = []
    for name, best in COVERS.items():
        select = ["select", *cover_of(bench, name)]
        commands = {"default": mpisub(*select), "swap": mpisub(*select, "--finish", "swap")}
        ours = bench.race(f"cover {name}", commands)
        converted = bench.work / f"{name}.h5"
        if not converted.exists():
            convert = [sys.executable, "-m", "mpisub", "convert", *select[1:4], converted]
            subprocess.run(convert, check=True, capture_output=True)
        allowed = 10 * ours["default"].seconds
        rival = Command([sys.executable, HERE / "yardsticks.py", "highs", converted, allowed])
        [highs] = bench.race(f"HiGHS {name}", {"HiGHS": rival}).values()
        cells = [
            f"{run.printed['cost']:g} in {run.shown} s" if run.printed["cost"] else "none"
            for run in (*ours.values(), highs)
        ]
        bounds = [f"{run.printed['cost_lower_bound']:.4g}" for run in (ours["default"], highs)]
        rows.append([name, best, *cells[:2], bounds[0], cells[2], bounds[1]])
    header = ["instance", "best known", "default", "`--finish swap`", "bound", "HiGHS", "its bound"]
    publish("benchmarks.md", "covers", table(header, rows))


def budgets(bench: Bench) -> None:
    rows = []
    for name, (budget, best) in BUDGETS.items():
        command = mpisub("select", *budget_of(bench, name))
        [run] = bench.race(f"budget {name}", {"mpisub": command}).values()
        value, bound = run.printed["value"], run.printed["upper_bound"]
        rows.append([name, budget, best, f"{value:g}", f"{value / bound:.1%}", run.shown])
    header = ["instance", "budget", "optimum", "default", "proved", "seconds"]
    publish("benchmarks.md", "budgets", table(header, rows))


def worst_class(bench: Bench, picks: np.ndarray) -> float:
    """Return the most by which a class's distance is above exact greedy's on that class alone."""
    images, classes = (np.load(bench.embeddings / f"fashion{x}.npy") for x in ("", "-labels"))
    excesses = []
    for label in np.unique(classes):
        own, chosen = images[classes == label], images[picks[classes[picks] == label]]
        assert len(chosen) == len(own) // 10
        own, chosen = own.astype(np.float64), chosen.astype(np.float64)
        squared = (own**2).sum(axis=1)[:, None] - 2 * own @ chosen.T + (chosen**2).sum(axis=1)
        excesses.append(squared.min(axis=1).mean() / exact_greedy(own, len(chosen)) - 1)
    return max(excesses)


def within_groups(bench: Bench) -> dict[str, list[object]]:
    fashion = [bench.embeddings / "fashion.npy", "-k", "10%"]
    np.save(many := bench.work / "groups.npy", np.random.default_rng(0).integers(1000, size=60_000))
    classes = bench.embeddings / "fashion-labels.npy"
    return {
        "Fashion, `-k 10%`": fashion,
        "within its 10 classes": [*fashion, "--groups", classes, "--within-groups"],
        "within 1,000 random groups": [*fashion, "--groups", many, "--within-groups"],
    }


def on_zipf(bench: Bench) -> dict[str, list[object]]:
    zipf = [bench.generated("zipf", 10**7), "--load", "parallel"]
    if not (costs := bench.work / "costs.npy").exists():
        np.save(costs, np.random.default_rng(0).uniform(1, 10, 10**7))
    return {
        "Zipf 10⁷, `--algorithm greedy -k 1000`": [*zipf, "-k1000", "--algorithm", "greedy"],
        "costs from 1 to 10, `--budget 1150`": [*zipf, "--costs", costs, "--budget", 1150],
    }


def against_plain_runs(bench: Bench) -> None:
    timings = {}
    for case, runs in ("within groups", within_groups(bench)), ("budget on Zipf", on_zipf(bench)):
        timings |= bench.race(case, {name: mpisub("select", *runs[name]) for name in runs})
    excess = worst_class(bench, np.array(timings["within its 10 classes"].printed["indices"]))
    rows = [[name, f"{len(t.printed['indices']):,}", t.shown] for name, t in timings.items()]
    text = table(["run", "picks", "seconds"], rows)
    text += f"\n\nThe worst class's distance, against exact greedy on it alone: {excess:+.2%}."
    publish("benchmarks.md", "limits", text)


def measure(bench: Bench) -> None:
    for part in (covers, budgets, against_plain_runs):
        part(bench)
