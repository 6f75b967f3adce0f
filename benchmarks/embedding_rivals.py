"""What one would do with faiss instead. Prints the picks as JSON.

Usage: embedding_rivals.py {k-means,k-means-assigned,graph} FILE.npy K
"""

import heapq
import json
import sys

import faiss
import numpy as np

PROBES, MOST_NEIGHBOURS = 12, 512


def k_means(rows: np.ndarray, k: int, assigns: bool = False) -> list[int]:
    """faiss.Kmeans at its defaults, then the row nearest each centre."""
    means = faiss.Kmeans(rows.shape[1], k)
    means.train(rows)
    if assigns:
        means.index.search(rows, 1)
    return np.unique(faiss.knn(means.centroids, rows, 1)[1]).tolist()


def graph(rows: np.ndarray, k: int) -> list[int]:
    """Each row's 4n/k nearest from an inverted file of √n cells, then lazy greedy on them."""
    from numba import njit
    from scipy.sparse import csr_array

    n = len(rows)
    length = min(max(4 * n // k, 16), MOST_NEIGHBOURS)
    index = faiss.index_factory(rows.shape[1], f"IVF{round(n**0.5)},Flat")
    index.train(rows)
    index.add(rows)
    index.nprobe = PROBES
    squared, found = index.search(rows, length)
    floors = np.where(found < 0, 0, squared).max(axis=1, keepdims=True)
    savings = np.where(found < 0, 0, floors - squared).reshape(-1)
    starts = np.arange(n + 1) * length
    table = csr_array((savings, found.clip(0).reshape(-1), starts), (n, n)).tocsc()
    return njit(cache=True)(lazy_greedy)(table.indptr, table.indices, table.data, k)


def lazy_greedy(starts: np.ndarray, clients: np.ndarray, savings: np.ndarray, k: int) -> list[int]:
    served = np.zeros(len(starts) - 1, np.float32)
    heap, picks = [(-np.inf, row) for row in range(len(served))], []
    while heap and len(picks) < k:
        row, gain = heapq.heappop(heap)[1], 0.0
        for entry in range(starts[row], starts[row + 1]):
            gain += max(savings[entry] - served[clients[entry]], 0)
        if heap and -gain > heap[0][0]:
            heapq.heappush(heap, (-gain, row))
            continue
        for entry in range(starts[row], starts[row + 1]):
            served[clients[entry]] = max(served[clients[entry]], savings[entry])
        picks.append(row)
    return picks


if __name__ == "__main__":
    method, path, count = sys.argv[1:]
    data, k = np.load(path), int(count)
    picks = graph(data, k) if method == "graph" else k_means(data, k, method.endswith("assigned"))
    print(json.dumps({"indices": picks}))
