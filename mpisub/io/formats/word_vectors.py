"""The `word2vec` format: GloVe, word2vec and fastText text, with a word and its numbers a line."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.core.rows import Rows
from mpisub.core.threads import mapped_ahead
from mpisub.errors import InputError
from mpisub.io.files import suffix_of
from mpisub.io.options import Reading
from mpisub.io.source import Copier, Source, check_shape
from mpisub.io.spool import LabelSpool, Spool
from mpisub.io.text.numbers import NotANumber, numbers_in
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import Chunk, TextFile

_SIZES = re.compile(r"([0-9]{1,18}) ([0-9]{1,8}) *")
_NUMBER = re.compile(r"-?([0-9]+(?:\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


def _count_numbers(text: str) -> int:
    """Count the numbers at the end of a line. Its first word is never one of them."""
    words = text.rstrip(" ").split(" ")[:0:-1]
    return next((at for at, word in enumerate(words) if not _NUMBER.fullmatch(word)), len(words))


def are_word_vectors(file: TextFile) -> bool:
    """Any word may start a line, even # or a quote, so the lines are taken as they are."""
    texts = [text for _, text in file.head[:200] if text.strip()]
    sizes = _SIZES.fullmatch(texts[0]) if texts else None
    if sizes and sizes[1] == "0" and suffix_of(file.files[0].name) == ".vec":
        return True  # a shard with no rows
    texts = texts[bool(sizes) :][: 1 + 200_000 // len(texts[-1])] if texts else []
    if len(texts) < 2 - bool(sizes):
        return False
    width = int(sizes[2]) if sizes else _count_numbers(texts[0])
    words = [text.split(" ", 1)[0] for text in texts]
    return (
        width > 1
        and sum(_count_numbers(text) == width for text in texts) >= 0.9 * len(texts)
        and all(_count_numbers(text) for text in texts[:20])
        and 2 * sum("." in text[len(word) :] for text, word in zip(texts, words, strict=True))
        > len(texts)
        and (bool(sizes) or 2 * sum(bool(_NUMBER.fullmatch(word)) for word in words) < len(words))
        and (
            bool(sizes)
            or 2 * sum(word[:1] == '"' or word[-1:] in ",;" or "\t" in word for word in words)
            < len(words)
        )
        and (bool(sizes) or width > 2 or len(set(words)) == len(words))
    )


def open_word2vec(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    import pyarrow as pa

    file.is_verbatim = True
    first = next((line for line in file.head if line.text.strip()), None) or file.content[0]
    sizes = _SIZES.fullmatch(first.text)
    width, from_line = (
        (int(sizes[2]), first.number + 1) if sizes else (_count_numbers(first.text), 1)
    )
    check_shape(file.name, 1, width, sparse=False)
    spool, labels, lines = Spool(resources), LabelSpool(resources), RowLines(file, from_line)
    n_rows, dtype = 0, np.dtype(np.float32)
    parsed = mapped_ahead(lambda chunk: (chunk, _parse(file, chunk, width)), file.chunks(from_line))
    for chunk, (rows, words, matrix) in parsed:
        lines.add(chunk, rows)
        labels.append(pa.array(words, pa.string()))
        spool.append(matrix)
        n_rows, dtype = n_rows + len(rows), np.result_type(dtype, matrix.dtype)
    if sizes and n_rows != int(sizes[1]):
        raise InputError(
            f"{file.name}: line {first.number} states {int(sizes[1]):,} words, but there are "
            f"{n_rows:,}. If it is truncated, copy it again; if you cut it, correct that line."
        )
    check_shape(file.name, n_rows, width, sparse=False)

    def read(part: int, parts: int) -> Iterator[Rows]:
        start = 0
        for [matrix] in spool.records():
            yield Rows.dense(np.arange(start, start := start + len(matrix)), matrix.astype(dtype))

    def copy(numbers: Ints, path: str, suffix: str) -> None:
        lines.copy(numbers, path, suffix, f"{len(numbers)} {width}\n".encode())

    source = Source(
        file.name, "word2vec", Rows.none(width, False, dtype), n_rows, n_rows * width, read
    )
    source.labels, source.remarks = labels, ["labels from the first word"]
    source.place, source.copier = lines.place, Copier((), copy)
    return source


def _parse(file: TextFile, chunk: Chunk, width: int) -> tuple[Ints, list[str], Array]:
    """Return which lines are rows, their words and their numbers."""
    data, rows, spans, start = chunk.data, [], [], 0
    for at in range(chunk.n_lines):
        stop = data.index(b"\n", start)
        if stop - start > 64 or data[start:stop].strip():
            cut = data.find(b" ", start + 1, stop)
            rows.append(at)
            spans.append((start, stop if cut < 0 else cut, stop))
        start = stop + 1
    starts, cuts, stops = np.array(spans, np.int64).reshape(-1, 3).T.copy()
    found = _matrix(data, cuts, stops, width)
    if not isinstance(found, np.ndarray):  # a word may have spaces in it
        for at, (start, _, stop) in enumerate(spans):
            word, *numbers = data[start:stop].rstrip(b" ").rsplit(b" ", width)
            is_longer = _NUMBER.fullmatch(word.rpartition(b" ")[2].decode()) and b"." in word[-8:]
            if len(numbers) == width and not (is_longer and b" " in word):
                cuts[at] = start + len(word)
        found = _matrix(data, cuts, stops, width)
    if not isinstance(found, np.ndarray):
        raise file.error(chunk.first_line + rows[found[0]], f"{found[1]}. Correct the line.")
    words = [
        data[start:cut].decode() for start, cut in zip(starts.tolist(), cuts.tolist(), strict=True)
    ]
    return np.array(rows, np.int64), words, found


def _matrix(data: bytes, cuts: Ints, stops: Ints, width: int) -> Any:
    """Return the numbers; or the first row that is wrong, with its fault."""
    try:
        values, ends = numbers_in(data, cuts, stops)
    except NotANumber as error:
        return error.args[0], f"{error.args[1]!r:.40} is not a number"
    if (is_odd := np.diff(ends) != width).any():
        at = int(is_odd.argmax())
        return at, f"{ends[at + 1] - ends[at]} numbers, where others have {width}"
    return values.reshape(-1, width)
