"""Data as people keep it: each file gives its own numbers and labels, or is refused by name."""

import gzip
import json
import struct
import sys
from decimal import Decimal

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st
from samples import NAMES, RECORDS, X, json_lines, read
from scipy import sparse

import mpisub
from mpisub.io import files, spool
from mpisub.io.text import textfile
from mpisub.io.text.numbers import numbers_in

MATRICES = samples.LABELLED | samples.BARE
GRAPHS = samples.NAMED_GRAPHS | samples.NUMBERED_GRAPHS


@pytest.mark.parametrize("name", MATRICES)
def test_vectors(name, tmp_path, monkeypatch):
    MATRICES[name](path := tmp_path / name)
    for _ in "whole", "in tiny pieces":
        matrix, labels, _ = read(path)
        assert matrix.tolist() == X.tolist()
        assert labels == (NAMES if name in samples.LABELLED else None)
        monkeypatch.setattr(textfile, "CHUNK_BYTES", 150)
        monkeypatch.setattr(spool, "_BYTES_IN_MEMORY", 100)


@pytest.mark.parametrize("name", samples.SET_WRITERS)
def test_sets(name, tmp_path):
    samples.SET_WRITERS[name](path := tmp_path / name)
    matrix, _, items = read(path)
    assert [set(np.array(items)[row > 0]) for row in matrix] == list(map(set, samples.SETS))


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs(name, tmp_path):
    GRAPHS[name](path := tmp_path / name)
    matrix, labels, _ = read(path)
    assert np.array_equal(matrix, nx.to_numpy_array(samples.GRAPH, weight=None) + np.eye(6))
    assert labels == list("abcdef" if name in samples.NAMED_GRAPHS else "123456")


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_pajek])
def test_a_graph_keeps_its_arrows_and_its_lone_nodes(write, tmp_path):
    graph = nx.DiGraph([("z y", "a"), ("a", "m")])
    graph.add_node("lone")
    write(graph, tmp_path / "g")
    matrix, labels, _ = read(tmp_path / "g", directed=True)
    assert labels == list(graph) and np.array_equal(matrix, nx.to_numpy_array(graph) + np.eye(4))


@pytest.mark.parametrize("name", ["a.jsonl", "list.csv", "fixed.parquet", "a.jsonl.zst"])
def test_standard_input(name, tmp_path, monkeypatch):
    MATRICES[name](tmp_path / name)
    with open(tmp_path / name) as piped:
        monkeypatch.setattr(sys, "stdin", piped)
        assert read("-")[0].tolist() == X.tolist()


def test_a_glob(tmp_path):
    samples.BARE["npy-shards"](tmp_path / "s")
    assert read(f"{tmp_path}/s/emb_*.npy")[0].tolist() == X.tolist()
    assert read(f"{tmp_path}/s/emb_1?.npy")[0].tolist() == X[-2:].tolist()


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
def test_a_column_is_chosen(suffix, tmp_path):
    frame = samples.FRAME.assign(other=(-X).tolist(), text=["One fish, two fish"] * len(X))
    path = tmp_path / f"t.{suffix}"
    options = {"orient": "records", "lines": True} if suffix == "jsonl" else {}
    getattr(frame, f"to_{suffix.removesuffix('l')}")(path, **options)
    assert read(path, column="other")[0].tolist() == (-X).tolist()
    matrix, _, words = read(path, column="text")
    assert dict(zip(words, matrix[0], strict=True)) == {"fish": 2, "one": 1, "two": 1}
    with pytest.raises(mpisub.InputError, match=r"'nope' is no column.*'embedding'"):
        read(path, column="nope")
    if suffix != "parquet":
        with pytest.raises(mpisub.InputError, match=r"'embedding', 'other'.*--column"):
            read(path)


def test_what_shows_only_after_the_first_records(tmp_path):
    """A whole number stays a label digit for digit, beside a column that turns to fractions."""
    records = [{"id": 2**60 + row, "v": [1, row]} for row in range(300)]
    (path := tmp_path / "a.jsonl").write_text(json_lines([*records, {"id": 7, "v": [0.5, 1]}]))
    matrix, labels, _ = read(path)
    assert matrix[-2:].tolist() == [[1, 299], [0.5, 1]] and labels[-2:] == [f"{2**60 + 299}", "7"]
    path.write_text(json_lines([{"a": 1.5}, {"b": 2.5}] * 150 + [{"c": 3.5}]))
    assert read(path, missing="zero")[0][-2:].tolist() == [[0, 2.5, 0], [0, 0, 3.5]]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(1, 25))
