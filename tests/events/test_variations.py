"""Each variation does what its name says, to any layout, and leaves the rest of an event alone."""

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.design import load_design
from doubleae_trigger.events import (
    GLOBAL_TRIGGER,
    Variation,
    Variations,
    WordFormat,
    apply_variations,
    features,
    habits_of,
)
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.events.simulation import Mixture
from doubleae_trigger.project.datasets._stream import crossings
from tests.support import OTHER_LAYOUT, sample_words

FORM = WordFormat()
WORDS = sample_words(40_000)
HABITS = habits_of(WORDS, None, FORM)
BEFORE = features(WORDS, FORM)


def after(kind, objects="", size=0.0):
    return apply_variations(WORDS, FORM, HABITS, [Variation(kind, objects, size)])


def changed_kinds(words):
    return {c.name for c in FORM.layout if not np.array_equal(words[:, c.slots], WORDS[:, c.slots])}


def transverse(words, kind):
    pt, _, phi = np.moveaxis(FORM.kinematics(words)[:, FORM.slots_of(kind)], -1, 0)
    return (pt * np.exp(1j * phi)).sum(axis=1)


def test_the_habits_are_the_samples_cuts():
    assert [HABITS[kind].least_gev for kind in ("electron", "muon", "jet")] == [3, 3, 15]
    assert [HABITS[kind].most_eta for kind in ("electron", "muon", "jet")] == pytest.approx([3, 2.1, 4], abs=0.03)
    assert (HABITS["muon"].usual_code, HABITS["met"].usual_code) == (0, np.median(WORDS[:, 0, 0]))


@pytest.mark.parametrize(
    ("kind", "objects", "size", "touched", "variable", "gained"),
    [
        ("scale", "met", -0.1, {"met"}, "met", -0.1 * BEFORE.met.mean()),
        ("scale", "jet", 0.004, {"jet", "met"}, "ht", 0.004 * BEFORE.ht.mean()),  # mostly less than half a count
        ("efficiency", "muon", 0.2, {"muon"}, "n_muons", -0.2 * BEFORE.n_muons.mean()),
        ("threshold", "jet", 1.0, {"jet"}, "n_jets", -((WORDS[:, 9:, 0] > 0) & (WORDS[:, 9:, 0] < 60)).sum() / 40_000),
        ("extra", "electron", 0.3, {"electron"}, "n_electrons", 0.3),
        ("pile_up", "", 0.8, {"jet", "met"}, "n_jets", 0.8),
        ("hot", "", 0.1, {"jet", "met"}, "n_jets", 0.1),
        ("dead", "", 0.25, {"electron", "jet", "met"}, "n_jets", -0.25 * BEFORE.n_jets.mean()),
    ],
)
def test_a_variation_has_its_size(kind, objects, size, touched, variable, gained):
    words = after(kind, objects, size).words
    assert changed_kinds(words) == touched
    assert getattr(features(words, FORM), variable).mean() - getattr(BEFORE, variable).mean() == pytest.approx(
        gained, rel=0.05
    )


def test_smearing_and_noise_have_their_widths():
    hard = WORDS[:, 5, 0] > 60
    ratios = after("resolution", "muon", 0.1).words[hard, 5, 0] / WORDS[hard, 5, 0]
    assert (ratios.mean(), ratios.std()) == pytest.approx((1, 0.1), abs=0.004)
    moved = transverse(after("noise_gev", "met", 10).words, "met") - transverse(WORDS, "met")
    assert (moved.real.std(), moved.imag.std()) == pytest.approx((10, 10), abs=0.2)


@pytest.mark.parametrize(("kind", "size", "shift"), [("offset_x_gev", 5, 5), ("offset_y_gev", -5, -5j)])
def test_an_offset_shifts_every_events_met_alike(kind, size, shift):
    words = after(kind, "met", size).words
    moved = transverse(words, "met") - transverse(WORDS, "met")
    assert changed_kinds(words) == {"met"}
    assert moved.mean() == pytest.approx(shift, abs=0.05)
    assert moved.std() < 0.7  # from the rounding to words


def test_a_fake_is_a_harder_lepton_in_a_jets_place_and_leaves_the_lepton_as_a_jet():
    found = after("fakes", "muon", 0.5)
    before, now = WORDS[found.changed], found.words[found.changed]
    could = (WORDS[:, 5, 0] >= 40) & ((WORDS[:, 9:, 0] > WORDS[:, 5:6, 0]) & (np.abs(WORDS[:, 9:, 1]) <= 48)).any(
        axis=1
    )
    assert 0.5 < found.changed[could].mean() < 0.7  # some events have several such jets
    assert not found.changed[~could].any()
    assert changed_kinds(found.words) == {"muon", "jet"}
    assert (now[:, 5, 0] >= before[:, 5, 0]).all()
    assert (now[:, 5:9, None, 1:] == before[:, None, 9:, 1:]).all(axis=3).any(axis=(1, 2)).all()
    assert (now[:, 9:] == before[:, 5:6]).all(axis=2).any(axis=1).mean() > 0.999


