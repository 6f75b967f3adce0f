"""Text as people save it, turned into chunks of whole UTF-8 lines that end in a line feed."""

import codecs
import os
import re
from bisect import bisect_right
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.notes import progress, warn
from mpisub.errors import InputError
from mpisub.io.files import DAMAGE, File, Unpacking, unreadable
from mpisub.io.text.token_kernels import count_lines

MAX_LINE_BYTES = 64 << 20
CHUNK_BYTES = 2 << 20
MOST_HEADER_LINES = 3
_HEAD_BYTES, _HEAD_LINES = 1 << 20, 1000
_START_BYTES = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# A spreadsheet's error, such as #DIV/0!, is a cell; its hint at the delimiter is not.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|sep=.$)")
_TAG = re.compile(r"\s*#\w")
_LATER_TAG = re.compile(r"[^\s#][\s,;|]+#\w")
WINDOWS_1252 = "mpisub-windows-1252"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(WINDOWS_1252, _as_windows_1252)


class Line(NamedTuple):
    number: int
    text: str


class Chunk(NamedTuple):
    first_line: int
    data: bytes
    n_lines: int

    @staticmethod
    def of(first_line: int, data: bytes) -> "Chunk":
        return Chunk(first_line, data, count_lines(np.frombuffer(data, np.uint8)))

    def without(self, count: int) -> "Chunk":
        """Leave out the first lines."""
        if count <= 0:
            return self
        count = min(count, self.n_lines)
        return Chunk(
            self.first_line + count, self.data.split(b"\n", count)[-1], self.n_lines - count
        )

    def lines(self) -> Iterator[Line]:
        return map(Line._make, enumerate(self.data.decode().split("\n")[:-1], self.first_line))


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def is_content(text: str) -> bool:
    """Tell a row from a comment, or a line with nothing but separators."""
    return bool(text.strip(' \t,;"\f\v')) and not is_comment(text)


