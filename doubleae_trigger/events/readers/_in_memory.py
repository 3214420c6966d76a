"""Opens events that a program holds as a NumPy array, an Awkward array or a data frame, as if they were a file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, InputError, Ints, log, spans
from doubleae_trigger.events import ADC2021, FIELDS, KINDS, N_SLOTS, WordFormat, Words, in_gev
from doubleae_trigger.events.readers._arrays import holds_events, slot_classes
from doubleae_trigger.events.readers._checking import check_met, check_pt_unit, layout_shape_advice
from doubleae_trigger.events.readers._frames import frame_in_layout_order, frame_to_array
from doubleae_trigger.events.readers._options import OwnBranches, ReadOptions, fields_of
from doubleae_trigger.events.readers._reading import EventFile, empty_slots_note, prepare_file
from doubleae_trigger.events.readers._source import BATCH_EVENTS, MAX_OBJECTS, NO_WEIGHT, RawBatch, Source, weight_name
from doubleae_trigger.events.readers._tables import Column, Table, table_source

_NAME = Path("the array")
_CHECKED_EVENTS = 256  # the first events, which are searched for signs of another unit or order
_LEAST_MOMENTA = 20  # fewer say nothing of the unit, since a few events made by hand may have any pT
_SHARD_EVENTS = 4 * BATCH_EVENTS  # also an array's batch, since threads wait for one another between batches


@dataclass(frozen=True, eq=False)
class _ArraySource(Source):
    """Reads a NumPy array in memory, shaped (events, objects, fields) or with a class column (events, objects, 4)."""

    array: Any
    classes: Ints | None  # the class of each slot; None if the slots are ADC2021's or the array has a class column
    known_kinds: tuple[str, ...]

    @property
    def shard_events(self) -> int:
        return _SHARD_EVENTS

    @property
    def follows_settings(self) -> bool:
        return False

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Yield events `start` to `stop` in batches that are slices of the array."""
        for first, last in spans(start, stop, _SHARD_EVENTS):
            block = self.array[first:last]
            if self.classes is None and block.shape[2] == 4:
                yield RawBatch(block[..., :3], block[..., 3], known_kinds=self.known_kinds)
            else:
                grouped = self.classes is not None
                yield RawBatch(block, self.classes, grouped_by_reader=grouped, known_kinds=self.known_kinds)


@dataclass(frozen=True, eq=False)
class _AwkwardTable(Table):
    """Presents an Awkward array of records as a table, whose branches are its fields."""

    array: Any

    def read(self, start: int, stop: int) -> Iterator[dict[str, Column]]:
        for first, last in spans(start, stop, BATCH_EVENTS):
            yield {name: self.awkward_column(name, self.array[first:last][path]) for name, path in self.places.items()}


def _field_paths(array: Any) -> dict[str, tuple[str, ...]]:
    """Map the dotted name of each field of Awkward records, such as "jet.pt", to its path. It looks two levels deep."""
    paths: list[tuple[str, ...]] = []
    for field in array.fields:
        if members := array[field].fields:
            paths += [(field, member) for member in members]
        else:
            paths.append((field,))
    return {".".join(path): path for path in paths}


def _branches_of_kind(kind: str, names: Mapping[str, object]) -> tuple[str, ...]:
    """Return the fields that hold `kind` under our own names (jet.pt, jet.eta, jet.phi), or () if `names` has none.

    A sum or a count may be a plain field, such as "ht". Raise InputError if only some of a kind's fields are there.
    """
    wanted = tuple(f"{kind}.{FIELDS[field]}" for field in fields_of(kind))
    if any(name.startswith(f"{kind}.") for name in names):
        if lacking := [name for name in wanted if name not in names]:
            raise InputError(f"{_NAME} has no field {lacking[0]}; '{kind}' needs {', '.join(wanted)}")
        return wanted
    return (kind,) if kind in names and len(wanted) == 1 else ()


def _open_records(array: Any, options: ReadOptions, form: WordFormat, weight: str) -> EventFile:
    """Open an Awkward array of records as an events file.

    Fields with our own names, such as jet.pt, are in GeV. Any others are read as a table's branches, which [events] or
    a known format maps.
    """
    places = _field_paths(array)
    options = replace(options, not_finite="stop", weight=weight)  # none is skipped, so each event keeps its row
    if any(name.partition(".")[0] in form.kinds and "." in name for name in places):
        named: Any = {kind: _branches_of_kind(kind, places) for kind in KINDS}
        own = tuple(OwnBranches(kind, _branches_of_kind(kind, places)) for kind in form.own_kinds)
        options = ReadOptions(pt_unit="GeV", order=options.order, weight=weight, own=own, **named)
    table = _AwkwardTable(_NAME, "Awkward records", len(array), places, array)
    return prepare_file(table_source(table, options, form), options, form, _NAME)


