"""`load`, on arrays. What the commands make of the same events in a file is the expected value."""

import pickle
import sys
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat, arrange
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.events.readers import ReadOptions, as_array, load_words, open_array
from doubleae_trigger.events.readers._options import Slots
from doubleae_trigger.model import _scorer
from tests.support import (
    OTHER_LAYOUT,
    REFERENCE,
    RELEASED_REFERENCE,
    ROOT,
    edit_design,
    read_h5,
    run,
    sample_particles,
    shared,
)

CMS_L1 = ROOT / "hls_projects" / "cms-l1"
KINDS = {"electron": slice(1, 5), "muon": slice(5, 9), "jet": slice(9, 19)}


@pytest.fixture(scope="module")
def events():
    """Off the words' grid, with unsorted jets, some very hard events and some phi beyond pi."""
    particles = sample_particles(3000)[..., :3]
    particles[::2, 9:] = particles[::2, :8:-1]
    particles[::50, :, 0] *= 300
    particles[2990:, :, 2] %= 2 * np.pi
    return particles


@pytest.fixture(scope="module")
def trigger():
    return dae.load(REFERENCE)


def scored(project, files, tmp_path):
    dae.score(project, files, tmp_path / "scores.h5", kinematics=True)
    return read_h5(tmp_path / "scores.h5")


@pytest.mark.parametrize("project", [REFERENCE, CMS_L1, RELEASED_REFERENCE])
@pytest.mark.parametrize("compiled_from", [0, 10**9])
def test_losses_and_decisions_equal_those_of_score(project, compiled_from, events, tmp_path, monkeypatch):
    monkeypatch.setattr(_scorer, "COMPILED_FROM_EVENTS", compiled_from)
    many = np.concatenate([np.tile(events[:2990], (12, 1, 1)), events])  # more than one shard
    np.save(tmp_path / "e.npy", many)
    expected, trigger, before = scored(project, tmp_path / "e.npy", tmp_path), dae.load(project), many.copy()
    assert np.array_equal(trigger.losses(many), [expected["loss1"], expected["loss2"]])
    decisions = trigger.decisions(many)
    assert set(decisions) == {name for name in expected if not name.startswith("@")}
    assert all(np.array_equal(values, expected[name]) for name, values in decisions.items())
    assert (decisions.counts.sum(axis=0) == expected["@counts"]).all()
    assert (decisions["accept"].dtype, np.array_equal(many, before)) == (bool, True)
    above = trigger.thresholds[decisions["category"]] < trigger.losses(many).T
    assert np.array_equal(above @ [1, 2], expected["region"])


def test_the_library_loads_no_tensorflow():
    script = (
        "import sys, doubleae_trigger as dae\nfrom doubleae_trigger import *\n"
        "trigger = load(sys.argv[1])\nevents = trigger.sample(limit=60_000)\n"
        "disco_loss(*trigger.losses(events)), trigger.inputs(events), trigger.history\n"
        "trigger.estimate(trigger.decisions(events))\nprint(*sys.modules)"
    )
    result = run(sys.executable, "-c", script, REFERENCE)
    assert "numpy" in result.stdout.split(), result.stderr
    assert not {"tensorflow", "keras", "hls4ml"} & set(result.stdout.split())


def records(events, names=("met", *KINDS)):
    def objects(slots):
        filled = events[:, slots, 0] > 0
        fields = dict(zip(("pt", "eta", "phi"), events[:, slots][filled].T, strict=True))
        return ak.unflatten(ak.zip(fields), filled.sum(axis=1))

    met = ak.zip({"pt": events[:, 0, 0], "phi": events[:, 0, 2]})
    return ak.Array(dict(zip(names, (met, *map(objects, KINDS.values())), strict=True)))


def flat_branches(events):
    nested = records(events, ("MET", "Electron", "Muon", "Jet"))
    return ak.Array({f"{kind}_{field}": nested[kind, field] for kind in nested.fields for field in nested[kind].fields})


def with_classes(events):
    classes = np.broadcast_to(np.repeat([1, 2, 3, 4], [1, 4, 4, 10])[:, None], (len(events), 19, 1))
    return np.concatenate([events, classes], axis=2)


def uneven_lists(events):
    filled = events[..., 0] > 0
    return ak.unflatten(with_classes(events)[filled], filled.sum(axis=1))


def padded_records(events):
    whole = records(events)
    return ak.with_field(whole, ak.pad_none(whole.jet, 12), "jet")


@pytest.mark.parametrize(
    "form",
    [
        lambda events: events.reshape(-1, 57),
        lambda events: events.tolist(),
        lambda events: np.asfortranarray(events.astype(">f8")),
        lambda events: np.ma.masked_array(events + 99 * (events == 0), events == 0),
        lambda events: with_classes(events)[:, ::-1],
        ak.Array,
        lambda events: ak.Array(events.tolist()),
        uneven_lists,
        records,
        padded_records,
        lambda events: records(events, ("MET", "Electron", "Muon", "Jet")),
        flat_branches,
    ],
)
def test_every_form_of_the_same_events_gives_the_same_losses(trigger, events, form):
    assert np.array_equal(trigger.losses(form(events[:300])), trigger.losses(events[:300]))


