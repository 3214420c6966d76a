"""Recognises an events file by its content, checks it, and streams its hardware words."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from doubleae_trigger.base import (
    Floats,
    InputError,
    Ints,
    Paths,
    log,
    progress_bar,
    require_file,
    spans,
    without_secrets,
)
from doubleae_trigger.events import (
    ADC2021,
    COUNTS,
    KINDS,
    WordFormat,
    Words,
    arrange,
    class_code,
    digitise,
    from_trigger,
    recoded,
    regroup,
)
from doubleae_trigger.events.readers._arrays import ArraySource, open_hdf5, open_npy, open_npz
from doubleae_trigger.events.readers._checking import (
    check_met,
    check_mev,
    check_pt_unit,
    check_values,
    needs_regrouping,
)
from doubleae_trigger.events.readers._global_trigger import open_global_trigger
from doubleae_trigger.events.readers._locations import Location, can_be_read_in_parts, downloaded, locate, open_url
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._packed import open_packed
from doubleae_trigger.events.readers._parquet import open_parquet
from doubleae_trigger.events.readers._public import split_of, splits_in
from doubleae_trigger.events.readers._root import open_root
from doubleae_trigger.events.readers._skipping import without_not_finite
from doubleae_trigger.events.readers._source import BATCH_EVENTS, NO_WEIGHT, WEIGHT, RawBatch, Source
from doubleae_trigger.events.readers._tables import TableSource, table_source

MAX_HELD_EVENTS = 50_000_000  # 6 bytes for each slot
_MAX_WEIGHT = 1e30
_EXAMINED_EVENTS = 4096
# What may be wrong with a file, from its first events and the collections that it has.
Examiner = Callable[[Words, Sequence[str]], Iterable[str]]


@dataclass(frozen=True)
class Batch:
    words: Words
    identifiers: dict[str, Ints]
    raw: RawBatch  # in GeV, unless it says otherwise

    @property
    def weights(self) -> Floats | None:
        return self.identifiers[WEIGHT].astype(np.float64) if WEIGHT in self.identifiers else None


@contextmanager
def _naming(path: Path | Location) -> Iterator[None]:
    """The file libraries raise all kinds of errors on a damaged file; each becomes ours."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = without_secrets(" ".join(str(error).split()))[:200] or type(error).__name__
        raise InputError(f"{path} cannot be read: {reason}. If it is truncated or damaged, copy it again") from None


def _in_gev(raw: RawBatch) -> RawBatch:
    divisor = np.where(np.isin(raw.class_codes, [class_code(kind) for kind in COUNTS]), 1.0, 1000.0)
    particles = raw.particles.astype(np.float64)
    particles[..., 0] /= divisor
    return replace(raw, particles=particles)


@dataclass(frozen=True)
class EventFile:
    source: Source
    options: ReadOptions
    form: WordFormat
    compiled: bool = False  # gives the same words, sooner once Numba has loaded

    def _words(self, raw: RawBatch, start: int) -> Words:
        form = self.form
        sort = self.options.order == "sort"
        if raw.hardware:
            check_values(self.source, raw, start)
            needs_regrouping(self.source, raw, start, self.options)
            return from_trigger(raw.particles, raw.class_codes, form, sort=sort)
        particles = np.ascontiguousarray(raw.particles)
        classes = raw.class_codes if raw.grouped_by_reader else ADC2021.classes
        if self.compiled and particles.shape[1] == form.n_slots and np.array_equal(classes, form.classes):
            from doubleae_trigger.events import plain_words

            plain = plain_words(particles, form, sort=sort, close_gaps=raw.grouped_by_reader)
            if plain is not None and (
                raw.grouped_by_reader or not needs_regrouping(self.source, raw, start, self.options)
            ):
                return plain
        check_values(self.source, replace(raw, particles=particles), start)
        if needs_regrouping(self.source, raw, start, self.options):
            return regroup(particles, raw.class_codes, form, sort=sort)
        if np.array_equal(form.classes, ADC2021.classes):
            return arrange(digitise(particles, form), form, sort=sort)
        return regroup(particles, ADC2021.classes, form, sort=sort)

    def _batch(self, raw: RawBatch, start: int) -> Batch:
        if raw.form:
            return Batch(recoded(raw.particles, raw.form, self.form), raw.identifiers, raw)
        if self.options.pt_unit == "MeV" and not self.source.unit_is_known:
            raw = _in_gev(raw)
        return Batch(self._words(raw, start), raw.identifiers, raw)

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[Batch]:
        with _naming(self.source.path):
            for raw in self.source.read(start, self.source.n_events if stop is None else stop):
                yield self._batch(raw, start)
                start += len(raw.particles)

    def shards(self) -> Iterator[tuple[int, int]]:
        return spans(0, self.source.n_events, self.source.shard_events)

    def check_unit(self) -> None:
        """Judge the pT unit from the first events that have any pT."""
        if self.options.pt_unit not in ("auto", "MeV") or self.source.unit_is_known:
            return
        for start, stop in spans(0, self.source.n_events, BATCH_EVENTS):
            if (pt := np.concatenate([batch.raw.momenta() for batch in self.batches(start, stop)])).size:
                check = check_mev if self.options.pt_unit == "MeV" else check_pt_unit
                check(self.source, pt)
                return


