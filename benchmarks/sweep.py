"""The default on awkward shapes, against exact greedy; and its prefixes, against whole runs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from bench import Bench
from numba import njit
from numpy.typing import NDArray
from report import publish, table
from shapes import SHAPES, point_cloud

import mpisub

Floats = NDArray[np.float64]
SHARES = 0.001, 0.01, 0.1, 0.5, 0.9
#: Rows, columns and metric.
FORMS = [(10_000, 32, "euclidean"), (10_000, 8, "cosine"), (20_000, 3, "euclidean")]
LARGEST = 50_000, 6, "euclidean"
PREFIXES = 6, 20, 60, 200, 600, 2000


@njit(fastmath=True)
def _costs(columns: Floats, row: int, most: float, out: Floats) -> None:
    for start in range(0, len(out), 1024):  # a block stays in the processor's cache
        block = out[start : start + 1024]
        block[:] = 0
        for axis in range(len(columns)):
            column, mine = columns[axis, start:], columns[axis, row]
            for client in range(np.uint64(len(block))):
                block[client] += (column[client] - mine) ** 2
        for client in range(np.uint64(len(block))):
            block[client] = min(block[client], most)


@njit(fastmath=True)
def _greedy_path(columns: Floats, k: int, most: float) -> Floats:
    """Return the mean cost after each of lazy greedy's picks."""
    n = columns.shape[1]
    costs, bounds, path = np.empty(n), np.empty(n), np.empty(k)
    for row in range(n):
        _costs(columns, row, most, costs)
        bounds[row] = costs.sum()
    nearest = np.empty(n)
    _costs(columns, bounds.argmin(), most, nearest)
    bounds[:], path[0] = 1e300, nearest.mean()
    order = np.arange(n)
    place = 0
    for pick in range(1, k):
        best, highest = -1, -1.0
        order[:place] = order[:place][np.argsort(-bounds[order[:place]])]
        order, place = _merged(order, place, bounds), 0
        while place < n and bounds[order[place]] > highest:
            row = order[place]
            _costs(columns, row, most, costs)
            gain = 0.0
            for client in range(n):
                gain += max(nearest[client] - costs[client], 0.0)
            bounds[row], place = gain, place + 1
            if gain > highest:
                best, highest = row, gain
        _costs(columns, best, most, costs)
        nearest, bounds[best] = np.minimum(nearest, costs), 0
        path[pick] = nearest.mean()
    return path


@njit
def _merged(order: NDArray[np.int64], middle: int, bounds: Floats) -> NDArray[np.int64]:
    out, left, right = np.empty_like(order), 0, middle
    for place in range(len(order)):
        if right == len(order) or (left < middle and bounds[order[left]] >= bounds[order[right]]):
            out[place], left = order[left], left + 1
        else:
            out[place], right = order[right], right + 1
    return out


def greedy_path(x: Floats, metric: str, path: Path) -> Floats:
    if not path.exists():
        if metric == "cosine":
            x = x / np.linalg.norm(x, axis=1, keepdims=True) / 2**0.5
        most = 1.0 if metric == "cosine" else 1e300
        np.save(path, _greedy_path(np.ascontiguousarray(x.T), round(SHARES[-1] * len(x)), most))
    return np.load(path)


def clouds(shape: str) -> Iterator[tuple[str, Floats, str]]:
    for seed, (n, columns, metric) in enumerate(
        [*FORMS, *[LARGEST] * (shape == "half near-copies")], 100
    ):
        yield f"{n:,} × {columns}, {metric}", point_cloud(shape, n, columns, seed), metric


def against_greedy(bench: Bench) -> None:
    rows, worst = [], (-np.inf, "")
    for shape in SHAPES:
        excesses = []
        for form, x, metric in clouds(shape):
            path = greedy_path(x, metric, bench.work / f"greedy {shape} {form}.npy")
            for share in SHARES:
                k = round(share * len(x))
                ours = mpisub.select(x, k, metric=metric).mean_distance
                # A cosine is good to about 1e-16, and is taken for 1 from 1 - 1e-14.
                rounding = 1e-13 * (metric == "cosine")
                excess = (ours + rounding) / (path[k - 1] + rounding) - 1 if ours else 0.0
                excesses.append(excess)
                worst = max(worst, (excess, f"{shape}, {form}, k = {k:,}"))
        rows.append([shape, *(f"{x:+.1%}" for x in np.reshape(excesses, (-1, 5)).max(axis=0))])
    header = ["shape", *(f"k = {100 * share:g}%" for share in SHARES)]
    text = f"{table(header, rows)}\n\nThe worst is {worst[0]:+.2%}: {worst[1]}."
    publish("benchmarks.md", "awkward", text)


def prefixes(bench: Bench) -> None:
    rows = []
    for name, x in {
        "Fashion": np.load(bench.embeddings / "fashion.npy"),
        "60,000 uniform points of a square": np.random.default_rng(0).random((60_000, 2)),
    }.items():
        picks = mpisub.select(x, 6000).indices
        pairs = ((mpisub.evaluate(x, picks[:k]), mpisub.select(x, k)) for k in PREFIXES)
        rows.append([name, *(f"{a.mean_distance / b.mean_distance - 1:+.1%}" for a, b in pairs)])
    publish("benchmarks.md", "prefixes", table(["the first", *map(str, PREFIXES)], rows))


def measure(bench: Bench) -> None:
    against_greedy(bench)
    prefixes(bench)
