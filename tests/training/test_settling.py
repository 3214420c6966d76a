from dataclasses import replace

import numpy as np
import pytest

from doubleae_trigger.abcd._closure import closure
from doubleae_trigger.abcd._losses import core_losses, region_counts
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.project._folder import load_trained, open_project
from doubleae_trigger.training._quantizing import freeze
from doubleae_trigger.training._residuals import _ERROR_FLOOR_IN_TOTAL, _LEVELS, ClosureResiduals, _weights
from doubleae_trigger.training._settling import _moved, settle
from doubleae_trigger.training._tails import Weighted
from tests.support import REFERENCE, RELEASED_REFERENCE, SMALL, changed, random_model, sample_words

SHARES = np.geomspace(0.3, 0.028, 29)


def freezer(core):
    return lambda twin: freeze(twin, core.preprocessing, core.error_bits, core.categories)[1]


@pytest.fixture(scope="module")
def shipped():
    trained = load_trained(open_project(REFERENCE))
    return trained.load_model().quantized_twin, freezer(trained.core)


def pushed(twin, output_steps):
    """With the second autoencoder's bottleneck moved."""
    first, (bottleneck, *decoder) = twin
    bias = bottleneck.bias + np.float32(output_steps * bottleneck.quantizers.output.lsb)
    return first, (replace(bottleneck, bias=bias), *decoder)


def counted(core, words):
    return ClosureResiduals(
        core, [Weighted(words[core.category(words) == index]) for index in range(len(core.categories))]
    )


def ratio(tails, share1, share2):
    return closure(region_counts(tails.events, tails.passing(share1, share2))).ratio


def test_the_misses_are_those_of_the_abcd_method(shipped):
    twin, frozen = shipped
    words, core = sample_words(50_000), frozen(pushed(twin, 3))
    weights, tails = _weights(len(words), SHARES, _ERROR_FLOOR_IN_TOTAL), Tails(core_losses(core, [words]))
    shares, weights = SHARES[_LEVELS].T[weights > 0], weights[weights > 0]
    well_filled = shares.prod(axis=1) > 0.02
    found = np.exp(counted(core, words).residuals[: len(weights)] / weights)
    assert found[well_filled] == pytest.approx([ratio(tails, *pair) for pair in shares[well_filled]], rel=0.01)
    assert np.ptp(found[well_filled]) > 0.05


def test_the_slopes_foretell_what_a_moved_bias_does():
    """On the released twin, which never changes and has hidden layers for the slopes to pass through."""
    trained, words = load_trained(open_project(RELEASED_REFERENCE)), sample_words(200_000)
    twin, frozen = trained.load_model().quantized_twin, freezer(trained.core)
    slopes = counted(frozen(twin), words).jacobian()
    for biases in (range(12, 16), range(85 + 12, 85 + 16)):  # each bottleneck's
        step = np.zeros(slopes.shape[1])
        step[max(biases, key=lambda bias: np.linalg.norm(slopes[:, bias]))] = 1
        up, down = (counted(frozen(_moved(twin, sign * step)), words).residuals for sign in (1, -1))
        assert np.linalg.norm((up - down) / 2 - slopes @ step) < 0.4 * np.linalg.norm(slopes @ step)


def test_settling_mends_closure_on_events_that_it_never_saw(shipped):
    twin, frozen = shipped
    spoilt, held_out = pushed(twin, 8), sample_words(200_000, name="background_calibration")
    settled = settle(spoilt, frozen(spoilt), Weighted(sample_words(200_000)), trials=30, seed=0)
    before, after = (
        max(abs(ratio(tails, share, share) - 1) for share in (0.3, 0.22, 0.14, 0.1))
        for tails in (Tails(core_losses(frozen(each), [held_out])) for each in (spoilt, settled))
    )
    assert before > 0.1
    assert after < before / 2
    for old, new in zip(sum(spoilt, ()), sum(settled, ()), strict=True):
        assert np.array_equal(old.kernel, new.kernel)


def test_a_trial_that_would_be_too_wide_to_freeze_is_passed_over():
    model, core = random_model(changed(SMALL, "network", weight_bits=(12,), activation_bits=(10,), error_bits=10), 2)
    words = sample_words(3000)
    settled = freezer(core)(settle(model.quantized_twin, core, Weighted(words), trials=20, seed=0))
    before, after = (np.sum(counted(each, words).residuals ** 2) for each in (core, settled))
    assert after < before


def test_settling_leaves_alone_what_it_cannot_measure():
    model, core = random_model(SMALL, 0)
    for words in (sample_words(100), np.repeat(sample_words(1), 2000, axis=0)):
        settled = freezer(core)(settle(model.quantized_twin, core, Weighted(words), trials=3, seed=0))
        assert np.array_equal(settled.losses(sample_words(500)), core.losses(sample_words(500)))
