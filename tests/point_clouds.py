"""Seeded embeddings, kind and unkind, and distances written plainly."""

import numpy as np
from scipy.spatial.distance import cdist


def blobs(n, columns=12, centres=30, seed=0):
    random = np.random.default_rng(seed)
    means = 3 * random.normal(size=(centres, columns))
    noise = random.normal(size=(n, columns))
    return (means[random.integers(0, centres, n)] + noise).astype(np.float32)


def awkward(kind, n, columns=12):
    x, random = blobs(n, columns), np.random.default_rng(1)
    if kind == "duplicates":
        return x[np.minimum(random.zipf(1.3, n), n) - 1]
    if kind == "one huge cluster":
        x[: n * 9 // 10] = x[0] + 0.3 * random.normal(size=(n * 9 // 10, columns))
    if kind == "sorted":
        return x[np.argsort(x[:, 0])]
    if kind == "far outlier":
        x[n // 3] = 1e7
    if kind == "far from the origin":
        return x.astype(np.float64) + 1e9
    if kind == "tight clusters":
        return 30 * x[random.integers(0, 40, n)] + random.normal(size=x.shape).astype(np.float32)
    if kind == "gaussian":
        return random.normal(size=x.shape).astype(np.float32)
    return x


AWKWARD = (
    "duplicates", "one huge cluster", "sorted", "far outlier", "far from the origin",
    "tight clusters", "gaussian",
)  # fmt: skip


def distances(x, picks, metric="euclidean"):
    """From every row to each pick, as `mean_distance` counts them."""
    x = np.asarray(x, np.float64)
    if metric == "euclidean":
        return cdist(x, x[list(picks)], "sqeuclidean")
    norms = np.linalg.norm(x, axis=1, keepdims=True)
    unit = x / np.where(norms > 0, norms, 1)
    return 1 - (unit @ unit[list(picks)].T).clip(0)


def mean_distance(x, picks, metric="euclidean", weights=None):
    return np.average(distances(x, picks, metric).min(axis=1), weights=weights)


def greedy_distance(x, k):
    """The mean squared distance that sequential greedy reaches."""
    table = distances(x, range(len(x)))
    nearest = table[table.sum(axis=1).argmin()]
    bounds = np.full(len(x), np.inf)
    for _ in range(k - 1):
        while True:
            row = bounds.argmax()
            bounds[row] = np.maximum(nearest - table[row], 0).sum()
            if bounds[row] >= bounds.max():
                break
        nearest = np.minimum(nearest, table[row])
    return nearest.mean()


def nearest_rows(x, count, clients=None, metric="euclidean"):
    """Each client's nearest rows of `x`, as faiss would list them."""
    both = x if clients is None else np.vstack([x, clients])
    table = distances(both, range(len(x)), metric)[0 if clients is None else len(x) :]
    return np.argsort(table, axis=1, kind="stable")[:, :count]
