"""Both indexes against brute force, for queries that are not the points."""

import numpy as np
import pytest
from duplicates import distances as brute_force
from point_clouds import AWKWARD, awkward, blobs
from scipy import sparse

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.partition import Partition
from mpisub.core.rows import Rows
from mpisub.index import inverted_lists, ivf, running_nearest
from mpisub.index.flat import FlatIndex
from mpisub.index.ivf import IVFIndex
from mpisub.index.running_nearest import RunningNearest
from mpisub.index.sketch import SketchEncoder
from mpisub.metrics.geometry import Geometry

COMM = Communicator.single()


def as_rows(x, first=0, groups=None):
    if not sparse.issparse(x):
        return Rows(
            first + np.arange(len(x)),
            x.shape[1],
            np.arange(len(x) + 1) * x.shape[1],
            None,
            x.ravel(),
            groups=groups,
        )
    starts = x.indptr.astype(np.int64)
    return Rows(first + np.arange(x.shape[0]), x.shape[1], starts, x.indices, x.data, groups=groups)


def data(kind, n):
    random = np.random.default_rng(0)
    if kind in ("sparse", "bits"):
        topics = random.random((40, 900)) < 0.03
        x = topics[random.integers(0, 40, n)] & (random.random((n, 900)) < 0.7)
        x[::97] = False
        return sparse.csr_array(x * (1.0 if kind == "bits" else random.random(x.shape)))
    x = blobs(n) if kind == "blobs" else awkward(kind, n)
    x[::97] *= kind != "blobs"
    return x


def geometry_of(points, metric):
    return Geometry.of(Partition(COMM, points, len(points)), metric, None, None, 0)


CASES = [(kind, "euclidean") for kind in (*AWKWARD, "sparse")] + [
    ("blobs", "cosine"), ("sparse", "cosine"), ("far outlier", "cosine"),
    ("blobs", "tanimoto"), ("sparse", "tanimoto"), ("bits", "tanimoto"),
]  # fmt: skip


@pytest.mark.parametrize(("kind", "metric"), CASES)
@pytest.mark.parametrize("count", [1, 7])
def test_an_exact_flat_search_is_brute_force(kind, metric, count):
    x = data(kind, 1000)
    queries, points, table = (
        as_rows(x[:300]),
        as_rows(x[300:], 50),
        brute_force(x[:300], x[300:], metric),
    )
    graph = FlatIndex(geometry_of(points, metric), points).search(
        queries, queries.positions, count, True
    )
    found = graph.neighbours().reshape(300, count) - 50
    right = np.sort(table, axis=1)[:, :count]
    assert np.take_along_axis(table, found, 1) == pytest.approx(right, rel=2e-6, abs=1e-12)
    assert graph.distances() == pytest.approx(right.ravel(), rel=2e-6, abs=1e-12)
    assert all(len(set(line)) == count for line in found.tolist())


