import h5py
import numpy as np
import pytest
from point_clouds import awkward, blobs, distances, nearest_rows
from scipy import sparse
from scipy.io import mmwrite
from scipy.spatial import KDTree
from support import assert_refused, cli

import mpisub
from mpisub.io import foreign_graph, graph_file
from mpisub.solvers.lists import given_graph
from mpisub.solvers.lists.clients import Searcher

RANDOM = np.random.default_rng(0)
X, SIDE = blobs(2000, 8), RANDOM.random(2000)
GROUPS, NEAREST = (SIDE * 3).astype(int), nearest_rows(X, 12)
ON_THE_GRAPH = {"algorithm": "graph-greedy", "finish": "none"}
RUNS = {
    "plain": (X, {"k": 200}),
    "initial": (X, {"k": 200, "initial": range(50), "row_weights": SIDE.round(1)}),
    "scores": (awkward("duplicates", 2000), {"k": 160, "scores": SIDE, "metric": "cosine"}),
    "budget": (X, {"budget": 120, "costs": SIDE + 0.1, "weights": np.arange(1, 9)}),
    "groups": (X, {"k": 200, "groups": GROUPS, "within_groups": True}),
    "cover": (blobs(2100, 8), {"cover": "99%"}),
    "target": (X, {"k": 160, "target": X[:700] + 0.5}),
    "shortlist": (blobs(5100, 6), {"k": 20}),
}


@pytest.fixture
def searches(monkeypatch):
    names, nearest = [], Searcher.nearest

    def recorded(searcher, clients, among, length, name, *more):
        if searcher.problem.graph_files:
            names.append(name)
        return nearest(searcher, clients, among, length, name, *more)

    monkeypatch.setattr(Searcher, "nearest", recorded)
    return names


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    mpisub.select(X, 200, save_graph=(path := tmp_path_factory.mktemp("graph") / "g.h5"))
    return path


@pytest.mark.parametrize("name", RUNS)
def test_saving_and_loading_change_no_pick_and_skip_the_search(name, tmp_path, searches):
    (data, options), path = RUNS[name], tmp_path / "g.h5"
    plain = mpisub.select(data, **options)
    assert mpisub.select(data, save_graph=path, **options).indices == plain.indices
    assert "neighbours" in searches
    searches.clear()
    loaded = mpisub.select(data, graph=path, **options)
    assert (loaded.indices, loaded.estimated_recall) == (plain.indices, plain.estimated_recall)
    assert "neighbours" not in searches


@pytest.mark.parametrize("name", [name for name in RUNS if name != "shortlist"])
def test_a_short_foreign_graph_serves_every_limit(name):
    data, options = RUNS[name]
    scaled = data * np.sqrt(options.get("weights", 1))
    graph = nearest_rows(scaled, 10, options.get("target"), options.get("metric", "euclidean"))
    plain, given = mpisub.select(data, **options), mpisub.select(data, graph=graph, **options)
    if name == "cover":
        assert given.cost <= 1.05 * plain.cost
    elif name == "scores":
        assert given.value >= 0.995 * plain.value
    else:
        assert given.mean_distance <= 1.03 * plain.mean_distance


