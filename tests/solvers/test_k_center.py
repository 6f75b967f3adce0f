"""k-center against a plain traversal, brute force and RDKit."""

import json
from itertools import combinations

import numpy as np
import pytest
from pairs import rows_of, unclipped
from scipy import sparse

import mpisub
from mpisub.cli.summary import summary
from mpisub.solvers import k_center as farthest_first

KINDS = [
    ("euclidean", "signed"),
    ("euclidean", "bits"),
    ("cosine", "signed"),
    ("tanimoto", "bits"),
    ("tanimoto", "signed"),
]


def centres(x, k, **options):
    return mpisub.select(x, k, objective="k-center", **options)


def distances(x, row, metric="euclidean"):
    [found] = unclipped(x[[row]], x, metric)
    found = np.sqrt(-found) if metric == "euclidean" else 1 - found
    found[(x == x[row]).all(axis=1)] = 0
    return found


def traversal(x, k, metric="euclidean", initial=()):
    """Return the picks, and the radius after each."""
    nearest, picks, radii = np.full(len(x), np.inf), [], []
    for row in initial:
        nearest = np.minimum(nearest, distances(x, row, metric))
    while len(picks) < k and nearest.max() > 1e-12:
        picks.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distances(x, picks[-1], metric))
        radii.append(nearest.max())
    return picks, radii


@pytest.mark.parametrize(("metric", "kind"), KINDS)
@pytest.mark.parametrize("initial", [[], [5, 7, 900]])
def test_the_picks_are_a_plain_traversals(metric, kind, initial):
    x = rows_of(kind, 3000)
    x[11] = 0
    picks, radii = traversal(x, 150, metric, initial)
    result = centres(x, 150, metric=metric, initial=initial)
    assert result.indices == picks and result.radius == pytest.approx(radii[-1])
    assert result.gains[1:] == pytest.approx(-np.diff(radii), abs=1e-12)
    assert result.rounds < 50 and result.guarantee is None
    table = np.array([distances(x, row, metric) for row in [*initial, *picks]])
    power = 2 if metric == "euclidean" else 1
    assert result.mean_distance == pytest.approx(np.mean(table.min(axis=0) ** power))
    assert result.counts == np.bincount(table.argmin(axis=0))[len(initial) :].tolist()
    options = {"objective": "k-center", "metric": metric, "initial": initial}
    scored = mpisub.evaluate(sparse.csr_array(x), picks, **options)
    assert (scored.radius, scored.gains) == (result.radius, result.gains)
    assert (scored.counts, scored.distance_lower_bound) == (result.counts, None)
    assert centres(sparse.csr_array(x), 150, metric=metric, initial=initial).indices == picks


@pytest.mark.parametrize("metric", ["cosine", "tanimoto"])
@pytest.mark.parametrize("options", [{}, {"initial": [8]}, {"initial": [1]}])
def test_zero_rows_are_copies_of_one_row(metric, options):
    x = rows_of("bits", 1500)
    x[::2] = 0
    picks, radii = traversal(x, 30, metric, **options)
    result = centres(x, 30, metric=metric, **options)
    assert result.indices == picks and result.radius == pytest.approx(radii[-1]) and radii[-1] < 1
    assert sum(not x[row].any() for row in [*options.get("initial", []), *picks]) == 1
    scored = mpisub.evaluate(x, picks, objective="k-center", metric=metric, **options)
    assert (scored.gains, scored.counts) == (result.gains, result.counts)
    assert centres(np.zeros((5, 3)), 3, metric=metric).indices == [0]


def test_awkward_rows():
    random = np.random.default_rng(0)
    far = random.normal(size=(2000, 3)).astype(np.float32)
    far[:, 0] += 1e5
    line = np.arange(4000.0)[:, None]
    few = np.tile(random.normal(size=(9, 4)), (300, 1))
    for x, count in (far, 60), (line, 60), (np.eye(700), 60), (few, 9), (np.ones((4, 2)), 1):
        picks, radii = traversal(x.astype(float), 60)
        result = centres(x, 60)
        assert result.indices == picks and len(picks) == count
        assert result.radius == pytest.approx(radii[-1])


@pytest.mark.parametrize(("metric", "kind"), KINDS)
def test_brute_force_never_beats_the_bound(metric, kind):
    tighter = 0
    for seed in range(8):
        x, k, initial = rows_of(kind, 11, seed), 1 + seed % 3, [2] * (seed % 2)
        x = x[:, :2] if kind == "signed" else x[:, :9]
        table = np.array([distances(x, row, metric) for row in range(11)])
        best = min(table[[*s, *initial]].min(axis=0).max() for s in combinations(range(11), k))
        options = {"objective": "k-center", "metric": metric, "initial": initial}
        quick, tight = (mpisub.select(x, k, certify=each, **options) for each in (False, True))
        assert quick.indices == tight.indices
        assert quick.distance_lower_bound <= tight.distance_lower_bound <= best + 1e-12
        factor = 2 if metric == "euclidean" or kind == "bits" else 4
        assert quick.radius <= factor * quick.distance_lower_bound * (1 + 1e-12)
        poor = mpisub.evaluate(x, range(3, 3 + k), certify=True, **options)
        assert poor.radius == pytest.approx(table[[*range(3, 3 + k), *initial]].min(axis=0).max())
        assert poor.distance_lower_bound == tight.distance_lower_bound
        tighter += tight.distance_lower_bound > quick.distance_lower_bound
    assert tighter


