"""Defines the derived inputs: quantities of one object or of two, which a rotation about the beam does not change.

Each becomes a few steps of a `Formula`. The steps and their tables are part of every core that uses them, though
core.json only names the quantities. So a change to anything that they compute needs a new kind.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from doubleae_trigger.base import Fixed, Floats, Ints, SettingError, SettingsTable, setting, suggestion
from doubleae_trigger.events._formula import Formula
from doubleae_trigger.events._layout import LEPTONS, UNITS, Collection, WordFormat

_N_OBJECTS = {"pt": 1, "abs_eta": 1, "delta_phi": 2, "mass": 2}  # that each kind is made of
MAX_DERIVED = 32
_MOST_RANKED_LEPTONS = 4
_PT, _ETA, _PHI = range(3)
_ANGLE_BITS = 8  # finer angles lose their lowest bits, so that the table of a difference stays small
_ANGLE_LEVELS = 32  # of |eta| and of |delta phi|
_ETA_LEVEL = 0.17  # the least width of a level of |eta|
_WINDOW_BITS, _WINDOW_STEP = 6, 3  # a logarithm is looked up in the 6 bits that hold a pT word's leading four
_PT_STEPS, _MASS_STEPS = 8, 4  # codes for each factor of two, in a pT and in a mass squared
# The code of |delta eta| is a gain times its root, up to a largest code. Only jets can be more than 6 apart.
_ETA_GAP_CODE, _ETA_GAP_CODE_WITH_A_JET = (6, 15), (9, 31)
_LEAST_OPENING = 2.0**-9  # of 2 (cosh delta eta - cos delta phi), which is a mass squared over the product of the pT


@dataclass(frozen=True)
class DerivedInput(SettingsTable):
    """Holds an entry of inputs.derived: an object's pT or |eta|, or the |delta phi| or the mass of two objects."""

    kind: str = setting("delta_phi", "the quantity; a mass with MET is transverse", choices=tuple(_N_OBJECTS))
    of: tuple[str, ...] = setting((), "its objects, such as met, jet1, or lepton2 for the second of either flavour")

    def __post_init__(self) -> None:
        wanted = _N_OBJECTS[self.kind]
        if len(self.of) != wanted or len(set(self.of)) != wanted:
            example = '["lepton1"]' if wanted == 1 else '["lepton1", "met"]'
            objects = "one object" if wanted == 1 else "two different objects"
            raise SettingError(f"inputs.derived: '{self.kind}' is of {objects}; write of = {example}, for example")

    @property
    def name(self) -> str:
        """Return the input's name, such as delta_phi_lepton1_met."""
        return "_".join((self.kind, *self.of))


@dataclass(frozen=True, eq=False)
class DerivedWord:
    """Describes the word of one derived input: the step of the formula that gives it, and what its codes stand for."""

    name: str
    step: int
    field: int  # the place in FIELDS of the quantity that it is like, which for a mass is the pT
    values: Floats  # in GeV, eta or radians, for each code that its format holds

    @property
    def format(self) -> Fixed:
        return Fixed.holding(0, len(self.values) - 1)

    @property
    def unit(self) -> str:
        return UNITS[self.field]

    def physical_values(self, codes: Ints) -> Floats:
        """Turn the word's codes into GeV, eta or radians."""
        return np.asarray(self.values[codes])


@dataclass(frozen=True)
class _Object:
    """Names an object by its rank, from 0, among those of one collection or of both collections of leptons."""

    collections: tuple[Collection, ...]
    rank: int


