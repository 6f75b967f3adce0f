"""Cascades run forwards, plainly: by simulation, and by listing every outcome."""

from itertools import product

import numpy as np
from numba import njit
from scipy import sparse


def read_edges(path, skip=0):
    """Return the nodes' names, and a matrix of the third fields or else of 1 / in-degree."""
    table = np.loadtxt(path, skiprows=skip)
    names, ends = np.unique(table[:, :2].astype(np.int64), return_inverse=True)
    tails, heads = ends.reshape(-1, 2).T
    is_edge, n = tails != heads, len(names)
    chances = (
        table[:, 2]
        if table.shape[1] > 2
        else 1 / np.bincount(heads[is_edge], minlength=n).clip(1)[heads]
    )
    return names, sparse.csr_array((chances[is_edge], (tails[is_edge], heads[is_edge])), (n, n))


@njit
def _simulated(indptr, heads, chances, picks, runs, is_threshold):
    np.random.seed(0)
    n, total = len(indptr) - 1, 0
    seen, active, need = np.full(n, -1), np.full(n, -1), np.empty(n)
    for run in range(runs):
        queue = list(picks)
        active[picks] = run
        for node in queue:
            for entry in range(indptr[node], indptr[node + 1]):
                head = heads[entry]
                if active[head] != run:
                    if seen[head] != run or not is_threshold:
                        seen[head], need[head] = run, np.random.random()
                    need[head] -= chances[entry]
                    if need[head] < 0:
                        active[head] = run
                        queue.append(head)
        total += len(queue)
    return total / runs


def simulated(graph, picks, runs, diffusion="ic"):
    arrays = graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data
    return _simulated(*arrays, np.array(picks, np.int64), runs, diffusion == "lt")


def outcomes(chances, diffusion):
    """Return each outcome's chance, and a table of which nodes reach which in it."""
    n, (tails, heads) = len(chances), np.nonzero(chances)
    if diffusion == "ic":
        choices = [
            [((t, h), chances[t, h]), (None, 1 - chances[t, h])]
            for t, h in zip(tails, heads, strict=True)
        ]
    else:
        choices = [
            [((t, h), chances[t, h]) for t in tails[heads == h]] + [(None, 1 - chances[:, h].sum())]
            for h in range(n)
        ]
    weights, tables = [], []
    for outcome in product(*choices):
        live = np.eye(n)
        for edge in filter(None, (edge for edge, _ in outcome)):
            live[edge] = 1
        weights.append(np.prod([chance for _, chance in outcome]))
        tables.append(np.linalg.matrix_power(live, n) > 0)
    return np.array(weights), np.array(tables)


def expected(weights, tables, picks, worth=1.0):
    return float(weights @ (tables[:, list(picks)].any(axis=1) * worth).sum(axis=1))
