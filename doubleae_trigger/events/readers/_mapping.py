"""Applies [events] to the named arrays of any container. Each of its keys takes effect, or is an error."""

from dataclasses import replace

import numpy as np

from doubleae_trigger.base import InputError, Ints, suggestion
from doubleae_trigger.events import FIELDS, KINDS, N_SLOTS, WordFormat, class_code
from doubleae_trigger.events.readers._catalogue import Catalogue
from doubleae_trigger.events.readers._checking import layout_shape_advice
from doubleae_trigger.events.readers._collections import (
    BASIC_KINDS,
    choose_format,
    named_objects,
    with_further_branches_and_filters,
)
from doubleae_trigger.events.readers._formats import KNOWN, Format, Objects
from doubleae_trigger.events.readers._mapped import EventArray, MappedSource
from doubleae_trigger.events.readers._names import kind_in_name
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._source import BATCH_EVENTS, MAX_OBJECTS, NO_WEIGHT, PILEUP, WEIGHT, Source
from doubleae_trigger.events.readers._store import Entry, Store

_ARRAY_IDENTIFIERS = ("EvtId", "run", "luminosityBlock", "event")
_PILEUP_NAMES = ("nPV_True", "Pileup_nTrueInt", PILEUP)
# Only a simulation has these.
_GENERATOR_WEIGHTS = (
    *("genWeight", "Generator_weight", "Event.Weight", "mcWeight", "mcEventWeight", "mcEventWeights"),
    *("EventInfoAuxDyn.mcEventWeights", "EventInfo.mcEventWeights"),
)
_WEIGHT_NAMES = (
    *_GENERATOR_WEIGHTS,
    *("weight", "weights", "Weight", "Weights", "eventWeight", "EventWeight", "event_weight"),
)


def as_event_array(entry: Entry, options: ReadOptions, form: WordFormat) -> EventArray | None:
    """Describe an array that holds whole events, or return None if it has no such shape.

    Its slots are those of events.slot_order, or of a layout with collections or words of its own, or else ADC2021's.
    It may have a class column instead, and a last axis of 1, as the input of a convolution does.
    """
    shape = entry.shape or ()
    shape = shape[:-1] if len(shape) > 1 and shape[-1] == 1 else shape
    if not entry.dtype.startswith(("float", "int", "uint")):
        return None
    classes: Ints = np.array(
        [class_code(each.name, form.kinds) for each in options.slot_order for _ in range(each.slots)]
    )
    if not options.slot_order and form.is_extended:
        classes = form.classes
    for width in (form.n_fields, len(FIELDS)) if len(classes) else ():
        if shape in ((len(classes), width), (len(classes) * width,)):
            return EventArray(entry, (len(classes), width), classes, options.columns)
    if options.slot_order:
        return None
    if shape in ((N_SLOTS, 3), (3 * N_SLOTS,)):
        return EventArray(entry, (N_SLOTS, 3), None, options.columns)
    has_classes = len(shape) == 2 and shape[1] == 4 and 1 <= shape[0] <= MAX_OBJECTS
    return EventArray(entry, shape, None, options.columns) if has_classes else None


def _shape_error(store: Store, names: list[str], options: ReadOptions, form: WordFormat) -> InputError:
    """Return the error for arrays of which none holds events."""
    found = ", ".join(f"{name} {store.entries[name]}" for name in names[:8]) or "no array"
    if form.is_extended and not options.slot_order:
        return InputError(f"{store.path} holds {found}; {layout_shape_advice(form)}")
    n_slots = sum(entry.slots for entry in options.slot_order) or N_SLOTS
    other = "Describe other slots with events.slot_order"
    if len(names) > 1:
        other += ", or name the array of each collection as in events.jet,"
    classes = "" if options.slot_order else ", or (N, objects, 4) with a class column"
    return InputError(
        f"{store.path} holds {found}; events must be numbers shaped (N, {3 * n_slots}) or (N, {n_slots}, 3){classes}. "
        f"{other} in design.toml"
    )


