"""Vocabularies for lines of integer ids, which compiled loops parse."""

from collections.abc import Iterable, Iterator

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.core.threads import mapped_ahead
from mpisub.io.text.textfile import Chunk
from mpisub.io.text.token_kernels import encode_integers, mark_small, order_by_digit, split_integers

_SMALL_IDS = 1 << 24
_DIGIT_BITS = 11

#: A chunk, the codes of its items, and each line's count of fields.
Encoded = tuple[Chunk, Array, Array]


class DoesNotFit(Exception):
    """The file needs a more general vocabulary."""


def integers_in(chunk: Chunk, delimiter: str | None, most: int) -> Encoded:
    """Parse the first `most` fields of each line."""
    text = np.frombuffer(chunk.data, np.uint8)
    ids, counts = np.empty(len(text) // 2, np.int64), np.empty(chunk.n_lines, np.int32)
    found = split_integers(text, ord(delimiter or "\0"), most, ids, counts)
    if found < 0:
        raise DoesNotFit
    return chunk, ids[:found], counts


class SmallIntegers:
    """Ids that are their own codes."""

    def __init__(self, delimiter: str | None, most: int) -> None:
        self._settings = delimiter, most
        self._is_seen = np.zeros(_SMALL_IDS, bool)

    def encode(self, chunks: Iterable[Chunk]) -> Iterator[Encoded]:
        return mapped_ahead(self._marked, chunks)

    def _marked(self, chunk: Chunk) -> Encoded:
        _, ids, counts = integers_in(chunk, *self._settings)
        codes = np.empty(len(ids), np.int32)
        if not mark_small(ids, self._is_seen, codes):
            raise DoesNotFit
        return chunk, codes, counts

    def ordered(self) -> tuple[Array, Ints]:
        """Return the items in column order, and the code of each."""
        ids = np.flatnonzero(self._is_seen)
        return ids, ids


class AnyIntegers:
    """Ids that are coded through a hash table."""

    def __init__(self, delimiter: str | None = None, most: int = 0) -> None:
        self._settings = delimiter, most
        self._known, self._size = np.empty(0, np.int64), np.zeros(1, np.int64)
        self._grow(1 << 15)

    def encode(self, chunks: Iterable[Chunk]) -> Iterator[Encoded]:
        for chunk, ids, counts in mapped_ahead(lambda c: integers_in(c, *self._settings), chunks):
            yield chunk, self.codes(ids), counts

    def codes(self, ids: Ints) -> Array:
        codes, done = np.empty(len(ids), np.int32), 0
        while True:
            done += encode_integers(ids[done:], self._table, self._known, self._size, codes[done:])
            if done == len(ids):
                return codes
            self._grow(min(8 * len(self._known), max(2 * len(self._known), 1 << 24)))

    def _grow(self, room: int) -> None:
        known = self._known[: self._size[0]]
        self._known, self._table = np.empty(room, np.int64), np.full(2 * room, -1, np.int32)
        self._size[0] = 0
        self.codes(known)

    def ordered(self) -> tuple[Array, Array]:
        """A radix sort: `argsort` would take longer than the parsing did."""
        ids = self._known[: self._size[0]]
        pair = ids, np.arange(len(ids), dtype=np.int32)
        spare = np.empty_like(pair[0]), np.empty_like(pair[1])
        for shift in range(0, int(ids.max(initial=0)).bit_length(), _DIGIT_BITS):
            order_by_digit(*pair, shift, np.zeros(1 << _DIGIT_BITS, np.int64), *spare)
            pair, spare = spare, pair
        return pair
