"""Recognises an events file by its content, checks it, and streams its hardware words."""

import hashlib
import lzma
import os
import struct
import threading
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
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
    recode_words,
    regroup,
)
from doubleae_trigger.events.readers._arrays import open_hdf5, open_npy, open_npz
from doubleae_trigger.events.readers._checking import (
    LEAST_MOMENTA,
    check_batch_unit,
    check_further_words,
    check_met,
    check_mev,
    check_one_unit,
    check_pt_unit,
    check_values,
    needs_regrouping,
)
from doubleae_trigger.events.readers._global_trigger import open_global_trigger
from doubleae_trigger.events.readers._locations import Location, locate
from doubleae_trigger.events.readers._mapped import MappedSource
from doubleae_trigger.events.readers._mapping import mapped_source
from doubleae_trigger.events.readers._network import can_be_read_in_parts, download, network_problem, open_url
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._packed import PackedSource, WordsSource, open_packed
from doubleae_trigger.events.readers._parquet import open_parquet
from doubleae_trigger.events.readers._public import split_of, splits_in
from doubleae_trigger.events.readers._root import open_root
from doubleae_trigger.events.readers._skipping import without_not_finite
from doubleae_trigger.events.readers._source import GENERATED_ORIGIN, NO_WEIGHT, WEIGHT, RawBatch, Source

MAX_HELD_EVENTS = 50_000_000  # in memory, where each slot of an event takes 6 bytes
_MAX_WEIGHT = 1e30
_WEIGHT_REMEDY = f'correct the file, or set events.weight = "{NO_WEIGHT}" in design.toml'
_EXAMINED_EVENTS = 4096
_COMPARED_EVENTS = 256
# What the libraries raise on a damaged file.
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error)
_DAMAGE_BY_NAME = ("ArrowInvalid", "DeserializationError", "DecompressionError")
_DOWNLOADING = threading.Lock()
Examiner = Callable[["EventFile"], Iterable[str]]  # gives warnings about a file


@dataclass(frozen=True)
class Batch:
    """Holds consecutive events as words of the layout, with their identifiers and the values that the file gave."""

    words: Words
    identifiers: dict[str, Ints]
    raw: RawBatch  # in GeV, unless it says otherwise
    in_mev: int = 0  # how many of the events seem to be in MeV, though too few to refuse the file for

    @property
    def weights(self) -> Floats | None:
        """Return the weight of each event, or None if the file has no weights."""
        return self.identifiers[WEIGHT].astype(np.float64) if WEIGHT in self.identifiers else None


def _describe_failure(error: Exception) -> str:
    """Say why a file could not be read, and blame the file only for errors that damage gives."""
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    if isinstance(error, FileNotFoundError):
        return "is not there any more, or not on this machine; a worker needs the same path, or a URL"
    if isinstance(error, OSError) and error.errno:
        return f"cannot be read: {os.strerror(error.errno)}; check its permissions and its disk"
    if isinstance(error, _DAMAGE) or type(error).__name__ in _DAMAGE_BY_NAME:
        return f"cannot be read: {reason}. If it is truncated or damaged, copy it again"
    return f"has something that cannot be read ({type(error).__name__}: {reason}); save its objects as plain numbers"


@contextmanager
def _as_input_error(location: Location, source: Source | None = None) -> Iterator[None]:
    """Turn any error of the block but MemoryError into an InputError that names the file, and never its download."""
    try:
        yield
    except MemoryError:
        raise
    except InputError as error:
        if source and source.is_a_download:
            raise InputError(str(error).replace(str(source.path), str(location))) from None
        raise
    except Exception as error:
        problem = (location.url and network_problem(error)) or _describe_failure(error)
        raise InputError(without_secrets(f"{location} {problem}")) from None


def _mev_to_gev(raw: RawBatch) -> RawBatch:
    """Return the batch with every pT divided by 1000. Counts, such as that of towers, stay as they are."""
    divisor = np.where(np.isin(raw.class_codes, [class_code(kind) for kind in COUNTS]), 1.0, 1000.0)
    particles = raw.particles.astype(np.float64)
    particles[..., 0] /= divisor
    return replace(raw, particles=particles)


