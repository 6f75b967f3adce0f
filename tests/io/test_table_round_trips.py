"""Every field of a table's subset equals the input's at the picked rows."""

import csv
import datetime
import json
import os
import uuid
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather
from round_trips import IDS, PICKS, keep, one_file_and_shards, stored
from samples import NAMES, N, X, arrow_stream, json_lines

import mpisub
from mpisub.io.spelling import column_of, values_of


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


RECORDS = [
    {
        "name": NAMES[row],
        "zip": f"0{row}",
        "count": int(IDS[row]),
        "share": (row + 0.1) / 3,
        "note": f' "{row}", tab\there\nand; more ',
        "embedding": X[row].tolist(),
    }
    for row in range(N)
]
FRAME = pd.DataFrame(RECORDS)


def write_sheet(path, rows):
    book = openpyxl.Workbook()
    book.active.append(list(FRAME))
    for record in RECORDS[rows]:
        book.active.append([str(x) if isinstance(x, list) else x for x in record.values()])
        book.active.cell(book.active.max_row, 4, repr(record["share"])).data_type = "n"
    book.save(path)


def from_cells(header, *rows):
    kinds = {"count": int, "share": float, "embedding": json.loads}
    return [{k: kinds.get(k, str)(x) for k, x in zip(header, row, strict=True)} for row in rows]


def read_delimited(path, delimiter):
    with open(path, newline="", encoding="utf-8") as file:
        return from_cells(*csv.reader(file, delimiter=delimiter))


def read_text(path):
    with open(path, encoding="utf-8") as file:
        return file.read()


def write_text(path, text):
    with open(path, "w", encoding="utf-8") as file:
        file.write(text)


TABLES = {
    "csv": (lambda p, at: FRAME[at].to_csv(p, index=False), lambda p: read_delimited(p, ",")),
    "tsv": (
        lambda p, at: FRAME[at].to_csv(p, sep="\t", index=False),
        lambda p: read_delimited(p, "\t"),
    ),
    "xlsx": (write_sheet, lambda p: from_cells(*openpyxl.load_workbook(p).active.values)),
    "jsonl": (
        lambda p, at: write_text(p, json_lines(RECORDS[at])),
        lambda p: [*map(json.loads, read_text(p).splitlines())],
    ),
    "json": (
        lambda p, at: write_text(p, json.dumps(RECORDS[at])),
        lambda p: json.loads(read_text(p)),
    ),
    "parquet": (
        lambda p, at: pq.write_table(pa.Table.from_pylist(RECORDS[at]), p),
        lambda p: pq.read_table(p).to_pylist(),
    ),
    "feather": (
        lambda p, at: feather.write_feather(pa.Table.from_pylist(RECORDS[at]), p),
        lambda p: feather.read_table(p).to_pylist(),
    ),
}


@one_file_and_shards
@pytest.mark.parametrize("ending", TABLES)
def test_a_table_keeps_every_field_under_every_ending(ending, cuts):
    pool = stored(TABLES[ending][0], ending, cuts)
    for other, (_, load) in TABLES.items():
        assert load(keep(pool, f"kept.{other}")) == [RECORDS[row] for row in PICKS], other
    keep(pool, "kept/")
    found = [x for name in sorted(os.listdir("kept")) for x in TABLES[ending][1](f"kept/{name}")]
    assert found == [RECORDS[row] for row in sorted(PICKS)]


def test_a_csv_of_numbers_converts_with_its_types():
    lines = [f"r{row};{row - 7};{row},5;{'' if row else '1.234,5'};" for row in range(N)]
    write_text("a.csv", "\n".join([";whole;x;x;", "# a remark", *lines]))
    table = pq.read_table(keep("a.csv", "kept.parquet", missing="zero"))
    assert table.column_names[1:] == ["whole", "x", "x.1"] and table[1].type == pa.int64()
    expected = [(f"r{row}", row - 7, row + 0.5, None if row else 1234.5) for row in PICKS]
    assert [tuple(record.values()) for record in table.to_pylist()] == expected
    assert (
        read_text(keep("a.csv", "kept.tsv", missing="zero")).split("\n")[3]
        == "r0\t-7\t0.5\t1234.5\t"
    )


def test_a_table_without_a_header_gets_none():
    np.savetxt("a.txt", X)
    assert np.loadtxt(keep("a.txt", "kept.csv"), delimiter=",").tolist() == X[PICKS].tolist()


def test_an_arrow_stream_stays_one():
    arrow_stream("a.arrow", table := pa.Table.from_pylist(RECORDS))
    assert pa.ipc.open_stream(keep("a.arrow", "kept.arrow")).read_all() == table.take(PICKS)
    assert feather.read_table(keep("a.arrow", "kept.feather")) == table.take(PICKS)


