"""Bad input gets one message with the place; nothing is misread, and nothing is lost."""

import gzip
import logging
import pickle
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_refused, cli
from test_formats import GRAPH_TEXT, SETS_TEXT, WRITERS

import mpisub
from mpisub.cli.main import main
from mpisub.core import notes
from mpisub.io import output
from mpisub.io.text import textfile

MTX = "%%MatrixMarket matrix coordinate real general\n"
TABLE = "x,y\n" + "1.5,2\n" * 3000


@pytest.mark.parametrize(
    ("name", "content", "phrase"),
    [
        ("a.dat", "", "empty"),
        ("a.dat", "# nothing\n\n", "no rows"),
        ("a.dat", "1 2 3\n4\x00\n", "line 2"),
        ("a.dat.gz", gzip.compress(SETS_TEXT.encode() * 99, mtime=0)[:-9], "truncated"),
        ("a.csv", TABLE + "oops,3\n", "line 3002: column 'x' has 'oops'"),
        ("a.csv", "x,y\n1.5,2\noops,3\n4,5\n", "line 3: column 'x'"),
        ("a.csv", "1.5,oops,7\n2,3,7\n4,5,7\n", "line 1: column '1'"),
        ("a.csv", TABLE + "#DIV/0!,3\n", "line 3002: column 'x'"),
        ("a.csv", TABLE + "3\n", "line 3002: 1 fields"),
        ("a.csv", "x,y,z\n1,2,3\n4,5\n6,7,8\n", "line 3: 2 fields"),
        ("a.csv", TABLE + "3,\n", "line 3002: column 'y' is missing"),
        ("a.csv", TABLE + "3,inf\n", "line 3002"),
        ("a.csv", TABLE + '"3,4\n5,6\n', "line 3002: a quote"),
        ("a.csv", "x;y\n1,234;5\n2,500;6\n", "line 2: the comma in '1,234'"),
        ("a.txt", GRAPH_TEXT * 300 + "7\n", "line 1201: an edge has 2"),
        ("a.txt", GRAPH_TEXT * 300 + "7 x\n", "line 1201: 'x'"),
        ("a.mtx", MTX + "2 2 2\n1 1 1\n", "truncated"),
        ("a.mtx", MTX + "2 2 1\n1 1 1\n2 2 1\n", "line 4: more entries"),
        ("a.mtx", MTX + "2 2 2\n1 1 1\n\n3 1 1\n", r"line 5: \(3, 1\) is outside"),
        ("a.mtx", MTX + f"2 {10**15} 0\n", "columns"),
        ("a.mtx", MTX + f"{10**15} 2 0\n", "rows"),
        ("a.mtx", MTX.replace("real", "complex") + "1 1 0\n", "line 1"),
        ("a.svm", "1 1:2\n\n1 3:x\n", "line 3: '3:x'"),
        ("a.svm", f"1 {10**17}:2\n", "line 1.*beyond column"),
        ("a.h5", "1 2 3\n", "HDF5"),
        ("a.npy", pickle.dumps([[1]]), "npy"),
    ],
)
def test_a_fault_is_named_with_its_place(name, content, phrase, tmp_path):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(mpisub.InputError, match=f"{name}.*{phrase}"):
        mpisub.select(tmp_path / name, 2)


