"""The closure constraints, the teacher, and the batches that show them."""

import numpy as np
import pytest

from doubleae_trigger.abcd import Tails, closure, region_counts
from doubleae_trigger.design import LEAST_SHARE, Design, Training
from doubleae_trigger.events import Distance, Variations
from doubleae_trigger.model import fit_preprocessing
from doubleae_trigger.training import N_CUTS, OWN_DETECTOR, DrawnEvents, Group
from doubleae_trigger.training._augmenting import augment_events, hard_pt
from doubleae_trigger.training._batches import Batches
from doubleae_trigger.training._detectors import other_detectors
from doubleae_trigger.training._outliers import make_outliers
from doubleae_trigger.training._teacher import Teacher
from doubleae_trigger.training.objective import ClosureTerm, distance_correlation_squared
from doubleae_trigger.training.objective._cuts import SoftCuts, tail_shares
from doubleae_trigger.training.objective._teaching import teaching_gradient
from tests.support import OTHER_LAYOUT, changed, sample_words

N = 20_000
FORM = Design().words
_RNG = np.random.default_rng(1)
EVENTS = DrawnEvents(np.ones(N, np.float32), _RNG.permutation(N) / N, _RNG.random((N_CUTS, N)) < 0.5)


def independent():
    return np.random.default_rng(0).exponential(size=(2, N)).astype(np.float32)


def ratio(losses, share):
    return closure(region_counts([losses], Tails([losses]).passing(share, share))).ratio


def closure_gradient(term, losses, events=EVENTS, detector=OWN_DETECTOR):
    group = Group(detector, 0, slice(None), events, slice(0))
    return term.gradient(group, SoftCuts.at_shares(losses, events.weights, term.shares(group)), learning=True)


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


def test_teaching_lifts_the_teachers_events_and_the_outliers_but_not_the_scale():
    losses, outliers = independent(), independent()[:, :30]
    cuts = SoftCuts.at_shares(losses, EVENTS.weights, tail_shares(LEAST_SHARE))
    by_losses, by_outliers = teaching_gradient(losses, outliers, EVENTS, cuts, 0.7)
    low = losses < 1
    assert (by_losses[low & (EVENTS.ranks < 0.007)] < 0).all()
    assert (by_losses[:, EVENTS.ranks > 0.014] >= 0).all()
    assert (by_outliers[outliers < 1] < 0).all()
    # Multiplying every loss by one factor would gain next to nothing.
    lifting = np.sum(by_outliers * outliers) + np.sum(np.minimum(by_losses, 0) * losses)
    assert abs(np.sum(by_outliers * outliers) + np.sum(by_losses * losses)) < 0.05 * abs(lifting)


def test_the_teacher_finds_more_of_a_signal_than_the_plain_distance_without_having_seen_any():
    background, signal = sample_words(200_000), sample_words(2000, name="a4l_validation")
    scores = Teacher(background, FORM), Distance.fit_to(FORM, [(background, None)])
    taught, plain = (np.mean(score(signal) > np.quantile(score(background), 1 - 7e-4)) for score in scores)
    assert (taught > 0.2, plain < 0.1) == (True, True), (taught, plain)


def test_nothing_that_is_common_in_the_background_is_taught_as_an_outlier():
    words = sample_words(20_000)
    words[::2, 0, 0] *= 8  # a stream in which a large MET is common
    outliers = make_outliers(words, FORM, Teacher(words, FORM), LEAST_SHARE, np.random.default_rng(0))
    only_met_is_hard = outliers[:, 1:, 0].sum(axis=1) < np.median(words[:, 1:, 0].sum(axis=1))
    assert np.quantile(outliers[only_met_is_hard, 0, 0], 0.05) > np.quantile(words[:, 0, 0], 0.98)
    assert len(outliers) > 20_000


def test_the_other_detectors_hold_every_variation_that_changes_events_once():
    for design in (Design(), OTHER_LAYOUT):
        declared = [
            (v.kind, v.objects, 2 * v.size) for v in design.variations.for_layout(design.words) if v.kind != "mix"
        ]
        trained = [(v.kind, v.objects, v.size) for detector in other_detectors(design) for v in detector]
        assert sorted(trained) == sorted(declared)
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
    assert [(g.detector, g.category) for g in batch.groups] == [(d, c) for d in (0, 1) for c in range(8)]
    assert {batches.draw_batch(0, step).groups[-1].detector for step in range(7)} == {1, 2, 3, 4, 5, 6, 7}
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
