"""Defines what the reader of a container gives: named arrays with a row for each event, whose meaning it ignores."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from doubleae_trigger.events.readers._source import BATCH_EVENTS, SHARD_EVENTS

Place = tuple[str, ...]  # where a container has an array
BLOCK_EVENTS = 4 * BATCH_EVENTS  # are read at once, where each call of a library takes long


@dataclass(frozen=True)
class Entry:
    """Describes one array of a container, or one member of its records."""

    place: Place
    rows: int
    member: tuple[Any, ...] = ()  # the fields or indices that lead to it within the array at `place`
    shape: tuple[int, ...] | None = None  # of a row, where all rows have one and the container tells it
    dtype: str = ""  # NumPy's name, likewise
    unit_rows: int = 1  # so many can only be decoded together

    def __str__(self) -> str:
        return f"{(self.rows, *(self.shape or ()))} {self.dtype}"

    def taken_from(self, block: dict[Place, Any]) -> Any:
        """Return this array's rows from a block that its store has read."""
        return reduce(getitem, self.member, block[self.place])


@dataclass(frozen=True)
class Store(ABC):
    """Offers the arrays of a container by name. It holds no open handle, so it can be sent to a worker process."""

    path: Path
    description: str
    entries: dict[str, Entry]
    has_parts: bool = field(default=False, kw_only=True)  # whether events.dataset is left to pick an array or a group
    batch_events: int = field(default=BATCH_EVENTS, kw_only=True)
    shard_events: int = field(default=SHARD_EVENTS, kw_only=True)

    @abstractmethod
    def read(self, entries: Sequence[Entry], start: int, stop: int) -> Iterator[dict[Place, Any]]:
        """Yield rows `start` to `stop` of the places of these entries, in blocks of NumPy or Awkward arrays."""

    def check(self, entries: Sequence[Entry]) -> None:  # noqa: B027
        """Raise InputError if it shows beforehand that these entries cannot be read."""


def array_entries(name: str, place: Place, shape: tuple[int, ...], dtype: Any, unit_rows: int = 1) -> dict[str, Entry]:
    """Describe a NumPy or HDF5 array, or each field if it has records. One without rows gives nothing."""
    if not shape:
        return {}
    members = {f"{name}.{each}".lstrip("."): ((each,), dtype[each]) for each in dtype.names or ()} or {
        name: ((), dtype)
    }
    return {
        key: Entry(place, shape[0], member, (*shape[1:], *kind.shape), kind.base.name, unit_rows)
        for key, (member, kind) in members.items()
    }


def record_entries(name: str, place: Place, rows: int, array: Any, unit_rows: int = 1) -> dict[str, Entry]:
    """Describe an Awkward array, or each field of its records, however deep. Their names are joined by dots."""

    def members(inner: Any) -> list[tuple[str, ...]]:
        return [(each, *rest) for each in inner.fields for rest in members(inner[each])] or [()]

    return {".".join((name, *each)): Entry(place, rows, each, unit_rows=unit_rows) for each in members(array)}
