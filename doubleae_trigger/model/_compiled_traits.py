"""Computes categories, the preselection and the kinematics in one compiled pass.

Their NumPy forms define what it must give.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from doubleae_trigger.base import (
    LANES,
    Bools,
    Ints,
    convert_lanes,
    fill_lanes,
    jit_borrowing,
    jit_compile,
    load,
    store,
    transpose,
    where,
)
from doubleae_trigger.events import LEPTONS, Comparison, Comparisons, Features, Words
from doubleae_trigger.model._frozen import Core

# Each event has one number, to which every condition that holds adds. Its low 8 bits are the category, the next
# bits count the vetoes, and bit 14 says that the event passes the lepton cut.
_VETO = 1 << 8
_HAS_LEPTON = 1 << 14
_OTHER, _MET, _JET, _ELECTRON, _MUON = range(5)
_ROLES = {"met": _MET, "jet": _JET, "electron": _ELECTRON, "muon": _MUON}


@jit_borrowing
def _sum_of_conditions(pt: Any, conditions: Any, comparisons: Any, flavour: Any) -> Any:
    """Add up, in each lane, the amounts of the conditions that hold. The sum encodes category and selection.

    A condition says where its comparisons begin and end, how many of them must hold, and what it then adds. `flavour`
    is empty, or has the slots of the first electron and muon, and then a harder muon adds 1.
    """
    sums, one = fill_lanes(pt, 0), fill_lanes(pt, 1)
    for condition in range(len(conditions)):
        found = fill_lanes(pt, 0)
        for at in range(conditions[condition, 0], conditions[condition, 1]):
            found = found + where(load(pt, comparisons[at, 0] * LANES) > comparisons[at, 1], one)
        sums = sums + where(found >= conditions[condition, 2], fill_lanes(pt, conditions[condition, 3]))
    if len(flavour):
        sums = sums + where(load(pt, flavour[1] * LANES) > load(pt, flavour[0] * LANES), one)
    return sums


@jit_borrowing
def _store_kinematics(pt: Any, roles: Any, scales: Any, start: int, momenta: Any, counts: Any) -> Any:
    """Store a block's kinematics from event `start` on, and return the slot of each event's leading lepton.

    `momenta` gets MET, HT and the leading jet's and lepton's pT, and `counts` the jets, electrons and muons.
    """
    met = ht = jet_pt = lepton_pt = fill_lanes(momenta, 0)
    leading = fill_lanes(pt, 0)
    for slot in range(len(roles)):
        role, codes = roles[slot], load(pt, slot * LANES)
        gev = max(convert_lanes(momenta, codes) - scales[slot, 1], 0) * scales[slot, 0]
        if role == _MET:
            met = gev
        elif role == _JET:
            ht, jet_pt = ht + gev, max(jet_pt, gev)
        elif role != _OTHER:
            leading = max(leading, where(gev > lepton_pt, fill_lanes(pt, slot)))  # slots come in rising order
            lepton_pt = max(lepton_pt, gev)
        if role >= _JET:
            count = counts[role - _JET]
            store(count, start, load(count, start) + where(codes > 0, fill_lanes(count, 1)))
    store(momenta[0], start, met)
    store(momenta[1], start, ht)
    store(momenta[2], start, jet_pt)
    store(momenta[3], start, lepton_pt)
    return leading


@jit_compile
def _block_traits(flat: Any, conditions: Any, comparisons: Any, flavour: Any, roles: Any, scales: Any) -> Any:
    """Return each event's sum of conditions, momenta and object counts, padded to whole blocks of LANES events.

    With empty `roles`, the kinematics are skipped and the last two arrays are empty.
    """
    sums = np.empty((len(flat) + LANES - 1) // LANES * LANES, np.int16)
    momenta = np.empty((5, len(sums) if len(roles) else 0), np.float32)
    counts = np.zeros((3, momenta.shape[1]), np.uint8)
    positions = np.arange(0, flat.shape[1], 3).astype(np.uint32)
    pt = np.zeros((len(positions), LANES), np.int16)
    leading = np.empty(LANES, np.int16)
    for start in range(0, len(flat), LANES):
        block = flat[start : start + LANES]
        transpose(block, positions, pt)
        store(sums, start, _sum_of_conditions(pt, conditions, comparisons, flavour))
        if len(roles):
            store(leading, 0, _store_kinematics(pt, roles, scales, start, momenta, counts))
            lepton_pt, lepton_eta = momenta[3, start:], momenta[4, start:]
            for lane in range(len(block)):
                slot = np.uint32(leading[lane])
                eta = np.float32(block[lane, 3 * slot + 1]) * scales[slot, 2]
                lepton_eta[lane] = eta if lepton_pt[lane] > 0 else 0
    return sums, momenta, counts


def _conditions(core: Core, lepton_pt_code: int) -> Iterator[tuple[Comparisons, int, int]]:
    """Yield the conditions that make up the categories, the vetoes and the lepton cut.

    Each is its comparisons, how many of them must hold, and what it then adds to the event's number.
    """
    for axis, count in enumerate(core.categories.counts):
        comparisons, edges = count.comparisons_and_edges(core.form)
        step = math.prod(core.categories.shape[axis + 1 :])
        yield from ((comparisons, edge, step) for edge in edges)
    if core.menu.veto:
        yield from ((comparisons, at_least, _VETO) for comparisons, at_least in core.menu.conditions(core.form))
    if not_empty := core.menu.not_empty_comparisons(core.form):
        # To veto empty crossings, veto every event, and undo that for each one that holds anything.
        yield (), 0, _VETO
        yield not_empty, 1, -_VETO
    leptons = tuple(Comparison(slot, lepton_pt_code - 1) for slot in core.form.lepton_slots)
    yield leptons, 1 if lepton_pt_code else 0, _HAS_LEPTON


class CompiledTraits:
    """Lays a core's categories and preselection out as tables for the compiled loop, at one lepton cut."""

    def __init__(self, core: Core, lepton_pt_code: int) -> None:
        form = core.form
        conditions = []
        comparisons: list[tuple[int, int]] = []
        for own_comparisons, at_least, step in _conditions(core, lepton_pt_code):
            first = len(comparisons)
            comparisons += [(each.slot, each.code) for each in own_comparisons]
            conditions.append((first, len(comparisons), at_least, step))
        flavour = [form.slots_of(kind)[0] for kind in LEPTONS] if core.categories.lepton_flavour else []
        self._tables = (
            np.array(conditions, np.int16),
            np.array(comparisons, np.int16).reshape(-1, 2),
            np.array(flavour, np.int16),
        )
        self._roles = np.array([_ROLES.get(c.name, _OTHER) for c in form.by_slot], np.int16)
        self._scales = np.array([(c.pt_lsb_gev, c.pt_offset, c.eta_lsb) for c in form.by_slot], np.float32)

    def __call__(self, words: Words, *, kinematics: bool) -> tuple[Ints, Bools, Features | None]:
        """Return each event's category, whether it is selected, and the kinematics if they are asked for."""
        roles = self._roles if kinematics else self._roles[:0]
        flat = np.ascontiguousarray(words, np.int16).reshape(len(words), 3 * len(self._roles))
        sums, momenta, counts = (
            each[..., : len(words)] for each in _block_traits(flat, *self._tables, roles, self._scales)
        )
        category = sums.astype(np.uint8)
        selected = sums >> 8 == _HAS_LEPTON >> 8  # it passes the lepton cut, and has no veto
        if not kinematics:
            return category, selected, None
        met, ht, jet_pt, lepton_pt, lepton_eta = momenta
        n_jets, n_electrons, n_muons = counts
        found = Features(met, ht, jet_pt, lepton_pt, lepton_eta, n_electrons, n_muons, n_electrons + n_muons, n_jets)
        return category, selected, found
