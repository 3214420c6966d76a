"""Decides which arrays hold each collection: those that [events] names, a known format's, or any that are so named."""

import json
import re
from dataclasses import replace

from doubleae_trigger.base import InputError
from doubleae_trigger.events import ADC2021, COUNTS, FIELDS, GLOBAL_TRIGGER, SINGLES, WordFormat
from doubleae_trigger.events.readers._catalogue import Catalogue
from doubleae_trigger.events.readers._formats import KNOWN, Format, Objects
from doubleae_trigger.events.readers._names import USUAL_COORDINATES, Group, coordinates_of
from doubleae_trigger.events.readers._options import ReadOptions, fields_of

BASIC_KINDS = tuple(collection.name for collection in ADC2021.layout)


def _objects_of(group: Group, kind: str) -> Objects:
    """Describe a group of names as the objects of one kind."""
    system = group.system(kind)
    coordinates = () if set(system) <= set(USUAL_COORDINATES) else system
    return Objects(kind, tuple(map(group.pattern, system)), coordinates=coordinates)


def _names_that_pick(group: Group, kind: str) -> tuple[str, ...]:
    """Return what [events] should say to pick this group: if possible one name, which leaves the rest recognised."""
    branches = _objects_of(group, kind).branches
    prefix, ends_in_a_coordinate = re.subn(r"([._:/]f?)?\{\}$", "", group.stem)
    return (prefix,) if ends_in_a_coordinate and "*" not in prefix and len(branches) > 1 else branches


def _two_candidates_error(names: Catalogue, kind: str, groups: list[Group]) -> InputError:
    """Return the refusal of two groups for one collection, with the setting that picks each."""
    first, second = (_objects_of(group, kind).branches[0] for group in groups[:2])
    picks = [_names_that_pick(group, kind) for group in groups[:2]]
    settings = " or ".join(f"events.{kind} = {json.dumps(each)}" for each in picks)
    if any(len(each) > 1 and "*" not in each[0] for each in picks):
        settings += "; with a name for each field, name the other collections too"
    return InputError(
        f"{names.path} has both {first} and {second} for '{kind}'; choose one in design.toml, with {settings}"
    )


def _objects_called(names: Catalogue, kind: str, name: str) -> Objects:
    """Find the fields of the one array or record that [events] names. Its own go before those of records within it."""
    inside = re.compile(rf"(.*/)?{re.escape(name)}[._:/]?(\*[._:]?)?(?P<within>(\w+[./])*)f?\{{\}}")
    by_distance: dict[tuple[int, bool, bool], list[Group]] = {}
    for group in names.groups:
        if (match := inside.fullmatch(group.stem)) and group.system(kind):
            distance = len(re.findall("[./]", match["within"])), not group.stem.startswith(name), "*" in group.stem
            by_distance.setdefault(distance, []).append(group)
    if not by_distance:
        names.require(kind, name)
        raise InputError(f"{names.path}: {name} has no pT and angles; in events.{kind}, name each field")
    nearest = by_distance[min(by_distance)]
    if len(nearest) > 1:
        raise _two_candidates_error(names, kind, nearest)
    return _objects_of(nearest[0], kind)


def named_objects(names: Catalogue, options: ReadOptions, form: WordFormat) -> dict[str, Objects]:
    """Find the collections that [events] names. A single name stands for an array or a record of all their fields."""
    named = {}
    for kind in form.kinds:
        branches = options.branches_of(kind)
        if len(set(branches)) == 1 < len(fields_of(kind)):
            named[kind] = _objects_called(names, kind, branches[0])
        elif branches:
            names.require(kind, *branches)
            stated = ("x", "y") if kind == "met" and options.met_as == "x-y" else coordinates_of(branches)
            by_coordinate = zip(stated or (USUAL_COORDINATES[each] for each in fields_of(kind)), branches, strict=True)
            named[kind] = _objects_of(Group(kind, "", {key: {0: name} for key, name in by_coordinate}), kind)
    if "taken" in named and not form.find("taken"):
        raise InputError(
            "the layout has no 'taken', so no event would be left to other triggers; "
            "add it to words.collections, or remove events.taken"
        )
    return named


