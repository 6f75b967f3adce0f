"""From what a user typed to files: paths, a folder, a glob, a pipe or an archive."""

import json
import os
import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, NamedTuple

from mpisub.errors import InputError
from mpisub.io.archives import is_about_the_data, unpacked
from mpisub.io.files import (
    File,
    codec_named,
    expanded,
    is_glob,
    suffix_of,
    temporary_copy,
    unpacked_start,
)
from mpisub.io.formats.table import FORMATS, named_by
from mpisub.io.keys import natural

#: What marks a folder whose files also hold deleted rows, and how to export the live ones.
_VERSIONED = {
    "_delta_log": ("Delta", "deltalake.DeltaTable(path).to_pyarrow_table()"),
    ".hoodie": ("Hudi", "Spark"),
    "metadata/*.metadata.json": ("Iceberg", "PyIceberg's table.scan().to_arrow()"),
    "_versions/*.manifest": ("Lance", "lance.dataset(path).to_table()"),
}
_LONGEST_PACKED_NOTHING = 64


class Shards(NamedTuple):
    #: What the user typed.
    name: str
    #: In natural order.
    files: list[File]
    #: Set where the folder itself shows it.
    format: str | None = None
    remarks: tuple[str, ...] = ()

    @property
    def are_copies(self) -> bool:
        return any(file.path != file.name for file in self.files)


def locate(paths: Sequence[str], dataset: str | None, resources: ExitStack) -> Shards:
    path = paths[0]
    if len(paths) > 1:
        found = _matching(f"{path} and {len(paths) - 1:,} more", paths)
    elif path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError(
                "-: nothing is piped to standard input; pipe the data, or name a file."
            )
        found = _copied("standard input", sys.stdin.buffer, resources)
    elif os.path.isdir(path):
        found = _in_folder(path, dataset)
    elif _is_pipe(path):
        with open(path, "rb") as pipe:
            found = _copied(path, pipe, resources)
    elif is_glob(path):
        found = _matching(path, paths)
    elif re.match(r"\w+://", path):
        raise InputError(f"{path}: mpisub reads only local files; download it, or pipe it to -.")
    else:
        found = Shards(path, [File(path, path)])
    if found.format == "10x":
        return found
    files = [unpacked(file, dataset, resources) for file in found.files]
    is_one = len(files) == 1 and found.name == found.files[0].name
    return found._replace(files=files, name=files[0].name if is_one else found.name)


def _is_pipe(path: str) -> bool:
    with suppress(OSError):
        return Path(path).is_fifo() and os.access(path, os.R_OK)
    return False


def _copied(name: str, stream: IO[bytes], resources: ExitStack) -> Shards:
    """Layouts are worked out from the start, and --subset reads again, so a stream is kept."""
    return Shards(name, [temporary_copy(name, iter(lambda: stream.read(1 << 20), b""), resources)])


def _ordered(name: str, paths: list[Path], remarks: tuple[str, ...] = ()) -> Shards:
    for folder in {parent for path in paths for parent in list(path.absolute().parents)[:4]}:
        _refuse_versioned(name, folder)
    names = sorted((str(path) for path in paths if not _is_empty(path)), key=natural)
    if not names:
        raise InputError(f"{name}: there is no file of data in it; name a file.")
    count = (f"{len(names):,} shards, in order of name",) * (len(names) > 1)
    return Shards(name, [File(path, path) for path in names], None, (*count, *remarks))


def _is_empty(path: Path) -> bool:
    """Spark writes an empty text file for an empty partition. An empty binary one is damaged."""
    format = named_by(suffix_of(path.name))
    if not path.is_file() or (format and not FORMATS[format].is_text):
        return False
    size, file = path.stat().st_size, File(str(path), str(path))
    return not size or (size <= _LONGEST_PACKED_NOTHING and not unpacked_start(file)[0])


def _refuse_versioned(name: str, folder: Path) -> None:
    for mark, (kind, tool) in _VERSIONED.items():
        with suppress(OSError):
            if any(folder.glob(mark)):
                raise InputError(
                    f"{name}: this is in a {kind} table, whose files also hold deleted rows. "
                    f"Export the live rows with {tool}, as Parquet in another folder."
                )


