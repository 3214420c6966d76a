"""Defines the [events] settings, which settle what a file leaves ambiguous."""

from dataclasses import dataclass, fields
from typing import Any

from doubleae_trigger.base import InputError, SettingError, SettingsTable, setting, suggestion
from doubleae_trigger.events import FIELDS, KINDS, NAME_PATTERN, SINGLES, WordFormat
from doubleae_trigger.events.readers._source import MAX_OBJECTS

FORMATS = ("nanoaod", "l1-nanoaod", "l1-scouting", "hlt-scouting", "l1ntuple", "delphes", "cms-public")


def fields_of(kind: str) -> tuple[int, ...]:
    """Return the indices of the fields that a kind of object has: 0 for pT, 1 for eta and 2 for phi."""
    if kind == "met":
        return (0, 2)
    return (0,) if kind in SINGLES else (0, 1, 2)


@dataclass(frozen=True)
class ObjectFilter(SettingsTable):
    """Holds an entry of events.where, which keeps the objects whose `branch` has one of the `values`."""

    name: str = setting("jet", "the kind of object", pattern=NAME_PATTERN)
    branch: str = setting("", "a branch with a number for each of its objects")
    values: tuple[int, ...] = setting((), "the numbers of those that are kept")

    def __post_init__(self) -> None:
        if not self.branch or not self.values:
            raise SettingError(f"events.where, '{self.name}': give a branch and its values, such as values = [0]")


@dataclass(frozen=True)
class Slots(SettingsTable):
    """Holds an entry of events.slot_order: a run of an array's slots that hold one kind of object."""

    name: str = setting("jet", "the kind of object", pattern=NAME_PATTERN)
    slots: int = setting(1, "how many slots in a row hold it", 1, MAX_OBJECTS)

    def __post_init__(self) -> None:
        if self.name in SINGLES and self.slots > 1:
            raise SettingError(f"events.slot_order, '{self.name}': an event has one, so slots must be 1")


@dataclass(frozen=True)
class OwnBranches:
    """Holds a key of [events] that is named after one of the user's own collections, or after a further word."""

    name: str  # such as photon or muon_quality
    branches: tuple[str, ...]


