"""Simulates the second detector, where every hadron enters a calorimeter of towers. docs/presets.md describes it.

It shares only its cuts with the first. Nothing may be trained on its events, so that they can stand for
the collisions that a user will meet.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.special import expit

from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events import ELECTRONS, JETS, MET, MUONS, N_SLOTS, Collection
from doubleae_trigger.events.simulation._detector import FILTER_PT_GEV, RESPONSES

_MAX_ETA, _N_ETA, _N_PHI = 5.0, 58, 36
_ETAS = (np.arange(_N_ETA) + 0.5) * 2 * _MAX_ETA / _N_ETA - _MAX_ETA
_DIRECTIONS = np.exp(1j * ((np.arange(_N_PHI) + 0.5) * math.tau / _N_PHI - math.pi))
_EDGES = ("constant", "wrap")  # of the towers, in eta and in phi
_WINDOW = 5  # towers on each side of a jet
_JET_CALIBRATION = 1.05
_JET_SUBTRACTION_GEV = 8.0

_PILE_UP_COLLISIONS = (10.0, 30.0)  # each crossing's mean is uniform between these
_DEPOSITS_PER_COLLISION = 22
_DEPOSIT_GEV = 1.0  # the mean of an exponential
_PILE_UP_ETA_WIDTH = 2.8

_ELECTRON, _MUON, _PHOTON, _PION_0 = 11, 13, 22, 111
_MISIDENTIFIED = 0.006  # of the charged hadrons that are hard enough
_LEAST_FAKE_GEV = 2.0
_FAKE_RADIUS = 0.15
_FAKE_SHARE = 0.3
_CRACK = (1.44, 1.57)  # in |eta|, where no electron is found


@dataclass(frozen=True)
class Particles:
    """Holds the stable particles of one event that a detector can see."""

    kind: Ints  # the PDG code, without its sign
    charged: Bools
    pt_gev: Floats
    eta: Floats
    phi: Floats

    @classmethod
    def of(cls, event: Any) -> "Particles":
        """Collect the visible final particles within the calorimeter's reach from Pythia's event record."""
        rows = [
            (p.idAbs(), p.isCharged(), p.pT(), p.eta(), p.phi())
            for p in event.particles()
            if p.isFinal() and p.isVisible()
        ]
        table = np.reshape(rows, (-1, 5))
        kind, charged, pt_gev, eta, phi = table[np.abs(table[:, 3]) < _MAX_ETA].T
        return cls(kind.astype(np.int64), charged > 0, pt_gev, eta, phi)


def _with_fake_leptons(particles: Particles, rng: np.random.Generator, force_fake: bool) -> Particles:
    """Return the particles with some charged hadrons mistaken for leptons, and with `force_fake` the hardest too.

    Each fake takes some of the pT of the hadrons and photons beside it.
    """
    kind, pt = particles.kind.copy(), particles.pt_gev.copy()
    hadron_gev = np.where(particles.charged & (kind > _PHOTON), pt, 0)
    mistaken = (hadron_gev > _LEAST_FAKE_GEV) & (rng.random(len(pt)) < _MISIDENTIFIED)
    if force_fake and hadron_gev.any():
        mistaken[hadron_gev.argmax()] = True
    for fake in np.flatnonzero(mistaken):
        delta_phi = np.angle(np.exp(1j * (particles.phi - particles.phi[fake])))
        beside = (kind >= _PHOTON) & (np.hypot(particles.eta - particles.eta[fake], delta_phi) < _FAKE_RADIUS)
        nearby_gev = pt[beside].sum()
        pt[beside] *= 1 - _FAKE_SHARE
        kind[fake], pt[fake] = rng.choice((_ELECTRON, _MUON)), _FAKE_SHARE * nearby_gev + pt[fake]
    return replace(particles, kind=kind, pt_gev=pt)


def _find_leptons(particles: Particles, rng: np.random.Generator) -> tuple[Bools, Bools, Floats]:
    """Return masks of the particles found as electrons and as muons, in a jet or not, and their measured pT."""
    kind, pt, abs_eta = particles.kind, particles.pt_gev, np.abs(particles.eta)
    draw = rng.random(len(pt))
    in_reach = (abs_eta < RESPONSES[ELECTRONS].max_eta) & ((abs_eta < _CRACK[0]) | (abs_eta > _CRACK[1]))
    electron_efficiency = np.where(abs_eta < _CRACK[0], 0.95, 0.85) * expit((pt - 4) / 1.5)
    electron = (kind == _ELECTRON) & in_reach & (draw < electron_efficiency)
    muon = (kind == _MUON) & (abs_eta < RESPONSES[MUONS].max_eta) & (draw < 0.96 * expit((pt - 3) / 0.7))
    noise = rng.standard_normal(len(pt))
    radiated = rng.exponential(0.012 * (1 + abs_eta))
    electron_gev = pt * np.exp(0.015 * (1 + abs_eta) * noise - radiated)
    muon_gev = pt / np.abs(1 + np.hypot(0.012 * (1 + abs_eta), 1e-4 * pt) * noise)  # what is measured is a curvature
    return electron, muon, np.where(electron, electron_gev, muon_gev)


def _sum_into_towers(eta: Floats, phi: Floats, et_gev: Floats) -> Floats:
    """Sum deposits of ET into the calorimeter's grid of towers, shaped (eta, phi)."""
    row = ((eta + _MAX_ETA) * _N_ETA / (2 * _MAX_ETA)).astype(np.intp)
    column = ((phi + math.pi) * _N_PHI / math.tau).astype(np.intp) % _N_PHI
    return np.bincount(row * _N_PHI + column, et_gev, _N_ETA * _N_PHI).reshape(_N_ETA, _N_PHI).astype(float)


