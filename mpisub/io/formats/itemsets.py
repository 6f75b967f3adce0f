"""The `sets`, `text` and `edges` formats."""

import re
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from mpisub.core.arrays import Array, Floats, offsets
from mpisub.core.rows import Rows
from mpisub.io.columns import names_an_edge, weight_among
from mpisub.io.graphs import Edges, graph_source
from mpisub.io.options import Reading
from mpisub.io.padding import signs_in, without_blanks
from mpisub.io.source import Source, only_a_header, tidy
from mpisub.io.text.grid import number
from mpisub.io.text.named_sets import NamedSets
from mpisub.io.text.shape import has_spaced_decimals, warn_of_header, words_above_names
from mpisub.io.text.textfile import MOST_HEADER_LINES, Chunk, Line, TextFile
from mpisub.io.text.tokens import (
    ALL_FIELDS,
    SEPARATORS,
    Tokens,
    WordVocabulary,
    as_items,
    is_integer,
    item_delimiter,
    read_items,
    read_tokens,
    split,
    words_in,
)
from mpisub.io.text.weights import is_weight, weight_field, weights_in

_COUNTS = re.compile(r"\s*([0-9]{1,18})[\s,;|]+([0-9]{1,18})\s*")


def header_lines(lines: list[Line], delimiter: str | None, most: int | None = None) -> int:
    """Count the lines of words that stand above lines of integers."""
    rows = [
        [field for field in split(line.text, delimiter)[:most] if field] for line in lines[:200]
    ]
    if most is not None:
        for index, fields in enumerate(rows[:MOST_HEADER_LINES]):
            if names_an_edge(fields):
                return index + 1
    count = next((i for i, fields in enumerate(rows) if all(map(is_integer, fields))), len(rows))
    is_plain = [all(map(is_integer, fields)) for fields in rows[count:]]
    mostly_words = all(2 * sum(map(is_integer, fields)) < len(fields) for fields in rows[:count])
    below = len(is_plain) > count and sum(is_plain) >= 0.9 * len(is_plain)
    return count if count <= MOST_HEADER_LINES and mostly_words and below else 0


def _first_row(file: TextFile, reading: Reading, skipped: int) -> tuple[Line, list[str]]:
    """Return the first line of data and a remark, given how many lines look like a header."""
    skipped = 0 if reading.header is False else max(skipped, bool(reading.header))
    if skipped >= len(file.content):
        raise only_a_header(file.place(file.content[-1].number))
    above = file.content[skipped - 1].number
    remarks = [f"header to line {above} (--no-header reads it as data)"] if skipped else []
    return file.content[skipped], remarks


def token_source(name: str, format: str, tokens: Tokens, counting: bool = False) -> Source:
    """Make rows of the items in each line or cell, or of how often each occurs."""
    n_columns = len(tokens.items)

    def read(part: int, parts: int) -> Iterator[Rows]:
        start = 0
        for columns, counts in tokens.chunks():
            numbers = np.arange(start, start := start + len(counts))
            ones = np.ones(len(columns), np.float32) if counting else None
            yield tidy(name, Rows(numbers, n_columns, offsets(counts), columns, ones))

    template = Rows.none(n_columns, True, np.float32 if counting else None)
    source = Source(name, format, template, tokens.n_lines, tokens.n_tokens, read)
    source.column_names = source.items = tokens.names
    return tokens.lines.attach(source) if tokens.lines else source


def graph_of(
    name: str,
    format: str,
    ends: Tokens,
    reading: Reading,
    resources: ExitStack,
    has_weights: bool,
    are_arrows: bool = True,
) -> Source:
    def edges() -> Iterator[Edges]:
        return ((*each, are_arrows) for each in ends.pairs())

    n_nodes = len(ends.items)
    return graph_source(name, format, n_nodes, edges, ends.names, reading, resources, has_weights)


