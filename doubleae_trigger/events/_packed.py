"""The packed HDF5 format of the shipped sample: the words of filled slots only."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from doubleae_trigger._files import check_format
from doubleae_trigger._hdf5 import atomic_hdf5
from doubleae_trigger.events._adc2021 import N_SLOTS
from doubleae_trigger.events._layout import FIELDS, WordFormat
from doubleae_trigger.events._source import BATCH_EVENTS, RawBatch, Source, spans
from doubleae_trigger.events._words import Words

FORMAT = 1
KIND = "doubleae packed events"
_SLOT_BITS = np.uint32(1) << np.arange(N_SLOTS, dtype=np.uint32)


def write_packed(path: Path, words: Words, form: WordFormat, origin: str) -> None:
    filled = words.any(axis=2)
    columns = {"slots": (filled * _SLOT_BITS).sum(axis=1, dtype=np.uint32)}
    for name, values in zip(FIELDS, words[filled].T, strict=True):
        columns[name] = values.astype(np.int8) if np.array_equal(values, values.astype(np.int8)) else values
    with atomic_hdf5(path) as file:
        file.attrs.update({"kind": KIND, "format": FORMAT, "lsbs": form.layout[0].lsbs, "origin": origin})
        for name, values in columns.items():
            chunks = (min(len(values), 2**18),)
            file.create_dataset(name, data=values, chunks=chunks, shuffle=True, compression=9, fletcher32=True)


@dataclass(frozen=True)
class PackedSource(Source):
    @property
    def unit_is_known(self) -> bool:
        return True

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        with h5py.File(self.path, "r", locking=False) as file:
            slots = file["slots"][:stop]
            offsets = np.concatenate([[0], np.cumsum(np.bitwise_count(slots), dtype=np.int64)])
            objects = np.stack([file[name][offsets[start] : offsets[stop]] for name in FIELDS], axis=1)
            lsbs = file.attrs["lsbs"]
        offsets -= offsets[start]
        for first, last in spans(start, stop, BATCH_EVENTS):
            particles = np.zeros((last - first, N_SLOTS, 3), np.float32)
            particles[slots[first:last, None] & _SLOT_BITS > 0] = objects[offsets[first] : offsets[last]] * lsbs
            yield RawBatch(particles)


def open_packed(path: Path) -> Source | None:
    with h5py.File(path, "r", locking=False) as file:
        if str(file.attrs.get("kind")) != KIND:
            return None
        check_format(path, np.asarray(file.attrs.get("format")).item(), FORMAT)
        return PackedSource(path, "doubleae packed HDF5", len(file["slots"]))
