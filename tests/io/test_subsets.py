"""`--subset` and `--assignments`: the rows come back as the next tool expects them."""

import gzip
import json
from pathlib import Path

import anndata
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import samples
from pyarrow import feather
from samples import NAMES, RECORDS, TABLE, X, json_lines, read
from scipy import sparse
from scipy.spatial.distance import cdist
from support import cli_json

import mpisub
from mpisub.cli.main import main
from mpisub.io import subsets
from mpisub.io.files import suffix_of

MATRICES = samples.LABELLED | samples.BARE
ENDINGS = {
    "dataset": ".arrow", "spark": ".parquet", "uneven": ".parquet", "json-shards": ".jsonl",
    "csv-shards": ".csv", "10x": ".h5ad", "npy-shards": ".npy", "json.zip": ".jsonl",
    "json.tgz": ".jsonl", "parquet.gz": ".parquet",
}  # fmt: skip


def kept(data, path, k=5, **options):
    return mpisub.select(data, k, algorithm="greedy", subset=path, **options).indices


@pytest.mark.parametrize("name", MATRICES)
def test_a_subset_reads_back_as_the_rows_picked(name, tmp_path):
    MATRICES[name](path := tmp_path / name)
    out = tmp_path / f"kept{ENDINGS.get(name) or suffix_of(name)}"
    picks = kept(path, out, objective="facility-location")
    matrix, labels, _ = read(out)
    assert len(picks) == 5 and matrix.tolist() == X[picks].tolist()
    assert labels == ([NAMES[row] for row in picks] if name in samples.LABELLED else None)


LINES = {
    "a.jsonl": (0, [f'{{"v":[{x}, {y}e0],  "note": "=\\u00e9 {x}"}}\r\n' for x, y in X[:, :2]]),
    "a.csv": (1, ["t,a,b\r\n", *(f'"=é {x}\n""two""",{x}0,{y}\r\n' for x, y in X[:, :2])]),
    "a.dat": (0, [f"w{row}  v{row % 3} é{row // 2}\n" for row in range(14)]),
}


@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize("packing", ["", ".gz"])
def test_text_comes_out_line_for_line(name, packing, tmp_path):
    header, lines = LINES[name]
    (path := tmp_path / name).write_bytes("".join(lines).rstrip().encode())
    picks = kept(path, out := tmp_path / f"kept.{name}{packing}", 14)
    written = gzip.decompress(out.read_bytes()) if packing else out.read_bytes()
    assert 13 in picks
    assert written.decode() == "".join(lines[:header] + [lines[header + row] for row in picks])


def test_tables_keep_their_schema(tmp_path):
    frame = samples.FRAME.assign(
        kind=pd.Categorical(list("ab") * 7), when=pd.date_range("2024", periods=14, tz="UTC")
    ).set_index("name")
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=3)
    feather.write_feather(frame, tmp_path / "a.arrow", chunksize=3)
    for suffix, load in ("parquet", pq.read_table), ("arrow", feather.read_table):
        picks = kept(tmp_path / f"a.{suffix}", out := tmp_path / f"kept.{suffix}")
        whole = load(tmp_path / f"a.{suffix}")
        assert load(out).schema.equals(whole.schema, check_metadata=True)
        assert load(out).to_pylist() == whole.take(picks).to_pylist()


@pytest.mark.parametrize("dtype", ["i1", "f2", ">f8", "i8"])
def test_an_array_keeps_its_type(dtype, tmp_path):
    np.save(tmp_path / "a.npy", x := (8 * X).astype(dtype))
    picks = kept(tmp_path / "a.npy", tmp_path / "kept.npy")
    assert (found := np.load(tmp_path / "kept.npy")).dtype == x.dtype and (found == x[picks]).all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata_keeps_obs_and_var(form, tmp_path):
    obs = pd.DataFrame({"kind": pd.Categorical(list("ab") * 7), "age": range(14)}, NAMES)
    cells = anndata.AnnData(form(X), obs, pd.DataFrame({"length": range(5)}, list("vwxyz")))
    cells.obsm["pca"], cells.layers["twice"], cells.uns["note"] = X[:, :2], form(2 * X), "kept"
    cells.write_h5ad(tmp_path / "a.h5ad")
    picks = kept(tmp_path / "a.h5ad", tmp_path / "kept.h5ad", objective="facility-location")
    found = anndata.read_h5ad(tmp_path / "kept.h5ad")
    assert found.obs.equals(cells.obs.iloc[picks]) and found.var.equals(cells.var)
    assert (found.to_df().to_numpy() == X[picks]).all() and found.uns["note"] == "kept"
    assert (found.to_df("twice").to_numpy() == 2 * X[picks]).all()
    assert (found.obsm["pca"] == X[picks, :2]).all()


