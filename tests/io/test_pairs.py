"""Long tables of pairs, against pandas's own pivot."""

import numpy as np
import pandas as pd
import pytest
import samples
from samples import LONG, TRIPLES, read

import mpisub
from mpisub.cli.main import main
from mpisub.io.text import textfile

WIDE = LONG.pivot(index="sensor", columns="leak", values="share").fillna(0)
EXPECTED = WIDE.to_numpy().tolist(), [*WIDE.index], [*WIDE.columns]
VALUED = {"format": "pairs", "objective": "feature-based"}


def pairs_in(data, **options):
    matrix, labels, names = read(data, format="pairs", **options)
    return matrix.tolist(), labels, names


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize("name", samples.PAIR_WRITERS)
def test_every_table_is_read_and_its_subset_names_the_picks(name, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(textfile, "CHUNK_BYTES", 37)
    samples.PAIR_WRITERS[name](path := tmp_path / name)
    assert pairs_in(path) == EXPECTED
    result = mpisub.select(path, 2, subset=(subset := tmp_path / f"few-{name}"), **VALUED)
    kept = WIDE.loc[sorted(result.labels)]
    kept = kept.loc[:, kept.any()]
    assert pairs_in(subset) == (kept.to_numpy().tolist(), [*kept.index], [*kept.columns])
    assert sorted(mpisub.evaluate(path, subset, **VALUED).indices) == sorted(result.indices)
    assert not [x.message for x in caplog.records if x.levelname == "WARNING"]


@pytest.mark.parametrize("data", [LONG, TRIPLES, LONG.to_dict("records"), TRIPLES * 2])
def test_in_memory(data):
    assert pairs_in(data) == EXPECTED


def test_ids_are_in_order_of_value_on_each_side():
    assert pairs_in(np.array([[10, 2], [2, 7], [10, 7], [10, 7]])) == (
        [[0, 1], [1, 1]], ["2", "10"], ["2", "7"],
    )  # fmt: skip


@pytest.mark.parametrize(
    "top", ["", "test,line\n", "spec,where\n", "0,1\n", "Runs of May,\n,\ntest,line\n", "# a, b\n"]
)
def test_a_header_above_names_is_no_pair(top, tmp_path):
    lines = [f"Test {t},Line {n}\n" for t in range(3) for n in (t, t + 1)]
    path = written(tmp_path / "runs.csv", top + "".join([*lines[:4], "# c, d\n", *lines[4:]]))
    matrix, labels, _ = pairs_in(path)
    assert (matrix, labels) == (
        [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]], ["Test 0", "Test 1", "Test 2"],
    )  # fmt: skip


def test_a_header_above_names_is_no_edge(tmp_path, caplog):
    edges = "".join(f"{a},{b}\n" for a in ("ant", "bee") for b in ("oak", "elm"))
    assert len(read(written(tmp_path / "a.csv", f"user,item\n{edges}"), directed=True)[1]) == 4
    weighted = "who,what,count\n" + edges.replace("\n", ",2\n")
    assert len(read(written(tmp_path / "b.csv", weighted), directed=True)[1]) == 4
    assert "may be a header" not in caplog.text
    assert len(read(written(tmp_path / "c.csv", f"bug,tree\n{edges}"), directed=True)[1]) == 6
    assert "may be a header" in caplog.text


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".jsonl"])
def test_named_columns_sides_and_shards(suffix, tmp_path):
    frame = LONG.assign(price=LONG.sensor.map({"a": 1, "b": 9, "c": 1}), note=list("vwxyz"))
    frame = frame[["note", "share", "leak", "price", "sensor"]]
    save, load = {
        ".csv": (lambda x, path: x.to_csv(path, index=False), pd.read_csv),
        ".parquet": (lambda x, path: x.to_parquet(path, index=False), pd.read_parquet),
        ".jsonl": (
            lambda x, path: x.to_json(path, orient="records", lines=True),
            lambda path: pd.read_json(path, lines=True),
        ),
    }[suffix]
    (folder := tmp_path / "in").mkdir()
    save(frame[:2], folder / f"0{suffix}")
    save(frame[2:], folder / f"1{suffix}")
    assert pairs_in(folder, column="sensor,leak,share") == EXPECTED
    options = {"format": "pairs", "column": "sensor,leak", "costs": "price", "cover": "100%"}
    result = mpisub.select(folder, subset=tmp_path / f"all{suffix}", **options)
    assert (result.labels, result.cost) == (["a", "c"], 2)
    assert load(tmp_path / f"all{suffix}").values.tolist() == frame.iloc[[1, 4, 2]].values.tolist()
    mpisub.select(folder, subset=f"{tmp_path}/out/", **options)
    assert load(tmp_path / "out" / f"0{suffix}").note.tolist() == ["w"]
    assert load(tmp_path / "out" / f"1{suffix}").note.tolist() == ["x", "z"]
    with pytest.raises(mpisub.InputError, match="column 'share' has both"):
        mpisub.select(folder, **options | {"costs": "share"})


def test_weights_go_by_item_and_costs_and_picks_by_candidate(tmp_path):
    weights = written(tmp_path / "w.csv", "y,100\nx 1,10\nb,1\n")
    options = {"format": "pairs", "column": "sensor,leak", "weights": weights}
    result = mpisub.evaluate(LONG, ["c", "a"], costs={"c": 3, "b": 2, "a": 1}, **options)
    assert (result.gains, result.cost) == ([10, 101], 4)


def test_convert_and_a_second_input_keep_the_names(tmp_path):
    LONG.to_csv(path := tmp_path / "a.csv", index=False)
    assert main(["convert", str(path), str(tmp_path / "a.h5"), "--format", "pairs"]) == 0
    matrix, labels, names = read(tmp_path / "a.h5")
    assert (matrix.tolist(), labels, names) == EXPECTED
    result = mpisub.dedup(path, similarity=0.99, format="pairs", against=[("old", "x 1", 1.0)])
    assert result.labels == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "options", "phrase"),
    [
        ("a,x,1\na,x,2\n", {}, "'a' and 'x' has two values, 1.0 and 2.0"),
        ("a,x,1\na,y,\nb,x,1\n", {}, "line 2.*no value"),
        ("a,x\na,y,1\nb,x,1\nb,y,2\n", {}, "line 1: 2 fields"),
        ("a,x\n,y\nb,x\n", {}, "line 2.*empty"),
        ("a,x,1,2\nb,y,3,4\n", {}, "--column A,B,V"),
        ("a\nb\n", {}, "--column A,B"),
        ("a,x\nb,y\n", {"weighted": True}, "--column A,B,V"),
        ("a,x\nb,y\n", {"directed": True}, "--directed"),
        ("%%MatrixMarket matrix coordinate pattern general\n1 1 1\n1 1\n", {}, "this is mtx"),
    ],
)
def test_refusals(text, options, phrase, tmp_path):
    with pytest.raises(mpisub.InputError, match=phrase):
        pairs_in(written(tmp_path / "a.txt", text), **options)
