"""A long table of pairs as rows: each candidate is a row, and each item a column."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from mpisub.core.arrays import Array, Ints
from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.groups import decoded, name_of
from mpisub.io.regroup import Entries, regrouped
from mpisub.io.source import Field, Source
from mpisub.io.text.tokens import Tokens

_LEAST_PAIRS_TO_REPEAT = 10


@dataclass
class PairsSource(Source):
    """A table's reader gives it what copies and describes records; `by_candidate` adapts that."""

    #: Yields the candidate of each record, some at a time.
    candidates: Callable[[], Iterator[Array]] = field(init=False)

    def by_candidate(self) -> Source:
        source = Source(**{each.name: getattr(self, each.name) for each in fields(Source)})
        source.place = source.index = None
        source.fields = {name: partial(self._field, name, x) for name, x in self.fields.items()}
        if copier := self.copier:
            source.copier = copier._replace(write=lambda at, *to: copier.write(self._of(at), *to))
        if take := self.take:
            source.take = lambda numbers: take(self._of(numbers))
        if by_shard := self.by_shard:
            source.by_shard = lambda numbers: by_shard(np.sort(self._of(numbers)))
        return source

    def _of(self, numbers: Ints) -> Ints:
        """Return the records of some candidates, those of the first one first."""
        turn_of = np.full(self.n_rows, -1)
        turn_of[numbers] = np.arange(len(numbers))
        records, turns, start = [], [], 0
        for candidates in self.candidates():
            at = np.flatnonzero(turn_of[candidates] >= 0)
            records.append(start + at)
            turns.append(turn_of[candidates[at]])
            start += len(candidates)
        return np.concatenate(records)[np.argsort(np.concatenate(turns), kind="stable")]

    def _field(self, name: str, whole: Field, is_number: bool) -> Any:
        """A candidate's cost or group is repeated in each of its records."""
        cells = decoded(whole(is_number))
        cells = np.fromiter(cells.to_pylist() if hasattr(cells, "to_pylist") else cells, object)
        owners = np.concatenate([*self.candidates()])
        own = cells[np.unique(owners, return_index=True)[1]]
        for at in np.flatnonzero(cells != own[owners]):
            if name_of(first := own[owners[at]]) or name_of(cells[at]):  # NaN is unequal to itself
                [label] = self.labels(owners[[at]]) if self.labels else [""]
                raise InputError(
                    f"{self.name}: column {name!r} has both {first!r:.40} and {cells[at]!r:.40} "
                    f"for the candidate {label!r:.40}. Give it the same in all its pairs."
                )
        return own.tolist()


def pairs_source(
    name: str, format: str, ends: Tokens, headings: Sequence[str], resources: ExitStack
) -> PairsSource:
    """`ends` numbers candidates and items alike, as an edge's. `headings` names their columns."""
    is_used = np.zeros((2, len(ends.items)), bool)
    for candidates, items, _ in ends.pairs():
        is_used[0, candidates] = is_used[1, items] = True
    row_of, column_of = np.cumsum(is_used, axis=1, dtype=np.int32) - 1
    rows, columns = map(np.flatnonzero, is_used)
    if len(rows) == ends.n_lines >= _LEAST_PAIRS_TO_REPEAT:
        warn(f"{name}: no candidate in column {headings[0]!r} has two items; see --column A,B")

    def entries() -> Iterator[Entries]:
        return ((row_of[a], column_of[b], values) for a, b, values in ends.pairs())

    def refusal(row: int, column: int, values: str) -> InputError:
        candidate, item = ends.names(np.array([rows[row], columns[column]]))
        return InputError(
            f"{name}: the pair of {candidate!r:.40} and {item!r:.40} has two values, {values}. "
            "Give it one, such as their sum or their least; or leave them out with --column A,B."
        )

    shape, dtype = (len(rows), len(columns)), np.float64 if len(headings) > 2 else None
    matrix = regrouped(name, format, shape, dtype, entries, resources, refusal)
    source = PairsSource(**vars(matrix))
    source.candidates = lambda: (row_of[candidates] for candidates, _, _ in ends.pairs())
    source.labels = lambda numbers: ends.names(rows[numbers])
    source.column_names = source.items = lambda: ends.names(columns)
    source.label_columns = [] if headings[0].isdecimal() else headings[:1]
    roles = zip(("candidates", "items", "values"), headings, strict=False)
    source.remarks = [", ".join(f"{role} from {x!r}" for role, x in roles) + " (see --column)"]
    return source