@pytest.mark.parametrize("name", ["gzip.h5", "c.npy", "csr.npz", "columns.parquet", "named.csv.gz"])
def test_truncated_binary_files(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(mpisub.InputError, match="truncated"):
        mpisub.select(path, 2)


@pytest.mark.parametrize(
    ("indptr", "indices", "phrase"),
    [
        ([0, 2, 1, 3], [0, 1, 2], "indptr decreases"),
        ([0, 1, 2, 9], [0, 1, 2], "indptr runs from 0 to 9"),
        ([0, 1, 3], [0, 1, 2], "indptr has 3"),
        ([0, 1, 2, 3], [0, 1, 2**32], f"row 2 names column {2**32}"),
        ([0, 1, 2, 3], [0, -1, 2], "row 1 names column -1"),
    ],
)
def test_damaged_csr_never_reaches_a_kernel(indptr, indices, phrase, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["X/indptr"], file["X/indices"], file["X/data"] = indptr, indices, np.ones(3)
        file["X"].attrs["shape"] = 3, 3
    assert_refused(cli("select", tmp_path / "a.h5", "-k", 1, "--load", "parallel", ranks=3), phrase)


def test_the_candidates_are_listed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["train"], file["more/test"], file["y"] = np.ones((4, 2)), np.eye(3), np.ones(4)
    with pytest.raises(
        mpisub.InputError, match=r"--dataset from: more/test \(3, 3\), train \(4, 2\)\."
    ):
        mpisub.select(tmp_path / "a.h5", 1)
    assert mpisub.select(tmp_path / "a.h5", 1, dataset="/more/test").n == 3


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_nothing_is_unpickled(save, tmp_path):
    with open(tmp_path / "a", "wb") as file:
        save(file, np.array([[Touches(tmp_path / "touched")]]))
    for arguments in ({"data": tmp_path / "a"}, {"data": np.eye(1), "weights": tmp_path / "a"}):
        with pytest.raises(mpisub.InputError):
            mpisub.select(k=1, **arguments)
    assert not (tmp_path / "touched").exists()


def test_a_line_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(textfile, "MAX_LINE_BYTES", 1 << 20)
    (tmp_path / "a.dat").write_text("1 2 3\n" + "1 " * 600_000)
    with pytest.raises(mpisub.InputError, match="line 2: the line is above 1 MiB"):
        mpisub.select(tmp_path / "a.dat", 1)


SAMPLES = {
    "sets": SETS_TEXT,
    "edges": "from,to,w\n" + GRAPH_TEXT.replace(" ", ",").replace("\n", ",1\n"),
    "text": "A cat.\nThe dog, a cat.\n",
    "csv": 'name;x;y\n"a";1,5;2\nb;3;4\nc;5;6\n',
    "mtx": MTX + "3 3 3\n1 1 2\n2 3 1.5\n3 1 4\n",
    "libsvm": "1 qid:1 1:2 3:4 # c\n-1 2:.5\n",
    "weights": "item,w\n1,1\n2,0.5\n7,0\n30,2\n",
    "initial": "index,label,gain\n1,a,2\n3,b,1\n",
}
DEBRIS = [
    *(bytes([byte]) for byte in b'\n\r\t ,;|:"#%-+.e09x{[\x00\x0c\xff\xc3'),
    *(b"9" * 19, b"9" * 5000, b"1e999", b"nan", b"\xff\xfe", b"\x1f\x8b", "²٣\u2028".encode()),
]
edits = st.tuples(
    st.floats(0, 1), st.sampled_from([0, 0, 1, 1, 3, 99]), st.sampled_from([b"", *DEBRIS])
)


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=200)
@given(st.lists(edits, min_size=1, max_size=5), st.booleans())
def test_damage_gives_a_result_or_an_input_error(tmp_path, kind, damage, is_named):
    content = SAMPLES[kind].encode()
    for place, length, debris in damage:
        at = int(place * len(content))
        content = content[:at] + debris + content[at + length :]
    path = tmp_path / "damaged"
    path.write_bytes(content)
    with suppress(mpisub.InputError):
        if kind in ("weights", "initial"):
            result = mpisub.select([{1, 2}, {7}, {30}, {2}], 2, algorithm="greedy", **{kind: path})
        else:
            result = mpisub.select(path, 2, algorithm="greedy", format=kind if is_named else None)
        assert np.isfinite(result.value) and all(0 <= row < result.n for row in result.indices)


@pytest.mark.parametrize(
    "out", ["absent/o.json", "o.xlsx", ".", "w.txt", "link.txt", "x" * 300 + ".txt"]
)
def test_a_bad_output_fails_before_the_input_is_read(out, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.txt").write_text(SETS_TEXT)
    (tmp_path / "w.txt").write_text("1 1 1 1")
    (tmp_path / "link.txt").symlink_to("s.txt")
    assert main(["select", "s.txt", "-k", "1", "--weights", "w.txt", "--out", out]) == 2
    assert capsys.readouterr().err.startswith(f"mpisub: error: {out}: ")
    assert (tmp_path / "s.txt").read_text() == SETS_TEXT
    assert len(list(tmp_path.iterdir())) == 3


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "o.h5").write_text("old")
    np.save(tmp_path / "x.npy", np.array([[1.0], [np.nan]]))
    assert main(["convert", str(tmp_path / "x.npy"), str(tmp_path / "o.h5")]) == 2
    (tmp_path / "o.json").write_text("old")
    monkeypatch.setattr(output.os, "fsync", lambda _: (_ for _ in ()).throw(OSError(28, "full")))
    with pytest.raises(mpisub.InputError, match="full"):
        mpisub.select(np.eye(2), 1, out=tmp_path / "o.json")
    assert [path.read_text() for path in tmp_path.glob("o.*")] == ["old", "old"]
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize("level", [logging.INFO, logging.WARNING])
def test_progress_is_a_bar_or_plain_lines(terminal, level, monkeypatch, capsys, caplog):
    monkeypatch.setattr(notes, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(notes, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    with caplog.at_level(level, "mpisub"), notes.progress("loading", 4) as advance:
        advance(1)
    is_heard = level == logging.INFO
    assert ("\rloading:  25%|" in capsys.readouterr().err) == (is_heard and terminal)
    assert caplog.messages == ["loading: 25%, about 1 s left"] * (is_heard and not terminal)
