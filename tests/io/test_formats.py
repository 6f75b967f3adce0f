"""One matrix in every format, and `convert`."""

import bz2
import csv
import gzip
import json
import lzma
from contextlib import ExitStack

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

import mpisub
from mpisub.cli.main import main
from mpisub.io import regroup, source, spool
from mpisub.io.opening import open_input
from mpisub.io.options import Reading
from mpisub.io.text import textfile, tokens

X = plain.skewed_matrix(4, 90, 9) / 4
X[0] = 1.25
NAMES = [f"cell é{row}" for row in range(90)]
FRAME = pd.DataFrame(X, columns=list("abcdefghi"))


def read(path, **options):
    """Return a file's matrix and labels."""
    with ExitStack() as resources:
        opened = open_input(path, Reading(**options), resources)
        blocks = list(opened.blocks())
        numbers = np.concatenate([block.numbers for block in blocks])
        labels = opened.labels and opened.labels(numbers)
        return np.vstack([block.matrix() for block in blocks]), labels


def hdf5(fill):
    def write(path):
        with h5py.File(path, "w") as file:
            fill(file)

    return write


def put_sparse(file, name, matrix, **attributes):
    for part in ("data", "indices", "indptr"):
        file[f"{name}/{part}"] = getattr(matrix, part)
    file[name].attrs.update(attributes)


def anndata(name, layout):
    def fill(file):
        matrix = sparse.coo_array(X).asformat(layout)
        put_sparse(file, name, matrix, shape=X.shape, **{"encoding-type": f"{layout}_matrix"})
        file["obs/cell/values"], file["obs/cell/mask"] = NAMES, np.zeros(90, bool)
        file["obs"].attrs["_index"] = "cell"

    return hdf5(fill)


def old_anndata(file):
    put_sparse(file, "X", sparse.csc_array(X), h5sparse_format="csc", h5sparse_shape=X.shape)
    file["obs"] = np.array([(n.encode(), 1) for n in NAMES], [("index", "S12"), ("n", "i4")])


def ten_x(file):
    put_sparse(file, "matrix", sparse.csc_array(X.T))
    file["matrix/shape"], file["matrix/barcodes"] = X.T.shape, NAMES


def matlab(file):
    file["A"] = X.T
    file["A"].attrs["MATLAB_class"] = "double"


def shards(path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    for part in range(12):
        FRAME[8 * part : 8 * part + 8].to_parquet(path / f"part-{part}.parquet", row_group_size=5)


def dataset(dtype="f8", **options):
    return hdf5(lambda file: file.create_dataset("deep/m", data=X.astype(dtype), **options))


def svmlight(path):
    dump_svmlight_file(X, np.arange(90) % 3 - 1, str(path), query_id=[7] * 90, comment="a note")


WRITERS = {
    "gzip.h5": dataset(chunks=(7, 4), compression="gzip"),
    "zstd.h5": dataset(**hdf5plugin.Zstd()),
    "half.h5": dataset("f2"),
    "big-endian.H5": dataset(">f4"),
    "named-csr.h5ad": anndata("X", "csr"),
    "named-csc.h5ad": anndata("X", "csc"),
    "named-layer.h5ad": anndata("layers/counts", "csr"),
    "named-old.h5ad": hdf5(old_anndata),
    "named-10x.h5": hdf5(ten_x),
    "matlab.mat": hdf5(matlab),
    "c.npy": lambda path: np.save(path, X),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(X.astype(">f2"))),
    "dense.npz": lambda path: np.savez_compressed(path, embeddings=X),
    **{
        f"{layout}.npz": lambda path, f=layout: sparse.save_npz(
            path, sparse.coo_array(X).asformat(f)
        )
        for layout in ("csr", "csc", "coo", "bsr")
    },
    "columns.parquet": FRAME.to_parquet,
    "named-index.parquet": FRAME.set_axis(NAMES).to_parquet,
    "named-lists.parquet": pd.DataFrame({"n": range(90), "text": NAMES, "v": list(X)}).to_parquet,
    "shards": shards,
    "plain.csv": lambda path: FRAME.to_csv(path, index=False),
    "unnamed-columns.csv": lambda path: pd.DataFrame(X).to_csv(path, index=False),
    "named.csv.gz": FRAME.set_axis(NAMES).to_csv,
    "named.TSV": lambda path: FRAME.assign(name=NAMES).to_csv(path, sep="\t", index=False),
    "named-german.csv": lambda path: FRAME.set_axis(NAMES).to_csv(
        path, sep=";", decimal=",", encoding="cp1252", lineterminator="\r\n"
    ),
    "named-quoted.csv": lambda path: FRAME.set_axis(NAMES).to_csv(
        path, quoting=1, encoding="utf-16"
    ),
    "named-by-r.csv": lambda path: FRAME.set_axis(NAMES).to_csv(path, index_label=False),
    "savetxt.txt": lambda path: np.savetxt(path, X, header="made by NumPy"),
    "aligned.dat": lambda path: np.savetxt(path, X, "%8.2f"),
    "coordinate.mtx": lambda path: scipy_io.mmwrite(path, sparse.coo_array(X)),
    "array.mtx": lambda path: scipy_io.mmwrite(path, X),
    "svmlight.txt": svmlight,
}


