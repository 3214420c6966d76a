"""Reader for CMS Global Trigger test vectors: one line of hex words for each crossing."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import open_text
from doubleae_trigger.events._adc2021 import ELECTRONS, JETS, MET, MUONS, N_SLOTS
from doubleae_trigger.events._layout import Floats, Ints
from doubleae_trigger.events._source import BATCH_EVENTS, RawBatch, Source

MAX_LINE_CHARACTERS = 4096
# After the crossing number: 8 muons, 12 e/gamma, 12 taus, 12 jets, then the sums, MET third.
_MUONS, _EGAMMAS, _JETS, _MET = slice(0, 8), slice(8, 20), slice(32, 44), slice(46, 47)
_LINE = re.compile(r"\s*[0-9]{1,9}(\s+[0-9a-fA-F]{16}){8}(\s+[0-9a-fA-F]{8}){39}(\s+[0-9a-fA-F]+)*\s*")
_CALO_ETA, _CALO_PHI = 0.0435, math.tau / 144


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    with open_text(path, errors="replace") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), start=1):
            if line.strip() and not line.lstrip().startswith("#"):
                yield number, line


def _bits(words: Ints, high: int, low: int, *, signed: bool = False) -> Ints:
    width = high - low + 1
    value = (words >> low) & ((1 << width) - 1)
    return value - ((value >> (width - 1)) << width) if signed else value


def _decode(words: Ints) -> Floats:
    muon, egamma, jet, met = (words[:, columns] for columns in (_MUONS, _EGAMMAS, _JETS, _MET))
    objects = {
        MET: (_bits(met, 11, 0) / 2, 0.0 * met, _bits(met, 19, 12) * _CALO_PHI),
        ELECTRONS: (
            _bits(egamma, 8, 0) / 2,
            _bits(egamma, 16, 9, signed=True) * _CALO_ETA,
            _bits(egamma, 24, 17) * _CALO_PHI,
        ),
        MUONS: (
            np.maximum(_bits(muon, 18, 10) - 1, 0) / 2,
            _bits(muon, 31, 23, signed=True) * _CALO_ETA / 4,
            _bits(muon, 9, 0) * _CALO_PHI / 4,
        ),
        JETS: (_bits(jet, 10, 0) / 2, _bits(jet, 18, 11, signed=True) * _CALO_ETA, _bits(jet, 26, 19) * _CALO_PHI),
    }
    particles = np.zeros((len(words), N_SLOTS, 3))
    for collection, fields in objects.items():
        # Of equal pT, the trigger's own first choice is kept.
        hardest = np.argsort(-fields[0], axis=1, kind="stable")[:, : collection.size, None]
        particles[:, collection.slots] = np.take_along_axis(np.stack(fields, axis=2), hardest, axis=1)
    return particles


@dataclass(frozen=True)
class GlobalTriggerSource(Source):
    n_columns: int

    @property
    def shard_events(self) -> int:
        return max(self.n_events, 1)

    @property
    def unit_is_known(self) -> bool:
        return True

    def _parse(self, number: int, line: str) -> list[int]:
        columns = line.split()
        if len(columns) != self.n_columns or not _LINE.fullmatch(line):
            raise InputError(
                f"{self.path}, line {number}: expected a crossing number and {self.n_columns - 1} hex words, "
                "as on the first line; the file is cut off or damaged, so copy it again"
            )
        return [int(columns[0]), *(int(word[-8:], 16) for word in columns[1 : _MET.stop + 1])]

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        lines = islice(_lines(self.path), start, stop)
        while rows := [self._parse(*line) for line in islice(lines, BATCH_EVENTS)]:
            table = np.array(rows, np.int64)
            yield RawBatch(_decode(table[:, 1:]), None, {"bx": table[:, 0]})


def open_global_trigger(path: Path) -> Source | None:
    lines = _lines(path)
    _, first = next(lines, (0, ""))
    if not _LINE.fullmatch(first):
        return None
    return GlobalTriggerSource(path, "CMS Global Trigger test vector", 1 + sum(1 for _ in lines), len(first.split()))
