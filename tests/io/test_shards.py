"""Several paths as one input, and `--subset FOLDER/`."""

import json
import os
import shlex

import anndata
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import samples
from samples import FRAME, NAMES, RECORDS, TABLE, X, json_lines, read
from support import PROGRAM, assert_refused, cli, cli_json, run

import mpisub
from mpisub.cli.main import main
from mpisub.io import subsets
from mpisub.run.options import Request
from mpisub.run.page.command import to_repeat

MATRICES = samples.LABELLED | samples.BARE
CUTS = slice(0, 4), slice(4, 9), slice(9, 14)
#: None is in the first shard, and they are out of order.
PICKS = [12, 5, 9, 8]
GLOVE = samples.GLOVE.splitlines(keepends=True)


def fvecs(path, rows):
    np.hstack([np.full((len(X[rows]), 1), 5, "<i4").view("<f4"), X[rows].astype("<f4")]).tofile(
        path
    )


WRITERS = {
    "parquet": lambda path, rows: FRAME[rows].to_parquet(path, row_group_size=2),
    "arrow": lambda path, rows: samples.arrow_stream(path, TABLE[rows]),
    "jsonl": lambda path, rows: path.write_text(json_lines(RECORDS[rows])),
    "jsonl.gz": lambda path, rows: FRAME[rows].to_json(path, orient="records", lines=True),
    "json": lambda path, rows: path.write_text(json.dumps(RECORDS[rows], indent=1)),
    "csv": lambda path, rows: samples.WIDE[rows].to_csv(path),
    "tsv.gz": lambda path, rows: FRAME[rows].to_csv(path, sep="\t", index=False),
    "xlsx": lambda path, rows: samples.WIDE[rows].to_excel(path),
    "vec": lambda path, rows: path.write_text(f"{len(X[rows])} 5\n{''.join(GLOVE[rows])}"),
    "h5ad": lambda path, rows: anndata.AnnData(samples.WIDE[rows]).write_h5ad(path),
    "npy": lambda path, rows: np.save(path, X[rows].astype(">f2")),
    "npz": lambda path, rows: np.savez(path, X=X[rows]),
    "fvecs": fvecs,
}  # fmt: skip


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pool(folder, kind):
    (folder / "pool").mkdir()
    paths = [folder / "pool" / f"part-{number}.{kind}" for number in (1, 2, 10)]
    for path, rows in zip(paths, CUTS, strict=True):
        WRITERS[kind](path, rows)
    return paths


def kept(data, folder="kept/", picks=PICKS, **options):
    return mpisub.evaluate(data, picks, objective="facility-location", subset=folder, **options)


def test_several_paths_are_the_globs_rows_in_every_command(tmp_path, capsys):
    paths = sorted(map(str, pool(tmp_path, "parquet")))
    (tmp_path / "picks.txt").write_text("3\n12\n")

    def shown(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    for command, *more in ["select", "-k3"], ["dedup", "--radius=6"], ["evaluate", "picks.txt"]:
        found = shown(command, *paths, *more)
        assert found["indices"] == shown(command, "pool/*.parquet", *more)["indices"]
        assert found["labels"] == [NAMES[row] for row in found["indices"]]
        assert shlex.split(found["parameters"]["input"]) == paths
    assert shown("info", *paths)["n"] == len(X)
    assert main(["convert", *paths, "all.h5"]) == 0 and (read("all.h5")[0] == X).all()


def test_the_command_to_repeat_names_each_path(tmp_path):
    paths = pool(tmp_path, "npy")
    command = to_repeat(Request.of(paths, {"k": 2}), 1)
    assert shlex.split(command) == ["mpisub", "select", *map(str, paths), "-k", "2"]


def test_a_list_of_strings_is_still_data(tmp_path):
    names = [str(path) for path in pool(tmp_path, "npy")]
    assert mpisub.select(names, 1, format="text").n == 3


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("select -k1 pool/part-1.npy ./pool/part-1.npy", "given twice"),
        ("select -k1 pool pool/part-2.npy", "given twice"),
        ("select -k1 pool/part-1.npy a.csv", "several kinds"),
        ("select -k1 pool/part-1.npy absent.npy", "absent.npy: cannot open"),
        ("select -k1 pool/part-1.npy -", "standard input"),
        ("select -k1 pool/part-1.npy pool/part-2.npy --subset pool/part-2.npy", "is an input"),
        ("convert a.h5 b.h5 c.h5", "last shard"),
    ],
)
def test_bad_paths_are_refused(words, phrase, tmp_path, capsys):
    pool(tmp_path, "npy")
    for name in "a.csv", "a.h5", "b.h5", "c.h5":
        (tmp_path / name).write_text("1,2\n")
    assert main(words.split()) == 2 and phrase in capsys.readouterr().err


