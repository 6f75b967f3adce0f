"""What one would write without mpisub: plain lazy greedy, a solver, and a bare product.

Usage: yardsticks.py {coverage,feature-based,every-pair,highs} FILE NUMBER
"""

import heapq
import json
import sys
from typing import Any

import h5py
import numpy as np


def lazy_greedy(
    indptr: np.ndarray, indices: np.ndarray, totals: np.ndarray, k: int, is_coverage: bool
) -> float:
    """Sets only, so that every singleton is the row's length."""
    heap = [(float(indptr[row] - indptr[row + 1]), row) for row in range(len(indptr) - 1)]
    heapq.heapify(heap)
    value, picked = 0.0, 0
    while heap and picked < k:
        row = heapq.heappop(heap)[1]
        gain = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            total = totals[indices[entry]]
            gain += (total == 0) if is_coverage else np.sqrt(total + 1.0) - np.sqrt(float(total))
        if heap and (-gain, row) > heap[0]:
            heapq.heappush(heap, (-gain, row))
            continue
        for entry in range(indptr[row], indptr[row + 1]):
            totals[indices[entry]] += 1
        value, picked = value + gain, picked + 1
    return value


def on_sets(path: str, k: int, is_coverage: bool) -> float:
    from numba import njit

    matrix = h5py.File(path)["X"]
    arrays = matrix["indptr"][:], matrix["indices"][:]
    totals = np.zeros(matrix.attrs["shape"][1], np.int32)
    return njit(cache=True)(lazy_greedy)(*arrays, totals, k, is_coverage)


def exact_greedy(rows: np.ndarray, k: int) -> float:
    """Return the mean squared distance that greedy reaches, from the table of all distances."""
    rows = rows.astype(np.float64) - np.median(rows, axis=0)
    norms, table = (rows**2).sum(axis=1), rows @ (-2 * rows).T
    table += norms
    table += norms[:, None]
    nearest, heap = table[table.sum(axis=1).argmin()], [(-np.inf, row) for row in range(len(rows))]
    for _ in range(k - 1):
        while True:
            row = heapq.heappop(heap)[1]
            if -(gain := np.maximum(nearest - table[row], 0).sum()) <= heap[0][0]:
                break
            heapq.heappush(heap, (-gain, row))
        nearest = np.minimum(nearest, table[row])
    return float(nearest.clip(0).mean())


def every_pair(path: str) -> None:
    rows = np.load(path) if path.endswith(".npy") else h5py.File(path)["images"][:]
    rows = rows.astype(np.float32)
    out = np.empty((1000, len(rows)), np.float32)
    for block in np.split(rows, range(len(out), len(rows), len(out))):
        np.matmul(block, rows.T, out[: len(block)])


def highs(path: str, seconds: float) -> dict[str, Any]:
    """Solve a converted set cover as an integer programme, within a time limit."""
    from scipy import optimize, sparse

    file = h5py.File(path)
    indices, costs = file["X/indices"][:], file["obs/cost"][:]
    sets = sparse.csr_array((np.ones(len(indices)), indices, file["X/indptr"][:]))
    found = optimize.milp(
        costs,
        integrality=1,
        bounds=(0, 1),
        constraints=optimize.LinearConstraint(sets.T, lb=1),
        options={"time_limit": seconds},
    )
    return {"cost": found.fun and round(found.fun), "cost_lower_bound": found.mip_dual_bound or 0}


def main(task: str, path: str, number: str) -> None:
    found: dict[str, Any] = {}
    if task == "highs":
        found = highs(path, float(number))
    elif task == "every-pair":
        every_pair(path)
    else:
        found["value"] = on_sets(path, int(number), task == "coverage")
    print(json.dumps(found | {"peak_memory_mb": [peak_memory_mb()]}))


def peak_memory_mb() -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6


if __name__ == "__main__":
    main(*sys.argv[1:])
