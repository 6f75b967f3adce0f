"""Write files whole or not at all, and never over an input."""

import csv
import glob
import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from mpisub.errors import InputError
from mpisub.result import Result

RESULT_SUFFIXES = (".json", ".csv", ".txt")
HDF5_SUFFIXES = (".h5", ".hdf5", ".h5ad", ".hdf")


def check_output(path: str, suffixes: tuple[str, ...], inputs: Iterable[Any] = ()) -> None:
    """Refuse an output path now, rather than after the work."""
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; name a file to write.")
    if any(_is_same_file(path, other) for other in inputs):
        raise InputError(f"{path}: this is an input, and would be lost; choose another name.")
    if not path.lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in {', '.join(suffixes)}; rename it.")
    if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
        raise InputError(f"{path}: this cannot be overwritten; choose another name.")
    with _explained(path):
        with suppress(FileNotFoundError):
            os.stat(path)  # fails otherwise for a name that is too long
        _create(temporary := _name_beside(path))
        os.unlink(temporary)


def _is_same_file(path: str, other: Any) -> bool:
    """Tell whether a file is an input, or part of one that is a folder, a glob or piped in."""
    with suppress(OSError):
        if isinstance(other, str | os.PathLike) and os.path.isdir(other):
            inside = os.path.join(os.path.realpath(other), "")
            return os.path.isfile(path) and os.path.realpath(path).startswith(inside)
        if isinstance(other, str) and other == "-":
            return os.path.samestat(os.stat(path), os.fstat(0))
        if isinstance(other, str) and not os.path.exists(other):
            return any(os.path.samefile(path, x) for x in glob.glob(other, recursive=True))
        return isinstance(other, str | os.PathLike) and os.path.samefile(path, other)
    return False


@contextmanager
def replacing(path: str) -> Iterator[str]:
    """Yield a temporary name, which becomes `path` only if all goes well."""
    with _explained(path):
        temporary = _name_beside(path)
        try:
            _create(temporary)
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            os.replace(temporary, os.path.realpath(path))
        finally:
            with suppress(OSError):
                os.unlink(temporary)


def _name_beside(path: str) -> str:
    folder = os.path.dirname(os.path.realpath(path))
    return os.path.join(folder, f".mpisub-{secrets.token_hex(6)}.tmp")


def _create(path: str) -> None:
    os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror or error}). "
            "Choose a folder that exists, that you may write to and that has room."
        ) from None


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict(), allow_nan=False)


def write_result(result: Result, path: str) -> None:
    suffix = os.path.splitext(path)[1].lower()
    # Spreadsheets take a CSV for UTF-8 only if it has a byte-order mark.
    is_foreign = suffix == ".csv" and not all(map(str.isascii, result.labels or ()))
    encoding = "utf-8-sig" if is_foreign else "utf-8"
    with (
        replacing(path) as temporary,
        open(temporary, "w", encoding=encoding, errors="backslashreplace", newline="") as file,
    ):
        if suffix == ".csv":
            _write_csv(result, file)
        elif suffix == ".txt":
            file.writelines(f"{index}\n" for index in result.indices)
        else:
            file.write(as_json(result) + "\n")


def _write_csv(result: Result, file: TextIO) -> None:
    writer = csv.writer(file)
    writer.writerow(["index", "label", "gain"])
    labels = map(_inert, result.labels or [""] * len(result.indices))
    writer.writerows(zip(result.indices, labels, result.gains, strict=True))


def write_csv(rows: Iterable[Iterable[Any]], path: str, delimiter: str = ",") -> None:
    """Write cells that were typed, so that text stays text in a spreadsheet."""
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerows(
            [_inert(x) if isinstance(x, str) and delimiter != " " else x for x in row]
            for row in rows
        )


def _inert(label: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    is_risky = label.startswith(("\t", "\r")) or label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if is_risky else label