def open_sets(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    label = str(reading.label_column)
    is_headed = label != "0" and re.match(
        rf'\s*"?{re.escape(label)}"?[\s,;|]', file.content[0].text
    )
    is_named = label == "0" or (reading.label_column is not None and bool(is_headed))
    named = NamedSets(file) if is_named else None
    lines = named.rests if named else file.content
    delimiter = named.delimiter if named else item_delimiter(lines)
    skipped = max(header_lines(lines, delimiter), is_named and bool(is_headed))
    first, remarks = _first_row(file, reading, skipped)
    if named:
        tokens, labels = named.read(first.number, resources)
    else:
        tokens, labels = read_items(file, first.number, delimiter, resources), None
    source = token_source(file.name, "sets", tokens)
    source.labels, source.padding_signs = labels, signs_in(tokens)
    if tokens.items.dtype == object:
        head = [as_items(split(x.text, delimiter)) for x in lines if x.number >= first.number]
        source = without_blanks(source, tokens.items, head)
        if not remarks and reading.header is None:
            remarks = [f"line {first.number} is a row (or --header)"]  # a title is words too
    source.remarks = [f"items split on {SEPARATORS[delimiter]}", *remarks]
    source.remarks += ["labels from the first word"] * is_named
    source.remarks += ["#words are items"] * file.has_tags
    return source


def open_text(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    def words_of(line: Line) -> list[str] | None:
        # A comment needs a space after its mark, since a line of text may start with a #tag.
        if line.text.split(None, 1)[:1] in ([], ["#"]):
            return None
        return words_in(line.text)

    tokens = read_tokens(file, 1, WordVocabulary(words_of, ALL_FIELDS), resources)
    source = token_source(file.name, "text", tokens, counting=True)
    source.remarks = ["columns count lower-cased words"]
    return source


def stated_counts(lines: list[Line], delimiter: str | None) -> tuple[int, int] | None:
    """Two integers above longer lines may count the nodes and the edges."""
    counts, below = _COUNTS.fullmatch(lines[0].text), lines[1:200]
    if counts and below and all(len(split(line.text, delimiter)) > 2 for line in below):
        return int(counts[1]), int(counts[2])
    return None


def _edge_delimiter(lines: list[Line]) -> str | None:
    delimiter = item_delimiter(lines)
    return None if delimiter == "," and has_spaced_decimals(lines) else delimiter


def _lines_above_edges(file: TextFile, reading: Reading, delimiter: str | None) -> int:
    if (skipped := header_lines(file.content, delimiter, 2)) or reading.header is not None:
        return skipped
    rows = [split(line.text, delimiter) for line in file.content]
    if len(rows) < 2:
        return 0
    if len(rows[0]) > 2 and len(rows[1]) > 2:  # the weights tell
        are_weights = [is_weight(weight_field(x.text, delimiter)) for x in file.content[:9]]
        if any(are_weights):
            is_word = number(rows[0][2], ".") is None and rows[0][2][0].isalpha()
            return int(is_word and not are_weights[0] and all(are_weights[1:]))
    if (verdict := words_above_names(rows)) == "unclear":
        warn_of_header(file, file.content[0].number)
    return int(verdict == "header")


def open_edges(file: TextFile, reading: Reading, resources: ExitStack) -> Source:
    delimiter = _edge_delimiter(file.content)
    first, remarks = _first_row(file, reading, _lines_above_edges(file, reading, delimiter))
    lines = [line for line in file.content if line.number >= first.number]
    header = [line for line in file.content[:MOST_HEADER_LINES] if line.number < first.number]
    named = [fields for line in header if names_an_edge(fields := split(line.text, delimiter))]
    field = weight_among(named[-1] if named else []) or 2
    stated = stated_counts(lines, delimiter) if reading.header is None and not named else None
    first = lines[stated is not None]
    has_extras = any(any(fields[2:]) for fields in [*named, split(first.text, delimiter)])

    def check(chunk: Chunk, counts: Array) -> Floats | None:
        if not counts.min() == counts.max() == 2:
            wrong = (counts != 0) & ((counts < 2) if has_extras else (counts != 2))
            if wrong.any():
                raise file.error(
                    chunk.first_line + int(wrong.argmax()),
                    f"an edge has 2 nodes, and this line has {max(counts[wrong.argmax()], 0)}. "
                    "Correct it, or read lines of any length with --format sets.",
                )
        if not reading.weighted:
            return None
        return weights_in(file, chunk, np.flatnonzero(counts), reading, delimiter, field)

    tokens = read_items(file, first.number, delimiter, resources, 2, check)
    if stated is not None:
        (n_nodes, n_edges), found, top = stated, tokens.n_lines, lines[0].number
        # Some files list or count each edge in both directions.
        if len(tokens.items) > n_nodes or n_edges not in (found, 2 * found, found / 2):
            raise file.error(
                top,
                "this is shorter than the edges below, but does not count their "
                f"{len(tokens.items):,} nodes and {found:,} edges. If the file is truncated, copy "
                "it again; otherwise complete the line, or leave it out with --header.",
            )
        remarks.append(f"line {top} counts the nodes and edges")
    if tokens.items.dtype == object:
        _refuse_stray_word(file, first.number, delimiter, tokens)
    has_weights = any(is_weight(weight_field(x.text, delimiter, field)) for x in lines[:9])
    source = graph_of(file.name, "edges", tokens, reading, resources, has_weights)
    source.remarks += remarks
    source.remarks += ["fields after the second left out"] * (has_extras and not has_weights)
    return source


def _refuse_stray_word(
    file: TextFile, from_line: int, delimiter: str | None, tokens: Tokens
) -> None:
    """A word or two among integer ids is damage, not the name of a node."""
    is_word = np.array([not is_integer(item) for item in tokens.items])
    words = sum(np.count_nonzero(is_word[ends]) for ends, _ in tokens.chunks())
    if tokens.n_lines < 4 or not 0 < words <= max(tokens.n_tokens // 1000, 2):
        return
    for chunk in file.chunks(from_line):
        for line in chunk.lines():
            for field in split(line.text, delimiter)[:2] if file.is_row(line.text) else ():
                if not is_integer(field):
                    raise file.error(
                        line.number,
                        f"{field[:40]!r} stands among integer node ids. Correct it, or start "
                        "the line with # to leave it out.",
                    )
