"""Rates and closure under the variations, on a core whose losses are MET and the jet's pT."""

import numpy as np
import pytest

from doubleae_trigger.base.schemas import WORKING_POINT
from doubleae_trigger.events import Variation, apply_variations, habits_of
from doubleae_trigger.events._variations import APPLIES_TO
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.studies import EventBatch, _kept, feed, variation_rows
from tests.separable import make_separable, write_events
from tests.support import changed, read_words


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return load_trained(open_project(make_separable(tmp_path_factory.mktemp("varied") / "p")))


@pytest.fixture(scope="module")
def words(trained):
    return read_words(write_events(trained.folder.parent / "e.npy", 8, n=70_000))


def rows_of(trained, events, **sizes):
    design = changed(trained.design, "variations", **sizes)
    rows = variation_rows(
        trained.core, trained.registers, design, {WORKING_POINT: trained.registers.thresholds}, events
    )
    return {row["name"]: row for row in rows}


def test_each_row_is_what_the_chip_makes_of_the_varied_events(trained, words):
    def observed(events):
        selected = trained.preselection(events)
        return (trained.registers.thresholds[0] < trained.core.losses(selected).T).all(axis=1).sum()

    rows, form = rows_of(trained, EventBatch(words), scale=0.2), trained.core.form
    for variation in (Variation("scale", "electron", -0.2), Variation("pile_up", "", 0.4)):
        expected = observed(apply_variations(words, form, habits_of(words, None, form), [variation]).words)
        rate = expected / observed(words)
        assert (rows[variation.name]["closure"][WORKING_POINT]["observed"], rate != 1) == (expected, True)
        assert rows[variation.name]["signal_region_rate"][WORKING_POINT]["value"] == rate


def test_a_scale_moves_the_rate_and_a_dead_sector_breaks_closure(trained, words):
    """A lost jet becomes MET, which ties the two losses together."""
    rows = rows_of(trained, EventBatch(words), scale=0.2, dead=0.4)
    harder = rows["MET scale +20%"]
    assert (harder["signal_region_rate"][WORKING_POINT]["value"] > 1.3, harder["accepted_rate"] > 1.1) == (True, True)
    assert harder["closure"][WORKING_POINT]["closes"]
    assert not rows["dead sector, 40%"]["closure"][WORKING_POINT]["closes"]
    assert rows["muon scale +20%"]["signal_region_rate"][WORKING_POINT] == {"value": 1, "sigma": 0}


def test_a_rates_uncertainty_is_its_scatter_over_samples(trained, words):
    only = dict.fromkeys(APPLIES_TO, 0.0) | {"noise_gev": 10.0}
    rates = [
        rows_of(trained, EventBatch(part), **only)["MET noise 10 GeV"]["signal_region_rate"][WORKING_POINT]
        for part in np.split(words, 70)
    ]
    assert np.mean([rate["sigma"] for rate in rates]) == pytest.approx(np.std([r["value"] for r in rates]), rel=0.25)


def test_of_too_many_events_a_part_stands_for_all(trained, words, monkeypatch):
    monkeypatch.setattr(_kept, "MOST_KEPT_EVENTS", 10_000)
    mixed = words.copy()
    mixed[np.random.default_rng(0).random(len(words)) < 0.9, 1, 0] = 20
    kept = _kept.KeptEvents(len(mixed))
    feed(trained.core, trained.registers, [EventBatch(part) for part in np.split(mixed, 7)], [kept])
    found = kept.result()
    selected = trained.preselection.selects(found.words)
    assert np.array_equal(found.words[selected], trained.preselection(mixed))
    assert (len(found) < 20_000, found.weights.sum()) == (True, pytest.approx(len(mixed), rel=0.002))
