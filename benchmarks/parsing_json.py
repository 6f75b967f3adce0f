"""JSON Lines of texts with embeddings, beside `pyarrow.json.read_json`."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from bench import Bench
from report import publish, table
from timing import Command

RECORDS, WIDTH, BATCH = 100_000, 384, 5000
#: `json.dumps(vector.tolist())` prints a float32 with 17 digits; APIs and databases print fewer.
DIGITS = {"17 digits": np.float64, "8 digits": np.float32}


def records_file(folder: Path, printed_as: type) -> Path:
    import pyarrow as pa
    import pyarrow.compute as pc

    path = folder / f"records-{printed_as.__name__}.jsonl"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    centres = random.normal(size=(1000, WIDTH))
    with open(path, "w") as file:
        for first in range(0, RECORDS, BATCH):
            vectors = centres[random.integers(1000, size=BATCH)] + random.normal(
                size=(BATCH, WIDTH)
            )
            vectors = (vectors / np.linalg.norm(vectors, axis=1)[:, None]).astype(np.float32)
            numbers = pa.array(vectors.astype(printed_as).reshape(-1)).cast(pa.string())
            lists = pa.ListArray.from_arrays(np.arange(BATCH + 1) * WIDTH, numbers)
            for row, vector in enumerate(pc.binary_join(lists, ", ").to_pylist(), first):
                text = " ".join(f"word{x}" for x in random.integers(5000, size=30))
                file.write(f'{{"id": {row}, "text": "{text}", "embedding": [{vector}]}}\n')
    return path


def read(tool: str, path: str) -> int:
    """Leave all the vectors in memory, as a run does before it starts to select."""
    if tool == "pyarrow":
        from pyarrow.json import read_json

        return len(read_json(path))
    from mpisub.cluster.communicator import alone
    from mpisub.io.options import Reading
    from mpisub.objectives.options import Settings
    from mpisub.objectives.resolve import resolve
    from mpisub.run.load import Input

    with alone() as comm, ExitStack() as resources:
        given = Input(comm, path, Reading(), resources)
        return given.spread(resolve(None, Settings(), False), "scatter", 0).n


def measure(bench: Bench) -> None:
    rows = []
    for title, printed_as in DIGITS.items():
        path = records_file(bench.work, printed_as)
        tools = {x: Command([sys.executable, __file__, x, path]) for x in ("pyarrow", "mpisub")}
        theirs, ours = bench.race(f"JSON Lines, {title}", tools).values()
        rows.append([
            f"{title}, {path.stat().st_size / 1e6:.0f} MB",
            *(f"{run.seconds:.2f} s, {run.memory:.0f} MB" for run in (theirs, ours)),
            f"{theirs.seconds / ours.seconds:.2f}×",
            f"{ours.memory / theirs.memory:.2f}",
        ])  # fmt: skip
    header = ["file", "pyarrow", "mpisub", "speed", "memory, against pyarrow's"]
    publish("benchmarks.md", "json-lines", table(header, rows))


if __name__ == "__main__":
    assert read(*sys.argv[1:]) == RECORDS
    from mpisub.cluster.host import peak_memory_mb

    print(json.dumps({"peak_memory_mb": [peak_memory_mb()]}))
