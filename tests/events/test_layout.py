"""Layouts other than the default, and the menu of other triggers."""

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.design import design_text, load_design
from doubleae_trigger.events import (
    ADC2021,
    GLOBAL_TRIGGER,
    Categories,
    arrange,
    digitise,
    features,
    global_trigger_words,
    recode_words,
    scale_pt_words,
    sum_pt,
)
from doubleae_trigger.events._categories import ObjectCount
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.training._augmenting import augment_events
from tests.support import OTHER_LAYOUT, edit_design, make_project, read_h5, sample_particles, sample_words


def event(form, **values):
    particles = np.zeros((1, form.n_slots, 3))
    for slot, value in values.items():
        particles[0, form.slot_names.index(slot), : np.size(value)] = value
    return digitise(particles, form)


def random_words(form, n):
    rng, (low, high) = np.random.default_rng(0), form.limits
    words = rng.integers(low, high + 1, (n, *low.shape)).astype(np.int16)
    words[..., 2] %= [c.phi_bins for c in form.by_slot]
    words[:, form.slots_of("muon"), 0] |= 2
    return arrange(words, form, sort=True)


def test_the_global_triggers_words_have_its_scales():
    words = event(GLOBAL_TRIGGER, muon1=(10, -1.0875, -np.pi / 2), electron1=(300, 0.087, -0.01), jet1=(2000, 0, np.pi))
    found = dict(zip(GLOBAL_TRIGGER.slot_names, words[0].tolist(), strict=True))
    assert [found[name] for name in ("muon1", "muon2", "electron1", "jet1")] == [
        [21, -100, 432],
        [0, 0, 0],
        [511, 2, 0],
        [2047, 0, 72],
    ]
    assert (features(words, GLOBAL_TRIGGER).n_muons[0], sum_pt(words, GLOBAL_TRIGGER)[0]) == (1, 10 + 255.5 + 1023.5)


def test_its_integers_come_back_unchanged_from_their_values():
    words = random_words(GLOBAL_TRIGGER, 3000)
    assert np.array_equal(digitise(GLOBAL_TRIGGER.kinematics(words), GLOBAL_TRIGGER), words)


@pytest.mark.parametrize("form", [global_trigger_words(jet=3, muon=1), ADC2021, OTHER_LAYOUT.words])
def test_words_of_one_layout_become_those_that_their_values_give_in_another(form):
    words = random_words(GLOBAL_TRIGGER, 300)
    words[..., 0] //= np.where(np.arange(GLOBAL_TRIGGER.n_slots) % 2, 40, 9).astype(np.int16)
    words = arrange(words * (words[..., :1] > 1), GLOBAL_TRIGGER, sort=True)
    expected, found = GLOBAL_TRIGGER.kinematics(words), form.kinematics(recode_words(words, GLOBAL_TRIGGER, form))
    for c in form.layout:
        theirs = GLOBAL_TRIGGER.find(c.name)
        wanted = expected[:, theirs.start : theirs.start + c.size, 0] if theirs else 0
        largest = c.pt_gev(np.array(c.formats[0].max_code))
        assert np.abs(found[:, c.slots, 0] - np.minimum(wanted, largest)).max() <= c.pt_lsb_gev / 2


def test_distortions_leave_counts_alone_and_keep_words_in_range():
    form, rng = GLOBAL_TRIGGER, np.random.default_rng(0)
    words, towers = random_words(form, 500), form.slots_of("towers")
    for changed in (scale_pt_words(words, 7.0, form), augment_events(words, form, 50.0, rng)):
        assert np.array_equal(changed[:, towers], words[:, towers])
        assert ((changed >= form.limits[0]) & (changed <= form.limits[1])).all()
        assert (changed[..., 2] < [c.phi_bins for c in form.by_slot]).all()


def test_a_rotation_turns_muons_and_jets_alike():
    words = np.repeat(event(GLOBAL_TRIGGER, muon1=(10, 0, 1.0472), jet1=(30, 0, 1.0472)), 50, axis=0)
    turned = augment_events(words, GLOBAL_TRIGGER, 1e4, np.random.default_rng(0))
    muon, jet = (turned[:, GLOBAL_TRIGGER.slots_of(kind)[0], 2] for kind in ("muon", "jet"))
    assert (np.array_equal(muon, 4 * jet), len(set(jet)) > 30) == (True, True)


