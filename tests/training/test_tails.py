"""Feeding a long stream's tails back."""

from dataclasses import replace

import numpy as np
import pytest

from doubleae_trigger.abcd._closure import closure
from doubleae_trigger.abcd._losses import region_counts
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.core._decision import regions
from doubleae_trigger.design._schema import Training
from doubleae_trigger.training import _tails
from doubleae_trigger.training._batches import N_CUTS
from doubleae_trigger.training._residuals import ClosureResiduals
from doubleae_trigger.training._tails import TailSampler, Weighted, in_memory, mined
from doubleae_trigger.training.objective._closure import ClosureTerm
from tests.support import SMALL, random_model, sample_words

LEAST = 0.01


@pytest.fixture(scope="module")
def stream():
    words, core = sample_words(400_000), random_model(SMALL, 0)[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tails, "_WHOLE_EVENTS", 500)
        return words, core, mined(core, in_memory(words)(0), words[:50_000], LEAST, [1])


def weighted_counts(core, events, thresholds):
    return np.bincount(regions(*core.losses(events.words), *thresholds[0]), events.weights, 4)


def test_a_few_mined_events_stand_for_the_stream_even_under_another_core(stream):
    words, core, tails = stream
    assert len(tails.words) < len(words) / 8
    for judge, tolerance in ((core, 0.04), (random_model(SMALL, 5)[1], 0.15)):
        cuts = Tails([judge.losses(words)]).diagonal(0.002)
        whole = weighted_counts(judge, Weighted(words), cuts)
        assert weighted_counts(judge, tails, cuts) == pytest.approx(whole, rel=tolerance)


def test_they_give_the_streams_own_misses(stream):
    words, core, tails = stream
    whole, thinned = (ClosureResiduals(core, [events], LEAST).residuals for events in (Weighted(words), tails))
    assert np.linalg.norm(whole[: len(thinned)] - thinned[: len(whole)]) < 0.1 * np.linalg.norm(whole)


def test_a_batch_is_rich_in_the_signal_region_and_fair_by_its_weights(stream):
    words, core, tails = stream
    cuts = Tails([core.losses(words)]).diagonal(0.001)
    sampler = TailSampler(tails, core.category(tails.words), core.losses(tails.words), LEAST)
    batch = sampler.drawn(0, 20_000, np.random.default_rng(0))
    assert weighted_counts(core, Weighted(batch.words), cuts)[3] > 10 * 0.001 * 20_000
    assert weighted_counts(core, batch, cuts)[3] == pytest.approx(0.001 * 20_000, rel=0.1)


def test_the_closure_term_mends_a_miss_that_only_the_far_tails_have():
    rng, n = np.random.default_rng(0), 2_000_000
    losses = rng.exponential(size=(2, n)).astype(np.float32)
    losses[:, :200] += 5  # 1 in 10,000 is high in both

    def ratio(share):
        return closure(region_counts([losses], Tails([losses]).passing(share, share))).ratio

    assert (abs(ratio(0.1) - 1) < 0.03, ratio(0.005) > 3) == (True, True)
    chances = np.minimum(2e-3 * np.exp(0.75 * losses.sum(axis=0)) / 16, 1)
    rows = np.flatnonzero(rng.random(n) < chances)
    weights, term = (1 / chances[rows] / np.mean(1 / chances[rows])).astype(np.float32), ClosureTerm(1, 0.005)
    for _ in range(60):
        slopes = term.gradient(0, losses[:, rows], np.ones((N_CUTS, len(rows)), bool), weights, learning=True)
        losses[:, rows] -= 0.1 * slopes / np.abs(slopes).max()
    assert ratio(0.005) < 2


@pytest.mark.xdist_group("training")
@pytest.mark.slow
def test_an_interrupted_training_with_tails_resumes_to_the_same_core(tmp_path, monkeypatch):
    from doubleae_trigger.core._storage import core_digest
    from doubleae_trigger.training._recipe import Recipe
    from doubleae_trigger.training._stepper import Stepper

    training = Training(batch=400, float_steps=60, quantized_steps=20, validate_every=10, least_share=LEAST)
    design, words, step = replace(SMALL, training=training), sample_words(12_000), Stepper.step

    def trained(folder):
        recipe = Recipe(design, words[:10_000], words[10_000:], folder)
        return core_digest(recipe.quantized_twin(recipe.float_twin())[1])

    def interrupted(self, batch, index):
        if (self.phase.name, index) == ("float twin with tails 2", 14):
            assert batch.tail_weights
            raise KeyboardInterrupt
        return step(self, batch, index)

    whole = trained(None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Stepper, "step", interrupted)
        trained(tmp_path)
    assert trained(tmp_path) == whole