def _measure_towers(particles: Particles, absorbed: Bools, rng: np.random.Generator) -> Floats:
    """Return each tower's measured ET, from the `absorbed` particles and pile-up.

    Hadrons give less than photons do, and soft ones least.
    """
    pt, eta, phi = particles.pt_gev[absorbed], particles.eta[absorbed], particles.phi[absorbed]
    electromagnetic = np.isin(particles.kind[absorbed], (_ELECTRON, _PHOTON, _PION_0))
    energy = np.maximum(pt * np.cosh(eta), 0.1)
    response = np.where(electromagnetic, 1.0, 0.95 - 0.3 / np.sqrt(1 + energy))
    variance = np.where(electromagnetic, 0.1**2 / energy + 0.02**2, 1.1**2 / energy + 0.08**2)
    deposits = rng.poisson(_DEPOSITS_PER_COLLISION * rng.uniform(*_PILE_UP_COLLISIONS))
    deposit_eta = rng.normal(0, _PILE_UP_ETA_WIDTH, deposits)
    deposit_eta = deposit_eta[np.abs(deposit_eta) < _MAX_ETA]
    pile_up = _sum_into_towers(
        deposit_eta, rng.uniform(-math.pi, math.pi, len(deposit_eta)), rng.exponential(_DEPOSIT_GEV, len(deposit_eta))
    )
    return _sum_into_towers(eta, phi, pt * response * rng.gamma(1 / variance, variance)) + pile_up


def _find_jets(towers: Floats) -> Floats:
    """Return rows of pT, eta and phi, with a jet for each square window whose central tower is the highest in it."""
    sums = uniform_filter(towers, _WINDOW, mode=_EDGES) * _WINDOW**2
    pt = _JET_CALIBRATION * sums - _JET_SUBTRACTION_GEV
    rows, columns = np.nonzero((towers == maximum_filter(towers, _WINDOW, mode=_EDGES)) & (pt > 0))
    return np.column_stack([pt[rows, columns], _ETAS[rows], np.angle(_DIRECTIONS[columns])])


def _fill_slots(slots: Floats, collection: Collection, objects: Floats) -> None:
    """Put the hardest objects that pass a collection's cuts on pT and eta into its slots."""
    cuts = RESPONSES[collection]
    kept = objects[(objects[:, 0] > cuts.min_pt_gev) & (np.abs(objects[:, 1]) < cuts.max_eta)]
    kept = kept[np.argsort(-kept[:, 0])][: collection.size]
    slots[collection.start : collection.start + len(kept)] = kept


def reconstruct_from_towers(
    particles: Particles, rng: np.random.Generator, *, force_fake: bool = False
) -> Floats | None:
    """Pass one event through the second detector. Return its 19 slots, or None if it fails the lepton filter."""
    particles = _with_fake_leptons(particles, rng, force_fake)
    electron, muon, lepton_gev = _find_leptons(particles, rng)
    found = electron | muon
    if lepton_gev[found].max(initial=0) <= FILTER_PT_GEV:
        return None
    slots = np.zeros((N_SLOTS, 3))
    leptons = np.column_stack([lepton_gev, particles.eta, particles.phi])
    _fill_slots(slots, ELECTRONS, leptons[electron])
    _fill_slots(slots, MUONS, leptons[muon])
    towers = _measure_towers(particles, ~found & (particles.kind != _MUON), rng)
    _fill_slots(slots, JETS, _find_jets(towers))
    missing = -(towers.sum(axis=0) @ _DIRECTIONS + lepton_gev[found] @ np.exp(1j * particles.phi[found]))
    slots[MET.start] = abs(missing), 0.0, np.angle(missing)
    return slots