@pytest.mark.parametrize(("kind", "metric"), CASES)
def test_the_running_nearest_is_brute_force(kind, metric):
    x = data(kind, 1000)
    queries, points, table = (
        as_rows(x[:300]),
        as_rows(x[300:]),
        brute_force(x[:300], x[300:], metric),
    )
    geometry = geometry_of(points, metric)
    nearest, found = RunningNearest(geometry, queries), np.full(table.shape, np.inf)
    for part in points.span(0, 9), points.span(9, 700):
        for rows, places, _, after in nearest.improvements(part):
            found[rows, places] = geometry.offset - after
    along = np.minimum.accumulate(found, axis=1)
    assert along == pytest.approx(np.minimum.accumulate(table, axis=1), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(("kind", "metric"), CASES)
def test_recall_through_cells(kind, metric):
    x = data(kind, 6400)
    _, distinct = np.unique(
        x[400:].toarray() if sparse.issparse(x) else x[400:], axis=0, return_index=True
    )
    queries, points = as_rows(x[:400]), as_rows(x[400:])
    index = IVFIndex(geometry_of(points, metric), COMM, points, points.positions, 0, n_probes=8)
    graph, table = (
        index.search(queries, queries.positions, 10),
        brute_force(x[:400], x[400:], metric),
    )
    true = table[graph.sources(), graph.neighbours()]
    tenth = np.sort(table[:, distinct], axis=1)[:, 9]
    assert np.isin(graph.neighbours(), distinct).all() and (graph.degrees == 10).all()
    assert np.mean(true <= tenth[graph.sources()] * (1 + 1e-6) + 1e-12) > (
        0.8 if kind in ("gaussian", "one huge cluster") else 0.97
    )
    assert graph.distances() == pytest.approx(true, rel=0.02, abs=1e-12)


@pytest.mark.parametrize("is_flat", [True, False])
def test_a_range_search_finds_all_of_its_own_group_within_each_radius(is_flat):
    x, random = blobs(3000), np.random.default_rng(0)
    groups, radii = random.integers(0, 3, 3000) * 2, random.uniform(0, 14, 200)
    groups[:5] = 1  # which has no points
    queries, points = as_rows(x[:200], 0, groups[:200]), as_rows(x[200:], 0, groups[200:])
    geometry = Geometry.named("euclidean")
    index = (
        FlatIndex(geometry, points, 5)
        if is_flat
        else IVFIndex(geometry, COMM, points, points.positions, 0, 5)
    )
    graph = index.range_search(queries, queries.positions, radii, 100, is_exact=True)
    is_near = brute_force(x[:200], x[200:], "euclidean") <= radii[:, None]
    is_near &= groups[:200, None] == groups[200:]
    assert is_near.sum() > 100 and is_near.sum(axis=1).max() < 100
    assert sorted(zip(graph.sources(), graph.neighbours(), strict=True)) == list(
        zip(*np.nonzero(is_near), strict=True)
    )


def wide(kind, n=2400):
    """Rows of 260 columns that lie near 12 directions, so that a sketch is fitted to them."""
    random = np.random.default_rng(0)
    x = random.normal(size=(n, 12)) @ random.normal(size=(12, 260))
    x += 0.2 * random.normal(size=x.shape)
    if kind == "near-copies":  # which a sketch cannot tell apart
        x[::2] = x[0] + 1e-3 * random.normal(size=(n // 2, 260))
    x[::97] *= kind != "zeros"
    return x * (1e-30 if kind == "tiny" else 1) + (1e6 if kind == "far" else 0)


@pytest.mark.parametrize(
    ("kind", "metric"),
    [*((x, "euclidean") for x in ("plain", "near-copies", "tiny", "far")), ("zeros", "cosine")],
)
def test_a_sketch_rules_out_no_pair_that_counts(kind, metric, monkeypatch):
    sketched, encode = [], SketchEncoder.encode
    monkeypatch.setattr(SketchEncoder, "encode", lambda *x: sketched.append(1) or encode(*x))
    for module in inverted_lists, running_nearest:
        monkeypatch.setattr(module, "LEAST_PAIRS", 0)
    x = wide(kind)
    queries, points, table = (
        as_rows(x[:800]),
        as_rows(x[800:]),
        brute_force(x[:800], x[800:], metric),
    )
    geometry, right = geometry_of(points, metric), np.sort(table, axis=1)

    nearest = RunningNearest(geometry, queries)
    nearest.update(points)
    assert geometry.offset - nearest.best == pytest.approx(right[:, 0], rel=1e-9, abs=1e-99)
    assert sketched.pop()
    sketched.clear()

    index, radii = FlatIndex(geometry, points), right[:, 9] * (1 + 1e-9)
    graph = index.range_search(queries, queries.positions, radii, 5, is_exact=True)
    assert graph.distances() == pytest.approx(right[:, :5].ravel(), rel=2e-6, abs=1e-99)
    assert sketched


def test_uneven_columns_are_rotated_so_that_few_pairs_are_measured(monkeypatch):
    random, measured, listed = np.random.default_rng(0), [], Geometry.listed
    x = random.normal(size=(2200, 128)) / np.arange(1, 129) ** 0.7
    monkeypatch.setattr(Geometry, "listed", lambda *x: measured.append(len(x[2])) or listed(*x))
    queries, geometry = as_rows(x[:200]), Geometry.named("euclidean")
    graph = FlatIndex(geometry, as_rows(x[200:])).search(queries, queries.positions, 10)
    true = brute_force(x[:200], x[200:], "euclidean")[graph.sources(), graph.neighbours()]
    assert graph.distances() == pytest.approx(true, rel=0.05)
    assert sum(measured) < 0.1 * len(graph.edges)


@pytest.mark.parametrize("kind", ["blobs", "duplicates"])
def test_many_centroids_get_cells_of_their_own(kind, monkeypatch):
    monkeypatch.setattr(ivf, "_MOST_FLAT_CENTROIDS", 20)
    monkeypatch.setattr(ivf, "_LEAST_CELL", 4)
    monkeypatch.setattr(ivf, "_MOST_DENSE_CELL", 16)
    rows, geometry = as_rows(x := data(kind, 6000)), Geometry.named("euclidean")
    cells = ivf.Cells.of(geometry, COMM, rows, rows.positions, 0, 1, n_probes=8)
    assert isinstance(cells.centroids, IVFIndex) and cells.sizes.all()
    assert all(len(set(line)) == 8 for line in cells.probes.tolist())
    graph = IVFIndex(geometry, COMM, rows, rows.positions, 0, 1, 8, cells).search(
        rows, np.arange(300), 2
    )
    second = np.sort(brute_force(x[:300], np.unique(x, axis=0), "euclidean"))[:, 1]
    assert np.mean(graph.distances()[1::2] <= 1.02 * second) > 0.85
