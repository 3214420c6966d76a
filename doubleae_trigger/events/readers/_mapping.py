"""Decides which branches of a table are read: those of a known format, or those that [events] names."""

import re
from collections.abc import Collection
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from doubleae_trigger.base import InputError
from doubleae_trigger.events import ADC2021, COUNTS, FIELDS, GLOBAL_TRIGGER, WordFormat
from doubleae_trigger.events.readers._formats import KNOWN, Format, Objects
from doubleae_trigger.events.readers._names import are_components, kind_in_name
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._source import PILEUP, PILEUP_NAMES, WEIGHT, weight_name


def _require_branches(path: Path, names: Collection[str], key: str, *branches: str) -> None:
    """Raise InputError, naming the setting events.`key`, if one of `branches` is not among the table's `names`.

    The message suggests a similar branch, but never one of another kind of object.
    """
    for branch in branches:
        if branch not in names:
            fitting = [name for name in names if kind_in_name(name) == kind_in_name(branch)]
            close = get_close_matches(branch, fitting, n=1)
            hint = f" (did you mean '{close[0]}'?)" if close else ""
            raise InputError(
                f"{path} has no branch '{branch}'; name its branches with events.{key} in design.toml{hint}"
            )


def _unknown_format_error(path: Path, names: Collection[str]) -> InputError:
    """Return the error for a table of no known format, which says what it lacks of the nearest one."""
    nearest = max(KNOWN.values(), key=lambda known: len(known.found_in(names)))
    found = nearest.found_in(names)
    lacking = [objects for objects in nearest.objects if objects.kind in nearest.required and objects.kind not in found]
    hint = ""
    if found and lacking:
        hint = f" It is like {nearest.title}, but has no {' and '.join(lacking[0].needed_branches)}."
    return InputError(
        f"{path}: its format is not recognised.{hint} Name the branches that it has with events.met, "
        "events.electron, events.muon and events.jet in design.toml"
    )


def _met_term_warning(objects: Objects | None) -> tuple[str, ...]:
    """Return a warning if the branches of MET are ATLAS's MET_Core, which is only one term of it, and otherwise ()."""
    if objects is None or not objects.branches[0].startswith("MET_Core"):
        return ()
    return ("gives a term of ATLAS's MET_Core as MET. That is the soft term, and not the total: rebuild MET first",)


def _matching_formats(names: Collection[str], options: ReadOptions, form: WordFormat) -> list[str]:
    """List the keys of the known formats that a table's branches fit and events.format allows, best first.

    Formats with the trigger's objects come first if the layout has the trigger's words, and last if it has not.
    """
    possible = {key: known for key, known in KNOWN.items() if known.never not in names}
    keys = [key for key, known in possible.items() if set(known.required) <= set(known.found_in(names))]
    collections = [collection for collection in form.layout if collection.size > 1]
    wants_trigger = any(ours.has_words_of(theirs) for ours in collections for theirs in GLOBAL_TRIGGER.layout)
    keys.sort(key=lambda key: KNOWN[key].hardware != wants_trigger)
    return [key for key in keys if options.format in ("auto", key)]


def _branch_in_any_case(path: Path, names: Collection[str], wanted: str, key: str) -> str:
    """Return the one of `names` that is `wanted` but for its capitals, or "". Raise InputError if there are two."""
    found = sorted(name for name in names if name.lower() == wanted.lower())
    if len(found) > 1:
        raise InputError(
            f"{path} has both {found[0]} and {found[1]}; name the right one with events.{key} in design.toml"
        )
    return found[0] if found else ""


def _own_objects_by_name(path: Path, names: Collection[str], kinds: list[str]) -> dict[str, Objects]:
    """Find those of the user's own `kinds` whose branches have their name, as Photon_pt has for photon."""
    found = {}
    for kind in kinds:
        branches = tuple(_branch_in_any_case(path, names, f"{kind}_{field}", kind) for field in FIELDS)
        if all(branches):
            found[kind] = Objects(kind, branches)
    return found


