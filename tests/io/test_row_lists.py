"""`--initial` and the picks of `evaluate`: rows are known by their labels."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import run

import mpisub

ODD = ["=1+1", 'say "x", twice', "two\nlines", " naïve ", "#tag", "007"]


def frame(ids):
    points = np.random.default_rng(len(ids)).normal(size=(len(ids), 3))
    return pd.DataFrame({"id": ids, "e": points.tolist()})


OLD, NEW = frame([*ODD, *"abcdef"]), frame([f"new{row}" for row in range(5)])
GROWN = pd.concat([NEW, OLD], ignore_index=True)


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def found(picks, data=GROWN, **options):
    return mpisub.evaluate(data, picks, **options).indices


def written(text, name="list.txt"):
    Path(name).write_text(text, encoding="utf-8")
    return name


@pytest.mark.parametrize(
    "saved",
    [{"out": "r.json"}, {"out": "r.csv"}, {}]
    + [
        {"subset": f"s{ending}"} for ending in (".parquet", ".jsonl", ".json", ".csv", ".h5ad", "/")
    ],
    ids=str,
)
def test_picks_are_found_after_a_new_shard_has_moved_them(saved):
    Path("pool").mkdir()
    OLD.to_parquet("pool/b.parquet")
    rows = [0, 1, 2, 3, 4, 5, 9]
    picks = mpisub.evaluate("pool", rows, **saved)
    NEW.to_parquet("pool/a.parquet")
    picks = next(iter(saved.values()), picks)
    assert found(picks, "pool") == [row + 5 for row in rows]
    others = set(GROWN["id"]) - set(OLD["id"][rows])
    assert set(mpisub.select("pool", 17, initial=picks).labels) == others
    assert set(mpisub.dedup("pool", radius=1e-9, initial=picks).labels) == others


@pytest.mark.parametrize(
    "text",
    ["c\nnew1\n", "ID\r\nc\r\n\r\nnew1", '# mine\n"c"\n"new1"\n', ",id\n0,c\n1,new1\n",
     '["c", "new1"]', "c\nnew1\nc\n"],
)  # fmt: skip
def test_a_file_of_names(text):
    assert found(written(text)) == [13, 1]


def test_names_in_memory_and_odd_ones_in_a_file():
    for names in ODD, np.array(ODD), OLD["id"][:6]:
        assert found(names) == [5, 6, 7, 8, 9, 10]
    assert found(written('say "x", twice\n#tag\n007\n')) == [6, 9, 10]
    assert found(written("nai\u0308ve\n")) == [8]


def test_numbers_are_row_numbers_unless_they_are_shown_to_be_labels():
    data = frame([2, 1, 0, 700, 900])
    for text, rows in ("0\n1\n", [0, 1]), ("id\n0\n1\n", [2, 1]), ("900\n700\n", [4, 3]):
        assert found(written(text), data) == rows
    assert found([0], data) == [0] and found(["0"], data) == [2]


def test_a_subset_is_labelled_by_the_inputs_column():
    data = OLD.assign(kind=list("uv") * 6)[["kind", "id", "e"]]
    for subset in "s.parquet", "s.jsonl", "s.csv":
        mpisub.evaluate(data, [7, 8], subset=subset)
        assert found(subset, data[::-1].reset_index(drop=True)) == [4, 3]


def test_a_graphs_subset_and_one_of_word_vectors():
    mpisub.evaluate(written("5 7\n7 9\n9 11\n", "g.txt"), [1, 3], subset="s.txt")
    assert found("s.txt", written("1 5\n5 7\n7 9\n9 11\n", "g.txt")) == [2, 4]
    lines = [f"w{row} {row}.5 1.5 2.5\n" for row in range(6)]
    mpisub.evaluate(written("".join(lines), "v.txt"), [1, 3], subset="s.txt")
    assert found("s.txt", written("".join(lines[::-1]), "v.txt")) == [4, 2]


@pytest.mark.parametrize("out", ["r.json", "r.csv"])
def test_labels_may_repeat_while_the_rows_stay(out):
    data = frame(list("aabbcc"))
    mpisub.evaluate(data, [1, 4], out=out)
    assert found(out, data) == [1, 4]
    with pytest.raises(mpisub.InputError, match=rf"{out}, (entry 0|line 2).*rows 4 and 5.*--label"):
        found(out, frame(list("ccbbaa")))
    mpisub.evaluate(np.eye(6), [1, 4], out=out)
    assert found(out, data) == [1, 4]


def test_an_input_without_labels_takes_a_result_of_its_size(caplog):
    result = mpisub.evaluate(OLD, [1, 4])
    assert found(result, np.eye(12)) == [1, 4] and "by number" in caplog.text
    with pytest.raises(mpisub.InputError, match="has no labels"):
        found(result, np.eye(13))


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("a\nb\nzebra\nyak\n", "line 3: 'zebra' is not a label.*1 more"),
        ("zebra\na\n", "line 1: 'zebra'"),
        ("Smith, J\nJones, K\n", "line 1: 'Smith, J'"),
        ('{"indices": [0, 1], "labels": ["a", "a"]}', "entry 1: 'a' stands for two rows"),
        ('{"indices": [0, 1], "labels": ["a"]}', "one label for each"),
        ('{"e": [1, 2, 3]}\n{"e": [1, 2, 4]}\n', "no labels"),
        ("3\n99\n", "line 2: found 99"),
    ],
)
def test_what_cannot_be_matched_is_refused(text, phrase):
    with pytest.raises(mpisub.InputError, match=f"list.txt.*{phrase}"):
        found(written(text))


@pytest.mark.parametrize("data", [OLD, np.eye(12)], ids=["labelled", "bare"])
def test_a_mask_marks_rows(data):
    mask = np.isin(np.arange(12), [2, 9])
    for marks in mask, mask.astype(int), mask.astype(float):
        np.save("m.npy", marks)
        lines = "".join(f"{mark}\n" for mark in marks)
        files = written(lines), written(f"keep\n{lines}", "m.csv"), "m.npy"
        listed = written(json.dumps(marks.tolist()), "m.json")
        for given in marks, marks.tolist(), marks[:, None], pd.Series(marks), listed, *files:
            assert found(given, data) == [2, 9]
    assert {2, 9}.isdisjoint(mpisub.select(data, 10, initial=mask).indices)
    with pytest.raises(mpisub.InputError, match="mask has 11 entries"):
        found(mask[1:], data)


def test_a_mask_follows_its_index_and_two_numbers_are_no_mask():
    data = pd.DataFrame(np.eye(3), list("abc"))
    assert found(pd.Series([True, False, False], list("cab")), data) == [2]
    assert found([1, 0], np.eye(2)) == [1, 0]


SPREAD = """
import json, pandas as pd, mpisub
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
mine = pd.DataFrame({"id": [f"{rank}-{at}" for at in range(4)], "x": [0.5, 1, 2, 4 + rank]})
found = mpisub.evaluate(mine, ["1-2", "0-1"], distributed=True).indices
try:
    mpisub.select(mine, 1, initial=["2-0"], distributed=True)
except mpisub.InputError as error:
    seen = MPI.COMM_WORLD.gather([found, "'2-0' is not a label" in str(error)])
    print(json.dumps(seen) if seen else "", end="")
"""


@pytest.mark.launcher
def test_labels_are_found_on_any_rank():
    done = run([sys.executable, "-c", SPREAD], ranks=2, timeout=60)
    assert json.loads(done.stdout) == [[[6, 1], True]] * 2, done.stderr
