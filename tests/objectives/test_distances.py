"""Tables of distances, against every subset; and square tables with their columns in any order."""

import json
from itertools import combinations

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from scipy.spatial.distance import cdist

import mpisub
from mpisub.cli.main import main

FAR = np.inf
BOTH = pytest.mark.parametrize("objective", ["facility-location", "k-center"])


def table_of(kind, seed=0):
    rng = np.random.default_rng(seed)
    sites, clients = rng.random((11, 2)), rng.random((17, 2))
    table = cdist(sites, sites if kind == "square" else clients)
    if kind == "no metric":
        return rng.integers(0, 30, table.shape) * 1.0
    return np.where(table < 0.55, table, FAR) if kind == "partial" else table


def stored(table):
    """Every finite entry, zeros too."""
    at = np.nonzero(np.isfinite(table))
    return sparse.coo_array((table[at], at), table.shape)


def select(data, k=None, **options):
    return mpisub.select(data, k, metric="distances", **options)


def measure(table, picks, objective, weights):
    nearest = table[list(picks)].min(axis=0)[weights > 0]
    if objective == "k-center":
        return nearest.max()
    return np.average(nearest, weights=weights[weights > 0])


def reported(result):
    return result.radius if result.objective == "k-center" else result.mean_distance


@BOTH
@pytest.mark.parametrize("kind", ["square", "rectangular", "no metric", "partial"])
@pytest.mark.parametrize("seed", [0, 2])
def test_against_every_subset(objective, kind, seed):
    table = table_of(kind, seed)
    weights = np.arange(table.shape[1]) % 4 if seed else np.ones(table.shape[1])
    initial = [5] if seed else []
    options = {"objective": objective, "weights": weights, "initial": initial}
    subsets = combinations(range(len(table)), 3)
    best = min(measure(table, [*initial, *picks], objective, weights) for picks in subsets)
    plain, proven = select(stored(table), 3, **options), select(table, 3, certify=True, **options)
    scored = mpisub.evaluate(table, plain.indices, k=3, metric="distances", certify=True, **options)
    assert plain.indices == proven.indices
    picks = [*initial, *plain.indices]
    own = measure(table, picks, objective, weights)
    owners = table[picks].argmin(axis=0)
    for result in plain, proven, scored:
        assert reported(result) == pytest.approx(own)
        assert result.distance_lower_bound <= best * (1 + 1e-12)
        assert result.counts == np.bincount(owners, weights, len(picks))[len(initial) :].tolist()
        assert result.mean_squared_distance is None
    assert own <= best * (2 if objective == "k-center" and kind == "square" else 1.25)
    assert proven.distance_lower_bound >= 0.8 * best


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "greedy"},
        {"algorithm": "threshold"},
        {"algorithm": "randgreedi", "machines": 2},
        {"finish": "none"},
        {"finish": "swap", "algorithm": "greedy"},
        {"groups": np.arange(11) % 3, "quota": 1},
        {"costs": 1 + np.arange(11) % 3, "budget": 4},
        {"scores": np.arange(11) / 10},
    ],
    ids=str,
)
def test_the_bounds_hold_with_every_algorithm_and_limit(options):
    table, ones = table_of("rectangular"), np.ones(17)

    def fits(picks):
        if "quota" in options:
            return len(set(options["groups"][picks])) == len(picks)
        return "budget" not in options or options["costs"][picks].sum() <= 4

    subsets = [[*x] for size in (1, 2, 3) for x in combinations(range(11), size) if fits([*x])]
    means = np.array([measure(table, picks, "", ones) for picks in subsets])
    scores = np.array([options.get("scores", 0 * ones)[picks].sum() for picks in subsets])
    result = select(table, 3, certify=True, **options)
    assert fits(result.indices)
    assert result.mean_distance == pytest.approx(measure(table, result.indices, "", ones))
    assert result.distance_lower_bound <= means.min()
    assert result.upper_bound >= (17 * (2 * table.max() - means) + scores).max()


