"""Which signals `float-agreement` is judged on."""

import shutil
from dataclasses import replace

import pytest

import doubleae_trigger as dae
from doubleae_trigger.events import WordFormat
from doubleae_trigger.events._layout import CollectionWords
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.project.datasets import TEST, selected_signals
from tests.separable import write_events
from tests.support import SMALL, check, make_project

pytestmark = pytest.mark.xdist_group("gates")


def compared(report):
    return list(report["agreement"]["kept"]), report["signal_sample"]


@pytest.mark.parametrize("background", [(), "good.npy"])
def test_the_users_signals_take_the_place_of_ours_and_stay_through_a_calibration(separable, background):
    assert "a4l" in dae.report(separable)["agreement"]["kept"]
    dae.evaluate(separable, background=background, signal=write_events("mine.npy", 5, n=2000, scale=2))
    assert compared(dae.report(separable)) == (["mine"], "your own files")
    dae.calibrate(separable, efficiency=0.02)
    shutil.rmtree(separable / "build")
    report = dae.report(separable)
    assert compared(report) == (["mine"], "your own files")
    assert "of the float twin's signal at the working point" in check(report, "float-agreement")["detail"]


def test_a_result_on_the_users_signals_stands_when_they_are_gone_and_ours_do_not_come_back(separable, tmp_path):
    dae.evaluate(separable, signal=write_events("mine.npy", 5, n=2000, scale=2))
    before = check(dae.report(separable), "float-agreement")
    (separable.parent / "mine.npy").unlink()
    shutil.rmtree(separable / "build")
    assert check(dae.report(separable), "float-agreement") == before
    dae.calibrate(separable, efficiency=0.02)
    report = dae.report(separable)
    assert compared(report) == ([], None)
    assert "no signal was compared" in check(report, "float-agreement")["detail"]


@pytest.mark.parametrize(("kinds", "n_signals"), [((), 4), (("tau",), 0)])
def test_our_signals_make_no_claim_for_a_layout_that_they_do_not_fill(tmp_path, kinds, n_signals):
    collections = [CollectionWords(name, slots=2) for name in ("electron", "muon", "jet", *kinds)]
    words = WordFormat(collections=(CollectionWords("met"), *collections))
    design = replace(SMALL, words=words, inputs=replace(SMALL.inputs, drop=("*_eta",)))
    trained = load_trained(open_project(make_project(tmp_path / "project", design)))
    assert len(selected_signals(trained, TEST)) == n_signals
