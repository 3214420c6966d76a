"""Decides which branches of a table are read: those of a known format, or those that [events] names."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._settings import suggestion
from doubleae_trigger.events._adc2021 import ADC2021
from doubleae_trigger.events._cms import GLOBAL_TRIGGER
from doubleae_trigger.events._layout import COUNTS, KINDS, WordFormat
from doubleae_trigger.readers._formats import KNOWN, Format, Objects
from doubleae_trigger.readers._options import ReadOptions
from doubleae_trigger.readers._source import PILEUP, PILEUP_NAMES, WEIGHT, weight_name


def _require(path: Path, names: Collection[str], key: str, *branches: str) -> None:
    for branch in branches:
        if branch not in names:
            raise InputError(
                f"{path} has no branch '{branch}'; name its branches with events.{key} "
                f"in design.toml ({suggestion(branch, list(names))[:200]})"
            )


def _recognised(names: Collection[str], options: ReadOptions, form: WordFormat) -> list[str]:
    """The formats that fit, best first: the trigger's objects, if the layout has the trigger's words."""
    keys = [key for key, known in KNOWN.items() if set(known.required) <= set(known.found_in(names))]
    wants_trigger = any(c.size > 1 and c.has_words_of(theirs) for c in form.layout for theirs in GLOBAL_TRIGGER.layout)
    keys.sort(key=lambda key: KNOWN[key].hardware != wants_trigger)
    return [key for key in keys if options.format in ("auto", key)]


def choose_format(
    path: Path, names: Collection[str], options: ReadOptions, form: WordFormat
) -> tuple[Format, tuple[str, ...]]:
    """A format with one entry for each kind that the table holds, and warnings."""
    named = {
        kind: Objects(kind, branches, cartesian=kind == "met" and options.met_as == "x-y")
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
    else:
        chosen = KNOWN[keys[0] if keys else "nanoaod" if options.format == "auto" else options.format]
    found = chosen.found_in(names) | named
    for objects in chosen.objects:
        if objects.kind in chosen.required and objects.kind not in found:
            _require(path, names, objects.kind, *objects.needed)
    for each in options.where:
        if objects_of_kind := found.get(each.name):
            _require(path, names, "where", each.branch)
            found[each.name] = replace(objects_of_kind, where=(*objects_of_kind.where, (each.branch, each.values)))
    notes = (f'is read as {chosen.title}; for its other objects, set events.format = "{key}"' for key in keys[1:])
    return replace(chosen, objects=tuple(found[kind] for kind in KINDS if kind in found)), tuple(notes)


def choose_identifiers(path: Path, names: Collection[str], options: ReadOptions, chosen: Format) -> dict[str, str]:
    """The branch behind each identifier."""
    _require(path, names, "identifiers", *options.identifiers)
    _require(path, names, "pileup", *filter(None, [options.pileup]))
    branches = options.identifiers or [name for name in chosen.identifiers if name in names]
    pileups = [(PILEUP, name) for name in (options.pileup, *PILEUP_NAMES) if name in names]
    weights = {WEIGHT: name} if (name := weight_name(names, options.weight)) else {}
    return {branch.rpartition("/")[2]: branch for branch in branches} | dict(pileups[:1]) | weights
