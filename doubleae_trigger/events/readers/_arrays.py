"""Offers the arrays of HDF5, .npy and .npz files."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import h5py
import hdf5plugin  # noqa: F401  (importing it registers its filters with HDF5)
import numpy as np

from doubleae_trigger.base import MEBIBYTE, InputError, check_readable, spans
from doubleae_trigger.events.readers._names import groups_in
from doubleae_trigger.events.readers._source import BATCH_EVENTS, SHARD_EVENTS
from doubleae_trigger.events.readers._store import Entry, Place, Store, array_entries

_MAX_BLOCK_BYTES = 256 * MEBIBYTE  # read at once


@dataclass(frozen=True)
class _Hdf5Store(Store):
    """Reads the datasets of an HDF5 file."""

    def check(self, entries: Sequence[Entry]) -> None:
        with h5py.File(self.path, "r", locking=False) as file:
            for entry in entries:
                check_readable(self.path, file[entry.place[0]])

    def read(self, entries: Sequence[Entry], start: int, stop: int) -> Iterator[dict[Place, Any]]:
        """Yield whole rows of the first entry's chunks at a time, so that none of those is inflated twice."""
        unit = entries[0].unit_rows
        with h5py.File(self.path, "r", locking=False) as file:
            datasets = {entry.place: file[entry.place[0]] for entry in entries}
            for first, last in spans(start, stop, unit * max(1, BATCH_EVENTS // unit)):
                yield {place: dataset[first:last] for place, dataset in datasets.items()}


def _pandas_columns(dataset: Any, entry: Entry) -> dict[str, Entry]:
    """Describe each column of a block that pandas wrote, if their names tell of objects, and else give nothing."""
    group = dataset.parent
    items = group.get(dataset.name.removesuffix("_values") + "_items") if "pandas_type" in group.attrs else None
    if items is None or entry.shape != items.shape or group["axis0"].dtype.kind != "S":
        return {}
    if not any(each.kind for each in groups_in(group["axis0"].asstr("utf-8")[:], ())):
        return {}
    return {
        f"{group.name}/{name}".lstrip("/"): replace(entry, member=((..., index),), shape=())
        for index, name in enumerate(items.asstr("utf-8")[:])
    }


def open_hdf5(path: Path) -> Store:
    """List the datasets of an HDF5 file, by their paths."""
    entries: dict[str, Entry] = {}
    pandas_tables: list[str] = []

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group) and "table" in str(item.attrs.get("pandas_type", "")):
            pandas_tables.append(f"{name}/")
        elif isinstance(item, h5py.Dataset) and item.shape and not name.startswith(tuple(pandas_tables)):
            most_rows = max(_MAX_BLOCK_BYTES // max(math.prod(item.shape[1:]) * item.dtype.itemsize, 1), 1)
            unit_rows = min(item.chunks[0] if item.chunks else 1, most_rows)
            found = array_entries(name, (name,), item.shape, item.dtype, unit_rows)
            entries.update(_pandas_columns(item, next(iter(found.values()))) or found)

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(add)
    if pandas_tables and not entries:
        raise InputError(f"{path} is a table of pandas, whose names are pickled; save it with to_parquet")
    return _Hdf5Store(path, "ADC2021 HDF5" if "Particles" in entries else "HDF5", entries, has_parts=True)


def _read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read a .npy header, and return the array's shape, whether it is column-major, and its dtype."""
    major, _ = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    return read(stream)


@contextmanager
def _open_npy_stream(path: Path, place: Place) -> Iterator[IO[bytes]]:
    """Open the array at `place` in an archive as a stream of bytes, or without a place the .npy file itself."""
    if place:
        with zipfile.ZipFile(path) as archive, archive.open(place[0]) as inflated:
            yield inflated
    else:
        with path.open("rb") as stream:
            yield stream


def _npy_batches(path: Path, place: Place, start: int, stop: int) -> Iterator[Any]:
    """Yield the rows of a .npy stream in batches.

    `np.load` would hold a member of a .npz whole, and the pages that it maps of a .npy would count as our memory.
    """
    with _open_npy_stream(path, place) as stream:
        shape, column_major, dtype = _read_npy_header(stream)
        origin = stream.tell()
        columns = math.prod(shape[1:])

        def read_numbers(first: int, count: int) -> Any:
            stream.seek(origin + first * dtype.itemsize)
            return np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)

        # A column-major array needs a pass over the file for each block, so its blocks are large.
        for first, last in spans(start, stop, SHARD_EVENTS if column_major else BATCH_EVENTS):
            if column_major:
                stripes = [read_numbers(column * shape[0] + first, last - first) for column in range(columns)]
                block = np.stack(stripes).reshape(*shape[:0:-1], last - first).T
            else:
                block = read_numbers(first * columns, (last - first) * columns).reshape(last - first, *shape[1:])
            yield from (block[low:high] for low, high in spans(0, last - first, BATCH_EVENTS))


@dataclass(frozen=True)
class _NumpyStore(Store):
    """Reads a .npy file, or the arrays of a .npz archive."""

    def check(self, entries: Sequence[Entry]) -> None:
        if pickled := [entry for entry in entries if entry.dtype == "object"]:
            raise InputError(f"{self.path} holds Python objects {pickled[0]}, which are never loaded; pad with zeros")

    def read(self, entries: Sequence[Entry], start: int, stop: int) -> Iterator[dict[Place, Any]]:
        streams = {entry.place: _npy_batches(self.path, entry.place, start, stop) for entry in entries}
        for blocks in zip(*streams.values(), strict=True):
            yield dict(zip(streams, blocks, strict=True))


def _npy_entries(path: Path, name: str, place: Place, size: int) -> dict[str, Entry]:
    """Describe a .npy stream. Raise InputError if its `size` in bytes cannot hold its array."""
    with _open_npy_stream(path, place) as stream:
        shape, _, dtype = _read_npy_header(stream)
        if not dtype.hasobject and stream.tell() + math.prod(shape) * dtype.itemsize > size:
            raise InputError(f"{path} is truncated: it does not hold the {shape} array that it declares; copy it again")
    # An archive can only be inflated from its start.
    return array_entries(
        name or ("" if dtype.names else "an array"), place, shape, dtype, max([1, *shape[: len(place)]])
    )


def open_npy(path: Path) -> Store:
    """Describe the array of a .npy file, or each field of its records."""
    return _NumpyStore(path, "NumPy .npy", _npy_entries(path, "", (), path.stat().st_size))


def open_npz(path: Path) -> Store:
    """List the arrays of a .npz archive."""
    entries: dict[str, Entry] = {}
    with zipfile.ZipFile(path) as archive:
        for each in archive.infolist():
            if each.filename.endswith(".npy"):
                entries |= _npy_entries(path, each.filename.removesuffix(".npy"), (each.filename,), each.file_size)
    return _NumpyStore(path, "NumPy .npz", entries, has_parts=True)
