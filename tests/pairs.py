"""Small inputs, and their tables of all pairs."""

import numpy as np


def rows_of(kind, n, seed=0):
    """Among them are a zero row and a duplicate."""
    random = np.random.default_rng(seed)
    x = {
        "signed": random.normal(size=(n, 12)),
        "counts": random.random((n, 12)) * (random.random((n, 12)) < 0.5),
        "bits": (random.random((n, 70)) < 0.2) * 1.0,
    }[kind]
    x[7], x[n // 2] = 0, x[3]
    return x


def unclipped(x, y, metric):
    """Return a line for each of x: cosines, Tanimoto's ratios or minus the squared distances."""
    if metric == "euclidean":
        return -np.array([np.square(y - row).sum(axis=1) for row in x])
    products, mine, theirs = x @ y.T, np.square(x).sum(axis=1)[:, None], np.square(y).sum(axis=1)
    below = np.sqrt(mine * theirs) if metric == "cosine" else mine + theirs - products
    return products / np.where(below > 0, below, 1)


def similarities(x, metric, clients=None):
    """With γ = 0.1 for rbf."""
    clients = x if clients is None else clients
    if metric == "rbf":
        return np.exp(0.1 * unclipped(x, clients, "euclidean"))
    return np.maximum(unclipped(x, clients, metric), 0)
