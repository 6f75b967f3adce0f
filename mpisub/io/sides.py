"""What a row carries beside its entries: a score, a cost, a group or a weight."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from mpisub.core.arrays import Array
from mpisub.core.rows import Rows
from mpisub.errors import InputError
from mpisub.io.columns import quoted
from mpisub.io.groups import Groups, read_groups
from mpisub.io.keys import Axis
from mpisub.io.options import Reading
from mpisub.io.sidecars import read_amounts
from mpisub.io.source import Source

FLAGS = {"scores": "scores", "costs": "costs", "groups": "groups", "weights": "row-weights"}
Side = Array | Groups


class _Default(Enum):
    STORED = "stored"


#: In place of a user's value: the side that the input itself brings, if it brings one.
STORED = _Default.STORED


def names_a_column(given: Any) -> bool:
    """Text names a file if there is one, and otherwise a column."""
    return isinstance(given, str) and (not os.path.exists(given) or os.path.isdir(given))


def columns_among(sides: Mapping[str, Any]) -> list[str]:
    return [given for given in sides.values() if names_a_column(given)]


def rows_of(source: Source, owner: str = "the input") -> Axis:
    namings = [source.index] if source.index else []
    if (labels := source.labels) is not None:
        namings.append(lambda: labels(np.arange(source.n_rows)))
    return Axis(source.n_rows, "row", namings, owner)


def read_side(
    source: Source, side: str, given: Any, reading: Reading, owner: str = "the input"
) -> Side:
    """Read a value for each row. Under --missing drop, a column's empty cells become NaN or -1."""
    flag, axis = f"--{FLAGS[side]}", rows_of(source, owner)
    drops_gaps = reading.missing == "drop"
    is_signed = side == "scores" and reading.has_signed_scores
    given = source.stored_sides[side] if given is STORED else given
    is_column = given in source.stored_sides.values() if isinstance(given, str) else False
    if is_column := is_column or names_a_column(given):
        if given not in source.fields:
            known = f"; choose from {quoted([*source.fields])}" if source.fields else ""
            raise InputError(
                f"{given}: cannot open it as the file for {flag}, and {source.name} has no such "
                f"column. Check the path or the name{known}."
            )
        flag, given = f"{source.name}, column {given!r}", source.fields[given](side != "groups")
    if side == "groups":
        return read_groups(given, flag, axis, drops_gaps and is_column)
    return read_amounts(given, flag, axis, drops_gaps and is_column, is_signed)


def values_of(side: Side) -> Array:
    return side.codes if isinstance(side, Groups) else side


def with_target_weights(
    given: Any, reading: Reading, target: Source, blocks: Iterator[Rows]
) -> Iterator[Rows]:
    """Give a target's rows the weights of --row-weights, if there are any."""
    if given is None:
        return blocks
    weights = values_of(read_side(target, "weights", given, reading, "--target"))
    weighed = (replace(block, weights=weights[block.numbers]) for block in blocks)
    return (complete(block, [block.client_weights]) for block in weighed)


def complete(rows: Rows, sides: Iterable[Array]) -> Rows:
    """Leave out the rows that have a gap in a side, which --missing drop allows."""
    is_complete = np.all([_is_present(values) for values in sides], axis=0)
    return rows if is_complete.all() else rows.take(is_complete)


def _is_present(values: Array) -> Array:
    """Tell values from the marks of a gap, NaN and -1."""
    return ~np.isnan(values) if values.dtype.kind == "f" else values >= 0
