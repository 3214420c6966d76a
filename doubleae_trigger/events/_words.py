"""Makes and converts hardware words: the integers that reach the chip.

They are int16, shaped (N, slots, fields). The fields are pT, eta and phi, and then any further words of the layout.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events._cms import GLOBAL_TRIGGER
from doubleae_trigger.events._layout import FIELDS, Collection, WordFormat

Words = NDArray[np.int16]

# Trigger data sits on grids whose points can be exactly half-way between two of ours. Rounding a
# hair above one half puts such a point on the same side however the file rounded it.
ROUNDING_OFFSET = np.float32(0.5 + 2**-10)
_LEAST_PT_GEV = 1e-9  # of a filled slot whose word says 0 GeV
_SIGN = np.int16(-(2**15))


def rounding_constants(columns: Sequence[Collection]) -> Floats:
    """Return three rows with a column for each value of an event: its counts per unit, lowest code and highest code.

    `columns` has the collection of each slot.
    """

    def rows(collection: Collection) -> list[Sequence[float]]:
        pt, eta, phi = collection.formats
        gains = [1 / lsb for lsb in collection.lsbs]
        half_turn = collection.phi_bins // 2 if phi.bits else 0
        return [gains, (0, eta.min_code, -half_turn), (pt.max_code - collection.pt_offset, eta.max_code, half_turn)]

    return np.hstack([rows(c) for c in columns]).astype(np.float32)


def follows_its_kind(form: WordFormat) -> Bools:
    """Mark the slots that follow another slot of the same collection."""
    return np.asarray(np.diff(form.classes, prepend=0) == 0)


def _with_further_words(kinematics: Words, values: Floats, columns: Sequence[Collection]) -> Words:
    """Round and saturate the further words of (N, slots, fields) `values`, and append them to the `kinematics`."""
    further = range(len(FIELDS), values.shape[-1])
    if not further:
        return kinematics
    words = [[(c.lsb_of(at), c.format_of(at).min_code, c.format_of(at).max_code) for at in further] for c in columns]
    lsbs, lowest, highest = np.array(words).transpose(2, 0, 1)
    codes = np.floor(values[..., further].astype(np.float32) / lsbs + ROUNDING_OFFSET).clip(lowest, highest)
    return np.concatenate([kinematics, codes.astype(np.int16)], axis=-1)


def _round_to_words(values: Floats, columns: Sequence[Collection]) -> Words:
    """Round (N, slots, fields) values to words, where `columns` has the collection of each slot."""
    particles = values[..., : len(FIELDS)]
    gain, lowest, highest = rounding_constants(columns)
    with np.errstate(over="ignore"):
        # Single precision from here on, so that a float32 copy of a file gives the same words.
        codes = particles.astype(np.float32, order="C")
        if np.abs(codes[..., 2]).max(initial=0) > np.float32(math.pi):
            phi = particles[..., 2].astype(np.float64)
            codes[..., 2] = np.clip(phi - math.tau * np.rint(phi / math.tau), -math.pi, math.pi)
        flat = codes.reshape(len(codes), len(gain))
        flat *= gain
    flat += ROUNDING_OFFSET
    np.floor(flat, out=flat)
    np.maximum(flat, lowest, out=flat)
    np.minimum(flat, highest, out=flat)
    words = codes.astype(np.int16)
    first, bins, offset = np.array([(c.first_phi, c.phi_bins, c.pt_offset) for c in columns], np.int16).T
    phi_codes = words[..., 2]
    np.subtract(phi_codes, bins, out=phi_codes, where=phi_codes >= first + bins)
    if not first.all():
        np.add(phi_codes, bins, out=phi_codes, where=phi_codes < first)
    if offset.any():
        words[..., 0] += offset * (particles[..., 0] > 0)
    return _with_further_words(words, values, columns)


def digitise(particles: Floats, form: WordFormat) -> Words:
    """Round finite (N, slots, fields) values to words. phi wraps around, and the others saturate."""
    return _round_to_words(particles, form.by_slot)


def digitise_objects(particles: Floats, collection: Collection) -> Words:
    """Round the finite (..., fields) values of any number of objects of one collection to words."""
    return _round_to_words(particles.reshape(-1, 1, particles.shape[-1]), [collection]).reshape(particles.shape)


def _sort_by_falling_pt(objects: Words) -> Words:
    """Return each event's objects by falling pT, then eta, then phi, so that the file's order never matters."""
    if objects.shape[1] == 1:
        return objects
    if objects.shape[2] > len(FIELDS):
        rising = np.lexsort(np.moveaxis(objects, -1, 0)[::-1])
        return np.take_along_axis(objects, rising[:, ::-1, None], axis=1)
    # The three words, made unsigned, are the digits of one number; sorting those is quicker than an argsort.
    digits = np.zeros((*objects.shape[:2], 4), "<i2")
    result = np.empty(objects.shape, np.int16)
    for field in range(3):
        np.bitwise_xor(objects[..., field], _SIGN, out=digits[..., 2 - field])
    digits.view("<i8")[..., 0].sort(axis=1)
    for field in range(3):
        np.bitwise_xor(digits[:, ::-1, 2 - field], _SIGN, out=result[..., field])
    return result


def arrange(words: Words, form: WordFormat, *, sort: bool) -> Words:
    """Clear the other words of empty slots, and with `sort` order each collection by falling pT.

    It works in place, on a contiguous array, and returns that.
    """
    objects = words.reshape(-1, form.n_fields)
    pt, *others = np.ascontiguousarray(objects.T)
    filled = pt > 0
    objects[np.flatnonzero((reduce(np.bitwise_or, others) != 0) & ~filled)] = 0
    if sort:
        # Few events need it, and finding them is much quicker than sorting all.
        rising = np.flatnonzero((pt[1:] >= pt[:-1]) & filled[1:] & np.tile(follows_its_kind(form), len(words))[1:])
        suspects = np.unique((rising + 1) // form.n_slots)
        for collection in (c for c in form.layout if c.size > 1):
            words[suspects, collection.slots] = _sort_by_falling_pt(words[suspects, collection.slots])
    return words


def fill(words: Words, collection: Collection, objects: Words, *, sort: bool) -> None:
    """Fill a collection's slots in `words` with the hardest of any number of objects, or without `sort` the first."""
    filled = objects[..., 0] > 0
    kept: Words = objects * filled[..., None]
    if sort:
        kept = _sort_by_falling_pt(kept)
    else:
        kept = np.take_along_axis(kept, np.argsort(~filled, axis=1, kind="stable")[..., None], axis=1)
    kept = kept[:, : collection.size]
    words[:, collection.start : collection.start + kept.shape[1], : kept.shape[2]] = kept


