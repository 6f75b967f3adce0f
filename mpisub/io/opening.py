"""Open an input of any format."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from mpisub.core.notes import warn
from mpisub.core.rows import BLOCK_ENTRIES
from mpisub.core.sums import NoOthers, Reducer
from mpisub.errors import InputError
from mpisub.io.files import paths_in, suffix_of
from mpisub.io.formats.table import CONTENTS, FORMATS, TABLE_OPTIONS, named_by
from mpisub.io.id_arrays import as_asked
from mpisub.io.joining import open_shards
from mpisub.io.locating import locate
from mpisub.io.memory import open_object
from mpisub.io.odd_columns import warn_of_odd_columns
from mpisub.io.options import Reading
from mpisub.io.padding import ROWS_LOOKED_AT, warn_if_padded_ids, without_padding
from mpisub.io.pairs import PairsSource
from mpisub.io.regroup import drop_stored_zeros, transposed
from mpisub.io.source import Source
from mpisub.io.text.shape import is_numeric
from mpisub.io.text.tokens import is_integer
from mpisub.io.transforms import standardized, with_missing

#: The options that only some formats heed.
_PARTICULAR = sorted({option for format in FORMATS.values() for option in format.options})


def open_input(data: Any, reading: Reading, resources: ExitStack) -> Source:
    """Open a path, or data in memory, as `reading` asks."""
    return adjusted(open_as_stored(data, reading, resources), reading, resources, NoOthers())


def open_second(
    data: Any, first: Any, main: Source, reading: Reading, resources: ExitStack
) -> Source:
    """Open data that goes with the input `first`, under those of its options that carry over."""
    suffixes = [next(map(suffix_of, paths_in(x)), None) for x in (data, first)]
    own = reading.but(standardize=False, is_secondary=True)
    if suffixes[0] != suffixes[1]:
        own = own.but(format=None, dataset=None, header=None, transpose=False)
    is_table = not (paths_in(data) or isinstance(data, list | tuple)) or (
        named_by(suffixes[0] or "") == "csv" and main.format not in CONTENTS
    )
    is_array_of_ids = reading.format == "sets" and isinstance(data, np.ndarray)
    # A few lines are too little to guess from.
    if main.format == "libsvm" and suffixes[0] == suffixes[1]:
        own.format = "libsvm"
    elif reading.format == "pairs" and named_by(suffixes[0] or "") != "sets":
        own.format = "pairs"
    elif main.items and own.format is None and (not is_table or is_array_of_ids):
        own.format = "sets" if main.template.values is None else "text"
    return open_input(data, own, resources)


def open_as_stored(data: Any, reading: Reading, resources: ExitStack) -> Source:
    return without_padding(open_with_padding(data, reading, resources))


def open_with_padding(data: Any, reading: Reading, resources: ExitStack) -> Source:
    """Open an input, or one rank's part, which alone cannot show what is padding."""
    if paths := paths_in(data):
        shards = locate(paths, reading.dataset, resources)
        source = open_shards(shards, reading, resources)
        source.remarks[:0] = shards.remarks
        source.names = [file.name for file in shards.files]
        if shards.is_chosen:
            reading = reading.but(dataset=None)  # it has had its effect
        if shards.are_copies:  # only this rank has them
            source.splittable = source.is_portable = False
    else:
        source = open_object(data, reading, resources)
    source = as_asked(source, reading, resources)
    if isinstance(source, PairsSource):
        source = source.by_candidate()
    elif reading.format == "pairs" and not reading.is_secondary:
        raise InputError(
            f"{source.name}: --format pairs needs a dense array, a table of text, JSON, Parquet or "
            f"Arrow, or one workbook, and this is {source.format}. Leave it out, or export them."
        )
    if not reading.keeps_zeros:
        drop_stored_zeros(source)
    if not (source.template.is_sparse or reading.holds_distances):
        is_rescaled = reading.standardize or reading.transpose
        scales_matter = not (is_rescaled or reading.is_secondary or reading.holds_similarities)
        warn_of_odd_columns(source, "column" in _options_of(source), scales_matter)
    if not reading.is_secondary:
        _warn_of_other_readings(source, reading)
        _warn_of_unheeded(source, paths, reading)
    return source


def _warn_of_other_readings(source: Source, reading: Reading) -> None:
    if reading.format is None and reading.directed and source.is_graph and source.labels:
        [node] = source.labels(np.arange(1))
        if is_numeric(node) and not is_integer(node):
            warn(f"{source.name}: --directed reads it as edges, between nodes such as {node}")
    if reading.format is not None or source.template.is_sparse:
        return
    if reading.holds_distances:
        if reading.column is None and "column" in _options_of(source) and _is_long(source):
            warn(f"{source.name}: each column is one client; --format pairs reads a long table")
    elif source.take and not source.is_table and source.take(np.arange(0)).dtype.kind == "i":
        count = min(source.n_rows, ROWS_LOOKED_AT, BLOCK_ENTRIES // source.n_columns)
        warn_if_padded_ids(source.name, source.take(np.arange(count)))


def _is_long(table: Source) -> bool:
    """Tell whether its numbers are one distance a row, after any ids of which the first recur."""
    if table.n_columns == 1 or table.n_columns > 3:
        return table.n_columns == 1
    ids = next(iter(table.read(0, 1))).matrix()[:, :-1]
    return bool((ids == ids.round()).all()) and 2 * len(np.unique(ids[:, 0])) <= len(ids)


def _options_of(source: Source) -> tuple[str, ...]:
    in_memory = TABLE_OPTIONS if source.format == "a DataFrame" else ()
    return FORMATS[source.format].options if source.format in FORMATS else in_memory


def _heeds_format(source: Source, format: str | None) -> bool:
    if "column" in _options_of(source) and format in (*CONTENTS, "csv"):
        return True  # `choose_columns` warns of contents that a table cannot give
    is_so = {"pairs": True, "edges": source.is_graph, "sets": source.template.is_sparse}
    return format == source.format or is_so.get(str(format), False)


def _warn_of_unheeded(source: Source, paths: list[str], reading: Reading) -> None:
    stored = FORMATS.get(source.format) if paths else None
    options = _options_of(source) if paths or source.format not in FORMATS else ()
    heeds = {option: option in options for option in _PARTICULAR}
    heeds["directed"] |= source.is_graph
    heeds["label_column"] |= source.format == "sets" and bool(source.labels)
    heeds["encoding"] = stored is not None and stored.is_text
    heeds["format"] = _heeds_format(source, reading.format)
    kind = f"input read as {source.format}" + " from memory" * (not paths)
    for option, is_heeded in heeds.items():
        if getattr(reading, option) != getattr(Reading, option) and not is_heeded:
            warn(f"--{option.replace('_', '-')} has no effect on {kind}")
    if reading.weighted and source.items and reading.format != "pairs":  # a matrix holds weights
        warn("--weighted has no effect on rows of items; --format edges reads them as edges")
    if reading.missing == "drop" and (source.items or source.is_graph) and not reading.side_columns:
        warn("--missing has no effect on rows of items or nodes: an empty row covers nothing")


def adjusted(source: Source, reading: Reading, resources: ExitStack, others: Reducer) -> Source:
    if reading.transpose:
        source = transposed(source, resources)
        source.remarks.append("transposed")
    if reading.missing != "error":
        source = with_missing(source, reading.missing, others)
    source.holds_distances = reading.holds_distances
    return standardized(source, others) if reading.standardize else source
