"""The options that say how to read an input."""

import codecs
import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpisub.core.options import FilePath, Options, option
from mpisub.errors import InputError
from mpisub.io.formats.table import FORMATS


def _encoding(flag: str, name: Any) -> str:
    try:
        b"a".decode(codecs.lookup(name or "utf-8").name, "ignore")
    except (LookupError, UnicodeError):
        raise InputError(f"{flag} is {name!r}; give a name such as utf-8 or cp1250.") from None
    return name


def output_path(flag: str, path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{flag} is {path!r}; give the name of a file to write.")
    return os.fsdecode(path)


@dataclass
class Reading(Options):
    format: str | None = option(
        None,
        f"the input's format: {', '.join(FORMATS)} (default: detected)",
        choices=tuple(FORMATS),
        metavar="NAME",
    )
    column: str | Sequence[str] | None = option(
        None,
        "the column, or dotted JSON field, of each row's vector, items or text; for pairs, A,B[,V]",
        metavar="NAME",
    )
    dataset: str | None = option(
        None,
        "the matrix, sheet, split or archived file (default: X, or the only one)",
        metavar="PATH",
    )
    directed: bool = option(False, "in a graph, a node covers only the nodes that it points to")
    weighted: bool = option(False, "in a graph, an edge's third field, or its weight, is the entry")
    transpose: bool = option(False, "choose among the columns instead of the rows")
    standardize: bool = option(False, "give each column mean 0 and variance 1")
    label_column: str | int | None = option(
        None,
        "a table's column of row names, or its position; for sets, 0 is a line's first word",
        metavar="NAME",
    )
    drop_columns: str | Sequence[str | int] | None = option(
        None, "a table's columns to leave out", metavar="A,B"
    )
    missing: str = option(
        "error",
        "what to do about empty cells and NaN: refuse them, drop the row, or fill them in",
        choices=("error", "drop", "mean", "zero"),
    )
    header: bool | None = option(
        None, "whether a table's first line names its columns (default: detected)"
    )
    decimal: str | None = option(
        None,
        "the decimal mark, a point or a comma (default: detected)",
        choices=(".", ","),
        metavar="MARK",
    )
    encoding: str | None = option(
        None, "a text file's character encoding (default: detected)", _encoding, metavar="NAME"
    )

    # No options, so not annotated: what the run itself asks of the readers.
    side_columns = tuple[str, ...]()
    is_secondary = has_signed_scores = False
    #: A sparse matrix is then read as its pattern, stored zeros and all.
    is_graph = False
    #: Among distances, infinity and an absent pair are far, so a stored zero must be kept.
    holds_distances = keeps_zeros = False
    #: Whether the entries are similarities already, so that whole numbers are hardly ids.
    holds_similarities = False
    #: Whether the objective is known to be coverage, to which amounts mean nothing.
    counts_items = False

    @property
    def holds_amounts(self) -> bool:
        return self.holds_distances or self.holds_similarities

    def but(self, **changes: Any) -> "Reading":
        """Use this, not `dataclasses.replace`, which would lose what the run asks."""
        reading = copy.copy(self)
        vars(reading).update(changes)
        return reading

    def for_run(self, side_columns: Sequence[str], is_secondary: bool = False) -> "Reading":
        """Set columns aside for costs and the like. A secondary input may lack named columns."""
        return self.but(side_columns=tuple(side_columns), is_secondary=is_secondary)


@dataclass
class Outputs(Options):
    subset: FilePath | None = option(
        None,
        "save the chosen rows themselves, with every field; a FOLDER/ gets a shard for each shard",
        output_path,
        metavar="FILE",
    )
    assignments: FilePath | None = option(
        None, "save the pick that serves each row, as .npy or .csv", output_path, metavar="FILE"
    )
    audit: FilePath | None = option(
        None,
        "save a line for each row, with its pick, their labels and their distance, as .parquet, "
        ".csv or .jsonl",
        output_path,
        metavar="FILE",
    )
