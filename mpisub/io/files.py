"""A file and the name that the user knows it by; why it cannot be read; compression; copies."""

import bz2
import errno
import glob
import gzip
import lzma
import os
import re
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Array
from mpisub.errors import InputError
from mpisub.temporaries import open_private, temporary_name

#: Beyond so many bytes, a file may unpack to at most so many times its size.
FREELY_UNPACKED, MOST_EXPANSION = 256 << 20, 500
_NO_LIMIT = "MPISUB_NO_UNPACK_LIMIT"
#: What reading a file raises. `unreadable` tells whether it is really damaged.
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError)
_CODECS = {
    ".gz": rb"\x1f\x8b",
    ".bz2": rb"BZh\d(1AY&SY|\x17rE8P\x90)",
    ".xz": rb"\xfd7zXZ\x00",
    ".zst": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    ".lz4": rb"\x04\x22\x4d\x18",
}
_PACKED = re.compile(r"\.(gz|bz2|xz|zstd?|lz4)$")
_DAMAGED_OR_FOREIGN = (
    "It is truncated or damaged, or of another format: copy it again, or name the format with "
    "--format"
)
#: What libraries say of files that may well be sound, and what we then say.
_NO_DAMAGE = {
    r"Frame requires too much memory": (
        "It was packed with a long window; unpack it first, with zstd -d --long=31"
    ),
    r"Dictionary mismatch": "It was packed with a dictionary; unpack it first, with zstd -d -D",
    r"unable to lock file|already open for write": "Another program is writing it; let that finish",
    r"(?i)encrypt|decrypt": "It is encrypted; decrypt it first",
    r"(?i)Python objects|allow_pickle": (
        "It holds Python objects, and nothing is ever unpickled; save an array of numbers"
    ),
    r"(?i)unsupported|not (yet |currently )?(supported|implemented|built)|No NumPy equivalent"
    r"|unknown encoding": (
        "It uses a compression, type or feature that mpisub cannot read; unpack it, or save it "
        "again with the usual settings"
    ),
}


class File(NamedTuple):
    path: str
    #: For messages. It differs from `path` for a temporary copy.
    name: str
    #: For what was unpacked, the size of the outermost file that it came out of.
    packed_size: int | None = None


def unreadable(
    name: str,
    how: str,
    error: BaseException,
    otherwise: str = "It is truncated or damaged; copy it again",
) -> InputError:
    """Explain a library's failure to read a file, `how` being such as "as Parquet"."""
    said = " ".join(str(error).split()) or type(error).__name__
    # A damaged offset makes a seek fail with these.
    is_system = getattr(error, "errno", None) not in (None, 0, errno.EINVAL, errno.EOVERFLOW)
    if isinstance(error, MemoryError):
        cause = "There is too little memory for it; free some, or save it in smaller shards"
    else:
        if is_system:
            otherwise = "The fault is the system's; check the path, its permissions and the disk"
        text = f"{said} {'unsupported' * isinstance(error, NotImplementedError)}"
        cause = next((x for sign, x in _NO_DAMAGE.items() if re.search(sign, text)), otherwise)
    return InputError(f"{name}: cannot read it {how} ({said}). {cause}.")


@contextmanager
def explaining(name: str, format: str, faults: tuple[type[Exception], ...]) -> Iterator[None]:
    """Explain the failures of a reader that may have been chosen by the file's name."""
    try:
        yield
    except InputError:
        raise
    except faults as error:
        raise unreadable(name, f"as {format}", error, _DAMAGED_OR_FOREIGN) from None


