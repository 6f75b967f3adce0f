"""The stated limits hold to the byte, and a file is called damaged only when it is."""

import errno
import gzip
import io
import json
import struct
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import samples
from samples import X, read

import mpisub
from mpisub.io import files
from mpisub.io.text import textfile

CSV = b"1.5,2\n3,4.5\n"


def zip_of(name, data, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, data)
    return packed.getvalue()


def parquet_of(table, **how):
    return samples.bytes_of(lambda file: pq.write_table(table, file, compression="zstd", **how))


ZEROS = np.zeros((1 << 14, 16))
PACKED_WELL = {
    "a.npz": lambda: samples.bytes_of(lambda file: np.savez_compressed(file, ZEROS)),
    "codes.parquet": lambda: parquet_of(pa.table({"a": ZEROS.ravel()})),
    "plain.parquet": lambda: parquet_of(pa.table({"a": ZEROS.ravel()}), use_dictionary=False),
    "lists.parquet": lambda: parquet_of(pa.table({"a": list(ZEROS.reshape(64, -1))})),
    "text.parquet": lambda: parquet_of(pa.table({"a": [0.5] * 512, "name": ["x" * 5000] * 512})),
    # Each layer alone is within the limit.
    "twice.zip": lambda: zip_of(
        "a.csv.gz", gzip.compress((b"0.0," * 15 + b"0.0\n") * (1 << 15), 1)
    ),
}


@pytest.mark.parametrize("name", PACKED_WELL)
def test_the_unpacked_size_has_a_limit_that_can_be_lifted(name, tmp_path, monkeypatch):
    (path := tmp_path / name).write_bytes(PACKED_WELL[name]())
    size = read(path)[0].size
    monkeypatch.setattr(files, "FREELY_UNPACKED", 1 << 20)
    with pytest.raises(mpisub.InputError, match=r"unpacks to over.*set MPISUB_NO_UNPACK_LIMIT=1"):
        read(path)
    monkeypatch.setenv("MPISUB_NO_UNPACK_LIMIT", "1")
    assert read(path)[0].size == size


