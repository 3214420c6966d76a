"""Decides which branches of a table are read: those of a known format, or those that [events] names."""

from collections.abc import Collection
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from doubleae_trigger.base import InputError
from doubleae_trigger.events import ADC2021, COUNTS, GLOBAL_TRIGGER, KINDS, WordFormat
from doubleae_trigger.events.readers._formats import KNOWN, Format, Objects
from doubleae_trigger.events.readers._names import are_components, kind_named
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._source import PILEUP, PILEUP_NAMES, WEIGHT, weight_name


def _require(path: Path, names: Collection[str], key: str, *branches: str) -> None:
    """What it offers in place of a missing branch is never of another kind of object."""
    for branch in branches:
        if branch not in names:
            fitting = [name for name in names if kind_named(name) == kind_named(branch)]
            close = get_close_matches(branch, fitting, n=1)
            hint = f" (did you mean '{close[0]}'?)" if close else ""
            raise InputError(
                f"{path} has no branch '{branch}'; name its branches with events.{key} in design.toml{hint}"
            )


def _unrecognised(path: Path, names: Collection[str]) -> InputError:
    nearest = max(KNOWN.values(), key=lambda known: len(known.found_in(names)))
    found = nearest.found_in(names)
    lacking = next((each for each in nearest.objects if each.kind in nearest.required and each.kind not in found), None)
    hint = f" It is like {nearest.title}, but has no {' and '.join(lacking.needed)}." if found and lacking else ""
    return InputError(
        f"{path}: its format is not recognised.{hint} Name the branches that it has with events.met, "
        "events.electron, events.muon and events.jet in design.toml"
    )


def _one_term_of_met(objects: Objects | None) -> tuple[str, ...]:
    if objects is None or not objects.branches[0].startswith("MET_Core"):
        return ()
    return ("gives a term of ATLAS's MET_Core as MET. That is the soft term, and not the total: rebuild MET first",)


def _recognised(names: Collection[str], options: ReadOptions, form: WordFormat) -> list[str]:
    """The formats that fit, best first: the trigger's objects, if the layout has the trigger's words."""
    possible = {key: known for key, known in KNOWN.items() if known.never not in names}
    keys = [key for key, known in possible.items() if set(known.required) <= set(known.found_in(names))]
    wants_trigger = any(c.size > 1 and c.has_words_of(theirs) for c in form.layout for theirs in GLOBAL_TRIGGER.layout)
    keys.sort(key=lambda key: KNOWN[key].hardware != wants_trigger)
    return [key for key in keys if options.format in ("auto", key)]


def choose_format(
    path: Path, names: Collection[str], options: ReadOptions, form: WordFormat
) -> tuple[Format, tuple[str, ...]]:
    """A format with one entry for each kind that the table holds, and warnings."""
    named = {
        kind: Objects(kind, branches, cartesian=are_components(branches) or (kind, options.met_as) == ("met", "x-y"))
        for kind in KINDS
        if (branches := getattr(options, kind))
    }
    for kind, objects in named.items():
        _require(path, names, kind, *objects.branches)
    keys = _recognised(names, options, form)
    # What a format may lack can be added to it, unless the units could differ.
    replacing = set(KINDS) - set(COUNTS) if keys and KNOWN[keys[0]].hardware else {c.name for c in ADC2021.layout}
    if named and (not keys or replacing & set(named)):
        chosen = Format("named branches", (), hardware=options.pt_unit == "hardware")
        keys = []
    elif keys or options.format != "auto":
        chosen = KNOWN[keys[0] if keys else options.format]
    else:
        raise _unrecognised(path, names)
    found = chosen.found_in(names) | named
    for objects in chosen.objects:
        if objects.kind in chosen.required and objects.kind not in found:
            _require(path, names, objects.kind, *objects.needed)
    for each in options.where:
        if objects_of_kind := found.get(each.name):
            _require(path, names, "where", each.branch)
            found[each.name] = replace(objects_of_kind, where=(*objects_of_kind.where, (each.branch, each.values)))
    notes = (f'is read as {chosen.title}; for its other objects, set events.format = "{key}"' for key in keys[1:])
    objects_read = tuple(found[kind] for kind in KINDS if kind in found)
    return replace(chosen, objects=objects_read), (*notes, *_one_term_of_met(found.get("met")))


def choose_identifiers(path: Path, names: Collection[str], options: ReadOptions, chosen: Format) -> dict[str, str]:
    """The branch behind each identifier."""
    _require(path, names, "identifiers", *options.identifiers)
    _require(path, names, "pileup", *filter(None, [options.pileup]))
    branches = options.identifiers or [name for name in chosen.identifiers if name in names]
    pileups = [(PILEUP, name) for name in (options.pileup, *PILEUP_NAMES) if name in names]
    weights = {WEIGHT: name} if (name := weight_name(names, options.weight)) else {}
    return {branch.rpartition("/")[2]: branch for branch in branches} | dict(pileups[:1]) | weights