def test_no_event_and_one_very_hard_event_are_scored(trigger, events):
    for nothing in (events[:0], ak.Array(events)[:0], records(events)[:0]):
        assert (trigger.losses(nothing).shape, len(trigger.decisions(nothing)["met"])) == ((2, 0), 0)
    (event := np.zeros((1, 19, 3)))[0, :2, 0] = 1500
    assert trigger.decisions(event)["region"].tolist() == [3]


def with_value(events, place, value):
    (changed := events.copy())[place] = value
    return changed


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda e: e[0], r"is \(19, 3\) float64; give numbers shaped \(N, 19, 3\)"),
        (lambda e: e[:, :18], r"is \(3000, 18, 3\)"),
        (lambda e: e.astype(str), "give numbers"),
        (lambda e: None, "give numbers"),
        (lambda e: "events.h5", "read_events"),
        (lambda e: [[[1, 2, 3]], []], "no array of events"),
        (lambda e: uneven_lists(e)[..., :3], "differ in length"),
        (lambda e: e * [1000, 1, 1], "looks like MeV .* give GeV"),
        (lambda e: e[1:50] / [1000, 1, 1], "normalised"),
        (lambda e: e[..., [0, 2, 1]], "event 0, met: MET has an eta"),
        (lambda e: with_value(e, (2000, 9, 1), np.nan), "event 2000, jet1 eta: NaN or infinite; pad with zeros$"),
        (lambda e: with_value(e, (2000, 1, 0), -1), "event 2000, electron1: negative pT"),
        (lambda e: ak.without_field(records(e), ("jet", "eta")), r"no field jet\.eta"),
        (lambda e: ak.Array({"x": [1.0]}), "format is not recognised"),
    ],
)
def test_what_would_be_misread_is_refused(trigger, events, spoil, message):
    with pytest.raises(dae.InputError, match=message):
        trigger.losses(spoil(events))


def test_an_array_is_in_gev_whatever_the_projects_files_are_in(reference, trigger, events, tmp_path):
    order = tuple(Slots(*each) for each in (("electron", 4), ("muon", 4), ("jet", 10), ("met", 1)))
    edit_design(reference, "events", pt_unit="MeV", slot_order=order)
    np.save(tmp_path / "e.npy", np.roll(events, -1, axis=1) * [1000, 1, 1])
    own = dae.load(reference)
    for array in (events, own.read_events(tmp_path / "e.npy")):
        assert np.array_equal(own.losses(array), trigger.losses(events))


NINETEEN = WordFormat(collections=(CollectionWords("jet", 18), CollectionWords("met")))


@pytest.mark.parametrize("form", [WordFormat(), GLOBAL_TRIGGER, OTHER_LAYOUT.words, NINETEEN])
@pytest.mark.parametrize("compiled", [False, True])
def test_any_words_come_back_from_their_array(form, compiled):
    rng, (low, high) = np.random.default_rng(0), form.limits
    words = rng.integers(low, high + 1, (9000, *low.shape)).astype(np.int16)
    for c in form.layout:
        words[:, c.slots, 2] = (words[:, c.slots, 2] % c.phi_bins + c.first_phi) * bool(c.formats[2].bits)
    words = arrange(words, form, sort=True)
    file = open_array(as_array(words, form), ReadOptions(pt_unit="GeV", met_has_eta=True), form)
    assert np.array_equal(load_words([replace(file, compiled=compiled)]), words)


@pytest.mark.parametrize("project", [REFERENCE, CMS_L1])
@pytest.mark.parametrize("name", [None, "events/cms_l1_2024_collisions.txt", "failing/l1nano_first20.root"])
def test_events_read_into_an_array_score_as_their_file_does(project, name, tmp_path):
    path = shared(name) if name else dae.generate("zero-bias", 5000, tmp_path / "z.h5", signal="ttbar")["output"]
    expected, trigger = scored(project, path, tmp_path), dae.load(project)
    events = trigger.read_events(path)
    assert events.shape[1:] == (len(trigger.slots), 3)
    assert np.array_equal(trigger.losses(events), [expected["loss1"], expected["loss2"]])
    assert np.array_equal(trigger.read_events(path, limit=7), events[:7])


def test_a_trigger_outlasts_changes_to_its_folder_and_travels_to_a_worker(reference, events, monkeypatch):
    monkeypatch.chdir(reference)
    trigger = dae.load(".")
    before = trigger.decisions(events)
    monkeypatch.chdir(ROOT)
    for name in ("design.toml", "model.h5", "core.json", "registers.json"):
        (reference / name).write_bytes((RELEASED_REFERENCE / name).read_bytes())
    after = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(trigger)).decisions(events)))
    assert (np.array_equal(before["region"], after["region"]), before.registers == after.registers) == (True, True)
    with pytest.raises(dae.InputError, match="trained again since it was loaded"):
        trigger.qkeras_model()
    assert dae.load(reference).history == {}


def test_an_array_of_another_layout_is_warned_of(trigger, events, caplog):
    crossings = dae.load(ROOT / "hls_projects/cms-l1")
    crossings.losses(np.zeros((5, len(crossings.slots), 3)))
    trigger.losses(events)
    assert not caplog.text
    crossings.losses(events)
    assert "has not the layout's 22 slots, and gives no tau, ht, towers" in caplog.text


def test_a_sample_that_does_not_exist_and_a_bad_limit_are_refused(trigger):
    with pytest.raises(dae.InputError, match="did you mean 'a4l'"):
        trigger.sample("A4L")
    with pytest.raises(dae.InputError, match="limit must be"):
        trigger.sample(limit=-1)