def test_the_radius_is_that_of_rdkits_picker():
    from rdkit import DataStructs
    from rdkit.SimDivFilters.rdSimDivPickers import MaxMinPicker

    random = np.random.default_rng(0)
    x = random.random((1500, 512)) < random.uniform(0.1, 0.5, (1500, 1))
    prints = [DataStructs.CreateFromBitString("".join("01"[b] for b in row.tolist())) for row in x]
    theirs = list(MaxMinPicker().LazyBitVectorPick(prints, len(x), 60, firstPicks=[0]))
    nearest = np.max([DataStructs.BulkTanimotoSimilarity(prints[i], prints) for i in theirs], 0)
    result = centres(x, 60, metric="tanimoto")
    assert result.radius == pytest.approx(1 - nearest.min(), abs=1e-12)
    assert result.indices == theirs


def test_within_groups_each_is_traversed_alone():
    x, groups = rows_of("signed", 900), np.arange(900) % 3
    alone = [traversal(x[group::3], 5) for group in range(3)]
    result = centres(x, 15, groups=groups, within_groups=True, certify=True)
    for group, (picks, _) in enumerate(alone):
        assert [row // 3 for row in result.indices if row % 3 == group] == picks
    assert result.radius == pytest.approx(max(radii[-1] for _, radii in alone))
    assert result.radius / 2 <= result.distance_lower_bound <= result.radius
    assert sum(result.counts) == 900
    fewer = centres(x, 8, groups=groups, within_groups=True, quota=5)
    assert fewer.indices == result.indices[:8] and fewer.radius > result.radius
    assert fewer.distance_lower_bound == fewer.radius / 2


def test_a_row_of_no_weight_is_no_client():
    x, weights = rows_of("signed", 200), np.arange(200) % 3
    result, kept = centres(x, 9, row_weights=weights), np.flatnonzero(weights)
    picks, radii = traversal(x[kept], 9)
    assert result.indices == kept[picks].tolist() and result.radius == pytest.approx(radii[-1])
    owners = np.argmin([distances(x, row) for row in result.indices], axis=0)
    assert result.counts == np.bincount(owners, weights).tolist()


def test_a_checkpoint_resumes_to_the_same_picks(tmp_path, monkeypatch):
    x, traverse, calls = rows_of("signed", 3000), farthest_first.traverse, []

    def failing(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return traverse(*arguments)

    whole = centres(x, 200)
    monkeypatch.setattr(farthest_first, "traverse", failing)
    monkeypatch.setattr("mpisub.problem.checkpoint.Checkpoint.is_due", lambda _: True)
    with pytest.raises(KeyboardInterrupt):
        centres(x, 200, checkpoint=tmp_path)
    saved = json.loads((tmp_path / "checkpoint.json").read_text())["body"]["state"]
    assert 1 < len(saved["numbers"]) < 200
    resumed = centres(x, 200, checkpoint=tmp_path)
    assert (resumed.indices, resumed.gains) == (whole.indices, whole.gains)
    assert resumed.rounds < whole.rounds


def test_the_summary_gives_the_radius_and_its_bound():
    text = summary(centres(np.array([[0.0], [1], [5], [9]]), 2), None)
    assert "radius 4; no 2 rows can do better than 2 " in text and "value" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": np.ones(8), "budget": 2}, "cannot honour --budget"),
        ({"k": None, "cover": 1}, "cannot honour --cover"),
        ({"scores": np.ones(8)}, "cannot honour --scores"),
        ({"algorithm": "threshold"}, "cannot honour --algorithm threshold"),
        ({"groups": np.arange(8) % 2}, "Add --within-groups"),
        ({"metric": "rbf"}, "--metric of k-center"),
        ({"objective": mpisub.builtin("k-center") + mpisub.builtin("log-det")}, "not submodular"),
    ],
)
def test_what_would_void_the_factor_of_2_is_refused(options, message):
    with pytest.raises(mpisub.InputError, match=message):
        mpisub.select(np.eye(8), **{"k": 2, "objective": "k-center"} | options)


@pytest.mark.parametrize("most_bits", [12, 300])
def test_fingerprints_that_are_mostly_zeros(most_bits):
    """They are held as sparse rows, whose common bits are counted in one or two bytes."""
    random = np.random.default_rng(0)
    x = random.random((500, 2048)) < random.random((500, 1)) ** 4 * most_bits / 2048
    x[::50, :most_bits] = True
    picks, radii = traversal(x.astype(float), 120, "tanimoto")
    result = centres(x.astype(np.uint8), 120, metric="tanimoto")
    assert result.indices == picks and result.radius == pytest.approx(radii[-1])
    scored = mpisub.evaluate(x, list(range(0, 500, 10)), objective="k-center", metric="tanimoto")
    table = np.array([distances(x.astype(float), row, "tanimoto") for row in scored.indices])
    assert scored.mean_distance == pytest.approx(table.min(axis=0).mean())