@pytest.mark.parametrize("algorithm", ["auto", "graph-greedy"])
def test_a_whole_cover_gives_each_client_its_nearest_row(algorithm):
    table = table_of("partial")
    result = select(table, cover="100%", algorithm=algorithm)
    assert sorted(result.indices) == sorted(set(table.argmin(axis=0)))


def test_k_center_among_points_is_farthest_first():
    points = np.random.default_rng(1).random((40, 3))
    result = select(cdist(points, points), 6, objective="k-center")
    expected = mpisub.select(points, 6, objective="k-center")
    assert result.indices == expected.indices
    assert result.radius == pytest.approx(expected.radius)
    assert result.distance_lower_bound >= result.radius / 2


@BOTH
def test_a_pick_serves_only_its_group(objective):
    table, groups = table_of("square"), np.arange(11) % 2
    result = select(table, 4, objective=objective, groups=groups, within_groups=True, certify=True)
    apart = np.where(groups[:, None] == groups, table, FAR)
    assert result.group_counts == {"0": 2, "1": 2}
    assert reported(result) == pytest.approx(measure(apart, result.indices, objective, np.ones(11)))
    subsets = (x for x in combinations(range(11), 4) if groups[[*x]].sum() == 2)
    assert result.distance_lower_bound <= min(
        measure(apart, picks, objective, np.ones(11)) for picks in subsets
    )


@pytest.mark.parametrize("far", [1e9, 1e30, FAR])
def test_a_huge_entry_does_not_swamp_small_ones(far):
    line = np.abs(np.arange(5) - np.arange(5)[:, None]) * 1e-9
    table = np.block([[line, np.full((5, 5), far)], [np.full((5, 5), far), line]])
    result = select(table, 2, certify=True)
    assert sorted(result.indices) == [2, 7]
    assert result.mean_distance == pytest.approx(1.2e-9, rel=1e-12, abs=0)
    assert 1.1e-9 < result.distance_lower_bound <= 1.2e-9


@BOTH
def test_clients_that_are_not_reached(objective, tmp_path, capsys):
    rows = [[1, 2, FAR, FAR], [FAR, FAR, 0, FAR]]
    pd.DataFrame(rows, ["north", "south"], [*"abcd"]).to_csv(path := tmp_path / "table.csv")
    outputs = {"audit": "audit.csv", "assignments": "picks.npy", "report": "page.html"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in outputs.items()]
    command = ["select", str(path), "--metric=distances", f"--objective={objective}", *flags]
    assert main([*command, "-k1", "--certify", f"--out={tmp_path / 'one.json'}"]) == 0
    summary, result = capsys.readouterr().out, json.loads((tmp_path / "one.json").read_text())
    assert (result["labels"], result["counts"], result["mean_distance"]) == (["north"], [2], 1.5)
    assert result["distance_lower_bound"] is None
    assert "2 of the 4 clients, such as 'c'" in summary and "do better" not in summary
    assert "some clients are not reached" in (tmp_path / "page.html").read_text()
    assert np.load(tmp_path / "picks.npy").tolist() == [0, 0, -1, -1]
    assert main([*command, "-k2"]) == 0
    assert "such as 'd'; no other row" in capsys.readouterr().out
    audit = pd.read_csv(tmp_path / "audit.csv").fillna(-1)
    assert audit["label"].tolist() == [*"abcd"]
    assert audit["pick_label"].tolist() == ["north", "north", "south", -1]
    assert audit["distance"].tolist() == [1, 2, 0, -1]


#: Row 1 is the best only if its zeros are distances, and row 0's absent pair is none.
ZEROS = np.array([[0.5, 0.5, FAR], [0, 0, 3], [2, 2, 2]])