def _find_object(name: str, form: WordFormat) -> _Object:
    """Return the object of that name, and raise SettingError if the layout has none."""
    with_direction = {form.slot_names[slot]: slot for slot in form.slots_of("met", *form.object_kinds)}
    if name in with_direction:
        collection = form.by_slot[with_direction[name]]
        return _Object((collection,), with_direction[name] - collection.start)
    leptons = [f"lepton{rank}" for rank in range(1, min(len(form.lepton_slots), _MOST_RANKED_LEPTONS) + 1)]
    if name in leptons:
        return _Object(tuple(c for kind in LEPTONS if (c := form.find(kind))), leptons.index(name))
    if re.fullmatch(r"lepton\d", name) and not leptons:
        raise SettingError(f"inputs.derived: '{name}' needs leptons with one pT scale in words.collections")
    raise SettingError(f"inputs.derived: there is no object {name!r}; {suggestion(name, [*leptons, *with_direction])}")


def _bits_to_drop(collection: Collection, field: int, step: float) -> int:
    """Return how many low bits turn a collection's eta or phi word into counts of `step`."""
    bits = math.log2(step / collection.lsbs[field])
    if abs(bits - round(bits)) > 1e-6 or round(bits) >= collection.formats[field].bits:
        key = "eta_lsb" if field == _ETA else "phi_bins"
        raise SettingError(
            f"inputs.derived compares the angles of '{collection.name}' with those of other objects, "
            f"so their {key} in words.collections must be equal, or differ by a small power of two"
        )
    return round(bits)


def _common_eta_step(collections: tuple[Collection, ...]) -> float:
    """Return the finest step in eta in which all these collections' words take at most _ANGLE_BITS bits."""
    return max(c.eta_lsb * 2.0 ** max(c.formats[_ETA].bits - _ANGLE_BITS, 0) for c in collections)


def _common_phi_bins(collections: tuple[Collection, ...]) -> int:
    """Return the most steps in a full turn that all these collections' words can give in _ANGLE_BITS bits."""
    bins = min(c.phi_bins for c in collections)
    while bins > 2**_ANGLE_BITS:
        if bins % 2:
            raise SettingError(
                f"inputs.derived needs a phi_bins that halving brings to {2**_ANGLE_BITS} or fewer, such as 576; "
                "change it in [words]"
            )
        bins //= 2
    return bins


def _mean_of_each_code(codes: Ints, values: Floats) -> Floats:
    """Return the mean of the `values` that give each code. A code that none gives has 0."""
    return np.asarray(np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))


