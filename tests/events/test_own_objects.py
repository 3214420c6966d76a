"""Collections and further words of the user's own: read from files, used as inputs, counted and cut on."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pandas as pd
import pytest

import doubleae_trigger as dae
from doubleae_trigger.design import design_text, load_design
from doubleae_trigger.events import Summary, WordFormat, apply_variations, digitise, habits_of, own_features
from doubleae_trigger.events._layout import CollectionWords, FurtherWord
from doubleae_trigger.events.readers import ReadOptions, load_words, open_array, open_events
from doubleae_trigger.firmware._vectors import directed_segments
from doubleae_trigger.firmware.rtl._core_circuit import core_circuit
from doubleae_trigger.model import Registers, interface
from doubleae_trigger.training._anomalies import make_anomalies
from tests.firmware.circuits import evaluated
from tests.own_objects import FORM, OWN_OBJECTS, own_events, own_records, write_nanoaod
from tests.support import (
    NO_PHYSICS_GATES,
    archived,
    changed,
    check,
    edit_design,
    random_model,
    read_h5,
    sample_particles,
    write_h5,
)

EVENTS = own_events(600)
WORDS = digitise(EVENTS, FORM)
PHOTONS, MUONS = FORM.find("photon").slots, FORM.find("muon").slots


def read(path, options=None, form=FORM):
    options = options or (OWN_OBJECTS.events if path.suffix == ".root" else ReadOptions())
    return load_words(open_events(path, options, form))


def saved(path, array):
    np.save(path, array)
    return path


def test_the_design_survives_its_file_with_a_key_for_each_name(tmp_path):
    text = design_text(OWN_OBJECTS)
    assert 'muon_quality = ["Muon_hwQual"]' in text
    (tmp_path / "design.toml").write_text(text)
    assert load_design(tmp_path / "design.toml") == OWN_OBJECTS


def test_each_object_keeps_its_further_words_when_a_root_file_is_sorted(tmp_path):
    assert np.array_equal(read(write_nanoaod(tmp_path / "events.root", EVENTS)), WORDS)


def test_an_array_holds_the_collections_in_the_layouts_order(tmp_path):
    for path in (saved(tmp_path / "a.npy", EVENTS), write_h5(tmp_path / "flat.h5", EVENTS.reshape(len(EVENTS), -1))):
        assert np.array_equal(read(path), WORDS)
        with pytest.raises(dae.InputError, match=r"not of a kind that events\.\w+ applies to"):
            read(path, OWN_OBJECTS.events)


def test_an_array_of_19_slots_is_not_taken_for_adc2021s_if_the_layout_has_photons(tmp_path):
    form = WordFormat(collections=(CollectionWords("photon", 9), CollectionWords("jet", 10)))
    events = np.zeros((30, 19, 3))
    events[:, 0], events[:, 9] = (50, 1, 2), (20, 0, 0)
    words = read(saved(tmp_path / "a.npy", events), ReadOptions(), form)
    assert words[0, :, 0].tolist() == [100, *[0] * 8, 40, *[0] * 9]
    assert np.array_equal(load_words([open_array(events, ReadOptions(), form)]), words)


@pytest.mark.parametrize(
    "events",
    [
        EVENTS,
        ak.Array(own_records(EVENTS)),
        pd.DataFrame(EVENTS.reshape(len(EVENTS), -1), columns=FORM.input_names).iloc[:, ::-1],
    ],
    ids=["array", "records", "frame"],
)
def test_events_in_memory_give_the_same_words(events):
    assert np.array_equal(load_words([open_array(events, ReadOptions(), FORM)]), WORDS)


def test_a_further_word_joins_the_global_triggers_integers():
    muons = CollectionWords("muon", 2, 9, 0.0, 1, 9, 0.010875, 10, 576, True, (FurtherWord("quality"),))
    form = WordFormat(collections=(muons, CollectionWords("jet", 1, 11, phi_from_zero=True)))
    columns = {
        "Mu_hwPt": [[5, 9, 30]],
        "Mu_hwEtaAtVtx": [[1, 2, 3]],
        "Mu_hwPhiAtVtx": [[4, 5, 6]],
        "Mu_bx": [[0, 0, 1]],
    }
    columns |= {
        "Mu_quality": [[8, 12, 15]],
        "Jet_hwPt": [[70]],
        "Jet_hwEta": [[0]],
        "Jet_hwPhi": [[1]],
        "Jet_bx": [[0]],
    }
    records = ak.Array({f"L1{name}": values for name, values in columns.items()})
    words = load_words([open_array(records, ReadOptions(), form)])
    assert words.tolist() == [[[9, 2, 5, 12], [5, 1, 4, 8], [70, 0, 1, 0]]]


def test_a_file_without_a_further_word_is_refused_with_the_key_that_names_it(tmp_path):
    with pytest.raises(dae.InputError, match=r"no branch 'Muon_quality'.*events\.muon_quality.*'Muon_hwQual'"):
        read(write_nanoaod(tmp_path / "events.root", EVENTS), ReadOptions())
    for array in (EVENTS[..., :3], sample_particles(100)):
        with pytest.raises(dae.InputError, match=r"lacks the \w+ of each \w+; give numbers shaped \(N, 12, 5\)"):
            read(saved(tmp_path / "a.npy", array))


def test_adc2021s_class_column_is_not_taken_for_a_quality(tmp_path):
    muons = CollectionWords("muon", 4, further=(FurtherWord("quality"),))
    form = WordFormat(
        collections=(CollectionWords("met"), CollectionWords("electron", 4), muons, CollectionWords("jet", 10))
    )
    with pytest.raises(dae.InputError, match="'met' has no such word"):
        read(saved(tmp_path / "a.npy", sample_particles(100)), ReadOptions(), form)


@pytest.mark.parametrize("quality", [16, -1, 0.5])
def test_a_whole_number_that_does_not_fit_its_word_is_refused(tmp_path, quality):
    events = EVENTS.copy()
    events[7, MUONS.start] = (300, 0, 0, quality, 1)
    with pytest.raises(dae.InputError, match=r"event 7.*quality of 'muon' takes whole numbers from 0 to 15"):
        read(saved(tmp_path / "a.npy", events))


def test_a_word_with_an_lsb_is_rounded_and_saturates(tmp_path):
    events = EVENTS[:3].copy()
    events[:, PHOTONS.start, 0] = 900
    events[:, PHOTONS.start, 3] = (0.126, 70.0, -1.0)
    assert read(saved(tmp_path / "a.npy", events))[:, PHOTONS.start, 3].tolist() == [13, 511, 0]


def test_counts_and_sums_take_only_the_objects_that_pass_their_cuts():
    muons, photons = EVENTS[:, MUONS], EVENTS[:, PHOTONS]
    good_muons = (muons[..., 0] > 0) & (muons[..., 3] >= 8)
    _, count, total = (word.codes_in(WORDS) for word in OWN_OBJECTS.sources.summary_words)
    assert np.array_equal(count, (good_muons & (muons[..., 4] < 0)).sum(axis=1))
    assert np.array_equal(total, ((photons[..., 0] // 4) * (photons[..., 3] < 0.495)).sum(axis=1))
    category = OWN_OBJECTS.categories.category_numbers(WORDS, FORM)
    assert np.array_equal(category, (good_muons & (muons[..., 0] > 5)).any(axis=1))
    taken = ((photons[..., 0] > 60) & (photons[..., 3] < 0.205)).any(axis=1)
    assert 0 < taken.sum() < len(taken)
    assert np.array_equal(OWN_OBJECTS.menu.takes(WORDS, FORM), taken)


def test_the_rtls_arithmetic_equals_the_frozen_core_on_the_directed_vectors():
    core = random_model(OWN_OBJECTS, 0)[1]
    ports = interface(core, OWN_OBJECTS.firmware)
    registers = Registers(0, 0, (100,) * 4, 0).with_thresholds([(0, 0)] * 2)
    words = np.concatenate([segment.words for segment in directed_segments(core, ports, registers, WORDS)])
    inputs = dict(zip(FORM.input_names, words.reshape(len(words), -1).T, strict=True), valid=1)
    found = evaluated(core_circuit(core, ports), inputs, ("loss1", "loss2", "category", "selected"))
    assert np.array_equal(found, [*core.losses(words), core.category(words), core.preselection(0).selects(words)])


def test_the_port_has_only_the_words_that_each_collection_has():
    names = [field.name for field in interface(random_model(OWN_OBJECTS, 0)[1], OWN_OBJECTS.firmware).event.fields]
    assert names[:5] == ["photon1_pt", "photon1_eta", "photon1_phi", "photon1_isolation", "photon2_pt"]
    assert names[-4:] == ["ak8_2_pt", "ak8_2_eta", "ak8_2_phi", "valid"]
    every_word = changed(OWN_OBJECTS, "inputs", use=("*",), summaries=(), derived=())
    assert [source.name for source in every_word.sources.each if source.name != "met_eta"] == names[:-1]


def test_variations_and_made_anomalies_reach_the_users_collections_and_keep_their_words():
    variations = OWN_OBJECTS.variations.for_layout(FORM)
    assert {"photon scale +5%", "5% of ak8s lost"} <= {each.name for each in variations}
    varied = apply_variations(WORDS, FORM, habits_of(WORDS, None, FORM), variations).words
    anomalies = make_anomalies(WORDS, FORM, 3000, np.random.default_rng(0))
    assert np.mean(anomalies[:, PHOTONS, 0] > 0) > np.mean(WORDS[:, PHOTONS, 0] > 0) + 0.02
    for words in (varied, anomalies):
        muons = words[:, MUONS]
        assert np.array_equal(np.abs(muons[..., 4]), muons[..., 0] > 0)  # each muon has a charge, and no empty slot


def test_the_quantities_to_cut_on_are_those_of_the_leading_object():
    found = own_features(WORDS, FORM)
    assert list(found) == [
        "n_photons",
        "photon_pt",
        "photon_isolation",
        "muon_quality",
        "muon_charge",
        "n_ak8s",
        "ak8_pt",
    ]
    assert np.array_equal(found["n_photons"], (EVENTS[:, PHOTONS, 0] > 0).sum(axis=1))
    leading = EVENTS[:, MUONS.start]
    assert np.array_equal(found["muon_quality"], np.where(leading[:, 0] > 0, leading[:, 3], np.nan), equal_nan=True)


def test_inspect_needs_only_the_design(small, tmp_path):
    (small / "design.toml").write_text(design_text(OWN_OBJECTS))
    (found,) = dae.inspect(write_nanoaod(tmp_path / "events.root", EVENTS), project=small)["files"]
    assert found["collections"]["photon"]["objects"] == np.count_nonzero(EVENTS[:, PHOTONS, 0])
    assert found["collections"]["muon"]["ranges"]["charge"] == [-1, 1]
    assert found["outside_training_range"] is None


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('words.collections = [{name="muons"}]', "did you mean 'muon'"),
        ('words.collections = [{name="met", further=[{name="flag"}]}]', "a sum none"),
        ('words.collections = [{name="jet", further=[{name="eta"}]}]', "has its eta already"),
        ('words.collections = [{name="jet", further=[{name="tag"}, {name="tag"}]}]', "the name jet1_tag"),
        ('words.collections = [{name="jet", further=[{name="a b"}]}]', "further.name must match"),
        ('events.photon = ["a", "b", "c"]', "unknown key 'events.photon'"),
        ('events.jets = ["a", "b", "c"]', "did you mean 'jet'"),
        ('events.slot_order = [{name="photon"}]', "slot_order.name cannot be 'photon'"),
        ('menu.seeds = [{objects="jet", where="tag > 0"}]', "'jet' has no further word 'tag'"),
        ('menu.seeds = [{objects="jet", where="exit(1)"}]', "where cannot be"),
    ],
)
def test_a_name_that_cannot_work_is_refused(tmp_path, text, problem):
    (tmp_path / "design.toml").write_text(f"format = 2\n{text}")
    with pytest.raises(dae.InputError, match=problem):
        load_design(tmp_path / "design.toml")


@pytest.mark.parametrize(("where", "problem"), [("quality > 15", "no value"), ("quality >= 0", "every value")])
def test_a_cut_that_cuts_all_or_nothing_is_refused(where, problem):
    with pytest.raises(ValueError, match=f"{problem} of the word passes"):
        Summary("count", "muon", where=where).in_layout(FORM)


@pytest.mark.slow
def test_own_objects_go_from_a_root_file_to_a_hand_off_and_an_estimate(tmp_path):
    project = tmp_path / "project"
    project.mkdir()
    design = replace(
        OWN_OBJECTS,
        tolerances=replace(NO_PHYSICS_GATES, max_transfer_factor=1e6, max_category_transfer_factor=1e6, spectra=1e6),
    )
    (project / "design.toml").write_text(design_text(changed(design, "trigger", efficiency=0.03)))
    edit_design(project, "budget", latency_ns=100.0)
    background = write_nanoaod(tmp_path / "background.root", own_events(60_000))
    dae.train(project, background=background, simulation=True)
    dae.hls(project, events=background)
    result = dae.handoff(project, tmp_path / "out")
    for step in ("csim", "rtl-sim"):
        assert (check(result, step)["status"], check(result, step)["mismatches"]) == ("pass", 0)
    sheet = archived(result, "interface.md")
    assert "muon3_quality" in sheet
    assert "0 <= photon1_isolation <= 20" in sheet

    run = own_events(40_000, seed=1)
    for _ in range(2):  # the second run replaces the first one's file
        dae.score(project, write_nanoaod(tmp_path / "run.root", run), tmp_path / "scores.h5", kinematics=True)
    scores = read_h5(tmp_path / "scores.h5")
    assert np.array_equal(scores["loss1"], dae.load(project).decisions(run)["loss1"])
    estimate = dae.estimate(project, tmp_path / "scores.h5", selection="n_photons >= 1 and muon_charge < 0")
    chosen = (scores["selected"] == 1) & (scores["n_photons"] >= 1) & (scores["muon_charge"] < 0)
    assert estimate["observed"] == np.count_nonzero(chosen & (scores["region"] == 3))
    assert estimate["corrected"] is not None  # the reference simulation was cut too
    assert "photon scale +5%" in str(dae.evaluate(project, signal=tmp_path / "run.root")["in_use"]["variations"])
