"""Open an input of any format."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from mpisub.core.notes import warn
from mpisub.core.sums import NoOthers, Reducer
from mpisub.io.files import paths_in, suffix_of
from mpisub.io.formats.table import CONTENTS, FORMATS, TABLE_OPTIONS, named_by
from mpisub.io.joining import open_shards
from mpisub.io.locating import locate
from mpisub.io.memory import open_object
from mpisub.io.options import Reading
from mpisub.io.regroup import drop_stored_zeros, transposed
from mpisub.io.source import Source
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
    own = replace(reading, standardize=False)
    if suffixes[0] != suffixes[1]:
        own = replace(own, format=None, dataset=None, header=None, transpose=False)
    is_table = not (paths_in(data) or isinstance(data, list | tuple)) or (
        named_by(suffixes[0] or "") == "csv" and main.format not in CONTENTS
    )
    # A few lines are too little to guess from.
    if main.format == "libsvm" and suffixes[0] == suffixes[1]:
        own.format = "libsvm"
    elif main.items and own.format is None and not is_table:
        own.format = "sets" if main.template.values is None else "text"
    return open_input(data, own.for_run(reading.side_columns, is_secondary=True), resources)


def open_as_stored(data: Any, reading: Reading, resources: ExitStack) -> Source:
    if paths := paths_in(data):
        shards = locate(paths, reading.dataset, resources)
        source = open_shards(shards, reading, resources)
        source.remarks[:0] = shards.remarks
        source.names = [file.name for file in shards.files]
        if shards.are_copies:  # only this rank has them
            source.splittable = source.is_portable = False
    else:
        source = open_object(data, reading, resources)
    if not reading.keeps_zeros:
        drop_stored_zeros(source)
    in_memory = TABLE_OPTIONS if source.format == "a DataFrame" else ()
    heeded = FORMATS[source.format].options if source.format in FORMATS else in_memory
    for option in () if reading.is_secondary else _PARTICULAR:
        is_used = option in heeded or (option == "dataset" and f"{reading.dataset}" in source.name)
        if getattr(reading, option) != getattr(Reading, option) and not is_used:
            warn(f"--{option.replace('_', '-')} has no effect on input read as {source.format}")
    if reading.weighted and source.items and not reading.is_secondary:  # a matrix holds weights
        warn("--weighted has no effect on rows of items; --format edges reads them as edges")
    return source


def adjusted(source: Source, reading: Reading, resources: ExitStack, others: Reducer) -> Source:
    if reading.transpose:
        source = transposed(source, resources)
        source.remarks.append("transposed")
    if reading.missing != "error":
        source = with_missing(source, reading.missing, others)
    source.holds_distances = reading.holds_distances
    return standardized(source, others) if reading.standardize else source