def test_a_design_of_an_earlier_format_keeps_the_variations_that_it_had(tmp_path):
    kinds = {}
    for version in (3, 4):
        (path := tmp_path / "design.toml").write_text(
            f'format = {version}\n[firmware]\nclock_mhz = 200.0\npart = "xcvu9p"'
        )
        kinds[version] = {each.kind for each in load_design(path).variations.for_layout(FORM)}
    assert kinds[4] - kinds[3] == {"offset_x_gev", "offset_y_gev", "fakes"}


def test_met_balances_what_jets_gain():
    words = after("scale", "jet", 0.2).words
    moved = sum(transverse(words, kind) - transverse(WORDS, kind) for kind in ("jet", "met"))
    assert np.abs(moved).mean() < 0.15 * np.abs(0.2 * transverse(WORDS, "jet")).mean()


def test_leptons_in_jets_lie_in_jets():
    words = after("in_jets", "muon", 0.3).words
    gained = (features(words, FORM).n_muons == 1) & (BEFORE.n_muons == 0)
    assert (gained.sum() > 2000, BEFORE.n_jets[gained].min()) == (True, 1)
    assert np.abs(words[gained, 5:6, 1] - WORDS[gained, 9:, 1]).min(axis=1).mean() * FORM.eta_lsb < 0.15


def test_a_mix_changes_weights_and_no_word():
    found = after("mix", "muon", 0.5)
    assert (changed_kinds(found.words), found.changed.any()) == (set(), False)
    wanted = np.where(BEFORE.n_muons > 0, 1.5, 1)
    assert found.factors == pytest.approx(wanted / wanted.mean())


@pytest.mark.parametrize("form", [FORM, OTHER_LAYOUT.words, GLOBAL_TRIGGER], ids=["adc2021", "other", "cms"])
def test_every_default_gives_valid_events_whatever_their_order(form):
    drawn = crossings(Mixture("train", (60.0, 60.0), 1), 3000, form)
    words = WORDS[:3000] if form is FORM else load_words([drawn])
    habits, order = habits_of(words, None, form), np.random.default_rng(0).permutation(len(words))
    variations = Variations().for_layout(form)
    assert {each.objects for each in variations} == {"", *(c.name for c in form.layout if c.is_momentum)}
    assert len({each.name for each in variations}) == len(variations)
    for together in ([*variations], *([each] for each in variations)):
        found = apply_variations(words, form, habits, together)
        assert np.array_equal(found.words[order], apply_variations(words[order], form, habits, together).words)
        assert np.array_equal(found.words[~found.changed], words[~found.changed])
        assert ((form.limits[0] <= found.words) & (found.words <= form.limits[1])).all()
        assert not found.words[found.words[..., 0] == 0].any()
        assert all((np.diff(found.words[:, c.slots, 0]) <= 0).all() for c in form.layout)
    assert apply_variations(words[:0], form, habits, variations).words.shape == words[:0].shape


def test_design_toml_sizes_single_collections_and_leaves_some_out(tmp_path):
    (path := tmp_path / "design.toml").write_text(
        'format = 2\n[variations]\nhot = 0\nsizes = [{ kind = "scale", objects = "jet", size = 0.1 }, '
        '{ kind = "extra", objects = "muon" }]'
    )
    names = [variation.name for variation in load_design(path).variations.for_layout(FORM)]
    assert {"jet scale -10%", "muon scale -5%", "0.02 extra soft electrons"} <= set(names)
    assert [name for name in names if "hot" in name or "soft muons" in name] == []


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('kind = "scale", objects = "jets"', "did you mean 'jet'"),
        ('kind = "scale", objects = "tau"', "words.collections lacks"),
        ('kind = "scale", objects = "jet", size = 5', "between 0 and 0.5"),
        ('kind = "dead", objects = "jet"', "set variations.dead"),
        ('kind = "scael"', "did you mean 'scale'"),
        ('kind = "mix", objects = "met" }, { kind = "mix", objects = "met"', "once for each collection"),
    ],
)
def test_a_bad_entry_names_its_remedy(entry, message, tmp_path):
    (path := tmp_path / "design.toml").write_text(f"format = 2\n[variations]\nsizes = [{{ {entry} }}]")
    with pytest.raises(dae.InputError, match=rf"design\.toml: .*variations.*{message}"):
        load_design(path)
