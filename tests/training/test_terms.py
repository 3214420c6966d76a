"""The closure constraints, the teacher, and the batches that show them."""

import signal

import numpy as np
import pytest

from doubleae_trigger.abcd import Tails, closure, region_counts
from doubleae_trigger.design import LEAST_SHARE, Design, Training, load_design
from doubleae_trigger.events import OFFSETS, Variations
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.events.simulation import Mixture
from doubleae_trigger.model import fit_preprocessing
from doubleae_trigger.project.datasets._stream import crossings
from doubleae_trigger.studies import Rivals
from doubleae_trigger.training import N_CUTS, OWN_DETECTOR, Batch, DrawnEvents, Group
from doubleae_trigger.training._anomalies import make_anomalies
from doubleae_trigger.training._augmenting import augment_events, hard_pt
from doubleae_trigger.training._batches import Batches
from doubleae_trigger.training._detectors import other_detectors
from doubleae_trigger.training._rarity import RarityDistance
from doubleae_trigger.training.objective import ClosureTerm, Objective, distance_correlation_squared
from doubleae_trigger.training.objective._cuts import SoftCuts, tail_shares
from doubleae_trigger.training.objective._teaching import teaching_gradient
from tests.support import OTHER_LAYOUT, REFERENCE, changed, sample_words

N = 20_000
FORM = Design().words
_RNG = np.random.default_rng(1)
EVENTS = DrawnEvents(np.ones(N, np.float32), _RNG.permutation(N) / N, _RNG.random((N_CUTS, N)) < 0.5)


def independent():
    return np.random.default_rng(0).exponential(size=(2, N)).astype(np.float32)


def ratio(losses, share):
    return closure(region_counts([losses], Tails([losses]).passing(share, share))).ratio


def closure_gradient(term, losses, events=EVENTS, detector=OWN_DETECTOR):
    group = Group(detector, 0, slice(None), events, slice(0), np.zeros(0))
    cuts = SoftCuts.at_shares(losses, events.weights, term.shares(group))
    by_losses, by_thresholds = term.gradient(group, cuts, learning=True)
    return by_losses + cuts.through_thresholds(by_thresholds)


def descended(losses, steps, detector=OWN_DETECTOR, **training):
    term, losses = ClosureTerm(Training(**training), 2, 1, LEAST_SHARE), losses.copy()
    for _ in range(steps):
        gradient = closure_gradient(term, losses, detector=detector)
        losses -= 0.05 * gradient / np.abs(gradient).max()
    return losses


@pytest.mark.parametrize("detector", [OWN_DETECTOR, 1])
def test_the_closure_term_mends_a_tail_that_disco_misses_at_any_scale(detector):
    (losses := independent())[:, :60] += 3.6
    assert (distance_correlation_squared(losses).value < 0.001, ratio(losses, LEAST_SHARE) > 3) == (True, True)
    small, large = (
        closure_gradient(ClosureTerm(Training(), 2, 1, LEAST_SHARE), losses * scale, detector=detector) * scale
        for scale in (1, 1024)
    )
    np.testing.assert_allclose(large, small, rtol=1e-3, atol=1e-8)
    assert ratio(descended(losses, 150, detector), LEAST_SHARE) < 1.7


def test_the_cuts_pull_against_misses_that_cancel_in_the_total():
    losses, (first, second), side = independent(), np.random.default_rng(2).normal(size=(2, N)), EVENTS.cuts[0]
    second = np.where(side, 0.2, -0.2) * first + 0.98 * second
    losses = np.sort(losses, axis=1)[[[0], [1]], np.argsort(np.argsort([first, second]))]
    assert ratio(descended(losses, 60, cut_weight=0.0)[:, side], 0.1) > 1.6
    assert ratio(descended(losses, 60, cut_weight=3.0)[:, side], 0.1) < 1.3


def test_the_closure_term_mends_a_miss_that_only_the_far_tails_have():
    rng, n = np.random.default_rng(0), 2_000_000
    losses = rng.exponential(size=(2, n)).astype(np.float32)
    losses[:, :200] += 5  # 1 in 10,000 is high in both
    assert (abs(ratio(losses, 0.1) - 1) < 0.03, ratio(losses, 0.005) > 3) == (True, True)
    chances = np.minimum(2e-3 * np.exp(0.75 * losses.sum(axis=0)) / 16, 1)
    rows = np.flatnonzero(rng.random(n) < chances)
    weights = (1 / chances[rows] / np.mean(1 / chances[rows])).astype(np.float32)
    events, term = (
        DrawnEvents(weights, 0 * weights, np.ones((N_CUTS, len(rows)), bool)),
        ClosureTerm(Training(), 1, 1, 0.005),
    )
    for _ in range(100):
        slopes = closure_gradient(term, losses[:, rows], events)
        losses[:, rows] -= 0.1 * slopes / np.abs(slopes).max()
    assert ratio(losses, 0.005) < 2