@pytest.mark.parametrize("cheap_half", [0, 1])
def test_a_graph_that_misses_copies_proves_no_false_cost_of_a_whole_cover(cheap_half):
    graph = np.tile(nearest_rows(X[:100], 12), (2, 1)) + np.repeat([0, 100], 100)[:, None]
    costs = np.where(np.arange(200) // 100 == cheap_half, 1.0, 2.0)
    result = mpisub.select(np.tile(X[:100], (2, 1)), cover="100%", costs=costs, graph=graph)
    assert result.cost_lower_bound <= 100 == result.cost


def test_lists_that_reach_less_than_half_of_a_cluster():
    x = np.random.default_rng(3).random((9000, 2))
    given = mpisub.select(x, "3%", graph=KDTree(x).query(x, 15)[1])
    assert given.mean_distance <= 1.03 * mpisub.select(x, "3%").mean_distance


def test_a_graph_of_random_pairs_is_reported_and_replaced(caplog):
    given = mpisub.select(X, 200, graph=np.random.default_rng(3).integers(0, 2000, (2000, 30)))
    assert "Is --graph of these rows" in caplog.text
    assert given.indices == mpisub.select(X, 200).indices


def test_very_few_picks_take_the_shortlist_and_say_so(caplog):
    with caplog.at_level("INFO", "mpisub"):
        given = mpisub.select(X, 5, graph=NEAREST)
    assert "graph: not used" in caplog.text
    assert given.mean_distance <= 1.03 * mpisub.select(X, 5).mean_distance


def test_the_saved_graph_is_the_same_whatever_the_initial_rows_scores_and_weights(saved, tmp_path):
    sides = {"initial": range(300), "scores": SIDE, "row_weights": SIDE.round()}
    mpisub.select(X, 200, save_graph=tmp_path / "g.h5", **sides)
    with h5py.File(saved) as one, h5py.File(tmp_path / "g.h5") as other:
        assert np.array_equal(one["graph/edges"], other["graph/edges"])


@pytest.mark.parametrize("options", [{"k": 20}, {"k": 900}, {"k": 200, "initial": range(99)}])
def test_a_saved_graph_serves_other_runs(saved, options, searches):
    given = mpisub.select(X, graph=saved, **options)
    assert given.mean_distance <= 1.03 * mpisub.select(X, **options).mean_distance
    assert "neighbours" not in searches


def test_the_cheapest_copy_is_picked_though_the_graph_lists_only_the_first(tmp_path):
    x, costs = np.tile(X[:300], (3, 1)), np.repeat([3.0, 1, 2], 300)
    mpisub.select(x, 60, save_graph=tmp_path / "g.h5")
    result = mpisub.select(x, budget=60, costs=costs, graph=tmp_path / "g.h5")
    assert costs[result.indices].tolist() == [1] * 60


def greedy_on(x, lists, k):
    """A client costs its nearest listed pick, or else the end of its list."""
    table = distances(x, range(len(x)))
    is_listed = np.eye(len(x), dtype=bool)
    is_listed[np.nonzero(lists >= 0)[0], lists[lists >= 0]] = True
    costs, picks = np.where(is_listed, table, 0).max(axis=1), []
    table[~is_listed] = np.inf
    for _ in range(k):
        picks.append(int(np.maximum(costs[:, None] - table, 0).sum(axis=0).argmax()))
        costs = np.minimum(costs, table[:, picks[-1]])
    return picks


def test_without_swaps_the_picks_are_greedy_on_the_graph(monkeypatch):
    monkeypatch.setattr(given_graph, "_BYTES_AT_ONCE", 50_000)
    monkeypatch.setattr(foreign_graph, "_PAIRS_IN_BLOCK", 1000)
    x = np.random.default_rng(2).integers(0, 200, (600, 4))  # so that distances are not rounded
    lists = nearest_rows(x, 12)[:, ::-1][:, :-1].copy()
    lists[::3, :4], lists[1::3, 5] = -1, lists[1::3, 6]
    expected = greedy_on(x, lists, 60)
    assert mpisub.select(x, 60, graph=lists, **ON_THE_GRAPH).indices == expected
    assert mpisub.select(x, 60, graph=lists, algorithm="greedy").indices == expected


def test_every_form_of_a_graph_gives_the_same_picks(tmp_path, monkeypatch):
    monkeypatch.setattr(graph_file, "_EDGES_IN_BLOCK", 5000)
    monkeypatch.chdir(tmp_path)
    zeros = np.zeros(NEAREST.size), NEAREST.ravel(), np.arange(2001) * 12
    matrix = sparse.csr_array(zeros, shape=(2000, 2000))
    np.save("i.npy", NEAREST.astype(np.int32))
    np.savez_compressed("both.npz", D=NEAREST / 3, I=NEAREST)
    np.savetxt("i.csv", NEAREST, "%d", ",")
    mmwrite("m.mtx", matrix)
    for layout in ("csr", "csc", "coo"):
        sparse.save_npz(f"{layout}.npz", matrix.asformat(layout))
    with h5py.File("cells.h5ad", "w") as file:
        file["X"], group = X, file.create_group("obsp/distances")
        group.update(zip(("data", "indices", "indptr"), zeros, strict=True))
        group.attrs.update({"encoding-type": "csr_matrix", "shape": (2000, 2000)})
    expected = mpisub.select(X, 99, graph=NEAREST, save_graph="ours.h5", **ON_THE_GRAPH).indices
    for graph in (matrix, matrix.tocoo(), NEAREST[:, 1:], NEAREST.tolist(), *tmp_path.iterdir()):
        assert mpisub.select(X, 99, graph=graph, **ON_THE_GRAPH).indices == expected, graph


def test_rows_that_were_dropped_leave_the_graph(tmp_path):
    x = X.copy()
    x[::7, 0] = x[-1, 0] = np.nan
    options = {"k": 200, "missing": "drop"}
    plain = mpisub.select(x, save_graph=tmp_path / "g.h5", **options)
    assert mpisub.select(x, graph=tmp_path / "g.h5", **options).indices == plain.indices
    assert mpisub.select(x, graph=NEAREST, **options).mean_distance < 1.03 * plain.mean_distance


@pytest.mark.parametrize("graph", [np.full((5, 3), -1), sparse.csr_array((5, 5))])
def test_an_empty_graph_of_a_few_rows(graph):
    assert sorted(mpisub.select(X[:5], 5, graph=graph).indices) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (X[::-1], {}, "other data"),
        (X[:-1], {}, "other data"),
        (X, {"standardize": True}, "other data"),
        (X, {"metric": "cosine"}, "--metric euclidean"),
        (X, {"weights": np.arange(8)}, "--weights"),
        (X, {"groups": GROUPS, "within_groups": True}, "--within-groups"),
        (X, {"target": X[:9]}, "--target"),
    ],
)
def test_a_graph_of_another_problem_is_refused(saved, data, options, cause):
    with pytest.raises(mpisub.InputError, match=f"g.h5: .*{cause}.*--save-graph"):
        mpisub.select(data, 200, graph=saved, **options)