def test_numbers_are_rounded_as_python_rounds_them(values, digits):
    words = [form for x in values for form in (repr(x), f"{x:.{digits}e}", f"{x:.{digits}f}")]
    text = " ".join(words).encode()
    found, _ = numbers_in(text + b"\n", np.array([0]), np.array([len(text)]))
    assert found.tolist() == list(map(float, words))


def third(record):
    return json_lines([*RECORDS[:2], record, *RECORDS[3:]])


REFUSED = {
    "short.jsonl": (third({"embedding": [1.5]}), "line 3.*1 numbers"),
    "word.jsonl": (third({"embedding": [1.5, "x", 1, 1, 1]}), "line 3"),
    "absent.jsonl": (third({"name": "x"}), "line 3.*--missing"),
    "cut.jsonl": (json_lines(RECORDS)[:-9], "line 14.*damaged"),
    "cut.json": (json.dumps(RECORDS)[:-1], "truncated"),
    "deep.json": ("[" * 100_000 + "]" * 100_000, "64 deep"),
    "deep.gml": ("graph [" + " a [" * 100, "64 deep"),
    "elided.csv": ('id,v\na,"[0.1 0.2 ... 0.3]"\nb,"[0.4 0.5 ... 0.6]"\n', r"line 2.*\.\.\."),
    "page.csv": ("<!DOCTYPE html>\n<html><body>Not found</body></html>\n", "web page"),
    "pointer.parquet": ("version https://git-lfs.github.com/spec/v1\noid sha256:1\n", "git lfs"),
    "a.yaml": ("- name: a\n  v: [1, 2]\n- name: b\n  v: [3, 4]\n", "YAML"),
    "a.arff": ("@relation r\n@attribute a numeric\n@data\n1\n2\n", "ARFF"),
    "dicts.jsonl": ("".join(f"{x}\n" for x in RECORDS), "json.dumps"),
    "a.pkl": (b"\x80\x04\x95\x01", "pickle"),
    "a.bin": (X.tobytes(), "binary"),
    "a.fvecs": (struct.pack("<i2fi2f", 2, 1, 1, 3, 1, 1), "row 1 states a length of 3"),
    "vast.fbin": (struct.pack("<2if", 2**30, 2**10, 1), "truncated"),
    "vast.col": ("p edge 200000000 1\ne 1 2\n", "declares"),
    "vast.net": ("*Vertices 200000000\n*Edges\n1 2\n", "declares"),
    "vast.mtx": (
        "%%MatrixMarket matrix coordinate real general\n99999999 9 1\n1 1 1\n",
        "declares",
    ),
    "cut.vec": (f"99 5\n{samples.GLOVE}", "99 words"),
    "entity.graphml": ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entity|XML"),
    "unclear.csv": ("400,410,430,470\n" + ".1,.5,.2,.3\n.4,.1,.3,.2\n" * 4, "--header"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name, tmp_path):
    data, phrase = REFUSED[name]
    samples.content(data)(tmp_path / name)
    with pytest.raises(mpisub.InputError, match=f"{name}.*({phrase})"):
        read(tmp_path / name)


def test_a_delta_table_is_refused_by_folder_or_by_glob(tmp_path):
    samples.LABELLED["spark"](tmp_path / "t")
    (tmp_path / "t" / "_delta_log").mkdir()
    for path in (tmp_path / "t", f"{tmp_path}/t/*.parquet"):
        with pytest.raises(mpisub.InputError, match=r"Delta.*deleted rows.*to_pyarrow_table"):
            read(path)


def test_unpacking_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FREELY_UNPACKED", 1 << 20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1 2\n" * 10**6))
    samples.zipped("a.txt", b"1 2\n" * 10**6)(tmp_path / "a.zip")
    for name in ("a.gz", "a.zip"):
        with pytest.raises(mpisub.InputError, match="unpacks to over"):
            read(tmp_path / name)