class TextFile:
    """A file, or shards whose lines are numbered on from one to the next."""

    def __init__(
        self, files: str | Sequence[File], encoding: str | None = None, name: str | None = None
    ) -> None:
        self.files = [File(files, files)] if isinstance(files, str) else list(files)
        self.name = name or self.files[0].name
        self.encoding = encoding
        #: Whether no-break spaces stay as they are, and so are no separators.
        self.is_verbatim = False
        #: Once read: each shard's first line, and how many lines a later one's header has.
        self.first_lines = [1]
        self.header_lines: dict[int, int] = {}
        self._has_warned = False

    def place(self, line: int) -> str:
        shard = max(bisect_right(self.first_lines, line) - 1, 0)
        return f"{self.files[shard].name}, line {line - self.first_lines[shard] + 1}"

    def error(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.place(line)}: {fault}")

    @cached_property
    def start(self) -> str:
        """The first characters, however long the lines are."""
        with closing(self.pieces(self.files[0], _START_BYTES)) as pieces:
            return next(pieces, b"").decode(errors="replace")

    @cached_property
    def head(self) -> list[Line]:
        """The first lines, from which the layout is worked out."""
        lines: list[Line] = []
        size = contents = 0
        with closing(self._joined(1 << 16)) as chunks:
            for shard, chunk in chunks:
                if shard and contents > 1:  # the next shard may repeat a header
                    break
                fresh = list(chunk.lines())
                fresh = fresh[shard > 0 and fresh[0].text in (line.text for line in lines[:9]) :]
                lines += fresh
                size += len(chunk.data)
                contents += sum(
                    is_content(text) or bool(_LATER_TAG.search(text)) for _, text in fresh
                )
                if contents >= _HEAD_LINES or size >= (_HEAD_BYTES if contents > 2 else 1 << 24):
                    break
        return lines

    @cached_property
    def has_tags(self) -> bool:
        """Whether #word is an item, and so starts no comment: it stands among other words."""
        texts = [text for _, text in self.head if is_content(text) or _TAG.match(text)]
        texts = texts[:_HEAD_LINES]
        words = [word for text in texts for word in re.split(r"[\s,;|]+", text[:200])]
        if 5 * sum(word.lstrip("-+.")[:1].isdigit() for word in words) > len(words):
            return False
        later = sum(bool(_LATER_TAG.search(text)) for text in texts)
        return later > 1 or 2 * sum(bool(_TAG.match(text)) for text in texts) > len(texts) > 1

    def is_row(self, text: str) -> bool:
        return is_content(text) or (self.has_tags and _TAG.match(text) is not None)

    @cached_property
    def content(self) -> list[Line]:
        """The first lines that are neither blank nor comments."""
        lines = [line for line in self.head if self.is_row(line.text)][:_HEAD_LINES]
        if not lines:
            raise InputError(f"{self.name}: the file has no rows; give one that holds data.")
        return lines

    def chunks(self, from_line: int = 1) -> Iterator[Chunk]:
        """Yield the lines from `from_line` on. Later shards lose their header too."""
        latest = 0
        for shard, chunk in self._joined(CHUNK_BYTES):
            if shard != latest and from_line > 1:
                self.header_lines[shard] = self._count_header(chunk, from_line)
                chunk = chunk.without(self.header_lines[shard])
            latest, chunk = shard, chunk.without(from_line - chunk.first_line)
            if chunk.data:
                yield chunk

    def _count_header(self, chunk: Chunk, from_line: int) -> int:
        above = [line.text for line in self.content if line.number < from_line]
        for at, data in enumerate(chunk.data.split(b"\n", from_line)[:-1] if above else ()):
            if (text := data.decode()) == above[-1]:
                return at + 1
            if set(re.findall(r"\w+", text)) == set(re.findall(r"\w+", above[-1])):
                raise self.error(
                    chunk.first_line + at,
                    f"the header is not that of {self.files[0].name}. Give all shards one header.",
                )
        return 0

    def _joined(self, size: int) -> Generator[tuple[int, Chunk], None, None]:
        line = 1
        for shard, file in enumerate(self.files):
            self.first_lines[shard : shard + 1] = [line]
            for chunk in self._chunks(file, line, size):
                yield shard, chunk
                line += chunk.n_lines

    def _chunks(self, file: File, line: int, size: int) -> Iterator[Chunk]:
        rest, held = bytearray(), b""
        for piece in self.pieces(file, size):
            if held or b"\r" in piece:
                # A last CR may be half of a CRLF, so it waits for the next piece.
                piece = held + piece
                held = b"\r" if piece.endswith(b"\r") else b""
                piece = piece.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            end = piece.rfind(b"\n") + 1
            if len(rest) + (piece.find(b"\n") if end else len(piece)) > MAX_LINE_BYTES:
                raise self.error(
                    line, f"the line is above {MAX_LINE_BYTES >> 20} MiB. Give a row a line."
                )
            if not end:
                rest += piece
                continue
            chunk = Chunk.of(line, b"".join([rest, memoryview(piece)[:end]]))
            rest = bytearray(piece[end:])
            yield self.checked(chunk)
            line += chunk.n_lines
        if last := bytes(rest).rstrip(b"\x1a"):
            yield self.checked(Chunk(line, last + b"\n", 1))

    def pieces(self, file: File, size: int) -> Generator[bytes, None, None]:
        """Yield a file's bytes, unpacked and as UTF-8."""
        done = 0
        try:
            total = os.path.getsize(file.path)
            with Unpacking(file) as stream, progress(f"parsing {file.name}", total) as advance:
                piece, position = stream.read(max(size, 4)), 0
                encoding, mark = encoding_of(piece, self.encoding)
                decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
                while piece:
                    text, mark = piece[len(mark) :], b""
                    yield decoder.decode(text).encode() if decoder else text
                    advance(stream.position - position)
                    done, position, piece = done + len(piece), stream.position, stream.read(size)
                if decoder:
                    yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise InputError(
                f"{file.name}: cannot decode the text after byte {done:,} ({error}). "
                "Name its encoding with --encoding, or save it again as UTF-8."
            ) from None
        except DAMAGE as error:
            raise unreadable(file.name, f"after byte {done:,}", error) from None

    def checked(self, chunk: Chunk) -> Chunk:
        line, data, _ = chunk
        if (zero := data.find(b"\0")) >= 0:
            raise self.error(
                line + data.count(b"\n", 0, zero),
                "there is a zero byte, which text may not hold. Remove it, name the text's "
                "--encoding, or save the data in a format that --format lists.",
            )
        if data.isascii():
            return chunk
        try:
            text = data.decode()
            if self.is_verbatim and "\ufeff" not in text:
                return chunk
        except UnicodeDecodeError as error:
            if not self._has_warned:
                where = self.place(line + data.count(b"\n", 0, error.start))
                warn(f"{where}: not UTF-8, so read as Windows-1252; --encoding names another")
            self._has_warned, text = True, data.decode(errors=WINDOWS_1252)
        # Files that were joined end to end have byte-order marks inside.
        text = text.replace("\ufeff", "")
        return chunk._replace(
            data=(text if self.is_verbatim else text.replace("\xa0", " ")).encode()
        )


def encoding_of(start: bytes, named: str | None) -> tuple[str | None, bytes]:
    """Return the encoding that a file's start shows, else the one named; and its mark."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, mark
    # Without a mark, UTF-16 shows in the zero beside each Latin letter or digit.
    even, odd = start[0:512:2], start[1:512:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in others:
            return encoding, b""
    return named, b""
