"""The same events in every container, under every key of [events], give the same words, weights and identifiers."""

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

import doubleae_trigger as dae
from doubleae_trigger.events import FIELDS, WordFormat
from doubleae_trigger.events.readers import ReadOptions, open_array, open_events
from doubleae_trigger.events.readers._options import ObjectFilter
from tests.events.readers.examples import WITH_TAKEN
from tests.support import sample_words

FORM = WordFormat()
WORDS = sample_words(40)
CONTAINERS = ("root", "parquet", "h5", "npz", "frame", "awkward")
NAMES = {"electron": "first", "muon": "second", "jet": "third"}  # which tell nothing, so only [events] can map them
NUMBERS = np.arange(len(WORDS))


def columns_of(scale=1.0, met_as="pt-phi", reverse=False):
    """Give each field of each collection as an array (events, slots), which zeros pad, beside some plain numbers."""
    events = FORM.kinematics(WORDS).astype(np.float64) * [scale, 1, 1]
    pt, phi = events[:, 0, 0], events[:, 0, 2]
    met = (pt * np.cos(phi), pt * np.sin(phi)) if met_as == "x-y" else (pt, phi)
    columns = {"gone_a": met[0], "gone_b": met[1], "count": NUMBERS, "vertices": NUMBERS % 7, "factor": NUMBERS / 4}
    columns |= {"height": NUMBERS + 100.0, "fired": NUMBERS % 2}
    for kind, name in NAMES.items():
        objects = events[:, FORM.slots_of(kind)][:, :: -1 if reverse else 1]
        columns |= {f"{name}_{field}": objects[..., at] for at, field in enumerate(FIELDS)}
    columns["third_type"] = np.tile(np.arange(10)[:: -1 if reverse else 1] // 2, (len(WORDS), 1))
    return {name: np.ascontiguousarray(values) for name, values in columns.items()}


def without_padding(columns):
    def jagged(name, values):
        filled = columns[f"{name.partition('_')[0]}_pt"] > 0
        return ak.unflatten(values[filled], filled.sum(axis=1))

    return {name: jagged(name, values) if values.ndim > 1 else values for name, values in columns.items()}


def opened(container, folder, columns, form=FORM, /, **keys):
    """Save the columns as users of that container do, and open them with these keys of [events]."""
    slot = "*" if container == "frame" else ""
    named = {kind: tuple(f"{name}{slot}_{field}" for field in FIELDS) for kind, name in NAMES.items()}
    if types := keys.pop("jet_types", None):
        keys["where"] = (ObjectFilter("jet", f"third{slot}_type", types),)
    options = ReadOptions(**{"met": ("gone_a", "gone_b"), **named, **keys})
    if container == "frame":
        flat = {name: values for name, values in columns.items() if values.ndim == 1}
        for name in columns.keys() - flat.keys():
            flat |= {name.replace("_", f"{at + 1}_"): values for at, values in enumerate(columns[name].T)}
        return open_array(pd.DataFrame(flat), options, form)
    if container == "awkward":
        return open_array(ak.Array(without_padding(columns)), options, form)
    path = folder / f"events.{container}"
    if container == "root":
        with uproot.recreate(path) as file:
            file["Events"] = without_padding(columns)
    elif container == "parquet":
        ak.to_parquet(ak.Array(without_padding(columns)), path)
    elif container == "npz":
        np.savez(path, **columns)
    else:
        with h5py.File(path, "w") as file:
            file.update(columns)
    return open_events(path, options, form)[0]


@settings(max_examples=12)
@given(
    unit=st.sampled_from(["auto", "GeV", "MeV"]),
    met_as=st.sampled_from(["pt-phi", "x-y"]),
    reverse=st.booleans(),
    weight=st.sampled_from(["", "none", "factor"]),
    pileup=st.sampled_from(["", "vertices"]),
    identifiers=st.sampled_from([(), ("count",)]),
    jet_types=st.sampled_from([None, (0,), (0, 1)]),
)
def test_every_container_gives_the_same(
    tmp_path_factory, unit, met_as, reverse, weight, pileup, identifiers, jet_types
):
    columns = columns_of(1000.0 if unit == "MeV" else 1.0, met_as, reverse)
    keys = {"pt_unit": unit, "met_as": met_as, "weight": weight, "pileup": pileup, "identifiers": identifiers}
    expected = WORDS.copy()
    if jet_types:
        expected[:, 9 + 2 * len(jet_types) :] = 0
    wanted = {"weight": weight.replace("none", ""), "pileup": pileup, **{name: name for name in identifiers}}
    wanted = {key: columns[name].tolist() for key, name in wanted.items() if name}
    folder = tmp_path_factory.mktemp("containers")
    for container in CONTAINERS:
        (batch,) = opened(container, folder, columns, jet_types=jet_types, **keys).batches()
        assert np.array_equal(batch.words[..., 0], expected[..., 0]), container
        assert sorted(map(tuple, batch.words.reshape(-1, 3))) == sorted(map(tuple, expected.reshape(-1, 3))), container
        assert {key: values.tolist() for key, values in batch.identifiers.items()} == wanted, container


@pytest.mark.parametrize("container", CONTAINERS)
def test_objects_keep_their_order_if_that_is_asked(tmp_path, container):
    (batch,) = opened(container, tmp_path, columns_of(reverse=True), order="as-stored").batches()
    for found, own in zip(batch.words[:, 9:, 0], WORDS[:, 9:, 0], strict=True):
        assert found[found > 0].tolist() == own[own > 0][::-1].tolist()


@pytest.mark.parametrize("container", CONTAINERS)
def test_ht_and_the_menus_bit_are_read(tmp_path, container):
    (batch,) = opened(container, tmp_path, columns_of(), WITH_TAKEN, ht=("height",), taken=("fired",)).batches()
    assert batch.words[:, -2, 0].tolist() == (2 * (NUMBERS + 100)).tolist()
    assert batch.words[:, -1, 0].tolist() == (NUMBERS % 2).tolist()


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    "keys",
    [
        {"weight": "nothing"},
        {"pileup": "nothing"},
        {"identifiers": ("nothing",)},
        {"ht": ("nothing",)},
        {"taken": ("nothing",)},
        {"jet": ("nothing",)},
        {"columns": ("phi", "eta", "pt")},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_key_that_can_have_no_effect_is_an_error(tmp_path, container, keys):
    with pytest.raises(dae.InputError, match=rf"events\.{next(iter(keys))}"):
        opened(container, tmp_path, columns_of(), **keys)
