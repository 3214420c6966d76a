"""Runs one seeded job of Pythia 8 events, and passes them through one of the two detectors."""

from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events import ELECTRONS, MUONS, N_SLOTS
from doubleae_trigger.events.simulation._detector import RESPONSES, Candidate, Truth, reconstruct
from doubleae_trigger.events.simulation._processes import COMMON_SETTINGS, PROCESSES
from doubleae_trigger.events.simulation._towers import Particles, reconstruct_from_towers

FIRST, SECOND = DETECTORS = ("first", "second")
_DECAYING = frozenset({6, 15, 23, 24, 25, 32, 34, 35, 36, 37, 42})
_NEUTRINOS = frozenset({12, 14, 16})
_FIRST_OUTGOING = 5  # Pythia's record starts with the system, two beams and two partons
_MAX_PYTHIA_SEED = 900_000_000
_LEPTONIC_TAU_SHARE = 0.352
_RECOIL_ETA_MARGIN = 0.6  # how far the shower's recoil may move a lepton into the acceptance


@dataclass(frozen=True)
class Job:
    """Asks for a number of events of one process that pass the lepton filter, from one seed."""

    process: str
    events: int
    seed: int
    detector: str = FIRST


def extract_truth(pythia: Any, clusterer: Any, *, prompt: bool = True) -> Truth:
    """Follow the hard process of Pythia's current event down to its leptons, and cluster everything else into jets.

    Without `prompt`, no lepton is picked out, and the whole event is clustered.
    """
    event = pythia.event
    truth = Truth([], [], [], [])
    n_outgoing = len(pythia.process[_FIRST_OUTGOING - 1].daughterList()) if prompt else 0
    pending = list(range(_FIRST_OUTGOING, _FIRST_OUTGOING + n_outgoing))
    while pending:
        particle = event[pending.pop()]
        kind = particle.idAbs()
        if kind in _DECAYING:
            pending.extend(event[particle.iBotCopyId()].daughterList())
        elif kind in (11, 13) or kind in _NEUTRINOS:
            particle = event[particle.iBotCopyId()]
            if particle.isFinal() and particle.pT() > 0.1:
                found = {11: truth.electrons, 13: truth.muons}.get(kind, truth.neutrinos)
                found.append(Candidate(particle.pT(), particle.eta(), particle.phi()))
                particle.statusNeg()  # hides it from the clustering
    clusterer.analyze(event)
    for index in range(clusterer.sizeJet()):
        momentum = clusterer.p(index)
        truth.jets.append(Candidate(momentum.pT(), momentum.eta(), momentum.phi()))
    return truth


def _w_decay_hook(pythia8mc: Any, rng: Random) -> Any:
    """Make a Pythia hook that vetoes W decays to leptons far outside the acceptance, and the hadronic share of taus.

    The process forces taus to decay to leptons, so the veto restores their branching fraction.
    """

    class Skim(pythia8mc.UserHooks):  # type: ignore[misc]
        def canVetoProcessLevel(self) -> bool:
            return True

        def doVetoProcessLevel(self, record: Any) -> bool:
            lepton = next(p for p in (record[6], record[7]) if p.idAbs() not in _NEUTRINOS)
            if lepton.idAbs() == 15 and rng.random() > _LEPTONIC_TAU_SHARE:
                return True
            acceptance = RESPONSES[MUONS if lepton.idAbs() == 13 else ELECTRONS].max_eta
            return bool(abs(lepton.eta()) > acceptance + _RECOIL_ETA_MARGIN)

    return Skim()


def configure_pythia(settings: tuple[str, ...], seed: int) -> Any:
    """Return a Pythia generator with these settings and this seed, which is not yet initialised."""
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    for setting in (*settings, "Random:setSeed = on", f"Random:seed = {seed % _MAX_PYTHIA_SEED + 1}"):
        if not pythia.readString(setting):
            raise RuntimeError(f"Pythia does not know the setting {setting!r}")
    return pythia


def run_job(job: Job) -> Floats:
    """Generate a job's events that pass the lepton filter, as (events, 19, 3) kinematics."""
    import pythia8mc

    process = PROCESSES[job.process]
    # The first detector sees only jets, so it takes them from the partons. That is nearly twice as fast.
    hadrons = () if job.detector == SECOND else ("HadronLevel:Hadronize = off",)
    pythia = configure_pythia((*COMMON_SETTINGS, *hadrons, *process.settings), job.seed)
    rng = Random(job.seed)
    tower_rng = np.random.default_rng(job.seed)
    if process.skims_w_decays:
        skim = _w_decay_hook(pythia8mc, rng)  # Pythia holds no Python reference to it
        pythia.setUserHooksPtr(skim)
    if not pythia.init():
        raise RuntimeError(f"Pythia could not initialise the process {job.process!r}")
    # Anti-kT, R = 0.4, above 7 GeV, |eta| < 5, visible particles with their true masses.
    clusterer = pythia8mc.SlowJet(-1, 0.4, 7.0, 5.0, 2, 2)

    def detect_event() -> Floats | list[Candidate] | None:
        if job.detector == SECOND:
            return reconstruct_from_towers(Particles.of(pythia.event), tower_rng, force_fake=process.needs_fake)
        return reconstruct(extract_truth(pythia, clusterer), rng, force_fake=process.needs_fake)

    particles = np.zeros((job.events, N_SLOTS, 3))
    filled = 0
    while filled < job.events:
        slots = detect_event() if pythia.next() else None
        if slots is not None:
            particles[filled] = slots
            filled += 1
    return particles