@dataclass(frozen=True)
class EventFile:
    """Reads an opened source of events as batches of words in the layout `form`."""

    source: Source
    options: ReadOptions
    form: WordFormat
    compiled: bool = False  # use Numba's loop, which gives the same words and is quicker once it has loaded

    def _to_words(self, raw: RawBatch, start: int) -> Words:
        """Check a raw batch's values, then digitise its objects and put them in the layout's slots.

        `start` is the number of the batch's first event, for messages.
        """
        form = self.form
        sort = self.options.order == "sort"
        if form.has_further_words and not isinstance(self.source, PackedSource):
            check_values(self.source, raw, start)
            check_further_words(self.source, raw, start, form)
        if raw.hardware:
            check_values(self.source, raw, start)
            needs_regrouping(self.source, raw, start, self.options)  # only for its check of the class column
            return from_trigger(raw.particles, raw.class_codes, form, sort=sort)
        particles = raw.particles
        classes = raw.class_codes if raw.grouped_by_reader else ADC2021.classes
        if self.compiled and particles.shape[1] == form.n_slots and np.array_equal(classes, form.classes):
            from doubleae_trigger.events import plain_words

            plain = plain_words(np.ascontiguousarray(particles), form, sort=sort, close_gaps=raw.grouped_by_reader)
            if plain is not None and (
                raw.grouped_by_reader or not needs_regrouping(self.source, raw, start, self.options)
            ):
                return plain
        check_values(self.source, raw, start)
        if needs_regrouping(self.source, raw, start, self.options):
            return regroup(particles, raw.class_codes, form, sort=sort)
        if np.array_equal(form.classes, ADC2021.classes) and not form.has_further_words:
            return arrange(digitise(particles, form), form, sort=sort)
        return regroup(particles, ADC2021.classes, form, sort=sort)

    def _to_batch(self, raw: RawBatch, start: int) -> Batch:
        """Convert a raw batch to a `Batch` of our words, from MeV or from another layout's words where needed."""
        if raw.form:
            return Batch(recode_words(raw.particles, raw.form, self.form), raw.identifiers, raw)
        unit = "" if self.source.unit_is_known else self.options.pt_unit
        if unit == "MeV":
            raw = _mev_to_gev(raw)
        words = self._to_words(raw, start)
        return Batch(words, raw.identifiers, raw, check_batch_unit(self.source, raw, start, unit))

    @property
    def kinds(self) -> tuple[str, ...]:
        """Name the collections that the file can fill, as far as that is known."""
        return self.source.kinds or self.form.kinds

    @cached_property
    def first_words(self) -> Words:
        """Return the first few thousand events, which show most of what can be wrong with a file."""
        first = self.batches(0, min(self.source.n_events, _EXAMINED_EVENTS))
        return np.concatenate([self.form.empty(), *(batch.words for batch in first)])

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[Batch]:
        """Yield the events from `start` up to `stop`, or to the end of the file, in batches of words."""
        source = self.source
        if source.is_a_download and not source.path.exists():  # This is a worker on another machine.
            with _DOWNLOADING:
                source = _downloaded_here(source.location, source.path.parent.name, self.options, self.form)
        with _as_input_error(source.location, source):
            for raw in source.read(start, source.n_events if stop is None else stop):
                yield self._to_batch(raw, start)
                start += len(raw.particles)

    def shards(self) -> Iterator[tuple[int, int]]:
        """Yield the (start, stop) ranges of events into which the file is divided among workers."""
        return spans(0, self.source.n_events, self.source.shard_events)

    def check_unit(self, least_momenta: int = 1) -> None:
        """Raise InputError if the first events that have any pT seem to be in another unit than events.pt_unit."""
        if self.options.pt_unit not in ("auto", "MeV") or self.source.unit_is_known:
            return
        for start, stop in spans(0, self.source.n_events, _EXAMINED_EVENTS):
            raws = [batch.raw for batch in self.batches(start, stop)]
            check_one_unit(self.source, raws[0])
            pt = np.concatenate([raw.momenta() for raw in raws])
            if 0 < pt.size < least_momenta:
                return
            if pt.size:
                check = check_mev if self.options.pt_unit == "MeV" else check_pt_unit
                check(self.source, pt)
                return


def _open_table(magic: bytes, path: Path, url: str, options: ReadOptions, form: WordFormat) -> Source | None:
    """Open a file as Parquet or ROOT if its first bytes, `magic`, say that it is one. Otherwise return None."""
    if magic.startswith(b"PAR1"):
        options.refuse(path, "dataset")
        return replace(mapped_source(open_parquet(path, url), options, form), split=split_of(path))
    if magic.startswith(b"root"):
        return mapped_source(open_root(path, options.dataset, url), options, form)
    return None


