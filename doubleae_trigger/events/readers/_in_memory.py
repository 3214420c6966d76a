"""Events that a program holds as a NumPy or an Awkward array, opened as a file would be."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, InputError, Ints, log, spans
from doubleae_trigger.events import ADC2021, FIELDS, KINDS, N_SLOTS, WordFormat, Words, in_gev
from doubleae_trigger.events.readers._arrays import holds_events
from doubleae_trigger.events.readers._checking import check_met, check_pt_unit
from doubleae_trigger.events.readers._frames import by_column_names
from doubleae_trigger.events.readers._options import ReadOptions, fields_of
from doubleae_trigger.events.readers._reading import EventFile, checked, unfilled
from doubleae_trigger.events.readers._source import BATCH_EVENTS, MAX_OBJECTS, NO_WEIGHT, RawBatch, Source, weight_name
from doubleae_trigger.events.readers._tables import Column, Table, table_source

_NAME = Path("the array")
_CHECKED_EVENTS = 256  # for signs of another unit or order
_LEAST_MOMENTA = 20  # to judge the unit by: a few events made by hand may be as hard or as soft as their maker likes
_SHARD_EVENTS = 4 * BATCH_EVENTS  # also an array's batch, since threads wait for one another between batches


@dataclass(frozen=True, eq=False)
class _ArraySource(Source):
    array: Any
    classes: Ints | None  # of its columns, unless they are ADC2021's or it has a class column

    @property
    def shard_events(self) -> int:
        return _SHARD_EVENTS

    @property
    def follows_settings(self) -> bool:
        return False

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        for first, last in spans(start, stop, _SHARD_EVENTS):
            block = self.array[first:last]
            classes = block[..., 3] if block.shape[2] == 4 else self.classes
            yield RawBatch(block[..., :3], classes, grouped_by_reader=self.classes is not None)


@dataclass(frozen=True, eq=False)
class _RecordTable(Table):
    array: Any

    def read(self, start: int, stop: int) -> Iterator[dict[str, Column]]:
        for first, last in spans(start, stop, BATCH_EVENTS):
            yield {name: self.awkward_column(name, self.array[first:last][path]) for name, path in self.places.items()}


def _leaves(array: Any) -> dict[str, tuple[str, ...]]:
    paths = [(field, *inner) for field in array.fields for inner in [(name,) for name in array[field].fields] or [()]]
    return {".".join(path): path for path in paths}


def _own_branches(kind: str, names: Mapping[str, object]) -> tuple[str, ...]:
    """Those of a collection under our own name for it. A sum or a count may be a plain number."""
    wanted = tuple(f"{kind}.{FIELDS[field]}" for field in fields_of(kind))
    if any(name.startswith(f"{kind}.") for name in names):
        if lacking := [name for name in wanted if name not in names]:
            raise InputError(f"{_NAME} has no field {lacking[0]}; '{kind}' needs {', '.join(wanted)}")
        return wanted
    return (kind,) * (kind in names and len(wanted) == 1)


def _open_records(array: Any, options: ReadOptions, form: WordFormat, weight: str) -> EventFile:
    """Our own names are in GeV. Any others are a table's, which [events] or a known format maps."""
    places, options = _leaves(array), replace(options, not_finite="stop", weight=weight)  # each event keeps its row
    if any(name.partition(".")[0] in KINDS and "." in name for name in places):
        named: Any = {kind: _own_branches(kind, places) for kind in KINDS}
        options = ReadOptions(pt_unit="GeV", order=options.order, weight=weight, **named)
    table = _RecordTable(_NAME, "Awkward records", len(array), places, array)
    return checked(table_source(table, options, form), options, form, _NAME)


def _padded(array: Any) -> Any:
    """An Awkward array of numbers as NumPy's. Only a class column can tell objects of uneven lists apart."""
    import awkward as ak

    if not len(array):  # which has no lists to take a shape from
        return np.zeros((0, 1, 4))
    if array.ndim != 3:
        return ak.to_numpy(array)
    most, width = (int(ak.max(ak.num(array, axis), initial=0, mask_identity=False)) for axis in (1, 2))
    if most > MAX_OBJECTS or (width != 4 and ak.any(ak.num(array) != most)) or ak.any(ak.num(array, 2) != width):
        raise ValueError(f"its lists differ in length, or have over {MAX_OBJECTS} objects")
    return ak.to_numpy(ak.fill_none(ak.pad_none(array, most, clip=True), [0] * width, axis=1))


def _as_numbers(events: Any, form: WordFormat) -> Any:
    slots = sorted({form.n_slots, N_SLOTS})
    shapes = " or ".join(f"(N, {n}, 3)" for n in slots)
    wanted = f"give numbers shaped {shapes}, or (N, objects, 4) with a class column, or Awkward records"
    if isinstance(events, str | Path):
        raise InputError(f"'{events}' is a name, and an array is needed; read the file with read_events")
    try:
        if hasattr(events, "columns") and (named := by_column_names(events)) is not None:
            return named
        array = np.ma.filled(_padded(events) if _is_awkward(events) else np.asanyarray(events), 0)
    except (ValueError, TypeError) as error:
        raise InputError(f"{_NAME} is no array of events ({str(error).splitlines()[0][:200]}); {wanted}") from None
    shape = array.shape
    if len(shape) == 2 and shape[1] in [3 * n for n in slots]:
        array = array.reshape(shape[0], shape[1] // 3, 3)
    if not any(holds_events(array.shape, array.dtype, n) for n in slots):
        raise InputError(f"{_NAME} is {shape} {array.dtype}; {wanted}")
    return array


def _is_awkward(events: Any) -> bool:
    return any(kind.__module__.startswith("awkward") for kind in type(events).__mro__)


def open_array(events: Any, options: ReadOptions, form: WordFormat, *, weighted: bool = False) -> EventFile:
    """Numbers are always (pT in GeV, eta, phi): of [events], only the order of objects and two checks apply.

    With `weighted`, records bring their event weights, as a file does.
    """
    weight = options.weight if weighted else NO_WEIGHT
    if _is_awkward(events) and events.fields:
        return _open_records(events, options, form, weight)
    if column := weight_name(list(getattr(events, "columns", ())), weight):
        raise InputError(f"a frame's weights are not read; give Awkward records, or drop the column '{column}'")
    array = _as_numbers(events, form)
    own_slots = array.shape[2] == 3 and array.shape[1] != N_SLOTS
    source = _ArraySource(_NAME, "an array", len(array), array, form.classes if own_slots else None)
    file = EventFile(source, ReadOptions(pt_unit="GeV", slots="by-class", order=options.order), form)
    for first in file.batches(0, min(len(array), _CHECKED_EVENTS)):
        if options.pt_unit != "GeV" and len(momenta := first.raw.momenta()) >= _LEAST_MOMENTA:
            check_pt_unit(source, momenta)
        if not options.met_has_eta:
            check_met(source, first.raw)
        if array.shape[1] != form.n_slots and (note := unfilled(first.raw.kinds(), form)):
            log.warning("%s has not the layout's %d slots, and %s", _NAME, form.n_slots, note)
    return file


def as_array(words: Words, form: WordFormat) -> Floats:
    """What `open_array` turns back into these words. Other slots as many as ADC2021's get a class column."""
    with_classes = form.n_slots == N_SLOTS and not np.array_equal(form.classes, ADC2021.classes)
    array = np.empty((len(words), form.n_slots, 3 + with_classes), np.float32)
    for first, last in spans(0, len(words), BATCH_EVENTS):
        array[first:last, :, :3] = in_gev(words[first:last], form)
    if with_classes:
        array[..., 3] = form.classes
    return array
