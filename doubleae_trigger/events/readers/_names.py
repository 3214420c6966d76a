"""Works out from the names of arrays, branches or columns which objects they hold."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from doubleae_trigger.events import SINGLES

_KIND_WORDS = {
    "met": ("met", "pfmet", "etmiss", "missinget", "missing"),
    "electron": ("electron", "electrons", "ele", "el", "e", "eg", "egamma", "egammas"),
    "muon": ("muon", "muons", "mu"),
    "jet": ("jet", "jets", "j"),
    "tau": ("tau", "taus"),
    "ht": ("ht",),
    "towers": ("towers", "tower"),
    "taken": ("taken",),
}
# The names that `vector` has for coordinates, by those that files have. Of two for one, the first is taken.
_COORDINATES = {"pt": "rho", "rho": "rho", "et": "rho", "eta": "eta", "phi": "phi", "theta": "theta"}
_COORDINATES |= {prefix + axis: axis for prefix in ("p", "mp", "") for axis in "xyz"}
USUAL_COORDINATES = ("rho", "eta", "phi")
_OF_OBJECTS = (USUAL_COORDINATES, ("x", "y", "z"), ("rho", "z", "phi"), ("rho", "theta", "phi"), ("x", "y", "eta"))
_OF_MET = (("rho", "phi"), ("x", "y"))
_PART = re.compile(r"p[Tt](?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")


def _kind_and_end(name: str, own_kinds: Sequence[str] = ()) -> tuple[str, int]:
    """Return the kind of object that a name mentions first, and where that mention ends, or else "" and 0."""
    for kind in sorted(own_kinds, key=len, reverse=True):
        if own := re.match(rf"(?i:{kind})s?(?![a-z])", name):
            return kind, own.end()
    mentions = (
        (kind, part.end())
        for part in _PART.finditer(name)
        for kind, words in _KIND_WORDS.items()
        if part[0].lower() in words
    )
    return next(mentions, ("", 0))


def kind_in_name(name: str) -> str:
    """Return the kind of object that a name mentions first, such as "muon" for mu1_pt, or "" if it mentions none."""
    return _kind_and_end(name)[0]


def coordinates_of(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the coordinates that the names of an object's fields state, or () unless they make up a whole system."""
    stated = tuple(_COORDINATES[found[2]] if (found := _split_name(name, ())) else name[-1:].lower() for name in names)
    return stated if sorted(stated) in map(sorted, (*_OF_OBJECTS, *_OF_MET)) else ()


@dataclass(frozen=True)
class Group:
    """Holds names that differ only in a coordinate and in the number of a slot, as jet_1_pt and jet_2_phi do."""

    kind: str  # empty if the names mention none
    stem: str  # has {} in place of the coordinate, and * in place of the number
    names: dict[str, dict[int, str]]  # by coordinate, and then by slot

    def system(self, kind: str) -> tuple[str, ...]:
        """Return the first set of coordinates that the group has and that is enough for this kind, or () if none is."""
        systems = _OF_MET if kind == "met" else (("rho",),) if kind in SINGLES else _OF_OBJECTS
        return next((system for system in systems if self.names.keys() >= set(system)), ())

    def pattern(self, coordinate: str) -> str:
        """Return the name of a coordinate, which has a * if there are several slots."""
        name, *others = self.names[coordinate].values()
        before, _, after = self.stem.partition("*")
        number = rf"(?<=^.{{{len(before)}}})\d+" if "{}" in after else rf"\d+(?=.{{{len(after)}}}$)"
        return re.sub(number, "*", name) if others else name


def _split_name(name: str, own_kinds: Sequence[str]) -> tuple[str, str, str, int] | None:
    """Return the kind, the stem, the word for the coordinate and the slot's number in a name, or None without those."""
    parts = list(_PART.finditer(name))
    kind, kind_end = _kind_and_end(name, own_kinds)
    if kind in SINGLES and len(parts) == 1:
        return kind, f"{name}_{{}}", "pt", 0
    if kind == "met" and parts[-1][0].lower() == kind and parts[-1].start() >= kind_end:  # as in met_met
        return kind, f"{name[: parts[-1].start()]}{{}}", "pt", 0
    words = [part for part in parts if not part[0].isdigit()]
    named = [
        part
        for part in words
        if part[0].lower() in _COORDINATES and (part is words[-1] or not name[part.end()].isalpha())
    ]
    if not named:
        return None
    coordinate = named[-1]
    replaced = {coordinate: "{}"}
    # The 4 of ak4Jet or Jet_ak4 is no slot's number.
    numbers = (part for part in reversed(parts) if part[0].isdigit() and part.start() >= kind_end)
    ends = (kind_end, coordinate.end())
    number = next((part for part in numbers if part.start() in ends or not name[part.start() - 1].isalpha()), None)
    if number and kind not in SINGLES:
        replaced[number] = "*"
    stem = name
    for part in sorted(replaced, key=re.Match.start, reverse=True):
        stem = stem[: part.start()] + replaced[part] + stem[part.end() :]
    if kind in SINGLES and len(parts) == 2:  # METPhi goes with MET, as MET_phi does
        stem = re.sub(r"(?<=[A-Za-z])\{\}$", "_{}", stem)
    return kind, stem, coordinate[0].lower(), int(number[0]) if number in replaced and number else 0


def groups_in(names: Iterable[str], own_kinds: Sequence[str]) -> list[Group]:
    """Sort those of the names that end in a coordinate into groups."""
    split = [(*found, name) for name in names if (found := _split_name(name, own_kinds))]
    groups: dict[str, Group] = {}
    for kind, stem, word, slot, name in sorted(split, key=lambda each: (list(_COORDINATES).index(each[2]), each[3])):
        groups.setdefault(stem, Group(kind, stem, {})).names.setdefault(_COORDINATES[word], {}).setdefault(slot, name)
    return list(groups.values())