def test_another_detector_is_judged_at_the_thresholds_of_our_own():
    own, other = independent(), 0.3 * independent()
    other[:, :8] += 4
    groups = (
        Group(OWN_DETECTOR, 0, slice(0, N), EVENTS, slice(0), np.zeros(0)),
        Group(1, 0, slice(N, 2 * N), EVENTS, slice(0), np.zeros(0)),
    )
    objective = Objective(1.0, ClosureTerm(Training(), 2, 1, LEAST_SHARE), closure_weight=1.0)
    gradient = objective.gradient(np.hstack([own, other]), Batch(np.zeros(0), [slice(0, 100)], groups), 1.0)[:, N:]
    far_below_our_thresholds = other < 0.5
    assert not gradient[far_below_our_thresholds].any()
    assert np.count_nonzero(gradient) > 100


def test_teaching_lifts_the_teachers_events_and_anomalies_but_not_the_scale():
    losses, anomalies = independent(), independent()[:, :60]
    ranks = np.repeat([1e-4, 0.05], 30)
    group = Group(OWN_DETECTOR, 0, slice(None), EVENTS, slice(None), ranks)
    cuts = SoftCuts.at_shares(losses, EVENTS.weights, tail_shares(LEAST_SHARE))
    by_losses, by_anomalies = teaching_gradient(losses, anomalies, group, cuts, 0.7)
    assert (by_losses[(losses < 1) & (EVENTS.ranks < 0.007)] < 0).all()
    assert (by_losses[:, EVENTS.ranks > 0.014] >= 0).all()
    assert (by_anomalies[(anomalies < 1) & (ranks < 0.01)] < 0).all()
    assert not by_anomalies[:, ranks > 0.01].any()
    # Multiplying every loss by one factor would gain next to nothing.
    lifting = np.sum(by_anomalies * anomalies) + np.sum(np.minimum(by_losses, 0) * losses)
    assert abs(np.sum(by_anomalies * anomalies) + np.sum(by_losses * losses)) < 0.05 * abs(lifting)


def test_the_teachers_distance_finds_four_leptons_at_a_tight_rate_without_having_seen_any():
    background, four_leptons = sample_words(200_000), sample_words(2000, name="a4l_validation")
    distance = RarityDistance(background, FORM)
    assert np.mean(distance(four_leptons) > np.quantile(distance(background), 1 - 7e-4)) > 0.2


def teacher_scores(background):
    design = load_design(REFERENCE / "design.toml")
    preprocessing = fit_preprocessing(design.inputs, design.sources, background)
    teacher = Batches(design, preprocessing, background, background[:100]).teacher
    return lambda words: teacher(words, preprocessing.inputs(words))


def test_the_teacher_keeps_more_than_the_or_of_cuts_without_having_seen_a_signal():
    background = sample_words(100_000)
    scores = teacher_scores(background), Rivals.fit_to(FORM, [(background, None)]).or_of_cuts
    cuts = [np.quantile(score(background), 0.995) for score in scores]
    kept = {
        name: [
            np.mean(score(sample_words(2000, name=f"{name}_validation")) > cut)
            for score, cut in zip(scores, cuts, strict=True)
        ]
        for name in ("leptoquark", "a4l", "h0tautau", "hptaunu", "fourtops")
    }
    assert kept.pop("fourtops")[0] > 0.9
    assert np.prod([taught / simple for taught, simple in kept.values()]) ** 0.25 > 1, kept


def test_what_is_common_in_the_background_is_not_rare_to_the_teacher():
    words = sample_words(20_000)
    large_met = words.copy()
    large_met[:, 0, 0] *= 8
    usual, used_to_it = teacher_scores(words), teacher_scores(np.concatenate([words[:10_000], large_met[10_000:]]))
    assert np.median(usual(large_met)) > 5
    assert np.median(used_to_it(large_met)) < 2


def test_an_interrupt_while_the_teacher_learns_stops_the_training(monkeypatch, request):
    from sklearn.neural_network import MLPClassifier

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    backpropagate = MLPClassifier._backprop

    def interrupted(*arguments):
        monkeypatch.setattr(MLPClassifier, "_backprop", backpropagate)
        signal.raise_signal(signal.SIGINT)
        return backpropagate(*arguments)

    monkeypatch.setattr(MLPClassifier, "_backprop", interrupted)
    with pytest.raises(KeyboardInterrupt):
        teacher_scores(sample_words(1000))


def test_made_anomalies_are_valid_events_with_more_and_harder_objects():
    words = sample_words(20_000)
    anomalies = make_anomalies(words, FORM, 20_000, np.random.default_rng(0))
    low, high = FORM.limits
    assert ((anomalies >= low) & (anomalies <= high)).all()
    assert all((np.diff(anomalies[:, c.slots, 0], axis=1) <= 0).all() for c in FORM.layout)
    three_leptons, hard_jet = (
        [np.mean(passes(each)) for each in (words, anomalies)]
        for passes in (lambda w: np.count_nonzero(w[:, 1:9, 0], axis=1) >= 3, lambda w: w[:, 9, 0] > 1000)
    )
    assert three_leptons[1] > 20 * three_leptons[0]
    assert hard_jet[1] > 20 * hard_jet[0]