@pytest.mark.parametrize("name", ["a.jsonl", "sparse.mat", "a.fvecs"])
def test_anndata_opens_what_convert_writes(name, tmp_path):
    MATRICES[name](path := tmp_path / name)
    np.save(tmp_path / "groups.npy", np.arange(14) % 2)
    out = tmp_path / "a.h5ad"
    assert main(["convert", str(path), str(out), "--groups", str(tmp_path / "groups.npy")]) == 0
    found = anndata.read_h5ad(out)
    assert found.to_df().to_numpy().tolist() == X.tolist()
    assert found.obs.iloc[:, 0].tolist() == ["0", "1"] * 7


def test_another_ending_converts_and_keeps_the_fields(tmp_path):
    (path := tmp_path / "a.jsonl").write_text(json_lines(RECORDS))
    picks = kept(path, tmp_path / "kept.parquet")
    assert pq.read_table(tmp_path / "kept.parquet").to_pylist() == [RECORDS[i] for i in picks]
    assert kept(TABLE, tmp_path / "kept.jsonl") == picks
    lines = (tmp_path / "kept.jsonl").read_text().splitlines()
    assert list(map(json.loads, lines)) == [RECORDS[i] for i in picks]


def test_the_stored_rows_come_back_and_not_the_standardized_ones(tmp_path):
    np.save(path := tmp_path / "a.npy", np.vstack([np.full(5, np.nan), X]))
    picks = kept(path, tmp_path / "kept.npy", missing="drop", standardize=True)
    assert (np.load(tmp_path / "kept.npy") == X[np.array(picks) - 1]).all()


def test_a_graphs_subset_has_the_picked_nodes(tmp_path):
    nx.write_edgelist(samples.GRAPH, path := tmp_path / "g.txt", data=False)
    result = mpisub.select(path, 2, subset=tmp_path / "kept.h5ad")
    assert anndata.read_h5ad(tmp_path / "kept.h5ad").obs_names.tolist() == result.labels


def test_it_is_never_written_over_an_input_or_in_part(tmp_path, monkeypatch):
    samples.LABELLED["json-shards"](folder := tmp_path / "shards")
    np.save(path := tmp_path / "a.npy", X)
    (tmp_path / "link.npy").symlink_to(path)
    np.save(out := tmp_path / "kept.npy", [1])
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    shard = folder / "3.jsonl"
    for data, onto in [
        (path, path), (path, tmp_path / "link.npy"), (folder, shard), (f"{folder}/*.jsonl", shard)
    ]:  # fmt: skip
        with pytest.raises(mpisub.InputError, match="input"):
            kept(data, onto)

    def fail_halfway(take, width, numbers, path):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(subsets, "_write_npy", fail_halfway)
    with pytest.raises(mpisub.InputError, match="No space"):
        kept(path, out)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize("options", [{}, {"neighbours": 5}, {"objective": "k-center"}])
@pytest.mark.parametrize("suffix", ["npy", "csv"])
def test_assignments_name_each_rows_nearest_pick(options, suffix, tmp_path):
    x, path = np.random.default_rng(0).normal(size=(200, 3)), tmp_path / f"a.{suffix}"
    result = mpisub.select(x, 9, initial=[4], assignments=path, **options)
    found = np.load(path) if suffix == "npy" else pd.read_csv(path, index_col="row")["pick"]
    serving = np.array([4, *result.indices])
    assert found.tolist() == serving[cdist(x, x[serving]).argmin(axis=1)].tolist()
    assert result.counts == [np.count_nonzero(found == row) for row in result.indices]


@pytest.mark.launcher
def test_ranks_that_read_their_own_shards_write_one_subset(tmp_path):
    samples.LABELLED["spark"](folder := tmp_path / "t")
    outputs = "--subset", tmp_path / "kept.parquet", "--assignments", tmp_path / "a.npy"
    picks = cli_json("select", folder, "-k", 4, "--load", "parallel", *outputs, ranks=3)["indices"]
    assert pq.read_table(tmp_path / "kept.parquet").to_pylist() == [RECORDS[i] for i in picks]
    nearest = np.array(picks)[cdist(X, X[picks]).argmin(axis=1)]
    assert np.load(tmp_path / "a.npy").tolist() == nearest.tolist()


def test_the_summary_names_what_was_saved(tmp_path, capsys):
    np.save(path := tmp_path / "a.npy", X)
    assert main(["select", str(path), "-k", "12", "--subset", str(tmp_path / "kept.npy")]) == 0
    assert capsys.readouterr().out.endswith(f"saved    {tmp_path / 'kept.npy'}\n")


def test_row_weights_make_sparse_rows_clients_that_can_be_assigned(tmp_path):
    x = np.random.default_rng(0).random((40, 5))
    path = tmp_path / "a.npy"
    result = mpisub.select(sparse.csr_array(x), 4, row_weights=np.ones(40), assignments=path)
    nearest = np.square(x[:, None] - x[result.indices]).sum(axis=2).argmin(axis=1)
    assert np.load(path).tolist() == [result.indices[at] for at in nearest]
