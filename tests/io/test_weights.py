"""The weights of edges, against NetworkX."""

import networkx as nx
import numpy as np
import pytest
import samples
from samples import ARCS, WEIGHTED, WEIGHTED_GRAPHS, read
from scipy import sparse

import mpisub
from mpisub.cli.main import main


def adjacency(graph):
    matrix = nx.to_numpy_array(graph)
    np.fill_diagonal(matrix, 1)
    return matrix


@pytest.mark.parametrize("name", WEIGHTED_GRAPHS)
def test_every_format_keeps_its_weights(name, tmp_path):
    WEIGHTED_GRAPHS[name](path := tmp_path / name)
    for directed, graph in (True, WEIGHTED), (False, WEIGHTED.to_undirected()):
        matrix, labels, _ = read(path, weighted=True, directed=directed)
        assert np.array_equal(matrix, adjacency(graph)) and labels == list("123456")
    assert np.array_equal(read(path, directed=True)[0], adjacency(WEIGHTED) != 0)
    for weighted in False, True:
        with samples.opened(path, directed=True, weighted=weighted) as source:
            assert source.has_unread_weights != weighted


@pytest.mark.parametrize(
    "edges",
    [ARCS, ARCS.to_numpy(), list(WEIGHTED.edges(data="weight")), list(WEIGHTED.edges(data=True))],
)
def test_edges_in_memory(edges):
    assert np.array_equal(read(edges, directed=True, weighted=True)[0], adjacency(WEIGHTED))


def test_many_edges_in_both_directions_count_once(tmp_path):
    random = np.random.default_rng(0)
    upper = sparse.triu(sparse.random_array((900, 900), density=0.4, random_state=random), 1)
    both = (upper + upper.T).tocoo()
    edges = random.permutation(np.column_stack([both.row, both.col, both.data]))
    np.savetxt(tmp_path / "g.txt", edges, "%d %d %.17g")
    assert np.array_equal(read(tmp_path / "g.txt", weighted=True)[0], both.toarray() + np.eye(900))


GRAPHML = (
    '<graphml><key id="w" for="edge" attr.name="weight">{}</key>\n<graph><node id="1"/>'
    '<node id="2"/>\n<edge source="1" target="2"/></graph></graphml>'
)


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        (GRAPHML.format("<default>0.25</default>"), 0.25),
        ("*Vertices 2\n*Matrix\n0 0.25\n0.25 3\n", 0.25),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 value 4 ] ]", 4),
        ("1 2 3\n", 3),
        ("1 2 0\n", 0),
        ("ant bee -2\nbee ant -2\n", -2),
    ],
)
def test_other_ways_to_give_a_weight(text, weight, tmp_path):
    (tmp_path / "g").write_text(text)
    assert read(tmp_path / "g", weighted=True)[0].tolist() == [[1, weight], [weight, 1]]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("1 2 0.5\n\n2 3\n", "line 3: the edge has no weight"),
        ("1 2\n1 3 0.5\n2 3 0.5\n", "line 1: this is shorter than the edges below"),
        ("1,2,0.5,7\n2,3,,7\n", "line 2: the edge has no weight"),
        ("1 2 0.5\n2 3 high\n", "line 2: the edge has 'high'"),
        ("1 2 0.5\n2 3 1e999\n", "line 2: the edge has '1e999'"),
        ("1;2;1,250\n", "line 1: .* --decimal"),
        ("a b 0.5\nb a 0.25\n", "from 'a' to 'b' has two weights, .* --directed"),
        (",source,target,weight\n0,a,b,1\n1,b,c,\n", "line 3: column 'weight' has no weight"),
        (",source,target,p,q\n0,a,b,1,2\n", "--column A,B,W"),
        ("p edge 3 2\ne 1 2 4\nc\ne 2 3\n", "line 4: the edge has no weight"),
        ("*Vertices 2\n*Edges\n1 2 c Blue\n", "line 3: the edge has 'c'"),
        (GRAPHML.format(""), "line 3: the edge has no weight"),
    ],
)
def test_bad_weights_are_refused(text, fault, tmp_path):
    (tmp_path / "g").write_text(text)
    with pytest.raises(mpisub.InputError, match=fault):
        read(tmp_path / "g", weighted=True)


def test_a_first_line_may_count_the_rest(tmp_path):
    (path := tmp_path / "g").write_text("3 3\n7 8 0.5\n7 9 0.5\n8 9 0.5\n")
    assert read(path)[1] == list("789")
    path.write_text("3 5\n7 8 0.5\n7 9 0.5\n")
    with pytest.raises(mpisub.InputError, match=r"line 1: .* 3 nodes and 2 edges.* truncated"):
        read(path)
    assert read(path, directed=True, header=True)[1] == list("789")


def test_weights_are_chances_and_convert_keeps_them(tmp_path, caplog):
    (path := tmp_path / "g.txt").write_text("1 2 .01\n1 3 .01\n1 4 .01\n5 6 .9\n5 7 .9\n")
    assert main(["convert", str(path), str(tmp_path / "g.h5"), "--directed", "--weighted"]) == 0
    matrix = read(tmp_path / "g.h5")[0]
    np.savetxt(tmp_path / "matrix.csv", matrix, delimiter=",")
    chances = {"objective": "probabilistic-coverage"}
    for data in path, tmp_path / "g.h5", tmp_path / "matrix.csv", matrix:
        result = mpisub.select(data, 1, directed=data is path, weighted=True, **chances)
        assert (result.indices, result.value) == ([4], pytest.approx(2.8))
    mpisub.select(path, 1, directed=True)
    assert "WARNING" not in caplog.text
    assert mpisub.select(path, 1, directed=True, **chances).labels == ["1"]
    assert "weights were left out" in caplog.text and "--weighted" in caplog.text
