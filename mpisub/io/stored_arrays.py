"""Look at the start of a file, and open a small array that is stored in one."""

import os

import numpy as np

from mpisub.core.arrays import Array
from mpisub.errors import InputError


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
