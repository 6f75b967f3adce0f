"""How time and memory follow the ranks, the size and the shape of the input."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
from report import publish, table
from speed import generated
from timing import ONE_THREAD, Command, mpisub, race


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


def ranks_row(
    title: str, path: Path, k: int, megabytes: float, repeats: int, *flags: str
) -> list[str]:
    one, two, four = race(
        {f"{r} ranks": select(path, *flags, k=k, ranks=r) for r in (1, 2, 4)}, repeats
    ).values()
    limits = [
        f"{run.memory:.0f} of {1.5 * megabytes / ranks + 400:.0f}"
        for ranks, run in ((2, two), (4, four))
    ]
    times = [f"{run.in_stages:.2f}" for run in (one, two)]
    return [title, *times, f"{one.in_stages / two.in_stages:.2f}×", *limits]


def measure_ranks(work: Path, repeats: int, long_repeats: int) -> None:
    sets, points = generated(work, "zipf", 10**7), generated(work, "blobs", 10**6, "-k", 200)
    with h5py.File(sets) as file:
        sets_size = (file["X/indptr"].nbytes + file["X/indices"].nbytes) / 1e6
    rows = [
        ranks_row("Zipf 10⁷, coverage", sets, 1000, sets_size, repeats),
        ranks_row("the same, `greedy`", sets, 1000, sets_size, repeats, "--algorithm", "greedy"),
    ]
    if long_repeats:
        rows.append(ranks_row("10⁶ × 128, euclidean", points, 100, 512, long_repeats))
    header = [
        "case",
        "1 rank, s",
        "2 ranks, s",
        "speed-up (target 1.5×)",
        "MB a rank, on 2",
        "on 4",
    ]
    publish("benchmarks.md", "ranks", table(header, rows))


def measure_growth(work: Path, repeats: int) -> None:
    small, big = generated(work, "zipf", 10**6), generated(work, "zipf", 10**7)
    changes = {
        "Zipf 10⁶, coverage, k = 1000": select(small),
        "10× the rows": select(big),
        "10× k": select(small, k=10_000),
        "10× t": select(small, "-t", 10),
        "sorted by size": select(reshaped(small, "sorted")),
        "all rows about one size": select(reshaped(small, "equal")),
    }
    timings = race(changes, repeats)
    base = next(iter(timings.values())).in_stages
    rows = [
        [name, f"{t.in_stages:.2f}", f"{t.in_stages / base:.1f}×"] for name, t in timings.items()
    ]
    text = table(["input", "seconds", "against the first"], rows)
    firsts = []
    for path in (small, generated(work, "blobs", 3000)):
        with tempfile.TemporaryDirectory() as empty:
            command = mpisub("select", path, "-k", 100, env={"MPISUB_CACHE_DIR": empty})
            firsts.append(race({"first run": command}, 1)["first run"].seconds)
    text += (
        f"\n\nWith an empty kernel cache, a first run takes {firsts[0]:.1f} s for coverage and "
        f"{firsts[1]:.1f} s for facility location (target 15 s)."
    )
    publish("benchmarks.md", "growth", text)
