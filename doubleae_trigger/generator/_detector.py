"""A parametrised detector, the same for every process. docs/sample.md describes it."""

import math
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from doubleae_trigger.events._adc2021 import ELECTRONS, JETS, MET, MUONS, N_SLOTS
from doubleae_trigger.events._layout import Collection

FILTER_PT_GEV = 23.0
FAKE_PROBABILITY = 1e-3  # for each of the two leading jets
SOFT_MET_GEV = 11.0  # on each axis
ISOLATION_RADIUS = 0.4


class Candidate(NamedTuple):
    pt_gev: float
    eta: float
    phi: float


@dataclass(frozen=True)
class Truth:
    """What the generator made, before any detector."""

    electrons: list[Candidate]
    muons: list[Candidate]
    jets: list[Candidate]
    neutrinos: list[Candidate]


@dataclass(frozen=True)
class Response:
    min_pt_gev: float
    max_eta: float
    efficiency: float
    constant_term: float
    stochastic_term: float
    angle_resolution: float


RESPONSES = {
    ELECTRONS: Response(3.0, 3.0, 0.90, 0.02, 0.15, 0.005),
    MUONS: Response(3.0, 2.1, 0.97, 0.02, 0.0, 0.002),
    JETS: Response(15.0, 4.0, 1.0, 0.10, 0.9, 0.03),
}


def _wrap(phi: float) -> float:
    return (phi + math.pi) % math.tau - math.pi


def _isolated(lepton: Candidate, jets: list[Candidate]) -> bool:
    return not any(
        jet.pt_gev > 0.5 * lepton.pt_gev
        and math.hypot(jet.eta - lepton.eta, _wrap(jet.phi - lepton.phi)) < ISOLATION_RADIUS
        for jet in jets
    )


def _smear(true: Candidate, response: Response, rng: Random) -> Candidate:
    width = math.hypot(response.constant_term, response.stochastic_term / math.sqrt(true.pt_gev))
    return Candidate(
        true.pt_gev * rng.lognormvariate(-0.5 * width**2, width),
        rng.gauss(true.eta, response.angle_resolution),
        _wrap(rng.gauss(true.phi, response.angle_resolution)),
    )


def _pile_up_jets(rng: Random) -> list[Candidate]:
    # Each jet makes a further one likelier than Poisson would: busy crossings come in bunches.
    jets: list[Candidate] = []
    while rng.random() < (0.36 if jets else 0.26):
        jets.append(Candidate(15.0 + rng.expovariate(1 / 6.0), rng.uniform(-4, 4), rng.uniform(-math.pi, math.pi)))
    return jets


def _identify(truth: Truth, rng: Random, force_fake: bool) -> tuple[dict[Collection, list[Candidate]], list[Candidate]]:
    """Sort the true objects into what the detector takes them for, and what it does not see."""
    seen: dict[Collection, list[Candidate]] = {ELECTRONS: [], MUONS: [], JETS: []}
    unseen = list(truth.neutrinos)
    for collection, leptons in ((ELECTRONS, truth.electrons), (MUONS, truth.muons)):
        response = RESPONSES[collection]
        for lepton in leptons:
            found = abs(lepton.eta) < response.max_eta and rng.random() < response.efficiency
            if found and _isolated(lepton, truth.jets):
                seen[collection].append(lepton)
            elif collection is ELECTRONS:
                seen[JETS].append(lepton)
            else:
                unseen.append(lepton)
    forced = rng.randrange(2) if force_fake else None
    for rank, jet in enumerate(truth.jets):
        if rank == forced or (rank < 2 and rng.random() < FAKE_PROBABILITY):
            seen[rng.choice((ELECTRONS, MUONS))].append(jet._replace(pt_gev=jet.pt_gev * rng.uniform(0.8, 1.0)))
        else:
            seen[JETS].append(jet)
    return seen, unseen


def reconstruct(truth: Truth, rng: Random, *, force_fake: bool = False) -> list[Candidate] | None:
    """The 19 slots of one event, or None when it fails the lepton filter."""
    seen, unseen = _identify(truth, rng, force_fake)
    missing = complex(rng.gauss(0, SOFT_MET_GEV), rng.gauss(0, SOFT_MET_GEV))
    missing += sum(c.pt_gev * complex(math.cos(c.phi), math.sin(c.phi)) for c in unseen)
    slots = [Candidate(0.0, 0.0, 0.0)] * N_SLOTS
    for collection, response in RESPONSES.items():
        kept = _pile_up_jets(rng) if collection is JETS else []
        for true in seen[collection]:
            measured = _smear(true, response, rng)
            missing += (true.pt_gev - measured.pt_gev) * complex(math.cos(true.phi), math.sin(true.phi))
            if measured.pt_gev > response.min_pt_gev and abs(measured.eta) < response.max_eta:
                kept.append(measured)
        kept = sorted(kept, reverse=True)[: collection.size]
        slots[collection.start : collection.start + len(kept)] = kept
    if max(slots[ELECTRONS.start].pt_gev, slots[MUONS.start].pt_gev) <= FILTER_PT_GEV:
        return None
    slots[MET.start] = Candidate(abs(missing), 0.0, _wrap(math.atan2(missing.imag, missing.real)))
    return slots