@pytest.fixture(params=["whole", "in tiny pieces"])
def pieces(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(textfile, "CHUNK_BYTES", 37)
        monkeypatch.setattr(spool, "_BYTES_IN_MEMORY", 100)
        monkeypatch.setattr(source, "BLOCK_ENTRIES", 30)
        monkeypatch.setattr(regroup, "BLOCK_ENTRIES", 30)


@pytest.mark.parametrize("name", WRITERS)
def test_one_matrix_in_every_format(name, tmp_path, pieces):
    path, converted = tmp_path / name, tmp_path / "converted.h5"
    WRITERS[name](path)
    assert main(["convert", str(path), str(converted)]) == 0
    expected = mpisub.select(X, 5, objective="feature-based")
    for file in (path, converted):
        matrix, labels = read(file)
        assert np.array_equal(matrix, X)
        assert labels == (NAMES if name.startswith("named") else None)
        result = mpisub.select(file, 5, objective="feature-based")
        assert (result.indices, result.gains) == (expected.indices, expected.gains)
        assert result.labels == (labels and [NAMES[row] for row in result.indices])


@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_matrix_market_triangles(symmetry, form, tmp_path, pieces):
    square = X[:9] + (1 if symmetry == "symmetric" else -1) * X[:9].T
    scipy_io.mmwrite(tmp_path / "m.mtx", form(square), symmetry=symmetry)
    assert np.array_equal(read(tmp_path / "m.mtx")[0], square)


SETS = [[1, 1, 0, 1], [0, 0, 1, 0], [0, 1, 1, 0], [1, 0, 0, 0], [1, 1, 1, 1]]
SETS_TEXT = "1 2 30\n7\n2 7\n1\n30 7 2 1\n"
GRAPH = [[1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 0, 1]]
GRAPH_TEXT = "5 10\n5 11\n10 11\n200 5\n"


@pytest.mark.parametrize(
    "content",
    [
        SETS_TEXT.encode(),
        SETS_TEXT.replace("\n", "\r").encode("utf-8-sig"),
        SETS_TEXT.replace("\n", " \r\n\r\n").strip().encode("utf-16-be"),
        ("# baskets\nBaskets of May\n" + SETS_TEXT.replace(" ", ", ")).encode(),
        SETS_TEXT.replace("30", f"{10**18} {10**18}").encode(),
        SETS_TEXT.replace("30", f"{10**30}").replace("1\n", "-1\n").replace("1 ", "-1 ").encode(),
        'a b;"c;d";é\nd\n"c;d"; d \na b;;\né;d;"c;d";a b\n'.encode("cp1252"),
        gzip.compress(SETS_TEXT.encode(), mtime=0),  # parallel workers must agree on test ids
        *(codec.compress(SETS_TEXT.encode()) for codec in (bz2, lzma)),
    ],
)
def test_sets_as_people_save_them(content, tmp_path, pieces):
    (tmp_path / "baskets").write_bytes(content)
    assert read(tmp_path / "baskets")[0].tolist() == SETS


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (GRAPH_TEXT, "5 10 11 200"),
        (GRAPH_TEXT.replace(" ", ".0 "), "5 10 11 200"),
        ("sep=,\nfrom,to,w\n5,10,\n5,11,1\n10,11,1\n200,5,1\n", "5 10 11 200"),
        ("source,target\n" + GRAPH_TEXT.replace(" ", ","), "5 10 11 200"),
        ("% made by hand\n" + GRAPH_TEXT.replace("\n", "\t0.5\n") * 2, "5 10 11 200"),
        (GRAPH_TEXT.replace("\n", " {'weight': 2, 'a': 1}\n"), "5 10 11 200"),
        ("From;To;Weight\nant;bee;1,5\nant;cat;2\nbee;cat;2\ndog;ant;1\n", "ant bee cat dog"),
        ("ant bee\nant cat\nbee cat\ndog ant\n", "ant bee cat dog"),
    ],
)
def test_edges_as_people_save_them(content, labels, tmp_path, pieces):
    (tmp_path / "g.txt").write_text(content)
    matrix, names = read(tmp_path / "g.txt", directed=True)
    assert (matrix.tolist(), names) == (GRAPH, labels.split())
    assert np.array_equal(read(tmp_path / "g.txt")[0], np.maximum(matrix, matrix.T))


