"""The plain sequential loop that `dedup` must agree with, and rows to try it on."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist


def distances(a, b, metric):
    a, b = (np.asarray(x.toarray() if sparse.issparse(x) else x, float) for x in (a, b))
    if metric == "euclidean":
        return cdist(a, b, "sqeuclidean")
    products, mine, theirs = a @ b.T, np.square(a).sum(axis=1)[:, None], np.square(b).sum(axis=1)
    whole = np.sqrt(mine * theirs) if metric == "cosine" else mine + theirs - products
    return 1 - np.divide(products, whole, np.zeros_like(whole), where=whole > 0)


def duplicate_pairs(a, b, similarity=None, radius=None, metric=None, **_):
    if radius is not None:
        return distances(a, b, "euclidean") <= radius**2 * (1 + 1e-12)
    return distances(a, b, metric or "cosine") <= 1 - similarity + 1e-12


def sequential(
    x, k=None, scores=None, groups=None, within_groups=False, against=None, only_against=False,
    initial=(), **threshold,
):  # fmt: skip
    n, is_twin = x.shape[0], duplicate_pairs(x, x, **threshold) & (not only_against)
    if within_groups:
        is_twin &= groups[:, None] == groups
    is_out = is_twin[list(initial)].any(axis=0) | np.isin(np.arange(n), initial)
    if against is not None:
        is_out |= duplicate_pairs(x, against, **threshold).any(axis=1)
    kept = []
    for row in range(n) if scores is None else np.argsort(-scores, kind="stable").tolist():
        if not is_out[row]:
            kept.append(row)
            is_out |= is_twin[row]
    return kept[:k]


def with_copies(n, width=12, seed=0):
    """Zipf-many exact copies and near-copies, at distances on both sides of any threshold."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, width))
    copies = random.random(n) < 0.6
    x[copies] = x[np.minimum(random.zipf(1.3, copies.sum()), n) - 1]
    return x + random.normal(size=x.shape) * random.choice([0, 0.01, 0.1, 0.3], (n, 1))


def cases(n=2500):
    random, x = np.random.default_rng(1), with_copies(n)
    scores, groups = random.normal(size=n).round(1), random.integers(0, 5, n)
    others = x[::9] + random.normal(0, 0.2, x[::9].shape)
    bits = sparse.csr_array((with_copies(n, 90) > 1.2) * 1.0)
    drift = np.cumsum(random.normal(0.02, 0.01, (n, 3)), axis=0)
    grid = random.integers(0, 12, (n, 3)).astype(float)
    zeros = x * (np.arange(n) % 50 > 0)[:, None]
    return {
        "cosine": (x, {"similarity": 0.95}),
        "scores": (x.astype(np.float32), {"similarity": 0.9, "scores": scores}),
        "groups": (x, {"radius": 0.8, "groups": groups, "within_groups": True, "scores": scores}),
        "against": (x, {"radius": 1.0, "against": others, "scores": scores}),
        "against, in groups": (
            x,
            {"radius": 1, "against": others, "groups": groups, "within_groups": True},
        ),
        "only against": (x, {"similarity": 0.97, "against": others, "only_against": True}),
        "initial": (x, {"similarity": 0.95, "initial": list(range(7, n, 20))}),
        "stop at k": (x, {"similarity": 0.95, "k": n // 10, "scores": scores}),
        "tanimoto, with ties": (bits, {"similarity": 0.5, "metric": "tanimoto"}),
        "sparse against": (bits, {"similarity": 0.75, "against": bits[::7] * 2.5}),
        "a chain in its order": (drift, {"radius": 3.0}),
        "pairs at the very radius": (grid, {"radius": 3**0.5}),
        "a radius of 0": (grid, {"radius": 0, "scores": scores}),
        "a wide radius": (x, {"radius": 4.5}),
        "zero rows": (zeros, {"similarity": 0.9}),
        "far from the origin": (x + 1e7, {"radius": 0.5}),
    }
