"""Categories, the preselection and the kinematics as one compiled pass. Their NumPy forms define what it must give."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Bools, Ints
from doubleae_trigger.base._jit import borrowing, compiled, loads
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.events._counting import Comparisons
from doubleae_trigger.events._features import Features
from doubleae_trigger.events._layout import LEPTONS
from doubleae_trigger.events._words import Words

_BLOCK = 512  # events worked on together, with each slot's pT words in a row of their own
# Every condition that holds adds to one number for each event. Below these two lies its category.
_VETO = 1 << 8
_HAS_LEPTON = 1 << 14
_OTHER, _MET, _JET, _ELECTRON, _MUON = range(5)
_ROLES = {"met": _MET, "jet": _JET, "electron": _ELECTRON, "muon": _MUON}


@borrowing
def _transpose(words: Any, pt: Any) -> None:
    for slot in range(len(pt)):
        row = pt[slot]
        for event in range(len(words)):
            row[event] = words[event, slot, 0]


@borrowing
def _add_conditions(pt: Any, conditions: Any, comparisons: Any, found: Any, sums: Any) -> None:
    """A condition is where its comparisons begin and end, how many of them must hold, and what it then adds."""
    for condition in range(len(conditions)):
        found[:] = 0
        for comparison in range(conditions[condition, 0], conditions[condition, 1]):
            row = pt[comparisons[comparison, 0]]
            code = comparisons[comparison, 1]
            for event in range(len(sums)):
                found[event] += row[event] > code
        at_least = conditions[condition, 2]
        step = conditions[condition, 3]
        for event in range(len(sums)):
            sums[event] += step if found[event] >= at_least else np.int16(0)


@borrowing
def _add_flavour(electron: Any, muon: Any, sums: Any) -> None:
    for event in range(len(sums)):
        sums[event] += muon[event] > electron[event]


@borrowing
def _larger(first: float, second: float) -> float:
    """Without the care for NaN that would cost `max` its vector instructions."""
    return first if first > second else second


@borrowing
def _in_gev(code: int, offset: float, lsb: float) -> float:
    return _larger(np.float32(code) - offset, np.float32(0)) * lsb  # type: ignore[arg-type]


@borrowing
def _add_slot(row: Any, slot: int, role: int, scales: Any, momenta: Any, counts: Any, leading: Any) -> None:
    """`momenta` has rows for MET, HT and the leading jet's and lepton's pT; `counts` for jets, electrons and muons."""
    lsb = scales[slot, 0]
    offset = scales[slot, 1]
    met, ht, jet_pt, lepton_pt = momenta
    if role == _MET:
        for event in range(len(met)):
            met[event] = _in_gev(row[event], offset, lsb)
    elif role == _JET:
        for event in range(len(ht)):
            gev = _in_gev(row[event], offset, lsb)
            ht[event] += gev
            jet_pt[event] = _larger(jet_pt[event], gev)
    elif role != _OTHER:
        for event in range(len(lepton_pt)):
            gev = _in_gev(row[event], offset, lsb)
            # Slots come in rising order.
            leading[event] = max(leading[event], np.uint32(slot * (gev > lepton_pt[event])))
            lepton_pt[event] = _larger(lepton_pt[event], gev)
    if role >= _JET:
        count = counts[role - _JET]
        for event in range(len(met)):
            count[event] += row[event] > 0


@compiled
def _traits(words: Any, conditions: Any, comparisons: Any, flavour: Any, roles: Any, scales: Any) -> Any:
    """`flavour` has the slots of the first electron and muon, or none. Without `roles`, the kinematics stay 0."""
    sums = np.zeros(len(words), np.int16)
    momenta = np.zeros((5, len(words)), np.float32)
    counts = np.zeros((3, len(words)), np.uint8)
    pt = np.zeros((words.shape[1], _BLOCK), np.int16)
    found = np.zeros(_BLOCK, np.int16)
    leading = np.zeros(_BLOCK, np.uint32)
    for start in range(0, len(words), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = words[rows]
        _transpose(block, pt)
        _add_conditions(pt, conditions, comparisons, found, sums[rows])
        if len(flavour):
            _add_flavour(pt[flavour[0]], pt[flavour[1]], sums[rows])
        own_momenta = (momenta[0][rows], momenta[1][rows], momenta[2][rows], momenta[3][rows])
        own_counts = (counts[0][rows], counts[1][rows], counts[2][rows])
        leading[:] = 0
        for slot in range(len(roles)):
            _add_slot(pt[slot], slot, roles[slot], scales, own_momenta, own_counts, leading)
        lepton_eta = momenta[4][rows]
        for event in range(len(block)):
            if own_momenta[3][event] > 0:
                lepton_eta[event] = np.float32(block[event, leading[event], 1]) * scales[leading[event], 2]
    return sums, momenta, counts


def _conditions(core: Core, lepton_pt_code: int) -> Iterator[tuple[Comparisons, int, int]]:
    """Each one's comparisons, how many of them must hold, and what it then adds."""
    for axis, count in enumerate(core.categories.counts):
        comparisons, edges = count.counted(core.form)
        step = math.prod(core.categories.shape[axis + 1 :])
        yield from ((comparisons, edge, step) for edge in edges)
    if core.menu.veto:
        yield from ((comparisons, at_least, _VETO) for comparisons, at_least in core.menu.conditions(core.form))
    if filled := core.menu.filled(core.form):  # every event is vetoed, and one that holds anything has that undone
        yield (), 0, _VETO
        yield filled, 1, -_VETO
    leptons = tuple((slot, lepton_pt_code - 1) for slot in core.form.lepton_slots)
    yield leptons, 1 if lepton_pt_code else 0, _HAS_LEPTON


class CompiledTraits:
    def __init__(self, core: Core, lepton_pt_code: int) -> None:
        form = core.form
        conditions = []
        comparisons: list[tuple[int, int]] = []
        for own, at_least, step in _conditions(core, lepton_pt_code):
            conditions.append((len(comparisons), len(comparisons) + len(own), at_least, step))
            comparisons += own
        flavour = [form.slots_of(kind)[0] for kind in LEPTONS] if core.categories.lepton_flavour else []
        self._tables = (
            np.array(conditions, np.int16),
            np.array(comparisons, np.int16).reshape(-1, 2),
            np.array(flavour, np.int16),
        )
        self._roles = np.array([_ROLES.get(c.name, _OTHER) for c in form.by_slot], np.int16)
        self._scales = np.array([(c.pt_lsb_gev, c.pt_offset, c.eta_lsb) for c in form.by_slot], np.float32)

    def __call__(self, words: Words, *, kinematics: bool) -> tuple[Ints, Bools, Features | None]:
        """Each event's category, whether it is selected, and the kinematics if they are asked for."""
        roles = self._roles if kinematics else self._roles[:0]
        sums, momenta, counts = _traits(np.ascontiguousarray(words), *self._tables, roles, self._scales)
        category = sums.astype(np.uint8)
        selected = sums >> 8 == _HAS_LEPTON >> 8
        if not kinematics:
            return category, selected, None
        met, ht, jet_pt, lepton_pt, lepton_eta = momenta
        n_jets, n_electrons, n_muons = counts
        found = Features(met, ht, jet_pt, lepton_pt, lepton_eta, n_electrons, n_muons, n_electrons + n_muons, n_jets)
        return category, selected, found


def _first_call() -> None:
    row = np.zeros(0, np.int16)
    table = np.zeros((0, 4), np.int16)
    _traits(np.zeros((0, 1, 3), np.int16), table, table, row, row, np.zeros((1, 3), np.float32))


def available() -> bool:
    return loads(_first_call)
