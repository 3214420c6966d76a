"""Writes HDF5 files atomically."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from doubleae_trigger.base._files import atomic_file


@contextmanager
def atomic_hdf5(path: Path) -> Iterator[Any]:
    """Yield a new, open HDF5 file that replaces `path` only if the block ends well.

    A full disk raises OSError, even if it shows only when the file is closed.
    """
    with atomic_file(path) as scratch:
        # No chunk cache, so that a write fails where it is made and not in some later clean-up.
        file = h5py.File(scratch, "w", locking=False, rdcc_nbytes=0)
        try:
            yield file
        except BaseException:
            with suppress(RuntimeError, OSError):
                file.close()
            raise
        try:
            file.close()
        except RuntimeError as error:
            raise OSError(f"{path} cannot be written: {error}") from None