@pytest.mark.parametrize("kind", WRITERS)
def test_each_shard_keeps_its_rows_in_their_first_order(kind, tmp_path):
    paths = pool(tmp_path, kind)
    kept("pool")
    assert set(os.listdir("kept")) == {path.name for path in paths[kind == "fvecs" :]}
    for path, rows in zip(paths[1:], ([5, 8], [9, 12]), strict=True):
        assert read(f"kept/{path.name}")[0].tolist() == X[rows].tolist()
    matrix, labels, _ = read("kept")
    assert matrix.tolist() == X[sorted(PICKS)].tolist()
    assert labels == (read("pool")[1] and [NAMES[row] for row in sorted(PICKS)])
    kept("kept", "again/", [0])  # an empty shard is a shard too
    assert read("again")[0].tolist() == X[[5]].tolist()


@pytest.mark.parametrize("name", sorted(MATRICES.keys() - {"10x"}))
def test_any_input_of_rows_can_be_cut(name, tmp_path):
    MATRICES[name](path := tmp_path / name)
    kept(path)
    files = [file for file in (tmp_path / "kept").rglob("*") if file.is_file()]
    assert read(files)[0].tolist() == X[sorted(PICKS)].tolist()


def test_other_tools_read_the_shards(tmp_path):
    for year, rows in enumerate(CUTS):
        (folder := tmp_path / f"t/day={year}").mkdir(parents=True)
        pq.write_table(TABLE[rows], folder / "0.parquet")
    os.mkdir("kept")
    kept("t", "kept")
    assert pd.read_parquet("kept")["day"].tolist() == [1, 1, 2, 2]
    assert pq.ParquetFile("kept/day=0/0.parquet").read().equals(TABLE[:0])
    assert pq.ParquetFile("kept/day=2/0.parquet").read().equals(TABLE.take([9, 12]))
    kept(pool(tmp_path, "arrow"), "streams/")
    assert pa.ipc.open_stream("streams/part-2.arrow").read_all().equals(TABLE.take([5, 8]))


def test_text_shards_keep_their_own_headers_and_line_ends(tmp_path):
    texts = {"a": b"t,x\r\np,1.5\r\nq,2.50\r\n", "b": b't,x\n\n"r\nr",3e0\ns,4\n', "c": b"u,5\nv,6"}
    for name, text in texts.items():
        (tmp_path / f"{name}.csv").write_bytes(text)
    kept("*.csv", picks=[5, 2, 1])
    found = [(tmp_path / f"kept/{name}.csv").read_bytes() for name in texts]
    assert found == [b"t,x\r\nq,2.50\r\n", b't,x\n"r\nr",3e0\n', b"v,6\n"]


@pytest.mark.parametrize(
    ("data", "folder", "options", "phrase"),
    [
        ("pool", "full", {}, "not empty"),
        ("pool", "pool/", {}, "overlaps"),
        ("pool", "pool/kept/", {}, "overlaps"),
        ("pool/*.npy", "./", {}, "overlaps"),
        ("pool", "g.txt/", {}, "cannot write"),
        ("pool", "absent/kept/", {}, "cannot write"),
        ("pool", "empty/", {"out": "empty/r.json"}, "shards alone"),
        ("pool", "kept/", {"transpose": True}, "--transpose"),
        ("g.txt", "kept/", {}, "no shard's own"),
        (X, "kept/", {}, "not in files"),
        (X, "kept/", {"distributed": True}, "distributed=True"),
    ],
)
def test_a_bad_folder_is_refused_and_nothing_changes(data, folder, options, phrase, tmp_path):
    pool(tmp_path, "npy")
    for name in "full", "empty":
        os.mkdir(name)
    for name in "full/.mine", "g.txt":
        (tmp_path / name).write_text("1 2\n2 3\n")
    before = set(tmp_path.rglob("*"))
    with pytest.raises(mpisub.InputError, match=phrase):
        mpisub.select(data, 1, subset=folder, **options)
    assert set(tmp_path.rglob("*")) == before


def test_the_folder_appears_whole_or_not_at_all(tmp_path, monkeypatch):
    pool(tmp_path, "npy")
    write = subsets._write_npy

    def fail_at_last(take, width, numbers, path):
        write(take, width, numbers, path)
        if "part-10" in path:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(subsets, "_write_npy", fail_at_last)
    with pytest.raises(mpisub.InputError, match=r"kept/part-10.npy.*No space"):
        kept("pool")
    assert os.listdir() == ["pool"]


@pytest.mark.launcher
@pytest.mark.parametrize("kind", ["parquet", "jsonl", "json", "npy"])
def test_ranks_share_the_writing(kind, tmp_path):
    flags = "--radius", 6, "--load", "parallel", "--subset", "kept/"
    rows = cli_json("dedup", *pool(tmp_path, kind), *flags, ranks=2)["indices"]
    assert 1 < len(rows) < len(X) and read("kept")[0].tolist() == X[sorted(rows)].tolist()


@pytest.mark.launcher
def test_rank_0_writes_what_another_cannot_see(tmp_path):
    pool(tmp_path, "csv")
    os.mkdir("elsewhere")
    words = [*PROGRAM, "select", "pool", "-k", 9, "--subset", "kept/", "--json"]
    done = run([*words, ":", "-n", 1, "-wdir", tmp_path / "elsewhere", *words], ranks=1)
    assert read("kept")[0].tolist() == X[sorted(json.loads(done.stdout)["indices"])].tolist()
    assert_refused(cli("select", "pool", "-k", 1, "--subset", "kept", ranks=2), "not empty")
