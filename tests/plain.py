"""Objectives and algorithms written as plainly as possible, to test against."""

from functools import partial
from itertools import combinations

import numpy as np

CONCAVE = {"sqrt": np.sqrt, "log": np.log1p, "sigmoid": lambda z: z / (1 + z)}


def coverage(x, weights=1.0):
    return lambda picks: float(np.sum(weights * (x[list(picks)] != 0).any(axis=0)))


def feature_based(x, weights=1.0, concave="sqrt"):
    return lambda picks: float(np.sum(weights * CONCAVE[concave](x[list(picks)].sum(axis=0))))


def probabilistic(x, weights=1.0):
    return lambda picks: float(np.sum(weights * (1 - np.prod(1 - x[list(picks)], axis=0))))


def saturated(x, weights=1.0, cap=1.0, share=None):
    caps = cap if share is None else share * x.sum(axis=0)
    return lambda picks: float(np.sum(weights * np.minimum(x[list(picks)].sum(axis=0), caps)))


def similarity(x, weights, metric):
    y = x * np.sqrt(weights)
    if metric == "cosine":
        norms = np.linalg.norm(y, axis=1, keepdims=True)
        unit = y / np.where(norms > 0, norms, 1)
        return unit @ unit.T
    squared = ((y[:, None] - y[None]) ** 2).sum(axis=2)
    if metric == "rbf":
        apart = squared[squared > 0]
        return np.exp(-squared / (np.median(apart) if len(apart) else 1))
    return 4 * ((y - y.mean(axis=0)) ** 2).sum(axis=1).max() - squared


def facility(x, weights=1.0, metric="euclidean"):
    table = x * weights if metric == "precomputed" else similarity(x, weights, metric)
    return lambda picks: float(table[list(picks)].max(axis=0, initial=0).sum())


def log_det(x, weights=1.0, metric="rbf", sigma=1.0):
    kernel = similarity(x, weights, metric) / sigma**2

    def f(picks):
        rows = np.array(picks, int)
        return 0.5 * np.linalg.slogdet(np.eye(len(rows)) + kernel[np.ix_(rows, rows)])[1]

    return f


METRICS = ("euclidean", "cosine", "rbf", "precomputed")
FORMULAS = {
    "coverage": coverage,
    "probabilistic-coverage": probabilistic,
    "saturated-coverage": saturated,
    "saturated-coverage 0.7": partial(saturated, cap=0.7),
    "saturated-coverage 30%": partial(saturated, share=0.3),
    **{f"feature-based {name}": partial(feature_based, concave=name) for name in CONCAVE},
    **{f"facility-location {name}": partial(facility, metric=name) for name in METRICS},
    **{f"log-det {name}": partial(log_det, metric=name) for name in ("rbf", "cosine")},
}


def options_of(formula):
    """Return the keywords of `select` for a key of FORMULAS."""
    objective, _, variant = formula.partition(" ")
    option = {"feature-based": "concave", "saturated-coverage": "cap"}.get(objective, "metric")
    return {"objective": objective} | ({option: variant} if variant else {})


def optimum(f, n, k):
    return max(f(picks) for picks in combinations(range(n), min(k, n)))


def greedy(f, n, k, without=()):
    picks = []
    while len(picks) < k:
        gains = [
            0 if row in picks or row in without else f([*picks, row]) - f(picks) for row in range(n)
        ]
        if max(gains) <= 1e-12:
            break
        picks.append(gains.index(max(gains)))
    return picks


def ratio(t):
    return 1 - (t / (t + 1)) ** t


def skewed_matrix(seed, n, columns):
    """Small whole numbers, with a few rows much fuller than the rest."""
    random = np.random.default_rng(seed)
    density = random.random((n, 1)) ** random.choice([1, 4, 30]) * random.uniform(0.1, 0.8)
    return (random.random((n, columns)) < density) * random.integers(1, 5, (n, columns))
