"""Reads and writes our own HDF5 files of words: the shipped sample's packed files, and simulated crossings."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from doubleae_trigger.base import atomic_hdf5, check_format, parse, spans
from doubleae_trigger.events import FIELDS, N_SLOTS, WordFormat, Words
from doubleae_trigger.events.readers._source import BATCH_EVENTS, PILEUP, RawBatch, Source

FORMAT = 1
KIND = "doubleae packed events"
WORDS_KIND = "doubleae words"
_SLOT_BITS = np.uint32(1) << np.arange(N_SLOTS, dtype=np.uint32)


def write_packed(path: Path, words: Words, form: WordFormat, origin: str) -> None:
    """Write events to a compressed HDF5 file, as a bit mask of each event's filled slots and the words of those."""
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
    """Reads a file of `write_packed`, and gives its objects as pT in GeV, eta and phi in ADC2021's slots."""

    @property
    def unit_is_known(self) -> bool:
        return True

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Unpack events `start` to `stop`, and yield them in batches with zeros in the empty slots."""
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


@contextmanager
def words_file(path: Path, n_events: int, form: WordFormat, origin: Mapping[str, str | float]) -> Iterator[Any]:
    """Create an HDF5 file for simulated crossings, and yield it open for the caller to fill `words` and the pile-up."""
    with atomic_hdf5(path) as file:
        file.attrs.update({"kind": WORDS_KIND, "format": FORMAT, "layout": json.dumps(asdict(form)), **origin})
        # Not compressed, since that would take three times as long as the simulation does.
        file.create_dataset("words", (n_events, *form.empty().shape[1:]), np.int16)
        file.create_dataset(PILEUP, (n_events,), np.float32)
        yield file


@dataclass(frozen=True)
class WordsSource(Source):
    """Reads a file of `words_file`, whose events are already words of the layout `form`."""

    form: WordFormat

    @property
    def unit_is_known(self) -> bool:
        return True

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield the words and pile-up of events `start` to `stop`. Raise OSError if a word is out of range."""
        low, high = (limit.astype(np.int16) for limit in self.form.limits)
        with h5py.File(self.path, "r", locking=False) as file:
            for first, last in spans(start, stop, BATCH_EVENTS):
                words = file["words"][first:last]
                outside = (words < low) | (words > high)
                if outside.any():
                    raise OSError(f"event {first + np.argwhere(outside)[0, 0]} has a word outside its range")
                yield RawBatch(words, identifiers={PILEUP: file[PILEUP][first:last]}, form=self.form)


def open_packed(path: Path) -> Source | None:
    """Return a source for one of our own HDF5 files, packed or of crossings, or None for any other HDF5 file."""
    with h5py.File(path, "r", locking=False) as file:
        kind = str(file.attrs.get("kind"))
        if kind not in (KIND, WORDS_KIND):
            return None
        check_format(path, np.asarray(file.attrs.get("format")).item(), FORMAT)
        if kind == WORDS_KIND:
            form = parse(WordFormat, json.loads(file.attrs["layout"]), "layout")
            words = file["words"]
            if (
                words.shape[1:] != form.empty().shape[1:]
                or words.dtype != np.int16
                or file[PILEUP].shape != words.shape[:1]
            ):
                raise OSError("its words and pile-up do not fit its layout")
            return WordsSource(path, "doubleae crossings", len(words), form, simulated=True)
        return PackedSource(path, "doubleae packed HDF5", len(file["slots"]), simulated=True)