def saved(form, folder):
    matrix, path = stored(ZEROS), folder / f"table.{form.split()[0]}"
    if form.startswith("npz"):
        sparse.save_npz(path, matrix.asformat(form.split()[1]))
    elif form == "mtx":
        io.mmwrite(path, matrix)
    elif form == "h5":
        with h5py.File(path, "w") as file:
            for name in "data", "indices", "indptr":
                file[f"X/{name}"] = getattr(matrix.tocsc(), name)
            file["X"].attrs.update({"encoding-type": "csc_matrix", "shape": (3, 3)})
    elif form == "npy":
        np.save(path, ZEROS.astype(np.float32))
    elif form == "csv":
        np.savetxt(path, ZEROS, delimiter=",")
    else:
        pd.DataFrame(ZEROS, columns=[*"abc"]).to_parquet(path)
    return path


@pytest.mark.parametrize(
    "form", ["npz csr", "npz csc", "npz coo", "mtx", "h5", "npy", "csv", "parquet"]
)
def test_a_stored_zero_is_near_and_an_absent_pair_is_far(form, tmp_path):
    path, converted = saved(form, tmp_path), tmp_path / "converted.h5"
    is_dense = form in ("npy", "csv", "parquet")
    assert main(["convert", str(path), str(converted), *["--metric=distances"] * is_dense]) == 0
    for data in path, converted:
        result = select(data, 1)
        assert (result.indices, result.mean_distance) == ([1], 1)
        assert select(data, 1, transpose=True).mean_distance == pytest.approx(2.5 / 3)
        if not is_dense:
            assert mpisub.evaluate(data, [1], objective="coverage").value == 1
    for name in "rows.npy", "rows.h5":
        select(path, 3, fill=True, subset=tmp_path / name)
        rows = select(tmp_path / name, 1)
        assert (rows.n, rows.mean_distance) == (3, 1)


def test_a_node_is_at_no_distance_from_itself(tmp_path):
    (path := tmp_path / "roads.txt").write_text("a b 5\nb c 7\n")
    result = select(path, 1, format="edges", weighted=True)
    assert (result.labels, result.mean_distance) == (["b"], 4)
    with pytest.raises(mpisub.InputError, match="--weighted"):
        select(path, 1, format="edges")


@BOTH
def test_a_checkpoint_gives_the_same_answer(objective, tmp_path):
    table = table_of("rectangular")
    runs = [select(table, 3, objective=objective, checkpoint=x) for x in (None, tmp_path, tmp_path)]
    assert len({(*run.indices, run.value, run.distance_lower_bound) for run in runs}) == 1


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"standardize": True}, "--standardize"),
        ({"target": np.ones((2, 17))}, "--target: with --metric distances"),
        ({"against": np.ones((2, 17))}, "--against: --metric distances"),
        ({"graph": np.zeros((11, 1), int)}, "not --metric distances"),
        ({"row_weights": np.ones(11)}, "--weights, one a column"),
        ({"weights": np.zeros(17)}, "a client that counts"),
        ({"groups": np.arange(11) % 2, "within_groups": True}, "not square"),
        ({"objective": "graph-cut"}, "--metric of graph-cut"),
    ],
)
def test_what_cannot_apply_is_refused(options, fault):
    with pytest.raises(mpisub.InputError, match=fault):
        select(table_of("rectangular"), 2, **options)


def test_bad_entries_and_sums_are_refused():
    for entry, fault in (-1, "distance from 0"), (-FAR, "finite"), (np.nan, "--missing"):
        with pytest.raises(mpisub.InputError, match=f"row 0, column 1.*{fault}"):
            select(np.array([[FAR, entry]]), 1)
    f = mpisub.builtin("facility-location", metric="distances")
    assert mpisub.select(stored(ZEROS), 1, objective=f).indices == [1]
    with pytest.raises(mpisub.InputError, match="added to"):
        mpisub.select(ZEROS, 1, objective=f + mpisub.builtin("coverage"))


