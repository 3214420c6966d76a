"""Defines the [events] settings, which settle what a file leaves ambiguous."""

from dataclasses import dataclass

from doubleae_trigger.base import SettingError, SettingsTable, setting
from doubleae_trigger.events import FIELDS, KINDS, SINGLES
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

    name: str = setting("jet", "the kind of object", choices=KINDS)
    branch: str = setting("", "a branch with a number for each of its objects")
    values: tuple[int, ...] = setting((), "the numbers of those that are kept")

    def __post_init__(self) -> None:
        if not self.branch or not self.values:
            raise SettingError(f"events.where, '{self.name}': give a branch and its values, such as values = [0]")


@dataclass(frozen=True)
class Slots(SettingsTable):
    """Holds an entry of events.slot_order: a run of an array's slots that hold one kind of object."""

    name: str = setting("jet", "the kind of object", choices=KINDS)
    slots: int = setting(1, "how many slots in a row hold it", 1, MAX_OBJECTS)

    def __post_init__(self) -> None:
        if self.name in SINGLES and self.slots > 1:
            raise SettingError(f"events.slot_order, '{self.name}': an event has one, so slots must be 1")


@dataclass(frozen=True)
class ReadOptions(SettingsTable):
    """Holds the [events] table of design.toml, which says how files of events are read."""

    dataset: str = setting("", "the HDF5 dataset, .npz array or ROOT tree to read; empty finds it")
    pt_unit: str = setting(
        "auto",
        "auto takes GeV, and stops if pT looks otherwise; hardware is the CMS Global Trigger's integers, angles too",
        choices=("auto", "GeV", "MeV", "hardware"),
    )
    slots: str = setting("fixed", "by-class regroups objects by their class column", choices=("fixed", "by-class"))
    order: str = setting("sort", "as-stored keeps the file's order of objects", choices=("sort", "as-stored"))
    not_finite: str = setting("stop", "skip leaves out events with NaN or infinity", choices=("stop", "skip"))
    slot_order: tuple[Slots, ...] = setting((), "an array's slots; empty is MET, 4 electrons, 4 muons, 10 jets")
    columns: tuple[str, ...] = setting(FIELDS, "the order of an object's values in an array", choices=FIELDS)
    met_has_eta: bool = setting(False, "accept an array whose MET has an eta, which is a sign of another order")
    format: str = setting("auto", "which objects to read from a ROOT or Parquet table", choices=("auto", *FORMATS))
    met: tuple[str, ...] = setting((), "branches of MET: pT, phi; with none named, the format is recognised")
    electron: tuple[str, ...] = setting((), "branches of electrons: pT, eta, phi, or three whose names end in x, y, z")
    muon: tuple[str, ...] = setting((), "branches of muons: pT, eta, phi")
    jet: tuple[str, ...] = setting((), "branches of jets: pT, eta, phi")
    tau: tuple[str, ...] = setting((), "branches of taus: pT, eta, phi")
    ht: tuple[str, ...] = setting((), "the branch of HT")
    towers: tuple[str, ...] = setting((), "the branch of the tower count")
    taken: tuple[str, ...] = setting((), "the branch that is not 0 where another trigger took the event")
    where: tuple[ObjectFilter, ...] = setting((), "keeps the objects of one type or crossing")
    met_as: str = setting("pt-phi", "x-y takes the branches of MET as its components", choices=("pt-phi", "x-y"))
    met_entry: str = setting("only", "which MET to take of an event's several", choices=("only", "first", "last"))
    identifiers: tuple[str, ...] = setting((), "branches that identify an event; empty takes the format's")
    pileup: str = setting("", "the branch or array of the pile-up; empty takes nPV_True or Pileup_nTrueInt")
    weight: str = setting("", 'the branch or array of event weights; empty takes a usual name, and "none" takes none')

    def __post_init__(self) -> None:
        for name in KINDS:
            found = len(getattr(self, name))
            wanted = len(fields_of(name))
            if found not in (0, wanted):
                noun = "branch names" if wanted > 1 else "branch name"
                raise SettingError(f"events.{name} needs {wanted} {noun}, not {found}")
        if sorted(self.columns) != sorted(FIELDS):
            raise SettingError("events.columns must name each of pt, eta and phi once")
        if len({entry.name for entry in self.slot_order}) < len(self.slot_order):
            raise SettingError("events.slot_order may name each kind once")
        if self.met_as == "x-y" and (not self.met or self.pt_unit == "hardware"):
            raise SettingError('events.met_as = "x-y" needs the two branches in events.met, in GeV or MeV')