def _choose_event_array(store: Store, options: ReadOptions, form: WordFormat) -> tuple[str, EventArray | None]:
    """Return the name of the one array of whole events with its description, or else any group to look in and None."""
    wanted = options.dataset.strip("/") if store.has_parts else ""
    names = [
        name for name in store.entries if not wanted or name == wanted or name.startswith((f"{wanted}/", f"{wanted}."))
    ]
    if wanted and not names:
        hint = suggestion(wanted, list(store.entries)[:20])
        raise InputError(f"{store.path} has no array '{wanted}', which its name or events.dataset asks for; {hint}")
    is_by_collection = options.format != "auto" or any(map(options.branches_of, BASIC_KINDS))
    arrays = {name: found for name in names if (found := as_event_array(store.entries[name], options, form))}
    if wanted in store.entries and wanted not in arrays:
        raise _shape_error(store, names, options, form)
    if not arrays or (is_by_collection and wanted not in arrays):
        return wanted, None
    tables = {
        name: kind
        for name in names
        if (store.entries[name].shape or ())[1:] in ((3,), (4,)) and (kind := kind_in_name(name))
    }
    if len(set(tables.values())) > 1:  # The file has an array for each collection.
        if whole := [name for name in arrays if name not in tables]:
            raise InputError(
                f"{store.path} has both {whole[0]} and {', '.join(tables)} for its objects; name the first as "
                "FILE:ARRAY, or each of the others as in events.jet in design.toml"
            )
        return wanted, None
    if len(arrays) > 1:
        raise InputError(
            f"{store.path} holds several arrays of events ({', '.join(arrays)}); "
            "name one as FILE:ARRAY, or with events.dataset in design.toml"
        )
    return next(iter(arrays.items()))


def _beside_an_array(
    name: str, array: EventArray, names: Catalogue, options: ReadOptions, form: WordFormat, *, is_alone: bool
) -> Format:
    """Return the collections that [events] adds to an array of whole events, which must not have them already."""
    if options.format != "auto":
        raise InputError(
            f"{names.path}: {name} is an array of events, to which events.format does not apply; remove it"
        )
    if is_alone:
        options.refuse(names.path, *KINDS, "own", "where")
    named = named_objects(names, options, form)
    held = BASIC_KINDS if array.classes is None else [form.kinds[code - 1] for code in array.classes]
    if twice := [kind for kind in named if kind in held]:
        raise InputError(
            f"{names.path} has both {name} and {named[twice[0]].branches[0]} for '{twice[0]}'; "
            f"remove events.{twice[0]} or events.dataset from design.toml"
        )
    return Format("", with_further_branches_and_filters(names, options, form, named), identifiers=_ARRAY_IDENTIFIERS)


def _choose_identifiers(names: Catalogue, options: ReadOptions, chosen: Format, n_events: int) -> dict[str, str]:
    """Map each identifier that the container has (run, event number, pile-up, weight and so on) to its name there."""

    def first(key: str, usual: tuple[str, ...]) -> str:
        """Return the name that the setting `key` has, or else the first `usual` one with a row for each event."""
        if named := getattr(options, key):
            names.require(key, named)
            return str(named)
        return next((name for name in usual if name in names and names[name][0].rows == n_events), "")

    names.require("identifiers", *options.identifiers)
    usual = [name for name in chosen.identifiers if name in names]
    branches = options.identifiers or [
        name for name in usual if names[name][0].rows == n_events and names[name][0].shape in (None, (), (1,))
    ]
    identifiers = {branch.rpartition("/")[2]: branch for branch in branches}
    if len(identifiers) < len(branches):
        identifiers = {branch.replace("/", "_"): branch for branch in branches}
    identifiers[PILEUP] = first("pileup", _PILEUP_NAMES)
    identifiers[WEIGHT] = "" if options.weight == NO_WEIGHT else first("weight", _WEIGHT_NAMES)
    return {key: name for key, name in identifiers.items() if name}


