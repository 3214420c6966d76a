"""Counts objects above a pT from the raw words, as the chip does for the categories and the menu."""

import numpy as np

from doubleae_trigger.base import Ints, SettingError
from doubleae_trigger.events._layout import KINDS, LEPTONS, WordFormat
from doubleae_trigger.events._words import Words

COUNTABLE = (*KINDS, "lepton")
Comparisons = tuple[tuple[int, int], ...]  # a slot, and the code that its pT word must exceed


def objects_above(objects: str, above_gev: float, form: WordFormat, setting: str) -> Comparisons:
    """Return a comparison for each slot of `objects`, which holds if its pT is above `above_gev`.

    If the layout has no such slots, raise a SettingError that names `setting`.
    """
    kinds = LEPTONS if objects == "lepton" else (objects,)
    slots = form.slots_of(*kinds)
    if not slots:
        raise SettingError(f"{setting} counts '{objects}', which words.collections lacks; add it there")
    return tuple((slot, form.by_slot[slot].above_code(above_gev)) for slot in slots)


def count_true(words: Words, comparisons: Comparisons) -> Ints:
    """Count, for each event, how many of the comparisons hold."""
    found = np.zeros(len(words), np.uint8)
    for slot, code in comparisons:
        found += words[:, slot, 0] > code
    return found
