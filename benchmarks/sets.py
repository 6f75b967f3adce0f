"""Coverage and feature-based selection, beside a plain lazy greedy and the peers."""

import sys
from pathlib import Path

from bench import Bench
from report import publish, ratio, table
from timing import HERE, ONE_THREAD, Command, mpisub

PEER_SECONDS = 100
#: The number of Zipf sets, the objective, k and --load.
CASES = [
    (10**7, "coverage", 1000, "parallel"),
    (10**7, "feature-based", 1000, "parallel"),
    (10**7, "coverage", 1000, "scatter"),
    *((10**6, f, k, "parallel") for f in ("coverage", "feature-based") for k in (10**4, 10**5)),
]


def lazy_greedy_row(bench: Bench, n: int, objective: str, k: int, load: str) -> list[str]:
    path = bench.generated("zipf", n)
    select = ["select", path, "-k", k, "--objective", objective, "--load", load]
    title = f"{n:,} sets, {objective}, k = {k:,}, {load}"
    commands = {
        "lazy": Command([sys.executable, HERE / "yardsticks.py", objective, path, k], ONE_THREAD),
        "default": mpisub(*select),
        "greedy": mpisub(*select, "--algorithm", "greedy"),
    }
    lazy, *ours = bench.race(title, commands).values()
    return [
        title,
        f"{lazy.seconds:.2f}",
        *(f"{run.seconds:.2f}, {ratio(lazy, run)}" for run in ours),
        f"{ours[0].printed['value'] / lazy.printed['value']:.2%}",
        f"{max(run.memory for run in ours):,.0f}",
    ]


def peer_rows(bench: Bench, path: Path, task: str, k: int, *peers: str) -> list[list[str]]:
    flags = [] if task == "coverage" else ["--metric", task]
    commands = {name: bench.peer("peers.py", name, task, path, k) for name in peers}
    commands = {"mpisub": mpisub("select", path, "-k", k, *flags)} | commands
    title, rows = f"{path.name}, {task}, k = {k:,}", []
    timings = bench.race(title, commands, dict.fromkeys(peers, PEER_SECONDS))
    for name, run in timings.items():
        cells = ["", ""]
        if found := run.printed:
            found = found if name == "mpisub" else bench.scored(path, found["picks"], *flags)
            cells = [f"{found['mean_distance'] or found['value']:,.7g}", f"{run.memory:,.0f}"]
        rows.append(["" if rows else title, name, run.shown, *cells])
    return rows


def measure(bench: Bench) -> None:
    rows = [lazy_greedy_row(bench, *case) for case in CASES]
    header = ["Zipf", "lazy greedy, s", "default, s", "`greedy`, s"]
    publish("benchmarks.md", "sets", table([*header, "default's value", "MB a rank"], rows))

    mnist = bench.data / "mnist-test.h5"
    rows = [
        *peer_rows(bench, bench.generated("zipf", 10**6), "coverage", 1000, "submodlib"),
        *peer_rows(bench, bench.data / "retail.dat", "coverage", 500, "submodlib"),
        *peer_rows(bench, mnist, "euclidean", 100, "apricot"),
    ]
    header = ["case", "tool", "seconds", "value, or mean distance", "MB a process"]
    publish("benchmarks.md", "peers", table(header, rows))
