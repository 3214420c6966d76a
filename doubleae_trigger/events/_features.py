"""What an analyst cuts on, from the words that the chip saw. Momenta are in GeV."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.events._layout import ELECTRONS, JETS, MET, MUONS, Floats, Ints
from doubleae_trigger.events._words import WordFormat, Words


@dataclass(frozen=True)
class Features:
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
    pt, gev = np.ascontiguousarray(words[..., 0].T), np.float32(form.pt_lsb_gev)
    leptons = pt[ELECTRONS.start : JETS.start]
    leading = words[np.arange(len(words)), ELECTRONS.start + leptons.argmax(axis=0)]
    n_electrons, n_muons, n_jets = ((pt[c.slots] > 0).sum(axis=0, dtype=np.uint8) for c in (ELECTRONS, MUONS, JETS))
    return Features(
        pt[MET.start] * gev,
        pt[JETS.slots].sum(axis=0, dtype=np.float32) * gev,
        pt[JETS.slots].max(axis=0) * gev,
        leading[:, 0] * gev,
        leading[:, 1] * np.float32(form.eta_lsb),
        n_electrons,
        n_muons,
        n_electrons + n_muons,
        n_jets,
    )