def test_many_large_ids_are_nodes_in_order_of_value(tmp_path):
    random = np.random.default_rng(0)
    ids = random.integers(0, 2**63 - 1, 60_000) >> random.integers(0, 40, 60_000)
    edges = random.choice(ids, (90_000, 2))
    nodes, small = np.unique(edges, return_inverse=True)
    np.savetxt(tmp_path / "large.edges", edges, "%d")
    np.savetxt(tmp_path / "small.edges", small.reshape(-1, 2), "%d")
    large, renamed = (
        mpisub.select(tmp_path / f"{name}.edges", 50, algorithm="greedy")
        for name in ("large", "small")
    )
    assert (large.n, large.indices, large.gains) == (len(nodes), renamed.indices, renamed.gains)
    assert large.labels == [str(node) for node in nodes[large.indices]]


def test_a_title_above_words_needs_the_flag_and_says_so(tmp_path, caplog):
    (tmp_path / "s.sets").write_text("Baskets\nmilk tea\ntea jam rice\n")
    with caplog.at_level("INFO", "mpisub"):
        assert mpisub.select(tmp_path / "s.sets", 1).n == 3
    assert "line 1 is a row (or --header)" in caplog.text
    assert mpisub.select(tmp_path / "s.sets", 1, header=True).n == 2


def test_a_quoted_cell_may_be_very_long(tmp_path):
    label = 'a, "b" ' * 200_000 + "c"
    cell = '"' + label.replace('"', '""') + '"'
    (tmp_path / "t.csv").write_text("name,x,y\n" + "small,1.5,1\n" * 300 + f"{cell},9.5,9\n")
    assert mpisub.select(tmp_path / "t.csv", 1, objective="feature-based").labels == [label]


@given(st.text('ab ,"', max_size=14))
def test_fields_split_as_the_csv_module_has_them(text):
    expected = next(csv.reader([text], skipinitialspace=True)) or [""]
    assert tokens.split(text, ",") == [field.strip() for field in expected]


