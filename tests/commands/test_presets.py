"""What the trained presets promise: no direction about the beam matters to them."""

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.abcd import Tails, core_losses
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.events.simulation import Mixture
from doubleae_trigger.project import load_trained, open_project, update_rtl
from doubleae_trigger.project.datasets._stream import crossings
from doubleae_trigger.review.reporting import region_tables
from doubleae_trigger.studies import EventBatch, InputsByRegion, feed
from scripts.studies.twin_study import share_that_stays
from tests.support import REFERENCE, ROOT, sample_words


def shares_that_stay(folder):
    """Turn 30,000 events, with thresholds that put a hundredth of them in the signal region."""
    trained = load_trained(open_project(folder))
    form = trained.core.form
    if form.is_level1:
        words = load_words([crossings(Mixture("test", (35.0, 75.0), 1), 30_000, form)])
    else:
        words = sample_words(30_000, name="background_validation")
    thresholds = Tails(core_losses(trained.core, [words])).diagonal(0.01)
    return share_that_stays(trained.core, trained.registers.with_thresholds(thresholds), words)


@pytest.mark.parametrize("preset", ["reference", "cms-l1", "cms-l1-fast"])
def test_an_event_that_is_turned_about_the_beam_stays_in_its_region(preset):
    assert min(shares_that_stay(ROOT / "hls_projects" / preset)) >= 0.999


@pytest.mark.parametrize("released", ["format3_reference", "format3_cms_l1"])
def test_turning_moves_the_events_of_a_twin_that_takes_absolute_angles(released):
    assert min(shares_that_stay(ROOT / "tests" / "released" / released)) < 0.7


def test_the_errors_are_those_of_the_qkeras_model_and_sum_to_the_losses():
    trigger = dae.load(REFERENCE)
    events = trigger.sample(limit=500)
    errors = trigger.errors(events)
    assert errors.shape == (2, 500, len(trigger.input_names))
    assert np.array_equal(errors.sum(axis=2), trigger.losses(events))
    inputs = trigger.inputs(events)
    for own, reconstructed in zip(errors, trigger.qkeras_model()(inputs), strict=True):
        assert np.array_equal(own, np.square(np.clip(8 * (inputs - np.asarray(reconstructed)), -32, 31)))


def test_each_regions_portrait_is_that_of_its_own_events():
    trained = load_trained(open_project(REFERENCE))
    core, words = trained.core, sample_words(15_000, name="background_validation")
    portraits = InputsByRegion(len(words))
    feed(core, trained.registers, [EventBatch(words)], [portraits])
    found = portraits.result(core)
    run = dae.load(REFERENCE).decisions(core.form.kinematics(words))
    assert (found[0]["name"], found[0]["unit"]) == ("met_pt", "GeV")
    for region, described in enumerate(found[0]["regions"]):
        own = run["region"] == region
        median = described["values"][np.abs(np.subtract(described["shares_above"], 0.5)).argmin()]
        assert median == pytest.approx(np.median(run["met"][own]), rel=0.05)
        parts = core.loss_parts(words[own])
        assert described["shares_of_losses"] == pytest.approx(parts[..., 0].sum(axis=1) / parts.sum(axis=(1, 2)))
    table = region_tables({"regions": [{"events": 0, "enough": False, "means": {}}], "inputs": found})[1]
    assert sum(float(row[1].rstrip("%")) for row in table.rows) == pytest.approx(100, abs=5)


def test_the_fast_preset_takes_one_crossing_by_our_rtls_schedule(tmp_path):
    dae.init(tmp_path / "p", preset="cms-l1-fast")
    modelled = update_rtl(load_trained(open_project(tmp_path / "p")))
    assert (modelled["latency_cycles"], modelled["slowest_stage_ns"] < 25, modelled["model_luts"] < 4000) == (
        1,
        True,
        True,
    )
