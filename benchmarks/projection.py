"""Run the scaling studies of docs/scaling.md, check a cost model against them, and project it."""

import argparse
import csv
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from report import DOCS, hardware, publish, table
from timing import HERE

K = 1000
STUDIES = {"strong": 4_000_000, "weak": 1_000_000}
STAGES = ("load", "machines", "centre")
Row = dict[str, str]


def study(mode: str, work: Path) -> list[Row]:
    folder = work / f"scaling-{mode}"
    flags = ["--ranks", "1,2,4", "--rows", str(STUDIES[mode]), "-k", str(K), "--out", str(folder)]
    subprocess.run([sys.executable, "-m", "mpisub", "scaling", mode, *flags], check=True)
    shutil.copy(folder / "scaling.png", DOCS / "images" / f"{mode}.png")
    with open(folder / "summary.csv") as file:
        return [row | {"study": mode} for row in csv.DictReader(file)]


def terms(stage: str, n: float, ranks: float) -> list[float]:
    """Return the amounts of work in a stage: in a rank's own rows, and in √(nk)."""
    return [n / ranks * (stage != "centre"), math.sqrt(n * K) * (stage != "load")]


def fit(stage: str, rows: list[Row]) -> np.ndarray:
    from scipy.optimize import nnls

    work = [terms(stage, float(row["n"]), float(row["ranks"])) for row in rows]
    return nnls(work, [float(row[f"{stage}_seconds"]) for row in rows])[0]


def predict(costs: dict[str, np.ndarray], n: float, ranks: float) -> dict[str, np.ndarray]:
    return {stage: costs[stage] * terms(stage, n, ranks) for stage in STAGES}


def measured_row(row: Row, timed: list[Row]) -> list[str]:
    n, ranks = int(row["n"]), int(row["ranks"])
    times = ["*"] * 3
    if row in timed:  # predicted from the other runs alone
        others = [other for other in timed if other is not row]
        model = predict({stage: fit(stage, others) for stage in STAGES}, n, ranks)
        seconds = float(row["seconds"]), sum(model.values()).sum()
        times = [f"{seconds[0]:.2f}", f"{float(row['efficiency']):.0%}", f"{seconds[1]:.2f}"]
    counts = (int(row[name]) / math.sqrt(n * K) for name in ("sample_size", "sent_to_central"))
    return [row["study"], str(ranks), f"{n:,}", *times, *(f"{count:.2f}" for count in counts)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=HERE / "work")
    rows = [row for mode in STUDIES for row in study(mode, parser.parse_args().work)]
    timed = [row for row in rows if row["oversubscribed"] == "False"]
    header = ["study", "ranks", "rows", "seconds", "efficiency", "model, s", "sampled", "sent"]
    measured = table(header, [measured_row(row, timed) for row in rows])
    publish("scaling.md", "studies", f"Measured on {hardware()}.\n\n{measured}")

    costs = {stage: fit(stage, timed) for stage in STAGES}
    projected = predict(costs, 1e9, 1024)
    parts = [
        ("loading", "load", 0),
        ("filtering a rank's own rows", "machines", 0),
        ("the sample, which every rank receives and scans", "machines", 1),
        ("the centre", "centre", 1),
    ]
    lines = []
    for name, stage, term in parts:
        cost = f"{1e6 * costs[stage][term]:.2f} µs × {('n/P', '√(nk)')[term]}"
        lines.append([name, cost, f"{projected[stage][term]:.1f}"])
    lines.append(["all", "", f"{sum(projected.values()).sum():.1f}"])
    publish("scaling.md", "model", table(["work", "fitted cost", "projected seconds"], lines))


if __name__ == "__main__":
    main()
