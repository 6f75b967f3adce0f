"""Which columns of a table are its entries, and which is its label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub.core.arrays import Array
from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.options import Reading

_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|idx|index|key|row|no\.?))|.*#|.*[a-z]I[Dd]")
_LEAST_ROWS_FOR_A_COUNTER = 10
_MOST_LISTED = 8


@dataclass(frozen=True)
class Layout:
    entries: list[int]
    label: int | None
    remarks: list[str]


def choose_columns(
    source: str,
    names: Sequence[str],
    kinds: Sequence[str],
    variety: dict[int, int],
    reading: Reading,
    row_names: int | None,
) -> Layout:
    """Choose among columns of kind `vector`, `number` or `other`.

    The label is the one asked for, else the row names, else the text with the most `variety`.
    """

    def is_there(wanted: Any) -> bool:
        return wanted is not None and (not reading.is_secondary or str(wanted) in names)

    listed = filter(is_there, _listed(reading.drop_columns, names))
    dropped = {_find(source, names, "--drop-columns", column) for column in listed}
    sides = {names.index(name) for name in reading.side_columns if name in names}
    label: int | None
    if is_there(reading.label_column):
        label = _find(source, names, "--label-column", reading.label_column)
    else:
        texts = sorted(variety, key=lambda column: -variety[column])
        label = next((c for c in (row_names, *texts) if c is not None and c not in dropped), None)
    usable = sorted(set(range(len(names))) - {*dropped, *sides, label, row_names})
    vectors, numbers = ([c for c in usable if kinds[c] == kind] for kind in ("vector", "number"))
    entries = vectors or numbers
    if not entries:
        raise InputError(
            f"{source}: no column of numbers is left among {quoted(names)}. "
            "If the lines are lists of items or sentences, use --format sets or --format text."
        )
    left_out = [
        names[column] for column in sorted(set(range(len(names))) - {*entries, *sides, label})
    ]
    remarks = [f"entries from {quoted([names[column] for column in vectors])}"] if vectors else []
    remarks += [f"left out {quoted(left_out)}"] if left_out else []
    remarks += [] if label is None else [f"labels from {names[label]!r} (see --label-column)"]
    return Layout(entries, label, remarks)


def _listed(given: Any, names: Sequence[str]) -> Sequence[Any]:
    if isinstance(given, str):
        return [given] if given in names else [part.strip() for part in given.split(",")]
    return [] if given is None else [given] if isinstance(given, int) else given


def _find(source: str, names: Sequence[str], flag: str, wanted: Any) -> int:
    """Find a column by its name, or else by its position from 0."""
    text = str(wanted)
    if text in names:
        return names.index(text)
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    raise InputError(f"{source}: {flag} {text!r} is no column; choose from {quoted(names)}.")


def quoted(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(repr(name[:40]) for name in names[:_MOST_LISTED]) + more


def warn_of_ids(source: str, names: Sequence[str], head: Array) -> None:
    """Warn of whole numbers that are named like an id, or that only ever count up."""
    with np.errstate(invalid="ignore"):
        is_whole = (head == np.round(head)).all(axis=0)
        counts_up: Any = (np.diff(head, axis=0) > 0).all(axis=0) & (
            len(head) >= _LEAST_ROWS_FOR_A_COUNTER
        )
    ids = [
        names[c]
        for c in np.flatnonzero(is_whole).tolist()
        if counts_up[c] or _ID_NAME.fullmatch(names[c])
    ]
    if ids:
        warn(
            f"{source}: column {quoted(ids)} looks like an id but is used as data; "
            "--label-column or --drop-columns sets it aside"
        )
