"""Named sets, padded sets and fingerprints."""

import gzip

import numpy as np
import pytest
from samples import opened, read

import mpisub
from mpisub.cli.main import main
from mpisub.io.text import textfile

NAMED = [[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 0, 0], [0, 0, 0, 1]]
TEXT = "b 1 2\na 3 2 40\nnone\nc 40\n"


def written(path, text):
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


@pytest.mark.parametrize("format", [None, "sets"])
@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(" ", ","),
        TEXT.replace(" ", "\t").replace("\n", "\r\n\r\n"),
        f"# made by hand\ntest lines\n{TEXT}",
        "b: 1 2\na: 3 2 40\nnone:\nc: 40\n",
        "b\t1,2\na\t3,2,40\nnone\t\nc\t40\n",
        "b 1,2\na 3,2,40\nnone\nc 40\n",
        'b,"1","2"\n"a",3,2,40\n"none"\nc,40\n',
        "b\tant bee\na\tcat bee eel\nnone\nc\teel\n",
    ],
)
def test_named_sets(text, format, tmp_path, caplog):
    matrix, labels, _ = read(written(tmp_path / "a.txt", text), label_column=0, format=format)
    assert (matrix.tolist(), labels) == (NAMED, ["b", "a", "none", "c"])
    assert "no effect" not in caplog.text


def test_equally_many_numbers_after_names_stay_a_table(tmp_path):
    path = written(tmp_path / "a.txt", "b 1 2\na 3 2\n")
    assert read(path, label_column=0)[0].tolist() == [[1, 2], [3, 2]]
    assert read(path, label_column=0, format="sets")[0].tolist() == [[1, 1, 0], [0, 1, 1]]


def test_names_serve_costs_subsets_and_convert(tmp_path):
    (folder := tmp_path / "in").mkdir()
    written(folder / "0.txt", TEXT[:15])
    written(folder / "1.txt", TEXT[15:])
    costs = written(tmp_path / "costs.csv", "a,9\nb,1\nc,1\nnone,1\n")
    result = mpisub.select(folder, budget=2, costs=costs, label_column=0, subset=f"{tmp_path}/o/")
    assert result.labels == ["b", "c"]
    assert [(tmp_path / f"o/{at}.txt").read_text() for at in (0, 1)] == ["b 1 2\n", "c 40\n"]
    picks = written(tmp_path / "picks.txt", "c 40\nnone\nb 1 2\n")
    assert mpisub.evaluate(folder, picks, label_column=0).indices == [3, 2, 0]
    assert main(["convert", str(folder), str(tmp_path / "a.h5"), "--label-column", "0"]) == 0
    assert read(tmp_path / "a.h5")[1] == ["b", "a", "none", "c"]


PADDED = "5 _ _ _\n6 7 8 9\n5 9 _ _\n"


def test_ids_that_minus_one_pads_are_no_table(tmp_path):
    with opened(written(tmp_path / "a.txt", PADDED.replace("_", "-1"))) as source:
        assert source.format == "sets"
    with opened(written(tmp_path / "b.txt", "1 -1 -1 -1\n1 0 -1 -1\n0 1 -1 -1\n")) as source:
        assert source.format == "csv"


@pytest.mark.parametrize("filler", ["NA", "nan", "NULL"])
def test_padding_is_no_item(filler, tmp_path, caplog):
    path = written(tmp_path / "a.txt", PADDED.replace("_", filler))
    matrix, _, items = read(path, format="sets")
    assert (matrix.sum(axis=1).tolist(), items) == ([1, 4, 2], [*"56789"])
    assert "padding" in caplog.text


@pytest.mark.parametrize(
    ("text", "items"),
    [("NA ZA\nBW\nAO NA ZA\n", "AO BW NA ZA"), ("1 -1\n-2 1\n", "-2 -1 1"), ("a NA\nb a\n", "a b")],
)
def test_what_looks_like_padding_may_be_an_item(text, items, tmp_path):
    assert read(written(tmp_path / "a.sets", text))[2] == items.split()


BITS = np.random.default_rng(0).random((9, 21)) < 0.4
IDS = [f"mol {at}" for at in range(9)]
HEADER = "#FPS1\n#num_bits=21\n#type=Test/1\n"
RECORDS = [
    f"{sum(1 << int(at) for at in np.flatnonzero(row)).to_bytes(3, 'little').hex()}\t{name}\tC=O\n"
    for row, name in zip(BITS, IDS, strict=True)
]
STRINGS = ["".join(map(str, row.astype(int))) for row in BITS]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.fps", HEADER + "".join(RECORDS)),
        ("a.fps.gz", HEADER + "".join([*RECORDS[:4], HEADER, *RECORDS[4:]])),
        ("a.txt", (HEADER + "".join(RECORDS)).replace("\n", "\r\n")),
        ("a.txt", "".join(f"{bits} {name}\n" for bits, name in zip(STRINGS, IDS, strict=True))),
        ("a.csv", "".join(f"{name},{bits}\n" for bits, name in zip(STRINGS, IDS, strict=True))),
    ],
)
def test_fingerprints_are_sets_of_bits(name, text, tmp_path, monkeypatch):
    monkeypatch.setattr(textfile, "CHUNK_BYTES", 37)
    matrix, labels, _ = read(written(tmp_path / name, text))
    assert (matrix.tolist(), labels) == (BITS.tolist(), IDS)


def test_bit_order_is_rdkits(tmp_path):
    """The digits are what BitVectToFPSText gives for bits 0, 5, 9 and 23 of 24."""
    matrix = read(written(tmp_path / "a.fps", "210280\tx\n"))[0]
    assert (matrix.shape, np.flatnonzero(matrix).tolist()) == ((1, 24), [0, 5, 9, 23])


def test_fingerprints_keep_their_lines_and_each_shard_its_header(tmp_path):
    (folder := tmp_path / "in").mkdir()
    headers = HEADER, f"{HEADER}#date=2020\n"
    first = written(folder / "0.fps", headers[0] + "".join(RECORDS[:4]))
    written(folder / "1.fps", headers[1] + "".join(RECORDS[4:]))
    options = {"objective": "k-center", "metric": "tanimoto"}
    picks = mpisub.select(folder, 5, subset=tmp_path / "few.fps", **options).indices
    assert picks == mpisub.select(BITS, 5, **options).indices
    assert (tmp_path / "few.fps").read_text() == HEADER + "".join(RECORDS[at] for at in picks)
    assert mpisub.evaluate(folder, tmp_path / "few.fps", **options).indices == picks
    mpisub.dedup(
        folder, similarity=0.99, metric="tanimoto", against=first, subset=f"{tmp_path}/out/"
    )
    assert (tmp_path / "out/0.fps").read_text() == headers[0]
    assert (tmp_path / "out/1.fps").read_text() == headers[1] + "".join(RECORDS[4:])


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (f"{HEADER}0000\ta\n", "line 4.*6 hexadecimal"),
        (f"{HEADER}000000\ta\n00000g\tb\n", "line 5.*hexadecimal"),
        (f"{HEADER}000020\ta\n", "line 4.*beyond"),
        (f"{HEADER}000000\ta\n#num_bits=22\n000000\ta\n", "line 5.*22 bits"),
        ("\n".join([*STRINGS, "0101"]), "line 10.*21 bits"),
    ],
)
def test_damaged_fingerprints(text, phrase, tmp_path):
    with pytest.raises(mpisub.InputError, match=phrase):
        read(written(tmp_path / "a.txt", text))
