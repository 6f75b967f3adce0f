"""How time and memory follow the ranks, the size and the shape of the input."""

from pathlib import Path

import h5py
import numpy as np
from bench import Bench
from report import publish, table
from timing import ONE_THREAD, Command, mpisub


def select(path: Path, *flags: object, k: int = 1000, ranks: int = 2) -> Command:
    return mpisub(
        "select", path, "-k", k, "--load", "parallel", *flags, ranks=ranks, env=ONE_THREAD
    )


def reshaped(source: Path, shape: str) -> Path:
    """Write the same sets from the largest down, or their entries recut into rows of 28."""
    from scipy.sparse import csr_array

    path = source.with_name(f"{shape}-{source.name}")
    if not path.exists():
        with h5py.File(source) as file, h5py.File(path, "w") as out:
            indptr, indices = file["X/indptr"][:], file["X/indices"][:]
            if shape == "equal":
                indptr = np.arange(0, len(indices), 28)
                indices = indices[: indptr[-1]]
            matrix = csr_array((np.ones(len(indices), bool), indices, indptr))
            matrix.sum_duplicates()
            if shape == "sorted":
                matrix = matrix[np.argsort(-np.diff(indptr), kind="stable")]
            out["X/indptr"], out["X/indices"] = matrix.indptr, matrix.indices.astype(np.int32)
            out.create_dataset("X/data", (matrix.nnz,), "f4", chunks=True, fillvalue=1)
            out["X"].attrs["shape"] = matrix.shape
    return path


def measure_ranks(bench: Bench) -> None:
    rows = []
    cases = {
        "Zipf 10⁷, coverage, k = 1000": (bench.generated("zipf", 10**7), 1000),
        "10⁶ × 128, euclidean, k = 100": (bench.generated("blobs", 10**6, "-k", 200), 100),
    }
    for title, (path, k) in cases.items():
        commands = {f"{ranks} ranks": select(path, k=k, ranks=ranks) for ranks in (1, 2)}
        one, two = bench.race(f"ranks, {title}", commands).values()
        cells = [f"{run.in_stages:.2f} s, {run.memory:,.0f} MB" for run in (one, two)]
        rows.append([title, *cells, f"{one.in_stages / two.in_stages:.2f}×"])
    publish("benchmarks.md", "ranks", table(["case", "1 rank", "2 ranks", "speed-up"], rows))


def measure(bench: Bench) -> None:
    measure_ranks(bench)
    small, big = bench.generated("zipf", 10**6), bench.generated("zipf", 10**7)
    changes = {
        "Zipf 10⁶, coverage, k = 1000": select(small),
        "10× the rows": select(big),
        "10× k": select(small, k=10_000),
        "10× t": select(small, "-t", 10),
        "sorted by size": select(reshaped(small, "sorted")),
        "all rows about one size": select(reshaped(small, "equal")),
    }
    timings = bench.race("growth", changes)
    base = next(iter(timings.values())).in_stages
    rows = [
        [name, f"{t.in_stages:.2f}", f"{t.in_stages / base:.1f}×"] for name, t in timings.items()
    ]
    publish("benchmarks.md", "growth", table(["input", "seconds", "against the first"], rows))