@pytest.mark.parametrize("form", [np.array, stored])
def test_the_estimator_predicts_the_nearest_pick(form):
    selector = mpisub.SubsetSelector(2, metric="distances").fit(form(ZEROS))
    assert selector.indices_.tolist() == [1, 2]
    clients = np.array([[0, 3, 1], [9, 0, 1], [1, FAR, 5], [1, FAR, FAR]])
    assert selector.predict(form(clients)).tolist() == [1, 0, 1, -1]


@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("is_square", [True, False])
def test_distances_and_similarities_that_are_mixed_up(width, is_square, caplog):
    points = np.random.default_rng(0).normal(size=(50, width))
    distances = cdist(points[:20], points[:20] if is_square else points[20:])

    def warnings(table, metric):
        caplog.clear()
        mpisub.select(table, 2, metric=metric, algorithm="greedy")
        return " ".join(x.message for x in caplog.records if x.levelname == "WARNING")

    assert "give --metric distances" in warnings(distances, "precomputed")
    assert "give --metric distances" in warnings(sparse.csr_array(distances), "precomputed")
    assert not warnings(distances, "distances")
    assert not warnings(np.exp(-distances), "precomputed")
    if is_square or width < 5:  # or else they are so alike that they could be distances
        assert "give --metric precomputed" in warnings(np.exp(-distances), "distances")
    assert ("store zeros" in warnings(sparse.csr_array(distances), "distances")) == is_square


@pytest.mark.parametrize("names", [[*"abcdefghijk"], range(11)], ids=["text", "numbers"])
@pytest.mark.parametrize(
    "options",
    [
        {"metric": "precomputed", "row_weights": np.arange(11) ** 3},
        {"metric": "precomputed", "groups": np.arange(11) % 2, "within_groups": True},
        {"metric": "precomputed", "objective": "graph-cut"},
        {"metric": "precomputed", "objective": "log-det"},
        {"metric": "distances", "row_weights": np.arange(11) ** 3},
        {"metric": "distances", "objective": "k-center"},
    ],
    ids=lambda options: "-".join(options),
)
def test_columns_are_matched_to_rows_by_name(options, names, tmp_path, caplog):
    table, order = table_of("square"), np.random.default_rng(0).permutation(11)
    frame = pd.DataFrame(
        table if options["metric"] == "distances" else np.exp(-table), names, names
    )
    weights, found = 1.0 + np.arange(11), []
    for at, columns in enumerate([np.arange(11), order]):
        more = {} if "objective" in options else {"audit": tmp_path / f"{at}.csv"}
        more |= {} if options.get("objective") == "log-det" else {"weights": weights[columns]}
        result = mpisub.select(frame.iloc[:, columns], 3, **options, **more)
        found.append((result.indices, result.gains, "audit" in more and more["audit"].read_text()))
    assert found[0] == found[1]
    assert not [x for x in caplog.records if x.levelname == "WARNING"]


def test_columns_that_are_partly_the_rows_get_a_warning(caplog):
    frame = pd.DataFrame(table_of("square")[:3, :3], [*"abc"], [*"bcd"])
    select(frame, 1, row_weights=[1, 2, 3])
    assert "the column named 'b' is not in that row's place" in caplog.text


@pytest.mark.parametrize("objective", ["coverage", "feature-based", "influence"])
def test_objectives_without_a_metric_refuse_distances(objective):
    with pytest.raises(mpisub.InputError, match="is for facility-location and k-center"):
        mpisub.select(1 - np.eye(3), 1, objective=objective, metric="distances")


@pytest.mark.parametrize("table", [[[5, 1, 3], [4, 2, 6]], [[0, 4, 2], [3, 0, 5]]])
def test_a_tiny_table_of_similarities_is_not_taken_for_distances(table, caplog):
    mpisub.select(np.array(table, float), 1, metric="precomputed")
    assert "--metric distances" not in caplog.text
