"""Which files of a folder are read, and as what table: splits, other kinds, keys and schemas."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
import samples
from samples import read

import mpisub

ROWS = np.random.default_rng(3).random((12, 2)).round(3)
TABLE = pa.table({"a": ROWS[:, 0], "b": ROWS[:, 1]})
START, MIDDLE, END = slice(0, 3), slice(3, 8), slice(8, 12)
TRAIN = slice(0, 8)


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lay_out(files):
    """Each file gets a slice of the rows, a table, or its text."""
    for name, content in files.items():
        (path := Path("d", name)).parent.mkdir(parents=True, exist_ok=True)
        table = TABLE[content] if isinstance(content, slice) else content
        if isinstance(content, str):
            path.write_text(content)
        elif path.suffix == ".npy":
            np.save(path, ROWS[content])
        elif path.suffix == ".npz":
            np.savez(path, train=ROWS[content], other=-ROWS[content])
        elif path.suffix == ".arrow":
            samples.arrow_stream(path, table)
        elif path.suffix == ".parquet":
            pq.write_table(table, path, row_group_size=2)
        elif ".csv" in path.suffixes:
            table.to_pandas().to_csv(path, index=False)
        else:
            path.write_text(samples.json_lines(table.to_pylist()))


def saved(folder, rows):
    shard = "data-00000-of-00001.arrow"
    return {
        f"{folder}/{shard}": rows,
        f"{folder}/cache-ab12.arrow": START,
        f"{folder}/dataset_info.json": "{}",
        f"{folder}/state.json": json.dumps({"_data_files": [{"filename": shard}]}),
    }


#: The first split named has the rows TRAIN, and the second has END.
LAYOUTS = {
    "saved": ("fit", "held", saved("fit", TRAIN) | saved("held", END) | {"dataset_dict.json": ""}),
    "saved apart": ("train", "test", saved("en/train", TRAIN) | saved("en/test", END)),
    "download": ("train", "unsupervised", {
        "v/1/my-test-train-00000-of-00002.arrow": START,
        "v/1/my-test-train-00001-of-00002.arrow": MIDDLE,
        "v/1/my-test-unsupervised.arrow": END,
        "v/1/cache-0f_00000_of_00002.arrow": END,
        "v/1/dataset_info.json": "{}",
        "v/1_builder.lock": "",
    }),
    "hub": ("train_sft", "train_gen", {
        "data/train_sft-00000-of-00002-9f.parquet": START,
        "data/train_sft-00001-of-00002-e1.parquet": MIDDLE,
        "data/train_gen-00000-of-00001.parquet": END,
        "dataset_infos.json": "{}",
    }),
    "folders": ("train", "test", {
        "train/a/0000.parquet": START, "train/b/0000.parquet": MIDDLE, "test/0000.parquet": END,
    }),
    "lines": ("train", "dev", {"train.jsonl": TRAIN, "dev.jsonl": END}),
    "words": ("train", "val", {"x_train1.csv.gz": START, "x_train2.csv": MIDDLE, "x.val.csv": END}),
    "configurations": ("en/train", "fr/test", {
        "en/train.csv": TRAIN, "en/test.csv": START, "fr/train.csv": MIDDLE, "fr/test.csv": END,
    }),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_split_is_chosen_and_never_joined(layout, caplog):
    first, second, files = LAYOUTS[layout]
    lay_out(files)
    assert read("d", dataset=first)[0].tolist() == ROWS[TRAIN].tolist()
    assert read("d", dataset=second)[0].tolist() == ROWS[END].tolist()
    assert not caplog.text
    for dataset in None, "absent":
        with pytest.raises(mpisub.InputError, match=f"--dataset from: .*{second}"):
            read("d", dataset=dataset)


def test_a_split_of_several_configurations_is_ambiguous():
    lay_out(LAYOUTS["configurations"][2])
    for dataset, listed in ("train", "en/train, fr/train"), ("fr", "test, train"):
        with pytest.raises(mpisub.InputError, match=f"from: {listed}"):
            read("d", dataset=dataset)


@pytest.mark.parametrize(
    ("data", "files"),
    [
        ("d/*.csv", {"a_train.csv": TRAIN, "b_test.csv": END}),
        ("d", {"a_train.npy": TRAIN, "b_test.npy": END}),
        ("d", {"a_train.csv": TRAIN, "held.csv": END}),
        ("d", {"corpus-00000-of-00001.csv": TRAIN, "queries-00000-of-00001.csv": END}),
        ("d", {"a.csv": TRAIN, "b.csv": END, "README.md": "---\n- split: x\n- split: y\n---\n"}),
    ],
)
def test_what_may_be_splits_is_joined_with_a_warning(data, files, caplog):
    lay_out(files)
    assert read(data)[0].tolist() == ROWS.tolist() and "splits" in caplog.text


def test_a_split_among_named_files_and_a_dataset_inside_each(caplog):
    lay_out({"train.csv": TRAIN, "test.csv": END, "z/train_0.npz": START, "z/train_1.npz": MIDDLE})
    assert read("d/*.csv", dataset="test")[0].tolist() == ROWS[END].tolist()
    assert read("d/z", dataset="other")[0].tolist() == (-ROWS[TRAIN]).tolist()
    assert not caplog.text


def test_a_split_that_nothing_has_is_not_ignored(caplog):
    lay_out({"train/a.arrow": TRAIN})
    assert len(read("d/train", dataset="train")[0]) == 8
    assert "--dataset has no effect" in caplog.text


def test_names_that_only_contain_a_splits_word_are_shards(caplog):
    lay_out({"contest.csv": START, "device/env=test/a.csv": MIDDLE, "trains.csv": END})
    assert read("d")[0].tolist() == ROWS.tolist() and not caplog.text


@pytest.mark.parametrize("other", ["more/b.npy", "b.csv", "b.json", "b.xyz", "changelog-1.parquet"])
def test_a_file_that_is_passed_over_is_named(other, caplog):
    lay_out({"a.parquet": TRAIN, other: END, "README.md": "", "_SUCCESS": ""})
    assert read("d")[0].tolist() == ROWS[TRAIN].tolist()
    assert f"and not d/{other}. " in caplog.text


def test_a_linked_folder_that_is_passed_over_is_named(caplog):
    lay_out({"in/a.csv": TRAIN, "out/b.csv": END})
    os.symlink("../out", "d/in/link")
    assert len(read("d/in")[0]) == 8 and "d/in/link" in caplog.text


@pytest.mark.parametrize(
    "values",
    [
        ("-1", "07", "__HIVE_DEFAULT_PARTITION__"),
        ("a%2Fb%3D", "c+d", "__HIVE_DEFAULT_PARTITION__"),
        ("0.5", "1", "3000000000"),
    ],
)
@pytest.mark.parametrize("way", ["folder", "glob", "paths", "folders"])
def test_partition_keys_are_what_pyarrow_reads(values, way):
    cuts = zip(values, (START, MIDDLE, END), strict=True)
    lay_out({f"year=2020/my%20key={value}/0.parquet": rows for value, rows in cuts})
    data = {
        "folder": "d",
        "glob": "d/*/*/*.parquet",
        "paths": [*Path("d").rglob("*.parquet")],
        "folders": [*Path("d").glob("*/*")],
    }[way]
    assert sorted(read(data)[0].tolist()) == sorted(ROWS.tolist())  # a key is no entry
    mpisub.evaluate(data, range(12), subset="all.parquet")
    right = ds.dataset("d", partitioning="hive").to_table().sort_by("a")
    assert pq.read_table("all.parquet").sort_by("a").to_pydict() == right.to_pydict()


@pytest.mark.parametrize("keys", [(1, 2), (0.5, 2.0), (1, 2**40)])
def test_a_key_is_an_entry_if_it_is_named(keys):
    lay_out({f"k={keys[0]}/0.parquet": TRAIN, f"k={keys[1]}/0.parquet": END})
    right = np.column_stack([ROWS, np.repeat(keys, [8, 4])])
    assert read("d", column="a,b,k")[0].tolist() == right.tolist()


def test_a_key_may_be_an_end_of_the_edges():
    lay_out({f"source={node}/0.parquet": pa.table({"target": [node + 1]}) for node in (1, 2)})
    assert read("d", directed=True)[0].tolist() == [[1, 1, 0], [0, 1, 1], [0, 0, 1]]


@pytest.mark.parametrize("name", [None, "id"])
@pytest.mark.parametrize("filtered", [0, 1])
def test_an_index_that_only_some_shards_store(name, filtered):
    frame = TABLE.to_pandas().set_axis(pd.RangeIndex(100, 124, 2, name=name))
    parts = [frame[:6], frame[6:]]
    parts[filtered] = parts[filtered].iloc[[0, 1, 4, 5]]
    lay_out({f"{at}.parquet": pa.Table.from_pandas(part) for at, part in enumerate(parts)})
    whole, picks = pd.concat(parts), [1, 3, 7, 9]
    matrix, labels, _ = read("d")
    assert (matrix.tolist(), labels) == (whole.values.tolist(), [*map(str, whole.index)])
    for subset in "kept.parquet", "kept/":
        mpisub.evaluate("d", picks, subset=subset)
        pd.testing.assert_frame_equal(pd.read_parquet(subset), whole.iloc[picks])


@pytest.mark.parametrize("suffix", ["parquet", "arrow"])
@pytest.mark.parametrize("turn", range(4))
def test_shards_may_store_text_in_any_way(suffix, turn):
    kinds = [
        pa.string(),
        pa.dictionary(pa.int8(), pa.string()),
        pa.string_view(),
        pa.large_string(),
    ]
    names = [f"row {row}" for row in range(12)]
    for at, kind in enumerate(kinds[turn:] + kinds[:turn]):
        own = names[3 * at : 3 * at + 3]
        table = TABLE[3 * at : 3 * at + 3].append_column("name", pa.array(own, kind))
        nested = pa.array([{"all": [x]} for x in own], pa.struct({"all": pa.list_(kind)}))
        lay_out({f"{at}.{suffix}": table.append_column("more", nested)})
    assert read("d", column="a,b")[1] == names
    mpisub.evaluate("d", [10, 0, 4, 7], column="a,b", subset="kept.parquet")
    kept = pq.read_table("kept.parquet", columns=["name", "more"]).to_pylist()
    assert kept == [{"name": names[at], "more": {"all": [names[at]]}} for at in (10, 0, 4, 7)]


@pytest.mark.parametrize("suffix", ["parquet", "arrow"])
def test_categories_of_all_shards_may_outnumber_the_codes_of_each(suffix):
    for at in range(2):
        names = pd.Categorical([f"{at}-{row}" for row in range(100)])
        lay_out({f"{at}.{suffix}": pa.Table.from_pandas(pd.DataFrame({"a": 0.5, "name": names}))})
    mpisub.evaluate("d", [199, 0], subset="kept.parquet")
    assert pq.read_table("kept.parquet")["name"].to_pylist() == ["1-99", "0-0"]


@pytest.mark.parametrize(
    ("other", "phrase"),
    [
        ({"a": [0.5], "c": [1]}, "only one has 'b', 'c'"),
        ({"a": [0.5], "b": ["x"]}, "'b' is string, not double"),
        ({"a": [0.5], "b": [2**60 + 1]}, "'b' cannot be read as double"),
    ],
)
def test_shards_that_differ_are_told_how(other, phrase):
    lay_out({"0.parquet": TRAIN, "1.parquet": pa.table(other)})
    with pytest.raises(mpisub.InputError, match=f"1.parquet.*{phrase}"):
        read("d")
