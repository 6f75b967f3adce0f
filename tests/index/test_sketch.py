"""Wide rows are compared in a few directions first. That must rule out no nearest pick."""

from itertools import pairwise

import numpy as np
import pytest
from pairs import unclipped

from mpisub.core.rows import Rows
from mpisub.index.encoding import encoder_for
from mpisub.index.running_nearest import RunningNearest
from mpisub.index.sketch import Sketch
from mpisub.metrics.geometry import Geometry, Points

N, WIDTH, PICKS = 1600, 192, 120


def flat_rows(noise=0.3, seed=0):
    """Rows near a space of 6 dimensions, with copies and a zero row among the first."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(N, 6)) @ random.normal(size=(6, WIDTH))
    x += noise * random.normal(size=x.shape)
    x[50:60], x[70] = x[:10], 0
    return x


def as_rows(x):
    return Rows.dense(np.arange(len(x)), x)


def coded(x, metric="euclidean"):
    points = Points(as_rows(x))
    lines = encoder_for(Geometry.named(metric), points).encode(points, np.arange(N)).lines
    return Sketch.fit(N, WIDTH, PICKS, lambda at: lines[at]), lines


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 1), ("f4", 1e-25), ("f4", 1e25), ("f8", 1), ("f8", 1e-90)]
)
@pytest.mark.parametrize(("noise", "shift"), [(0.3, 0), (0, 0), (0, 1000)])
def test_a_short_product_is_never_below_the_full_one(dtype, scale, noise, shift):
    x = (scale * (flat_rows(noise) + shift)).astype(dtype)
    sketch, lines = coded(x)
    bounds = sketch.project(lines) @ sketch.project(lines[100:300]).T
    exact = lines.astype(np.int64) @ lines[100:300].astype(np.int64).T
    assert (bounds >= exact).all()
    assert np.median(bounds - exact) < 0.05 * np.median(np.square(lines).sum(axis=1))


def test_rows_that_fill_their_space_get_no_sketch():
    x = np.random.default_rng(0).normal(size=(N, WIDTH))
    assert coded(x)[0] is None


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "tanimoto"])
@pytest.mark.parametrize("cuts", [[0, PICKS], [0, 1, 9, 55, PICKS]])
def test_each_row_finds_its_nearest_pick_and_the_first_among_equals(metric, cuts):
    x = flat_rows().astype(np.float32)
    assert coded(x, metric)[0] is not None
    nearest = RunningNearest(Geometry.named(metric), as_rows(x))
    nearest.expect(PICKS)
    for start, stop in pairwise(cuts):
        nearest.update(as_rows(x).span(start, stop))
    table = unclipped(x[:PICKS].astype(np.float64), x.astype(np.float64), metric)
    table[50:60] = table[:10]  # whatever a product's last bits
    assert nearest.owners.tolist() == table.argmax(axis=0).tolist()
    assert nearest.best == pytest.approx(table.max(axis=0), abs=1e-9)
