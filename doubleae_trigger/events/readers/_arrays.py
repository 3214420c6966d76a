"""Reads arrays of events: ADC2021's raw and prepared HDF5, .npy and .npz."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import h5py
import hdf5plugin  # noqa: F401  (importing it registers its filters with HDF5)
import numpy as np

from doubleae_trigger.base import MEBIBYTE, InputError, Ints, check_readable, spans, suggestion
from doubleae_trigger.events import FIELDS, N_SLOTS, WordFormat, class_code
from doubleae_trigger.events.readers._checking import layout_shape_advice
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._source import (
    BATCH_EVENTS,
    GENERATED_ORIGIN,
    GENERATOR_WEIGHTS,
    MAX_OBJECTS,
    PILEUP,
    PILEUP_NAMES,
    SHARD_EVENTS,
    WEIGHT,
    RawBatch,
    Source,
    weight_name,
    weight_notes,
)

IDENTIFIER_NAMES = ("EvtId", "run", "luminosityBlock", "event")
MAX_BLOCK_BYTES = 256 * MEBIBYTE  # read at once
_Headers = dict[str, tuple[tuple[int, ...], np.dtype[Any]]]  # the shape and the dtype of each array, by its name


def holds_events(shape: tuple[int, ...], dtype: np.dtype[Any], n_slots: int) -> bool:
    """Say whether an array is of numbers shaped (N, 3 * n_slots), (N, n_slots, 3) or (N, objects, 4)."""
    with_classes = len(shape) == 3 and shape[2] == 4 and 1 <= shape[1] <= MAX_OBJECTS
    return dtype.kind in "fiu" and (with_classes or shape[1:] in ((3 * n_slots,), (n_slots, 3)))


def slot_classes(shape: tuple[int, ...], options: ReadOptions, form: WordFormat) -> Ints | None:
    """Return the class of each slot of an array of this shape, or None if it has ADC2021's slots or a class column.

    The slots are those of events.slot_order, or else those of a layout that has collections or words of its own.
    """
    classes = np.array([class_code(each.name, form.kinds) for each in options.slot_order for _ in range(each.slots)])
    if not options.slot_order and form.is_extended:
        classes = form.classes
    widths = (form.n_fields, len(FIELDS))
    fits = any(shape[1:] in ((len(classes), width), (len(classes) * width,)) for width in widths)
    return classes if fits and len(classes) else None


def _choose_array(path: Path, headers: _Headers, options: ReadOptions, form: WordFormat) -> str:
    """Return the name of the file's one array of events, or of the one that events.dataset picks from several.

    Raise InputError if there is none, or if the choice is left open.
    """
    n_slots = sum(entry.slots for entry in options.slot_order) or N_SLOTS
    wanted = options.dataset.strip("/")
    candidates = [
        name
        for name, (shape, dtype) in headers.items()
        if holds_events(shape, dtype, n_slots)
        or (dtype.kind in "fiu" and slot_classes(shape, options, form) is not None)
    ]
    if not candidates or (wanted in headers and wanted not in candidates):
        shown = [wanted] if wanted in headers else list(headers)[:8]
        found = ", ".join(f"{name} {headers[name][0]} {headers[name][1]}" for name in shown)
        if form.is_extended and not options.slot_order:
            raise InputError(f"{path} holds {found or 'no array'}; {layout_shape_advice(form)}")
        raise InputError(
            f"{path} holds {found or 'no array'}; events must be numbers shaped (N, {3 * n_slots}), (N, {n_slots}, 3), "
            "or (N, objects, 4) with a class column. Describe other slots with events.slot_order in design.toml"
        )
    if len(candidates) > 1 and wanted not in candidates:
        hint = f" (it has no '{wanted}'; {suggestion(wanted, candidates)})" if wanted else ""
        raise InputError(
            f"{path} holds several arrays of events ({', '.join(candidates)}); "
            f"name one with events.dataset in design.toml{hint}"
        )
    return candidates[0] if len(candidates) == 1 else wanted


def _find_identifiers(path: Path, headers: _Headers, n_events: int, options: ReadOptions) -> dict[str, str]:
    """Map each identifier that the file has (run, event number, pile-up, weight and so on) to its array's name.

    Raise InputError if an identifier's array, or one that a setting names, has not one number for each event.
    """
    one_per_event = ((n_events,), (n_events, 1))
    fitting = [key for key, (shape, dtype) in headers.items() if shape in one_per_event and dtype.kind in "fiu"]
    for key in (*IDENTIFIER_NAMES, options.pileup, options.weight):
        if key in headers and key not in fitting:
            shape, dtype = headers[key]
            raise InputError(f"{path}: {key} is {shape} {dtype}, not one number for each of {n_events} events")
    identifiers = {key: key for key in IDENTIFIER_NAMES if key in fitting}
    pileups = [key for key in (options.pileup, *PILEUP_NAMES) if key in fitting]
    if pileups:
        identifiers[PILEUP] = pileups[0]
    if weight := weight_name(fitting, options.weight):
        identifiers[WEIGHT] = weight
    return identifiers


def _array_warnings(headers: _Headers, name: str, identifiers: dict[str, str], options: ReadOptions) -> tuple[str, ...]:
    """Return warnings that the array `name` is read in place of events.dataset, and about the event weights."""
    wanted = options.dataset.strip("/")
    notes = []
    if wanted not in ("", name):
        notes.append(f"has no '{wanted}', which events.dataset names, so {name} is read")
    unusable = weight_name(headers, options.weight)
    if unusable and WEIGHT not in identifiers:
        notes.append(f"has {unusable} {headers[unusable][0]}, which is not one weight for each event, so it is ignored")
    return *notes, *weight_notes(identifiers.get(WEIGHT, ""), options.weight)


@dataclass(frozen=True)
class ArraySource(Source):
    """Holds what the readers of HDF5 and NumPy arrays share."""

    options: ReadOptions
    form: WordFormat
    identifiers: dict[str, str]  # for each identifier, the name of its array

    def _raw_batch(self, block: Any, identifiers: dict[str, Ints]) -> RawBatch:
        """Turn rows of the array into a RawBatch, following events.columns and events.slot_order."""
        options = self.options
        classes = slot_classes(block.shape, options, self.form)
        grouped = classes is not None
        if block.ndim == 2:
            block = block.reshape(len(block), N_SLOTS if classes is None else len(classes), -1)
        if not grouped and block.shape[2] == 4:
            block, classes = block[..., :3], block[..., 3]
        if options.columns != FIELDS:
            block = block[..., [*map(options.columns.index, FIELDS), *range(3, block.shape[2])]]
        flat = {name: values.ravel().astype(values.dtype.newbyteorder("=")) for name, values in identifiers.items()}
        hardware = options.pt_unit == "hardware"
        return RawBatch(block, classes, flat, grouped, hardware=hardware, known_kinds=self.form.kinds)


@dataclass(frozen=True)
class Hdf5Source(ArraySource):
    """Reads one data set of an HDF5 file, `block_events` events at a time."""

    dataset: str
    block_events: int

    @property
    def shard_events(self) -> int:
        return self.block_events * max(1, SHARD_EVENTS // self.block_events)

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield events `start` to `stop` in batches, which are cut from the larger blocks that are read at once."""
        with h5py.File(self.path, "r", locking=False) as file:
            for first, last in spans(start, stop, self.block_events):
                block = file[self.dataset][first:last]
                identifiers = {name: file[key][first:last] for name, key in self.identifiers.items()}
                for low, high in spans(0, last - first, BATCH_EVENTS):
                    yield self._raw_batch(block[low:high], {name: ids[low:high] for name, ids in identifiers.items()})