def test_an_hdf5_array_that_was_never_written(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("X", (10**8, 100), "f4", chunks=(1000, 100))
    with pytest.raises(mpisub.InputError, match="declared"):
        read(tmp_path / "a.h5")


def test_an_error_that_is_kept_keeps_no_file_open(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["X"] = [[1.0], [np.nan]]
    with pytest.raises(mpisub.InputError) as kept:
        mpisub.select(tmp_path / "a.h5", 1)
    with h5py.File(tmp_path / "a.h5", "r+"):  # HDF5 refuses this while it is open for reading
        assert "row 1" in str(kept.value)


def test_objects():
    assert read(samples.FRAME)[0].tolist() == read(RECORDS)[0].tolist() == X.tolist()
    assert read(pd.Series(list(X), NAMES))[1] == NAMES
    mixed = pd.DataFrame({"id": [2**70, 2**70 + 1], "a": [1, Decimal("2.5")]})
    matrix, labels, _ = read(mixed, label_column="id")
    assert (matrix.tolist(), labels) == ([[1], [2.5]], [str(2**70), str(2**70 + 1)])
    repeated = sparse.coo_array((np.array([200, 200], np.uint8), ([0, 0], [0, 0])))
    assert read(repeated)[0].tolist() == [[400]]
    ids = np.array([[5, 9], [9, 7]])
    assert read(ids, format="sets")[0].tolist() == [[1, 0, 1], [0, 1, 1]]
    assert read(ids, format="edges")[0].tolist() == [[1, 0, 1], [0, 1, 1], [1, 1, 1]]
    assert read(["b a b", "a"], format="text")[0].tolist() == [[1, 2], [1, 0]]


@pytest.mark.parametrize("mark", [",", ";", "\t", " ", ", "])
@pytest.mark.parametrize("header", ["", '"a b"~"c d"~"e f"~"g"\n'])
def test_a_line_of_numbers_is_a_row_and_not_one_cell(mark, header, tmp_path):
    x = np.random.default_rng(0).random((30, 4)).round(3)
    lines = header + "".join("~".join(map(str, row)) + "\n" for row in x)
    (path := tmp_path / "a.csv").write_text(lines.replace("~", mark))
    assert read(path)[0].tolist() == x.tolist()
    assert read(path, drop_columns="1")[0].tolist() == x[:, [0, 2, 3]].tolist()


def test_numbers_as_spreadsheets_and_exports_spell_them(tmp_path):
    (owed := tmp_path / "a.csv").write_text("name,a,b\nx,(1.5),(2)\ny,(3.25),4\nz,(7.5),(1)\n")
    assert read(owed)[0].tolist() == [[-1.5, -2], [-3.25, 4], [-7.5, -1]]
    (quoted := tmp_path / "a.jsonl").write_text('{"v": ["0.5", "-1.25"]}\n{"v": ["2.0", "3.5"]}\n')
    assert read(quoted)[0].tolist() == [[0.5, -1.25], [2, 3.5]]


@pytest.mark.parametrize("remark", ["// exported", "# exported", "```json"])
def test_a_remark_above_json_does_not_make_it_a_table(remark, tmp_path):
    (path := tmp_path / "a.jsonl").write_text(f"{remark}\n{json_lines(RECORDS)}")
    with pytest.raises(mpisub.InputError, match=r"record 1.*JSON"):
        read(path)


def test_a_cover_sheet_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Made in", 2024]}).to_excel(book, sheet_name="Notes", index=False)
        samples.WIDE.to_excel(book, sheet_name="Data")
    assert read(tmp_path / "a.xlsx")[0].tolist() == X.tolist()


@pytest.mark.parametrize("line", ["{0},{1}\n", "{1},{0}\n", "{0};{1};\n", "{0},{1}\n,\n"])
def test_groups_by_name_in_either_column(line, tmp_path):
    frame = pd.DataFrame(np.eye(4), list("abcd"))
    pairs = ("name", "group"), ("d", "y"), ("a", "x"), ("b", "y"), ("c", "y")
    (path := tmp_path / "groups.csv").write_text("".join(line.format(*pair) for pair in pairs))
    result = mpisub.select(frame, groups=path, quota={"x": 1, "y": 0})
    assert (result.indices, result.group_counts) == ([0], {"x": 1, "y": 0})


def test_groups_that_look_alike_get_a_warning(caplog):
    mpisub.select(np.eye(3), 1, groups=["Red", "red", "blue"])
    assert "'Red' and 'red' look alike" in caplog.text
