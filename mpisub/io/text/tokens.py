"""Lines of items, numbered by a vocabulary: the common part of `sets`, `edges` and `text`."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import chain, count
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.core.threads import mapped_ahead
from mpisub.io.source import check_shape
from mpisub.io.spool import Spool
from mpisub.io.text.integer_ids import AnyIntegers, DoesNotFit, Encoded, SmallIntegers
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import Chunk, Line, TextFile
from mpisub.io.text.token_kernels import look_up

ALL_FIELDS = 1 << 62
SEPARATORS = {None: "white space", ",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_INTEGER = re.compile(r"([-+]?[0-9]{1,100})(\.0+)?")
_WORD = re.compile(r"\w+")
_SPACED_FIELD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')

#: Sees a chunk and each line's count of fields, and raises if one is wrong. It may return a
#: weight for each row.
CountCheck = Callable[[Chunk, Array], Floats | None]
#: The codes of some rows' items, how many each row has, and perhaps each row's weight.
Coded = tuple[Array, Array, Floats | None]


def is_integer(word: str) -> bool:
    return _INTEGER.fullmatch(word) is not None


def without_point(word: str) -> str:
    """Ids that have been through a float column come back as 12.0."""
    whole = _INTEGER.fullmatch(word) if "." in word else None
    return whole[1] if whole else word


def words_in(text: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFC", text).lower())


def split(text: str, delimiter: str | None) -> list[str]:
    """Return a line's fields, unquoted and trimmed. A `delimiter` of None means white space."""
    if '"' not in text:
        return [field.strip() for field in text.split(delimiter)] if delimiter else text.split()
    if delimiter is None:
        return [quoted.strip() or bare for quoted, bare in _SPACED_FIELD.findall(text)]
    # Not the csv module: its limit on a field's size is global, and not ours to raise.
    mark = re.escape(delimiter)
    fields = re.findall(rf'{mark} *(?:"([^"]*(?:""[^"]*)*)"?)?([^{mark}]*)', delimiter + text)
    return [(quoted.replace('""', '"') + rest).strip() for quoted, rest in fields]


def as_items(fields: list[str]) -> list[str]:
    return [without_point(field) for field in fields if field]


def item_delimiter(lines: list[Line]) -> str | None:
    """Return the commonest separator that is on a fair share of the lines, or None for spaces."""
    texts = [line.text.partition(" {")[0].strip() for line in lines]  # less NetworkX's attributes
    if (
        not all(is_integer(word) for text in texts[3:200] for word in text.split()[:20])
        or len(texts) <= 3
    ):
        spaced = sum(" " in text or "\t" in text for text in texts)
        uses = {mark: sum(mark in text for text in texts) for mark in "\t;,|"}
        # Tabs beside spaces are white space, unless they part names of several words.
        if uses["\t"] and not any(re.search(r"[^\W\d] [^\W\d]", text) for text in texts):
            del uses["\t"]
        mark = max(uses, key=uses.__getitem__)
        if uses[mark] and uses[mark] >= spaced / 2:
            return mark
    return None