INSTANT = 1_700_000_000_123_456_789
SPELLED = [
    (pa.array([np.nan], pa.float32()), None),
    (pa.array([[np.inf, 0.5]]), [None, 0.5]),
    (pa.array([np.float16(0.5)]), 0.5),
    (pa.array([b"\xff\0a"]), "/wBh"),
    (pa.array([{"bytes": b"hi", "path": None}]), {"bytes": "aGk=", "path": None}),
    (pa.array([b"hi"], pa.binary(2)).dictionary_encode(), "aGk="),
    (pa.array(["view"], pa.string_view()), "view"),
    (pa.array([Decimal("-1.10")]), "-1.10"),
    (pa.array([INSTANT], pa.timestamp("ns")), "2023-11-14 22:13:20.123456789"),
    (pa.array([[500]], pa.list_(pa.timestamp("ms", "UTC"))), ["1970-01-01 00:00:00.500000+00:00"]),
    (pa.array([0], pa.timestamp("us", "+05:30")), "1970-01-01 05:30:00+05:30"),
    (pa.array([0], pa.timestamp("s", "No/Where")), "1970-01-01 00:00:00+00:00"),
    (pa.array([datetime.date(2024, 2, 29)]), "2024-02-29"),
    (pa.array([1], pa.time64("ns")), "00:00:00.000000001"),
    (pa.array([90_000_000_001], pa.duration("ns")), "PT90.000000001S"),
    (pa.array([(1, 2, 3)], pa.month_day_nano_interval()), [1, 2, 3]),
    (pa.array([[("k", b"hi")]], pa.map_(pa.string(), pa.binary())), [["k", "aGk="]]),
    (pa.array([[b"hi"]], pa.list_view(pa.binary())), ["aGk="]),
    (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), str(uuid.UUID(int=1))),
    (pa.RunEndEncodedArray.from_arrays([1], pa.array([b"hi"])), "aGk="),
    (pa.UnionArray.from_sparse(pa.array([1], "i1"), [pa.array([1]), pa.array([b"hi"])]), "aGk="),
    (pa.nulls(1), None),
]


def test_every_arrow_type_is_spelled_in_json_and_csv():
    columns = {f"c{at}": pa.concat_arrays([cells] * N) for at, (cells, _) in enumerate(SPELLED)}
    feather.write_feather(pa.table({"e": X.tolist(), "name": NAMES} | columns), "a.arrow")
    options = {"column": "e", "label_column": "name"}
    record = json.loads(read_text(keep("a.arrow", "kept.jsonl", **options)).splitlines()[1])
    assert list(record.values())[2:] == [expected for _, expected in SPELLED]
    cells = pd.read_csv(keep("a.arrow", "kept.csv", **options), dtype=str, na_filter=False)
    assert cells.iloc[0, 2:6].tolist() == ["nan", "[null, 0.5]", "0.5", "/wBh"]
    with pytest.raises(mpisub.InputError, match="cannot hold"):
        keep("a.arrow", "kept.parquet", out="result.json", **options)
    assert not os.path.exists("result.json")


def test_nulls_and_slices_of_every_type_are_spelled():
    assert values_of(pa.array([b"\xff"]).view(pa.string())) == ["\\xff"]
    for cells, expected in SPELLED:
        longer = pa.concat_arrays([cells, pa.nulls(1, cells.type), cells])
        assert json.loads(json.dumps(values_of(longer[1:]), default=str)) == [None, expected]


def test_the_audit_spells_labels_of_any_type():
    keys = [b"\xff%d" % row if row % 2 else b"id%d" % row for row in range(N)]
    pq.write_table(pa.table({"e": X.tolist(), "key": keys}), "a.parquet")
    keep("a.parquet", None, label_column="key", audit="audit.jsonl")
    assert pd.read_json("audit.jsonl", lines=True)["label"].tolist()[:2] == ["id0", "/zE="]


def test_json_values_that_share_no_type_become_json_text():
    assert column_of([{"a": 1}, [True], "x", None]).to_pylist() == ['{"a": 1}', "[true]", "x", None]
    assert column_of([0.5, True]).to_pylist() == ["0.5", "true"]
    assert column_of([{}, {}]).to_pylist() == ["{}", "{}"]
    assert column_of([2**70]).to_pylist() == [str(2**70)]


def test_a_return_stays_inside_its_cell():
    names = [f"{row}\r@SUM(A1)" for row in range(N)]
    frame = pd.DataFrame(X, names)
    keep(frame, "kept.tsv", audit="audit.csv", out="result.csv")
    assert pd.read_table("kept.tsv").iloc[:, -1].tolist() == [names[row] for row in PICKS]
    assert pd.read_csv("audit.csv")["label"].tolist() == names


def test_a_workbook_keeps_text_as_text_and_refuses_what_it_would_cut():
    table = pa.table({"e": X.tolist(), "text": ["=1+1"] * N, "id": [2**60 + 1] * N})
    _, text, key = openpyxl.load_workbook(keep(table, "kept.xlsx")).active[2]
    assert (text.value, text.data_type, key.value) == ("=1+1", "s", str(2**60 + 1))
    with pytest.raises(mpisub.InputError, match="row 2, column 2"):
        keep(table.set_column(1, "text", [["long" * 9000] * N]), "long.xlsx")
