"""Files that could be read in a wrong way without a sign of it. Each is read rightly, or refused with a remedy."""

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pytest
import vector

import doubleae_trigger as dae
from doubleae_trigger.events import FIELDS
from doubleae_trigger.events.readers import ReadOptions, load_words, open_array
from tests.events.readers.examples import WITH_TAKEN
from tests.events.readers.saved import (
    EVENTS,
    NUMBERS,
    WORDS,
    advice_of,
    first_batch,
    flat_frame,
    in_memory,
    write_arrays,
)
from tests.events.readers.tables import SLOTS, records
from tests.support import read_words

BY_COLLECTION = {"met": EVENTS[:, :1], **{kind.lower(): EVENTS[:, slots] for kind, slots in SLOTS.items()}}


def momenta(kind, system):
    objects = records(WORDS)[kind]
    return getattr(vector.zip({field: ak.values_astype(objects[field], np.float64) for field in FIELDS}), system)()


def test_a_group_takes_nothing_from_another_group(tmp_path):
    other = {f"sig/Muon_{field}": EVENTS[:, 5:9, at] for at, field in enumerate(FIELDS)}
    other |= {"sig/weight": NUMBERS, "sig/event": NUMBERS[:50]}
    own = {f"bkg/{kind}": values for kind, values in BY_COLLECTION.items() if kind != "muon"}
    path = write_arrays(tmp_path / "e.h5", own | other)
    batch = first_batch(f"{path}:bkg")
    assert not batch.identifiers
    assert not batch.words[:, 5:9].any()
    assert np.array_equal(first_batch(f"{path}:bkg", weight="sig/weight").weights, NUMBERS)


def test_a_group_without_events_gives_its_weights_and_other_arrays_are_passed_over(tmp_path):
    others = {"events/jet_images": np.zeros((len(WORDS), 8, 8)), "events/muon_hits": np.zeros((len(WORDS), 4, 6))}
    path = write_arrays(
        tmp_path / "e.h5", {"events/Particles": EVENTS, "meta/weight": NUMBERS, "ht": NUMBERS, **others}
    )
    assert np.array_equal(first_batch(path).weights, NUMBERS)
    assert np.array_equal(first_batch(path, WITH_TAKEN, ht=("ht",)).words[:, -2, 0], 2 * NUMBERS)


def test_a_collections_own_name_goes_before_that_of_its_leading_object():
    table = records(WORDS)
    leading = {f"Jet1_{field}": EVENTS[:, 9, at] for at, field in enumerate(FIELDS)}
    table = ak.Array({name: table[name] for name in table.fields} | leading)
    assert np.array_equal(in_memory(table, jet=("Jet",)), WORDS)


@pytest.mark.parametrize("system", ["to_rhophieta", "to_rhophitheta", "to_rhophiz", "to_xyeta"])
def test_named_branches_keep_the_coordinates_that_their_names_state(system):
    table = records(WORDS)
    table["Jet"] = momenta("Jet", system)
    named = {kind.lower(): (kind,) for kind in ("MET", "Electron", "Muon")}
    assert np.array_equal(in_memory(table, jet=tuple(f"Jet.{field}" for field in table.Jet.fields), **named), WORDS)


def test_the_advice_on_two_candidates_keeps_the_other_collections():
    table = records(WORDS)
    table = ak.Array({name.lower(): table[name] for name in table.fields} | {"wide_jet": table.Jet[::-1]})
    assert np.array_equal(in_memory(table, **advice_of(lambda: in_memory(table))), WORDS)


def test_one_name_for_two_records_of_momenta_is_refused():
    table = records(WORDS)
    table["Jet"] = ak.zip({"momentum": momenta("Jet", "to_xyz"), "vertex": momenta("Jet", "to_xyz") / 10})
    advice = advice_of(lambda: in_memory(table, jet=("Jet",)))
    assert advice == {"jet": ("Jet.momentum",)}
    assert np.array_equal(in_memory(table, **advice), WORDS)


def test_whole_events_beside_an_array_for_each_collection_are_refused(tmp_path):
    path = write_arrays(tmp_path / "e.h5", {"Particles": EVENTS[::-1], **BY_COLLECTION})
    with pytest.raises(dae.InputError, match=r"both Particles and .*jet"):
        read_words(path)
    assert np.array_equal(read_words(f"{path}:Particles"), WORDS[::-1])
    assert np.array_equal(read_words(path, jet=("jet",)), WORDS)


def test_a_collection_with_a_fourth_column_is_not_taken_for_whole_events(tmp_path):
    jets = np.concatenate([BY_COLLECTION["jet"], np.full((len(WORDS), 10, 1), 4)], axis=2)
    path = write_arrays(tmp_path / "e.h5", BY_COLLECTION | {"jet": jets})
    assert np.array_equal(read_words(path, **advice_of(lambda: read_words(path))), WORDS)


