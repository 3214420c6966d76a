"""Lists the table formats that need no settings: which branches hold which objects, and in what units."""

import math
from collections.abc import Container
from dataclasses import dataclass

from doubleae_trigger.events import SINGLES

Where = tuple[tuple[str, tuple[int, ...]], ...]  # branches, and the values that each may have

# What CMSSW multiplies the Global Trigger's pT, eta and phi by. Its calorimeter phi is not in steps of 2 pi / 144.
_CALO_STEPS = (0.5, 0.0435, 0.0435)
_MET_STEPS = (0.5, 0.0435)
_MUON_STEPS = (0.5, 0.010875, math.tau / 576)
_WITH_BIT_0 = tuple(range(1, 256, 2))  # in Delphes, each bit of a tag is one working point
_SUM_TYPES = {"ht": 1, "met": 2, "towers": 21}  # of l1t::EtSum


@dataclass(frozen=True)
class Objects:
    """Says which branches of a table hold one kind of object."""

    kind: str
    branches: tuple[str, ...]  # those of pT, eta and phi that the kind has
    where: Where = ()  # only the objects that meet these conditions are read
    steps: tuple[float, ...] = ()  # if given, each branch holds the Global Trigger's integers times its step
    coordinates: tuple[str, ...] = ()  # the names that `vector` has for the branches, unless they are pT, eta and phi
    further: tuple[str, ...] = ()  # the branch of each further word

    @property
    def needed_branches(self) -> tuple[str, ...]:
        """Return the branches of the kinematics and the further words, and then those that select objects."""
        return *self.branches, *self.further, *(branch for branch, _ in self.where)


@dataclass(frozen=True)
class Format:
    """Describes a format of tables, such as NanoAOD, by the branches of its objects and identifiers."""

    title: str
    objects: tuple[Objects, ...]  # where a kind has several entries, the first that a table has is read
    required: tuple[str, ...] = ()  # the kinds by which it is recognised
    identifiers: tuple[str, ...] = ("run", "luminosityBlock", "event")
    hardware: bool = False  # it gives the Global Trigger's integers, and not GeV
    never: str = ""  # a branch that marks another format with the same names

    def found_in(self, names: Container[str]) -> dict[str, Objects]:
        """Return, for each kind of object, the first entry of this format whose branches are all among `names`."""
        present = [objects for objects in self.objects if all(name in names for name in objects.needed_branches)]
        return {objects.kind: objects for objects in reversed(present)}


def _objects(
    prefixes: dict[str, str], suffixes: str, crossing: str = "", types: str = "", steps: tuple[float, ...] = ()
) -> tuple[Objects, ...]:
    """Make an `Objects` for each kind in `prefixes`, whose branches are its prefix joined to each of the `suffixes`.

    A sum other than MET takes only the first suffix. `crossing` is the suffix of a branch that must be 0, and `types`
    that of a branch that must hold the sum's type.
    """
    found = []
    for kind, prefix in prefixes.items():
        used = suffixes.split()
        if kind in SINGLES and kind != "met":
            used = used[:1]
        where = []
        if crossing:
            where.append((prefix + crossing, (0,)))
        if types:
            where.append((prefix + types, (_SUM_TYPES[kind],)))
        branches = tuple(prefix + suffix for suffix in used)
        found.append(Objects(kind, branches, tuple(where), steps[: len(used)]))
    return tuple(found)


_L1_CALO = {"electron": "L1EG_", "tau": "L1Tau_", "jet": "L1Jet_"}
_L1_SUMS = dict.fromkeys(_SUM_TYPES, "L1EtSum_")
_NTUPLE_IDENTIFIERS = ("run", "lumi", "event", "bx", "orbit")

