"""Take the one file out of an archive, and unpack binary formats, which must be read at random."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

from mpisub.errors import InputError
from mpisub.io.files import (
    DAMAGE,
    File,
    Unpacking,
    check_expansion,
    first_few,
    packed_size,
    temporary_copy,
    unpacked_start,
    unreadable,
)
from mpisub.io.formats.sniff import binary_format

MOST_NESTED_ARCHIVES = 3
_FAULTS = (*DAMAGE, zipfile.BadZipFile, RuntimeError, ValueError)
_ABOUT = re.compile(r"(readme|license|licence|copying|changelog)\b.*|.*\.(md|crc|md5|sha\d+)", re.I)


def is_about_the_data(name: str) -> bool:
    return _ABOUT.fullmatch(name) is not None


def unpacked(file: File, wanted: str | None, resources: ExitStack) -> File:
    """Return a file that a reader can open. Compressed text is unpacked as it streams."""
    depth = 0
    while True:
        start, is_compressed = unpacked_start(file)
        is_zip, is_tar = start.startswith(b"PK\x03\x04"), start[257:263] in (b"ustar\0", b"ustar ")
        if is_compressed and (is_zip or is_tar or binary_format(file, start)):
            inner = temporary_copy(file.name, _pieces(file), resources)
            depth += unpacked_start(inner)[1]  # compression within compression has no end either
        elif is_tar or (is_zip and not binary_format(file, start)):
            inner, depth = _member(file, is_zip, wanted, resources), depth + 1
        else:
            break
        if depth > MOST_NESTED_ARCHIVES:
            raise InputError(
                f"{file.name}: archives are nested more than {MOST_NESTED_ARCHIVES} deep, which is "
                "the limit; unpack it first."
            )
        file = inner._replace(packed_size=packed_size(file))
    if is_zip:
        check_expansion(file, _size_of_members(file))
    return file


def _size_of_members(file: File) -> int:
    """An .npz file and a workbook are zip archives too. Their readers report any damage."""
    with suppress(*_FAULTS), zipfile.ZipFile(file.path) as archive:
        return sum(member.file_size for member in archive.infolist())
    return 0


def _pieces(file: File) -> Iterator[bytes]:
    done = 0
    try:
        with Unpacking(file) as stream:
            while piece := stream.read(1 << 20):
                yield piece
                done += len(piece)
    except DAMAGE as error:
        raise unreadable(file.name, f"after byte {done:,}", error) from None


def _member(file: File, is_zip: bool, wanted: str | None, resources: ExitStack) -> File:
    """Copy a member's bytes. Its name is only ever shown, never used as a path."""
    import tarfile

    what = "zip archive" if is_zip else "tar archive"
    try:
        archive: Any
        with zipfile.ZipFile(file.path) if is_zip else tarfile.open(file.path, "r:") as archive:
            if is_zip:
                members = {
                    m.filename: (m, m.file_size) for m in archive.infolist() if not m.is_dir()
                }
            else:
                members = {m.name: (m, m.size) for m in archive if m.isfile()}
            name = _chosen(file.name, what, list(members), wanted)
            member, size = members[name]
            check_expansion(file, size)
            with archive.open(member) if is_zip else archive.extractfile(member) as stream:
                pieces = iter(lambda: stream.read(1 << 20), b"")
                return temporary_copy(f"{file.name}/{name.removeprefix('./')}", pieces, resources)
    except InputError:
        raise
    except (*_FAULTS, tarfile.TarError) as error:
        raise unreadable(file.name, f"as a {what}", error) from None


def _chosen(name: str, what: str, members: list[str], wanted: str | None) -> str:
    if any(member.endswith("data.pkl") for member in members):
        raise InputError(
            f"{name}: this is a PyTorch pickle, which could run code if it were opened. "
            "Save the tensor as safetensors or .npy."
        )
    if {"mimetype", "[Content_Types].xml"} & set(members):
        raise InputError(f"{name}: this is an office document; save the table as .xlsx or CSV.")
    bases = {member: member.rpartition("/")[2] for member in members}
    data = [
        member
        for member, base in bases.items()
        if not (base.startswith((".", "meta.")) or "__MACOSX/" in member or is_about_the_data(base))
    ]
    data = [member for member in data if wanted in (member, bases[member])] or data
    if len(data) != 1:
        raise InputError(
            f"{name}: this {what} holds {len(data):,} files of data. Unpack it first"
            + (f", or choose one with --dataset from: {first_few(data)}." if data else ".")
        )
    return data[0]
