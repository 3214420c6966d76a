"""Files as physicists save them, each built here. Where an error gives a setting, that setting is applied."""

import awkward as ak
import numpy as np
import pytest
import uproot
import vector

import doubleae_trigger as dae
from doubleae_trigger.events import FIELDS, GLOBAL_TRIGGER
from doubleae_trigger.events.readers import ReadOptions, load_words, open_array
from tests.events.readers.examples import WITH_TAKEN, of
from tests.events.readers.examples import WORDS as CROSSINGS
from tests.events.readers.saved import (
    EVENTS,
    FORM,
    NUMBERS,
    WORDS,
    advice_of,
    first_batch,
    flat_frame,
    in_memory,
    write_arrays,
)
from tests.events.readers.tables import SLOTS, records, write_root
from tests.support import read_words


def test_ht_and_the_menus_bit_are_read_beside_an_hdf5_array(tmp_path):
    particles = np.concatenate([of(kind)[:, :size] for kind, size in (("met", 1), ("electron", 4), ("muon", 4))], 1)
    particles = np.concatenate([particles, of("jet")[:, :10]], axis=1)
    numbers = np.arange(len(CROSSINGS))
    path = write_arrays(tmp_path / "e.h5", {"data": particles, "L1bit": numbers % 2, "HT": numbers})
    batch = first_batch(path, WITH_TAKEN, pt_unit="hardware", taken=("L1bit",), ht=("HT",))
    assert np.array_equal(batch.words[:, -1, 0], numbers % 2)
    assert np.array_equal(batch.words[:, -2, 0], numbers)


def test_the_pile_up_and_identifiers_are_those_of_the_arrays_own_group(tmp_path):
    arrays = {
        "Test/DATA": EVENTS,
        "Test/PU": NUMBERS,
        "Test/ID": -NUMBERS,
        "Train/DATA": EVENTS,
        "Train/PU": NUMBERS + 1,
    }
    batch = first_batch(write_arrays(tmp_path / "e.h5", arrays), dataset="Test/DATA", pileup="PU", identifiers=("ID",))
    assert np.array_equal(batch.identifiers["pileup"], NUMBERS)
    assert np.array_equal(batch.identifiers["ID"], -NUMBERS)


def test_the_first_of_atlass_event_weights_is_the_weight(tmp_path):
    weights = ak.Array([[number, 9.0] for number in NUMBERS.tolist()])
    with uproot.recreate(tmp_path / "e.root") as file:
        file["Events"] = ak.with_field(records(WORDS), weights, "mcEventWeights")
    assert np.array_equal(first_batch(tmp_path / "e.root").weights, NUMBERS)


def test_a_delphes_tau_is_a_jet_with_bit_0_of_its_tag():
    jets = {"PT": [[60.0, 50.0, 40.0, 30.0]], "Eta": [[0.0] * 4], "Phi": [[1.0] * 4], "TauTag": [[3, 2, 1, 0]]}
    table = ak.Array({"Jet": ak.zip(jets), "MissingET": ak.zip({"MET": [[20.0]], "Phi": [[1.0]]})})
    words = load_words([open_array(table, ReadOptions(), GLOBAL_TRIGGER)])
    assert of("tau", words)[0, :3, 0].tolist() == [120, 80, 0]


def test_two_jet_collections_are_refused_until_one_is_picked():
    frame = flat_frame("{kind}{slot}_{field}").rename(columns=lambda name: name.replace("jet", "ak4Jet"))
    frame = frame.assign(ak8Jet1_pt=300.0, ak8Jet1_eta=0.0, ak8Jet1_phi=1.0)
    with pytest.raises(dae.InputError, match=r"both ak4Jet.* and ak8Jet"):
        in_memory(frame)
    assert np.array_equal(in_memory(frame, **advice_of(lambda: in_memory(frame))), WORDS)


@pytest.mark.parametrize("filler", [0.0, -999.0, np.nan])
@pytest.mark.parametrize(
    "name", ["{kind}_{slot}_{field}", "{kind}_{field}_{slot}", "{kind}{slot}_{field}", "{kind}{slot}_{field}_v2"]
)
def test_flat_columns_are_read_whatever_fills_the_empty_slots(tmp_path, name, filler):
    frame = flat_frame(name, filler)
    frame.to_parquet(tmp_path / "e.parquet")
    assert np.array_equal(read_words(tmp_path / "e.parquet"), WORDS)
    assert np.array_equal(in_memory(frame), WORDS)