def test_in_a_level1_layout_an_added_electron_shows_as_a_tau_and_a_jet_too():
    form = load_design(REFERENCE.parent / "cms-l1" / "design.toml").words
    background = load_words([crossings(Mixture("train", (60.0, 60.0), 1), 5000, form)])
    anomalies = make_anomalies(background, form, 20_000, np.random.default_rng(0))
    electron, taus, jets = (
        anomalies[:, form.find("electron").start],
        *(anomalies[:, form.find(kind).slots] for kind in ("tau", "jet")),
    )
    hard_and_central = (electron[:, 0] > 80) & (np.abs(electron[:, 1]) < 45)
    assert hard_and_central.sum() > 500
    for others in (taus, jets):
        at_the_same_place = (others[..., 1:] == electron[:, None, 1:]).all(axis=2).any(axis=1)
        assert at_the_same_place[hard_and_central].mean() > 0.8


def test_the_other_detectors_hold_every_variation_that_they_should_and_the_fakes_twice():
    for design, sees_phi in ((Design(), True), (OTHER_LAYOUT, True), (load_design(REFERENCE / "design.toml"), False)):
        declared = [v for v in design.variations.for_layout(design.words) if v.kind != "mix"]
        declared = [v for v in declared if v.kind not in OFFSETS or (sees_phi and v.size > 0)]
        expected = [(v.kind, v.objects, 2 * v.size) for v in declared if v.kind != "fakes"]
        expected += 2 * [(v.kind, v.objects, 5 * v.size) for v in declared if v.kind == "fakes"]
        trained = [(v.kind, v.objects, v.size) for detector in other_detectors(design) for v in detector]
        assert sorted(trained) == sorted(expected)
    none = dict.fromkeys(set(vars(Variations())) - {"sizes"}, 0.0)
    assert other_detectors(changed(Design(), "variations", **none)) == []


def test_a_batch_has_equal_parts_for_each_category_and_takes_the_other_detectors_in_turn():
    design, words = changed(Design(), "training", batch=4800), sample_words(24_000)
    preprocessing = fit_preprocessing(design.inputs, design.sources, words)
    batches = Batches(design, preprocessing, words[:20_000], words[20_000:])
    batch = batches.draw_batch(0, 7)
    parts = [*batch.categories, *(group.rows for group in batch.groups)]
    assert [len(batch.inputs[rows]) for rows in parts] == [200] * 24
    assert len(np.unique(batch.inputs[800:1600], axis=0)) == 800
    assert [(g.detector, g.category) for g in batch.groups] == [(d, c) for d in (0, 8) for c in range(8)]
    assert {batches.draw_batch(0, step).groups[-1].detector for step in range(11)} == set(range(1, 12))
    assert np.array_equal(batches.draw_batch(0, 7).inputs, batch.inputs)
    assert batches.draw_batch(0, 7, plain=True).groups == ()


def test_augmenting_keeps_the_shape_of_an_event_and_the_spectra():
    form, words = Design().words, sample_words(200_000)
    new = augment_events(words, form, hard := hard_pt(words, form), np.random.default_rng(0))
    before, after = (each[..., 0].max(axis=1) for each in (words, new))
    soft = before <= hard
    assert np.array_equal(new[soft, :, 0], words[soft, :, 0])
    assert np.array_equal(np.abs(new[soft, :, 1]), np.abs(words[soft, :, 1]))
    apart = [np.cos((w[soft, :, 2] - w[soft, :1, 2]) * form.layout[0].lsbs[2]) for w in (words, new)]
    filled = (words[soft, :, 0] > 0) & (words[soft, :1, 0] > 0)
    np.testing.assert_allclose(apart[0][filled], apart[1][filled], atol=1e-5)
    assert (np.mean(new[:, 0, 2] != words[:, 0, 2]) > 0.98, np.mean((before != after)[~soft]) > 0.7) == (True, True)
    assert np.count_nonzero(after > 1.5 * hard) == pytest.approx(np.count_nonzero(before > 1.5 * hard), rel=0.15)
    assert (not new[new[..., 0] == 0].any(), new[..., 2].min(), new[..., 2].max()) == (True, -72, 71)


def test_the_pt_tail_leaves_the_background_alone_and_lifts_what_lies_beyond_it():
    design, words = Design(), sample_words(200_000)
    with_tail, without = (
        fit_preprocessing(changed(design, "inputs", pt_tail_gain=gain).inputs, design.sources, words)
        for gain in (3.0, 0.0)
    )
    assert np.mean((with_tail.inputs(words) != without.inputs(words)).any(axis=1)) < 0.01
    words[:10, [0, 1, 5, 9], 0] = 2000
    assert ((with_tail.inputs(words[:10]) - without.inputs(words[:10]))[:, [0, 3, 15, 27]] > 7).all()
