"""The second detector: every hadron enters a calorimeter of towers. docs/sample.md describes it.

It shares only its cuts with the first. Nothing may be trained, tuned or chosen on its events, so that they
can stand for the collisions that a user will meet.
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
    """The stable particles that a detector can see."""

    kind: Ints  # the PDG code, without its sign
    charged: Bools
    pt_gev: Floats
    eta: Floats
    phi: Floats

    @classmethod
    def of(cls, event: Any) -> "Particles":
        """From Pythia's record."""
        rows = [
            (p.idAbs(), p.isCharged(), p.pT(), p.eta(), p.phi())
            for p in event.particles()
            if p.isFinal() and p.isVisible()
        ]
        table = np.reshape(rows, (-1, 5))
        kind, charged, pt_gev, eta, phi = table[np.abs(table[:, 3]) < _MAX_ETA].T
        return cls(kind.astype(np.int64), charged > 0, pt_gev, eta, phi)


def _with_fakes(particles: Particles, rng: np.random.Generator, force_fake: bool) -> Particles:
    """Some charged hadrons are mistaken for leptons, and take some of the pT of the hadrons and photons beside them."""
    kind, pt = particles.kind.copy(), particles.pt_gev.copy()
    hadron_gev = np.where(particles.charged & (kind > _PHOTON), pt, 0)
    mistaken = (hadron_gev > _LEAST_FAKE_GEV) & (rng.random(len(pt)) < _MISIDENTIFIED)
    if force_fake and hadron_gev.any():
        mistaken[hadron_gev.argmax()] = True
    for fake in np.flatnonzero(mistaken):
        turn = np.angle(np.exp(1j * (particles.phi - particles.phi[fake])))
        beside = (kind >= _PHOTON) & (np.hypot(particles.eta - particles.eta[fake], turn) < _FAKE_RADIUS)
        joined = pt[beside].sum()
        pt[beside] *= 1 - _FAKE_SHARE
        kind[fake], pt[fake] = rng.choice((_ELECTRON, _MUON)), _FAKE_SHARE * joined + pt[fake]
    return replace(particles, kind=kind, pt_gev=pt)


def _leptons(particles: Particles, rng: np.random.Generator) -> tuple[Bools, Bools, Floats]:
    """Which are found as electrons and as muons, in a jet or not, and the pT that they are given."""
    kind, pt, away = particles.kind, particles.pt_gev, np.abs(particles.eta)
    draw = rng.random(len(pt))
    in_reach = (away < RESPONSES[ELECTRONS].max_eta) & ((away < _CRACK[0]) | (away > _CRACK[1]))
    electron = (kind == _ELECTRON) & in_reach & (draw < np.where(away < _CRACK[0], 0.95, 0.85) * expit((pt - 4) / 1.5))
    muon = (kind == _MUON) & (away < RESPONSES[MUONS].max_eta) & (draw < 0.96 * expit((pt - 3) / 0.7))
    noise = rng.standard_normal(len(pt))
    radiated = rng.exponential(0.012 * (1 + away))
    of_electron = pt * np.exp(0.015 * (1 + away) * noise - radiated)
    of_muon = pt / np.abs(1 + np.hypot(0.012 * (1 + away), 1e-4 * pt) * noise)  # what is measured is a curvature
    return electron, muon, np.where(electron, of_electron, of_muon)


def _towers(eta: Floats, phi: Floats, et_gev: Floats) -> Floats:
    row = ((eta + _MAX_ETA) * _N_ETA / (2 * _MAX_ETA)).astype(np.intp)
    column = ((phi + math.pi) * _N_PHI / math.tau).astype(np.intp) % _N_PHI
    return np.bincount(row * _N_PHI + column, et_gev, _N_ETA * _N_PHI).reshape(_N_ETA, _N_PHI).astype(float)


def _calorimeter(particles: Particles, absorbed: Bools, rng: np.random.Generator) -> Floats:
    """The ET of each tower. Hadrons give less than photons do, and soft ones least."""
    pt, eta, phi = particles.pt_gev[absorbed], particles.eta[absorbed], particles.phi[absorbed]
    electromagnetic = np.isin(particles.kind[absorbed], (_ELECTRON, _PHOTON, _PION_0))
    energy = np.maximum(pt * np.cosh(eta), 0.1)
    response = np.where(electromagnetic, 1.0, 0.95 - 0.3 / np.sqrt(1 + energy))
    variance = np.where(electromagnetic, 0.1**2 / energy + 0.02**2, 1.1**2 / energy + 0.08**2)
    deposits = rng.poisson(_DEPOSITS_PER_COLLISION * rng.uniform(*_PILE_UP_COLLISIONS))
    where = rng.normal(0, _PILE_UP_ETA_WIDTH, deposits)
    where = where[np.abs(where) < _MAX_ETA]
    pile_up = _towers(where, rng.uniform(-math.pi, math.pi, len(where)), rng.exponential(_DEPOSIT_GEV, len(where)))
    return _towers(eta, phi, pt * response * rng.gamma(1 / variance, variance)) + pile_up


def _jets(towers: Floats) -> Floats:
    """A square window around each tower that is the highest in it."""
    sums = uniform_filter(towers, _WINDOW, mode=_EDGES) * _WINDOW**2
    pt = _JET_CALIBRATION * sums - _JET_SUBTRACTION_GEV
    rows, columns = np.nonzero((towers == maximum_filter(towers, _WINDOW, mode=_EDGES)) & (pt > 0))
    return np.column_stack([pt[rows, columns], _ETAS[rows], np.angle(_DIRECTIONS[columns])])


def _fill(slots: Floats, collection: Collection, objects: Floats) -> None:
    cuts = RESPONSES[collection]
    kept = objects[(objects[:, 0] > cuts.min_pt_gev) & (np.abs(objects[:, 1]) < cuts.max_eta)]
    kept = kept[np.argsort(-kept[:, 0])][: collection.size]
    slots[collection.start : collection.start + len(kept)] = kept


def reconstruct_from_towers(
    particles: Particles, rng: np.random.Generator, *, force_fake: bool = False
) -> Floats | None:
    """The 19 slots of one event, or None when it fails the lepton filter."""
    particles = _with_fakes(particles, rng, force_fake)
    electron, muon, lepton_gev = _leptons(particles, rng)
    found = electron | muon
    if lepton_gev[found].max(initial=0) <= FILTER_PT_GEV:
        return None
    slots = np.zeros((N_SLOTS, 3))
    leptons = np.column_stack([lepton_gev, particles.eta, particles.phi])
    _fill(slots, ELECTRONS, leptons[electron])
    _fill(slots, MUONS, leptons[muon])
    towers = _calorimeter(particles, ~found & (particles.kind != _MUON), rng)
    _fill(slots, JETS, _jets(towers))
    missing = -(towers.sum(axis=0) @ _DIRECTIONS + lepton_gev[found] @ np.exp(1j * particles.phi[found]))
    slots[MET.start] = abs(missing), 0.0, np.angle(missing)
    return slots
