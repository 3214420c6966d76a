"""Events with weights give what the same events give when they are repeated by their weights."""

import numpy as np
import pytest

from doubleae_trigger.abcd import Spectrum, Tails, Tally, closure, share
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.review.measuring import TwinLossCollector
from doubleae_trigger.studies import EventBatch, RegionContents, SelectionStress, TwinStudy, feed, variation_rows
from doubleae_trigger.studies._sensitivity import roc_at
from doubleae_trigger.studies._trigger_review import trigger_review
from tests.separable import BY_FLAVOUR, make_separable, write_flavours
from tests.support import read_words

UNWEIGHTED = ("sigma", "closes", "closes_down_to", "selected", "signal_events", "hard_events")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return load_trained(open_project(make_separable(tmp_path_factory.mktemp("weights") / "p", design=BY_FLAVOUR)))


@pytest.fixture(scope="module")
def batches(trained):
    """The weighted events and the repeated ones. Hard events weigh more, so that ignoring the weights shows."""
    words = read_words(write_flavours(trained.folder.parent / "e.npy", 8, n=30_000))
    weights = 1 + (words[:, 0, 0] > 150) + (words[:, 9, 0] > 200)
    pile_up = np.arange(len(words)) % 7
    return (
        EventBatch(words, pile_up, weights=weights.astype(float)),
        EventBatch(np.repeat(words, weights, axis=0), np.repeat(pile_up, weights)),
    )


def values(result):
    """Every number but the uncertainties, and those that count rows."""
    if isinstance(result, dict):
        return [value for key, part in result.items() if key not in UNWEIGHTED for value in values(part)]
    if isinstance(result, list):
        return [value for part in result for value in values(part)]
    return [result] if isinstance(result, int | float) else []


def test_the_trigger_review_takes_weights(trained, batches):
    weighted, repeated = (
        trigger_review(trained.core, trained.registers, trained.design, [batch], {"s": batch}) for batch in batches
    )
    points = [next(p for p in review["total"] if p["name"] == "working point") for review in (weighted, repeated)]
    assert values(points[0]) == pytest.approx(values(points[1]))
    assert 1.2 < points[0]["rate_hz"]["sigma"] / points[1]["rate_hz"]["sigma"] < 3**0.5
    assert values(weighted["pile_up"]["bins"][2]["accepted_hz"]) == pytest.approx(
        values(repeated["pile_up"]["bins"][2]["accepted_hz"])
    )
    assert values(weighted["turn_ons"]["MET"]["background"][:8]) == pytest.approx(
        values(repeated["turn_ons"]["MET"]["background"][:8])
    )
    assert weighted["ladder"][0]["counted_efficiency"]["value"] == pytest.approx(0.01, rel=0.03)
    assert weighted["ladder"][0]["closure"]["ratio"]["value"] == pytest.approx(
        repeated["ladder"][0]["closure"]["ratio"]["value"], rel=0.03
    )


def test_the_stress_tests_and_the_study_take_weights(trained, batches):
    results = []
    for batch in batches:
        tolerances = trained.design.tolerances
        collector = TwinLossCollector(trained, trained.load_model())
        stress = SelectionStress(trained.core, tolerances)
        contents = RegionContents()
        feed(trained.core, trained.registers, [batch[:9000], batch[9000:]], [collector, stress, contents])
        tails = collector.result().firmware
        thresholds = trained.registers.thresholds
        signal = Tails([2 * losses for losses in tails.events], tails.weights)
        results.append(
            [
                stress.categories(tails, thresholds),
                stress.selections(tails, thresholds),
                contents.result(),
                variation_rows(trained.core, trained.registers, trained.design, {"cut": thresholds}, batch),
                TwinStudy(tails, {}, tolerances).aucs(signal),
                roc_at(tails, signal, thresholds),
            ]
        )
    assert values(results[0]) == pytest.approx(values(results[1]))


@pytest.mark.parametrize("negative", [0.0, 0.2])
def test_uncertainties_are_the_scatter_of_weighted_samples(negative):
    rng = np.random.default_rng(0)
    closures = []
    shares = []
    for _ in range(400):
        passing = rng.random((2, 8000)) < 0.25
        weights = rng.exponential(size=8000) * np.where(rng.random(8000) < negative, -1, 1)
        counts = Tally.of_cells(passing[0] + 2 * passing[1], (4,), weights)
        closures.append(closure(counts).value)
        shares.append(share(counts[3], counts.sum()))
    for found in (closures, shares):
        scatter = np.std([each["value"] for each in found])
        assert np.mean([each["sigma"] for each in found]) == pytest.approx(scatter, rel=0.12)


def test_a_threshold_with_weights_is_that_of_the_repeated_scores():
    rng = np.random.default_rng(0)
    scores = rng.integers(40, size=300)
    weights = rng.integers(1, 5, size=300)
    shares = np.arange(weights.sum() + 1) / weights.sum() + 1e-9
    expected = Spectrum(np.repeat(scores, weights)).thresholds(shares)
    found = Spectrum(scores, weights.astype(float)).thresholds(shares)
    missed = [np.abs((scores > cuts[:, None]) @ weights / weights.sum() - shares) for cuts in (found, expected)]
    assert missed[0] == pytest.approx(missed[1], abs=1e-8)
