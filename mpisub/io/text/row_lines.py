"""Which lines of a text file each row came from, and those lines copied as they are."""

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import IO

import numpy as np

from mpisub.core.arrays import Array, Ints, offsets
from mpisub.io.files import File, Unpacking, changed, writing_temporary
from mpisub.io.source import Copier, ShardCopy, Source, split_at
from mpisub.io.spool import temporary_file
from mpisub.io.text.textfile import WINDOWS_1252, Chunk, TextFile, encoding_of

_ENDING = re.compile(rb"\r\n?|\n")
_PIECE_BYTES = 1 << 20
_LINE_FEED, _RETURN = b"\n\r"


class RowLines:
    """Keeps a few numbers a chunk. Where rows span lines, `spans_in` finds them again if asked."""

    def __init__(
        self,
        file: TextFile,
        from_line: int,
        chunks: Callable[[], Iterable[Chunk]] = list,
        spans_in: Callable[[Chunk], Sequence[tuple[int, int]]] | None = None,
    ) -> None:
        self._file, self.from_line, self._chunks, self._spans_in = file, from_line, chunks, spans_in
        self._first_lines: list[int] = []
        self._counts: list[int] = []
        #: For each chunk, how many rows come before each line that is none; None if not known.
        self._gaps: list[Array | None] = []

    def add(self, chunk: Chunk, rows: Array | int | None = None) -> None:
        """Note a chunk's rows: their places among its lines, or their number, or every line."""
        gaps: Array | None = np.empty(0, np.int32)
        if isinstance(rows, np.ndarray):
            others = np.delete(np.arange(chunk.n_lines, dtype=np.int32), rows)
            gaps, rows = others - np.arange(len(others), dtype=np.int32), len(rows)
        elif rows not in (None, chunk.n_lines):
            gaps = None
        self._first_lines.append(chunk.first_line)
        self._counts.append(chunk.n_lines if rows is None else rows)
        self._gaps.append(gaps)

    def spans(self, numbers: Ints) -> Ints:
        """Return the first and the last line of each of some ascending rows."""
        found, starts = np.empty((len(numbers), 2), np.int64), offsets(np.array(self._counts))
        cuts, unknown = np.searchsorted(numbers, starts), {}
        for at in np.flatnonzero(np.diff(cuts)).tolist():
            places = slice(cuts[at], cuts[at + 1])
            rows, first = numbers[places] - starts[at], self._first_lines[at]
            if (gaps := self._gaps[at]) is None:
                unknown[first] = places, rows, self._counts[at]
            else:
                found[places] = (first + rows + np.searchsorted(gaps, rows, "right"))[:, None]
        for chunk in self._chunks() if unknown else ():
            if chunk.first_line in unknown and self._spans_in:
                places, rows, count = unknown[chunk.first_line]
                if len(spans := self._spans_in(chunk)) == count:
                    found[places] = np.array(spans)[rows]
                    del unknown[chunk.first_line]
        if unknown:
            raise changed(self._file.name)
        return found

    def place(self, row: int) -> str:
        return self._file.place(int(self.spans(np.array([row]))[0, 0]))

    def attach(self, source: Source) -> Source:
        source.lines, source.place, source.copier = self, self.place, Copier((), self.copy)
        source.by_shard = self.by_shard
        return source

    def copy(self, numbers: Ints, path: str, suffix: str, header: bytes | None = None) -> None:
        """Write the header, then the rows' lines in the order given, byte for byte."""
        order = np.argsort(numbers)
        spans = self.spans(numbers[order])
        _copy(self._file, self.from_line - 1, spans, path, suffix, np.argsort(order), header)

    def texts(self, numbers: Ints) -> list[str]:
        """Return the rows' lines in the order given, with the spaces and line ends they have."""
        order, file = np.argsort(numbers), self._file
        starts = _keep_lines(file, self.spans(numbers[order]), kept := io.BytesIO())
        data, encoding = kept.getvalue(), _encoding(file)[0]
        named = encoding if encoding and not _is_wide(encoding) else "utf-8"
        lines = (data[starts[at] : starts[at + 1]] for at in np.argsort(order))
        return [line.decode(named, WINDOWS_1252).removeprefix("\ufeff") for line in lines]

    def by_shard(self, numbers: Ints) -> Iterator[ShardCopy]:
        text, parts = self._file, split_at(self.spans(numbers), self._file.first_lines)
        first_row = min([self.from_line, *text.first_lines[1:2]])  # the first may be all header
        for at, (file, spans) in enumerate(zip(text.files, parts, strict=True)):
            n_above = text.header_lines.get(at, 0) if at else first_row - 1
            yield file, partial(_copy, TextFile([file], text.encoding), n_above, spans + 1)


