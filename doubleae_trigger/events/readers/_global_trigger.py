"""Reads CMS Global Trigger test vectors, which have one line of hex words for each crossing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from doubleae_trigger.base import InputError, Ints, open_text
from doubleae_trigger.events import SINGLES, WordFormat, Words, class_code, hardest_first
from doubleae_trigger.events.readers._source import BATCH_EVENTS, RawBatch, Source

MAX_LINE_CHARACTERS = 4096
# Each kind's words after the crossing number, and the highest and the lowest bit of its pT, eta and phi.
OBJECT_WORDS = {
    "muon": (range(8), (18, 10), (31, 23), (9, 0)),
    "electron": (range(8, 20), (8, 0), (16, 9), (24, 17)),
    "tau": (range(20, 32), (8, 0), (16, 9), (24, 17)),
    "jet": (range(32, 44), (10, 0), (18, 11), (26, 19)),
    "ht": (range(45, 46), (11, 0), None, None),
    "towers": (range(45, 46), (24, 12), None, None),
    "met": (range(46, 47), (11, 0), None, (19, 12)),
}
_CLASSES = np.array([class_code(kind) for kind, (columns, *_) in OBJECT_WORDS.items() for _ in columns])
_SUMS = slice(45, 48)  # the columns of a line that hold the energy sums
_LINE = re.compile(r"\s*[0-9]{1,9}(\s+[0-9a-fA-F]{16}){8}(\s+[0-9a-fA-F]{8}){39}(\s+[0-9a-fA-F]+)*\s*")


def _data_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither empty nor a comment, after its line number."""
    with open_text(path, errors="replace") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), start=1):
            if line.strip() and not line.lstrip().startswith("#"):
                yield number, line


def _bit_field(words: Ints, high: int, low: int, *, signed: bool = False) -> Ints:
    """Extract bits `high` down to `low` of each word, as a two's complement number if `signed`."""
    width = high - low + 1
    value = (words >> low) & ((1 << width) - 1)
    return value - ((value >> (width - 1)) << width) if signed else value


def _decode_objects(words: Ints, *, ranked: bool) -> Words:
    """Unpack each crossing's words into integers (crossings, objects, 3). `ranked` sorts each kind by falling pT."""
    parts = []
    for columns, *fields in OBJECT_WORDS.values():
        objects = np.zeros((len(words), len(columns), 3), np.int16)
        for field, bits in enumerate(fields):
            if bits:
                objects[..., field] = _bit_field(words[:, columns], *bits, signed=field == 1)
        parts.append(hardest_first(objects) if ranked else objects)
    return np.concatenate(parts, axis=1)


@dataclass(frozen=True)
class GlobalTriggerSource(Source):
    """Reads a test vector, with each line as one event in the trigger's integers."""

    n_columns: int
    ranked: bool  # sort by pT, since the default layout takes the hardest objects whatever events.order says

    @property
    def shard_events(self) -> int:
        return max(self.n_events, 1)

    @property
    def unit_is_known(self) -> bool:
        return True

    def _parse_line(self, number: int, line: str) -> list[int]:
        """Return a line's crossing number, and then the low 32 bits of each word of its objects and sums."""
        columns = line.split()
        if len(columns) != self.n_columns or not _LINE.fullmatch(line):
            raise InputError(
                f"{self.path}, line {number}: expected a crossing number and {self.n_columns - 1} hex words, "
                "as on the first line; the file is cut off or damaged, so copy it again"
            )
        return [int(columns[0]), *(int(word[-8:], 16) for word in columns[1 : _SUMS.stop])]

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield crossings `start` to `stop` in batches of the trigger's integers, with their numbers as `bx`."""
        lines = islice(_data_lines(self.path), start, stop)
        while rows := [self._parse_line(*line) for line in islice(lines, BATCH_EVENTS)]:
            table = np.array(rows, np.int64)
            codes = _decode_objects(table[:, 1:], ranked=self.ranked)
            yield RawBatch(codes, _CLASSES, {"bx": table[:, 0]}, grouped_by_reader=True, hardware=True)


def open_global_trigger(path: Path, form: WordFormat) -> Source | None:
    """Return a source for a test vector, or None if the file's first line is not that of one.

    The whole file is read, to count its events and to see whether it has energy sums.
    """
    _, first = next(_data_lines(path), (0, ""))
    if not _LINE.fullmatch(first):
        return None
    n_events = 0
    has_sums = False
    for _, line in _data_lines(path):
        n_events += 1
        has_sums = has_sums or any(word.strip("0") for word in line.split()[_SUMS])
    kinds = tuple(kind for kind in OBJECT_WORDS if has_sums or kind not in SINGLES)
    description = "CMS Global Trigger test vector"
    n_columns = len(first.split())
    return GlobalTriggerSource(path, description, n_events, n_columns, ranked=not form.collections, kinds=kinds)