def _split_by_collection(
    particles: Floats, classes: Ints | Floats, form: WordFormat
) -> Iterator[tuple[Collection, Floats]]:
    """Yield each collection that has objects, with the columns that hold them. Other classes there are set to 0."""
    for collection in form.layout:
        member = np.atleast_2d(classes) == collection.class_code
        columns = np.flatnonzero(member.any(axis=0))
        if len(columns):
            run = slice(columns[0], columns[-1] + 1)
            yield collection, particles[:, run] if member[:, run].all() else particles[:, run] * member[:, run, None]


def regroup(particles: Floats, classes: Ints | Floats, form: WordFormat, *, sort: bool) -> Words:
    """Digitise any number of objects an event, and put them into the slots of their collections.

    `classes` has a class code for each object, or for each column. A collection keeps its hardest objects, or without
    `sort` its first.
    """
    words = form.empty(len(particles))
    for collection, objects in _split_by_collection(particles, classes, form):
        fill(words, collection, digitise_objects(objects, collection), sort=sort)
    return words


def hardest_first(objects: Words) -> Words:
    """Sort each event's objects by falling pT, in place. Those of equal pT keep the order that they came in."""
    pt = objects[..., 0]
    unsorted = np.flatnonzero((pt[:, 1:] > pt[:, :-1]).any(axis=1))
    order = np.argsort(-pt[unsorted], axis=1, kind="stable")
    objects[unsorted] = objects[unsorted[:, None], order]
    return objects


def _fit_into_words(codes: Floats, collection: Collection) -> Words:
    """Bring integer codes into the range of a collection's words: pT and eta saturate, and phi wraps around."""
    words = np.zeros_like(codes, np.int16)
    for field, word in enumerate(collection.formats[:2]):
        if word.bits:
            words[..., field] = np.clip(codes[..., field], np.int16(word.min_code), np.int16(word.max_code))
    if collection.formats[2].bits:
        phi = codes[..., 2]
        first, bins = np.int16(collection.first_phi), np.int16(collection.phi_bins)
        words[..., 2] = phi if first <= phi.min() <= phi.max() < first + bins else (phi - first) % bins + first
    return words


def from_trigger(codes: Floats, classes: Ints | Floats, form: WordFormat, *, sort: bool) -> Words:
    """Put the Global Trigger's integers into the slots of a layout, as `regroup` does with kinematics.

    They pass unchanged into a collection that has the Global Trigger's words, and are converted for any other.
    """
    words = form.empty(len(codes))
    for collection, members in _split_by_collection(codes, classes, form):
        theirs = GLOBAL_TRIGGER.find(collection.name) or collection
        objects = _with_further_words(_fit_into_words(members[..., :3], theirs), members, [collection])
        if sort and objects.shape[1] > collection.size:
            objects = hardest_first(objects)[:, : collection.size]
        if not theirs.has_words_of(collection):
            values = theirs.kinematics(objects[..., :3])
            values[..., 0] += _LEAST_PT_GEV * (objects[..., 0] == theirs.pt_offset) * theirs.pt_offset
            objects[..., :3] = digitise_objects(values, collection)
        fill(words, collection, objects, sort=sort)
    return words


def recode_words(words: Words, source: WordFormat, form: WordFormat) -> Words:
    """Convert sorted words from the layout `source` to `form`. Words that both define alike pass unchanged.

    Between two layouts, only pT, eta and phi are carried over.
    """
    if source.layout == form.layout:
        return words
    result = form.empty(len(words))
    for collection in form.layout:
        theirs = source.find(collection.name)
        if theirs and theirs.has_words_of(collection):
            size = min(theirs.size, collection.size)
            result[:, collection.start : collection.start + size, :3] = words[:, theirs.slots][:, :size, :3]
        elif theirs:
            values = theirs.kinematics(words[:, theirs.slots, :3])
            fill(result, collection, digitise_objects(values, collection), sort=True)
    return result


def in_gev(words: Words, form: WordFormat) -> Floats:
    """Convert words to single-precision kinematics, with phi from -pi to pi, that `digitise` turns back into them."""
    values = form.kinematics(words)
    values[..., 0] = np.maximum(values[..., 0], _LEAST_PT_GEV * (words[..., 0] > 0))
    values[..., 2] -= math.tau * (values[..., 2] > math.pi)
    return values.astype(np.float32)


def leading_lepton_pt(words: Words, form: WordFormat) -> Words:
    """Return each event's largest lepton pT word. It looks at every slot, so unsorted inputs cannot lose an event."""
    leading = np.zeros(len(words), np.int16)
    for slot in form.lepton_slots:
        np.maximum(leading, words[:, slot, 0], out=leading)
    return leading