def open_hdf5(path: Path, options: ReadOptions, form: WordFormat) -> Source:
    """Find the array of events and its identifiers in an HDF5 file, and return a source that reads them."""
    headers: _Headers = {}

    def add_header(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            headers[name] = (item.shape, item.dtype)

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(add_header)
        name = _choose_array(path, headers, options, form)
        dataset = file[name]
        identifiers = _find_identifiers(path, headers, len(dataset), options)
        # Whole rows of chunks are read at once where memory allows, so none is inflated twice.
        chunk_events = dataset.chunks[0] if dataset.chunks else 1
        most_events = MAX_BLOCK_BYTES // (math.prod(dataset.shape[1:]) * dataset.dtype.itemsize)
        block_events = min(chunk_events * max(1, BATCH_EVENTS // chunk_events), most_events)
        kind = "ADC2021 HDF5" if name == "Particles" else "HDF5"
        description = f"{kind}, {name} {dataset.shape}"
        notes = _array_warnings(headers, name, identifiers, options)
        source = Hdf5Source(
            path, description, len(dataset), options, form, identifiers, name, block_events, notes=notes
        )
        for each in (name, *identifiers.values()):
            check_readable(path, file[each])
        generated = str(file.attrs.get("origin")) == GENERATED_ORIGIN
    return replace(source, simulated=generated or any(name in headers for name in GENERATOR_WEIGHTS))


def _read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read a .npy header, and return the array's shape, whether it is column-major, and its dtype."""
    major, _ = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    return read(stream)


def _npy_batches(stream: IO[bytes], start: int, stop: int) -> Iterator[Any]:
    """Yield the rows of a .npy stream in batches.

    `np.load` would hold a member of a .npz whole, and the pages that it maps of a .npy would count as our memory.
    """
    shape, column_major, dtype = _read_npy_header(stream)
    origin = stream.tell()
    columns = math.prod(shape[1:])

    def read_numbers(first: int, count: int) -> Any:
        stream.seek(origin + first * dtype.itemsize)
        return np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)

    # A column-major array needs a pass over the file for each block, so its blocks are large.
    step = SHARD_EVENTS if column_major else BATCH_EVENTS
    for first, last in spans(start, stop, step):
        if column_major:
            stripes = [read_numbers(column * shape[0] + first, last - first) for column in range(columns)]
            block = np.stack(stripes).reshape(*shape[:0:-1], last - first).T
        else:
            block = read_numbers(first * columns, (last - first) * columns).reshape(last - first, *shape[1:])
        yield from (block[low:high] for low, high in spans(0, last - first, BATCH_EVENTS))


@dataclass(frozen=True)
class NumpySource(ArraySource):
    """Reads a .npy file, or one array of a .npz archive."""

    member: str | None  # the array's name in a .npz archive, or None for a .npy file

    @property
    def shard_events(self) -> int:
        """Return the events that one worker reads: all of an archive, which can only be inflated from its start."""
        return SHARD_EVENTS if self.member is None else max(self.n_events, 1)

    @contextmanager
    def _open_npy_stream(self, member: str | None) -> Iterator[IO[bytes]]:
        """Open the array `member` of the archive as a stream of bytes, or with None the .npy file itself."""
        if member is None:
            with self.path.open("rb") as stream:
                yield stream
        else:
            with zipfile.ZipFile(self.path) as archive, archive.open(f"{member}.npy") as inflated:
                yield inflated

    def _read_rows(self, member: str | None, start: int, stop: int) -> Iterator[Any]:
        with self._open_npy_stream(member) as stream:
            yield from _npy_batches(stream, start, stop)

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield events `start` to `stop` in batches, reading the identifiers' arrays in step with them."""
        columns = [self._read_rows(name, start, stop) for name in (self.member, *self.identifiers.values())]
        for block, *identifiers in zip(*columns, strict=True):
            yield self._raw_batch(block, dict(zip(self.identifiers, identifiers, strict=True)))


def _read_shape_and_dtype(path: Path, stream: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and dtype of a .npy stream. Raise InputError if its `size` in bytes cannot hold that array."""
    shape, _, dtype = _read_npy_header(stream)
    if not dtype.hasobject and stream.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{path} is truncated: it declares an array of {shape} that it does not hold; copy it again")
    return shape, dtype


def open_npy(path: Path, options: ReadOptions, form: WordFormat) -> Source:
    """Return a source for a .npy file, after checking that its shape is that of events."""
    with path.open("rb") as stream:
        header = _read_shape_and_dtype(path, stream, path.stat().st_size)
    _choose_array(path, {"an array": header}, options, form)
    shape, _ = header
    return NumpySource(path, f"NumPy .npy {shape}", shape[0], options, form, identifiers={}, member=None)


def open_npz(path: Path, options: ReadOptions, form: WordFormat) -> Source:
    """Find the array of events and its identifiers in a .npz archive, and return a source that reads them."""
    headers: _Headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    header = _read_shape_and_dtype(path, stream, member.file_size)
                headers[member.filename.removesuffix(".npy")] = header
    name = _choose_array(path, headers, options, form)
    shape, _ = headers[name]
    identifiers = _find_identifiers(path, headers, shape[0], options)
    notes = _array_warnings(headers, name, identifiers, options)
    source = NumpySource(path, f"NumPy .npz, {name} {shape}", shape[0], options, form, identifiers, name, notes=notes)
    return replace(source, simulated=any(name in headers for name in GENERATOR_WEIGHTS))