def _matching(name: str, patterns: Sequence[str]) -> Shards:
    """Each pattern is a glob, or a path such as the shell would have made of one."""
    files: list[Path] = []
    earlier: set[str] = set()
    for pattern in patterns:
        if pattern == "-":
            raise InputError("-: standard input cannot be one of several shards; save it first.")
        paths = [Path(path) for path in expanded(pattern) if os.path.lexists(path)]
        if not paths:
            raise InputError(f"{pattern}: cannot open it, and no file matches it; check the path.")
        found = [x for x in paths if not x.is_dir() and not x.name.startswith("_SUCCESS")]
        if "**" not in pattern:
            found += [file for path in paths if path.is_dir() for file in _data_files(path)]
        real = {os.path.realpath(file): file for file in found}
        for twice in sorted(real.keys() & earlier):
            raise InputError(f"{real[twice]}: this shard is given twice; name each once.")
        earlier.update(real)
        files += found
    _one_kind(name, _by_kind(files))
    return _ordered(name, files)


def _data_files(folder: Path) -> list[Path]:
    return [
        path
        for path in folder.rglob("*")
        if not path.is_dir() and not is_about_the_data(path.name)
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]  # fmt: skip


def _by_kind(files: list[Path]) -> dict[str, list[Path]]:
    kinds = defaultdict(list)
    for path in files:
        suffix = "" if (suffix := suffix_of(path.name))[1:].isdecimal() else suffix
        format = named_by(suffix)
        kinds[FORMATS[format].suffixes[0] if format in ("parquet", "hdf5") else suffix].append(path)
    return kinds


def _one_kind(name: str, kinds: dict[str, list[Path]]) -> None:
    if len(kinds) > 1:
        listed = ", ".join(f"{len(kinds[kind])} {kind or 'plain'}" for kind in sorted(kinds)[:8])
        example = max(kinds.values(), key=len)[0]
        pattern = example.with_name(f"*{suffix_of(example.name)}{codec_named(example.name) or ''}")
        raise InputError(
            f"{name}: there are files of several kinds ({listed}). Name a file, or a quoted glob "
            f"such as '{pattern}'."
        )


def _in_folder(name: str, dataset: str | None) -> Shards:
    folder = Path(name)
    _refuse_versioned(name, folder)
    if any((folder / mark).exists() for mark in (".zarray", ".zgroup", "zarr.json")):
        raise InputError(f"{name}: this is a Zarr store; save it as .h5ad, HDF5 or .npy.")
    if (folder / "dataset_dict.json").is_file():
        splits = sorted(path.parent.name for path in folder.glob("*/state.json"))
        split = dataset or (splits[0] if len(splits) == 1 else None)
        if split not in splits:
            raise InputError(f"{name}: choose a split with --dataset from: {', '.join(splits)}.")
        return _in_folder(os.path.join(name, str(split)), None)
    if (folder / "state.json").is_file() and any(folder.glob("*.arrow")):
        return _saved_dataset(name, folder)
    files = _data_files(folder)
    if any(re.search(r"matrix\.mtx", p.name) for p in files) and any(
        "barcodes." in p.name for p in files
    ):
        return _ordered(name, files)._replace(format="10x", remarks=())
    kinds = _by_kind(files)
    # Beside shards there are often a few notes, and labels in a file of text.
    for is_wanted in (".parquet".__eq__, _is_binary_kind, lambda kind: kind != ".json"):
        kinds = {kind: paths for kind, paths in kinds.items() if is_wanted(kind)} or kinds
    _one_kind(name, kinds)
    kept = next(iter(kinds.values()), [])
    others = len(files) - len(kept)
    return _ordered(name, kept, (f"{others:,} other files left out",) * (others > 0))


def _is_binary_kind(suffix: str) -> bool:
    return (format := named_by(suffix)) is not None and not FORMATS[format].is_text


def _saved_dataset(name: str, folder: Path) -> Shards:
    """Hugging Face lists its shards, and keeps caches of other rows beside them."""
    try:
        listed = json.loads((folder / "state.json").read_bytes())["_data_files"]
        paths = [str(folder / os.path.basename(entry["filename"])) for entry in listed]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        paths = []
    if not paths:
        raise InputError(f"{name}: its state.json lists no files. Save the dataset again.")
    return Shards(name, [File(path, path) for path in paths], "arrow")