def test_a_damaged_or_newer_file_is_refused(saved, tmp_path):
    whole, path = saved.read_bytes(), tmp_path / "bad.h5"
    places = [12, 60, whole.index(b"fingerprint"), *np.linspace(9000, len(whole) - 1, 7, dtype=int)]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for content in (whole[:100], whole[:-1], *flipped):
        path.write_bytes(content)
        with pytest.raises(mpisub.InputError, match=r"bad.h5: .*damaged"):
            mpisub.select(X, 200, graph=path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["mpisub_graph_version"] = 2
    with pytest.raises(mpisub.InputError, match="newer mpisub"):
        mpisub.select(X, 200, graph=path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"graph": NEAREST + 1}, r"row \d+, column \d+ is 2000. Row numbers go from 0 to 1,999"),
        ({"graph": NEAREST - 2}, "is -2"),
        ({"graph": NEAREST[1:]}, "1,999 x 12, but the input has 2,000 rows"),
        ({"graph": NEAREST[:, 0]}, "graph: .*2-D"),
        ({"graph": NEAREST.astype(np.float32)}, "not their distances"),
        ({"graph": sparse.eye(2000, 50)}, "2,000 x 2,000"),
        ({"graph": [{1}, {0}]}, "does not keep row numbers"),
        ({"graph": "absent.h5"}, "absent.h5"),
        ({"graph": NEAREST, "neighbours": "all"}, "makes none"),
        ({"graph": NEAREST, "objective": "k-center"}, "not k-center"),
        ({"save_graph": "g.h5", "metric": "precomputed"}, "not --metric precomputed"),
        ({"save_graph": "g.npy"}, "must end in .h5"),
        ({"save_graph": "absent/g.h5"}, "cannot write"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(mpisub.InputError, match=cause):
        mpisub.select(X, 200, **options)


def test_a_checkpoint_is_tied_to_its_graph(saved, tmp_path):
    first = mpisub.select(X, 200, graph=NEAREST, checkpoint=tmp_path)
    again = mpisub.select(X, 200, graph=NEAREST.copy(), checkpoint=tmp_path)
    assert (again.indices, again.estimated_recall) == (first.indices, first.estimated_recall)
    for other in (None, NEAREST[:, :9], saved):
        with pytest.raises(mpisub.InputError, match="other --graph"):
            mpisub.select(X, 200, graph=other, checkpoint=tmp_path)


def test_the_flags(tmp_path):
    np.save(data := tmp_path / "x.npy", X[:300])
    done = cli("select", data, "-k", 9, "--save-graph", graph := tmp_path / "g.h5")
    assert "estimate as many random rows" in done.stdout and "recall is 100%" in done.stdout
    assert_refused(cli("select", data, "-k", 9, "--graph", graph, "--save-graph", graph), "input")
