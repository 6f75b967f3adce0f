"""Inputs that could mean two things are read as their owners meant, or with a warning."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mpisub

RANDOM = np.random.default_rng(0)
RUNS = [f"test_{t},app.py:{n}" for t in range(6) for n in range(t % 4, t % 4 + 3)]
CODES = [bytes([x]).hex() * 32 for x in (0xF0, 0xE0, 0x0F, 0x1E)]


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


@pytest.mark.parametrize("header", ["V1,V2", "col0,col1", "test,file:line", "test,line (covered)"])
def test_a_header_is_no_pair(header):
    assert mpisub.select(written("p.csv", header, *RUNS), 1, format="pairs").n == 6


def test_a_doubtful_first_pair_is_named(caplog):
    pairs = ["north,river", "north,lake", "south,lake", "west,well"]
    assert mpisub.select(written("p.csv", "v1,v2", "v3,v4"), 1, format="pairs").n == 2
    assert mpisub.select(written("p.csv", *pairs), 1, format="pairs").n == 3
    assert "may be a header" not in caplog.text
    mpisub.select(written("p.csv", "gauge,water", *pairs), 1, format="pairs")
    assert "may be a header" in caplog.text


@pytest.mark.parametrize("corner", ["", "site"])
def test_numbered_clients_are_a_header(corner):
    distances = RANDOM.integers(1, 900, (8, 4))
    rows = [f"s{at}," + ",".join(map(str, row)) for at, row in enumerate(distances)]
    path = written("d.csv", f"{corner},317,7,530,40", *rows)
    result = mpisub.select(path, 1, metric="distances")
    assert (result.n, result.mean_distance) == (8, distances.mean(axis=1).min())


def test_a_long_table_of_distances_names_its_format(caplog):
    frame = pd.DataFrame({"a": np.arange(12) // 3, "b": np.arange(12) % 3, "km": RANDOM.random(12)})
    mpisub.select(pd.DataFrame(RANDOM.random((12, 3)), columns=[*"abc"]), 1, metric="distances")
    assert "--format pairs" not in caplog.text
    mpisub.select(frame, 1, metric="distances")
    assert "--format pairs" in caplog.text


def test_hexadecimal_words_get_a_warning(caplog):
    mpisub.select(pd.DataFrame({"fp": CODES}), 2, column="fp", metric="tanimoto")
    mpisub.select(written("f.txt", *(f"{x}\t{500 + at}" for at, x in enumerate(CODES))), 2)
    assert caplog.text.count("if they are fingerprints") == 2
    with pytest.raises(mpisub.InputError, match="packed fingerprints"):
        mpisub.select(pd.DataFrame({"fp": [*map(bytes.fromhex, CODES)]}), 1, column="fp")


@pytest.mark.parametrize(
    ("mark", "last", "options"),
    [(" ", "1 2 6", {"objective": "coverage"}), (": ", "1 2 6", {}), ("\t", "1", {})],
)
def test_named_sets_that_could_be_a_table(mark, last, options):
    path = written("s.txt", f"a{mark}1 2 3", f"b{mark}4 5 6", f"c{mark}{last}")
    result = mpisub.select(path, 2, label_column=0, **options)
    assert (result.labels, result.value) == (["a", "b"], 6)


@pytest.mark.parametrize("levels", [["t"], ["t", "l"], ["id"]])
def test_pairs_with_an_index(levels):
    columns = {"id": [*"uvwxyz"], "t": [*"aabccc"], "l": [*"xyyzwx"], "v": [0.5] * 6}
    frame = pd.DataFrame(columns).drop(columns=["id"] * (levels != ["id"])).set_index(levels)
    frame.to_parquet("p.parquet")
    for data in frame, "p.parquet":
        result = mpisub.select(data, 1, format="pairs")
        assert (result.n, result.labels, result.value) == (3, ["c"], 3)


def test_a_label_like_a_comment_is_a_row_under_the_header_too():
    path = written("t.csv", "name,x,y", "# in,km,km", "#1,1.5,1.5", "b,0.5,0.5", "c,2.5,2.5")
    assert mpisub.select(path, 1, subset="o.csv").labels == ["#1"]
    assert Path("o.csv").read_text().splitlines()[-1] == "#1,1.5,1.5"


def test_splits_by_key_and_by_a_longer_name(caplog):
    for name, n in (
        ("a/split=train/0", 7),
        ("a/split=test/0", 3),
        ("b/trainset", 7),
        ("b/testset", 3),
    ):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({"e": RANDOM.random((n, 4)).tolist()}), f"{name}.parquet")
    assert [mpisub.select(folder, 1, dataset="train").n for folder in "ab"] == [7, 7]
    assert mpisub.select("a", 1).n == 10 and "split=test" in caplog.text


def test_what_is_odd_in_an_array_is_said(caplog):
    x = RANDOM.normal(size=(40, 4))
    with h5py.File("x.h5", "w") as file:
        file["X"], file["y"] = x, np.arange(4)
    mpisub.select(x, 1)
    assert not caplog.text.count("WARNING")
    runs = {
        "column 4 (counting from 0) has nearly all": (np.c_[x, np.arange(40) % 4 * 300], {}),
        "--directed reads it as edges": (x, {"directed": True}),
        "0 looks like padding": (np.array([[0, 0, 1], [4, 5, 6]]), {"format": "sets"}),
        "9 looks like padding": ([[9, 9, 1], [4, 5, 6]], {"format": "sets"}),
        "no other field": ("x.h5", {"transpose": True, "subset": "o.h5"}),
    }
    for phrase, (data, options) in runs.items():
        mpisub.select(data, 1, **options)
        assert phrase in caplog.text


def test_a_date_beyond_a_workbooks_is_text():
    far = pa.array([253402300800 * 10**6] * 2, pa.timestamp("us"))
    mpisub.select(pa.table({"e": [[0.5, 1], [2, 0.5]], "until": far}), 1, subset="o.xlsx")
    assert openpyxl.load_workbook("o.xlsx").active["B2"].value.startswith("10000-01-01")
