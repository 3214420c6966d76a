"""The same events as arrays and frames, and ways to save and read them."""

import re
import tomllib

import h5py
import numpy as np
import pandas as pd
import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import parse
from doubleae_trigger.events import FIELDS, WordFormat
from doubleae_trigger.events.readers import ReadOptions, load_words, open_array, open_events
from tests.events.readers.tables import SLOTS
from tests.support import sample_words

FORM = WordFormat()
WORDS = sample_words(200)
EVENTS = FORM.kinematics(WORDS)
NUMBERS = np.arange(len(WORDS))


def write_arrays(path, arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


def first_batch(path, form=FORM, **keys):
    return next(open_events(path, ReadOptions(**keys), form)[0].batches())


def in_memory(events, **keys):
    return load_words([open_array(events, ReadOptions(**keys), FORM)])


def advice_of(read):
    """Return the first setting that the error of `read` suggests, as keys of [events]."""
    with pytest.raises(dae.InputError) as refusal:
        read()
    line = re.search(r'events\.(\w+)(?: =| to) (\[.*?\]|".*?")', str(refusal.value))
    return {line[1]: getattr(parse(ReadOptions, tomllib.loads(f"{line[1]} = {line[2]}")), line[1])}


def flat_frame(name="{kind}_{slot}_{field}", filler=0.0):
    columns = {"met_pt": EVENTS[:, 0, 0], "met_phi": EVENTS[:, 0, 2]}
    for kind, slots in SLOTS.items():
        for slot, objects in enumerate(EVENTS[:, slots].transpose(1, 0, 2), start=1):
            for field, values in zip(FIELDS, objects.T, strict=True):
                key = name.format(kind=kind.lower(), slot=slot, field=field)
                columns[key] = np.where(objects[:, 0] > 0, values, filler)
    return pd.DataFrame(columns)
