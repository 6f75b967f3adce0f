"""Lines of a name and then its items."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from mpisub.io.spool import LabelSpool
from mpisub.io.text.integer_ids import AnyIntegers, DoesNotFit
from mpisub.io.text.row_lines import RowLines
from mpisub.io.text.textfile import Chunk, Line, TextFile
from mpisub.io.text.tokens import (
    ALL_FIELDS,
    Coded,
    Tokens,
    WordVocabulary,
    as_items,
    collect_tokens,
    item_delimiter,
    split,
)


def _mark_after_names(lines: list[Line]) -> str | None:
    """It need not be what parts the items, as in `a 1,2,3`. None means white space."""
    filled = [line for line in lines if re.search(r"\S[\s,;|]+\S", line.text)]
    if 2 * sum("\t" in line.text.strip() for line in filled) > len(filled):
        return "\t"
    if (mark := item_delimiter(filled or lines)) is None:
        return None
    starts = [line.text.partition(mark)[0].split() for line in filled]
    are_spaced = all(len(words) == 2 and words[0][0] != '"' for words in starts)
    return None if are_spaced and len({words[0] for words in starts}) == len(starts) else mark


class NamedSets:
    def __init__(self, file: TextFile) -> None:
        self._file, lines = file, file.content
        below_title = lines[len(lines) > 3 :]
        mark = _mark_after_names(below_title)
        end = re.escape(mark) if mark else r"\s"
        indent = " *" if mark else r"\s*"
        self._name = re.compile(rf'{indent}(?:"((?:[^"]|"")*)" *(?={end}|$)|([^{end}]*)){end}?')
        self._has_colons = all(split(line.text, mark)[0].endswith(":") for line in below_title)
        #: The first lines, without their names.
        self.rests = [Line(number, self._cut(text)[1]) for number, text in lines]
        filled = [line for line in self.rests[len(lines) > 3 :] if line.text.strip()]
        is_used_again = mark and any(len(split(line.text, mark)) > 1 for line in filled)
        self.delimiter = mark if is_used_again else item_delimiter(filled)

    def _cut(self, text: str) -> tuple[str, str]:
        found: Any = self._name.match(text)
        name = found[2].strip() if found[1] is None else found[1].replace('""', '"')
        return name.removesuffix(":") if self._has_colons else name, text[found.end() :]

    def read(self, from_line: int, resources: ExitStack) -> tuple[Tokens, LabelSpool]:
        with suppress(DoesNotFit):
            return self._read(from_line, AnyIntegers(self.delimiter, ALL_FIELDS), resources)
        words = WordVocabulary(lambda x: as_items(split(x.text, self.delimiter)), ALL_FIELDS)
        return self._read(from_line, words, resources)

    def _read(
        self, from_line: int, vocabulary: Any, resources: ExitStack
    ) -> tuple[Tokens, LabelSpool]:
        import pyarrow as pa

        file, labels, lines = self._file, LabelSpool(resources), RowLines(self._file, from_line)

        def without_names() -> Iterator[Chunk]:
            for chunk in file.chunks(from_line):
                rows = [line for line in chunk.lines() if file.is_row(line.text)]
                lines.add(chunk, np.array([x.number - chunk.first_line for x in rows], np.int64))
                if not rows:
                    continue
                names, rests = zip(*(self._cut(line.text) for line in rows), strict=True)
                if "" in names:
                    raise file.error(rows[names.index("")].number, "the set has no name. Add one.")
                data = "\n".join((*rests, "")).encode()
                if isinstance(vocabulary, AnyIntegers) and (b"#" in data or b"%" in data):
                    raise DoesNotFit  # the kernel would take such an item for a comment
                labels.append(pa.array(names, pa.string()))
                yield Chunk(chunk.first_line, data, len(rows))

        def rows() -> Iterator[Coded]:
            for _, codes, counts in vocabulary.encode(without_names()):
                yield codes, np.maximum(counts, 0), None

        tokens = collect_tokens(file.name, rows(), vocabulary, resources)
        tokens.lines = lines
        return tokens, labels