def _open_url(location: Location, options: ReadOptions, form: WordFormat) -> Source:
    """Open a URL as a source.

    Of a ROOT or Parquet table, only the branches that are needed are fetched, if the server allows that. Anything else
    is downloaded whole.
    """
    if can_be_read_in_parts(location.url):
        with open_url(location.url) as stream:
            magic = stream.read(4)
        if source := _open_table(magic, location.path, location.url, options, form):
            return replace(source, given=location)
    path = download(location)
    try:
        return replace(_open_by_content(path, options, form), given=location, is_a_download=True)
    except InputError as error:
        raise InputError(str(error).replace(str(path), str(location))) from None


@cache
def _downloaded_here(location: Location, sha256: str, options: ReadOptions, form: WordFormat) -> Source:
    """Open a URL that another process has downloaded to a folder of its own, and whose content had that hash."""
    with _as_input_error(location):
        source = _open_url(location, options, form)
        if source.is_a_download and source.path.parent.name != sha256:
            raise InputError(f"{location} has changed on its server since the command began; run it again")
        return without_not_finite(source) if options.not_finite == "skip" else source


def _open_hdf5(path: Path, options: ReadOptions, form: WordFormat) -> Source:
    """Open an HDF5 file. One of our own simulation describes itself, so the names of [events] are not for it."""
    with h5py.File(path, "r", locking=False) as file:
        is_generated = str(file.attrs.get("origin")) == GENERATED_ORIGIN
    if packed := open_packed(path):
        return packed
    if not is_generated:
        return mapped_source(open_hdf5(path), options, form)
    return replace(mapped_source(open_hdf5(path), ReadOptions(), form), simulated=True)


def _open_by_content(path: Path, options: ReadOptions, form: WordFormat) -> Source:
    """Open a local file or folder with the reader that its content calls for. Raise InputError if none fits."""
    magic = b"PAR1"  # a folder is a table of Parquet files
    if not path.is_dir():
        with path.open("rb") as stream:
            magic = stream.read(6)
    if source := _open_table(magic, path, "", options, form):
        return source
    if h5py.is_hdf5(path):
        return _open_hdf5(path, options, form)
    if magic == b"\x93NUMPY":
        options.refuse(path, "dataset")
        return mapped_source(open_npy(path), options, form)
    if magic.startswith(b"PK"):
        return mapped_source(open_npz(path), options, form)
    if source := open_global_trigger(path, form):
        options.refuse(
            path, *KINDS, "own", "where", "dataset", "format", "slot_order", "columns", "identifiers", "pileup"
        )
        options.refuse(path, *["weight"] * (options.weight != NO_WEIGHT), *["pt_unit"] * (options.pt_unit == "MeV"))
        return source
    problem = "is not" if magic else "is empty, not"
    raise InputError(
        f"{path} {problem} an events file; give HDF5, .npy, .npz, ROOT, Parquet, a Global Trigger test vector, "
        "or a list of such files"
    )


def empty_slots_note(kinds: Sequence[str], options: ReadOptions, form: WordFormat) -> str:
    """Return a warning that names the layout's collections that are neither among `kinds` nor absent, or ""."""
    empty = [each.name for each in form.layout if each.name not in (*kinds, *options.absent, "taken")]
    return f"gives no {', '.join(empty)}, so those slots stay empty" if empty else ""


def prepare_file(
    source: Source, options: ReadOptions, form: WordFormat, label: object, examine: Examiner | None = None
) -> EventFile:
    """Make an `EventFile` of a source, check that its first events are not misread, and log its warnings.

    Each warning begins with `label`. Events with NaN or infinity are left out if events.not_finite says so.
    """
    first = None
    if isinstance(source, MappedSource) and source.array:
        first = next(source.read(0, min(source.n_events, _EXAMINED_EVENTS)), None)
    if first:
        source = replace(source, kinds=first.kinds())
    if note := empty_slots_note(source.kinds or form.kinds, options, form):
        if isinstance(source, MappedSource) and not source.array:
            note += "; if it has such branches, name them in [events]"
        source = replace(source, notes=(*source.notes, note))
    if form.has_further_words and isinstance(source, PackedSource | WordsSource):
        source = replace(source, notes=(*source.notes, "is our simulation, whose further words are all 0"))
    file = EventFile(without_not_finite(source) if options.not_finite == "skip" else source, options, form)
    file.check_unit(1 if source.given else LEAST_MOMENTA)
    if first and not options.met_has_eta:
        check_met(source, first)
    if examine:
        file = replace(file, source=replace(file.source, notes=(*file.source.notes, *examine(file))))
    for note in file.source.notes:
        log.warning("%s %s", label, note)
    return file


def _expand_folder(location: Location) -> list[Location]:
    """Return the splits in a folder of the public CMS data set. A URL or an existing file stands for itself."""
    if location.url:
        return [location]
    if location.path.is_dir():
        return [Location(str(path)) for path in splits_in(location.path)]
    require_file(location.path)
    return [location]


