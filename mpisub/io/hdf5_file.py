"""Create an HDF5 file in such a way that a full disk is an OSError, and no crash."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import h5py
from h5py import h5f, h5p

from mpisub.errors import InputError


@contextmanager
def new_hdf5(path: str, has_checksums: bool = False, user_block: int = 0) -> Iterator[h5py.File]:
    """With `has_checksums`, HDF5 keeps checksums of its own structures, as it can since 1.8."""
    access, creation = h5p.create(h5p.FILE_ACCESS), h5p.create(h5p.FILE_CREATE)
    # HDF5 crashes if it cannot write out a dataset's buffers as it closes that, so have none.
    access.set_cache(0, 1, 0, 1.0)
    access.set_sieve_buf_size(0)
    # Nobody else knows the temporary name, and some cluster file systems refuse locks.
    access.set_file_locking(False, ignore_when_disabled=True)
    versions = (h5f.LIBVER_V18,) * 2 if has_checksums else (h5f.LIBVER_EARLIEST, h5f.LIBVER_LATEST)
    access.set_libver_bounds(*versions)
    creation.set_userblock(user_block)
    creation.set_obj_track_times(False)
    try:
        file = h5py.File(h5f.create(os.fsencode(path), h5f.ACC_TRUNC, creation, access))
        try:
            yield file
            file.flush()
        except BaseException:
            _abandon(file)
            raise
        file.close()
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError) as error:  # h5py raises any of them
        if found := re.search(r"errno = (\d+)", str(error)):
            raise OSError(int(found[1]), os.strerror(int(found[1]))) from None
        raise


def _abandon(file: h5py.File) -> None:
    """Send the rest nowhere: HDF5 before 2.0 crashes at exit if it could not close a file."""
    with suppress(Exception), open(os.devnull, "rb+") as nowhere:
        os.dup2(nowhere.fileno(), file.id.get_vfd_handle())
    with suppress(Exception):  # it would hide the cause
        file.close()