def _awkward_to_numpy(array: Any) -> Any:
    """Convert an Awkward array of numbers to NumPy, and pad each event with objects of zeros.

    Events may differ in length only with a class column, since nothing else could tell their objects apart.
    """
    import awkward as ak

    if not len(array):  # an empty array has no lists to take a shape from
        return np.zeros((0, 1, 4))
    if array.ndim != 3:
        return ak.to_numpy(array)
    most_objects = int(ak.max(ak.num(array, 1), initial=0, mask_identity=False))
    width = int(ak.max(ak.num(array, 2), initial=0, mask_identity=False))
    is_uneven_without_classes = width != 4 and ak.any(ak.num(array) != most_objects)
    if most_objects > MAX_OBJECTS or is_uneven_without_classes or ak.any(ak.num(array, 2) != width):
        raise ValueError(f"its lists differ in length, or have over {MAX_OBJECTS} objects")
    return ak.to_numpy(ak.fill_none(ak.pad_none(array, most_objects, clip=True), [0] * width, axis=1))


def _as_event_array(events: Any, form: WordFormat) -> Any:
    """Convert an array or a data frame to NumPy numbers shaped (events, objects, columns), or raise InputError."""
    slots = sorted({form.n_slots, N_SLOTS})
    shapes = " or ".join(f"(N, {n}, 3)" for n in slots)
    wanted = f"give numbers shaped {shapes}, or (N, objects, 4) with a class column, or Awkward records"
    if form.is_extended:
        wanted = f"{layout_shape_advice(form)}, or Awkward records"
    if isinstance(events, str | Path):
        raise InputError(f"'{events}' is a name, and an array is needed; read the file with read_events")
    try:
        from_frame = None
        if hasattr(events, "columns"):
            from_frame = frame_in_layout_order(events, form) if form.is_extended else frame_to_array(events)
        if from_frame is not None:
            return from_frame
        array = np.ma.filled(_awkward_to_numpy(events) if _is_awkward(events) else np.asanyarray(events), 0)
    except (ValueError, TypeError) as error:
        raise InputError(f"{_NAME} is no array of events ({str(error).splitlines()[0][:200]}); {wanted}") from None
    shape = array.shape
    if array.dtype.kind in "fiu" and slot_classes(shape, ReadOptions(), form) is not None:
        return array.reshape(shape[0], form.n_slots, math.prod(shape[1:]) // form.n_slots)
    if len(shape) == 2 and shape[1] in [3 * n for n in slots]:
        array = array.reshape(shape[0], shape[1] // 3, 3)
    if not any(holds_events(array.shape, array.dtype, n) for n in slots):
        raise InputError(f"{_NAME} is {shape} {array.dtype}; {wanted}")
    return array


def _is_awkward(events: Any) -> bool:
    return any(kind.__module__.startswith("awkward") for kind in type(events).__mro__)


def open_array(events: Any, options: ReadOptions, form: WordFormat, *, weighted: bool = False) -> EventFile:
    """Open events in memory as an `EventFile`, and check the first of them for a wrong unit or order.

    Plain numbers are always (pT in GeV, eta, phi). Of [events], only the order of objects and the settings that turn
    off those two checks apply to them. With `weighted`, records bring their event weights, as a file does.
    """
    weight = options.weight if weighted else NO_WEIGHT
    if _is_awkward(events) and events.fields:
        return _open_records(events, options, form, weight)
    if column := weight_name(list(getattr(events, "columns", ())), weight):
        raise InputError(f"a frame's weights are not read; give Awkward records, or drop the column '{column}'")
    array = _as_event_array(events, form)
    own_slots = array.shape[2] == 3 and array.shape[1] != N_SLOTS
    classes = form.classes if own_slots else slot_classes(array.shape, ReadOptions(), form)
    source = _ArraySource(_NAME, "an array", len(array), array, classes, form.kinds)
    first = next(source.read(0, min(len(array), _CHECKED_EVENTS)), None)
    unit = "GeV" if options.pt_unit == "GeV" else "auto"
    reading = ReadOptions(pt_unit=unit, slots="by-class", order=options.order)
    file = EventFile(replace(source, kinds=first.kinds() if first else None), reading, form)
    for batch in file.batches(0, min(len(array), _CHECKED_EVENTS)):
        momenta = batch.raw.momenta()
        if unit == "auto" and len(momenta) >= _LEAST_MOMENTA:
            check_pt_unit(source, momenta)
        if not options.met_has_eta:
            check_met(source, batch.raw)
    if note := empty_slots_note(file.kinds, options, form):
        log.warning("%s has not the layout's %d slots, and %s", _NAME, form.n_slots, note)
    return file


def as_array(words: Words, form: WordFormat) -> Floats:
    """Convert words to an array of (pT in GeV, eta, phi), which `open_array` turns back into the same words.

    A layout that has as many slots as ADC2021's, but other ones, gets a class column so that it is not taken for that.
    """
    with_classes = (
        form.n_slots == N_SLOTS and not form.is_extended and not np.array_equal(form.classes, ADC2021.classes)
    )
    array = np.empty((len(words), form.n_slots, form.n_fields + with_classes), np.float32)
    for first, last in spans(0, len(words), BATCH_EVENTS):
        array[first:last, :, : form.n_fields] = in_gev(words[first:last], form)
    if with_classes:
        array[..., 3] = form.classes
    return array