def _copy(
    file: TextFile, n_above: int, spans: Ints, path: str, suffix: str, order: Ints | None = None,
    header: bytes | None = None,
) -> None:  # fmt: skip
    """Write the first `n_above` lines, or `header` for them, then ascending spans in `order`."""
    above = np.array([[1, n_above]] * (n_above > 0), np.int64).reshape(-1, 2)
    order = np.arange(len(spans)) if order is None else order
    encoding, mark = _encoding(file)
    with temporary_file() as kept, open(path, "wb") as out:
        with writing_temporary():
            starts = _keep_lines(file, np.concatenate([above, spans]), kept)
            kept.flush()
        encode = codecs.getincrementalencoder(encoding or "utf-8")().encode
        out.write(mark if len(starts) > 1 else b"")
        for at in np.append(np.arange(len(above)), order + len(above)):
            kept.seek(starts[at])
            text = kept.read(starts[at + 1] - starts[at])
            text = header if header is not None and at < len(above) else text
            out.write(encode(text.decode()) if _is_wide(encoding) else text)


def _encoding(file: TextFile) -> tuple[str | None, bytes]:
    with Unpacking(file.files[0]) as stream:
        return encoding_of(stream.read(512), file.encoding)


def _is_wide(encoding: str | None) -> bool:
    """Tell whether line ends are other bytes than ASCII's."""
    return encoding is not None and "\n".encode(encoding).removeprefix(codecs.BOM_UTF8) != b"\n"


def _keep_lines(file: TextFile, spans: Ints, out: IO[bytes]) -> Ints:
    """Write ascending spans of lines, and return where each starts."""
    sizes, line, done = np.zeros(len(spans), np.int64), 1, 0
    for data in _raw_lines(file) if len(spans) else ():
        text = np.frombuffer(data, np.uint8)
        is_end = text == _LINE_FEED
        if b"\r" in data:
            is_end |= (text == _RETURN) & ~np.append(is_end[1:], False)
        starts = np.append(0, np.flatnonzero(is_end) + 1)
        following = line + len(starts) - 1
        for at in range(done, int(np.searchsorted(spans[:, 0], following))):
            first, last = max(spans[at, 0], line), min(spans[at, 1] + 1, following)
            sizes[at] += out.write(data[starts[first - line] : starts[last - line]])
        line, done = following, int(np.searchsorted(spans[:, 1], following))
        if done == len(spans):
            break
    if done < len(spans):
        raise changed(file.name)
    return offsets(sizes)


def _raw_lines(text: TextFile) -> Iterator[bytes]:
    """Yield whole lines with their own ends. A last line that has none gets the first's."""
    for file in text.files:
        rest, ending = b"", b""
        for piece in _raw_pieces(text, file):
            # A last CR may be half of a CRLF.
            end = max(piece.rfind(b"\n"), piece.rfind(b"\r", 0, -1)) + 1
            if end:
                data, rest = rest + memoryview(piece)[:end], b""
                ending = ending or _ENDING.findall(data[: data.find(b"\n") + 1 or None])[0]
                yield data
            rest += piece[end:]
        if rest := rest.rstrip(b"\x1a"):
            yield rest if rest.endswith(b"\r") else rest + (ending or b"\n")


def _raw_pieces(text: TextFile, file: File) -> Iterator[bytes]:
    with Unpacking(file) as stream:
        piece = stream.read(_PIECE_BYTES)
        encoding, mark = encoding_of(piece, text.encoding)
        if _is_wide(encoding):
            yield from text.pieces(file, _PIECE_BYTES)
            return
        yield piece[len(mark) :]
        yield from iter(lambda: stream.read(_PIECE_BYTES), b"")
