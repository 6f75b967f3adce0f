"""What every rank must know of the input before it is scattered."""

from pathlib import Path
from typing import NamedTuple

from mpisub.core.rows import Rows
from mpisub.io.options import Reading
from mpisub.io.source import Source


class Outline(NamedTuple):
    template: Rows
    n_rows: int
    n_entries: int
    splittable: bool
    paths: tuple[Path, ...] = ()
    #: Whether the root can hand the others a reader, so that they need not open all the input.
    is_portable: bool = False
    #: Whether its edges have weights, which were left out for want of --weighted.
    has_unread_weights: bool = False


def outline_of(source: Source, paths: list[str], reading: Reading) -> Outline:
    # Column statistics take a pass over everything, which every rank would have to repeat.
    is_plain = not reading.standardize and reading.missing != "mean"
    splittable = source.splittable and is_plain and bool(paths)
    return Outline(
        source.template,
        source.n_rows,
        source.n_entries,
        splittable,
        tuple(map(Path, paths)),
        splittable and source.is_portable,
        source.has_unread_weights,
    )
