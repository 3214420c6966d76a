"""Declares the [variations] settings: how a real detector may differ from its simulation, and by how much."""

from dataclasses import dataclass

from doubleae_trigger.base import SettingError, SettingsTable, setting, suggestion
from doubleae_trigger.events._layout import KINDS, LEPTONS, WordFormat

SUMS = ("met", "ht")
_OWN = "your own"  # stands for each collection that is the user's own
_OBJECTS = (*LEPTONS, "tau", "jet", _OWN)
# The collections that each kind of variation takes one at a time. The others change the whole detector at once.
APPLIES_TO = {
    "scale": (*SUMS, *_OBJECTS),
    "resolution": ("ht", *_OBJECTS),
    "noise_gev": ("met",),
    "offset_x_gev": ("met",),
    "offset_y_gev": ("met",),
    "threshold": _OBJECTS,
    "efficiency": _OBJECTS,
    "extra": _OBJECTS,
    "in_jets": LEPTONS,
    "fakes": LEPTONS,
    "pile_up": ("",),
    "dead": ("",),
    "hot": ("",),
    "mix": ("met", *_OBJECTS),
}
_NEED_JETS = ("in_jets", "fakes", "pile_up", "hot")
_MOST = {
    "scale": 0.5,
    "noise_gev": 1000,
    "offset_x_gev": 1000,
    "offset_y_gev": 1000,
    "threshold": 10,
    "extra": 5,
    "pile_up": 5,
    "mix": 10,
}  # the largest size; otherwise 1
_NAMES = {
    "scale": "{objects} scale {size:+.3g}%",
    "resolution": "{objects} smeared by {size:.3g}%",
    "noise_gev": "{objects} noise {size:.3g} GeV",
    "offset_x_gev": "{objects} offset {size:+.3g} GeV in x",
    "offset_y_gev": "{objects} offset {size:+.3g} GeV in y",
    "threshold": "{objects} threshold {size:+.3g}%",
    "efficiency": "{size:.3g}% of {objects}s lost",
    "extra": "{size:.3g} extra soft {objects}s",
    "in_jets": "{objects}s in {size:.3g}% of jets",
    "fakes": "harder fake {objects}s from {size:.3g}% of jets",
    "pile_up": "pile-up, {size:.3g} more jets",
    "dead": "dead sector, {size:.3g}%",
    "hot": "hot sector in {size:.3g}% of events",
    "mix": "mix, {size:+.3g}% with harder {objects}",
}
OFFSETS = ("offset_x_gev", "offset_y_gev")
_TWO_SIDED = ("scale", *OFFSETS)  # each of these comes twice, up and down
_IN_OWN_UNITS = ("noise_gev", *OFFSETS, "extra", "pile_up")  # the others are shares


@dataclass(frozen=True)
class Variation(SettingsTable):
    """Describes one change of the detector. It is also an entry of variations.sizes."""

    kind: str = setting("scale", "which change", choices=tuple(APPLIES_TO))
    objects: str = setting("", "the collection that it changes")
    size: float = setting(0.0, "in the unit of that kind's setting; 0 leaves it out", -1000, 1000)

    @property
    def prior_variance(self) -> float:
        """Return the prior variance of how much of this variation a real detector has, in units of its size.

        It is 1, which the two directions of a scale or an offset share between them.
        """
        return 0.5 if self.kind in _TWO_SIDED else 1.0

    @property
    def name(self) -> str:
        """Describe the variation for a table or a plot, as in "jet scale +5%"."""
        size = self.size if self.kind in _IN_OWN_UNITS else 100 * self.size
        return _NAMES[self.kind].format(
            objects=self.objects.upper() if self.objects in SUMS else self.objects, size=size
        )


def _size_setting(kind: str, default: float, doc: str) -> float:
    """Declare the setting for the size of one kind of variation, from 0 to that kind's limit."""
    return setting(default, doc, 0, _MOST.get(kind, 1))


@dataclass(frozen=True)
class Variations(SettingsTable):
    """Holds the [variations] settings: a size for each kind of variation, and other sizes for single collections."""

    scale: float = _size_setting("scale", 0.05, "each collection's pT goes up, and down, by this share")
    resolution: float = _size_setting("resolution", 0.05, "each collection's pT is smeared by this share")
    noise_gev: float = _size_setting("noise_gev", 10.0, "MET gains this noise on each axis")
    offset_x_gev: float = _size_setting("offset_x_gev", 5.0, "MET is shifted by this along x, either way")
    offset_y_gev: float = _size_setting("offset_y_gev", 5.0, "MET is shifted by this along y, either way")
    threshold: float = _size_setting("threshold", 0.2, "the least pT of each kind of object rises by this share")
    efficiency: float = _size_setting("efficiency", 0.05, "this share of each kind of object is lost")
    extra: float = _size_setting("extra", 0.02, "an event gains this many soft objects of each kind, on average")
    in_jets: float = _size_setting("in_jets", 0.01, "this share of jets gains an electron, or a muon")
    fakes: float = _size_setting("fakes", 0.2, "this share of jets is taken for a lepton, in place of a softer one")
    pile_up: float = _size_setting(
        "pile_up", 0.4, "an event gains this many soft jets, with their towers and MET noise"
    )
    dead: float = _size_setting("dead", 0.03, "a sector with this share of the detector sees nothing but muons")
    hot: float = _size_setting("hot", 0.005, "this share of events gains a jet at one place")
    mix: float = _size_setting(
        "mix", 0.2, "events that are harder than most in each collection become this much commoner"
    )
    sizes: tuple[Variation, ...] = setting((), "other sizes for single collections")

    def __post_init__(self) -> None:
        for entry in self.sizes:
            where = f"variations.sizes, '{entry.kind}'"
            if APPLIES_TO[entry.kind] == ("",):
                raise SettingError(f"{where}: it changes the whole detector, so set variations.{entry.kind}")
            if (entry.objects if entry.objects in KINDS else _OWN) not in APPLIES_TO[entry.kind]:
                hint = suggestion(entry.objects, APPLIES_TO[entry.kind])
                raise SettingError(f"{where}: objects cannot be '{entry.objects}'; {hint}")
            most = _MOST.get(entry.kind, 1)
            if not 0 <= entry.size <= most:
                raise SettingError(f"{where}: size must be between 0 and {most:g}, not {entry.size:g}")
        if len({(entry.kind, entry.objects) for entry in self.sizes}) < len(self.sizes):
            raise SettingError("variations.sizes may name each kind once for each collection")

    def for_layout(self, form: WordFormat) -> list[Variation]:
        """List the variations that apply to this layout and are not 0. Scales and offsets come twice, up and down."""
        if lacking := [entry for entry in self.sizes if not form.find(entry.objects)]:
            hint = suggestion(lacking[0].objects, [c.name for c in form.layout])
            raise SettingError(f"variations.sizes names '{lacking[0].objects}', which words.collections lacks; {hint}")
        sizes = {(entry.kind, entry.objects): entry.size for entry in self.sizes}
        found = []
        for kind, collections in APPLIES_TO.items():
            if kind in _NEED_JETS and not form.find("jet"):
                continue
            for objects in (*collections[:-1], *form.own_kinds) if _OWN in collections else collections:
                size = sizes.get((kind, objects), getattr(self, kind))
                if size and (not objects or form.find(objects)):
                    found.append(Variation(kind, objects, size))
                    if kind in _TWO_SIDED:
                        found.append(Variation(kind, objects, -size))
        return found
