"""The `fps` format: a fingerprint and its id on each line. A row is the set of bits that are on.

chemfp spells a fingerprint as hexadecimal bytes, each with its lowest bit first. A file with
neither its header nor its ending may have strings of 0 and 1 instead, with bit 0 on the left.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import takewhile

import numpy as np

from mpisub.core.arrays import Array
from mpisub.core.notes import warn
from mpisub.core.rows import Rows
from mpisub.io.files import suffix_of
from mpisub.io.formats.table import FORMATS
from mpisub.io.options import Reading
from mpisub.io.source import Copier, Source, check_shape, from_bits, only_a_header
from mpisub.io.spool import LabelSpool, Spool
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import Line, TextFile, is_content
from mpisub.io.text.tokens import split

_METADATA = re.compile(r"#\s*(num_bits|type)\s*=(.*)")
_BITS = re.compile(r"[01]{8,}")
_LONGEST_ID = 16

#: Returns the digits and the id on a line.
Splitter = Callable[[str], tuple[str, str]]


def _hex_and_id(text: str) -> tuple[str, str]:
    """Further fields may follow the id. The format's first version allowed spaces for the tab."""
    fields = [*(text.lstrip().split("\t", 2) if "\t" in text else text.split(None, 1)), "", ""]
    return fields[0].strip().strip('"'), fields[1].strip()


def bit_string_splitter(file: TextFile) -> Splitter | None:
    """Return None unless the lines have a string of bits each, before or after any name."""
    texts = [line.text for line in file.content[:200]]
    if not _BITS.search(texts[0]):
        return None
    mark = next((mark for mark in "\t;,|" if mark in texts[0]), None)

    def fields_of(text: str) -> list[str]:
        return [field for field in split(text, mark) if field] or [""]

    rows = [*map(fields_of, texts)]
    ends = [end for end in (0, -1) if all(_BITS.fullmatch(row[end]) for row in rows[:2])]
    if not ends or (len(rows[0]) > 1 and len(ends) > 1) or (mark and len(rows[0]) > 2):
        return None
    found = [row[ends[0]] for row in rows if _BITS.fullmatch(row[ends[0]])]
    could_be_ids = all(len(bits) <= _LONGEST_ID and bits[0] == "1" for bits in found)
    if could_be_ids or 2 * len(found) <= len(rows):
        return None

    def bits_and_name(text: str) -> tuple[str, str]:
        fields = fields_of(text)
        return fields.pop(ends[0]), " ".join(fields)

    return bits_and_name


class _Decoder:
    """Turns lines into packed bytes, and holds every line to the first one's length."""

    def __init__(self, file: TextFile, n_digits: int, is_hex: bool) -> None:
        self._file, self._is_hex, self._stated = file, is_hex, dict[str, str]()
        self.n_bits = n_digits * (4 if is_hex else 1)

    def read_metadata(self, line: Line, is_above: bool) -> None:
        """Shards, and files that were joined end to end, have headers further down too."""
        if not (found := _METADATA.match(line.text)):
            return
        key, value = found[1], found[2].strip(' \t,;"')
        if key == "type" and self._stated.setdefault(key, value) != value:
            warn(f"{self._file.place(line.number)}: fingerprints of another type follow")
        elif key == "num_bits":
            if not re.fullmatch(r"[1-9][0-9]{0,17}", value):
                raise self._file.error(line.number, "expected a number of bits. Correct the line.")
            self.n_bits = int(value) if is_above else self.n_bits
            if int(value) != self.n_bits:
                raise self._file.error(
                    line.number,
                    f"fingerprints of {value} bits follow ones of {self.n_bits}. Give one kind.",
                )

    def packed(self, lines: list[Line], digits: list[str]) -> Array:
        n_bytes = -(-self.n_bits // 8)
        length = 2 * n_bytes if self._is_hex else self.n_bits
        alphabet = b"0123456789abcdefABCDEF" if self._is_hex else b"01"
        joined = "".join(digits)
        if {*map(len, digits)} != {length} or joined.encode().translate(None, alphabet):
            line, text = next(
                (line, text)
                for line, text in zip(lines, digits, strict=True)
                if len(text) != length or text.encode().translate(None, alphabet)
            )
            raise self._file.error(
                line.number,
                f"{text[:40]!r}, of {len(text):,} characters, is no fingerprint of {length:,} "
                f"{'hexadecimal digits' if self._is_hex else 'bits'}. Correct the line.",
            )
        if not self._is_hex:
            bits = np.frombuffer(joined.encode(), np.uint8).reshape(-1, length) == ord("1")
            return np.packbits(bits, axis=1, bitorder="little")
        packed = np.frombuffer(bytes.fromhex(joined), np.uint8).reshape(-1, n_bytes)
        if self.n_bits % 8 and (is_beyond := packed[:, -1] >> self.n_bits % 8 > 0).any():
            raise self._file.error(
                lines[is_beyond.argmax()].number,
                f"a bit is on beyond the fingerprint's {self.n_bits:,}. Correct #num_bits.",
            )
        return packed


def open_fps(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    import pyarrow as pa

    # Not `file.content`: above few records, the header's lines could pass for #tags.
    first = next((line for line in file.head if is_content(line.text)), None)
    if first is None:
        raise only_a_header(file.name)
    suffix = suffix_of(file.files[0].name)
    is_chemfp = suffix == ".fps" or re.search(str(FORMATS["fps"].start), file.start)
    splitter = (None if is_chemfp else bit_string_splitter(file)) or _hex_and_id
    is_hex = splitter is _hex_and_id
    decoder = _Decoder(file, max(len(splitter(first.text)[0]), 1), is_hex)
    spool, labels, lines = Spool(resources), LabelSpool(resources), RowLines(file, first.number)
    n_rows, n_entries, has_ids = 0, 0, False
    for chunk in file.chunks():
        shard = bisect_right(file.first_lines, chunk.first_line) - 1
        if chunk.first_line == file.first_lines[shard]:  # each shard's subset gets its own header
            above = takewhile(lambda line: not is_content(line.text), chunk.lines())
            file.header_lines[shard] = sum(1 for _ in above)
        records = []
        for line in chunk.lines():
            if is_content(line.text):
                records.append(line)
            else:
                decoder.read_metadata(line, line.number < first.number)
        lines.add(chunk, np.array([line.number - chunk.first_line for line in records], np.int64))
        if records:
            digits, ids = map(list, zip(*(splitter(line.text) for line in records), strict=True))
            spool.append(packed := decoder.packed(records, digits))
            labels.append(pa.array(ids, pa.string()))
            n_rows, has_ids = n_rows + len(records), has_ids or any(ids)
            n_entries += int(np.count_nonzero(np.unpackbits(packed)))
    check_shape(file.name, n_rows, n_bits := decoder.n_bits)

    def read(part: int, parts: int) -> Iterator[Rows]:
        start = 0
        for [packed] in spool.records():
            bits = np.unpackbits(packed, axis=1, count=n_bits, bitorder="little").view(bool)
            yield from_bits(start, bits)
            start += len(bits)

    source = Source(file.name, "fps", Rows.none(n_bits, True, None), n_rows, n_entries, read)
    source.labels = labels if has_ids else None
    source.remarks = [f"{'hexadecimal fingerprints' if is_hex else 'bit strings'}, as sets of bits"]
    lines.attach(source)
    if not is_hex:  # under the name .fps they would be read back as hexadecimal
        source.copier = Copier((suffix, ".txt"), lines.copy)
    return source
