"""Costs, groups and the like: from files, columns and Series; and a second input."""

import sys
from contextlib import ExitStack

import h5py
import numpy as np
import pandas as pd
import pytest
from support import public, run

import mpisub
from mpisub.cli.main import main
from mpisub.cluster.communicator import Communicator
from mpisub.io.options import Reading
from mpisub.io.sidecars import read_quotas
from mpisub.objectives.options import Settings
from mpisub.objectives.resolve import resolve
from mpisub.run.load import STORED, Input

KINDS = ["c10", "c2", "big cat", "c2"]
FRAME = pd.DataFrame(
    {"name": list("wxyz"), "a": [1.5, 2, 3, 4], "price": [4, 0.5, 2, 1], "kind": KINDS, "b": 1.0}
)


def spread(data, sides, **reading):
    with ExitStack() as resources:
        given = Input(Communicator.single(), data, Reading(**reading), resources, sides)
        objective = resolve(None, Settings(), given.outline.template.is_sparse)
        return given, given.spread(objective, "scatter", 0).rows


def anndata(path):
    with h5py.File(path, "w") as file:
        file["X"], file["obs/_index"] = FRAME[["a", "b"]], list("wxyz")
        file["obs/price"], file["obs/kind/codes"] = FRAME.price, [0, 2, 3, 2]
        file["obs/kind/categories"] = ["c10", "unused", "c2", "big cat"]


TABLES = {
    "t.csv": lambda path: FRAME.to_csv(path, index=False),
    "german.csv": lambda path: FRAME.to_csv(path, index=False, sep=";", decimal=","),
    "t.parquet": FRAME.astype({"kind": "category"}).to_parquet,
    "t.h5ad": anndata,
    "frame": None,
}


@pytest.mark.parametrize("name", TABLES)
def test_a_side_column_is_no_entry(name, tmp_path):
    data = FRAME if name == "frame" else TABLES[name](tmp_path / name) or tmp_path / name
    given, rows = spread(data, {"costs": "price", "groups": "kind", "weights": "price"})
    assert rows.matrix().tolist() == FRAME[["a", "b"]].values.tolist()
    assert rows.costs.tolist() == rows.weights.tolist() == FRAME.price.tolist()
    assert (given.group_names, rows.groups.tolist()) == (["big cat", "c2", "c10"], [2, 1, 0, 1])
    with pytest.raises(mpisub.InputError, match=r"prize: cannot open.*'price'"):
        spread(data, {"costs": "prize"})


@pytest.mark.parametrize(
    "content",
    [
        "c10\nc2\nbig cat\nc2\n",
        '\ufeffclass\r\nc10\r\n"c2"\r\nbig cat\r\nc2\r\n\r\n',
        "name,class\nz,c2\ny,big cat\nw,c10\nx,c2\n",
        '["c10", "c2", "big cat", "c2"]',
    ],
)
def test_groups_as_people_save_them(content, tmp_path):
    (tmp_path / "g").write_text(content)
    given, rows = spread(FRAME, {"groups": tmp_path / "g"})
    assert [given.group_names[code] for code in rows.groups] == KINDS


def test_classes_that_are_numbers_sort_by_value(tmp_path):
    classes = np.array([10.0, -1, 2, 10])
    np.savetxt(tmp_path / "g.txt", classes)
    np.save(tmp_path / "g.npy", classes)
    for groups in classes, [10, -1, 2, 10], tmp_path / "g.txt", tmp_path / "g.npy":
        given, rows = spread(np.eye(4), {"groups": groups})
        assert (given.group_names, rows.groups.tolist()) == (["-1", "2", "10"], [2, 0, 1, 2])


@pytest.mark.parametrize(
    ("sides", "phrase"),
    [
        ({"costs": [1, 2, -3, 4]}, "--costs, entry 2: found -3 for row 2"),
        ({"costs": [1, None, 3, 4]}, "no number for row 1"),
        ({"weights": [1, 2]}, "--row-weights: there are 2 numbers"),
        ({"costs": "kind"}, "column 'kind': entry 0 is 'c10'"),
        ({"groups": ["a", "b", None, "a"]}, "row 2 .* has no group"),
        ({"groups": ["a"]}, "there are 1 values"),
        ({"costs": pd.Series([1, 2, 3, 4], list("wxyq"))}, "index lacks row"),
    ],
)
def test_a_bad_side_is_named_with_its_row(sides, phrase):
    with pytest.raises(mpisub.InputError, match=phrase):
        spread(FRAME, sides)


def test_a_series_follows_its_index():
    shuffled = FRAME.iloc[[2, 0, 3, 1]]
    assert spread(shuffled, {"costs": FRAME.price})[1].costs.tolist() == [2, 4, 1, 0.5]
    by_name = FRAME.set_index("name").price[::-1]
    for costs in by_name, by_name.to_dict():
        assert spread(FRAME, {"costs": costs})[1].costs.tolist() == [4, 0.5, 2, 1]
    with pytest.raises(mpisub.InputError, match="sort_index"):
        spread(np.eye(4), {"costs": shuffled.price})


