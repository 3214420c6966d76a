"""Computes the quantities that an analyst cuts on, from the words that the chip saw."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events._layout import FIELDS, LEPTONS, WordFormat
from doubleae_trigger.events._words import Words


@dataclass(frozen=True)
class Features:
    """Holds each event's quantities for an analyst's cuts. Momenta are in GeV, and what a layout lacks is 0."""

    met: Floats
    ht: Floats  # the sum of the jets' pT
    jet_pt: Floats  # of the leading jet, or 0
    lepton_pt: Floats  # of the leading lepton, or 0
    lepton_eta: Floats
    n_electrons: Ints
    n_muons: Ints
    n_leptons: Ints
    n_jets: Ints


def features(words: Words, form: WordFormat) -> Features:
    """Compute each event's MET, HT, leading jet and lepton, and numbers of objects."""
    codes = np.ascontiguousarray(words[..., 0].T)
    pt = {c.name: c.pt_gev(codes[c.slots]) for c in form.layout}
    met, jets = (pt.get(kind, np.zeros((1, len(words)), np.float32)) for kind in ("met", "jet"))
    lepton_pt, lepton_eta = np.zeros((2, len(words)), np.float32)
    for slot in form.slots_of(*LEPTONS):
        collection = form.by_slot[slot]
        slot_pt = pt[collection.name][slot - collection.start]
        leads = slot_pt > lepton_pt
        np.copyto(lepton_pt, slot_pt, where=leads)
        np.copyto(lepton_eta, words[:, slot, 1] * np.float32(collection.eta_lsb), where=leads)
    n_electrons, n_muons, n_jets = (
        (codes[form.slots_of(kind)] > 0).sum(axis=0, dtype=np.uint8) for kind in (*LEPTONS, "jet")
    )
    counts = n_electrons, n_muons, n_electrons + n_muons, n_jets
    return Features(met[0], jets.sum(axis=0), jets.max(axis=0), lepton_pt, lepton_eta, *counts)


def own_features(words: Words, form: WordFormat) -> dict[str, Any]:
    """Compute the quantities to cut on of what the user has added to a layout, by name.

    A collection such as `photon` gives `n_photons` and the leading `photon_pt`. A further word gives the leading
    object's value, such as `muon_quality`, which is NaN in an event without such an object.
    """
    found = {}
    for collection in form.layout:
        if collection.name not in form.own_kinds and not collection.further:
            continue
        pt_codes = words[:, collection.slots, 0]
        leading = collection.kinematics(words[np.arange(len(words)), collection.start + pt_codes.argmax(axis=1)])
        if collection.name in form.own_kinds:
            found[f"n_{collection.name.removesuffix('s')}s"] = (pt_codes > 0).sum(axis=1, dtype=np.uint8)
            found[f"{collection.name}_pt"] = leading[:, 0].astype(np.float32)
        for field, word in enumerate(collection.further, start=len(FIELDS)):
            found[f"{collection.name}_{word.name}"] = np.where(pt_codes.any(axis=1), leading[:, field], np.nan)
    return found


def hardest_pt(words: Words, form: WordFormat) -> Floats:
    """Return each event's largest pT in GeV, among all its objects and MET."""
    return np.asarray(form.pt_gev(words, "met", *form.object_kinds).max(axis=1, initial=0))


def sum_pt(words: Words, form: WordFormat) -> Floats:
    """Sum the pT of each event's objects and MET, in GeV. An anomaly trigger has to beat a simple cut on this."""
    return np.asarray(form.pt_gev(words, "met", *form.object_kinds).sum(axis=1))


# Cuts that an analyst might make.
SELECTIONS: dict[str, Callable[[Features], Bools]] = {
    "no jet": lambda f: f.n_jets == 0,
    "two or more jets": lambda f: f.n_jets >= 2,
    "one lepton": lambda f: f.n_leptons == 1,
    "two or more leptons": lambda f: f.n_leptons >= 2,
    "MET below 30 GeV": lambda f: f.met < 30,
    "MET above 30 GeV": lambda f: f.met > 30,
    "HT above 100 GeV": lambda f: f.ht > 100,
    "lepton pT above 40 GeV": lambda f: f.lepton_pt > 40,
    "lepton pT above 80 GeV": lambda f: f.lepton_pt > 80,
    "lepton |eta| below 1": lambda f: (f.n_leptons > 0) & (np.abs(f.lepton_eta) < 1),
    "lepton eta above 0": lambda f: f.lepton_eta > 0,
    "no lepton": lambda f: f.n_leptons == 0,
}


KINEMATICS = tuple(field.name for field in fields(Features))
