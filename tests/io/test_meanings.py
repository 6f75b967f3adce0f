"""Tables and data in memory are read as their owner meant them, or the owner is told."""

import json
import sys
import types

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from samples import opened, read
from scipy import io, sparse
from support import run

import mpisub
from mpisub.io.formats.vector_files import write_vectors

POINTS = np.random.default_rng(1).normal(size=(30, 5))
PADDED = np.array([[8, 3, -1, -1], [3, 5, 9, 2**40], [7, -1, -1, -1]])
MEANT = [{"3", "8"}, {"3", "5", "9", str(2**40)}, {"7"}]
TABLES = ["frame", "t.parquet", "t.feather", "t.jsonl", "t.csv"]


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(frame, name):
    if name == "frame":
        return frame
    kind = name.partition(".")[2]
    if kind == "jsonl":
        frame.to_json(name, orient="records", lines=True)
    else:
        getattr(frame, f"to_{kind}")(name, **{"index": False} if kind == "csv" else {})
    return name


def sets_in(data, **options):
    matrix, _, items = read(data, **options)
    return [{items[at].removesuffix(".0") for at in np.flatnonzero(row)} for row in matrix]


@pytest.mark.parametrize("name", TABLES)
def test_a_pair_is_one_item(name):
    kinds = [[[(1, 2), (2, 1)], [], [(1, 2)]], [[("a", "b"), ("b", "a")], [], [("a", "b")]]]
    kinds += [[[("a", 2), ("a", 3)], [], [("a", 2)]]] * (name in ("frame", "t.jsonl", "t.csv"))
    for rows in kinds:
        table = stored(pd.DataFrame({"id": list("xyz"), "hits": rows}), name)
        assert sets_in(table) == sets_in(rows) == [set(map(str, row)) for row in rows]


def test_records_are_items_when_chosen_and_uneven_nesting_is_flattened():
    table = pa.table({"hits": [[{"a": "x", "b": 1}, {"a": "x", "b": 2}], [{"a": "x", "b": 1}]]})
    assert sets_in(table, column="hits") == [{"('x', 1)", "('x', 2)"}, {"('x', 1)"}]
    with pytest.raises(mpisub.InputError, match="nested records"):
        read(table)
    assert sets_in(pd.Series([[["a", "b"], ["c"]], [["a"]]])) == [{"a", "b", "c"}, {"a"}]


def test_python_sets_of_one_size_are_no_vectors():
    assert sets_in(pd.Series([{1, 2}, {2, 30}])) == [{"1", "2"}, {"2", "30"}]


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("mark", ["|", " "])
def test_vectors_without_brackets(name, mark):
    for vectors in [[0.5, -1, 2], [1.5, 0, 0.25]], [[0, 0.5], [3, -2]]:
        cells = [mark.join(map(str, row)) for row in vectors]
        table = stored(pd.DataFrame({"n": [0.5, 1.5], "v": cells}), name)
        assert read(table, column="v")[0].tolist() == vectors


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("filler", [-1, np.nan, None])
def test_padding_in_a_column(name, filler):
    rows = [[filler if x < 0 else x for x in row] for row in PADDED.tolist()]
    table = stored(pd.DataFrame({"id": list("xyz"), "near": rows}), name)
    assert sets_in(table, format="sets", column="near") == MEANT


def test_padding_in_memory():
    gaps = np.where(PADDED < 0, np.nan, PADDED)
    words = np.where(PADDED < 0, "", PADDED.astype(str))
    for data in (
        *(PADDED, PADDED.tolist(), list(PADDED), gaps, gaps.tolist(), list(gaps), words),
        *(np.ma.masked_less(PADDED, 0), np.where(PADDED < 0, None, PADDED)),
        *(pd.DataFrame(gaps), pd.DataFrame(gaps).astype("Int64")),
        pd.DataFrame({"id": list("xyz"), "near": list(gaps)}),
        pa.table(dict(zip("abcd", PADDED.T.copy(), strict=True))),
    ):
        assert sets_in(data, format="sets") == MEANT


def test_what_only_may_be_padding_stays_an_item(caplog):
    assert sets_in([[-1, 2], [-2, 1]], format="sets") == [{"-1", "2"}, {"-2", "1"}]
    assert not caplog.text
    assert sets_in([{-1, 2}, {1, 2}])[0] == {"-1", "2"} and "-1 looks like padding" in caplog.text
    assert sets_in(np.array([[4, 0, 0], [4, 5, 6]]), format="sets")[0] == {"4", "0"}
    assert "0 looks like padding" in caplog.text


def test_padding_in_text(caplog):
    np.savetxt("a.txt", PADDED, "%d")
    assert sets_in("a.txt", format="sets") == MEANT
    pd.DataFrame(PADDED, columns=list("abcd")).replace(-1, None).to_csv("a.csv", index=False)
    assert sets_in("a.csv", format="sets", column="a,b,c,d") == MEANT
    np.savetxt("a.txt", [[1, 2], [3, np.nan]], "%g")
    assert sets_in("a.txt", format="sets") == [{"1", "2"}, {"3"}]
    read(np.array([[0, 1], [1, -1]]), format="edges")
    assert "'nan' is left out" in caplog.text and "'-1' looks like padding" in caplog.text


def save_array(name, array):
    if name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file["X"] = array
    elif name.endswith(".mat"):
        io.savemat(name, {"X": array})
    elif name.endswith(".ivecs"):
        write_vectors(array, name, ".ivecs")
    else:
        (np.save if name.endswith(".npy") else np.savez)(name, array)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5", "a.mat", "a.ivecs"])