def test_collections_with_a_last_axis_of_one_are_read(tmp_path):
    path = write_arrays(tmp_path / "e.npz", {kind: values[..., None] for kind, values in BY_COLLECTION.items()})
    assert np.array_equal(read_words(path), WORDS)


def test_collections_with_phi_before_eta_are_refused_until_that_is_said(tmp_path):
    path = write_arrays(tmp_path / "e.h5", {kind: values[..., [0, 2, 1]] for kind, values in BY_COLLECTION.items()})
    with pytest.raises(dae.InputError, match=r"events\.columns"):
        read_words(path)
    assert np.array_equal(read_words(path, columns=("pt", "phi", "eta")), WORDS)


def test_a_frame_that_pandas_saved_as_hdf5_is_read_by_its_names(tmp_path):
    frame = flat_frame().assign(met_eta=0.0).iloc[:, ::-1]
    with h5py.File(tmp_path / "e.h5", "w") as file:
        group = file.create_group("df")
        group.attrs["pandas_type"] = np.bytes_("frame")
        group.update(axis0=np.array([*frame, "weight"], "S"), axis1=NUMBERS)
        group.update(block0_items=np.array(frame.columns, "S"), block0_values=frame.to_numpy())
        group.update(block1_items=np.array(["weight"], "S"), block1_values=NUMBERS[:, None])
    batch = first_batch(tmp_path / "e.h5")
    assert np.array_equal(batch.words, WORDS)
    assert np.array_equal(batch.weights, NUMBERS)


@pytest.mark.parametrize("filler", [(999, 999, 999), (-999, 0, 0), (-1, 0, 0), (-1, -99, -99)])
def test_other_fillers_are_no_objects(filler):
    columns = {name: flat_frame(filler=filler[FIELDS.index(name.split("_")[-1])])[name] for name in flat_frame()}
    assert np.array_equal(in_memory(pd.DataFrame(columns)), WORDS)


def test_a_filler_in_the_components_of_met_is_no_met():
    frame = flat_frame()
    pt, phi = frame.pop("met_pt").astype(float), frame.pop("met_phi").astype(float)
    frame = frame.assign(met_px=pt * np.cos(phi), met_py=pt * np.sin(phi))
    frame.loc[:9, ["met_px", "met_py"]] = -999
    words = in_memory(frame)
    assert not words[:10, 0].any()
    assert np.array_equal(words[10:], WORDS[10:])


@pytest.mark.parametrize("names", [("MET", "METPhi"), ("met", "metPhi"), ("met_met", "met_phi")])
def test_usual_names_of_met_are_recognised(names):
    assert np.array_equal(in_memory(flat_frame().rename(columns={"met_pt": names[0], "met_phi": names[1]})), WORDS)


def test_one_collection_in_mev_is_refused():
    frame = flat_frame()
    with pytest.raises(dae.InputError, match="'met' looks like MeV"):
        in_memory(frame.assign(met_pt=1000 * frame.met_pt))


def test_mev_is_refused_though_some_objects_are_very_soft():
    events = EVENTS.copy()
    events[..., 0] = (events[..., 0] > 0) * np.random.default_rng(0).exponential(2500, events.shape[:2])
    with pytest.raises(dae.InputError, match="looks like MeV"):
        in_memory(events)


def test_identifiers_stay_whole_and_apart(tmp_path):
    path = write_arrays(tmp_path / "e.h5", {"x": EVENTS, "a/n": NUMBERS, "b/n": -NUMBERS, "EvtId": NUMBERS[:50]})
    assert not first_batch(path).identifiers
    assert list(first_batch(path, identifiers=("a/n", "b/n")).identifiers) == ["a_n", "b_n"]
    with pytest.raises(dae.InputError, match="event is not one number for each event"):
        in_memory(ak.with_field(records(WORDS), ak.mask(NUMBERS + 2**55, NUMBERS != 3), "event"))


def test_any_value_but_zero_says_that_the_menu_took_the_event():
    frame = flat_frame()[:4].assign(fired=[0, 0.3, -8, 2**40])
    words = load_words([open_array(frame, ReadOptions(taken=("fired",)), WITH_TAKEN)])
    assert words[:, -1, 0].tolist() == [0, 1, 1, 1]
    with pytest.raises(dae.InputError, match="the layout has no 'taken'"):
        in_memory(frame, taken=("fired",))


def test_an_empty_frame_among_other_files_adds_nothing(tmp_path):
    flat_frame().to_parquet(tmp_path / "a.parquet")
    pd.DataFrame().to_parquet(tmp_path / "b.parquet")
    assert np.array_equal(read_words(tmp_path / "*.parquet"), WORDS)
