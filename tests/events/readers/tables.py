"""Words as the records of a NanoAOD-like table."""

import awkward as ak
import numpy as np
import uproot

from doubleae_trigger.events import FIELDS, WordFormat


def records(words):
    form = WordFormat()
    values = form.kinematics(words)
    table = {"MET_pt": values[:, 0, 0].copy(), "MET_phi": values[:, 0, 2].copy()}
    for kind in ("electron", "muon", "jet"):
        own = values[:, form.slots_of(kind)]
        filled = own[..., 0] > 0
        objects = ak.zip({name: own[..., field][filled] for field, name in enumerate(FIELDS)})
        table[kind.title()] = ak.unflatten(objects, filled.sum(axis=1))
    return ak.Array(table)


SLOTS = {"Electron": slice(1, 5), "Muon": slice(5, 9), "Jet": slice(9, 19)}


def write_root(path, particles, names=lambda kind, field: f"{kind}_{field}", tree="Events"):
    branches = {
        names("MET", "pt"): particles[:, 0, 0],
        names("MET", "phi"): particles[:, 0, 2],
        "event": np.arange(len(particles)),
    }
    for kind, slots in SLOTS.items():
        filled = particles[:, slots, 0] > 0
        for column, field in enumerate(("pt", "eta", "phi")):
            branches[names(kind, field)] = ak.unflatten(particles[:, slots, column][filled], filled.sum(axis=1))
    with uproot.recreate(path) as file:
        file.mktree(tree, {name: ak.Array(values).type.content for name, values in branches.items()}).extend(branches)
