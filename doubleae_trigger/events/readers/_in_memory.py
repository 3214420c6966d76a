"""Opens events that a program holds as a NumPy array, an Awkward array or a data frame, as if they were a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, InputError, log, spans
from doubleae_trigger.events import ADC2021, FIELDS, N_SLOTS, WordFormat, Words, in_gev
from doubleae_trigger.events.readers._checking import layout_shape_advice
from doubleae_trigger.events.readers._mapped import EventArray, MappedSource
from doubleae_trigger.events.readers._mapping import as_event_array, mapped_source
from doubleae_trigger.events.readers._names import groups_in
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._reading import EventFile, prepare_file
from doubleae_trigger.events.readers._source import BATCH_EVENTS, MAX_OBJECTS
from doubleae_trigger.events.readers._store import BLOCK_EVENTS, Entry, Place, Store, array_entries, record_entries

_NAME = Path("the array")


@dataclass(frozen=True, eq=False)
class _MemoryStore(Store):
    """Offers arrays that the program holds. Each place is the name of one."""

    arrays: dict[str, Any]

    def read(self, entries: Sequence[Entry], start: int, stop: int) -> Iterator[dict[Place, Any]]:
        for first, last in spans(start, stop, BLOCK_EVENTS):
            yield {entry.place: self.arrays[entry.place[0]][first:last] for entry in entries}


def _store_of(arrays: dict[str, Any]) -> Store:
    """Describe NumPy or Awkward arrays. Their batches are large, since threads wait for one another between them."""
    entries: dict[str, Entry] = {}
    for name, array in arrays.items():
        if _is_awkward(array):
            entries |= record_entries(name, (name,), len(array), array)
        else:
            entries |= array_entries(name, (name,), array.shape, array.dtype)
    return _MemoryStore(_NAME, "in memory", entries, arrays, batch_events=BLOCK_EVENTS, shard_events=BLOCK_EVENTS)


def _named_arrays(events: Any, options: ReadOptions, form: WordFormat) -> dict[str, Any]:
    """Return the fields of Awkward records or the columns of a data frame by name, or nothing for any other events.

    A frame whose columns neither mention an object nor are named in [events] counts as a plain array.
    """
    if _is_awkward(events):
        return {name: events[name] for name in events.fields}
    names = list(map(str, getattr(events, "columns", ())))
    if not (options.names_branches or any(group.kind for group in groups_in(names, form.own_kinds))):
        if not all(name.isdigit() for name in names):
            log.warning("the frame's columns are not named as met_pt, met_phi, ..., so they are taken in that order")
        return {}
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the frame has the column '{twice[0]}' twice; drop one")
    return {str(column): np.asarray(events[column]) for column in getattr(events, "columns", ())}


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


def _plain_source(events: Any, form: WordFormat) -> MappedSource:
    """Open plain numbers, which have the layout's slots, ADC2021's, or a class column. Raise InputError for others."""
    shapes = " or ".join(f"(N, {n}, 3)" for n in sorted({form.n_slots, N_SLOTS}))
    wanted = f"give numbers shaped {shapes}, or (N, objects, 4) with a class column, or Awkward records"
    if form.is_extended:
        wanted = f"{layout_shape_advice(form)}, or Awkward records"
    if isinstance(events, str | Path):
        raise InputError(f"'{events}' is a name, and an array is needed; read the file with read_events")
    try:
        numbers = np.ma.filled(_awkward_to_numpy(events) if _is_awkward(events) else np.asanyarray(events), 0)
    except (ValueError, TypeError) as error:
        raise InputError(f"{_NAME} is no array of events ({str(error).splitlines()[0][:200]}); {wanted}") from None
    store = _store_of({"events": numbers})
    entry = store.entries.get("events")
    array = entry and as_event_array(entry, ReadOptions(), form)
    if entry and not array and numbers.dtype.kind in "fiu" and entry.shape in ((form.n_slots, 3), (3 * form.n_slots,)):
        array = EventArray(entry, (form.n_slots, 3), form.classes, FIELDS)
    if not array:
        raise InputError(f"{_NAME} is {numbers.shape} {numbers.dtype}; {wanted}")
    return MappedSource(_NAME, "an array", len(numbers), store, form, array, follows_settings=False)


def _is_awkward(events: Any) -> bool:
    return any(kind.__module__.startswith("awkward") for kind in type(events).__mro__)


def open_array(events: Any, options: ReadOptions, form: WordFormat) -> EventFile:
    """Open events in memory as an `EventFile`, and check the first of them for a wrong unit or order.

    Data frames and Awkward records follow [events] as files do, but none of their events is skipped. Plain numbers are
    always pT in GeV, eta and phi, and take only the order of objects and the settings that turn off those two checks.
    """
    if arrays := _named_arrays(events, options, form):
        options = replace(options, not_finite="stop")
        source = mapped_source(_store_of(arrays), options, form, is_frame=not _is_awkward(events))
        return prepare_file(source, options, form, _NAME)
    unit = "GeV" if options.pt_unit == "GeV" else "auto"
    kept = {key: getattr(options, key) for key in ("order", "met_has_eta", "absent")}
    label = f"{_NAME} has not the layout's {form.n_slots} slots, and"
    return prepare_file(_plain_source(events, form), ReadOptions(pt_unit=unit, slots="by-class", **kept), form, label)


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