@dataclass
class Tokens:
    """A parsed file. Columns follow the items' order: numbers by value, then words."""

    #: Each column's item.
    items: Array
    n_lines: int
    n_tokens: int
    _column_of_code: Array
    _spool: Spool
    #: Where the rows are, if they are the lines of a file.
    lines: RowLines | None = None

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the columns of some lines' items, and how many each line has."""
        return mapped_ahead(lambda r: (self._columns(r[0], 0, 1), r[1]), self._spool.records())

    def pairs(self) -> Iterator[tuple[Array, Array, Floats | None]]:
        """Yield the first and the second columns of some lines that have two, and their weights."""

        def ends(record: list[Array]) -> tuple[Array, Array, Floats | None]:
            return self._columns(record[0], 0, 2), self._columns(record[0], 1, 2), record[2]

        return mapped_ahead(ends, self._spool.records())

    def _columns(self, codes: Array, first: int, step: int) -> Array:
        columns = np.empty(len(codes) // step, np.int32)
        look_up(self._column_of_code, codes, first, step, columns)
        return columns

    def names(self, columns: Ints | slice = slice(None)) -> list[str]:
        return [str(item) for item in self.items[columns].tolist()]


class Words:
    """A vocabulary of anything, coded in the order met."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = defaultdict(count().__next__)

    def codes(self, words: Iterable[str]) -> Array:
        return np.fromiter(map(self._codes.__getitem__, words), np.int32)

    def ordered(self) -> tuple[Array, Ints]:
        words = in_column_order(self._codes)
        return np.array(words, object), np.array([self._codes[word] for word in words], np.int64)


class WordVocabulary(Words):
    def __init__(self, words_of: Callable[[Line], list[str] | None], most: int) -> None:
        super().__init__()
        self._words_of, self._most = words_of, most

    def encode(self, chunks: Iterable[Chunk]) -> Iterator[Encoded]:
        """A line that is no row counts 0 fields, and a row with no words -1."""
        for chunk in chunks:
            lines = [self._words_of(line) for line in chunk.lines()]
            counts = [0 if words is None else len(words) or -1 for words in lines]
            words = chain.from_iterable(words[: self._most] for words in lines if words)
            yield chunk, self.codes(words), np.array(counts, np.int32)


def in_column_order(items: Iterable[Any]) -> list[Any]:
    """Sort whole numbers by value, then everything else as text."""

    def key(item: Any) -> tuple[bool, int, str, str]:
        text = str(item)
        number = is_integer(text)
        return not number, int(without_point(text)) if number else 0, text, type(item).__name__

    return sorted(items, key=key)


def read_tokens(
    file: TextFile,
    from_line: int,
    vocabulary: Any,
    resources: ExitStack,
    most: int = ALL_FIELDS,
    check: CountCheck | None = None,
) -> Tokens:
    lines = RowLines(file, from_line)

    def rows() -> Iterator[Coded]:
        for chunk, codes, counts in vocabulary.encode(file.chunks(from_line)):
            weights = None if check is None else check(chunk, counts)
            kept = np.flatnonzero(counts) if counts.min() <= 0 else None
            lines.add(chunk, kept)
            yield codes, counts if kept is None else np.maximum(counts[kept], 0), weights

    tokens = collect_tokens(file.name, rows(), vocabulary, resources, most == ALL_FIELDS)
    tokens.lines = lines
    return tokens


def collect_tokens(
    name: str,
    rows: Iterable[Coded],
    vocabulary: Any,
    resources: ExitStack,
    keeps_counts: bool = True,
) -> Tokens:
    """Set aside the codes of some rows' items, and how many each row has."""
    spool, n_lines, n_tokens = Spool(resources), 0, 0
    for codes, counts, weights in rows:
        spool.append(codes, counts if keeps_counts else None, weights)
        n_lines, n_tokens = n_lines + len(counts), n_tokens + len(codes)
    items, codes = vocabulary.ordered()
    check_shape(name, n_lines, len(items))
    # NumPy asks for huge pages from 4 MiB up, which speeds look-ups all over the table.
    column_of_code = np.empty(max(codes.max(initial=0) + 1, 1 << 21), np.int32)
    column_of_code[codes] = np.arange(len(items))
    return Tokens(items, n_lines, n_tokens, column_of_code, spool)


def read_items(
    file: TextFile,
    from_line: int,
    delimiter: str | None,
    resources: ExitStack,
    most: int = ALL_FIELDS,
    check: CountCheck | None = None,
) -> Tokens:
    """Read the first `most` fields of each line: fast while all are integers, else as words."""

    def words_of(line: Line) -> list[str] | None:
        if not file.is_row(line.text):
            return None
        fields = split(line.text, delimiter)
        if most != ALL_FIELDS and "" in fields[:most]:
            raise file.error(line.number, "a field is empty. Fill it in, or delete the line.")
        return as_items(fields)

    for integers in () if file.has_tags else (SmallIntegers, AnyIntegers):
        with suppress(DoesNotFit):
            return read_tokens(file, from_line, integers(delimiter, most), resources, most, check)
    return read_tokens(file, from_line, WordVocabulary(words_of, most), resources, most, check)