def _check_whole(names: Catalogue, group: Group) -> None:
    """Raise InputError if a slot of a group lacks one of its coordinates."""
    wanted = group.system(group.kind) or [USUAL_COORDINATES[field] for field in fields_of(group.kind)]
    for slot, name in {slot: name for own in reversed(group.names.values()) for slot, name in own.items()}.items():
        if lacking := [each.replace("rho", "pt") for each in wanted if slot not in group.names.get(each, ())]:
            field = group.stem.replace("*", str(slot)).replace("{}", lacking[0])
            raise InputError(
                f"{names.path} has '{name}', and no column for its {lacking[0]}: there is no field {field}; add it, "
                f"or name the right ones with events.{group.kind} in design.toml"
            )


def _objects_by_their_names(names: Catalogue, kinds: list[str], form: WordFormat) -> dict[str, Objects]:
    """Find the collections of these `kinds` by their names. Raise InputError if two could be one of the layout."""
    found = {}
    for kind in kinds:
        groups = [group for group in names.groups if group.kind == kind]
        whole = [group for group in groups if group.system(kind)]
        if len(whole) > 1 and form.find(kind):
            raise _two_candidates_error(names, kind, whole)
        if form.find(kind) and not whole and (tables := names.tables_of(kind)):
            raise InputError(
                f"{names.path}: {tables[0]} has other columns than pT, eta and phi; if those are its first, "
                f"set events.{kind} = {json.dumps(tables[:1])} in design.toml"
            )
        for group in (whole or [each for each in groups if each.stem.startswith(kind)])[:1] if form.find(kind) else ():
            _check_whole(names, group)
        if whole:
            found[kind] = _objects_of(whole[0], kind)
    return found


def _unknown_format_error(names: Catalogue) -> InputError:
    """Return the error for a container of no known format, which says what it lacks of the nearest one."""
    nearest = max(KNOWN.values(), key=lambda known: len(known.found_in(names)))
    found = nearest.found_in(names)
    lacking = [objects for objects in nearest.objects if objects.kind in nearest.required and objects.kind not in found]
    hint = ""
    if found and lacking:
        hint = f" It is like {nearest.title}, but has no {' and '.join(lacking[0].needed_branches)}."
    return InputError(
        f"{names.path}: its format is not recognised.{hint} Name the branches that it has with events.met, "
        "events.electron, events.muon and events.jet in design.toml, or list what it lacks on purpose in events.absent"
    )


def _check_understood(
    names: Catalogue, found: dict[str, Objects], options: ReadOptions, form: WordFormat, is_frame: bool
) -> None:
    """Raise InputError if what the names tell of may be only a part of the objects.

    Names that are ours, or that number their slots, are trusted even if some collections are missing, unless there are
    objects of an unknown kind.
    """
    unknown = [group for group in names.groups if not group.kind and (is_frame or group.system("jet"))]
    lacking = [kind for kind in BASIC_KINDS if form.find(kind) and kind not in (*found, *options.absent)]
    are_ours = all(each.branches[0].startswith(kind) for kind, each in found.items())
    is_trusted = is_frame or are_ours or any("*" in each.branches[0] for each in found.values())
    if not found or (lacking and not is_trusted):
        raise _unknown_format_error(names)
    if unknown and (is_frame or lacking):
        name = next(iter(next(iter(unknown[0].names.values())).values()))
        raise InputError(
            f"{names.path}: '{name}' is of no known object, and so its format is not recognised; drop that, "
            "or name the branches with events.met, events.electron, events.muon and events.jet in design.toml"
        )


def _matching_formats(names: Catalogue, options: ReadOptions, form: WordFormat) -> list[str]:
    """List the keys of the known formats that the names fit and events.format allows, best first.

    Formats with the trigger's objects come first if the layout has the trigger's words, and last if it has not.
    """
    possible = {key: known for key, known in KNOWN.items() if known.never not in names}
    found = {key: known.found_in(names) for key, known in possible.items()}
    keys = [
        key for key, known in possible.items() if found[key] and set(known.required) <= {*found[key], *options.absent}
    ]
    collections = [collection for collection in form.layout if collection.size > 1]
    wants_trigger = any(ours.has_words_of(theirs) for ours in collections for theirs in GLOBAL_TRIGGER.layout)
    keys.sort(key=lambda key: KNOWN[key].hardware != wants_trigger)
    return [key for key in keys if options.format in ("auto", key)]


