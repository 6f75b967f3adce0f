"""Find the rows that a list names. Labels outrank positions, which move when an input grows."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints, spans
from mpisub.core.notes import muted, note, warn
from mpisub.errors import InputError
from mpisub.io.files import paths_in
from mpisub.io.keys import aligned
from mpisub.io.opening import open_second
from mpisub.io.options import Reading
from mpisub.io.row_lists import (
    RowList,
    RowMask,
    column_in,
    is_among,
    names_in,
    numbers_in,
    read_list,
)
from mpisub.io.sidecars import Numbers
from mpisub.io.sides import rows_of
from mpisub.io.source import NoRows, Source
from mpisub.io.text.textfile import TextFile, is_content

_LABELS_AT_ONCE = 1 << 18
_USUAL_HEADERS = ("label", "labels", "name", "names", "id", "ids")
_BY_NUMBER = "give row numbers, as --out FILE.txt saves them"


def find_rows(
    given: Any, flag: str, source: Source, labels: Callable[[Ints], list[str] | None], data: Any,
    reading: Reading,
) -> Ints:  # fmt: skip
    """Return distinct row numbers, in the order given.

    `source` was opened from `data` by `reading`. `labels` names its rows, on any rank.
    """
    finder = _Finder(source, labels, data, reading)
    listed = read_list(given, flag)
    if isinstance(listed, TextFile):
        listed = finder.read_lines(listed)
    listed = listed or finder.read_subset(given)
    if listed.labels is None and listed.numbers and _is_mask(listed.numbers, source.n_rows):
        is_series = hasattr(given, "iloc")
        marks = aligned(given, flag, rows_of(source)) if is_series else listed.numbers.values
        return np.flatnonzero(np.asarray(marks))
    numbers = finder.rows_of(listed)
    if not len(numbers) and paths_in(given):
        warn(f"{listed.name}: there are no row numbers in it")
    firsts = np.sort(np.unique(numbers, return_index=True)[1])
    if len(firsts) < len(numbers) and (listed.numbers or reading.format != "pairs"):
        what = "labels" if listed.numbers is None else "row numbers"
        warn(f"{listed.name}: {len(numbers) - len(firsts)} repeated {what} count once")
    if listed.is_column and len(firsts) == source.n_rows > 1:
        warn(
            f"{listed.name}: every row is in it, and counts; if a column is a mask, give just that"
        )
    return numbers[firsts]


def _is_mask(numbers: Numbers, n_rows: int) -> bool:
    """Three or more of 0 and 1 would be a strange list of rows."""
    name, count, is_stated = numbers.name, len(numbers.values), isinstance(numbers, RowMask)
    if not is_stated and (count < 3 or not np.isin(numbers.values, (0, 1)).all()):
        return False
    if count == n_rows:
        if not is_stated:
            warn(f"{name}: it has a 0 or a 1 for each row, so it is read as a mask")
        return True
    fault = f"{count:,} entries, and the input has {n_rows:,} rows"
    if is_stated:
        raise InputError(f"{name}: the mask has {fault}. Give one for each row, or row numbers.")
    warn(f"{name}: it looks like a mask, but is read as row numbers: it has {fault}")
    return False


@dataclass
class _Finder:
    source: Source
    labels: Callable[[Ints], list[str] | None]
    data: Any
    reading: Reading

    @property
    def has_labels(self) -> bool:
        return self.labels(np.zeros(1, np.int64)) is not None

    def read_lines(self, file: TextFile) -> RowList:
        """Lines may be row numbers, a table with the labels' column, labels, or rows themselves."""
        if not self.has_labels:
            try:
                return RowList(file.name, numbers_in(file))
            except InputError as error:
                raise InputError(f"{error} The input has no labels to match it by.") from None
        own = [name for name in self.source.label_columns if name]
        # The entries of named sets are saved with a first column that has no name.
        wanted = [""] if self.source.format == "sets" else own
        if len(self.source.label_columns) < 2 and (column := column_in(file, wanted)):
            return column
        headers = [*own, *_USUAL_HEADERS]
        if (numbers := self._as_numbers(file, [*own, "label"])) is not None:
            return RowList(file.name, numbers)
        head = names_in(file, headers, is_head=True)
        wide = [
            x
            for at, x in enumerate(head.labels or ())
            if _has_fields(x) and at not in head.optional
        ]
        may_be_bare = self.source.is_graph or self.source.format == "sets"  # a name with no items
        if not wide or self._any_found(file.name, wide if may_be_bare else head.labels):
            return names_in(file, headers)
        if self.source.is_graph:
            return names_in(file, headers, are_nodes=True)
        with suppress(InputError):
            return self.read_subset(file.name)
        return head  # whose first line will be refused

    def _as_numbers(self, file: TextFile, headers: Sequence[str]) -> Numbers | None:
        """Numbers are row numbers, unless they are headed as labels or none could be a row's."""
        first = next((text for _, text in file.head if is_content(text)), "")
        if is_among(first.strip(' \t",;'), headers):
            return None
        try:
            head = numbers_in(file, is_head=True)
        except InputError:
            return None
        # Above so few numbers, what looks like a header may be the first of some labels.
        lines = [text for _, text in file.head if is_content(text)]
        if 0 < 2 * len(head.values) <= len(lines) and self._any_found(file.name, lines[:1]):
            return None
        numbers = numbers_in(file)
        if isinstance(numbers, RowMask):
            return numbers
        is_row = self._is_row(numbers.values)
        if (
            len(is_row)
            and not is_row.any()
            and self._any_found(file.name, names_in(file, ()).labels)
        ):
            return None
        rows = numbers.values[is_row][:5].astype(np.int64)
        named = self.labels(rows) or []
        if all(map(str.isdecimal, named)) and named != [*map(str, rows)]:
            note(f"{file.name}: read as row numbers; for labels, head them with the line: label")
        return numbers

    def read_subset(self, given: Any) -> RowList:
        """Read the labels of a --subset, from the column that the input has them in."""
        source, reading = self.source, self.reading.but(transpose=False)
        if len(source.label_columns) == 1 and source.label_columns[0]:
            reading.label_column = source.label_columns[0]
        with ExitStack() as resources, muted():
            try:
                subset = open_second(given, self.data, source, reading, resources)
            except NoRows:
                return RowList(name := paths_in(given)[0], Numbers(name, np.empty(0)))
            if subset.labels is None:
                raise InputError(
                    f"{subset.name}: these rows have no labels to find them by; {_BY_NUMBER}."
                )
            labels = subset.labels(np.arange(subset.n_rows))
        is_text = subset.format in ("csv", "xlsx")
        return RowList(subset.name, None, labels, is_text=is_text, is_column=subset.is_table)

    def rows_of(self, listed: RowList) -> Ints:
        numbers, n_rows = listed.numbers, self.source.n_rows
        if listed.labels is not None and not self.has_labels:
            if numbers is None or listed.n_rows not in (None, n_rows):
                raise InputError(
                    f"{listed.name}: it names rows by label, and {self.source.name} has no labels. "
                    f"Name their column with --label-column, or {_BY_NUMBER}."
                )
            warn(f"{listed.name}: the input has no labels, so its rows are taken by number")
        elif listed.labels is not None and not self._agrees(listed):
            return self._by_label(listed)
        assert numbers is not None
        numbers.refuse(~self._is_row(numbers.values), f"give row numbers from 0 to {n_rows - 1}")
        if listed.labels is None and listed.n_rows not in (None, n_rows):
            note(
                f"{listed.name}: it was made from {listed.n_rows} rows and has no labels, so its "
                "rows must not have moved"
            )
        return numbers.values.astype(np.int64)

    def _is_row(self, values: Array) -> Array:
        return (values >= 0) & (values < self.source.n_rows) & (values == np.floor(values))

    def _agrees(self, listed: RowList) -> bool:
        """Tell whether each row is still where the list has it, in which case labels may repeat."""
        if listed.numbers is None or not self._is_row(listed.numbers.values).all():
            return False
        found = self.labels(listed.numbers.values.astype(np.int64))
        return _keys(listed, found) == _keys(listed, listed.labels)

    def _occurrences(self, listed: RowList) -> Iterator[tuple[str, int]]:
        """Yield each row of the input that has a label of the list, with that label's key."""
        wanted = set(_keys(listed, listed.labels))
        for span in spans(self.source.n_rows, _LABELS_AT_ONCE):
            keys = _keys(listed, self.labels(np.arange(span.start, span.stop)))
            yield from ((key, row) for row, key in enumerate(keys, span.start) if key in wanted)

    def _any_found(self, name: str, labels: Sequence[str] | None) -> bool:
        return any(self._occurrences(RowList(name, None, labels, is_text=True)))

    def _by_label(self, listed: RowList) -> Ints:
        keys, name = _keys(listed, listed.labels), self.source.name
        rows: dict[str, int] = {}
        seconds: dict[str, int] = {}
        for key, row in self._occurrences(listed):
            (seconds if key in rows else rows).setdefault(key, row)
        places = [at for at, key in enumerate(keys) if key in rows or at not in listed.optional]
        earlier: dict[str, float] = {}
        for at in places:
            key, number = keys[at], listed.numbers.values[at] if listed.numbers else 0
            if key not in rows:
                count = sum(keys[other] not in rows for other in places)
                more = f" (nor are {count - 1:,} more)" if count > 1 else ""
                fault = f"is not a label in {name}{more}. Take it off the list, name the labels'"
                fault += " column with --label-column"
            elif key in seconds:
                fault = f"is the label of rows {rows[key]} and {seconds[key]} of {name}. Name a "
                fault += "column of distinct labels with --label-column in both runs"
            elif earlier.setdefault(key, number) != number:
                fault = f"stands for two rows, and {name} has one. Take one off the list"
            else:
                continue
            raise InputError(f"{listed.place(at)}: {key!r:.60} {fault}, or {_BY_NUMBER}.")
        found = np.array([rows[keys[at]] for at in places], np.int64)
        if listed.numbers is not None:
            moved = np.count_nonzero(found != listed.numbers.values)
            note(f"{listed.name}: {moved:,} of its rows have moved, and were found by label")
        return found


def _has_fields(text: str) -> bool:
    return any(mark in text for mark in " \t,;|")


def _keys(listed: RowList, labels: Sequence[str] | None) -> list[str]:
    return [*map(_as_in_text, labels or ())] if listed.is_text else list(labels or ())


def _as_in_text(label: str) -> str:
    """Undo what writing and reading text may do to a label: see `output.write_csv`."""
    if not label.isascii():
        label = label.encode(errors="backslashreplace").decode().replace("\ufeff", "")
        label = unicodedata.normalize("NFC", label)
    label = " ".join(label.split())
    return label[1:].lstrip() if label[:1] == "'" and label[1:].lstrip()[:1] in "=+-@" else label
