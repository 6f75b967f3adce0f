"""Text as people save it, turned into chunks of whole UTF-8 lines that end in a line feed."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np

from mpisub.core.notes import progress, warn
from mpisub.errors import InputError
from mpisub.io.text.token_kernels import count_lines

MAX_LINE_BYTES = 64 << 20
CHUNK_BYTES = 2 << 20
_HEAD_BYTES, _HEAD_LINES = 1 << 20, 1000
_DECOMPRESSORS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's error, such as #DIV/0!, is a cell; its hint at the delimiter is not.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|sep=.$)")
_WINDOWS_1252 = "mpisub-windows-1252"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_WINDOWS_1252, _as_windows_1252)


class Line(NamedTuple):
    number: int
    text: str


class Chunk(NamedTuple):
    first_line: int
    data: bytes

    @property
    def n_lines(self) -> int:
        return count_lines(np.frombuffer(self.data, np.uint8))

    def lines(self) -> Iterator[Line]:
        return map(Line._make, enumerate(self.data.decode().split("\n")[:-1], self.first_line))


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def is_content(text: str) -> bool:
    """Tell a row from a comment, or a line with nothing but separators."""
    return bool(text.strip(' \t,;"\f\v')) and not is_comment(text)


class TextFile:
    def __init__(self, path: str, encoding: str | None = None) -> None:
        self.name = path
        self._encoding = encoding
        self._has_warned = False

    def error(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {fault}")

    @cached_property
    def head(self) -> list[Line]:
        """The first lines, from which the layout is worked out."""
        lines: list[Line] = []
        size = contents = 0
        with closing(self._chunks(1 << 16)) as chunks:  # type: ignore[type-var]
            for chunk in chunks:
                fresh = list(chunk.lines())
                lines += fresh
                size += len(chunk.data)
                contents += sum(is_content(line.text) for line in fresh)
                if contents >= _HEAD_LINES or size >= (_HEAD_BYTES if contents > 2 else 1 << 27):
                    break
        return lines

    @cached_property
    def content(self) -> list[Line]:
        """The first lines that are neither blank nor comments."""
        lines = [line for line in self.head if is_content(line.text)][:_HEAD_LINES]
        if not lines:
            raise InputError(f"{self.name}: the file has no rows; give one that holds data.")
        return lines

    def chunks(self, from_line: int = 1) -> Iterator[Chunk]:
        for first, data in self._chunks(CHUNK_BYTES):
            if first < from_line:
                *skipped, data = data.split(b"\n", from_line - first)
                first += len(skipped)
            if data:
                yield Chunk(first, data)

    def _chunks(self, size: int) -> Iterator[Chunk]:
        line, rest = 1, b""
        try:
            for piece in self._pieces(size):
                data = rest + piece
                if b"\r" in data:
                    # A last CR may be half of a CRLF, so it waits for the next piece.
                    held = b"\r" if data.endswith(b"\r") else b""
                    data = data.removesuffix(held).replace(b"\r\n", b"\n")
                    data = data.replace(b"\r", b"\n") + held
                end = data.rfind(b"\n") + 1
                if (data.find(b"\n") if end else len(data)) > MAX_LINE_BYTES:
                    raise self.error(
                        line, f"the line is above {MAX_LINE_BYTES >> 20} MiB. Give a row a line."
                    )
                data, rest = data[:end], data[end:]
                if data:
                    yield (chunk := self._checked(Chunk(line, data)))
                    line += chunk.n_lines
        except UnicodeError as error:
            raise InputError(
                f"{self.name}: cannot decode the text after line {line - 1} ({error}). "
                "Name its encoding with --encoding, or save it again as UTF-8."
            ) from None
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self.name}: the file is truncated or damaged after line {line - 1} ({error}). "
                "Copy or download it again."
            ) from None
        if rest := rest.rstrip(b"\r\x1a"):
            yield self._checked(Chunk(line, rest + b"\n"))

    def _pieces(self, size: int) -> Iterator[bytes]:
        total = os.path.getsize(self.name)
        with open(self.name, "rb") as raw, progress(f"parsing {self.name}", total) as advance:
            stream = _decompressed(raw)
            piece, position = stream.read(max(size, 4)), 0
            encoding = _marked_encoding(piece) or self._encoding
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            piece = piece.removeprefix(codecs.BOM_UTF8)
            while piece:
                yield decoder.decode(piece).encode() if decoder else piece
                advance(raw.tell() - position)
                position, piece = raw.tell(), stream.read(size)
            if decoder:
                yield decoder.decode(b"", final=True).encode()

    def _checked(self, chunk: Chunk) -> Chunk:
        line, data = chunk
        if (zero := data.find(b"\0")) >= 0:
            raise self.error(
                line + data.count(b"\n", 0, zero),
                "there is a zero byte, so the file is damaged or is not text. "
                "Save it again in a format that --format lists.",
            )
        if data.isascii():
            return chunk
        try:
            text = data.decode()
        except UnicodeDecodeError as error:
            if not self._has_warned:
                where = line + data.count(b"\n", 0, error.start)
                warn(
                    f"{self.name}, line {where}: not UTF-8, so read as Windows-1252; "
                    "--encoding names another code page"
                )
            self._has_warned, text = True, data.decode(errors=_WINDOWS_1252)
        # Files that were joined end to end have byte-order marks inside.
        return Chunk(line, text.replace("\ufeff", "").replace("\xa0", " ").encode())


def _decompressed(raw: Any) -> IO[bytes]:
    start = raw.peek(16)
    openers = (opener for magic, opener in _DECOMPRESSORS.items() if re.match(magic, start))
    return next(openers, lambda file: file)(raw)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    # Without a mark, UTF-16 shows in the zero beside each Latin letter or digit.
    even, odd = start[0:512:2], start[1:512:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in others:
            return encoding
    return None