def test_the_tower_count_gives_categories():
    categories = Categories((ObjectCount("towers", edges=(400, 600)),), lepton_flavour=False)
    words = np.concatenate([event(GLOBAL_TRIGGER, towers=n) for n in (0, 399, 400, 599, 600, 8191)])
    assert categories.category_numbers(words, GLOBAL_TRIGGER).tolist() == [0, 0, 1, 1, 2, 2]
    assert categories.names == ["0-399 towers", "400-599 towers", "600+ towers"]


@pytest.mark.parametrize(
    ("objects", "taken"),
    [
        ({"jet1": 200, "jet2": 40}, False),
        ({"jet1": 41, "jet3": 41}, True),
        ({"muon2": 60}, False),
        ({"muon2": 60.5}, True),
        ({"met": 70}, False),
        ({"met": 70.25}, True),
        ({"tau1": 31}, False),
        ({"tau1": 31.5}, True),
        ({"towers": 8191}, False),
        ({"taken": 1}, True),
    ],
)
def test_the_menu_takes_seeds_saturated_objects_and_flags(objects, taken):
    assert OTHER_LAYOUT.menu.takes(event(OTHER_LAYOUT.words, **objects), OTHER_LAYOUT.words).tolist() == [taken]


def test_taken_events_keep_their_region_and_are_neither_counted_nor_accepted(tmp_path):
    project = make_project(tmp_path / "p", OTHER_LAYOUT)
    np.save(tmp_path / "e.npy", sample_particles(5000))
    result, scores = dae.score(project, tmp_path / "e.npy", tmp_path / "s.h5"), read_h5(tmp_path / "s.h5")
    taken = OTHER_LAYOUT.menu.takes(sample_words(5000, OTHER_LAYOUT.words), OTHER_LAYOUT.words)
    assert np.mean(scores["selected"] == ~taken) > 0.995  # the file's values lie off the sample's grid
    left_out = scores["selected"] == 0
    assert (left_out.sum() > 100, scores["region"][left_out].any(), scores["accept"][left_out].any()) == (1, 1, 0)
    assert sum(result["counts"]) == 5000 - left_out.sum()


def test_the_ports_have_each_collections_own_words_and_no_others(tmp_path):
    port = load_trained(open_project(make_project(tmp_path / "p", OTHER_LAYOUT))).ports.event
    widths = {field.name: (field.bits, field.format.signed) for field in port.fields}
    assert list(widths)[8:12] == ["jet3_phi", "towers", "muon1_pt", "muon1_eta"]
    assert list(widths)[-4:] == ["met_pt", "met_phi", "taken", "valid"]
    assert [widths[name] for name in ("jet1_phi", "muon1_phi", "taken")] == [(7, False), (10, True), (1, False)]


def test_a_menu_is_part_of_the_core_only_with_its_veto(small, tmp_path):
    edit_design(small, "menu", saturated=True)
    assert not load_trained(open_project(small)).core.menu.saturated
    vetoing = make_project(tmp_path / "p", OTHER_LAYOUT)
    edit_design(vetoing, "menu", saturated=False)
    with pytest.raises(dae.InputError, match=r"older than its design: menu\.saturated"):
        dae.calibrate(vetoing)


def test_a_layout_survives_its_design_file(tmp_path):
    (tmp_path / "design.toml").write_text(design_text(OTHER_LAYOUT))
    assert load_design(tmp_path / "design.toml") == OTHER_LAYOUT


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('words.collections = [{name="jet"}, {name="jet"}]', "each kind once"),
        ('words.collections = [{name="jet", slots=40}, {name="tau", slots=40}]', "at most 64 slots"),
        ('words.collections = [{name="met", slots=2}]', "slots must be 1"),
        ('words.collections = [{name="Photon; exit"}]', "words.collections.name"),
        ('words.collections = [{name="muon", phi_bins=576}]', "phi_bins must be even"),
        ('words.collections = [{name="towers"}]', "needs objects"),
        ('words.collections = [{name="jet", slots=2}]', "at most 2"),
        ('words.collections = [{name="jet", slots=4}]', "lepton_flavour"),
        ('words.collections = [{name="jet", slots=4}]\ncategories.lepton_flavour = false', "lepton_pt_gev"),
        ('categories.counts = [{objects="towers"}]', "words.collections lacks"),
        ('menu.seeds = [{objects="muon", at_least=5}]', "fewer slots"),
        ("menu.veto = true", "menu.veto needs"),
        ('inputs.drop = ["tau*"]', "inputs.drop"),
    ],
)
def test_a_layout_that_cannot_work_is_refused_by_name(tmp_path, text, problem):
    (tmp_path / "design.toml").write_text(f"format = 2\n{text}")
    with pytest.raises(dae.InputError, match=problem):
        load_design(tmp_path / "design.toml")