def test_an_array_file_of_sets_or_edges(name):
    save_array(name, ids := np.array([[4, 6, -1], [6, 7, 9], [1, -1, -1]]))
    assert sets_in(name, format="sets") == [{"4", "6"}, {"6", "7", "9"}, {"1"}]
    result = mpisub.select(name, 2, format="sets", subset=f"kept{name}")
    assert result.value == 4 and read(f"kept{name}")[0].tolist() == ids[result.indices].tolist()
    assert mpisub.select(name, 1, format="sets", against=np.array([[9, 7]])).indices == [0]
    save_array(name, np.array([[20, 10, 3], [30, 10, 5]]))
    matrix, labels, _ = read(name, format="edges", directed=True, weighted=True)
    assert (matrix.tolist(), labels) == ([[1, 0, 0], [3, 1, 0], [5, 0, 1]], ["10", "20", "30"])


def test_zeros_and_ones_as_sets_mark_columns():
    marks = np.array([[1, 0, 1, 1], [0, 1, 0, 0]])
    for data in marks, marks > 0:
        assert mpisub.select(data, 1, format="sets").value == 3


@pytest.mark.parametrize("name", [*TABLES, "list"])
@pytest.mark.parametrize("gap", [[], None])
def test_a_vector_that_is_missing(name, gap):
    rows = [[1, -2], gap, [3, 4]]
    data = rows if name == "list" else stored(pd.DataFrame({"id": list("xyz"), "v": rows}), name)
    assert read(data, missing="drop")[0].tolist() == [[1, -2], [3, 4]]
    with pytest.raises(mpisub.InputError, match=r"row 1.*--missing"):
        read(data)


def test_an_empty_list_among_ids_is_an_empty_set(caplog):
    assert sets_in([[1, 2], [], [2, 3]]) == [{"1", "2"}, set(), {"2", "3"}]
    assert "some lists are empty" in caplog.text
    assert sets_in([{1}, None, {2, 3}]) == [{"1"}, set(), {"2", "3"}]
    with pytest.raises(mpisub.InputError, match="row 2 has 1 numbers"):
        read([[0.5, 1], [1.5, 2], [2.5]])


@pytest.mark.parametrize("name", [*TABLES, "t.tsv"])
def test_a_column_that_swamps_the_others(name, caplog):
    def warnings(frame, **options):
        caplog.clear()
        if name == "t.tsv":
            frame.to_csv(name, sep="\t", index=False)
        read(name if name == "t.tsv" else stored(frame, name), **options)
        return caplog.text

    even = pd.DataFrame(POINTS * [4, 2, 1, 0.5, 0.1], columns=list("abcde"))
    swamped = even.assign(price=POINTS[::-1, 0] * 500)
    assert "'price' has nearly all the variance" in warnings(swamped)
    assert not warnings(even) + warnings(swamped, standardize=True)
    assert not warnings(swamped, drop_columns="price")


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("x.npy", {"encoding": "cp1250"}),
        ("x.npy", {"dataset": "x"}),
        ("x.npy", {"format": "text"}),
        ("x.feather", {"dataset": "train"}),
        ("x.feather", {"format": "text"}),
        (POINTS, {"dataset": "data"}),
        (POINTS, {"format": "npy"}),
        (sparse.eye(3), {"format": "edges"}),
        ([{1}, {2}], {"header": True}),
        ([{1}, {2}], {"weighted": True}),
        ([{1}, {2}], {"missing": "drop"}),
        (pd.DataFrame({"source": [1], "target": [2], "x": ["a"]}), {"label_column": "x"}),
        (pd.DataFrame({"v": [[0.5, 1]], "x": ["a"]}), {"column": "v,x"}),
    ],
)
def test_an_option_that_cannot_apply_gets_a_warning(data, options, caplog):
    np.save("x.npy", POINTS)
    pd.DataFrame(POINTS, columns=list("abcde")).to_feather("x.feather")
    with opened(data, **options):
        assert f"--{next(iter(options)).replace('_', '-')}" in caplog.text


def test_modules_of_ones_own(monkeypatch):
    class Dataset(list):
        __module__ = "datasets"

    for name in "datasets", "anndata", "torch":
        monkeypatch.setitem(sys.modules, name, types.ModuleType(name))
    sys.modules["datasets"].Dataset = Dataset
    assert read(Dataset(POINTS.tolist()))[0].tolist() == POINTS.tolist()


def test_dictionaries_of_string_views():
    def coded(names):
        return pa.DictionaryArray.from_arrays([1, 0, 1] * 5, pa.array(names, pa.string_view()))

    kinds = pa.chunked_array([coded(["u", "v"]), coded(["w", "u"])])
    table = pa.table({"v": POINTS.tolist(), "kind": kinds})
    for groups in "kind", kinds:
        result = mpisub.select(table, 30, groups=groups, subset="kept.parquet")
        assert result.group_counts == {"u": 15, "v": 10, "w": 5}
    assert pd.read_parquet("kept.parquet")["kind"].tolist() == result.labels


SPREAD = """
import json, numpy as np, mpisub
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
padded = [np.array([[1, 2, 3]]), [[3, 4, -1], [5, -1, -1]]][rank]
signed = [[[1, -2], [-3, 1]], [[2, -1]]][rank]
runs = [mpisub.select(x, cover="100%", format="sets", distributed=True) for x in (padded, signed)]
runs.append(mpisub.select([["1100"], ["0110", "0100"]][rank], cover="100%", distributed=True))
print(json.dumps([run.value for run in runs]) if rank == 0 else "", end="")
"""


@pytest.mark.launcher
def test_ranks_agree_on_padding_and_bits():
    done = run([sys.executable, "-c", SPREAD], ranks=2, timeout=120)
    assert json.loads(done.stdout or "0") == [5, 5, 3], done.stderr
