"""This tree beside the first release: the same answers, bit for bit, and no more time.

Run with no arguments, under either version, it prints the answers that are compared.
"""

import json
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from bench import Bench
from report import table
from timing import HERE, Command, mpisub, run_once

RELEASE = "87a38d4"
OBJECTIVES: list[dict[str, Any]] = [
    *({"objective": f"{kind}coverage"} for kind in ("", "probabilistic-", "saturated-")),
    {"objective": "feature-based"},
    *(
        {"objective": "facility-location", "metric": metric}
        for metric in ("euclidean", "cosine", "rbf", "precomputed")
    ),
    *({"objective": "log-det", "metric": metric} for metric in ("rbf", "cosine")),
]
METHODS: list[dict[str, Any]] = [
    {},
    {"thresholds": 3},
    {"finish": "none"},
    {"finish": "swap"},
    {"certify": True},
    *({"algorithm": name} for name in ("dense", "sparse", "greedy", "randgreedi")),
]


def answers() -> dict[str, Any]:
    from scipy import sparse

    import mpisub as package

    random, found = np.random.default_rng(0), {}
    dense = random.random((600, 40)) * (random.random((600, 40)) < random.beta(1, 5, (600, 1)))
    for rows, objective, method in product((dense, sparse.csr_array(dense)), OBJECTIVES, METHODS):
        result = package.select(rows, 8, **objective, **method)
        name = f"{type(rows).__name__} {objective} {method}"
        found[name] = [result.indices, result.gains, result.upper_bound]
    return found


def checkout(bench: Bench) -> dict[str, str]:
    """Return the environment in which `mpisub` is the release."""
    if not (folder := bench.work / RELEASE).exists():
        folder.mkdir()
        packed = subprocess.check_output(["git", "archive", RELEASE, "mpisub"], cwd=HERE.parent)
        subprocess.run(["tar", "-xC", folder], input=packed, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return {"PYTHONPATH": str(folder), "MPISUB_CACHE_DIR": str(folder / "kernels")}


def measure(bench: Bench) -> None:
    then = checkout(bench)
    for ranks in (1, 3):
        words = ["mpiexec", "-n", ranks, sys.executable, Path(__file__)]
        before = run_once(Command(words, then), 1800).printed
        for kind in ("", "numba"):
            now = run_once(Command(words, {"MPISUB_JIT": kind}), 1800).printed
            changed = [name for name in before if now[name] != before[name]]
            print(f"{ranks} ranks, {kind or 'usual'} kernels: {len(changed)} of {len(now)} differ")
            for name in changed:
                print(" ", name, [a == b for a, b in zip(before[name], now[name], strict=True)])
                print("  ", before[name][2], now[name][2])
    mnist, rows = bench.data / "mnist-test.h5", []
    cases = {
        "Zipf 10⁶": [bench.generated("zipf", 10**6), "-k", 1000],
        "retail.dat": [bench.data / "retail.dat", "-k", 500],
        "MNIST": [mnist, "-k", 100],
        "MNIST, greedy": [mnist, "-k", 100, "--algorithm", "greedy"],
        "10⁶ × 128": [bench.generated("blobs", 10**6, "-k", 200), "-k", 100, "--load", "parallel"],
    }
    for name, flags in cases.items():
        commands = {"then": mpisub("select", *flags, env=then), "now": mpisub("select", *flags)}
        runs = bench.race(f"release, {name}", commands).values()
        values = [run.printed["mean_squared_distance"] or run.printed["value"] for run in runs]
        rows.append([name, *(run.shown for run in runs), *(f"{x:,.7g}" for x in values)])
    print(table(["case", "then, s", "now, s", "value or distance then", "now"], rows))


if __name__ == "__main__":
    from mpi4py import MPI

    printed = answers()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(printed))
