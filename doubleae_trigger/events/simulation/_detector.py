"""Simulates the first detector, which is parametrised and the same for every process. docs/presets.md describes it."""

import math
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from doubleae_trigger.events import ELECTRONS, JETS, MET, MUONS, N_SLOTS, Collection

FILTER_PT_GEV = 23.0
SOFT_MET_GEV = 19.0  # on each axis
ISOLATION_RADIUS = 0.4
# A jet may hold a lepton, as from the decay of a b or c hadron. Its share z of the jet's pT falls as (1 - z)^(n - 1).
JET_LEPTON_PROBABILITY = 0.05
JET_LEPTON_SOFTNESS = 5  # n
JET_LEPTON_SPREAD = 0.15  # around the jet's axis, in eta and in phi
PILE_UP_JET_PROBABILITY = 0.15
PILE_UP_ETA_WIDTH = 1.9
JET_TURN_ON_GEV = 25.0  # a soft jet is often lost with the pile-up that is subtracted: 63% are found at this pT


class Candidate(NamedTuple):
    """Holds the pT and the direction of one particle or jet."""

    pt_gev: float
    eta: float
    phi: float


@dataclass(frozen=True)
class Truth:
    """Holds what the generator made of one collision, before any detector."""

    electrons: list[Candidate]
    muons: list[Candidate]
    jets: list[Candidate]
    neutrinos: list[Candidate]


@dataclass(frozen=True)
class Response:
    """Holds the detector's acceptance, efficiency and resolution for one kind of object."""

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


def _wrap_phi(phi: float) -> float:
    return (phi + math.pi) % math.tau - math.pi


def _is_isolated(lepton: Candidate, jets: list[Candidate]) -> bool:
    """Say whether no jet with more than half the lepton's pT lies within ISOLATION_RADIUS of it."""
    return not any(
        jet.pt_gev > 0.5 * lepton.pt_gev
        and math.hypot(jet.eta - lepton.eta, _wrap_phi(jet.phi - lepton.phi)) < ISOLATION_RADIUS
        for jet in jets
    )


def _smear(true: Candidate, response: Response, rng: Random) -> Candidate:
    """Return an object as it is measured, with a log-normal error on its pT and Gaussian errors on its angles."""
    width = math.hypot(response.constant_term, response.stochastic_term / math.sqrt(max(true.pt_gev, 1.0)))
    return Candidate(
        true.pt_gev * rng.lognormvariate(-0.5 * width**2, width),
        rng.gauss(true.eta, response.angle_resolution),
        _wrap_phi(rng.gauss(true.phi, response.angle_resolution)),
    )


def _pile_up_jets(rng: Random) -> list[Candidate]:
    """Draw the soft jets that pile-up adds to one event."""
    # Each jet makes a further one likelier than Poisson would: busy crossings come in bunches.
    jets: list[Candidate] = []
    while rng.random() < PILE_UP_JET_PROBABILITY * (2 if jets else 1):
        pt_gev = RESPONSES[JETS].min_pt_gev + rng.expovariate(1 / 6.0)
        jets.append(Candidate(pt_gev, rng.gauss(0, PILE_UP_ETA_WIDTH), rng.uniform(-math.pi, math.pi)))
    return jets


def _split_off_lepton(jet: Candidate, least_share: float, rng: Random) -> tuple[Candidate, Candidate, Candidate]:
    """Split a jet into a lepton with at least `least_share` of its pT, a neutrino, and the rest of the jet."""

    def share() -> float:
        return 1 - math.pow(rng.random(), 1 / JET_LEPTON_SOFTNESS)

    lepton_gev = jet.pt_gev * (least_share + (1 - least_share) * share())
    neutrino_gev = (jet.pt_gev - lepton_gev) * share()
    eta = rng.gauss(jet.eta, JET_LEPTON_SPREAD)
    phi = _wrap_phi(rng.gauss(jet.phi, JET_LEPTON_SPREAD))
    rest = jet._replace(pt_gev=jet.pt_gev - lepton_gev - neutrino_gev)
    return Candidate(lepton_gev, eta, phi), jet._replace(pt_gev=neutrino_gev), rest


def _identify(truth: Truth, rng: Random, force_fake: bool) -> tuple[dict[Collection, list[Candidate]], list[Candidate]]:
    """Sort the true objects into what the detector takes them for, and what it does not see.

    With `force_fake`, one of the two leading jets gives a lepton above the filter's pT, if the jet is hard enough.
    """
    seen: dict[Collection, list[Candidate]] = {ELECTRONS: [], MUONS: [], JETS: []}
    unseen = list(truth.neutrinos)

    def look_for(lepton: Candidate, collection: Collection, isolated: bool = True) -> None:
        """Add a lepton to its collection if it is found. A missed electron is taken for a jet, and a muon is unseen."""
        response = RESPONSES[collection]
        if abs(lepton.eta) < response.max_eta and rng.random() < response.efficiency and isolated:
            seen[collection].append(lepton)
        elif collection is ELECTRONS:
            seen[JETS].append(lepton)
        else:
            unseen.append(lepton)

    for collection, leptons in ((ELECTRONS, truth.electrons), (MUONS, truth.muons)):
        for lepton in leptons:
            look_for(lepton, collection, _is_isolated(lepton, truth.jets))
    forced_rank = rng.randrange(2) if force_fake else None
    for rank, jet in enumerate(truth.jets):
        is_forced = rank == forced_rank and jet.pt_gev > FILTER_PT_GEV
        if is_forced or rng.random() < JET_LEPTON_PROBABILITY:
            lepton, neutrino, jet = _split_off_lepton(jet, FILTER_PT_GEV / jet.pt_gev if is_forced else 0.0, rng)
            look_for(lepton, rng.choice((ELECTRONS, MUONS)))
            unseen.append(neutrino)
        seen[JETS].append(jet)
    return seen, unseen


def reconstruct(truth: Truth, rng: Random, *, force_fake: bool = False) -> list[Candidate] | None:
    """Pass one collision through the detector. Return its 19 slots, or None if it fails the lepton filter."""
    seen, unseen = _identify(truth, rng, force_fake)
    missing = complex(rng.gauss(0, SOFT_MET_GEV), rng.gauss(0, SOFT_MET_GEV))
    missing += sum(c.pt_gev * complex(math.cos(c.phi), math.sin(c.phi)) for c in unseen)
    slots = [Candidate(0.0, 0.0, 0.0)] * N_SLOTS
    for collection, response in RESPONSES.items():
        kept = _pile_up_jets(rng) if collection is JETS else []
        for true in seen[collection]:
            measured = _smear(true, response, rng)
            missing += (true.pt_gev - measured.pt_gev) * complex(math.cos(true.phi), math.sin(true.phi))
            if collection is not JETS or rng.random() > math.exp(-((measured.pt_gev / JET_TURN_ON_GEV) ** 2)):
                kept.append(measured)
        kept = [found for found in kept if found.pt_gev > response.min_pt_gev and abs(found.eta) < response.max_eta]
        kept = sorted(kept, reverse=True)[: collection.size]
        slots[collection.start : collection.start + len(kept)] = kept
    if max(slots[ELECTRONS.start].pt_gev, slots[MUONS.start].pt_gev) <= FILTER_PT_GEV:
        return None
    slots[MET.start] = Candidate(abs(missing), 0.0, _wrap_phi(math.atan2(missing.imag, missing.real)))
    return slots
