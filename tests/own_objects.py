"""A layout with photons, two kinds of jet and further words, and events that fill it."""

from dataclasses import replace

import awkward as ak
import numpy as np
import uproot

from doubleae_trigger.design import Inputs
from doubleae_trigger.events import Categories, DerivedInput, Menu, Summary, WordFormat, arrange, digitise, in_gev
from doubleae_trigger.events._categories import ObjectCount
from doubleae_trigger.events._layout import CollectionWords, FurtherWord
from doubleae_trigger.events._menu import Seed
from doubleae_trigger.events.readers._options import OwnBranches, ReadOptions
from tests.support import SMALL

FORM = WordFormat(
    collections=(
        CollectionWords("photon", 2, further=(FurtherWord("isolation", 9, lsb=0.01),)),
        CollectionWords("met"),
        CollectionWords("electron", 1),
        CollectionWords("muon", 3, further=(FurtherWord("quality", 4), FurtherWord("charge", 2, signed=True))),
        CollectionWords("jet", 3),
        CollectionWords("ak8", 2, pt_lsb_gev=1.0),
    )
)
OWN_OBJECTS = replace(
    SMALL,
    words=FORM,
    inputs=Inputs(
        use=("met_pt", "photon1_pt", "photon1_isolation", "muon1_quality", "muon1_charge", "ak8_1_pt"),
        summaries=(
            Summary("count", "photon", 20.0),
            Summary("count", "muon", where="quality >= 8 and charge < 0"),
            Summary("sum", "photon", where="isolation < 0.5"),
        ),
        derived=(DerivedInput("delta_phi", ("ak8_1", "met")), DerivedInput("mass", ("photon1", "photon2"))),
        pt_tail_gain=0.0,
    ),
    categories=Categories((ObjectCount("muon", 5.0, (1,), "quality > 7"),), lepton_flavour=False),
    trigger=replace(SMALL.trigger, lepton_pt_gev=0.0),
    menu=Menu((Seed("photon", 60.0, 1, "isolation <= 0.2"), Seed("ak8", 250.0, 2)), veto=True),
    # NanoAOD's names are found for the others, but for these three the file has its own.
    events=ReadOptions(
        own=(
            OwnBranches("ak8", ("FatJet_pt", "FatJet_eta", "FatJet_phi")),
            OwnBranches("muon_quality", ("Muon_hwQual",)),
            OwnBranches("photon_isolation", ("Photon_pfRelIso",)),
        )
    ),
)
_PREFIXES = {"photon": "Photon", "electron": "Electron", "muon": "Muon", "jet": "Jet", "ak8": "FatJet"}
_SUFFIXES = {"quality": "hwQual", "isolation": "pfRelIso"}


def own_events(n_events, seed=0):
    """Return events shaped (N, slots, fields), rounded and sorted as the chip receives them."""
    rng = np.random.default_rng(seed)
    shape = (n_events, FORM.n_slots)
    events = np.zeros((*shape, FORM.n_fields))
    events[..., 0] = 5 + rng.exponential(25, shape)
    events[..., 1] = rng.uniform(-2.4, 2.4, shape)
    events[..., 2] = rng.uniform(-np.pi, np.pi, shape)
    photons, muons = FORM.find("photon").slots, FORM.find("muon").slots
    events[:, photons, 3] = rng.exponential(0.5, (n_events, 2))
    events[:, muons, 3] = rng.integers(16, size=(n_events, 3))
    events[:, muons, 4] = rng.choice([-1, 1], (n_events, 3))
    is_filled = rng.random(shape) < 0.6
    is_filled[:, FORM.find("met").start] = True
    return in_gev(arrange(digitise(events * is_filled[..., None], FORM), FORM, sort=True), FORM)


def own_records(events, *, softest_first=True):
    """Return the events as a dictionary of Awkward lists, with a record for each object."""
    records = {}
    for collection in FORM.layout:
        values = events[:, collection.slots][:, :: -1 if softest_first else 1]
        filled = values[..., 0] > 0
        fields = {name: values[filled][:, field] for field, name in enumerate(collection.field_names)}
        records[collection.name] = ak.unflatten(ak.zip(fields), filled.sum(axis=1))
    return records


def write_nanoaod(path, events):
    """Write the events as a ROOT tree like NanoAOD's."""
    records = own_records(events)
    met = records.pop("met")[:, 0]
    branches = {"MET_pt": met.pt, "MET_phi": met.phi}
    for kind, objects in records.items():
        for name in objects.fields:
            branches[f"{_PREFIXES[kind]}_{_SUFFIXES.get(name, name)}"] = objects[name]
    with uproot.recreate(path) as file:
        file.mktree("Events", {name: values.type.content for name, values in branches.items()}).extend(branches)
    return path