def test_missing_drop_leaves_out_a_row_with_no_cost():
    frame = FRAME.assign(price=[1, None, 2, 3])
    assert spread(frame, {"costs": "price"}, missing="drop")[1].numbers.tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    "content", ["3 2\n5 7\n1 2\n2 1 2\n1 1\n", " 3 2\n 5 2 2 3\n 7 2 2 1\n"], ids=["scp", "rail"]
)
@pytest.mark.parametrize("converted", ["c.h5", "c.h5ad"])
def test_orlib_brings_costs_and_convert_keeps_them(content, converted, tmp_path):
    (tmp_path / "i").write_text(content)
    assert main(["convert", str(tmp_path / "i"), str(tmp_path / converted), "--format=orlib"]) == 0
    for name, format in ("i", "orlib"), (converted, None):
        given, rows = spread(tmp_path / name, {"costs": STORED, "groups": STORED}, format=format)
        assert (rows.matrix().tolist(), rows.costs.tolist()) == ([[0, 1, 1], [1, 1, 0]], [5, 7])
        assert (given.stored_sides, rows.groups) == ({"costs"}, None)
        assert spread(tmp_path / name, {}, format=format)[1].costs is None
    (tmp_path / "i").write_text(content[:-3])
    with pytest.raises(mpisub.InputError, match="truncated"):
        spread(tmp_path / "i", {}, format="orlib")


def test_rail507_is_its_plain_twin():
    rows = spread(public("rail507.txt.gz"), {}, format="orlib")[1]
    assert np.array_equal(rows.indices, spread(public("rail507.dat"), {})[1].indices)


@pytest.mark.parametrize(
    "content", ["group,most\nbig cat,2\n7.0,0\n", "big cat 2\n7 0\n", '{"big cat": 2, "7": 0}']
)
def test_quotas(content, tmp_path):
    (tmp_path / "q").write_text(content)
    assert (
        read_quotas(tmp_path / "q") == read_quotas({"big cat": 2, 7: 0}) == {"big cat": 2, "7": 0}
    )
    with pytest.raises(mpisub.InputError, match="whole number"):
        read_quotas({"a": 1.5})


def test_a_second_input_gets_the_columns_of_the_first(tmp_path):
    given, _ = spread([{"tea", "jam"}, {"rice"}], {})
    (tmp_path / "t.txt").write_text("tea rice\nnew tea\n")
    assert given.read_other(tmp_path / "t.txt").rows.matrix().tolist() == [[0, 1, 1], [0, 0, 1]]
    given, rows = spread(FRAME, {"costs": "price"}, standardize=True, label_column="name")
    assert np.array_equal(given.read_other(FRAME[["b", "a"]][2:]).rows.matrix(), rows.matrix()[2:])
    with pytest.raises(mpisub.InputError, match="has 3 columns"):
        given.read_other(np.eye(3))


ON_RANKS = """
from contextlib import ExitStack
import numpy as np, pandas as pd
from mpisub.cluster.communicator import connect
from mpisub.io.options import Reading
from mpisub.objectives.options import Settings
from mpisub.objectives.resolve import resolve
from mpisub.run.distributed import DistributedInput
from mpisub.run.load import Input

frame = pd.DataFrame({"x": np.arange(12) + 0.5, "g": np.arange(12) // 4 * 5, "c": np.arange(12.0)})
with connect() as comm, ExitStack() as resources:
    assert comm.size == 3
    own = frame[slice(*[(0, 5), (5, 5), (5, 12)][comm.rank])]
    for kind, data, sides in [
        (Input, frame, {"groups": "g", "costs": "c"}),
        (DistributedInput, own, {"groups": "g", "costs": "c"}),
        (DistributedInput, own[["x"]], {"groups": own.g.tolist(), "costs": own.c[::-1]}),
        (DistributedInput, own[["x"]], {"groups": frame.g[::-1], "costs": frame.c.values}),
    ]:
        given = kind(comm, data, Reading(), resources, sides)
        rows = given.spread(resolve(None, Settings(), False), "scatter", 0).rows
        assert given.group_names == ["0", "5", "10"] and rows.n_columns == 1
        assert (rows.costs == rows.numbers).all() and (rows.groups == rows.numbers // 4).all()
        other = given.read_other(np.ones((2, 1)))
        assert other.n == 2 and comm.allgather_rows(other.rows).values.tolist() == [1, 1]
"""


def test_sides_reach_each_rank():
    done = run([sys.executable, "-c", ON_RANKS], ranks=3)
    assert done.returncode == 0, done.stderr


def test_an_or_library_file_that_is_read_as_sets_says_what_else_fits(caplog):
    with caplog.at_level("INFO", "mpisub"):
        mpisub.select(public("scp41.txt.gz"), 1)
    assert "also fits --format orlib" in caplog.text