KNOWN = {
    "nanoaod": Format(
        "CMS NanoAOD",
        (
            *_objects({"met": "MET_"}, "pt phi"),
            *_objects({"met": "PFMET_"}, "pt phi"),  # its name from NanoAODv13 on
            *_objects({"electron": "Electron_", "muon": "Muon_", "jet": "Jet_", "tau": "Tau_"}, "pt eta phi"),
        ),
        ("met", "electron", "muon", "jet"),
    ),
    "l1-nanoaod": Format(
        "CMS Level-1 NanoAOD",
        (
            *_objects(_L1_CALO, "hwPt hwEta hwPhi", "bx"),
            *_objects(_L1_CALO, "pt eta phi", "bx", steps=_CALO_STEPS),
            *_objects({"muon": "L1Mu_"}, "hwPt hwEtaAtVtx hwPhiAtVtx", "bx"),
            *_objects({"muon": "L1Mu_"}, "pt etaAtVtx phiAtVtx", "bx", steps=_MUON_STEPS),
            *_objects(_L1_SUMS, "hwPt hwPhi", "bx", "etSumType"),
            *_objects(_L1_SUMS, "pt phi", "bx", "etSumType", _MET_STEPS),  # the tower count is halved too
        ),
        ("jet",),
        ("run", "luminosityBlock", "event", "bunchCrossing"),
        hardware=True,
    ),
    "l1-scouting": Format(
        "CMS Level-1 scouting NanoAOD",
        (
            *_objects(_L1_CALO, "hwEt hwEta hwPhi"),
            *_objects(_L1_CALO, "pt eta phi", steps=_CALO_STEPS),
            *_objects({"muon": "L1Muon_"}, "hwPt hwEtaAtVtx hwPhiAtVtx"),
            *_objects({"muon": "L1Muon_"}, "pt etaAtVtx phiAtVtx", steps=_MUON_STEPS),
            *_objects({"muon": "L1Mu_"}, "hwPt hwEtaAtVtx hwPhiAtVtx"),  # their name from 2026 on
            *_objects({"muon": "L1Mu_"}, "pt etaAtVtx phiAtVtx", steps=_MUON_STEPS),
            # Not L1EtSum_hwEt and L1EtSum_hwPhi, which CMSSW fills with GeV and radians.
            *_objects({"met": "L1EtSum_", "ht": "L1EtSum_"}, "pt phi", types="etSumType", steps=_MET_STEPS),
            *_objects({"towers": "L1EtSum_"}, "pt", types="etSumType"),
            Objects("met", ("L1EtSum_missEt", "L1EtSum_missEtPhi"), steps=_MET_STEPS),
            Objects("ht", ("L1EtSum_totalHt",), steps=_MET_STEPS[:1]),
            Objects("towers", ("L1EtSum_towerCount",)),
        ),
        ("muon", "jet"),
        ("run", "luminosityBlock", "orbitNumber", "bunchCrossing"),
        hardware=True,
        never="L1Jet_bx",
    ),
    "hlt-scouting": Format(
        "CMS HLT scouting NanoAOD",
        (
            *_objects({"met": "ScoutingMET_"}, "pt phi"),
            *_objects({"muon": "ScoutingMuonVtx_", "jet": "ScoutingPFJetRecluster_"}, "pt eta phi"),
            *_objects({"muon": "ScoutingMuon_", "jet": "ScoutingPFJet_"}, "pt eta phi"),
            *_objects({"electron": "ScoutingElectron_", "jet": "ScoutingJet_"}, "pt eta phi"),
        ),
        ("met", "jet"),
    ),
    "l1ntuple": Format(
        "CMS L1Ntuple",
        (
            *_objects({"electron": "eg", "tau": "tau", "jet": "jet"}, "IEt IEta IPhi", "Bx"),
            *_objects({"muon": "muon"}, "IEt IEtaAtVtx IPhiAtVtx", "Bx"),
            *_objects(dict.fromkeys(_SUM_TYPES, "sum"), "IEt IPhi", "Bx", "Type"),
        ),
        ("jet",),
        _NTUPLE_IDENTIFIERS,
        hardware=True,
    ),
    "delphes": Format(
        "Delphes",
        (
            Objects("met", ("MissingET.MET", "MissingET.Phi")),
            *_objects({"electron": "Electron.", "muon": "Muon.", "jet": "Jet."}, "PT Eta Phi"),
            Objects("tau", ("Jet.PT", "Jet.Eta", "Jet.Phi"), (("Jet.TauTag", _WITH_BIT_0),)),
            Objects("ht", ("ScalarHT.HT",)),
        ),
        ("met", "jet"),
        ("Event.Number",),
    ),
    "cms-public": Format(
        "CMS public Level-1 data set",
        (
            *_objects({"electron": "egammas_eg", "tau": "taus_tau", "jet": "jets_jet"}, "IEt IEta IPhi"),
            *_objects({"muon": "muons_muon"}, "IEt IEtaAtVtx IPhiAtVtx"),
            *_objects({"met": "MET_", "ht": "HT_"}, "Et phi"),
            Objects("towers", ("HT_tower_count",)),
            Objects("taken", ("L1bit",)),
        ),
        ("jet",),
        _NTUPLE_IDENTIFIERS,
        hardware=True,
    ),
}