def test_missing_values_of_awkward_are_no_objects(tmp_path):
    table = records(WORDS)
    table["Jet"] = ak.pad_none(table.Jet, 10)
    table["Muon"] = ak.mask(table.Muon, ak.num(table.Muon) > 0)
    ak.to_parquet(table, tmp_path / "e.parquet")
    assert np.array_equal(read_words(tmp_path / "e.parquet"), WORDS)
    assert np.array_equal(in_memory(ak.from_parquet(tmp_path / "e.parquet")), WORDS)


@pytest.mark.parametrize("system", ["to_rhophieta", "to_xyz", "to_rhophitheta"])
def test_records_of_vector_are_read_in_any_coordinates(tmp_path, system):
    table = records(WORDS)
    for kind in SLOTS:
        momenta = vector.zip({field: ak.values_astype(table[kind][field], np.float64) for field in FIELDS})
        table[kind] = getattr(momenta, system)()
    ak.to_parquet(table, tmp_path / "e.parquet")
    assert np.array_equal(read_words(tmp_path / "e.parquet"), WORDS)


def test_an_empty_file_among_others_adds_nothing(tmp_path):
    write_root(tmp_path / "a.root", EVENTS)
    with uproot.recreate(tmp_path / "b.root") as file:
        file.mktree("Events", {"run": np.uint32})
    assert np.array_equal(read_words(tmp_path / "*.root"), WORDS)


def test_soft_objects_in_mev_are_refused_with_a_setting_that_reads_them(tmp_path):
    pt = np.random.default_rng(0).exponential(1500, (500, 2)) + 250
    with uproot.recreate(tmp_path / "e.root") as file:
        file["Events"] = {"mu_pt": pt, "mu_eta": pt * 0, "mu_phi": pt * 0 + 1}
    muon = ("mu_pt", "mu_eta", "mu_phi")
    advice = advice_of(lambda: read_words(tmp_path / "e.root", muon=muon))
    words = read_words(tmp_path / "e.root", muon=muon, **advice)
    assert np.abs(FORM.kinematics(words)[:, 5, 0] - pt.max(axis=1) / 1000).max() <= 0.25


def test_a_root_file_of_histograms_is_said_to_have_no_tree(tmp_path):
    with uproot.recreate(tmp_path / "e.root") as file:
        file["met"] = np.histogram(NUMBERS)
    with pytest.raises(dae.InputError, match="has no tree"):
        read_words(tmp_path / "e.root")


@pytest.mark.parametrize("suffix", ["h5", "npz"])
def test_an_array_is_picked_by_its_name_after_a_colon(tmp_path, suffix):
    path = write_arrays(tmp_path / f"e.{suffix}", {"X_train": EVENTS[:50], "X_test": EVENTS[50:]})
    with pytest.raises(dae.InputError, match="FILE:ARRAY"):
        read_words(path)
    assert np.array_equal(read_words(f"{path}:X_test"), WORDS[50:])


def test_hdf5_with_an_array_for_each_collection(tmp_path):
    arrays = {"MET": EVENTS[:, 0, ::2], **{f"{kind}s": EVENTS[:, slots] for kind, slots in SLOTS.items()}}
    assert np.array_equal(read_words(write_arrays(tmp_path / "e.h5", arrays)), WORDS)


def test_a_last_axis_of_one_is_ignored(tmp_path):
    np.save(tmp_path / "e.npy", EVENTS[..., None])
    assert np.array_equal(read_words(tmp_path / "e.npy"), WORDS)


def test_lorentz_vectors_are_read_by_their_components(tmp_path):
    table = records(WORDS)
    for kind in SLOTS:
        momenta = vector.zip({field: ak.values_astype(table[kind][field], np.float64) for field in FIELDS})
        table[kind] = ak.zip({"fP": ak.zip({"fX": momenta.x, "fY": momenta.y, "fZ": momenta.z}), "fE": momenta.p})
    ak.to_parquet(table, tmp_path / "e.parquet")
    assert np.array_equal(read_words(tmp_path / "e.parquet"), WORDS)
    assert np.array_equal(
        read_words(tmp_path / "e.parquet", jet=("Jet.fP.fX", "Jet.fP.fY", "Jet.fP.fZ"), met=("MET",)), WORDS
    )


def test_only_a_damaged_file_is_called_damaged(tmp_path):
    whole = write_arrays(tmp_path / "e.h5", {"events": EVENTS})
    (tmp_path / "cut.h5").write_bytes(whole.read_bytes()[:5000])
    with pytest.raises(dae.InputError, match="truncated or damaged"):
        read_words(tmp_path / "cut.h5")
    ak.to_parquet(ak.with_field(records(WORDS), ["text"] * len(WORDS), "MET_pt"), tmp_path / "e.parquet")
    with pytest.raises(dae.InputError, match="MET_pt") as refusal:
        read_words(tmp_path / "e.parquet")
    assert "copy it again" not in str(refusal.value)
