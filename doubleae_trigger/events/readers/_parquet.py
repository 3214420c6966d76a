"""Offers the columns of a Parquet file, or of a folder that has a folder of Parquet files for each collection."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from doubleae_trigger.base import MEBIBYTE, InputError, spans
from doubleae_trigger.events.readers._network import open_url
from doubleae_trigger.events.readers._public import UNPREFIXED, collection_files
from doubleae_trigger.events.readers._store import BLOCK_EVENTS, Entry, Place, Store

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
                for piece in file.iter_batches(BLOCK_EVENTS, [group], columns, use_threads=False):
                    if start < len(piece):
                        yield piece.slice(start)
                    start = max(start - len(piece), 0)


def _even_batches(paths: _Files, columns: list[str], start: int, stop: int) -> Iterator[Any]:
    """Yield rows `start` to `stop` of the files in tables of BLOCK_EVENTS rows, of which the last may be shorter.

    This keeps the collections in step, though each may be cut into files and row groups at other places.
    """
    import pyarrow as pa

    pieces = _record_batches(paths, columns, start)
    held: list[Any] = []
    for first, last in spans(start, stop, BLOCK_EVENTS):
        while sum(map(len, held)) < last - first:
            held.append(next(pieces))
        rows = pa.Table.from_batches(held)
        held = rows.slice(last - first).to_batches()
        yield rows.slice(0, last - first)


def _members(kind: Any) -> list[tuple[str, ...]]:
    """List the paths to the fields of an Arrow type of records, or of lists of them. Any other has one empty path."""
    import pyarrow as pa

    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_struct(kind):
        return [(each.name, *rest) for each in kind for rest in _members(each.type)]
    return _members(kind.value_type) if hasattr(kind, "value_type") else [()]


@dataclass(frozen=True)
class _ParquetStore(Store):
    """Reads Parquet files. Each place is a collection and a column."""

    files: dict[str, _Files]  # the files of each collection

    def read(self, entries: Sequence[Entry], start: int, stop: int) -> Iterator[dict[Place, Any]]:
        """Yield the rows in blocks, reading the files of all the collections in step."""
        places = dict.fromkeys(entry.place for entry in entries)
        columns = {key: [column for collection, column in places if collection == key] for key, _ in places}
        streams = [_even_batches(self.files[key], names, start, stop) for key, names in columns.items()]
        for tables in zip(*streams, strict=True):
            rows = dict(zip(columns, tables, strict=True))
            yield {place: _as_awkward(rows[place[0]][place[1]]) for place in places}


def _as_awkward(column: Any) -> Any:
    """Convert a column of an Arrow table, without copying it."""
    import awkward as ak

    return ak.from_arrow(column.chunk(0) if column.num_chunks == 1 else column.combine_chunks())


def open_parquet(path: Path, url: str = "") -> Store:
    """List the columns of a Parquet file, URL or folder. Raise InputError if its collections differ in length."""
    files: dict[str, _Files] = {**collection_files(path)} if path.is_dir() else {"": (url or path,)}
    entries: dict[str, Entry] = {}
    sizes: dict[str, list[int]] = {collection: [] for collection in files}
    for collection, paths in files.items():
        for each in paths:
            with _open_stream(each) as stream:
                file = _parquet_file(stream)
                sizes[collection] += _group_sizes(file)
        prefix = "" if collection in ("", *UNPREFIXED) else f"{collection}_"
        n_rows, unit_rows = sum(sizes[collection]), max([1, *sizes[collection]])
        for column in file.schema_arrow:
            name, place = prefix + column.name, (collection, column.name)
            members = _members(column.type)
            entries |= {".".join((name, *each)): Entry(place, n_rows, each, unit_rows=unit_rows) for each in members}
    rows = {collection: sum(groups) for collection, groups in sizes.items()}
    shortest = min(rows, key=rows.__getitem__)
    longest = max(rows, key=rows.__getitem__)
    if rows[shortest] != rows[longest]:
        raise InputError(
            f"{path}: {shortest} has {rows[shortest]:,} rows and {longest} has {rows[longest]:,}, "
            "but only their order matches them; unpack the data set again"
        )
    return _ParquetStore(path, "Parquet folder" if path.is_dir() else "Parquet", entries, files)
