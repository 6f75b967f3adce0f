"""What one would write without mpisub: plain lazy greedy, and the least that any method must do.

Usage: yardsticks.py {coverage,feature-based,read,product} FILE.h5 K
"""

import heapq
import json
import sys

import h5py
import numpy as np

CLIENTS = 20_000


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


def product(rows: np.ndarray) -> None:
    clients, out = rows[:CLIENTS].T, np.empty((1024, min(CLIENTS, len(rows))), np.float32)
    for start in range(0, len(rows), len(out)):
        block = rows[start : start + len(out)]
        np.matmul(block, clients, out[: len(block)])


def main(task: str, path: str, k: str) -> None:
    value, matrix = None, h5py.File(path)["X"]
    if task == "product":
        product(matrix[:])
    else:
        arrays = matrix["indptr"][:], matrix["indices"][:]
        if task != "read":
            from numba import njit

            totals = np.zeros(matrix.attrs["shape"][1], np.int32)
            value = njit(cache=True)(lazy_greedy)(*arrays, totals, int(k), task == "coverage")
    print(json.dumps({"value": value, "peak_memory_mb": [peak_memory_mb()]}))


def peak_memory_mb() -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6


if __name__ == "__main__":
    main(*sys.argv[1:])
