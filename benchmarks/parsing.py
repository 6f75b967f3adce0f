"""The text readers beside `pandas.read_csv`, and `convert` at two sizes."""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
from bench import Bench
from pyarrow import csv
from report import publish, table
from timing import HERE, Command

#: Each file's format, fields a line, lines in the smaller size, and a factor on its ids.
#: Sets are all one size so that pandas can read them.
FILES = {
    "`sets`": ("sets", 28, 200_000, 1),
    "`edges`": ("edges", 2, 3_000_000, 1),
    "`csv`": ("csv", 32, 170_000, 1),
    "`sets`, ids to 10¹⁸": ("sets", 28, 75_000, 10**12 - 11),
    "`edges`, ids to 10¹⁸": ("edges", 2, 1_100_000, 10**12 - 11),
}


def text_file(folder: Path, format: str, width: int, lines: int, factor: int, scale: int) -> Path:
    path = folder / f"{format}-{lines}-{scale}.txt"
    options = csv.WriteOptions(include_header=False, delimiter="," if format == "csv" else " ")
    if not path.exists():
        random, shape = np.random.default_rng(0), (width, lines)
        with open(path, "wb") as file:
            for _ in range(scale):
                cells = (
                    random.normal(size=shape).round(5)
                    if format == "csv"
                    else random.integers(10**6, size=shape) * factor
                )
                csv.write_csv(pa.table({str(j): cells[j] for j in range(width)}), file, options)
        with open(path) as file:
            Path(f"{path}.head").write_text("".join(next(file) for _ in range(5000)))
    return path


def measure(bench: Bench) -> None:
    rows = []
    for title, (format, *shape) in FILES.items():
        small, large = (text_file(bench.work, format, *shape, scale) for scale in (1, 10))
        runs = [("pandas", small), ("info", small), ("convert", small), ("convert", large)]
        commands = {
            f"{tool} {path.name}": Command(
                [sys.executable, HERE / "parse_one.py", tool, path, format]
            )
            for tool, path in runs
        }
        pandas, ours, once, tenfold = bench.race(f"parsing {title}", commands).values()
        megabytes = small.stat().st_size / 1e6
        rows.append([
            f"{title}, {megabytes:.0f} MB",
            f"{megabytes / pandas.in_stages:.0f} MB/s",
            f"{megabytes / ours.in_stages:.0f} MB/s",
            f"{pandas.in_stages / ours.in_stages:.2f}×",
            *(f"{run.in_stages:.2f} s, {run.memory:.0f} MB" for run in (once, tenfold)),
        ])  # fmt: skip
    header = [
        "file",
        "pandas",
        "mpisub",
        "speed",
        "`convert`",
        "`convert`, 10× the rows",
    ]
    publish("benchmarks.md", "parsing", table(header, rows))
