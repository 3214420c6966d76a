"""Describes the objects of the CMS Global Trigger, with the widths and scales of its own words."""

from dataclasses import replace

from doubleae_trigger.events._layout import CollectionWords, WordFormat

_CALORIMETER = CollectionWords(phi_from_zero=True)  # otherwise as the defaults of [words]
_COLLECTIONS = (
    replace(_CALORIMETER, name="met"),
    replace(_CALORIMETER, name="electron", slots=12, pt_bits=9),
    CollectionWords(
        "muon", 8, 9, pt_offset=1, eta_bits=9, eta_lsb=0.010875, phi_bits=10, phi_bins=576, phi_from_zero=True
    ),
    replace(_CALORIMETER, name="tau", slots=12, pt_bits=9),
    replace(_CALORIMETER, name="jet", slots=12, pt_bits=11),
    CollectionWords("ht"),
    CollectionWords("towers", pt_bits=13),
)
GLOBAL_TRIGGER = WordFormat(collections=_COLLECTIONS)


def global_trigger_words(**slots: int) -> WordFormat:
    """Return the Global Trigger's layout, with each named collection cut to at most that many slots."""
    return WordFormat(
        collections=tuple(replace(c, slots=min(slots.get(c.name, c.slots), c.slots)) for c in _COLLECTIONS)
    )
