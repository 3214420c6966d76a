"""A Parquet file as a table, or a folder that has the files of each collection in a folder of their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from doubleae_trigger.base import MEBIBYTE, InputError, spans
from doubleae_trigger.events.readers._locations import open_url
from doubleae_trigger.events.readers._public import UNPREFIXED, collection_files
from doubleae_trigger.events.readers._source import BATCH_EVENTS, SHARD_EVENTS
from doubleae_trigger.events.readers._tables import Column, Table

_Files = tuple[Path | str, ...]


def _open(stream: Any) -> Any:
    """An open stream keeps pyarrow from reading a name as a URL, and a buffer from holding a whole row group."""
    import pyarrow.parquet as pq

    return pq.ParquetFile(stream, buffer_size=MEBIBYTE, pre_buffer=False)


def _group_sizes(file: Any) -> list[int]:
    return [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]


def _stream(file: Path | str) -> IO[bytes]:
    """Of a path or a URL."""
    return file.open("rb") if isinstance(file, Path) else open_url(file)


def _pieces(paths: _Files, columns: list[str], start: int) -> Iterator[Any]:
    """The files' rows from `start` on."""
    for path in paths:
        with _stream(path) as stream:
            file = _open(stream)
            for group, size in enumerate(_group_sizes(file)):
                if start >= size:
                    start -= size
                    continue
                for piece in file.iter_batches(BATCH_EVENTS, [group], columns, use_threads=False):
                    if start < len(piece):
                        yield piece.slice(start)
                    start = max(start - len(piece), 0)


def _batches(paths: _Files, columns: list[str], start: int, stop: int) -> Iterator[Any]:
    """Of one size, since each collection may be cut into files and row groups at other places."""
    import pyarrow as pa

    pieces = _pieces(paths, columns, start)
    held: list[Any] = []
    for first, last in spans(start, stop, BATCH_EVENTS):
        while sum(map(len, held)) < last - first:
            held.append(next(pieces))
        rows = pa.Table.from_batches(held)
        held = rows.slice(last - first).to_batches()
        yield rows.slice(0, last - first)


def _is_list(kind: Any) -> bool:
    import pyarrow as pa

    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _members(kind: Any) -> list[str]:
    """The fields of a record, or of a list's records."""
    import pyarrow as pa

    kind = getattr(kind, "storage_type", kind)
    if _is_list(kind):
        return _members(kind.value_type)
    return [member.name for member in kind] if isinstance(kind, pa.StructType) else []


def _plain(array: Any) -> Any:
    return getattr(array, "storage", array)


@dataclass(frozen=True)
class ParquetTable(Table):
    files: dict[str, _Files]  # of each collection; `places` has a collection, a column and a record's field
    group_events: int

    @property
    def shard_events(self) -> int:
        """A row group can only be decoded from its start."""
        return self.group_events * max(1, SHARD_EVENTS // self.group_events)

    def _column(self, name: str, array: Any, member: str) -> Column:
        import pyarrow as pa

        array = _plain(array.chunk(0) if array.num_chunks == 1 else array.combine_chunks())
        counts = np.ones(len(array), np.int64)
        if _is_list(array.type):
            counts = array.value_lengths().fill_null(0).to_numpy().astype(np.int64)
            array = _plain(array.flatten())
        if member:
            array = _plain(array.flatten()[array.type.get_field_index(member)])
        if pa.types.is_boolean(array.type) or pa.types.is_null(array.type):
            array = array.cast(pa.int8())
        if not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
            raise self.not_numbers(name)
        return Column(array.to_numpy(zero_copy_only=False), counts)  # a missing value becomes NaN

    def read(self, start: int, stop: int) -> Iterator[dict[str, Column]]:
        columns: dict[str, set[str]] = {}
        for collection, column, _ in self.places.values():
            columns.setdefault(collection, set()).add(column)
        streams = [_batches(self.files[key], sorted(names), start, stop) for key, names in columns.items()]
        for batches in zip(*streams, strict=True):
            rows = dict(zip(columns, batches, strict=True))
            yield {
                name: self._column(name, rows[collection][column], member)
                for name, (collection, column, member) in self.places.items()
            }


def open_parquet(path: Path, url: str = "") -> Table:
    files: dict[str, _Files] = {**collection_files(path)} if path.is_dir() else {"": (url or path,)}
    places: dict[str, tuple[str, ...]] = {}
    sizes: dict[str, list[int]] = {collection: [] for collection in files}
    for collection, paths in files.items():
        for each in paths:
            with _stream(each) as stream:
                file = _open(stream)
                sizes[collection] += _group_sizes(file)
        prefix = "" if collection in UNPREFIXED else collection
        for column in file.schema_arrow:
            for member in _members(column.type) or [""]:
                places["_".join(filter(None, (prefix, column.name, member)))] = (collection, column.name, member)
    rows = {collection: sum(groups) for collection, groups in sizes.items()}
    shortest = min(rows, key=rows.__getitem__)
    longest = max(rows, key=rows.__getitem__)
    if rows[shortest] != rows[longest]:
        raise InputError(
            f"{path}: {shortest} has {rows[shortest]:,} rows and {longest} has {rows[longest]:,}, "
            "but only their order matches them; unpack the data set again"
        )
    description = "Parquet folder" if path.is_dir() else "Parquet"
    return ParquetTable(path, description, rows[longest], places, files, max([1, *sizes[longest]]))
