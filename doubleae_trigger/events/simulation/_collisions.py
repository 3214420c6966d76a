"""Runs the Pythia jobs that fill the pools. Each collision is kept as jets, prompt leptons and a soft remainder."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doubleae_trigger.events.simulation._pools import ELECTRON, JET, MUON, NEUTRINO, Pool, encode_candidates
from doubleae_trigger.events.simulation._processes import COMMON_SETTINGS, PROCESSES
from doubleae_trigger.events.simulation._pythia import configure_pythia, extract_truth

# QCD in three slices of the hardest scattering's pT, so that the rarer collisions can be the more numerous.
_BUSY_FROM_GEV, _HARD_FROM_GEV = 7, 15
_LEAST_JET_GEV = 7.0
_UNDERLYING_GEV = 90  # stands in for the multiple interactions of all but the two minimum-bias slices
SOFT, BUSY = "soft", "busy"
_MINIMUM_BIAS = ("Print:quiet = on", "Check:event = off", "111:mayDecay = off")
_NON_DIFFRACTIVE = 101  # Pythia's code of the process
_SETTINGS = {
    **{name: COMMON_SETTINGS + process.settings for name, process in PROCESSES.items()},
    SOFT: (*_MINIMUM_BIAS, "SoftQCD:inelastic = on"),
    BUSY: (*_MINIMUM_BIAS, "SoftQCD:nonDiffractive = on"),
    # Drawn in proportion to the cube of their pT and weighted back, so that the tail holds many different ones.
    "hard": (
        *COMMON_SETTINGS,
        "HardQCD:all = on",
        f"PhaseSpace:pTHatMin = {_HARD_FROM_GEV}",
        "PhaseSpace:bias2Selection = on",
        "PhaseSpace:bias2SelectionPow = 3",
    ),
    "w": (*COMMON_SETTINGS, "WeakSingleBoson:ffbar2W = on", "24:onMode = off", "24:onIfAny = 11 13 15"),
}


@dataclass(frozen=True)
class PoolJob:
    """Asks for a number of collisions of one process, from one seed."""

    process: str
    collisions: int
    seed: int


def _busy_slice_hook(pythia8mc: Any) -> Any:
    """Make a Pythia hook that vetoes, before it is showered, each collision outside the busy slice of pT."""

    class Slice(pythia8mc.UserHooks):  # type: ignore[misc]
        def canVetoMPIStep(self) -> bool:
            return True

        def doVetoMPIStep(self, _: int, event: Any) -> bool:
            return not _BUSY_FROM_GEV <= event[event.size() - 1].pT() < _HARD_FROM_GEV

    return Slice()


def _is_soft(info: Any) -> bool:
    """Say whether Pythia's current collision belongs to the soft slice, which neither of the other slices covers."""
    return bool(info.pTHat() < (_BUSY_FROM_GEV if info.code() == _NON_DIFFRACTIVE else _HARD_FROM_GEV))


def run_pool_job(job: PoolJob) -> Pool:
    """Generate a job's collisions with Pythia, as a pool whose weights add up to the process's cross section."""
    import pythia8mc

    pythia = configure_pythia((*_SETTINGS[job.process], "Beams:eCM = 13600"), job.seed)
    minimum_bias = job.process in (SOFT, BUSY)
    hook = _busy_slice_hook(pythia8mc)  # Pythia holds no Python reference to it
    if job.process == BUSY:
        pythia.setUserHooksPtr(hook)
    if not pythia.init():
        raise RuntimeError(f"Pythia could not initialise the process {job.process!r}")
    clusterer = pythia8mc.SlowJet(-1, 0.4, 0.0 if minimum_bias else _LEAST_JET_GEV, 5.0, 2, 2)
    rows = []
    sizes = []
    soft_gev = []
    weights: list[float] = []
    while len(weights) < job.collisions:
        if not pythia.next() or (job.process == SOFT and not _is_soft(pythia.infoPython())):
            continue
        truth = extract_truth(pythia, clusterer, prompt=not minimum_bias)
        soft = sum(jet.pt_gev for jet in truth.jets if jet.pt_gev < _LEAST_JET_GEV)
        truth = replace(truth, jets=[jet for jet in truth.jets if jet.pt_gev >= _LEAST_JET_GEV])
        kinds = {JET: truth.jets, ELECTRON: truth.electrons, MUON: truth.muons, NEUTRINO: truth.neutrinos}
        found = [(kind, *candidate) for kind, candidates in kinds.items() for candidate in candidates]
        rows += found
        sizes.append(len(found))
        soft_gev.append(round(soft) if minimum_bias else _UNDERLYING_GEV)
        weights.append(pythia.infoPython().weight())
    info = pythia.infoPython()
    in_mb = np.array(weights) * info.sigmaGen() / info.weightSum()
    return Pool(np.array(sizes), np.array(soft_gev), in_mb, encode_candidates(np.reshape(rows, (-1, 4))))
