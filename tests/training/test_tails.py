"""Feeding a long stream's tails back."""

from dataclasses import replace

import numpy as np
import pytest

from doubleae_trigger.abcd import Tails
from doubleae_trigger.design import Training
from doubleae_trigger.model import regions
from doubleae_trigger.training import _tails
from doubleae_trigger.training._pools import Pool
from doubleae_trigger.training._rarity import RarityDistance
from doubleae_trigger.training._tails import WeightedEvents, sample_tails, stream_from_memory
from tests.support import SMALL, random_model, sample_words

LEAST = 0.01


@pytest.fixture(scope="module")
def stream():
    words, core = sample_words(400_000), random_model(SMALL, 0)[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tails, "_WHOLE_EVENTS", 500)
        return words, core, sample_tails(core, stream_from_memory(words)(0), words[:50_000], LEAST, [1])


def weighted_counts(core, events, thresholds):
    return np.bincount(regions(*core.losses(events.words), *thresholds[0]), events.weights, 4)


def test_a_few_mined_events_stand_for_the_stream_even_under_another_core(stream):
    words, core, tails = stream
    assert len(tails.words) < len(words) / 8
    for judge, tolerance in ((core, 0.04), (random_model(SMALL, 5)[1], 0.15)):
        cuts = Tails([judge.losses(words)]).diagonal(0.002)
        whole = weighted_counts(judge, WeightedEvents(words), cuts)
        assert weighted_counts(judge, tails, cuts) == pytest.approx(whole, rel=tolerance)


def test_a_pool_draws_many_events_of_the_signal_region_and_is_fair_by_their_weights(stream):
    words, core, tails = stream
    ((first, second),) = Tails([core.losses(words)]).diagonal(0.001)
    distance = RarityDistance(words[:50_000], core.form)
    pool = Pool(tails, core.preprocessing, lambda some, _: distance(some), LEAST)
    losses = core.losses(tails.words)
    pool.favour_tails(losses)
    pool.inputs = (losses[0] > first) & (losses[1] > second)  # what a draw then hands back
    in_region, drawn = pool.draw(20_000, np.random.default_rng(0))
    assert in_region.sum() > 10 * 0.001 * 20_000
    assert drawn.weights[in_region].sum() == pytest.approx(0.001 * 20_000, rel=0.1)
    assert drawn.weights[drawn.ranks < 0.01].sum() == pytest.approx(0.01 * 20_000, rel=0.1)


@pytest.mark.xdist_group("training")
@pytest.mark.slow
def test_an_interrupted_training_with_tails_resumes_to_the_same_core(tmp_path, monkeypatch):
    from doubleae_trigger.model import core_digest
    from doubleae_trigger.training._recipe import Recipe
    from doubleae_trigger.training._stepper import Stepper

    training = Training(batch=400, float_steps=60, quantized_steps=20, validate_every=10, least_share=LEAST)
    design, words, step = replace(SMALL, training=training), sample_words(12_000), Stepper.step

    def trained(folder):
        recipe = Recipe(design, words[:10_000], words[10_000:], folder)
        return core_digest(recipe.quantized_twin(recipe.float_twin())[1])

    def interrupted(self, batch, index):
        if (self.phase.name, index) == ("float twin with tails 2", 14):
            assert self.phase.tails
            raise KeyboardInterrupt
        return step(self, batch, index)

    whole = trained(None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Stepper, "step", interrupted)
        trained(tmp_path)
    assert trained(tmp_path) == whole
