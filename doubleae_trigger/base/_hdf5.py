"""Writes HDF5 files atomically, and checks a dataset before it is read."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import MEBIBYTE, atomic_file

_MAX_CHUNK_BYTES = 1024 * MEBIBYTE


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


def check_readable(path: object, dataset: Any) -> None:
    """Refuse a dataset that lies in other files, has chunks above 1 GiB or an unknown filter, or is partly written."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{path}: {dataset.name} keeps its data in other files; give those files, or repack it")
    if dataset.chunks and math.prod(dataset.chunks) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES:
        raise InputError(f"{path}: {dataset.name} has chunks above the limit of 1 GiB; rechunk it with h5repack")
    if dataset.chunks:
        declared = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        unwritten = dataset.id.get_num_chunks() < declared
    else:
        unwritten = dataset.id.get_storage_size() < dataset.nbytes
    if unwritten:
        raise InputError(
            f"{path}: {dataset.name} declares {len(dataset):,} events, but some were never written; write it again"
        )
    properties = dataset.id.get_create_plist()
    for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):  # HDF5 itself would only report a missing folder.
            raise InputError(f"{path}: {dataset.name} needs the unknown HDF5 filter {code}; write it with gzip")
