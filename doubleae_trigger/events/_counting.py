"""Counts objects from the raw words, as the chip does for the summaries, the categories and the menu."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from doubleae_trigger.base import Bools, Ints, SettingError, setting, suggestion
from doubleae_trigger.events._layout import FIELDS, KINDS, LEPTONS, NAME_PATTERN, Collection, WordFormat
from doubleae_trigger.events._words import Words

_CUT = re.compile(r"\s*(\w+)\s*([<>]=?|==)\s*([-+]?(?:\d{1,9}\.?\d*|\.\d+))\s*")


@dataclass(frozen=True)
class WordCut:
    """Requires a slot's word number `field` to have a code from `least` to `most`."""

    field: int
    least: int
    most: int


class Comparison(NamedTuple):
    """Holds for an event if the pT word of a `slot` exceeds `code`, and its further words pass all the `cuts`."""

    slot: int
    code: int
    cuts: tuple[WordCut, ...] = ()

    def holds(self, words: Words) -> Bools:
        """Mark the events for which the comparison holds."""
        passing = words[:, self.slot, 0] > self.code
        for cut in self.cuts:
            word = words[:, self.slot, cut.field]
            passing &= (cut.least <= word) & (word <= cut.most)
        return passing


Comparisons = tuple[Comparison, ...]


def objects_setting(default: str, doc: str) -> str:
    """Declare a setting that names a collection, or "lepton" for both electrons and muons."""
    return setting(default, f"{doc}: a collection, or lepton", pattern=NAME_PATTERN)


def where_setting() -> str:
    """Declare a setting that cuts on the further words of the objects that are counted."""
    return setting("", 'and only those whose further words pass, as in "quality >= 8"', optional=True)


def _parse_cut(text: str, collection: Collection, key: str) -> WordCut:
    """Turn a cut such as "quality >= 8" into the codes that pass it. Raise SettingError if none or all of them do."""
    match = _CUT.fullmatch(text)
    if not match:
        raise SettingError(f'{key}: where cannot be {text[:80]!r}; write it as "quality >= 8 and isolation < 0.2"')
    name, relation, number = match.groups()
    further = collection.field_names[len(FIELDS) :]
    if name not in further:
        remedy = suggestion(name, further) if further else "add it to that entry of words.collections"
        raise SettingError(f"{key}: '{collection.name}' has no further word '{name}'; {remedy}")
    field = collection.field_names.index(name)
    word = collection.format_of(field)
    counts = round(float(number) / collection.lsb_of(field), 6)
    least = {">": math.floor(counts) + 1, ">=": math.ceil(counts), "==": math.ceil(counts)}.get(relation, word.min_code)
    most = {"<": math.ceil(counts) - 1, "<=": math.floor(counts), "==": math.floor(counts)}.get(relation, word.max_code)
    least, most = max(least, word.min_code), min(most, word.max_code)
    if least > most or (least, most) == (word.min_code, word.max_code):
        low, high = (code * collection.lsb_of(field) for code in (word.min_code, word.max_code))
        raise SettingError(
            f"{key}: {'no' if least > most else 'every'} value of the word passes '{text.strip()}', since it runs from "
            f"{low:g} to {high:g} in steps of {collection.lsb_of(field):g}; correct the cut, or the word"
        )
    return WordCut(field, least, most)


def objects_above(objects: str, above_gev: float, where: str, form: WordFormat, key: str) -> Comparisons:
    """Return a comparison for each slot of `objects`, which holds if its pT is above `above_gev` and it passes `where`.

    If the layout lacks those slots or words, raise a SettingError that names the setting `key`.
    """
    slots = form.slots_of(*(LEPTONS if objects == "lepton" else (objects,)))
    if not slots:
        remedy = "add it there" if objects in (*KINDS, "lepton") else suggestion(objects, [c.name for c in form.layout])
        raise SettingError(f"{key} counts '{objects}', which words.collections lacks; {remedy}")
    terms = re.split(r"\band\b", where) if where else []
    comparisons = []
    for slot in slots:
        collection = form.by_slot[slot]
        cuts = tuple(_parse_cut(term, collection, key) for term in terms)
        comparisons.append(Comparison(slot, collection.above_code(above_gev), cuts))
    return tuple(comparisons)


def count_true(words: Words, comparisons: Comparisons) -> Ints:
    """Count, for each event, how many of the comparisons hold."""
    found = np.zeros(len(words), np.uint8)
    for comparison in comparisons:
        found += comparison.holds(words)
    return found