class _Deriver:
    """Writes the derived inputs of one layout into a formula.

    To "give" a value is to add the steps that compute it to the formula, and to return the index of the last.
    """

    def __init__(self, form: WordFormat, formula: Formula) -> None:
        self._form = form
        self._formula = formula

    def _word(self, slot: int, field: int) -> int:
        return self._formula.word(self._form.n_fields * slot + field, self._form.by_slot[slot].formats[field].bits)

    def _pick(self, target: _Object, word_of_slot: Callable[[int], int]) -> int:
        """Pick the object's word from those of the slots that may hold it.

        A lepton is found as in a merge of the two sorted lists. Of an electron and a muon of equal pT, the electron
        comes first.
        """

        def merge(first: range, second: range, rank: int) -> int:
            if not (first and second):
                return word_of_slot((first or second)[rank])
            if rank == 0:
                options = word_of_slot(second[0]), word_of_slot(first[0])
            else:
                options = merge(first, second[1:], rank - 1), merge(first[1:], second, rank - 1)
            return self._formula.choose(self._word(second[0], _PT), self._word(first[0], _PT), *options)

        slots = [range(c.start, c.start + c.size) for c in target.collections]
        return merge(slots[0], slots[1] if len(slots) > 1 else range(0), target.rank)

    def _pt(self, target: _Object) -> int:
        return self._pick(target, partial(self._word, field=_PT))

    def _angle(self, target: _Object, field: int, step: float) -> tuple[int, int]:
        """Give an object's eta or phi in counts of `step`, and return the count that stands for 0 too."""
        formula = self._formula

        def width_and_zero(collection: Collection) -> tuple[int, int]:
            word = collection.formats[field]
            bits = word.bits if field == _ETA else (collection.phi_bins - 1).bit_length()
            width = bits - _bits_to_drop(collection, field, step)
            return width, word.signed << (width - 1)

        common_zero = max(width_and_zero(c)[1] for c in target.collections)

        def angle_of_slot(slot: int) -> int:
            collection = self._form.by_slot[slot]
            width, zero = width_and_zero(collection)
            low = _bits_to_drop(collection, field, step)
            angle = formula.bit_slice(self._word(slot, field), low, width, signed=zero > 0)
            return angle if zero == common_zero else formula.add(angle, formula.constant(common_zero - zero))

        return self._pick(target, angle_of_slot), common_zero

    def _difference(self, first: _Object, second: _Object, field: int, step: float) -> tuple[int, int]:
        """Give the difference of two objects' eta or phi in counts of `step`, and the count that stands for 0 too."""
        (one, one_zero), (other, other_zero) = (self._angle(each, field, step) for each in (first, second))
        difference, offset = self._formula.subtract(one, other)
        return difference, offset + one_zero - other_zero

    def _zero_unless_filled(self, value: int, *targets: _Object) -> int:
        """Give `value` where the event has all these objects, and 0 elsewhere."""
        formula = self._formula
        zero = formula.constant(0)
        all_filled = formula.constant(1)
        for target in targets:
            all_filled = formula.choose(self._pt(target), zero, all_filled, zero)
        return formula.choose(all_filled, zero, value, zero)

    def _log_pt(self, target: _Object, steps: int, least: int = 0) -> int:
        """Give `least` + `steps` * log2 of an object's pT in counts, or 0 for an empty slot."""
        formula = self._formula
        pt = self._pt(target)
        bits = formula.largest[pt].bit_length()
        offset = min(c.pt_offset for c in target.collections)

        def logarithm(window: Ints, low: int) -> Floats:
            centre = (window + 0.5) * 2**low - 0.5 - offset
            return np.asarray((least + steps * np.log2(np.maximum(centre, 1))) * (window > 0))

        found = formula.tabulate(partial(logarithm, low=0), formula.bit_slice(pt, 0, _WINDOW_BITS))
        for low in range(_WINDOW_STEP, bits - _WINDOW_STEP, _WINDOW_STEP):
            window = formula.bit_slice(pt, low, min(_WINDOW_BITS, bits - low))
            largest_below = formula.constant(2 ** (low + _WINDOW_STEP) - 1)
            found = formula.choose(pt, largest_below, formula.tabulate(partial(logarithm, low=low), window), found)
        return found

    def _phi_gap(self, first: _Object, second: _Object) -> tuple[int, Floats]:
        """Give the code of two objects' |delta phi|, and return the angle that each code stands for too."""
        bins = _common_phi_bins(first.collections + second.collections)
        difference, zero = self._difference(first, second, _PHI, math.tau / bins)
        gaps = np.arange(bins // 2 + 1)
        codes = gaps * min(_ANGLE_LEVELS, len(gaps)) // len(gaps)

        def code_of(value: Ints) -> Ints:
            return np.asarray(codes[np.minimum((value - zero) % bins, (zero - value) % bins)])

        return self._formula.tabulate(code_of, difference), _mean_of_each_code(codes, gaps * math.tau / bins)

    def _eta_gap(self, first: _Object, second: _Object) -> tuple[int, Floats]:
        """Give the code of two objects' |delta eta|, and return the gap that each code stands for too."""
        step = _common_eta_step(first.collections + second.collections)
        difference, zero = self._difference(first, second, _ETA, step)
        may_be_forward = {first.collections[0].name, second.collections[0].name} & {"jet", *self._form.own_kinds}
        gain, largest = _ETA_GAP_CODE_WITH_A_JET if may_be_forward else _ETA_GAP_CODE

        def code_of(value: Ints) -> Floats:
            return np.asarray(np.minimum(gain * np.sqrt(np.abs(value - zero) * step), largest))

        return self._formula.tabulate(code_of, difference), (np.arange(largest + 1) / gain) ** 2

    def _word_of(self, name: str, step: int, field: int, values: Floats) -> DerivedWord:
        """Describe a step as a derived word. The codes that cannot occur repeat the last value."""
        largest = self._formula.largest[step]
        codes = np.arange(Fixed.holding(0, largest).max_code + 1)
        return DerivedWord(name, step, field, values[np.minimum(codes, largest)])

    def pt(self, name: str, target: _Object) -> DerivedWord:
        """Derive an object's pT, as a logarithm."""
        step = self._log_pt(target, _PT_STEPS, least=1)
        codes = np.arange(self._formula.largest[step] + 1)
        values = target.collections[0].pt_lsb_gev * 2 ** ((codes - 1) / _PT_STEPS) * (codes > 0)
        return self._word_of(name, step, _PT, values)

    def abs_eta(self, name: str, target: _Object) -> DerivedWord:
        """Derive an object's |eta|."""
        if target.collections[0].name == "met":
            raise SettingError("inputs.derived: MET has no eta; name another object")
        step = _common_eta_step(target.collections)
        eta, zero = self._angle(target, _ETA, step)
        sizes = np.arange(zero + 1)
        codes = np.minimum(sizes // math.ceil(_ETA_LEVEL / step), _ANGLE_LEVELS - 1)
        code = self._formula.tabulate(lambda value: codes[np.abs(value - zero)], eta)
        return self._word_of(
            name, self._zero_unless_filled(code, target), _ETA, _mean_of_each_code(codes, sizes * step)
        )

    def delta_phi(self, name: str, first: _Object, second: _Object) -> DerivedWord:
        """Derive the |delta phi| of two objects. If either is missing, it is as if they were aligned."""
        gap, angles = self._phi_gap(first, second)
        return self._word_of(name, self._zero_unless_filled(gap, first, second), _PHI, angles)

    def mass(self, name: str, first: _Object, second: _Object) -> DerivedWord:
        """Derive the mass of two massless objects, or with MET their transverse mass. It is 0 if either is missing.

        Its square is pT1 * pT2 * 2 (cosh delta eta - cos delta phi). The word is the sum of the three logarithms.
        """
        formula = self._formula
        phi_gap, phi_gaps = self._phi_gap(first, second)
        is_transverse = "met" in (first.collections[0].name, second.collections[0].name)
        eta_gap, eta_gaps = (formula.constant(0), np.zeros(1)) if is_transverse else self._eta_gap(first, second)

        def log_opening(phi_code: Ints, eta_code: Ints) -> Floats:
            opening = 2 * (np.cosh(eta_gaps[eta_code]) - np.cos(phi_gaps[phi_code]))
            return np.asarray(_MASS_STEPS * np.log2(np.maximum(opening / _LEAST_OPENING, 1)))

        log_product = formula.add(self._log_pt(first, _MASS_STEPS), self._log_pt(second, _MASS_STEPS))
        log_square = formula.add(log_product, formula.tabulate(log_opening, phi_gap, eta_gap))
        codes = np.arange(formula.largest[log_square] + 1)
        least_square = first.collections[0].pt_lsb_gev * second.collections[0].pt_lsb_gev * _LEAST_OPENING
        values = np.sqrt(least_square * 2 ** (codes / _MASS_STEPS)) * (codes > 0)
        return self._word_of(name, self._zero_unless_filled(log_square, first, second), _PT, values)


def derive_words(entries: tuple[DerivedInput, ...], form: WordFormat) -> tuple[Formula, list[DerivedWord]]:
    """Return one formula that computes all these derived inputs, and the word of each.

    Raises SettingError if the layout lacks an object, or its angles cannot be compared.
    """
    if len({(entry.kind, frozenset(entry.of)) for entry in entries}) < len(entries):
        raise SettingError("inputs.derived has two entries that give the same word; remove one")
    formula = Formula()
    deriver = _Deriver(form, formula)
    words = []
    for entry in entries:
        objects = [_find_object(name, form) for name in entry.of]
        words.append(getattr(deriver, entry.kind)(entry.name, *objects))
    return formula, words
