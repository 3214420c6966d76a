"""Each format, on a real file where one is at hand."""

import json

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger import InputError
from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat
from doubleae_trigger.events.readers import ReadOptions, open_events
from doubleae_trigger.events.readers._options import ObjectFilter
from tests.events.readers.examples import MET_LAST, documented, of
from tests.support import doubleae, read_words, shared


def first_batch(name, form=GLOBAL_TRIGGER, **options):
    return next(open_events(shared(f"failing/{name}"), ReadOptions(**options), form)[0].batches())


def collisions():
    """The five arrays hold the same events, and this one has them in our order and in GeV."""
    return read_words(shared("failing/blosc.h5"))


@pytest.mark.parametrize(("tree", "towers"), [("", 581), ("l1UpgradeEmuTree/L1UpgradeTree", 582)])
def test_l1ntuple(tree, towers):
    batch = first_batch("l1ntuple_1event.root", dataset=tree)
    assert [of(kind, batch.words)[0, 0, 0] for kind in ("met", "ht", "towers")] == [5, 116, towers]
    assert of("jet", batch.words)[0, :3].tolist() == [[116, -13, 107], [44, 17, 43], [0, 0, 0]]
    assert batch.identifiers["pileup"].tolist() == [49]


def test_a_split_branch_goes_by_its_short_name():
    where = (ObjectFilter("met", "L1Upgrade/sumType", (2,)),)
    assert first_batch("l1ntuple_1event.root", met=("sumEt", "sumPhi"), where=where).words[0, 0, 0] == 5


def test_level1_nanoaod():
    words = first_batch("l1nano_first20.root").words
    assert (words[:3, 0, 0] / 2).tolist() == [9.5, 35.5, 58.5]
    assert np.count_nonzero(of("jet", words)[..., 0]) == 51
    assert (of("jet", words)[..., 2] % 2 == (of("jet", words)[..., 0] > 0)).all()  # the centres of towers are odd


@pytest.mark.parametrize("identifiers", [(), ("Event/Event.Number",)])
def test_delphes(identifiers):
    batch = first_batch("delphes.root", identifiers=identifiers)
    assert batch.raw.particles[:2, 0, 0] == pytest.approx([14.87, 36.83], abs=0.005)
    assert batch.identifiers["Event.Number"].tolist() == list(range(10))


def test_physlite():
    words = first_batch("physlite_first20.root", WordFormat(), **documented("AuxDyn")).words
    assert (words[0, [0, 9], 0] / 2).tolist() == [17.5, 71.0]


def test_atlas_open_data():
    words = first_batch("atlas_mini.root", **documented("lep_type")).words
    assert [np.count_nonzero(of(kind, words)[..., 0]) for kind in ("electron", "muon")] == [25, 18]


@pytest.mark.parametrize(
    ("name", "options", "setting"),
    [
        ("axo19_hw.h5", {"pt_unit": "hardware"}, "pt_unit"),
        ("axo33_hw.h5", documented("slot_order"), "slot_order"),
        ("met_last.h5", None, "slot_order"),
        ("pt_phi_eta.h5", {"columns": ("pt", "phi", "eta")}, "columns"),
    ],
)
def test_an_array_names_the_setting_that_reads_it(name, options, setting):
    with pytest.raises(InputError, match=rf"events\.{setting}"):
        read_words(shared(f"failing/{name}"))
    electrons, muons, jets, met = MET_LAST["slot_order"]
    options = options or {"slot_order": (jets, electrons, muons, met)}
    assert np.array_equal(read_words(shared(f"failing/{name}"), **options), collisions())


def test_an_absent_tree_is_refused():
    with pytest.raises(InputError, match=r"no tree 'Events', and holds \[NotEvents\]"):
        first_batch("nano_dy_SpecialTree_rntuple.root", dataset="Events")


def test_nan():
    with pytest.raises(InputError, match=r"event 17, MET_pt: NaN.*skip"):
        first_batch("nano_nan.root")
    assert len(first_batch("nano_nan.root", not_finite="skip").words) == 39


def test_blosc_in_a_process_that_has_not_loaded_its_filter():
    (file,) = json.loads(doubleae("inspect", shared("failing/blosc.h5"), "--json").stdout)["files"]
    assert file["events"] == 500


def test_a_test_vectors_ht_is_that_of_its_central_jets_and_its_tower_count_is_plausible():
    words = read_words(shared("level1/accepted_2024.txt.gz"), GLOBAL_TRIGGER).astype(int)
    pt, eta = of("jet", words)[..., 0], of("jet", words)[..., 1]
    assert np.mean((pt * (pt > 60) * (abs(eta) < 55)).sum(axis=1) == of("ht", words)[:, 0, 0]) > 0.85
    assert 100 < of("towers", words)[..., 0].min() < of("towers", words)[..., 0].max() < 1500


def test_a_test_vector_without_sums_says_so():
    (file,) = dae.inspect(shared("level1/zero_bias_like.txt.gz"))["files"]
    assert (file["events"], file["warnings"]) == (1782, ["gives no met, so those slots stay empty"])
    assert file["objects_dropped"] > 0
