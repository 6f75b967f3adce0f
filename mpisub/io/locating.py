"""From what a user typed to files: paths, a folder, a glob, a pipe or an archive."""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, NamedTuple

from mpisub.core.notes import warn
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
from mpisub.io.splits import check_one_split, files_named, without_bookkeeping

#: What marks a folder whose files also hold deleted rows, and how to export the live ones.
_VERSIONED = {
    "_delta_log": ("Delta", "deltalake.DeltaTable(path).to_pyarrow_table()"),
    ".hoodie": ("Hudi", "Spark"),
    "metadata/*.metadata.json": ("Iceberg", "PyIceberg's table.scan().to_arrow()"),
    "_versions/*.manifest": ("Lance", "lance.dataset(path).to_table()"),
}
_LONGEST_PACKED_NOTHING = 64
_OF_10X = re.compile(r"matrix\.mtx|(barcodes|features|genes|peaks)\.")


class Shards(NamedTuple):
    #: What the user typed.
    name: str
    #: In natural order.
    files: list[File]
    #: Set where the folder itself shows it.
    format: str | None = None
    remarks: tuple[str, ...] = ()
    #: Folders below this one may be named key=value. None for a file that was named alone.
    root: Path | None = None
    #: Whether --dataset chose these files.
    is_chosen: bool = False

    @property
    def are_copies(self) -> bool:
        return any(file.path != file.name for file in self.files)


def locate(paths: Sequence[str], dataset: str | None, resources: ExitStack) -> Shards:
    path = paths[0]
    if len(paths) > 1:
        found = _matching(f"{path} and {len(paths) - 1:,} more", paths, dataset)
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
        found = _matching(path, paths, dataset)
    elif re.match(r"\w+://", path):
        raise InputError(f"{path}: mpisub reads only local files; download it, or pipe it to -.")
    else:
        found = Shards(path, [File(path, path)])
    if found.format == "10x":
        return found
    files = [unpacked(file, dataset, resources) for file in found.files]
    is_one = len(files) == 1 and found.name == found.files[0].name
    is_member = files[0].name != found.files[0].name and files[0].name.endswith(f"/{dataset}")
    return found._replace(
        files=files,
        name=files[0].name if is_one else found.name,
        is_chosen=found.is_chosen or is_member,
    )


def _is_pipe(path: str) -> bool:
    with suppress(OSError):
        return Path(path).is_fifo() and os.access(path, os.R_OK)
    return False


def _copied(name: str, stream: IO[bytes], resources: ExitStack) -> Shards:
    """Layouts are worked out from the start, and --subset reads again, so a stream is kept."""
    return Shards(name, [temporary_copy(name, iter(lambda: stream.read(1 << 20), b""), resources)])


def _ordered(name: str, paths: list[Path], root: Path) -> Shards:
    for folder in {parent for path in paths for parent in list(path.absolute().parents)[:4]}:
        _refuse_versioned(name, folder)
    names = sorted((str(path) for path in paths if not _is_empty(path)), key=natural)
    if not names:
        raise InputError(f"{name}: there is no file of data in it; name a file.")
    count = (f"{len(names):,} shards, in order of name",) * (len(names) > 1)
    return Shards(name, [File(path, path) for path in names], None, count, root)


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


def _matching(name: str, patterns: Sequence[str], dataset: str | None) -> Shards:
    """Each pattern is a glob, or a path such as the shell would have made of one."""
    files: list[Path] = []
    passed: list[Path] = []
    earlier: set[str] = set()
    for pattern in patterns:
        if pattern == "-":
            raise InputError("-: standard input cannot be one of several shards; save it first.")
        paths = [Path(path) for path in expanded(pattern) if os.path.lexists(path)]
        if not paths:
            raise InputError(f"{pattern}: cannot open it, and no file matches it; check the path.")
        found = [x for x in paths if not x.is_dir() and not x.name.startswith("_SUCCESS")]
        for folder in (path for path in paths if "**" not in pattern and path.is_dir()):
            inside, others = _files_in(folder)
            found, passed = found + inside, passed + others
        real = {os.path.realpath(file): file for file in found}
        for twice in sorted(real.keys() & earlier):
            raise InputError(f"{real[twice]}: this shard is given twice; name each once.")
        earlier.update(real)
        files += found
    root = Path(os.path.commonpath([os.path.abspath(x.parent) for x in files] or [os.sep]))
    chosen = _chosen(name, files, root, dataset)
    _one_kind(name, _by_kind(files := chosen or files))
    check_one_split(name, files, root, may_refuse=bool(chosen), is_chosen=bool(chosen))
    _warn_of_others(name, files, passed)
    while "=" in root.name:  # a key still counts if all the files have one value of it
        root = root.parent
    return _as_chosen(_ordered(name, files, root), dataset if chosen else None)


