"""Reads a data frame that has a column for each value, by the names of its columns."""

from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, InputError, log
from doubleae_trigger.events import FIELDS, Sources, WordFormat, class_code
from doubleae_trigger.events.readers._names import kind_in_name, name_parts
from doubleae_trigger.events.readers._options import fields_of
from doubleae_trigger.events.readers._source import MAX_OBJECTS

_FIELD_WORDS = {"pt": 0, "et": 0, "eta": 1, "phi": 2}
_EXAMPLE = "met_pt, met_phi, electron1_pt, electron1_eta, ..."
_Slot = tuple[str, tuple[int, ...]]  # a kind, and the numbers in its columns' names


def _slot_and_field(name: str) -> tuple[_Slot, int] | None:
    """Return the slot and the field (0 pT, 1 eta, 2 phi) that a column's name gives, or None if it does not say."""
    parts = name_parts(name)
    kind = kind_in_name(name)
    field = next((_FIELD_WORDS[part] for part in parts if part in _FIELD_WORDS), None)
    if field is None and kind and len(parts) == 1 and 1 not in fields_of(kind):
        field = 0  # a bare name such as "ht" stands for the pT of that sum
    if not kind or field is None:
        return None
    return (kind, tuple(int(part) for part in parts if part.isdigit())), field


def frame_to_array(frame: Any) -> Floats | None:
    """Arrange a frame's columns by their names into an array (events, objects, 4), whose last column is the class.

    Return None if no name tells what its column holds. Raise InputError if a column is missing, repeated or of an
    unknown object.
    """
    meanings = {column: _slot_and_field(str(column)) for column in frame.columns}
    if not any(meanings.values()):
        if any(isinstance(column, str) for column in meanings):
            log.warning("the frame's columns are not named as %s, so they are taken in that order", _EXAMPLE)
        return None
    slots: dict[_Slot, dict[int, Any]] = {}  # for each slot, the column of each field
    for column in frame.columns:
        meaning = meanings[column]
        if meaning is None:
            if _FIELD_WORDS.keys() & name_parts(str(column)):
                raise InputError(
                    f"the frame's column '{column}' is of no known object; drop it, or name it as {_EXAMPLE}"
                )
            continue
        slot, field = meaning
        columns = slots.setdefault(slot, {})
        if field in columns:
            raise InputError(f"the frame's columns '{columns[field]}' and '{column}' mean the same; drop one")
        columns[field] = column
    if len(slots) > MAX_OBJECTS:
        raise InputError(f"the frame has {len(slots)} objects an event; the limit is {MAX_OBJECTS}")
    array = np.zeros((len(frame), len(slots), 4))
    for place, ((kind, _), columns) in enumerate(sorted(slots.items())):
        if lacking := [FIELDS[field] for field in fields_of(kind) if field not in columns]:
            raise InputError(
                f"the frame has '{next(iter(columns.values()))}', and no column for its {lacking[0]}; add it"
            )
        for field, column in columns.items():
            array[:, place, field] = frame[column]
        array[:, place, 3] = class_code(kind)
    return array


def frame_in_layout_order(frame: Any, form: WordFormat) -> Floats:
    """Arrange a frame that has a column for each of the layout's words, by name, into (events, slots, fields).

    Raise InputError if a word has no column, or several.
    """
    array = np.zeros((len(frame), form.n_inputs))
    for position, word in enumerate(Sources(form).own_words):
        if word.format.bits:
            columns = [column for column in frame.columns if str(column).lower() == word.name]
            if len(columns) != 1:
                raise InputError(f"the frame needs one column '{word.name}', and has {len(columns)}; correct it")
            array[:, position] = frame[columns[0]]
    return array.reshape(len(frame), form.n_slots, form.n_fields)