def first_few(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def changed(name: str) -> InputError:
    return InputError(f"{name}: it has changed since it was read; run again.")


def paths_in(data: Any) -> list[str]:
    """Return an input's paths, or none for data in memory. A list of strings is data."""
    if isinstance(data, list | tuple) and all(isinstance(x, os.PathLike) for x in data):
        return [os.fsdecode(path) for path in data]
    return [os.fsdecode(data)] if isinstance(data, str | os.PathLike) else []


def is_glob(path: str) -> bool:
    return not os.path.exists(path) and re.search(r"[*?[]", path) is not None


def expanded(pattern: str) -> list[str]:
    return glob.glob(pattern, recursive=True) if is_glob(pattern) else [pattern]


def suffix_of(name: str) -> str:
    """Return the ending of a name, less that of its compression."""
    return os.path.splitext(_PACKED.sub("", name.lower()))[1]


def codec_named(name: str) -> str | None:
    return found[0][:4] if (found := _PACKED.search(name.lower())) else None


def through(codec: str | None, raw: IO[bytes], mode: str) -> Any:
    """Wrap an open file in the compression that has this ending."""
    if codec is None:
        return raw
    if codec == ".gz":
        return gzip.GzipFile("", mode, 6, raw, mtime=0)
    if codec in (".bz2", ".xz"):
        opener: Any = bz2.open if codec == ".bz2" else lzma.open
        return opener(raw, mode)
    import pyarrow as pa

    stream = pa.CompressedInputStream if mode == "rb" else pa.CompressedOutputStream
    return stream(raw, "zstd" if codec == ".zst" else "lz4")


def packed_size(file: File) -> int:
    return file.packed_size or os.path.getsize(file.path)


def expands_too_far(file: File, unpacked: int) -> bool:
    is_beyond = unpacked > FREELY_UNPACKED and unpacked > MOST_EXPANSION * packed_size(file)
    return is_beyond and os.environ.get(_NO_LIMIT, "0") in ("", "0")


def check_expansion(file: File, unpacked: int) -> None:
    if expands_too_far(file, unpacked):
        raise InputError(
            f"{file.name}: it unpacks to over {FREELY_UNPACKED >> 20} MiB and {MOST_EXPANSION} "
            "times its size, which is the limit. If that is meant, as for a table of mostly zeros, "
            f"set {_NO_LIMIT}=1 in the environment, or save it uncompressed, as .npy or CSV."
        )


class Unpacking(ExitStack):
    """Reads a file, through its compression if it has one."""

    def __init__(self, file: File) -> None:
        super().__init__()
        self._file, self._done = file, 0
        self._raw = self.enter_context(open(file.path, "rb"))  # noqa: SIM115
        start = self._raw.peek(16)
        self.codec = next((c for c, magic in _CODECS.items() if re.match(magic, start)), None)
        self._stream = self.enter_context(through(self.codec, self._raw, "rb"))

    @property
    def position(self) -> int:
        return self._raw.tell()

    def read(self, size: int) -> bytes:
        piece = self._stream.read(size)
        self._done += len(piece)
        if self.codec:
            check_expansion(self._file, self._done)
        return piece


def unpacked_start(file: File) -> tuple[bytes, bool]:
    """Return the start of what a file holds, and whether it is compressed."""
    start = first_bytes(file.path)
    if not any(re.match(magic, start) for magic in _CODECS.values()):
        return start, False
    try:
        with Unpacking(file) as stream:
            return stream.read(4096), True
    except DAMAGE as error:
        raise unreadable(file.name, "from its start", error) from None


@contextmanager
def writing_temporary() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{tempfile.tempdir or 'TMPDIR'}: cannot write a temporary file ({error.strerror}). "
            "Set TMPDIR to a folder with room for a few times the input."
        ) from None


def temporary_copy(name: str, pieces: Iterator[bytes], resources: ExitStack) -> File:
    """Save bytes in a file that lasts as long as `resources`."""
    with writing_temporary():
        out = open_private(path := resources.enter_context(temporary_name(tempfile.gettempdir())))
    try:
        for piece in pieces:  # its errors are about the input, not about the copy
            with writing_temporary():
                out.write(piece)
    finally:
        with writing_temporary():
            out.close()
    if not os.path.getsize(path):
        raise InputError(f"{name}: it is empty; give an input that holds data.")
    return File(path, name)


class RowsInFile:
    """An array that lies in a file row after row, and is read a slice at a time."""

    def __init__(self, file: File, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self._file, self._offset, self.shape, self.dtype = file, offset, shape, np.dtype(dtype)

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        slab = np.empty((stop - start, *self.shape[1:]), self.dtype)
        place = self._offset + start * slab[:1].nbytes
        try:
            with open(self._file.path, "rb") as stream:
                stream.seek(place)
                if stream.readinto(slab.reshape(-1).view(np.uint8).data) < slab.nbytes:
                    raise EOFError("it has become shorter")
        except DAMAGE as error:
            raise unreadable(self._file.name, f"after byte {place:,}", error) from None
        return slab


def first_bytes(path: str) -> bytes:
    """Return the start of a file, having checked that it can be read at all."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path}: this is not a regular file; save the data in one.")
        with open(path, "rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot open it ({error.strerror}); check the path.") from None
    if not start:
        raise InputError(f"{path}: the file is empty; give one that holds data.")
    return start


def stored_array(path: str) -> Array | None:
    """Return the array in an .npy file, an empty one for an empty file, or None for text."""
    if os.path.isfile(path) and os.path.getsize(path) == 0:
        return np.empty(0)
    if not first_bytes(path).startswith(b"\x93NUMPY"):
        return None
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:
        raise InputError(f"{path}: cannot read the array ({error}); save it again.") from None
