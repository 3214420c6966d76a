"""The derived inputs, against their definitions in floating point."""

import math

import numpy as np
import pytest

from doubleae_trigger.base import InputError
from doubleae_trigger.design import load_design
from doubleae_trigger.events import DerivedInput, Sources, WordFormat, digitise
from doubleae_trigger.firmware._vectors import extreme_words
from doubleae_trigger.model import Provenance, core_digest, load_core, save_core
from doubleae_trigger.model._compiled import CompiledCore
from tests.support import DERIVED, WITH_DERIVED, random_model, sample_words

LAYOUTS = {"the default layout": WordFormat(), "unlike words": WITH_DERIVED.words}


def derived_values(entry, words, form):
    """Return what the chip's word for a derived input stands for, in GeV, eta or radians."""
    sources = Sources(form, tuple(range(form.n_inputs)), (), (entry,))
    return sources.derived_words[0].values[sources.codes_in(words)[:, 0]]


def true_object(name, words, form):
    kinematics = form.kinematics(words)
    if not name.startswith("lepton"):
        return kinematics[:, form.slot_names.index(name)].T
    slots = np.array(form.lepton_slots)
    by_pt = slots[np.argsort(-words[:, slots, 0], axis=1, kind="stable")]
    return kinematics[np.arange(len(words)), by_pt[:, int(name[-1]) - 1]].T


def busy_events(form):
    return np.concatenate([sample_words(2000, form, f"{name}_validation") for name in ("a4l", "leptoquark")])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("entry", DERIVED, ids=lambda entry: entry.name)
def test_a_derived_input_is_close_to_its_definition(entry, layout):
    form = LAYOUTS[layout]
    words = busy_events(form)
    found = derived_values(entry, words, form)
    objects = [true_object(name, words, form) for name in entry.of]
    filled = np.all([pt > 0 for pt, _, _ in objects], axis=0)
    assert filled.sum() > 300
    (pt1, eta1, phi1), (pt2, eta2, phi2) = objects[0][:, filled], objects[-1][:, filled]
    gap = np.abs((phi1 - phi2 + math.pi) % math.tau - math.pi)
    if entry.kind == "pt":
        assert found[filled] == pytest.approx(pt1, rel=0.12, abs=0.8)
    elif entry.kind == "abs_eta":
        assert found[filled] == pytest.approx(np.abs(eta1), abs=0.13 if form == WordFormat() else 0.35)
    elif entry.kind == "delta_phi":
        assert found[filled] == pytest.approx(gap, abs=0.14)
    elif form == WordFormat() or "jet1" not in entry.of:  # the other layout's jets have a very coarse eta
        mass = np.sqrt(2 * pt1 * pt2 * (np.cosh(0 if "met" in entry.of else eta1 - eta2) - np.cos(gap)))
        apart = gap > 0.5
        misses = np.log(found[filled][apart] / mass[apart])
        assert abs(misses.mean()) < 0.03
        assert misses.std() < 0.08
    assert (found[~filled] < 0.1).all()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_derived_input_changes_when_an_event_is_turned_about_the_beam(layout):
    form = LAYOUTS[layout]
    words = busy_events(form)
    sources = Sources(form, tuple(range(form.n_inputs)), (), DERIVED)
    turned = form.kinematics(words)
    turned[..., 2] += np.random.default_rng(0).integers(1, 72, (len(words), 1)) * math.tau / 72
    turned_words = digitise(turned, form) * (words[..., :1] > 0)
    turned_words[..., 0] = words[..., 0]
    assert not np.array_equal(turned_words, words)
    assert np.array_equal(sources.codes_in(turned_words), sources.codes_in(words))


def test_the_words_of_an_event_by_hand_stay_what_stored_cores_were_trained_with():
    form = WordFormat()
    event = form.empty(1)
    event[0, 0] = 120, 0, 70  # MET
    event[0, 1:3] = (90, 23, -70), (12, -5, 10)  # electrons
    event[0, 5] = 88, -11, 3  # a muon
    event[0, 9:11] = (700, 60, 40), (64, -80, -33)  # jets
    codes = Sources(form, tuple(range(form.n_inputs)), (), DERIVED).codes_in(event)
    assert codes.tolist() == [[30, 5, 20, 1, 16, 68, 98, 133]]