@dataclass(frozen=True)
class ReadOptions(SettingsTable):
    """Holds the [events] table of design.toml, which says how files of events are read."""

    dataset: str = setting("", "the ROOT tree, or the HDF5 or .npz array or group, to read; empty finds it")
    pt_unit: str = setting(
        "auto",
        "auto takes GeV, and stops if pT looks otherwise; hardware is the CMS Global Trigger's integers, angles too",
        choices=("auto", "GeV", "MeV", "hardware"),
    )
    slots: str = setting("fixed", "by-class regroups objects by their class column", choices=("fixed", "by-class"))
    order: str = setting("sort", "as-stored keeps the file's order of objects", choices=("sort", "as-stored"))
    absent: tuple[str, ...] = setting(
        (), "collections that the files lack on purpose, as the chip will", pattern=NAME_PATTERN
    )
    not_finite: str = setting("stop", "skip leaves out events with NaN or infinity", choices=("stop", "skip"))
    slot_order: tuple[Slots, ...] = setting((), "an array's slots; empty is MET, 4 electrons, 4 muons, 10 jets")
    columns: tuple[str, ...] = setting(FIELDS, "the order of an object's values in an array", choices=FIELDS)
    met_has_eta: bool = setting(False, "accept an array whose MET has an eta, which is a sign of another order")
    format: str = setting("auto", "the known format whose objects to read", choices=("auto", *FORMATS))
    met: tuple[str, ...] = setting((), "branches of MET: pT, phi; with none named, the format is recognised")
    electron: tuple[str, ...] = setting((), "branches of electrons: pT, eta, phi, or x, y, z, or one that has them all")
    muon: tuple[str, ...] = setting((), "branches of muons: pT, eta, phi")
    jet: tuple[str, ...] = setting((), "branches of jets; a * stands for the number of a slot, as in jet_*_pt")
    tau: tuple[str, ...] = setting((), "branches of taus: pT, eta, phi")
    ht: tuple[str, ...] = setting((), "the branch of HT")
    towers: tuple[str, ...] = setting((), "the branch of the tower count")
    taken: tuple[str, ...] = setting((), "the branch that is not 0 where another trigger took the event")
    own: tuple[OwnBranches, ...] = setting(
        (), "branches of a collection of your own, or the branch of a further word, as in photon or muon_quality"
    )
    where: tuple[ObjectFilter, ...] = setting((), "keeps the objects of one type or crossing")
    met_as: str = setting("pt-phi", "x-y takes the branches of MET as its components", choices=("pt-phi", "x-y"))
    met_entry: str = setting("only", "which MET to take of an event's several", choices=("only", "first", "last"))
    identifiers: tuple[str, ...] = setting((), "branches that identify an event; empty takes the format's")
    pileup: str = setting("", "the branch or array of the pile-up; empty takes nPV_True or Pileup_nTrueInt")
    weight: str = setting("", 'the branch or array of event weights; empty takes a usual name, and "none" takes none')

    def __post_init__(self) -> None:
        for name in KINDS:
            self._check_count(name, len(fields_of(name)))
        if sorted(self.columns) != sorted(FIELDS):
            raise SettingError("events.columns must name each of pt, eta and phi once")
        if len({entry.name for entry in self.slot_order}) < len(self.slot_order):
            raise SettingError("events.slot_order may name each kind once")
        if self.met_as == "x-y" and (len(self.met) != 2 or self.pt_unit == "hardware"):
            raise SettingError('events.met_as = "x-y" needs the two branches in events.met, in GeV or MeV')

    def branches_of(self, key: str) -> tuple[str, ...]:
        """Return the branches that are named for a kind of object, or for a further word such as muon_quality."""
        own = (entry.branches for entry in self.own if entry.name == key)
        return getattr(self, key) if key in KINDS else next(own, ())

    @property
    def names_branches(self) -> bool:
        """Say whether a collection's branches are named, by themselves or through a format."""
        return self.format != "auto" or bool(self.own) or any(map(self.branches_of, KINDS))

    def refuse(self, path: object, *keys: str) -> None:
        """Raise InputError if one of these keys, which can have no effect on the file at `path`, is set."""
        for key in keys:
            if getattr(self, key) != getattr(ReadOptions, key):
                name = self.own[0].name if key == "own" else key
                raise InputError(f"{path} is not of a kind that events.{name} applies to; remove that from design.toml")

    def _check_count(self, key: str, wanted: int) -> None:
        """Raise SettingError unless that key names `wanted` branches, or one for all its fields, or none."""
        found = len(self.branches_of(key))
        if found not in (0, 1, wanted):
            raise SettingError(f"events.{key} needs {wanted} branch name{'s' if wanted > 1 else ''}, not {found}")

    def check(self, form: WordFormat) -> None:
        """Raise SettingError if a setting names a collection or a further word that the layout does not have."""
        wanted = dict.fromkeys(form.own_kinds, len(FIELDS))
        wanted |= {f"{c.name}_{word.name}": 1 for c in form.layout for word in c.further}
        if taken := [key for key in wanted if key in _KEYS]:
            raise SettingError(f"words.collections: [events] has a key '{taken[0]}' already; choose another name")
        for entry in self.own:
            if entry.name not in wanted:
                raise SettingError(f"unknown key 'events.{entry.name}'; {suggestion(entry.name, [*wanted, *_KEYS])}")
            self._check_count(entry.name, wanted[entry.name])
        if unknown := [name for name in self.absent if not form.find(name)]:
            names = [collection.name for collection in form.layout]
            raise SettingError(f"events.absent cannot name '{unknown[0]}'; {suggestion(unknown[0], names)}")
        for key, names in (
            ("where", [each.name for each in self.where]),
            ("slot_order", [each.name for each in self.slot_order]),
        ):
            if unknown := [name for name in names if name not in form.kinds]:
                raise SettingError(f"events.{key}.name cannot be '{unknown[0]}'; {suggestion(unknown[0], form.kinds)}")


_KEYS = [declared.name for declared in fields(ReadOptions)]


def gather_own_branches(table: Any) -> None:
    """Move those keys of a design's [events] that list branches under a name of the user's own into `own`."""
    if not isinstance(table, dict):
        return
    if "own" in table:
        raise SettingError("unknown key 'events.own'; name a collection's branches as in photon = [...]")
    table["own"] = [
        {"name": key, "branches": table.pop(key)}
        for key in list(table)
        if key not in _KEYS and isinstance(table[key], list)
    ]
