"""Counts of objects above a pT, which categories and the menu are made of, and which the chip finds from raw words."""

import numpy as np

from doubleae_trigger.base import Ints, SettingError
from doubleae_trigger.events._layout import KINDS, LEPTONS, WordFormat
from doubleae_trigger.events._words import Words

COUNTABLE = (*KINDS, "lepton")
Comparisons = tuple[tuple[int, int], ...]  # a slot, and the code that its pT word must exceed


def objects_above(objects: str, above_gev: float, form: WordFormat, setting: str) -> Comparisons:
    if not (slots := form.slots_of(*(LEPTONS if objects == "lepton" else (objects,)))):
        raise SettingError(f"{setting} counts '{objects}', which words.collections lacks; add it there")
    return tuple((slot, form.by_slot[slot].above_code(above_gev)) for slot in slots)


def count_true(words: Words, comparisons: Comparisons) -> Ints:
    found = np.zeros(len(words), np.uint8)
    for slot, code in comparisons:
        found += words[:, slot, 0] > code
    return found
