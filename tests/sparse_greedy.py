"""Sparse instances under every constraint, and sequential greedy written plainly."""

import numpy as np
from scipy import sparse

LIMITS = "k", "quota", "quota and k", "budget", "weights and scores", "initial"


def case(seed, limit, objective, n=400):
    """Return a matrix, and the options of a run. Whole numbers make many ties, and exact sums."""
    random = np.random.default_rng(seed)
    chances = np.minimum(
        0.004 + 0.5 / np.arange(1, 2 * n + 1), 12 * 400 / n / np.arange(1, 2 * n + 1)
    )
    table = (random.random((n, 2 * n)) < chances) * random.integers(1, 9, (n, 2 * n))
    groups = np.minimum(random.zipf(1.6, n), 7)
    options = {
        "k": {"k": n // 4},
        "quota": {"k": n // 4, "groups": groups, "quota": "equal"},
        "quota and k": {"k": n // 6, "groups": groups, "quota": n // 25},
        "budget": {"costs": random.integers(1, 30, n) / 4, "budget": n / 3},
        "weights and scores": {
            "k": n // 4, "weights": random.integers(0, 5, 2 * n), "scores": random.integers(0, 4, n)
        },
        "initial": {"k": n // 4, "initial": [3, 50, 99]},
    }[limit]  # fmt: skip
    if objective == "coverage":
        return sparse.csr_array(1.0 * (table > 0)), options | {"objective": "coverage"}
    options |= {"objective": "facility-location", "metric": "precomputed"}
    return sparse.csr_array(1.0 * table), options


def sequential(x, options, caps=None):
    """Return the picks and their gains: the best row that fits, the first among equals."""
    table = x.toarray()
    n, initial = len(table), options.get("initial", [])
    best, is_open = table[initial].max(axis=0, initial=0), ~np.isin(np.arange(n), initial)
    weights, scores = options.get("weights", np.ones(table.shape[1])), options.get("scores", 0)
    costs, money = options.get("costs", np.ones(n)), options.get("budget", options.get("k"))
    picks, gains = [], []
    while True:
        gain = np.maximum(table - best, 0) @ weights + scores
        fits = is_open & (costs <= money)
        if caps is not None:
            fits &= np.bincount(options["groups"][picks], minlength=8)[options["groups"]] < caps
        if not (fits & (gain > 0)).any():
            return picks, gains
        picks.append(row := int(np.argmax(fits * gain / costs)))
        gains.append(gain[row])
        best, money, is_open[row] = np.maximum(best, table[row]), money - costs[row], False
