"""Every array in a subset equals the input's at the picked rows, as other programs read both."""

import json
import os

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from round_trips import CUTS, IDS, PICKS, keep, one_file_and_shards, stored
from samples import NAMES, N, X, read
from scipy import io as scipy_io
from scipy import sparse

import mpisub
from mpisub.cli.main import main


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


BY_ROW = {
    "features": X, "var": IDS / 2, "shape": np.stack([X, X], 2), "categories": IDS.astype("u1"),
}  # fmt: skip
WHOLE = {"centre": X.mean(axis=0)}


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def read_hdf5(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


BUNDLES = {
    "h5": (write_hdf5, read_hdf5),
    "npz": (lambda path, arrays: np.savez(path, **arrays), np.load),
    "safetensors": (lambda p, x: safetensors.numpy.save_file(x, p), safetensors.numpy.load_file),
    "mat": (scipy_io.savemat, lambda path: scipy_io.loadmat(path, simplify_cells=True)),
}


@one_file_and_shards
@pytest.mark.parametrize("ending", BUNDLES)
def test_arrays_beside_the_matrix_are_cut_with_it(ending, cuts, caplog):
    (write, load), by_row = BUNDLES[ending], dict(BY_ROW)
    if ending != "safetensors":
        by_row["words"] = np.array([f"w{x:03}" for x in IDS], "S" if ending == "h5" else "U")
    pool = stored(
        lambda p, at: write(p, {k: x[at] for k, x in by_row.items()} | WHOLE), ending, cuts
    )
    found = load(keep(pool, f"kept.{ending}", dataset="features"))
    for name, array in ({k: x[PICKS] for k, x in by_row.items()} | WHOLE).items():
        assert found[name].dtype == array.dtype and np.array_equal(found[name], array), name
    assert "WARNING" not in caplog.text


@one_file_and_shards
def test_arrays_beside_a_sparse_matrix_in_npz(cuts):
    def write(path, rows):
        sparse.save_npz(path, sparse.csc_matrix(X[rows]))
        np.savez(path, **dict(np.load(path)), ids=IDS[rows])

    out = keep(stored(write, "npz", cuts), "kept.npz")
    assert (sparse.load_npz(out).toarray() == X[PICKS]).all()
    assert np.load(out)["ids"].tolist() == IDS[PICKS].tolist()


@one_file_and_shards
def test_matlabs_structs_cells_and_sparse_matrices(cuts):
    def write(path, rows):
        cells = np.array(NAMES[rows], object)[:, None]
        fields = {"A": sparse.csc_array(X[rows]), "names": cells, "odd": IDS[rows] % 2 > 0}
        scipy_io.savemat(path, {"Problem": fields | {"title": "kept", "z": 1j}})

    out = keep(stored(write, "mat", cuts), "kept.mat", dataset="Problem.A")
    found = scipy_io.loadmat(out, simplify_cells=True)["Problem"]
    assert (found["A"].toarray() == X[PICKS]).all() and (found["title"], found["z"]) == ("kept", 1j)
    assert found["names"].tolist() == [NAMES[row] for row in PICKS]
    assert found["odd"].tolist() == (IDS[PICKS] % 2).tolist()


def test_a_matlab_7_3_file_stays_one():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["A"], file["column"], file["row"] = X.T, IDS[None], IDS[:, None]
        cells = [file.create_dataset(f"#refs#/{row}", data=[[x]]).ref for row, x in enumerate(IDS)]
        file["cells"] = np.array([cells], h5py.ref_dtype)
        for name in "A", "column", "row", "cells":
            file[name].attrs["MATLAB_class"] = np.bytes_("cell" if name == "cells" else "double")
    with open("a.mat", "rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert (read(keep("a.mat", "kept.mat"))[0] == X[PICKS]).all()
    with h5py.File("kept.mat") as file, open("kept.mat", "rb") as raw:
        cells = [file[reference][0, 0] for reference in file["cells"][0]]
        assert cells == [*file["column"][0]] == [*file["row"][:, 0]] == IDS[PICKS].tolist()
        assert raw.read(10) == b"MATLAB 7.3"


@pytest.mark.parametrize("out", ["kept.npz", "kept/"])
@one_file_and_shards
def test_pickled_ids_are_refused_before_the_work(out, cuts):
    pool = stored(lambda p, at: np.savez(p, X=X[at], ids=IDS[at].astype(object)), "npz", cuts)
    with pytest.raises(mpisub.InputError, match="ids holds Python objects"):
        mpisub.select(pool, 2, subset=out, out="r.json")
    assert os.listdir() == ["pool"]


def test_a_pickle_that_is_not_by_row_is_copied_unopened():
    np.savez("a.npz", X=X, settings=np.array({"seed": 1}))
    assert np.load(keep("a.npz", "kept.npz"), allow_pickle=True)["settings"] == {"seed": 1}


def test_what_shards_do_not_share_is_named(caplog):
    def write(path, rows):
        extra = {"rare": IDS[rows]} if rows.start else {}
        mixed = IDS[rows].astype("S" if rows.start else int)
        write_hdf5(path, {"X": X[rows], "mixed": mixed, "part": rows.start} | extra)

    assert set(read_hdf5(keep(stored(write, "h5", CUTS), "kept.h5"))) == {"X", "part"}
    assert "left out: /mixed, /rare;" in caplog.text and "first shard's: /part;" in caplog.text


def test_hdf5s_links_references_and_scales_lead_where_they_did(caplog):
    write_hdf5("far.h5", {"ids": IDS, "rows": X[:, 0]})
    with h5py.File("a.h5", "w") as file:
        file["X"], file["time"], file["band"] = X, IDS / 4, np.arange(5)
        file["by_band"], file["classes/a"], file["classes/b"] = X.T, [1, 2, 3], [4]
        for scale, *uses in [("time", ("X", 0), ("by_band", 1)), ("band", ("X", 1))]:
            file[scale].make_scale(scale)
            for name, axis in uses:
                file[name].dims[axis].attach_scale(file[scale])
        file["twin"], file["soft"] = file["X"], h5py.SoftLink("/time")
        file["far"] = h5py.ExternalLink("far.h5", "ids")
        layout = h5py.VirtualLayout((N,), float)
        layout[:] = h5py.VirtualSource("far.h5", "rows", (N,))
        file.create_virtual_dataset("virtual", layout)
        kinds = [file[f"classes/{'ab'[row % 2]}"].ref for row in range(N)]
        file["kind"] = np.array(kinds, h5py.ref_dtype)
        file["records"] = np.array([(1, file["X"].ref)], [("n", int), ("to", h5py.ref_dtype)])
        file["classes"].attrs.update(of=file["X"].ref, tail=file["classes/a"].regionref[1:], k=3)
        file.attrs.update(k=7, head=file["X"].regionref[:2])
    keep("a.h5", "kept.h5")
    os.remove("far.h5")
    with h5py.File("kept.h5") as file:
        assert (file["X"].dims[0]["time"][:] == IDS[PICKS] / 4).all()
        assert (
            file["X"].dims[1][0] == file["band"] and len(file["time"].attrs["REFERENCE_LIST"]) == 2
        )
        assert (file["by_band"][:] == X[PICKS].T).all() and (file["far"][:] == IDS[PICKS]).all()
        assert (file["virtual"][:] == X[PICKS, 0]).all()
        assert file["twin"] == file["X"] and file.get("soft", getlink=True).path == "/time"
        assert [file[x].name[-1] for x in file["kind"]] == ["ab"[row % 2] for row in PICKS]
        attributes = file["classes"].attrs
        assert file[attributes["of"]] == file[file["records"][0]["to"]] == file["X"]
        assert file["classes/a"][attributes["tail"]].tolist() == [2, 3]
        assert file.attrs["k"] == 7 and not file.attrs["head"] and "null" in caplog.text


# AnnData

ODD_NAMES = [
    "X",
    "var",
    "features",
    "shape",
    "data",
    "indices",
    "indptr",
    "barcodes",
    "categories",
    "codes",
    "obsp",
    "uns",
]


def cells_of(rows):
    """There are as many genes as the first shard has cells, and as are picked."""
    obs = pd.DataFrame({name: IDS + at for at, name in enumerate(ODD_NAMES)}, NAMES)
    obs["kind"] = [f"k{row // 3}" for row in range(N)]
    obs["age"] = pd.array([None if row == 5 else row for row in range(N)], "Int32")
    var = pd.DataFrame({"kind": pd.Categorical(list("aabbc"))}, list("vwxyz"))
    cells = anndata.AnnData(sparse.csr_matrix(X), obs, var, uns={"order": np.arange(5)})
    cells.raw = cells
    cells.obsm = {name: X + at for at, name in enumerate(ODD_NAMES)}
    cells.obsm["var"] = pd.DataFrame({"shape": X[:, 1], "word": NAMES, "data": X[:, 0]}, NAMES)
    cells.layers = {"var": sparse.csc_matrix(2 * X), "obsp": 3 * X}
    shard = np.searchsorted([5, 13], np.arange(N), "right")
    near = (X @ X.T) * (shard[:, None] == shard)
    cells.obsp, cells.varm = {"dense": near, "var": sparse.csr_matrix(near)}, {"X": X[:5]}
    return cells[rows].copy()


def assert_same(found, expected):
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found.astype(object), expected.astype(object))
    else:
        assert type(found) is type(expected)
        assert np.array_equal(
            *(x.toarray() if sparse.issparse(x) else x for x in (found, expected))
        )


@pytest.mark.parametrize(("dataset", "cuts"), [("X", CUTS), ("obsm/var", [slice(None)])])
def test_anndata_keeps_elements_of_any_name(dataset, cuts, caplog):
    pool = stored(lambda path, rows: cells_of(rows).write_h5ad(path), "h5ad", cuts)
    found, expected = anndata.read_h5ad(keep(pool, "kept.h5ad", dataset=dataset)), cells_of(PICKS)
    for name in "X", "obs", "var":
        assert_same(getattr(found, name), getattr(expected, name))
    for name in "obsm", "obsp", "layers", "varm", "uns":
        assert set(getattr(found, name)) == set(getattr(expected, name))
        for key, value in getattr(expected, name).items():
            assert_same(getattr(found, name)[key], value)
    assert_same(found.raw.X, expected.raw.X)
    assert_same(found.raw.var, expected.raw.var)
    assert "WARNING" not in caplog.text


def test_a_dataframe_of_anndatas_is_a_matrix_of_its_numbers():
    cells_of(slice(None)).write_h5ad("a.h5ad")
    matrix, labels, names = read("a.h5ad", dataset="obsm/var")
    assert (matrix == X[:, [1, 0]]).all() and (labels, names) == (NAMES, ["shape", "data"])
    matrix, labels, names = read("a.h5ad", dataset="obs", missing="zero")
    assert names == [*ODD_NAMES, "age"] and labels == NAMES and matrix[4:6, -1].tolist() == [4, 0]
    with pytest.raises(mpisub.InputError, match="no column of numbers"):
        read("a.h5ad", dataset="var")


@one_file_and_shards
@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning")
def test_the_older_anndatas_categories_are_still_found(cuts):
    kinds = np.array([f"k{row // 4}" for row in range(N)])

    def write(path, rows):
        with h5py.File(path, "w") as file:
            file["X"] = X[rows]
            for name, index, values in ("obs", NAMES[rows], kinds[rows]), ("var", "vwxyz", "abcde"):
                categories, codes = np.unique(list(values), return_inverse=True)
                table, text = file.create_group(name), h5py.string_dtype()
                table["_index"], table["kind"] = np.array(list(index), text), codes.astype("i1")
                table["__categories/kind"] = categories.astype(text)
                table["__categories/kind"].attrs["ordered"] = False
                table["kind"].attrs["categories"] = table["__categories/kind"].ref
                table.attrs.update({"_index": "_index", "column-order": ["kind"]})
                table.attrs.update({"encoding-type": "dataframe", "encoding-version": "0.1.0"})

    found = anndata.read_h5ad(keep(stored(write, "h5ad", cuts), "kept.h5ad"))
    assert [*found.obs["kind"]] == [*kinds[PICKS]] and [*found.var["kind"]] == [*"abcde"]


@one_file_and_shards
def test_ragged_arrays_are_cut_by_their_offsets(cuts):
    """The layout is awkward.to_buffers's. The lists hold as many numbers as there are rows."""
    lists = [[row, row] * (row % 2) for row in range(N)]
    numbers = {"class": "NumpyArray", "primitive": "int64", "form_key": "node1"}
    form = {"class": "ListOffsetArray", "offsets": "i64", "content": numbers, "form_key": "node0"}

    def write(path, rows):
        anndata.AnnData(X[rows]).write_h5ad(path)
        with h5py.File(path, "a") as file:
            group = file.create_group("obsm/ragged")
            group["node0-offsets"] = np.cumsum([0, *map(len, lists[rows])])
            group["node1-data"] = np.concatenate(lists[rows]).astype(int)
            group.attrs.update({"encoding-type": "awkward-array", "encoding-version": "0.1.0"})
            group.attrs.update(form=json.dumps(form), length=len(lists[rows]))

    with h5py.File(keep(stored(write, "h5ad", cuts), "kept.h5ad")) as file:
        group = file["obsm/ragged"]
        found = np.split(group["node1-data"][:], group["node0-offsets"][1:-1])
        assert [x.tolist() for x in found] == [lists[row] for row in PICKS]
        assert group.attrs["length"] == len(PICKS) and json.loads(group.attrs["form"]) == form


def test_shards_that_convert_left_rows_out_of_are_cut_by_number():
    holed = np.where(np.isin(np.arange(N), [1, 6])[:, None], np.nan, X)

    def write(path, rows):
        pd.DataFrame(holed[rows], NAMES[rows], list("abcde")).to_csv("a.csv")
        assert main(["convert", "a.csv", path, "--missing", "drop"]) == 0

    matrix, labels, _ = read(keep(stored(write, "h5", CUTS), "kept.h5"))
    assert (matrix == X[PICKS]).all() and labels == [NAMES[row] for row in PICKS]
