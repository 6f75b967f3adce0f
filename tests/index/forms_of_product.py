"""A program that checks its form of the product against NumPy's, and prints some searches."""

import json

import numpy as np

from mpisub.core.rows import Rows
from mpisub.index.encoding import DenseEncoder
from mpisub.index.flat import FlatIndex
from mpisub.jit import product_kind
from mpisub.metrics.geometry import Geometry


def as_rows(x):
    return Rows.dense(np.arange(len(x)), x.astype(np.float32))


def check_products(random, height, count, width):
    """The extreme codes would overflow a careless sum in 16 bits."""
    queries, points = (random.integers(-63, 64, (n, width)) for n in (height, count))
    queries[0], queries[-1], points[0], points[-1] = 63, -63, 63, -63
    geometry, found = Geometry.named("euclidean"), np.empty((height, count), np.int64)
    encoder = DenseEncoder(geometry, geometry.points(as_rows(points)))
    encoder.multiplier((points + 64).astype(np.uint8))((queries + 64).astype(np.uint8), found)
    assert np.array_equal(found, queries @ points.T)


def searches():
    random = np.random.default_rng(1)
    points, queries = (as_rows(random.random((n, 203))) for n in (700, 37))
    found = [
        FlatIndex(Geometry.named(metric), points).search(queries, queries.positions, 9).edges
        for metric in ("euclidean", "cosine", "tanimoto")
    ]
    few = Geometry.named("euclidean").points(queries)
    for is_distance in True, False:  # the bits of pairs that are measured in full
        found.append(few.table(few, queries.positions, is_distance).view(np.int64).ravel())
    return np.concatenate(found)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    for shape in (2, 2, 8), (8, 32, 16), (13, 75, 136), (9, 33, 8200):
        check_products(random, *shape)
    print(json.dumps({"kind": product_kind(), "edges": searches().tolist()}))