def _own_objects(names: Catalogue, kinds: list[str]) -> dict[str, Objects]:
    """Find those of the user's own `kinds` whose branches have their name, as Photon_pt has for photon."""
    named = {kind: tuple(names.in_any_case(f"{kind}_{field}", kind) for field in FIELDS) for kind in kinds}
    return {kind: Objects(kind, branches) for kind, branches in named.items() if all(branches)}


def with_further_branches_and_filters(
    names: Catalogue, options: ReadOptions, form: WordFormat, found: dict[str, Objects]
) -> tuple[Objects, ...]:
    """Add events.where to the collections, and the branch of each further word.

    That is the one which [events] names, or one like Muon_quality beside Muon_pt.
    """
    for condition in options.where:
        if condition.name not in found:
            raise InputError(f"{names.path} has no branches of '{condition.name}' for events.where to choose among")
        names.require("where", condition.branch)
        where = (*found[condition.name].where, (condition.branch, condition.values))
        found = found | {condition.name: replace(found[condition.name], where=where)}
    completed = []
    for objects in (found[kind] for kind in form.kinds if kind in found):
        collection = form.find(objects.kind)
        stem = re.sub(r"[._:/][^._:/]+$", "", objects.branches[0])
        further = []
        for word in collection.further if collection else ():
            key, usual = f"{objects.kind}_{word.name}", f"{stem}_{word.name}"
            (branch,) = options.branches_of(key) or (names.in_any_case(usual, key) or usual,)
            names.require(key, branch)
            further.append(branch)
        completed.append(replace(objects, further=tuple(further)))
    return tuple(completed)


def choose_format(
    names: Catalogue, options: ReadOptions, form: WordFormat, *, is_frame: bool
) -> tuple[Format, tuple[str, ...]]:
    """Return a format with one entry for each kind of object that a container holds, and the warnings for its user."""
    named = named_objects(names, options, form)
    keys = _matching_formats(names, options, form)
    # Naming the branches of one of these kinds sets a known format aside. Other kinds are added to that format.
    # A format in hardware units takes only counts in addition, since the unit of anything else could differ.
    overriding = set(form.kinds) - set(COUNTS) if keys and KNOWN[keys[0]].hardware else set(BASIC_KINDS)
    is_overridden = bool(overriding & named.keys()) or len(form.own_kinds) == len(form.layout)
    if options.format != "auto" or (keys and not is_overridden):
        chosen = KNOWN[keys[0] if keys else options.format]
        found = chosen.found_in(names) | named
        for objects in chosen.objects:
            if objects.kind in chosen.required and objects.kind not in (*found, *options.absent):
                names.require(objects.kind, *objects.needed_branches)
    else:
        chosen, keys, found = Format("named branches", ()), [], named
        # A pattern or a single name picks one of several candidates, and leaves the other collections to be found.
        picks = any(
            "*" in each.branches[0] or len(set(options.branches_of(kind))) < len(each.branches)
            for kind, each in named.items()
        )
        if picks or not (set(BASIC_KINDS) & named.keys() or (named and len(form.own_kinds) == len(form.layout))):
            found = _objects_by_their_names(names, [kind for kind in form.kinds if kind not in named], form) | named
            if not named.keys() - set(SINGLES):
                _check_understood(names, found, options, form, is_frame)
    if not chosen.hardware:
        found = _own_objects(names, [kind for kind in form.own_kinds if kind not in found]) | found
    notes = [f'is read as {chosen.title}; for its other objects, set events.format = "{key}"' for key in keys[1:]]
    if "met" in found and found["met"].branches[0].startswith("MET_Core"):
        notes.append(
            "gives a term of ATLAS's MET_Core as MET. That is the soft term, and not the total: rebuild MET first"
        )
    return replace(chosen, objects=with_further_branches_and_filters(names, options, form, found)), tuple(notes)