def _files_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the files that may be shards, and what else may hold data."""

    def is_shown(name: str) -> bool:
        return not name.startswith((".", "_"))

    files: list[Path] = []
    others: list[Path] = []
    for place, folders, names in os.walk(folder, onerror=lambda x: others.append(Path(x.filename))):
        here = Path(place)
        folders[:] = [x for x in folders if is_shown(x) or re.match(r"_\w*=", x)]
        others.extend(here / name for name in folders if (here / name).is_symlink())
        for name in filter(is_shown, without_bookkeeping(here, names)):
            if not is_about_the_data(name):
                files.append(here / name)
            elif named_by(suffix_of(name)):
                others.append(here / name)
    return files, others


def _warn_of_others(name: str, kept: list[Path], others: list[Path]) -> None:
    if kept and others:
        kinds = sorted(_by_kind(sorted(others)).values(), key=len, reverse=True)
        listed = ", ".join(
            f"{paths[0]}{f' and {len(paths) - 1:,} more' * (len(paths) > 1)}" for paths in kinds[:8]
        )
        warn(
            f"{name}: only files such as {min(kept)} are read, and not {listed}. "
            "Name the files that you mean, or a quoted glob"
        )


def _chosen(name: str, files: list[Path], root: Path, dataset: str | None) -> list[Path]:
    """Return the files that --dataset names: none, if it names something inside each."""
    if not dataset or any(map(_has_datasets, _likeliest(files))):
        return []
    return files_named(name, files, root, dataset)


def _as_chosen(shards: Shards, dataset: str | None) -> Shards:
    if dataset is None:
        return shards
    inside = os.path.join(shards.name, dataset)
    name = inside if os.path.isdir(inside) else f"{shards.name} ({dataset})"
    return shards._replace(name=name, is_chosen=True)


def _has_datasets(suffix: str) -> bool:
    """Whether files of this kind hold several arrays, sheets or files."""
    if (format := named_by(suffix)) is None:
        return suffix in (".zip", ".tar", ".tgz")
    return FORMATS[format].takes == "file" and "dataset" in FORMATS[format].options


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
    files, others = _files_in(folder)
    names = " ".join(path.name for path in files)
    if "matrix.mtx" in names and "barcodes." in names:
        kept = [path for path in files if _OF_10X.search(path.name)]
        _warn_of_others(name, kept, [*others, *set(files) - set(kept)])
        return _ordered(name, kept, folder)._replace(format="10x", remarks=())
    chosen = _chosen(name, files, folder, dataset)
    _one_kind(name, kinds := _likeliest(files := chosen or files))
    kind, kept = next(iter(kinds.items()), ("", []))
    # Arrays are no data set of Hugging Face's, and --dataset may be needed for what is in them.
    is_table = named_by(kind) in ("parquet", "arrow") or not _is_binary_kind(kind)
    check_one_split(name, kept, folder, is_table and not _has_datasets(kind), bool(chosen))
    _warn_of_others(name, kept, [*others, *set(files) - set(kept)])
    return _as_chosen(_ordered(name, kept, folder), dataset if chosen else None)


def _likeliest(files: list[Path]) -> dict[str, list[Path]]:
    """Beside shards there are often a few notes, and labels in a file of text."""
    kinds = _by_kind(files)
    if ".arrow" in kinds and (kinds[".arrow"][0].parent / "state.json").is_file():
        return {".arrow": kinds[".arrow"]}  # a saved dataset, whatever was put beside it
    for is_wanted in (".parquet".__eq__, _is_binary_kind, lambda kind: kind != ".json"):
        kinds = {kind: paths for kind, paths in kinds.items() if is_wanted(kind)} or kinds
    return kinds


def _is_binary_kind(suffix: str) -> bool:
    return (format := named_by(suffix)) is not None and not FORMATS[format].is_text
