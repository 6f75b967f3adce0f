"""Objectives and algorithms written as plainly as possible, to test against."""

from functools import partial
from itertools import combinations

import numpy as np

CONCAVE = {"sqrt": np.sqrt, "log": np.log1p, "sigmoid": lambda z: z / (1 + z)}


def coverage(x, weights=1.0):
    return lambda picks: float(np.sum(weights * (x[list(picks)] != 0).any(axis=0)))


def feature_based(x, weights=1.0, concave="sqrt"):
    return lambda picks: float(np.sum(weights * CONCAVE[concave](x[list(picks)].sum(axis=0))))


FORMULAS = {
    "coverage": coverage,
    **{f"feature-based {name}": partial(feature_based, concave=name) for name in CONCAVE},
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