def test_the_ratio_is_that_of_the_whole_file(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FREELY_UNPACKED", 1 << 10)
    matrix = np.vstack([*[ZEROS] * 8, np.random.default_rng(0).random((1000, 16))])
    (path := tmp_path / "a.npy.gz").write_bytes(
        gzip.compress(samples.bytes_of(lambda file: np.save(file, matrix)))
    )
    assert np.array_equal(read(path)[0], matrix)


@pytest.mark.parametrize("kind", ["zip", "tgz"])
def test_three_archives_may_nest(kind, tmp_path):
    data, name, path = gzip.compress(CSV), "a.csv.gz", tmp_path / f"a.{kind}"
    for depth in range(1, 5):
        (samples.zipped if kind == "zip" else samples.tarred)(name, data)(path)
        data, name = path.read_bytes(), path.name
        if depth <= 3:
            assert read(path)[0].tolist() == [[1.5, 2], [3, 4.5]]
    with pytest.raises(mpisub.InputError, match="nested more than 3"):
        read(path)


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("a.jsonl", "LONG\nSHORT\n"),
        ("a.jsonl", "SHORT\r\nLONG\r\n"),
        ("a.jsonl", "SHORT\rLONG"),
        ("a.json", "[SHORT,\n LONG, SHORT]"),
        ("a.json", "[LONG,SHORT]"),
        ("a.json", "SHORT LONG SHORT"),
    ],
)
@pytest.mark.parametrize("chunk", [9999, 1 << 16])
def test_a_record_may_be_as_long_as_the_limit(name, layout, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(textfile, "MAX_LINE_BYTES", limit := 1 << 17)
    monkeypatch.setattr(textfile, "CHUNK_BYTES", chunk)

    def rows(length):
        short = '{"v": [0.5, 1], "s": ""}'
        long = short[:-2].ljust(length - 2, "x") + '"}'
        text = layout.replace("SHORT", short).replace("LONG", long)
        (tmp_path / name).write_bytes(text.encode())
        return len(read(tmp_path / name)[0])

    assert rows(limit) == layout.count("SHORT") + 1
    with pytest.raises(mpisub.InputError, match=r"is above \d+ MiB"):
        rows(limit + 1)


def zstd_frame(header):
    return b"\x28\xb5\x2f\xfd" + header + (8 * len(CSV) + 1).to_bytes(3, "little") + CSV


def zip_with(offset, value):
    """Change a field of the directory's entry: 8 has the flags, and 10 the compression."""
    data = bytearray(zip_of("a.csv", CSV, zipfile.ZIP_STORED))
    data[data.index(b"PK\x01\x02") + offset] = value
    return bytes(data)


def safetensors_of(**tensors):
    header, body = {}, b""
    for name, (kind, shape, data) in tensors.items():
        offsets = [len(body), len(body := body + data)]
        header[name] = {"dtype": kind, "shape": shape, "data_offsets": offsets}
    return struct.pack("<Q", len(text := json.dumps(header).encode())) + text + body


SOUND = {
    "window.csv.zst": (zstd_frame(b"\x00\xa0"), "--long"),
    "dictionary.csv.zst": (zstd_frame(b"\x01\x00\x09"), "dictionary"),
    "objects.npy": (samples.bytes_of(lambda file: np.save(file, [[{}]])), "Python objects"),
    "objects.npz": (samples.bytes_of(lambda file: np.savez(file, [[{}]])), "Python objects"),
    "a.graphml": (b'<?xml version="1.0" encoding="Shift_JIS"?><graphml/>', "encodings"),
    "secret.zip": (zip_with(8, 1), "is encrypted"),
    "deflate64.zip": (zip_with(10, 9), "compression, type or feature"),
    "complex.safetensors": (safetensors_of(X=("C64", [2, 2], bytes(32))), "type C64"),
    "nibbles.safetensors": (safetensors_of(X=("F4", [2, 2], bytes(2))), "type F4"),
}


@pytest.mark.parametrize("name", SOUND)
def test_what_cannot_be_read_is_not_called_damaged(name, tmp_path):
    (tmp_path / name).write_bytes(SOUND[name][0])
    with pytest.raises(mpisub.InputError, match=SOUND[name][1]) as refusal:
        read(tmp_path / name)
    assert "damaged" not in str(refusal.value).removeprefix(str(tmp_path))


@pytest.mark.parametrize(
    ("error", "phrase"),
    [(OSError(errno.ESTALE, "Stale file handle"), "system's"), (pa.ArrowMemoryError(), "memory")],
)
def test_a_fault_of_the_machine_is_not_the_files(error, phrase, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise error

    pq.write_table(samples.TABLE, tmp_path / "a.parquet")
    monkeypatch.setattr(pq, "ParquetFile", fail)
    with pytest.raises(mpisub.InputError, match=phrase):
        read(tmp_path / "a.parquet")


def test_tensors_of_other_types_are_cut_with_the_matrix(tmp_path, caplog):
    def tensors(rows):
        return {
            "z": ("C64", [len(rows)], (X[rows, 0] * 1j).astype("<c8").tobytes()),
            "X": ("F32", X[rows].shape, X[rows].astype("<f4").tobytes()),
            "nibbles": ("F4", [len(rows), 2], bytes(rows)),
            "scale": ("F8_E8M0", [], b"\x07"),
        }

    (path := tmp_path / "a.safetensors").write_bytes(safetensors_of(**tensors([*range(len(X))])))
    mpisub.evaluate(path, [5, 2], subset=tmp_path / "b.safetensors")
    data = (tmp_path / "b.safetensors").read_bytes()
    header = json.loads(data[8 : (start := 8 + int.from_bytes(data[:8], "little"))])
    del (right := tensors([5, 2]))["nibbles"]
    assert header.keys() == right.keys() and "nibbles share bytes" in caplog.text
    for name, (kind, shape, content) in right.items():
        assert (header[name]["dtype"], header[name]["shape"]) == (kind, list(shape))
        assert data[start:][slice(*header[name]["data_offsets"])] == content


def test_a_parquet_page_is_held_to_its_checksum(tmp_path):
    path, plain = tmp_path / "a.parquet", {"compression": "none", "write_statistics": False}
    pq.write_table(pa.table({"a": [0.25, 0.75]}), path, write_page_checksum=True, **plain)
    assert read(path)[0].tolist() == [[0.25], [0.75]]
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", 0.75), struct.pack("<d", 0.5)))
    with pytest.raises(mpisub.InputError, match=r"checksum.*damaged"):
        read(path)


def test_parquet_text_that_is_not_utf8(tmp_path):
    pq.write_table(
        pa.table({"a": [0.5], "b": ["zebra"]}), path := tmp_path / "a", compression="none"
    )
    path.write_bytes(path.read_bytes().replace(b"zebra", b"zebr\xc3"))
    with pytest.raises(mpisub.InputError, match="UTF8"):
        read(path)


@pytest.mark.parametrize(
    ("sheets", "title", "warns"),
    [
        ([("visible", 20), ("visible", 30)], 0, False),
        ([("hidden", 30), ("visible", 3), ("veryHidden", 30)], 1, False),
        ([("visible", 3), ("visible", 30)], 1, True),
    ],
)
def test_the_sheet_that_is_read(sheets, title, warns, tmp_path, caplog):
    book = openpyxl.Workbook(write_only=True)
    for at, (state, count) in enumerate(sheets):
        (sheet := book.create_sheet(f"s{at}")).sheet_state = state
        for row in [["x", "y"]] * (at == 0) + [[at + 0.5, row / 7] for row in range(count)]:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert set(read(path)[0][:, 0]) == {title + 0.5} and ("--dataset" in caplog.text) == warns
    assert len(read(path, dataset="s0")[0]) == sheets[0][1]