@pytest.mark.parametrize("gap", [5.9, 7.0, 9.6])
def test_the_mass_of_two_jets_holds_however_far_apart_they_are(gap):
    form = WordFormat()
    event = np.zeros((1, form.n_slots, 3))
    event[0, 9:11] = (100, gap / 2, 0), (100, -gap / 2, math.pi)
    found = derived_values(DerivedInput("mass", ("jet1", "jet2")), digitise(event, form), form)
    assert found.item() == pytest.approx(200 * math.cosh(gap / 2), rel=0.2)


def test_a_soft_muons_pt_allows_for_its_words_offset_and_an_empty_slots_angles_are_ignored():
    form = WITH_DERIVED.words
    events = form.empty(4)
    events[:, form.find("muon").start] = (3, 0, 0), (5, 0, 0), (11, 0, 0), (0, 200, 0)
    assert derived_values(DerivedInput("pt", ("muon1",)), events, form) == pytest.approx([1, 2, 5, 0], rel=0.05)
    assert derived_values(DerivedInput("abs_eta", ("muon1",)), events, form).max() < 0.1


def test_the_compiled_loops_give_what_numpy_gives():
    core = random_model(WITH_DERIVED, 0)[1]
    words = np.concatenate([busy_events(core.form), extreme_words(core, np.random.default_rng(0))])
    blocks = CompiledCore(core)._sources.in_blocks(words)
    found = blocks.swapaxes(1, 2).reshape(-1, core.n_inputs)[: len(words)]
    assert np.array_equal(found, core.preprocessing.sources.codes_in(words))


def test_a_core_is_stored_with_its_derived_inputs(tmp_path):
    core = random_model(WITH_DERIVED, 0)[1]
    word_range = ((0,) * core.form.n_inputs,) * 2
    save_core(tmp_path / "core.json", core, Provenance({}, (), "", word_range))
    loaded, words = load_core(tmp_path / "core.json")[0], busy_events(core.form)
    assert core_digest(loaded) == core_digest(core)
    assert np.array_equal(loaded.losses(words), core.losses(words))
    assert loaded.preprocessing.sources.each[-1].name == DerivedInput("mass", ("jet1", "jet2")).name == "mass_jet1_jet2"


UNLIKE_GRIDS = """
categories = { counts = [], lepton_flavour = false }
words.collections = [{ name = "met", phi_bins = 100 }, { name = "muon" }]
"""


@pytest.mark.parametrize(
    ("before", "entries", "message"),
    [
        ("", '{ kind = "mass", of = ["jet1"] }', "'mass' is of two different objects"),
        ("", '{ kind = "delta_phi", of = ["met", "met"] }', "two different objects"),
        ("", '{ kind = "pt", of = ["letpon1"] }', "no object 'letpon1'; did you mean 'lepton1'"),
        ("", '{ kind = "pt", of = ["jet11"] }', "no object 'jet11'"),
        ("", '{ kind = "abs_eta", of = ["met"] }', "MET has no eta"),
        ("", '{ of = ["met", "jet1"] }, { of = ["jet1", "met"] }', "two entries that give the same word"),
        (UNLIKE_GRIDS, '{ of = ["met", "muon1"] }', "phi_bins in words.collections must be equal"),
        ("words = { phi_bits = 10, phi_bins = 1022 }\n", '{ of = ["met", "jet1"] }', "that halving brings to 256"),
    ],
)
def test_a_bad_derived_input_is_refused_by_name(tmp_path, before, entries, message):
    (path := tmp_path / "design.toml").write_text(f"format = 2\n{before}[inputs]\nderived = [{entries}]\n")
    with pytest.raises(InputError, match=rf"design\.toml: .*{message}"):
        load_design(path)
