"""Recognises an events file by its content, checks it, and streams its hardware words."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import require_file
from doubleae_trigger._progress import progress_bar
from doubleae_trigger.events._adc2021 import ADC2021, N_SLOTS
from doubleae_trigger.events._arrays import open_hdf5, open_npy, open_npz
from doubleae_trigger.events._global_trigger import open_global_trigger
from doubleae_trigger.events._layout import FIELDS, KINDS, Bools, Floats, Ints, WordFormat
from doubleae_trigger.events._options import ReadOptions
from doubleae_trigger.events._packed import open_packed
from doubleae_trigger.events._root import open_root
from doubleae_trigger.events._source import BATCH_EVENTS, RawBatch, Source, spans
from doubleae_trigger.events._words import Words, arrange, digitise, recoded, regroup

PathLike = str | os.PathLike[str]
Paths = Sequence[PathLike] | PathLike
MAX_HELD_EVENTS = 50_000_000  # 6 bytes for each slot
_MAX_PHI = 4 * np.pi


@dataclass(frozen=True)
class Batch:
    words: Words
    identifiers: dict[str, Ints]
    raw: RawBatch  # in GeV


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """The file libraries raise all kinds of errors on a damaged file; each becomes ours."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path} cannot be read: {reason}. If it is truncated or damaged, copy it again") from None


@dataclass(frozen=True)
class EventFile:
    source: Source
    options: ReadOptions
    form: WordFormat
    compiled: bool = False  # gives the same words, sooner once Numba has loaded

    def _refuse(self, where: Bools, start: int, problem: str) -> None:
        if where.any():
            event, slot, *field = (int(index) for index in np.argwhere(where)[0])
            name = ADC2021.slot_names[slot] if where.shape[1] == N_SLOTS else f"object {slot}"
            column = f" {FIELDS[field[0]]}" if field else ""
            raise InputError(f"{self.source.path}, event {start + event}, {name}{column}: {problem}")

    def _check_values(self, particles: Floats, start: int) -> None:
        self._refuse(~np.isfinite(particles), start, "NaN or infinite; remove the event, or pad with zeros")
        self._refuse(
            particles[..., 0] < 0,
            start,
            "negative pT; give raw (pT, eta, phi) for each object, not normalised values, and pad with zeros",
        )
        self._refuse(np.abs(particles[..., 2]) > _MAX_PHI, start, "phi is beyond 4 pi; give it in radians")

    def _needs_regrouping(self, raw: RawBatch, classes: Floats, start: int) -> bool:
        filled = raw.particles[..., 0] > 0
        in_slots = classes.shape[1] == N_SLOTS and not raw.grouped_by_reader
        if in_slots and not (misplaced := filled & (classes != ADC2021.classes)).any():
            return False
        self._refuse(
            filled & ~np.isin(classes, range(1, len(KINDS) + 1)),
            start,
            "the fourth column is not a class (1 MET, 2 electron, 3 muon, 4 jet); correct it or leave it out",
        )
        if in_slots and self.options.slots == "fixed":
            self._refuse(
                misplaced,
                start,
                'another class of object is in this slot; set events.slots = "by-class" in design.toml '
                "if the class column is right",
            )
        return True

    def _batch(self, raw: RawBatch, start: int) -> Batch:
        if raw.form:
            return Batch(recoded(raw.particles, raw.form, self.form), raw.identifiers, raw)
        if self.options.pt_unit == "MeV" and not self.source.unit_is_known:
            raw = replace(raw, particles=raw.particles / np.array([1000.0, 1.0, 1.0]))
        raw, sort = replace(raw, particles=np.ascontiguousarray(raw.particles)), self.options.order == "sort"
        if (
            self.compiled
            and not self.form.collections
            and raw.particles.shape[1] == N_SLOTS
            and not raw.grouped_by_reader
        ):
            from doubleae_trigger.events._compiled import available, plain_words

            plain = plain_words(raw.particles, self.form, sort=sort) if available() else None
            if plain is not None and (raw.classes is None or not self._needs_regrouping(raw, raw.classes, start)):
                return Batch(plain, raw.identifiers, raw)
        self._check_values(raw.particles, start)
        if raw.classes is not None and self._needs_regrouping(raw, raw.classes, start):
            words = regroup(raw.particles, raw.classes, self.form, sort=sort)
        elif np.array_equal(self.form.classes, ADC2021.classes):
            words = arrange(digitise(raw.particles, self.form), self.form, sort=sort)
        else:
            words = regroup(raw.particles, ADC2021.classes, self.form, sort=sort)
        return Batch(words, raw.identifiers, raw)

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[Batch]:
        with _naming(self.source.path):
            for raw in self.source.read(start, self.source.n_events if stop is None else stop):
                yield self._batch(raw, start)
                start += len(raw.particles)

    def shards(self) -> Iterator[tuple[int, int]]:
        return spans(0, self.source.n_events, self.source.shard_events)

    def check_unit(self) -> None:
        """Judge the pT unit from the first events that have any pT."""
        if self.options.pt_unit != "auto" or self.source.unit_is_known:
            return
        for start, stop in spans(0, self.source.n_events, BATCH_EVENTS):
            pt = np.concatenate([batch.raw.particles[..., 0].ravel() for batch in self.batches(start, stop)])
            if (pt := pt[pt > 0]).size:
                break
        else:
            return
        if np.mean(pt >= 1000) > 0.9:
            raise InputError(
                f"{self.source.path}: pT looks like MeV (median {np.median(pt):g}); "
                'set events.pt_unit to "MeV" or "GeV" in design.toml'
            )
        if np.mean(pt <= 1) > 0.9 or (pt.size > 10 and pt.max() < 8):
            raise InputError(
                f"{self.source.path}: pT looks already normalised (median {np.median(pt):g}, largest {pt.max():g}); "
                'give raw pT, or set events.pt_unit = "GeV" in design.toml if it is raw'
            )