def _open_table(magic: bytes, path: Path, url: str, options: ReadOptions, form: WordFormat) -> Source | None:
    if magic.startswith(b"PAR1"):
        return replace(table_source(open_parquet(path, url), options, form), split=split_of(path))
    if magic.startswith(b"root"):
        return table_source(open_root(path, options.dataset, url), options, form)
    return None


def _open_url(location: Location, options: ReadOptions, form: WordFormat) -> Source:
    """Of a table, only the branches that are needed are fetched. Anything else is downloaded."""
    if can_be_read_in_parts(location.url):
        with open_url(location.url) as stream:
            magic = stream.read(4)
        if source := _open_table(magic, location.path, location.url, options, form):
            return source
    return _recognise(downloaded(location), options, form)


def _recognise(path: Path, options: ReadOptions, form: WordFormat) -> Source:
    magic = b"PAR1"  # a folder is a table of Parquet files
    if not path.is_dir():
        with path.open("rb") as stream:
            magic = stream.read(6)
    if source := _open_table(magic, path, "", options, form):
        return source
    if h5py.is_hdf5(path):
        return open_packed(path) or open_hdf5(path, options)
    if magic == b"\x93NUMPY":
        return open_npy(path, options)
    if magic.startswith(b"PK"):
        return open_npz(path, options)
    if source := open_global_trigger(path, form):
        return source
    problem = "is not" if magic else "is empty, not"
    raise InputError(
        f"{path} {problem} an events file; give HDF5, .npy, .npz, ROOT, Parquet, a Global Trigger test vector, "
        "or a list of such files"
    )


def unfilled(kinds: Sequence[str], form: WordFormat) -> str:
    """A note on the collections that a source of those kinds cannot fill, if there are any."""
    empty = [c.name for c in form.layout if c.name not in (*kinds, "taken")]
    return f"gives no {', '.join(empty)}, so those slots stay empty" if empty else ""


def _doubted(file: EventFile, examine: Examiner) -> EventFile:
    """With what `examine` says of its first events."""
    first = [batch.words for batch in file.batches(0, min(file.source.n_events, _EXAMINED_EVENTS))]
    notes = examine(np.concatenate([file.form.empty(), *first]), file.source.kinds or KINDS)
    return replace(file, source=replace(file.source, notes=(*file.source.notes, *notes)))


def checked(
    source: Source, options: ReadOptions, form: WordFormat, label: object, examine: Examiner | None = None
) -> EventFile:
    """The source, once its first events show no sign of being misread. Warnings begin with `label`."""
    first = next(source.read(0, min(source.n_events, BATCH_EVENTS)), None) if isinstance(source, ArraySource) else None
    if first:
        source = replace(source, kinds=first.kinds())
    if note := unfilled(source.kinds or KINDS, form):
        note += "; if it has such branches, name them in [events]" if isinstance(source, TableSource) else ""
        source = replace(source, notes=(*source.notes, note))
    file = EventFile(without_not_finite(source) if options.not_finite == "skip" else source, options, form)
    file.check_unit()
    if first and not options.met_has_eta:
        check_met(source, first)
    if examine:
        file = _doubted(file, examine)
    for note in file.source.notes:
        log.warning("%s %s", label, note)
    return file


def _tables_in(location: Location) -> list[Location]:
    if location.url:
        return [location]
    if location.path.is_dir():
        return [Location(str(path)) for path in splits_in(location.path)]
    require_file(location.path)
    return [location]


def open_events(
    patterns: Paths, options: ReadOptions, form: WordFormat, examine: Examiner | None = None
) -> list[EventFile]:
    files = []
    for location in (each for given in locate(patterns) for each in _tables_in(given)):
        own = replace(options, dataset=location.tree or options.dataset)
        with _naming(location):
            if location.url:
                source = replace(_open_url(location, own, form), given=location)
            else:
                path = location.path.absolute()
                source = replace(_recognise(path, own, form), given=Location(str(path), location.tree))
            files.append(checked(source, own, form, location, examine))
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
    words = files[0].form.empty(total)
    done = 0
    with progress_bar("reading", total) as bar:
        for file in files:
            for batch in file.batches(0, min(file.source.n_events, total - done)):
                words[done : done + len(batch.words)] = batch.words
                done += len(batch.words)
                bar.update(len(batch.words))
    return words


def checked_weights(file: EventFile, parts: Sequence[Floats | None]) -> Floats | None:
    """Those of all the file's batches."""
    if not (found := [weights for weights in parts if weights is not None]):
        return None
    weights = np.concatenate(found)
    remedy = f'correct the file, or set events.weight = "{NO_WEIGHT}" in design.toml'
    if not (usable := np.abs(weights) <= _MAX_WEIGHT).all():
        event = int(np.argmin(usable))
        problem = f"event {file.source.in_file(event)}: its weight is {weights[event]:g}"
        raise InputError(f"{file.source.path}, {problem}, and the limit is {_MAX_WEIGHT:g}; {remedy}")
    if weights.sum() <= 0:
        raise InputError(f"{file.source.path}: its weights add up to {weights.sum():g}, which is no sample; {remedy}")
    return weights
