"""Run a peer's lazy greedy, in the peers' own environment.

Usage: peers.py {apricot,submodlib} {coverage,euclidean,cosine} FILE K
"""

import json
import sys
from typing import Any

import h5py
import numpy as np
from yardsticks import peak_memory_mb


def read_sets(path: str) -> tuple[np.ndarray, np.ndarray]:
    if path.endswith(".h5"):
        matrix = h5py.File(path)["X"]
        return matrix["indptr"][:], matrix["indices"][:]
    with open(path) as file:
        sets = [sorted(set(map(int, line.split()))) for line in file]
    return np.cumsum([0, *map(len, sets)]), np.concatenate(sets)


def apricot(task: str, path: str, k: int) -> Any:
    from apricot import FacilityLocationSelection, MaxCoverageSelection
    from scipy.sparse import csr_matrix

    if task == "coverage":
        indptr, indices = read_sets(path)
        matrix = csr_matrix((np.ones(len(indices)), indices, indptr))
        return MaxCoverageSelection(k, optimizer="lazy").fit(matrix).ranking
    rows = h5py.File(path)["images"][:].astype(np.float64)
    return FacilityLocationSelection(k, metric=task, optimizer="lazy").fit(rows).ranking


def submodlib(task: str, path: str, k: int) -> Any:
    from submodlib import FacilityLocationFunction, SetCoverFunction

    if task == "coverage":
        indptr, indices = read_sets(path)
        sets = [set(row.tolist()) for row in np.split(indices, indptr[1:-1])]
        function = SetCoverFunction(len(sets), sets, int(indices.max()) + 1)
    else:
        rows = h5py.File(path)["images"][:].astype(np.float64)
        function = FacilityLocationFunction(len(rows), "dense", data=rows, metric=task)
    return [row for row, _ in function.maximize(k, "LazyGreedy", show_progress=False)]


if __name__ == "__main__":
    peer, task, path, k = sys.argv[1:]
    picks = {"apricot": apricot, "submodlib": submodlib}[peer](task, path, int(k))
    print(json.dumps({"picks": list(map(int, picks)), "peak_memory_mb": [peak_memory_mb()]}))