def _recognise(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as stream:
        magic = stream.read(6)
    if h5py.is_hdf5(path):
        return open_packed(path) or open_hdf5(path, options.dataset)
    if magic == b"\x93NUMPY":
        return open_npy(path)
    if magic.startswith(b"PK"):
        return open_npz(path, options.dataset)
    if magic.startswith(b"root"):
        return open_root(path, options)
    if source := open_global_trigger(path):
        return source
    problem = "is not" if magic else "is empty, not"
    raise InputError(f"{path} {problem} an events file; give HDF5, .npy, .npz, ROOT or a Global Trigger test vector")


def expand(patterns: Paths) -> list[Path]:
    """A name that exists is taken as it is; any other is a glob, matched in sorted order."""
    paths: list[Path] = []
    for pattern in [patterns] if isinstance(patterns, str | os.PathLike) else patterns:
        text = os.path.expanduser(pattern)
        matches = [] if os.path.exists(text) else sorted(glob.glob(text, recursive=True))
        paths += map(Path, matches or [text])
    return paths


def open_events(patterns: Paths, options: ReadOptions, form: WordFormat) -> list[EventFile]:
    files = []
    for path in expand(patterns):
        require_file(path)
        with _naming(path):
            file = EventFile(_recognise(path.absolute(), options), options, form)
        file.check_unit()
        files.append(file)
    if not any(file.source.n_events for file in files):
        names = ", ".join(str(file.source.path) for file in files) or "the list of files"
        raise InputError(f"{names} holds no events; give a file that does")
    return files


def check_held(total: int) -> None:
    if total > MAX_HELD_EVENTS:
        raise InputError(
            f"the files hold {total:,} events, and this step takes at most {MAX_HELD_EVENTS:,}; give fewer"
        )


def load_words(files: Sequence[EventFile], limit: int | None = None) -> Words:
    """All the files' words in memory, or the first `limit`."""
    total = sum(file.source.n_events for file in files)
    total = total if limit is None else min(total, limit)
    check_held(total)
    words, done = files[0].form.empty(total), 0
    with progress_bar("reading", total) as bar:
        for file in files:
            for batch in file.batches(0, min(file.source.n_events, total - done)):
                words[done : done + len(batch.words)] = batch.words
                done += len(batch.words)
                bar.update(len(batch.words))
    return words
