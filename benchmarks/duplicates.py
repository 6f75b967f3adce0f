"""`dedup` beside its rivals, on many copies of one row, and on 8 ranks."""

import numpy as np
from bench import Bench
from report import publish, table
from spread import EVENNESS, evenness
from timing import mpisub

COSINES, RIVALS = (0.9, 0.8), ("SemDeDup", "SemHash")
RADIUS, ROWS = 400, 10**6
_BLOCK, _ROUNDING = 2048, 1e-5


def similar_pairs(bench: Bench, rows: np.ndarray) -> np.ndarray:
    """Return a line for each pair that reaches the least cosine: its two rows, and its cosine."""
    if not (path := bench.work / "similar pairs.npy").exists():
        found = []
        for start in range(0, len(rows), _BLOCK):
            products = rows[start : start + _BLOCK] @ rows[: start + _BLOCK].T
            later, earlier = np.nonzero(products >= min(COSINES) - _ROUNDING)
            pairs = np.column_stack([later + start, earlier, products[later, earlier]])
            found.append(pairs[earlier < later + start])
        np.save(path, np.concatenate(found))
    return np.load(path)


def faults(pairs: np.ndarray, n: int, kept: list[int], cosine: float) -> tuple[float, float]:
    """Return the share of kept rows that have a kept twin, and of dropped rows that have none."""
    is_kept = np.bincount(kept, minlength=n) > 0

    def has_kept_twin(least: float) -> np.ndarray:
        one, other = pairs[pairs[:, 2] >= least, :2].astype(int).T
        return np.bincount(np.append(one[is_kept[other]], other[is_kept[one]]), minlength=n) > 0

    surely, perhaps = has_kept_twin(cosine + _ROUNDING), has_kept_twin(cosine - _ROUNDING)
    return surely[is_kept].mean(), 1 - perhaps[~is_kept].mean()


def beside_rivals(bench: Bench) -> None:
    path, lines = bench.embeddings / "wordnet.npy", []
    rows = np.load(path)
    for cosine in COSINES:
        commands = {"mpisub": mpisub("dedup", path, "--similarity", cosine)}
        commands |= {x: bench.peer("duplicate_rivals.py", x, path, cosine) for x in RIVALS}
        slowest = bench.race(f"SemHash {cosine}", {"SemHash": commands.pop("SemHash")})
        for tool, run in (bench.race(f"dedup {cosine}", commands) | slowest).items():
            kept = run.printed["indices"]
            missed, lost = faults(similar_pairs(bench, rows), len(rows), kept, cosine)
            estimate = f" (`missed`: {run.printed['missed']:.2%})" if tool == "mpisub" else ""
            cells = f"{len(rows) - len(kept):,}", f"{missed:.2%}{estimate}", f"{lost:.1%}"
            lines.append([cosine, tool, run.shown, *cells])
    header = [
        "cosine",
        "tool",
        "seconds",
        "dropped",
        "kept, with a kept twin",
        "dropped, with none",
    ]
    publish("benchmarks.md", "dedup", table(header, lines))


def with_copies(bench: Bench) -> None:
    commands, random = {}, np.random.default_rng(0)
    for name, noise in {"distinct": None, "a third copies": 0, "a third near-copies": 1}.items():
        if not (path := bench.work / f"{name}.npy").exists():
            rows = np.load(bench.embeddings / "shifted.npy")[:ROWS]
            if noise is not None:
                rows[2::3] = rows[5] + noise * random.standard_normal(rows[2::3].shape, np.float32)
            np.save(path, rows)
        commands[name] = mpisub("dedup", path, "--radius", RADIUS)
    lines = [
        [name, run.shown, f"{run.memory:,.0f}", f"{len(run.printed['indices']):,}"]
        for name, run in bench.race("copies", commands).items()
    ]
    publish("benchmarks.md", "copies", table(["rows", "seconds", "MB a rank", "kept"], lines))


def on_many_ranks(bench: Bench) -> None:
    _, cells = evenness(bench, "dedup", bench.embeddings / "shifted.npy", 8, "--radius", RADIUS)
    publish("benchmarks.md", "dedup balance", table(EVENNESS, [cells]))


def measure(bench: Bench) -> None:
    for part in beside_rivals, with_copies, on_many_ranks:
        part(bench)
