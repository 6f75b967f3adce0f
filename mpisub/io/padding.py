"""What fills up rows of items to one length, and is no item."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, dropwhile
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Mask
from mpisub.core.notes import warn
from mpisub.core.rows import Rows
from mpisub.io.columns import quoted
from mpisub.io.options import Reading
from mpisub.io.source import PaddingSigns, Source
from mpisub.io.text.grid import BLANKS
from mpisub.io.text.tokens import Tokens, is_integer

ROWS_LOOKED_AT = 1000
_FILLER = re.compile(r"(?i)nan|none|null|[<\[]pad[>\]]|-1\.0+e\+00")


def signs_in(tokens: Tokens) -> PaddingSigns:
    least = tokens.items[:2].tolist()
    columns, counts = next(tokens.chunks())
    if (counts != counts[0]).any() or tokens.n_tokens != tokens.n_lines * int(counts[0]):
        return PaddingSigns(least, None)
    rows = columns.reshape(len(counts), counts[0])[:ROWS_LOOKED_AT]
    return PaddingSigns(least, ends_of(tokens.items[rows].tolist()))


def ends_of(rows: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """Return the last two items of each row, and its first two, with the outer one second."""
    return [[*end] for row in rows for end in (row[-2:], row[1::-1])]


def without_padding(source: Source) -> Source:
    """Leave out a negative number that pads the rows, and warn of whatever else may."""
    signs = source.padding_signs
    if source.is_graph and source.labels:
        signs = PaddingSigns(source.labels(np.arange(min(source.n_rows, 2))), None)
    if signs is None:
        return source
    least, ends = signs
    negatives = [item for item in least if is_integer(str(item)) and float(item) < 0]
    if len(negatives) == 1 and ends is not None:
        warn(f"{source.name}: {negatives[0]} is the only negative item, and is left out as padding")
        return _without_items(source, np.arange(source.n_columns) == 0)
    fillers = {end[-1] for end in ends or () if end and _ends_in_a_filler(end)}
    if len(doubtful := negatives if ends is None else [*fillers]) == 1:
        warn(
            f"{source.name}: {doubtful[0]!r:.40} looks like padding but counts as an item; "
            "if it is none, take it out of the rows"
        )
    return source


def _ends_in_a_filler(end: Sequence[Any]) -> bool:
    """A set has no reason to repeat an item."""
    is_repeat = len(end) == 2 and end[0] == end[1]
    return is_repeat or (isinstance(end[-1], str) and bool(_FILLER.fullmatch(end[-1])))


def without_blanks(source: Source, words: Array, head: list[list[str]]) -> Source:
    """Leave out NA and the like among ids, or where they fill the `head`'s lines up to one length.

    Elsewhere NA may be a country.
    """
    is_blank = np.fromiter(map({*BLANKS}.__contains__, words), bool)
    if not is_blank.any() or is_blank.all():
        return source
    tails = [[*dropwhile(lambda item: item not in BLANKS, row)] for row in head]
    is_even = len({*map(len, head)}) == 1 and len(head[0]) > 1
    fill_up = is_even and any(tails) and all({*tail} <= {*BLANKS} for tail in tails)
    if not (fill_up or all(map(is_integer, words[~is_blank]))):
        return source
    warn(f"{source.name}: {quoted(words[is_blank].tolist())} is left out as padding")
    signs = PaddingSigns(words[~is_blank][:2].tolist(), None)
    return replace(_without_items(source, is_blank), padding_signs=signs)


def _without_items(source: Source, is_left_out: Mask) -> Source:
    is_kept = ~is_left_out
    renumbered, n_columns = np.cumsum(is_kept, dtype=np.int32) - 1, int(is_kept.sum())

    def narrowed(block: Rows) -> Rows:
        block = block.keep_entries(is_kept[block.columns()])
        return replace(block, n_columns=n_columns, indices=renumbered[block.columns()])

    def read(part: int, parts: int) -> Iterator[Rows]:
        return map(narrowed, source.read(part, parts))

    def rest(listed: Any) -> Any:
        return listed and (lambda: [*compress(listed(), is_kept)])

    template, names, items = narrowed(source.template), source.column_names, source.items
    return replace(
        source, template=template, read=read, column_names=rest(names), items=rest(items)
    )


def warn_if_padded_ids(name: str, rows: Array) -> None:
    """Look at the first rows of whole numbers that are being read as vectors."""
    if not rows.size or rows.min() != -1 or rows.max() < 2:
        return
    is_filler, ordered = rows == -1, np.sort(rows, axis=1)
    has_repeats = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any()
    if not has_repeats and (is_filler[:, 1:] >= is_filler[:, :-1]).all():
        warn(
            f"{name}: the rows look like ids padded with -1, but are read as vectors; "
            "--format sets reads them as sets"
        )


def empty_lists_are_gaps(name: str, has_negatives: bool, reading: Reading) -> bool:
    """Judge empty lists among equally long ones of whole numbers: missing vectors, or sets?"""
    if reading.missing != "error" or has_negatives:
        return True
    warn(
        f"{name}: some lists are empty and the others have one length, and all are read as sets; "
        "--missing reads them as vectors, and --format sets as sets"
    )
    return False
