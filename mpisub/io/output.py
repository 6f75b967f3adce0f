"""Write files whole or not at all, and never over an input."""

import csv
import gc
import json
import os
import shutil
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mpisub.errors import InputError
from mpisub.io.files import expanded, paths_in
from mpisub.result import Result
from mpisub.temporaries import temporary_name

RESULT_SUFFIXES = (".json", ".csv", ".txt")
HDF5_SUFFIXES = (".h5", ".hdf5", ".h5ad", ".hdf")


def check_output(path: str, suffixes: tuple[str, ...], inputs: Iterable[Any] = ()) -> None:
    """Refuse an output path now, rather than after the work."""
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; name a file to write.")
    if any(_is_same_file(path, other) for other in _expanded(inputs)):
        raise InputError(f"{path}: this is an input, and would be lost; choose another name.")
    if not path.lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in {', '.join(suffixes)}; rename it.")
    if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
        raise InputError(f"{path}: this cannot be overwritten; choose another name.")
    with _beside(path) as temporary:
        with suppress(FileNotFoundError):
            os.stat(path)  # fails otherwise for a name that is too long
        _create(temporary)


def names_a_folder(path: str) -> bool:
    return path.endswith(os.sep) or os.path.isdir(path)


def check_output_folder(path: str, inputs: Iterable[Any]) -> None:
    """Refuse a folder now that a finished one could not be renamed to."""
    real = os.path.realpath(path)
    for other in filter(os.path.exists, _expanded(inputs)):
        if lies_in(path, other) or lies_in(other, path):
            raise InputError(f"{path}: this overlaps the input {other}; name a folder elsewhere.")
    with _beside(path) as temporary:
        with suppress(FileNotFoundError):
            if os.listdir(real):
                raise InputError(f"{path}: this folder is not empty; name a new one, or empty it.")
        if os.path.ismount(real) or real == os.path.realpath(os.curdir):
            raise InputError(f"{path}: this folder is in use; name a new one inside it.")
        os.mkdir(temporary)


def lies_in(path: str | os.PathLike[str], folder: str) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def _expanded(inputs: Iterable[Any]) -> Iterator[str]:
    return (path for given in inputs for pattern in paths_in(given) for path in expanded(pattern))


def _is_same_file(path: str, other: str) -> bool:
    """Tell whether a file is an input, or part of one that is a folder or piped in."""
    with suppress(OSError):
        if os.path.isdir(other):
            return os.path.isfile(path) and lies_in(path, other)
        return os.path.samestat(os.stat(path), os.fstat(0) if other == "-" else os.stat(other))
    return False


@contextmanager
def replacing(path: str) -> Iterator[str]:
    """Yield a temporary name, which becomes `path` only if all goes well."""
    with _beside(path) as temporary:
        _create(temporary)
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, os.path.realpath(path))


@contextmanager
def replacing_folder(path: str) -> Iterator[str]:
    """Do as `replacing` does, for a folder. The rename fails unless `path` is still empty."""
    with _beside(path) as temporary:
        os.mkdir(temporary)
        yield temporary
        with suppress(FileNotFoundError):
            shutil.copymode(path, temporary)
        os.replace(temporary, os.path.realpath(path))


@contextmanager
def _beside(path: str) -> Iterator[str]:
    with explained(path), temporary_name(os.path.dirname(os.path.realpath(path))) as temporary:
        yield temporary


def _create(path: str) -> None:
    os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))


@contextmanager
def explained(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        _discard_writers(error)
        raise
    except OSError as error:
        _discard_writers(error)
        raise InputError(
            f"{path}: cannot write it ({error.strerror or error}). "
            "Choose a folder that exists, that you may write to and that has room."
        ) from None


def _discard_writers(error: BaseException | None) -> None:
    """Libraries' writers try to finish as they are collected, and would print the error again."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda failure: None
    try:
        while isinstance(error, OSError | InputError):
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        gc.collect()
    finally:
        sys.unraisablehook = hook


@contextmanager
def removing_if_empty(folder: str | os.PathLike[str], is_new: bool) -> Iterator[None]:
    """Take away a folder that this run made, if a failure leaves nothing in it."""
    try:
        yield
    except BaseException:
        with suppress(OSError):
            if is_new:
                os.rmdir(folder)
        raise


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict(), allow_nan=False)


def write_result(result: Result, path: str) -> None:
    suffix = os.path.splitext(path)[1].lower()
    with replacing(path) as temporary:
        if suffix == ".csv":
            labels = result.labels or [""] * len(result.indices)
            # Spreadsheets take a CSV for UTF-8 only if it has a byte-order mark.
            encoding = "utf-8" if all(map(str.isascii, labels)) else "utf-8-sig"
            rows = zip(result.indices, labels, result.gains, strict=True)
            write_csv([("index", "label", "gain"), *rows], temporary, ",", encoding, "\r\n")
        else:
            lines = result.indices if suffix == ".txt" else [as_json(result)]
            Path(temporary).write_text("".join(f"{line}\n" for line in lines))


def delimiter_of(suffix: str) -> str:
    return "," if suffix == ".csv" else "\t"


def write_csv(
    rows: Iterable[Iterable[Any]],
    path: str,
    delimiter: str = ",",
    encoding: str = "utf-8",
    ending: str = "\n",
) -> None:
    """Write cells that were typed, so that text stays text in a spreadsheet."""
    with open(path, "w", encoding=encoding, errors="backslashreplace", newline="") as file:
        # A cell is quoted if it has a character of the line's ending, so that must have both.
        lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + ending))
        writer = csv.writer(lines, delimiter=delimiter, lineterminator="\r\n")
        writer.writerows(
            [_inert(x) if isinstance(x, str) and delimiter != " " else x for x in row]
            for row in rows
        )


def write_json(records: Iterable[bytes], path: str, is_list: bool) -> None:
    """Write records that are JSON already, a line each."""
    with open(path, "wb") as out:
        if not is_list:
            return out.writelines(record + b"\n" for record in records)
        out.write(b"[\n")
        out.writelines(b",\n" * (at > 0) + record for at, record in enumerate(records))
        out.write(b"\n]\n")


def _inert(label: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    is_risky = label.startswith(("\t", "\r")) or label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if is_risky else label
