"""What the readers do when options and formats meet."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather
from samples import opened

import mpisub
from mpisub.cli.commands import convert
from mpisub.io.opening import open_input
from mpisub.io.options import Reading

#: Only b reaches both clients, at 0 and 5.
PAIRS = [("a", "x", 1.0), ("a", "y", np.inf), ("b", "x", 0.0), ("b", "y", 5.0)]


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, text):
    Path(name).write_text(text)
    return name


def median(data, **options):
    result = mpisub.select(data, 1, metric="distances", **options)
    return result.labels or result.indices, result.mean_distance


def test_pairs_of_distances_keep_zero_and_infinity():
    frame = pd.DataFrame(PAIRS, columns=["site", "client", "km"])
    frame.to_csv("a.csv", index=False)
    frame.to_parquet("a.parquet")
    for data in PAIRS, "a.csv", "a.parquet":
        assert median(data, format="pairs") == (["b"], 2.5)
        with pytest.raises(mpisub.InputError, match="finite number"):
            mpisub.select(data, 1, format="pairs")
    convert("a.csv", "a.h5", format="pairs", metric="distances")
    assert median("a.h5") == (["b"], 2.5)


def test_pairs_that_are_not_named_as_such_get_a_warning(caplog):
    median(written("a.csv", "site,client,km\na,x,1\na,y,2\nb,x,3\n"))
    assert "--format pairs" in caplog.text


def test_edges_of_distances():
    path = written("a.edges", "a d inf\na b 0\nb c 2\nb d 4\n")
    assert median(path, weighted=True) == (["b"], 1.5)
    with pytest.raises(mpisub.InputError, match=r"line 1.*finite"):  # and it is no header
        mpisub.select(path, 1, weighted=True)
    convert(path, "a.h5", weighted=True, metric="distances")
    assert median("a.h5") == (["b"], 1.5)
    convert(written("b.edges", "a b 0\nb c 2\n"), "b.h5", weighted=True)
    with pytest.raises(mpisub.InputError, match="Convert the graph again"):
        median("b.h5")


@pytest.mark.parametrize("asked", ["holds_distances", "holds_similarities"])
@pytest.mark.parametrize(
    "table", [[[0, 1, 2], [1, 0, 3], [2, 3, 0]], [[0, 1, 5, 7], [1, 0, 2, 3]], [[9, 1, 4, 7]] * 5]
)
def test_whole_numbers_are_a_table_if_the_metric_needs_one(table, asked):
    np.savetxt("a.txt", table, "%d")
    with ExitStack() as resources:
        [block] = open_input("a.txt", Reading().but(**{asked: True}), resources).blocks()
    assert block.matrix().tolist() == table


@pytest.mark.parametrize("places", [[0, 1, 2, 3, 4], [0, 1, 5, 7, 20]])
def test_distances_on_a_line_have_no_header(places):
    table = abs(np.subtract.outer(places, places))
    np.savetxt("a.txt", table, "%d")
    pd.DataFrame(table).to_csv("headed.csv", index=False)
    assert median("a.txt") == median("headed.csv") == ([2], table[2].mean())


def test_a_list_of_edges_is_no_table_of_distances():
    with pytest.raises(mpisub.InputError, match="--weighted"):
        median(written("a.txt", "1 2 5\n1 3 4\n2 3 9\n3 4 7\n"))


def test_a_subset_of_distances_names_its_rows():
    path = written("a.csv", "site,x,y\na,1,inf\nb,inf,2\nc,inf,inf\n")
    picked = mpisub.select(path, 2, metric="distances", subset="kept.tsv").labels
    assert mpisub.evaluate(path, "kept.tsv", metric="distances").labels == picked == ["a", "b"]


def test_the_entries_of_named_sets_name_their_rows():
    path = written("a.txt", "a 1 2 3\nb 3\nc 4 5\n")
    mpisub.select(path, 2, label_column=0, subset="kept.csv")
    assert mpisub.evaluate(path, "kept.csv", label_column=0).labels == ["a", "c"]


def test_categories_of_views_go_to_parquet():
    names = pa.DictionaryArray.from_arrays([0, 1, 0], pa.array(["a", "b"], pa.string_view()))
    lists = pa.LargeListArray.from_arrays([0, 1, 1, 3], names)
    table = pa.table({"name": names, "tags": lists, "v": [[1.0, 0], [0, 1.0], [1, 0.5]]})
    feather.write_feather(table, "a.arrow")
    for data in "a.arrow", table:
        picks = mpisub.select(data, 2, column="v", subset="kept.parquet").indices
        assert pq.read_table("kept.parquet").to_pylist() == [table.to_pylist()[x] for x in picks]


def test_padded_ids_that_are_read_as_vectors_get_a_warning(caplog):
    ids = np.array([[4, 6, -1], [6, 7, 9], [1, -1, -1]])
    for data, warns in [
        (ids, True), (pa.table({"near": ids.tolist()}), True),
        (ids[:, ::-1], False), (ids / 1, False), (np.sign(ids), False),
    ]:  # fmt: skip
        caplog.clear()
        with opened(data):
            assert ("--format sets" in caplog.text) == warns


def test_a_mask_beside_labels(caplog):
    path = written("a.csv", "id,x,y\na,1,2.5\nb,3,1\nc,0,7\n")
    assert mpisub.evaluate(path, written("m.csv", "id,keep\nc,True\na,False\n")).labels == ["c"]
    mpisub.evaluate(path, written("m.csv", "id,keep\na,1\nb,0\nc,0\n"))
    assert "if a column is a mask" in caplog.text


def test_one_row_is_singular():
    with opened(np.ones((1, 2))) as source:
        assert "1 row x 2 columns" in source.describe()
