"""Words as the records of a NanoAOD-like table."""

import awkward as ak

from doubleae_trigger.events._layout import FIELDS, WordFormat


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