def _weight_notes(names: Catalogue, options: ReadOptions, identifiers: dict[str, str]) -> list[str]:
    """Say that a container has weights, or has something like them that is not read."""
    if WEIGHT in identifiers:
        return [f"has event weights ({identifiers[WEIGHT]}); a run counts each event once, and all else uses them"]
    unread = [] if options.weight else names.names_with("weight")
    return [f"has {name}, which is not read; if it holds the events' weights, set events.weight" for name in unread[:1]]


def _check_met_columns(store: Store, names: Catalogue, wanted: tuple[Objects, ...]) -> None:
    """Raise InputError if MET is an array whose column for eta is not 0, the only sign of another order of columns."""
    for met in (objects for objects in wanted if objects.kind == "met"):
        name = met.branches[0].removesuffix(".pt")
        for eta in names.by_columns.intersection(names[f"{name}.eta"]):
            block = next(store.read([eta], 0, min(eta.rows, BATCH_EVENTS)))
            if (np.abs(eta.taken_from(block)) > 0).any():
                raise InputError(
                    f"{store.path}: {name} has an eta, so its columns seem to be in another order; state that with "
                    "events.columns in design.toml, or set events.met_has_eta = true if the order is right"
                )


def mapped_source(store: Store, options: ReadOptions, form: WordFormat, *, is_frame: bool = False) -> Source:
    """Decide what each of a container's arrays means, and return a source that reads only those that `form` needs."""
    if (store.entries or not store.has_parts) and not any(entry.rows for entry in store.entries.values()):
        return MappedSource(store.path, store.description, 0, store, form)  # An empty file may lack any branch.
    name, array = _choose_event_array(store, options, form)
    names = Catalogue(store, options, form, name.rpartition("/")[0] if array else name)
    notes: tuple[str, ...] = ()
    if array:
        chosen = _beside_an_array(name, array, names, options, form, is_alone=len(store.entries) == 1)
        description = f"{store.description}, {name} {(array.entry.rows, *(array.entry.shape or ()))}"
    else:
        is_of_arrays = all(entry.dtype for entry in store.entries.values())
        is_named = any(group.kind for group in names.groups) or (
            len(store.entries) > 1 and (options.names_branches or any(map(names.tables_of, BASIC_KINDS)))
        )
        if is_of_arrays and not is_named:
            raise _shape_error(store, list(store.entries), options, form)
        chosen, notes = choose_format(names, options, form, is_frame=is_frame)
        description = f"{chosen.title}, {store.description}"
    wanted = tuple(objects for objects in chosen.objects if form.find(objects.kind))
    kinds = tuple(objects.kind for objects in chosen.objects)
    if not (wanted or array):
        raise InputError(
            f"{store.path} gives {', '.join(kinds) or 'no objects'}, and none of the layout's; check [events]"
        )
    n_events = (array.entry if array else names[wanted[0].branches[0]][0]).rows
    identifiers = _choose_identifiers(names, options, chosen, n_events)
    branches = {
        name: names[name] for name in (*(n for each in wanted for n in each.needed_branches), *identifiers.values())
    }
    for branch, entries in branches.items():
        if other := [entry for entry in entries if entry.rows != n_events]:
            raise InputError(f"{store.path}: {branch} is {other[0]}, and has no row for each of {n_events:,} events")
    has_columns = array or any(entry in names.by_columns for entries in branches.values() for entry in entries)
    options.refuse(store.path, *["slot_order"] * (not array), *["columns"] * (not has_columns))
    if chosen.hardware and options.pt_unit == "MeV":
        options.refuse(store.path, "pt_unit")
    source = MappedSource(
        store.path,
        description,
        n_events,
        store,
        form,
        array,
        replace(chosen, objects=wanted, hardware=chosen.hardware or options.pt_unit == "hardware"),
        identifiers,
        branches,
        options.met_entry,
        kinds=None if array else kinds,
        simulated=chosen.title == KNOWN["delphes"].title or any(name in names for name in _GENERATOR_WEIGHTS),
        notes=(*notes, *_weight_notes(names, options, identifiers)),
    )
    store.check(source.entries)
    if not options.met_has_eta:
        _check_met_columns(store, names, wanted)
    return source
