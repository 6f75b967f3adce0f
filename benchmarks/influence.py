"""Influence maximization beside pynetim, judged by simulated cascades."""

import numpy as np
from bench import Bench
from cascades import read_edges, simulated
from report import publish, table
from timing import mpisub

RIVALS = "IMM", "OPIM-C"
#: Each graph's flags and number of simulated cascades.
GRAPHS = {
    "NetHEPT.txt": (["--weighted", "--certify"], 20_000),
    "wiki-Vote.txt": (["--certify"], 20_000),
    "web-NotreDame.txt.gz": ([], 1000),
}


def measure(bench: Bench) -> None:
    lines = []
    for name, (flags, runs) in GRAPHS.items():
        path, tool = bench.data / name, "mpisub" + " `--certify`" * bool(flags)
        commands = {
            tool: mpisub("select", path, "-k", 50, "--directed", "--objective", "influence", *flags)
        }
        if not flags:
            commands |= {rival: bench.peer("influence_rivals.py", rival, path) for rival in RIVALS}
        nodes, graph = read_edges(path, skip=int("--weighted" in flags))
        for tool, run in bench.race(f"influence {name}", commands).items():
            picks = np.searchsorted(nodes, list(map(int, run.printed["labels"])))
            spread = simulated(graph, picks, runs)
            cells = [name.split(".")[0], tool, run.shown, f"{spread:,.0f}", "", ""]
            if value := run.printed.get("value"):
                cells[4:] = f"{value:,.0f}", f"{value / run.printed['upper_bound']:.1%}"
            lines.append(cells)
    header = ["graph", "tool", "seconds", "simulated spread", "`value`", "proved share of the best"]
    publish("benchmarks.md", "influence", table(header, lines))
