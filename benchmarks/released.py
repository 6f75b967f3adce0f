"""This tree beside the last release. It exits with 1 if an answer is worse.

`times` races whole processes on three large cases. `answers` runs the cases of docs/benchmarks.md
that take under about 20 s, and lists each value that fell or bound that loosened by over 0.1%.
`prepare` only finds the release's answers, which are kept in the work folder.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import embeddings
import limits
import numpy as np
import objectives
import sets
from bench import Bench
from report import publish, table
from timing import HERE, Timing, mpisub, race, run_once

RELEASE = "9c83ee6"
TOLERANCE = 0.001
#: The result's keys that are compared: 1 where more is better, and -1 where less is.
DIRECTIONS = {
    "value": 1,
    "mean_distance": -1,
    "radius": -1,
    "upper_bound": -1,
    "distance_lower_bound": 1,
    "cost": -1,
    "cost_lower_bound": 1,
}
THIS_TREE = {"PYTHONPATH": str(HERE.parent)}


def checkout(bench: Bench) -> dict[str, str]:
    """Return the environment in which `mpisub` is the release."""
    if not (folder := bench.work / RELEASE).exists():
        folder.mkdir()
        packed = subprocess.check_output(["git", "archive", RELEASE, "mpisub"], cwd=HERE.parent)
        subprocess.run(["tar", "-xC", folder], input=packed, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return {"PYTHONPATH": str(folder)}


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


def awkward_files(bench: Bench) -> Iterator[tuple[str, Path]]:
    for name, points in awkward_rows().items():
        if not (path := bench.work / f"{name.replace(' ', '-')}.npy").exists():
            np.save(path, points.astype(np.float32))
        yield name, path


def cases(bench: Bench) -> Iterator[tuple[str, list[Any]]]:
    """Yield each case's name and the arguments of `mpisub select`, the quick ones first."""
    for name, finish in product(limits.COVERS, ("greedy", "swap")):
        yield f"cover {name} {finish}", [*limits.cover_of(bench, name), "--finish", finish]
    for name in limits.BUDGETS:
        yield f"budget {name}", limits.budget_of(bench, name)
    yield "sets retail", [bench.data / "retail.dat", "-k", 500]
    yield "sets 1000000 coverage 1000", [bench.generated("zipf", 10**6), "-k", 1000]
    for (n, objective, k, load), algorithm in product(sets.CASES, ("auto", "greedy")):
        if load == "parallel":  # the answer does not depend on --load
            flags = ["-k", k, "--objective", objective, "--algorithm", algorithm, "--load", load]
            yield f"sets {n} {objective} {k} {algorithm}", [bench.generated("zipf", n), *flags]
    for title, path, k, flags in objectives.cases(bench):
        yield f"objectives {flags[0]} {title}", [path, "-k", k, "--objective", *flags]
    for (name, path), k in product(awkward_files(bench), (200, 2000)):
        yield f"awkward {name} {k}", [path, "-k", k]
    for path in embeddings.small_files(bench):
        yield f"proof {path.stem}", [path, "-k", 100, "--certify"]
    for name, words in (limits.within_groups(bench) | limits.on_zipf(bench)).items():
        yield f"limits {name}", words
    for name, k in embeddings.CASES:
        words = [bench.embeddings / f"{name}.npy", "-k", k]
        if (name, k) != ("fashion", 6000):  # among the limits
            yield f"embeddings {name} {k}", words
        if (name, k) == ("fashion", 100):
            yield f"embeddings {name} {k} swap", [*words, "--finish", "swap"]
    yield "blobs 100000 10%", [bench.generated("blobs", 10**5, "-k", 200), "-k", "10%"]
    yield "blobs 1000000 100", [bench.generated("blobs", 10**6, "-k", 200), "-k", 100]
    yield "blobs narrow", [embeddings.narrow_file(bench), "-k", 100]


def answer(words: list[Any], tree: dict[str, str]) -> dict[str, Any]:
    """Run as one process, since the answer does not depend on the ranks."""
    command = mpisub("select", *words, ranks=None, env=tree)
    printed = run_once(command, 3600, is_cold=True).printed
    return {key: printed[key] for key in DIRECTIONS if key != "cost" or "--cover" in words}


def released_answer(bench: Bench, name: str, words: list[Any]) -> dict[str, Any]:
    path = bench.work / f"answers-{RELEASE}" / f"{re.sub(r'[^0-9A-Za-z]+', '-', name)}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(answer(words, checkout(bench))))
    return json.loads(path.read_text())


def changes(then: dict[str, Any], now: dict[str, Any]) -> Iterator[tuple[bool, str]]:
    """Yield whether each figure that moved by more than the tolerance is worse, and its text."""
    for key, old in then.items():
        if old is None:
            continue
        if (new := now[key]) is None:
            yield True, f"{key} {old:.7g} -> null"
        elif abs(new - old) > TOLERANCE * abs(old):
            yield DIRECTIONS[key] * (new - old) < 0, f"{key} {old:.7g} -> {new:.7g}"


def compare_answers(bench: Bench, chosen: Iterator[tuple[str, list[Any]]]) -> int:
    """Print a line for each case, and return how many figures are worse."""
    worse = []
    for name, words in chosen:
        moved = list(changes(released_answer(bench, name, words), answer(words, THIS_TREE)))
        worse += [f"{name}: {text}" for is_worse, text in moved if is_worse]
        texts = [f"{'WORSE' if is_worse else 'better'} {text}" for is_worse, text in moved]
        print(f"{name}: {'; '.join(texts) or 'alike'}", flush=True)
    print(f"\n{len(worse)} figures are worse by over {TOLERANCE:.1%}", *worse, sep="\n")
    return len(worse)


def first_run(bench: Bench, tree: dict[str, str]) -> Timing:
    with tempfile.TemporaryDirectory() as empty:
        path, env = bench.generated("blobs", 10**5, "-k", 200), tree | {"MPISUB_CACHE_DIR": empty}
        return run_once(mpisub("select", path, "-k", 100, env=env), 600, is_cold=True)


def compare_times(bench: Bench, pattern: str) -> None:
    trees, rows = {RELEASE: checkout(bench), "now": THIS_TREE}, []
    timed = {
        "Zipf 10⁷, k = 1,000": [bench.generated("zipf", 10**7), "-k", 1000, "--load", "parallel"],
        "Fashion at 10%": [bench.embeddings / "fashion.npy", "-k", "10%"],
        "rail507's cover": limits.cover_of(bench, "rail507"),
    }
    for name in filter(re.compile(pattern).search, timed):
        commands = {tree: mpisub("select", *timed[name], env=env) for tree, env in trees.items()}
        then, now = race(commands, bench.repeats).values()
        rows.append([name, then.shown, now.shown, f"{now.seconds / then.seconds:.2f}"])
    if re.search(pattern, name := "a first run on embeddings, which compiles"):
        then, now = (first_run(bench, env) for env in trees.values())
        rows.append([name, then.shown, now.shown, f"{now.seconds / then.seconds:.2f}"])
    publish("benchmarks.md", "released", table(["case", f"{RELEASE}, s", "now, s", "ratio"], rows))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=("times", "answers", "prepare"))
    parser.add_argument("--match", default="", help="only the cases whose names match this regex")
    bench, options = Bench.from_arguments(parser)
    chosen = (case for case in cases(bench) if re.search(options.match, case[0]))
    if options.mode == "answers":
        return min(compare_answers(bench, chosen), 1)
    if options.mode == "times":
        compare_times(bench, options.match)
    else:
        for name, words in chosen:
            print(name, released_answer(bench, name, words), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
