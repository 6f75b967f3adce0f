"""k-means and then the row nearest each centre, as users do instead. Prints the picks as JSON.

Usage: embedding_rivals.py RIVAL FILE.npy K
"""

import json
import sys
from functools import partial

import numpy as np


def nearest_in_clusters(labels: np.ndarray, distances: np.ndarray) -> list[int]:
    order = np.lexsort((distances, labels))
    return order[np.flatnonzero(np.diff(labels[order].astype(np.int64), prepend=-1))].tolist()


def super_k_means(rows: np.ndarray, k: int, only_trains: bool = False) -> list[int]:
    from superkmeans import SuperKMeans

    means = SuperKMeans(k, rows.shape[1], hierarchical=True)
    centres = means.train(rows)
    if only_trains:
        return []
    labels, distances = means.assign_training_points(rows, centres), np.empty(len(rows))
    for start in range(0, len(rows), 256):
        gaps = rows[start : start + 256] - centres[labels[start : start + 256]]
        distances[start : start + 256] = np.einsum("ij,ij->i", gaps, gaps)
    return nearest_in_clusters(labels, distances)


def graph_k_means(rows: np.ndarray, k: int) -> list[int]:
    from rabitqlib import QGKMeans

    means = QGKMeans(rows.shape[1], k, min_points_per_centroid=1)
    means.train(rows)
    return nearest_in_clusters(means.assignments, means.distances)


def faiss_k_means(rows: np.ndarray, k: int, assigns: bool = False) -> list[int]:
    import faiss

    means = faiss.Kmeans(rows.shape[1], k)
    means.train(rows)
    if assigns:
        means.index.search(rows, 1)
    return np.unique(faiss.knn(means.centroids, rows, 1)[1]).tolist()


RIVALS = {
    "SuperKMeans": super_k_means,
    "SuperKMeans-training": partial(super_k_means, only_trains=True),
    "QGKMeans": graph_k_means,
    "faiss": faiss_k_means,
    "faiss-assigned": partial(faiss_k_means, assigns=True),
}

if __name__ == "__main__":
    rival, path, count = sys.argv[1:]
    print(json.dumps({"indices": RIVALS[rival](np.load(path), int(count))}))
