"""Reads as a table a Parquet file, or a folder that has a folder of Parquet files for each collection."""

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


def _parquet_file(stream: Any) -> Any:
    """Return pyarrow's reader for an open Parquet stream.

    Given a name, pyarrow could take it for a URL. Without the buffer, it would hold a whole row group in memory.
    """
    import pyarrow.parquet as pq

    return pq.ParquetFile(stream, buffer_size=MEBIBYTE, pre_buffer=False)


def _group_sizes(file: Any) -> list[int]:
    """List the number of rows in each row group of a Parquet file."""
    return [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]


def _open_stream(file: Path | str) -> IO[bytes]:
    """Open a Path, or a URL given as a string, as a stream of bytes."""
    return file.open("rb") if isinstance(file, Path) else open_url(file)


def _record_batches(paths: _Files, columns: list[str], start: int) -> Iterator[Any]:
    """Yield the `columns` of the files, one file after another, from row `start` on, in batches of uneven size."""
    for path in paths:
        with _open_stream(path) as stream:
            file = _parquet_file(stream)
            for group, size in enumerate(_group_sizes(file)):
                if start >= size:
                    start -= size
                    continue
                for piece in file.iter_batches(BATCH_EVENTS, [group], columns, use_threads=False):
                    if start < len(piece):
                        yield piece.slice(start)
                    start = max(start - len(piece), 0)


def _even_batches(paths: _Files, columns: list[str], start: int, stop: int) -> Iterator[Any]:
    """Yield rows `start` to `stop` of the files in tables of BATCH_EVENTS rows, of which the last may be shorter.

    This keeps the collections in step, though each may be cut into files and row groups at other places.
    """
    import pyarrow as pa

    pieces = _record_batches(paths, columns, start)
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


def _record_fields(kind: Any) -> list[str]:
    """List the field names of an Arrow type that is a record or a list of records. Any other type has none."""
    import pyarrow as pa

    kind = getattr(kind, "storage_type", kind)
    if _is_list(kind):
        return _record_fields(kind.value_type)
    return [member.name for member in kind] if isinstance(kind, pa.StructType) else []


def _storage_array(array: Any) -> Any:
    """Unwrap an Arrow extension array to the plain array that stores it. Return any other array as it is."""
    return getattr(array, "storage", array)


@dataclass(frozen=True)
class ParquetTable(Table):
    """Reads Parquet files as a table. Each place is a collection, a column, and a record's field or ""."""

    files: dict[str, _Files]  # the files of each collection
    group_events: int  # the size of the largest row group

    @property
    def shard_events(self) -> int:
        """Return the events that one worker reads: whole row groups, as each can only be decoded from its start."""
        return self.group_events * max(1, SHARD_EVENTS // self.group_events)

    def _to_column(self, name: str, array: Any, member: str) -> Column:
        """Flatten an Arrow column, or the field `member` of its records, into numbers and a count for each event."""
        import pyarrow as pa

        array = _storage_array(array.chunk(0) if array.num_chunks == 1 else array.combine_chunks())
        counts = np.ones(len(array), np.int64)
        if _is_list(array.type):
            counts = array.value_lengths().fill_null(0).to_numpy().astype(np.int64)
            array = _storage_array(array.flatten())
        if member:
            array = _storage_array(array.flatten()[array.type.get_field_index(member)])
        if pa.types.is_boolean(array.type) or pa.types.is_null(array.type):
            array = array.cast(pa.int8())
        if not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
            raise self.not_numbers_error(name)
        return Column(array.to_numpy(zero_copy_only=False), counts)  # a missing value becomes NaN

    def read(self, start: int, stop: int) -> Iterator[dict[str, Column]]:
        """Yield rows `start` to `stop` in batches, reading the files of all the collections in step."""
        columns: dict[str, set[str]] = {}
        for collection, column, _ in self.places.values():
            columns.setdefault(collection, set()).add(column)
        streams = [_even_batches(self.files[key], sorted(names), start, stop) for key, names in columns.items()]
        for batches in zip(*streams, strict=True):
            rows = dict(zip(columns, batches, strict=True))
            yield {
                name: self._to_column(name, rows[collection][column], member)
                for name, (collection, column, member) in self.places.items()
            }


def open_parquet(path: Path, url: str = "") -> Table:
    """Return the table of a Parquet file, URL or folder. Raise InputError if its collections differ in length."""
    files: dict[str, _Files] = {**collection_files(path)} if path.is_dir() else {"": (url or path,)}
    places: dict[str, tuple[str, ...]] = {}
    sizes: dict[str, list[int]] = {collection: [] for collection in files}
    for collection, paths in files.items():
        for each in paths:
            with _open_stream(each) as stream:
                file = _parquet_file(stream)
                sizes[collection] += _group_sizes(file)
        prefix = "" if collection in UNPREFIXED else collection
        for column in file.schema_arrow:
            for member in _record_fields(column.type) or [""]:
                name = "_".join(part for part in (prefix, column.name, member) if part)
                places[name] = (collection, column.name, member)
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
