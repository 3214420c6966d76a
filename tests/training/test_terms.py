"""The closure constraints and the outliers."""

import numpy as np
import pytest

from doubleae_trigger.design._design import Design
from doubleae_trigger.training._augmenting import augmented, hard_pt
from doubleae_trigger.training._batches import N_CUTS, Batches
from doubleae_trigger.training._outliers import make_outliers
from doubleae_trigger.training._scaling import fit_preprocessing
from doubleae_trigger.training.objective._closure import ClosureTerm, grid_ratios, soft_cuts, tail_shares
from doubleae_trigger.training.objective._disco import distance_correlation_squared
from doubleae_trigger.training.objective._outliers import outlier_hinge
from tests.support import changed, sample_words

N = 20_000
CUTS = np.random.default_rng(1).random((N_CUTS, N)) < 0.5


def independent():
    return np.random.default_rng(0).exponential(size=(2, N)).astype(np.float32)


def tightest_ratio(losses):
    return grid_ratios(soft_cuts(losses, tail_shares(0.028))[2])[0][-1, -1]


def descended(losses, steps, learning=True):
    term, losses = ClosureTerm(1), losses.copy()
    for _ in range(steps):
        gradient = term.gradient(0, losses, CUTS, learning=learning)
        losses -= 0.05 * gradient / np.abs(gradient).max()
    return losses


def test_the_closure_term_mends_a_tail_that_disco_misses_at_any_scale():
    (losses := independent())[:, :60] += 3.6
    assert (distance_correlation_squared(losses).value < 0.001, tightest_ratio(losses) > 3) == (True, True)
    small, large = (ClosureTerm(1).gradient(0, losses * scale, CUTS, learning=False) * scale for scale in (1, 1024))
    np.testing.assert_allclose(large, small, rtol=1e-3, atol=1e-9)
    assert tightest_ratio(descended(losses, 150)) < 1.7


def test_the_multipliers_pull_against_misses_that_cancel_across_a_cut():
    losses, (first, second) = independent(), np.random.default_rng(2).normal(size=(2, N))
    second = np.where(CUTS[0], 0.2, -0.2) * first + 0.98 * second
    losses = np.sort(losses, axis=1)[[[0], [1]], np.argsort(np.argsort([first, second]))]

    def miss(losses):
        return grid_ratios(soft_cuts(losses[:, CUTS[0]], tail_shares(0.028))[2])[0][4, 4] - 1

    assert miss(descended(losses, 40, learning=False)) > 0.4
    assert miss(descended(losses, 40)) < miss(losses) / 2


def test_the_outlier_terms_gradients_are_those_of_its_value_and_ignore_the_scale():
    rng = np.random.default_rng(0)
    background, outliers = rng.exponential(size=(2, 500)), rng.exponential(4, (2, 30))
    value, by_background, by_outliers = outlier_hinge(background, outliers)
    steps = [1e-6 * rng.normal(size=each.shape) for each in (background, outliers)]
    moved = outlier_hinge(background + steps[0], outliers + steps[1])[0]
    assert moved - value == pytest.approx(np.sum(by_background * steps[0]) + np.sum(by_outliers * steps[1]), rel=0.01)
    assert outlier_hinge(7 * background, 7 * outliers)[0] == pytest.approx(value)


def test_nothing_that_the_background_reaches_is_taught_as_an_outlier():
    design, words = changed(Design(), "categories", counts=(), lepton_flavour=False), sample_words(20_000)
    words[::2, 0, 0] *= 8  # a stream in which a large MET is common
    outliers = make_outliers(design, words, [np.arange(len(words))])
    rank = np.stack([np.searchsorted(np.sort(words[:, s, 0]), outliers[:, s, 0]) for s in range(19)]).max(axis=0)
    many_leptons = np.count_nonzero(outliers[:, 1:9, 0], axis=1) > 2
    assert ((rank >= 0.9995 * len(words)) | many_leptons).all()
    assert (len(outliers) > 30_000, many_leptons.any(), (outliers[:, 0, 0] == 4095).any()) == (True, True, True)


def test_a_batch_has_equal_numbers_of_each_category_and_no_event_twice():
    design, words = changed(Design(), "training", batch=1600), sample_words(24_000)
    batch = Batches(design, words[:20_000], words[20_000:]).at(0, 7)
    category = design.categories.of(batch.words, design.words)
    assert category.tolist() == [*np.repeat(range(8), 200), *batch.outlier_categories]
    assert (len(batch.outlier_categories), len(np.unique(batch.words[800:1600], axis=0))) == (50, 800)
    assert np.array_equal(batch.cuts[3][-1], np.count_nonzero(batch.words[batch.categories[3], 1:9, 0], axis=1) > 1)


def test_augmenting_keeps_the_shape_of_an_event_and_the_spectra():
    form, words = Design().words, sample_words(200_000)
    new = augmented(words, form, hard := hard_pt(words, form), np.random.default_rng(0))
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