def _content_sha256(file: EventFile) -> str:
    """Hash the words of all a file's events."""
    sha256 = hashlib.sha256()
    for batch in file.batches():
        sha256.update(np.ascontiguousarray(batch.words).ravel().data)
    return sha256.hexdigest()


def _without_copies(files: list[EventFile]) -> list[EventFile]:
    """Leave out, with a warning, each file that has the same events as an earlier one, in whichever format.

    Only files that are as long as another, and that begin alike, are read in full for this.
    """

    def beginning(file: EventFile) -> tuple[int, bytes]:
        n_events = file.source.n_events
        if not n_events or lengths[n_events] == 1:
            return n_events, b""
        return n_events, hashlib.sha256(next(file.batches(0, min(n_events, _COMPARED_EVENTS))).words.tobytes()).digest()

    lengths = Counter(file.source.n_events for file in files)
    beginnings = list(map(beginning, files))
    alike = Counter(beginnings)
    kept: dict[object, EventFile] = {}
    for place, (file, start) in enumerate(zip(files, beginnings, strict=True)):
        first = kept.setdefault(_content_sha256(file) if start[0] and alike[start] > 1 else place, file)
        if first is not file:
            log.warning(
                "%s holds the same events as %s, so it is left out", file.source.location, first.source.location
            )
    return list(kept.values())


def open_events(
    patterns: Paths, options: ReadOptions, form: WordFormat, examine: Examiner | None = None
) -> list[EventFile]:
    """Open and check every events file that the paths, globs, URLs or lists name, and log warnings about each.

    `examine` may add warnings. A copy of a file counts once. Raise InputError if the files hold no events at all.
    """
    files = []
    for location in (file for given in locate(patterns) for file in _expand_folder(given)):
        file_options = replace(options, dataset=location.tree or options.dataset)
        with _as_input_error(location):
            if location.url:
                source = _open_url(location, file_options, form)
            else:
                path = location.path.absolute()
                source = replace(_open_by_content(path, file_options, form), given=Location(str(path), location.tree))
        with _as_input_error(location, source):
            files.append(prepare_file(source, file_options, form, location, examine))
    if not any(file.source.n_events for file in files):
        names = ", ".join(str(file.source.path) for file in files) or "the list of files"
        raise InputError(f"{names} holds no events; give a file that does")
    return _without_copies(files)


def check_fits_memory(total: int) -> None:
    """Raise InputError if `total` events are more than a step may hold in memory."""
    if total > MAX_HELD_EVENTS:
        raise InputError(
            f"the files hold {total:,} events, and this step takes at most {MAX_HELD_EVENTS:,}; give fewer"
        )


def load_words(files: Sequence[EventFile], limit: int | None = None) -> Words:
    """Read the words of all the files' events, or of the first `limit` events, into one array."""
    total = sum(file.source.n_events for file in files)
    total = total if limit is None else min(total, limit)
    check_fits_memory(total)
    words = files[0].form.empty(total)
    done = 0
    with progress_bar("reading", total) as bar:
        for file in files:
            for batch in file.batches(0, min(file.source.n_events, total - done)):
                words[done : done + len(batch.words)] = batch.words
                done += len(batch.words)
                bar.update(len(batch.words))
    return words


def check_weights(path: object, weights: Floats, event_number: Callable[[int], int] = int) -> None:
    """Raise InputError if a weight is NaN or too large. `event_number` turns its index into the file's number."""
    usable = np.abs(weights) <= _MAX_WEIGHT
    if not usable.all():
        index = int(np.argmin(usable))
        problem = f"event {event_number(index)}: its weight is {weights[index]:g}"
        raise InputError(f"{path}, {problem}, and the limit is {_MAX_WEIGHT:g}; {_WEIGHT_REMEDY}")


def check_total_weight(path: object, total: float) -> None:
    """Raise InputError unless the sum of a sample's weights is positive."""
    if total <= 0:
        raise InputError(f"{path}: its weights add up to {total:g}, which is no sample; {_WEIGHT_REMEDY}")


def weighted_batches(file: EventFile) -> Iterator[Batch]:
    """Yield all of a file's batches, and raise InputError if it has weights that cannot be used."""
    start = 0
    totals = []
    for batch in file.batches():
        if (weights := batch.weights) is not None:
            check_weights(file.source.path, weights, lambda index: file.source.in_file(start + index))  # noqa: B023
            totals.append(weights.sum())
        start += len(batch.words)
        yield batch
    if totals:
        check_total_weight(file.source.path, sum(totals))