def test_text_counts_words(tmp_path):
    (tmp_path / "t.txt").write_text("The cat, the CAT.\n\n...\n#Été a cat!\n")
    assert read(tmp_path / "t.txt")[0].tolist() == [[0, 2, 2, 0], [0, 0, 0, 0], [1, 1, 0, 1]]


def test_a_messy_table(tmp_path, pieces, caplog):
    (tmp_path / "t.csv").write_text(
        'Sales, 2024\n,,,\nid, name ,x,y,\n1,"two\nlines, ""q""", 1.5 ,"1,234.5",\n'
        "# a comment\n\n2,#2,3,4,\n,,,,\n3,c,5,6e-1,\n"
    )
    matrix, labels = read(tmp_path / "t.csv")
    assert matrix.tolist() == [[1, 1.5, 1234.5], [2, 3, 4], [3, 5, 0.6]]
    assert labels == ['two\nlines, "q"', "#2", "c"]
    assert "'id' looks like an id" in caplog.text
    matrix, labels = read(tmp_path / "t.csv", label_column="id", drop_columns="y")
    assert (matrix.tolist(), labels) == ([[1.5], [3], [5]], ["1", "2", "3"])


@pytest.mark.parametrize(
    ("policy", "filled"), [("zero", [[0, 0], [0, 8]]), ("mean", [[2, 5], [2, 8]]), ("drop", None)]
)
def test_missing_cells(policy, filled, tmp_path, pieces):
    path, converted = tmp_path / "t.csv", tmp_path / "t.h5"
    path.write_text("name,x,y\na,1,2\nb,,NA\nc,3,5\nd,?,8\n")
    rows = [[1, 2], filled[0], [3, 5], filled[1]] if filled else [[1, 2], [3, 5]]
    assert read(path, missing=policy)[0].tolist() == rows
    assert main(["convert", str(path), str(converted), "--missing", policy]) == 0
    direct, stored = mpisub.select(path, 4, missing=policy), mpisub.select(converted, 4)
    assert (direct.indices, direct.labels, direct.n) == (stored.indices, stored.labels, 4)
    assert direct.labels == ["abcd"[row] for row in direct.indices]


def test_info_says_how_a_file_is_read(tmp_path, capsys):
    (tmp_path / "g.txt").write_text(GRAPH_TEXT)
    assert main(["info", str(tmp_path / "g.txt"), "--json"]) == 0
    printed = capsys.readouterr()
    facts = json.loads(printed.out)
    assert (facts["format"], facts["n"], facts["non_zero_entries"]) == ("edges", 4, 12)
    [line] = [line for line in printed.err.splitlines() if "read as" in line]
    assert "undirected" in line and "--format sets" in line
    assert main(["info", str(tmp_path / "g.txt"), "--quiet"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "content",
    [
        "1\n0.5\n0\n2\n",
        "\ufeffweight\r\n1\r\n0,5\r\n\r\n0\r\n2",
        "1, 0.5, 0, 2\n",
        "item;w\n30;2\n1;1\n7;0\n2;0,5\n",
        ",0\n0,1\n1,0.5\n2,0\n3,2\n",
        "[1, 0.5, 0, 2]",
    ],
)
def test_weights_as_people_save_them(content, tmp_path):
    (tmp_path / "s.dat").write_text(SETS_TEXT)
    (tmp_path / "w.txt").write_text(content)
    result = mpisub.evaluate(tmp_path / "s.dat", [3, 1, 2, 0], weights=tmp_path / "w.txt")
    assert result.gains == [1, 0, 0.5, 2]


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "@a", "-2", ' +3,"x"\n4', "é"]
    result = mpisub.select(pd.DataFrame(np.eye(5), index=labels), 5, out=tmp_path / "o.csv")
    written = pd.read_csv(tmp_path / "o.csv")
    assert sorted(written.label) == sorted([*(f"'{label}" for label in labels[:4]), "é"])
    assert sorted(result.labels) == sorted(labels)
    assert mpisub.evaluate(np.eye(5), tmp_path / "o.csv").indices == result.indices