def _with_further_branches(
    path: Path, names: Collection[str], options: ReadOptions, form: WordFormat, objects: Objects
) -> Objects:
    """Add the branch of each further word: the one that [events] names, or one like Muon_quality beside Muon_pt."""
    collection = form.find(objects.kind)
    stem = re.sub(r"[._:][^._:]+$", "", objects.branches[0])
    further = []
    for word in collection.further if collection else ():
        key = f"{objects.kind}_{word.name}"
        usual = f"{stem}_{word.name}"
        (branch,) = options.branches_of(key) or (_branch_in_any_case(path, names, usual, key) or usual,)
        _require_branches(path, names, key, branch)
        further.append(branch)
    return replace(objects, further=tuple(further))


def choose_format(
    path: Path, names: Collection[str], options: ReadOptions, form: WordFormat
) -> tuple[Format, tuple[str, ...]]:
    """Decide which branches hold the objects, from the known formats and from the branches that [events] names.

    Return a format with one entry for each kind that the table holds, and the warnings for its user.
    """
    named = {}
    for kind in form.kinds:
        if branches := options.branches_of(kind):
            _require_branches(path, names, kind, *branches)
            cartesian = are_components(branches) or (kind == "met" and options.met_as == "x-y")
            named[kind] = Objects(kind, branches, cartesian=cartesian)
    keys = _matching_formats(names, options, form)
    # Naming the branches of one of these kinds sets a known format aside. Other kinds are added to that format.
    # A format in hardware units takes only counts in addition, since the unit of anything else could differ.
    if keys and KNOWN[keys[0]].hardware:
        overriding_kinds = set(form.kinds) - set(COUNTS)
    else:
        overriding_kinds = {collection.name for collection in ADC2021.layout}
    has_only_own_kinds = len(form.own_kinds) == len(form.layout)
    if has_only_own_kinds or (named and (not keys or overriding_kinds & set(named))):
        chosen = Format("named branches", (), hardware=options.pt_unit == "hardware")
        keys = []
    elif keys or options.format != "auto":
        chosen = KNOWN[keys[0] if keys else options.format]
    else:
        raise _unknown_format_error(path, names)
    found = chosen.found_in(names) | named
    if not (keys and chosen.hardware):
        found |= _own_objects_by_name(path, names, [kind for kind in form.own_kinds if kind not in named])
    for objects in chosen.objects:
        if objects.kind in chosen.required and objects.kind not in found:
            _require_branches(path, names, objects.kind, *objects.needed_branches)
    for condition in options.where:
        if objects_of_kind := found.get(condition.name):
            _require_branches(path, names, "where", condition.branch)
            where = (*objects_of_kind.where, (condition.branch, condition.values))
            found[condition.name] = replace(objects_of_kind, where=where)
    notes = (f'is read as {chosen.title}; for its other objects, set events.format = "{key}"' for key in keys[1:])
    objects_read = tuple(
        _with_further_branches(path, names, options, form, found[kind]) for kind in form.kinds if kind in found
    )
    return replace(chosen, objects=objects_read), (*notes, *_met_term_warning(found.get("met")))


def choose_identifiers(path: Path, names: Collection[str], options: ReadOptions, chosen: Format) -> dict[str, str]:
    """Map each identifier that the table has (run, event number, pile-up, weight and so on) to its branch."""
    _require_branches(path, names, "identifiers", *options.identifiers)
    if options.pileup:
        _require_branches(path, names, "pileup", options.pileup)
    branches = options.identifiers or [name for name in chosen.identifiers if name in names]
    identifiers = {branch.rpartition("/")[2]: branch for branch in branches}
    pileups = [name for name in (options.pileup, *PILEUP_NAMES) if name in names]
    if pileups:
        identifiers[PILEUP] = pileups[0]
    if weight := weight_name(names, options.weight):
        identifiers[WEIGHT] = weight
    return identifiers
