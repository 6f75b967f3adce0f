"""Measure what each rank does on 2 to 32 ranks, fit the cost model to that, and project it."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from cost_model import EMBEDDINGS, SETS, Costs, Model, Size, without_each
from report import hardware, publish, table
from timing import HERE, ONE_THREAD, YIELDING, Command, mpisub, run_once

SIZES = {
    "sets": [
        *(Size(10**6, k, ranks) for k, ranks in ((1000, 2), (1000, 8), (4000, 4))),
        *(Size(10**7, k, ranks) for k, ranks in ((250, 8), (1000, 2), (1000, 4), (1000, 32))),
    ],
    # All have over 20,000 picks, and so are valued through cells, as a large job is. The narrow
    # ones bring out what grows with n and k alone.
    "embeddings": [
        *(Size(210_000, 21_000, ranks, 384) for ranks in (4, 32)),
        Size(300_000, 30_000, 8, 384),
        *(
            Size(n, n // 10, ranks, 16)
            for n, ranks in ((210_000, 2), (210_000, 16), (600_000, 4), (600_000, 8))
        ),
    ],
}
TERMS = {"sets": SETS, "embeddings": EMBEDDINGS}
PROJECTED = {
    "sets": [Size(10**9, 1000, 1024)],
    "embeddings": [Size(n, n // 10, 1024, 384) for n in (10**8, 10**9)],
}
TITLES = Costs(
    "all ranks at work, s",
    "the root alone, s",
    "another rank, MB",
    "the root, MB",
    "sent, MB",
    "collectives",
)
BUDGETED = [Size(10**6, 1000, ranks) for ranks in (4, 32)]


def instance(work: Path, size: Size) -> Path:
    kind, flags = ("blobs", ["--columns", size.d, "-k", 100]) if size.d else ("zipf", [])
    path = work / f"{kind}-{size.n}{f'x{size.d}' if size.d else ''}.h5"
    if not path.exists():
        run_once(mpisub("generate", kind, path, "-n", size.n, *flags, ranks=None), 1800)
    return path


def metered(work: Path, case: str, size: Size) -> dict[str, Any]:
    """Run one selection, unless the folder has it from before."""
    path = work / "metered" / f"{case}-{'-'.join(map(str, size))}.json"
    if not path.exists():
        limit: list[object] = ["-k", size.k]
        if case == "budget":
            costs = work / f"costs-{size.n}.npy"
            np.save(costs, np.random.default_rng(0).uniform(1, 10, size.n))
            limit = ["--costs", costs, "--budget", size.k]
        program = ["mpiexec", "-n", size.ranks, sys.executable, HERE / "metered.py"]
        words = [*program, "select", instance(work, size), *limit, "--load", "parallel"]
        command = Command(words, ONE_THREAD | YIELDING)
        while (run := run_once(command, 1800).printed)["compiled"]:
            pass
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(run))
    return json.loads(path.read_text())


def rounded(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.0f}" if number >= 10 else f"{number:#.2g}"


def shape(size: Size) -> str:
    return f"{size.n:,}" + (f" × {size.d}" if size.d else "")


def growth_rows(runs: dict[str, dict[Size, dict[str, Any]]]) -> list[list[str]]:
    rows = []
    for case, by_size in runs.items():
        for size in (size for size in by_size if size.ranks == 32):
            few, many = by_size[size._replace(ranks=4)], by_size[size]
            if few["indices"] != many["indices"]:
                raise SystemExit(f"{case}: 4 and 32 ranks picked different rows")
            pairs = list(zip(Costs.of(few), Costs.of(many), strict=True))[:5]
            del pairs[1]
            rows.append([case, shape(size), *(" → ".join(map(rounded, pair)) for pair in pairs)])
    return rows


def check_rows(case: str, costs: dict[Size, Costs]) -> list[list[str]]:
    rows = []
    for size, model in without_each(TERMS[case], costs).items():
        pairs = zip(costs[size], model(size), strict=True)
        cells = [f"{rounded(measured)} ({rounded(predicted)})" for measured, predicted in pairs]
        rows.append([shape(size), f"{size.k:,}", str(size.ranks), *cells])
    return rows


def projection_rows(case: str, costs: dict[Size, Costs]) -> list[list[str]]:
    model, others = Model(TERMS[case], costs), without_each(TERMS[case], costs).values()

    def cells(figure: Callable[[Costs], float], shown: Callable[[float], str]) -> Iterator[str]:
        for size in PROJECTED[case]:
            spread = [figure(each(size)) for each in others]
            yield f"{shown(figure(model(size)))} ({shown(min(spread))} to {shown(max(spread))})"

    def share(each: Costs) -> float:
        return each.network_seconds / (
            each.network_seconds + each.shared_seconds + each.root_seconds
        )

    rows = [
        [title, model.formula(cost), *cells(attrgetter(cost), rounded)]
        for cost, title in zip(Costs._fields, TITLES, strict=True)
    ]
    rows.append(["in the network, s", "", *cells(attrgetter("network_seconds"), rounded)])
    return [*rows, ["the network's share", "", *cells(share, "{:.0%}".format)]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=HERE / "work", help="keeps inputs and runs")
    (work := parser.parse_args().work).mkdir(exist_ok=True)
    runs = {
        case: {size: metered(work, case, size) for size in sizes}
        for case, sizes in (SIZES | {"budget": BUDGETED}).items()
    }
    growth = table(["case", "rows", TITLES[0], *TITLES[2:5]], growth_rows(runs))
    publish("scaling.md", "growth", f"Measured on {hardware()}.\n\n{growth}")
    checks = []
    for case in SIZES:
        costs = {size: Costs.of(run) for size, run in runs[case].items()}
        checks += check_rows(case, costs)
        header = ["cost", "fitted", *map(shape, PROJECTED[case])]
        publish("scaling.md", case, table(header, projection_rows(case, costs)))
    publish("scaling.md", "checks", table(["rows", "k", "P", *TITLES], checks))


if __name__ == "__main__":
    main()
